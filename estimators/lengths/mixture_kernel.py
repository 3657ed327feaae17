"""The likelihood of length samples as mixtures of normal age classes on a growth curve.

The optimiser sees only the five parameters of growth. Each sample's shares of the age classes are
solved for exactly at every step: that problem is convex, and its many zeros would stall a search
on logits. At the best shares, the gradient is the same as if they were held.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.optimize.bfgs import bfgs, no_stretch
from estimators.optimize.hessian import forward_differences
from opmodel.core.arrays import Floats
from opmodel.core.compiled import kernel

#: K is this plus a square, so that growth with no slowing is an ordinary minimum, at 0.
LEAST_K = 1e-4
#: The least chance of a bin, which keeps the likelihood finite for a fish far from every class.
FLOOR = 1e-16
#: A normal tail is taken to end this many SDs out, where it is far below the floor.
_REACH = 9.5
_ROOT_HALF, _DENSITY = math.sqrt(0.5), 1 / math.sqrt(2 * math.pi)


class Problem(NamedTuple):
    """The samples, for one number of ages and one time of recruitment.

    The parameters are L1, ln(LA - L1), the root of K, ln(sd1) and sd2, in the unit of ``edges``.

    Attributes
    ----------
    edges
        The bins' edges, with an open end infinite.
    counts, since
        The fish by sample and bin, and each sample's time since recruitment.
    shares
        By sample and age. They are solved in place, from where the last step left them.
    held_sd2
        The value of sd2, which counts if there are only four parameters.
    weight
        Multiplies the objective. A small one ends the optimiser's search sooner.
    """

    edges: Floats
    counts: Floats
    since: Floats
    shares: Floats
    held_sd2: float
    weight: float


@kernel
def evaluate(x: Floats, problem: Problem, gradient: Floats, with_value: bool) -> float:
    """Write the gradient, and return minus the log-likelihood at the best shares."""
    edges, count, shares = problem.edges, problem.counts, problem.shares
    ages, bins = shares.shape[1], count.shape[1]
    span, k = math.exp(x[1]), LEAST_K + x[2] * x[2]
    sd2 = x[4] if len(x) > 4 else problem.held_sd2
    whole = -math.expm1(-k * (ages - 1))
    # Each class's chance of the bins that have fish, and its slopes in the mean and in ln(sd).
    chance, by_mean, by_sd = np.empty((ages, bins)), np.empty((ages, bins)), np.empty((ages, bins))
    fish, mixed, where = np.empty(bins), np.empty(bins), np.empty(bins, dtype=np.int64)
    grown, by_k = np.empty(ages), np.empty(ages)
    value = 0.0
    for i in range(len(x)):
        gradient[i] = 0.0
    for sample in range(len(count)):
        used = 0
        for i in range(bins):
            if count[sample, i] > 0:
                fish[used], where[used] = count[sample, i], i
                used += 1
        for a in range(ages):
            age = a + problem.since[sample]
            part = -math.expm1(-k * age)
            grown[a] = part / whole
            by_k[a] = (age * (1 - part) - grown[a] * (ages - 1) * (1 - whole)) / whole
            mean, precision = x[0] + span * grown[a], math.exp(-x[3] - sd2 * (2 * grown[a] - 1))
            if not (math.isfinite(mean) and 0 < precision < math.inf):
                return math.inf
            first, last = _at((edges[0] - mean) * precision), _at((edges[bins] - mean) * precision)
            scale = 1 / max(_between(first, last), 1e-12)
            cut_mean, cut_sd = first[2] - last[2], first[3] - last[3]
            upper = first
            for i in range(used):
                follows = i > 0 and where[i - 1] == where[i] - 1
                lower = upper if follows else _at((edges[where[i]] - mean) * precision)
                upper = _at((edges[where[i] + 1] - mean) * precision)
                in_bin = _between(lower, upper) * scale
                chance[a, i] = in_bin + FLOOR
                by_mean[a, i] = (lower[2] - upper[2] - in_bin * cut_mean) * scale * precision
                by_sd[a, i] = (lower[3] - upper[3] - in_bin * cut_sd) * scale
        value += _best_shares(chance, fish, used, shares[sample], mixed)
        for i in range(used):
            mixed[i] = fish[i] / mixed[i]
        for a in range(ages):
            in_mean = in_sd = 0.0
            for i in range(used):
                in_mean -= mixed[i] * by_mean[a, i]
                in_sd -= mixed[i] * by_sd[a, i]
            in_mean *= shares[sample, a] * problem.weight
            in_sd *= shares[sample, a] * problem.weight
            gradient[0] += in_mean
            gradient[1] += in_mean * span * grown[a]
            gradient[2] += (in_mean * span + in_sd * 2 * sd2) * by_k[a] * 2 * x[2]
            gradient[3] += in_sd
            if len(x) > 4:
                gradient[4] += in_sd * (2 * grown[a] - 1)
    return value * problem.weight


@kernel
def _at(z: float) -> tuple[float, float, float, float]:
    """The normal distribution as a step plus a tail, its density, and z times that.

    Keeping the step apart leaves a difference of two far tails exact.
    """
    step = 1.0 if z > 0 else 0.0
    if abs(z) > _REACH:
        return step, 0.0, 0.0, 0.0
    tail, density = 0.5 * math.erfc(abs(z) * _ROOT_HALF), _DENSITY * math.exp(-0.5 * z * z)
    return step, -tail if z > 0 else tail, density, z * density


@kernel
def _between(lower: tuple[float, ...], upper: tuple[float, ...]) -> float:
    return (upper[0] - lower[0]) + (upper[1] - lower[1])


@kernel
def _mix(chance: Floats, fish: Floats, used: int, shares: Floats, mixed: Floats) -> float:
    """Write each bin's chance, and return minus the log-likelihood.

    It is in the Poisson form, whose best shares add up to 1 without being made to.
    """
    total, value = -1.0, 0.0
    for i in range(used):
        mixed[i] = 0.0
    for a in range(len(shares)):
        share = shares[a]
        total += share
        for i in range(used):
            mixed[i] += share * chance[a, i]
    for i in range(used):
        value += fish[i] * (total - math.log(mixed[i]))
    return value


@kernel
def _best_shares(chance: Floats, fish: Floats, used: int, shares: Floats, mixed: Floats) -> float:
    """Move one sample's shares to their best, by Newton steps that keep them from below 0."""
    ages, total = len(shares), 0.0
    slope, step, trial = np.empty(ages), np.empty(ages), np.empty(ages)
    curvature, pull, bend = np.empty((ages, ages)), np.empty(used), np.empty(used)
    for i in range(used):
        total += fish[i]
    value = _mix(chance, fish, used, shares, mixed)
    for iteration in range(100):
        for i in range(used):
            pull[i] = fish[i] / mixed[i]
        steepest = 0.0
        for a in range(ages):
            dot = -total
            for i in range(used):
                dot += pull[i] * chance[a, i]
            slope[a], steepest = dot, max(steepest, dot)
        if steepest > total and iteration < 4:
            # Far too small a share would only double with each Newton step. An EM step is quicker.
            for a in range(ages):
                lacking = slope[a] > total and shares[a] < 1e-12
                shares[a] = 1e-3 if lacking else shares[a] * (1 + slope[a] / total)
            value = _mix(chance, fish, used, shares, mixed)
            continue
        for a in range(ages):
            for i in range(used):
                bend[i] = pull[i] / mixed[i] * chance[a, i]
            for b in range(a + 1):
                dot = 0.0
                for i in range(used):
                    dot += bend[i] * chance[b, i]
                curvature[a, b] = curvature[b, a] = dot
            curvature[a, a] += 1e-10 * (curvature[a, a] + total)
        gain = _bounded_step(curvature, slope, shares, step)
        length, trial_value = 1.0, value
        for _ in range(40):
            for a in range(ages):
                trial[a] = max(shares[a] + length * step[a], 0.0)
            trial_value = _mix(chance, fish, used, trial, mixed)
            if gain < 1e-9 * total or trial_value <= value - 0.01 * length * gain:
                break
            length /= 2
        for a in range(ages):
            shares[a] = trial[a]
        value = trial_value
        if gain < 1e-9 * total:
            break
    return value


@kernel
def _bounded_step(curvature: Floats, slope: Floats, shares: Floats, step: Floats) -> float:
    """Write a Newton step that stops each share at 0, and return its gain to first order."""
    ages = len(shares)
    system, free = np.empty((ages, ages + 1)), np.empty(ages, dtype=np.int64)
    held = np.empty(ages, dtype=np.bool_)
    for a in range(ages):
        step[a], held[a] = 0.0, shares[a] == 0 and slope[a] <= 0
    for _ in range(ages):
        size = 0
        for a in range(ages):
            if not held[a]:
                free[size] = a
                size += 1
        for i in range(size):
            system[i, size] = slope[free[i]]
            for b in range(ages):
                system[i, size] -= curvature[free[i], b] * step[b]
            for j in range(i, size):
                system[i, j] = curvature[free[i], free[j]]
        for i in range(size):
            for j in range(i + 1, size):
                factor = system[i, j] / system[i, i]
                for column in range(j, size + 1):
                    system[j, column] -= factor * system[i, column]
        length, stopped = 1.0, -1
        for i in range(size - 1, -1, -1):
            for j in range(i + 1, size):
                system[i, size] -= system[i, j] * system[j, size]
            system[i, size] /= system[i, i]
            room = max(shares[free[i]] + step[free[i]], 0.0)
            if room + length * system[i, size] < 0:
                length, stopped = -room / system[i, size], free[i]
        for i in range(size):
            step[free[i]] += length * system[i, size]
        if stopped < 0:
            break
        step[stopped], held[stopped] = -shares[stopped], True
    gain = 0.0
    for a in range(ages):
        gain += slope[a] * step[a]
    return gain


@kernel
def descend(x: Floats, problem: Problem, inverse: Floats, with_value: bool) -> float:
    return bfgs(evaluate, no_stretch, x, problem, inverse, with_value)


@kernel
def differentiate(x: Floats, problem: Problem, with_value: bool) -> Floats:
    return forward_differences(evaluate, x, problem, with_value)
