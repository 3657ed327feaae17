"""The multi-state model's objective: the data and settings as arrays, and the parameter vector."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, logit

from estimators.optimize.objective import Objective
from estimators.tagging.multistate import model_kernel as kernel
from estimators.tagging.multistate.model import TagModel
from estimators.tagging.multistate.simd import BLOCK, aligned_zeros
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.reprs import short_repr
from opmodel.tagging.records.tags import TagData

#: Runs of equal counts are cut to this, so that a product along one seldom leaves a float's range.
_LONGEST_RUN = 64


class Tilt(NamedTuple):
    """A line in M, ``intercept + slope * M``, that is added to the objective."""

    intercept: float = 0.0
    slope: float = 0.0


_NO_TILT = Tilt()


@dataclass(frozen=True)
class FreeEfficiency:
    """The efficiencies that are to be estimated, within bounds or under a logit-normal prior.

    Parameters
    ----------
    cells
        ``[step, region]``: true where efficiency is a parameter.
    bounds
        The least and the most that each may be, if there is no prior.
    centre, precision
        The prior's mean and inverse covariance, on the logit scale.
    tilt
        Laplace's term for integrating them out.
    """

    cells: Any
    bounds: tuple[float, float] = (0.0, 1.0)
    centre: Floats | None = None
    precision: Floats | None = None
    tilt: Tilt = _NO_TILT


@short_repr()
@dataclass(frozen=True)
class TagParameters:
    """The multi-state model's parameters, on their natural scales.

    Parameters
    ----------
    m
        Natural mortality per year.
    catchability
        ``[step of the year, region]``: F in a step for each unit of effort; 0 where none is fished.
    movement
        ``[movement step, from, to]``: the share of a region's fish that go to each region.
    efficiency
        ``[step, region]``: the chance that the tag of a caught fish is found.
    dispersion
        The negative binomial k; infinite for Poisson counts.
    """

    m: float
    catchability: Floats
    movement: Floats
    efficiency: Floats
    dispersion: float


class Surface:
    """The objective of one data set under one model. It is not safe for threads.

    Parameters
    ----------
    data, model
        The releases and recoveries, and what is assumed of them.
    efficiency
        ``[step, region]``: the efficiencies, wherever they are not estimated.
    free
        The efficiencies to estimate, if any.
    """

    def __init__(
        self, data: TagData, model: TagModel, efficiency: Floats, free: FreeEfficiency | None = None
    ) -> None:
        self.data, self.model = data, model
        self.free = free or FreeEfficiency(np.zeros(data.effort.shape, dtype=bool))
        self.fished = model.fished(data)
        self.watched = self.fished & ((efficiency > 0) | self.free.cells)
        self.start_step, self.home = np.nonzero(data.releases * data.tag_survival)
        regions, prior = len(data.regions), model.prior_counts(data)
        self.movement_steps = model.schedule(data) if regions > 1 else ()
        self._matrix = np.full(data.steps_per_year, -1)
        self._matrix[np.array(self.movement_steps, dtype=int) - 1] = range(len(self.movement_steps))
        self._open = np.zeros((data.steps_per_year, regions), dtype=bool)
        np.logical_or.at(self._open, data.season, self.fished)
        self._moving = ~np.eye(regions, dtype=bool)
        routes = len(self.movement_steps) * regions * (regions - 1)
        ends = np.cumsum([1, self._open.sum(), routes, self.free.cells.sum()]).tolist()
        self.q_part, self.movement_part, self.efficiency_part = map(slice, ends[:-1], ends[1:])
        self.size = ends[-1] + 1 if model.dispersion == "estimated" else ends[-1]
        advice = "set movement_steps, or pool regions or steps"
        limits.check("parameters of the tag model", self.size, limits.TAG_PARAMETERS, advice)
        self.reachable = self._reachable()
        self.problem = self._problem(efficiency, prior[: len(self.movement_steps)])

    @property
    def objective(self) -> Objective:
        """The objective in the form that the shared optimiser takes."""
        return Objective(self.problem, kernel.objective, kernel.descend, kernel.differentiate)

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        """The objective and its gradient.

        Parameters
        ----------
        x
            The parameter vector, as `pack` makes it.
        """
        gradient = np.empty(len(x))
        return kernel.objective(x, self.problem, gradient, True), gradient

    def set_efficiency(self, efficiency: Floats) -> None:
        """Change the fixed efficiencies.

        Parameters
        ----------
        efficiency
            ``[step, region]``. Those that were 0 must stay 0, and the others positive.
        """
        self.problem.work[kernel.EFFICIENCY] = efficiency

    def pack(self, values: TagParameters) -> Floats:
        """Turn parameters on their natural scales into the optimiser's vector.

        Parameters
        ----------
        values
            The parameters. Efficiencies and the dispersion are read only if they are estimated.
        """
        x = np.empty(self.size)
        x[0] = np.log(values.m)
        x[self.q_part] = np.log(values.catchability[self._open])
        shares = np.maximum(values.movement[: len(self.movement_steps)], 1e-300)
        odds = shares / np.diagonal(shares, axis1=1, axis2=2)[..., None]
        x[self.movement_part] = np.log(odds[:, self._moving]).ravel()
        low, high = self.free.bounds
        # Strictly inside the bounds, since the sine is flat at either end.
        share = np.clip((values.efficiency[self.free.cells] - low) / (high - low), 0.01, 0.99)
        bounded = self.free.centre is None
        x[self.efficiency_part] = np.arcsin(2 * share - 1) if bounded else logit(share)
        if self.model.dispersion == "estimated":
            x[-1] = np.sqrt(max(1 / values.dispersion - kernel.LEAST_OVERDISPERSION, 1e-4))
        return x

    def unpack(self, x: Floats) -> TagParameters:
        """Turn the optimiser's vector into parameters on their natural scales.

        Parameters
        ----------
        x
            The parameter vector, as `pack` makes it.
        """
        self.evaluate(x)
        catchability = np.zeros(self._open.shape)
        catchability[self._open] = np.exp(x[self.q_part])
        phi = self.problem.numbers.overdispersion
        if phi == kernel.ESTIMATED:
            phi = kernel.LEAST_OVERDISPERSION + x[-1] ** 2
        return TagParameters(
            m=float(np.exp(x[0])),
            catchability=catchability,
            movement=self.movement(x),
            efficiency=self.problem.work[kernel.EFFICIENCY].copy(),
            dispersion=1 / phi if phi else np.inf,
        )

    def movement(self, x: Floats) -> Floats:
        """The shares that move, ``[movement step, from, to]``.

        Parameters
        ----------
        x
            The parameter vector, as `pack` makes it.
        """
        odds = np.ones(self.problem.prior.shape)
        odds[:, self._moving] = np.exp(x[self.movement_part]).reshape(len(odds), self._moving.sum())
        return np.asarray(odds / odds.sum(axis=2, keepdims=True))

    def observed(self) -> Floats:
        """The recoveries that the model can explain, ``[step, region, cohort]``."""
        return self.problem.cells[kernel.OBSERVED, :-1, :, : len(self.home)]

    def expected(self, x: Floats) -> Floats:
        """Expected recoveries, ``[step, region, cohort]``.

        Parameters
        ----------
        x
            The parameter vector, as `pack` makes it.
        """
        self.evaluate(x)
        seen = self.problem.work[kernel.HARVEST] * self.problem.work[kernel.EFFICIENCY]
        return np.asarray(
            self.problem.cells[kernel.ALIVE, :-1, :, : len(self.home)] * seen[..., None]
        )

    def start(self, m: float) -> Floats:
        """Starting values: little movement, and catchabilities that about match the recoveries.

        Parameters
        ----------
        m
            The starting M, per year.
        """
        x = np.zeros(self.size)
        x[0], x[self.movement_part] = np.log(m), -3.0
        x[self.q_part] = np.log(
            0.5 / self.data.steps_per_year / self.data.effort[self.fished].mean()
        )
        if self.model.dispersion == "estimated":
            x[-1] = 0.6
        if self.free.centre is not None:
            x[self.efficiency_part] = self.free.centre
        observed = self._by_catchability(self.observed().sum(axis=2))
        for _ in range(2):
            expected = self._by_catchability(self.expected(x).sum(axis=2))
            x[self.q_part] += np.clip(np.log((observed + 1) / (expected + 1)), -1, 1)
        return x

    def rough_covariance(self, x: Floats) -> Floats:
        """A diagonal stand-in for the inverse Hessian, from the information in each cell.

        Parameters
        ----------
        x
            The parameter vector, as `pack` makes it.
        """
        expected = self.expected(x)
        information = (expected / (1 + 0.4 * expected)).sum(axis=2)
        curvature = np.full(self.size, 10.0)
        curvature[0] = information.sum()
        curvature[self.q_part] = self._by_catchability(information)
        curvature[self.efficiency_part] = information[self.free.cells]
        return np.diag(1 / (1 + curvature))

    def _by_catchability(self, by_cell: Floats) -> Floats:
        """Add up a ``[step, region]`` table over the cells that share each catchability."""
        parameter = self.problem.slots[kernel.Q_INDEX][self.fished] - 1
        return np.bincount(parameter, by_cell[self.fished]).astype(float)

    def _reachable(self) -> Any:
        """``[step, region, cohort]``: where a cohort's fish can be."""
        steps, regions = self.data.effort.shape
        moves = self._matrix[self.data.season] >= 0
        before: Any = np.cumsum(moves) - moves
        spread = before[:, None, None] > before[self.start_step]
        released = np.arange(steps)[:, None, None] >= self.start_step
        return released & (spread | (np.arange(regions)[:, None] == self.home))

    def _problem(self, efficiency: Floats, prior: Floats) -> kernel.Problem:
        """Lay out the data and the working space for the compiled objective."""
        data, model, free = self.data, self.model, self.free
        steps, regions = data.effort.shape
        n = len(self.home)
        cells = aligned_zeros(4, steps + 1, regions, _whole_blocks(n))
        recoveries = data.recoveries[self.start_step, self.home].transpose(1, 2, 0)
        cells[kernel.OBSERVED, :-1, :, :n] = recoveries * (self.reachable & self.watched[..., None])
        work, moves = np.zeros((9, steps, regions)), np.zeros((4, *prior.shape))
        work[kernel.TAGGED] = data.releases * data.tag_survival
        work[kernel.EFFORT], work[kernel.EFFICIENCY], moves[kernel.PRIOR] = (
            data.effort,
            efficiency,
            prior,
        )
        index = np.full((2, steps, regions), -1, dtype=np.int64)
        position = np.cumsum(self._open).reshape(self._open.shape)[data.season]
        index[kernel.Q_INDEX][self.fished] = position[self.fished]
        index[kernel.E_INDEX][free.cells] = np.arange(self.size)[self.efficiency_part]
        plan = np.zeros((steps + 1, 3), dtype=np.int64)
        plan[:-1, kernel.MOVE] = self._matrix[data.season]
        plan[:, kernel.FIRST] = np.searchsorted(self.start_step, np.arange(steps + 1))
        plan[:-1, kernel.WIDTH] = _whole_blocks(plan[1:, kernel.FIRST])
        counts, runs = _runs_of_equal_counts(cells[kernel.OBSERVED].ravel())
        phi = _overdispersion(model)
        low, high = free.bounds
        numbers = kernel.Numbers(
            steps_per_year=float(data.steps_per_year),
            overdispersion=phi,
            q_precision=float(model.catchability_sd**-2),
            least_efficiency=float(low),
            most_efficiency=float(high),
            constant=_constant_terms(runs, phi) + free.tilt.intercept,
            laplace_slope=float(free.tilt.slope),
        )
        precision = np.zeros((0, 0)) if free.precision is None else free.precision
        return kernel.Problem(
            cells=cells,
            work=work,
            slots=index,
            steps=plan,
            moves=moves,
            counts=counts,
            runs=runs,
            centre=np.zeros(0) if free.centre is None else free.centre,
            precision=np.ascontiguousarray(precision),
            catchabilities=int(self._open.sum()),
            settings=tuple(numbers),
        )


def _whole_blocks(cohorts: Any) -> Any:
    """Round numbers of cohorts up to a multiple of the block."""
    return (cohorts + BLOCK - 1) // BLOCK * BLOCK


def _overdispersion(model: TagModel) -> float:
    """The model's 1 / k, as the compiled objective takes it."""
    if model.dispersion == "estimated":
        return kernel.ESTIMATED
    return 0.0 if model.dispersion == "poisson" else 1 / model.dispersion


def _runs_of_equal_counts(observed: Floats) -> tuple[Any, Floats]:
    """The cells with recoveries, sorted by count; and each run's count and end."""
    cells = np.flatnonzero(observed > 0)
    cells = cells[np.argsort(observed[cells], kind="stable")]
    counts = observed[cells]
    last = (np.diff(counts, append=np.inf) > 0) | (np.arange(1, len(cells) + 1) % _LONGEST_RUN == 0)
    return cells.astype(np.int64), np.column_stack([counts[last], np.flatnonzero(last) + 1])


def _constant_terms(runs: Floats, phi: float) -> float:
    """The terms of the negative log-likelihood that depend only on the counts and a known k."""
    y, cells = runs[:, 0], np.diff(runs[:, 1], prepend=0)
    terms = gammaln(y + 1)
    if phi > 0:
        terms += gammaln(1 / phi) - gammaln(1 / phi + y) - y * np.log(phi)
    return float((cells * terms).sum())
