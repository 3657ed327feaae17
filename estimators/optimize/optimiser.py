"""Minimising an objective: BFGS, checked and if need be restarted by the Hessian."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.optimize.bfgs import TOLERANCE
from estimators.optimize.hessian import invert
from estimators.optimize.objective import Objective
from opmodel.core.arrays import Floats

_ROUNDS = 12


class Point(NamedTuple):
    """Some parameters, and the objective there."""

    x: Floats
    value: float


@dataclass(frozen=True)
class Minimum:
    """Where a search ended, and whether that is a minimum.

    Parameters
    ----------
    x, value, gradient
        The parameters, and the objective and its gradient there.
    covariance
        The inverse Hessian, made positive if it was not.
    positive_definite
        Whether the Hessian was positive definite, given a small ridge. A parameter that the data
        do not determine passes this, and shows as a very large variance.
    """

    x: Floats
    value: float
    gradient: Floats
    covariance: Floats
    positive_definite: bool

    @property
    def remaining(self) -> float:
        """How far a Newton step would lower the objective."""
        return float(0.5 * self.gradient @ self.covariance @ self.gradient)

    @property
    def converged(self) -> bool:
        """Whether the Hessian is positive definite and the gradient is as good as zero."""
        return self.positive_definite and self.remaining < TOLERANCE

    @property
    def failure(self) -> str:
        """Why the search did not converge, in words; empty if it did."""
        if not self.positive_definite:
            return "the Hessian is not positive definite"
        return "" if self.converged else "the gradient is not yet zero"


def approach(objective: Objective, x: Floats, inverse: Floats) -> Point:
    """Go downhill from ``x``, without checking where that ends.

    ``inverse`` is a guess at the inverse Hessian. It is updated in place, so that the next search
    nearby can start from what this one learned.
    """
    x = x.copy()
    return Point(x, objective.descend(x, objective.problem, inverse, True))


def minimise(objective: Objective, x: Floats) -> Minimum:
    """Check a point by its Hessian, going on from it until the check passes or rounds run out.

    Each round costs a Hessian, so it is quicker to `approach` the minimum first.
    """
    x = x.copy()
    for round_ in range(_ROUNDS + 1):
        inverse, downhill = invert(objective.hessian(x))
        value, gradient = objective(x)
        found = Minimum(x, value, gradient, inverse, positive_definite=downhill is None)
        if found.converged or round_ == _ROUNDS or not np.isfinite(value):
            break
        if downhill is not None:
            x = _off_the_saddle(objective, Point(x, value), downhill)
        x = approach(objective, x, inverse).x
    return found


def _off_the_saddle(objective: Objective, saddle: Point, direction: Floats) -> Floats:
    """The lowest of a few points either way along a direction, or the saddle if none is lower."""
    trials = [saddle.x + step * direction for step in (0.03, -0.03, 0.3, -0.3, 2.0, -2.0)]
    values = np.nan_to_num([objective(trial)[0] for trial in trials], nan=saddle.value)
    return trials[values.argmin()] if values.min() < saddle.value else saddle.x
