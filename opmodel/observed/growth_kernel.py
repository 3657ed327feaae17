"""Fitting growth and maturity to totals for each distinct age. A fit that fails gives NaN."""

from typing import NamedTuple

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.core.compiled import kernel

#: The range searched for the growth coefficient, per year. A best fit at either end is a failure.
K_RANGE = (0.002, 10.0)
_GRID = 24
_GOLDEN = (5**0.5 - 1) / 2


class _Line(NamedTuple):
    """Length against ``exp(-k * age)``, with the sum of squares that the line explains."""

    explained: float
    linf: float
    slope: float


@kernel
def _growth_given_k(log_k: float, ages: Floats, count: Floats, lengths: Floats) -> _Line:
    """Fit growth at a fixed k, where length is a straight line in ``exp(-k * age)``."""
    k = np.exp(log_k)
    decay, x = np.exp(-k), 1.0
    n = sum_x = sum_xx = sum_y = sum_xy = 0.0
    for at in range(len(ages)):
        if at > 0:
            gap = ages[at] - ages[at - 1]
            x *= decay if gap == 1 else np.exp(-k * gap)
        n += count[at]
        sum_x += count[at] * x
        sum_xx += count[at] * x * x
        sum_y += lengths[at]
        sum_xy += lengths[at] * x
    covariance = sum_xy - sum_x * sum_y / n
    slope = covariance / (sum_xx - sum_x * sum_x / n)
    return _Line(slope * covariance, (sum_y - slope * sum_x) / n, slope)


@kernel
def fit_growth(ages: Floats, count: Floats, lengths: Floats) -> tuple[float, float, float]:
    """Fit Linf, k and t0 to the count and the summed length of the fish at each rising age.

    A grid over k finds the best valley, and golden sections find its floor.
    """
    first, step = np.log(K_RANGE[0]), np.log(K_RANGE[1] / K_RANGE[0]) / _GRID
    best, most, ages_seen = 0, -np.inf, 0
    for fish in count:
        ages_seen += fish > 0
    for point in range(_GRID + 1):
        explained = _growth_given_k(first + point * step, ages, count, lengths).explained
        if explained > most:
            best, most = point, explained
    if ages_seen < 3 or best == 0 or best == _GRID:
        return np.nan, np.nan, np.nan
    low, high = first + (best - 1) * step, first + (best + 1) * step
    while high - low > 1e-7:
        reach = _GOLDEN * (high - low)
        left = _growth_given_k(high - reach, ages, count, lengths).explained
        if left > _growth_given_k(low + reach, ages, count, lengths).explained:
            high = low + reach
        else:
            low = high - reach
    line = _growth_given_k(low, ages, count, lengths)
    if line.slope >= 0:
        return np.nan, np.nan, np.nan
    return line.linf, np.exp(low), np.log(-line.slope / line.linf) / np.exp(low) + ages[0]


@kernel
def fit_growth_to_logs(ages: Floats, count: Floats, logs: Floats) -> tuple[float, float, float]:
    """Fit Linf, k and t0 by least squares on log length, from the summed logs at each age.

    Near a curve, an error in the log is the error in length over the curve's length. So each round
    is a weighted `fit_growth` about the last round's curve.
    """
    curve, weight, lengths = np.zeros(len(ages)), np.zeros(len(ages)), np.zeros(len(ages))
    for at in range(len(ages)):
        curve[at] = np.exp(logs[at] / max(count[at], 1))
    for _ in range(50):
        for at in range(len(ages)):
            weight[at] = count[at] / curve[at] ** 2
            lengths[at] = (count[at] + logs[at] - count[at] * np.log(curve[at])) / curve[at]
        linf, k, t0 = fit_growth(ages, weight, lengths)
        change = 0.0
        for at in range(len(ages)):
            fitted = linf * -np.expm1(-k * (ages[at] - t0)) if count[at] > 0 else 1.0
            if not fitted > 0:
                return np.nan, np.nan, np.nan
            change, curve[at] = max(change, abs(fitted / curve[at] - 1)), fitted
        if change < 1e-6:
            return linf, k, t0
    return np.nan, np.nan, np.nan


class Ogive(NamedTuple):
    """Where half of the fish are mature, and the rise in the log odds for each unit past it."""

    at_50: float
    slope: float


@kernel
def fit_maturity(ages: Floats, count: Floats, matures: Floats) -> Ogive:
    """Fit maturity to the counts of fish and of mature fish at each rising age, or length.

    Where mature and immature fish do not overlap, the midpoint lies between them and has no slope.
    """
    first_mature, last_immature = -1, -1
    for age in range(len(count)):
        if matures[age] > 0 and first_mature < 0:
            first_mature = age
        if matures[age] < count[age]:
            last_immature = age
    if first_mature < 0 or last_immature < 0 or len(count) < 2:
        return Ogive(np.nan, np.nan)
    centre = 0.5 * (ages[first_mature] + ages[last_immature])
    if last_immature <= first_mature:
        return Ogive(centre, np.nan)
    a = b = 0.0
    for _ in range(100):
        ga = gb = haa = hab = hbb = 0.0
        for age in range(len(count)):
            x = ages[age] - centre
            p = 1 / (1 + np.exp(-a - b * x))
            residual, weight = matures[age] - count[age] * p, count[age] * p * (1 - p)
            ga, gb = ga + residual, gb + residual * x
            haa, hab, hbb = haa + weight, hab + weight * x, hbb + weight * x * x
        determinant = haa * hbb - hab * hab
        da, db = (hbb * ga - hab * gb) / determinant, (haa * gb - hab * ga) / determinant
        a, b = a + da, b + db
        if abs(da) + abs(db) < 1e-9:
            return Ogive(centre - a / b, b) if b > 0 else Ogive(np.nan, np.nan)
    return Ogive(np.nan, np.nan)
