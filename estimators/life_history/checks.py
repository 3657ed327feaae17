"""Checks of M at age, for signs that a value is an artefact of its formula.

A size near zero, the pole of Chen and Watanabe's curve, or a life too short for the steps of age
each give a caution. So does a scaling whose level one age sets alone.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.contract import Estimator
from estimators.life_history import m_at_age, schedules
from estimators.life_history.schedules import Schedule
from estimators.results import Estimates, Status, joined
from opmodel.core.arrays import Floats
from opmodel.observed.observations import Observations

Reasons = NDArray[np.object_]
Flags = NDArray[np.bool_]

#: A size stands for its step of age unless length grows by more than this factor within the step.
#: On a von Bertalanffy curve, that happens up to a third of a step after t0.
_MOST_GROWTH = 4.0
#: Of three ages or more, one that takes more than this share of the mortality sets the level alone.
_MOST_SHARE = 0.8

NEAR_ZERO = "the size at this age is near zero, which inflates M"
NEAR_POLE = "M has more than doubled on the way to the pole of Chen and Watanabe's curve"
SHORT_LIFE = "the life span is under 2 years, which is too short for M by whole years of age"
LONG_STEP = "the life span is under two steps of age, which is too few for M by age"

_joined_each = np.frompyfunc(joined, 2, 1)


class Verdicts(NamedTuple):
    """The status and the reason of each value in a batch of estimates."""

    status: NDArray[np.int8]
    reason: Reasons


def judge_each_value(member: Estimator, stocks: Observations, result: Estimates) -> Verdicts:
    """Judge each value of a batch by itself, where the batch has one status for all ages.

    An age that is in range keeps its stock's cautions though another age has failed.
    """
    if not member.at_age:
        return Verdicts(result.status, result.reason)
    kept = [cautions_of(member, reason) for reason in result.reason]
    doubts = _joined_each(np.array(kept, dtype=object)[:, None], check_at_age(member, stocks))
    has_value = np.isfinite(result.value)
    status = np.where(doubts == "", Status.OK, Status.CAUTION)
    return Verdicts(
        np.where(has_value, status, result.status[:, None]).astype(np.int8),
        np.where(has_value, doubts, result.reason[:, None]),
    )


def cautions_of(member: Estimator, reason: str) -> str:
    """Take from an at-age estimate's reason the part that holds for the ages that have a value."""
    return joined(reason.removeprefix(f"valid only for {member.valid}"))


def check_at_age(member: Estimator, stocks: Observations) -> Reasons:
    """Give the reasons to doubt an at-age estimator's value, for each stock and age."""
    reasons = np.repeat(check_age_step(stocks)[:, None], len(stocks.ages), axis=1)
    with np.errstate(all="ignore"):
        signs = _signs(member, stocks)
    for reason, shown in signs.items():
        where = np.broadcast_to(shown, reasons.shape)
        reasons[where] = _joined_each(reasons[where], reason)
    return reasons


def life_yr(stocks: Observations) -> Floats:
    """Give each stock's life span: tmax, or else the time that it takes to reach 95% of Linf."""
    with np.errstate(divide="ignore"):
        by_growth = 3 / stocks["k_per_yr"]
    return np.asarray(np.where(np.isnan(stocks["tmax_yr"]), by_growth, stocks["tmax_yr"]))


def short_lived(stocks: Observations) -> Flags:
    """Say which stocks live under two years."""
    return life_yr(stocks) < schedules.SHORT_LIFE_YR


def check_age_step(stocks: Observations) -> Reasons:
    """Say of each stock whether its life is too short for the steps between the ages wanted."""
    if schedules.are_whole(stocks.ages):
        return np.where(short_lived(stocks), SHORT_LIFE, "").astype(object)
    life = life_yr(stocks)
    # Rows after the end of life may be as wide as they like.
    lived = stocks.ages < np.maximum(life, stocks.ages.min() + schedules.SAME_AGE)[:, None]
    widest = (schedules.row_widths(stocks.ages) * lived).max(axis=1)
    return np.where(life < 2 * widest - schedules.SAME_AGE, LONG_STEP, "").astype(object)


def check_scaling(shape: Schedule, doubts: Reasons, first: float, last: float) -> str:
    """Say why a shape should not be scaled over these ages, given the doubts at each of its own.

    Scaling spreads a fault at one of those ages over all the others.
    """
    counted = schedules.rows_in(shape.ages, first, last)
    ages, m, reasons = shape.ages[counted], shape.m[counted], doubts[counted]
    met = m * schedules.row_widths(shape.ages)[counted]
    share = met / met.sum()
    artefacts = np.array([NEAR_ZERO in reason or NEAR_POLE in reason for reason in reasons])
    if not (artefacts.any() or (len(ages) >= 3 and share.max() > _MOST_SHARE)):
        return ""
    worst = int(np.argmax(share * artefacts if artefacts.any() else share))
    age = round(ages[worst], 3)
    takes = f"age {age:g} takes {share[worst]:.0%} of the mortality that sets the level"
    if not artefacts.any():
        return f"{takes}; scale over other ages"
    cause = "its size is near zero" if NEAR_ZERO in reasons[worst] else "it is near a pole"
    return f"{takes}, and {cause}; scale over other ages"


def _signs(member: Estimator, stocks: Observations) -> dict[str, Flags]:
    """Find the stocks and ages at which an estimator, or any of its parts, explodes."""
    near_zero = np.zeros((stocks.size, len(stocks.ages)), dtype=bool)
    near_pole, step = near_zero.copy(), schedules.row_widths(stocks.ages)
    for name, power in (("length_cm", 1), ("weight_g", 3), ("dry_weight_g", 3)):
        if name in member.inputs:
            a_step_on = stocks.at_ages(stocks.ages + step)[name]
            near_zero |= a_step_on > stocks[name] * _MOST_GROWTH**power
    if _uses_chen_watanabe(member):
        age, k, t0 = stocks["age"], stocks["k_per_yr"][:, None], stocks["t0_yr"][:, None]
        near_zero |= np.expm1(-k * (age + step - t0)) / np.expm1(-k * (age - t0)) > _MOST_GROWTH
        near_pole = m_at_age.senescent_rise(age, k, t0) > 2
    return {NEAR_ZERO: near_zero, NEAR_POLE: near_pole}


def _uses_chen_watanabe(member: Estimator) -> bool:
    ours = member.function is m_at_age.chen_watanabe_1989.function
    return ours or any(_uses_chen_watanabe(part) for part in member.parts.values())
