"""The stepwise method: fit, adjust each efficiency to suit its recoveries, and fit again.

SEDAR102-RW-01 describes Ault et al.'s idea but gives no formula, so the rules are our readings.
"""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from estimators.optimize.optimiser import approach, minimise
from estimators.tagging.multistate.fit import PathStep, TagFit
from estimators.tagging.multistate.plants import counted
from estimators.tagging.multistate.surface import Surface
from opmodel.core.arrays import Floats

Update = Literal["ratio", "likelihood"]
#: The objective no longer falls when a step gains less than this.
LEAST_GAIN = 1e-3
MOST_STEPS = 2_000


def stepwise(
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
        observed, expected, own = observed[cells], expected[cells], factor[cells]
        for _ in range(50):
            mean = expected * own[:, None]
            weight = 1 / (1 + mean / k)
            information = (mean * (1 + observed / k) * weight**2).sum(axis=1)
            change = np.clip(((observed - mean) * weight).sum(axis=1) / information, -1, 1)
            own *= np.exp(change)
            if np.abs(change).max() < 1e-5:
                break
        factor[cells] = own
    return np.asarray(factor)


def _tested_rates(fit: TagFit, cells: Any) -> Floats:
    """What adjusted efficiencies are compared with: test batches if any, else the given values."""
    tests = fit.data.plants
    if tests is None:
        return np.asarray(fit.tested[cells & (fit.tested > 0)])
    return counted(tests, fit.surface.model.magnets) / tests.seeded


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
