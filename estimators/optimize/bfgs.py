"""The BFGS loop, which each model compiles around its own objective.

scipy's optimisers spend longer between gradients than a compiled gradient takes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.optimize.objective import Evaluate
from opmodel.core.arrays import Floats
from opmodel.core.compiled import inline, kernel

#: A minimum is reached when a Newton step would lower the objective by less than this.
TOLERANCE = 1e-6
#: No parameter moves further than this in one step.
LONGEST_STEP = 3.0
_ITERATIONS = 1000

#: ``rule(x, trial, direction, problem, stretch)`` is called for each step from ``x`` to ``trial``,
#: which was taken against ``direction``. It may write in ``stretch``, which starts as ones, the
#: fourth root of the factor by which the step has raised each parameter's variance.
StretchRule = Callable[[Floats, Floats, Floats, Any, Floats], None]


@inline
def no_stretch(x: Floats, trial: Floats, direction: Floats, problem: Any, stretch: Floats) -> None:
    """Leave BFGS to learn every change in curvature from the gradients."""


@inline
def bfgs(
    evaluate: Evaluate,
    stretch_rule: StretchRule,
    x: Floats,
    problem: Any,
    inverse: Floats,
    with_value: bool,
) -> float:
    """Move ``x`` downhill in place, and return the objective where it stops.

    Parameters
    ----------
    evaluate, problem
        The model's objective and its data.
    stretch_rule
        `no_stretch`, unless the model knows how its curvature changes along a step.
    x
        The starting parameters.
    inverse
        A guess at the inverse Hessian, which is updated in place. A row and column of zeros hold
        that parameter fixed.
    with_value
        True, passed on from the caller.
    """
    n = len(x)
    gradient, trial, trial_gradient = np.empty(n), np.empty(n), np.empty(n)
    direction, stretch = np.zeros(n), np.empty(n)
    value = evaluate(x, problem, gradient, with_value)
    for i in range(n):
        stretch[i] = 1.0
        for j in range(n):
            direction[i] += inverse[i, j] * gradient[j]
    for _ in range(_ITERATIONS):
        slope = longest = 0.0
        for i in range(n):
            slope += gradient[i] * direction[i]
            longest = max(longest, abs(direction[i]))
        if not slope > TOLERANCE / 50:
            break
        step, trial_value = min(1.0, LONGEST_STEP / longest), np.inf
        for _ in range(30):
            for i in range(n):
                trial[i] = x[i] - step * direction[i]
            trial_value = evaluate(trial, problem, trial_gradient, with_value)
            if trial_value <= value - 1e-4 * step * slope:
                break
            parabola = 0.5 * step * slope / (trial_value - value + step * slope)
            step *= min(parabola, 0.5) if parabola > 0.1 else 0.1
        if not trial_value < value:
            break
        stretch_rule(x, trial, direction, problem, stretch)
        for i in range(n):
            x[i], trial[i] = trial[i], trial[i] - x[i]
            gradient[i], trial_gradient[i] = trial_gradient[i], trial_gradient[i] - gradient[i]
        value = trial_value
        _update(inverse, trial, trial_gradient, stretch, gradient, direction)
    return value


@kernel
def _update(
    inverse: Floats, s: Floats, y: Floats, stretch: Floats, gradient: Floats, direction: Floats
) -> None:
    """Update ``inverse`` for a step ``s`` that changed the gradient by ``y``.

    The stretch is applied half before the update and half after. The next direction is written
    in the same pass. Since ``inverse`` is symmetric, its products with vectors are summed a whole
    row at a time, which the processor can do several at once without reordering any sum.
    """
    n = len(s)
    bent, sy, yby = np.zeros(n), 0.0, 0.0
    for i in range(n):
        own_stretch, change = stretch[i], y[i]
        for j in range(n):
            inverse[i, j] *= own_stretch * stretch[j]
            bent[j] += inverse[i, j] * change
    for i in range(n):
        sy, yby, direction[i] = sy + s[i] * y[i], yby + y[i] * bent[i], 0.0
    weight = 1 / sy if sy > 1e-10 * yby else 0.0
    for i in range(n):
        along_s, along_bent = ((1 + yby * weight) * s[i] - bent[i]) * weight, -s[i] * weight
        own_stretch, slope = stretch[i], gradient[i]
        for j in range(n):
            updated = inverse[i, j] + along_s * s[j] + along_bent * bent[j]
            inverse[i, j] = updated * (own_stretch * stretch[j])
            direction[j] += inverse[i, j] * slope
