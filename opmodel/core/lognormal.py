"""Lognormal errors with a mean of 1."""

import numpy as np

from opmodel.core.arrays import Floats


def lognormal(normal: Floats, sd: float) -> Floats:
    """Multipliers with mean 1 and log-scale ``sd``, from standard normal draws."""
    return np.exp(sd * normal - 0.5 * sd**2)


def log_sd(cv: float) -> float:
    """The log-scale SD of a lognormal with this coefficient of variation."""
    return float(np.sqrt(np.log1p(cv**2)))
