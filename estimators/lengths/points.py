"""What the straight-line methods for lengths share: one pooled sample, and the points of a line."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators.optimize.regression import Line, fit_line
from opmodel.core.arrays import Floats
from opmodel.lengths.records import LengthFrequencies

Flags = NDArray[np.bool_]

#: A line needs this many points to have an error.
FEWEST_POINTS = 3
#: Samples cover the year unless a longer part of it than this, just over four months, has none.
_LONGEST_GAP_YR = 0.35
#: The fish's times of year, as points on a circle, may have a mean this far from its centre. Even
#: sampling gives 0, and 18 equal monthly samples give 0.21.
_MOST_LOPSIDED = 0.2
_MOST_NAMED = 4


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


def line_through(x: Floats, y: Floats, used: Flags) -> Line | None:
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


def pooled(lengths: LengthFrequencies) -> Pooled:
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
        doubt = _doubt_of_seasons(lengths.time, lengths.count.sum(axis=1))
        if last - first >= 1:
            notes += (
                f"samples from {first:.2f} to {last:.2f} were pooled, which takes mortality to "
                "have been the same in all those years",
            )
    cautions = (*lengths.cautions, doubt)
    return Pooled(edges[:-1][kept], edges[1:][kept], count[kept], is_open[kept], cautions, notes)


def _doubt_of_seasons(time: Floats, fish: Floats) -> str:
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
