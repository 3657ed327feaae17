"""The cohort likelihood on the shared optimiser: its minimum within bounds, and its profiles."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.optimize.hessian import MOST_PARAMETERS
from estimators.optimize.objective import Objective
from estimators.optimize.optimiser import Minimum, Start, best_of_starts, profile_interval
from estimators.results import Z95
from estimators.tagging.cohort.model_kernel import Problem, descend, differentiate, evaluate
from estimators.tagging.cohort.solving_kernel import Settled, settle, starting
from estimators.tagging.goodness_of_fit import FitCheck
from opmodel.core.arrays import Floats


@dataclass(frozen=True)
class Solution:
    """The best fit that was found, on the scale of the rates and shares themselves.

    Parameters
    ----------
    problem, minimum
        What was fitted, and the minimum on the optimiser's scale.
    values, on_bound
        The parameters, and whether each is on one of its bounds.
    objective, gradient, hessian
        The negative log-likelihood and its derivatives. The Hessian is of those not on a bound.
    ends
        The objective at which each start ended.
    """

    problem: Problem
    minimum: Minimum
    values: Floats
    on_bound: Any
    objective: float
    gradient: Floats
    hessian: Floats
    ends: tuple[float, ...]

    def profile(self, index: int, check: FitCheck) -> tuple[float, float]:
        """The 95% profile interval of one parameter, widened as the check of fit asks.

        A limit that the data do not set is the parameter's bound, and one not found is NaN.
        """
        own, best = self.problem, self.minimum
        # The likelihood is divided by this, so that the usual rise of 1.92 gives wider limits.
        divisor = (check.widening * check.quantile / Z95) ** 2
        scaled = own._replace(found=own.found / divisor, rest=own.rest / divisor)
        best = Minimum(
            best.x,
            best.value / divisor,
            np.zeros(len(best.x)),
            best.covariance * divisor,
            positive_definite=True,
        )
        top = np.pi / 2 * np.sqrt(own.highest[index] - own.lowest[index])
        limits = np.clip(profile_interval(_objective(scaled), best, index, (0.0, top)), 0, top)
        lower, upper = _bounded(limits[:, None], own)[:, index]
        return float(lower), float(upper)


def solve(problem: Problem, start: Callable[[int], Floats], starts: int = 1) -> Solution:
    """Minimise the negative log-likelihood.

    Parameters
    ----------
    problem
        The model and its data. Its ``exposure`` is left as it is at the fit.
    start, starts
        Gives the rates and shares that each start begins from, by its number; and how many to make.
    """

    def make_start(number: int) -> Start:
        rates = np.array(start(number), dtype=float)
        return Start(*starting(rates, problem.lowest, problem.highest, problem.found))

    # Most small fits are done after one round, which need not leave compiled code.
    if starts == 1 and len(problem.lowest) <= MOST_PARAMETERS:
        x, covariance = make_start(0)
        settled = Settled._make(settle(x, covariance, problem, True, True))
        if settled.converged:
            minimum = Minimum(x, settled.value, settled.slopes, covariance, positive_definite=True)
            return _solution(problem, minimum, settled, (settled.value,))
    best, ends = best_of_starts(_objective(problem), make_start, starts)
    x, covariance = best.x.copy(), best.covariance.copy()
    settled = Settled._make(settle(x, covariance, problem, False, True))
    minimum = Minimum(x, settled.value, settled.slopes, covariance, best.positive_definite)
    return _solution(problem, minimum, settled, ends)


def _solution(problem: Problem, minimum: Minimum, at: Settled, ends: tuple[float, ...]) -> Solution:
    return Solution(
        problem, minimum, at.rates, at.on_bound, at.objective, at.gradient, at.hessian, ends
    )


def _objective(problem: Problem) -> Objective:
    return Objective(problem, evaluate, descend, differentiate)


def _bounded(x: Floats, problem: Problem) -> Floats:
    span = problem.highest - problem.lowest
    return np.asarray(problem.lowest + span * np.sin(x / np.sqrt(span)) ** 2)
