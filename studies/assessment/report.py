"""The report of an assessment under each M: its tables side by side, its messages and its page."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.assessment.model import AssessmentModel
from opmodel.core.arrays import Floats
from opmodel.observed.messages import Message
from studies.assessment.results import (
    COMPARED,
    M_SOURCE,
    PENALTIES,
    TABLES,
    TARGETS,
    TERMS,
    AssessmentRun,
    Assessments,
    titles_of,
)
from studies.groups import group_messages
from studies.io.year_age import spans
from studies.output.blocks import Aside, Block, Bullets, Folded, Paragraph
from studies.output.display import TextTable, amount, number, pages, percent
from studies.output.files import check_folder
from studies.output.report import METHOD, RESULT, Report, paths_among, verdict_messages
from studies.output.tables import LazyTables
from studies.output.wording import references

_PURPOSE = "This is a tool for testing M, not a replacement for Stock Synthesis or BAM."
_MODEL_CITATION = "Legault and Restrepo (1998)"
_LIMITS = (
    "The model has one fishery, one sex, one area and a known steepness. It will not repeat an "
    "official assessment of these data: read the differences between the fits, not their level.",
    "Intervals take the model, the CVs and the sample sizes as right. A small SE of M is no "
    "evidence that they are. Domed selectivity, unreported catch, ageing error or a trend in M "
    "can each move an estimate of M far outside its interval.",
    "A prior counts the same evidence twice if it was made from fish whose ages are in these data.",
    "The advised catch is the target F applied to next year's stock. It has no buffer, no control "
    "rule and no interval, and it is not management advice.",
)
_GLOSSARY = {
    "SSB": "is spawning biomass, or spawning output. Units are those of the data.",
    "F": "is per year, at the most fished age.",
    "F40": "leaves 40% of the unfished SSB per recruit.",
    "F0.1": "is where yield per recruit rises a tenth as fast as at no fishing.",
    "FMSY": "gives the most yield; with a steepness of 1 it is Fmax. All three use the "
    "last five years' biology and the last year's selectivity, and a dash means that "
    "there is none up to 5 a year.",
    "The objective": "is the penalised negative log-likelihood: lower fits better.",
}
_MOST_COLUMNS = 5
Row = Mapping[Any, Any]


def assessment_report(result: Assessments) -> Report:
    """Report the assessment under each M."""
    data = result.data
    return Report(
        f"What M changes: {result.name}",
        result.table,
        LazyTables(result.tables),
        _messages(result),
        result=result,
        name="assessment",
        subtitle=f"A catch-at-age model of {data.year[0]:g} to {data.year[-1]:g} and ages "
        f"{data.age[0]:g} to {data.age[-1]:g}+. {_PURPOSE}",
        summary=partial(_summary, result),
        sections=partial(_sections, result),
        json=partial(_json, result),
        old_figures=r"assess_[a-z_]+(_\d+)*\.png",
    )


def check_out(folder: str | Path | None, arguments: Iterable[Any]) -> None:
    """Refuse, before any fitting, a folder in which the report could not be saved."""
    if folder:
        check_folder(Path(folder), [f"{name}.csv" for name in TABLES], paths_among(arguments))


def _messages(result: Assessments) -> list[Message]:
    """Give each failure and caution once, with the values of M that it holds for unless all."""
    messages = group_messages(
        (f"`m={run.label!r}`", _run_messages(result, run)) for run in result.runs
    )
    if result.reference.fit is None and any(run.fit for run in result.runs):
        advice = "pick another with `reference`"
        messages.append(Message(f"the reference has no result, so no changes are given; {advice}"))
    return [*messages, *map(Message, result.data.notes)]


def _run_messages(result: Assessments, run: AssessmentRun) -> Iterator[Message]:
    # Among several runs a message is about its label already, so the text need not repeat that.
    label = f"{run.label}: " if len(result.runs) > 1 else ""
    for message in verdict_messages(run.verdict.status.words, run.verdict.reason):
        yield message._replace(text=message.text.removeprefix(label))
    yield from (Message(text, "caution") for text in result.data.cautions)


def _json(result: Assessments) -> Any:
    """Give each run's row, with its terms and years if it has a result, and any profile."""
    rows = result.table.to_dict("records")
    for row, run in zip(rows, result.runs, strict=True):
        if run.fit:
            years = result.by_year[result.by_year[M_SOURCE] == run.label]
            row["terms"] = run.fit.stock.terms._asdict()
            row["by_year"] = years.drop(columns=[M_SOURCE, "status"])
        if run is result.profiled:
            row["profile"] = result.profile
    return rows if len(rows) > 1 else rows[0]


# The summary, for the terminal and the top of the page.


def _summary(result: Assessments) -> Iterator[Block]:
    yield from _summary_tables(result)
    yield from _change_tables(result)
    yield Bullets([f"{run.label}: M is {run.words}." for run in result.runs])
    yield Paragraph(_meaning_of_m(result))


def _meaning_of_m(result: Assessments) -> str:
    """Say what the one number M stands for."""
    first, last = result.m_ages
    ages = f"its value at age {first}" if first == last else f"its mean over ages {first} to {last}"
    older = " (ages past the plus group count as it)" if last > result.data.plus_group else ""
    return f"M is per year. Where it varies, it is {ages}{older} in {result.data.year[-1]:g}."


def _summary_tables(result: Assessments) -> Iterator[TextTable]:
    """Set the fits side by side, a column for each M."""
    titles, target = titles_of(result), result.target

    def plain(name: str, digits: int = 3) -> Callable[[Row], str]:
        return lambda row: number(row[name], digits)

    def sized(name: str) -> Callable[[Row], str]:
        return lambda row: amount(row[name])

    lines: list[tuple[str, Callable[[Row], str]]] = [("M", plain("M"))]
    if any(run.fit and run.fit.m_is_estimated for run in result.runs):
        lines += [
            ("95% profile interval", lambda row: _interval(row, "M", _limit_of_m)),
            ("SE of log M", plain("log_M_se")),
        ]
    lines += [
        (titles["terminal_SSB"], sized("terminal_SSB")),
        ("95% interval", lambda row: _interval(row, "terminal_SSB", amount)),
        (titles["terminal_F"], plain("terminal_F")),
        (titles["mean_recruits"], sized("mean_recruits")),
        (titles["depletion"], plain("depletion")),
        *((name, plain(name)) for name in TARGETS),
        (titles["target_SSB"], sized("target_SSB")),
        (f"F over {target}", lambda row: _ratio(row["F_over_target"])),
        (f"SSB over that at {target}", lambda row: _ratio(row["SSB_over_target"])),
        (titles["advised_catch"], sized("advised_catch")),
        ("Objective", plain("objective", 2)),
        ("Status of the fit", lambda row: row["status"] if row["converged"] else "FAILED"),
    ]
    yield from _side_by_side(f"Under each M, with advice at {target}", result.table, lines)


def _change_tables(result: Assessments) -> Iterator[TextTable]:
    """Give the sensitivity to M: each fit's change from the reference, if that has a result."""
    table, titles = result.table, titles_of(result)
    others = table[(table[M_SOURCE] != result.reference.label) & table["converged"]]
    if result.reference.fit is None:
        return

    def change(name: str) -> Callable[[Row], str]:
        return lambda row: percent(row[f"{name}_change"], signed=True, digits=0)

    lines = [(titles[name], change(name)) for name in COMPARED]
    yield from _side_by_side(f"Change from the reference, {result.reference.label}", others, lines)


def _side_by_side(
    title: str, table: pd.DataFrame, lines: list[tuple[str, Callable[[Row], str]]]
) -> Iterator[TextTable]:
    for position, rows in enumerate(pages(table.to_dict("records"), _MOST_COLUMNS)):
        headers = ["", *(row[M_SOURCE] for row in rows)]
        cells = [[name, *map(cell, rows)] for name, cell in lines]
        yield TextTable(f"{title} (continued)" if position else title, headers, cells)


def _interval(row: Row, name: str, written: Callable[[float], str]) -> str:
    ends = [row[f"{name}_lower"], row[f"{name}_upper"]]
    return "-" if all(map(pd.isna, ends)) else " to ".join(map(written, ends))


def _limit_of_m(value: float) -> str:
    if pd.isna(value):
        return "not found"
    return number(value) if 0 < value < math.inf else "no limit"


def _ratio(value: float) -> str:
    return "-" if pd.isna(value) else f"{value:.2f} ({'above' if value > 1 else 'below'})"


# The page. Figures are drawn as their sections are gone through.


def _sections(result: Assessments) -> dict[str, Iterable[Block]]:
    has_fit = any(run.fit for run in result.runs)
    citations = [_MODEL_CITATION, *(run.citation for run in result.runs if run.citation)]
    return {
        RESULT: [*_range_of_advice(result), *_summary(result), *[Aside(_GLOSSARY)] * has_fit],
        "Sensitivity to M": _sensitivity(result) if has_fit else [],
        "Likelihood profile": _profile(result),
        "Goodness of fit": _goodness_of_fit(result) if has_fit else [],
        "Inputs": _data(result),
        METHOD: [Bullets(_LIMITS)],
        "References": [Bullets(references(citations))],
    }


def _range_of_advice(result: Assessments) -> Iterator[Block]:
    advised = result.table.dropna(subset="advised_catch").sort_values("advised_catch")
    if len(advised) > 1:
        low, high = (
            f"{amount(row['advised_catch'])} at an M of {row['M']:.3g}"
            for row in advised.iloc[[0, -1]].to_dict("records")
        )
        yield Paragraph("", bold=f"The catch advised by {result.target} runs from {low} to {high}.")


def _sensitivity(result: Assessments) -> Iterator[Block]:
    from studies.assessment import plots

    yield plots.advice_figure(result)
    yield plots.history_figure(result)


def _profile(result: Assessments) -> Iterator[Block]:
    from studies.assessment import plots

    table = result.profile
    if result.profiled is None or table["objective"].notna().sum() < 2:
        if len(table):
            yield Paragraph("There is no profile: the fit failed at nearly every M (profile.csv).")
        return
    yield Paragraph(
        f"The profile keeps the shape of M of the fit named {result.profiled.label}. Where the "
        "kinds of data prefer very different values, an estimate of M rests on the weights that "
        "they were given, and the model is probably wrong somewhere."
    )
    yield plots.profile_figure(result)
    fitted, rows = table.dropna(subset="objective"), []
    for name, title in {"objective": "Total", **TERMS}.items():
        values = fitted[name].to_numpy()
        if np.ptp(values) >= 0.05:
            best = int(values.argmin())
            end = {0: " or less", len(values) - 1: " or more"}.get(best, "")
            rows.append([title, number(fitted["M"].iloc[best]) + end, number(np.ptp(values), 1)])
    headers = ["Term", "Best M of those tried", "Range of the term"]
    yield TextTable("The M that each kind of data prefers", headers, rows)


def _goodness_of_fit(result: Assessments) -> Iterator[Block]:
    from studies.assessment import plots

    fits = {run.label: run.fit for run in result.runs if run.fit}
    rows = [
        [
            label,
            *(number(getattr(fit.stock.terms, name), 1) for name in TERMS),
            number(sum(getattr(fit.stock.terms, name) for name in PENALTIES), 1),
            number(fit.objective, 1),
            f"{fit.starts_agreeing} of {len(fit.start_objectives)}",
        ]
        for label, fit in fits.items()
    ]
    headers = ["Fit", *TERMS.values(), "Other penalties", "Total", "Starts at the best"]
    yield TextTable("The terms of the objective", headers, rows)
    yield from plots.totals_figures(result)
    for position, label in enumerate(fits, 1):
        if pictures := list(plots.age_figures(result, position)):
            yield Folded(f"Age compositions under {label}", pictures, position == 1)
    yield plots.recruitment_figure(result)
    yield from plots.selectivity_figures(result)


def _data(result: Assessments) -> Iterator[Block]:
    data = result.data
    rows = []
    for series in data.series:
        seen, sizes = series.total > 0, series.fitted_sample_size
        aged = _range(sizes[sizes > 0]) if sizes.any() else "no ages"
        when = "all year" if series.timing is None else f"{series.timing:.2f}"
        years = spans(data.year[seen])
        rows.append([series.name, years, series.total_unit, when, _range(series.cv[seen]), aged])
    headers = ["Series", "Years", "Totals in", "Time of year", "CV", "Sample size"]
    yield TextTable("", headers, rows, left=(0, 1, 2))
    if models := [run.model for run in result.runs if run.model]:
        yield TextTable("", ["Setting", "Value"], _settings(result, models[0]), left=(0, 1))


def _settings(result: Assessments, model: AssessmentModel) -> list[list[str]]:
    data, (first, last) = result.data, result.m_ages
    prior = "none"
    if model.prior_median:
        prior = (
            f"median {model.prior_median:.3g} and log SD {model.prior_sd:.3g}, on the mean over "
            f"ages {first} to {last}"
        )
    curves = model.fishery_curve or " and ".join(dict.fromkeys(data.block_curves))
    return [
        ["Prior on M", prior],
        ["Fishery selectivity", f"{curves}; blocks of years: {len(data.block_curves)}"],
        ["Steepness, taken as known", f"{model.steepness or data.steepness:g}"],
        ["Log SD of recruitment", _range(np.atleast_1d(model.recruit_sd or data.recruit_sd))],
        ["Bias correction of recruitment", f"{model.bias_correction:g}"],
        ["Log SD of the first year about equilibrium", f"{model.initial_sd or 'free'}"],
    ]


def _range(values: Floats) -> str:
    ends = (f"{end:.3g}" if end < 1000 else f"{end:,.0f}" for end in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))
