"""Simulated magnet efficiency: plants, their landings and their test batches."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from opmodel.core.arrays import Floats, Ints
from opmodel.core.lognormal import log_sd, lognormal
from opmodel.core.streams import Streams
from opmodel.tagging.programme import Departures, Plants, TagProgramme
from opmodel.tagging.records.plant_tests import PlantTests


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
    found = _found(by_plant[step, plant], plants, departures, rng)
    names = tuple(f"plant {p + 1}" for p in range(len(region)))
    seeded = np.full(len(plant), float(plants.batch_size))
    tests = PlantTests(names, region, landings, magnet, plant, step, seeded, found)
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
    own = rng.standard_normal(level.shape)
    common = rng.standard_normal((len(level), region.max() + 1))[:, region]
    shared = departures.efficiency_shared
    deviation = np.sqrt(1 - shared) * own + np.sqrt(shared) * common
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
