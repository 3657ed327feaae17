"""Fitting the catch-at-age model under each of several values of M, and profiling over M."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from estimators.assessment.advice import MOST_F
from estimators.assessment.fit import AssessmentFit, fit_assessment
from estimators.assessment.model import AssessmentModel
from estimators.assessment.model_kernel import LEAST_M, MOST_M
from estimators.life_history.priors import LognormalPrior
from estimators.results import USABLE, Verdict, joined, separated
from opmodel.assessment.records import AssessmentData
from opmodel.core import limits
from opmodel.core.names import refuse_unknown
from opmodel.observed.messages import Message
from studies.assessment import mortality
from studies.assessment.commands import Assess, MAges
from studies.assessment.mortality import MOST_RUNS, Choice, Chooser, GivenM
from studies.assessment.read.sources import layout_of, read_assessment
from studies.assessment.report import check_out
from studies.assessment.results import (
    INTERVAL_HEIGHT,
    TARGETS,
    AssessmentRun,
    Assessments,
    TargetName,
    target_of,
)
from studies.errors import InputError, collecting_messages, located, note, tell
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.sources import DataSource, as_source
from studies.life_history.read.priors import read_prior
from studies.life_history.read.stocks import Stocks, read_stocks
from studies.output.progress import Progress, progress_bar
from studies.output.report import Report, Reportable, keeps_messages, with_context

MOST_STARTS, MOST_PROFILE_POINTS = 200, 200
#: If F is below this share of M in every year, the catch has left no mark on the stock.
_NO_FISHING = 0.01
#: Objectives that differ by less than this are alike.
_ALIKE = 0.01
#: The values of M over which a failed estimate is profiled.
_USUAL_RANGE = (0.05, 2.0)


class _Attempt(NamedTuple):
    """A run, with its search even if that failed."""

    run: AssessmentRun
    search: AssessmentFit | None


@keeps_messages
def assess(
    data: AssessmentData | Source,
    m: GivenM | Sequence[GivenM] = "estimate",
    *,
    m_shape: GivenM | None = None,
    m_ages: MAges | None = None,
    prior: LognormalPrior | Source | Report | Reportable | None = None,
    reference: GivenM | None = None,
    target: TargetName = "F40",
    stock: Stocks | Source | None = None,
    time_of_year: float | None = None,
    weight_unit: Literal["g", "kg", "t"] | None = None,
    species: str | None = None,
    first_age: int | None = None,
    fishery_curve: Literal["logistic", "dome"] | None = None,
    steepness: float | None = None,
    recruit_sd: float | None = None,
    bias_correction: float = 1.0,
    initial_sd: float = 1.0,
    starts: int = 4,
    seed: int = 0,
    profile_points: int = 13,
    options: ReadOptions = DEFAULT,
    out: str | Path | None = None,
    progress: Progress = False,
) -> Assessments:
    """Fit the catch-at-age model under each M, and give stock size and advice side by side.

    Parameters
    ----------
    data
        An ASAP3 file, a Lowestoft folder, tidy tables (a folder, a workbook or a dictionary of data
        frames), or what `read_assessment` returned.
    m
        One or several of: ``"estimate"``; ``"file"``, the data's own M; a number; an estimator,
        its id or a plug-in file; a table of M by age, or by year and age. A table is a file, a data
        frame or a result such as that of `vpa`. A dictionary of tables labels each with its key;
        one without a name is labelled "table".
    m_shape
        The shape that an estimated M or a number scales: ``"file"``, ``"constant"``, an at-age
        estimator or a table. By default the data's own, or constant if they have no M.
    m_ages
        The ages whose mean in the last year is M: the first and last (None for the plus group),
        ``"all"`` or ``"adult"``. By default all, or with a prior from a file, its adult ages.
    prior
        A prior on M; or what ``prior`` or ``estimate`` gave: its result, table, file or folder.
    reference
        The one of ``m`` from which changes are measured; by default the first.
    target
        The reference point for status and advice: ``"F40"``, ``"F0.1"`` or ``"FMSY"``.
    stock, time_of_year
        The inputs of estimators, and when sizes are read from the growth curve, as for `compare`.
    weight_unit
        The unit of the data's weights at age. If it is given, estimators use those weights.
    species
        The one to take from a table of M that has several.
    first_age
        The true age of the data's first age class. An ASAP3 file always calls it 1.
    fishery_curve, steepness, recruit_sd, bias_correction, initial_sd
        As in `AssessmentModel`.
    starts, seed
        As for `fit_assessment`.
    profile_points
        How many values of M the likelihood profile is spread over; 0 for no profile.
    options
        How to read the data. Its encoding, decimal mark and ``skip_bad_rows`` also serve for tables
        of M and the prior.
    out
        A folder for the page, its figures and its tables.
    progress
        Whether to show a progress bar; or a callback, as for `analyse`. It is called after each
        fit, and each point of the profile.
    """
    values = list(m) if isinstance(m, Sequence | np.ndarray) and not isinstance(m, str) else [m]
    source = data if isinstance(data, AssessmentData) else as_source(data)
    place = source if isinstance(source, DataSource) else "assess"
    with located(place):
        _check(len(values), target, starts, profile_points)
        model = AssessmentModel(
            fishery_curve=fishery_curve,
            steepness=steepness,
            recruit_sd=recruit_sd,
            bias_correction=bias_correction,
            initial_sd=initial_sd,
        )
    if isinstance(m_ages, str):
        m_ages = Assess(m_ages=m_ages).m_ages
    inputs = [data, values, m_shape, prior, stock]
    check_out(out, inputs)
    with collecting_messages() as told:
        record = read_assessment(source, options) if isinstance(source, DataSource) else source
        stocks = _one_stock(stock)
    other_tables = replace(options, columns={}, sheet=None)
    notes: list[Message] = []
    try:
        with collecting_messages(hold=True) as notes, located(place):
            if first_age is not None:
                record = replace(record, age=record.age - record.age[0] + first_age)
                note(f"the data's age classes are taken as ages {first_age} to {record.age[-1]:g}")
            chooser = Chooser(record, stocks, species, time_of_year, weight_unit, other_tables)
            choices = chooser.choose(values, m_shape)
            base = mortality.position_of(reference, choices)
            saved = None
            if prior is not None and not isinstance(prior, LognormalPrior):
                table = as_source(mortality.table_of(prior), "the prior")
                saved = read_prior(table, mortality.options_for(table, other_tables))
            ages = mortality.ages_of_mean(m_ages, record, saved, choices)
            model = model.changed(m_ages=ages)
            if m_shape is None and m_ages is None:
                mortality.note_scaled_numbers(record, model, choices)
            if lognormal := prior if isinstance(prior, LognormalPrior) else saved:
                model = model.changed(prior_median=lognormal.median, prior_sd=lognormal.log_sd)
                mortality.note_prior(record, choices, ages_are_chosen=bool(saved or m_ages))
            by_age = any(not isinstance(c.shape, str) for c in choices) or (saved and saved.ages)
            is_asap = isinstance(source, DataSource) and layout_of(source) == "ASAP3"
            if is_asap and by_age and first_age is None:
                note("ASAP3 calls the first age class 1; if it is another age, give `first_age`")
    finally:
        notes = list(dict.fromkeys(notes))
        tell(*notes)

    doubts = [f"the prior: {part}" for part in separated(saved.reason) if part] if saved else []
    attempts = []
    with progress_bar("Fitting", len(choices), progress) as advance, located(place):
        for choice in choices:
            attempts.append(_fit(record, model, choice, target, doubts, starts, seed))
            advance(1)
    runs, searches = [each.run for each in attempts], [each.search for each in attempts]
    at = _search_to_profile(searches, base) if profile_points else None
    profile: tuple[AssessmentFit, ...] = ()
    if at is not None and (search := searches[at]):
        with located(place):
            profile = likelihood_profile(search, filter(None, searches), profile_points, progress)
        verdict = runs[at].verdict.doubting(profile_caution(profile, search))
        runs[at] = replace(runs[at], verdict=verdict)
    result = Assessments(
        name=_name_of(source),
        data=record,
        runs=runs,
        reference=runs[base],
        target=target,
        m_ages=ages,
        profiled=None if at is None else runs[at],
        profile_fits=profile,
        notes=[*map(str, notes)],
    )
    if not out:
        return result
    return replace(result, page=with_context(result.report(), [*told, *notes], inputs).save(out))


def _check(runs: int, target: str, starts: int, profile_points: int) -> None:
    if not runs:
        raise ValueError("give at least one M")
    refuse_unknown("target", [target], TARGETS)
    limits.check("values of M", runs, MOST_RUNS)
    limits.check("starts", starts, MOST_STARTS)
    if profile_points and not 3 <= profile_points <= MOST_PROFILE_POINTS:
        raise ValueError(f"`profile_points` is 0, or from 3 to {MOST_PROFILE_POINTS}")


def _one_stock(stock: Stocks | Source | None) -> Stocks | None:
    stocks = stock if stock is None or isinstance(stock, Stocks) else read_stocks(stock)
    if stocks and len(stocks.names) > 1:
        raise InputError(f"`stock` has {len(stocks.names)} stocks; pick one with `stock_name`")
    return stocks


def _name_of(source: DataSource | AssessmentData) -> str:
    """Name the data. The folder that ``simulate`` calls assessment is named with its parent."""
    if isinstance(source, AssessmentData) or not (source.path or source.suffix):
        return "the given data"
    path = source.path or Path(source.name)
    return "/".join(path.parts[-2:]) if path.name == "assessment" else path.resolve().name


def _fit(
    data: AssessmentData,
    settings: AssessmentModel,
    choice: Choice,
    target: TargetName,
    prior_doubts: Sequence[str],
    starts: int,
    seed: int,
) -> _Attempt:
    run = AssessmentRun(choice.label, choice.words, None, None, choice.verdict, choice.citation)
    if choice.verdict.status not in USABLE:
        return _Attempt(run, None)
    model = settings.changed(m=choice.m, m_shape=choice.shape)
    fit = fit_assessment(data, model, starts=starts, seed=seed)
    if not fit.converged:
        reason = joined(fit.verdict.reason, _runaway_reason(fit), choice.verdict.reason)
        return _Attempt(replace(run, model=model, verdict=Verdict(fit.verdict.status, reason)), fit)
    doubts = [choice.verdict.reason, *(prior_doubts if fit.m_is_estimated else ())]
    doubts += _fit_cautions(fit, target)
    return _Attempt(replace(run, model=model, fit=fit, verdict=fit.verdict.doubting(*doubts)), fit)


def _fit_cautions(fit: AssessmentFit, target: TargetName) -> Iterator[str]:
    """Give each reason to doubt the rates or the advice of a fit that converged."""
    if not LEAST_M <= fit.m <= MOST_M:
        yield f"an M of {fit.m:.3g} is outside the usual {LEAST_M:g} to {MOST_M:g} a year"
    if np.isnan(target_of(fit, target).f):
        yield f"there is no {target} up to an F of {MOST_F:g}, so no catch is advised"


def _runaway_reason(fit: AssessmentFit) -> str:
    """Explain a failed fit in which the stock grew so large that fishing vanished."""
    if not fit.stock.f.max() < _NO_FISHING * fit.m:
        return ""
    return (
        f"at an M of {fit.m:.3g} the fit needs no fishing to explain the data, so M may be too "
        "high, or the selectivity wrong"
    )


# The likelihood profile over M.


def _search_to_profile(searches: Sequence[AssessmentFit | None], reference: int) -> int | None:
    """Pick the run that estimates M; or else the reference, or the first that had an M."""
    estimated = [at for at, search in enumerate(searches) if search and search.m_is_estimated]
    return next((at for at in [*estimated, reference, *range(len(searches))] if searches[at]), None)


def likelihood_profile(
    fit: AssessmentFit, others: Iterable[AssessmentFit], points: int, progress: Progress = False
) -> tuple[AssessmentFit, ...]:
    """Refit from half to twice a fit's M, widened to take in its interval and every M in use.

    The fit's own M and the ends of its interval are added to the evenly spread ``points``.
    """
    data, model = fit.data, fit.model
    marks = [other.m for other in others if other.converged or not other.m_is_estimated]
    if m_in_data := model.changed(m_shape="data").given_m(data):
        marks.append(m_in_data)
    exact = []
    if fit.converged or not fit.m_is_estimated:
        exact = [m for m in (fit.m, *fit.profile_interval) if 0 < m < np.inf]
        marks += [fit.m / 2, fit.m * 2, min(exact) / 1.1, max(exact) * 1.1]
    else:
        marks += _USUAL_RANGE
    least, most = np.clip([min(marks), max(marks)], LEAST_M, MOST_M)
    spread = np.geomspace(least, most, points).tolist()
    apart = [m for m in spread if not np.isclose(m, exact, rtol=1e-3).any()]
    values = sorted({*apart, *exact})
    # This is `AssessmentFit.profile` a point at a time, so that it can be watched and cancelled.
    refits: dict[float, AssessmentFit] = {}
    with progress_bar("Likelihood profile", len(values), progress) as advance:
        for m in sorted(values, key=lambda value: abs(value - fit.m)):
            fitted = [fit, *refits.values()]
            nearest = fitted[int(np.argmin([abs(other.m - m) for other in fitted]))]
            (refits[m],) = nearest.profile([m])
            advance(1)
    return tuple(refits[m] for m in values)


def profile_caution(profile: Sequence[AssessmentFit], fit: AssessmentFit) -> str:
    """Say if a refit beats this fit, or fits well enough to belong in an interval that lacks it.

    A refit that failed still counts: the objective that it reached can be reached.
    """
    if not fit.converged:
        return ""
    rivals = [refit for refit in profile if fit.m_is_estimated or refit.m == fit.m]
    if lower := [refit for refit in rivals if refit.objective < fit.objective - _ALIKE]:
        best = min(lower, key=lambda refit: refit.objective)
        return (
            f"this is not the best optimum: the objective is {fit.objective - best.objective:.2f} "
            f"lower in the profile, at an M of {best.m:.3g}; try more `starts`"
        )
    low, high = fit.profile_interval
    for refit in rivals:
        is_outside = refit.m < low or refit.m > high
        if is_outside and refit.objective < fit.objective + INTERVAL_HEIGHT - _ALIKE:
            return (
                f"do not rely on M or its interval: an M of {refit.m:.3g}, outside it, fits nearly "
                "as well, so the profile has more than one dip"
            )
    return ""
