"""The shared optimiser's loops, compiled around the objective of the multi-state model."""

import numpy as np

from estimators.optimize.bfgs import LONGEST_STEP, bfgs
from estimators.optimize.hessian import forward_differences
from estimators.tagging.multistate.likelihood import Problem, movement_positions, objective
from opmodel.core.arrays import Floats
from opmodel.core.compiled import inline, kernel


@kernel
def descend(x: Floats, problem: Problem, inverse: Floats, with_value: bool) -> float:
    """Move ``x`` downhill in place, and return the objective where it stops."""
    return bfgs(objective, stretch_rare_routes, x, problem, inverse, with_value)


@kernel
def differentiate(x: Floats, problem: Problem, with_value: bool) -> Floats:
    """The Hessian of the objective at ``x``."""
    return forward_differences(objective, x, problem, with_value)


@kernel
def stretch_rare_routes(
    x: Floats, trial: Floats, direction: Floats, problem: Problem, stretch: Floats
) -> None:
    """Tell BFGS that the curvature along a rare route is proportional to its share of the fish.

    It would need hundreds of steps to follow that by itself.
    """
    first_logit, last_logit = movement_positions(problem)
    for i in range(first_logit, last_logit):
        stretch[i] = np.exp(0.25 * (_rarity(trial[i]) - _rarity(x[i])))
        if abs(direction[i]) > LONGEST_STEP:
            # One flat route must not go on shortening every other parameter's step.
            stretch[i] = min(stretch[i], 1.0) * (LONGEST_STEP / abs(direction[i])) ** 0.25


@inline
def _rarity(logit: float) -> float:
    """Minus the logit of a rarely taken route, over the range where its curvature follows it."""
    return -min(max(logit, -20.0), -3.0)
