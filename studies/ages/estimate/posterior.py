"""Approximate Bayesian computation with a local regression (Beaumont, Zhang and Balding 2002).

Nothing here knows of fish. A reference holds simulated values of one quantity, each with the
summaries of the data that it gave.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from opmodel.core.arrays import Floats, Ints
from opmodel.core.reprs import short_repr

#: The share of the reference that is kept, and the fewest that a regression is fitted to.
KEPT = 0.2
_FEWEST = 100
_NEIGHBOURS = 5
#: The lower end of the 95% interval, the median, and the upper end.
LEVELS = (0.025, 0.5, 0.975)


@short_repr()
@dataclass(frozen=True)
class Posterior:
    """The simulations nearest to some data.

    Parameters
    ----------
    rows, weights
        Their positions in the reference, and their weights, which add up to 1.
    values
        Their values, after the regression's adjustment.
    """

    rows: Ints
    weights: Floats
    values: Floats

    def quantiles(self) -> Floats:
        """Give the lower end of the 95% interval, the median and the upper end."""
        return weighted_quantiles(self.values, self.weights)

    @property
    def sd(self) -> float:
        """The standard deviation of the adjusted values."""
        return math.sqrt(self.weights @ (self.values - self.weights @ self.values) ** 2)

    @property
    def effective(self) -> float:
        """The number of equally weighted simulations that would be as precise."""
        return float(1 / (self.weights @ self.weights))


class Reference:
    """The simulations with which data are compared.

    Parameters
    ----------
    values, summaries
        Each simulation's value of the quantity, and its row of summaries.
    """

    def __init__(self, values: Floats, summaries: Floats) -> None:
        self.values, self.summaries = values, summaries
        spread = summaries.std(axis=0)
        self._scale = np.where(spread > 1e-9, spread, 1.0)

    def distances(self, summaries: Floats, seen: Floats) -> Floats:
        """Measure how far each row of summaries is from those seen, in standard deviations.

        Parameters
        ----------
        summaries, seen
            The rows to measure, and the summaries of the real data.
        """
        return np.asarray(np.linalg.norm((summaries - seen) / self._scale, axis=1))

    def posterior(self, seen: Floats, known: Floats | None = None) -> Posterior:
        """Keep the nearest simulations, and move each to what it would be with the summaries seen.

        Parameters
        ----------
        seen
            The summaries of the real data.
        known
            For a quantity that is taken as known: each simulation's value of it, less the known
            one. It enters the regression, but does not choose which simulations are kept.
        """
        distance = self.distances(self.summaries, seen)
        count = min(max(round(KEPT * len(distance)), _FEWEST), len(distance))
        last = np.partition(distance, count - 1)[count - 1]
        # Whole ages give ties. All of those are kept, and the kernel ends at the next beyond them.
        beyond = distance[distance > last]
        reach = beyond.min() if beyond.size else 2 * last + 1
        rows = np.flatnonzero(distance < reach)
        weights = 1 - (distance[rows] / reach) ** 2
        weights /= weights.sum()
        gaps = (self.summaries[rows] - seen) / self._scale
        if known is not None:
            gaps = np.column_stack([gaps, known[rows]])
        return Posterior(rows, weights, _adjusted(self.values[rows], gaps, weights))

    def strangeness(self, summaries: Floats) -> Floats:
        """Give each row's mean distance to its few nearest simulations.

        The summaries are first made uncorrelated, so that an odd combination of ordinary values is
        far from everything too.

        Parameters
        ----------
        summaries
            A row for each data set.
        """
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((self.summaries / self._scale).T)))
        turn = axes / np.sqrt(np.maximum(variances, 1e-6)) / self._scale[:, None]
        distances, _ = KDTree(self.summaries @ turn).query(summaries @ turn, _NEIGHBOURS)
        return np.asarray(np.mean(distances, axis=1))


def weighted_quantiles(values: Floats, weights: Floats) -> Floats:
    """Give the quantiles in `LEVELS`, such that a new value falls under each that often."""
    order = np.argsort(values)
    share = weights[order] / weights.sum()
    middles = np.cumsum(share) - share / 2
    # With n equal weights this puts the i-th value at i / (n + 1).
    unit = share @ share
    return np.asarray(np.interp(LEVELS, (middles + unit / 2) / (1 + unit), values[order]))


def _adjusted(values: Floats, gaps: Floats, weights: Floats) -> Floats:
    """The weighted regression's value where the gaps are 0, plus each residual.

    Residuals are smaller than errors, the more so the more slopes were fitted. They are widened
    to the size of the error in predicting a new value.
    """
    root = np.sqrt(weights)
    centre, mean = weights @ gaps, weights @ values
    design = gaps - centre
    slopes, _, rank, _ = np.linalg.lstsq(design * root[:, None], (values - mean) * root, rcond=1e-6)
    fitted_share = min(float((rank + 1) * (weights @ weights)), 0.5)
    widening = math.sqrt((1 + fitted_share) / (1 - fitted_share))
    return np.asarray(mean - centre @ slopes + widening * (values - mean - design @ slopes))
