"""The cohort likelihood of tag returns and its gradient, compiled once for every model.

A *track* follows one batch of fish from its release, through *pieces* of time in each of which the
rates are those of one *state*. A *channel* is a fleet and a fate. In a piece of length ``d``,

    Z = M + tags * shedding + the sum of the channels' hazards
    chance of return by a channel = alive * hazard * reporting * (1 - exp(-Z d)) / Z

A *cell* holds the returns that cannot be told apart, and its chance is a weighted sum of parts of
pieces. A model only says how the rates follow from its parameters, by `Products`.

Each kernel compiles all that it calls once more, and takes longer for every array that it is given.
So the kernels are few, and the tables are structured arrays, with a named field for each column.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from estimators.optimize.bfgs import bfgs, no_stretch
from estimators.optimize.hessian import forward_differences
from opmodel.core.arrays import Floats
from opmodel.core.compiled import kernel

#: The columns of `Problem.tagging`.
SURVIVAL, KEPT, SHEDDING = range(3)
#: How far inside its bound a parameter is put before a search, on the optimiser's scale.
_NUDGE = 0.02
#: The two scales on which `evaluate` takes parameters. For a plain True or False in a kernel,
#: numba would compile it again.
UNBOUNDED: Any = np.True_
AS_RATES: Any = np.False_

Table: TypeAlias = NDArray[np.void]
#: A table of rates. Each is its scale times the parameters at two positions; -1 is none.
Products: TypeAlias = Table
PRODUCT = np.dtype([("scale", float), ("first", np.int64), ("second", np.int64)])

#: A batch of fish. Double-tagged fish have two tracks: the chance that a given tag comes back, with
#: weight 2, and the chance that both do, with weight -1. Together they give that of either.
TRACK = np.dtype(
    [
        ("group", np.int64),
        ("weight", float),  # in its group's chance of return
        ("survival", float),  # of tagging
        ("tags", float),  # how many tags must all stay on
        ("first_piece", np.int64),
        ("end_piece", np.int64),  # one past its last
    ]
)
#: A piece of a track. Its duration is in years.
PIECE = np.dtype([("state", np.int64), ("duration", float)])
#: A part of a piece that belongs to a cell.
LINK = np.dtype(
    [
        ("cell", np.int64),
        ("piece", np.int64),
        ("channel", np.int64),
        ("weight", float),
        ("begin", float),  # in years from the start of the piece
        ("length", float),
    ]
)


class Problem(NamedTuple):
    """A model and its data, as the kernel takes them."""

    m: Products  # [state, 1]
    hazard: Products  # [state, channel]
    reporting: Products  # [state, channel]
    tagging: Products  # [1, 3]: a factor on survival, the share of tags kept, and shedding
    tracks: Table  # of TRACK
    pieces: Table  # of PIECE, in order of track and then of time
    links: Table  # of LINK
    found: Floats  # by cell: the returns
    rest: Floats  # by group: the tags never returned or, if conditional, those returned
    conditional: bool  # whether the likelihood is that of the returns given their number
    lowest: Floats  # by parameter: its bounds
    highest: Floats
    exposure: Floats  # written by piece: the years spent in it, for each fish released


def make_table(row: np.dtype[np.void], shape: int | tuple[int, ...], **columns: Any) -> Table:
    """Make a table with rows of this type, from a value or an array for each of its fields."""
    table = np.empty(shape, row)
    for name in row.names or ():
        table[name] = columns[name]
    return table


@kernel
def multiply_out(products: Products, values: Floats) -> Floats:
    """The rates that these parameters give."""
    rates = np.empty(products.shape)
    for i in range(products.shape[0]):
        for j in range(products.shape[1]):
            product = products[i, j]
            scale, a, b = product["scale"], product["first"], product["second"]
            rates[i, j] = scale * (values[a] if a >= 0 else 1) * (values[b] if b >= 0 else 1)
    return rates


@kernel
def _chain(products: Products, values: Floats, slopes: Floats, gradient: Floats) -> None:
    """Add to the parameters' gradient what comes from the slopes in these rates."""
    for i in range(products.shape[0]):
        for j in range(products.shape[1]):
            product = products[i, j]
            a, b, slope = product["first"], product["second"], slopes[i, j] * product["scale"]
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
def evaluate(x: Floats, problem: Problem, gradient: Floats, unbounded: bool) -> float:
    """Write the gradient in ``x``, and return the negative log-likelihood.

    ``x`` holds the rates and shares themselves, or else the optimiser's ``unbounded`` parameters.
    A rate is then ``lowest + range * sin(x / sqrt(range))**2``, so ``x`` is close to its square
    root. Unlike a log, that makes a rate on its bound an ordinary minimum, reached exactly.
    """
    tracks, pieces, links, found = problem.tracks, problem.pieces, problem.links, problem.found
    values, rise = np.empty(len(x)), np.empty(len(x))
    for i in range(len(x)):
        value, slope = x[i], 1.0
        if unbounded:
            lowest = problem.lowest[i]
            root = np.sqrt(problem.highest[i] - lowest)
            slope = root * np.sin(2 * value / root)
            value = lowest + (root * np.sin(value / root)) ** 2
        values[i], rise[i], gradient[i] = value, slope, 0.0
    m, tagging = multiply_out(problem.m, values), multiply_out(problem.tagging, values)
    hazard = multiply_out(problem.hazard, values)
    reporting = multiply_out(problem.reporting, values)
    surviving, kept, shedding = tagging[0, SURVIVAL], tagging[0, KEPT], tagging[0, SHEDDING]
    states, channels = hazard.shape
    # Arrays of one length are made together, since making them is much of a small model's time.
    by_state, by_piece = np.zeros((8, states)), np.zeros((5, len(pieces)))
    by_link, by_group = np.zeros((2, len(links))), np.zeros((2, len(problem.rest)))
    dying, seen_rate = by_state[0], by_state[1]
    for s in range(states):
        total, reported = m[s, 0], 0.0
        for c in range(channels):
            total += hazard[s, c]
            reported += hazard[s, c] * reporting[s, c]
        dying[s], seen_rate[s] = total, reported

    # Forwards through time: who is alive, and each group's chance of coming back at all.
    exposure, seen = problem.exposure, by_group[0]
    alive, z_of, bend = by_piece[0], by_piece[1], by_piece[2]
    # A state's pieces mostly have the same Z and length as its last, whose results are kept.
    last_z, last_length = by_state[3], by_state[4]
    mean_of, slope_of, outliving = by_state[5], by_state[6], by_state[7]
    for t in range(len(tracks)):
        track = tracks[t]
        living = track["survival"] * surviving * kept ** track["tags"]
        for p in range(track["first_piece"], track["end_piece"]):
            piece = pieces[p]
            s, duration = piece["state"], piece["duration"]
            z = dying[s] + track["tags"] * shedding
            if z != last_z[s] or duration != last_length[s] or duration == 0:
                last_z[s], last_length[s] = z, duration
                mean_of[s], slope_of[s], outliving[s] = _lasting(z, duration)
            time = living * mean_of[s]
            alive[p], z_of[p], exposure[p], bend[p] = living, z, time, living * slope_of[s]
            seen[track["group"]] += track["weight"] * time * seen_rate[s]
            living *= outliving[s]
    chance = np.zeros(len(found))
    part_of, part_slope = by_link[0], by_link[1]
    for k in range(len(links)):
        link = links[k]
        p, c, weight, begin = link["piece"], link["channel"], link["weight"], link["begin"]
        piece = pieces[p]
        if begin == 0 and link["length"] == piece["duration"]:
            part, slope = weight * exposure[p], weight * bend[p]
        else:
            mean, slope, _ = _lasting(z_of[p], link["length"])
            there = weight * alive[p] * np.exp(-z_of[p] * begin)
            part, slope = there * mean, there * (slope - begin * mean)
        s, part_of[k], part_slope[k] = piece["state"], part, slope
        chance[link["cell"]] += part * hazard[s, c] * reporting[s, c]

    value, d_seen = 0.0, by_group[1]
    for i in range(len(chance)):
        if found[i] != 0:
            value -= found[i] * np.log(chance[i])
    for g in range(len(seen)):
        rest, share = problem.rest[g], seen[g]
        if rest > 0 and problem.conditional:
            value += rest * np.log(share)
            d_seen[g] = rest / share
        elif rest > 0:
            value -= rest * np.log1p(-share)
            d_seen[g] = rest / (1 - share)

    # Backwards: the objective's slope in each quantity, named d_ and the quantity.
    d_log_alive, d_z, d_seen_rate = by_piece[3], by_piece[4], by_state[2]
    d_m, d_hazard, d_reporting = np.zeros(m.shape), np.zeros(hazard.shape), np.zeros(hazard.shape)
    d_surviving = d_kept = d_shedding = 0.0
    for k in range(len(links)):
        link = links[k]
        cell, p, c = link["cell"], link["piece"], link["channel"]
        if found[cell] == 0:
            continue
        s, d_chance = pieces[p]["state"], -found[cell] / chance[cell]
        d_rate, caught, reported = d_chance * part_of[k], hazard[s, c], reporting[s, c]
        d_hazard[s, c] += d_rate * reported
        d_reporting[s, c] += d_rate * caught
        d_log_alive[p] += d_rate * caught * reported
        d_z[p] += d_chance * part_slope[k] * caught * reported
    for t in range(len(tracks)):
        track = tracks[t]
        later, d_track = 0.0, d_seen[track["group"]] * track["weight"]
        for p in range(track["end_piece"] - 1, track["first_piece"] - 1, -1):
            piece = pieces[p]
            s, time = piece["state"], exposure[p]
            d_time = d_track * seen_rate[s]
            slope = d_z[p] + d_time * bend[p] - piece["duration"] * later
            d_m[s, 0] += slope
            d_shedding += track["tags"] * slope
            d_seen_rate[s] += d_track * time
            later += d_log_alive[p] + d_time * time
        d_surviving += later / surviving
        d_kept += later * track["tags"] / kept
    for s in range(states):
        d_total, d_reported = d_m[s, 0], d_seen_rate[s]
        for c in range(channels):
            d_hazard[s, c] += d_total + d_reported * reporting[s, c]
            d_reporting[s, c] += d_reported * hazard[s, c]
    d_tagging = np.empty(tagging.shape)
    d_tagging[0, SURVIVAL], d_tagging[0, KEPT] = d_surviving, d_kept
    d_tagging[0, SHEDDING] = d_shedding
    _chain(problem.m, values, d_m, gradient)
    _chain(problem.hazard, values, d_hazard, gradient)
    _chain(problem.reporting, values, d_reporting, gradient)
    _chain(problem.tagging, values, d_tagging, gradient)
    for i in range(len(x)):
        gradient[i] *= rise[i]
    return value if value == value else np.inf


def descend(x: Floats, problem: Problem, inverse: Floats, with_value: bool) -> float:
    """Move ``x`` downhill in place, and return the objective where it stops."""
    return search(x, problem, inverse, True, False)[0]


def differentiate(x: Floats, problem: Problem, with_value: bool) -> Floats:
    """The Hessian of the objective at ``x``."""
    return search(x, problem, np.empty((0, 0)), False, True)[1]


@kernel
def search(
    x: Floats, problem: Problem, inverse: Floats, descending: bool, differentiating: bool
) -> tuple[float, Floats]:
    """Give the results of `descend` and then of `differentiate`, or of only one.

    Before a descent, any free parameter is moved off its bound, where it would have no slope.
    """
    value = np.nan
    if descending:
        for i in range(len(x)):
            top = np.pi / 2 * np.sqrt(problem.highest[i] - problem.lowest[i])
            bound = np.rint(x[i] / top) * top
            if abs(x[i] - bound) < _NUDGE / 20 and inverse[i, i] > 0:
                x[i] = bound + _NUDGE
        value = bfgs(evaluate, no_stretch, x, problem, inverse, UNBOUNDED)
    if differentiating:
        return value, forward_differences(evaluate, x, problem, UNBOUNDED)
    return value, inverse
