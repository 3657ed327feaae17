"""A study's factors and settings: in words for a reader, and as the keys of a study file."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from studies.output.display import TextTable
from studies.simulation.design.factors import Factor, Level, leaves

_LONGEST_VALUE = 240
#: The settings that factors most often change. Others are put into words from their keys.
_SUBJECTS = {
    "stock.fishing.f_per_yr": "F",
    "stock.mortality": "the true M",
    "stock.mortality_sd": "the log SD of M between years",
    "stock.species": "the species",
    "sampling.fish": "the number of fish sampled",
    "sampling.years": "the number of years sampled",
    "tagging.efficiency": "the reporting rate of tags",
    "truth.ages": "the range of scored ages",
}
_COMPONENTS = {
    "constant": "{m_per_yr} per year at all ages",
    "inverse_length": "{m_cm_per_yr} divided by the length in cm",
    "weight_power": "{m_at_1g_per_yr} times the weight in g to the power {exponent}",
}
_UNITS = {
    "_cm_per_yr": " cm per year",
    "_per_yr": " per year",
    "_yr": " years",
    "_cm": " cm",
    "_kj": " kJ",
    "_c": " °C",
}
_SYMBOLS = {"sd": "SD", "cv": "CV", "f": "F", "m": "M", "k": "K", "gsi": "GSI", "linf": "Linf"}


def factor_table(factors: Sequence[Factor]) -> TextTable:
    """Describe each level of each factor in words."""
    rows = [
        [factor.title if level is factor.levels[0] else "", level.title, level_in_words(level)]
        for factor in factors
        for level in factor.levels
    ]
    title = "Factors, all crossed" if len(factors) > 1 else ""
    return TextTable(title, ["Factor", "Level", "Meaning"], rows, left=range(3))


def level_in_words(level: Level) -> str:
    """Return a level's description. If it has none, make one from the settings that it changes."""
    if level.description:
        return level.description
    text = "; ".join(_setting_in_words(key, value) for key, value in leaves(level.changes))
    if level.when:
        text += f"{'; ' if text else ''}settings that depend on {' and '.join(level.when)}"
    return text[0].upper() + text[1:] if text else "The study's own settings, unchanged"


def _setting_in_words(key: str, value: Any) -> str:
    suffix = next((suffix for suffix in _UNITS if key.endswith(suffix)), "")
    parts = [part for part in key.removesuffix(suffix).split(".") if part != "departures"]
    words = "_".join(parts[-2:]).split("_")
    subject = _SUBJECTS.get(key, " ".join(_SYMBOLS.get(word, word) for word in words))
    return f"{subject} is {_value_in_words(value)}{_UNITS.get(suffix, '')}"


def _value_in_words(value: Any) -> str:
    if isinstance(value, list) and value and all(isinstance(one, dict) for one in value):
        return " plus ".join(map(_component_in_words, value))
    return as_text(value)


def _component_in_words(component: Mapping[str, Any]) -> str:
    kind = str(component.get("type", "a component"))
    if kind in _COMPONENTS:
        return _COMPONENTS[kind].format_map({key: as_text(one) for key, one in component.items()})
    kind = kind.replace("_", " ")
    settings = (_setting_in_words(key, value) for key, value in component.items() if key != "type")
    text = ", ".join(settings)
    return f"{kind} ({text})" if text else kind


def key_table(factors: Sequence[Factor]) -> TextTable:
    """List the keys that each level of each factor sets."""
    rows = []
    for factor in factors:
        for level in factor.levels:
            keys = keys_as_text(level.changes)
            rows.append([factor.name, as_text(level.value), keys or "nothing"])
            for other, by_level in level.when.items():
                rows += [
                    [factor.name, f"{as_text(level.value)}, with {other} {own}", keys_as_text(sets)]
                    for own, sets in by_level.items()
                ]
    return TextTable("", ["Factor", "Level", "Sets"], rows, left=range(3))


def setting_table(scenarios: Mapping[str, Any]) -> TextTable:
    """List every setting with its value, or with "varies" if the scenarios differ in it."""
    flat = [{key: as_text(value) for key, value in leaves(own)} for own in scenarios.values()]
    table = pd.DataFrame(flat).fillna("not set")
    values = table.iloc[0].where(table.nunique() == 1, "varies")
    rows = [[str(key), text] for key, text in values.items() if text != "not set"]
    return TextTable("", ["Setting", "Value"], rows, left=(0, 1))


def keys_as_text(settings: Mapping[str, Any]) -> str:
    """Write nested settings as dotted keys with their values."""
    return "; ".join(f"{key} = {as_text(value)}" for key, value in leaves(settings))


def as_text(value: Any) -> str:
    """Write a setting's value much as a study file does, cut short if it is long."""
    if isinstance(value, dict):
        text = "{" + ", ".join(f"{key} = {as_text(item)}" for key, item in value.items()) + "}"
    elif isinstance(value, list):
        text = as_text(value[0]) if len(value) == 1 else f"[{', '.join(map(as_text, value))}]"
    elif isinstance(value, bool):
        text = str(value).lower()
    elif isinstance(value, float):
        text = f"{value:.6g}"
    else:
        text = "not set" if value is None else str(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"
