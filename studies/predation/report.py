"""A reconstruction in words and readable tables, for the terminal and the page alike."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.predation.fit import SpeciesFit
from estimators.results import separated
from opmodel.predation.records.members import AgedSpecies
from studies.io.year_age import spans
from studies.output.display import TextTable, number, percent
from studies.predation.results import Reconstruction, Run

METHODS = {"single": "Single-species VPA", "msvpa": "Classic MSVPA", "msvpa-x": "MSVPA-X"}


class Size(NamedTuple):
    """The column that measures a stock's size, its title, and the factor to the unit shown."""

    column: str
    title: str
    factor: float = 1.0


def size_of(result: Reconstruction, species: str) -> Size:
    """Biomass, if the species has weights, and otherwise numbers."""
    if result.data.named(species).weight_kg is None:
        return Size("numbers", "Numbers")
    return Size("biomass", "Biomass") if result.lowestoft else Size("biomass", "Biomass (t)", 1e-3)


def years_of(result: Reconstruction, run: Run, species: str) -> pd.DataFrame:
    """One species' rows of `by_year` under one M, with its ``size`` in the unit shown."""
    table, size = result.by_year, size_of(result, species)
    rows = table[(table["m_source"] == run.m.label) & (table["species"] == species)]
    return rows.assign(size=rows[size.column] * size.factor)


def amount(value: float) -> str:
    """Write a number of fish or a weight to four figures."""
    return f"{float(f'{value:.4g}'):,.0f}" if 1e3 <= value < 1e15 else f"{value:.4g}"


def ages_of(one: AgedSpecies) -> list[str]:
    """A species' ages as text, with a plus group marked."""
    return [*one.classes[:-1], one.classes[-1] + ("+" if one.plus_group else "")]


def verdicts(result: Reconstruction) -> list[str]:
    """Say each caution and failure once, with the values of M that it holds for unless all."""
    holds_for: dict[tuple[str, str], list[str]] = {}
    for run in result.runs:
        heading = "Caution" if run.converged else f"No result ({run.verdict.status.words})"
        for reason in separated(run.verdict.reason) if run.verdict.reason else ():
            holds_for.setdefault((heading, reason), []).append(run.m.label)
    lines = []
    for (heading, reason), labels in holds_for.items():
        under = "" if len(labels) == len(result.runs) else f" under --m {', '.join(labels)}"
        lines.append(f"{heading}{under}: {reason}")
    return lines


def assumptions(result: Reconstruction) -> Iterator[str]:
    """Say how the data were fitted, and what each species' cohorts were started from."""
    data = result.data
    equation = "Pope's approximation" if result.equation == "pope" else "Baranov's catch equation"
    yield f"{METHODS[result.method]} of {spans(data.year)}, with {equation}."
    if result.method == "single":
        yield f"M is {result.runs[0].m.words}. It is given as M1, and M2 is 0."
    sampled = [one.stomachs.year for one in data.eaters if one.stomachs]
    if sampled:
        yield f"Suitabilities come from the stomachs of {spans(np.unique(np.hstack(sampled)))}."
    if result.method == "msvpa-x":
        follows = "follows" if result.response else "does not follow"
        yield f"A predator's consumption {follows} the amount of its food."
    for one in data.species:
        yield f"{one.name}: {_terminal_f(one, result.tuned)}; {_oldest_f(one)}."


def _terminal_f(one: AgedSpecies, tuned: bool) -> str:
    younger = one.age[:-1]
    indexed = np.zeros(len(younger), dtype=bool)
    for index in one.indices if tuned else ():
        indexed |= (index.index[:, :-1] > 0).any(axis=0)
    given = one.terminal_f[~indexed]
    ends = dict.fromkeys(f"{f:.3g}" for f in np.sort(given)[[0, -1]]) if given.size else {}
    assumed = f"assumed ({' to '.join(ends)})"
    if not indexed.any():
        return f"F in the last year is {assumed}"
    surveys = ", ".join(index.name for index in one.indices)
    rest = f", and {assumed} at age {spans(younger[~indexed])}" if given.size else ""
    return f"F in the last year is tuned to {surveys} at age {spans(younger[indexed])}{rest}"


def _oldest_f(one: AgedSpecies) -> str:
    oldest = f"F at age {ages_of(one)[-1]} is"
    if one.oldest_f is not None:
        return f"{oldest} given for every year"
    ratio = f"{one.f_ratio:.4g}"
    times = "" if ratio == "1" else f"{ratio} times "
    below = "that of age" if one.f_ages == 1 else "the mean of ages"
    return f"{oldest} {times}{below} {spans(one.age[-1 - one.f_ages : -1])}"


def _titled(result: Reconstruction, title: str) -> str:
    return f"{title} (with a caution)" if result.verdict.reason else title


def mean_table(result: Reconstruction, one: SpeciesFit) -> TextTable:
    """Each rate at age, as a mean over the years."""
    rates = {"F": one.f, "M1": one.m1, "M2": one.m2, "M1 + M2": one.m}
    if result.method == "single":
        rates = {"F": one.f, "M": one.m}
    rows = [[name, *map(number, rate.mean(axis=0))] for name, rate in rates.items()]
    title = _titled(result, f"{one.name}: mean rates per year")
    return TextTable(title, ["Age", *ages_of(result.data.named(one.name))], rows)


def year_table(result: Reconstruction, one: SpeciesFit) -> TextTable:
    """The stock in each year, beside M2 at age or, if it is not eaten, F at age."""
    name, rate = ("M2", one.m2) if one.m2.any() else ("F", one.f)
    years = years_of(result, result.runs[0], one.name)
    ages = ages_of(result.data.named(one.name))
    rows = [
        [str(row["year"]), amount(row["size"]), amount(row["recruits"]), number(row["mean_F"])]
        + [number(value) for value in at_age]
        for row, at_age in zip(years.to_dict("records"), rate, strict=True)
    ]
    headers = ["Year", size_of(result, one.name).title, "Recruits", "Mean F", *ages]
    groups = [""] * 4 + [f"{name} at age"] * len(ages)
    return TextTable(_titled(result, f"{one.name}, by year"), headers, rows, groups)


def m_table(result: Reconstruction, species: str) -> TextTable:
    """Stock size under each M, and its change from that under the first."""
    size, last = size_of(result, species).title, f"{result.data.year[-1]:g}"

    def measures(run: Run) -> list[float]:
        rows = years_of(result, run, species)
        return [rows["size"].mean(), rows["size"].iloc[-1], rows["recruits"].mean()]

    first, rows = measures(result.runs[0]), []
    for run in result.runs:
        cells = ["-"] * 8
        if run.converged:
            one = run.fit.species[species]
            cells = [number(one.m.mean())]
            for value, reference in zip(measures(run), first, strict=True):
                cells += [amount(value), percent(value / reference - 1, signed=True, digits=0)]
            cells.append(number(one.f[-1].mean()))
        rows.append([run.m.label, *cells, run.verdict.status.words])
    headers = ["--m", "Mean M", "Mean", "Change", last, "Change", "Mean", "Change"]
    headers += [f"Mean F, {last}", "Status"]
    groups = ["", "", *[size] * 4, "Recruits", "Recruits", "", ""]
    return TextTable(f"{species}: stock size under each M", headers, rows, groups, left=(0, 9))


def eaten_table(result: Reconstruction) -> TextTable:
    """The mean weight that each predator eats of each prey, beside the catch of that prey."""
    data, rows = result.data, []
    caught = {one.name: (one.catch * one.weight_kg).sum(axis=1).mean() for one in data.species}
    means = result.eaten.groupby(["predator", "prey"], sort=False)["eaten_kg"].mean().reset_index()
    for predator, prey, eaten in means.itertuples(index=False):
        whole = sum(weight.mean() for weight in result.runs[0].fit.eaten_kg[predator].values())
        over_catch = number(eaten / caught.get(prey, np.nan), 2)
        rows.append([predator, prey, amount(eaten / 1e3), percent(eaten / whole), over_catch])
    headers = ["Predator", "Prey", "Tonnes a year", "Share of diet", "Over the prey's catch"]
    return TextTable(_titled(result, "Who eats whom"), headers, rows, left=(0, 1))


def survey_table(result: Reconstruction) -> TextTable:
    """How closely each age of each survey is fitted."""
    rows = [
        [
            *map(str, names),
            str(len(own)),
            f"{own['catchability'].iloc[0]:.3g}",
            number(own["log_residual"].std(), 2),
        ]
        for names, own in result.surveys.groupby(["species", "survey", "age"])
    ]
    headers = ["Species", "Survey", "Age", "Years", "Catchability", "SD of log residuals"]
    return TextTable("", headers, rows, left=(0, 1))
