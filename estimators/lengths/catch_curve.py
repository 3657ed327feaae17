"""Length-converted catch curves: for Z, and for Beyer's M by size.

A growth curve turns lengths into ages. A bin's count is divided by the time that a fish takes to
grow through it, so bins may be uneven. The Powell-Wetherall plot shares the pooled sample and the
points of a line.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.optimize.regression import Line, fit_line
from estimators.results import (
    ESTIMATE,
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
from opmodel.observed.growth import age_at_length

# The pooled sample, and the points of a line

Flags = NDArray[np.bool_]

#: A line needs this many points to have an error.
FEWEST_POINTS = 3
#: Samples cover the year unless a longer part of it than this, just over four months, has none.
_LONGEST_GAP_YR = 0.35
#: The fish's times of year, as points on a circle, may have a mean this far from its centre. Even
#: sampling gives 0, and 18 equal monthly samples give 0.21.
_MOST_LOPSIDED = 0.2
_MOST_NAMED = 4


@short_repr("mid_cm", "range_cm")
@dataclass(frozen=True)
class Points:
    """A point for each bin of length, and the line through those that were used.

    Parameters
    ----------
    mid_cm
        The middle of each bin.
    x, y
        Each bin's point. ``y`` is NaN for a bin that has none, such as an empty one.
    used
        Whether each point is in the regression.
    x_label, y_label
        What ``x`` and ``y`` are, for the axes of a figure.
    line
        The least-squares line, or None if there are too few points.
    """

    mid_cm: Floats
    x: Floats
    y: Floats
    used: Flags
    x_label: str
    y_label: str
    line: Line | None

    @property
    def fitted(self) -> Floats:
        """The line's height at each ``x``, or NaN if there is no line."""
        if self.line is None:
            return np.full(len(self.x), np.nan)
        return self.line.intercept + self.line.slope * self.x

    @property
    def range_cm(self) -> tuple[float, float]:
        """The midpoints of the first and last bins used, or NaN if none was."""
        used = self.mid_cm[self.used]
        return (float(used[0]), float(used[-1])) if used.size else (np.nan, np.nan)

    @property
    def too_few(self) -> str:
        """Why there is no line, in words."""
        first, last = self.range_cm
        which = f" (midpoints {first:g} to {last:g} cm)" if self.used.any() else ""
        return (
            f"a line needs {FEWEST_POINTS} usable bins, and the range of lengths has "
            f"{self.used.sum()}{which}; set a wider range, or use narrower bins"
        )


def fit_used_points(x: Floats, y: Floats, used: Flags) -> Line | None:
    """Fit a line to the points that are used, if there are enough."""
    return fit_line(x[used], y[used]) if used.sum() >= FEWEST_POINTS else None


@dataclass(frozen=True)
class Pooled:
    """All the samples as one, from the first bin that has fish to the last.

    ``is_open`` marks end bins whose fish may be of any length beyond their one edge.
    """

    lower_cm: Floats
    upper_cm: Floats
    count: Floats
    is_open: Flags
    cautions: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def mid_cm(self) -> Floats:
        """The middle of each bin."""
        return np.asarray((self.lower_cm + self.upper_cm) / 2)

    def between(self, first_cm: float | None, last_cm: float | None) -> Flags:
        """Mark the bins whose midpoints are in a range. None leaves that end free."""
        first = 0.0 if first_cm is None else first_cm
        last = np.inf if last_cm is None else last_cm
        if not 0 <= first <= last:
            raise ValueError(f"the lengths {first:g} to {last:g} cm are not a rising range")
        return (self.mid_cm >= first * (1 - 1e-9)) & (self.mid_cm <= last * (1 + 1e-9))

    def named(self, which: Flags) -> str:
        """List the first few of some bins by their edges."""
        edges = zip(self.lower_cm[which], self.upper_cm[which], strict=True)
        names = [f"{lower:g}-{upper:g}" for lower, upper in edges]
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        return f"{', '.join(names[:_MOST_NAMED])} cm{more}"


def pool_samples(lengths: LengthFrequencies) -> Pooled:
    """Add up the samples, and say how well they stand for a whole year."""
    edges, count = lengths.edges_cm, lengths.count.sum(axis=0)
    widths = np.diff(edges)
    is_open = np.isinf(widths)
    # A first bin from 0 is an ordinary one unless it is wider than its neighbour.
    is_open[0] |= edges[0] == 0 and len(widths) > 1 and widths[0] > 1.001 * widths[1]
    with_fish = np.flatnonzero(count)
    kept = slice(with_fish[0], with_fish[-1] + 1)
    notes, doubt = lengths.notes, ""
    if lengths.time is None:
        notes += ("the sample has no date, and is taken to stand for a whole year",)
    else:
        first, last = lengths.time[[0, -1]]
        doubt = _check_seasons(lengths.time, lengths.count.sum(axis=1))
        if last - first >= 1:
            notes += (
                f"samples from {first:.2f} to {last:.2f} were pooled, which takes mortality to "
                "have been the same in all those years",
            )
    cautions = (*lengths.cautions, doubt)
    return Pooled(edges[:-1][kept], edges[1:][kept], count[kept], is_open[kept], cautions, notes)


def _check_seasons(time: Floats, fish: Floats) -> str:
    """Say if part of the year was missed, or has far more than its share of the fish."""
    effect = "so any pulse of recruits will look like mortality"
    seasons = np.sort(time % 1)
    if not seasons.any():
        return (
            "the samples are dated only by year, or all to 1 January: unless they were taken all "
            "through the year, any pulse of recruits will look like mortality; give their months"
        )
    gaps = np.diff(seasons, append=seasons[0] + 1)
    if gaps.max() > _LONGEST_GAP_YR:
        return (
            f"the samples do not cover the year: there is none in the {12 * gaps.max():.0f} months "
            f"after {seasons[gaps.argmax()]:.2f} of it, {effect}"
        )
    centre = np.average(np.exp(2j * np.pi * time), weights=fish)
    if abs(centre) > _MOST_LOPSIDED:
        return (
            "the samples cover the year unevenly: too many of the fish are from around "
            f"{np.angle(centre) / (2 * np.pi) % 1:.2f} of it, {effect}"
        )
    return ""


def check_growth(linf_cm: float, k_per_yr: float) -> None:
    """Refuse a growth curve that cannot turn lengths into ages."""
    for name, value in (("linf_cm", linf_cm), ("k_per_yr", k_per_yr)):
        if not 0 < value < np.inf:
            raise ValueError(f"{name} must be a number above 0, not {value:g}")


# The catch curves

#: Past this share of Linf, a small error in length is a large one in age.
_NEAR_LINF = 0.95
#: Growth is doubted if more than this share of the fully selected fish are longer than Linf,
_MOST_BEYOND_LINF = 0.05
#: or if no fish reaches this share of it.
_LEAST_REACH = 0.4


@short_repr(*ESTIMATE, *VERDICT)
@dataclass(frozen=True)
class LengthCurveFit(FitWithEstimate):
    """A catch curve on lengths, as `fit_length_catch_curve` returns it.

    Parameters
    ----------
    estimate
        Minus the slope, per year, with Student's 95% interval.
    points
        Each bin's point, the bins used, and the line.
    notes
        What was pooled or left out, and puts the estimate in no doubt.
    """

    estimate: Estimate
    points: Points
    notes: tuple[str, ...]


@short_repr(*ESTIMATE, "linf_cm", "f_per_yr", *VERDICT)
@dataclass(frozen=True)
class BeyerFit(LengthCurveFit):
    """M that is inverse to length, as `fit_beyer` returns it.

    Parameters
    ----------
    estimate
        M at Linf, per year, with Student's 95% interval.
    points, notes
        As for a `LengthCurveFit`.
    linf_cm, f_per_yr
        The Linf and the fishing mortality that were taken as known.
    """

    linf_cm: float
    f_per_yr: float

    def at_length(self, length_cm: ArrayLike) -> Estimate:
        """Give M per year at some lengths, with its interval.

        Parameters
        ----------
        length_cm
            The lengths. M is NaN at any that is not above 0.
        """
        length = np.asarray(length_cm, dtype=float)
        return multiplied(self.estimate, self.linf_cm / np.where(length > 0, length, np.nan))


def fit_length_catch_curve(
    lengths: LengthFrequencies,
    linf_cm: float,
    k_per_yr: float,
    *,
    first_cm: float | None = None,
    last_cm: float | None = None,
    cumulative: bool = False,
) -> LengthCurveFit:
    """Estimate Z from the fall of catch with the age that each length implies.

    Parameters
    ----------
    lengths
        Samples through a whole year, which are pooled.
    linf_cm, k_per_yr
        The growth curve, which is taken as known.
    first_cm, last_cm
        The bins whose midpoints are in this range are used. By default it starts one bin after the
        highest point, and ends with the last bin that is wholly under 95% of Linf. Empty bins,
        those that reach Linf, and the last that has fish are always left out.
    cumulative
        Whether to use Jones and van Zalinge's form, on the number of fish above each lower edge.

    Examples
    --------
    >>> fit = fit_length_catch_curve(LengthFrequencies.example(), 100, 0.2, last_cm=80)
    >>> round(float(fit.estimate.value), 1)
    0.4
    """
    bins = _Converted(lengths, linf_cm, k_per_yr, first_cm, last_cm)
    sample = bins.sample
    x, y, label, doubt = bins.age(sample.mid_cm), bins.log_rate, "ln(count / years in the bin)", ""
    if cumulative:
        above = np.cumsum(sample.count[::-1])[::-1]
        x, y = bins.age(sample.lower_cm), np.where(np.isnan(y), np.nan, np.log(above))
        label, doubt = "ln(fish above)", "cumulative points share fish, so the SE is too small"
    points = bins.points(x, y, "Age since length zero, years", label)
    return LengthCurveFit(bins.fall(points, "catches do not fall", doubt), points, bins.notes)


def fit_beyer(
    lengths: LengthFrequencies,
    linf_cm: float,
    k_per_yr: float,
    *,
    f_per_yr: float | None = None,
    first_cm: float | None = None,
    last_cm: float | None = None,
) -> BeyerFit:
    """Estimate M at Linf, where M is inverse to length and F is known.

    This is our reading of Beyer et al. (1999), and has not been checked against their paper.

    Parameters
    ----------
    lengths, linf_cm, k_per_yr, first_cm, last_cm
        As for `fit_length_catch_curve`.
    f_per_yr
        Fishing mortality, the same at all the lengths used. If it is not given it is taken as 0,
        with a caution.
    """
    f = f_per_yr or 0.0
    if not 0 <= f < np.inf:
        raise ValueError(f"`f_per_yr` must be a rate, 0 or more, not {f:g}")
    bins = _Converted(lengths, linf_cm, k_per_yr, first_cm, last_cm)
    mid = bins.sample.mid_cm
    age = bins.age(mid)
    # This is ln(L / (Linf - L)) / K, the integral of Linf / L over age.
    exposure = age + np.log(mid / linf_cm) / k_per_yr
    labels = ("ln(L / (Linf - L)) / K, years", "ln(count / years in the bin) + F age")
    points = bins.points(exposure, bins.log_rate + f * age, *labels)
    doubt = "assuming F is 0, so any fishing is counted as M; set `f_per_yr` (0 confirms this)"
    failure = f"an F of {f:g} leaves no M: catches do not fall any faster"
    estimate = bins.fall(
        points, failure if f else "catches do not fall", doubt if f_per_yr is None else ""
    )
    return BeyerFit(estimate, points, bins.notes, linf_cm, f)


class _Converted:
    """The pooled bins, with the log of each one's fish per year of age and the range to fit."""

    def __init__(
        self,
        lengths: LengthFrequencies,
        linf_cm: float,
        k_per_yr: float,
        first_cm: float | None,
        last_cm: float | None,
    ) -> None:
        check_growth(linf_cm, k_per_yr)
        self._linf_cm, self._k_per_yr = linf_cm, k_per_yr
        self.sample = sample = pool_samples(lengths)
        years = self.age(sample.upper_cm) - self.age(sample.lower_cm)
        has_point = (sample.count > 0) & ~sample.is_open
        self.log_rate = np.log(np.where(has_point, sample.count, np.nan) / years)
        self.used = self._range(sample, first_cm, last_cm) & np.isfinite(self.log_rate)

    def age(self, length_cm: Floats) -> Floats:
        """The years taken to grow from nothing to each length; NaN from Linf on."""
        reached = np.where(length_cm < self._linf_cm, length_cm, np.nan)
        return age_at_length(reached, self._linf_cm, self._k_per_yr, 0.0)

    def _range(self, sample: Pooled, first_cm: float | None, last_cm: float | None) -> Flags:
        chosen = sample.between(first_cm, last_cm) & (sample.upper_cm < self._linf_cm)
        chosen[-1] = False  # It may be a plus group.
        if last_cm is None:
            chosen &= sample.upper_cm < _NEAR_LINF * self._linf_cm
        if first_cm is None:
            height = np.where(chosen & np.isfinite(self.log_rate), self.log_rate, -np.inf)
            chosen[: height.argmax() + 1] = False
        return chosen

    def points(self, x: Floats, y: Floats, x_label: str, y_label: str) -> Points:
        """Put a line through the bins in the range."""
        line = fit_used_points(x, y, self.used)
        return Points(self.sample.mid_cm, x, y, self.used, x_label, y_label, line)

    @property
    def notes(self) -> tuple[str, ...]:
        """The sample's notes, and one of any fish that the growth curve cannot age."""
        fish = self.sample.count[self.sample.lower_cm >= self._linf_cm].sum()
        beyond = f"{fish:g} fish are longer than Linf ({self._linf_cm:g} cm), and were left out"
        return (*self.sample.notes, beyond) if fish else self.sample.notes

    def fall(self, points: Points, if_rising: str, doubt: str) -> Estimate:
        """Give minus the line's slope with all the doubts about it, or the reason for none."""
        line, (first, last) = points.line, points.range_cm
        if line is None or line.slope > -1e-12:
            reason = f"{if_rising} from {first:g} to {last:g} cm" if line else points.too_few
            growth = self._check_growth_curve()
            return out_of_range(f"{reason}; {growth}" if growth else reason)
        estimate = line.estimate(-line.slope, line.slope_se)
        verdict = Verdict(Status.OK, "").doubting(
            *self.sample.cautions,
            doubt,
            self._check_growth_curve(),
            self._check_gaps(),
            "the 95% interval reaches 0" if estimate.lower <= 0 else "",
        )
        return replace(estimate, status=verdict.status, reason=verdict.reason)

    def _check_growth_curve(self) -> str:
        sample, linf = self.sample, self._linf_cm
        selected = sample.count[self.used.argmax() :].sum()
        share = sample.count[sample.lower_cm >= linf].sum() / selected
        if share > _MOST_BEYOND_LINF:
            return f"{share:.0%} of the fish are longer than Linf ({linf:g} cm): is it too low?"
        if sample.upper_cm[-1] < _LEAST_REACH * linf:
            return (
                f"no fish is over {sample.upper_cm[-1]:g} cm, and Linf is {linf:g} cm: "
                "are they in the same unit?"
            )
        return ""

    def _check_gaps(self) -> str:
        """Empty bins among the points are the low counts, so leaving them out flattens the line."""
        first, last = np.flatnonzero(self.used)[[0, -1]]
        empty = self.sample.count == 0
        empty[:first] = empty[last:] = False
        if not empty.any():
            return ""
        return (
            f"leaving out the empty bins ({self.sample.named(empty)}) may flatten the line; "
            "end the range before them, or use wider bins"
        )
