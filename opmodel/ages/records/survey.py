"""An index of abundance by year and age, with fishing effort."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.observed.record import AgedRecord, Tables


@dataclass(frozen=True, eq=False)
class Survey(AgedRecord):
    """Abundance at age in successive years, and each year's fishing effort.

    Parameters
    ----------
    age
        Successive whole ages.
    index
        ``[year, age]``, in any one unit.
    effort
        For each year, in any one unit.
    year
        The year of each row.
    time_of_year
        When in the year the fish were counted, from 0 to 1.
    year_round
        Whether the index is instead a mean over each year, as the fishery's catch per effort is.
    fleet
        The fishery or survey that took them.
    plus_group
        The age that stands for itself and all older ages, if there is one. The index at any older
        ages is added to it.
    cautions
        What was guessed in reading them. Every estimate from them gets the status caution.
    """

    argument = "survey"
    meaning = "an index by year and age with fishing effort, a Survey"
    files = ("survey",)

    age: Floats
    index: Floats
    effort: Floats
    year_round: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        self._freeze("age", "index", "effort")
        if self.index.shape != (self.effort.size, self.age.size) or np.any(np.diff(self.age) != 1):
            raise ValueError("index needs a row for each year and a column for each successive age")
        if self.plus_group is not None and self.age[-1] > self.plus_group:
            younger = self.age < self.plus_group
            pooled = np.column_stack([self.index[:, younger], self.index[:, ~younger].sum(axis=1)])
            self._set("age", np.append(self.age[younger], self.plus_group))
            self._set("index", pooled)
            self._freeze("age", "index")

    @classmethod
    def example(cls) -> Self:
        ages, effort = np.arange(1.0, 11), np.array([1.0, 3, 2, 4, 1])
        z = 0.2 + 0.1 * effort
        lived = np.cumsum(z) - z
        first_year_age = ages - np.arange(len(effort))[:, None]
        return cls(ages, 1000 * np.exp(-0.4 * first_year_age - lived[:, None]), effort)

    def tables(self) -> Tables:
        row, column = np.indices(self.index.shape).reshape(2, -1)
        columns = {
            "year": row + 1,
            "age": self._written(self.age[column]),
            "index": self.index.ravel(),
            "effort": self.effort[row],
        }
        return {"survey": columns}
