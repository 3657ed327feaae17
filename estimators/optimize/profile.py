"""Profile-likelihood intervals."""

from typing import NamedTuple

import numpy as np

from estimators.optimize.objective import Objective
from estimators.optimize.optimiser import Minimum, approach
from estimators.results import Z95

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
