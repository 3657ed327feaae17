"""What ``fit-tags --simple`` prints and writes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from studies.cli import shared
from studies.cli.tag_results import figure_heading
from studies.errors import note
from studies.io.groups import title_of
from studies.output.display import TextTable, from_frame, with_folded_reasons
from studies.output.tables import stacked, stacked_by_name
from studies.tagging.analysis import SimpleResult
from studies.tagging.goodness_of_fit import (
    bootstrap_tables,
    check_headline,
    check_rows,
    check_tables,
)

if TYPE_CHECKING:
    from studies.output.blocks import Picture

_Z_IS_NOT_M = (
    "tag_brownie and tag_decline give total mortality, Z, which includes fishing: it is not M"
)


def report_simple(
    results: Sequence[SimpleResult], output: str, out: Path | None, inputs: Sequence[Path | None]
) -> None:
    """Print the estimates as ``--format`` asks, and write any folder, never over the ``inputs``."""
    summary = stacked((one.labels, one.table) for one in results)
    if output == "table":
        _show(summary, results)
    else:
        shared.emit(summary, output)
    if summary.loc[summary["of"] == "Z", "estimate"].notna().any():
        note(_Z_IS_NOT_M)
    if out:
        tables = _tables(results) | {"summary": summary}
        shared.write_folder(out, tables, lambda: _figures(results), inputs)


def _show(summary: pd.DataFrame, results: Sequence[SimpleResult]) -> None:
    """Print the estimates, and below them each group's checks, with a column for each estimator."""
    estimates = summary.iloc[:, : list(summary).index("reason") + 1]
    tables = [with_folded_reasons(from_frame("Per year, with regions pooled", estimates, 4))]
    for result in results:
        columns = [
            check_rows(check_headline(check, result.bootstraps.get(name)))
            for name, check in result.checks.items()
        ]
        rows = [[line[0][0], *(text for _, text in line)] for line in zip(*columns, strict=True)]
        if rows:
            headers = ["Quantity", *result.checks]
            tables.append(TextTable(title_of(result.labels), headers, rows))
    shared.show(*tables)


def _tables(results: Sequence[SimpleResult]) -> dict[str, pd.DataFrame]:
    """The tables of every check, with a column that names the estimator."""

    def of_group(result: SimpleResult) -> Mapping[str, pd.DataFrame]:
        return stacked_by_name(
            (
                {"estimator": name},
                check_tables(check) | bootstrap_tables(result.bootstraps.get(name)),
            )
            for name, check in result.checks.items()
        )

    return stacked_by_name((result.labels, of_group(result)) for result in results)


def _figures(results: Sequence[SimpleResult]) -> Iterator["Picture"]:
    from studies.tagging.plots import check_figures

    for number, result in enumerate(results, 1):
        for row in result.table.to_dict("records"):
            name = row["estimator"]
            if name in result.checks:
                heading = figure_heading(result.labels, row["status"], row["reason"])
                prefix = f"{shared.group_prefix(number, result.labels)}{name}_"
                for picture in check_figures(result.checks[name], f"{name}. {heading}".strip(". ")):
                    yield replace(picture, name=prefix + picture.name)
