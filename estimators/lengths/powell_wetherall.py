"""Powell and Wetherall's Linf and Z/K, from how the mean length rises with the length cut at."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.lengths.catch_curve import Points, Pooled, fit_used_points, pool_samples
from estimators.optimize.regression import Line
from estimators.results import (
    VERDICT,
    Estimate,
    FitWithEstimate,
    Status,
    Verdict,
    multiplied,
    out_of_range,
)
from opmodel.core.arrays import Floats
from opmodel.core.reprs import short_repr
from opmodel.lengths.records import LengthFrequencies

#: The default range ends at the last edge with this many fish above it, and this share of them.
#: Without the share, large samples would reach past Linf, where only errors in length are left.
_FEWEST_ABOVE, _LEAST_SHARE = 10, 0.001
FEWEST_DRAWS, MOST_DRAWS = 100, 10_000
#: A last bin looks like a plus group if it outnumbers the one before by this many Poisson SDs.
_TOO_COMMON = 3.0


@short_repr(*VERDICT, z_over_k=lambda fit: fit.estimate.value, linf_cm=lambda fit: fit.linf.value)
@dataclass(frozen=True)
class WetherallFit(FitWithEstimate):
    """A Powell-Wetherall plot, as `fit_powell_wetherall` returns it.

    Parameters
    ----------
    estimate, linf
        Z/K, and Linf in cm. Their intervals are from the bootstrap, and may have no upper limit.
        Each SE is the half-width of the draws' central 68%, since their SD need not be finite.
    points
        Each bin's point, the bins used, and the line.
    notes
        What was pooled or left out, and puts the estimates in no doubt.
    """

    estimate: Estimate
    linf: Estimate
    points: Points
    notes: tuple[str, ...]

    def z(self, k_per_yr: float) -> Estimate:
        """Give Z per year.

        Parameters
        ----------
        k_per_yr
            The growth coefficient, which is taken as known.
        """
        if not 0 < k_per_yr < np.inf:
            raise ValueError(f"`k_per_yr` must be a number above 0, not {k_per_yr:g}")
        return multiplied(self.estimate, k_per_yr)


def fit_powell_wetherall(
    lengths: LengthFrequencies,
    *,
    first_cm: float | None = None,
    last_cm: float | None = None,
    draws: int = 1000,
    rng: np.random.Generator | None = None,
) -> WetherallFit:
    """Estimate Linf and Z/K from lengths alone.

    Parameters
    ----------
    lengths
        Samples through a whole year, which are pooled.
    first_cm, last_cm
        The lower edges of the bins whose midpoints are in this range are the lengths cut at. By
        default it starts one bin after the most crowded, and ends at the last edge with 10 fish,
        and a thousandth of them all, above it. Longer fish still count in every mean.
    draws
        How many times to resample the fish, over the same range, for the intervals; 0 for none.
    rng
        The random stream of those draws; by default, a fixed one.

    Examples
    --------
    >>> round(float(fit_powell_wetherall(LengthFrequencies.example(), last_cm=70).linf.value), -1)
    100.0
    """
    if draws and not FEWEST_DRAWS <= draws <= MOST_DRAWS:
        raise ValueError(f"`draws` must be 0, or from {FEWEST_DRAWS} to {MOST_DRAWS:,}")
    sample, doubt_of_end = _close_last_bin(pool_samples(lengths))
    points = _points(sample, first_cm, last_cm)
    line = points.line
    if line is None or not -1 < line.slope < -1e-12:
        failed = out_of_range(_wrong_slope(points, line) if line else points.too_few)
        return WetherallFit(failed, failed, points, sample.notes)
    ratio = Estimate(-(1 + line.slope) / line.slope)
    linf = Estimate(-line.intercept / line.slope)
    doubts = [*sample.cautions, doubt_of_end]
    if draws:
        ratios, linfs = _bootstrap(sample, points, draws, rng or np.random.default_rng(0))
        ratio, linf = _with_interval(ratio, ratios), _with_interval(linf, linfs)
        if np.isinf(ratio.upper):
            doubts.append("the 95% intervals of Linf and Z/K have no upper limit")
        if np.any(sample.count % 1):
            doubts.append("the intervals are for counts of fish, and these are not whole numbers")
    verdict = Verdict(Status.OK, "").doubting(*doubts)
    ratio, linf = (replace(estimate, **verdict._asdict()) for estimate in (ratio, linf))
    return WetherallFit(ratio, linf, points, sample.notes)


def _close_last_bin(sample: Pooled) -> tuple[Pooled, str]:
    """Give an open last bin its neighbour's width, and say if its fish may be longer than that."""
    if len(sample.count) < 2:
        return sample, ""
    before, last = sample.count[-2:]
    lower, upper = sample.lower_cm, sample.upper_cm
    effect = "so Linf and Z/K may be too low"
    if sample.is_open[-1]:
        closed = np.append(upper[:-1], lower[-1] + upper[-2] - lower[-2])
        return replace(sample, upper_cm=closed), (
            f"the {last:g} fish over {lower[-1]:g} cm have no upper length, and are taken to be "
            f"under {closed[-1]:g} cm, {effect}"
        )
    expected = before * (upper[-1] - lower[-1]) / (upper[-2] - lower[-2])
    if last - expected > _TOO_COMMON * np.sqrt(last + expected):
        return sample, f"the last bin, from {lower[-1]:g} cm, looks like a plus group, {effect}"
    return sample, ""


def _points(sample: Pooled, first_cm: float | None, last_cm: float | None) -> Points:
    x = sample.lower_cm
    y = np.where(sample.is_open, np.nan, _mean_above(sample.count, sample.mid_cm) - x)
    used = sample.between(first_cm, last_cm) & np.isfinite(y)
    if first_cm is None:
        crowding = np.where(sample.is_open, 0, sample.count / (sample.upper_cm - x))
        used[: crowding.argmax() + 1] = False
    if last_cm is None:
        used &= _sum_from_top(sample.count) >= max(_FEWEST_ABOVE, _LEAST_SHARE * sample.count.sum())
    labels = ("Length cut at, cm", "Mean length above it, less that length, cm")
    return Points(sample.mid_cm, x, y, used, *labels, fit_used_points(x, y, used))


def _wrong_slope(points: Points, line: Line) -> str:
    first, last = points.range_cm
    return (
        f"the slope from {first:g} to {last:g} cm is {line.slope:.3g}, and only one between -1 "
        "and 0 gives a positive Linf and Z/K; try another range"
    )


def _sum_from_top(values: Floats) -> Floats:
    """Add up each bin and all the longer ones."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def _mean_above(count: Floats, mid_cm: Floats) -> Floats:
    """The mean length of the fish from each bin up, or NaN if there are none."""
    with np.errstate(invalid="ignore"):
        return _sum_from_top(count * mid_cm) / _sum_from_top(count)


def _bootstrap(
    sample: Pooled, points: Points, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Z/K and Linf from resampled fish. A line that does not fall makes both infinite."""
    fish = max(round(sample.count.sum()), 1)
    counts = rng.multinomial(fish, sample.count / sample.count.sum(), draws).astype(float)
    x = points.x[points.used]
    y = _mean_above(counts, sample.mid_cm)[:, points.used] - x
    # All the lines at once. An edge with no fish above it in some draw is no point in that one.
    known = np.isfinite(y)
    with np.errstate(all="ignore"):
        mean_x = (known * x).sum(axis=1) / known.sum(axis=1)
        mean_y = np.nansum(y, axis=1) / known.sum(axis=1)
        from_mean = known * (x - mean_x[:, None])
        slope = np.nansum(from_mean * y, axis=1) / (from_mean**2).sum(axis=1)
        ratio, linf = np.maximum(-(1 + slope) / slope, 0), mean_x - mean_y / slope
    return np.where(slope < 0, ratio, np.inf), np.where(slope < 0, linf, np.inf)


def _with_interval(estimate: Estimate, drawn: Floats) -> Estimate:
    shares = (0.025, 0.1587, 0.8413, 0.975)
    lower, low, high, upper = np.quantile(drawn, shares, method="inverted_cdf")
    se = (high - low) / 2 if np.isfinite(high) else np.inf
    return replace(estimate, se=se, lower=lower, upper=upper)
