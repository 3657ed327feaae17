"""Estimators that take the shape of M at age from one estimator and its level from elsewhere."""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import Field

from estimators.contract import Estimator, Parts, family
from estimators.life_history import schedules
from estimators.life_history.checks import cautions_of, check_age_step, check_at_age, check_scaling
from estimators.life_history.constant_m import Survival
from estimators.life_history.schedules import DEFAULT_SURVIVAL, Schedule
from estimators.results import Estimate, joined, out_of_range
from opmodel.core import limits
from opmodel.observed.observations import Observations

#: A rate, or the id of a constant estimator that gives one.
Level = Annotated[float, Field(gt=0)] | str
Age = Annotated[float, Field(ge=0, le=limits.AGE)]

scaled = family(
    at_age=True,
    group="Scaled",
    citation="SEDAR practice, after Hewitt and Hoenig (2005)",
    valid="ages with a positive size",
    uses=lambda options: {options["schedule"]: True, options.get("target"): False},
)


@scaled(title="Schedule scaled to a survival")
def scaled_to_survival(
    observations: Observations,
    parts: Parts,
    tmax_yr: float,
    *,
    schedule: str = "lorenzen_1996",
    survival: Survival = DEFAULT_SURVIVAL,
    first_age: Age = schedules.USUAL_FIRST_AGE,
) -> Estimate:
    """A schedule scaled so that a set share lives through the ages from first_age to tmax.
    Unless first_age is given, a life under two years whose ages are fractions is counted from 0.
    """
    span = schedules.life_span(observations.ages, tmax_yr, first_age)
    if tmax_yr < span[0]:
        return out_of_range(
            f"the life span, tmax_yr, ends before age {span[0]:g}, the first scaled"
        )
    total = Estimate(-np.log(survival))
    return _scale(observations, parts[schedule], span, total, lambda shape: shape.total(*span))


@scaled(title="Schedule scaled to a mean M")
def scaled_to_mean(
    observations: Observations,
    parts: Parts,
    *,
    schedule: str = "lorenzen_1996",
    target: Level = "hamel_cope_2022",
    ages: tuple[Age, Age] | None = None,
) -> Estimate:
    """A schedule scaled so that its mean over ages (by default all those asked for) is a target:
    a number, or a constant estimator.
    """
    span = ages or schedules.whole_range(observations.ages)
    level = _level(observations, parts, target)
    return _scale(observations, parts[schedule], span, level, lambda shape: shape.mean(*span))


@scaled(title="Schedule scaled at a reference age")
def scaled_to_age(
    observations: Observations,
    parts: Parts,
    *,
    schedule: str = "lorenzen_1996",
    target: Level = "hamel_cope_2022",
    age: Age,
) -> Estimate:
    """A schedule scaled so that M at a reference age, which may lie between rows, is a target."""
    level = _level(observations, parts, target)
    return _scale(
        observations, parts[schedule], (age, age), level, lambda shape: float(shape.at(age))
    )


def _level(observations: Observations, parts: Parts, target: float | str) -> Estimate:
    """The target as an estimate: the number given, or the named estimator's result."""
    if not isinstance(target, str):
        return Estimate(target)
    return parts[target].apply(observations)[0]


def _scale(
    observations: Observations,
    shape: Estimator,
    span: tuple[float, float],
    level: Estimate,
    measure: Callable[[Schedule], float],
) -> Estimate:
    """Scale a shape so that its measure, taken over the span of ages, equals the level."""
    if not level.ok:
        return Estimate(status=level.status, reason=f"the target failed: {level.reason}")
    first, last = span
    if last < first:
        return out_of_range("the ages that set the scale run backwards")
    wanted = observations.ages
    ages = schedules.covering(wanted, span)
    at_every_age = observations.at_ages(ages)
    unscaled = shape.apply(at_every_age)[0]
    schedule = Schedule(ages, unscaled.value)
    now = measure(schedule)
    if np.isnan(now):
        return Estimate(status=unscaled.status, reason=f"{shape.id}: {unscaled.reason}")
    relative = schedule.at(wanted) / now
    reason = joined(
        level.reason,
        cautions_of(shape, unscaled.reason),
        check_scaling(schedule, check_at_age(shape, at_every_age)[0], first, last),
        check_age_step(observations)[0],
    )
    value, se, lower, upper = (
        relative * x for x in (level.value, level.se, level.lower, level.upper)
    )
    return Estimate(value, se, lower, upper, reason=reason)
