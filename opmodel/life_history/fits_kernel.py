"""The fits that turn sampled fish into life-history inputs. A fit that fails gives NaN.

Simulated fish and a scientist's own go through the same kernels. These take totals for each
distinct age, so that a fit costs little however many fish there are.
"""

import numpy as np

from opmodel.core.arrays import Floats, Ints, Values
from opmodel.core.compiled import kernel
from opmodel.observed.growth import length_at_age
from opmodel.observed.growth_kernel import fit_growth, fit_maturity

_FITTED = ("tmax_yr", "linf_cm", "k_per_yr", "t0_yr", "tmat_yr", "lw_a", "lw_b")


def fit_life_history(
    age: Ints,
    length_cm: Floats,
    weight_g: Floats,
    mature: Floats,
    lc_cm: float | None = None,
    steps: int = 1,
) -> dict[str, Floats]:
    """Fit life-history inputs to each row of fish (``[replicate, fish]``, ages in whole steps).

    Growth is a least-squares von Bertalanffy curve, maturity a logistic regression on age, and
    length-weight a log-log regression with the lognormal correction. Unless ``lc_cm`` is given,
    it is the fitted length half a step past the commonest age. The year has ``steps`` steps.
    """
    logs = np.log(length_cm), np.log(weight_g)
    ends = age.min(axis=1), age.max(axis=1)
    *values, commonest = _fit_rows(age, *ends, length_cm, *logs, mature, steps).T
    fits = dict(zip(_FITTED, values, strict=True))
    cut = fully_selected(commonest, fits["linf_cm"], fits["k_per_yr"], fits["t0_yr"], steps=steps)
    fits["lc_cm"] = cut if lc_cm is None else np.full(len(age), lc_cm)
    fits["mean_length_cm"] = mean_above(length_cm, fits["lc_cm"][:, None])
    return fits


def fully_selected(
    commonest_age: Values, linf: Values, k: Values, t0: Values, *, steps: int = 1
) -> Floats:
    """Return the length of full selection: the fitted one half a step past the commonest age."""
    return length_at_age(commonest_age + 0.5 / steps, linf, k, t0)


def mean_above(length: Floats, least: Values) -> Floats:
    """Return the mean, along the last axis, of the lengths that are above ``least``."""
    above = length > least
    with np.errstate(invalid="ignore"):
        return np.asarray((length * above).sum(axis=-1) / above.sum(axis=-1))


@kernel
def _fit_rows(
    age: Ints,
    least_age: Ints,
    greatest_age: Ints,
    length: Floats,
    log_length: Floats,
    log_weight: Floats,
    mature: Floats,
    steps: int,
) -> Floats:
    """Return a row for each replicate: the values in ``_FITTED``, then the commonest age."""
    out = np.empty((len(age), 8))
    for row in range(len(age)):
        youngest, oldest = least_age[row], greatest_age[row]
        classes = oldest - youngest + 1
        count, lengths, matures = np.zeros(classes), np.zeros(classes), np.zeros(classes)
        for fish in range(age.shape[1]):
            at = age[row, fish] - youngest
            count[at] += 1
            lengths[at] += length[row, fish]
            matures[at] += mature[row, fish]
        ages, commonest = np.empty(classes), 0
        for at in range(classes):
            ages[at] = at / steps
            if count[at] > count[commonest]:
                commonest = at
        first = youngest / steps
        linf, k, t0 = fit_growth(ages, count, lengths)
        out[row, 0] = oldest / steps
        out[row, 1], out[row, 2], out[row, 3] = linf, k, t0 + first
        out[row, 4] = fit_maturity(ages, count, matures).at_50 + first
        out[row, 5], out[row, 6] = fit_length_weight(log_length[row], log_weight[row])
        out[row, 7] = (commonest + youngest) / steps
    return out


@kernel
def fit_length_weight(x: Floats, y: Floats) -> tuple[float, float]:
    """Fit ``lw_a`` and ``lw_b`` to log lengths ``x`` and log weights ``y``."""
    sum_x = sum_y = xx = xy = yy = 0.0
    for fish in range(len(x)):
        sum_x, sum_y = sum_x + x[fish], sum_y + y[fish]
    mean_x, mean_y = sum_x / len(x), sum_y / len(x)
    for fish in range(len(x)):
        dx, dy = x[fish] - mean_x, y[fish] - mean_y
        xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
    return length_weight_line(float(len(x)), mean_x, mean_y, xx, xy, yy)


@kernel
def length_weight_line(
    fish: float, mean_x: float, mean_y: float, xx: float, xy: float, yy: float
) -> tuple[float, float]:
    """Give ``lw_a`` and ``lw_b`` from the means of the logs, and sums of products about them."""
    if fish < 3 or xx < 1e-12:
        return np.nan, np.nan
    slope = xy / xx
    return np.exp(mean_y - slope * mean_x + 0.5 * (yy - slope * xy) / (fish - 2)), slope
