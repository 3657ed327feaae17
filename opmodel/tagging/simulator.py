"""Simulated tagging in several regions: the fates of the fish, and magnet efficiency.

This shares no code with the models that are fitted to them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from opmodel.core.arrays import Floats, Ints, log_sd, lognormal
from opmodel.core.reprs import short_repr
from opmodel.core.streams import Streams
from opmodel.stock.projection import Population
from opmodel.tagging.design import Departures, Plants, TagProgramme, tagged_ages
from opmodel.tagging.records.tags import PlantTests, TagData
from opmodel.tagging.simulator_kernel import AT_LIBERTY, FISHING, NATURAL, Hazards, Rules, fates

# Magnet efficiency: plants, their landings and their test batches


@dataclass(frozen=True)
class Magnets:
    """The true efficiency by step and region, and what the analyst is told about it."""

    true: Floats
    stated: Floats | None
    tests: PlantTests | None


def simulate_magnets(design: TagProgramme, effort: Floats, streams: Streams, row: int) -> Magnets:
    """Draw one replicate's efficiencies and, if the design has plants, their landings and tests."""
    departures, plants, stated = design.departures, design.plants, design.by_step("efficiency")
    regions = np.arange(design.shape[1])
    if plants is None:
        true = stated
        if departures.efficiency_logit_sd:
            true = _varied(stated, regions, departures, streams.generator(row, "efficiency"))
        return Magnets(true, np.minimum(stated * departures.all_magnets_ratio, 1), None)
    region = np.repeat(regions, plants.count)
    rng = streams.generator(row, "plants")
    mean = design.mean_efficiency()[region]
    level = _beta(rng, mean, plants.sd**2 / (mean * (1 - mean)))
    spread = log_sd(plants.landings_cv)
    size = lognormal(rng.standard_normal(len(region)), spread)
    landings = effort[:, region] * size
    landings *= lognormal(rng.standard_normal(landings.shape), spread)
    level = np.broadcast_to(level, landings.shape)
    by_plant = _varied(level, region, departures, streams.generator(row, "efficiency"))
    magnet = stated[:, region] > 0
    rng = streams.generator(row, "plant tests")
    plant, step = _schedule(plants, region, magnet & (landings > 0), rng)
    recovered = _found(by_plant[step, plant], plants, departures, rng)
    names = tuple(f"plant {p + 1}" for p in range(len(region)))
    seeded = np.full(len(plant), float(plants.batch_size))
    tests = PlantTests(names, region, landings, magnet, plant, step, seeded, recovered)
    true = (tests.weights(len(regions)) * by_plant[:, None, :]).sum(axis=2)
    known = np.minimum(true * departures.all_magnets_ratio, 1) if plants.known else None
    return Magnets(true, known, tests)


def _beta(rng: np.random.Generator, mean: Floats, correlation: Floats | float) -> Floats:
    """Beta draws with variance ``correlation * mean * (1 - mean)``."""
    if not np.any(correlation):
        return mean
    mean, total = np.clip(mean, 1e-9, 1 - 1e-9), 1 / correlation - 1
    return rng.beta(mean * total, (1 - mean) * total)


def _varied(
    level: Floats, region: Ints, departures: Departures, rng: np.random.Generator
) -> Floats:
    """Efficiency ``[step, plant]`` about its level; a region's plants may share the deviation."""
    by_plant = rng.standard_normal(level.shape)
    common = rng.standard_normal((len(level), region.max() + 1))[:, region]
    shared = departures.efficiency_shared
    deviation = np.sqrt(1 - shared) * by_plant + np.sqrt(shared) * common
    return np.asarray(expit(logit(level) + departures.efficiency_logit_sd * deviation))


def _schedule(
    plants: Plants, region: Ints, working: NDArray[np.bool_], rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Choose each batch's plant and step.

    Batches go to a region's plants in turn, each in a random step when the plant is at work.
    """
    plant = np.concatenate(
        [np.resize(np.flatnonzero(region == r), n) for r, n in enumerate(plants.batches)]
    )
    step = np.zeros_like(plant)
    for p in range(len(region)):
        steps = np.flatnonzero(working[:, p]) if working[:, p].any() else np.arange(len(working))
        step[plant == p] = rng.choice(steps, size=(plant == p).sum())
    return plant, step


def _found(
    efficiency: Floats, plants: Plants, departures: Departures, rng: np.random.Generator
) -> Floats:
    """Tags counted in each batch. Under the all-magnets error, secondary magnets add theirs."""
    primary = rng.binomial(plants.batch_size, _beta(rng, efficiency, plants.batch_correlation))
    extra = (departures.all_magnets_ratio - 1) * efficiency / np.maximum(1 - efficiency, 1e-12)
    return (primary + rng.binomial(plants.batch_size - primary, np.minimum(extra, 1))).astype(float)


# The fates of the fish


@short_repr()
@dataclass(frozen=True)
class TagRun:
    """One programme's data, and its truth. Rates are per year.

    Parameters
    ----------
    data
        What the analyst is given.
    m, z
        The means over all the time that the tagged fish spent at liberty.
    efficiency
        The true reporting rate, by step and region.
    m_by_step, z_by_step
        The means over the fish at liberty in each step; NaN where there are none.
    """

    data: TagData
    m: float
    z: float
    efficiency: Floats
    m_by_step: Floats
    z_by_step: Floats


def simulate_tags(
    design: TagProgramme, population: Population, streams: Streams
) -> tuple[TagRun, ...]:
    """Tag fish of each replicate of a population, and follow them to the end of the programme."""
    simulator = _Simulator(design, population, streams)
    with np.errstate(divide="ignore", invalid="ignore"):
        return tuple(simulator.run(row) for row in range(len(streams)))


class _Simulator:
    """A programme on a population. What no replicate changes is worked out once."""

    def __init__(self, design: TagProgramme, population: Population, streams: Streams) -> None:
        self.design, self.population, self.streams = design, population, streams
        self.departures = departures = design.departures
        self.released = design.by_step("releases")
        self.survival = np.broadcast_to(design.tag_survival, design.shape[1])
        self.rules = _rules(design, population.ages)
        #: For each step, the position of its year in the run.
        self.year = population.stock.years - design.years + self.rules.year
        self.fishing_varies = bool(design.effort_cv or departures.f_sd)
        self.magnets_vary = bool(design.plants or departures.efficiency_logit_sd)
        misrecorded = departures.lost_release_records or departures.effort_proxy_sd
        self.records_vary = bool(design.effort_cv or design.plants or misrecorded)
        # Each replicate's stream is copied into this, since a kernel is slow to take a new one.
        self.rng = np.random.Generator(np.random.PCG64(0))

    def run(self, row: int) -> TagRun:
        """Simulate one replicate."""
        design, population, rules, rng = self.design, self.population, self.rules, self.rng
        effort, f = self.fishing(row) if self.fishing_varies else self.steady_fishing
        magnets = self.magnets(effort, row) if self.magnets_vary else self.steady_magnets
        hazards = Hazards(
            surviving=self.surviving(row) if self.departures.cohort_sd else self.steady_surviving,
            abundance=population.numbers[row].take(self.year, axis=0),
            m=population.m[row].take(self.year, axis=0) / design.steps_per_year,
            f=f,
            efficiency=np.array(magnets.true, order="C"),
        )
        rng.bit_generator.state = self.streams.generator(row, "tag fates").bit_generator.state
        recovered, totals = fates(rules, hazards, rng)
        if design.noise == "negative_binomial":
            k = design.dispersion
            counts = rng.poisson(recovered * rng.gamma(k, 1 / k, recovered.shape))
            recovered = _no_more_than(rules.released, counts)
        recoveries = np.zeros(design.shape * 2)
        recoveries[rules.start, rules.home] = recovered
        if self.records_vary:
            data = self.records(recoveries, effort, magnets, row)
        else:
            data = self.steady_records.with_recoveries(recoveries, check=False)
        # Added in order of step, so that the totals do not depend on how NumPy groups a sum.
        time, natural, fishing = totals.cumsum(axis=1)[:, -1]
        overall, by_step = design.steps_per_year / time, design.steps_per_year / totals[AT_LIBERTY]
        return TagRun(
            data,
            m=natural * overall,
            z=(natural + fishing) * overall,
            efficiency=magnets.true,
            m_by_step=totals[NATURAL] * by_step,
            z_by_step=(totals[NATURAL] + totals[FISHING]) * by_step,
        )

    def fishing(self, row: int) -> tuple[Floats, Floats]:
        """The true effort by step and region, and the F in a step by step, age and region."""
        design, population, year = self.design, self.population, self.year
        if design.catchability:
            error = self.streams.generator(row, "effort").standard_normal(design.shape)
            effort = design.by_step("effort") * lognormal(error, log_sd(design.effort_cv))
            f = (effort * design.by_step("catchability"))[:, None, :]
        else:
            stock = population.stock
            full_f = stock.fishing.full_f(stock.years)[year] + design.survey_f_per_yr
            effort = np.broadcast_to(full_f[:, None], design.shape)
            f = (population.f[year] + design.survey_f_per_yr)[:, :, None] / design.steps_per_year
        if self.departures.f_sd:
            normal = self.streams.generator(row, "fishing effects").standard_normal(design.shape)
            f = f * lognormal(normal, self.departures.f_sd)[:, None, :]
        shape = (len(year), len(population.ages), design.shape[1])
        return effort, np.array(np.broadcast_to(f, shape), order="C")

    def magnets(self, effort: Floats, row: int) -> Magnets:
        """The true efficiencies, and what the analyst is told of them."""
        return simulate_magnets(self.design, effort, self.streams, row)

    def surviving(self, row: int) -> Floats:
        """The share of each cohort that survives tagging with its tag."""
        rules, sd = self.rules, self.departures.cohort_sd
        surviving: Floats = self.survival[rules.home]
        if sd:
            normal = self.streams.generator(row, "cohort effects").standard_normal(
                self.design.shape
            )
            surviving = surviving * lognormal(normal[rules.start, rules.home], sd)
        return np.minimum(surviving, 1) if rules.drawn else surviving

    def records(self, recoveries: Floats, effort: Floats, magnets: Magnets, row: int) -> TagData:
        """What the analyst is given, with any errors in it."""
        design, departures, released = self.design, self.departures, self.released
        if departures.lost_release_records:
            kept = self.rng.binomial(released.astype(np.int64), 1 - departures.lost_release_records)
            released = np.maximum(kept, recoveries.sum(axis=(2, 3)))
        if departures.effort_proxy_sd:
            error = self.streams.generator(row, "effort proxy").standard_normal(effort.shape)
            effort = effort * lognormal(error, departures.effort_proxy_sd)
        return TagData(
            released,
            recoveries,
            effort,
            tag_survival=np.minimum(self.survival * departures.tag_survival_ratio, 1),
            efficiency=magnets.stated,
            plants=magnets.tests,
            steps_per_year=design.steps_per_year,
            first_step=design.first_step,
            first_year=design.first_year,
            regions=design.regions,
        )

    # Where one of these does not vary, the first replicate's serves for all.

    @cached_property
    def steady_fishing(self) -> tuple[Floats, Floats]:
        return self.fishing(0)

    @cached_property
    def steady_surviving(self) -> Floats:
        return self.surviving(0)

    @cached_property
    def steady_magnets(self) -> Magnets:
        return self.magnets(self.steady_fishing[0], 0)

    @cached_property
    def steady_records(self) -> TagData:
        none = np.zeros(self.design.shape * 2)
        return self.records(none, self.steady_fishing[0], self.steady_magnets, 0)


def _rules(design: TagProgramme, ages: Floats) -> Rules:
    """Lay a programme out as the kernel takes it."""
    departures, per_year, regions = design.departures, design.steps_per_year, design.shape[1]
    released = design.by_step("releases")
    start, home = np.nonzero(released)
    matrices = np.array(list(design.movement.values()), dtype=float).reshape(-1, regions, regions)
    position = {season: at for at, season in enumerate(design.movement)}
    seasons = (design.elapsed % per_year + 1).tolist()
    return Rules(
        drawn=design.noise == "exact",
        start=start.astype(np.int64),
        home=home.astype(np.int64),
        released=released[start, home],
        ages=tagged_ages(design.ages, ages),
        year=design.elapsed.astype(np.int64) // per_year,
        shedding=departures.shedding_per_yr / per_year,
        first_step_f_ratio=float(departures.first_step_f_ratio),
        movement=matrices / matrices.sum(axis=2, keepdims=True),
        matrix=np.array([position.get(season, -1) for season in seasons], dtype=np.int64),
        late_share=float(departures.late_recovery_share),
        leaving=1 / departures.late_recovery_delay_steps,
    )


def _no_more_than(released: Floats, recovered: Any) -> Any:
    """Stop a cohort's recoveries when its tags run out, which negative binomial ones can pass."""
    so_far = np.minimum(np.cumsum(recovered.reshape(len(recovered), -1), axis=1), released[:, None])
    return np.diff(so_far, axis=1, prepend=0).reshape(recovered.shape)
