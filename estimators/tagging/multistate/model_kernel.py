"""The objective of the multi-state recovery model, with its reverse-mode gradient.

The parameters are, in order: log M per year; log catchabilities; movement logits against staying;
efficiencies, if they are estimated; and the root of the overdispersion, if that is.

Cohorts are the innermost axis, sorted by release step, and are taken a block at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.optimize.bfgs import LONGEST_STEP, bfgs
from estimators.optimize.exp_log import exponentiate, write_logs
from estimators.optimize.hessian import forward_differences
from estimators.tagging.multistate.simd import BLOCK, filled, load, product_of, store, sum_of
from opmodel.core.arrays import Floats, Ints
from opmodel.core.compiled import inline, kernel

#: The overdispersion 1 / k is this plus a square, so the Poisson limit is an ordinary minimum.
LEAST_OVERDISPERSION = 1e-4
#: Stands in for an overdispersion that is one of the parameters.
ESTIMATED = -1.0
# The planes of Problem.cells, .work, .slots and .moves, and the columns of Problem.steps.
OBSERVED, ALIVE, SLOPE, RATIO = range(4)
TAGGED, EFFORT, EFFICIENCY, F, SURVIVE, HARVEST, INFLATION, D_SURVIVE, D_SEEN = range(9)
Q_INDEX, E_INDEX = range(2)
PRIOR, SHARE, PASSING, D_SHARE = range(4)
MOVE, FIRST, WIDTH = range(3)


class Numbers(NamedTuple):
    """The model's settings that are single numbers. numba needs them all to be floats."""

    steps_per_year: float
    overdispersion: float  # 1 / k, or ESTIMATED
    q_precision: float  # 1 / the variance of log catchability
    least_efficiency: float  # the bounds on efficiencies that have no prior
    most_efficiency: float
    constant: float  # the terms that no parameter changes
    laplace_slope: float  # the integrated method adds this times M


class Problem(NamedTuple):
    """The data as arrays, and the space that the objective works in."""

    cells: Floats  # [plane, step, region, cohort], with an empty step after the last
    work: Floats  # [plane, step, region]
    slots: Ints  # [Q_INDEX or E_INDEX, step, region]: a parameter's position, or -1
    steps: Ints  # [step, MOVE matrix or -1 / FIRST cohort released / WIDTH of cohorts to visit]
    moves: Floats  # [plane, movement step, from, to]
    counts: Ints  # the flat positions of the cells with recoveries, sorted by their count
    runs: Floats  # [distinct count, (the count, where its run in ``counts`` ends)]
    centre: Floats  # the prior mean of logit efficiencies; empty if they are bounded instead
    precision: Floats  # its inverse covariance
    catchabilities: int  # how many
    settings: tuple[float, ...]  # `Numbers`, as a plain tuple, which numba takes in sooner

    @property
    def numbers(self) -> Numbers:
        """The settings, by name."""
        return Numbers(*self.settings)

    @property
    def prior(self) -> Floats:
        """The movement prior times its weight, ``[movement step, from, to]``."""
        return np.asarray(self.moves[PRIOR])


@kernel
def objective(x: Floats, p: Problem, gradient: Floats, with_value: bool) -> float:
    """Write the gradient and return the objective. Unless ``with_value``, ignore the result."""
    numbers = Numbers(*p.settings)
    per_year, phi, tilt = numbers.steps_per_year, numbers.overdispersion, numbers.laplace_slope
    estimated = phi == ESTIMATED
    if estimated:
        phi = LEAST_OVERDISPERSION + x[-1] ** 2
    natural = np.empty(len(x))
    for i in range(len(x)):
        natural[i], gradient[i] = x[i], 0.0
    exponentiate(natural)
    m = float(natural[0]) / per_year
    gradient[0] = tilt * m * per_year
    value = numbers.constant + tilt * m * per_year + _movement(x, natural, p, with_value)
    _rates(x, natural, p, numbers, m)
    _forward(p, phi)
    if with_value or estimated:
        logs = _sum_of_logs(p, phi)
        value += logs + _count_terms(p)
        if estimated:
            value += _dispersion_terms(p, phi, logs, x, gradient)
    _backward(p)
    _chain_rates(x, p, numbers, m, gradient)
    _chain_movement(p, gradient)
    return value + _priors(x, p, numbers.q_precision, gradient)


@inline
def movement_positions(p: Problem) -> tuple[int, int]:
    """Where the movement logits start and stop in the parameters."""
    _, matrices, regions, _ = p.moves.shape
    return 1 + p.catchabilities, 1 + p.catchabilities + matrices * regions * (regions - 1)


@inline
def _movement(x: Floats, natural: Floats, p: Problem, with_value: bool) -> float:
    """Write the movement matrices from their logits, and return their prior term."""
    moves, at, term = p.moves, 1 + p.catchabilities, 0.0
    _, matrices, regions, _ = moves.shape
    for s in range(matrices):
        for origin in range(regions):
            total, weight = 1.0, moves[PRIOR, s, origin, origin]
            moves[SHARE, s, origin, origin] = 1.0
            for to in range(regions):
                if to != origin:
                    moves[SHARE, s, origin, to] = natural[at]
                    total += natural[at]
                    weight += moves[PRIOR, s, origin, to]
                    term -= moves[PRIOR, s, origin, to] * x[at]
                    at += 1
            if with_value:
                term += weight * math.log(total)
            for to in range(regions):
                moves[SHARE, s, origin, to] /= total
                moves[D_SHARE, s, origin, to] = 0.0
    return term


@inline
def _rates(x: Floats, natural: Floats, p: Problem, numbers: Numbers, m: float) -> None:
    """Write each step and region's F, survival, share caught and any estimated efficiency."""
    work, low, high = p.work, numbers.least_efficiency, numbers.most_efficiency
    _, steps, regions = work.shape
    for t in range(steps):
        for r in range(regions):
            at = p.slots[Q_INDEX, t, r]
            f = work[EFFORT, t, r] * natural[at] if at >= 0 else 0.0
            work[F, t, r], work[SURVIVE, t, r] = f, -f - m
    exponentiate(work[SURVIVE].ravel())
    for t in range(steps):
        for r in range(regions):
            work[HARVEST, t, r] = work[F, t, r] / (work[F, t, r] + m) * (1 - work[SURVIVE, t, r])
            at = p.slots[E_INDEX, t, r]
            if at >= 0 and len(p.centre):
                work[EFFICIENCY, t, r] = natural[at] / (1 + natural[at])
            elif at >= 0:
                work[EFFICIENCY, t, r] = low + (high - low) * 0.5 * (1 + math.sin(x[at]))


@inline
def _forward(p: Problem, phi: float) -> None:
    """Follow the cohorts forward, writing the fish alive and the objective's slope in each mean.

    RATIO is ``(1 + phi * mean) / mean``. INFLATION is the product of its numerator over cohorts.
    PASSING is the share of a region's fish that survive the step and go to each region.
    """
    cells, work, moves = p.cells, p.work, p.moves
    (_, steps, regions), released = work.shape, 0
    for t in range(steps):
        width, matrix = p.steps[t, WIDTH], p.steps[t, MOVE]
        for r in range(regions):
            if work[TAGGED, t, r] > 0:
                cells[ALIVE, t, r, released] = work[TAGGED, t, r]
                released += 1
        for r in range(regions):
            seen, inflations = work[HARVEST, t, r] * work[EFFICIENCY, t, r], filled(1.0)
            for c in range(0, width if p.slots[Q_INDEX, t, r] >= 0 else 0, BLOCK):
                mean = load(cells, (ALIVE, t, r, c)) * seen
                inflation = 1.0 + phi * mean
                inverse = 1.0 / (mean * inflation + 1e-300)
                store(cells, (SLOPE, t, r, c), (mean - load(cells, (OBSERVED, t, r, c))) * inverse)
                store(cells, (RATIO, t, r, c), inflation * inflation * inverse)
                inflations *= inflation
            work[INFLATION, t, r] = product_of(inflations)
            survive = work[SURVIVE, t, r]
            for c in range(0, width if matrix < 0 else 0, BLOCK):
                store(cells, (ALIVE, t + 1, r, c), survive * load(cells, (ALIVE, t, r, c)))
            for to in range(regions if matrix >= 0 else 0):
                moves[PASSING, matrix, r, to] = survive * moves[SHARE, matrix, r, to]
        for to in range(regions if matrix >= 0 else 0):
            for c in range(0, width, BLOCK):
                arriving = filled(0.0)
                for r in range(regions):
                    arriving += moves[PASSING, matrix, r, to] * load(cells, (ALIVE, t, r, c))
                store(cells, (ALIVE, t + 1, to, c), arriving)


@inline
def _sum_of_logs(p: Problem, phi: float) -> float:
    """The sum of ``k log(1 + mu / k)`` over all cells, with a log for as many as a float holds."""
    cells, work, total, product = p.cells, p.work, 0.0, 1.0
    for t in range(work.shape[1]):
        for r in range(work.shape[2]):
            if phi > 0 and work[INFLATION, t, r] < 1e300:
                if product * work[INFLATION, t, r] > 1e300:
                    total, product = total + math.log(product) / phi, 1.0
                product *= work[INFLATION, t, r]
            else:
                seen = work[HARVEST, t, r] * work[EFFICIENCY, t, r]
                for c in range(p.steps[t, WIDTH]):
                    mean = seen * cells[ALIVE, t, r, c]
                    total += math.log1p(phi * mean) / phi if phi > 0 else mean
    return total + math.log(product) / phi if phi > 0 else total


@inline
def _count_terms(p: Problem) -> float:
    """The sum of ``y log((1 + mu / k) / mu)``, with one log for each run of equal counts."""
    ratio, runs, total, start = p.cells[RATIO].ravel(), p.runs, 0.0, 0
    products, logs = np.empty(len(runs)), np.empty(len(runs))
    for run in range(len(runs)):
        product, stop = 1.0, int(runs[run, 1])
        for at in range(start, stop):
            product *= ratio[np.uint64(p.counts[np.uint64(at)])]
        if not 1e-300 < product < 1e300:
            product = 1.0
            for at in range(start, stop):
                total += runs[run, 0] * math.log(ratio[p.counts[at]])
        products[run], start = product, stop
    write_logs(products, logs)
    for run in range(len(runs)):
        total += runs[run, 0] * logs[run]
    return total


@kernel
def _digamma(x: float) -> float:
    """The derivative of log gamma, by its recurrence and its asymptotic series."""
    shift = 0.0
    while x < 12:
        shift, x = shift - 1 / x, x + 1
    y = 1 / (x * x)
    return shift + math.log(x) - 0.5 / x - y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240)))


@inline
def _dispersion_terms(p: Problem, phi: float, logs: float, x: Floats, gradient: Floats) -> float:
    """Return the terms that depend on k alone, and write the gradient in k's parameter."""
    cells, work, k = p.cells, p.work, 1 / phi
    value, d_k, start = 0.0, logs * phi, 0.0
    for run in range(len(p.runs)):
        y, n = p.runs[run, 0], p.runs[run, 1] - start
        value += n * (math.lgamma(k) - math.lgamma(k + y) + y * math.log(k))
        d_k += n * (_digamma(k) - _digamma(k + y) + y * phi)
        start = p.runs[run, 1]
    pulls = filled(0.0)
    for t in range(work.shape[1]):
        for r in range(work.shape[2]):
            seen = work[HARVEST, t, r] * work[EFFICIENCY, t, r]
            for c in range(0, p.steps[t, WIDTH] if seen > 0 else 0, BLOCK):
                excess = phi * seen * load(cells, (ALIVE, t, r, c))
                pulls += (1.0 + phi * load(cells, (OBSERVED, t, r, c))) * excess / (1.0 + excess)
    gradient[-1] = (sum_of(pulls) - d_k) * k * k * 2 * x[-1]
    return value


@inline
def _backward(p: Problem) -> None:
    """Go back in time, writing the objective's slopes in survival, recovery and movement.

    SLOPE becomes the slope in the fish alive, through their recoveries in this and later steps.
    """
    cells, work, moves = p.cells, p.work, p.moves
    _, steps, regions = work.shape
    for t in range(steps - 1, -1, -1):
        width, matrix = p.steps[t, WIDTH], p.steps[t, MOVE]
        for r in range(regions):
            seen, survive = work[HARVEST, t, r] * work[EFFICIENCY, t, r], work[SURVIVE, t, r]
            stay = moves[SHARE, matrix, r, r] if matrix >= 0 else 1.0
            fished, d_seen, flows = p.slots[Q_INDEX, t, r] >= 0, filled(0.0), filled(0.0)
            for c in range(0, width, BLOCK):
                alive, later = load(cells, (ALIVE, t, r, c)), load(cells, (SLOPE, t + 1, r, c))
                now = survive * stay * later
                flows += alive * later
                if fished:
                    slope = load(cells, (SLOPE, t, r, c))
                    d_seen += alive * slope
                    now += seen * slope
                store(cells, (SLOPE, t, r, c), now)
            flow = sum_of(flows)
            d_survive = stay * flow
            if matrix >= 0:
                moves[D_SHARE, matrix, r, r] += survive * flow
            for to in range(regions if matrix >= 0 else 0):
                if to != r:
                    share, flows = moves[SHARE, matrix, r, to], filled(0.0)
                    for c in range(0, width, BLOCK):
                        later, here = load(cells, (SLOPE, t + 1, to, c)), (SLOPE, t, r, c)
                        flows += load(cells, (ALIVE, t, r, c)) * later
                        store(cells, here, load(cells, here) + survive * share * later)
                    flow = sum_of(flows)
                    d_survive += share * flow
                    moves[D_SHARE, matrix, r, to] += survive * flow
            work[D_SEEN, t, r], work[D_SURVIVE, t, r] = sum_of(d_seen), d_survive


@inline
def _chain_rates(x: Floats, p: Problem, numbers: Numbers, m: float, gradient: Floats) -> None:
    """Carry the slopes in survival and recovery on to log M, catchability and efficiency."""
    work, low, high = p.work, numbers.least_efficiency, numbers.most_efficiency
    d_m = 0.0
    for t in range(work.shape[1]):
        for r in range(work.shape[2]):
            f, survive, harvest = work[F, t, r], work[SURVIVE, t, r], work[HARVEST, t, r]
            efficiency = work[EFFICIENCY, t, r]
            d_harvest = work[D_SEEN, t, r] * efficiency
            d_z = d_harvest * (f * survive - harvest) / (f + m) - work[D_SURVIVE, t, r] * survive
            d_m += d_z
            if p.slots[Q_INDEX, t, r] >= 0:
                gradient[p.slots[Q_INDEX, t, r]] += d_z * f + d_harvest * harvest
            at = p.slots[E_INDEX, t, r]
            if at >= 0 and len(p.centre):
                gradient[at] = d_harvest * harvest * (1 - efficiency)
            elif at >= 0:
                gradient[at] = work[D_SEEN, t, r] * harvest * (high - low) * 0.5 * math.cos(x[at])
    gradient[0] += d_m * m


@inline
def _chain_movement(p: Problem, gradient: Floats) -> None:
    """Carry the slopes in the movement matrices, and their prior, on to the logits."""
    moves, at = p.moves, 1 + p.catchabilities
    _, matrices, regions, _ = moves.shape
    for s in range(matrices):
        for origin in range(regions):
            mean = 0.0
            for to in range(regions):
                in_log = moves[SHARE, s, origin, to] * moves[D_SHARE, s, origin, to]
                mean += in_log - moves[PRIOR, s, origin, to]
            for to in range(regions):
                if to != origin:
                    share, slope = moves[SHARE, s, origin, to], moves[D_SHARE, s, origin, to]
                    gradient[at] = share * (slope - mean) - moves[PRIOR, s, origin, to]
                    at += 1


@inline
def _priors(x: Floats, p: Problem, q_precision: float, gradient: Floats) -> float:
    """Return the normal priors on log catchability and logit efficiency, and add their slopes."""
    catchabilities, term, mean = p.catchabilities, 0.0, 0.0
    for i in range(1, 1 + catchabilities):
        mean += x[i] / catchabilities
    for i in range(1, 1 + catchabilities):
        term += 0.5 * q_precision * (x[i] - mean) ** 2
        gradient[i] += q_precision * (x[i] - mean)
    precision, first, size = p.precision, movement_positions(p)[1], len(p.centre)
    deviation, in_blocks = np.empty(size), size - size % BLOCK
    for i in range(size):
        deviation[i] = x[first + i] - p.centre[i]
    for i in range(size):
        pulls = filled(0.0)
        for j in range(0, in_blocks, BLOCK):
            pulls += load(precision, (i, j)) * load(deviation, (j,))
        pull = sum_of(pulls)
        for j in range(in_blocks, size):
            pull += precision[i, j] * deviation[j]
        term += 0.5 * pull * deviation[i]
        gradient[first + i] += pull
    return term


# The shared optimiser's loops, compiled around this objective


@kernel
def descend(x: Floats, problem: Problem, inverse: Floats, with_value: bool) -> float:
    """Move ``x`` downhill in place, and return the objective where it stops."""
    return bfgs(objective, stretch_rare_routes, x, problem, inverse, with_value)


@kernel
def differentiate(x: Floats, problem: Problem, with_value: bool) -> Floats:
    """The Hessian of the objective at ``x``."""
    return forward_differences(objective, x, problem, with_value)


@kernel
def stretch_rare_routes(
    x: Floats, trial: Floats, direction: Floats, problem: Problem, stretch: Floats
) -> None:
    """Tell BFGS that the curvature along a rare route is proportional to its share of the fish.

    It would need hundreds of steps to follow that by itself.
    """
    first_logit, last_logit = movement_positions(problem)
    for i in range(first_logit, last_logit):
        stretch[i] = np.exp(0.25 * (_rarity(trial[i]) - _rarity(x[i])))
        if abs(direction[i]) > LONGEST_STEP:
            # One flat route must not go on shortening every other parameter's step.
            stretch[i] = min(stretch[i], 1.0) * (LONGEST_STEP / abs(direction[i])) ** 0.25


@inline
def _rarity(logit: float) -> float:
    """Minus the logit of a rarely taken route, over the range where its curvature follows it."""
    return -min(max(logit, -20.0), -3.0)
