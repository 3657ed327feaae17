"""How a compiled model is handed to the optimiser.

A model supplies a kernel that writes the gradient of its objective (a negative log-likelihood or
log posterior) and returns the value. numba cannot cache a kernel that takes a function as an
argument, so the model also compiles the optimiser's two loops around its own objective::

    @kernel
    def evaluate(x, problem, gradient, with_value):
        ...

    @kernel
    def descend(x, problem, inverse, with_value):
        return bfgs(evaluate, no_stretch, x, problem, inverse, with_value)

    @kernel
    def differentiate(x, problem, with_value):
        return forward_differences(evaluate, x, problem, with_value)

    objective = Objective(problem, evaluate, descend, differentiate)

When ``with_value`` is false only the gradient is wanted, and ``evaluate`` may save itself work.
The loops pass it on as an argument, because a literal would make numba compile the model again.

Step lengths and tolerances assume unbounded parameters in which a change of 1 is large but not
absurd, such as logs and logits.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from opmodel.core.arrays import Floats

#: ``evaluate(x, problem, gradient, with_value)`` writes the gradient and returns the objective.
Evaluate = Callable[[Floats, Any, Floats, bool], float]


@dataclass(frozen=True)
class Objective:
    """A model's compiled objective, together with the data that it is fitted to.

    Parameters
    ----------
    problem
        The data and any working space, in a form that numba takes, such as a named tuple of arrays.
    evaluate
        The kernel for the objective and its gradient.
    descend, differentiate
        The kernels that put ``evaluate`` through `bfgs` and through differences of its gradient.
    """

    problem: Any = field(repr=False)
    evaluate: Evaluate
    descend: Callable[[Floats, Any, Floats, bool], float]
    differentiate: Callable[[Floats, Any, bool], Floats]

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        """The objective and its gradient.

        Parameters
        ----------
        x
            The model's parameters.
        """
        gradient = np.empty(len(x))
        return self.evaluate(x, self.problem, gradient, True), gradient

    def hessian(self, x: Floats) -> Floats:
        """The objective's second derivatives.

        Parameters
        ----------
        x
            The model's parameters.
        """
        return self.differentiate(x, self.problem, False)
