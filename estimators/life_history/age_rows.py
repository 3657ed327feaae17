"""The rows of a table by age: how long each lasts, and which of them a range of ages takes in.

A row lasts until the next, and the last is as wide as the one before it. Whole ages are years of
age, so the range 1 to 3 takes in three years. Once any age is a fraction, ages are moments, and
the range 0 to 0.5 is half a year. A range from an age to itself is always that age alone.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from opmodel.core import limits
from opmodel.core.arrays import Floats

#: Ages closer than this, in years, are the same.
SAME_AGE = 1e-9
MONTH = 1 / 12
#: Below this life span in years, a stock has at most one whole year of age after its first.
SHORT_LIFE_YR = 2.0
#: The most rows that a schedule has: months, to the oldest age allowed and a year more.
MOST_ROWS = 12 * (limits.AGE + 1)


class _Usual(int):
    """A default, which can be told from the same number when a user gives that."""


#: The age from which a life is counted unless another is given. See `life_span`.
USUAL_FIRST_AGE = _Usual(1)


def are_whole(ages: Floats) -> bool:
    """Tell whether all the ages are whole years."""
    return not np.any(ages % 1)


def widths(ages: Floats) -> Floats:
    """Give the years that each age's row lasts, which is at most 1. A lone fraction has a month."""
    if are_whole(ages):
        return np.ones(len(ages))
    rising, place = np.unique(ages, return_inverse=True)
    gaps = np.diff(rising) if len(rising) > 1 else np.array([MONTH])
    return np.asarray(np.minimum(np.append(gaps, gaps[-1]), 1)[place])


def years_in(ages: Floats, first: float, last: float) -> float:
    """Give the length of a range of ages, as rows at these ages read it."""
    if are_whole(ages):
        return last - first + 1
    if last != first:
        return last - first
    row = max(int(np.searchsorted(ages, first, side="right")) - 1, 0)
    return float(widths(ages)[row])


def years_by_row(ages: Floats, first: float, last: float) -> Floats:
    """Give the years of a range that fall in each row. The last row takes all older ages."""
    end = first + years_in(ages, first, last)
    years = np.minimum(np.append(ages[1:], np.inf), end) - np.maximum(ages, first)
    return np.where(years > SAME_AGE, years, 0.0)


def rows_in(ages: Floats, first: float, last: float) -> NDArray[np.bool_]:
    """Mark the rows that a range takes in, wholly or in part."""
    return years_by_row(ages, first, last) > 0


def whole_range(ages: Floats) -> tuple[float, float]:
    """Give the range that takes in all of these rows."""
    return float(ages[0]), float(ages[-1] if are_whole(ages) else ages[-1] + widths(ages)[-1])


def life_span(ages: Floats, tmax_yr: float, first: float = USUAL_FIRST_AGE) -> tuple[float, float]:
    """Give the range that stands for a life, as rows at these ages read it.

    From the usual ``first`` age of 1 it lasts ``tmax_yr`` years, so that a survival over it means
    the same mean M whatever the step. For a short life in fractions of a year, they run from 0.
    A ``first`` age that is given, even 1, moves the start and leaves the end where it was.
    """
    if are_whole(ages):
        return float(first), tmax_yr
    start = 0.0 if tmax_yr < SHORT_LIFE_YR else 1.0
    return start if isinstance(first, _Usual) else first, start + tmax_yr


def covering(wanted: Floats, *ranges: tuple[float, float]) -> Floats:
    """Give the ages wanted, and as many more as leave no year out and cover some ranges.

    Rows that are added at either end are as wide as the nearest of those wanted.
    """
    ends = [end for own in ranges for end in own]
    if are_whole(wanted):
        return np.arange(np.floor(min(wanted[0], *ends)), np.ceil(max(wanted[-1], *ends)) + 1)
    ages = np.unique(wanted)
    young, old = widths(ages)[[0, -1]]
    # An age alone may be read between two rows, so it needs one at or after it.
    reach = max(last if last > first else last + old for first, last in ranges)
    before = max(np.ceil((ages[0] - min(ends) - SAME_AGE) / young), 0)
    after = max(np.ceil((reach - ages[-1] - SAME_AGE) / old) - 1, 0)
    limits.check(
        "rows of age, with those that set the level", before + len(ages) + after, MOST_ROWS
    )
    earlier = ages[0] - young * np.arange(before, 0, -1)
    earlier[:1] = min(ends)
    between = [np.arange(a + 1, b - SAME_AGE) for a, b in pairwise(ages) if b - a > 1]
    later = ages[-1] + old * np.arange(1, after + 1)
    return np.sort(np.concatenate([earlier, ages, *between, later]))
