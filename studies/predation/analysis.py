"""Virtual population analysis (VPA) of a user's data, under each of several values of M."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from estimators.predation.fit import VpaFit, fit_vpa
from estimators.results import Verdict, joined
from opmodel.core import limits
from opmodel.predation.records.food_web import FoodWebData
from studies.errors import InputError, collecting_messages, located, tell
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.sources import as_source
from studies.output.progress import Progress, progress_bar
from studies.output.report import keeps_messages, with_context
from studies.predation.read.checks import UNITS
from studies.predation.read.sources import ONLY_M1, Choices, read_food_web
from studies.predation.read.tables import named
from studies.predation.report import check_out
from studies.predation.results import AssumedM, Reconstruction, Run

#: What a single-species VPA is run under by default: the file's M, and multiples of it.
_SENSITIVITY = tuple(map(AssumedM, (1.0, 0.5, 0.75, 1.25, 1.5)))
_MOST_M, _MOST_MULTIPLE = 5.0, 10.0
#: The weight of the aged species eaten, over that caught. Less suggests predators in thousands.
_LEAST_EATEN = 0.01


@keeps_messages
def vpa(
    data: Source,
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
    stomachs: Source | None = None,
    stomach_years: Sequence[int] | None = None,
    response: bool | None = None,
    options: ReadOptions = DEFAULT,
    out: str | Path | None = None,
    progress: Progress = False,
) -> Reconstruction:
    """Reconstruct numbers, F and predation by year and age, from catches at age.

    Parameters
    ----------
    data
        Tables (a folder, a workbook or a dictionary of data frames), or Lowestoft files.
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
        For classic MSVPA, other stomachs (a file, a sheet or a data frame), and the years to use.
    response
        For MSVPA-X, whether predators eat more when there is more food. By default they do.
    options
        What the files do not say themselves, such as their decimal mark.
    out
        A folder for the page, its figures and its tables.
    progress
        Whether to show a progress bar; or a callback, as for `analyse`, called after each fit.
    """
    source = as_source(data)
    values_of_m = None if m is None else _values_of_m(m)
    check_out(out, data, stomachs)
    choices = Choices(
        species=species,
        stomachs=stomachs,
        stomach_years=stomach_years,
        terminal_f=terminal_f,
        f_ratio=f_ratio,
        f_ages=f_ages,
        plus_group=plus_group,
        years=years,
        ages=ages,
        tune=tune,
    )
    try:
        with collecting_messages(hold=True) as told:
            web, method, lowestoft = read_food_web(source, method, choices, options)
    finally:
        # A doubt of the file's M is a caution only of the runs that use it, which give their own.
        told = [one._replace(level="note") if one.text == ONLY_M1 else one for one in told]
        tell(*told)
    if m is not None and method != "single":
        raise InputError(
            f"`m` is for `method='single'`; {method} takes M1 from the table of stocks"
        )
    if response is not None and method != "msvpa-x":
        raise InputError(f"`response={response}` has no use with `method={method!r}`")
    tuned = any((index.index > 0).any() for stock in web.species for index in stock.indices)
    if tune and not tuned:
        raise InputError(f"{source}: `tune` was given, but there is no survey to tune to")
    names = [stock.name for stock in web.species]
    shown = names if species is None else [named(source, species, names)]
    values_of_m = values_of_m or (_SENSITIVITY if method == "single" else [AssumedM()])
    runs, responds = [], response is not False
    with progress_bar("Fitting", len(values_of_m), progress) as advance:
        for assumed in values_of_m:
            with_m = assumed.put_into(web)
            with located(source):
                fit = fit_vpa(with_m, method, equation=equation, tune=tuned, response=responds)
            runs.append(Run(assumed, fit, _verdict(fit, with_m)))
            advance(1)
    name = source.name if source.suffix else "the given data"
    result = Reconstruction(
        name=source.path.resolve().name if source.path else name,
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
    return replace(result, page=with_context(result.report(), told, [data, stomachs]).save(out))


def _values_of_m(given: str | float | Sequence[str | float]) -> Sequence[AssumedM]:
    """Read each value of ``m``, and drop repeats."""
    values = [given] if isinstance(given, str | float | int) else list(given)
    if not 0 < len(values) <= limits.VALUES_OF_M:
        raise InputError(f"`m`: give from 1 to {limits.VALUES_OF_M} values, not {len(values)}")
    return list(dict.fromkeys(map(_parse_m, values)))


def _parse_m(given: str | float) -> AssumedM:
    text = str(given).strip().lower()
    setting = f"`m={str(given)!r}`"
    if text == "file":
        return AssumedM()
    digits = text.removeprefix("x") if text.startswith("x") else text.removesuffix("x")
    try:
        value = float(digits)
    except ValueError:
        raise InputError(
            f"{setting}: give file, a number such as 0.2, or a multiple of the file's M such as "
            "x1.5; for several, give each as its own `m`"
        ) from None
    most = _MOST_M if digits == text else _MOST_MULTIPLE
    if not 0 < value <= most:
        raise InputError(f"{setting}: it must be above 0, and at most {most:g}")
    return AssumedM(constant=value) if digits == text else AssumedM(multiple=value)


def _verdict(fit: VpaFit, data: FoodWebData) -> Verdict:
    """Add doubts about the results. A failure gains the doubts about the data, as likely causes."""
    if fit.converged:
        return fit.verdict.doubting(_slight_predation(fit))
    return fit.verdict._replace(reason=joined(fit.verdict.reason, *data.cautions))


def _slight_predation(fit: VpaFit) -> str:
    eaten = sum(kg.sum() for prey in fit.species.values() for kg in prey.eaten_kg.values())
    if not eaten:
        return ""
    share = eaten / sum((prey.catch * prey.weight_kg).sum() for prey in fit.data.species)
    if share >= _LEAST_EATEN:
        return ""
    return f"predators take only {share:.2g} times the weight that is caught; {UNITS}"
