"""A study's factors, crossed into a grid of scenarios."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from opmodel.core import limits
from opmodel.core.names import refuse_unknown, unknown
from opmodel.core.settings import merged, nested
from opmodel.scenario import Scenario
from studies.errors import InputError

SECTIONS = (*Scenario.model_fields, "draws")
_FACTOR_KEYS = ("key", "values", "levels", "title", "descriptions")


@dataclass(frozen=True)
class Level:
    """One level of a factor.

    Parameters
    ----------
    value, title
        Its coordinate in the results, and its part of a scenario's name.
    changes
        The settings that it replaces.
    description
        What it means in words, if the study says.
    when
        Further changes, by another factor's name and then by the level that they go with.
    """

    value: str | float
    title: str
    changes: Mapping[str, Any]
    description: str = ""
    when: Mapping[str, Mapping[str, Mapping[str, Any]]] = field(default_factory=dict)


class Factor(NamedTuple):
    """A factor's name in the results, its name for readers, and its levels."""

    name: str
    title: str
    levels: list[Level]


def read_factors(given: Mapping[str, Any]) -> Iterator[Factor]:
    """Read each entry of a study's ``factors`` table.

    An entry is ``{key = "a.b", values = [...]}``, ``{levels = {...}}`` or ``"a.b" = [...]``.
    """
    for name, entry in _with_dotted_keys_joined(given):
        if isinstance(entry, list | tuple):
            name, entry = name.rsplit(".")[-1], {"key": name, "values": entry}
        try:
            levels = _levels(name, entry)
            title = _words("title", entry.get("title", "")) or name.replace("_", " ")
        except ValueError as error:
            raise ValueError(f"factors.{name}: {error}") from error
        yield Factor(name, title, levels)


def parse_factors(given: Mapping[str, Any]) -> dict[str, list[Level]]:
    """Return each factor's levels, having checked that the factors can be crossed."""
    factors: dict[str, list[Level]] = {}
    for name, _, levels in read_factors(given):
        if name in factors or not re.fullmatch(r"[A-Za-z]\w*", name):
            raise ValueError(
                f"factors.{name}: name this factor with letters, digits and underscores, unlike "
                "any other factor"
            )
        factors[name] = levels
    limits.check("scenarios", math.prod(map(len, factors.values())), limits.SCENARIOS)
    _refuse_overlap(factors)
    _check_conditions(factors)
    return factors


def crossed(
    base: Mapping[str, Any], factors: Mapping[str, list[Level]]
) -> Iterator[tuple[str, tuple[Level, ...], dict[str, Any]]]:
    """Yield each scenario's name, levels and settings. The last factor changes fastest."""
    for levels in itertools.product(*factors.values()):
        settings = dict(base)
        for level in levels:
            settings = merged(settings, level.changes)
        chosen = {name: str(level.value) for name, level in zip(factors, levels, strict=True)}
        for level in levels:
            for other, by_level in level.when.items():
                settings = merged(settings, by_level.get(chosen[other], {}))
        yield ", ".join(level.title for level in levels) or "base", levels, settings


def scenario_name(names: Sequence[str], given: str | int) -> str:
    """Return the name of a scenario that is given by its name or its number."""
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    if isinstance(given, str) and given in names:
        return given
    if str(given) not in numbered:
        raise InputError(f"{unknown('scenario', given, names)} (or a number, 1 to {len(names)})")
    return numbered[str(given)]


def _with_dotted_keys_joined(given: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Rejoin an unquoted ``sampling.fish = [...]``, which TOML reads as nested tables."""
    for name, entry in given.items():
        if name in SECTIONS and isinstance(entry, Mapping) and not {"key", "levels"} & set(entry):
            yield from leaves({name: entry})
        else:
            yield name, entry


def _levels(name: str, entry: Any) -> list[Level]:
    given = list(entry) if isinstance(entry, Mapping) else []
    refuse_unknown("key", given, _FACTOR_KEYS)
    keys = set(given) - {"title", "descriptions"}
    if keys == {"key", "values"} and isinstance(entry["values"], list | tuple):
        levels = [
            _valued(name, str(entry["key"]), value, description)
            for value, description in zip(entry["values"], _descriptions(entry), strict=True)
        ]
    elif keys == {"levels"} and isinstance(entry["levels"], Mapping):
        if "descriptions" in entry:
            raise ValueError("descriptions go with values; give each level its own description")
        levels = [_named(str(level), changes) for level, changes in entry["levels"].items()]
    else:
        raise ValueError("give either a key with a list of values, or a table of levels")
    if not levels or len({level.value for level in levels}) < len(levels):
        raise ValueError("a factor needs at least one level, and no level twice")
    refuse_unknown("section", (key for level in levels for key in level.changes), SECTIONS)
    return levels


def _descriptions(entry: Mapping[str, Any]) -> list[str]:
    """Return a description, which may be empty, for each of a factor's values."""
    count = len(entry["values"])
    given = entry.get("descriptions", [""] * count)
    if not isinstance(given, list | tuple) or len(given) != count:
        raise ValueError(f"descriptions is a list with one text for each of the {count} values")
    return [_words("a description", one) for one in given]


def _words(what: str, given: Any) -> str:
    if not isinstance(given, str):
        raise ValueError(f"{what} is text, in quotes (got {given!r})")
    return given.strip()


def _named(name: str, given: Any) -> Level:
    if not isinstance(given, Mapping):
        raise ValueError("each level is a table of the settings that it changes")
    changes = nested(given)
    refuse_unknown("section", changes, (*SECTIONS, "description", "when"))
    description = _words("a description", changes.pop("description", ""))
    when = changes.pop("when", {})
    return Level(name, name, changes, description, _conditions(when))


def _conditions(given: Any) -> dict[str, dict[str, dict[str, Any]]]:
    """Read a level's ``when.FACTOR.LEVEL`` tables."""

    def entries(table: Any) -> Any:
        if not isinstance(table, Mapping):
            raise ValueError("when names a factor and one of its levels, as in when.FACTOR.LEVEL")
        return table.items()

    return {
        factor: {str(level): nested(dict(entries(changes))) for level, changes in entries(by_level)}
        for factor, by_level in entries(given)
    }


def _check_conditions(factors: Mapping[str, list[Level]]) -> None:
    """Refuse a ``when`` that names no level of another factor."""
    for name, levels in factors.items():
        for other, by_level in (entry for level in levels for entry in level.when.items()):
            try:
                refuse_unknown("other factor", [other], [key for key in factors if key != name])
                refuse_unknown("level", by_level, [str(level.value) for level in factors[other]])
                refuse_unknown(
                    "section", (k for changes in by_level.values() for k in changes), SECTIONS
                )
            except ValueError as error:
                raise ValueError(f"factors.{name}: when: {error}") from error


def _valued(name: str, key: str, value: Any, description: str) -> Level:
    if not isinstance(value, str | int | float):
        raise ValueError("values must be single numbers or words; give lists and tables as levels")
    label = str(value).lower() if isinstance(value, bool) else value
    return Level(label, f"{name}={label}", nested({key: value}), description)


def leaves(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value in nested tables, with its dotted key."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _refuse_overlap(factors: Mapping[str, list[Level]]) -> None:
    """Refuse two factors that set the same key, since one would undo the other."""
    owner: dict[str, str] = {}
    for name, levels in factors.items():
        for key in (key for level in levels for key, _ in leaves(level.changes)):
            if owner.setdefault(key, name) != name:
                raise ValueError(f"factors {owner[key]} and {name} both set {key}")
