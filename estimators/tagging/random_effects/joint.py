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

from estimators.tagging.random_effects import terms
from estimators.tagging.random_effects.paths import Paths, Sweep
from estimators.tagging.random_effects.terms import Rate
from opmodel.core.arrays import Floats, Ints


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
        self.survival = Rate(*terms.survival(self.f, held.m))
        self.log_caught = Rate(*terms.log_caught(self.f, held.m))
        self.seen = np.exp(self.log_caught.in_f[0]) * held.efficiency
        surviving = np.full(layout.shape, math.exp(-held.m))
        surviving[layout.step, layout.region] = self.survival.in_f[0]
        self.paths = Paths(surviving, held.movement, layout.matrix, layout.cohorts_by)
        self.survivors = np.exp(self.log_survivors)
        added = np.zeros((*layout.shape, len(layout.start)))
        added[layout.start, layout.home, np.arange(len(layout.start))] = self.survivors
        self.fish = self.paths.forward(added)
        self.alive = self.in_cells(self.fish.start)
        self.value, self._in_phi, self.in_alive = terms.count_terms(
            self.alive, self.seen, layout.counts, layout.earlier, held.phi
        )

    def _first_step(self) -> None:
        """Work back from each cohort's survivors to its starting number and first recoveries."""
        layout, held = self.layout, self.held
        self.first_f = held.ratio * self.f[layout.home_cell] * layout.home_fished
        self.first_log_caught = Rate(*terms.log_caught(self.first_f, held.m))
        self.log_started = self.log_survivors + self.first_f + held.m
        usual = layout.log_tagged - held.cohort_sd**2 / 2
        self.cohort_gap = (self.log_started - usual) / held.cohort_sd
        self.first_mean = np.exp(self.log_started + self.first_log_caught.in_f[0])
        self.first_mean *= held.efficiency[layout.home_cell]
        # As if one fish were alive, so that the slopes are relative to the mean.
        value, in_phi, slope = terms.count_terms(*self.first_arguments)
        self.value += value
        self._in_phi += in_phi
        self.in_first_mean = slope[:, 0]

    @property
    def first_arguments(self) -> tuple[Floats, Floats, Floats, Ints, float]:
        """The first recoveries as `terms.count_terms` takes them, with a cell for each cohort."""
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
