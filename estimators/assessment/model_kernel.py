"""The objective of the catch-at-age model, with its reverse-mode gradient.

The parameters are, in order: log R0; log recruits in each year; log numbers at the older ages in
the first year; log f; log catchabilities; selectivity; and log M, if it is estimated.

The catch is series 0, and the indices follow. Each series sees ``selectivity * N * alive`` at age,
times a scale that is f for the catch and q for an index. Years are the innermost axis, so that
most inner loops are long and contiguous. A name that starts with ``D_`` or ``d_`` is the
objective's slope in the *log* of that quantity, except for Z, where it is the slope in Z itself.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.optimize.bfgs import bfgs, no_stretch
from estimators.optimize.exp_log import exponentiate, write_logs
from estimators.optimize.hessian import central_differences
from opmodel.core.arrays import Floats, Ints
from opmodel.core.compiled import inline, kernel

#: The range of M, per year. Beyond it the objective rises as a steep parabola in log M.
LEAST_M, MOST_M = 0.01, 5.0
_WALL = 1e4
#: The timing of a series that sees the year's average numbers.
AVERAGE = -1.0
# The planes of Problem.stock, .cells, .rows, .years, .ages, .curves and .priors; data come first.
SHAPE, FECUNDITY, M_BEFORE, F_BEFORE, SURVIVAL, SPAWNING, F, Z, N, D_N, D_Z = range(11)
TOTAL_WEIGHT, SHARE_WEIGHT, COUNT, ALIVE, SEEN, LOG_SEEN = range(6)
LOG_OBSERVED, PRECISION, SIZE, TOTAL, SHARES, LOG_TOTAL, LOG_SHARES = range(7)
RECRUIT_PRECISION, RECRUIT_BIAS, TILT, FISHING, SSB, LOG_EXPECTED, D_SSB = range(7)
AGE, USUAL_SHAPE, USUAL_FECUNDITY, USUAL_M_BEFORE = range(4)
GIVEN, CURVE, D_CURVE, RISING, FALLING = range(5)
MEAN, WEIGHT = range(2)
# The columns of Problem.spans and of Problem.limbs.
SERIES, WHICH, FIRST, STOP = range(4)
OWNER, POSITION, SIDE = range(3)


class Numbers(NamedTuple):
    """The model's settings that are single numbers. numba needs them all to be floats."""

    fixed_m: float  # 0 if log M is the last parameter
    steepness: float
    lag: float  # years from spawning to recruitment
    initial_precision: float  # 1 / the variance of the first year's log numbers, or 0
    initial_bias: float  # how far below equilibrium the median of those log numbers lies
    spawns_late: float  # 0 if no fish dies between the start of the year and spawning, or 1
    constant: float  # the terms that no parameter changes


class Problem(NamedTuple):
    """The data as arrays, and the space that the objective works in.

    The objective gains ``years[TILT]`` times log SSB. That is zero in a fit, and otherwise gives
    the gradient of log SSB, for its standard error.
    """

    stock: Floats  # [plane, age, year]
    cells: Floats  # [plane, series, age, year]; COUNT is the sample size times the observed share
    rows: Floats  # [plane, series, year]; PRECISION and SIZE are 0 where nothing was observed
    years: Floats  # [plane, year]
    ages: Floats  # [plane, age]: the ages, and the reference biology
    curves: Floats  # [plane, curve, age]
    priors: Floats  # [MEAN or WEIGHT, parameter]: normal terms, with a weight of 1 / variance
    timing: Floats  # [series]: the share of the year gone, or AVERAGE
    scales: Ints  # [series, year]: the position of log f or log q, or -1 if nothing was caught
    spans: Ints  # [run of years, column]: a SERIES uses WHICH curve from FIRST until STOP
    limbs: Ints  # [logistic, column]: its OWNER curve, its midpoint's POSITION, RISING or FALLING
    numbers: Numbers


@kernel
def objective(x: Floats, p: Problem, gradient: Floats, with_value: bool) -> float:
    """Write the gradient and return the objective. Unless ``with_value``, ignore the result."""
    value, natural = p.numbers.constant, np.empty(len(x))
    for i in range(len(x)):
        away = x[i] - p.priors[MEAN, i]
        gradient[i] = p.priors[WEIGHT, i] * away
        value += 0.5 * gradient[i] * away
        natural[i] = x[i]
    exponentiate(natural)
    m = p.numbers.fixed_m if p.numbers.fixed_m > 0 else natural[-1]

    _selectivity(x, natural, p.curves, p.limbs, p.ages)
    _mortality(natural, m, p.stock, p.years, p.curves, p.scales, p.spans, p.numbers.spawns_late)
    _project(natural, p.stock, p.years)
    _observe(p.stock, p.cells, p.rows, p.curves, p.spans, p.timing)
    value += _compare(x, p.cells, p.rows, p.scales, gradient, with_value)
    penalty, d_m = _recruitment(x, m, p.stock, p.years, p.ages, p.numbers, gradient)
    _chain_series(p.stock, p.cells, p.rows, p.curves, p.spans, p.timing)
    _chain_cohorts(p.stock, p.years, gradient)
    d_m += _chain_mortality(m, p.stock, p.curves, p.scales, p.spans, gradient)
    _chain_selectivity(x, natural, p.curves, p.limbs, p.ages, gradient)

    if p.numbers.fixed_m == 0:
        beyond = x[-1] - min(max(x[-1], math.log(LEAST_M)), math.log(MOST_M))
        gradient[-1] += d_m + _WALL * beyond
        value += 0.5 * _WALL * beyond * beyond
    return value + penalty


@inline
def _selectivity(x: Floats, natural: Floats, curves: Floats, limbs: Ints, ages: Floats) -> None:
    """Write each curve: its given values, times each of its logistic limbs."""
    for c in range(curves.shape[1]):
        for a in range(curves.shape[2]):
            curves[CURVE, c, a], curves[D_CURVE, c, a] = curves[GIVEN, c, a], 0.0
    for limb in range(len(limbs)):
        c, at, side = limbs[limb, OWNER], limbs[limb, POSITION], limbs[limb, SIDE]
        steepness = (1.0 if side == RISING else -1.0) / natural[at + 1]
        for a in range(curves.shape[2]):
            curves[side, c, a] = 1 / (1 + math.exp(steepness * (x[at] - ages[AGE, a])))
            curves[CURVE, c, a] *= curves[side, c, a]


@inline
def _mortality(
    natural: Floats,
    m: float,
    stock: Floats,
    years: Floats,
    curves: Floats,
    scales: Ints,
    spans: Ints,
    spawns_late: float,
) -> None:
    """Write F, Z, and the shares that survive the year and that survive until spawning."""
    for y in range(stock.shape[2]):
        years[FISHING, y] = natural[scales[0, y]] if scales[0, y] >= 0 else 0.0
    for span in range(len(spans)):
        for a in range(stock.shape[1] if spans[span, SERIES] == 0 else 0):
            selected = curves[CURVE, spans[span, WHICH], a]
            for y in range(np.uint64(spans[span, FIRST]), np.uint64(spans[span, STOP])):
                f, other = selected * years[FISHING, y], m * stock[SHAPE, a, y]
                before = stock[M_BEFORE, a, y] * other + stock[F_BEFORE, a, y] * f
                stock[SPAWNING, a, y] = -before if spawns_late else 1.0
                stock[F, a, y], stock[Z, a, y], stock[SURVIVAL, a, y] = f, f + other, -f - other
    exponentiate(stock[SURVIVAL].ravel())
    if spawns_late:
        exponentiate(stock[SPAWNING].ravel())


@inline
def _project(natural: Floats, stock: Floats, years: Floats) -> None:
    """Write the numbers at age and the spawning biomass. SPAWNING becomes the biomass at age."""
    _, n_ages, n_years = stock.shape
    last = n_ages - 1
    for y in range(n_years):
        stock[N, 0, y], years[SSB, y], years[D_SSB, y] = natural[1 + y], 0.0, years[TILT, y]
    for a in range(last):
        stock[N, a + 1, 0] = natural[1 + n_years + a]
        for y in range(n_years - 1):
            stock[N, a + 1, y + 1] = stock[N, a, y] * stock[SURVIVAL, a, y]
    for y in range(n_years - 1):
        stock[N, last, y + 1] += stock[N, last, y] * stock[SURVIVAL, last, y]
    for a in range(n_ages):
        for y in range(n_years):
            stock[SPAWNING, a, y] *= stock[N, a, y] * stock[FECUNDITY, a, y]
            years[SSB, y] += stock[SPAWNING, a, y]
            stock[D_N, a, y] = stock[D_Z, a, y] = 0.0


@inline
def _observe(
    stock: Floats, cells: Floats, rows: Floats, curves: Floats, spans: Ints, timing: Floats
) -> None:
    """Write what each series sees at age before scaling, and its sums for totals and shares."""
    _, n_series, n_ages, n_years = cells.shape
    for k in range(n_series):
        for y in range(n_years):
            rows[TOTAL, k, y] = rows[SHARES, k, y] = 0.0
        when, alive = timing[k], cells[ALIVE, k].ravel()
        z, survival = stock[Z].ravel(), stock[SURVIVAL].ravel()
        for i in range(len(alive)):
            alive[i] = (1 - survival[i]) / z[i] if when == AVERAGE else -when * z[i]
        if when != AVERAGE:
            exponentiate(alive)
    for span in range(len(spans)):
        k = spans[span, SERIES]
        for a in range(n_ages):
            selected = curves[CURVE, spans[span, WHICH], a]
            for y in range(np.uint64(spans[span, FIRST]), np.uint64(spans[span, STOP])):
                seen = selected * stock[N, a, y] * cells[ALIVE, k, a, y]
                cells[SEEN, k, a, y] = seen
                rows[TOTAL, k, y] += seen * cells[TOTAL_WEIGHT, k, a, y]
                rows[SHARES, k, y] += seen * cells[SHARE_WEIGHT, k, a, y]


@inline
def _compare(
    x: Floats, cells: Floats, rows: Floats, scales: Ints, gradient: Floats, with_value: bool
) -> float:
    """Return the terms of the data. TOTAL and SHARES become the objective's slopes in them."""
    value = 0.0
    write_logs(rows[TOTAL : SHARES + 1].ravel(), rows[LOG_TOTAL : LOG_SHARES + 1].ravel())
    for k in range(rows.shape[1]):
        for y in range(rows.shape[2]):
            pull = 0.0
            if rows[PRECISION, k, y] > 0:
                miss = x[scales[k, y]] + rows[LOG_TOTAL, k, y] - rows[LOG_OBSERVED, k, y]
                pull = rows[PRECISION, k, y] * miss
                gradient[scales[k, y]] += pull
                value += 0.5 * pull * miss + rows[SIZE, k, y] * rows[LOG_SHARES, k, y]
            rows[TOTAL, k, y] = pull / (rows[TOTAL, k, y] + 1e-300)
            rows[SHARES, k, y] = rows[SIZE, k, y] / (rows[SHARES, k, y] + 1e-300)
    if with_value:
        counts, logs = cells[COUNT].ravel(), cells[LOG_SEEN].ravel()
        write_logs(cells[SEEN].ravel(), logs)
        for i in range(len(logs)):
            value -= counts[i] * logs[i]
    return value


@inline
def _unfished(m: float, ages: Floats) -> tuple[float, float]:
    """Unfished spawning biomass per recruit, and the slope of its log in log M."""
    total = slope = passed = 0.0
    for a in range(ages.shape[1]):
        rate = m * ages[USUAL_SHAPE, a]
        exposure = passed + ages[USUAL_M_BEFORE, a] * rate
        spawning = ages[USUAL_FECUNDITY, a] * math.exp(-exposure)
        if a == ages.shape[1] - 1:
            dying = 1 - math.exp(-rate)
            spawning /= dying
            exposure += rate * (1 - dying) / dying
        total, slope, passed = total + spawning, slope - spawning * exposure, passed + rate
    return total, slope / total


@inline
def _recruitment(
    x: Floats,
    m: float,
    stock: Floats,
    years: Floats,
    ages: Floats,
    numbers: Numbers,
    gradient: Floats,
) -> tuple[float, float]:
    """Return the terms of recruits and of the first year's numbers, and their slope in log M."""
    h, value, d_m = numbers.steepness, 0.0, 0.0
    per_recruit, per_recruit_slope = _unfished(m, ages)
    unfished = math.exp(x[0]) * per_recruit
    for y in range(stock.shape[2]):
        parents = max(y - int(numbers.lag), 0)
        depletion = years[SSB, parents] / unfished
        crowding = 1 / (1 - h + (5 * h - 1) * depletion)
        expected = x[0] + (math.log(4 * h * depletion * crowding) if h < 1 else 0.0)
        years[LOG_EXPECTED, y] = expected
        miss = x[1 + y] - expected + years[RECRUIT_BIAS, y]
        pull = years[RECRUIT_PRECISION, y] * miss
        value += 0.5 * pull * miss
        gradient[1 + y] += pull
        if y == 0:
            median = expected - numbers.initial_bias
            term, initial_pull = _first_year(x, median, numbers.initial_precision, stock)
            value, pull = value + term, pull + initial_pull
        through_parents = pull * (1 - h) * crowding
        years[D_SSB, parents] -= through_parents
        gradient[0] += through_parents - pull
        d_m += through_parents * per_recruit_slope
    return value, d_m


@inline
def _first_year(x: Floats, expected: float, precision: float, stock: Floats) -> tuple[float, float]:
    """Return the term that draws the first year towards equilibrium, and the sum of its pulls."""
    _, n_ages, n_years = stock.shape
    last, value, pulls = n_ages - 1, 0.0, 0.0
    dying = 1 - stock[SURVIVAL, last, 0]
    for a in range(1, n_ages):
        expected -= stock[Z, a - 1, 0] + (math.log(dying) if a == last else 0.0)
        miss = x[n_years + a] - expected
        stock[D_N, a, 0] = precision * miss
        value += 0.5 * precision * miss * miss
    stock[D_Z, last, 0] = stock[D_N, last, 0] * (1 - dying) / dying
    for a in range(last, 0, -1):
        pulls += stock[D_N, a, 0]
        stock[D_Z, a - 1, 0] = pulls
    return value, pulls


@inline
def _chain_series(
    stock: Floats, cells: Floats, rows: Floats, curves: Floats, spans: Ints, timing: Floats
) -> None:
    """Carry the slopes in what each series sees on to numbers, Z and selectivity."""
    for span in range(len(spans)):
        k = spans[span, SERIES]
        when = timing[k]
        for a in range(stock.shape[1]):
            d_curve = 0.0
            for y in range(np.uint64(spans[span, FIRST]), np.uint64(spans[span, STOP])):
                slope = rows[TOTAL, k, y] * cells[TOTAL_WEIGHT, k, a, y]
                slope += rows[SHARES, k, y] * cells[SHARE_WEIGHT, k, a, y]
                d_seen = slope * cells[SEEN, k, a, y] - cells[COUNT, k, a, y]
                alive, survival, z = cells[ALIVE, k, a, y], stock[SURVIVAL, a, y], stock[Z, a, y]
                alive_slope = (survival - alive) / (alive * z) if when == AVERAGE else -when
                stock[D_N, a, y] += d_seen
                stock[D_Z, a, y] += d_seen * alive_slope
                d_curve += d_seen
            curves[D_CURVE, spans[span, WHICH], a] += d_curve


@inline
def _chain_cohorts(stock: Floats, years: Floats, gradient: Floats) -> None:
    """Go back along the cohorts to their first numbers. SPAWNING becomes the slope in its log."""
    _, n_ages, n_years = stock.shape
    for y in range(n_years - 1, -1, -1):
        per_spawner = years[D_SSB, y] / (years[SSB, y] + 1e-300)
        for a in range(n_ages):
            carried, older = 0.0, min(a + 1, n_ages - 1)
            if y + 1 < n_years:
                share = stock[N, a, y] * stock[SURVIVAL, a, y] / (stock[N, older, y + 1] + 1e-300)
                carried = share * stock[D_N, older, y + 1]
            stock[SPAWNING, a, y] *= per_spawner
            stock[D_N, a, y] += carried + stock[SPAWNING, a, y]
            stock[D_Z, a, y] -= carried
        gradient[1 + y] += stock[D_N, 0, y]
    for a in range(1, n_ages):
        gradient[n_years + a] += stock[D_N, a, 0]


@inline
def _chain_mortality(
    m: float, stock: Floats, curves: Floats, scales: Ints, spans: Ints, gradient: Floats
) -> float:
    """Carry the slopes in Z and spawning on to f and selectivity, and return that in log M."""
    d_m, d_fishing = 0.0, np.zeros(stock.shape[2])
    for span in range(len(spans)):
        for a in range(stock.shape[1] if spans[span, SERIES] == 0 else 0):
            d_curve = 0.0
            for y in range(np.uint64(spans[span, FIRST]), np.uint64(spans[span, STOP])):
                d_z, d_spawning = stock[D_Z, a, y], stock[SPAWNING, a, y]
                d_f = stock[F, a, y] * (d_z - d_spawning * stock[F_BEFORE, a, y])
                d_m += stock[SHAPE, a, y] * (d_z - d_spawning * stock[M_BEFORE, a, y])
                d_fishing[y] += d_f
                d_curve += d_f
            curves[D_CURVE, spans[span, WHICH], a] += d_curve
    for y in range(stock.shape[2]):
        if scales[0, y] >= 0:
            gradient[scales[0, y]] += d_fishing[y]
    return d_m * m


@inline
def _chain_selectivity(
    x: Floats, natural: Floats, curves: Floats, limbs: Ints, ages: Floats, gradient: Floats
) -> None:
    """Carry the slopes in the curves on to each limb's midpoint and log width."""
    for limb in range(len(limbs)):
        c, at, side = limbs[limb, OWNER], limbs[limb, POSITION], limbs[limb, SIDE]
        steepness = (1.0 if side == RISING else -1.0) / natural[at + 1]
        for a in range(curves.shape[2]):
            slope = curves[D_CURVE, c, a] * (1 - curves[side, c, a]) * steepness
            gradient[at] -= slope
            gradient[at + 1] -= slope * (ages[AGE, a] - x[at])


# The shared optimiser's loops, compiled around this objective


def descend(x: Floats, problem: Problem, inverse: Floats, with_value: bool) -> float:
    """Move ``x`` downhill in place, and return the objective where it stops."""
    return _either_loop(x, problem, inverse, with_value, True)[0]


def differentiate(x: Floats, problem: Problem, with_value: bool) -> Floats:
    """The Hessian at ``x``. A precise catch makes it too stiff for forward differences."""
    return _either_loop(x, problem, np.empty((0, 0)), with_value, False)[1]


@kernel
def _either_loop(
    x: Floats, problem: Problem, inverse: Floats, with_value: bool, descending: bool
) -> tuple[float, Floats]:
    """Descend or differentiate, in one kernel, since each caller compiles the objective again."""
    if descending:
        return bfgs(objective, no_stretch, x, problem, inverse, with_value), inverse
    return np.nan, central_differences(objective, x, problem, with_value)
