"""Estimating the cohort model's rates and shares, with standard errors and likelihood profiles.

`solve` finds the likelihood's minimum within bounds, on the shared optimiser. `estimate_precision`
inverts the Hessian there, and a `Rate` is one estimate with its labels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from estimators.optimize.hessian import MOST_PARAMETERS, RIDGE, invert_if_positive
from estimators.optimize.objective import Objective
from estimators.optimize.optimiser import Minimum, Start, best_of_starts, profile_interval
from estimators.results import Z95
from estimators.tagging.cohort.model_kernel import Problem, descend, differentiate, evaluate, search
from estimators.tagging.cohort.rates_kernel import (
    FLAT,
    INVOLVED,
    LEAST_CURVATURE,
    STEEPEST,
    Polished,
    is_firm_minimum,
    make_starting_point,
    polish,
)
from estimators.tagging.goodness_of_fit import FitCheck
from opmodel.core.arrays import Floats
from opmodel.core.reprs import short_repr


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
        """The 95% profile interval of one parameter, widened for any overdispersion.

        A limit that the data do not set is the parameter's bound, and one not found is NaN.
        """
        problem, best = self.problem, self.minimum
        # The likelihood is divided by this, so that the usual rise of 1.92 gives wider limits.
        divisor = (check.widening * check.quantile / Z95) ** 2
        scaled = problem._replace(found=problem.found / divisor, rest=problem.rest / divisor)
        best = Minimum(
            best.x,
            best.value / divisor,
            np.zeros(len(best.x)),
            best.covariance * divisor,
            positive_definite=True,
        )
        top = np.pi / 2 * np.sqrt(problem.highest[index] - problem.lowest[index])
        limits = np.clip(profile_interval(_objective(scaled), best, index, (0.0, top)), 0, top)
        lower, upper = _bounded(limits[:, None], problem)[:, index]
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
        return Start(*make_starting_point(rates, problem.lowest, problem.highest, problem.found))

    # Most small fits are done after one round, all of it compiled.
    if starts == 1 and len(problem.lowest) <= MOST_PARAMETERS:
        x, covariance = make_start(0)
        _, hessian = search(x, problem, covariance, True, True)
        positive = invert_if_positive(hessian, RIDGE, covariance)
        polished = Polished._make(polish(x, covariance, problem))
        if positive and polished.converged:
            minimum = Minimum(
                x, polished.value, polished.slopes, covariance, positive_definite=True
            )
            return _solution(problem, minimum, polished, (polished.value,))
    best, ends = best_of_starts(_objective(problem), make_start, starts)
    x, covariance = best.x.copy(), best.covariance.copy()
    polished = Polished._make(polish(x, covariance, problem))
    minimum = Minimum(x, polished.value, polished.slopes, covariance, best.positive_definite)
    return _solution(problem, minimum, polished, ends)


def _solution(
    problem: Problem, minimum: Minimum, at: Polished, ends: tuple[float, ...]
) -> Solution:
    return Solution(
        problem, minimum, at.rates, at.on_bound, at.objective, at.gradient, at.hessian, ends
    )


def _objective(problem: Problem) -> Objective:
    return Objective(problem, evaluate, descend, differentiate)


def _bounded(x: Floats, problem: Problem) -> Floats:
    span = problem.highest - problem.lowest
    return np.asarray(problem.lowest + span * np.sin(x / np.sqrt(span)) ** 2)


#: The bounds on each kind of parameter. Rates are per year.
BOUNDS = {
    "M": (0.0, 50.0),
    "Z": (0.0, 100.0),
    "F": (0.0, 100.0),
    "selectivity": (0.0, 1000.0),
    "reporting": (1e-4, 1.0),
    "tag_survival": (1e-4, 1.0),
    "kept_at_first": (1e-4, 1.0),
    "shedding_per_yr": (0.0, 50.0),
}


@short_repr()
class Rate(NamedTuple):
    """One estimated rate per year, or share. Labels that do not apply are empty.

    Parameters
    ----------
    name
        What it is, such as ``"M"``, ``"F"`` or ``"reporting"``.
    value, se, lower, upper
        The estimate, its standard error and its 95% interval. One on a bound has no standard
        error, nor has one that the data do not determine.
    at_bound
        Whether it ended on a bound.
    period, size_class, fleet, fate
        The years, the class of size or age, and the channel that it applies to.
    mixing_step
        For an F on fish that have not yet mixed, their step at liberty from 1; otherwise 0.
    """

    name: str
    value: float = np.nan
    se: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    at_bound: bool = False
    period: str = ""
    size_class: str = ""
    fleet: str = ""
    fate: str = ""
    mixing_step: int = 0

    @property
    def words(self) -> str:
        """What it is and applies to, such as "M (40 to 80 cm, 1991-1999)"."""
        mixing = f"mixing step {self.mixing_step}" if self.mixing_step else ""
        fleet = "" if self.fleet == "all" else self.fleet
        labels = ", ".join(filter(None, (self.size_class, self.period, fleet, self.fate, mixing)))
        return f"{self.name} ({labels})" if labels else self.name

    def valued(self, value: float, se: float, quantile: float = Z95) -> "Rate":
        """A copy with this estimate and standard error, and an interval symmetric in its log.

        Parameters
        ----------
        value, se
            The estimate and its standard error.
        quantile
            How many standard errors the interval reaches on each side.
        """
        factor = np.exp(min(quantile * se / value, 700)) if value > 0 else np.nan
        return self._replace(value=float(value), se=float(se)).within(
            value / factor, value * factor
        )

    def within(self, lower: float, upper: float) -> "Rate":
        """A copy with this interval.

        Parameters
        ----------
        lower, upper
            Its ends.
        """
        return self._replace(lower=float(lower), upper=float(upper))


class Precision(NamedTuple):
    """How well the parameters are known, with those on a bound held there.

    Parameters
    ----------
    covariance
        Of all the parameters, with zeros for those on a bound.
    undetermined
        For each, whether the likelihood is flat along a direction that it is part of.
    rank
        How many directions are determined.
    failure
        Why this is not a minimum; empty if it is one.
    quantile
        How many standard errors a 95% interval reaches on each side.
    """

    covariance: Floats
    undetermined: Any
    rank: int
    failure: str
    quantile: float = Z95

    def widened(self, check: FitCheck) -> "Precision":
        """A copy that allows for any overdispersion.

        Parameters
        ----------
        check
            The goodness of fit.
        """
        covariance = self.covariance * check.widening**2
        return self._replace(covariance=covariance, quantile=check.quantile)

    def se(self, slopes: Floats) -> float:
        """The standard error of a quantity with these slopes in the parameters.

        Parameters
        ----------
        slopes
            Its derivative in each parameter.
        """
        if self.failure or slopes[self.undetermined].any():
            return np.nan
        return float(np.sqrt(slopes @ self.covariance @ slopes)) or np.nan


def estimate_precision(solution: Solution) -> Precision:
    """Invert the Hessian in the directions that the data determine."""
    free, size = ~solution.on_bound, len(solution.values)
    covariance, undetermined = np.zeros((size, size)), np.zeros(size, bool)
    is_small = size <= MOST_PARAMETERS and math.isfinite(solution.objective)
    if is_small and is_firm_minimum(solution.hessian, solution.gradient, free, covariance):
        return Precision(covariance, undetermined, len(solution.hessian), "")
    covariance[:] = 0
    if not np.isfinite([solution.objective, solution.hessian.sum()]).all():
        return Precision(covariance, undetermined, 0, "the likelihood could not be computed")
    scale = np.sqrt(np.maximum(np.abs(solution.hessian.diagonal()), LEAST_CURVATURE))
    curvatures, directions = np.linalg.eigh(solution.hessian / np.outer(scale, scale))
    firm = curvatures > FLAT
    undetermined[free] = (directions[:, ~firm] ** 2).sum(axis=1) > INVOLVED
    directions = directions[:, firm] / scale[:, None]
    covariance[np.ix_(free, free)] = (directions / curvatures[firm]) @ directions.T
    failure = ""
    if curvatures.min(initial=0) < -1e-3:
        failure = "the Hessian is not positive definite"
    elif solution.gradient @ covariance @ solution.gradient > STEEPEST:
        failure = "the gradient is not yet zero"
    return Precision(covariance, undetermined, int(firm.sum()), failure)
