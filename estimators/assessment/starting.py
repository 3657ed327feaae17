"""Where the search for the best fit begins, and its first guess at the covariance."""

import numpy as np

from estimators.assessment import likelihood as lk
from estimators.assessment.advice import per_recruit
from estimators.assessment.surface import Surface
from opmodel.core.arrays import Floats

_STARTING_F = 0.3
#: Rival optima differ mostly in the stock's size, so further starts take these values of f in turn.
_OTHER_FS = (0.01, 1.0, 0.05, 0.3)
_JITTER = 0.5
#: The starting M when neither the data nor the settings suggest one.
_STARTING_M = 0.3


def equilibrium_start(surface: Surface, full_f: float = _STARTING_F) -> Floats:
    """The stock that yields the mean catch at ``full_f``, with the second age half selected."""
    data, model, layout, problem = surface.data, surface.model, surface.layout, surface.problem
    m = surface.fixed_m
    if m is None:
        suggested = model.given_m(data) or model.prior_median or _STARTING_M
        m = min(max(suggested, lk.LEAST_M), lk.MOST_M)
    f = full_f / (1 + np.exp(data.age[1] - data.age))
    z = m * surface.shape[0] + f
    numbers, landed = per_recruit(z), data.catch.total > 0
    per_fish = problem.cells[lk.TOTAL_WEIGHT, 0].mean(axis=1, where=landed)
    numbers *= data.catch.total[landed].mean() / ((numbers * f / z * (1 - np.exp(-z))) @ per_fish)

    x = np.zeros(surface.size)
    x[layout.log_r0] = x[layout.log_recruits] = np.log(numbers[0])
    x[layout.log_initial] = np.log(numbers[1:])
    x[layout.log_f], x[layout.log_m] = np.log(full_f), np.log(m)
    rising = problem.limbs[:, lk.SIDE] == lk.RISING
    x[problem.limbs[:, lk.POSITION]] = np.where(rising, data.age[1], data.age[-1])
    # Each catchability, so far 1, takes up its index's mean log residual.
    surface.objective(x)
    fitted = problem.rows[lk.PRECISION, 1:] > 0
    residuals = problem.rows[lk.LOG_OBSERVED, 1:] - problem.rows[lk.LOG_TOTAL, 1:]
    x[layout.log_q] = (residuals * fitted).sum(axis=1) / fitted.sum(axis=1)
    return x


def starting_covariance(surface: Surface) -> Floats:
    """A diagonal guess at the covariance, from roughly how much the data say of each parameter.

    A full information matrix saves fewer steps than it costs to work out.
    """
    problem, layout = surface.problem, surface.layout
    precision, size = problem.rows[lk.PRECISION], problem.rows[lk.SIZE]
    a_year = (precision.sum(axis=0) / len(surface.data.age) + size.sum(axis=0)).mean()
    information = 1 + problem.priors[lk.WEIGHT]
    information[layout.log_r0] += problem.years[lk.RECRUIT_PRECISION].sum()
    information[layout.log_recruits] += a_year + problem.years[lk.RECRUIT_PRECISION]
    information[layout.log_initial] += a_year / 2
    information[layout.log_f] += precision[0, surface.fished] + a_year / 10
    information[layout.log_q] += precision[1:].sum(axis=1)
    for curve, first, _ in problem.limbs:
        spans = problem.spans[problem.spans[:, lk.WHICH] == curve]
        information[first : first + 2] += sum(size[k, a:b].sum() for k, _, a, b in spans) / 4
    information[layout.log_m] += a_year * len(surface.data.year)
    return np.diag(1 / information)


def scattered_start(surface: Surface, number: int, seed: int) -> Floats:
    """A further start, from 1 on: a larger or smaller stock, with noise on every parameter.

    Domes have rival optima with their limbs far apart, so their midpoints are drawn afresh, as
    widely as the model's penalty on them allows.
    """
    centre = equilibrium_start(surface, _OTHER_FS[(number - 1) % len(_OTHER_FS)])
    rng, limbs = np.random.default_rng([seed, number]), surface.problem.limbs
    x = rng.normal(centre, _JITTER)
    domes = limbs[limbs[:, lk.SIDE] == lk.FALLING, lk.OWNER]
    midpoints = limbs[np.isin(limbs[:, lk.OWNER], domes), lk.POSITION]
    mean, precision = surface.problem.priors[:, midpoints]
    x[midpoints] = rng.normal(mean, precision**-0.5)
    return x
