"""Laplace's approximation: finding the most likely effects, and integrating about them.

It uses the exact Hessian in the random effects, and the gradient of its log determinant.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from estimators.tagging.random_effects import joint_kernel
from estimators.tagging.random_effects.joint_kernel import Bends, Held, Joint, Layout, Paths, Slopes
from opmodel.core.arrays import Floats

# The Hessian
#
# More F in one cell changes what is caught there, and leaves fewer survivors. What those would have
# met later does not depend on their cohort, so one set of `Paths` serves all. The curvature of the
# later recoveries in two regions' survivors is carried back in the same way, over pairs of regions.
#
# `Curvature.slopes` goes through the steps of the Hessian in reverse. A name that begins with
# ``d_`` is the slope of half the log determinant in the quantity named.


class Blocks(NamedTuple):
    """Parts of a symmetric matrix over the effects. Between cohorts, only the diagonal is kept."""

    cells: Floats  # [cell, cell]
    between: Floats  # [cell, cohort]
    cohorts: Floats


class Factor:
    """A Hessian, factored. Cohorts meet only through F, so they are eliminated first.

    One that is not positive definite has its diagonal raised until it is, and is not ``exact``.
    """

    def __init__(self, hessian: Blocks) -> None:
        self.exact = bool((hessian.cohorts > 0).all())
        self._cohorts = np.abs(hessian.cohorts)
        self._follow = hessian.between / self._cohorts
        left = hessian.cells - self._follow @ hessian.between.T
        self._lower, failed = lapack.dpotrf(left, lower=True)
        if failed and np.isfinite(left).all():
            self.exact = False
            lowest = np.linalg.eigvalsh(left)[0]
            self._lower, _ = lapack.dpotrf(left + (1 - 2 * lowest) * np.eye(len(left)), lower=True)

    @property
    def half_log_determinant(self) -> float:
        """Laplace's term."""
        return float(np.log(np.diag(self._lower)).sum() + 0.5 * np.log(self._cohorts).sum())

    def solve(self, right: Floats) -> Floats:
        """Multiply a vector by the inverse Hessian."""
        of_cells, of_cohorts = right[: len(self._lower)], right[len(self._lower) :]
        cells, _ = lapack.dpotrs(self._lower, of_cells - self._follow @ of_cohorts, lower=True)
        return np.concatenate([cells, of_cohorts / self._cohorts - cells @ self._follow])

    @cached_property
    def covariance(self) -> Blocks:
        """The inverse Hessian."""
        root, _ = lapack.dtrtri(self._lower, lower=True)
        cells = root.T @ root
        between = -cells @ self._follow
        return Blocks(cells, between, 1 / self._cohorts - _by_column(between, self._follow))


class _FirstTerm(NamedTuple):
    """A term in a log that is a cohort's log survivors plus a function of its first log F."""

    first: Floats  # the term's derivatives in that log
    second: Floats
    third: Floats
    lean: Floats  # the log's first and second derivatives in log F
    bend: Floats


class Curvature:
    """The Hessian of a `Joint` in its effects.

    Parameters
    ----------
    joint
        The objective, at the effects where the Hessian is wanted.
    """

    def __init__(self, joint: Joint) -> None:
        self.joint = joint
        layout, held = joint.layout, joint.held
        arguments = joint.alive, joint.seen, layout.counts, layout.earlier, held.phi
        self._bends = Bends(*joint_kernel.count_bends(*arguments))
        # The slope of the gradient in each number alive, when a whole cohort is scaled up.
        self._scaled = joint.in_alive + self._bends.second * joint.alive
        self._scaled_worth = joint.paths.backward(joint.everywhere(self._scaled))
        self._worth = joint.in_cells(joint.worth.end)
        # The change in a cell's survivors, and in the worth of its fish, as its log F rises.
        self._lost = joint.survival.in_f[1, :, None] * joint.alive
        self._change = joint.survival.in_f[1, :, None] * self._worth
        self._change += joint.log_caught.in_f[1, :, None] * self._scaled
        self.hessian = self._later_steps()
        self._first_terms = self._first_step()
        self.factor = Factor(self.hessian)

    def _later_steps(self) -> Blocks:
        """The curvature of the recoveries after the first step, and of the prior on F."""
        joint = self.joint
        _, lean, bend, _ = joint.log_caught.in_f
        self._of_means = self._scaled * joint.alive
        self._sums = np.array(
            [
                self._of_means.sum(axis=1),
                _by_row(joint.in_alive, joint.alive),
                _by_row(self._worth, joint.alive),
            ]
        )
        self._weights = np.array([lean**2, bend, joint.survival.in_f[2]])
        half = self._between_cells()
        cells = half + half.T
        cells[np.diag_indices(len(cells))] += _by_column(self._sums, self._weights)
        cells[np.diag_indices(len(cells))] += joint.held.f_sd**-2
        between = self._lost * joint.in_cells(self._scaled_worth.end)
        between += lean[:, None] * self._of_means
        return Blocks(cells, between, self._of_means.sum(axis=0))

    def _between_cells(self) -> Floats:
        """``[later cell, earlier cell]``: the curvature that comes through the survivors.

        Cells of one step have half of theirs in each order.
        """
        joint = self.joint
        layout, paths = joint.layout, joint.paths
        (steps, regions), (cells, cohorts) = layout.shape, joint.alive.shape
        # Where one more survivor of each cell would be later.
        cells_by = np.searchsorted(layout.step, np.arange(steps), side="right")
        self._cell_paths = paths._replace(width=cells_by)
        self._reach = self._cell_paths.forward(joint.everywhere(np.eye(cells)))
        self._pair_paths = _over_pairs(paths)
        direct = np.zeros((steps, regions**2, cohorts))
        direct[layout.step, layout.region * (regions + 1)] = self._bends.second
        self._pairs = self._pair_paths.backward(direct)
        self._beside = self._pairs.end.reshape(steps, regions, regions, cohorts)[
            layout.step, layout.region
        ]
        # [cell, region, cohort]: the change in the worth of each region's survivors.
        self._pressed = self._beside * self._lost[:, None, :]
        self._through_ends = (self._pressed.reshape(-1, cohorts) @ self._lost.T).reshape(
            cells, regions, cells
        )
        self._through_starts = self._change @ self._lost.T
        self._ends, self._starts = self._reach.end[layout.step], joint.in_cells(self._reach.start)
        self._share = np.where(layout.step[:, None] == layout.step, 0.5, 1.0)
        total = np.einsum("lrj,lrj->lj", self._ends, self._through_ends)
        return np.asarray(self._share * (total + self._starts * self._through_starts))

    def _first_step(self) -> tuple[_FirstTerm, _FirstTerm]:
        """Add the curvature of the prior on starting numbers, and of the first recoveries."""
        joint = self.joint
        layout, sd, f = joint.layout, joint.held.cohort_sd, joint.first_f
        self._first_bends = bends = Bends(*joint_kernel.count_bends(*joint.first_arguments)[..., 0])
        _, lean, bend, _ = joint.first_log_caught.in_f
        slope = joint.in_first_mean
        started = _FirstTerm(joint.cohort_gap / sd, np.full(len(f), sd**-2), 0 * f, f, f)
        third = slope + 3 * bends.second + bends.third
        recovered = _FirstTerm(slope, slope + bends.second, third, f + lean, f + bend)
        cells, between, cohorts = self.hessian
        # Zero at the mode. Away from it, this suits steps that are straight in the starting logs.
        diagonal = -joint.slopes.log_survivors * f
        for term in (started, recovered):
            cohorts += term.second
            between[layout.home_cell, np.arange(len(f))] += (
                term.second * term.lean * layout.home_fished
            )
            diagonal += term.second * term.lean**2 + term.first * term.bend
        cells[np.diag_indices(len(cells))] += joint.at_home(diagonal)
        return started, recovered

    def determined(self) -> float:
        """Count the effects, each by the share of its variance that the recoveries take away."""
        joint, covariance = self.joint, self.factor.covariance
        of_f, mixed = self._covariances_at_home()
        of_starts = covariance.cohorts + joint.first_f * (2 * mixed + joint.first_f * of_f)
        left = np.trace(covariance.cells) / joint.held.f_sd**2
        return float(len(joint.effects) - left - of_starts.sum() / joint.held.cohort_sd**2)

    def _covariances_at_home(self) -> tuple[Floats, Floats]:
        """By cohort: the variance of its first log F, and the covariance with its survivors."""
        layout, covariance = self.joint.layout, self.factor.covariance
        mixed = covariance.between[layout.home_cell, np.arange(len(layout.start))]
        of_f = np.diag(covariance.cells)[layout.home_cell]
        return of_f * layout.home_fished, mixed * layout.home_fished

    def slopes(self) -> Slopes:
        """The gradient of half the log determinant, at the mode."""
        joint, covariance = self.joint, self.factor.covariance
        cells, cohorts = joint.alive.shape
        slopes = Slopes(
            log_f=np.zeros(cells),
            log_survivors=np.zeros(cohorts),
            usual_log_f=np.zeros(cells),
            movement=np.zeros(joint.held.movement.shape),
            log_efficiency=np.zeros(cells),
            f_sd=-np.trace(covariance.cells) / joint.held.f_sd**3,
        )
        self._first_step_slopes(slopes)
        self._later_slopes(slopes)
        return slopes

    def _first_step_slopes(self, slopes: Slopes) -> None:
        joint, covariance = self.joint, self.factor.covariance
        sd = joint.held.cohort_sd
        of_f, mixed = self._covariances_at_home()
        d_first, d_second, d_logs = [], [], []
        for term in self._first_terms:
            d_first.append(0.5 * term.bend * of_f)
            d_second.append(0.5 * covariance.cohorts + term.lean * (mixed + 0.5 * term.lean * of_f))
            d_log = d_first[-1] * term.second + d_second[-1] * term.third
            d_lean = term.second * (mixed + term.lean * of_f)
            d_logs.append(np.array([d_log, d_lean, 0.5 * term.first * of_f]))
        joint.chain_first(slopes, *d_logs)
        slopes.cohort_sd += float(d_first[0] @ (1 / sd - 2 * joint.cohort_gap / sd**2))
        slopes.cohort_sd -= 2 * d_second[0].sum() / sd**3
        bends = self._first_bends
        slopes.phi += float((d_first[1] + d_second[1]) @ bends.first_in_phi)
        slopes.phi += float(d_second[1] @ bends.second_in_phi)

    def _later_slopes(self, slopes: Slopes) -> None:
        joint, bends, covariance = self.joint, self._bends, self.factor.covariance
        layout, paths, alive = joint.layout, joint.paths, joint.alive
        lean, falling = joint.log_caught.in_f[1, :, None], joint.survival.in_f[1, :, None]
        d_survival = np.zeros(layout.shape)
        d_lost, d_change, d_second = self._between_cells_slopes(d_survival, slopes.movement)
        d_diagonal = 0.5 * np.diag(covariance.cells)
        d_weights, d_sums = d_diagonal * self._sums, (d_diagonal * self._weights)[..., None]
        d_lost += covariance.between * joint.in_cells(self._scaled_worth.end)
        d_of_means = d_sums[0] + covariance.between * lean + 0.5 * covariance.cohorts

        swept = paths.forward(joint.everywhere(covariance.between * self._lost))
        paths.add_slopes(swept, self._scaled_worth, d_survival, slopes.movement)
        d_scaled = joint.in_cells(swept.start) + d_change * lean + d_of_means * alive
        swept = paths.forward(joint.everywhere(d_change * falling + d_sums[2] * alive))
        paths.add_slopes(swept, joint.worth, d_survival, slopes.movement)
        d_first = joint.in_cells(swept.start) + d_scaled + d_sums[1] * alive
        d_second += d_scaled * alive

        d_alive = d_of_means * self._scaled + d_sums[1] * joint.in_alive + d_sums[2] * self._worth
        d_alive += d_lost * falling + (d_scaled + d_first) * bends.second + d_second * bends.third
        swept = paths.backward(joint.everywhere(d_alive))
        paths.add_slopes(joint.fish, swept, d_survival, slopes.movement)
        at_release = swept.end[layout.start, layout.home, np.arange(len(layout.start))]
        slopes.log_survivors += joint.survivors * at_release
        slopes.phi += np.vdot(d_first, bends.first_in_phi) + np.vdot(d_second, bends.second_in_phi)

        d_log_seen = _by_row(d_first, self._scaled)
        d_log_seen += _by_row(d_second, 2 * bends.second + bends.third * alive)
        d_lean = _by_row(d_change, self._scaled) + _by_row(covariance.between, self._of_means)
        d_lean += 2 * lean[:, 0] * d_weights[0]
        joint.chain_later(slopes, np.array([d_log_seen, d_lean, d_weights[1]]))
        joint.chain_survival(slopes, d_survival)
        d_falling = _by_row(d_change, self._worth) + _by_row(d_lost, alive)
        in_log_f, in_m = joint.survival.chain(np.array([0 * d_falling, d_falling, d_weights[2]]))
        slopes.log_f += in_log_f
        slopes.m += in_m

    def _between_cells_slopes(
        self, d_survival: Floats, d_movement: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Add slopes in survival and movement, and give those in the survivors lost, the change
        in worth, and the counts' second derivatives.
        """
        joint = self.joint
        layout, paths = joint.layout, joint.paths
        (steps, regions), (cells, cohorts) = layout.shape, joint.alive.shape
        d_total = self.factor.covariance.cells * self._share
        d_through_starts = d_total * self._starts
        d_through_ends = (d_total[:, None, :] * self._ends).reshape(-1, cells)
        d_pressed = (d_through_ends @ self._lost).reshape(self._pressed.shape)
        d_lost = d_through_ends.T @ self._pressed.reshape(-1, cohorts)
        d_lost += d_through_starts.T @ self._change
        d_lost += np.einsum("lrc,lrc->lc", d_pressed, self._beside)

        # An end is the start times survival, apart from the one survivor that is followed.
        of_step = np.equal.outer(np.arange(steps), layout.step).astype(float)
        d_ends = of_step @ (d_total[:, None, :] * self._through_ends).reshape(cells, -1)
        d_ends = d_ends.reshape(steps, regions, cells)
        d_survival += np.einsum("trj,trj->tr", d_ends, self._reach.start)
        d_starts = joint.everywhere(d_total * self._through_starts)
        swept = self._cell_paths.backward(d_starts + d_ends * paths.survival[..., None])
        self._cell_paths.add_slopes(self._reach, swept, d_survival, d_movement)

        added = np.zeros((steps, regions, regions, cohorts))
        added[layout.step, layout.region] = d_pressed * self._lost[:, None, :]
        swept = self._pair_paths.forward(added.reshape(steps, -1, cohorts))
        in_survival, in_movement = np.zeros((steps, regions**2)), 0 * self._pair_paths.movement
        self._pair_paths.add_slopes(swept, self._pairs, in_survival, in_movement)
        _from_pairs(paths, in_survival, in_movement, d_survival, d_movement)
        d_second = swept.start[layout.step, layout.region * (regions + 1)]
        return d_lost, d_through_starts @ self._lost, d_second


def _over_pairs(paths: Paths) -> Paths:
    """The paths of two fish at once, whose places are the pairs of regions."""
    (steps, regions), movement = paths.survival.shape, paths.movement
    survival = paths.survival[:, :, None] * paths.survival[:, None, :]
    both = movement[:, :, None, :, None] * movement[:, None, :, None, :]
    return paths._replace(
        survival=survival.reshape(steps, -1),
        movement=both.reshape(len(movement), regions**2, regions**2),
    )


def _from_pairs(
    paths: Paths, in_survival: Floats, in_movement: Floats, d_survival: Floats, d_movement: Floats
) -> None:
    """Add the slopes in one fish's rates that follow from slopes in those of a pair."""
    steps, regions = paths.survival.shape
    in_survival = in_survival.reshape(steps, regions, regions)
    d_survival += np.einsum("tab,tb->ta", in_survival + in_survival.swapaxes(1, 2), paths.survival)
    in_movement = in_movement.reshape(len(in_movement), *(regions,) * 4)
    either = in_movement + in_movement.transpose(0, 2, 1, 4, 3)
    d_movement += np.einsum("sabcd,sbd->sac", either, paths.movement)


def _by_row(first: Floats, second: Floats) -> Floats:
    """The sum of products along each row."""
    return np.asarray(np.vecdot(first, second))


def _by_column(first: Floats, second: Floats) -> Floats:
    """The sum of products down each column."""
    return np.asarray(np.einsum("ij,ij->j", first, second))


# The mode, and the integral

#: The mode is found when a Newton step would move no effect by more than this.
_SETTLED = 1e-10
#: A Hessian is used again as long as each step that it gives is under this share of the last.
_SHRINKING = 0.1
#: A step this short is taken without asking whether the objective fell, which rounding hides.
_SHORT = 1e-3
_LONGEST_STEP = 1.0
_MOST_STEPS = 100
#: The largest change in an effect, in the central difference that follows the mode as it moves.
_DIFFERENCE = 1e-4


class Marginal(NamedTuple):
    """The objective with the effects integrated out, the mode, and the slopes of Laplace's term."""

    value: float
    curvature: Curvature
    slopes: Slopes


class Integrator:
    """Finds the mode of the effects, each time starting from the one that it found last."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._last: Curvature | None = None

    def mode(self, held: Held) -> Curvature | None:
        """Give the curvature at the most likely effects, or None if they cannot be found."""
        curvature = self._newton(held, self._last)
        if curvature is None and self._last is not None:
            curvature = self._newton(held, None)
        self._last = curvature or self._last
        return curvature

    def marginal(self, held: Held) -> Marginal | None:
        """Integrate the effects out, unless their mode cannot be found.

        The mode moves with the parameters, and the determinant with the mode. That part of the
        gradient is the change in the joint gradient along one direction in the effects.
        """
        curvature = self.mode(held)
        if curvature is None:
            return None
        joint, slopes = curvature.joint, curvature.slopes()
        direction = curvature.factor.solve(joint.slopes.effects + slopes.effects)
        step = _DIFFERENCE / max(np.abs(direction).max(), _DIFFERENCE)
        for side in (1, -1):
            moved = Joint(self._layout, held, joint.effects + side * step * direction)
            slopes.add(moved.slopes, -side / (2 * step))
        return Marginal(joint.value + curvature.factor.half_log_determinant, curvature, slopes)

    def _newton(self, held: Held, last: Curvature | None) -> Curvature | None:
        factor: Factor | None = None
        if last is None:
            usual = self._layout.log_tagged - held.cohort_sd**2 / 2
            joint = Joint.of_starts(self._layout, held, held.usual_log_f, usual)
        else:
            joint = Joint.of_starts(self._layout, held, last.joint.log_f, last.joint.log_started)
            factor = last.factor
        before = np.inf
        for _ in range(_MOST_STEPS):
            if not np.isfinite(joint.value):
                return None
            step = factor.solve(joint.slopes.effects) if factor else np.zeros(1)
            size = np.abs(step).max()
            if not _SETTLED < size < _SHRINKING * min(before, 1):
                curvature = Curvature(joint)
                factor = curvature.factor
                step = factor.solve(joint.slopes.effects)
                size = np.abs(step).max()
                if size < 10 * _SETTLED:
                    return curvature if factor.exact else None
            lower = self._downhill(joint, step * min(1, _LONGEST_STEP / size))
            if lower is None:
                return None
            joint, before = lower, size
        return None

    def _downhill(self, joint: Joint, step: Floats) -> Joint | None:
        """Go back along a step, halving it until the objective falls."""
        in_log_f, in_survivors = step[: len(joint.f)], step[len(joint.f) :]
        in_started = in_survivors + joint.first_f * in_log_f[self._layout.home_cell]
        size, share = np.abs(step).max(), 1.0
        while np.isfinite(size):
            log_f, started = joint.log_f - share * in_log_f, joint.log_started - share * in_started
            trial = Joint.of_starts(self._layout, joint.held, log_f, started)
            if trial.value < joint.value or share * size < _SHORT:
                return trial
            share /= 2
        return None
