"""Total mortality from the mean length of the catch."""

import numpy as np

from estimators.contract import estimator
from opmodel.core.arrays import Floats


@estimator(
    title="Beverton-Holt mean length",
    estimates="Z",
    group="Mean length",
    citation="Beverton and Holt (1956)",
    valid="a mean length between the length of full selection and Linf",
    vectorized=True,
)
def mean_length_z(
    linf_cm: Floats, k_per_yr: Floats, mean_length_cm: Floats, lc_cm: Floats
) -> Floats:
    """Z is K (Linf - mean) / (mean - Lc), from the mean length of the fish longer than Lc.

    Parameters
    ----------
    linf_cm, k_per_yr
        The von Bertalanffy growth curve.
    mean_length_cm, lc_cm
        The mean length of the fully selected fish, and the length at which they become so.
    """
    z = k_per_yr * (linf_cm - mean_length_cm) / (mean_length_cm - lc_cm)
    return np.where(lc_cm < linf_cm, z, np.nan)
