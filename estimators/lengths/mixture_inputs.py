"""The mixture's data as its search takes them, and the models that the search may try."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from estimators.lengths.mixture_search import Samples
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.lengths.records import LengthFrequencies

Closed = Literal["neither", "lower", "upper", "both"]
#: The default search goes up to this many ages, and tries at most this many times of recruitment.
_MOST_AGES, _MOST_TIMES = 15, 24


def open_ended(lengths: LengthFrequencies, closed: Closed) -> Floats:
    """The edges of the bins, with each open end infinite."""
    edges: Floats = lengths.edges_cm.copy()
    if closed in ("neither", "upper"):
        edges[0] = -np.inf
    if closed in ("neither", "lower"):
        edges[-1] = np.inf
    return edges


def as_samples(lengths: LengthFrequencies, closed: Closed, sd2: float | None) -> Samples:
    """The data as the search takes them. ``sd2`` is None if it is to be estimated."""
    edges, fish = lengths.edges_cm, lengths.count.sum(axis=0)
    if np.count_nonzero(fish) < 6:
        raise ValueError(f"the mixture needs fish in 6 bins or more, not {np.count_nonzero(fish)}")
    # These only set the unit and the starts, so an open bin can take its inner edge.
    middles = np.where(np.isfinite(edges[1:]), lengths.mid_cm, edges[:-1])
    middles[0] = max(middles[0], edges[1] - (edges[2] - edges[1]))
    unit = float(np.sqrt(np.average((middles - middles @ fish / fish.sum()) ** 2, weights=fish)))
    time = np.zeros(1) if lengths.time is None else np.round(lengths.time % 1, 9) % 1
    count = np.array(lengths.count, order="C")
    return Samples(open_ended(lengths, closed) / unit, middles / unit, count, time, unit, sd2)


def age_choices(samples: Samples, ages: int | Sequence[int] | None) -> list[int]:
    """The numbers of ages to try. At one time of year, two means cannot show a curve."""
    fewest = 3 if np.ptp(samples.time) == 0 else 2
    if ages is None:
        most = min(_MOST_AGES, int(samples.counts.any(axis=0).sum()) // 2)
        return list(range(fewest, most + 1))
    given = np.unique(ages)
    if not given.size or np.any(given % 1) or given[0] < fewest or given[-1] > limits.MIXTURE_AGES:
        why = " for samples of one time of year" if fewest == 3 else ""
        raise ValueError(f"ages must be whole numbers from {fewest} to {limits.MIXTURE_AGES}{why}")
    return [int(one) for one in given]


def recruitment_times(sampled: Floats, given: ArrayLike | None) -> Floats:
    """The times to try, with one for each gap between the times of year that were sampled."""
    dates = np.unique(np.round(sampled, 6) % 1)
    if given is not None:
        times = np.unique(np.asarray(given, dtype=float))
        if not (times.size and np.all((times >= 0) & (times <= 1))):
            raise ValueError("recruitment_time must be a time of year, from 0 to 1")
        gaps = np.searchsorted(dates, np.round(times, 6)) % len(dates)
        return np.sort(times[np.unique(gaps, return_index=True)[1]] % 1)
    if len(dates) == 1:
        return np.asarray(sampled[:1])
    middles = (dates + np.diff(dates, append=dates[0] + 1) / 2) % 1
    if len(dates) > _MOST_TIMES:
        evenly = (np.arange(_MOST_TIMES) + 0.5) / _MOST_TIMES
        middles = middles[np.searchsorted(dates, evenly) - 1]
    return np.unique(middles)
