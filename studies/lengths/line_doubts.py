"""Reasons to doubt a catch curve on lengths that show in its interval, or in its points."""

import numpy as np
from scipy.special import chdtrc

from estimators.lengths.catch_curve import FEWEST_POINTS, LengthCurveFit
from opmodel.lengths.records import LengthFrequencies

#: An interval is wide if its upper limit is over this many times its lower.
_WIDE = 3
#: From this many fish up, the variance of a count's log is near 1 / count.
_FEWEST_FISH = 5
_LEVEL = 0.01
#: With very many fish any departure is beyond chance, so it must also be this large, in logs.
_LEAST_DEPARTURE = 0.05


def doubt_of_width(fit: LengthCurveFit) -> str:
    """Say if the interval is too wide to be of use. One that reaches 0 has its own caution."""
    if 0 < _WIDE * fit.estimate.lower < fit.estimate.upper:
        return f"the 95% interval spans a factor of over {_WIDE}, so the slope is poorly known"
    return ""


def doubt_of_straightness(fit: LengthCurveFit, lengths: LengthFrequencies) -> str:
    """Say if the points are further from any straight line than counting fish would put them."""
    points = fit.points
    count = lengths.count.sum(axis=0)
    count = count[np.flatnonzero(count)[0] :][: len(points.used)]
    tested = points.used & (count >= _FEWEST_FISH)
    if tested.sum() < FEWEST_POINTS:
        return ""
    x, y, count = points.x[tested], points.y[tested], count[tested]
    residual = y - np.polyval(np.polyfit(x, y, 1, w=np.sqrt(count)), x)
    chi_square = count @ residual**2
    is_chance = chdtrc(len(x) - 2, chi_square) > _LEVEL
    if is_chance or chi_square / count.sum() < _LEAST_DEPARTURE**2:
        return ""
    return (
        "the points curve or wave about the line by more than chance, if the counts are of fish "
        "measured: recruitment, mortality or selection may vary, or growth may be wrong, so look "
        "at the figure and try another --first-cm and --last-cm"
    )
