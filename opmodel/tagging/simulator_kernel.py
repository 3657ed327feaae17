"""The kernel that follows tagged fish from their release to a magnet, or to some other end.

Numbers of fish are floats. They are whole if every fate is drawn, and otherwise expected values.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from opmodel.core.arrays import Floats, Ints
from opmodel.core.compiled import inline, kernel


class Rules(NamedTuple):
    """What is the same in every replicate of a programme. Rates are per step."""

    drawn: bool  # whether fates are drawn, or shared out as expected
    start: Ints  # by cohort, in order of step: its release step
    home: Ints  # and region
    released: Floats  # and its number of fish
    ages: Ints  # the positions of the tagged ages
    year: Ints  # by step: fish grow a year older whenever this rises
    shedding: float
    first_step_f_ratio: float
    movement: Floats  # [matrix, from, to]
    matrix: Ints  # by step: the one that moves fish at its end, or -1
    late_share: float  # of the tags that the primary magnets miss
    leaving: float  # the chance that a secondary magnet gives up a tag in a step


class Hazards(NamedTuple):
    """What one replicate's tagged fish meet. Rates are per step, by the fish's current age."""

    surviving: Floats  # by cohort: the share that enter the water tagged
    abundance: Floats  # [step, age]
    m: Floats  # [step, age]
    f: Floats  # [step, age, region]
    efficiency: Floats  # [step, region]


#: The rows of the totals by step: time at liberty, and the deaths that M and F would cause in it.
AT_LIBERTY, NATURAL, FISHING = range(3)


@kernel
def fates(rules: Rules, hazards: Hazards, rng: Generator) -> tuple[Floats, Floats]:
    """Give the tags found by ``[cohort, step, region]``, and the totals by step."""
    alive = _release(rules, hazards, rng)
    steps, _, regions = hazards.f.shape
    tags, totals = np.zeros((len(alive), steps, regions)), np.zeros((3, steps))
    for step in range(rules.start[0], steps):
        _live_through(step, alive, tags, totals, rules, hazards, rng)
        if rules.matrix[step] >= 0:
            _move(step, alive, rules, rng)
    _detect(tags, rules, hazards.efficiency, rng)
    return tags, totals


@kernel
def divide(fish: float, chances: Floats, shares: Floats, drawn: bool, rng: Generator) -> None:
    """Write how many fish have each outcome. The draws are those of NumPy's ``multinomial``."""
    last, remaining = len(chances) - 1, 1.0
    if not drawn:
        for outcome in range(last + 1):
            shares[outcome] = fish * chances[outcome]
        return
    for outcome in range(last):
        shares[outcome] = 0.0
        if fish > 0 and chances[outcome] != 0:
            chance = chances[outcome] / remaining
            if not chance >= 0:
                raise ValueError("a tagged fish's chance of some fate is negative or NaN")
            shares[outcome] = rng.binomial(int(fish), chance)
            fish -= shares[outcome]
            remaining -= chances[outcome]
    shares[last] = fish


@inline
def _release(rules: Rules, hazards: Hazards, rng: Generator) -> Floats:
    """The fish that survive tagging, by ``[cohort, age at release, region]``.

    They are shared among the ages by their abundance.
    """
    cohorts, ages = len(rules.start), len(rules.ages)
    chances, shares, entering = np.zeros(2), np.zeros(2), np.zeros(cohorts)
    for cohort in range(cohorts):
        chances[0] = hazards.surviving[cohort]
        divide(rules.released[cohort], chances, shares, rules.drawn, rng)
        entering[cohort] = shares[0]
    alive = np.zeros((cohorts, ages, hazards.f.shape[2]))
    chances, shares = np.zeros(ages), np.zeros(ages)
    for cohort in range(cohorts):
        total = 0.0
        for age in range(ages):
            chances[age] = hazards.abundance[rules.start[cohort], rules.ages[age]] + 1e-300
            total += chances[age]
        for age in range(ages):
            chances[age] /= total
        divide(entering[cohort], chances, shares, rules.drawn, rng)
        for age in range(ages):
            alive[cohort, age, rules.home[cohort]] = shares[age]
    return alive


@inline
def _live_through(
    step: int,
    alive: Floats,
    caught: Floats,
    totals: Floats,
    rules: Rules,
    hazards: Hazards,
    rng: Generator,
) -> None:
    """Catch some of the fish in a step, and leave in ``alive`` those that see its end."""
    oldest, chances, shares = hazards.m.shape[1] - 1, np.zeros(3), np.zeros(3)
    for cohort in range(len(alive)):
        start = rules.start[cohort]
        if start > step:
            break
        for at_release in range(alive.shape[1]):
            age = min(rules.ages[at_release] + rules.year[step] - rules.year[start], oldest)
            for region in range(alive.shape[2]):
                fish = alive[cohort, at_release, region]
                if fish == 0:
                    continue
                m, f = hazards.m[step, age], hazards.f[step, age, region]
                if start == step:
                    f *= rules.first_step_f_ratio
                z = max(m + f + rules.shedding, 1e-300)
                lasting = -np.expm1(-z) / z
                totals[AT_LIBERTY, step] += fish * lasting
                totals[NATURAL, step] += fish * lasting * m
                totals[FISHING, step] += fish * lasting * f
                chances[0], chances[1] = f * lasting, np.exp(-z)
                divide(fish, chances, shares, rules.drawn, rng)
                caught[cohort, step, region] += shares[0]
                alive[cohort, at_release, region] = shares[1]


@inline
def _move(step: int, alive: Floats, rules: Rules, rng: Generator) -> None:
    """Move the fish between regions at the end of a step."""
    matrix, regions = rules.movement[rules.matrix[step]], alive.shape[2]
    shares, arrived = np.zeros(regions), np.zeros(regions)
    for cohort in range(len(alive)):
        if rules.start[cohort] > step:
            break
        for age in range(alive.shape[1]):
            for origin in range(regions):
                divide(alive[cohort, age, origin], matrix[origin], shares, rules.drawn, rng)
                for region in range(regions):
                    arrived[region] += shares[region]
            for region in range(regions):
                alive[cohort, age, region], arrived[region] = arrived[region], 0.0


@inline
def _detect(tags: Floats, rules: Rules, efficiency: Floats, rng: Generator) -> None:
    """Turn the tags caught into those found: on primary magnets, or later on secondary ones."""
    cohorts, steps, regions = tags.shape
    chances, shares, late = np.zeros(3), np.zeros(3), np.zeros(tags.shape)
    for cohort in range(cohorts):
        for step in range(steps):
            for region in range(regions):
                chances[0] = efficiency[step, region]
                chances[1] = rules.late_share * (1 - chances[0]) if chances[0] > 0 else 0.0
                divide(tags[cohort, step, region], chances, shares, rules.drawn, rng)
                tags[cohort, step, region], late[cohort, step, region] = shares[0], shares[1]
    if rules.late_share == 0:
        return
    chances, shares, waiting = np.zeros(2), np.zeros(2), np.zeros((cohorts, regions))
    chances[0], chances[1] = rules.leaving, max(1 - rules.leaving, 0.0)
    for step in range(steps):
        for cohort in range(cohorts):
            for region in range(regions):
                divide(waiting[cohort, region], chances, shares, rules.drawn, rng)
                tags[cohort, step, region] += shares[0]
                waiting[cohort, region] = shares[1] + late[cohort, step, region]
