"""Lone outliers in age, length and weight. They stay in the fits, with a caution."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmodel.ages.records import FishSample
from opmodel.core.arrays import Floats, Ints
from opmodel.observed.growth import length_at_age
from opmodel.observed.messages import Caution
from studies.life_history.fish.fits import CURVE, RESULTS, Fit, Method, fit_all, pairs, tail_scale
from studies.life_history.fish.measured import MeasuredFish, named_lines

#: How many robust standard deviations, and what ratio, a fish must lie from its curve.
_FAR, _RATIO = 6.0, 1.5
_MOST_DETACHED = 5
_SPREADS = ("length_cv", "weight_cv")


class Outliers(NamedTuple):
    """Some fish that are odd in the same way.

    Parameters
    ----------
    fish
        Their positions in the sample.
    column
        The measurement that is in doubt.
    oddity
        What is odd about it, in words.
    """

    fish: Ints
    column: str
    oddity: str


def find_outliers(fish: FishSample, fits: Mapping[str, Fit]) -> list[Outliers]:
    """Find the fish that lie far beyond all others, or far from a fitted curve."""
    too_long = _detached(fish.length_cm)
    found = [
        Outliers(_detached(fish.age), "age", "an age far above the rest"),
        Outliers(too_long, "length_cm", "a length far above the rest"),
    ]
    if fits["growth"].values:
        age, length, own = pairs(fish, "growth")
        fitted = length_at_age(age, *(fits["growth"].values[name] for name in CURVE))
        with np.errstate(invalid="ignore", divide="ignore"):
            # Far on both scales, since spread may or may not grow with length.
            odd = _far(np.log(length / fitted), np.log(_RATIO)) & _far(length - fitted, 0)
        off_curve = np.setdiff1d(own[odd], too_long)
        found.append(Outliers(off_curve, "length_cm", "a length far from the growth curve"))
    if fits["length_weight"].values:
        length, weight, own = pairs(fish, "length_weight")
        residual = np.log(weight) - fits["length_weight"].values["lw_b"] * np.log(length)
        off_curve = np.setdiff1d(own[_far(residual, np.log(_RATIO))], too_long)
        found.append(Outliers(off_curve, "weight_g", "a weight far from that for its length"))
    return [one for one in found if one.fish.size]


def outlier_cautions(
    measured: MeasuredFish, fits: Mapping[str, Fit], outliers: list[Outliers], method: Method
) -> Iterator[Caution]:
    """Refit without each kind of outlier, and doubt the results that move."""
    for one in outliers:
        blanked = getattr(measured.fish, one.column).copy()
        blanked[one.fish] = np.nan
        without = fit_all(replace(measured.fish, **{one.column: blanked}), method)
        moved = {
            name: without[fit].values.get(name, np.nan)
            for fit, names in RESULTS.items()
            for name in names
            if _moves(name, fits[fit], without[fit])
        }
        if not moved:
            continue
        # A spread is named only if nothing else moves.
        named = [name for name in moved if name not in _SPREADS] or list(moved)
        changes = ", ".join(
            f"there is no {name}" if np.isnan(moved[name]) else f"{name} is {moved[name]:.3g}"
            for name in named[:4]
        )
        where = named_lines(measured.lines[one.fish])
        records = ("catch_at_age",) if one.column == "age" else ()
        yield Caution(f"{one.oddity} ({where}); without that, {changes}", (*moved, *records))


def _moves(name: str, fit: Fit, without: Fit) -> bool:
    """Tell whether a result moves by half its standard error and by 1%; with none, by 10%."""
    if name not in fit.values or name not in without.values:
        return name in fit.values or name in without.values
    size = abs(without.values[name])
    least = max(without.se[name] / 2, size / 100) if name in without.se else size / 10
    return bool(abs(fit.values[name] - without.values[name]) > least)


def _detached(values: Floats) -> Ints:
    """Find the few largest values, if a gap parts them from a tail that could not reach so far."""
    rising = np.sort(values[np.isfinite(values)])
    for few in range(min(_MOST_DETACHED, len(rising) // 10), 0, -1):
        rest, lowest = rising[:-few], rising[-few]
        # A gap of up to 2 can come of rounding alone.
        if lowest > _RATIO * rest[-1] and lowest - rest[-1] > max(8 * tail_scale(rest), 2):
            return np.flatnonzero(values >= lowest)
    return np.array([], dtype=np.int64)


def _far(residual: Floats, least: float) -> NDArray[np.bool_]:
    known = residual[np.isfinite(residual)]
    centre = np.median(known)
    robust_sd = 1.4826 * np.median(np.abs(known - centre))
    return np.asarray(np.abs(residual - centre) > max(_FAR * robust_sd, least))
