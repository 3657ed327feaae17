"""The descending limb of a catch curve: its ages, its likelihood and its goodness of fit.

`review` chooses the ages, settles what is known of the fish older than them, and checks the catches
against a steady fall with age, before any method is run.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import scipy
from scipy.special import chdtrc, stdtrit

from estimators.evaluation import shared
from opmodel.ages.records import CatchAtAge
from opmodel.core.arrays import Floats

#: No older fish were caught; the last age includes them; or their number is not known or not used.
Ending = Literal["complete", "plus group", "cut off"]


class Limb(NamedTuple):
    """The descending limb of a catch curve.

    A blank catch is NaN, and is never the first or the last. Where ages are whole years apart,
    every one is listed. ``counted`` is whether the catches are numbers of fish.
    """

    age: Floats
    catch: Floats
    ending: Ending
    counted: bool

    @property
    def yearly(self) -> bool:
        """Whether the ages are a whole number of years apart."""
        return _yearly(self.age)

    @property
    def single_ages(self) -> "Limb":
        """The limb without its plus group."""
        return self.without(-1) if self.ending == "plus group" else self

    def without(self, position: int) -> "Limb":
        """The limb with one age's catch unknown."""
        catch = self.catch.copy()
        catch[position] = np.nan
        ending = "cut off" if np.isnan(catch[-1]) else self.ending
        return _trim(Limb(self.age, catch, ending, self.counted))

    def up_to(self, position: int) -> "Limb":
        """The limb as it would be if no fish past this position had been caught."""
        return Limb(self.age[: position + 1], self.catch[: position + 1], "complete", self.counted)


def peak_age(data: CatchAtAge, last_age: float | None = None) -> float:
    """The age with the largest catch, a plus group aside."""
    eligible = data.age <= (np.inf if last_age is None else last_age)
    if data.plus_group is not None:
        eligible &= data.age < data.plus_group
    return float(data.age[np.argmax(np.nan_to_num(data.catch) * eligible)])


def select_limb(data: CatchAtAge, first_age: float, last_age: float | None) -> Limb:
    """Pick out the catches from the first age to the last, or to the oldest with fish."""
    age, catch = _every_age(data)
    last = last_age
    if last is None:
        last = age[catch > 0].max(initial=-np.inf)
        # Zeros say nothing that a complete catch does not, but before a blank they are data.
        if (unknown := age[(age > last) & np.isnan(catch)]).size:
            last = unknown[0]
    used = (age >= first_age) & (age <= last)
    newest_known = age[used & np.isfinite(catch)].max(initial=-np.inf)
    ending: Ending = "complete"
    if np.any(catch[age > newest_known] != 0):
        ending = "cut off"
    elif newest_known == data.plus_group and catch[age == newest_known] > 0:
        ending = "plus group"
    counted = data.counted and not np.any(catch[used] % 1 > 0)
    return _trim(Limb(age[used], catch[used], ending, counted))


def _every_age(data: CatchAtAge) -> tuple[Floats, Floats]:
    """The ages and catches, with a zero for each year of age that is not listed."""
    if not _yearly(data.age):
        return data.age, data.catch
    position = np.rint(data.age - data.age[0]).astype(int)
    age, catch = data.age[0] + np.arange(position[-1] + 1), np.zeros(position[-1] + 1)
    age[position], catch[position] = data.age, data.catch
    return age, catch


def _yearly(age: Floats) -> bool:
    since = age - age[:1]
    return bool(np.all(np.abs(since - np.rint(since)) < 1e-9))


def _trim(limb: Limb) -> Limb:
    known = np.flatnonzero(np.isfinite(limb.catch))
    kept = slice(known[0], known[-1] + 1) if known.size else slice(0)
    return limb._replace(age=limb.age[kept], catch=limb.catch[kept])


# The geometric likelihood, of catches that fall by the same share each year
#
# Fish are multinomial over the ages whose catch is known. An age ``j`` years past the first has the
# weight ``exp(-Z j)``, and a plus group the sum of those from its age on. A complete catch is one
# with an empty plus group after its last age.

_LEAST_Z, _MOST_Z = 1e-6, 30.0


class Fit(NamedTuple):
    """The most likely Z, its SE and its bias to first order, and the log-likelihood there.

    ``expected`` is the fitted catch at each age of the limb. All are NaN if catches do not fall.
    """

    z: float
    se: float
    bias: float
    log_likelihood: float
    expected: Floats


class _Cells(NamedTuple):
    """The known catches by years since the first age, and whether the last is a plus group."""

    since: Floats
    catch: Floats
    open_ended: bool

    @property
    def in_closed_form(self) -> bool:
        return self.open_ended and self.since[-1] == len(self.since) - 1

    def shares(self, z: float) -> Floats:
        weights = np.exp(-z * self.since)
        if self.open_ended:
            weights[-1] /= -np.expm1(-z)
        return np.asarray(weights / weights.sum())

    def scores(self, z: float) -> Floats:
        """The slope in Z of each cell's log share: the mean age of all fish, less the cell's."""
        mean_age = self.since.copy()
        if self.open_ended:
            mean_age[-1] += 1 / np.expm1(z)
        return np.asarray(self.shares(z) @ mean_age - mean_age)


def _cells(limb: Limb) -> _Cells:
    known = np.isfinite(limb.catch)
    since, catch = np.rint(limb.age - limb.age[0])[known], limb.catch[known]
    if limb.ending == "complete":
        since, catch = np.append(since, since[-1] + 1), np.append(catch, 0)
    return _Cells(since, catch, limb.ending != "cut off")


def _root(function: Callable[[float], float]) -> float:
    if not function(_LEAST_Z) * function(_MOST_Z) < 0:
        return np.nan
    return float(scipy.optimize.brentq(function, _LEAST_Z, _MOST_Z, xtol=1e-13))


@np.errstate(all="ignore")
def fit_geometric(limb: Limb) -> Fit:
    """Fit Z by maximum likelihood, to a limb whose ages are whole years apart."""
    cells = _cells(limb)
    fish = cells.catch.sum()
    if cells.in_closed_form:
        z = np.log1p((fish - cells.catch[-1]) / (cells.since @ cells.catch))
    else:
        z = _root(lambda z: float(cells.catch @ cells.scores(z)))
    shares, scores = cells.shares(z), cells.scores(z)
    information = shares @ scores**2
    # A multinomial estimate is biased by -sum(p' p'' / p) / (2 n I^2), where I is one fish's
    # information. Only a plus group's log weight is curved in Z.
    curvature = np.zeros(len(shares))
    if cells.open_ended:
        curvature[-1] = np.exp(-z) / np.expm1(-z) ** 2
    bias = -(shares * scores) @ (scores**2 + curvature) / (2 * fish * information**2)
    caught = cells.catch > 0
    expected = fish * shares[0] * np.exp(-z * (limb.age - limb.age[0]))
    if limb.ending == "plus group":
        expected[-1] = fish * shares[-1]
    log_likelihood = float(cells.catch[caught] @ np.log(shares[caught]))
    return Fit(z, 1 / np.sqrt(fish * information), bias, log_likelihood, expected)


def fit_first_share(limb: Limb) -> tuple[float, float]:
    """The Z at which the first age has the share of the fish that it was seen to, and its SE."""
    cells = _cells(limb)
    fish = cells.catch.sum()
    share = cells.catch[0] / fish
    z = -np.log1p(-share) if cells.in_closed_form else _root(lambda z: cells.shares(z)[0] - share)
    # The share is binomial, and its slope in Z is the share times its score.
    return z, np.sqrt((1 - share) / (fish * share)) / cells.scores(z)[0]


# Checks of the data
#
# Year classes always vary, so a check must find a departure that is both large and beyond chance.
# docs/catches.md lists the checks, and docs/checks.md how often they flag sound samples.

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


class FailedCheck(NamedTuple):
    """A failed check, and the methods that it concerns.

    With ``instead``, the reason leads up to the words "Z is ..." and a method's value from that.
    """

    reason: str
    instead: Limb | None = None
    concerns: Literal["all", "counts", "independent fish"] = "all"


class Review(NamedTuple):
    """The limb to fit, and the doubts about it."""

    limb: Limb
    doubts: list[FailedCheck]


@shared
@np.errstate(all="ignore")
def review(
    data: CatchAtAge, first_age: float | None, last_age: float | None, older_fish: OlderFish | None
) -> Review:
    """Choose the ages of a catch curve, settle how they end, and check them."""
    first = _default_first_age(data, last_age) if first_age is None else first_age
    limb = select_limb(data, first, last_age)
    if not limb.age.size:
        return Review(limb, [])
    doubts = _check_ages(data, limb, first, last_age)
    if first_age is None:
        doubts += _check_tied_peak(limb)
    if older_fish == "unknown" and limb.ending == "complete":
        limb = limb._replace(ending="cut off")
    elif older_fish == "none" and limb.ending == "cut off":
        reason = "assuming no older fish, which the data do not bear out; if they are cut off,"
        doubts.append(FailedCheck(reason, limb, "counts"))
        limb = limb._replace(ending="complete")
    if limb.yearly and np.sum(limb.catch > 0) >= 2:
        ends_with_data = not np.any(data.catch[data.age > limb.age[-1]] > 0)
        odd_end = (
            _check_hidden_plus_group(limb) if ends_with_data else None
        ) or _check_lone_old_fish(limb)
        may_stop_short = limb.ending == "complete" and limb.age[-1] == data.age[-1]
        if may_stop_short and not (odd_end or older_fish):
            limb, stopping = _settle_ending(limb, confirmed=last_age == limb.age[-1])
            doubts += stopping
        doubts += [odd_end] if odd_end else _check_goodness_of_fit(limb)
    return Review(limb, doubts + _check_sample_size(limb))


def _default_first_age(data: CatchAtAge, last_age: float | None) -> float:
    """The age of the largest catch, unless that is a plus group without its mark."""
    peak = peak_age(data, last_age)
    if peak == data.age[-1] and len(data.age) > 1:
        earlier = peak_age(data, data.age[-2])
        limb = select_limb(data, earlier, last_age)
        if limb.yearly and _check_hidden_plus_group(limb):
            return earlier
    return peak


def _check_ages(
    data: CatchAtAge, limb: Limb, first: float, last_age: float | None
) -> list[FailedCheck]:
    """Doubt ages that were asked for and are not there, and ages that have no catch recorded."""
    doubts = []
    last = data.age[-1] if last_age is None else last_age
    if first < data.age[0] or last > data.age[-1]:
        reason = (
            f"ages {first:g} to {last:g} were asked for, but the data have {data.age[0]:g} to "
            f"{data.age[-1]:g}: ages {limb.age[0]:g} to {limb.age[-1]:g} are used"
        )
        doubts.append(FailedCheck(reason))
    blank = limb.age[np.isnan(limb.catch)]
    if blank.size:
        reason = f"a blank is not zero fish, so the fit leaves out age {_list_ages(blank)}"
        doubts.append(FailedCheck(reason, concerns="counts"))
    return doubts


def _check_tied_peak(limb: Limb) -> list[FailedCheck]:
    """Doubt a first age whose catch is matched at a later age, with a smaller one between."""
    age, catch, _, _ = limb.single_ages
    tied = np.flatnonzero(catch == limb.catch[0])
    if not np.any(np.diff(tied) > 1):
        return []
    reason = (
        f"the largest catch is tied between ages {_list_ages(age[tied])}, and the youngest is "
        "taken as the first age; choose it with `first_age`"
    )
    return [FailedCheck(reason)]


def _list_ages(ages: Floats) -> str:
    return ", ".join(f"{age:g}" for age in ages)


def _check_sample_size(limb: Limb) -> list[FailedCheck]:
    if np.sum(limb.catch > 0) < 3:
        return [FailedCheck("only two ages have fish, so the fit cannot be checked")]
    if limb.counted and np.nansum(limb.catch) < _FEWEST_FISH:
        return [FailedCheck(f"the estimate rests on fewer than {_FEWEST_FISH} fish")]
    return []


def _residuals(limb: Limb, expected: Floats) -> Floats:
    """Residuals on the square-root scale, where those of Poisson counts have an SD near 1."""
    shift = 3 / 8 if limb.counted else 0  # Anscombe's, for small counts.
    return np.asarray(2 * (np.sqrt(limb.catch + shift) - np.sqrt(expected + shift)))


def _usable_residuals(limb: Limb, expected: Floats) -> Floats:
    """The residuals of the ages that are known, and expected to have fish."""
    residuals = _residuals(limb, expected)
    return residuals[np.isfinite(residuals) & (expected >= (1 if limb.counted else 0))]


def _times_expected(limb: Limb, position: int, chance: float) -> float:
    """An age's catch over what the other ages predict; or 1, if chance could explain it."""
    rest = limb.without(position)
    if np.sum(rest.catch > 0) < 3:
        return 1.0
    fit = fit_geometric(rest)
    others = _usable_residuals(rest, fit.expected)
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


def _check_hidden_plus_group(limb: Limb) -> FailedCheck | None:
    if limb.ending == "plus group" or len(limb.age) < 4 or not limb.catch[-2] > 0:
        return None
    # Under four fish are never beyond chance, and most samples end with fewer.
    if limb.counted and limb.catch[-1] < 4:
        return None
    if _times_expected(limb, -1, chance=0.025) < _TOO_COMMON:
        return None
    age = f"{limb.age[-1]:g}"
    reason = f"the last age is far too common; if it is a plus group (`plus_group={age}`),"
    return FailedCheck(reason, limb._replace(ending="plus group"))


def _check_lone_old_fish(limb: Limb) -> FailedCheck | None:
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
            ages = _list_ages(limb.age[caught[caught >= after]])
            return FailedCheck(
                f"age {ages} is far older than the rest; without it,", limb.up_to(before)
            )
    return None


def _settle_ending(limb: Limb, confirmed: bool) -> tuple[Limb, list[FailedCheck]]:
    """Judge whether a table stops at an age that is still common.

    Published formulas take a catch as complete. That stands, with a doubt, until a tenth of the
    fish are missing; so on ordinary tables the result is that of other software.
    """
    if limb.catch[-1] < 2 or np.any(limb.catch % 1 > 0):
        return limb, []
    cut, years = limb._replace(ending="cut off"), len(limb.age)
    whole, short = fit_geometric(limb), fit_geometric(cut)
    # In a complete catch this gain is near the number of fish expected past the oldest, which is
    # exponential with a mean of 1.
    if not short.log_likelihood - whole.log_likelihood > -np.log(_RARE):
        return limb, []
    if whole.z < (1 + _NEGLIGIBLE) * short.z:
        return limb, []
    stops = f"the catches stop at age {limb.age[-1]:g} while it is still common"
    if np.exp(-short.z * years) < _SHARE_BEYOND:
        reason = f"{stops}; if older fish were left out (`older_fish='unknown'`),"
        return limb, [FailedCheck(reason, cut, "counts")]
    reason = f"{stops}, so they are taken as cut off; if none was older (`older_fish='none'`),"
    return cut, [] if confirmed else [FailedCheck(reason, limb, "counts")]


def _check_goodness_of_fit(limb: Limb) -> list[FailedCheck]:
    """Doubt one age that is far from the rest, or else a poor fit of them all."""
    # Catch rates cannot say how many older fish were missed.
    cut = not limb.counted and limb.ending == "complete"
    expected = fit_geometric(limb._replace(ending="cut off") if cut else limb).expected
    judged = _usable_residuals(limb, expected)
    df = len(judged) - 2
    if df < 1 or (limb.counted and chdtrc(df, judged @ judged) > _RARE):
        return []
    worst = int(np.nanargmax(np.abs(_residuals(limb, expected)[: len(limb.single_ages.age)])))
    if not 1 / _OUTLYING < _times_expected(limb, worst, chance=_RARE / len(judged)) < _OUTLYING:
        reason = f"the catch at age {limb.age[worst]:g} is far from the rest; without it,"
        return [FailedCheck(reason, limb.without(worst))]
    by_counting = np.sqrt(2 * expected / np.pi) if limb.counted else 0
    misplaced = np.nansum(np.abs(limb.catch - expected) - by_counting) / 2
    if misplaced > _MISPLACED * np.nansum(limb.catch):
        return [FailedCheck("the catches are far from a steady fall with age")]
    if judged @ judged / df > _GROSS_DISPERSION:
        reason = (
            "the catches scatter far more than counts of independent fish do, so this SE is "
            "too small; chapman_robson_smith and poisson_glm allow for that"
        )
        return [FailedCheck(reason, concerns="independent fish")]
    return []
