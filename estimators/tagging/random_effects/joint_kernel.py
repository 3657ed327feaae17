"""The objective of the random-effects model while the effects are held, and its gradient.

The effects are the log F of each fished cell (a step and region), and then the log of the number of
each cohort that are alive at the end of its first step. That number stands in for the cohort's own
effect, so that the first step, with its own F, touches nothing later. The exchange has a Jacobian
of 1, and so leaves Laplace's approximation as it is.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from opmodel.core.arrays import Floats, Ints
from opmodel.core.compiled import fast_kernel

# Carrying numbers forward through survival and movement, and slopes back
#
# Every array is ``[step, place, column]``. The columns are independent, and are usually cohorts. In
# each step ``end = start * survival + added``, and the next step's start is that end, after
# movement. Each sweep is the other's derivative, so these three kernels give derivatives of every
# order.


class Sweep(NamedTuple):
    """Numbers, or slopes in them, at the start and at the end of each step.

    Parameters
    ----------
    start, end
        Each is ``[step, place, column]``.
    """

    start: Floats
    end: Floats


class Paths(NamedTuple):
    """The rates by which fish go from each step to the next."""

    survival: Floats  # [step, place]
    movement: Floats  # [matrix, from, to]
    matrix: Ints  # by step: the movement at its end, or -1
    width: Ints  # by step: the columns in use so far. The rest are left at 0.

    def forward(self, added: Floats) -> Sweep:
        """Follow what is added at the end of each step. ``added`` is written over."""
        return Sweep(_forward(*self, added), added)

    def backward(self, direct: Floats) -> Sweep:
        """Add to the direct slope in each start what comes of later steps. It is written over."""
        return Sweep(direct, _backward(*self, direct))

    def add_slopes(self, numbers: Sweep, slopes: Sweep, survival: Floats, movement: Floats) -> None:
        """Add the slopes in survival and in movement that a pair of sweeps implies."""
        _add_slopes(self.matrix, self.width, *numbers, *slopes, survival, movement)


@fast_kernel
def _forward(survival: Floats, movement: Floats, matrix: Ints, width: Ints, end: Floats) -> Floats:
    steps, places, _ = end.shape
    start = np.zeros(end.shape)
    for t in range(1, steps):
        for to in range(places):
            if matrix[t - 1] < 0:
                for c in range(width[t - 1]):
                    start[t, to, c] = end[t - 1, to, c]
            else:
                for origin in range(places):
                    share = movement[matrix[t - 1], origin, to]
                    for c in range(width[t - 1]):
                        start[t, to, c] += share * end[t - 1, origin, c]
            survive = survival[t, to]
            for c in range(width[t - 1]):
                end[t, to, c] += survive * start[t, to, c]
    return start


@fast_kernel
def _backward(
    survival: Floats, movement: Floats, matrix: Ints, width: Ints, start: Floats
) -> Floats:
    steps, places, _ = start.shape
    end = np.zeros(start.shape)
    for t in range(steps - 2, -1, -1):
        for origin in range(places):
            if matrix[t] < 0:
                for c in range(width[t]):
                    end[t, origin, c] = start[t + 1, origin, c]
            else:
                for to in range(places):
                    share = movement[matrix[t], origin, to]
                    for c in range(width[t]):
                        end[t, origin, c] += share * start[t + 1, to, c]
            survive = survival[t, origin]
            for c in range(width[t]):
                start[t, origin, c] += survive * end[t, origin, c]
    return end


@fast_kernel
def _add_slopes(
    matrix: Ints,
    width: Ints,
    start: Floats,
    end: Floats,
    start_slope: Floats,
    end_slope: Floats,
    survival: Floats,
    movement: Floats,
) -> None:
    steps, places, _ = start.shape
    for t in range(steps - 1):
        for origin in range(places):
            total = 0.0
            for c in range(width[t]):
                total += start[t, origin, c] * end_slope[t, origin, c]
            survival[t, origin] += total
            for to in range(places if matrix[t] >= 0 else 0):
                total = 0.0
                for c in range(width[t]):
                    total += end[t, origin, c] * start_slope[t + 1, to, c]
                movement[matrix[t], origin, to] += total


# The model's small functions, with their derivatives
#
# Laplace's approximation needs second derivatives in the effects, and its gradient needs third
# ones.


class Rate(NamedTuple):
    """A function of log F and M, with an entry for each cell.

    ``in_f`` has four rows: its value, and its first three derivatives in log F. ``in_m`` has the
    derivative in M of the first three of those.
    """

    in_f: Floats
    in_m: Floats

    def chain(self, slopes: Floats) -> tuple[Floats, float]:
        """Turn slopes in the first rows of ``in_f`` into the slopes in each log F, and in M."""
        rows = len(slopes)
        in_log_f = np.einsum("ij,ij->j", slopes, self.in_f[1 : rows + 1])
        return in_log_f, float(np.vdot(slopes, self.in_m[:rows]))


@fast_kernel
def survival(f: Floats, m: float) -> tuple[Floats, Floats]:
    """The rows of a `Rate` for the share that survives a step, ``exp(-F - M)``."""
    in_f = np.empty((4, len(f)))
    for j in range(len(f)):
        share = math.exp(-f[j] - m)
        in_f[0, j] = share
        in_f[1, j] = -f[j] * share
        in_f[2, j] = (f[j] - 1) * f[j] * share
        in_f[3, j] = ((3 - f[j]) * f[j] - 1) * f[j] * share
    return in_f, -in_f[:3]


@fast_kernel
def log_caught(f: Floats, m: float) -> tuple[Floats, Floats]:
    """The rows of a `Rate` for the log of the share caught, ``F / Z (1 - exp(-Z))``."""
    in_f, in_m = np.empty((4, len(f))), np.empty((3, len(f)))
    for j in range(len(f)):
        z = f[j] + m
        odds = 1 / math.expm1(z)
        # The derivatives in Z of log((1 - exp(-Z)) / Z).
        first = odds - 1 / z
        second = 1 / (z * z) - odds * (1 + odds)
        third = odds * (1 + odds) * (1 + 2 * odds) - 2 / (z * z * z)
        in_f[0, j] = np.log(f[j] / (z * (1 + odds)))
        in_f[1, j] = 1 + f[j] * first
        in_f[2, j] = f[j] * (first + f[j] * second)
        in_f[3, j] = f[j] * (first + f[j] * (3 * second + f[j] * third))
        in_m[0, j] = first
        in_m[1, j] = f[j] * second
        in_m[2, j] = f[j] * (second + f[j] * third)
    return in_f, in_m


@fast_kernel
def count_terms(
    alive: Floats, seen: Floats, counts: Floats, width: Ints, phi: float
) -> tuple[float, float, Floats]:
    """The negative binomial terms that depend on the means, ``alive * seen``.

    ``alive`` and ``counts`` are ``[cell, cohort]``, and only the first ``width`` cohorts of each
    cell are at liberty. The variance is ``mean + phi * mean**2``. Returns the terms' sum, its slope
    in ``phi``, and its slope in each number alive.
    """
    slope = np.zeros(alive.shape)
    logs = of_counts = in_phi = 0.0
    for j in range(len(seen)):
        product = 1.0
        for c in range(width[j]):
            mean, count = alive[j, c] * seen[j], counts[j, c]
            inverse = 1 / (1 + phi * mean)
            slope[j, c] = seen[j] * (mean - count) * inverse / (mean + 1e-300)
            if count == 0:
                slope[j, c] = seen[j] * inverse
            in_phi += (1 + phi * count) * mean * inverse
            product *= inverse
        if product > 1e-300:
            logs -= math.log(product)
        else:
            for c in range(width[j]):
                logs += math.log1p(phi * alive[j, c] * seen[j])
        for c in range(width[j]):
            if counts[j, c] > 0:
                of_counts += counts[j, c] * np.log(phi + 1 / (alive[j, c] * seen[j]))
    return logs / phi + of_counts, (in_phi - logs / phi) / phi, slope


class Bends(NamedTuple):
    """Higher derivatives of the count terms in the numbers alive, ``[cell, cohort]``."""

    second: Floats
    third: Floats
    first_in_phi: Floats  # the derivative in phi of the first derivative
    second_in_phi: Floats


@fast_kernel
def count_bends(alive: Floats, seen: Floats, counts: Floats, width: Ints, phi: float) -> Floats:
    """The planes of `Bends`, for the same arguments as `count_terms`."""
    planes = np.zeros((4, *alive.shape))
    for j in range(len(seen)):
        for c in range(width[j]):
            mean, count = alive[j, c] * seen[j], counts[j, c]
            inverse = seen[j] / (1 + phi * mean)
            per_fish = 1 / alive[j, c] if count > 0 else 0.0
            spread = (1 + phi * count) * phi * inverse * inverse
            excess = (count - mean) / (1 + phi * mean)
            planes[0, j, c] = count * per_fish * per_fish - spread
            planes[1, j, c] = 2 * (phi * inverse * spread - count * per_fish * per_fish * per_fish)
            planes[2, j, c] = inverse * excess
            planes[3, j, c] = -inverse * inverse * (1 + 2 * phi * excess)
    return planes


# The objective


class Layout(NamedTuple):
    """The data, by fished cell and by cohort. Both are in order of step."""

    shape: tuple[int, int]  # the numbers of steps and regions
    matrix: Ints  # by step: the movement at its end, or -1
    cohorts_by: Ints  # by step: the cohorts released up to its end
    step: Ints  # by cell
    region: Ints
    earlier: Ints  # by cell: the cohorts released before its step
    counts: Floats  # [cell, cohort]: recoveries after the step of release
    start: Ints  # by cohort: its step and region of release
    home: Ints
    home_cell: Ints  # by cohort: the cell of its release, or any cell if that is not fished
    home_fished: Floats  # by cohort: 1 if it is fished, else 0
    first_counts: Floats  # by cohort: recoveries in the step of release
    log_tagged: Floats  # by cohort: the log of the fish that survive tagging


class Held(NamedTuple):
    """The parameters that are not integrated out. Rates are per step."""

    m: float
    usual_log_f: Floats  # by cell: the log of effort times catchability
    movement: Floats  # [matrix, from, to]
    efficiency: Floats  # by cell
    phi: float  # 1 / k
    ratio: float  # of F in the step of release
    cohort_sd: float
    f_sd: float


@dataclass
class Slopes:
    """The derivatives of something in the effects, and in each part of `Held`.

    Parameters
    ----------
    log_f, log_survivors
        In the effects, by cell and by cohort.
    usual_log_f, movement, m, phi, cohort_sd, f_sd
        In the parts of `Held` that have these names.
    log_efficiency, log_ratio
        In the logs of the other two.
    """

    log_f: Floats
    log_survivors: Floats
    usual_log_f: Floats
    movement: Floats
    log_efficiency: Floats
    m: float = 0.0
    phi: float = 0.0
    log_ratio: float = 0.0
    cohort_sd: float = 0.0
    f_sd: float = 0.0

    @property
    def effects(self) -> Floats:
        """The derivatives in the effects, in their order."""
        return np.concatenate([self.log_f, self.log_survivors])

    def add(self, other: "Slopes", weight: float) -> None:
        """Add a multiple of some other derivatives to these.

        Parameters
        ----------
        other, weight
            Those derivatives, and the multiple.
        """
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + weight * value)


class Joint:
    """The objective at one value of the effects and the other parameters.

    It leaves out the priors on the held parameters, and the terms of the counts and k alone.

    Parameters
    ----------
    layout, held
        The data, and the parameters that are not integrated out.
    effects
        Each fished cell's log F, and then the log of each cohort's survivors of its first step.
    """

    def __init__(self, layout: Layout, held: Held, effects: Floats) -> None:
        self.layout, self.held, self.effects = layout, held, effects
        self.log_f, self.log_survivors = effects[: len(layout.step)], effects[len(layout.step) :]
        self.f = np.exp(self.log_f)
        self.f_gap = (self.log_f - held.usual_log_f) / held.f_sd
        self._later_steps()
        self._first_step()
        self.value += 0.5 * float(self.f_gap @ self.f_gap + self.cohort_gap @ self.cohort_gap)
        self.value += len(self.f) * math.log(held.f_sd)
        self.value += len(self.cohort_gap) * math.log(held.cohort_sd)

    @classmethod
    def of_starts(cls, layout: Layout, held: Held, log_f: Floats, log_started: Floats) -> Self:
        """The objective at these log Fs, and logs of the cohorts' starting numbers.

        Parameters
        ----------
        layout, held
            The data, and the parameters that are not integrated out.
        log_f, log_started
            By fished cell, and by cohort.
        """
        first_f = held.ratio * np.exp(log_f[layout.home_cell]) * layout.home_fished
        return cls(layout, held, np.concatenate([log_f, log_started - first_f - held.m]))

    def expected(self) -> Floats:
        """Expected recoveries, ``[step, region, cohort]``."""
        layout, expected = self.layout, self.everywhere(self.alive * self.seen[:, None])
        expected[layout.start, layout.home, np.arange(len(layout.start))] = self.first_mean
        return expected

    def _later_steps(self) -> None:
        """Follow the cohorts from the end of their first step."""
        layout, held = self.layout, self.held
        self.survival = Rate(*survival(self.f, held.m))
        self.log_caught = Rate(*log_caught(self.f, held.m))
        self.seen = np.exp(self.log_caught.in_f[0]) * held.efficiency
        surviving = np.full(layout.shape, math.exp(-held.m))
        surviving[layout.step, layout.region] = self.survival.in_f[0]
        self.paths = Paths(surviving, held.movement, layout.matrix, layout.cohorts_by)
        self.survivors = np.exp(self.log_survivors)
        added = np.zeros((*layout.shape, len(layout.start)))
        added[layout.start, layout.home, np.arange(len(layout.start))] = self.survivors
        self.fish = self.paths.forward(added)
        self.alive = self.in_cells(self.fish.start)
        self.value, self._in_phi, self.in_alive = count_terms(
            self.alive, self.seen, layout.counts, layout.earlier, held.phi
        )

    def _first_step(self) -> None:
        """Work back from each cohort's survivors to its starting number and first recoveries."""
        layout, held = self.layout, self.held
        self.first_f = held.ratio * self.f[layout.home_cell] * layout.home_fished
        self.first_log_caught = Rate(*log_caught(self.first_f, held.m))
        self.log_started = self.log_survivors + self.first_f + held.m
        usual = layout.log_tagged - held.cohort_sd**2 / 2
        self.cohort_gap = (self.log_started - usual) / held.cohort_sd
        self.first_mean = np.exp(self.log_started + self.first_log_caught.in_f[0])
        self.first_mean *= held.efficiency[layout.home_cell]
        # As if one fish were alive, so that the slopes are relative to the mean.
        value, in_phi, slope = count_terms(*self.first_arguments)
        self.value += value
        self._in_phi += in_phi
        self.in_first_mean = slope[:, 0]

    @property
    def first_arguments(self) -> tuple[Floats, Floats, Floats, Ints, float]:
        """The first recoveries as `count_terms` takes them, with a cell for each cohort."""
        counts, one = self.layout.first_counts[:, None], np.ones(len(self.first_mean), np.int64)
        return np.ones(counts.shape), self.first_mean, counts, one, self.held.phi

    def in_cells(self, everywhere: Floats) -> Floats:
        """Take the fished cells' rows from a ``[step, region, column]`` array.

        Parameters
        ----------
        everywhere
            That array.
        """
        return everywhere[self.layout.step, self.layout.region]

    def everywhere(self, in_cells: Floats) -> Floats:
        """Put the fished cells' rows into a ``[step, region, column]`` array of zeros.

        Parameters
        ----------
        in_cells
            ``[cell, column]``: those rows.
        """
        spread = np.zeros((*self.layout.shape, in_cells.shape[1]))
        spread[self.layout.step, self.layout.region] = in_cells
        return spread

    def at_home(self, by_cohort: Floats) -> Floats:
        """Give each cell the value of the cohort that was released in it.

        Parameters
        ----------
        by_cohort
            The cohorts' values. A cell with no release gets 0.
        """
        layout = self.layout
        return np.asarray(
            np.bincount(layout.home_cell, by_cohort * layout.home_fished, len(self.f)), float
        )

    @cached_property
    def worth(self) -> Sweep:
        """The slope of the later recoveries' terms in the number of fish at each time and place."""
        return self.paths.backward(self.everywhere(self.in_alive))

    @cached_property
    def slopes(self) -> Slopes:
        """The objective's gradient."""
        held, in_means = self.held, self.in_alive * self.alive
        pull = self.f_gap / held.f_sd
        slopes = Slopes(
            log_f=pull,
            log_survivors=in_means.sum(axis=0),
            usual_log_f=-pull,
            movement=np.zeros(held.movement.shape),
            log_efficiency=np.zeros(len(pull)),
            phi=self._in_phi,
            f_sd=float(len(pull) - self.f_gap @ self.f_gap) / held.f_sd,
        )
        gap = self.cohort_gap
        slopes.cohort_sd = (len(gap) - gap @ gap) / held.cohort_sd + gap.sum()
        in_survival = np.zeros(self.layout.shape)
        self.paths.add_slopes(self.fish, self.worth, in_survival, slopes.movement)
        self.chain_survival(slopes, in_survival)
        self.chain_later(slopes, in_means.sum(axis=1)[None])
        self.chain_first(slopes, (gap / held.cohort_sd)[None], self.in_first_mean[None])
        return slopes

    def chain_survival(self, slopes: Slopes, in_survival: Floats) -> None:
        """Add to ``slopes`` what follows from a slope in the survival of each step and region.

        Parameters
        ----------
        slopes
            What is added to.
        in_survival
            ``[step, region]``: that slope.
        """
        slopes.log_f += self.in_cells(in_survival) * self.survival.in_f[1]
        slopes.m -= float(np.vdot(in_survival, self.paths.survival))

    def chain_later(self, slopes: Slopes, in_log_seen: Floats) -> None:
        """Add what follows from slopes in the log share seen, and in its derivatives in log F.

        Parameters
        ----------
        slopes
            What is added to.
        in_log_seen
            ``[order of derivative, cell]``: those slopes.
        """
        in_log_f, in_m = self.log_caught.chain(in_log_seen)
        slopes.log_f += in_log_f
        slopes.m += in_m
        slopes.log_efficiency += in_log_seen[0]

    def chain_first(self, slopes: Slopes, in_started: Floats, in_mean: Floats) -> None:
        """Add what follows from slopes in the logs of the starting numbers and the first means.

        The first row of each is the slope in that log. Any others are the slopes in its
        derivatives in log F.

        Parameters
        ----------
        slopes
            What is added to.
        in_started, in_mean
            ``[order of derivative, cohort]``: those slopes.
        """
        both = in_started + in_mean
        in_log_f, in_m = self.first_log_caught.chain(in_mean)
        in_log_f = (in_log_f + self.first_f * both.sum(axis=0)) * self.layout.home_fished
        slopes.log_survivors += both[0]
        slopes.log_f += self.at_home(in_log_f)
        slopes.log_ratio += in_log_f.sum()
        slopes.m += in_m + both[0].sum()
        slopes.log_efficiency += self.at_home(in_mean[0])
