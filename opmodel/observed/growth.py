"""Growth curves, shared by the operating model and the estimators."""

import numpy as np

from opmodel.core.arrays import Floats, Values


def length_at_age(
    age: Values,
    linf_cm: Values,
    k_per_yr: Values,
    t0_yr: Values,
    linf_slope_cm_per_yr: Values = 0.0,
) -> Floats:
    """Return von Bertalanffy length in cm.

    ``(linf + slope * age) * (1 - exp(-k * (age - t0)))``. The arguments broadcast together.

    Parameters
    ----------
    age
        Ages in years.
    linf_cm
        The asymptotic length.
    k_per_yr
        The growth coefficient.
    t0_yr
        The age at which the curve gives a length of zero.
    linf_slope_cm_per_yr
        How fast the asymptote rises with age. Other than 0, it gives the four-parameter form that
        is used for red drum.
    """
    return np.asarray((linf_cm + linf_slope_cm_per_yr * age) * -np.expm1(-k_per_yr * (age - t0_yr)))


def age_at_length(length_cm: Values, linf_cm: Values, k_per_yr: Values, t0_yr: Values) -> Floats:
    """Return the age in years at which the three-parameter curve reaches a length."""
    return np.asarray(t0_yr - np.log1p(-length_cm / linf_cm) / k_per_yr)


def weight_at_length(length_cm: Values, lw_a: Values, lw_b: Values) -> Floats:
    """Return wet weight in grams, ``lw_a * length_cm ** lw_b``.

    Parameters
    ----------
    length_cm
        Lengths in cm.
    lw_a
        The weight in grams of a fish 1 cm long.
    lw_b
        The exponent, which is near 3.
    """
    return np.asarray(lw_a * np.power(length_cm, lw_b))
