"""Guessing units that are not stated, and signs that a size or an age is in the wrong one."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmodel.core.arrays import Floats
from opmodel.observed.growth import length_at_age, weight_at_length
from opmodel.observed.messages import Caution
from opmodel.observed.observations import Observations
from studies.io.units import TO_CM, TO_GRAMS

#: The least and greatest believable `condition`. Most fish are near 1, and eels a tenth of that.
LEANEST, STOUTEST = 0.03, 30.0
#: Where a length-weight curve is judged if there is no asymptotic length.
_USUAL_LENGTH_CM = 30.0
#: Units of length and weight that go together, the likeliest first.
_PAIRS = ("cm g", "mm g", "cm kg", "mm kg", "in lb", "in g", "in oz", "m kg", "cm lb", "mm lb")
_TOO_LIGHT = "the weight is too low for the length: is a weight or lw_a in kg, or a length in mm?"
_TOO_HEAVY = "the weight is too high for the length: is a length in m, or a weight in mg?"


class _Size(NamedTuple):
    """What is believable for a size at age, and what to ask if it is too low or too high.

    It may be out by a factor of ``leeway``, and rise by one of ``jump`` in a year. The largest of
    grown fish is from ``least`` to ``most``.
    """

    word: str
    leeway: float
    jump: float
    least: float
    most: float
    if_low: str
    if_high: str


_SIZES = {
    "weight_g": _Size("weight", 30, 200, 15, 2e6, "are they in kg?", "are they in a smaller unit?"),
    "length_cm": _Size("length", 4, 6, 3, 500, "are they in a larger unit?", "are they in mm?"),
}
#: By this age, nearly any fish that is assessed has passed the least of those sizes.
_GROWN_AGE = 4


class Units(NamedTuple):
    """The units of length and of weight."""

    length: str
    weight: str


def likeliest_units(
    length: Floats, weight: Floats, length_unit: str | None, weight_unit: str | None
) -> Units:
    """Fill in the units that are not stated, so that the fish have a likely size and build."""
    pairs = [Units(*pair.split()) for pair in _PAIRS]
    pairs = [Units(length_unit or pair.length, weight_unit or pair.weight) for pair in pairs]
    measured = length[np.isfinite(length)]
    typical = np.median(measured) if measured.size else 0.0
    as_typed = median_condition(length, weight)
    if np.isnan(as_typed):
        return Units(length_unit or ("mm" if typical > 150 else "cm"), weight_unit or "g")

    def misfit(units: Units) -> tuple[bool, float]:
        cm, grams = TO_CM[units.length], TO_GRAMS[units.weight]
        build = as_typed * grams / cm**3
        # From an eel's build to a sunfish's, no pair is better than another.
        return bool(typical * cm > 300), max(0.1 / build, build / 3, 1.0)

    return min(pairs, key=misfit)


def median_condition(length_cm: Floats, weight_g: Floats) -> float:
    """The median of Fulton's condition factor, which is near 1 for most fish; NaN if unknown."""
    factors = condition(weight_g, length_cm)
    known = factors[np.isfinite(factors)]
    return float(np.median(known)) if known.size else np.nan


def suspicions(stocks: Observations) -> dict[Caution, list[int]]:
    """List what looks wrong and the inputs that it concerns, with the rows that show it."""
    linf, k, lmat = stocks["linf_cm"], stocks["k_per_yr"], stocks["lmat_cm"]
    on_curve = length_at_age(stocks["tmat_yr"], linf, k, np.nan_to_num(stocks["t0_yr"]))
    with np.errstate(all="ignore"):
        too_long = (linf > 2000) | (np.log10(k * linf**2) > 4.9)
        lmat_misfits = lmat > 1.5 * linf
        if "lmat_cm" in stocks.given:
            lmat_misfits |= (lmat < 0.12 * linf) | (lmat < 0.2 * on_curve)
        weight_signs = _weight_signs(stocks)
    signs = {
        Caution(
            "linf_cm is longer than any fish with this growth rate: is it in mm?", ("linf_cm",)
        ): too_long,
        **weight_signs,
        Caution(
            "lmat_cm does not fit linf_cm: is one of them in mm?", ("lmat_cm", "linf_cm")
        ): lmat_misfits,
        Caution("mean_length_cm is above linf_cm: is it in mm?", ("mean_length_cm",)): (
            stocks["mean_length_cm"] > linf
        ),
        Caution("the age at maturity is above tmax_yr: is it in months?", ("tmat_yr",)): (
            stocks["tmat_yr"] > stocks["tmax_yr"]
        ),
    }
    return {sign: np.flatnonzero(rows).tolist() for sign, rows in signs.items() if rows.any()}


def _weight_signs(stocks: Observations) -> dict[Caution, NDArray[np.bool_]]:
    """Judge the length-weight curve and a given ``winf_g``, each alone and then together."""
    linf, a, b = stocks["linf_cm"], stocks["lw_a"], stocks["lw_b"]
    winf = stocks.given.get("winf_g", np.full(stocks.size, np.nan))
    length = np.where(np.isnan(linf), _USUAL_LENGTH_CM, linf)
    of_curve = condition(weight_at_length(length, a, b), length)
    of_winf = condition(winf, linf)
    return {
        Caution(
            "winf_g is far from lw_a * linf_cm ** lw_b: is a weight in kg, or a length in mm?",
            ("winf_g", "lw_a", "linf_cm"),
        ): np.abs(np.log10(of_winf / of_curve)) > 0.7,
        Caution(_TOO_LIGHT, ("lw_a",)): of_curve < LEANEST,
        Caution(_TOO_HEAVY, ("lw_a",)): of_curve > STOUTEST,
        Caution(_TOO_LIGHT, ("winf_g", "linf_cm")): of_winf < LEANEST,
        Caution(_TOO_HEAVY, ("winf_g", "linf_cm")): of_winf > STOUTEST,
    }


def condition(weight_g: Floats, length_cm: Floats) -> Floats:
    """Give Fulton's condition factor: grams for each 100 cubic cm of length cubed."""
    return 100 * weight_g / length_cm**3


def suspicions_at_age(ages: Floats, sizes: Mapping[str, Floats], stock: Observations) -> list[str]:
    """List what looks wrong in a file's ``weight_g`` and ``length_cm`` at successive ages.

    They are held against each other, and against one stock's own sizes. Only where it has none are
    they held against the sizes of fish in general.
    """
    signs = []
    for name, size in _SIZES.items():
        if name not in sizes:
            continue
        given = sizes[name]
        ratio = _ratio_to_stock(name, ages, given, stock)
        # Fish can grow any amount in their first year.
        steps = (given[1:] / given[:-1])[ages[1:] > 1]
        if ratio < 1 / size.leeway:
            signs.append(f"the {size.word}s at age are far below the stock's: {size.if_low}")
        elif ratio > size.leeway:
            signs.append(f"the {size.word}s at age are far above the stock's: {size.if_high}")
        elif np.isnan(ratio) and ages[-1] >= _GROWN_AGE and given.max() < size.least:
            signs.append(f"the {size.word}s at age are very low for such ages: {size.if_low}")
        elif np.isnan(ratio) and given.max() > size.most:
            signs.append(f"the {size.word}s at age are very high for a fish: {size.if_high}")
        if np.any((steps > size.jump) | (steps < 1 / size.leeway)):
            signs.append(f"the {size.word} jumps from one age to the next: are the units mixed?")
    if "weight_g" in sizes and "length_cm" in sizes:
        build = np.median(condition(sizes["weight_g"], sizes["length_cm"]))
        if build < LEANEST:
            signs.append("the weights are too low for the lengths: are they in kg, or those in mm?")
        if build > STOUTEST:
            signs.append("the weights are too high for the lengths: are those in m?")
    return signs


def _ratio_to_stock(name: str, ages: Floats, given: Floats, stock: Observations) -> float:
    """Divide sizes by the stock's at mid-step, or else by its asymptote, which may be NaN."""
    on_curve = stock.at_ages(ages, np.diff(ages).min(initial=1) / 2)[name][0]
    if (on_curve > 0).any():
        return float(given[on_curve > 0].sum() / on_curve[on_curve > 0].sum())
    ratio = float(given.max() / stock["winf_g" if name == "weight_g" else "linf_cm"][0])
    still_growing = ages[-1] < _GROWN_AGE and ratio < 1
    return np.nan if still_growing else ratio
