"""Hoenig's estimator: the instantaneous-rates model, fitted to tag data with the regions pooled."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.contract import estimator
from estimators.results import USABLE, Estimate, Status, joined, out_of_range
from estimators.tagging.bootstrap import CheckedEstimate, Refit, draw_multinomial
from estimators.tagging.goodness import FitCheck, Grouping, check_fit
from estimators.tagging.instantaneous_rates import (
    LEAST_RATE,
    MOST_RATE,
    Design,
    Fitted,
    RatesFit,
    fit_design,
)
from estimators.tagging.multistate.model import DEFAULT_MODEL, TagModel
from estimators.tagging.multistate.plants import tested_efficiency
from estimators.tagging.needs import (
    EVEN_THROUGH_STEP,
    EVEN_THROUGH_YEAR,
    NONE_RECOVERED,
    SLIGHT_DELAY,
    lacks_efficiency,
)
from estimators.tagging.pooling import at_liberty, pooled, pooled_groupings
from estimators.tagging.programmes import by_programme
from opmodel.core.arrays import Floats, Ints
from opmodel.observed.targets import Target
from opmodel.tagging.records.tags import TagData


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
    """The estimate of `tag_hoenig`, with its check of fit."""
    plan = _plan(tags, constant_f, model)
    if isinstance(plan, str):
        return CheckedEstimate(Estimate(status=Status.MISSING_INPUT, reason=plan))
    design, recoveries = plan.design, pooled(tags).recoveries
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


@by_programme
def _plan(tags: TagData, constant_f: bool, model: TagModel) -> _Plan | str:
    """Pool a programme's regions and set its periods, or say what it lacks."""
    if lacking := lacks_efficiency(tags) or _lacks_effort(tags):
        return lacking
    released, survival, _ = pooled(tags)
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


def _check(by: Mapping[str, Grouping], fitted: Fitted, found: Floats) -> FitCheck:
    free = np.count_nonzero(np.isfinite(fitted.rates.f_se)) + len(fitted.rates.m)
    return check_fit(found, fitted.expected, by, parameters=float(free), released=fitted.followed)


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
