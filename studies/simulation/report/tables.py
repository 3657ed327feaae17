"""The report's tables of results. The terminal shows the ranking too."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from opmodel.observed.targets import Target
from studies.output import display
from studies.output.display import TextTable, number, percent, with_mcse
from studies.output.wording import counted, percent_span, points, span
from studies.simulation.report.scales import factor, log_bias, log_size
from studies.simulation.report.settings import keys_as_text
from studies.simulation.report.subject import Subject
from studies.simulation.results.tables import groups_of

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
            [subject.names[own["estimator"]], *(number(own[name], 2) for name in columns)]
            for _, own in with_any.iterrows()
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
            own["estimator_target"].iloc[0],
            percent_span(own["relative_bias_own"], signed=True),
            percent_span(own["coverage_own"], digits=0),
            percent_span(own["relative_bias"], signed=True),
            percent_span(own["coverage"], digits=0),
        ]
        for name, own in rows.groupby("estimator", sort=False)
    ]
    headers = ["Estimator", "Its own target", *["Relative bias", "Coverage"] * 2]
    groups = ["", "", *["Against its own target"] * 2, *["Against the true M"] * 2]
    return TextTable("", headers, cells, groups, left=(0, 1))


def own_target_table(subject: Subject, rows: pd.DataFrame) -> TextTable:
    """Score one scenario's rows against their own targets."""
    own: Any = rows
    cells = [
        [
            subject.names[row.estimator],
            row.estimator_target,
            number(row.truth_own),
            percent(row.relative_bias_own, row.relative_bias_own_mcse, signed=True),
            with_mcse(row.rmse_own, row.rmse_own_mcse, 4),
            percent(row.coverage_own, row.coverage_own_mcse),
        ]
        for row in _each_row(own)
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
        own = subject.provenance["estimators"][name]
        method, sources = own["description"], list(dict.fromkeys(own["citations"]))
        if own["options"]:
            method += f" Options: {keys_as_text(own['options'])}."
        if own["plug_in"]:
            sources.append("the user's plug-in")
        rows.append([title, name, method, "; ".join(sources)])
    return TextTable("", ["Estimator", "Id", "Method", "Source"], rows, left=range(4))
