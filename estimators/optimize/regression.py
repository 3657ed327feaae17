"""The straight-line fit that catch curves, tag decline and effort regressions share."""

from typing import NamedTuple

import numpy as np

from estimators.results import Estimate
from opmodel.core.arrays import Floats


class Line(NamedTuple):
    """A least-squares line.

    Parameters
    ----------
    intercept, slope, intercept_se, slope_se
        The coefficients and their standard errors.
    df
        The residual degrees of freedom.
    """

    intercept: float
    slope: float
    intercept_se: float
    slope_se: float
    df: int

    def estimate(self, value: float, se: float) -> Estimate:
        """A coefficient with its Student's t interval.

        Parameters
        ----------
        value, se
            The coefficient and its standard error.
        """
        from scipy.special import stdtrit

        reach = stdtrit(self.df, 0.975) * se
        return Estimate(value, se, value - reach, value + reach)


def fit_line(x: Floats, y: Floats, weights: Floats | None = None) -> Line:
    """Weighted least squares. Points with no weight do not count as degrees of freedom."""
    w = np.ones(len(x)) if weights is None else weights
    whole = w.sum()
    mean_x, mean_y = (w * x).sum() / whole, (w * y).sum() / whole
    dx, dy = x - mean_x, y - mean_y
    spread = (w * dx**2).sum()
    slope = (w * dx * dy).sum() / spread
    df = int(np.count_nonzero(w > 0)) - 2
    variance = (w * (dy - slope * dx) ** 2).sum() / df if df > 0 else np.nan
    intercept_se = np.sqrt(variance * (1 / whole + mean_x**2 / spread))
    return Line(mean_y - slope * mean_x, slope, intercept_se, np.sqrt(variance / spread), df)
