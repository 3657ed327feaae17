"""The cohort likelihood of tag returns and its gradient, compiled once for every model.

A *track* follows one batch of fish from its release, through *pieces* of time in each of which the
rates are those of one *state*. A *channel* is a fleet and a fate. In a piece of length ``d``,

    Z = M + tags * shedding + the sum of the channels' hazards
    chance of return by a channel = alive * hazard * reporting * (1 - exp(-Z d)) / Z

A *cell* holds the returns that cannot be told apart, and its chance is a weighted sum of parts of
pieces. A model only says how the rates follow from its parameters, by `Products`.
"""

from typing import NamedTuple

import numpy as np

from estimators.optimize.bfgs import bfgs, no_stretch
from estimators.optimize.hessian import forward_differences
from opmodel.core.arrays import Floats, Ints
from opmodel.core.compiled import inline, kernel

#: The columns of `Problem.tagging`.
SURVIVAL, KEPT, SHEDDING = range(3)
#: How far inside its bound a parameter is put before a search, on the optimiser's scale.
_NUDGE = 0.02


class Products(NamedTuple):
    """A table of rates. Each is its scale times the parameters at two positions; -1 is none."""

    scale: Floats
    first: Ints
    second: Ints


class Tracks(NamedTuple):
    """The batches of fish, and their pieces in order of track and then of time.

    Double-tagged fish have two tracks: the chance that a given tag comes back, with weight 2, and
    the chance that both do, with weight -1. Together they give the chance that either does.
    """

    group: Ints
    weight: Floats  # in its group's chance of return
    survival: Floats  # of tagging
    tags: Floats  # how many tags must all stay on
    first_piece: Ints  # with one more entry, for the end of the last track
    state: Ints  # by piece
    duration: Floats  # by piece, in years


class Links(NamedTuple):
    """The parts of pieces that make up the cells."""

    cell: Ints
    piece: Ints
    channel: Ints
    weight: Floats
    begin: Floats  # in years from the start of the piece
    length: Floats


class Problem(NamedTuple):
    """A model and its data, as the kernel takes them."""

    m: Products  # [state, 1]
    hazard: Products  # [state, channel]
    reporting: Products  # [state, channel]
    tagging: Products  # [1, 3]: a factor on survival, the share of tags kept, and shedding
    tracks: Tracks
    links: Links
    found: Floats  # by cell: the returns
    rest: Floats  # by group: the tags never returned or, if conditional, those returned
    conditional: bool  # whether the likelihood is that of the returns given their number
    lowest: Floats  # by parameter: its bounds
    highest: Floats
    exposure: Floats  # written by piece: the years spent in it, for each fish released


@kernel
def multiply_out(products: Products, values: Floats) -> Floats:
    """The rates that these parameters give."""
    scale, first, second = products
    rates = np.empty(scale.shape)
    for i in range(scale.shape[0]):
        for j in range(scale.shape[1]):
            a, b = first[i, j], second[i, j]
            rates[i, j] = scale[i, j] * (values[a] if a >= 0 else 1) * (values[b] if b >= 0 else 1)
    return rates


@inline
def _chain(products: Products, values: Floats, slopes: Floats, gradient: Floats) -> None:
    """Add to the parameters' gradient what comes from the slopes in these rates."""
    scale, first, second = products
    for i in range(scale.shape[0]):
        for j in range(scale.shape[1]):
            a, b, slope = first[i, j], second[i, j], slopes[i, j] * scale[i, j]
            if a >= 0:
                gradient[a] += slope * (values[b] if b >= 0 else 1)
            if b >= 0:
                gradient[b] += slope * (values[a] if a >= 0 else 1)


@kernel
def _lasting(z: float, length: float) -> tuple[float, float, float]:
    """The mean time that a fish lasts in a span, its slope in Z, and the share that outlive it."""
    x = z * length
    if abs(x) < 1e-4:
        mean = length * (1 - x / 2 + x * x / 6)
        return mean, -length * length * (0.5 - x / 3 + x * x / 8), 1 - z * mean
    dying = -np.expm1(-x)
    living = 1 - dying if x < 5 else np.exp(-x)
    return dying / z, (length * living - dying / z) / z, living


@kernel
def likelihood(values: Floats, problem: Problem, gradient: Floats) -> float:
    """Write the gradient and return the negative log-likelihood, at these rates and shares."""
    group, weight, survival, tags, first_piece, state, duration = problem.tracks
    cell, piece, channel, link_weight, begin, length = problem.links
    m, tagging = multiply_out(problem.m, values), multiply_out(problem.tagging, values)
    hazard, reporting = (
        multiply_out(problem.hazard, values),
        multiply_out(problem.reporting, values),
    )
    states, channels = hazard.shape
    # Arrays of one length are made together, since making them is much of a small model's time.
    by_state, by_piece = np.zeros((8, states)), np.zeros((5, len(state)))
    by_link, by_group = np.zeros((2, len(cell))), np.zeros((2, len(problem.rest)))
    dying, seen_rate = by_state[0], by_state[1]
    for s in range(states):
        dying[s] = m[s, 0]
        for c in range(channels):
            dying[s] += hazard[s, c]
            seen_rate[s] += hazard[s, c] * reporting[s, c]

    # Forwards through time: who is alive, and each group's chance of coming back at all.
    exposure, seen = problem.exposure, by_group[0]
    alive, z, bend = by_piece[0], by_piece[1], by_piece[2]
    # A state's pieces mostly have the same Z and length as its last, whose results are kept.
    last_z, last_length = by_state[3], by_state[4]
    mean_of, slope_of, outliving = by_state[5], by_state[6], by_state[7]
    for t in range(len(group)):
        living = survival[t] * tagging[0, SURVIVAL] * tagging[0, KEPT] ** tags[t]
        for p in range(first_piece[t], first_piece[t + 1]):
            s = state[p]
            z[p] = dying[s] + tags[t] * tagging[0, SHEDDING]
            if z[p] != last_z[s] or duration[p] != last_length[s] or duration[p] == 0:
                last_z[s], last_length[s] = z[p], duration[p]
                mean_of[s], slope_of[s], outliving[s] = _lasting(z[p], duration[p])
            alive[p], exposure[p], bend[p] = living, living * mean_of[s], living * slope_of[s]
            seen[group[t]] += weight[t] * exposure[p] * seen_rate[s]
            living *= outliving[s]
    chance = np.zeros(len(problem.found))
    part, part_slope = by_link[0], by_link[1]
    for k in range(len(cell)):
        p, c = piece[k], channel[k]
        if begin[k] == 0 and length[k] == duration[p]:
            part[k], part_slope[k] = link_weight[k] * exposure[p], link_weight[k] * bend[p]
        else:
            mean, slope, _ = _lasting(z[p], length[k])
            there = link_weight[k] * alive[p] * np.exp(-z[p] * begin[k])
            part[k], part_slope[k] = there * mean, there * (slope - begin[k] * mean)
        chance[cell[k]] += part[k] * hazard[state[p], c] * reporting[state[p], c]

    value, d_seen = 0.0, by_group[1]
    for i in range(len(chance)):
        if problem.found[i] != 0:
            value -= problem.found[i] * np.log(chance[i])
    for g in range(len(seen)):
        if problem.rest[g] > 0 and problem.conditional:
            value += problem.rest[g] * np.log(seen[g])
            d_seen[g] = problem.rest[g] / seen[g]
        elif problem.rest[g] > 0:
            value -= problem.rest[g] * np.log1p(-seen[g])
            d_seen[g] = problem.rest[g] / (1 - seen[g])

    # Backwards: the objective's slope in each quantity, named d_ and the quantity.
    d_log_alive, d_z = by_piece[3], by_piece[4]
    d_m, d_seen_rate, d_tagging = np.zeros(m.shape), by_state[2], np.zeros(tagging.shape)
    d_hazard, d_reporting = np.zeros(hazard.shape), np.zeros(hazard.shape)
    for k in range(len(cell)):
        if problem.found[cell[k]] == 0:
            continue
        p, c, s = piece[k], channel[k], state[piece[k]]
        d_chance = -problem.found[cell[k]] / chance[cell[k]]
        d_hazard[s, c] += d_chance * part[k] * reporting[s, c]
        d_reporting[s, c] += d_chance * part[k] * hazard[s, c]
        d_log_alive[p] += d_chance * part[k] * hazard[s, c] * reporting[s, c]
        d_z[p] += d_chance * part_slope[k] * hazard[s, c] * reporting[s, c]
    for t in range(len(group)):
        later, d_track = 0.0, d_seen[group[t]] * weight[t]
        for p in range(first_piece[t + 1] - 1, first_piece[t] - 1, -1):
            s = state[p]
            slope = d_z[p] + d_track * seen_rate[s] * bend[p] - duration[p] * later
            d_m[s, 0] += slope
            d_tagging[0, SHEDDING] += tags[t] * slope
            d_seen_rate[s] += d_track * exposure[p]
            later += d_log_alive[p] + d_track * seen_rate[s] * exposure[p]
        d_tagging[0, SURVIVAL] += later / tagging[0, SURVIVAL]
        d_tagging[0, KEPT] += later * tags[t] / tagging[0, KEPT]
    for s in range(states):
        for c in range(channels):
            d_hazard[s, c] += d_m[s, 0] + d_seen_rate[s] * reporting[s, c]
            d_reporting[s, c] += d_seen_rate[s] * hazard[s, c]
    for i in range(len(gradient)):
        gradient[i] = 0.0
    _chain(problem.m, values, d_m, gradient)
    _chain(problem.hazard, values, d_hazard, gradient)
    _chain(problem.reporting, values, d_reporting, gradient)
    _chain(problem.tagging, values, d_tagging, gradient)
    return value if value == value else np.inf


@kernel
def evaluate(x: Floats, problem: Problem, gradient: Floats, with_value: bool) -> float:
    """The likelihood of unbounded parameters, for the optimiser.

    A rate is ``lowest + range * sin(x / sqrt(range))**2``, so ``x`` is close to its square root.
    Unlike a log, that makes a rate on its bound an ordinary minimum, which is reached exactly.
    """
    values, slopes = np.zeros(len(x)), np.zeros(len(x))
    for i in range(len(x)):
        root = np.sqrt(problem.highest[i] - problem.lowest[i])
        values[i] = problem.lowest[i] + (root * np.sin(x[i] / root)) ** 2
        slopes[i] = root * np.sin(2 * x[i] / root)
    value = likelihood(values, problem, gradient)
    for i in range(len(x)):
        gradient[i] *= slopes[i]
    return value


@kernel
def descend(x: Floats, problem: Problem, inverse: Floats, with_value: bool) -> float:
    """Move ``x`` downhill in place, and return the objective where it stops.

    Any free parameter is first moved off its bound, where it would have no slope.
    """
    for i in range(len(x)):
        top = np.pi / 2 * np.sqrt(problem.highest[i] - problem.lowest[i])
        bound = np.rint(x[i] / top) * top
        if abs(x[i] - bound) < _NUDGE / 20 and inverse[i, i] > 0:
            x[i] = bound + _NUDGE
    return bfgs(evaluate, no_stretch, x, problem, inverse, with_value)


@kernel
def differentiate(x: Floats, problem: Problem, with_value: bool) -> Floats:
    """The Hessian of the objective at ``x``."""
    return forward_differences(evaluate, x, problem, with_value)
