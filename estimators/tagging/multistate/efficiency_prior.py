"""What plant tests say of every region's efficiency in every step, with its full covariance.

A plant's logit efficiency in a step is its own level plus a normal deviation, and a batch is
beta-binomial about that. Levels (uniform on 0 to 1) and deviations are integrated out on a grid.
The SD of the deviations and the batch correlation, common to all plants, are fitted by marginal
likelihood.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy.special import expit

from estimators.sharing import shared
from estimators.tagging.multistate.plants import beta_binomial_log_likelihood, counted
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.tagging.records.plant_tests import PlantTests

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
        step, own = np.nonzero(cells)[0], weights[cells].T
        covariance = np.zeros((len(step), len(step)))
        for plant, share in enumerate(own):
            centred = self.centred[plant]
            by_step = (centred * self.levels[plant]) @ centred.T + np.diag(self.variance[plant])
            covariance += np.outer(share, share) * by_step[np.ix_(step, step)]
        return (own * self.mean[:, step]).sum(axis=0), covariance


class _Scaled(NamedTuple):
    """Rows of values on the grid, each scaled; and the log of the product of the scales."""

    rows: Floats
    log_scale: float


class _Batches:
    """Test batches grouped by plant and step."""

    def __init__(self, tests: PlantTests, magnets: str) -> None:
        outcomes = np.column_stack([tests.seeded, counted(tests, magnets)])
        self.outcomes, outcome = np.unique(outcomes, axis=0, return_inverse=True)
        groups, group = np.unique([tests.plant, tests.step], axis=1, return_inverse=True)
        self.plant, self.step = groups
        self.tally = np.zeros((len(self.plant), len(self.outcomes)))
        np.add.at(self.tally, (group.ravel(), outcome.ravel()), 1)
        self.of_plant = (self.plant == np.arange(len(tests.names))[:, None]).astype(float)

    def likelihood(self, correlation: float) -> _Scaled:
        """The likelihood of each group's efficiency, ``[group, grid]``, scaled to a peak of 1."""
        seeded, found = self.outcomes.T[..., None]
        logs = self.tally @ beta_binomial_log_likelihood(seeded, found, _SHARES, correlation)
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
    outcomes = len(np.unique(tests.seeded + 1j * counted(tests, magnets)))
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
        own = (batches.plant == plant) & (batches.step >= 0) & (batches.step < steps)
        by_step = np.ones((steps, len(_LOGITS)))
        by_step[batches.step[own]] = likelihood[own]
        total = by_step @ spread
        first, second = ((by_step * _SHARES**power) @ spread / total for power in (1, 2))
        mean[plant] = first @ level
        centred[plant], variance[plant] = first - mean[plant][:, None], (second - first**2) @ level
    return TestedEfficiency(mean, variance, levels, centred, sd)
