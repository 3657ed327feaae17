"""Performance measures with Monte Carlo standard errors (Morris, White and Crowther 2019)."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betainc

from estimators.results import Z95
from opmodel.core.arrays import Floats

#: The order of the measures in a table.
_ORDER = (
    *("mean", "bias", "relative_bias", "empirical_se", "rmse", "coverage"),
    *("median_relative_error", "median_absolute_relative_error", "cv", "mse", "model_se"),
    *("model_se_relative_error", "bias_eliminated_coverage", "interval_width", "failure_rate"),
)


class Measure(NamedTuple):
    """A figure, or an array of them, and its Monte Carlo standard error."""

    value: Any
    mcse: Any


def performance(
    estimate: ArrayLike,
    truth: ArrayLike,
    se: ArrayLike = np.nan,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> dict[str, Any]:
    """Measure how well some estimates did, over their first axis (replicates).

    Parameters
    ----------
    estimate
        NaN is a failure, which is counted and left out of the other measures.
    truth
        One value, or one for each estimate.
    se, lower, upper
        The standard errors and 95% intervals that were reported. Without ``lower`` and ``upper``
        the interval is the normal one. An estimate with neither still counts where none is needed.

    Returns
    -------
    dict
        Each measure, and its Monte Carlo error under the same name with ``_mcse``. Relative
        measures and rates are fractions. ``empirical_se`` is the SD of the errors, not of the
        estimates, so a truth that varies between replicates does not add to it. ``log_bias`` and
        ``log_rmse`` are the mean and root mean square of ``ln(estimate / truth)``.
    """
    value, true, given_se = np.broadcast_arrays(
        *(np.asarray(a, float) for a in (estimate, truth, se))
    )
    accuracy = Accuracy(value, true)
    kept = accuracy.kept
    with np.errstate(all="ignore"):
        low = kept(value - Z95 * given_se if lower is None else lower)
        high = kept(value + Z95 * given_se if upper is None else upper)
        variance = kept(given_se) ** 2
        too_large = np.sqrt(_mean_leaving_out(variance)) / accuracy.sd_leaving_out - 1
        measures = accuracy.measures | {
            "coverage": coverage(low, high, true),
            "model_se": root(mean(variance)),
            "model_se_relative_error": _jackknife(too_large, accuracy.ok),
            "bias_eliminated_coverage": coverage(low, high, true + accuracy.measures["bias"].value),
            "interval_width": mean(high - low),
        }
        in_logs = np.log(kept(value) / true)
        logs = {"log_bias": mean(in_logs), "log_rmse": root(mean(in_logs**2))}
    in_order = {name: measures[name] for name in _ORDER}
    return accuracy.counts | with_errors(in_order) | with_errors(logs)


class Accuracy:
    """The measures that need only estimates and truths, which are arrays of one shape."""

    def __init__(self, value: Floats, true: Floats) -> None:
        self.ok = np.isfinite(value)
        self._all_ok = self.ok.all()
        n = _count(self.ok)
        self.counts = {"truth": _average(true), "n_ok": n, "n_failed": len(value) - n}
        with np.errstate(all="ignore"):
            value = self.kept(value)
            error = value - true
            relative, mse, failure_rate = (
                error / true,
                mean(error**2),
                (len(value) - n) / len(value),
            )
            self.sd_leaving_out = _sd_leaving_out(error)
            self.measures = {
                "mean": mean(value),
                "bias": mean(error),
                "relative_bias": mean(relative),
                "empirical_se": _jackknife(self.sd_leaving_out, self.ok),
                "rmse": root(mse),
                "median_relative_error": median(relative),
                "median_absolute_relative_error": median(np.abs(relative)),
                "cv": _jackknife(self.sd_leaving_out / _mean_leaving_out(value), self.ok),
                "mse": mse,
                "failure_rate": _binomial(failure_rate, len(value)),
            }

    def kept(self, values: Any) -> Floats:
        """Blank the values of the replicates that failed."""
        if self._all_ok and np.shape(values) == self.ok.shape:
            return np.asarray(values, float)
        return np.where(self.ok, values, np.nan)


def with_errors(measures: dict[str, Measure]) -> dict[str, Any]:
    """Measures as one flat table: each value, then each error under its name with ``_mcse``."""
    values = {name: measure.value for name, measure in measures.items()}
    return values | {f"{name}_mcse": measure.mcse for name, measure in measures.items()}


def mean(values: Floats) -> Measure:
    """The mean of the finite values along the first axis, and its standard error."""
    known = np.isfinite(values)
    n = _count(known)
    with np.errstate(all="ignore"):
        centre = _zero_unless(known, values).sum(axis=0) / n
        squares = _zero_unless(known, (values - centre) ** 2).sum(axis=0)
        return Measure(centre, np.sqrt(squares / (n * (n - 1))))


def _average(values: Floats) -> Any:
    """The mean of the finite values along the first axis."""
    known = np.isfinite(values)
    with np.errstate(all="ignore"):
        return _zero_unless(known, values).sum(axis=0) / _count(known)


def _count(known: NDArray[np.bool_]) -> Any:
    """Count along the first axis. Like `_zero_unless`, this is quick where nothing is missing."""
    return np.full(known.shape[1:], len(known))[()] if known.all() else known.sum(axis=0)


def _zero_unless(known: NDArray[np.bool_], values: Floats) -> Floats:
    return values if known.all() else np.where(known, values, 0)


def root(measure: Measure) -> Measure:
    """The square root of a measure, with its error by the delta method."""
    value = np.sqrt(measure.value)
    return Measure(value, measure.mcse / (2 * np.maximum(value, 1e-300)))


def coverage(lower: Floats, upper: Floats, truth: Floats) -> Measure:
    """The share of intervals that hold the truth, where both are known."""
    unknown = np.isnan(lower) | np.isnan(upper) | np.isnan(truth)
    return share(np.where(unknown, np.nan, (lower <= truth) & (truth <= upper)))


def share(hits: Floats) -> Measure:
    """The share of ones among the known values along the first axis, with its binomial error."""
    return _binomial(_average(hits), _count(np.isfinite(hits)))


def _binomial(rate: Any, n: Any) -> Measure:
    return Measure(rate, np.sqrt(rate * (1 - rate) / n))


def spread(values: Floats) -> Measure:
    """The SD of the finite values along the first axis, and its jackknife error."""
    with np.errstate(all="ignore"):
        return _jackknife(_sd_leaving_out(values), np.isfinite(values))


def _mean_leaving_out(values: Floats) -> Floats:
    """The mean of all the finite values, and after it the mean without each replicate in turn."""
    known, centre = np.isfinite(values), _average(values)
    without = centre - _zero_unless(known, (values - centre) / (_count(known) - 1))
    return np.concatenate([[centre], without])


def _sd_leaving_out(values: Floats) -> Floats:
    """The SD of all the finite values, and after it the SD without each replicate in turn."""
    known = np.isfinite(values)
    n, squares = _count(known), _zero_unless(known, (values - _average(values)) ** 2)
    total = np.where(n > 1, squares.sum(axis=0), np.nan)
    rest = np.maximum(np.where(n > 2, total, np.nan) - squares * n / (n - 1), 0)
    variances: Floats = np.concatenate([[total / (n - 1)], rest / (n - 1 - known)])
    return np.sqrt(variances)


def _jackknife(leaving_out: Floats, ok: NDArray[np.bool_]) -> Measure:
    """A figure and its jackknife error, which unlike normal theory holds for skewed estimates."""
    without = leaving_out[1:] if ok.all() else np.where(ok, leaving_out[1:], np.nan)
    # A copy, so that one row does not keep the whole array in memory.
    return Measure(leaving_out[0].copy(), mean(without).mcse * (_count(ok) - 1))


def median(values: Floats) -> Measure:
    """The median and its bootstrap error, from the bootstrap's exact distribution.

    A resample's median is one of the sorted values, with beta weights (Maritz and Jarrett 1978),
    so no resampling is needed.
    """
    columns = np.array(values.reshape(len(values), -1).T, order="C")
    columns.sort(axis=1)
    if np.isfinite(columns).all():
        found = _median_of_sorted(columns)
    else:
        found = np.hstack(
            [_median_of_sorted(column[None, np.isfinite(column)]) for column in columns]
        )
    return Measure(found[0].reshape(values.shape[1:]), found[1].reshape(values.shape[1:]))


def _median_of_sorted(rows: Floats) -> Floats:
    """The median of each sorted row, and under those their errors."""
    n = rows.shape[1]
    found = np.full((2, len(rows)), np.nan)
    if n > 0:
        found[0] = (rows[:, (n - 1) // 2] + rows[:, n // 2]) / 2
    if n > 1:
        weights = _median_weights(n)
        centres = rows[:, None] @ weights
        found[1] = np.sqrt(((rows - centres) ** 2)[:, None] @ weights)[:, 0]
    return found


@lru_cache(maxsize=16)
def _median_weights(n: int) -> Floats:
    return np.diff(betainc((n + 1) / 2, (n + 1) / 2, np.linspace(0, 1, n + 1)))
