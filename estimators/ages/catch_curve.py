"""Catch curves: total mortality Z from the fall of catch with age.

Where peers differ, this follows fishmethods, except for the SE of Heincke's estimate: fishmethods
gives it Chapman and Robson's, which is too small for an estimate that ignores the older ages.

Ages run from ``first_age`` (by default the age with the largest catch) to ``last_age``. An age
that is not listed had no fish, and a blank is unknown. Regressions leave out blanks, zeros and a
plus group. The methods for counts use their published formulas on a complete catch, and the
likelihood of `estimators.ages.descending_limb` on one with a plus group, a cut or a blank.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import scipy
from scipy.special import stdtrit

from estimators.ages import descending_limb
from estimators.ages.descending_limb import FailedCheck, Limb, OlderFish, review
from estimators.contract import Estimator, estimator
from estimators.optimize.regression import fit_line
from estimators.results import Z95, Estimate, joined, out_of_range
from opmodel.ages.records import CatchAtAge
from opmodel.core.arrays import Floats

Method = Callable[[Limb], Estimate]
#: What a method takes its catches to be. "Independent fish" are counts with no extra scatter.
Needs = Literal["any catches", "counts", "independent fish"]
#: Ends the docstring of every catch curve.
_PARAMETERS = """
Parameters
----------
catch_at_age
    Numbers of fish at each age. The two regressions also take catch rates.
first_age, last_age
    The ages to use: by default, from that of the largest catch to the oldest with fish.
older_fish
    "none" if no fish past the last age was caught, or "unknown" if the catches are cut off
    there. By default the data decide. The regressions are the same either way.
"""
_NOT_FALLING = "catches do not fall with age"


class _ChapmanRobson(NamedTuple):
    fish: float
    survival: float
    corrected_z: float


def _catch_curve(title: str, citation: str, needs: Needs) -> Callable[[Method], Estimator]:
    """Declare a method, putting the checks that all of them need around it."""

    def declare(method: Method) -> Estimator:
        def attempt(limb: Limb) -> Estimate:
            problem = _find_obstacle(limb, needs)
            result = out_of_range(problem) if problem else method(limb)
            return out_of_range(_NOT_FALLING) if result.ok and not result.value > 0 else result

        def in_words(doubt: FailedCheck) -> str:
            if doubt.instead is None:
                return doubt.reason
            other = attempt(doubt.instead)
            ending = f"Z is {other.value:.3f}" if other.ok else "there is no estimate"
            return f"{doubt.reason} {ending}"

        def checked(
            catch_at_age: CatchAtAge,
            *,
            first_age: float | None = None,
            last_age: float | None = None,
            older_fish: OlderFish | None = None,
        ) -> Estimate:
            limb, doubts = review(catch_at_age, first_age, last_age, older_fish)
            result = attempt(limb)
            relevant = [doubt for doubt in doubts if _concerns(doubt, needs)]
            if not result.ok:
                relevant = [
                    doubt for doubt in relevant if doubt.instead and attempt(doubt.instead).ok
                ]
            elif needs != "any catches" and not limb.counted:
                relevant.append(
                    FailedCheck("its SE is for counts of fish, and these are not counts")
                )
            if result.ok and _reaches_zero(result):
                relevant.append(
                    FailedCheck("the 95% interval reaches 0, so these catches say little about Z")
                )
            return replace(result, reason=joined(result.reason, *map(in_words, relevant)))

        checked.__doc__ = f"{method.__doc__}\n{_PARAMETERS}"
        return estimator(
            id=method.__name__,
            title=title,
            estimates="Z",
            group="Catch curve",
            citation=citation,
            valid="catches that fall with age",
        )(checked)

    return declare


def _reaches_zero(result: Estimate) -> bool:
    """Tell whether a method's own interval, or else the normal one from its SE, reaches 0."""
    lower = result.value - Z95 * result.se if np.isnan(result.lower) else result.lower
    return bool(lower <= 0)


def _concerns(doubt: FailedCheck, needs: Needs) -> bool:
    return doubt.concerns in ("all", needs) or (
        doubt.concerns == "counts" and needs == "independent fish"
    )


def _find_obstacle(limb: Limb, needs: Needs) -> str:
    """Say why no catch curve can be fitted to these catches, or return nothing if one can."""
    since, log_catch = _log_catches(limb)
    if len(since) < 2:
        return "fewer than two ages from the first age on have fish"
    if fit_line(since, log_catch).slope > -1e-12:
        return _NOT_FALLING
    if needs != "any catches" and np.any(limb.catch % 1 > 0):
        return "needs counts of fish, not catch rates"
    if needs != "any catches" and not limb.yearly:
        return "needs ages a whole number of years apart"
    return ""


def _log_catches(limb: Limb) -> tuple[Floats, Floats]:
    """The years since the first age, and the log catch, of the single ages that have fish."""
    age, catch, _, _ = limb.single_ages
    return (age - age[:1])[catch > 0], np.log(catch[catch > 0])


def _is_complete(limb: Limb) -> bool:
    return limb.ending == "complete" and not np.isnan(limb.catch).any()


@_catch_curve("Regression catch curve", "Ricker (1975)", needs="any catches")
def regression(limb: Limb) -> Estimate:
    """Z is minus the least-squares slope of log catch on age."""
    line = fit_line(*_log_catches(limb))
    return line.estimate(-line.slope, line.slope_se)


@_catch_curve("Weighted regression catch curve", "Maceina and Bettoli (1998)", needs="any catches")
def weighted_regression(limb: Limb) -> Estimate:
    """Log catch is regressed on age, weighted by a first fit's predictions (0 where negative)."""
    x, y = _log_catches(limb)
    first = fit_line(x, y)
    weights = np.maximum(first.intercept + first.slope * x, 0)
    if (weights > 0).sum() < 2:
        return out_of_range("needs counts: under two ages have a predicted catch above 1")
    if not limb.counted and np.mean(weights > 0) <= 0.5:
        return out_of_range("needs counts: in this unit, half of the ages or more get no weight")
    line = fit_line(x, y, weights)
    caution = "" if limb.counted else "these are not counts, so the weights depend on their unit"
    return replace(line.estimate(-line.slope, line.slope_se), reason=caution)


def _geometric_se(survival: float, fish: float) -> float:
    """Return the SE of Z when it is estimated from the mean age of geometrically spread fish."""
    return float((1 - survival) / np.sqrt(fish * survival))


def _chapman_robson(catch: Floats) -> _ChapmanRobson:
    """Estimate survival from the fish's total age, and from that Z with its bias corrected."""
    n, total = catch.sum(), np.arange(len(catch)) @ catch
    survival = total / (n + total - 1)
    bias = (n - 1) * (n - 2) / (n * (total + 1) * (n + total - 1))
    return _ChapmanRobson(n, survival, -np.log(survival) - bias)


def _dispersion(catch: Floats, expected: Floats) -> tuple[float, int]:
    """Pearson's dispersion over the ages expected to have a fish, and its degrees of freedom."""
    counted = (expected >= 1) & np.isfinite(catch)
    pearson, df = ((catch - expected)[counted] ** 2 / expected[counted]).sum(), counted.sum() - 2
    return (pearson / df, df) if df > 0 else (1.0, 0)


@_catch_curve("Heincke catch curve", "Heincke (1913)", needs="independent fish")
def heincke(limb: Limb) -> Estimate:
    """Z is -ln S, where S is the share of the fish that are older than the first age."""
    return Estimate(*descending_limb.fit_first_share(limb))


@_catch_curve("Chapman-Robson catch curve", "Chapman and Robson (1960)", needs="independent fish")
def chapman_robson(limb: Limb) -> Estimate:
    """Z is -ln S, with S = T / (n + T - 1) for n fish that total T years past the first age."""
    if not _is_complete(limb):
        likeliest = descending_limb.fit_geometric(limb)
        return Estimate(likeliest.z, likeliest.se)
    fit = _chapman_robson(limb.catch)
    return Estimate(-np.log(fit.survival), _geometric_se(fit.survival, fit.fish))


@_catch_curve(
    "Chapman-Robson catch curve, bias-corrected", "Hoenig et al. (1983)", needs="independent fish"
)
def chapman_robson_bias_corrected(limb: Limb) -> Estimate:
    """Chapman and Robson's Z is reduced by its bias, (n - 1)(n - 2) / (n (T + 1)(n + T - 1))."""
    if not _is_complete(limb):
        likeliest = descending_limb.fit_geometric(limb)
        return Estimate(likeliest.z - likeliest.bias, likeliest.se)
    fit = _chapman_robson(limb.catch)
    return Estimate(fit.corrected_z, _geometric_se(np.exp(-fit.corrected_z), fit.fish))


@_catch_curve("Chapman-Robson catch curve, Smith's SE", "Smith et al. (2012)", needs="counts")
def chapman_robson_smith(limb: Limb) -> Estimate:
    """Chapman and Robson's Z is corrected for bias, and its SE is scaled for overdispersion."""
    if not _is_complete(limb):
        likeliest = descending_limb.fit_geometric(limb)
        dispersion, df = _dispersion(limb.catch, likeliest.expected)
        z, se = likeliest.z - likeliest.bias, likeliest.se * np.sqrt(dispersion)
        # Such a limb can have few ages, and then its dispersion is poorly known.
        reach = stdtrit(df, 0.975) * se
        return Estimate(z, se, z - reach, z + reach)
    catch, fit = limb.catch, _chapman_robson(limb.catch)
    expected = fit.fish * (1 - fit.survival) * fit.survival ** np.arange(len(catch))
    dispersion = ((catch - expected) ** 2 / expected).sum() / (len(catch) - 1)
    return Estimate(fit.corrected_z, _geometric_se(fit.survival, fit.fish) * np.sqrt(dispersion))


@_catch_curve("Poisson catch curve", "Millar (2015)", needs="counts")
def poisson_glm(limb: Limb) -> Estimate:
    """Z is minus the slope of a Poisson regression, with zeros to three times the oldest age."""
    if not _is_complete(limb):
        likeliest = descending_limb.fit_geometric(limb)
        dispersion, _ = _dispersion(limb.catch, likeliest.expected)
        return Estimate(likeliest.z, likeliest.se * np.sqrt(max(1, dispersion)))
    catch = np.pad(limb.catch, (0, int(2 * limb.age[-1])))
    since, n = np.arange(float(len(catch))), catch.sum()
    mean = since @ catch / n

    def shares(z: float) -> Floats:
        return np.asarray(np.exp(-z * since) / np.exp(-z * since).sum())

    # The likelihood is greatest where the fitted mean age is the observed one.
    z = scipy.optimize.brentq(lambda z: shares(z) @ since - mean, -1, 50, xtol=1e-13)
    expected = n * shares(z)
    dispersion, _ = _dispersion(catch, expected)
    return Estimate(z, np.sqrt(max(1, dispersion) / (expected @ (since - mean) ** 2)))
