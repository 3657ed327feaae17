"""M at age, from weight, length or the growth curve."""

from typing import Any

import numpy as np

from estimators.contract import family
from estimators.life_history import constant_m
from opmodel.core.arrays import Floats
from opmodel.observed.growth import length_at_age

_AT_AGE = {"at_age": True, "vectorized": True, "valid": "ages with a positive size"}
by_weight = family(group="Weight-based", **_AT_AGE)
by_length = family(group="Length-based", **_AT_AGE)
by_age = family(group="Age-based", **_AT_AGE)


@by_weight(title="Peterson and Wroblewski 1984", citation="Peterson and Wroblewski (1984)")
def peterson_wroblewski_1984(dry_weight_g: Floats) -> Any:
    """1.92 W^-0.25, with dry weight."""
    return 1.92 * dry_weight_g**-0.25


@by_weight(title="Lorenzen 1996", citation="Lorenzen (1996)")
def lorenzen_1996(weight_g: Floats) -> Any:
    """3.00 W^-0.288; lakes, rivers and the ocean pooled."""
    return 3.00 * weight_g**-0.288


@by_weight(title="Lorenzen 1996, ocean", citation="Lorenzen (1996)")
def lorenzen_1996_ocean(weight_g: Floats) -> Any:
    """3.69 W^-0.305; the ocean."""
    return 3.69 * weight_g**-0.305


@by_weight(title="McGurk 1987", citation="McGurk (1987)")
def mcgurk_1987(dry_weight_g: Floats) -> Any:
    """365 exp(-4.778 - 0.397 ln W); published per day, and dry weight is presumed."""
    return 365 * np.exp(-4.778) * dry_weight_g**-0.397


@by_weight(title="Boudreau and Dickie 1989", citation="Boudreau and Dickie (1989)")
def boudreau_dickie_1989(weight_g: Floats) -> Any:
    """3.76 W^-0.33; the coefficient is the one that the SEDAR 20 and 102 tables imply."""
    return 3.76 * weight_g**-0.33


@by_weight(title="McCoy and Gillooly 2008", citation="McCoy and Gillooly (2008)")
def mccoy_gillooly_2008(dry_weight_g: Floats, temp_c: Floats) -> Any:
    """3.2 (W / 4)^-0.27 exp(-7540 (1 / (273 + T) - 1 / 293.15)), with dry weight as in the
    Natural Mortality Tool. If the 4 is a wet-to-dry conversion, this is 1.45 times too high.
    """
    return 3.2 * (dry_weight_g / 4) ** -0.27 * np.exp(-7540 * (1 / (273 + temp_c) - 1 / 293.15))


@by_length(title="Lorenzen 2022", citation="Lorenzen (2022)")
def lorenzen_2022(length_cm: Floats, linf_cm: Floats, k_per_yr: Floats) -> Any:
    """exp(0.28 - 1.30 ln(L / Linf) + 1.08 ln K)."""
    return np.exp(0.28) * (length_cm / linf_cm) ** -1.30 * k_per_yr**1.08


@by_length(title="Gislason 2010", citation="Gislason et al. (2010)", log_sd=0.72)
def gislason_2010(length_cm: Floats, linf_cm: Floats, k_per_yr: Floats) -> Any:
    """exp(0.55 - 1.61 ln L + 1.44 ln Linf + ln K). Its interval includes error in M."""
    return np.exp(0.55) * length_cm**-1.61 * linf_cm**1.44 * k_per_yr


@by_length(title="Charnov 2013", citation="Charnov et al. (2013)")
def charnov_2013(length_cm: Floats, linf_cm: Floats, k_per_yr: Floats) -> Any:
    """K (L / Linf)^-1.5."""
    return k_per_yr * (length_cm / linf_cm) ** -1.5


@by_length(title="Dureuil 2021, from length", citation="Dureuil et al. (2021)")
def dureuil_2021_length(
    length_cm: Floats, tmax_yr: Floats, linf_cm: Floats, k_per_yr: Floats, t0_yr: Floats
) -> Any:
    """dureuil_2021_tmax times La / L, where La is the length at tmax (1 + 2 / ln 0.0178).
    It keeps falling past that age, as in the script it is checked against; the paper's abstract
    holds M constant there.
    """
    reference = length_at_age(tmax_yr * (1 + 2 / np.log(0.0178)), linf_cm, k_per_yr, t0_yr)
    return constant_m.dureuil_2021_tmax.function(tmax_yr) * reference / length_cm


@by_age(
    title="Chen and Watanabe 1989",
    citation="Chen and Watanabe (1989)",
    valid="a negative t0, at ages before the pole of the senescent branch",
)
def chen_watanabe_1989(age: Floats, k_per_yr: Floats, t0_yr: Floats) -> Any:
    """K / (1 - exp(-K (t - t0))) until senescence starts at t0 - ln(1 - exp(K t0)) / K, and K over
    the second-order expansion of that denominator afterwards.
    """
    x = -np.expm1(k_per_yr * t0_yr)
    since = k_per_yr * (age - t0_yr) + np.log(x)
    young = -np.expm1(-k_per_yr * (age - t0_yr))
    old = 1 - x + x * since - x * since**2 / 2
    return np.where(t0_yr < 0, k_per_yr / np.where(since <= 0, young, old), np.nan)


def senescent_rise(age: Floats, k_per_yr: Floats, t0_yr: Floats) -> Floats:
    """Give Chen and Watanabe's M as a multiple of its lowest, past the age of that; before it, 1.

    The lowest M comes 1 / K after senescence starts.
    """
    lowest_at = t0_yr + (1 - np.log(-np.expm1(k_per_yr * t0_yr))) / k_per_yr
    m = chen_watanabe_1989.function
    return np.asarray(
        m(np.maximum(age, lowest_at), k_per_yr, t0_yr) / m(lowest_at, k_per_yr, t0_yr)
    )
