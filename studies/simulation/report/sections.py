"""The report's sections, in order.

A section is a function that yields blocks. One that yields none does not bear on the study, and
gets no heading and no link. To add a section, write its function and list it in `SECTIONS`.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import pandas as pd
import tomli_w

from studies.output.blocks import Aside, Block, Bullets, Code, Folded, Heading, Paragraph
from studies.output.display import TextTable, from_frame, number, percent
from studies.output.wording import percent_span, references, span
from studies.simulation.builtin import built_in_studies
from studies.simulation.plots import drawn, performance, population
from studies.simulation.report import advice, tables
from studies.simulation.report import drawn as drawn_sections
from studies.simulation.report.answers import answers, criteria
from studies.simulation.report.findings import caveats, findings
from studies.simulation.report.subject import (
    MOST_SCENARIOS,
    Subject,
    ranking_terms,
    where_the_rest_are,
)
from studies.simulation.results import layout
from studies.simulation.results.layout import processors_in_words


def by_year(subject: Subject) -> Iterator[Block]:
    """The section on M by year. It needs the tables by year, which a drawn study does not keep."""
    periods = subject.results.by_period
    if periods.empty:
        return
    yield Paragraph(
        "Each estimate is compared with the true M in every scored year, at every scored age. A "
        "constant, or one schedule, stands for all years. by_year.csv has each year and age."
    )
    yield from performance.m_by_year(subject.results)
    yield from performance.bias_by_year(subject.results)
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
        errors = periods[periods["estimator"] == name]
        rows.append([subject.names[name], *map(percent, errors["error"], errors["error_mcse"])])
    headers = ["Estimator", *(span(str(first), str(last)) for first, last in spans)]
    return TextTable("", headers, rows, ["", *["Error in years"] * len(spans)])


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
    """The section on how well growth was estimated, in a study with a source of growth."""
    table = subject.results.growth
    if table.empty:
        return
    yield Paragraph(
        "These are estimates of the growth curve, and not of M, so they are in no other table. "
        "growth.csv has every measure."
    )
    yield overall_table(table, "title")
    yield Aside(TERMS | {"Brackets": "hold Monte Carlo standard errors."})
    yield from performance.growth_errors(table)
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
    for _, measures in table.sort_values("quantity", kind="stable").groupby(
        "estimator", sort=False
    ):
        spans = [percent_span(measures[one], signed=one == _MEASURES[0]) for one in _MEASURES]
        rows.append([measures[name].iloc[0], measures["quantity"].iloc[0], *spans])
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


#: Past this many estimators, paired differences are only in ``paired.csv``.
_MOST_PAIRED = 8
#: A longer table of failures starts folded away, so that it does not bury the caveats.
_MOST_FAILURES_OPEN = 20


class Section(NamedTuple):
    """A section's anchor in the page, its heading, and the function that gives its content."""

    anchor: str
    title: str
    blocks: Callable[[Subject], Iterable[Block]]


def _findings(subject: Subject) -> Iterator[Block]:
    for caution in subject.cautions:
        yield Paragraph("", bold=caution)
    for answer in answers(subject):
        yield Heading(answer.question)
        yield Paragraph(answer.proviso, bold=answer.brief)
        yield Bullets(answer.particulars)
        yield answer.table
    if subject.comparisons:
        yield Aside(criteria(subject))
        yield Heading("Over the whole study")
    yield Bullets(findings(subject))
    if subject.is_drawn:
        yield drawn_sections.ranked_table(subject, subject.names)
    else:
        yield tables.ranked_table(subject, subject.names, subject.error_name.capitalize())
    yield Aside(ranking_terms(subject))


def _design(subject: Subject) -> Iterator[Block]:
    yield Paragraph(
        "Each replicate simulates a population whose M is known, and observes it as a scientist "
        "would. The estimators see those observations alone."
    )
    if subject.is_drawn:
        yield from drawn_sections.stocks(subject)
    if subject.factors:
        yield tables.factor_table(subject.factors)
        yield Paragraph(
            "A scenario is named by its levels. Scenarios share their random numbers, so "
            "differences between them are sharp."
        )
    if subject.study.get("remarks"):
        yield Bullets(subject.study["remarks"])
    for name, entry in subject.provenance["species"].items() if subject.biology_matters else ():
        yield Paragraph(
            f"The values for {name} come from {entry['source']}, unless the settings replace them."
        )
        yield Bullets(
            [
                f"{'Our choice' if standing == 'chosen' else standing.capitalize()}: {values}."
                for standing, values in entry["standing"].items()
            ]
        )
    if subject.factors:
        yield Folded("The keys that each level sets", [tables.key_table(subject.factors)])
    yield Folded("All the settings", [tables.setting_table(subject.study["scenarios"])])


def _m_at_age(subject: Subject) -> Iterator[Block]:
    if subject.shows_ages:
        yield from performance.m_at_age(subject.results)
        yield from performance.m_at_age_by_estimator(subject.results)


def _bias(subject: Subject) -> Iterator[Block]:
    if not subject.rows["n_ok"].any():
        return
    if subject.summary["at_age"].any():
        yield Paragraph("Here an at-age estimate is averaged over ages, just as the true M is.")
    if subject.is_drawn:
        yield from drawn.log_errors(subject.results)
        return
    yield from performance.relative_error(subject.results)
    yield from performance.bias_and_coverage(subject.results)


def _own_targets(subject: Subject) -> Iterator[Block]:
    if len(rows := tables.with_own_target(subject)):
        yield Paragraph(
            "These estimators aim at something other than the true M of this study. One can be "
            "right about its own target, and still be far from that M. The findings, ranks and "
            "figures all use the true M. Ranges are over the scenarios."
        )
        summary = (
            drawn_sections.own_target_summary if subject.is_drawn else tables.own_target_summary
        )
        yield summary(subject, rows)


def _stepwise(subject: Subject) -> Iterator[Block]:
    yield from performance.stepwise(subject.results)


def _by_scenario(subject: Subject) -> Iterator[Block]:
    scenarios = subject.summary["scenario"].to_numpy()
    yield from where_the_rest_are(len(scenarios), "table2.csv and summary.csv")
    wide, own_targets = subject.results.table2, tables.with_own_target(subject)
    paired = subject.results.paired
    paired_table = drawn_sections.paired_table if subject.is_drawn else tables.paired_table
    with_pairs = 1 < len(subject.names) <= _MOST_PAIRED
    for position, name in enumerate(scenarios[:MOST_SCENARIOS]):
        rows = subject.rows[subject.rows["scenario"] == name]
        blocks = (
            tables.table2(subject, wide[wide["scenario"] == name]) if subject.shows_ages else []
        )
        if subject.is_drawn:
            blocks.append(drawn_sections.performance_table(subject, name))
        else:
            blocks += [tables.performance_table(subject, rows), tables.log_table(subject, rows)]
            if len(targets := own_targets[own_targets["scenario"] == name]):
                blocks.append(tables.own_target_table(subject, targets))
        if with_pairs:
            from_first = paired["reference"] == paired["reference"].iloc[0]
            pairs = paired[from_first & (paired["scenario"] == name)]
            blocks.append(paired_table(subject, pairs))
        blocks += tables.diagnostic_tables(subject, rows)
        yield Folded(str(name), blocks, open=position == 0)


def _failures(subject: Subject) -> Iterator[Block]:
    if len(subject.results.failures):
        yield Paragraph(
            "A failed estimate is counted here and left out of bias, spread and coverage; nothing "
            "is drawn again for it. A caution comes with an estimate that is kept. The command "
            "“opmodel replay” shows any one replicate."
        )
        table = tables.failure_table(subject)
        is_long = len(table.rows) > _MOST_FAILURES_OPEN
        yield Folded("The reasons, commonest first", [table]) if is_long else table


def _population(subject: Subject) -> Iterator[Block]:
    if subject.biology_matters:
        yield from population.population(subject.results, with_lengths=not subject.tags_only)


def _caveats(subject: Subject) -> Iterator[Block]:
    yield Bullets(list(caveats(subject)))


def _references(subject: Subject) -> Iterator[Block]:
    declared = subject.provenance["estimators"].values()
    citations = [citation for entry in declared for citation in entry["citations"]]
    citations += [entry["source"] for entry in subject.provenance["species"].values()]
    citations += subject.provenance.get("growth_citations", [])
    citations.append("Morris, White and Crowther (2019)")
    if drawn_sections.uses_real_stocks(subject):
        citations.append("Then et al. (2015)")
    yield tables.estimator_table(subject)
    if subject.uses_life_history:
        citations.append("Maunder et al. (2023)")
        yield Paragraph(
            "Most built-in equations are as given by Maunder et al. (2023) and by other software, "
            "not from the original papers."
        )
    yield Bullets(references(citations))


def _again(subject: Subject) -> Iterator[Block]:
    study, source = subject.study, subject.provenance["source"]
    built_in = source in built_in_studies()
    name = source if built_in else "study.toml"
    yield Code(f"opmodel run {name} --replicates {study['replicates']} --seed {study['seed']}")
    yield Folded(
        "The study file, to save as study.toml beside any files that it names",
        [Code(tomli_w.dumps(_without_none(subject.provenance["settings"])))],
        open=not built_in,
    )
    versions = json.loads(subject.summary.attrs["versions"])
    software = ", ".join(f"{key} {value}" for key, value in versions.items())
    yield Aside({"Made with": software, "Processor": processors_in_words(subject.summary.attrs)})


def _without_none(value: Any) -> Any:
    """Drop the values that are not set, which TOML cannot write."""
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_without_none(item) for item in value if item is not None]
    return value


SECTIONS = (
    Section("advice", "What M costs in advice", advice.advice),
    Section("findings", "Findings", _findings),
    Section("growth", "Growth", growth),
    Section("which", "Which to use when", drawn_sections.which),
    Section("where", "Where each estimator fails", drawn_sections.where),
    Section("design", "The scenarios", _design),
    Section("real", "Beside real stocks", drawn_sections.beside_real_stocks),
    Section("years", "M by year and age", by_year),
    Section("age", "M at age", _m_at_age),
    Section("bias", "Bias and precision", _bias),
    Section("targets", "Estimators' own targets", _own_targets),
    Section("stepwise", "Inside the stepwise method", _stepwise),
    Section("tables", "Tables by scenario", _by_scenario),
    Section("failures", "Failures and cautions", _failures),
    Section("population", "The simulated population", _population),
    Section("caveats", "Caveats", _caveats),
    Section("references", "Estimators and references", _references),
    Section("again", "Run it again", _again),
)
