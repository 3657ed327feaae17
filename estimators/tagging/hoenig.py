"""The instantaneous-rates tag-return model of Hoenig et al. (1998), and its estimator.

The model is fitted by the cohort likelihood. The estimator gives it tag data with the regions
pooled.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.contract import estimator
from estimators.results import USABLE, Estimate, Judged, Status, Verdict, joined, out_of_range
from estimators.tagging.cohort.model_kernel import Problem, multiply_out
from estimators.tagging.cohort.rates import Solution, estimate_precision, solve
from estimators.tagging.cohort.timeline import Cells, Releases, Timeline, make_products
from estimators.tagging.goodness_of_fit import (
    CheckedEstimate,
    FitCheck,
    Grouping,
    Refit,
    check_fit,
    draw_multinomial,
)
from estimators.tagging.multistate.model import DEFAULT_MODEL, TagModel
from estimators.tagging.multistate.plants import tested_efficiency
from estimators.tagging.programme import (
    EVEN_THROUGH_STEP,
    EVEN_THROUGH_YEAR,
    NONE_RECOVERED,
    SLIGHT_DELAY,
    AtLiberty,
    at_liberty,
    cached_by_programme,
    lacks_efficiency,
    pool_regions,
    pooled_groupings,
)
from opmodel.core.arrays import Floats, Ints
from opmodel.core.reprs import short_repr
from opmodel.observed.targets import Target
from opmodel.tagging.records.tags import TagData

#: The bounds on every rate, per year, as in fishmethods.
LEAST_RATE, MOST_RATE = 1e-4, 5.0


@short_repr("m", "m_se", "f", "log_likelihood", "status", "reason")
@dataclass(frozen=True)
class RatesFit(Judged):
    """A fit of the instantaneous-rates model.

    Parameters
    ----------
    f, f_se, m, m_se
        F and M per year for each of their periods, with standard errors (NaN if the fit failed).
        An F on a bound has none, and the others are those with that F held there.
    log_likelihood
        Its value at the fit, without the multinomial constants.
    status, reason
        Whether the fit succeeded, and if not then why. An F on a bound is a caution, and an M on
        one is a failure.
    """

    f: Floats
    f_se: Floats
    m: Floats
    m_se: Floats
    log_likelihood: float
    status: Status
    reason: str

    @property
    def verdict(self) -> Verdict:
        """The status and the reason together."""
        return Verdict(self.status, self.reason)


class _Layout(NamedTuple):
    """The cohort kernel's problem with no returns yet, and how it maps to a table of them.

    Cells are numbered along the rows of a table by release step and recovery step.
    """

    problem: Problem
    explained: Ints  # the cells that the problem counts
    cell: Ints  # by piece
    weight: Floats  # by piece: its share of its cohort


@dataclass(frozen=True)
class Design:
    """Everything that the model takes but the returns themselves."""

    released: Floats  # by release step
    tag_survival: Floats
    liberty: AtLiberty
    reporting: Floats  # by recovery step
    f_period: Ints  # by step: the number of its F, or -1
    m_period: Ints
    pattern: Floats  # by step: its F relative to its period's
    steps_per_year: int

    @cached_property
    def fs(self) -> int:
        """How many Fs there are. They are the first parameters."""
        return int(self.f_period.max()) + 1

    @cached_property
    def layout(self) -> _Layout:
        return _lay_out(self)


class Fitted(NamedTuple):
    """A fit, with the tags that it followed from each release and the returns that it expects."""

    rates: RatesFit
    followed: Floats
    expected: Floats


def fit_instantaneous_rates(
    released: ArrayLike,
    recoveries: ArrayLike,
    reporting: ArrayLike,
    tag_survival: ArrayLike = 1.0,
    f_periods: ArrayLike | None = None,
    m_periods: ArrayLike | None = None,
    steps_per_year: int = 1,
    f_pattern: ArrayLike = 1.0,
    liberty: tuple[ArrayLike, ArrayLike] | None = None,
) -> RatesFit:
    """Fit F and M, with the reporting rate and the survival of tagging known.

    Parameters
    ----------
    released, recoveries
        Fish released at the start of each step, and returns by release step and recovery step.
    reporting, tag_survival
        The chance that a caught tag is reported, by recovery step; and that a fish survives
        tagging with its tag, by release step. One number serves for all steps.
    f_periods, m_periods
        For each step, the number from 0 of the rate that applies; for F, -1 means no fishing. By
        default each step has its own F, and there is one M.
    steps_per_year
        How many steps make a year. The rates are per year whatever it is.
    f_pattern
        For each step, its F relative to its period's.
    liberty
        For releases after the start of a step, two tables by release step and batch: the share of
        the step that is left, and the batch's share of that step's tags.
    """
    returns = np.nan_to_num(np.array(recoveries, dtype=float))
    cohorts, steps = returns.shape
    f_of = np.arange(steps) if f_periods is None else np.array(f_periods, dtype=np.int64)
    m_of = np.zeros(steps, np.int64) if m_periods is None else np.array(m_periods, dtype=np.int64)
    if f_of.shape != (steps,) or m_of.shape != (steps,) or np.shape(released) != (cohorts,):
        raise ValueError("give a period for each recovery step, and releases for each row")
    if (f_of < -1).any() or (m_of < 0).any():
        raise ValueError("periods are numbered from 0; only an F may have -1, for no fishing")
    if not (np.asarray(released, dtype=float) >= 0).all() or (returns < 0).any():
        raise ValueError("releases and recoveries must be 0 or more, and only recoveries NaN")
    if returns[np.asarray(released) == 0].any():
        raise ValueError("a row has recoveries but no releases")
    whole_steps = AtLiberty(np.ones((cohorts, 1)), np.ones((cohorts, 1)))
    left, share = (np.array(table, dtype=float) for table in liberty or whole_steps)
    if left.ndim != 2 or left.shape != share.shape or len(left) != cohorts:
        raise ValueError("liberty must be two tables of one shape, with a row for each release")
    design = Design(
        released=np.asarray(released, dtype=float),
        tag_survival=np.full(cohorts, tag_survival, dtype=float),
        liberty=AtLiberty(left, share),
        reporting=np.full(steps, reporting, dtype=float),
        f_period=f_of,
        m_period=m_of,
        pattern=np.full(steps, f_pattern, dtype=float),
        steps_per_year=steps_per_year,
    )
    return fit_design(design, returns).rates


def fit_design(design: Design, returns: Floats) -> Fitted:
    """Fit returns by release step and recovery step."""
    layout, fs = design.layout, design.fs
    problem = layout.problem._replace(
        found=returns.take(layout.explained),
        rest=design.released - returns.sum(axis=1),
        exposure=np.zeros(len(layout.cell)),
    )
    solution = solve(problem, lambda _: np.full(len(problem.lowest), 0.1))
    x = solution.values
    se, status, reason = _judge(solution, fs)
    if status == Status.CAUTION and _too_few_cells(x, design):
        se, status = np.full(len(x), np.nan), Status.AT_BOUND
        reason = "an F ended on a bound, and there are too few releases to tell M from F"
    rates = RatesFit(x[:fs], se[:fs], x[fs:], se[fs:], -solution.objective, status, reason)
    exposure = np.bincount(layout.cell, problem.exposure * layout.weight, returns.size)
    taken = multiply_out(problem.hazard, x)[:, 0] * design.reporting
    chance = exposure.reshape(returns.shape) * taken
    followed = problem.rest + (returns * (chance > 0)).sum(axis=1)
    return Fitted(rates, followed, followed[:, None] * chance)


def _lay_out(design: Design) -> _Layout:
    """The cohort kernel's arrays: a group for each release step, and a state for each step."""
    steps, fs = len(design.reporting), design.fs
    left, share = design.liberty
    tagged = (design.released != 0)[:steps]
    row, batch = np.nonzero((share[:steps] > 0) & tagged[:, None])
    ones = np.ones(len(row))
    start = row + 1 - left[row, batch]
    releases = Releases(row, share[row, batch], design.tag_survival[row], ones, start, steps * ones)
    timeline = Timeline(np.arange(steps + 1.0), releases, design.steps_per_year)
    row, step = np.nonzero(np.triu(np.repeat(tagged[:, None], steps, axis=1)))
    edges, none = timeline.edges, np.zeros_like(row)
    cells = Cells(row, none, edges[step], edges[step + 1], none)
    hazard = (design.pattern * (design.f_period >= 0))[:, None]
    reporting = design.reporting[:, None]
    links, explained = timeline.links(cells, timeline.slot, hazard * reporting > 0)
    rates, tracks = fs + int(design.m_period.max()) + 1, timeline.tracks()
    problem = Problem(
        m=make_products(np.ones((steps, 1)), fs + design.m_period[:, None]),
        hazard=make_products(hazard, design.f_period[:, None]),
        reporting=make_products(reporting),
        tagging=make_products([[1, 1, 0]]),
        tracks=tracks,
        pieces=timeline.pieces(timeline.slot),
        links=links,
        found=np.zeros(explained.sum()),
        rest=design.released,
        conditional=False,
        lowest=np.full(rates, LEAST_RATE),
        highest=np.full(rates, MOST_RATE),
        exposure=np.zeros(len(timeline.slot)),
    )
    cell = tracks["group"][timeline.track] * steps + timeline.slot
    return _Layout(problem, (row * steps + step)[explained], cell, tracks["weight"][timeline.track])


def _judge(solution: Solution, fs: int) -> tuple[Floats, Status, str]:
    """Return the standard errors, status and reason of a fit whose first ``fs`` rates are Fs."""
    on_bound = solution.on_bound.tolist()
    unknown = np.full(len(on_bound), np.nan)
    if any(on_bound[fs:]):
        return unknown, Status.AT_BOUND, "M ended on a bound"
    if all(on_bound[:fs]):
        return unknown, Status.AT_BOUND, "every F ended on a bound"
    precision = estimate_precision(solution)
    if precision.undetermined.any():
        return unknown, Status.NOT_CONVERGED, "the Hessian is not positive definite"
    if precision.failure:
        return unknown, Status.NOT_CONVERGED, precision.failure
    se = np.sqrt(precision.covariance.diagonal())
    se[solution.on_bound] = np.nan
    return (se, Status.CAUTION, "an F ended on a bound") if any(on_bound) else (se, Status.OK, "")


def _too_few_cells(x: Floats, design: Design) -> bool:
    """Tell whether the rates outnumber the counts, so that only a bound has settled them."""
    estimated = x > LEAST_RATE
    fished = (design.f_period >= 0) & estimated[design.f_period] & (design.reporting > 0)
    return bool(np.triu(np.outer(design.released > 0, fished)).sum() < estimated.sum())


@estimator(
    title="Hoenig 1998, tag returns",
    target=Target(over="time at liberty"),
    group="Tagging",
    citation="Hoenig et al. (1998)",
    valid="data with recoveries",
)
def tag_hoenig(
    tags: TagData, *, constant_f: bool = False, model: TagModel = DEFAULT_MODEL
) -> Estimate:
    """The instantaneous-rates model with one M and an F for each year (or one F), regions pooled.
    Within a year, F follows effort. The reporting rate is the effort-weighted efficiency. The
    interval is widened for any overdispersion.
    """
    return hoenig_fit(tags, constant_f=constant_f, model=model).estimate


def hoenig_fit(
    tags: TagData, *, constant_f: bool = False, model: TagModel = DEFAULT_MODEL
) -> CheckedEstimate:
    """The estimate of `tag_hoenig`, with its goodness of fit."""
    plan = _plan(tags, constant_f, model)
    if isinstance(plan, str):
        return CheckedEstimate(Estimate(status=Status.MISSING_INPUT, reason=plan))
    design, recoveries = plan.design, pool_regions(tags).recoveries
    if not recoveries.take(plan.reported, axis=1).any():
        return CheckedEstimate(out_of_range(NONE_RECOVERED))
    fitted = fit_design(design, recoveries)
    fit = fitted.rates
    if fit.status not in USABLE:
        return CheckedEstimate(Estimate(fit.m[0], status=fit.status, reason=fit.reason))
    check = _check(plan.groupings, fitted, recoveries)
    cautions = [check.caution, *_bounds_reached(fit, plan.years), *plan.assumptions]
    if len(plan.unreported) and recoveries[:, plan.unreported].any():
        cautions.append("recoveries in steps with no effort or reporting are left out")

    def replicate(rng: np.random.Generator) -> Refit | None:
        drawn = draw_multinomial(rng, fitted.expected, fitted.followed)
        again = fit_design(replace(design, released=fitted.followed), drawn)
        if again.rates.status not in USABLE:
            return None
        return Refit(again.rates.m[0], _check(plan.groupings, again, drawn))

    m, se = fit.m[0], check.widening * fit.m_se[0]
    lower, upper = m - check.quantile * se, m + check.quantile * se
    estimate = Estimate(m, se, lower, upper, reason=joined(*cautions), diagnostics=check.figures)
    return CheckedEstimate(estimate, check, replicate)


class _Plan(NamedTuple):
    """How a programme is to be fitted and checked."""

    design: Design
    reported: Ints  # the steps in which a tag can be reported
    unreported: Ints
    years: Ints  # those that are fished
    groupings: Mapping[str, Grouping]
    assumptions: tuple[str, ...]


@cached_by_programme
def _plan(tags: TagData, constant_f: bool, model: TagModel) -> _Plan | str:
    """Pool a programme's regions and set its periods, or say what it lacks."""
    if lacking := lacks_efficiency(tags) or _lacks_effort(tags):
        return lacking
    released, survival, _ = pool_regions(tags)
    by_region = tags.effort * model.fished(tags)
    effort, year = by_region.sum(axis=1), tags.year - tags.first_year
    reporting = (by_region * tested_efficiency(tags, model)).sum(axis=1) / (effort + 1e-300)
    # Nothing can be known of F before the first release, or after the last step with reporting.
    still_reported = np.cumsum(reporting[::-1])[::-1] > 0
    fished = (effort > 0) & (np.cumsum(released) > 0) & still_reported
    years, position = np.unique(tags.year[fished], return_inverse=True)
    periods = np.full(len(effort), -1)
    periods[fished] = 0 if constant_f else position
    pattern = effort * np.bincount(year)[year] / (np.bincount(year, effort)[year] + 1e-300)
    liberty, one_m = at_liberty(tags), np.zeros(len(effort), np.int64)
    design = Design(
        released, survival, liberty, reporting, periods, one_m, pattern, tags.steps_per_year
    )
    reported, unreported = np.flatnonzero(reporting > 0), np.flatnonzero(reporting == 0)
    assumptions = tuple(_assumptions(tags))
    return _Plan(design, reported, unreported, years, pooled_groupings(tags), assumptions)


def _check(by: Mapping[str, Grouping], fitted: Fitted, returns: Floats) -> FitCheck:
    free = np.count_nonzero(np.isfinite(fitted.rates.f_se)) + len(fitted.rates.m)
    return check_fit(returns, fitted.expected, by, parameters=float(free), released=fitted.followed)


def _lacks_effort(tags: TagData) -> str:
    """Say that effort is needed, if there is none to weight the regions' efficiencies by."""
    differ = tags.efficiency is None or np.ptp(tags.efficiency, axis=1).any()
    if tags.effort_known or len(tags.regions) == 1 or not differ:
        return ""
    return "needs a table named effort, to pool regions whose reporting rates differ"


def _bounds_reached(fit: RatesFit, years: Ints) -> Iterator[str]:
    """Name the years whose F ended on each bound."""
    for bound in (LEAST_RATE, MOST_RATE):
        if bound in fit.f.tolist():
            named = ", ".join(map(str, years[np.flatnonzero(fit.f == bound)]))
            yield f"F ended on its bound of {bound:g} in year {named}, and is held there"


def _assumptions(tags: TagData) -> Iterator[str]:
    """List what has to be assumed of these data for M to be told from F."""
    yield from tags.m_cautions
    if tags.steps_per_year > 1 and not tags.effort_known:
        yield EVEN_THROUGH_YEAR
    if tags.steps_per_year < 12 and tags.release_delay > SLIGHT_DELAY:
        yield EVEN_THROUGH_STEP
