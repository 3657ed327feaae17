"""From a start or a minimum to the rates, their bounds, Hessian and covariance, compiled."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.optimize.bfgs import TOLERANCE
from estimators.optimize.hessian import forward_differences, invert_if_positive
from estimators.tagging.cohort.model_kernel import AS_RATES, UNBOUNDED, Problem, evaluate
from opmodel.core.arrays import Floats
from opmodel.core.compiled import kernel

#: A rate this close to a bound is on it.
_ON_BOUND = 1e-6
#: The most Newton steps, and the gain from another at which they stop.
_NEWTON_STEPS, _SETTLED = 3, 1e-15
#: With the Hessian scaled to a unit diagonal, a direction with less curvature than this is flat;
#: and a parameter that takes more than the second share of such a direction is not determined.
FLAT, INVOLVED = 1e-7, 1e-6
#: In that scaling, this floor keeps the rounding error of a parameter with no effect from growing.
LEAST_CURVATURE = 1e-4
#: The most that the squared gradient may be at a minimum, in standard errors.
STEEPEST = 1e-5


class Polished(NamedTuple):
    """What `polish` gives, in its order."""

    #: Whether the gradient was as good as zero to begin with.
    converged: bool
    #: On the optimiser's scale: the objective and its gradient.
    value: float
    slopes: Floats
    #: The rates, put on any bound that they are close to, and which are on one.
    rates: Floats
    on_bound: Any
    #: At those rates: the objective, its gradient, and its Hessian in those not on a bound.
    objective: float
    gradient: Floats
    hessian: Floats


@kernel
def make_starting_point(
    rates: Floats, lowest: Floats, highest: Floats, found: Floats
) -> tuple[Floats, Floats]:
    """Put rates on the optimiser's scale, with a guess at the inverse Hessian there."""
    size, returns = len(rates), 0.0
    x, inverse = np.zeros(size), np.zeros((size, size))
    for count in found:
        returns += count
    for i in range(size):
        span = highest[i] - lowest[i]
        share = min(max((rates[i] - lowest[i]) / span, 1e-9), 0.99)
        x[i] = np.sqrt(span) * np.arcsin(np.sqrt(share))
        # The variance of a rate's root is about a quarter of the rate over the returns it explains.
        inverse[i, i] = max(x[i] * x[i], 0.01) * size / (4 * returns + size)
    return x, inverse


@kernel
def polish(
    x: Floats, covariance: Floats, problem: Problem
) -> tuple[bool, float, Floats, Floats, NDArray[np.bool_], float, Floats, Floats]:
    """Polish a minimum and its covariance in place, and give the fields of `Polished`.

    The problem's ``exposure`` is left at the rates.
    """
    size = len(x)
    slopes, step = np.empty(size), np.empty(size)
    trial, trial_slopes = np.empty(size), np.empty(size)
    value = evaluate(x, problem, slopes, UNBOUNDED)
    remaining = _newton_step(covariance, slopes, step)
    converged = remaining < TOLERANCE
    # Newton steps, while they flatten the gradient, settle the last digits.
    for _ in range(_NEWTON_STEPS):
        for i in range(len(x)):
            trial[i] = x[i] + step[i]
        trial_value = evaluate(trial, problem, trial_slopes, UNBOUNDED)
        trial_remaining = _newton_step(covariance, trial_slopes, step)
        if not (trial_remaining < remaining and trial_value < value + 1e-8):
            break
        value, remaining = trial_value, trial_remaining
        for i in range(len(x)):
            x[i], slopes[i] = trial[i], trial_slopes[i]
        if remaining < _SETTLED:
            break
    _fold(x, slopes, covariance, problem.lowest, problem.highest)
    rates, on_bound, free = np.empty(size), np.empty(size, np.bool_), size
    for i in range(size):
        lowest, highest = problem.lowest[i], problem.highest[i]
        rate = lowest + (highest - lowest) * np.sin(x[i] / np.sqrt(highest - lowest)) ** 2
        low, high = rate < lowest + _ON_BOUND, rate > highest - _ON_BOUND
        rates[i] = lowest if low else highest if high else rate
        on_bound[i] = low or high
        free -= on_bound[i]
    # The objective is the same at x and -x. So forward differences at the second are backward ones
    # at the first, and the mean of the two is exact enough to show a flat direction.
    forward = backward = covariance
    for sign in (1.0, -1.0):
        for i in range(size):
            trial[i] = sign * x[i]
        forward, backward = backward, forward_differences(evaluate, trial, problem, UNBOUNDED)
    gradient, hessian = np.empty(size), np.empty((free, free))
    objective = evaluate(rates, problem, gradient, AS_RATES)
    _in_rates(forward, backward, x, gradient, on_bound, problem.lowest, problem.highest, hessian)
    return converged, value, slopes, rates, on_bound, objective, gradient, hessian


@kernel
def _in_rates(
    forward: Floats,
    backward: Floats,
    x: Floats,
    gradient: Floats,
    on_bound: NDArray[np.bool_],
    lowest: Floats,
    highest: Floats,
    hessian: Floats,
) -> None:
    """Turn two Hessians in ``x`` into one in the free rates, given the gradient in the rates."""
    rise, row = np.empty(len(x)), 0
    for i in range(len(x)):
        root = np.sqrt(highest[i] - lowest[i])
        rise[i] = root * np.sin(2 * x[i] / root)
    for i in range(len(x)):
        if on_bound[i]:
            continue
        column = 0
        for j in range(len(x)):
            if on_bound[j]:
                continue
            central = (forward[i, j] + backward[i, j]) / 2
            if i == j:
                central -= gradient[i] * 2 * np.cos(2 * x[i] / np.sqrt(highest[i] - lowest[i]))
            hessian[row, column] = central / rise[j] / rise[i]
            column += 1
        row += 1


@kernel
def _newton_step(covariance: Floats, gradient: Floats, step: Floats) -> float:
    """Write the Newton step, and return how far it would lower the objective."""
    gain = 0.0
    for i in range(len(step)):
        step[i] = 0.0
        for j in range(len(step)):
            step[i] -= covariance[i, j] * gradient[j]
        gain -= 0.5 * step[i] * gradient[i]
    return gain


@kernel
def _fold(x: Floats, slopes: Floats, covariance: Floats, lowest: Floats, highest: Floats) -> None:
    """Move to the same minimum on the first rise of each parameter's sine."""
    for i in range(len(x)):
        period = np.pi * np.sqrt(highest[i] - lowest[i])
        x[i] -= np.rint(x[i] / period) * period
        if x[i] < 0:
            x[i], slopes[i] = -x[i], -slopes[i]
            for j in range(len(x)):
                covariance[i, j] = -covariance[i, j]
                covariance[j, i] = -covariance[j, i]


@kernel
def is_firm_minimum(hessian: Floats, gradient: Floats, free: Any, covariance: Floats) -> bool:
    """Write the covariance in the usual case: no direction is near flat, and the gradient is 0."""
    inverse = np.zeros(hessian.shape)
    if not invert_if_positive(hessian, 0.0, inverse):
        return False
    # The trace of the scaled inverse is at least its greatest variance in any direction.
    row, trace, steepness = 0, 0.0, 0.0
    for i in range(len(free)):
        if free[i]:
            trace += inverse[row, row] * max(hessian[row, row], LEAST_CURVATURE)
            column = 0
            for j in range(len(free)):
                if free[j]:
                    covariance[i, j] = inverse[row, column]
                    steepness += gradient[i] * covariance[i, j] * gradient[j]
                    column += 1
            row += 1
    return trace * FLAT < 1 and steepness <= STEEPEST
