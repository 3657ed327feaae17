"""Checks of the fits to fish, and of outliers. Each failure is a caution on some results."""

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

FEW_FISH = 30
_FEW_OF_A_STAGE = 5
_FEW_AGES = 3
#: The largest standard error, as a share of its value, that passes.
_LOOSEST = {"linf_cm": 0.2, "k_per_yr": 0.35, "tmat_yr": 0.25, "lmat_cm": 0.25}
_MOST_FAILED_DRAWS = 0.025
_FARTHEST_LINF = 1.3
_OLDEST_BELIEVED = 150
_CHANCE_OF_NO_OLDER_FISH = 1e-4


def failed_checks(
    measured: MeasuredFish, fits: Mapping[str, Fit], draws: Mapping[str, Floats]
) -> Iterator[Caution]:
    """Check each fit that gave a result."""
    fish = measured.fish
    for name, fit in fits.items():
        if fit.values and fit.n < FEW_FISH:
            yield Caution(f"only {fit.n} fish give the {name.replace('_', ' ')}", RESULTS[name])
        elif fit.values:
            yield from _precision(fit, RESULTS[name], draws)
    if fits["growth"].values:
        yield from _growth(fish, fits["growth"])
        yield from _sexes(measured, fits["growth"])
    for on in ("age", "length"):
        if fits[f"maturity_on_{on}"].values:
            yield from _maturity(fish, fits[f"maturity_on_{on}"], on)
    if fits["oldest_age"].values:
        yield from _oldest_age(fish, fits["oldest_age"].values["tmax_yr"])
    exponent = fits["length_weight"].values.get("lw_b", 3)
    if not 2 < exponent < 4:
        reason = f"lw_b is {exponent:.2f}, where fish are near 3"
        yield Caution(reason, RESULTS["length_weight"])


def _precision(fit: Fit, names: tuple[str, ...], draws: Mapping[str, Floats]) -> Iterator[Caution]:
    loose = [
        f"{name} is poorly determined: its SE is {fit.se[name] / fit.values[name]:.0%} of it"
        for name in fit.se
        if fit.se[name] > _LOOSEST.get(name, np.inf) * abs(fit.values[name])
    ]
    failed = np.isnan(draws[names[0]]).mean() if names[0] in draws else 0.0
    if loose:
        yield Caution(loose[0], names)
    if failed > _MOST_FAILED_DRAWS:
        reason = f"{failed:.0%} of resamples give no {names[0]}, so its interval is too narrow"
        yield Caution(reason, names)


def _growth(fish: FishSample, growth: Fit) -> Iterator[Caution]:
    linf, k, t0 = (growth.values[name] for name in CURVE)
    largest = pairs(fish, "growth").y.max()
    if linf > _FARTHEST_LINF * largest:
        reason = f"linf_cm is {linf:.3g}, far beyond the largest aged fish ({largest:.3g} cm)"
        yield Caution(reason, CURVE)
    at_birth = length_at_age(0.0, linf, k, t0) / linf
    if at_birth > 0.5:
        reason = f"the growth curve starts at {at_birth:.0%} of linf_cm: are small fish missing?"
        yield Caution(reason, CURVE)


def _sexes(measured: MeasuredFish, growth: Fit) -> Iterator[Caution]:
    """Compare the sexes' lengths with the pooled curve, in the older half of the sexed fish."""
    data = pairs(measured.fish, "growth")
    sex = measured.sex[data.fish]
    if np.isnan(sex).all():
        return
    older = data.x >= np.median(data.x[np.isfinite(sex)])
    fitted = length_at_age(data.x, *(growth.values[name] for name in CURVE))
    first, second = (
        data.y[of_sex] / fitted[of_sex] for of_sex in (older & (sex == 1), older & (sex == 2))
    )
    if min(len(first), len(second)) < 10:
        return
    gap = abs(first.mean() - second.mean())
    se = np.sqrt(first.var(ddof=1) / len(first) + second.var(ddof=1) / len(second))
    if gap > max(0.05, 4 * se):
        reason = f"the sexes are pooled, but older fish differ by {gap:.0%} in length"
        yield Caution(f"{reason}; try `by='sex'`", RESULTS["growth"])


def _maturity(fish: FishSample, fit: Fit, on: str) -> Iterator[Caution]:
    x, mature, _ = pairs(fish, f"maturity_on_{on}")
    names = midpoint, slope = RESULTS[f"maturity_on_{on}"]
    rarer = int(min(mature.sum(), len(mature) - mature.sum()))
    if slope not in fit.values:
        reason = (
            f"mature and immature fish do not overlap in {on}, so {midpoint} is put between them"
        )
        yield Caution(reason, names)
    elif not x.min() <= fit.values[midpoint] <= x.max():
        yield Caution(f"{midpoint} lies outside the {on}s that were sampled", names)
    elif rarer < _FEW_OF_A_STAGE:
        stage = "mature" if rarer == mature.sum() else "immature"
        yield Caution(f"only {rarer} of the fish of known {on} are {stage}", names)


def _ends_abruptly(age: Floats) -> bool:
    """Tell whether so many fish are of the last age that some should have been older.

    Survival is that of the last four ages, leaving out any before the commonest.
    """
    years = np.floor(age[np.isfinite(age)])
    ages, counts = np.unique(years, return_counts=True)
    first = max(ages[counts.argmax()], ages[-1] - 3)
    survived = years[years >= first] - first
    survival = survived.sum() / (survived.sum() + survived.size)
    return bool((1 - survival) ** counts[-1] < _CHANCE_OF_NO_OLDER_FISH)


def _oldest_age(fish: FishSample, oldest: float) -> Iterator[Caution]:
    on_age = (*RESULTS["growth"], *RESULTS["maturity_on_age"], "tmax_yr", "catch_at_age")
    last, before = np.sum(fish.age == oldest), np.sum(np.ceil(oldest - fish.age) == 1)
    if fish.plus_group is not None:
        reason = f"the oldest fish are in the plus group {oldest:g}+, so tmax_yr is too low"
        yield Caution(reason, ("tmax_yr",))
    elif last > 1.5 * before and last - before > 3 * np.sqrt(last + before):
        reason = (
            f"{last:,} fish have the oldest age and {before:,} the one before: "
            f"if it is a plus group, write it as {oldest:g}+"
        )
        yield Caution(reason, on_age)
    elif _ends_abruptly(fish.age):
        reason = (
            f"the ages stop at {oldest:g} while it is still common: if it is a plus group, write "
            f"it as {oldest:g}+; if older fish were left out, tmax_yr is too low"
        )
        yield Caution(reason, ("tmax_yr",))
    staged = np.empty(0) if fish.mature is None else fish.mature[np.isfinite(fish.mature)]
    if staged.size and not staged.any():
        yield Caution("no fish is mature, so the oldest says little of the life span", ("tmax_yr",))
    elif len(np.unique(fish.age[np.isfinite(fish.age)])) < _FEW_AGES:
        reason = f"there are under {_FEW_AGES} ages, so the oldest says little of the life span"
        yield Caution(reason, ("tmax_yr",))
    if oldest > _OLDEST_BELIEVED:
        yield Caution(f"the oldest age is {oldest:g} years: are ages in days or months?", on_age)


# Lone outliers in age, length and weight. They stay in the fits, with a caution.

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
    kinds = [
        Outliers(_detached(fish.age), "age", "an age far above the rest"),
        Outliers(too_long, "length_cm", "a length far above the rest"),
    ]
    if fits["growth"].values:
        age, length, used = pairs(fish, "growth")
        fitted = length_at_age(age, *(fits["growth"].values[name] for name in CURVE))
        with np.errstate(invalid="ignore", divide="ignore"):
            # Far on both scales, since spread may or may not grow with length.
            odd = _far(np.log(length / fitted), np.log(_RATIO)) & _far(length - fitted, 0)
        off_curve = np.setdiff1d(used[odd], too_long)
        kinds.append(Outliers(off_curve, "length_cm", "a length far from the growth curve"))
    if fits["length_weight"].values:
        length, weight, used = pairs(fish, "length_weight")
        residual = np.log(weight) - fits["length_weight"].values["lw_b"] * np.log(length)
        off_curve = np.setdiff1d(used[_far(residual, np.log(_RATIO))], too_long)
        kinds.append(Outliers(off_curve, "weight_g", "a weight far from that for its length"))
    return [kind for kind in kinds if kind.fish.size]


def outlier_cautions(
    measured: MeasuredFish, fits: Mapping[str, Fit], outliers: list[Outliers], method: Method
) -> Iterator[Caution]:
    """Refit without each kind of outlier, and doubt the results that move."""
    for kind in outliers:
        blanked = getattr(measured.fish, kind.column).copy()
        blanked[kind.fish] = np.nan
        without = fit_all(replace(measured.fish, **{kind.column: blanked}), method)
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
        where = named_lines(measured.lines[kind.fish])
        records = ("catch_at_age",) if kind.column == "age" else ()
        yield Caution(f"{kind.oddity} ({where}); without that, {changes}", (*moved, *records))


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
