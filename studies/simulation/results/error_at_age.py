"""The error at age, which puts constant and at-age estimators on one scale."""

import numpy as np
from numpy.typing import NDArray

from opmodel.core.arrays import Floats


def squared_error_at_age(estimate: Floats, truth: Floats, weight: Floats) -> Floats:
    """The weighted mean of ``(estimate / truth - 1) ** 2`` over the last axis, which is age.

    An age that is not scored, or whose true M is 0, is left out. An estimate that is missing at
    any other age gives NaN.
    """
    with np.errstate(all="ignore"):
        return _mean_over_ages((estimate / truth - 1) ** 2, truth > 0, weight)


def squared_log_error_at_age(estimate: Floats, truth: Floats, weight: Floats) -> Floats:
    """As `squared_error_at_age`, but of ``ln(estimate / truth)``: twice and half count alike."""
    with np.errstate(all="ignore"):
        return _mean_over_ages(np.log(estimate / truth) ** 2, truth > 0, weight)


def _mean_over_ages(squares: Floats, scored: NDArray[np.bool_], weight: Floats) -> Floats:
    if not scored.all():
        squares, weight = np.where(scored, squares, 0), np.where(scored, weight, 0)
    return np.asarray((squares * weight).sum(axis=-1) / weight.sum(axis=-1))
