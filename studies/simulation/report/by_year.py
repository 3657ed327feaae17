"""The part of a report that follows M through the years."""

from collections.abc import Iterator

import pandas as pd

from studies.output.blocks import Block, Folded, Paragraph
from studies.output.display import TextTable, percent
from studies.output.wording import span
from studies.simulation.plots import by_year as figures
from studies.simulation.report.scenarios import MOST_SCENARIOS, where_the_rest_are
from studies.simulation.report.subject import Subject
from studies.simulation.results import layout


def by_year(subject: Subject) -> Iterator[Block]:
    """The section. It needs the tables by year, which a drawn study does not keep."""
    periods = subject.results.by_period
    if periods.empty:
        return
    yield Paragraph(
        "Each estimate is compared with the true M in every scored year, at every scored age. A "
        "constant, or one schedule, stands for all years. by_year.csv has each year and age."
    )
    yield from figures.m_by_year(subject.results)
    yield from figures.bias_by_year(subject.results)
    yield Paragraph(
        "These tables split the error by period. They leave out failed replicates, and have Monte "
        "Carlo errors in brackets."
    )
    scenarios = periods["scenario"].unique()
    yield from where_the_rest_are(len(scenarios), layout.YEARLY)
    for position, name in enumerate(scenarios[:MOST_SCENARIOS]):
        table = _period_table(subject, periods[periods["scenario"] == name])
        yield Folded(str(name), [table], open=position == 0)


def _period_table(subject: Subject, periods: pd.DataFrame) -> TextTable:
    spans = periods[["first_year", "last_year"]].drop_duplicates().to_numpy()
    rows = []
    for name in subject.ranking["estimator"]:
        own = periods[periods["estimator"] == name]
        rows.append([subject.names[name], *map(percent, own["error"], own["error_mcse"])])
    headers = ["Estimator", *(span(str(first), str(last)) for first, last in spans)]
    return TextTable("", headers, rows, ["", *["Error in years"] * len(spans)])
