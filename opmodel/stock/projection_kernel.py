"""The compiled loops of the operating model: by year and age, and by step and growth group."""

from typing import Any, NamedTuple

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.core.compiled import kernel


@kernel
def beverton_holt(strength: Any, h: float, parents: Any) -> Any:
    """The recruits of ``parents``, a share of unfished spawning that gives ``strength`` at 1."""
    return strength * 4 * h * parents / (1 - h + (5 * h - 1) * parents)


@kernel
def add_length_errors(mean_cm: Floats, draws: Floats, sd: float) -> Floats:
    """Add errors to mean lengths, by replicate, year and age, leaving at least a tenth of each."""
    length = np.empty((draws.shape[0], draws.shape[2], len(mean_cm)))
    for row in range(length.shape[0]):
        for year in range(length.shape[1]):
            for age in range(len(mean_cm)):
                error = sd * draws[row, age + 1, year]
                length[row, year, age] = max(mean_cm[age] + error, 0.1 * mean_cm[age])
    return length


@kernel
def autocorrelate(series: Floats, rho: float) -> None:
    """Turn each row of normal draws into a stationary AR(1) series with variance 1, in place."""
    fresh = np.sqrt(1 - rho * rho)
    for row in range(series.shape[0]):
        for year in range(1, series.shape[1]):
            series[row, year] = rho * series[row, year - 1] + fresh * series[row, year]


# One step a year


class Rules(NamedTuple):
    """What the yearly projection needs beside its arrays."""

    steepness: float
    #: The years between spawning and recruitment.
    recruitment_lag: int
    #: Spawning before the first year, relative to the unfished stock's.
    spawning_before: float
    plus_group: bool


@kernel
def advance_yearly(
    numbers: Floats,
    spawning: Floats,
    survival: Floats,
    output: Floats,
    strength: Floats,
    rules: Rules,
    rng: np.random.Generator | None,
) -> None:
    """Fill ``numbers`` after its first year, and ``spawning``. With ``rng``, fish are whole."""
    h, lag = rules.steepness, rules.recruitment_lag
    years, ages = numbers.shape
    if rng is not None:
        for age in range(ages):
            numbers[0, age] = rng.poisson(numbers[0, age])
    for year in range(years):
        total = 0.0
        for age in range(ages):
            total += numbers[year, age] * output[year, age]
        spawning[year] = total
        if year == years - 1:
            break
        parents = spawning[year + 1 - lag] if year + 1 >= lag else rules.spawning_before
        recruits = 0.0
        if parents > 0:
            recruits = beverton_holt(strength[year + 1], h, parents)
        numbers[year + 1, 0] = recruits if rng is None else rng.poisson(recruits)
        for age in range(ages):
            alive, chance = numbers[year, age], survival[year, age]
            left = alive * chance if rng is None else rng.binomial(int(alive), chance)
            if age + 1 < ages:
                numbers[year + 1, age + 1] = left
            elif rules.plus_group:
                numbers[year + 1, age] += left


# Steps within the year


class StepRules(NamedTuple):
    """What the kernel needs of `opmodel.stock.within_year.Classes` and the stock."""

    m: Floats
    selectivity: Floats
    output: Floats
    weight_kg: Floats
    entering: Floats
    start: Floats
    unfished: Floats
    spawning_before: Floats
    full_f: Floats
    steepness: float
    lag: int
    plus_group: bool


class Totals(NamedTuple):
    """What is kept of a run: of all replicates, with a first axis for them, or of one."""

    #: By year and age in steps: the fish at New Year, and those caught.
    at_new_year: Floats
    caught: Floats
    #: The same shape: the fish at the start of each step, and those times their M and F, summed.
    alive: Floats
    alive_m: Floats
    alive_f: Floats
    #: By year.
    recruits: Floats
    yield_kg: Floats
    #: By step of the run: spawning over the unfished stock's in that step of the year.
    spawning: Floats
    #: By each of the last steps, age and growth group.
    last_steps: Floats


@kernel
def advance_in_steps(
    given: StepRules,
    strength: Floats,
    m_factor: Floats,
    out: Totals,
    rng: np.random.Generator | None,
) -> None:
    """Run one replicate, and fill ``out``. With ``rng``, fish are whole."""
    steps, (seasons, ages, groups) = len(given.entering), given.output.shape
    now, total_steps = given.start.copy(), len(out.spawning)
    if rng is not None:
        for age in range(ages):
            for group in range(groups):
                now[age, group] = rng.poisson(now[age, group])
    survival, taken = np.empty(given.output.shape), np.empty(given.output.shape)
    for time in range(total_steps):
        year, step = divmod(time, steps)
        season, f, factor = step % seasons, given.full_f[year], m_factor[year]
        m = given.m[min(year, len(given.m) - 1)]
        as_before = f == given.full_f[year - 1] and factor == m_factor[year - 1]
        if step == 0 and (year == 0 or len(given.m) > 1 or not as_before):
            _fates(m, factor / steps, given.selectivity, f / steps, survival, taken)
        if time > 0:
            recruits = _recruits(given, out.spawning, time) * strength[year] / groups
            for group in range(groups):
                now[0, group] = recruits if rng is None else rng.poisson(recruits)
        out.recruits[year] += now[0].sum()
        kept = time - total_steps + len(out.last_steps)
        spawning = landed = 0.0
        # From the oldest down, so that each age moves into a row that has been emptied.
        for age in range(ages - 1, -1, -1):
            alive = alive_m = alive_f = caught = 0.0
            older = min(age + 1, ages - 1)
            for group in range(groups):
                fish, now[age, group] = now[age, group], 0.0
                if kept >= 0:
                    out.last_steps[kept, age, group] = fish
                alive += fish
                alive_m += fish * m[season, age, group]
                alive_f += fish * given.selectivity[season, age, group]
                spawning += fish * given.output[season, age, group]
                catch = fish * taken[season, age, group]
                caught += catch
                landed += catch * given.weight_kg[season, age, group]
                chance = survival[season, age, group]
                left = fish * chance if rng is None else rng.binomial(int(fish), chance)
                if older > age or given.plus_group:
                    now[older, group] += left
            if step == 0:
                out.at_new_year[year, age] = alive
            out.alive[year, age] += alive
            out.alive_m[year, age] += alive_m * factor
            out.alive_f[year, age] += alive_f * f
            out.caught[year, age] += caught
        out.spawning[time] = spawning / given.unfished[step]
        out.yield_kg[year] += landed


@kernel
def _recruits(given: StepRules, spawning: Floats, time: int) -> float:
    """The recruits of one step of the run, as a share of the year's without fishing."""
    h, then, steps = given.steepness, time - given.lag, len(given.entering)
    parents = spawning[then] if then >= 0 else given.spawning_before[then % steps]
    if parents <= 0:
        return 0.0
    return float(beverton_holt(given.entering[time % steps], h, parents))


@kernel
def _fates(
    m: Floats, m_scale: float, selectivity: Floats, f: float, survival: Floats, taken: Floats
) -> None:
    """Fill in the share of each class that survives a step, and the share that is caught."""
    for at in np.ndindex(m.shape):
        fishing = f * selectivity[at]
        z = m[at] * m_scale + fishing
        survival[at] = np.exp(-z)
        taken[at] = fishing / z * -np.expm1(-z) if z > 0 else 0.0
