"""The array types that every package uses, read-only arrays, and lognormal errors of mean 1."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Values: TypeAlias = Floats | float


def read_only(values: ArrayLike, dtype: Any = float) -> Any:
    """A copy of ``values`` that cannot be written to."""
    array = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


def lognormal(normal: Floats, sd: float) -> Floats:
    """Multipliers with mean 1 and log-scale ``sd``, from standard normal draws."""
    return np.exp(sd * normal - 0.5 * sd**2)


def log_sd(cv: float) -> float:
    """The log-scale SD of a lognormal with this coefficient of variation."""
    return float(np.sqrt(np.log1p(cv**2)))
