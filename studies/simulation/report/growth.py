"""The part of a report that says how well growth was estimated."""

from collections.abc import Iterator

import pandas as pd

from studies.output.blocks import Aside, Block, Folded, Paragraph
from studies.output.display import TextTable, from_frame, number, percent
from studies.output.wording import percent_span
from studies.simulation.plots.growth import growth_errors
from studies.simulation.report.scenarios import MOST_SCENARIOS, where_the_rest_are
from studies.simulation.report.subject import Subject
from studies.simulation.results import layout

_HEADERS = ("Median error", "Median absolute error", "Coverage", "Failed", "Cautions")
_MEASURES = (
    *("median_relative_error", "median_absolute_relative_error"),
    *("coverage", "failure_rate", "caution_rate"),
)
TERMS = {
    "Errors": "are relative to the stock's true Linf or K, and leave out failed replicates.",
    "Coverage": "is how often the source's limits held the truth. Those of ELEFAN take in the "
    "curves that score within 5% of the best, and are no 95% interval.",
}


def growth(subject: Subject) -> Iterator[Block]:
    """The section. A study with no source of growth has none."""
    table = subject.results.growth
    if table.empty:
        return
    yield Paragraph(
        "These are estimates of the growth curve, and not of M, so they are in no other table. "
        "growth.csv has every measure."
    )
    yield overall_table(table, "title")
    yield Aside(TERMS | {"Brackets": "hold Monte Carlo standard errors."})
    yield from growth_errors(table)
    scenarios = table["scenario"].unique()
    shown = scenarios[:MOST_SCENARIOS]
    tables = [_scenario_table(name, table[table["scenario"] == name]) for name in shown]
    yield from where_the_rest_are(len(scenarios), layout.GROWTH)
    yield Folded("Growth in each scenario", tables)
    if len(failures := subject.results.growth_failures):
        counts = failures[["estimator", "status", "reason", "count"]]
        named = counts.set_axis(["Estimate", "Status", "Reason", "Replicates"], axis=1)
        yield Folded("Where growth failed, or had a caution", [from_frame("", named)])


def overall_table(table: pd.DataFrame, name: str) -> TextTable:
    """Each measure's range over the scenarios, with rows called by the column ``name``."""
    rows = []
    for _, own in table.sort_values("quantity", kind="stable").groupby("estimator", sort=False):
        spans = [percent_span(own[one], signed=one == _MEASURES[0]) for one in _MEASURES]
        rows.append([own[name].iloc[0], own["quantity"].iloc[0], *spans])
    ranges = ", as ranges over the scenarios" if table["scenario"].nunique() > 1 else ""
    return TextTable(f"Growth{ranges}", ["Source", "Of", *_HEADERS], rows, left=(0, 1))


def _scenario_table(scenario: str, rows: pd.DataFrame) -> TextTable:
    cells = [
        [
            *(row["title"], row["quantity"], number(row["truth"])),
            *(percent(row[one], row[f"{one}_mcse"], one == _MEASURES[0]) for one in _MEASURES),
        ]
        for _, row in rows.sort_values("quantity", kind="stable").iterrows()
    ]
    return TextTable(scenario, ["Source", "Of", "Truth", *_HEADERS], cells, left=(0, 1))
