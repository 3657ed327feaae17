"""The shared optimiser around an objective that is an ordinary Python function.

This suits an objective that takes a millisecond or more, beside which the loops cost nothing.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from estimators.optimize.bfgs import StretchRule, bfgs, no_stretch
from estimators.optimize.hessian import forward_differences
from estimators.optimize.objective import Objective
from opmodel.core.arrays import Floats
from opmodel.core.compiled import as_python


def uncompiled(
    function: Callable[[Floats], tuple[float, Floats]],
    problem: Any = None,
    stretch_rule: StretchRule | None = None,
) -> Objective:
    """Hand the optimiser a function that returns its value and gradient.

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
