"""Checks of a catch curve's data against a steady fall with age, made before any method is run.

Year classes always vary, so a check must find a departure that is both large and beyond chance.
docs/catches.md lists the checks, and docs/checks.md how often they flag sound samples.
"""

from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtrit

from estimators.ages import geometric
from estimators.ages.limb import Limb, limb_of, peak_age
from estimators.sharing import shared
from opmodel.ages.records.catches import CatchAtAge
from opmodel.core.arrays import Floats

#: Whether fish older than the last age were not caught, or are not known.
OlderFish = Literal["none", "unknown"]

#: How rarely chance alone must give a departure for it to count.
_RARE = 0.001
_FEWEST_FISH = 30
#: A table is taken as cut off if this share of the fish would be older than its last age.
_SHARE_BEYOND = 0.1
#: A smaller relative change in Z than this is not worth a doubt about the ending.
_NEGLIGIBLE = 0.05
#: How many times its expected catch a hidden plus group has, and a lone outlier.
_TOO_COMMON, _OUTLYING = 1.5, 5.0
#: A gross misfit has this share of the catch at other ages than the fit puts it, chance aside.
_MISPLACED = 0.3
#: At this dispersion, an SE that assumes independent fish is a fifth of what it should be.
_GROSS_DISPERSION = 25.0


class Doubt(NamedTuple):
    """A failed check, and the methods that it concerns.

    With ``instead``, the reason leads up to the words "Z is ..." and a method's value from that.
    """

    reason: str
    instead: Limb | None = None
    concerns: Literal["all", "counts", "independent fish"] = "all"


class Review(NamedTuple):
    """The limb to fit, and the doubts about it."""

    limb: Limb
    doubts: list[Doubt]


@shared
@np.errstate(all="ignore")
def review(
    data: CatchAtAge, first_age: float | None, last_age: float | None, older_fish: OlderFish | None
) -> Review:
    """Choose the ages of a catch curve, settle how they end, and check them."""
    first = _default_first_age(data, last_age) if first_age is None else first_age
    limb = limb_of(data, first, last_age)
    if not limb.age.size:
        return Review(limb, [])
    doubts = _of_the_ages(data, limb, first, last_age)
    if first_age is None:
        doubts += _tied_peak(limb)
    if older_fish == "unknown" and limb.ending == "complete":
        limb = limb._replace(ending="cut off")
    elif older_fish == "none" and limb.ending == "cut off":
        reason = "older fish are taken as none, which the data do not bear out; cut off instead,"
        doubts.append(Doubt(reason, limb, "counts"))
        limb = limb._replace(ending="complete")
    if limb.yearly and np.sum(limb.catch > 0) >= 2:
        ends_with_data = not np.any(data.catch[data.age > limb.age[-1]] > 0)
        odd_end = (_hidden_plus_group(limb) if ends_with_data else None) or _lone_old_fish(limb)
        may_stop_short = limb.ending == "complete" and limb.age[-1] == data.age[-1]
        if may_stop_short and not (odd_end or older_fish):
            limb, stopping = _settle_ending(limb, confirmed=last_age == limb.age[-1])
            doubts += stopping
        doubts += [odd_end] if odd_end else _misfits(limb)
    return Review(limb, doubts + _too_few(limb))


def _default_first_age(data: CatchAtAge, last_age: float | None) -> float:
    """The age of the largest catch, unless that is a plus group without its mark."""
    peak = peak_age(data, last_age)
    if peak == data.age[-1] and len(data.age) > 1:
        earlier = peak_age(data, data.age[-2])
        limb = limb_of(data, earlier, last_age)
        if limb.yearly and _hidden_plus_group(limb):
            return earlier
    return peak


def _of_the_ages(data: CatchAtAge, limb: Limb, first: float, last_age: float | None) -> list[Doubt]:
    """Doubt ages that were asked for and are not there, and ages that have no catch recorded."""
    doubts = []
    last = data.age[-1] if last_age is None else last_age
    if first < data.age[0] or last > data.age[-1]:
        reason = (
            f"ages {first:g} to {last:g} were asked for, but the data have {data.age[0]:g} to "
            f"{data.age[-1]:g}: ages {limb.age[0]:g} to {limb.age[-1]:g} are used"
        )
        doubts.append(Doubt(reason))
    blank = limb.age[np.isnan(limb.catch)]
    if blank.size:
        reason = f"a blank is not zero fish, so the fit leaves out age {_listed(blank)}"
        doubts.append(Doubt(reason, concerns="counts"))
    return doubts


def _tied_peak(limb: Limb) -> list[Doubt]:
    """Doubt a first age whose catch is matched at a later age, with a smaller one between."""
    age, catch, _, _ = limb.single_ages
    tied = np.flatnonzero(catch == limb.catch[0])
    if not np.any(np.diff(tied) > 1):
        return []
    reason = (
        f"the largest catch is tied between ages {_listed(age[tied])}, and the youngest is taken "
        "as the first age; choose it with --first-age"
    )
    return [Doubt(reason)]


def _listed(ages: Floats) -> str:
    return ", ".join(f"{age:g}" for age in ages)


def _too_few(limb: Limb) -> list[Doubt]:
    if np.sum(limb.catch > 0) < 3:
        return [Doubt("only two ages have fish, so the fit cannot be checked")]
    if limb.counted and np.nansum(limb.catch) < _FEWEST_FISH:
        return [Doubt(f"it rests on fewer than {_FEWEST_FISH} fish")]
    return []


def _residuals(limb: Limb, expected: Floats) -> Floats:
    """Residuals on the square-root scale, where those of Poisson counts have an SD near 1."""
    shift = 3 / 8 if limb.counted else 0  # Anscombe's, for small counts.
    return np.asarray(2 * (np.sqrt(limb.catch + shift) - np.sqrt(expected + shift)))


def _judged(limb: Limb, expected: Floats) -> Floats:
    """The residuals of the ages that are known, and expected to have fish."""
    residuals = _residuals(limb, expected)
    return residuals[np.isfinite(residuals) & (expected >= (1 if limb.counted else 0))]


def _times_expected(limb: Limb, position: int, chance: float) -> float:
    """An age's catch over what the other ages predict; or 1, if chance could explain it."""
    rest = limb.without(position)
    if np.sum(rest.catch > 0) < 3:
        return 1.0
    fit = geometric.fit(rest)
    others = _judged(rest, fit.expected)
    if len(others) < 3:
        return 1.0
    predicted = fit.expected[0] * np.exp(-fit.z * (limb.age[position] - rest.age[0]))
    mean_age = np.average(rest.age, weights=fit.expected)
    log_variance = 1 / np.nansum(rest.catch) + (fit.se * (limb.age[position] - mean_age)) ** 2
    residual = abs(_residuals(limb, np.full(len(limb.age), predicted))[position])
    residual /= np.sqrt(1 + predicted * log_variance)
    df = len(others) - 2
    beyond_scatter = residual > stdtrit(df, 1 - chance) * np.sqrt(others @ others / df)
    beyond_counting = residual > 3 or not limb.counted
    return float(limb.catch[position] / predicted) if beyond_scatter and beyond_counting else 1.0


def _hidden_plus_group(limb: Limb) -> Doubt | None:
    if limb.ending == "plus group" or len(limb.age) < 4 or not limb.catch[-2] > 0:
        return None
    # Under four fish are never beyond chance, and most samples end with fewer.
    if limb.counted and limb.catch[-1] < 4:
        return None
    if _times_expected(limb, -1, chance=0.025) < _TOO_COMMON:
        return None
    age = f"{limb.age[-1]:g}"
    reason = f"the last age is far too common; if it is a plus group (--plus-group {age}),"
    return Doubt(reason, limb._replace(ending="plus group"))


def _lone_old_fish(limb: Limb) -> Doubt | None:
    """Doubt a few fish that lie past a gap, older than any that the rest make likely."""
    caught = np.flatnonzero(limb.catch > 0)
    # The smallest catch rate stands for at least one fish.
    fish = np.nan_to_num(limb.catch) / (1 if limb.counted else limb.catch[caught].min())
    for before, after in pairwise(caught[1:].tolist()):
        if after - before < 3 or fish[after:].sum() > max(1, 0.05 * fish.sum()):
            continue
        years_lived = np.arange(after) @ fish[:after]
        survival = years_lived / (years_lived + fish[:after].sum())
        if fish.sum() * survival**after < _RARE / 10:
            ages = _listed(limb.age[caught[caught >= after]])
            return Doubt(f"age {ages} is far older than the rest; without it,", limb.up_to(before))
    return None


def _settle_ending(limb: Limb, confirmed: bool) -> tuple[Limb, list[Doubt]]:
    """Judge whether a table stops at an age that is still common.

    Published formulas take a catch as complete. That stands, with a doubt, until a tenth of the
    fish are missing; so on ordinary tables the result is that of other software.
    """
    if limb.catch[-1] < 2 or np.any(limb.catch % 1 > 0):
        return limb, []
    cut, years = limb._replace(ending="cut off"), len(limb.age)
    whole, short = geometric.fit(limb), geometric.fit(cut)
    # In a complete catch this gain is near the number of fish expected past the oldest, which is
    # exponential with a mean of 1.
    if not short.log_likelihood - whole.log_likelihood > -np.log(_RARE):
        return limb, []
    if whole.z < (1 + _NEGLIGIBLE) * short.z:
        return limb, []
    stops = f"the catches stop at age {limb.age[-1]:g} while it is still common"
    if np.exp(-short.z * years) < _SHARE_BEYOND:
        reason = f"{stops}; if older fish were left out (--older-fish unknown),"
        return limb, [Doubt(reason, cut, "counts")]
    reason = f"{stops}, so they are taken as cut off; if none was older (--older-fish none),"
    return cut, [] if confirmed else [Doubt(reason, limb, "counts")]


def _misfits(limb: Limb) -> list[Doubt]:
    """Doubt one age that is far from the rest, or else a poor fit of them all."""
    # Catch rates cannot say how many older fish were missed.
    cut = not limb.counted and limb.ending == "complete"
    expected = geometric.fit(limb._replace(ending="cut off") if cut else limb).expected
    judged = _judged(limb, expected)
    df = len(judged) - 2
    if df < 1 or (limb.counted and chdtrc(df, judged @ judged) > _RARE):
        return []
    worst = int(np.nanargmax(np.abs(_residuals(limb, expected)[: len(limb.single_ages.age)])))
    if not 1 / _OUTLYING < _times_expected(limb, worst, chance=_RARE / len(judged)) < _OUTLYING:
        reason = f"the catch at age {limb.age[worst]:g} is far from the rest; without it,"
        return [Doubt(reason, limb.without(worst))]
    by_counting = np.sqrt(2 * expected / np.pi) if limb.counted else 0
    misplaced = np.nansum(np.abs(limb.catch - expected) - by_counting) / 2
    if misplaced > _MISPLACED * np.nansum(limb.catch):
        return [Doubt("the catches are far from a steady fall with age")]
    if judged @ judged / df > _GROSS_DISPERSION:
        reason = (
            "the catches scatter far more than counts of independent fish do, so this SE is "
            "too small; chapman_robson_smith and poisson_glm allow for that"
        )
        return [Doubt(reason, concerns="independent fish")]
    return []
