"""Magnet efficiency from test batches: by plant, and as landings-weighted means by region."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.special import betaln, expit, gammaln, logit

from estimators.sharing import shared
from estimators.tagging.multistate.model import PlantModel, TagModel
from estimators.tagging.needs import lacks_efficiency
from opmodel.core.arrays import Floats
from opmodel.tagging.records.plant_tests import PlantTests
from opmodel.tagging.records.tags import TagData


@dataclass(frozen=True)
class PlantEfficiency:
    """A plant's share of seeded tags found, with the SE that the spread of its batches implies.

    Parameters
    ----------
    efficiency, se
        The share and its standard error, which is NaN from a single batch.
    batches
        How many test batches the plant had.
    """

    efficiency: float
    se: float
    batches: int


def plant_efficiencies(
    plant: Sequence[object],
    seeded: ArrayLike,
    recovered: ArrayLike,
    model: PlantModel = "negative_binomial",
) -> dict[object, PlantEfficiency]:
    """Each plant's maximum-likelihood efficiency, from one entry for each test batch.

    Parameters
    ----------
    plant
        The name of each batch's plant. The result has these as its keys.
    seeded, recovered
        The tags seeded in each batch, and those found again.
    model
        The distribution of a batch's recoveries: ``"negative_binomial"`` or ``"beta_binomial"``.
    """
    names, n, y = np.asarray(plant), np.asarray(seeded, float), np.asarray(recovered, float)
    fit = {"negative_binomial": _negative_binomial, "beta_binomial": _beta_binomial}[model]
    found: dict[object, PlantEfficiency] = {}
    for name in dict.fromkeys(names.tolist()):
        own_n, own_y = n[names == name], y[names == name]
        pooled, batches = own_y.sum() / own_n.sum(), len(own_n)
        efficiency = fit(own_n, own_y) if 0 < pooled < 1 and batches > 1 else pooled
        se = (own_y / own_n).std(ddof=1) / np.sqrt(batches) if batches > 1 else np.nan
        found[name] = PlantEfficiency(float(efficiency), float(se), batches)
    return found


def _negative_binomial(seeded: Floats, found: Floats) -> float:
    """Fit an efficiency to negative binomial counts whose mean is ``seeded * efficiency``.

    Batches of equal size give the pooled share, whatever k.
    """
    pooled = float(found.sum() / seeded.sum())
    if np.ptp(seeded) == 0:
        return pooled

    def efficiency(k: float) -> float:
        value = pooled
        for _ in range(20):
            weight = 1 / (k + seeded * value)
            value = float(weight @ found / (weight @ seeded))
        return value

    def objective(log_k: float) -> float:
        k = np.exp(log_k)
        mean = seeded * efficiency(k)
        terms = (
            gammaln(k) - gammaln(k + found) + k * np.log1p(mean / k) + found * np.log1p(k / mean)
        )
        return float(terms.sum())

    return efficiency(
        np.exp(scipy.optimize.minimize_scalar(objective, bounds=(-5, 12), method="bounded").x)
    )


def beta_binomial_log_likelihood(
    seeded: Floats, found: Floats, efficiency: Floats | float, correlation: float
) -> Floats:
    """The beta-binomial log-likelihood of each batch, without its binomial coefficient."""
    a, b = efficiency * (1 / correlation - 1), (1 - efficiency) * (1 / correlation - 1)
    return np.asarray(betaln(found + a, seeded - found + b) - betaln(a, b))


def _beta_binomial(seeded: Floats, found: Floats) -> float:
    """Fit an efficiency to beta-binomial counts, along with the correlation within a batch."""

    def objective(logits: Floats) -> float:
        efficiency, correlation = expit(logits)
        return -float(beta_binomial_log_likelihood(seeded, found, efficiency, correlation).sum())

    start = [logit(found.sum() / seeded.sum()), -2.0]
    return float(
        expit(scipy.optimize.minimize(objective, start, bounds=[(-12, 12), (-10, 4)]).x[0])
    )


def counted(tests: PlantTests, magnets: str) -> Floats:
    """Each batch's recoveries on the chosen magnets."""
    if magnets == "primary":
        return tests.recovered
    if tests.recovered_all is None:
        raise ValueError('magnets = "all" needs a recovered_all column in the plant tests')
    return tests.recovered_all


def tested_efficiency(data: TagData, model: TagModel) -> Floats:
    """Efficiency by step and region: as given, or else from the plant tests and landings."""
    if data.efficiency is not None:
        return data.efficiency
    if data.plants is None:
        raise ValueError(f"the fit {lacks_efficiency(data)}")
    return _regional_means(data.plants, len(data.regions), model.magnets, model.plant_model)


@shared
def _regional_means(tests: PlantTests, regions: int, magnets: str, model: PlantModel) -> Floats:
    """The landings-weighted mean of the plants' efficiencies, by step and region."""
    fits = plant_efficiencies(tests.plant.tolist(), tests.seeded, counted(tests, magnets), model)
    by_plant = [fits[p].efficiency if p in fits else 0.0 for p in range(len(tests.names))]
    return np.asarray((tests.weights(regions) * by_plant).sum(axis=2))
