"""Each fit to a sample of fish, with its standard errors and its bootstrap draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from estimators.results import Status
from opmodel.ages.records import FishSample
from opmodel.core.arrays import Floats, Ints, log_sd, lognormal
from opmodel.life_history import fits_kernel
from opmodel.observed import growth_kernel
from opmodel.observed.growth import length_at_age

CURVE = ("linf_cm", "k_per_yr", "t0_yr")
#: What each fit gives.
RESULTS = {
    "growth": (*CURVE, "length_cv"),
    "maturity_on_age": ("tmat_yr", "maturity_slope_per_yr"),
    "maturity_on_length": ("lmat_cm", "maturity_slope_per_cm"),
    "oldest_age": ("tmax_yr",),
    "length_weight": ("lw_a", "lw_b", "weight_cv"),
    "mean_length": ("lc_cm", "mean_length_cm"),
}
_OLDEST_FISH = 20


@dataclass(frozen=True)
class Fit:
    """One fit to some fish.

    Parameters
    ----------
    n
        How many fish it used.
    values, se
        Its results and their standard errors, by name. Any that it cannot give are absent.
    correlations
        The correlation between the errors of each pair of results.
    details
        Other statistics, for comparison with other programs.
    status, reason
        If the fit failed, how and why.
    """

    n: int
    values: Mapping[str, float] = field(default_factory=dict)
    se: Mapping[str, float] = field(default_factory=dict)
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict)
    details: Mapping[str, float] = field(default_factory=dict)
    status: Status = Status.OK
    reason: str = ""


class Method(NamedTuple):
    """The choices that the fits leave open.

    Parameters
    ----------
    lc_cm
        The length of full selection, if it is given.
    log_errors
        Whether growth is fitted to the logs of the lengths.
    """

    lc_cm: float | None = None
    log_errors: bool = False


class Pairs(NamedTuple):
    """The two measurements that a fit uses, and the positions of the fish that have both."""

    x: Floats
    y: Floats
    fish: Ints


class Classes(NamedTuple):
    """The rising values that some fish have, and each fish's position among them."""

    values: Floats
    of_fish: Ints

    def total(self, amounts: Floats | None = None) -> Floats:
        """Add up an amount for each class. With none, count the fish."""
        return np.bincount(self.of_fish, amounts, len(self.values)).astype(float)


def pairs(fish: FishSample, fit: str) -> Pairs:
    """Pick out the fish that a fit uses. Those in a plus group have no known age."""
    age = np.where(in_plus_group(fish), np.nan, fish.age)
    x, y = {
        "growth": (age, fish.length_cm),
        "maturity_on_age": (age, fish.mature),
        "maturity_on_length": (fish.length_cm, fish.mature),
        "length_weight": (fish.length_cm, fish.weight_g),
    }[fit]
    both = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    return Pairs(x[both], y[both], both)


def in_plus_group(fish: FishSample) -> NDArray[np.bool_]:
    """Tell which fish are in the plus group."""
    return fish.age >= (np.inf if fish.plus_group is None else fish.plus_group)


def classes(values: Floats) -> Classes:
    """Class fish by their value. Whole ages get a class for every year, as in a simulation."""
    if np.all(values % 1 == 0) and np.ptp(values) <= 1000:
        first = values.min()
        return Classes(np.arange(first, values.max() + 1), (values - first).astype(np.int64))
    return Classes(*np.unique(values, return_inverse=True))


def fit_all(fish: FishSample, method: Method) -> dict[str, Fit]:
    """Make each of the fits in ``RESULTS``."""
    with np.errstate(all="ignore"):
        growth = _growth(pairs(fish, "growth"), method.log_errors)
        return {
            "growth": growth,
            "maturity_on_age": _maturity(fish, "age"),
            "maturity_on_length": _maturity(fish, "length"),
            "oldest_age": _oldest_age(fish.age[np.isfinite(fish.age)]),
            "length_weight": _length_weight(pairs(fish, "length_weight")),
            "mean_length": _mean_length(fish, growth, method.lc_cm),
        }


def _lacking(n: int, reason: str) -> Fit:
    return Fit(n, status=Status.MISSING_INPUT, reason=reason)


def _growth(data: Pairs, log_errors: bool) -> Fit:
    """Fit the von Bertalanffy curve, with Gauss-Newton standard errors."""
    age, length, n = data.x, data.y, len(data.x)
    if not n:
        return _lacking(n, "no fish has both an age and a length")
    by_age = classes(age)
    count = by_age.total()
    if np.count_nonzero(count) < 3:
        return _lacking(n, "a growth curve needs fish of at least three ages")
    if log_errors:
        curve = growth_kernel.fit_growth_to_logs(by_age.values, count, by_age.total(np.log(length)))
    else:
        curve = growth_kernel.fit_growth(by_age.values, count, by_age.total(length))
    linf, k, t0 = curve
    if np.isnan(k):
        low, high = growth_kernel.K_RANGE
        reason = (
            f"no growth curve with K between {low:g} and {high:g} fits best: length does not rise "
            "with age and then level off"
        )
        return Fit(n, status=Status.AT_BOUND, reason=reason)
    fitted = length_at_age(age, linf, k, t0)
    to_grow = linf - fitted
    slopes = np.column_stack([fitted / linf, to_grow * (age - t0), -to_grow * k])
    residual = length - fitted
    spare = n - 3 if n > 3 else np.nan  # The degrees of freedom.
    length_cv = np.sqrt(np.sum(residual**2) / spare / np.mean(fitted**2))
    if log_errors:
        residual, slopes = np.log(length / fitted), slopes / fitted[:, None]
    rss = float(np.sum(residual**2))
    errors = _errors(CURVE, rss / spare * _inverse(slopes.T @ slopes))
    values = dict(zip(RESULTS["growth"], (*curve, float(length_cv)), strict=True))
    return Fit(n, values, *errors, {"residual_sd": np.sqrt(rss / spare), "rss": rss})


def _maturity(fish: FishSample, on: str) -> Fit:
    """Fit a logistic curve on age or on length, with standard errors by the delta method."""
    x, mature, _ = pairs(fish, f"maturity_on_{on}")
    names, n = RESULTS[f"maturity_on_{on}"], len(x)
    if not n:
        return _lacking(n, f"no fish has both its {on} and its maturity")
    if mature.min() == mature.max():
        return _lacking(n, f"every fish of known {on} is {'mature' if mature[0] else 'immature'}")
    by_x = classes(x)
    at_50, slope = growth_kernel.fit_maturity(by_x.values, by_x.total(), by_x.total(mature))
    if np.isnan(at_50):
        return Fit(n, status=Status.NOT_CONVERGED, reason=f"maturity does not rise with {on}")
    if at_50 <= 0:
        reason = f"the fitted {on} at maturity is not above 0: too few fish are immature"
        return Fit(n, status=Status.OUT_OF_RANGE, reason=reason)
    if np.isnan(slope):
        return Fit(n, {names[0]: at_50})
    log_odds = slope * (x - at_50)
    slopes = np.column_stack([np.full(n, -slope), x - at_50])
    covariance = _inverse(slopes.T @ (slopes * (expit(log_odds) * expit(-log_odds))[:, None]))

    def se_of(by_midpoint: float, by_slope: float) -> float:
        gradient = np.array([by_midpoint, by_slope])
        return float(np.sqrt(gradient @ covariance @ gradient))

    details = {
        "intercept": -slope * at_50,
        "intercept_se": se_of(-slope, -at_50),
        "at_95": at_50 + np.log(19) / slope,
        "at_95_se": se_of(1, -np.log(19) / slope**2),
        "log_likelihood": -np.logaddexp(0, (1 - 2 * mature) * log_odds).sum(),
    }
    values = dict(zip(names, (at_50, slope), strict=True))
    return Fit(n, values, *_errors(names, covariance), details)


def _length_weight(data: Pairs) -> Fit:
    """Regress log weight on log length. ``lw_a`` gives the mean weight, and not the median."""
    x, y, n = np.log(data.x), np.log(data.y), len(data.x)
    if not n:
        return _lacking(n, "no fish has both a length and a weight")
    a, b = fits_kernel.fit_length_weight(x, y)
    if np.isnan(b):
        return _lacking(n, "length-weight needs three weighed fish, of more than one length")
    log_a = y.mean() - b * x.mean()
    variance = np.sum((y - log_a - b * x) ** 2) / (n - 2)
    of_b = variance / np.sum((x - x.mean()) ** 2)
    of_log_a = variance / n + x.mean() ** 2 * of_b
    of_a = a**2 * (of_log_a + variance**2 / (2 * (n - 2)))
    shared = -a * x.mean() * of_b
    details = {
        "log_a": log_a,
        "log_a_se": np.sqrt(of_log_a),
        "a_median": np.exp(log_a),
        "residual_sd": np.sqrt(variance),
    }
    values = {"lw_a": a, "lw_b": b, "weight_cv": float(np.sqrt(np.expm1(variance)))}
    errors = _errors(("lw_a", "lw_b"), np.array([[of_a, shared], [shared, of_b]]))
    return Fit(n, values, *errors, details)


def tail_scale(rising: Floats) -> float:
    """The mean distance by which the last few values pass the one before them; NaN if too few."""
    few = min(_OLDEST_FISH, len(rising) // 4)
    return float(rising[-few:].mean() - rising[-few - 1]) if few >= 2 else np.nan


def _oldest_age(age: Floats) -> Fit:
    """Find the oldest age, and how much it would vary among samples of this size.

    If old fish thin out at a steady rate, the oldest has a Gumbel distribution whose scale is the
    mean of that exponential tail. A bootstrap would not do: it can never draw an older fish.
    """
    if not age.size:
        return _lacking(0, "no fish has an age")
    if age.max() == 0:
        return _lacking(len(age), "every fish is of age 0")
    rounding = 1 / 12 if np.all(age % 1 == 0) else 0.0
    se = np.sqrt((np.pi * tail_scale(np.sort(age))) ** 2 / 6 + rounding)
    return Fit(len(age), {"tmax_yr": float(age.max())}, {"tmax_yr": se} if se > 0 else {})


def _mean_length(fish: FishSample, growth: Fit, lc_cm: float | None) -> Fit:
    """Find the mean length of the fish that are longer than the length of full selection."""
    length = fish.length_cm[np.isfinite(fish.length_cm)]
    if lc_cm is None:
        if not growth.values:
            return _lacking(0, "it needs a growth curve, or the length of full selection")
        aged = fish.age[np.isfinite(fish.age) & ~in_plus_group(fish)]
        commonest = float(np.bincount(aged.astype(int)).argmax())
        lc_cm = float(fits_kernel.fully_selected(commonest, *(growth.values[n] for n in CURVE)))
    above = length[length > lc_cm]
    if lc_cm <= 0:
        return _lacking(0, "the fitted length of full selection is not above 0")
    if not above.size:
        return _lacking(0, f"no fish is longer than {lc_cm:.3g} cm, the length of full selection")
    values = {"lc_cm": lc_cm, "mean_length_cm": float(fits_kernel.mean_above(length, lc_cm))}
    se = {"mean_length_cm": above.std(ddof=1) / np.sqrt(len(above))} if len(above) > 1 else {}
    return Fit(len(above), values, se)


class _Errors(NamedTuple):
    se: dict[str, float]
    correlations: dict[tuple[str, str], float]


def _errors(names: tuple[str, ...], covariance: Floats) -> _Errors:
    se = np.sqrt(np.diag(covariance))
    if not np.all(np.isfinite(se)):
        return _Errors({}, {})
    correlations = {
        (names[i], names[j]): float(covariance[i, j] / (se[i] * se[j]))
        for i, j in combinations(range(len(names)), 2)
    }
    return _Errors(dict(zip(names, se.tolist(), strict=True)), correlations)


def _inverse(information: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.inv(information), dtype=float)
    except np.linalg.LinAlgError:
        return np.full(information.shape, np.nan)


# Joint draws of the fitted inputs, from a bootstrap of the fish.
#
# Each draw refits one resample, so the draws keep the curved ridge between Linf, K and t0, and need
# no assumption about the spread of lengths. Past `_LOTS` fish, they are dealt at random into that
# many lots, and the lots are resampled: that has the same variance, at a cost that does not grow.

DRAWS = 2000
_LOTS = 1000
_MOST_CLASSES = 100


class _Resamples(NamedTuple):
    """Each fish's lot, and how often each resample takes each lot. The first takes each once."""

    lot: Ints
    taken: Floats

    def totals(self, fish: Ints, amounts: Floats | None, by: Classes | None = None) -> Floats:
        """Add up an amount of some fish in each resample, by class. With none, count them."""
        lots, width = self.taken.shape[1], 1 if by is None else len(by.values)
        cell = self.lot[fish] * width + (0 if by is None else by.of_fish)
        totals = self.taken @ np.bincount(cell, amounts, lots * width).reshape(lots, width)
        return np.asarray(totals[:, 0] if by is None else totals)


def joint_draws(
    fish: FishSample, fits: Mapping[str, Fit], method: Method, draws: int = DRAWS, seed: int = 1
) -> dict[str, Floats]:
    """Draw each fitted value that has an error. A resample whose fit fails gives NaN.

    The oldest age is drawn apart from the rest, lognormally with its standard error. The length of
    full selection is a choice, and stays as it is.
    """
    if not any(fit.values for fit in fits.values()):
        return {}
    rng = np.random.default_rng(seed)
    lots = min(len(fish.age), _LOTS)
    taken = [np.bincount(rng.integers(lots, size=lots), minlength=lots) for _ in range(draws)]
    resamples = _Resamples(rng.permutation(len(fish.age)) % lots, np.array([np.ones(lots), *taken]))
    refitted: dict[str, Floats] = {}
    if fits["growth"].values:
        refitted |= _growth_draws(pairs(fish, "growth"), resamples, method.log_errors)
    for name in ("maturity_on_age", "maturity_on_length"):
        if fits[name].values:
            refitted |= _maturity_draws(pairs(fish, name), resamples, RESULTS[name])
    if fits["length_weight"].values:
        refitted |= _length_weight_draws(pairs(fish, "length_weight"), resamples)
    if fits["mean_length"].values:
        above = np.flatnonzero(fish.length_cm > fits["mean_length"].values["lc_cm"])
        with np.errstate(invalid="ignore"):
            summed = resamples.totals(above, fish.length_cm[above])
            refitted["mean_length_cm"] = summed / resamples.totals(above, None)
    values = {name: value for fit in fits.values() for name, value in fit.values.items()}
    # Merging classes moves a fit a little, so the draws are moved back by as much.
    drawn = {
        name: refits[1:] + np.nan_to_num(values[name] - refits[0])
        for name, refits in refitted.items()
        if name in values
    }
    if fits["oldest_age"].se:
        spread = log_sd(fits["oldest_age"].se["tmax_yr"] / values["tmax_yr"])
        drawn["tmax_yr"] = values["tmax_yr"] * lognormal(rng.standard_normal(draws), spread)
    return drawn


def _few_classes(values: Floats) -> Classes:
    """Class fish by a value, merging neighbouring classes at their mean if there are many."""
    exact = classes(values)
    if len(exact.values) <= _MOST_CLASSES:
        return exact
    distinct, rank = np.unique(values, return_inverse=True)
    merged = rank * min(_MOST_CLASSES, len(distinct)) // len(distinct)
    return Classes(np.bincount(merged, values) / np.bincount(merged), merged)


def _growth_draws(data: Pairs, resamples: _Resamples, log_errors: bool) -> dict[str, Floats]:
    by_age = _few_classes(data.x)
    fit = growth_kernel.fit_growth_to_logs if log_errors else growth_kernel.fit_growth
    counts = resamples.totals(data.fish, None, by_age)
    sums = resamples.totals(data.fish, np.log(data.y) if log_errors else data.y, by_age)
    curves = [fit(by_age.values, *resample) for resample in zip(counts, sums, strict=True)]
    return dict(zip(CURVE, np.array(curves).T, strict=True))


def _maturity_draws(
    data: Pairs, resamples: _Resamples, names: tuple[str, ...]
) -> dict[str, Floats]:
    by_x = _few_classes(data.x)
    counts = resamples.totals(data.fish, None, by_x)
    matures = resamples.totals(data.fish, data.y, by_x)
    ogives = [
        growth_kernel.fit_maturity(by_x.values, *resample)
        for resample in zip(counts, matures, strict=True)
    ]
    return dict(zip(names, np.array(ogives).T, strict=True))


def _length_weight_draws(data: Pairs, resamples: _Resamples) -> dict[str, Floats]:
    x, y = np.log(data.x), np.log(data.y)
    n, sum_x, sum_y, sum_xx, sum_xy, sum_yy = (
        resamples.totals(data.fish, amount) for amount in (None, x, y, x * x, x * y, y * y)
    )
    with np.errstate(invalid="ignore"):
        mean_x, mean_y = sum_x / n, sum_y / n
    about_means = (sum_xx - sum_x * mean_x, sum_xy - sum_x * mean_y, sum_yy - sum_y * mean_y)
    moments = zip(n, mean_x, mean_y, *about_means, strict=True)
    lines = [fits_kernel.length_weight_line(*resample) for resample in moments]
    return dict(zip(("lw_a", "lw_b"), np.array(lines).T, strict=True))
