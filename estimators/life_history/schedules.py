"""A schedule of M at age, and the operations that assessments apply to one.

A row of a table by age lasts until the next, and the last is as wide as the one before it. Whole
ages are years of age, so the range 1 to 3 takes in three years. Once any age is a fraction, ages
are moments, and the range 0 to 0.5 is half a year. A range from an age to itself is always that age
alone.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opmodel.core import limits
from opmodel.core.arrays import Floats, read_only
from opmodel.core.reprs import short_repr, span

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


def row_widths(ages: Floats) -> Floats:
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
    return float(row_widths(ages)[row])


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
    return float(ages[0]), float(ages[-1] if are_whole(ages) else ages[-1] + row_widths(ages)[-1])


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
    ends = [end for span in ranges for end in span]
    if are_whole(wanted):
        return np.arange(np.floor(min(wanted[0], *ends)), np.ceil(max(wanted[-1], *ends)) + 1)
    ages = np.unique(wanted)
    young, old = row_widths(ages)[[0, -1]]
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


#: The share alive after the maximum age (Hewitt and Hoenig 2005).
DEFAULT_SURVIVAL = 0.015


@short_repr("m", ages=lambda schedule: span(schedule.ages))
@dataclass(frozen=True, init=False)
class Schedule:
    """M per year at rising ages. The last age is a plus group: older fish share its M.

    Each M holds until the next age. With whole ages, a range of them counts both its end years.
    With any fraction, it is the time from one age to the other: 0 to 0.5 is half a year.

    Parameters
    ----------
    ages
        Rising ages, in years, no more than a year apart.
    m
        M at each of them.

    Examples
    --------
    >>> Schedule([1, 2, 3], [4, 2, 1]).scaled_to_age(0.3, 2).m.round(2).tolist()
    [0.6, 0.3, 0.15]
    """

    ages: Floats
    m: Floats

    def __init__(self, ages: ArrayLike, m: ArrayLike) -> None:
        object.__setattr__(self, "ages", read_only(ages))
        object.__setattr__(self, "m", read_only(m))
        if self.ages.ndim != 1 or self.ages.shape != self.m.shape or not self.ages.size:
            raise ValueError("a schedule needs one M for each age")
        gaps = np.diff(self.ages)
        if not np.all((gaps > 0) & (gaps <= 1 + SAME_AGE)):
            raise ValueError("a schedule's ages must follow one another, with none left out")

    def at(self, age: ArrayLike) -> Floats:
        """M at any age; between two rows, on the straight line between them.

        Parameters
        ----------
        age
            One age or several, none before the schedule's first.
        """
        self._refuse_younger(age)
        return np.asarray(np.interp(np.asarray(age, dtype=float), self.ages, self.m))

    def total(self, first_age: float, last_age: float) -> float:
        """The mortality met over a range of ages: each M times the years that it holds.

        Parameters
        ----------
        first_age, last_age
            The ends of the range. Among whole ages, a last age of 5.5 adds half of age 6.
        """
        if last_age < first_age:
            raise ValueError(f"the ages {first_age:g} to {last_age:g} run backwards")
        if not are_whole(self.ages):
            self._refuse_younger(first_age)
            years = years_by_row(self.ages, first_age, last_age)
            return float(self.m[years > 0] @ years[years > 0])
        ages = np.arange(first_age, last_age + 1)
        return float((self.at(ages) * np.minimum(last_age + 1 - ages, 1)).sum())

    def mean(self, first_age: float, last_age: float) -> float:
        """The constant equivalent: the one M that gives the same survival through some ages.

        Parameters
        ----------
        first_age, last_age
            The ends of the range, as for `total`.
        """
        if first_age == last_age and not are_whole(self.ages):
            return float(self.at(first_age))
        return self.total(first_age, last_age) / years_in(self.ages, first_age, last_age)

    def alive(self) -> Floats:
        """The share of the first age's fish that is alive at the start of each age."""
        return np.asarray(np.exp(-np.cumsum(np.append(0.0, self.m[:-1] * np.diff(self.ages)))))

    def plus_group(self, age: float) -> "Schedule":
        """Cut the schedule at a plus group, whose M is the abundance-weighted mean of its ages.

        Parameters
        ----------
        age
            The plus group's first age, which must be one of the schedule's.
        """
        if age not in self.ages:
            raise ValueError(f"the plus group's age, {age:g}, is not in the schedule")
        widths = row_widths(self.ages)
        weight = self.alive() * widths
        weight[-1] /= -np.expm1(-self.m[-1] * widths[-1])
        old = self.ages >= age
        m = [*self.m[~old], np.average(self.m[old], weights=weight[old])]
        return Schedule(self.ages[self.ages <= age], m)

    def scaled_to_survival(
        self,
        tmax_yr: float,
        survival: float = DEFAULT_SURVIVAL,
        first_age: float = USUAL_FIRST_AGE,
    ) -> "Schedule":
        """Scale the schedule so that a given share of fish lives through the oldest age.

        Parameters
        ----------
        tmax_yr
            The oldest age.
        survival
            The share that is alive at the end of it, between 0 and 1.
        first_age
            The age at whose start the fish are counted. If ages are fractions and ``tmax_yr`` is
            under 2, it is 0 unless it is given, and the share is that alive at ``tmax_yr``.
        """
        if not 0 < survival < 1:
            raise ValueError(
                f"survival is a share between 0 and 1, such as 0.015, not {survival:g}"
            )
        life = life_span(self.ages, tmax_yr, first_age)
        return self._scaled(-np.log(survival), self.total(*life))

    def scaled_to_mean(self, target: float, first_age: float, last_age: float) -> "Schedule":
        """Scale the schedule so that its mean over a range of ages is a target.

        Parameters
        ----------
        target
            The mean M wanted, per year.
        first_age, last_age
            The ends of the range, as for `total`.
        """
        return self._scaled(target, self.mean(first_age, last_age))

    def scaled_to_age(self, target: float, age: float) -> "Schedule":
        """Scale the schedule so that M at one age is a target.

        Parameters
        ----------
        target
            The M wanted, per year.
        age
            The reference age, which may lie between two rows.
        """
        return self._scaled(target, float(self.at(age)))

    def _refuse_younger(self, age: ArrayLike) -> None:
        if np.any(np.less(age, self.ages[0] - SAME_AGE)):
            raise ValueError(f"the schedule starts at age {self.ages[0]:g}, after {np.min(age):g}")

    def _scaled(self, target: float, now: float) -> "Schedule":
        if not 0 < target < np.inf:
            raise ValueError(f"the target must be a positive rate, not {target:g}")
        if not now > 0:
            raise ValueError("the schedule has no value at some of the ages that set its scale")
        return Schedule(self.ages, self.m * target / now)
