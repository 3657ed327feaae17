"""A schedule of M at age, and the operations that assessments apply to one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimators.life_history import age_rows
from opmodel.core.arrays import Floats, read_only

#: The share alive after the maximum age (Hewitt and Hoenig 2005).
DEFAULT_SURVIVAL = 0.015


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
        if not np.all((gaps > 0) & (gaps <= 1 + age_rows.SAME_AGE)):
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
        if not age_rows.are_whole(self.ages):
            self._refuse_younger(first_age)
            years = age_rows.years_by_row(self.ages, first_age, last_age)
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
        if first_age == last_age and not age_rows.are_whole(self.ages):
            return float(self.at(first_age))
        return self.total(first_age, last_age) / age_rows.years_in(self.ages, first_age, last_age)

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
        widths = age_rows.widths(self.ages)
        weight = self.alive() * widths
        weight[-1] /= -np.expm1(-self.m[-1] * widths[-1])
        old = self.ages >= age
        m = [*self.m[~old], np.average(self.m[old], weights=weight[old])]
        return Schedule(self.ages[self.ages <= age], m)

    def scaled_to_survival(
        self,
        tmax_yr: float,
        survival: float = DEFAULT_SURVIVAL,
        first_age: float = age_rows.USUAL_FIRST_AGE,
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
        life = age_rows.life_span(self.ages, tmax_yr, first_age)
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
        if np.any(np.less(age, self.ages[0] - age_rows.SAME_AGE)):
            raise ValueError(f"the schedule starts at age {self.ages[0]:g}, after {np.min(age):g}")

    def _scaled(self, target: float, now: float) -> "Schedule":
        if not 0 < target < np.inf:
            raise ValueError(f"the target must be a positive rate, not {target:g}")
        if not now > 0:
            raise ValueError("the schedule has no value at some of the ages that set its scale")
        return Schedule(self.ages, self.m * target / now)
