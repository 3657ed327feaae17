"""The sums of the tests in `goodness_of_fit`, compiled, since a study makes one for every fit.

Counts are the rows ``OBSERVED``, ``MEAN`` and ``VARIANCE`` of one array. They are independent, and
negative binomial or Poisson. One with a mean of zero is left out of everything.
"""

from typing import NamedTuple

import numpy as np

from opmodel.core.arrays import Floats, Ints
from opmodel.core.compiled import inline, kernel

OBSERVED, MEAN, VARIANCE = range(3)
#: Added to each variance. A squared Pearson residual has a variance of 2 + 1 / expected.
CUSHION = 0.5
#: Smaller expectations are raised to this, so that their powers stay within a float's range.
_LEAST_EXPECTED = 1e-30


class Statistic(NamedTuple):
    """A sum of squares over its expectation, and its degrees of freedom.

    Its p value is the chance that a chi-square on ``shape`` degrees of freedom passes ``point``.
    """

    ratio: float
    freedom: float
    shape: float
    point: float


@inline
def _counts_of(observed: Floats, expected: Floats, variance: Floats, spare: int) -> Floats:
    """Gather the counts of the cells that expect any, with ``spare`` empty cells at the end."""
    counts = np.zeros((3, len(expected) + spare))
    for cell in range(len(expected)):
        if expected[cell] > 0:
            mean = max(expected[cell], _LEAST_EXPECTED)
            counts[OBSERVED, cell], counts[MEAN, cell] = observed[cell], mean
            counts[VARIANCE, cell] = max(variance[cell], mean)
    return counts


@kernel
def _statistic_of(counts: Floats, parameters: float, excess: float, totals: float) -> Statistic:
    """Test whether counts are further from their means than ``excess`` times their variance allows.

    A fitted parameter takes the weight of a typical cell from the degrees of freedom, and each
    of the ``totals`` that are fixed by design takes one.
    """
    whole = squares = statistic = second = third = 0.0
    for cell in range(counts.shape[1]):
        mean, variance = counts[MEAN, cell], counts[VARIANCE, cell]
        if mean == 0:
            continue
        scale = 1 / (variance + CUSHION)
        weight, gap = variance * scale, counts[OBSERVED, cell] - mean
        whole += weight
        squares += weight * weight
        statistic += gap * gap * scale / excess
        # The second and third cumulants of each term, from the negative binomial's first six.
        clumping = (variance / mean - 1) * (variance / mean)
        fourth, sixth = 1 + 6 * clumping, 1 + 30 * clumping + 120 * clumping * clumping
        second += weight * (fourth * scale + 2 * weight)
        mixed = (22 + 112 * clumping) * scale * weight
        third += weight * (sixth * scale * scale + mixed + 8 * weight * weight)
    if not whole > totals:
        return Statistic(np.nan, 0.0, np.nan, np.nan)
    freedom = (whole - totals) - parameters * (squares - totals) / (whole - totals)
    if parameters != 0 and freedom < 1:
        return Statistic(np.nan, max(freedom, 0.0), np.nan, np.nan)
    stretch = third / (4 * second)
    shape = second * freedom / whole / (2 * stretch * stretch)
    point = shape + (statistic - freedom) / stretch
    return Statistic(statistic / freedom, freedom, shape, 0.0 if point < 0 else point)


@inline
def _add_never_seen(counts: Floats, by_cohort: Floats, released: Floats) -> float:
    """Fill the last cells with each cohort's tags that were never seen again. Count the cohorts."""
    first, cohorts = counts.shape[1] - len(released), 0.0
    for cohort in range(min(len(released), by_cohort.shape[1])):
        mean = by_cohort[MEAN, cohort]
        if mean > 0:
            cohorts += 1
            if released[cohort] > mean:
                counts[OBSERVED, first + cohort] = released[cohort] - by_cohort[OBSERVED, cohort]
                counts[MEAN, first + cohort] = released[cohort] - mean
                counts[VARIANCE, first + cohort] = released[cohort] - mean
    return cohorts


@inline
def _by_group(counts: Floats, positions: Ints, groups: int) -> tuple[Floats, Floats]:
    """Add up the cells in each ``positions[grouping, cell]``, giving ``[grouping, row, group]``.

    The first sums are plain, and see a misfit in the largest cells. The second are weighted: they
    make the score test of a factor on the whole group, which those noisy cells cannot drown.
    """
    plain, weighted = np.zeros((len(positions), 3, groups)), np.zeros((len(positions), 3, groups))
    for way in range(len(positions)):
        for cell in range(positions.shape[1]):
            observed, mean = counts[OBSERVED, cell], counts[MEAN, cell]
            if mean == 0:
                continue
            group, weight = positions[way, cell], mean / counts[VARIANCE, cell]
            if not 0 <= group < groups:
                raise IndexError("a cell's group has no name")
            for row in range(3):
                plain[way, row, group] += counts[row, cell]
            weighted[way, OBSERVED, group] += weight * observed
            weighted[way, MEAN, group] += weight * mean
            weighted[way, VARIANCE, group] += weight * weight * mean
        for group in range(groups):
            # The weighted sum is scaled to a count with the same Poisson share of its variance.
            information = weighted[way, MEAN, group]
            scale = information / weighted[way, VARIANCE, group] if information > 0 else 0.0
            weighted[way, OBSERVED, group] *= scale
            weighted[way, MEAN, group] *= scale
            weighted[way, VARIANCE, group] = scale * weighted[way, MEAN, group]
    return plain, weighted


class Sums(NamedTuple):
    """All that the tests need of the counts."""

    #: ``[field of Statistic, test]``. The tests are of the scatter, of the total, of each
    #: grouping's plain sums, and then of each grouping's weighted sums.
    statistics: Floats
    #: As `_by_group` gives them.
    plain: Floats
    weighted: Floats
    #: For each grouping, how many of its groups expect any recoveries.
    groups: Ints
    observed: float
    predicted: float
    #: The ratio of the scatter, or 1 if that is less.
    excess: float
    #: Whether any count has more than a Poisson variance, so that the two sums differ.
    is_clumped: bool


@kernel
def sums_of(
    observed: Floats,
    expected: Floats,
    variance: Floats,
    positions: Ints,
    groups: int,
    parameters: float,
    released: Floats,
    cohorts_at: int,
) -> tuple[Floats, Floats, Floats, Ints, float, float, float, bool]:
    """Give the fields of `Sums`, for cells that are laid out in one line.

    For multinomial counts, ``released`` has the tags in each group of the grouping at
    ``cohorts_at``. Otherwise it is empty.
    """
    counts = _counts_of(observed, expected, variance, len(released))
    plain, weighted = _by_group(counts, positions, groups)
    total, is_clumped = np.zeros((3, 1)), False
    for cell in range(len(expected)):
        is_clumped |= counts[VARIANCE, cell] > counts[MEAN, cell]
        for row in range(3):
            total[row, 0] += counts[row, cell]
    fixed_totals = _add_never_seen(counts, plain[cohorts_at], released) if len(released) else 0.0
    scatter = _statistic_of(counts, parameters, 1.0, fixed_totals)
    # The other tests look for a pattern beyond the scatter, so they allow for any excess of it.
    excess = scatter.ratio if scatter.ratio > 1 else 1.0
    statistics, present = np.empty((4, 2 + 2 * len(plain))), np.zeros(len(plain), np.int64)
    _keep(scatter, statistics, 0)
    _keep(_statistic_of(total, 0.0, excess, 0.0), statistics, 1)
    for way in range(len(plain)):
        _keep(_statistic_of(plain[way], 0.0, excess, 0.0), statistics, 2 + way)
        _keep(_statistic_of(weighted[way], 0.0, excess, 0.0), statistics, 2 + len(plain) + way)
        for group in range(groups):
            present[way] += plain[way, MEAN, group] > 0
    seen, predicted = total[OBSERVED, 0], total[MEAN, 0]
    return statistics, plain, weighted, present, seen, predicted, excess, is_clumped


@inline
def _keep(statistic: Statistic, statistics: Floats, test: int) -> None:
    for field in range(4):
        statistics[field, test] = statistic[field]
