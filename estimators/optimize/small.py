"""The inverse of a small Hessian, for models so quick that a call to LAPACK would outweigh them."""

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.core.compiled import kernel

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
