"""The shared optimiser's loops, compiled around the objective of the catch-at-age model."""

import numpy as np

from estimators.assessment.likelihood import Problem, objective
from estimators.optimize.bfgs import bfgs, no_stretch
from estimators.optimize.hessian import central_differences
from opmodel.core.arrays import Floats
from opmodel.core.compiled import kernel


def descend(x: Floats, problem: Problem, inverse: Floats, with_value: bool) -> float:
    """Move ``x`` downhill in place, and return the objective where it stops."""
    return _either_loop(x, problem, inverse, with_value, True)[0]


def differentiate(x: Floats, problem: Problem, with_value: bool) -> Floats:
    """The Hessian at ``x``. A precise catch makes it too stiff for forward differences."""
    return _either_loop(x, problem, np.empty((0, 0)), with_value, False)[1]


@kernel
def _either_loop(
    x: Floats, problem: Problem, inverse: Floats, with_value: bool, descending: bool
) -> tuple[float, Floats]:
    """Descend or differentiate, in one kernel, since each caller compiles the objective again."""
    if descending:
        return bfgs(objective, no_stretch, x, problem, inverse, with_value), inverse
    return np.nan, central_differences(objective, x, problem, with_value)
