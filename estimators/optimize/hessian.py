"""Hessians from a compiled gradient, and inverses that can be used where they are not positive."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from estimators.optimize.objective import Evaluate
from opmodel.core.arrays import Floats
from opmodel.core.compiled import inline, kernel

#: Curvature added in every direction (a prior SD of 1,000), so that flat ones can be inverted.
RIDGE = 1e-6


class Inverse(NamedTuple):
    """An inverse Hessian, with any negative curvature made positive.

    ``downhill`` is the direction of most negative curvature, or None if the Hessian was positive
    definite.
    """

    covariance: Floats
    downhill: Floats | None


@inline
def forward_differences(evaluate: Evaluate, x: Floats, problem: Any, with_value: bool) -> Floats:
    """The Hessian at ``x``, from forward differences of the gradient that ``evaluate`` writes."""
    n, step = len(x), 1e-6
    moved, base, columns = np.empty(n), np.empty(n), np.empty((n, n))
    for j in range(n):
        moved[j] = x[j]
    evaluate(x, problem, base, with_value)
    for j in range(n):
        moved[j] += step
        evaluate(moved, problem, columns[j], with_value)
        moved[j] = x[j]
    hessian = np.empty((n, n))
    for i in range(n):
        for j in range(i + 1):
            # The flatter parameter's gradient is the smaller, and so has the less rounding error.
            i_flatter = abs(columns[i, i] - base[i]) < abs(columns[j, j] - base[j])
            flat, other = (i, j) if i_flatter else (j, i)
            hessian[i, j] = hessian[j, i] = (columns[other, flat] - base[flat]) / step
    return hessian


@inline
def central_differences(evaluate: Evaluate, x: Floats, problem: Any, with_value: bool) -> Floats:
    """The Hessian at ``x``, for twice the work of `forward_differences`.

    It is for objectives with directions so stiff that the error of forward differences in them
    would swamp the curvature of the flat ones.
    """
    n, step = len(x), 1e-5
    moved, below, hessian = np.empty(n), np.empty(n), np.empty((n, n))
    for j in range(n):
        moved[j] = x[j]
    for j in range(n):
        moved[j] = x[j] + step
        evaluate(moved, problem, hessian[j], with_value)
        moved[j] = x[j] - step
        evaluate(moved, problem, below, with_value)
        moved[j] = x[j]
        for i in range(j + 1):
            hessian[j, i] = hessian[i, j] = (hessian[j, i] - below[i]) / (2 * step)
    return hessian


def invert(hessian: Floats) -> Inverse:
    """Invert a Hessian, after adding the ridge and scaling it to a unit diagonal."""
    if not np.isfinite(hessian).all():
        return Inverse(np.eye(len(hessian)), downhill=np.zeros(len(hessian)))
    scale = 1 / np.sqrt(np.abs(np.diag(hessian)) + RIDGE)
    scaled = (hessian + RIDGE * np.eye(len(hessian))) * scale * scale[:, None]
    factor, failed = lapack.dpotrf(scaled, lower=True)
    if not failed:
        lower = lapack.dpotri(factor, lower=True)[0]
        inverse = (lower + np.tril(lower, -1).T).copy(order="C")
        return Inverse(inverse * scale * scale[:, None], downhill=None)
    curvatures, directions = np.linalg.eigh(scaled)
    directions = directions * scale[:, None]
    inverse = (directions / np.maximum(np.abs(curvatures), 1e-2)) @ directions.T
    return Inverse(inverse, downhill=directions[:, 0] / np.abs(directions[:, 0]).max())


# Small Hessians, of models so quick that a call to LAPACK would outweigh them

#: With more parameters than this, LAPACK is the quicker.
MOST_PARAMETERS = 60


@kernel
def invert_if_positive(hessian: Floats, ridge: float, inverse: Floats) -> bool:
    """Add a ridge to a Hessian's diagonal and write its inverse, if it is positive definite."""
    size = len(hessian)
    factor = np.zeros((size, size))  # Cholesky's lower triangle, and then the inverse of that.
    for i in range(size):
        for j in range(i + 1):
            left = hessian[i, j] + (ridge if i == j else 0.0)
            for k in range(j):
                left -= factor[i, k] * factor[j, k]
            if i == j and not 0 < left < np.inf:
                return False
            factor[i, j] = np.sqrt(left) if i == j else left / factor[j, j]
    for i in range(size):
        factor[i, i] = 1 / factor[i, i]
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total += factor[i, k] * factor[k, j]
            factor[i, j] = -total * factor[i, i]
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(i, size):
                total += factor[k, i] * factor[k, j]
            inverse[i, j] = inverse[j, i] = total
    return True
