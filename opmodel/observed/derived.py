"""The inputs of estimators that are worked out from others, when they are not given."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.observed.growth import age_at_length, length_at_age, weight_at_length

_THREE_PARAMETERS = ("linf_cm", "k_per_yr", "t0_yr")
CURVE = (*_THREE_PARAMETERS, "linf_slope_cm_per_yr")
#: Either of these is worked out from the other and the growth curve.
MATURITY = ("tmat_yr", "lmat_cm")
#: What an input is worked out from, when it is not given.
DERIVED_FROM = {
    "winf_g": ("linf_cm", "lw_a", "lw_b"),
    "length_cm": CURVE,
    "weight_g": ("length_cm", "lw_a", "lw_b"),
    "dry_weight_g": ("weight_g", "dry_fraction"),
}
#: Dry weight over wet weight, unless it is given.
DRY_FRACTION = 0.2


def derived(name: str, inputs: Mapping[str, Any], as_given: Callable[[str], Floats]) -> Any:
    """Work an input out from the other ``inputs``, or return NaN if there is no way to.

    Each measure of maturity comes from the other ``as_given``, since they would go round in a
    circle otherwise.
    """
    match name:
        case "dry_fraction":
            return DRY_FRACTION
        case "linf_slope_cm_per_yr":
            return 0.0
        case "winf_g":
            return weight_at_length(inputs["linf_cm"], inputs["lw_a"], inputs["lw_b"])
        case "lmat_cm":
            curve = (inputs[key] for key in CURVE)
            return length_at_age(as_given("tmat_yr"), *curve)
        case "tmat_yr":
            age = age_at_length(as_given("lmat_cm"), *(inputs[key] for key in _THREE_PARAMETERS))
            return np.where(inputs["linf_slope_cm_per_yr"] == 0, age, np.nan)
        case "length_cm":
            curve = (inputs[key][:, None] for key in CURVE)
            return np.maximum(length_at_age(inputs["age"], *curve), 0.0)
        case "weight_g":
            a, b = inputs["lw_a"][:, None], inputs["lw_b"][:, None]
            return weight_at_length(inputs["length_cm"], a, b)
        case "dry_weight_g":
            return inputs["weight_g"] * inputs["dry_fraction"][:, None]
    return np.nan
