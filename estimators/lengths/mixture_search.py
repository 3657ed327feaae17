"""The search over the mixture's number of ages and time of recruitment.

A time of recruitment matters only through the two sampling dates that it lies between. So a model
is a window on the cohorts' ages, and its neighbours are that window moved by one date or widened
by a year. Each is started from the same curve, which saves most of the work of fitting them all.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.lengths.mixture_kernel import LEAST_K, Problem, descend, differentiate, evaluate
from estimators.optimize.objective import Objective
from estimators.optimize.optimiser import Minimum, approach, minimise
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.lengths.records import LengthFrequencies

#: With this weight, the optimiser stops within about 0.01 of the least objective.
_ROUGH = 1e-6
#: The search ends when this many more ages in a row have not lowered AIC.
_PATIENCE = 2
#: Neighbouring times of recruitment are tried while AIC is within this of the best.
_WORTH_FOLLOWING = 4.0
#: A neighbour whose AIC is this much higher is fitted again, from the better curve.
_FAR_WORSE = 30.0


class Samples(NamedTuple):
    """The data as the kernel takes them. Lengths are in units of ``unit_cm``, about their SD."""

    edges: Floats
    middles: Floats
    counts: Floats
    time: Floats
    unit_cm: float
    sd2: float | None


class Candidate(NamedTuple):
    """One model at the best parameters found for it. ``gap`` is a position among the times."""

    ages: int
    gap: int
    x: Floats
    value: float
    shares: Floats
    inverse: Floats

    @property
    def parameters(self) -> int:
        """Those of growth, and each sample's shares but one."""
        return len(self.x) + len(self.shares) * (self.ages - 1)

    @property
    def aic(self) -> float:
        return 2 * self.value + 2 * self.parameters


def growth_fraction(age: Floats, k: float, ages: int) -> Floats:
    """How far fish have grown from L1 to LA, at times since they recruited."""
    return np.asarray(np.expm1(-k * age) / np.expm1(-k * (ages - 1)))


def k_of(x: Floats) -> float:
    """K per year, from the parameters that are searched."""
    return float(LEAST_K + x[2] ** 2)


def linf_of(x: Floats, ages: int) -> float:
    """Linf, in the unit of the parameters."""
    return float(x[0] - np.exp(x[1]) / np.expm1(-k_of(x) * (ages - 1)))


class Search:
    """The models fitted so far to some samples, at the times of recruitment that are allowed."""

    def __init__(self, samples: Samples, times: Floats) -> None:
        self.samples, self.times = samples, times
        self._found: dict[tuple[int, int], Candidate] = {}
        self._moved: set[tuple[int, int, int, int]] = set()
        # The lengths that 2% and that 98% of each sample are short of.
        shorter = samples.counts.cumsum(axis=1) / samples.counts.sum(axis=1, keepdims=True)
        self._short, self._long = (samples.middles[(shorter < p).sum(axis=1)] for p in (0.02, 0.98))

    def ranked(self, ages: int | None = None) -> list[Candidate]:
        """The models, or those with this many ages, from the lowest AIC."""
        chosen = [model for model in self._found.values() if ages in (None, model.ages)]
        return sorted(chosen, key=lambda model: (model.aic, model.ages, model.gap))

    def run(self, ages: Sequence[int], starts: int, stop_early: bool) -> None:
        """Fit each number of ages in rising order, and then the neighbours of the best."""
        for position, count in enumerate(ages):
            for start in range(starts):
                self._start_afresh(count, start, starts)
            if position:
                fewer = self.ranked(ages[position - 1])[0]
                self._start_from(fewer, count, 0)
                self._start_from(fewer, count, (fewer.ages - count) * len(self.times))
            self._climb(count, 0.0)
            if stop_early and count - self.ranked()[0].ages >= _PATIENCE:
                break
        # A curve that only showed itself with many ages may do as well with fewer.
        tried = sorted({model.ages for model in self._found.values()})
        for fewer_ages, more_ages in reversed(list(pairwise(tried))):
            if fewer_ages >= self.ranked()[0].ages - 1:
                self._start_from(self.ranked(more_ages)[0], fewer_ages, 0)
                self._climb(fewer_ages, 0.0)
        self._climb(self.ranked()[0].ages, _WORTH_FOLLOWING)

    def polished(self, rough: Candidate) -> tuple[Candidate, Minimum]:
        """Take a model to its exact minimum, which is checked by the Hessian."""
        shares = rough.shares.copy()
        objective = self._objective(rough.gap, shares, 1.0)
        minimum = minimise(objective, approach(objective, rough.x, rough.inverse.copy()).x)
        exact = rough._replace(x=minimum.x, value=minimum.value, shares=shares)
        self._found[rough.ages, rough.gap] = exact
        return exact, minimum

    def since(self, gap: int) -> Floats:
        """Each sample's time since recruitment. A sample of that very date has the recruits."""
        return np.asarray(np.round(self.samples.time - self.times[gap], 9) % 1)

    def _objective(self, gap: int, shares: Floats, weight: float) -> Objective:
        data = self.samples
        problem = Problem(data.edges, data.counts, self.since(gap), shares, data.sd2 or 0.0, weight)
        return Objective(problem, evaluate, descend, differentiate)

    def _fit(self, ages: int, gap: int, x: Floats, inverse: Floats | None = None) -> None:
        """Go downhill from a start, and keep the end if it is this model's lowest."""
        count = self.samples.counts
        shares = np.full((len(count), ages), 1 / ages)
        if inverse is None:
            inverse = np.diag([1.0, 1, 1, 2, 2][: len(x)]) / count.sum()
        inverse = inverse / _ROUGH
        x, value = approach(self._objective(gap, shares, _ROUGH), x, inverse)
        value = value / _ROUGH if np.isfinite(value) else np.inf
        known = self._found.get((ages, gap))
        if known is None or value < known.value:
            self._found[ages, gap] = Candidate(ages, gap, x, value, shares, inverse * _ROUGH)

    def _start_afresh(self, ages: int, start: int, starts: int) -> None:
        """Spread the classes over the lengths seen, with another K and timing for each start."""
        # The shortest fish should be at their shortest just after recruitment.
        fits = [np.dot(self.since(gap), self._short - self._short.mean()) for gap in self._gaps]
        gap = (int(np.argmax(fits)) + round(start * len(self.times) / starts)) % len(self.times)
        first = self._short.min()
        reach = max(np.median(self._long) - first, 0.1)
        k = (1.5, 3.0, 0.7)[start % 3] * 1.2 ** (start // 3) / ages
        oldest = np.array(ages - 1 + self.since(gap).mean())
        span = reach / float(growth_fraction(oldest, k, ages))
        x = [first, np.log(span), np.sqrt(k), np.log(reach / (3 * ages)), 0.0]
        self._fit(ages, gap, np.array(x if self.samples.sd2 is None else x[:4]))

    @property
    def _gaps(self) -> range:
        return range(len(self.times))

    def _start_from(self, other: Candidate, ages: int, gaps_later: int) -> None:
        """Start on another model's curve, with recruitment some gaps later or earlier."""
        years, gap = divmod(other.gap + gaps_later, len(self.times))
        first = years + self.times[gap] - self.times[other.gap]
        k = min(k_of(other.x), 10.0)
        ends = growth_fraction(np.array([first, first + ages - 1]), k, other.ages)
        if not ends[1] > ends[0]:
            return
        x = other.x.copy()
        x[0] += np.exp(x[1]) * ends[0]
        x[1] += np.log(ends[1] - ends[0])
        x[2] = np.sqrt(max(k, 0.01))
        x[3] += (x[4] if len(x) > 4 else self.samples.sd2) * (ends.sum() - 1)
        x[4:] *= ends[1] - ends[0]
        self._fit(ages, gap, x, other.inverse if ages == other.ages else None)

    def _climb(self, ages: int, margin: float) -> None:
        """Try the times of recruitment beside the best, and beside those within a margin of it."""
        while move := self._next_move(ages, margin):
            model, step = move
            self._moved.add((ages, model.gap, step, round(model.value)))
            self._start_from(model, ages, step)

    def _next_move(self, ages: int, margin: float) -> tuple[Candidate, int] | None:
        ranked = self.ranked(ages)
        for model in ranked:
            if not model.aic <= ranked[0].aic + margin < np.inf:
                continue
            for step in (1, -1):
                known = self._found.get((ages, (model.gap + step) % len(self.times)))
                # A neighbour that is far worse may have been left in another minimum.
                in_doubt = known is None or known.aic > model.aic + _FAR_WORSE
                if in_doubt and (ages, model.gap, step, round(model.value)) not in self._moved:
                    return model, step
        return None


# The data as the search takes them, and the models that it may try

Closed = Literal["neither", "lower", "upper", "both"]
#: The default search goes up to this many ages, and tries at most this many times of recruitment.
_MOST_AGES, _MOST_TIMES = 15, 24


def open_edges(lengths: LengthFrequencies, closed: Closed) -> Floats:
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
    return Samples(open_edges(lengths, closed) / unit, middles / unit, count, time, unit, sd2)


def age_choices(samples: Samples, ages: int | Sequence[int] | None) -> list[int]:
    """The numbers of ages to try. At one time of year, two means cannot show a curve."""
    fewest = 3 if np.ptp(samples.time) == 0 else 2
    if ages is None:
        most = min(_MOST_AGES, int(samples.counts.any(axis=0).sum()) // 2)
        return list(range(fewest, most + 1))
    given = np.unique(ages)
    if not given.size or np.any(given % 1) or given[0] < fewest or given[-1] > limits.MIXTURE_AGES:
        why = " for samples of one time of year" if fewest == 3 else ""
        raise ValueError(
            f"`ages` must be whole numbers from {fewest} to {limits.MIXTURE_AGES}{why}"
        )
    return [int(count) for count in given]


def recruitment_times(sampled: Floats, given: ArrayLike | None) -> Floats:
    """The times to try, with one for each gap between the times of year that were sampled."""
    dates = np.unique(np.round(sampled, 6) % 1)
    if given is not None:
        times = np.unique(np.asarray(given, dtype=float))
        if not (times.size and np.all((times >= 0) & (times <= 1))):
            raise ValueError("`recruitment_time` must be a time of year, from 0 to 1")
        gaps = np.searchsorted(dates, np.round(times, 6)) % len(dates)
        return np.sort(times[np.unique(gaps, return_index=True)[1]] % 1)
    if len(dates) == 1:
        return np.asarray(sampled[:1])
    middles = (dates + np.diff(dates, append=dates[0] + 1) / 2) % 1
    if len(dates) > _MOST_TIMES:
        evenly = (np.arange(_MOST_TIMES) + 0.5) / _MOST_TIMES
        middles = middles[np.searchsorted(dates, evenly) - 1]
    return np.unique(middles)
