"""Counts of fish by length and date, and their mean length over the years."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats, read_only
from opmodel.core.reprs import short_repr, span
from opmodel.observed.growth import length_at_age
from opmodel.observed.record import Record, Tables


@short_repr(
    fish=lambda data: data.count.sum(),
    count=lambda data: data.count,
    edges_cm=lambda data: span(data.edges_cm),
    time=lambda data: span(data.time),
    cautions=lambda data: data.cautions,
)
@dataclass(frozen=True, eq=False, kw_only=True)
class LengthFrequencies(Record):
    """Samples of fish, counted in bins of length.

    Samples are put in order of time, those of one time are pooled, and empty ones are left out.

    Parameters
    ----------
    edges_cm
        The rising edges of the bins. Each bin holds its lower edge, and not its upper. The first
        may be 0 and the last infinite, for bins that are open.
    count
        ``[sample, bin]``, or one row for one sample.
    time
        Each sample's date in years, such as 1976.5; or None for one sample of unknown date.
    cautions
        What was guessed in reading them. Every estimate from them gets the status caution.
    notes
        What was pooled or left out, and puts no estimate in doubt.

    Examples
    --------
    >>> seen = LengthFrequencies(edges_cm=[4, 6, 8], count=[[1, 2], [3, 0]], time=[2001.5, 2001.5])
    >>> seen.count.tolist(), seen.mid_cm.tolist()
    ([[4.0, 2.0]], [5.0, 7.0])
    """

    argument = "lengths"
    meaning = "counts of fish by length and date, a LengthFrequencies"
    files = ("lengths",)

    edges_cm: Any
    count: Any
    time: Any = None
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        edges, count = read_only(self.edges_cm), np.atleast_2d(np.asarray(self.count, dtype=float))
        limits.check("bins of length", edges.size - 1, limits.LENGTH_BINS)
        limits.check("samples of lengths", len(count), limits.LENGTH_SAMPLES)
        if edges.ndim != 1 or edges.size < 2 or not (edges[0] >= 0 and np.all(np.diff(edges) > 0)):
            raise ValueError("edges_cm must be two or more rising lengths, from 0 or above")
        if count.ndim != 2 or count.shape[1] != edges.size - 1:
            raise ValueError(f"count needs a column for each of the {edges.size - 1} bins")
        if not np.all(np.isfinite(count) & (count >= 0)):
            raise ValueError("every count must be a number, 0 or more")
        if not count.any():
            raise ValueError("there are no fish in any sample")
        notes, time = list(self.notes), self.time
        if time is not None:
            time, count = _one_for_each_time(np.ravel(np.asarray(time, dtype=float)), count, notes)
        elif len(count) > 1:
            raise ValueError("several samples need a time for each")
        self._set("edges_cm", edges)
        self._set("count", read_only(count))
        self._set("time", None if time is None else read_only(time))
        self._set("notes", tuple(notes))

    @property
    def mid_cm(self) -> Floats:
        """The middle of each bin."""
        return np.asarray((self.edges_cm[:-1] + self.edges_cm[1:]) / 2)

    @property
    def has_equal_bins(self) -> bool:
        """Whether all the bins are closed and of one width, to rounding."""
        widths = np.diff(self.edges_cm)
        return bool(np.allclose(widths, widths[0], rtol=1e-6, atol=0) and np.isfinite(widths[0]))

    @classmethod
    @cache
    def example(cls) -> Self:
        """Six samples of a stock with a Linf of 100 cm, a K of 0.2 and a Z of 0.4."""
        from scipy.special import ndtr

        time, edges = 2001 + np.arange(6) / 6, np.arange(4.0, 113, 3)
        age = (time[:, None] - 0.25) % 1 + np.arange(30)
        mean = length_at_age(age, 100, 0.2, -0.5)[..., None]
        in_bin = np.diff(ndtr((edges - mean) / (1.5 + 0.02 * mean)))
        count = np.rint(400 * (np.exp(-0.4 * age)[..., None] * in_bin).sum(axis=1))
        return cls(edges_cm=edges, count=count, time=time)

    def tables(self) -> Tables:
        """The counts as one long table, with the dates in years."""
        sample, column = np.indices(self.count.shape).reshape(2, -1)
        upper = self.edges_cm[column + 1]
        dates = {} if self.time is None else {"date": self.time[sample]}
        bins = {
            "lower_cm": self.edges_cm[column],
            "upper_cm": np.where(upper < np.inf, upper, np.nan),
        }
        return {"lengths": dates | bins | {"count": self.count.ravel()}}


def _one_for_each_time(time: Floats, count: Floats, notes: list[str]) -> tuple[Floats, Floats]:
    """Pool and sort the samples and drop the empty ones, adding to ``notes`` what was done."""
    if len(time) != len(count) or not np.isfinite(time).all():
        raise ValueError(f"time needs a number for each of the {len(count)} samples")
    times, which = np.unique(time, return_inverse=True)
    pooled = np.zeros((len(times), count.shape[1]))
    np.add.at(pooled, which, count)
    if len(times) < len(time):
        notes.append("samples of the same date were pooled")
    any_fish = pooled.any(axis=1)
    if not any_fish.all():
        empty = ", ".join(f"{date:.2f}" for date in times[~any_fish][:5])
        notes.append(f"{(~any_fish).sum()} of the samples had no fish, and were left out: {empty}")
    return times[any_fish], pooled[any_fish]


@short_repr("mean_length_cm", "lc_cm", "effort", "cautions", year=lambda data: span(data.year))
@dataclass(frozen=True, eq=False, kw_only=True)
class MeanLengths(Record):
    """Each year's mean length of the fish that are fully selected, and perhaps its effort.

    Parameters
    ----------
    year
        Successive whole years.
    mean_length_cm, n
        The mean of the fish longer than ``lc_cm``, and their number or any other weight for it. A
        year with no fish has an ``n`` of 0, or a mean of NaN.
    lc_cm
        The length of full selection.
    effort
        Each year's fishing effort, in any one unit, if it is known.
    cautions
        What was guessed in reading them. Every estimate from them gets the status caution.
    """

    argument = "mean_lengths"
    meaning = "mean length by year, with any fishing effort, a MeanLengths"
    files = ("mean_lengths",)

    year: Any
    mean_length_cm: Any
    n: Any
    lc_cm: float
    effort: Any = None
    cautions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        year = read_only(self.year)
        limits.check("years of mean length", year.size, limits.ASSESSED_YEARS)
        if year.ndim != 1 or not year.size or year[0] % 1 or np.any(np.diff(year) != 1):
            raise ValueError("year must be successive whole years")
        if not 0 <= self.lc_cm < np.inf:
            raise ValueError("lc_cm must be a length, 0 or more")
        given = {"mean_length_cm": self.mean_length_cm, "n": self.n, "effort": self.effort}
        columns = {}
        for name, values in given.items():
            if values is not None:
                if np.size(values) not in (1, year.size):
                    raise ValueError(f"{name} needs a value for each of the {year.size} years")
                columns[name] = np.broadcast_to(np.asarray(values, dtype=float), year.shape)
        mean = np.where(columns["n"] == 0, np.nan, columns["mean_length_cm"])
        columns |= {"mean_length_cm": mean, "n": np.where(np.isnan(mean), 0, columns["n"])}
        for name, values in columns.items():
            is_mean = name == "mean_length_cm"
            least = self.lc_cm if is_mean else 0
            bad = ~(np.isfinite(values) & (values >= least)) & ~(is_mean & np.isnan(values))
            if bad.any():
                first_bad = f"{values[bad][0]:g} in {year[bad][0]:g}"
                raise ValueError(f"{name} is {first_bad}; it must be {least:g} or more")
            self._set(name, read_only(values))
        self._set("year", year)

    @classmethod
    @cache
    def example(cls) -> Self:
        """Thirty years of a stock with a Linf of 100 cm, a K and M of 0.2, and a changing F."""
        effort = np.repeat([1.0, 4, 2], 10)
        lengths = 100 - 70 * np.exp(-0.2 * np.arange(720) / 12)
        alive, means = np.exp(-0.3 * np.arange(720) / 12), []
        for z in 0.2 + 0.1 * effort:
            means.append(alive @ lengths / alive.sum())
            for _ in range(12):
                alive = np.concatenate([[1], alive[:-1] * np.exp(-z / 12)])
        wobble = 0.1 * np.sin(2.0 * np.arange(30))
        year = np.arange(1, 31)
        return cls(year=year, mean_length_cm=means + wobble, n=500, lc_cm=30, effort=effort)

    def tables(self) -> Tables:
        """The series as one table."""
        columns = {"year": self.year, "mean_length_cm": self.mean_length_cm, "n": self.n}
        effort = {} if self.effort is None else {"effort": self.effort}
        return {"mean_lengths": columns | effort | {"lc_cm": np.full(len(self.year), self.lc_cm)}}
