"""Running a VPA on a user's files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from estimators.predation.fit import VpaFit, fit_vpa
from estimators.results import Verdict, joined
from opmodel.predation.records.food_web import FoodWebData
from studies.errors import InputError, located
from studies.io.options import DEFAULT, ReadOptions
from studies.output.page_folder import PageFolder
from studies.output.progress import counted
from studies.predation import mortality
from studies.predation.read.checks import UNITS
from studies.predation.read.sources import Choices, read_food_web
from studies.predation.read.tables import named
from studies.predation.results import COLUMNS, Reconstruction, Run

_FOLDER = PageFolder("vpa.html", tuple(COLUMNS), figures=r"vpa_[a-z_]+(_\d+)*\.png")
#: The weight of the aged species eaten, over that caught. Less suggests predators in thousands.
_LEAST_EATEN = 0.01


def vpa(
    data: str | Path,
    method: Literal["single", "msvpa", "msvpa-x"] | None = None,
    *,
    species: str | None = None,
    m: str | float | Sequence[str | float] | None = None,
    terminal_f: float | Sequence[float] | None = None,
    f_ratio: float | None = None,
    f_ages: int | None = None,
    plus_group: bool | None = None,
    years: tuple[int, int] | None = None,
    ages: tuple[int, int] | None = None,
    equation: Literal["baranov", "pope"] = "baranov",
    tune: bool | None = None,
    stomachs: str | Path | None = None,
    stomach_years: Sequence[int] | None = None,
    response: bool | None = None,
    options: ReadOptions = DEFAULT,
    out: str | Path | None = None,
) -> Reconstruction:
    """Reconstruct numbers, F and predation by year and age, from catches at age.

    Parameters
    ----------
    data
        A folder or workbook of tables, or a folder of Lowestoft files.
    method
        Single-species VPA, classic MSVPA or MSVPA-X. By default, the one that the tables are for.
    species
        The one to show. A multispecies method still fits them all.
    m
        For single-species VPA, each M to run under: ``"file"``, a number for all ages, or a
        multiple of the file's such as ``"x1.5"``. The first gives the table. By default, the
        file's and then 0.5, 0.75, 1.25 and 1.5 times it.
    terminal_f
        F in the last year, in place of the table's: one value, or one for each age but the oldest.
    f_ratio, f_ages
        F at the oldest age is ``f_ratio`` times the mean of the ``f_ages`` ages below it. By
        default they are the table's, or 1.
    plus_group
        For Lowestoft files, whether the oldest age is a plus group. By default it is.
    years, ages
        For Lowestoft files, the first and last to fit. Older fish join the plus group, if any.
    equation
        The catch equation, or Pope's approximation to it.
    tune
        Whether terminal F is tuned to the surveys. By default it is, if there are any.
    stomachs, stomach_years
        For classic MSVPA, another file or sheet of stomachs, and the years to take from it.
    response
        For MSVPA-X, whether predators eat more when there is more food. By default they do.
    options
        What the files do not say themselves, such as their decimal mark.
    out
        A folder for the page, its figures and its tables.
    """
    path, other_stomachs = Path(data), Path(stomachs) if stomachs else None
    values_of_m = None if m is None else mortality.assumed(m)
    if out:
        _FOLDER.check(Path(out), [other_stomachs, other_stomachs and path / other_stomachs])
    choices = Choices(
        species=species,
        stomachs=other_stomachs,
        stomach_years=stomach_years,
        terminal_f=terminal_f,
        f_ratio=f_ratio,
        f_ages=f_ages,
        plus_group=plus_group,
        years=years,
        ages=ages,
        tune=tune,
    )
    web, method, lowestoft = read_food_web(path, method, choices, options)
    if m is not None and method != "single":
        raise InputError(f"--m is for --method single; {method} takes M1 from the table of stocks")
    if response is not None and method != "msvpa-x":
        raise InputError(f"--response and --no-response have no use with --method {method}")
    tuned = any((index.index > 0).any() for one in web.species for index in one.indices)
    if tune and not tuned:
        raise InputError(f"{path}: --tune was given, but there is no survey to tune to")
    names = [one.name for one in web.species]
    shown = names if species is None else [named(path, species, names)]
    usual = mortality.USUAL if method == "single" else mortality.FILE
    runs, responds = [], response is not False
    for one in counted(values_of_m or mortality.assumed(usual), "Values of M"):
        own = one.put_into(web)
        with located(path):
            fit = fit_vpa(own, method, equation=equation, tune=tuned, response=responds)
        runs.append(Run(one, fit, _verdict(fit, own)))
    result = Reconstruction(
        name=path.resolve().name,
        data=web,
        method=method,
        equation=equation,
        tuned=tuned,
        response=responds,
        lowestoft=lowestoft,
        species=tuple(shown),
        runs=tuple(runs),
    )
    if not out:
        return result
    from studies.predation.page import page_of

    return replace(result, page=_FOLDER.write(Path(out), page_of(result), result.tables()))


def _verdict(fit: VpaFit, data: FoodWebData) -> Verdict:
    """Add doubts about the results. A failure gains the doubts about the data, as likely causes."""
    if fit.converged:
        return fit.verdict.doubting(_slight_predation(fit))
    return fit.verdict._replace(reason=joined(fit.verdict.reason, *data.cautions))


def _slight_predation(fit: VpaFit) -> str:
    eaten = sum(kg.sum() for one in fit.species.values() for kg in one.eaten_kg.values())
    if not eaten:
        return ""
    share = eaten / sum((one.catch * one.weight_kg).sum() for one in fit.data.species)
    if share >= _LEAST_EATEN:
        return ""
    return f"predators take only {share:.2g} times the weight that is caught; {UNITS}"
