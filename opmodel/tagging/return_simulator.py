"""Tag returns from one region, fish by fish.

Each fish waits a random time for its death, and each of its tags for its loss. No chance of return
is ever worked out, so this shares neither code nor formulas with the models fitted to it.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from opmodel.core.arrays import Floats, Ints, log_sd, lognormal
from opmodel.core.streams import Streams
from opmodel.stock.projection import Population
from opmodel.tagging.design import ReturnProgramme, tagged_ages
from opmodel.tagging.records.returns import TAG_TYPES, Recoveries, TagReturns

_STANDARD, _HIGH_REWARD, _DOUBLE = range(len(TAG_TYPES))
_DAYS = 365.25


class ReturnRun(NamedTuple):
    """One programme's data; and the mean M and Z per year while its fish lived and had a tag."""

    data: TagReturns
    m: float
    z: float


class _World(NamedTuple):
    """Rates per year, and fish, in the programme's years. Ages are positions in the stock's."""

    m: Floats  # [year, age]
    f: Floats  # [year, age, fleet]: what a whole season adds up to
    numbers: Floats  # [year, age], at the start of the year
    mean_numbers: Floats  # and through it


class _Fish(NamedTuple):
    """The fish that are tagged. Times are in years from the start of the first calendar year."""

    step: Ints
    time: Floats
    age: Ints
    kind: Ints
    survives: Any  # tagging
    tags_lost: Floats  # [fish, 2]: when. A tag that was never there is lost at release.


class _Catches(NamedTuple):
    """For each fish, when it was caught and by which fleet (-1 for none); and the true rates."""

    time: Floats
    step: Ints
    fleet: Ints
    m: float
    z: float


def simulate_returns(
    design: ReturnProgramme, population: Population, streams: Streams, row: int
) -> ReturnRun:
    """Tag fish of one replicate of a population, and follow them to the end of the programme."""
    world, rng = _world(design, population, row), streams.generator(row, "tag returns")
    fish = _tag(design, population.ages, world, rng)
    catches = _follow(design, world, fish, rng)
    group, groups = _groups(design, population, fish, streams.generator(row, "tagged lengths"))
    in_step = _share_of_season(design)
    f, year = world.f[design.year], design.year
    error = streams.generator(row, "return effort").standard_normal(in_step.shape)
    data = TagReturns(
        **groups,
        recoveries=_report(design, fish, catches, group, rng),
        steps=len(design.releases),
        elapsed=design.time_in_step,
        tag_survival=design.tag_survival,
        fleets=tuple(design.fleets),
        fates=design.fates,
        effort=f.max(axis=1) * in_step * lognormal(error, log_sd(design.effort_cv)),
        catch=(f * world.mean_numbers[year, :, None]).sum(axis=1) * in_step,
        reporting=design.reporting if design.reporting_known else None,
        steps_per_year=design.steps_per_year,
        first_step=design.first_step,
        first_year=design.first_year,
    )
    return ReturnRun(data, catches.m, catches.z)


def _world(design: ReturnProgramme, population: Population, row: int) -> _World:
    last = slice(-design.years, None)
    m, stock_f, numbers = population.m[row, last], population.f[last], population.numbers[row, last]
    by_fleet = []
    for fleet in design.fleets.values():
        if fleet.f_per_yr is None:
            by_fleet.append((fleet.share or 0) * stock_f)
        else:
            selected = fleet.selectivity.at(population.ages) if fleet.selectivity else 1.0
            by_fleet.append(np.array(fleet.f_per_yr)[:, None] * selected * np.ones(m.shape))
    z = np.maximum(m + stock_f, 1e-12)
    return _World(m, np.stack(by_fleet, axis=2), numbers, numbers * -np.expm1(-z) / z)


def _tag(design: ReturnProgramme, ages: Floats, world: _World, rng: np.random.Generator) -> _Fish:
    """Choose each step's fish, give them their tags, and draw when these will be lost."""
    tagged = tagged_ages(design.ages, ages)
    age, kind = [], []
    for step in np.flatnonzero(design.releases):
        count = design.releases[step]
        if design.age_mix == "equal":
            age.append(tagged[np.arange(count) % len(tagged)])
        else:
            weights = world.numbers[design.year[step], tagged] + 1e-300
            age.append(rng.choice(tagged, count, p=weights / weights.sum()))
        ends = np.rint(count * np.cumsum([design.high_reward_share, design.double_share]))
        place = np.searchsorted(ends, np.arange(count), side="right")
        kind.append(np.array([_HIGH_REWARD, _DOUBLE, _STANDARD])[place])
    steps, kinds = np.repeat(np.arange(len(design.releases)), design.releases), np.concatenate(kind)
    time = (steps + design.first_step - 1 + design.time_in_step) / design.steps_per_year
    with np.errstate(divide="ignore"):
        lasts = rng.standard_exponential((len(steps), 2)) / design.shedding_per_yr
    lasts[rng.random(lasts.shape) >= design.kept_at_first] = 0
    lasts[kinds != _DOUBLE, 1] = 0
    survives = rng.random(len(steps)) < design.tag_survival
    return _Fish(steps, time, np.concatenate(age), kinds, survives, time[:, None] + lasts)


def _spans(design: ReturnProgramme, step: int) -> list[tuple[float, float, Floats]]:
    """A step cut at every opening and closing: when each span begins and ends, and the share of
    each fleet's season that passes in a year at that rate.
    """
    begin, end = (np.array([0, 1]) + step + design.first_step - 1) / design.steps_per_year
    year, fleets = np.floor(begin), design.fleets.values()
    turns = {year + turn for fleet in fleets for turn in fleet.season}
    times = sorted({begin, end} | {turn for turn in turns if begin + 1e-12 < turn < end - 1e-12})
    spans = []
    for a, b in pairwise(times):
        pace = [
            (((a + b) / 2 - gear.season[0]) % 1 < gear.open_for) / gear.open_for for gear in fleets
        ]
        spans.append((a, b, np.array(pace)))
    return spans


def _share_of_season(design: ReturnProgramme) -> Floats:
    """``[step, fleet]``: the share of a year's fishing that is done in each step."""
    steps = range(len(design.releases))
    return np.array([sum((b - a) * pace for a, b, pace in _spans(design, k)) for k in steps])


def _follow(
    design: ReturnProgramme, world: _World, fish: _Fish, rng: np.random.Generator
) -> _Catches:
    """Let each fish live until it dies, is caught, or has lost its tags."""
    count, fleets, year = len(fish.step), len(design.fleets), design.year
    time, in_step, by = np.full(count, np.nan), np.full(count, -1), np.full(count, -1)
    untagged, alive = fish.tags_lost.max(axis=1), fish.survives.copy()
    at_liberty = natural = total = 0.0
    # Fish of one release and age meet the same rates, which are worked out once for them all.
    (cohort_step, cohort_age), cohort, _ = _tally(fish.step, fish.age)
    for step in range(fish.step[0], len(design.releases)):
        f_error = lognormal(rng.standard_normal((step + 1, fleets)), log_sd(design.f_cv))
        f_error[max(step + 1 - design.mixing_steps, 0) :] *= design.mixing_f_ratio
        released = cohort_step[cohort_step <= step]
        age = cohort_age[: len(released)] + year[step] - year[released]
        age = np.minimum(age, world.m.shape[1] - 1)
        for begin, end, pace in _spans(design, step):
            out = np.flatnonzero(alive & (fish.step <= step) & (fish.time < end))
            f, of_fish = world.f[year[step], age] * pace * f_error[released], cohort[out]
            m = world.m[year[step], age][of_fish]
            start, z = np.maximum(fish.time[out], begin), m + f.sum(axis=1)[of_fish]
            with np.errstate(divide="ignore"):
                death = start + rng.standard_exponential(len(out)) / z
            stop = np.minimum(untagged[out], end)
            lived = np.maximum(np.minimum(death, stop) - start, 0)
            at_liberty, natural, total = (
                at_liberty + lived.sum(),
                natural + lived @ m,
                total + lived @ z,
            )
            dies = death < stop
            dead, chance, of_dead = out[dies], rng.random(dies.sum()) * z[dies], of_fish[dies]
            time[dead], in_step[dead] = death[dies], step
            passed = np.sum([chance >= up_to[of_dead] for up_to in np.cumsum(f, axis=1).T], axis=0)
            by[dead] = np.where(passed == fleets, -1, passed)
            alive[out] = ~dies & (untagged[out] > end)
    if not at_liberty:
        return _Catches(time, in_step, by, np.nan, np.nan)
    return _Catches(time, in_step, by, natural / at_liberty, total / at_liberty)


def _groups(
    design: ReturnProgramme, population: Population, fish: _Fish, rng: np.random.Generator
) -> tuple[Ints, dict[str, Any]]:
    """Sort the fish by what is recorded of them. Give each one's group, and the groups' fields."""
    age, size = np.zeros((2, len(fish.step)), np.int64)
    if "age" in design.measured:
        age = population.ages[fish.age].astype(np.int64)
    if "length" in design.measured:
        mean = population.stock.growth.length_cm(population.ages[fish.age] + fish.time % 1)
        length = np.maximum(mean, 0) * lognormal(
            rng.standard_normal(len(mean)), log_sd(design.length_cv)
        )
        size = (length // design.length_bin_cm).astype(np.int64)
    (step, kind, age, size), group, released = _tally(fish.step, fish.kind, age, size)
    return group, {
        "release_step": step,
        "released": released,
        "tag_type": np.array(TAG_TYPES)[kind],
        "age": age if "age" in design.measured else None,
        "length_cm": (size + 0.5) * design.length_bin_cm if "length" in design.measured else None,
    }


def _report(
    design: ReturnProgramme, fish: _Fish, catches: _Catches, group: Ints, rng: np.random.Generator
) -> Recoveries:
    """Decide the fate of each caught fish and whether it is reported, and count those that are."""
    caught = np.flatnonzero(catches.fleet >= 0)
    fleet = catches.fleet[caught]
    let_go = np.array([gear.released_share for gear in design.fleets.values()])
    fate = (rng.random(len(caught)) < let_go[fleet]).astype(np.int64)
    told = rng.random(len(caught)) < design.reporting[fleet, fate]
    told |= fish.kind[caught] == _HIGH_REWARD
    seen, time = caught[told], catches.time[caught[told]]
    left = (fish.tags_lost[seen] > time[:, None]).sum(axis=1) * (fish.kind[seen] == _DOUBLE)
    days = ((time - fish.time[seen]) * _DAYS * design.dated).astype(np.int64)
    (of_group, step, fleet, fate, left, days), _, count = _tally(
        group[seen], catches.step[seen], fleet[told], fate[told], left, days
    )
    return Recoveries(
        of_group, step, count, fleet, fate, left, days / _DAYS if design.dated else np.nan
    )


def _tally(*columns: Ints) -> tuple[Any, Ints, Ints]:
    """The distinct rows of some columns, each row's position among them, and their counts."""
    sizes = [int(column.max(initial=0)) + 1 for column in columns]
    keys = np.ravel_multi_index(columns, sizes)
    distinct, position, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.unravel_index(distinct, sizes), position, counts
