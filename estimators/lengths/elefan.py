"""ELEFAN (Pauly and David 1981): the growth curve that best follows the peaks in length samples.

Every curve of a grid is scored, and the best is checked.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.evaluation import size_checks
from estimators.lengths.elefan_kernel import (
    TIE,
    find_peaks,
    restructure,
    scan,
    variation_over_noise,
)
from estimators.lengths.growth_checks import WIDE_K, check_linf, check_timing
from estimators.results import VERDICT, Judged, Status, Verdict
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.reprs import short_repr
from opmodel.lengths.records import LengthFrequencies

# The grid of growth curves

#: By default Linf runs between these multiples of the longest fish.
_LINF_OVER_LONGEST, _LINF_VALUES = (0.7, 1.3), 33
#: By default each K is this many times the last, up to the greatest.
_K_STEP, _GREATEST_K = 1.06, 5.0
_ANCHORS, _AMPLITUDES, _FASTEST_TIMES = 24, 5, 12


@short_repr()
class Grid(NamedTuple):
    """The rising values of each parameter. Every combination of them is tried.

    Parameters
    ----------
    linf_cm, k_per_yr
        The von Bertalanffy curve.
    anchor
        The time of year at which a cohort has a length of 0.
    amplitude, fastest_at
        Seasonal growth's C and ts.
    """

    linf_cm: Floats
    k_per_yr: Floats
    anchor: Floats
    amplitude: Floats
    fastest_at: Floats

    @property
    def points(self) -> int:
        """How many combinations there are."""
        return math.prod(len(values) for values in self)

    def timings(self) -> Floats:
        """A row for each anchor, C and ts. With a C of 0, one ts stands for all."""
        rows = np.stack(np.meshgrid(*self[2:], indexing="ij"), axis=-1).reshape(-1, 3)
        return np.asarray(rows[(rows[:, 1] > 0) | (rows[:, 2] == self.fastest_at[0])])


def make_grid(
    lengths: LengthFrequencies, given: dict[str, Any], seasonal: bool, window: int
) -> Grid:
    """The values that are ``given`` by name, with defaults from the data in place of None."""
    longest = lengths.edges_cm[np.flatnonzero(lengths.count.any(axis=0))[-1] + 1]
    # Any slower, and even the youngest cohorts would be less than a window apart.
    least_k = np.clip(window * np.diff(lengths.edges_cm)[0] / longest, 0.02, 0.2)
    steps = round(np.log(_GREATEST_K / least_k) / np.log(_K_STEP))
    seasonal = seasonal or given["fastest_at"] is not None
    amplitudes = given["amplitude"]
    if amplitudes is None:
        amplitudes = np.linspace(0, 1, _AMPLITUDES) if seasonal else 0
    defaults = {
        "linf_cm": longest * np.geomspace(*_LINF_OVER_LONGEST, _LINF_VALUES),
        "k_per_yr": np.geomspace(least_k, _GREATEST_K, steps + 1),
        "anchor": (np.arange(_ANCHORS) + 0.5) / _ANCHORS,
        "amplitude": amplitudes,
        "fastest_at": np.arange(_FASTEST_TIMES) / _FASTEST_TIMES if np.any(amplitudes) else 0,
    }
    values = {name: defaults[name] if tried is None else tried for name, tried in given.items()}
    points = math.prod(np.size(tried) for tried in values.values())
    limits.check("points in ELEFAN's grid", points, limits.ELEFAN_POINTS)
    return Grid(**{name: _validate_axis(name, tried) for name, tried in values.items()})


def _validate_axis(name: str, given: Any) -> Floats:
    values: Floats = np.unique(np.asarray(given, dtype=float))
    if name in ("linf_cm", "k_per_yr"):
        good, rule = (values > 0) & np.isfinite(values), "above 0"
    else:
        good, rule = (values >= 0) & (values <= 1), "from 0 to 1"
    if not values.size:
        raise ValueError(f"{name} needs at least one value")
    if not good.all():
        raise ValueError(f"{name} must be a number {rule}, not {values[~good][0]:g}")
    return values


# The fit and its checks

#: A curve is near the best if its score is at least this share of the best.
NEAR_BEST = 0.95
#: Below this `variation_over_noise`, chance makes more of the peaks than the cohorts do.
_LEAST_VARIATION = 2.0
_AUTOMATIC_WINDOWS, _WIDEST = range(5, 17, 2), 99
#: Two windows agree if their values of K are within this factor.
_SAME_K = 1.25


@short_repr("linf_cm", "k_per_yr", "anchor", "amplitude", "score", *VERDICT)
@dataclass(frozen=True)
class ElefanFit(Judged):
    """The best of the growth curves that ELEFAN tried. It has no standard error.

    Parameters
    ----------
    lengths, window, restructured
        The samples, less any open end bins; the bins in the moving average; and the scores that it
        gives, by sample and bin.
    options
        The other options of `fit_elefan` that it was made with.
    grid, surface
        The values tried, and the best score (Rn) at each Linf and K, ``[linf, k]``.
    linf_cm, k_per_yr, anchor, amplitude, fastest_at
        The best curve. Ties go to the lowest of each, in this order.
    max_age_yr
        The age up to which its cohorts were followed.
    esp, asp
        The sum of the scores that it hits, and the most that the peaks could give.
    """

    lengths: LengthFrequencies
    window: int
    restructured: Floats
    options: dict[str, Any]
    grid: Grid
    surface: Floats
    linf_cm: float
    k_per_yr: float
    anchor: float
    amplitude: float
    fastest_at: float
    max_age_yr: float
    esp: float
    asp: float

    @property
    def score(self) -> float:
        """Rn, which is ``10 ** (esp / asp) / 10``, and at most 1."""
        return float(10 ** (self.esp / self.asp) / 10)

    @property
    def linf_range(self) -> tuple[float, float]:
        """The least and greatest Linf that score within 5% of the best: no confidence interval."""
        return self._near_best(self.grid.linf_cm, self.surface.max(axis=1))

    @property
    def k_range(self) -> tuple[float, float]:
        """The least and greatest K that score within 5% of the best: no confidence interval."""
        return self._near_best(self.grid.k_per_yr, self.surface.max(axis=0))

    @cached_property
    def verdict(self) -> Verdict:
        """Whether a curve was found, and the reasons to doubt it."""
        if self.esp <= 0:
            return Verdict(
                Status.OUT_OF_RANGE, "no curve that was tried hits more peak than trough"
            )
        low, high = self.k_range
        wide = f"K is poorly known: {low:.3g} and {high:.3g} both score within 5% of the best"
        poor = "the best curve gets under half of the score that the peaks could give"
        noisy = (
            f"with a window of {self.window} bins the peaks are mostly chance: widen the bins, or "
            "`window`"
        )
        return Verdict(Status.OK, "").doubting(
            noisy if _is_noisy(self.lengths, self.window) else "",
            wide if high > WIDE_K * low else "",
            self._check_window(),
            poor if self.esp < self.asp / 2 else "",
            _check_grid_edge("Linf", self.linf_cm, self.grid.linf_cm),
            _check_grid_edge("K", self.k_per_yr, self.grid.k_per_yr),
            check_timing(self.lengths),
            check_linf(self.lengths, self.linf_cm),
            *self.lengths.cautions,
        )

    def cohorts(self, time: ArrayLike) -> Floats:
        """Each cohort's length, ``[cohort, time]``; NaN before birth and past the greatest age.

        Parameters
        ----------
        time
            Dates in years. A sample of unknown date is at 0.
        """
        now = np.ravel(np.asarray(time, dtype=float))
        years = np.arange(np.floor(now.min() - self.max_age_yr) - 1, now.max())
        born = years[:, None] + self.anchor

        def season(when: Floats) -> Floats:
            return self.amplitude / (2 * np.pi) * np.sin(2 * np.pi * (when - self.fastest_at))

        alive = (now > born) & (now - born <= self.max_age_yr)
        grown = np.where(alive, now - born + season(now) - season(born), np.nan)
        return np.asarray(-self.linf_cm * np.expm1(-self.k_per_yr * grown[alive.any(axis=1)]))

    @property
    def _notes(self) -> tuple[str, ...]:
        return self.lengths.notes

    def _check_window(self) -> str:
        """Say if twice the window gives another K. Slow curves can win by hitting narrow peaks."""
        window = 2 * self.window + 1
        if len(self.grid.k_per_yr) == 1 or window > min(len(self.lengths.mid_cm), _WIDEST):
            return ""
        other = fit_elefan(self.lengths, window=window, **self.grid._asdict(), **self.options)
        if abs(np.log(other.k_per_yr / self.k_per_yr)) <= np.log(_SAME_K):
            return ""
        return f"K depends on the window: with {window} bins it is {other.k_per_yr:.3g}"

    def _near_best(self, values: Floats, scores: Floats) -> tuple[float, float]:
        near = values[scores >= NEAR_BEST * scores.max()]
        return float(near[0]), float(near[-1])


def fit_elefan(
    lengths: LengthFrequencies,
    *,
    linf_cm: ArrayLike | None = None,
    k_per_yr: ArrayLike | None = None,
    anchor: ArrayLike | None = None,
    seasonal: bool = False,
    amplitude: ArrayLike | None = None,
    fastest_at: ArrayLike | None = None,
    window: int | Literal["auto"] = 5,
    damp_small_counts: bool = False,
    flagging: bool = True,
    max_age_yr: float | None = None,
) -> ElefanFit:
    """Score every growth curve of a grid on samples of lengths, and return the best.

    Parameters
    ----------
    lengths
        The samples, in bins of one width. Open end bins are left out, with a caution.
    linf_cm, k_per_yr, anchor
        For each, a value to hold or the values to try. By default Linf runs from 0.7 to 1.3 times
        the longest fish, K from the least that the window could show to 5, and the time of year at
        which a cohort has no length over 24 values.
    seasonal
        Whether to try seasonal growth too.
    amplitude, fastest_at
        Values of its C and ts, each from 0 to 1; by default 5 and 12 of them.
    window
        The odd number of bins in the moving average. With ``"auto"``, it is the least from 5 to 15
        at which the peaks are more than chance, or 5 if there is none.
    damp_small_counts
        Whether to shrink the peaks that rest on few fish.
    flagging
        Whether a peak counts once, however many cohorts hit it. Otherwise each bin counts once.
    max_age_yr
        The age up to which cohorts are followed; by default, that at which they pass 95% of Linf.

    Examples
    --------
    >>> fit = fit_elefan(LengthFrequencies.example(), linf_cm=100)
    >>> round(fit.k_per_yr, 1)
    0.2
    """
    if window != "auto" and window not in range(3, _WIDEST + 1, 2):
        raise ValueError(f'window must be an odd number from 3 to 99, or "auto", not {window!r}')
    if max_age_yr is not None and not 0 < max_age_yr <= limits.AGE:
        raise ValueError(f"`max_age_yr` must be above 0 and at most {limits.AGE}, not {max_age_yr}")
    lengths = _drop_open_bins(lengths)
    if window == "auto":
        window = next((bins for bins in _AUTOMATIC_WINDOWS if not _is_noisy(lengths, bins)), 5)
    window = int(window)
    given = dict(zip(Grid._fields, (linf_cm, k_per_yr, anchor, amplitude, fastest_at), strict=True))
    with size_checks():
        grid = make_grid(lengths, given, seasonal, window)
        if lengths.time is None and grid.amplitude.any():
            raise ValueError("seasonal growth needs samples with dates")
        k, timings = grid.k_per_yr, grid.timings()
        oldest = (
            np.ceil(np.log(20) / k) if max_age_yr is None else np.full(len(k), float(max_age_yr))
        )
        limits.check(f"years that a K of {k[0]:g} takes to near Linf", oldest[0], limits.AGE)
        hits = len(grid.linf_cm) * len(timings) * len(lengths.count) * np.ceil(oldest).sum()
        limits.check("ELEFAN's grid points times samples times cohorts", hits, limits.ELEFAN_HITS)

    scores = np.array([restructure(row, window, damp_small_counts) for row in lengths.count])
    peaks = find_peaks(scores, flagging)
    if not peaks.available:
        raise ValueError("no sample has a peak: the fish are in too few bins")
    time = np.zeros(1) if lengths.time is None else lengths.time % 1
    edges = lengths.edges_cm
    width = (edges[-1] - edges[0]) / (len(edges) - 1)
    esp, timing = scan(*peaks[:3], time, edges[0] / width, grid.linf_cm / width, k, oldest, timings)
    at_linf, at_k = np.argwhere(esp >= esp.max() - TIE)[0]
    best = (grid.linf_cm[at_linf], k[at_k], *timings[timing[at_linf, at_k]])
    numbers = map(float, (*best, oldest[at_k], esp[at_linf, at_k], peaks.available))
    surface = 10 ** (esp / peaks.available) / 10
    options = {
        "damp_small_counts": damp_small_counts,
        "flagging": flagging,
        "max_age_yr": max_age_yr,
    }
    return ElefanFit(lengths, window, scores, options, grid, surface, *numbers)


def _drop_open_bins(lengths: LengthFrequencies) -> LengthFrequencies:
    """The samples without their open end bins. Any other bin of another width is refused."""
    if lengths.has_equal_bins:
        return lengths
    edges, widths = lengths.edges_cm, np.diff(lengths.edges_cm)
    usual = np.sort(widths)[(len(widths) - 1) // 2]
    odd = ~np.isclose(widths, usual, rtol=1e-6, atol=0)
    first, stop = int(edges[0] == 0 and odd[0]), len(widths) - int(np.isinf(edges[-1]))
    if odd[first:stop].any():
        at = first + odd[first:stop].argmax()
        raise ValueError(
            f"ELEFAN needs bins of one width, but the bin from {edges[at]:g} to {edges[at + 1]:g} "
            f"cm is not {usual:g} cm wide; join bins, or use the mixture"
        )
    count = lengths.count[:, first:stop]
    if not count.any():
        raise ValueError("all the fish are in open bins, which ELEFAN cannot use")
    lost = lengths.count[:, :first].sum() + lengths.count[:, stop:].sum()
    caution = f"ELEFAN left out the {lost:g} fish in open end bins"
    cautions = (*lengths.cautions, caution) if lost else lengths.cautions
    return replace(lengths, edges_cm=edges[first : stop + 1], count=count, cautions=cautions)


def _is_noisy(lengths: LengthFrequencies, window: int) -> bool:
    return variation_over_noise(lengths.count, window) < _LEAST_VARIATION


def _check_grid_edge(name: str, best: float, tried: Floats) -> str:
    if len(tried) == 1 or tried[0] < best < tried[-1]:
        return ""
    return f"the best {name} is the {'least' if best == tried[0] else 'greatest'} that was tried"
