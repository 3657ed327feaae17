"""Joint draws of the fitted inputs, from a bootstrap of the fish.

Each draw refits one resample, so the draws keep the curved ridge between Linf, K and t0, and need
no assumption about the spread of lengths. Past `_LOTS` fish, they are dealt at random into that
many lots, and the lots are resampled: that has the same variance, at a cost that does not grow.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from opmodel.ages.records import FishSample
from opmodel.core.arrays import Floats, Ints, log_sd, lognormal
from opmodel.life_history import fits_kernel as fish_fits
from opmodel.observed import growth_kernel
from studies.life_history.fish.fits import (
    CURVE,
    RESULTS,
    Classes,
    Fit,
    Method,
    Pairs,
    classes,
    pairs,
)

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
        refitted |= _growth(pairs(fish, "growth"), resamples, method.log_errors)
    for name in ("maturity_on_age", "maturity_on_length"):
        if fits[name].values:
            refitted |= _maturity(pairs(fish, name), resamples, RESULTS[name])
    if fits["length_weight"].values:
        refitted |= _length_weight(pairs(fish, "length_weight"), resamples)
    if fits["mean_length"].values:
        above = np.flatnonzero(fish.length_cm > fits["mean_length"].values["lc_cm"])
        with np.errstate(invalid="ignore"):
            summed = resamples.totals(above, fish.length_cm[above])
            refitted["mean_length_cm"] = summed / resamples.totals(above, None)
    values = {name: value for fit in fits.values() for name, value in fit.values.items()}
    # Merging classes moves a fit a little, so the draws are moved back by as much.
    found = {
        name: own[1:] + np.nan_to_num(values[name] - own[0])
        for name, own in refitted.items()
        if name in values
    }
    if fits["oldest_age"].se:
        spread = log_sd(fits["oldest_age"].se["tmax_yr"] / values["tmax_yr"])
        found["tmax_yr"] = values["tmax_yr"] * lognormal(rng.standard_normal(draws), spread)
    return found


def _few_classes(values: Floats) -> Classes:
    """Class fish by a value, merging neighbouring classes at their mean if there are many."""
    exact = classes(values)
    if len(exact.values) <= _MOST_CLASSES:
        return exact
    distinct, rank = np.unique(values, return_inverse=True)
    merged = rank * min(_MOST_CLASSES, len(distinct)) // len(distinct)
    return Classes(np.bincount(merged, values) / np.bincount(merged), merged)


def _growth(data: Pairs, resamples: _Resamples, log_errors: bool) -> dict[str, Floats]:
    by_age = _few_classes(data.x)
    fit = growth_kernel.fit_growth_to_logs if log_errors else growth_kernel.fit_growth
    counts = resamples.totals(data.fish, None, by_age)
    sums = resamples.totals(data.fish, np.log(data.y) if log_errors else data.y, by_age)
    curves = [fit(by_age.values, *own) for own in zip(counts, sums, strict=True)]
    return dict(zip(CURVE, np.array(curves).T, strict=True))


def _maturity(data: Pairs, resamples: _Resamples, names: tuple[str, ...]) -> dict[str, Floats]:
    by_x = _few_classes(data.x)
    counts = resamples.totals(data.fish, None, by_x)
    matures = resamples.totals(data.fish, data.y, by_x)
    ogives = [
        fish_fits.fit_maturity(by_x.values, *own) for own in zip(counts, matures, strict=True)
    ]
    return dict(zip(names, np.array(ogives).T, strict=True))


def _length_weight(data: Pairs, resamples: _Resamples) -> dict[str, Floats]:
    x, y = np.log(data.x), np.log(data.y)
    n, sum_x, sum_y, sum_xx, sum_xy, sum_yy = (
        resamples.totals(data.fish, amount) for amount in (None, x, y, x * x, x * y, y * y)
    )
    with np.errstate(invalid="ignore"):
        mean_x, mean_y = sum_x / n, sum_y / n
    about_means = (sum_xx - sum_x * mean_x, sum_xy - sum_x * mean_y, sum_yy - sum_y * mean_y)
    moments = zip(n, mean_x, mean_y, *about_means, strict=True)
    lines = [fish_fits.length_weight_line(*own) for own in moments]
    return dict(zip(("lw_a", "lw_b"), np.array(lines).T, strict=True))
