"""Fitting the catch-at-age model to one stock's data under each of several values of M."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from estimators.assessment.advice import MOST_F, recent
from estimators.assessment.fit import AssessmentFit, fit_assessment
from estimators.assessment.model import AssessmentModel
from estimators.assessment.model_kernel import LEAST_M, MOST_M
from estimators.life_history.priors import LognormalPrior
from estimators.results import USABLE, Z95, Verdict, joined, separated
from opmodel.assessment.records import AssessmentData
from opmodel.core import limits
from opmodel.core.names import refuse_unknown, unknown
from opmodel.observed.messages import Message
from studies.assessment import folder
from studies.assessment.mortality import Choice, Given, Sources, gives_fecundity, table_path
from studies.assessment.read.sources import layout_of, read_assessment
from studies.assessment.results import TARGETS, AssessmentRun, Assessments, TargetName, target_of
from studies.errors import InputError, collecting_messages, located, note, tell
from studies.io.options import DEFAULT, ReadOptions
from studies.life_history.read.priors import SavedPrior, prior_file, read_prior
from studies.life_history.read.stocks import Stocks, read_stocks
from studies.output.progress import progress_bar

# The profile over M that goes with a set of fits, and the doubts that it can cast on one.

#: How far the objective rises at the ends of a 95% profile interval.
INTERVAL_HEIGHT = Z95**2 / 2
#: Objectives that differ by less than this are alike.
_ALIKE = 0.01
#: The values of M over which a failed estimate is profiled.
_USUAL_RANGE = (0.05, 2.0)


def profile_of(
    fit: AssessmentFit, others: Iterable[AssessmentFit], points: int
) -> tuple[AssessmentFit, ...]:
    """Refit from half to twice a fit's M, widened to take in its interval and every M in use.

    The fit's own M and the ends of its interval are added to the evenly spread ``points``.
    """
    data, model = fit.data, fit.model
    marks = [one.m for one in others if one.converged or not one.m_is_estimated]
    if own := model.changed(m_shape="data").given_m(data):
        marks.append(own)
    exact = []
    if fit.converged or not fit.m_is_estimated:
        exact = [m for m in (fit.m, *fit.profile_interval) if 0 < m < np.inf]
        marks += [fit.m / 2, fit.m * 2, min(exact) / 1.1, max(exact) * 1.1]
    else:
        marks += _USUAL_RANGE
    least, most = np.clip([min(marks), max(marks)], LEAST_M, MOST_M)
    spread = np.geomspace(least, most, points).tolist()
    apart = [m for m in spread if not np.isclose(m, exact, rtol=1e-3).any()]
    return fit.profile(sorted({*apart, *exact}))


def doubt_from(profile: Sequence[AssessmentFit], fit: AssessmentFit) -> str:
    """Say if a refit beats this fit, or fits well enough to belong in an interval that lacks it.

    A refit that failed still counts: the objective that it reached can be reached.
    """
    if not fit.converged:
        return ""
    rivals = [one for one in profile if fit.m_is_estimated or one.m == fit.m]
    if lower := [one for one in rivals if one.objective < fit.objective - _ALIKE]:
        best = min(lower, key=lambda one: one.objective)
        return (
            f"this is not the best optimum: the objective is {fit.objective - best.objective:.2f} "
            f"lower in the profile, at an M of {best.m:.3g}; try more --starts"
        )
    low, high = fit.profile_interval
    for one in rivals:
        is_outside = one.m < low or one.m > high
        if is_outside and one.objective < fit.objective + INTERVAL_HEIGHT - _ALIKE:
            return (
                f"do not rely on M or its interval: an M of {one.m:.3g}, outside it, fits nearly "
                "as well, so the profile has more than one dip"
            )
    return ""


# What a reader should be told of a fit, beyond its own verdict.

#: If F is below this share of M in every year, the catch has left no mark on the stock.
_NO_FISHING = 0.01


def doubts_of(fit: AssessmentFit, target: TargetName) -> Iterator[str]:
    """Give each reason to doubt the rates or the advice of a fit that converged."""
    if not LEAST_M <= fit.m <= MOST_M:
        yield f"an M of {fit.m:.3g} is outside the usual {LEAST_M:g} to {MOST_M:g} a year"
    if np.isnan(target_of(fit, target).f):
        yield f"there is no {target} up to an F of {MOST_F:g}, so no catch is advised"


def runaway(fit: AssessmentFit) -> str:
    """Explain a failed fit in which the stock grew so large that fishing vanished."""
    if not fit.stock.f.max() < _NO_FISHING * fit.m:
        return ""
    return (
        f"at an M of {fit.m:.3g} the fit needs no fishing to explain the data, so M may be too "
        "high, or the selectivity wrong"
    )


MOST_RUNS, MOST_STARTS, MOST_PROFILE_POINTS = 21, 200, 200


class _Tried(NamedTuple):
    """A run, with its search even if that failed."""

    run: AssessmentRun
    search: AssessmentFit | None


def assess(
    data: AssessmentData | str | Path,
    m: Given | Sequence[Given] = "estimate",
    *,
    m_shape: Given | None = None,
    m_ages: tuple[int, int | None] | Literal["all", "adult"] | None = None,
    prior: LognormalPrior | str | Path | None = None,
    reference: Given | None = None,
    target: TargetName = "F40",
    stock: Stocks | str | Path | None = None,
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
    progress: bool = False,
) -> Assessments:
    """Fit the catch-at-age model under each M, and give stock size and advice side by side.

    Parameters
    ----------
    data
        An ASAP3 file, a Lowestoft folder, tidy tables, or what `read_assessment` returned.
    m
        One or several of: ``"estimate"``; ``"file"``, the data's own M; a number; an estimator,
        its id or a plug-in file; a table of M by age, or by year and age.
    m_shape
        The shape that an estimated M or a number scales: ``"file"``, ``"constant"``, an at-age
        estimator or a table. By default the data's own, or constant if they have no M.
    m_ages
        The ages whose mean in the last year is M: the first and last (None for the plus group),
        ``"all"`` or ``"adult"``. By default all, or with a prior from a file, its adult ages.
    prior
        A prior on M, or a file or folder from the commands ``prior`` or ``estimate``.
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
        How many values of M the profile is spread over; 0 for no profile.
    options
        How to read the data. Its encoding, decimal mark and ``skip_bad_rows`` serve for all files.
    out
        A folder for the page, its figures and its tables.
    progress
        Whether to show a progress bar.
    """
    wanted = list(m) if isinstance(m, Sequence | np.ndarray) and not isinstance(m, str) else [m]
    source = None if isinstance(data, AssessmentData) else Path(data)
    place = source or "assess"
    with located(place):
        _check(len(wanted), target, starts, profile_points)
        model = AssessmentModel(
            fishery_curve=fishery_curve,
            steepness=steepness,
            recruit_sd=recruit_sd,
            bias_correction=bias_correction,
            initial_sd=initial_sd,
        )
    prior_path = prior_file(Path(prior)) if isinstance(prior, str | Path) else None
    if out:
        stock_path = None if stock is None or isinstance(stock, Stocks) else Path(stock)
        tables = map(table_path, [*wanted, m_shape])
        folder.check(Path(out), [source, prior_path, stock_path, *tables])
    record = data if isinstance(data, AssessmentData) else read_assessment(data, options)
    stocks = _one_stock(stock)
    others = replace(options, columns={}, sheet=None)
    notes: list[Message] = []
    try:
        with collecting_messages(hold=True) as notes, located(place):
            if first_age is not None:
                record = replace(record, age=record.age - record.age[0] + first_age)
                note(f"the data's age classes are taken as ages {first_age} to {record.age[-1]:g}")
            sources = Sources(record, stocks, species, time_of_year, weight_unit, others)
            choices = _choices(sources, wanted, m_shape)
            base = _position(reference, choices)
            saved = read_prior(prior_path, others) if prior_path else None
            ages = _m_ages(m_ages, record, saved, choices)
            model = model.changed(m_ages=ages)
            if m_shape is None and m_ages is None:
                _note_scaled_numbers(record, model, choices)
            if belief := saved or (prior if isinstance(prior, LognormalPrior) else None):
                model = model.changed(prior_median=belief.median, prior_sd=belief.log_sd)
                _note_prior(record, choices, ages_are_chosen=bool(saved or m_ages))
            by_age = any(not isinstance(c.shape, str) for c in choices) or (saved and saved.ages)
            if source and by_age and first_age is None and layout_of(source) == "ASAP3":
                note("ASAP3 calls the first age class 1; if it is another age, give --first-age")
    finally:
        notes = list(dict.fromkeys(notes))
        tell(*notes)

    doubts = [f"the prior: {part}" for part in separated(saved.reason) if part] if saved else []
    with progress_bar("Fitting", len(choices) + 1, progress) as advance, located(place):
        tried = []
        for choice in choices:
            tried.append(_fit(record, model, choice, target, doubts, starts, seed))
            advance(1)
        at = _to_profile(tried, base) if profile_points else None
        runs, searches = [one.run for one in tried], [one.search for one in tried]
        profile: tuple[AssessmentFit, ...] = ()
        if at is not None and (search := searches[at]):
            profile = profile_of(search, filter(None, searches), profile_points)
            verdict = runs[at].verdict.doubting(doubt_from(profile, search))
            runs[at] = replace(runs[at], verdict=verdict)
        advance(1)
    name = "/".join(source.parts[-2:]) if source and source.name == "assessment" else None
    name = name or (source.resolve().name if source else "the given data")
    profiled = None if at is None else runs[at]
    result = Assessments(
        name, record, runs, runs[base], target, ages, profiled, profile, [*map(str, notes)]
    )
    return replace(result, page=folder.write(result, Path(out))) if out else result


def _check(runs: int, target: str, starts: int, profile_points: int) -> None:
    if not runs:
        raise ValueError("give at least one M")
    refuse_unknown("target", [target], TARGETS)
    limits.check("values of M", runs, MOST_RUNS)
    limits.check("starts", starts, MOST_STARTS)
    if profile_points and not 3 <= profile_points <= MOST_PROFILE_POINTS:
        raise ValueError(f"--profile-points is 0, or from 3 to {MOST_PROFILE_POINTS}")


def _one_stock(stock: Stocks | str | Path | None) -> Stocks | None:
    stocks = read_stocks(stock) if isinstance(stock, str | Path) else stock
    if stocks and len(stocks.names) > 1:
        raise InputError(f"--stock has {len(stocks.names)} stocks; pick one with --stock-name")
    return stocks


def _choices(sources: Sources, wanted: Sequence[Given], m_shape: Given | None) -> list[Choice]:
    """Find every treatment of M, and warn of options that none of them uses."""
    shape = sources.shape(m_shape)
    choices = [choice for given in wanted for choice in sources.choices(given, shape)]
    limits.check("values of M", len(choices), MOST_RUNS)
    labels = [choice.label for choice in choices]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"--m {repeated[0]} is given twice")
    if m_shape is not None and (own := [c.label for c in choices if not c.follows_shape]):
        note(f"--m-shape is for an estimated M or a number, and does not change {', '.join(own)}")
    if sources.species and not any(map(table_path, [*wanted, m_shape])):
        note("--species has no effect without a table of M; an estimator's inputs are in --stock")
    for_estimators = sources.stocks or sources.weight_unit or sources.time_of_year is not None
    if for_estimators and not any(choice.is_estimator for choice in [shape, *choices]):
        note("--stock, --weight-unit and --time-of-year have no effect without an estimator")
    return choices


def _position(reference: Given | None, choices: Sequence[Choice]) -> int:
    """Find the reference among the treatments, however its number or path was written."""
    if reference is None:
        return 0
    text, labels = str(getattr(reference, "id", reference)), [choice.label for choice in choices]
    spellings = [text, str(Path(text)), text.rpartition(":")[2]]
    with suppress(ValueError):
        spellings.append(f"{float(text):.10g}")
    for spelling in spellings:
        if spelling in labels:
            return labels.index(spelling)
    raise InputError(f"--reference must be one of --m: {unknown('M', text, labels)}")


def _varies_with_age(data: AssessmentData, choice: Choice) -> bool:
    shape = AssessmentModel(m_shape=choice.shape).shape(data)
    return bool(np.ptp(shape[-1]) > 1e-9)


def _m_ages(
    given: tuple[int, int | None] | str | None,
    data: AssessmentData,
    saved: SavedPrior | None,
    choices: Sequence[Choice],
) -> tuple[int, int]:
    """The ages whose mean is M. A prior from a file is of adults, and moves them there."""
    youngest, oldest = int(data.age[0]), int(data.age[-1])
    if isinstance(given, str):
        refuse_unknown("range of ages", [given], ("all", "adult"))
        return (youngest if given == "all" else _first_adult_age(data)), oldest
    if given is not None:
        if not youngest <= given[0] <= oldest:
            raise ValueError(f"--m-ages must start within the data's ages, {youngest} to {oldest}")
        return given[0], oldest if given[1] is None else given[1]
    if saved is None or not any(_varies_with_age(data, choice) for choice in choices):
        return youngest, oldest
    first, last = saved.ages or (_first_adult_age(data), oldest)
    first, last = max(first, youngest), max(last, youngest)
    why = "the ages in its file" if saved.ages else "from the first age at which half are mature"
    note(
        f"the prior is of adult M, so every M here, and any number in --m, is the mean over ages "
        f"{first} to {last} ({why}); --m-ages changes that"
    )
    return first, last


def _first_adult_age(data: AssessmentData) -> int:
    """The first age with half the greatest maturity, which may have the share of females in it."""
    if gives_fecundity(data):
        raise ValueError(
            "these data give spawning output, not maturity, so the adult ages are not known; "
            "give them with --m-ages, as in 3+"
        )
    maturity = recent(data.maturity)
    return int(data.age[np.argmax(maturity >= maturity.max() / 2)])


def _note_scaled_numbers(
    data: AssessmentData, model: AssessmentModel, choices: Sequence[Choice]
) -> None:
    """Warn that a number is not the M of every age, as one who chose no shape may think."""
    for choice in choices:
        if isinstance(choice.m, float) and _varies_with_age(data, choice):
            m = choice.m * model.shape(data)[-1]
            note(
                f"--m {choice.label} keeps the shape of the data's M, so in {data.year[-1]:g} it "
                f"is {m[0]:.3g} at age {data.age[0]:g} and {m[-1]:.3g} at age {data.age[-1]:g}; "
                "for one M at all ages, give --m-shape constant"
            )
            return


def _note_prior(data: AssessmentData, choices: Sequence[Choice], ages_are_chosen: bool) -> None:
    """Warn if a prior may not do what was meant."""
    estimated = [choice for choice in choices if choice.m == "estimate"]
    if not estimated:
        note("M is fixed in every fit, so the prior changes only the objective")
    elif not ages_are_chosen and _varies_with_age(data, estimated[0]):
        note("the prior is on the mean M of all ages; if it is of adults, give --m-ages adult")


def _fit(
    data: AssessmentData,
    settings: AssessmentModel,
    choice: Choice,
    target: TargetName,
    prior_doubts: Sequence[str],
    starts: int,
    seed: int,
) -> _Tried:
    run = AssessmentRun(choice.label, choice.words, None, None, choice.verdict, choice.citation)
    if choice.verdict.status not in USABLE:
        return _Tried(run, None)
    model = settings.changed(m=choice.m, m_shape=choice.shape)
    fit = fit_assessment(data, model, starts=starts, seed=seed)
    if not fit.converged:
        reason = joined(fit.verdict.reason, runaway(fit), choice.verdict.reason)
        return _Tried(replace(run, model=model, verdict=Verdict(fit.verdict.status, reason)), fit)
    doubts = [choice.verdict.reason, *(prior_doubts if fit.m_is_estimated else ())]
    doubts += doubts_of(fit, target)
    return _Tried(replace(run, model=model, fit=fit, verdict=fit.verdict.doubting(*doubts)), fit)


def _to_profile(tried: Sequence[_Tried], reference: int) -> int | None:
    """Pick the run that estimates M; or else the reference, or the first that had an M."""
    estimated = [n for n, one in enumerate(tried) if one.search and one.search.m_is_estimated]
    return next((n for n in [*estimated, reference, *range(len(tried))] if tried[n].search), None)
