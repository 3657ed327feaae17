"""The report of a VPA: its readable tables, what it assumed, its messages and its page."""

from collections.abc import Iterable, Iterator
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from estimators.predation.fit import SpeciesFit
from opmodel.observed.messages import Message
from opmodel.predation.records.members import AgedSpecies
from studies.groups import group_messages
from studies.io.options import Source
from studies.io.year_age import spans
from studies.output.blocks import Aside, Block, Bullets, Folded, Heading, Paragraph
from studies.output.display import TextTable, number, percent
from studies.output.files import check_folder
from studies.output.report import METHOD, RESULT, Report, paths_among, verdict_messages
from studies.output.tables import LazyTables
from studies.output.wording import references
from studies.predation.results import COLUMNS, Reconstruction, Run, ages_of, size_of, years_of

_METHODS = {"single": "Single-species VPA", "msvpa": "Classic MSVPA", "msvpa-x": "MSVPA-X"}
_CITATIONS = {
    "single": ["Pope (1972)"],
    "msvpa": ["Pope (1972)", "Magnusson (1995)"],
    "msvpa-x": ["Pope (1972)", "Magnusson (1995)", "Garrison et al. (2010)"],
}
_LIMITS = {
    "every": (
        "A VPA takes the catch at age as exact, and gives no intervals.",
        "The last years rest on terminal F, and the oldest ages on the F that is given or assumed "
        "there. Run it again with other values before quoting either.",
    ),
    "single": (
        "M is assumed, not estimated. Every M fits the catch exactly, so the catch cannot choose "
        "among them.",
    ),
    "msvpa": (
        "Only M2 is estimated, and it rests on the assumed M1 and rations.",
        "Suitabilities are the same in all years. Stomachs from other years can give a very "
        "different M2: try `stomach_years`.",
    ),
    "msvpa-x": (
        "Only M2 is estimated, and it rests on the assumed M1, rates of feeding and preferences, "
        "and on the biomass of other food. No stomachs check the diets.",
    ),
}
#: Each part of a method: what was seen in a published program, and what is our reading or choice.
_PROVENANCE = {
    "every": (
        (
            "Cohorts",
            "Baranov's and Pope's equations, the plus group, and tuning to log indices",
            "A given F at the oldest age, a mean of several ages for it, and bounds on tuned F",
        ),
    ),
    "single": (),
    "msvpa": (
        (
            "Predation",
            "M2 from demand, food and suitability; suitability from one year's stomachs",
            "Several years' stomachs are averaged before they are normalised",
        ),
        ("Iteration", "", "Its start, its halved steps, and when it stops"),
    ),
    "msvpa-x": (
        (
            "Predation",
            "Suitability from rank, overlap and size; demand from evacuation; the response to food",
            "Other prey come in length classes; sizes and other prey do not change by season; "
            "tied prey share their mean rank; overlap is an input",
        ),
        ("Iteration", "", "Its start, its halved steps, and when it stops"),
    ),
}
_UNSEEN = (
    "We could not read the papers that define multispecies VPA (Sparre 1991; Magnusson 1995; "
    "NEFSC 2006; Garrison et al. 2010), and no outside program has confirmed a whole run."
)


def vpa_report(result: Reconstruction) -> Report:
    """Report a VPA. Its main table is that of the first M."""
    return Report(
        f"{_METHODS[result.method]}: {result.name}",
        result.table,
        LazyTables(result.tables),
        _messages(result),
        result=result,
        name="vpa",
        subtitle=f"Cohorts of {', '.join(result.species)} in {spans(result.data.year)}, "
        "reconstructed from the catch at age.",
        statuses=[run.verdict.status.words for run in result.runs],
        summary=partial(_summary, result),
        sections=partial(_sections, result),
        json=partial(_json, result),
        old_figures=r"vpa_[a-z_]+(_\d+)*\.png",
    )


def check_out(folder: str | Path | None, data: Source, stomachs: Source | None) -> None:
    """Refuse, before any fitting, a folder in which the report could not be saved."""
    inputs = [data, stomachs]
    if isinstance(data, str | PathLike) and isinstance(stomachs, str | PathLike):
        inputs.append(Path(data) / stomachs)
    if folder:
        check_folder(Path(folder), [f"{name}.csv" for name in COLUMNS], paths_among(inputs))


def _messages(result: Reconstruction) -> list[Message]:
    """Give each failure and caution once, with the values of M that it holds for unless all."""
    messages = group_messages((f"`m={run.m.label!r}`", _run_messages(run)) for run in result.runs)
    # A caution about the file's M is no doubt of a result that replaced that M.
    cautions = [message.text for message in messages]
    unfounded = [text for text in result.data.cautions if text not in cautions]
    return [*messages, *map(Message, [*_assumptions(result), *result.data.notes, *unfounded])]


def _run_messages(run: Run) -> list[Message]:
    """Give a run's cautions; or its failure, and the cautions about its data apart from that."""
    status, reason = run.verdict if run.converged else run.fit.verdict
    of_data = [Message(text, "caution") for text in run.fit.data.cautions]
    return [*verdict_messages(status.words, reason), *of_data]


def _json(result: Reconstruction) -> dict[str, Any]:
    """The verdict and settings, with the tables of a fit that has results."""
    content: dict[str, Any] = {
        "converged": result.converged,
        "status": result.verdict.status.words,
        "reason": result.verdict.reason,
        "method": result.method,
        "equation": result.equation,
        "tuned": result.tuned,
        "m_source": result.runs[0].m.label,
        "assumptions": list(_assumptions(result)),
        "notes": result.data.notes,
    }
    if result.converged:
        content["passes"] = result.runs[0].fit.passes
        tables = {"at_age": result.table, "eaten": result.eaten, "surveys": result.surveys}
        content |= {
            name: table.drop(columns=["status", "reason"]) for name, table in tables.items()
        }
    if any(run.converged for run in result.runs):
        content["by_year"] = result.by_year
    return content


def _assumptions(result: Reconstruction) -> Iterator[str]:
    """Say how the data were fitted, and what each species' cohorts were started from."""
    data = result.data
    equation = "Pope's approximation" if result.equation == "pope" else "Baranov's catch equation"
    yield f"{_METHODS[result.method]} of {spans(data.year)}, with {equation}."
    if result.method == "single":
        yield f"M is {result.runs[0].m.words}. It is given as M1, and M2 is 0."
    sampled = [eater.stomachs.year for eater in data.eaters if eater.stomachs]
    if sampled:
        yield f"Suitabilities come from the stomachs of {spans(np.unique(np.hstack(sampled)))}."
    if result.method == "msvpa-x":
        follows = "follows" if result.response else "does not follow"
        yield f"A predator's consumption {follows} the amount of its food."
    for stock in data.species:
        yield f"{stock.name}: {_terminal_f(stock, result.tuned)}; {_oldest_f(stock)}."


def _terminal_f(stock: AgedSpecies, tuned: bool) -> str:
    younger = stock.age[:-1]
    indexed = np.zeros(len(younger), dtype=bool)
    for index in stock.indices if tuned else ():
        indexed |= (index.index[:, :-1] > 0).any(axis=0)
    given = stock.terminal_f[~indexed]
    ends = dict.fromkeys(f"{f:.3g}" for f in np.sort(given)[[0, -1]]) if given.size else {}
    assumed = f"assumed ({' to '.join(ends)})"
    if not indexed.any():
        return f"F in the last year is {assumed}"
    surveys = ", ".join(index.name for index in stock.indices)
    rest = f", and {assumed} at age {spans(younger[~indexed])}" if given.size else ""
    return f"F in the last year is tuned to {surveys} at age {spans(younger[indexed])}{rest}"


def _oldest_f(stock: AgedSpecies) -> str:
    oldest = f"F at age {ages_of(stock)[-1]} is"
    if stock.oldest_f is not None:
        return f"{oldest} given for every year"
    ratio = f"{stock.f_ratio:.4g}"
    times = "" if ratio == "1" else f"{ratio} times "
    below = "that of age" if stock.f_ages == 1 else "the mean of ages"
    return f"{oldest} {times}{below} {spans(stock.age[-1 - stock.f_ages : -1])}"


# The tables, for the terminal and the page.


def _summary(result: Reconstruction) -> Iterator[Block]:
    yield from (_year_table(result, fit) for fit in result.fits)
    yield from (_mean_table(result, fit) for fit in result.fits)
    if len(result.eaten):
        yield _eaten_table(result)
    if _compares_m(result):
        yield from (_sensitivity_table(result, name) for name in result.species)


def _compares_m(result: Reconstruction) -> bool:
    return len(result.runs) > 1 and any(run.converged for run in result.runs)


def _mean_table(result: Reconstruction, fit: SpeciesFit) -> TextTable:
    """Each rate at age, as a mean over the years."""
    rates = {"F": fit.f, "M1": fit.m1, "M2": fit.m2, "M1 + M2": fit.m}
    if result.method == "single":
        rates = {"F": fit.f, "M": fit.m}
    rows = [[name, *map(number, rate.mean(axis=0))] for name, rate in rates.items()]
    title = _titled(result, f"{fit.name}: mean rates per year")
    return TextTable(title, ["Age", *ages_of(result.data.named(fit.name))], rows)


def _year_table(result: Reconstruction, fit: SpeciesFit) -> TextTable:
    """The stock in each year, beside M2 at age or, if it is not eaten, F at age."""
    name, rate = ("M2", fit.m2) if fit.m2.any() else ("F", fit.f)
    years = years_of(result, result.runs[0], fit.name)
    ages = ages_of(result.data.named(fit.name))
    rows = [
        [str(row["year"]), _amount(row["size"]), _amount(row["recruits"]), number(row["mean_F"])]
        + [number(value) for value in at_age]
        for row, at_age in zip(years.to_dict("records"), rate, strict=True)
    ]
    headers = ["Year", size_of(result, fit.name).title, "Recruits", "Mean F", *ages]
    groups = [""] * 4 + [f"{name} at age"] * len(ages)
    return TextTable(_titled(result, f"{fit.name}, by year"), headers, rows, groups)


def _sensitivity_table(result: Reconstruction, species: str) -> TextTable:
    """Stock size under each M, and its change from that under the first."""
    size, last = size_of(result, species).title, f"{result.data.year[-1]:g}"

    def measures(run: Run) -> list[float]:
        rows = years_of(result, run, species)
        return [rows["size"].mean(), rows["size"].iloc[-1], rows["recruits"].mean()]

    first, rows = measures(result.runs[0]), []
    for run in result.runs:
        cells = ["-"] * 8
        if run.converged:
            fit = run.fit.species[species]
            cells = [number(fit.m.mean())]
            for value, reference in zip(measures(run), first, strict=True):
                cells += [_amount(value), percent(value / reference - 1, signed=True, digits=0)]
            cells.append(number(fit.f[-1].mean()))
        rows.append([run.m.label, *cells, run.verdict.status.words])
    headers = ["M", "Mean M", "Mean", "Change", last, "Change", "Mean", "Change"]
    headers += [f"Mean F, {last}", "Status"]
    groups = ["", "", *[size] * 4, "Recruits", "Recruits", "", ""]
    return TextTable(f"{species}: stock size under each M", headers, rows, groups, left=(0, 9))


def _eaten_table(result: Reconstruction) -> TextTable:
    """The mean weight that each predator eats of each prey, beside the catch of that prey."""
    data, rows = result.data, []
    caught = {prey.name: (prey.catch * prey.weight_kg).sum(axis=1).mean() for prey in data.species}
    means = result.eaten.groupby(["predator", "prey"], sort=False)["eaten_kg"].mean().reset_index()
    for predator, prey, eaten in means.itertuples(index=False):
        whole = sum(weight.mean() for weight in result.runs[0].fit.eaten_kg[predator].values())
        over_catch = number(eaten / caught.get(prey, np.nan), 2)
        rows.append([predator, prey, _amount(eaten / 1e3), percent(eaten / whole), over_catch])
    headers = ["Predator", "Prey", "Tonnes a year", "Share of diet", "Over the prey's catch"]
    return TextTable(_titled(result, "Who eats whom"), headers, rows, left=(0, 1))


def _survey_table(result: Reconstruction) -> TextTable:
    """How closely each age of each survey is fitted."""
    rows = [
        [
            *map(str, names),
            str(len(years)),
            f"{years['catchability'].iloc[0]:.3g}",
            number(years["log_residual"].std(), 2),
        ]
        for names, years in result.surveys.groupby(["species", "survey", "age"])
    ]
    headers = ["Species", "Survey", "Age", "Years", "Catchability", "SD of log residuals"]
    return TextTable("", headers, rows, left=(0, 1))


def _titled(result: Reconstruction, title: str) -> str:
    return f"{title} (with a caution)" if result.verdict.reason else title


def _amount(value: float) -> str:
    """Write a number of fish or a weight to four figures."""
    return f"{float(f'{value:.4g}'):,.0f}" if 1e3 <= value < 1e15 else f"{value:.4g}"


# The page. Figures are drawn as their sections are gone through.


def _sections(result: Reconstruction) -> dict[str, Iterable[Block]]:
    return {
        RESULT: _mean_rates(result),
        "Sensitivity to M": _sensitivity(result) if _compares_m(result) else [],
        "Natural mortality": _mortality(result),
        "Stock size and F": _stocks(result),
        "Predation": _diets(result) if len(result.eaten) else [],
        "Goodness of fit": _surveys(result) if len(result.surveys) else [],
        METHOD: [Bullets([*_LIMITS[result.method], *_LIMITS["every"]]), *_provenance(result)],
        "References": [Bullets(references(_CITATIONS[result.method]))],
    }


def _mean_rates(result: Reconstruction) -> Iterator[Block]:
    if not result.converged:
        yield Paragraph("The cautions say why.", bold=f"No result ({result.verdict.status.words}).")
    yield from (_mean_table(result, fit) for fit in result.fits)
    if result.converged and result.method != "single":
        yield Aside(
            {
                "M2": "is the mortality that these predators cause, per year.",
                "M1": "is the rest of M, and is assumed. An assessment needs their sum.",
            }
        )


def _sensitivity(result: Reconstruction) -> Iterator[Block]:
    from studies.predation import plots

    for page, name in enumerate(result.species):
        yield _sensitivity_table(result, name)
        yield plots.sensitivity_figure(result, name, page)


def _mortality(result: Reconstruction) -> Iterator[Block]:
    from studies.predation import plots

    for page, fit in enumerate(result.fits):
        yield plots.mortality_figure(result, fit, page)


def _stocks(result: Reconstruction) -> Iterator[Block]:
    from studies.predation import plots

    for page, fit in enumerate(result.fits):
        yield plots.stock_figure(result, fit, page)
        yield Folded(f"The numbers for {fit.name}", [_year_table(result, fit)])
    if result.converged:
        units = "the files' numbers times their weights" if result.lowestoft else "tonnes"
        yield Aside(
            {
                "Biomass": f"is numbers at the start of the year times mean weight, in {units}.",
                "Recruits": "are the numbers at the first age.",
                "Mean F": "is the plain mean over all ages, not over a reference range.",
            }
        )


def _diets(result: Reconstruction) -> Iterator[Block]:
    from studies.predation import plots

    yield _eaten_table(result)
    yield from plots.eating_figures(result)


def _surveys(result: Reconstruction) -> Iterator[Block]:
    from studies.predation import plots

    yield from plots.survey_figures(result)
    yield Folded("Catchability and scatter at each age", [_survey_table(result)])


def _provenance(result: Reconstruction) -> Iterator[Block]:
    if result.method != "single":
        yield Paragraph(_UNSEEN)
    for part, seen, ours in (*_PROVENANCE["every"], *_PROVENANCE[result.method]):
        yield Heading(part)
        if seen:
            yield Paragraph(f"{seen}.", bold="Seen in a published program:")
        yield Paragraph(f"{ours}.", bold="Our reading or choice:")
