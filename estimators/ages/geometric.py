"""The likelihood of catches that fall by the same share each year, whatever their ending.

Fish are multinomial over the ages whose catch is known. An age ``j`` years past the first has the
weight ``exp(-Z j)``, and a plus group the sum of those from its age on. A complete catch is one
with an empty plus group after its last age.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from estimators.ages.limb import Limb
from opmodel.core.arrays import Floats

_LEAST_Z, _MOST_Z = 1e-6, 30.0


class Fit(NamedTuple):
    """The most likely Z, its SE and its bias to first order, and the log-likelihood there.

    ``expected`` is the fitted catch at each age of the limb. All are NaN if catches do not fall.
    """

    z: float
    se: float
    bias: float
    log_likelihood: float
    expected: Floats


class _Cells(NamedTuple):
    """The known catches by years since the first age, and whether the last is a plus group."""

    since: Floats
    catch: Floats
    open_ended: bool

    @property
    def in_closed_form(self) -> bool:
        return self.open_ended and self.since[-1] == len(self.since) - 1

    def shares(self, z: float) -> Floats:
        weights = np.exp(-z * self.since)
        if self.open_ended:
            weights[-1] /= -np.expm1(-z)
        return np.asarray(weights / weights.sum())

    def scores(self, z: float) -> Floats:
        """The slope in Z of each cell's log share: the mean age of all fish, less the cell's."""
        mean_age = self.since.copy()
        if self.open_ended:
            mean_age[-1] += 1 / np.expm1(z)
        return np.asarray(self.shares(z) @ mean_age - mean_age)


def _cells(limb: Limb) -> _Cells:
    known = np.isfinite(limb.catch)
    since, catch = np.rint(limb.age - limb.age[0])[known], limb.catch[known]
    if limb.ending == "complete":
        since, catch = np.append(since, since[-1] + 1), np.append(catch, 0)
    return _Cells(since, catch, limb.ending != "cut off")


def _root(function: Callable[[float], float]) -> float:
    if not function(_LEAST_Z) * function(_MOST_Z) < 0:
        return np.nan
    return float(scipy.optimize.brentq(function, _LEAST_Z, _MOST_Z, xtol=1e-13))


@np.errstate(all="ignore")
def fit(limb: Limb) -> Fit:
    """Fit Z by maximum likelihood, to a limb whose ages are whole years apart."""
    cells = _cells(limb)
    fish = cells.catch.sum()
    if cells.in_closed_form:
        z = np.log1p((fish - cells.catch[-1]) / (cells.since @ cells.catch))
    else:
        z = _root(lambda z: float(cells.catch @ cells.scores(z)))
    shares, scores = cells.shares(z), cells.scores(z)
    information = shares @ scores**2
    # A multinomial estimate is biased by -sum(p' p'' / p) / (2 n I^2), where I is one fish's
    # information. Only a plus group's log weight is curved in Z.
    curvature = np.zeros(len(shares))
    if cells.open_ended:
        curvature[-1] = np.exp(-z) / np.expm1(-z) ** 2
    bias = -(shares * scores) @ (scores**2 + curvature) / (2 * fish * information**2)
    caught = cells.catch > 0
    expected = fish * shares[0] * np.exp(-z * (limb.age - limb.age[0]))
    if limb.ending == "plus group":
        expected[-1] = fish * shares[-1]
    log_likelihood = float(cells.catch[caught] @ np.log(shares[caught]))
    return Fit(z, 1 / np.sqrt(fish * information), bias, log_likelihood, expected)


def from_first_share(limb: Limb) -> tuple[float, float]:
    """The Z at which the first age has the share of the fish that it was seen to, and its SE."""
    cells = _cells(limb)
    fish = cells.catch.sum()
    share = cells.catch[0] / fish
    z = -np.log1p(-share) if cells.in_closed_form else _root(lambda z: cells.shares(z)[0] - share)
    # The share is binomial, and its slope in Z is the share times its score.
    return z, np.sqrt((1 - share) / (fish * share)) / cells.scores(z)[0]
