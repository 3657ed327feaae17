"""Minimising an objective, from one start or several, and its likelihood profile.

BFGS goes downhill. The Hessian then checks where it stopped, and if need be restarts it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from estimators.optimize.bfgs import TOLERANCE, StretchRule, bfgs, no_stretch
from estimators.optimize.hessian import forward_differences, invert
from estimators.optimize.objective import Objective
from estimators.results import Z95
from opmodel.core.arrays import Floats
from opmodel.core.compiled import as_python
from opmodel.core.reprs import short_repr

_ROUNDS = 12


class Point(NamedTuple):
    """Some parameters, and the objective there."""

    x: Floats
    value: float


@short_repr("value", "x", "converged", "failure")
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
        minimum = Minimum(x, value, gradient, inverse, positive_definite=downhill is None)
        if minimum.converged or round_ == _ROUNDS or not np.isfinite(value):
            break
        if downhill is not None:
            x = _leave_saddle(objective, Point(x, value), downhill)
        x = approach(objective, x, inverse).x
    return minimum


def _leave_saddle(objective: Objective, saddle: Point, direction: Floats) -> Floats:
    """The lowest of a few points either way along a direction, or the saddle if none is lower."""
    trials = [saddle.x + step * direction for step in (0.03, -0.03, 0.3, -0.3, 2.0, -2.0)]
    values = np.nan_to_num([objective(trial)[0] for trial in trials], nan=saddle.value)
    return trials[values.argmin()] if values.min() < saddle.value else saddle.x


# Several starts, for objectives that have more than one minimum

#: Starts agree when their objectives are this close.
AGREEMENT = 0.01


class Start(NamedTuple):
    """Starting parameters, and a guess at the inverse Hessian there."""

    x: Floats
    inverse: Floats


class Search(NamedTuple):
    """The best minimum that was found, and the objective at which each start ended."""

    best: Minimum
    ends: tuple[float, ...]


def best_of_starts(objective: Objective, make_start: Callable[[int], Start], starts: int) -> Search:
    """Go downhill from several starts, and check the lowest end.

    Parameters
    ----------
    objective
        What to minimise.
    make_start
        Gives each start from its number. It is called with 0, 1, 2 and so on, as they are needed.
    starts
        How many to make. If there are several and only one reaches the lowest end, more are made
        until a second does, up to three times as many in all.
    """
    points: list[Point] = []
    for number in range(1 if starts == 1 else 3 * starts):
        start = make_start(number)
        x, value = approach(objective, start.x, start.inverse)
        points.append(Point(x, value if np.isfinite(value) else np.inf))
        if len(points) >= starts and count_agreeing([point.value for point in points]) > 1:
            break
    lowest = min(points, key=lambda point: point.value)
    return Search(minimise(objective, lowest.x), tuple(point.value for point in points))


def count_agreeing(ends: Sequence[float]) -> int:
    """How many starts ended at the lowest objective, or close enough to it."""
    return sum(value <= min(ends) + AGREEMENT for value in ends)


# Likelihood profiles

#: The search for a limit takes secant steps, and then halves its bracket until the steps run out.
_SECANT_STEPS, _MOST_STEPS = 40, 60


class _Probe(NamedTuple):
    """A distance from the estimate, and the root of twice the objective's rise there."""

    distance: float
    root: float


def profile_interval(
    objective: Objective, best: Minimum, index: int, within: tuple[float, float]
) -> tuple[float, float]:
    """The 95% interval of one parameter: where the objective, with the rest refitted, is up 1.92.

    Parameters
    ----------
    objective, best
        What was minimised, and its minimum. The limits are NaN if that did not converge.
    index
        The parameter's position. The limits are on its own scale, such as that of log M.
    within
        The lowest and highest values to try. A limit that lies beyond them is infinite, and one
        that the search does not settle on is NaN.
    """
    if not best.converged:
        return np.nan, np.nan
    lowest, highest = within
    return _limit(objective, best, index, -1, lowest), _limit(objective, best, index, 1, highest)


def _limit(objective: Objective, best: Minimum, index: int, side: int, end: float) -> float:
    """Find one limit by secant steps on the root of twice the rise, which is close to linear."""
    estimate, variance = best.x[index], best.covariance[index, index]
    # How the other parameters follow this one, and their covariance while it is held.
    along = best.covariance[index] / variance
    inverse = best.covariance - np.outer(along, best.covariance[index])
    inverse[index] = inverse[:, index] = 0
    furthest = abs(end - estimate)
    x, inside, outside = best.x, _Probe(0.0, 0.0), _Probe(np.inf, np.inf)
    distance = min(Z95 * np.sqrt(variance), 1.0, furthest)
    for step in range(_MOST_STEPS):
        held = estimate + side * distance
        x = x + np.clip(along * (held - x[index]), -1, 1)
        x[index] = held
        x, value = approach(objective, x, inverse)
        root = np.sqrt(2 * max(value - best.value, 1e-9)) if np.isfinite(value) else np.inf
        if abs(root - Z95) < 1e-3 or outside.distance - inside.distance < 1e-5:
            return float(x[index])
        if root >= Z95:
            outside = _Probe(distance, root)
        elif distance == furthest:
            return side * np.inf
        else:
            inside = _Probe(distance, root)
        distance = min(_next_distance(inside, outside), furthest)
        if step >= _SECANT_STEPS and np.isfinite(outside.distance):
            distance = (inside.distance + outside.distance) / 2
    return np.nan


def _next_distance(inside: _Probe, outside: _Probe) -> float:
    """Interpolate between the probes either side of the limit, or go further if none is past it."""
    if np.isinf(outside.distance):
        return inside.distance * min(Z95 / inside.root, 2.0)
    share = (Z95 - inside.root) / (outside.root - inside.root)
    return inside.distance + (outside.distance - inside.distance) * (share if share > 0 else 0.5)


def wrap_python_objective(
    function: Callable[[Floats], tuple[float, Floats]],
    problem: Any = None,
    stretch_rule: StretchRule | None = None,
) -> Objective:
    """Hand the optimiser a plain Python function that returns its value and gradient.

    This suits an objective that takes a millisecond or more, beside which the loops cost nothing.

    Parameters
    ----------
    function
        The objective.
    problem, stretch_rule
        For a model that knows how its curvature changes along a step; see `bfgs`.
    """

    def evaluate(x: Floats, _: Any, gradient: Floats, with_value: bool) -> float:
        value, gradient[:] = function(x)
        return value

    descend = partial(as_python(bfgs), evaluate, stretch_rule or as_python(no_stretch))
    return Objective(problem, evaluate, descend, partial(as_python(forward_differences), evaluate))
