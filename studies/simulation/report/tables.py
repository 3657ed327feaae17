"""The report's tables: of a study's factors and settings, its ranking, and its measures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from opmodel.observed.targets import Target
from studies.output import display
from studies.output.display import TextTable, number, percent, with_mcse
from studies.output.wording import counted, percent_span, points, span
from studies.simulation.design.factors import Factor, Level, leaves
from studies.simulation.report.subject import Subject, factor, log_bias, log_size
from studies.simulation.results.summary import groups_of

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
    for varied in factors:
        for level in varied.levels:
            keys = keys_as_text(level.changes)
            rows.append([varied.name, as_text(level.value), keys or "nothing"])
            for other, by_level in level.when.items():
                rows += [
                    [
                        varied.name,
                        f"{as_text(level.value)}, with {other} {other_level}",
                        keys_as_text(sets),
                    ]
                    for other_level, sets in by_level.items()
                ]
    return TextTable("", ["Factor", "Level", "Sets"], rows, left=range(3))


def setting_table(scenarios: Mapping[str, Any]) -> TextTable:
    """List every setting with its value, or with "varies" if the scenarios differ in it."""
    flat = [
        {key: as_text(value) for key, value in leaves(settings)} for settings in scenarios.values()
    ]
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


_MOST_FAILURE_ROWS = 60


def ranked_table(subject: Subject, names: Mapping[str, str], error: str) -> TextTable:
    """Rank the estimators under these names, with ``error`` as the heading of their error."""
    table: Any = subject.ranking
    rows = [
        [
            str(place) if row.ranked else "-",
            flagged(names[row.estimator], row.flag),
            percent(row.error, row.error_mcse),
            span(percent(row.least_bias, signed=True), percent(row.most_bias, signed=True)),
            percent(row.cv),
            span(percent(row.least_coverage, digits=0), percent(row.most_coverage, digits=0)),
            span(str(row.best_rank), str(row.worst_rank)),
            f"{row.n_failed:,}",
        ]
        for place, row in enumerate(table.itertuples(), 1)
    ]
    headers = ["", "Estimator", f"{error} (MCSE)", "Relative bias", "CV", "Coverage", "Rank"]
    return TextTable(ranking_title(subject), [*headers, "Failed"], rows, left=(1,))


def ranking_title(subject: Subject) -> str:
    """Say what the estimators were ranked over."""
    scenarios = counted(subject.summary.sizes["scenario"], "scenario")
    replicates = counted(
        subject.study["replicates"], "drawn stock" if subject.is_drawn else "replicate"
    )
    if subject.is_drawn and subject.summary.sizes["scenario"] == 1:
        return f"Estimators ranked over {replicates}"
    return f"Estimators ranked over {scenarios} of {replicates}"


def _each_row(table: pd.DataFrame) -> list[Any]:
    """As ``itertuples``, which is slow to start on the summary's hundred columns."""
    names = table.columns.tolist()
    return [SimpleNamespace(**dict(zip(names, row, strict=True))) for row in table.to_numpy(object)]


def flagged(name: str, flag: str) -> str:
    """Mark the name of an estimator whose results are in doubt."""
    return f"{name} *" if flag else name


def table2(subject: Subject, wide: pd.DataFrame) -> list[TextTable]:
    """Lay out one scenario's true M and mean estimates by age, under the estimators' names."""
    groups, titles = groups_of(subject.summary), subject.summary["estimator_title"].to_series()
    tables = display.table2("Table 2: true M and mean estimates, per year", wide, groups, most=7)
    return [
        replace(
            table,
            headers=[
                titles[header] if group else header
                for header, group in zip(table.headers, table.groups, strict=True)
            ],
        )
        for table in tables
    ]


def performance_table(subject: Subject, rows: pd.DataFrame) -> TextTable:
    """Lay out the measures of one scenario's rows."""
    ranked: Any = rows.sort_values("rank", kind="stable")
    cells = [
        [
            flagged(subject.names[row.estimator], row.flag),
            number(row.truth),
            number(row.mean),
            percent(row.relative_bias, row.relative_bias_mcse, signed=True),
            with_mcse(row.empirical_se, row.empirical_se_mcse, 4),
            with_mcse(row.rmse, row.rmse_mcse, 4),
            percent(row.at_age_error, row.at_age_error_mcse),
            percent(row.coverage, row.coverage_mcse),
            f"{row.n_failed:,}",
        ]
        for row in _each_row(ranked)
    ]
    headers = ["Estimator", "True M", "Mean", "Relative bias", "Empirical SE", "RMSE"]
    headers += [subject.error_name.capitalize(), "Coverage", "Failed"]
    return TextTable("Bias and precision, with Monte Carlo errors in brackets", headers, cells)


def log_table(subject: Subject, rows: pd.DataFrame) -> TextTable:
    """Lay out the errors in logs of one scenario's rows."""
    ranked: Any = rows.sort_values("rank", kind="stable")
    cells = [
        [
            flagged(subject.names[row.estimator], row.flag),
            log_bias(row.log_bias, row.log_bias_mcse),
            log_size(row.at_age_log_error, row.at_age_log_error_mcse),
            factor(row.at_age_log_error),
        ]
        for row in _each_row(ranked)
    ]
    headers = ["Estimator", "Log bias", "Log error", "Typical factor"]
    title = "The same errors as ln(estimate / true M), where twice and half count alike"
    return TextTable(title, headers, cells)


def paired_table(subject: Subject, paired: pd.DataFrame) -> TextTable:
    """Lay out one scenario's paired differences from one reference."""
    pairs: Any = paired
    cells = [
        [
            subject.names[row.estimator],
            with_mcse(row.difference, row.difference_mcse, 4),
            points(row.absolute_error_difference, row.absolute_error_difference_mcse),
            f"{row.n_pairs:,}",
        ]
        for row in pairs.itertuples()
    ]
    headers = ["Estimator", "In the estimate", "In absolute relative error, points", "Pairs"]
    reference = subject.names[paired["reference"].iloc[0]]
    return TextTable(f"Paired differences from {reference}", headers, cells)


def diagnostic_tables(subject: Subject, rows: pd.DataFrame) -> Iterator[TextTable]:
    """Lay out the mean diagnostics of one scenario's rows, if there are any."""
    columns = [n for n in map(str, rows) if n.startswith("diagnostic_") and not n.endswith("_mcse")]
    if columns and len(with_any := rows.dropna(subset=columns, how="all")):
        headers = [name.removeprefix("diagnostic_").replace("_", " ") for name in columns]
        cells = [
            [subject.names[row["estimator"]], *(number(row[name], 2) for name in columns)]
            for _, row in with_any.iterrows()
        ]
        yield TextTable("Mean diagnostics", ["Estimator", *headers], cells)


def with_own_target(subject: Subject) -> pd.DataFrame:
    """Return the rows of estimators whose own target differs from the true M in some scenario."""
    rows = subject.rows
    rows = rows[(rows["estimator_target"] != Target().words) & rows["truth_own"].notna()]
    differs = ~np.isclose(rows["truth_own"], rows["truth"], rtol=1e-9, atol=0)
    return rows[rows["estimator"].isin(rows.loc[differs, "estimator"])]


def own_target_summary(subject: Subject, rows: pd.DataFrame) -> TextTable:
    """Set each estimator's range against its own target beside its range against the true M."""
    cells = [
        [
            subject.names[str(name)],
            measures["estimator_target"].iloc[0],
            percent_span(measures["relative_bias_own"], signed=True),
            percent_span(measures["coverage_own"], digits=0),
            percent_span(measures["relative_bias"], signed=True),
            percent_span(measures["coverage"], digits=0),
        ]
        for name, measures in rows.groupby("estimator", sort=False)
    ]
    headers = ["Estimator", "Its own target", *["Relative bias", "Coverage"] * 2]
    groups = ["", "", *["Against its own target"] * 2, *["Against the true M"] * 2]
    return TextTable("", headers, cells, groups, left=(0, 1))


def own_target_table(subject: Subject, rows: pd.DataFrame) -> TextTable:
    """Score one scenario's rows against their own targets."""
    measures: Any = rows
    cells = [
        [
            subject.names[row.estimator],
            row.estimator_target,
            number(row.truth_own),
            percent(row.relative_bias_own, row.relative_bias_own_mcse, signed=True),
            with_mcse(row.rmse_own, row.rmse_own_mcse, 4),
            percent(row.coverage_own, row.coverage_own_mcse),
        ]
        for row in _each_row(measures)
    ]
    headers = ["Estimator", "Its own target", "True value", "Relative bias", "RMSE", "Coverage"]
    return TextTable("Against their own targets", headers, cells, left=(0, 1))


def failure_table(subject: Subject) -> TextTable:
    """List the commonest reasons for failure or caution, and count the rest by estimator."""
    failures = subject.results.failures
    rows = [
        [
            subject.names[row["estimator"]],
            row["status"],
            row["reason"],
            f"{row['count']:,}",
            f"{row['scenario']}; replicate {row['replicate']}",
        ]
        for row in failures.head(_MOST_FAILURE_ROWS).to_dict("records")
    ]
    rest = failures.iloc[_MOST_FAILURE_ROWS:].groupby("estimator")["count"].sum()
    for name, count in rest.items():
        rows.append([subject.names[str(name)], "", "other reasons", f"{count:,}", ""])
    headers = ["Estimator", "Status", "Reason", "Count", "First seen in"]
    return TextTable("", headers, rows, left=(0, 1, 2, 4))


def estimator_table(subject: Subject) -> TextTable:
    """Give each estimator's id in the result files, its method and its source."""
    rows = []
    for name, title in subject.names.items():
        declared = subject.provenance["estimators"][name]
        method, sources = declared["description"], list(dict.fromkeys(declared["citations"]))
        if declared["options"]:
            method += f" Options: {keys_as_text(declared['options'])}."
        if declared["plug_in"]:
            sources.append("the user's plug-in")
        rows.append([title, name, method, "; ".join(sources)])
    return TextTable("", ["Estimator", "Id", "Method", "Source"], rows, left=range(4))
