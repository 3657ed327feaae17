"""Closed-form tag estimators of total mortality: the Brownie model, and the tag decline.

Both pool the regions, and both come with their goodness of fit.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from estimators.contract import family
from estimators.optimize.regression import Line, fit_line
from estimators.results import Estimate, out_of_range
from estimators.tagging.goodness_of_fit import (
    COHORT,
    LIBERTY,
    CheckedEstimate,
    FitCheck,
    Grouping,
    Refit,
    by_liberty,
    check_fit,
    draw_multinomial,
)
from estimators.tagging.programme import (
    Pooled,
    at_liberty,
    cached_by_programme,
    pool_regions,
    release_names,
)
from estimators.tagging.simple_kernel import (
    brownie_expected,
    brownie_survival,
    by_whole_year,
    steady_decline,
)
from opmodel.core.arrays import Floats
from opmodel.observed.targets import Target
from opmodel.tagging.records.tags import TagData

# Goodness of fit


def check_brownie(recoveries: Floats, tags: TagData) -> tuple[Floats, FitCheck]:
    """Fit the Brownie model to ``recoveries[release step, step]``; give its expectation and check.

    Each cohort's total is fitted exactly, so there is nothing to check by cohort.
    """
    expected, parameters = brownie_expected(recoveries)
    check = check_fit(recoveries, expected, _brownie_groupings(tags), parameters=parameters)
    return expected, check


def check_decline(recovered: Floats, exposed: Floats, released: Floats, tags: TagData) -> FitCheck:
    """Fit a steady decline to ``recovered[release step, whole year at liberty]``, and check it.

    ``exposed`` holds the tags that could have been found. The fit is by Poisson likelihood: the
    regression's own line follows the sparse late years, and would fail where the model holds.
    """
    expected = steady_decline(recovered, exposed)
    return check_fit(recovered, expected, _decline_groupings(tags), parameters=2, released=released)


@cached_by_programme
def _brownie_groupings(tags: TagData) -> Mapping[str, Grouping]:
    steps = np.arange(len(tags.releases))
    return {LIBERTY: by_liberty(steps - steps[:, None] + _steps_moved(tags), tags.steps_per_year)}


@cached_by_programme
def _decline_groupings(tags: TagData) -> Mapping[str, Grouping]:
    steps = np.arange(len(tags.releases))
    liberty = by_liberty(np.arange(len(steps) // tags.steps_per_year), 1)
    return {
        LIBERTY: liberty._replace(names=["the first year", *liberty.names[1:]]),
        COHORT: Grouping(steps[:, None], release_names(tags, steps - _steps_moved(tags))),
    }


def _steps_moved(tags: TagData) -> int:
    """Releases are moved on by one step if any was late in its own."""
    return 1 if tags.release_delay else 0


# The estimators

total_mortality = family(
    group="Tagging",
    valid="recoveries that fall with time at liberty",
)
_ROUNDS = 20


def _from_whole_steps(tags: TagData) -> Pooled:
    """The pooled data with each release moved on to the next step, if any was late in its own.

    Tags that had only part of a step to be caught in do not compare with those that had all of it.
    So the recoveries of that step are left out, and the methods allow for the deaths in it.
    """
    released, survival, recoveries = pool_regions(tags)
    if not tags.release_delay:
        return Pooled(released, survival, recoveries)
    moved = Pooled(*(np.roll(v, 1, axis=0) for v in (released, survival, np.triu(recoveries, 1))))
    moved.released[0] = 0
    return moved


@total_mortality(
    title="Brownie 1985, tag returns",
    target=Target("Z", over="release years"),
    citation="Brownie et al. (1985)",
)
def tag_brownie(tags: TagData) -> Estimate:
    """Minus the log of the Brownie model's survival from the first release to the last, per year.
    It needs no reporting rate. The interval is widened for any overdispersion.
    """
    return brownie_fit(tags).estimate


@total_mortality(
    title="Dryfoos 1973, tag decline",
    target=Target("Z", over="time at liberty"),
    citation="Dryfoos et al. (1973)",
)
def tag_decline(tags: TagData) -> Estimate:
    """Minus the slope of log recoveries per tag on whole years at liberty. It counts only years
    that a cohort completed, and assumes steady fishing and reporting. The interval is the
    regression's or, if wider, that of the counts with their overdispersion.
    """
    return decline_fit(tags).estimate


def brownie_fit(tags: TagData) -> CheckedEstimate:
    """The estimate of `tag_brownie`, with its goodness of fit."""
    return _brownie(_from_whole_steps(tags), tags)


def decline_fit(tags: TagData) -> CheckedEstimate:
    """The estimate of `tag_decline`, with its goodness of fit."""
    return _decline(_from_whole_steps(tags), tags)


def _brownie(cohorts: Pooled, tags: TagData) -> CheckedEstimate:
    first, last, log_survival, variance = brownie_survival(*cohorts)
    if first == last:
        return CheckedEstimate(out_of_range("needs recoveries from two or more release steps"))
    if math.isnan(log_survival):
        return CheckedEstimate(out_of_range("no earlier tag came back after one of the releases"))
    steps = np.float64(last - first)
    if tags.release_delay:
        liberty = at_liberty(tags)
        left = (liberty.left * liberty.share).sum(axis=1)
        steps += left[first - 1] - left[last - 1]
    years = steps / tags.steps_per_year
    expected, check = check_brownie(cohorts.recoveries, tags)
    z, se = -log_survival / years, check.widening * np.sqrt(variance) / years
    replicate = partial(_draw_and_refit, lambda: expected, cohorts, partial(_brownie, tags=tags))
    return CheckedEstimate(_make_estimate(z, se, check.quantile * se, check), check, replicate)


def _decline(cohorts: Pooled, tags: TagData) -> CheckedEstimate:
    per_year = tags.steps_per_year
    recovered, exposed = by_whole_year(*cohorts, per_year)
    totals = recovered.sum(axis=0)
    (years,) = (totals * exposed.sum(axis=0)).nonzero()
    if len(years) < 2:
        reason = "needs recoveries in two or more whole years at liberty"
        return CheckedEstimate(out_of_range(reason))
    totals, x = totals[years], years.astype(float)

    def regression(tags_out: Floats) -> Line:
        return fit_line(x, np.log(totals / tags_out.sum(axis=0)[years]))

    line, thinned = regression(exposed), exposed
    if tags.release_delay:
        # Cohorts lose more or fewer before their first whole step, which depends on Z itself.
        liberty = at_liberty(tags)
        for _ in range(_ROUNDS):
            thinned = exposed * np.roll(liberty.surviving(-line.slope / per_year), 1)[:, None]
            line = regression(thinned)
    check = check_decline(recovered, thinned, cohorts.released, tags)
    # The regression's own SE already holds the scatter of the yearly totals, though on few degrees
    # of freedom. So the SE of the counts is the one to widen, and the wider interval is given.
    squares = (x - x.sum() / len(x)) ** 2
    counting_se = check.widening * np.sqrt(squares @ (1 / totals)) / squares.sum()
    plain = line.estimate(-line.slope, line.slope_se)
    reach = np.fmax(plain.upper - plain.value, check.quantile * counting_se)

    def expected() -> Floats:
        """For drawing from, a year's recoveries may as well all be in its first step."""
        step, year = np.nonzero(thinned)
        table = np.zeros(cohorts.recoveries.shape)
        per_tag = np.exp(line.intercept + line.slope * year)
        table[step, step + year * per_year] = thinned[step, year] * per_tag
        return table

    estimate = _make_estimate(plain.value, np.fmax(plain.se, counting_se), reach, check)
    replicate = partial(_draw_and_refit, expected, cohorts, partial(_decline, tags=tags))
    return CheckedEstimate(estimate, check, replicate)


def _make_estimate(z: float, se: float, reach: float, check: FitCheck) -> Estimate:
    """An estimate whose interval reaches so far each way, with its check's verdict and figures."""
    return Estimate(z, se, z - reach, z + reach, reason=check.caution, diagnostics=check.figures)


def _draw_and_refit(
    expected: Callable[[], Floats],
    cohorts: Pooled,
    method: Callable[[Pooled], CheckedEstimate],
    rng: np.random.Generator,
) -> Refit | None:
    """Draw recoveries about those that a fit expects, and fit them by the same method."""
    drawn = draw_multinomial(rng, expected(), cohorts.released)
    again = method(cohorts._replace(recoveries=drawn))
    return Refit(again.estimate.value, again.check) if again.check else None
