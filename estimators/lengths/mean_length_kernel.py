"""Gedamke and Hoenig's mean length after changes in Z, compiled with its gradient.

With ``c`` changes the parameters are ``c + 1`` values of log Z, oldest first, and then ``c`` logs
of a period's share of the years over the last period's. So changes stay in order, and in the data.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from estimators.optimize.bfgs import bfgs, no_stretch
from estimators.optimize.hessian import central_differences
from estimators.optimize.objective import Objective
from opmodel.core.arrays import Floats
from opmodel.core.compiled import as_python, kernel


class Series(NamedTuple):
    """The data of a fit. ``predicted`` is written by each evaluation.

    ``time`` counts from the first year with fish, and ``span`` is the time of the last.
    """

    time: Floats
    mean_cm: Floats
    n: Floats
    predicted: Floats
    span: float
    years_with_fish: float
    linf_cm: float
    k_per_yr: float
    lc_cm: float
    floor_of_squares: float


@kernel
def _integral(time: float, k: float, natural: Floats, slopes: Floats) -> float:
    """Add up the fish of all ages at one time, each discounted at the rate ``k`` since recruiting.

    ``natural`` holds each Z and then each time of change, and ``slopes`` gets the derivatives by
    them. In each period the total relaxes from where it was towards ``1 / (Z + k)``.
    """
    changes = len(natural) // 2
    for i in range(len(natural)):
        slopes[i] = 0.0
    total = 1 / (natural[0] + k)
    slopes[0] = -total * total
    for period in range(1, changes + 1):
        start = changes + period
        if time <= natural[start]:
            break
        is_over = period < changes and natural[start + 1] < time
        elapsed = (natural[start + 1] if is_over else time) - natural[start]
        rate = natural[period] + k
        kept = np.exp(-rate * elapsed)
        excess = kept * (total - 1 / rate)
        for i in range(len(natural)):
            slopes[i] *= kept
        slopes[period] = -(1 - kept) / (rate * rate) - elapsed * excess
        slopes[start] += rate * excess
        if is_over:
            slopes[start + 1] = -rate * excess
        total = 1 / rate + excess
    return float(total)


@kernel
def _evaluate(x: Floats, series: Series, gradient: Floats, with_value: bool) -> float:
    size, changes = len(x), len(x) // 2
    natural, of_fish, of_gap = np.empty(size), np.empty(size), np.empty(size)
    shares = 0.0
    for i in range(size):
        gradient[i], natural[i] = 0.0, np.exp(x[i])
        if i > changes:
            shares += natural[i]
            natural[i] = shares
    for i in range(changes + 1, size):
        natural[i] *= series.span / (shares + 1)

    squares, reach = series.floor_of_squares, series.linf_cm - series.lc_cm
    for year in range(len(series.time)):
        fish = _integral(series.time[year], 0.0, natural, of_fish)
        gap = _integral(series.time[year], series.k_per_yr, natural, of_gap) / fish
        series.predicted[year] = series.linf_cm - reach * gap
        error = series.mean_cm[year] - series.predicted[year]
        squares += series.n[year] * error * error
        pull = series.n[year] * error * reach / fish
        for i in range(size):
            gradient[i] += pull * (of_gap[i] - gap * of_fish[i])

    # From the derivatives by Z and by the times to those by the parameters.
    through_total = later = 0.0
    for i in range(changes + 1, size):
        through_total += gradient[i] * natural[i]
    for i in range(size - 1, changes, -1):
        later += gradient[i]
        gradient[i] = (series.span * later - through_total) / (shares + 1)
    for i in range(size):
        gradient[i] *= np.exp(x[i]) * series.years_with_fish / squares
    return float(series.years_with_fish / 2 * np.log(squares))


@kernel
def _descend(x: Floats, series: Series, inverse: Floats, with_value: bool) -> float:
    return bfgs(_evaluate, no_stretch, x, series, inverse, with_value)


def objective_of(series: Series) -> Objective:
    """The negative log-likelihood, less a constant, for any number of changes."""
    # There are few parameters and few Hessians, so that loop is not worth compiling.
    return Objective(
        series, _evaluate, _descend, partial(as_python(central_differences), _evaluate)
    )


def parameters(z: Floats, times: Floats, span: float) -> Floats:
    """Turn each period's Z and the times of change into the parameters that are searched."""
    lengths = np.diff(times, prepend=0, append=span)
    return np.asarray(np.log(np.concatenate([z, lengths[:-1] / lengths[-1]])))


def times_of(x: Floats, span: float) -> tuple[Floats, Floats]:
    """The times of change, and their derivatives by the parameters that set them."""
    weights = np.exp(x[len(x) // 2 + 1 :])
    shares = weights / (weights.sum() + 1)
    times = span * np.cumsum(shares)
    return times, (span * np.tri(len(times)) - times[:, None]) * shares
