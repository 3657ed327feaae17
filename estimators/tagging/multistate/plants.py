"""Magnet efficiency (the reporting rate) from test batches seeded into processing plants.

It is estimated by plant, and as landings-weighted means by region. The methods that allow for the
tests' error get every region's efficiency in every step, with its full covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.special import betaln, expit, gammaln, logit

from estimators.evaluation import shared
from estimators.tagging.multistate.model import PlantModel, TagModel
from estimators.tagging.programme import lacks_efficiency
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.tagging.records.tags import PlantTests, TagData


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
    by_plant: dict[object, PlantEfficiency] = {}
    for name in dict.fromkeys(names.tolist()):
        plant_n, plant_y = n[names == name], y[names == name]
        pooled, batches = plant_y.sum() / plant_n.sum(), len(plant_n)
        efficiency = fit(plant_n, plant_y) if 0 < pooled < 1 and batches > 1 else pooled
        se = (plant_y / plant_n).std(ddof=1) / np.sqrt(batches) if batches > 1 else np.nan
        by_plant[name] = PlantEfficiency(float(efficiency), float(se), batches)
    return by_plant


def _negative_binomial(seeded: Floats, recovered: Floats) -> float:
    """Fit an efficiency to negative binomial counts whose mean is ``seeded * efficiency``.

    Batches of equal size give the pooled share, whatever k.
    """
    pooled = float(recovered.sum() / seeded.sum())
    if np.ptp(seeded) == 0:
        return pooled

    def efficiency(k: float) -> float:
        value = pooled
        for _ in range(20):
            weight = 1 / (k + seeded * value)
            value = float(weight @ recovered / (weight @ seeded))
        return value

    def objective(log_k: float) -> float:
        k = np.exp(log_k)
        mean = seeded * efficiency(k)
        terms = (
            gammaln(k)
            - gammaln(k + recovered)
            + k * np.log1p(mean / k)
            + recovered * np.log1p(k / mean)
        )
        return float(terms.sum())

    return efficiency(
        np.exp(scipy.optimize.minimize_scalar(objective, bounds=(-5, 12), method="bounded").x)
    )


def beta_binomial_log_likelihood(
    seeded: Floats, recovered: Floats, efficiency: Floats | float, correlation: float
) -> Floats:
    """The beta-binomial log-likelihood of each batch, without its binomial coefficient."""
    a, b = efficiency * (1 / correlation - 1), (1 - efficiency) * (1 / correlation - 1)
    return np.asarray(betaln(recovered + a, seeded - recovered + b) - betaln(a, b))


def _beta_binomial(seeded: Floats, recovered: Floats) -> float:
    """Fit an efficiency to beta-binomial counts, along with the correlation within a batch."""

    def objective(logits: Floats) -> float:
        efficiency, correlation = expit(logits)
        return -float(
            beta_binomial_log_likelihood(seeded, recovered, efficiency, correlation).sum()
        )

    start = [logit(recovered.sum() / seeded.sum()), -2.0]
    return float(
        expit(scipy.optimize.minimize(objective, start, bounds=[(-12, 12), (-10, 4)]).x[0])
    )


def count_recovered(tests: PlantTests, magnets: str) -> Floats:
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
    fits = plant_efficiencies(
        tests.plant.tolist(), tests.seeded, count_recovered(tests, magnets), model
    )
    by_plant = [fits[p].efficiency if p in fits else 0.0 for p in range(len(tests.names))]
    return np.asarray((tests.weights(regions) * by_plant).sum(axis=2))


# Efficiency by plant and step, with its covariance
#
# A plant's logit efficiency in a step is its own level plus a normal deviation, and a batch is
# beta-binomial about that. Levels (uniform on 0 to 1) and deviations are integrated out on a grid.
# The SD of the deviations and the batch correlation, common to all plants, are fitted by marginal
# likelihood.

_LOGITS = np.linspace(-6, 6, 121)
_SHARES = expit(_LOGITS)
#: A fit holds about four tables with a column for each point of the grid.
_WORKING_COLUMNS = 4 * len(_LOGITS)


@dataclass(frozen=True)
class TestedEfficiency:
    """The posterior of every plant's efficiency in every step, given the test batches.

    Parameters
    ----------
    mean, variance
        ``[plant, step]``: the mean, and the variance about the plant's level.
    levels, centred
        ``[plant, level]``: the chance of each level on the grid; and ``[plant, step, level]``, the
        mean at that level less the overall one. A plant's covariance follows from these.
    monthly_logit_sd
        The SD of a step's logit efficiency about its plant's level.
    """

    mean: Floats
    variance: Floats
    levels: Floats
    centred: Floats
    monthly_logit_sd: float

    def regional(self, weights: Floats, cells: Any) -> tuple[Floats, Floats]:
        """The mean and covariance of the landings-weighted efficiencies of these cells."""
        step, by_plant = np.nonzero(cells)[0], weights[cells].T
        covariance = np.zeros((len(step), len(step)))
        for plant, share in enumerate(by_plant):
            centred = self.centred[plant]
            by_step = (centred * self.levels[plant]) @ centred.T + np.diag(self.variance[plant])
            covariance += np.outer(share, share) * by_step[np.ix_(step, step)]
        return (by_plant * self.mean[:, step]).sum(axis=0), covariance


class _Scaled(NamedTuple):
    """Rows of values on the grid, each scaled; and the log of the product of the scales."""

    rows: Floats
    log_scale: float


class _Batches:
    """Test batches grouped by plant and step."""

    def __init__(self, tests: PlantTests, magnets: str) -> None:
        outcomes = np.column_stack([tests.seeded, count_recovered(tests, magnets)])
        self.outcomes, outcome = np.unique(outcomes, axis=0, return_inverse=True)
        groups, group = np.unique([tests.plant, tests.step], axis=1, return_inverse=True)
        self.plant, self.step = groups
        self.tally = np.zeros((len(self.plant), len(self.outcomes)))
        np.add.at(self.tally, (group.ravel(), outcome.ravel()), 1)
        self.of_plant = (self.plant == np.arange(len(tests.names))[:, None]).astype(float)

    def likelihood(self, correlation: float) -> _Scaled:
        """The likelihood of each group's efficiency, ``[group, grid]``, scaled to a peak of 1."""
        seeded, recovered = self.outcomes.T[..., None]
        logs = self.tally @ beta_binomial_log_likelihood(seeded, recovered, _SHARES, correlation)
        peak = logs.max(axis=1, keepdims=True)
        return _Scaled(np.exp(logs - peak), float(peak.sum()))

    def levels(self, likelihood: Floats, spread: Floats) -> _Scaled:
        """The posterior of each plant's level on the grid. Its scale is the marginal likelihood."""
        logs = self.of_plant @ np.log(likelihood @ spread + 1e-300) + np.log(
            _SHARES * (1 - _SHARES)
        )
        peak = logs.max(axis=1, keepdims=True)
        total = np.exp(logs - peak).sum(axis=1, keepdims=True)
        return _Scaled(np.exp(logs - peak) / total, float((peak + np.log(total)).sum()))


def _spread(sd: float) -> Floats:
    """The chance of a step's logit efficiency given the plant's level, ``[value, level]``."""
    density = np.exp(-np.minimum(0.5 * ((_LOGITS[:, None] - _LOGITS) / sd) ** 2, 200))
    return np.asarray(density / density.sum(axis=0))


def check_plant_tests(tests: PlantTests, magnets: str) -> None:
    """Refuse tests whose tables, with a row for each plant and step, would be too large."""
    outcomes = len(np.unique(tests.seeded + 1j * count_recovered(tests, magnets)))
    groups = len(np.unique(tests.plant + 1j * tests.step))
    limits.check(
        "numbers in the tables of plant tests (tested plant-steps x plants and distinct results)",
        groups * (len(tests.names) + outcomes + _WORKING_COLUMNS),
        limits.PLANT_TEST_CELLS,
        "pool plants or steps",
    )


@shared
def fit_plant_tests(tests: PlantTests, magnets: str) -> TestedEfficiency:
    """Work out each plant's efficiency in each step from the recoveries on the chosen magnets."""
    check_plant_tests(tests, magnets)
    batches = _Batches(tests, magnets)

    def objective(x: Floats) -> float:
        sd, logit_correlation = x
        likelihood = batches.likelihood(float(expit(logit_correlation)))
        return -likelihood.log_scale - batches.levels(likelihood.rows, _spread(sd)).log_scale

    bounds = [(0.05, 3.0), (-7.0, 2.0)]
    best = scipy.optimize.minimize(objective, [0.5, -1.7], bounds=bounds, tol=1e-6).x
    sd, correlation = float(best[0]), float(expit(best[1]))
    likelihood, spread = batches.likelihood(correlation).rows, _spread(sd)
    levels, steps = batches.levels(likelihood, spread).rows, len(tests.landings)
    mean, variance = np.empty((2, len(levels), steps))
    centred = np.empty((len(levels), steps, len(_LOGITS)))
    for plant, level in enumerate(levels):
        in_study = (batches.plant == plant) & (batches.step >= 0) & (batches.step < steps)
        by_step = np.ones((steps, len(_LOGITS)))
        by_step[batches.step[in_study]] = likelihood[in_study]
        total = by_step @ spread
        first, second = ((by_step * _SHARES**power) @ spread / total for power in (1, 2))
        mean[plant] = first @ level
        centred[plant], variance[plant] = first - mean[plant][:, None], (second - first**2) @ level
    return TestedEfficiency(mean, variance, levels, centred, sd)
