"""The compiled steps of a VPA. Their tables are ``[age, year]`` or ``[class, year]``.

Equations marked [seen] were read in a published program, and those marked [ours] are our own
reading or choice; docs/vpa-methods.md names the sources.
"""

from typing import NamedTuple

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.core.compiled import kernel

#: Newton's error is about the square of its last step, so this leaves F right to better than 1e-12.
_LAST_STEP = 1e-7
_MOST_STEPS = 200


class Cohorts(NamedTuple):
    """One species' catch, and the rules that start its cohorts.

    F at the oldest age is ``oldest_f``, unless that is empty. It is then ``f_share`` times the sum
    of F over the ``f_ages`` ages below.
    """

    catch: Floats
    oldest_f: Floats
    f_share: float
    f_ages: int
    plus_group: bool
    pope: bool


@kernel
def survivors(catch: float, f: float, m: float, pope: bool) -> tuple[float, float]:
    """The fish left at the end of a year with this catch, and the slope of their log against F.

    [seen] Baranov's equation gives ``C Z / (F (exp(Z) - 1))``, and Pope's approximation
    ``C exp(-M / 2) / (exp(F) - 1)``.
    """
    if pope:
        grown = np.expm1(f)
        return catch * np.exp(-m / 2) / grown, -1 - 1 / grown
    z = f + m
    grown = np.expm1(z)
    return catch * z / (f * grown), 1 / z - 1 / f - 1 - 1 / grown


@kernel
def _solve_f(
    left: float,
    guess: float,
    single: tuple[float, float],
    plus: tuple[float, float],
    tie: tuple[float, float],
    pope: bool,
) -> float:
    """The F that leaves ``left`` survivors of an age, and of a plus group if that has a catch.

    ``single`` and ``plus`` are each a catch and an M, and the plus group's F is
    ``tie[0] + tie[1] F``. Survivors fall steadily with F, so there is one root. Newton's method on
    their reciprocal starts from a plausible ``guess``, or else from Pope's answer, and is kept
    within a bracket. It gives NaN if numbers overflow.
    """
    f, low, high = guess, 0.0, np.inf
    if not 1e-6 < guess < 5:
        f = np.log1p((single[0] + plus[0]) * np.exp(-single[1] / 2) / left)
    for _ in range(_MOST_STEPS):
        if not 0 < f < np.inf:
            break
        total, slope = survivors(single[0], f, single[1], pope)
        if plus[0] > 0:
            older, older_slope = survivors(plus[0], tie[0] + tie[1] * f, plus[1], pope)
            share = older / (total + older)
            total, slope = total + older, (1 - share) * slope + share * older_slope * tie[1]
        step = (1 - total / left) / slope
        if abs(step) <= _LAST_STEP * min(f, 1.0):
            return float(f + step)
        if total > left:
            low = f
        else:
            high = f
        f += min(step, f + 1)
        if not low < f < high:
            f = (low + high) / 2
    return np.nan


@kernel
def reconstruct(cohorts: Cohorts, terminal_f: Floats, m: Floats, n: Floats, f: Floats) -> None:
    """Fill in the numbers ``n`` and the fishing mortality ``f``, from the last year backwards.

    [seen] Each F is the one whose survivors are next year's numbers, and a plus group is solved
    together with the age below. [ours] A given oldest F, and ``f_ages`` above 1.

    Whatever is already in ``f``, such as the last pass's answer, serves as the first guess.
    """
    catch, pope = cohorts.catch, cohorts.pope
    oldest, last = catch.shape[0] - 1, catch.shape[1] - 1
    for year in range(last, -1, -1):
        tied = 0.0
        for age in range(oldest):
            joins_plus_group = cohorts.plus_group and age == oldest - 1
            if year == last:
                f[age, year] = terminal_f[age]
            elif catch[age, year] == 0:
                f[age, year] = 0.0
            else:
                single = catch[age, year], m[age, year]
                plus = catch[oldest, year] if joins_plus_group else 0.0, m[oldest, year]
                tie = tied, cohorts.f_share
                f[age, year] = _solve_f(n[age + 1, year + 1], f[age, year], single, plus, tie, pope)
            if age >= oldest - cohorts.f_ages:
                tied += cohorts.f_share * f[age, year]
        f[oldest, year] = cohorts.oldest_f[year] if len(cohorts.oldest_f) else tied
        for age in range(oldest + 1):
            if year < last and age < oldest - cohorts.plus_group:
                left = n[age + 1, year + 1]
            else:
                left = survivors(catch[age, year], f[age, year], m[age, year], pope)[0]
            n[age, year] = left * np.exp(f[age, year] + m[age, year])


@kernel
def carry_to_last_year(
    cohorts: Cohorts, m: Floats, f: Floats, by_log_n: Floats, by_f: Floats
) -> None:
    """Turn an objective's partial derivatives into total ones, by undoing `reconstruct`'s steps.

    ``by_log_n`` and ``by_f`` come in as its derivatives by each log N and each F. Afterwards, the
    last year of ``by_f`` holds its derivative by each terminal F.
    """
    catch, pope, share = cohorts.catch, cohorts.pope, cohorts.f_share
    oldest, last = catch.shape[0] - 1, catch.shape[1] - 1
    for year in range(last + 1):
        older, older_slope = survivors(catch[oldest, year], f[oldest, year], m[oldest, year], pope)
        by_tied = by_f[oldest, year] + (older_slope + 1) * by_log_n[oldest, year]
        if len(cohorts.oldest_f):
            by_tied = 0.0
        for age in range(oldest - 1, -1, -1):
            if catch[age, year] == 0:
                by_log_n[age + 1, year + 1] += by_log_n[age, year]
                continue
            left, slope = survivors(catch[age, year], f[age, year], m[age, year], pope)
            by_f[age, year] += (slope + 1) * by_log_n[age, year]
            if age >= oldest - cohorts.f_ages:
                by_f[age, year] += share * by_tied
            if year == last:
                continue
            if cohorts.plus_group and age == oldest - 1:
                through_older = older_slope * older / (left + older)
                slope = slope * left / (left + older) + share * through_older
                by_tied -= by_f[age, year] * through_older / slope
            by_log_n[age + 1, year + 1] += by_f[age, year] / slope


@kernel
def feed(suitability: Floats, biomass: Floats, demand: Floats, response: bool, m2: Floats) -> None:
    """Add one season's predation to ``m2``, and divide ``demand`` by each predator's food.

    ``suitability`` is ``[predator, prey, year]``, where one year may serve for all. ``m2`` has a
    row for each of the first prey, which are the aged ones.

    [seen] ``food[j] = sum of suit[j, i] B[i]`` and ``M2[i] = sum of demand[j] suit[j, i] /
    food[j]``. The response multiplies demand by ``1 + log(food / its mean over years)``, held
    between 0.1 and 3.
    """
    predators, prey, years = len(demand), len(biomass), biomass.shape[1]
    food, by_year = np.empty(years), suitability.shape[2] > 1
    for j in range(predators):
        for year in range(years):
            food[year] = 0.0
        for i in range(prey):
            for year in range(years):
                food[year] += suitability[j, i, year if by_year else 0] * biomass[i, year]
        usual = 0.0
        for year in range(years):
            usual += food[year] / years
        for year in range(years):
            if demand[j, year] != 0:
                if response:
                    demand[j, year] *= min(max(1 + np.log(food[year] / usual), 0.1), 3.0)
                demand[j, year] /= food[year]
        for i in range(len(m2)):
            for year in range(years):
                m2[i, year] += suitability[j, i, year if by_year else 0] * demand[j, year]
