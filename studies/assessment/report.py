"""The tables and sentences that the terminal and the page share."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from estimators.results import separated
from studies.assessment.results import COMPARED, TARGETS, Assessments
from studies.output.display import TextTable, number, pages, percent

PURPOSE = "This is a tool for testing M, not a replacement for Stock Synthesis or BAM."
_MOST_COLUMNS = 5
Row = Mapping[Any, Any]


def amount(value: float) -> str:
    """Write a quantity of any size to about four figures."""
    if pd.isna(value):
        return "-"
    if not 1e-3 <= abs(value) < 1e9:
        return f"{value:.4g}"
    return f"{value:,.{max(3 - math.floor(math.log10(abs(value))), 0)}f}"


def meaning_of_m(result: Assessments) -> str:
    """Say what the one number M stands for."""
    first, last = result.m_ages
    ages = f"its value at age {first}" if first == last else f"its mean over ages {first} to {last}"
    older = " (ages past the plus group count as it)" if last > result.data.plus_group else ""
    return f"M is per year. Where it varies, it is {ages}{older} in {result.data.year[-1]:g}."


def names(result: Assessments) -> dict[str, str]:
    """What readers call each figure."""
    year, target = int(result.data.year[-1]), result.target
    return {
        "M": "M",
        "terminal_SSB": f"SSB in {year}",
        "terminal_F": f"F in {year}",
        "mean_recruits": "Mean recruits",
        "depletion": "SSB over unfished",
        "target_F": target,
        "target_SSB": f"SSB at {target}",
        "advised_catch": f"Catch advised for {year + 1}",
    }


def summary_tables(result: Assessments) -> Iterator[TextTable]:
    """Set the fits side by side, a column for each M."""
    called, target = names(result), result.target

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
        (called["terminal_SSB"], sized("terminal_SSB")),
        ("95% interval", lambda row: _interval(row, "terminal_SSB", amount)),
        (called["terminal_F"], plain("terminal_F")),
        (called["mean_recruits"], sized("mean_recruits")),
        (called["depletion"], plain("depletion")),
        *((name, plain(name)) for name in TARGETS),
        (called["target_SSB"], sized("target_SSB")),
        (f"F over {target}", lambda row: _ratio(row["F_over_target"])),
        (f"SSB over that at {target}", lambda row: _ratio(row["SSB_over_target"])),
        (called["advised_catch"], sized("advised_catch")),
        ("Objective", plain("objective", 2)),
        ("Status of the fit", lambda row: row["status"] if row["converged"] else "FAILED"),
    ]
    yield from _side_by_side(f"Under each M, with advice at {target}", result.table, lines)


def change_tables(result: Assessments) -> Iterator[TextTable]:
    """Give each fit's change from the reference, if there is one to compare."""
    table, called = result.table, names(result)
    others = table[(table["m_source"] != result.reference.label) & table["converged"]]
    if result.reference.fit is None:
        return

    def change(name: str) -> Callable[[Row], str]:
        return lambda row: percent(row[f"{name}_change"], signed=True, digits=0)

    lines = [(called[name], change(name)) for name in COMPARED]
    yield from _side_by_side(f"Change from the reference, {result.reference.label}", others, lines)


def verdicts(result: Assessments) -> Iterator[tuple[str, str]]:
    """Give each failure, and then each caution once: a heading that names its fits, and why."""
    cautions: dict[str, list[str]] = {}
    for run in result.runs:
        if run.fit is None:
            yield f"THE FIT FAILED for {run.label}", run.verdict.reason
        for reason in filter(None, separated(run.verdict.reason) if run.fit else ()):
            cautions.setdefault(reason, []).append(run.label)
    if result.reference.fit is None and any(run.fit for run in result.runs):
        yield "No changes are given", "the reference has no result; pick another with --reference"
    for reason, labels in cautions.items():
        yield f"Caution for {' and '.join(labels)}", reason


def _side_by_side(
    title: str, table: pd.DataFrame, lines: list[tuple[str, Callable[[Row], str]]]
) -> Iterator[TextTable]:
    for position, rows in enumerate(pages(table.to_dict("records"), _MOST_COLUMNS)):
        headers = ["", *(row["m_source"] for row in rows)]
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
