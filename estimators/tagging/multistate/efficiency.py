"""The stepwise and integrated methods, which estimate magnet efficiency (the reporting rate).

The stepwise method fits, adjusts each efficiency to suit its recoveries, and fits again.
SEDAR102-RW-01 describes Ault et al.'s idea but gives no formula, so the rules are our readings. The
integrated method fits the efficiencies with M, held by what the plant tests say of them.
"""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import scipy
from scipy.special import expit, logit

from estimators.optimize.optimiser import Minimum, approach, minimise
from estimators.tagging.multistate.fit import PathStep, TagFit, search
from estimators.tagging.multistate.objective import FreeEfficiency, Surface, Tilt
from estimators.tagging.multistate.plants import count_recovered, fit_plant_tests
from opmodel.core.arrays import Floats

# The stepwise method

Update = Literal["ratio", "likelihood"]
#: The objective no longer falls when a step gains less than this.
LEAST_GAIN = 1e-3
MOST_STEPS = 2_000


def fit_stepwise(
    fixed: TagFit, update: Update, steps: int | None, bounds: tuple[float, float]
) -> TagFit:
    """Go on from a fixed fit, adjusting the efficiencies and fitting again in turn.

    Parameters
    ----------
    fixed
        The fit that takes the tested efficiencies as known.
    update
        The rule for adjusting an efficiency.
    steps
        How many times to adjust them; if None, for as long as the objective falls.
    bounds
        The least and the most that an adjusted efficiency may be.
    """
    surface = Surface(fixed.data, fixed.surface.model, fixed.tested)
    x, inverse = fixed.minimum.x, fixed.minimum.covariance.copy()
    path = [PathStep(fixed.m, fixed.objective, fixed.tested)]
    adjustable = surface.expected(x).sum(axis=2) > 0
    taken, unfinished = 0, ""
    low, high = bounds
    for step in range(1, (steps or MOST_STEPS) + 1):
        suited = path[-1].efficiency * _factor(surface, x, update)
        efficiency = np.where(adjustable, np.clip(suited, low, high), fixed.tested)
        surface.set_efficiency(efficiency)
        moved, value = approach(surface.objective, x, inverse)
        path.append(PathStep(float(np.exp(moved[0])), value, efficiency))
        if steps is None and not value < path[-2].objective - LEAST_GAIN:
            break
        x, taken = moved, step
    else:
        unfinished = "" if steps else f"the objective was still falling after {MOST_STEPS} steps"
    final = path[taken].efficiency
    surface.set_efficiency(final)
    return replace(
        fixed,
        method="stepwise",
        surface=surface,
        minimum=minimise(surface.objective, x),
        path=tuple(path),
        diagnostics={"steps": taken} | compare_with_tests(fixed, final, adjustable, bounds),
        unfinished=unfinished,
    )


def _factor(surface: Surface, x: Floats, update: Update) -> Floats:
    """What to multiply each step and region's efficiency by.

    It is observed over predicted recoveries, or else the multiplier of greatest likelihood.
    """
    observed, expected = surface.observed(), surface.expected(x)
    factor = observed.sum(axis=2) / (expected.sum(axis=2) + 1e-300)
    if update == "likelihood":
        k = surface.unpack(x).dispersion
        cells = factor > 0
        observed, expected, multiplier = observed[cells], expected[cells], factor[cells]
        for _ in range(50):
            mean = expected * multiplier[:, None]
            weight = 1 / (1 + mean / k)
            information = (mean * (1 + observed / k) * weight**2).sum(axis=1)
            change = np.clip(((observed - mean) * weight).sum(axis=1) / information, -1, 1)
            multiplier *= np.exp(change)
            if np.abs(change).max() < 1e-5:
                break
        factor[cells] = multiplier
    return np.asarray(factor)


def _tested_rates(fit: TagFit, cells: Any) -> Floats:
    """What adjusted efficiencies are compared with: test batches if any, else the given values."""
    tests = fit.data.plants
    if tests is None:
        return np.asarray(fit.tested[cells & (fit.tested > 0)])
    return count_recovered(tests, fit.surface.model.magnets) / tests.seeded


def compare_with_tests(
    fixed: TagFit, adjusted: Floats, cells: Any, bounds: tuple[float, float]
) -> dict[str, float]:
    """Compare the efficiencies adjusted in ``cells`` with the tested ones, as SEDAR102-RW-01 does.

    The diagnostics are a Kolmogorov-Smirnov test, the share on a bound and the ratio of the means.
    """
    from scipy.stats import ks_2samp

    values = adjusted[cells]
    test = ks_2samp(values, _tested_rates(fixed, cells), method="asymp")
    low, high = bounds
    on_bound = (values < low + 1e-4) | (values > high - 1e-4)
    return {
        "ks_statistic": float(test.statistic),
        "ks_p_value": float(test.pvalue),
        "share_on_bound": float(on_bound.mean()),
        "adjusted_over_tested": float(values.mean() / fixed.tested[cells].mean()),
    }


# The integrated method
#
# Tests and recoveries are independent given the efficiencies, so the tests' likelihood enters as a
# multivariate normal on the logit efficiencies, matched to its mean and covariance. Each step and
# region has a further independent deviation, whose SD the recoveries set by Laplace's
# approximation. The efficiencies are then integrated out by the same approximation, to first order
# in M. Without plant tests that deviation is all there is, and the given efficiencies' level is
# trusted.

_SD_RANGE = (0.02, 3.0)
_SD_TOLERANCE = 0.02
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


def fit_integrated(fixed: TagFit, starts: int) -> TagFit:
    """Go on from a fixed fit to one that estimates the efficiencies, from ``starts`` starts."""
    data, model, cells = fixed.data, fixed.surface.model, integrated_cells(fixed.surface)
    mean, covariance = fixed.tested[cells], np.zeros((cells.sum(), cells.sum()))
    diagnostics = {}
    if data.plants is not None:
        tests = fit_plant_tests(data.plants, model.magnets)
        weights = data.plants.weights(len(data.regions))
        mean, covariance = tests.regional(weights, cells)
        diagnostics["plant_logit_sd"] = tests.monthly_logit_sd
    mean = np.clip(mean, 1e-3, 1 - 1e-3)
    covariance = covariance / np.outer(mean * (1 - mean), mean * (1 - mean))
    variances, axes = np.linalg.eigh(covariance)

    def surface_at(sd: float) -> Surface:
        centre = _centre(mean, np.sqrt(np.diag(covariance) + sd**2))
        precision = (axes / (variances + sd**2)) @ axes.T
        free = FreeEfficiency(cells, centre=centre, precision=precision)
        return Surface(data, model, fixed.tested, free)

    sd = 0.3
    low, high = _SD_RANGE
    surface = surface_at(sd)
    best, ends = search(surface, starts, fixed.m, surface.pack(fixed.parameters))
    # The best SD moves with the fit that it is read from, so its fixed point is kept bracketed.
    while high - low > _SD_TOLERANCE:
        better = _best_sd(surface, best, variances, axes)
        if abs(better - sd) < _SD_TOLERANCE:
            break
        low, high = (sd, high) if better > sd else (low, sd)
        sd = better if low < better < high else (low + high) / 2
        surface = surface_at(sd)
        best = _refit(surface, best)
    surface = Surface(data, model, fixed.tested, replace(surface.free, tilt=_tilt(surface, best)))
    best = _refit(surface, best)
    return replace(
        fixed,
        method="integrated",
        surface=surface,
        minimum=best,
        start_objectives=ends,
        diagnostics=diagnostics | {"regional_logit_sd": sd},
    )


def integrated_cells(surface: Surface) -> Any:
    """The cells whose efficiency is fitted: those where a tag could be found."""
    data = surface.data
    if data.plants is None:
        return surface.watched
    return surface.watched & (data.plants.weights(len(data.regions)).sum(axis=2) > 0)


def _refit(surface: Surface, near: Minimum) -> Minimum:
    """Minimise a surface, starting from the minimum of one much like it."""
    nearer = approach(surface.objective, near.x, near.covariance.copy())
    return minimise(surface.objective, nearer.x)


def _tilt(surface: Surface, best: Minimum) -> Tilt:
    """Laplace's term for integrating the efficiencies out, as a line in M through the fit.

    The term is half the log determinant of their Hessian. Left out, M is biased low.
    """
    part, log_se = surface.efficiency_part, np.sqrt(best.covariance[0, 0])
    step = best.covariance[0] / best.covariance[0, 0] * min(0.5 * log_se, 0.1)
    up, down = (
        np.linalg.slogdet(surface.objective.hessian(best.x + side * step)[part, part]).logabsdet
        for side in (1, -1)
    )
    m = np.exp(best.x[0])
    slope = 0.5 * (up - down) / (2 * m * np.sinh(step[0]))
    return Tilt(intercept=float(-slope * m), slope=float(slope))


def _centre(mean: Floats, sd: Floats) -> Floats:
    """The centre of the logit-normal that has this mean and logit SD."""
    centre = np.asarray(logit(mean))
    for _ in range(30):
        now = expit(centre[:, None] + sd[:, None] * _NODES) @ _WEIGHTS / _WEIGHTS.sum()
        centre += logit(mean) - logit(now)
    return centre


def _best_sd(surface: Surface, best: Minimum, variances: Floats, axes: Floats) -> float:
    """The SD of greatest marginal likelihood, with the recoveries' part taken as quadratic."""
    part, prior = surface.efficiency_part, surface.problem
    posterior = np.linalg.inv(best.covariance[part, part])
    pull = axes.T @ posterior @ (best.x[part] - prior.centre)
    information = axes.T @ (posterior - prior.precision) @ axes
    values, vectors = np.linalg.eigh(information)
    information = (vectors * np.maximum(values, 0)) @ vectors.T

    def objective(sd: float) -> float:
        precision = information + np.diag(1 / (variances + sd**2))
        volume = np.linalg.slogdet(precision).logabsdet + np.log(variances + sd**2).sum()
        return float(volume - pull @ np.linalg.solve(precision, pull))

    minimum = scipy.optimize.minimize_scalar(
        objective, bounds=_SD_RANGE, method="bounded", options={"xatol": 2e-3}
    )
    return float(minimum.x)
