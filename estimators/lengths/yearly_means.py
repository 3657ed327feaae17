"""What the two models of mean length over the years share: their likelihood and its intervals.

A year's mean is normal with variance ``sigma ** 2 / n``. ``sigma`` is worked out from the residuals
and not searched for, so it has no SE.
"""

import numpy as np
from scipy.special import stdtrit

from opmodel.core.arrays import Floats
from opmodel.lengths.records import MeanLengths

#: The search takes a mean to be known to no better than this share of Linf. That moves no estimate,
#: and lets data without noise have a finite likelihood.
_FINEST = 1e-5


def observed(series: MeanLengths) -> Floats:
    """Each year's mean, with 0 for one that has no fish and so no weight."""
    return np.where(series.n > 0, series.mean_length_cm, 0.0)


def years_with_fish(series: MeanLengths) -> int:
    """How many years count in the likelihood."""
    return int(np.count_nonzero(series.n))


def floor_of_squares(series: MeanLengths, linf_cm: float) -> float:
    """What the search adds to the weighted sum of squares, to keep its logarithm finite."""
    return float(series.n.sum() * (_FINEST * linf_cm) ** 2)


def sigma_and_nll(series: MeanLengths, predicted: Floats) -> tuple[float, float]:
    """The best ``sigma`` for these predictions, and the full negative log-likelihood there."""
    years = years_with_fish(series)
    variance = max(series.n @ (observed(series) - predicted) ** 2 / years, 1e-300)
    weights = np.log(series.n[series.n > 0]).sum()
    return float(np.sqrt(variance)), float(years * (np.log(2 * np.pi * variance) + 1) - weights) / 2


def reach_in_ses(series: MeanLengths, parameters: int) -> float:
    """The half-width of a 95% interval: Student's, with ``sigma`` on its degrees of freedom."""
    years = years_with_fish(series)
    return float(stdtrit(years - parameters, 0.975) * np.sqrt(years / (years - parameters)))


def steady_z(series: MeanLengths, linf_cm: float, k_per_yr: float) -> float:
    """Beverton and Holt's Z from the mean of all the years, which is where searches start."""
    mean = np.average(observed(series), weights=series.n)
    return float(k_per_yr * (linf_cm - mean) / (mean - series.lc_cm))


def obstacle(series: MeanLengths, linf_cm: float, parameters: int) -> str:
    """Say why a model with this many parameters cannot be fitted, or nothing if it can."""
    years = years_with_fish(series)
    if years < parameters + 2:
        return f"needs {parameters + 2} years with fish, and there are {years}"
    mean = np.average(observed(series), weights=series.n)
    if not series.lc_cm * (1 + 1e-9) < mean < linf_cm:
        return (
            f"the mean length, {mean:.4g} cm, is not between that of full selection "
            f"({series.lc_cm:g} cm) and Linf ({linf_cm:g} cm)"
        )
    return ""


def doubts_of_fit(series: MeanLengths, linf_cm: float, predicted: Floats) -> list[str]:
    """The record's own cautions, any means beyond Linf, and any long runs in the residuals."""
    doubts = list(series.cautions)
    beyond = series.year[observed(series) >= linf_cm]
    if beyond.size:
        years = ", ".join(f"{year:g}" for year in beyond[:5])
        doubts.append(f"the mean length is Linf ({linf_cm:g} cm) or more in {years}")
    errors = (np.sqrt(series.n) * (observed(series) - predicted))[series.n > 0]
    squares = errors @ errors + floor_of_squares(series, linf_cm) * 100
    correlation = errors[1:] @ errors[:-1] / squares
    # Independent errors pass this limit in under 1% of series.
    if correlation > 2.33 / np.sqrt(len(errors)):
        doubts.append(
            f"the residuals of successive years have a correlation of {correlation:.2f}, so the "
            "model misses a trend or strong year classes, and the interval is too narrow"
        )
    return doubts
