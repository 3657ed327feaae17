"""Intervals for the mixture's Linf and K, which take in the models that fit nearly as well."""

import numpy as np

from estimators.lengths.mixture_kernel import LEAST_K
from estimators.lengths.mixture_search import Candidate, Search, k_of, linf_of
from estimators.optimize.optimiser import Minimum
from estimators.results import Z95

#: A rival's AIC is within this of the best, once the likelihood is divided by the dispersion.
RIVAL_AIC = 4.0
Range = tuple[float, float]


def growth_ranges(
    search: Search, best: Candidate, minimum: Minimum, dispersion: float
) -> tuple[Range, Range]:
    """The ranges of Linf and of K that hold the 95% intervals of the best model and each rival.

    Counts that vary more than the model allows widen each interval, and let in more rivals. The
    best fit with each greater number of ages is a rival too: AIC charges a share in every sample
    for each age, and so drops scarce old ages that are really there.
    """
    dispersion = float(np.fmax(dispersion, 1))

    def allowing(one: Candidate) -> float:
        return 2 * one.value / dispersion + 2 * one.parameters

    found = _extremes(minimum, best.ages, dispersion)
    for rival in search.ranked():
        has_more_ages = rival.ages > best.ages and rival is search.ranked(rival.ages)[0]
        if rival is not best and (has_more_ages or allowing(rival) <= allowing(best) + RIVAL_AIC):
            _, own = search.polished(rival)
            found.append((linf_of(own.x, rival.ages), k_of(own.x)))
            if own.converged:
                found += _extremes(own, rival.ages, dispersion)
    linf, k = np.array(found).T
    linf = np.maximum(linf, 0) * search.samples.unit_cm
    if k.min() < 10 * LEAST_K:
        return (float(np.nanmin(linf)), np.inf), (0.0, float(k.max()))
    return (float(np.nanmin(linf)), float(np.nanmax(linf))), (float(k.min()), float(k.max()))


def _extremes(minimum: Minimum, ages: int, dispersion: float) -> list[tuple[float, float]]:
    """Linf and K where each is furthest out on the parameters' 95% ellipse.

    The likelihood is far nearer to a parabola in the parameters than it is in Linf.
    """
    x, covariance = minimum.x, minimum.covariance * dispersion
    axes = np.eye(len(x))
    in_linf = np.array([linf_of(x + 1e-6 * axis, ages) - linf_of(x, ages) for axis in axes])
    found = []
    for slope in (axes[2], in_linf):
        step = Z95 * covariance @ slope / np.sqrt(slope @ covariance @ slope)
        for end in (x - step, x + step):
            passes_zero = end[2] * x[2] <= 0
            found.append((np.inf, 0.0) if passes_zero else (linf_of(end, ages), k_of(end)))
    return found
