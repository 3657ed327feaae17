"""The check of fit of the multi-state model: its cells, its groups and its number of parameters."""

import numpy as np

from estimators.optimize.optimiser import Minimum
from estimators.tagging.goodness import (
    COHORT,
    LIBERTY,
    REGION,
    FitCheck,
    Grouping,
    by_liberty,
    check_fit,
)
from estimators.tagging.multistate.surface import Surface
from estimators.tagging.pooling import release_names
from opmodel.core.arrays import Floats


def check_recoveries(
    surface: Surface, expected: Floats, dispersion: float, parameters: float
) -> FitCheck:
    """Check expected recoveries against the data of a surface.

    Parameters
    ----------
    surface
        The data, and their cohorts.
    expected
        ``[step, region, cohort]``, as `Surface.expected` lays them out.
    dispersion
        The negative binomial k; infinite for Poisson counts.
    parameters
        The effective number that were fitted.
    """
    data = surface.data
    steps, regions, cohorts = map(np.arange, expected.shape)
    by = {
        LIBERTY: by_liberty(steps[:, None, None] - surface.start_step, data.steps_per_year),
        COHORT: Grouping(cohorts, release_names(data, surface.start_step, surface.home)),
        REGION: Grouping(regions[:, None], [f"region {name}" for name in data.regions]),
    }
    variance = expected + expected**2 / dispersion
    return check_fit(surface.observed(), expected, by, parameters=parameters, variance=variance)


def effective_parameters(surface: Surface, minimum: Minimum) -> float:
    """Count the parameters of the expected recoveries, less the share that priors determine.

    That share is the trace of the covariance times the priors' Hessian, so a movement route that
    no tag informs counts for nothing.
    """
    problem, covariance = surface.problem, minimum.covariance
    of_q = covariance[surface.q_part, surface.q_part]
    by_priors = problem.numbers.q_precision * (np.trace(of_q) - of_q.sum() / len(of_q))
    if len(problem.centre):
        part = surface.efficiency_part
        by_priors += (covariance[part, part] * problem.precision).sum()
    # Each origin's routes have a Hessian of their own: weight * share_i * ((i == j) - share_j).
    matrices, regions, _ = problem.prior.shape
    routes = np.arange(surface.size)[surface.movement_part].reshape(matrices, regions, regions - 1)
    shares = surface.unpack(minimum.x).movement[:, ~np.eye(regions, dtype=bool)]
    shares = shares.reshape(routes.shape)
    weighted = problem.prior.sum(axis=2, keepdims=True) * shares
    hessians = weighted[..., None] * (np.eye(regions - 1) - shares[..., None, :])
    by_priors += (covariance[routes[..., None], routes[..., None, :]] * hessians).sum()
    of_the_mean = surface.efficiency_part.stop
    return float(np.clip(of_the_mean - by_priors, 0, of_the_mean))
