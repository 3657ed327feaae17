"""Tag shedding from double tags, and the reporting rate from high-reward tags, without F or M."""

from typing import NamedTuple

import numpy as np

from estimators.results import USABLE, Status, Verdict
from estimators.tagging.cohort.fit import product_rate
from estimators.tagging.cohort.model_kernel import LINK, PIECE, TRACK, Problem, make_table
from estimators.tagging.cohort.rates import BOUNDS, Rate, estimate_precision, solve
from estimators.tagging.cohort.timeline import make_products
from estimators.tagging.goodness_of_fit import COHORT, FitCheck, Grouping, by_liberty, check_fit
from opmodel.core.arrays import Floats
from opmodel.core.reprs import short_repr
from opmodel.observed.messages import Message
from opmodel.tagging.records.returns import TagReturns

_NAMES = ("shedding_per_yr", "kept_at_first")
#: The fish are caught in so short a time, in years, that no tag is shed in it.
_INSTANT = 1e-9


@short_repr(
    "fish",
    "status",
    "reason",
    kept_at_first=lambda fit: fit.kept_at_first.value,
    shedding_per_yr=lambda fit: fit.shedding_per_yr.value,
)
class SheddingFit(NamedTuple):
    """The loss of tags, from how many double-tagged fish came back with both.

    Parameters
    ----------
    kept_at_first, shedding_per_yr
        The chance that a tag is not lost at once, and the rate at which it is shed afterwards,
        each with its profile interval. If one is on its bound, the other's SE holds it there.
    fish, with_two
        The returns whose tags were counted, and those of them that had both.
    log_likelihood
        Its value at the fit.
    check
        The goodness of fit, of the fish with one tag and with two by time at liberty.
    status, reason
        Whether the fit can be used, and the reason for a failure or a caution.
    """

    kept_at_first: Rate
    shedding_per_yr: Rate
    fish: float
    with_two: float
    log_likelihood: float
    check: FitCheck
    status: Status
    reason: str

    @property
    def messages(self) -> tuple[Message, ...]:
        """Its cautions or its failure, each as an `opmodel.Message`."""
        return Verdict(self.status, self.reason).messages


def fit_shedding(data: TagReturns, kept_at_first: float | None = None) -> SheddingFit:
    """Estimate shedding from double tags alone. It needs no numbers released or reporting rate.

    A tag lasts ``t`` years with chance ``Q = kept_at_first * exp(-shedding_per_yr * t)``. If tags
    are lost independently, a fish that comes back has both with chance ``Q / (2 - Q)``.

    Parameters
    ----------
    data
        Returns with double tags. One without a date is taken to be from the middle of its step.
    kept_at_first
        A value to hold that chance at, such as 1. By default it is estimated.
    """
    if kept_at_first is not None and not 0 < kept_at_first <= 1:
        raise ValueError("kept_at_first must be over 0, and at most 1")
    back = data.recoveries
    used = (data.tag_type[back.group] == "double") & (back.tags_left > 0) & (back.count > 0)
    if not used.any():
        raise ValueError("shedding can be estimated only from double tags, with the tags left")
    batches = data.release_batches
    start = data.release_step + np.bincount(batches.group, batches.elapsed * batches.share)
    start = start[back.group]
    middle = ((np.maximum(back.step, start) + back.step + 1) / 2 - start) / data.steps_per_year
    years = np.where(np.isfinite(back.at_liberty_yr), back.at_liberty_yr, middle)[used]
    two, count = back.tags_left[used] == 2, back.count[used]
    if kept_at_first == 1 and not two[years == 0].all():
        raise ValueError("a tag was lost on the day of release, so kept_at_first cannot be 1")
    problem = _given_a_return(years, two, count, kept_at_first)
    starts = np.array([[0.1, 0.9], [0.02, 0.5], [1.0, 0.98]])[:, : len(problem.lowest)]
    solution = solve(problem, lambda number: starts[number % len(starts)], len(starts))
    values, precision = (
        np.append(solution.values, kept_at_first or []),
        estimate_precision(solution),
    )
    check = _check(years, two, count, values[1] * np.exp(-values[0] * years), precision.rank)
    precision = precision.widened(check)
    verdict = Verdict(Status.OK, "").doubting(check.caution, *data.cautions)
    if not two.any() or values[0] == problem.highest[0]:
        verdict = Verdict(Status.AT_BOUND, "too few fish came back with both tags")
    elif precision.undetermined.any() or not (kept_at_first or np.ptp(years)):
        reason = "the times at liberty are too alike to tell loss at once from later shedding"
        verdict = Verdict(Status.NOT_CONVERGED, reason)
    elif precision.failure:
        verdict = Verdict(Status.NOT_CONVERGED, precision.failure)
    rates = [Rate(name, float(value)) for name, value in zip(_NAMES, values, strict=True)]
    for at in range(len(solution.values)) if verdict.status in USABLE else ():
        rate = product_rate(solution, precision, rates[at], at)
        rates[at] = rate.within(*solution.profile(at, check))
    shedding, kept = rates
    fish, with_two = float(count.sum()), float(count[two].sum())
    return SheddingFit(kept, shedding, fish, with_two, -solution.objective, check, *verdict)


def reward_reporting(data: TagReturns) -> Rate:
    """The reporting rate, as the share of standard tags returned over that of high-reward tags.

    The two must have been released together, in the same proportions throughout. A rate over 1 is
    left as it is, and marked ``at_bound``.

    Parameters
    ----------
    data
        Returns with both types of tag, and the numbers released.
    """
    chosen = [data.tag_type == kind for kind in ("standard", "high_reward")]
    returned = np.array([data.returned[groups].sum() for groups in chosen])
    if data.released is None or not returned.all():
        raise ValueError("needs the releases of standard and high-reward tags, and returns of each")
    released = np.array([data.released[groups].sum() for groups in chosen])
    standard, rewarded = returned / released
    log_se = np.sqrt((1 / returned - 1 / released).sum())
    rate = Rate("reporting").valued(standard / rewarded, standard / rewarded * log_se)
    return rate._replace(at_bound=rate.value > 1)


def _given_a_return(years: Floats, two: Floats, count: Floats, kept: float | None) -> Problem:
    """The kernel's arrays for fish that are left alone for these times, and then all caught.

    Each count is a group with two tracks, and each track has a piece for the wait and one for the
    catch. The likelihood is conditional on a return.
    """
    counts = len(years)
    group, second = np.divmod(np.arange(2 * counts), 2)
    tracks = make_table(
        TRACK,
        2 * counts,
        group=group,
        weight=np.where(second, -1.0, 2.0),
        survival=np.ones(2 * counts),
        tags=1.0 + second,
        first_piece=2 * np.arange(2 * counts),
        end_piece=2 * np.arange(2 * counts) + 2,
    )
    pieces = make_table(
        PIECE,
        4 * counts,
        state=np.tile([0, 1], 2 * counts),
        duration=np.column_stack([years[group], np.full(2 * counts, _INSTANT)]).ravel(),
    )
    links = make_table(
        LINK,
        2 * counts,
        cell=group,
        piece=2 * np.arange(2 * counts) + 1,
        channel=np.zeros(2 * counts, np.int64),
        weight=np.where(two[group], 1.0 * second, np.where(second, -2.0, 2.0)),
        begin=np.zeros(2 * counts),
        length=np.full(2 * counts, _INSTANT),
    )
    lowest, highest = np.transpose([BOUNDS[name] for name in _NAMES[: 1 if kept else 2]]).copy()
    return Problem(
        m=make_products([[0], [0]]),
        hazard=make_products([[0], [1]]),
        reporting=make_products([[1], [1]]),
        tagging=make_products([[1, kept or 1, 1]], [[-1, -1 if kept else 1, 0]]),
        tracks=tracks,
        pieces=pieces,
        links=links,
        found=count,
        rest=count,
        conditional=True,
        lowest=lowest,
        highest=highest,
        exposure=np.zeros(4 * counts),
    )


def _check(years: Floats, two: Floats, count: Floats, lasting: Floats, parameters: int) -> FitCheck:
    """Check the numbers with one tag and with two, in classes of time at liberty."""
    both = lasting / (2 - lasting)
    position, names = by_liberty((years * 4).astype(np.int64), 4)
    names = ["under a quarter", *names[1:]]

    def by_class(share: Floats) -> Floats:
        return np.column_stack(
            [np.bincount(position, count * chance) for chance in (1 - share, share)]
        )

    observed = by_class(1.0 * two)
    rows = np.arange(len(observed))[:, None]
    by = {COHORT: Grouping(rows, names)}
    return check_fit(
        observed, by_class(both), by, parameters=parameters, released=observed.sum(axis=1)
    )
