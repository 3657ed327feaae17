"""Records by age: individual fish, catch at age, and a survey index with fishing effort."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.core.reprs import short_repr, span
from opmodel.observed.growth import length_at_age
from opmodel.observed.record import AgedRecord, Tables

_COLUMNS = ("age", "length_cm", "weight_g", "mature")


@short_repr("age", "length_cm", "fleet", "plus_group", "cautions")
@dataclass(frozen=True, eq=False)
class FishSample(AgedRecord):
    """A sample of fish, with one entry for each. NaN is a value that was not recorded.

    Parameters
    ----------
    age
        The age as it was read, in years.
    length_cm, weight_g
        Length and wet weight.
    mature
        1 for a mature fish and 0 for an immature one.
    year
        The year in which each was caught.
    time_of_year
        When in the year they were caught, from 0 to 1.
    fleet
        The fishery or survey that took them.
    plus_group
        The age that stands for itself and all older ages, if there is one.
    cautions
        What was guessed in reading them. Every estimate from them gets the status caution.
    """

    argument = "fish"
    meaning = "the sampled fish, a FishSample"
    files = ("fish",)

    age: Floats
    length_cm: Floats
    weight_g: Floats
    mature: Floats

    def __post_init__(self) -> None:
        self._freeze(*_COLUMNS)
        for name in _COLUMNS[1:]:
            if (size := getattr(self, name).size) != self.age.size:
                raise ValueError(f"{name} has {size} values where age has {self.age.size}")

    @classmethod
    def example(cls) -> Self:
        ages = np.arange(1.0, 11)
        age = np.repeat(ages, np.rint(1000 * np.exp(-0.4 * ages)).astype(int))
        length = length_at_age(age, 100, 0.2, -0.5) * (1 + 0.05 * np.sin(np.arange(len(age))))
        year = np.resize(np.arange(1.0, 31), len(age))
        return cls(age, length, 0.01 * length**3, (age >= 4).astype(float), year=year)

    def tables(self) -> Tables:
        columns = {name: getattr(self, name) for name in _COLUMNS}
        return {"fish": columns | {"age": self._written(self.age)}}


@short_repr("catch", "fleet", "plus_group", "cautions", age=lambda data: span(data.age))
@dataclass(frozen=True, eq=False)
class CatchAtAge(AgedRecord):
    """Counts or catch rates at age.

    Parameters
    ----------
    age
        Rising ages, in years. An age that is not listed had no fish.
    catch
        The count or rate at each; NaN means that it was not recorded.
    year
        The years whose catches these are.
    time_of_year
        When in the year the fish were caught, from 0 to 1.
    fleet
        The fishery or survey that took them.
    plus_group
        The age that stands for itself and all older ages, if there is one. Any catches at older
        ages are added to it.
    counted
        False if even whole catches are not numbers of fish, but rates, thousands or weights.
    cautions
        What was guessed in reading them. Every estimate from them gets the status caution.
    """

    argument = "catch_at_age"
    meaning = "numbers caught at age, a CatchAtAge"
    files = ("catch_at_age",)

    age: Floats
    catch: Floats
    counted: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        self._freeze("age", "catch")
        if self.age.ndim != 1 or self.age.shape != self.catch.shape or not self.age.size:
            raise ValueError("age and catch must be lists of the same length")
        if not np.all(np.diff(self.age) > 0):
            raise ValueError("ages must rise, each listed once")
        if np.any(self.catch < 0) or np.any(np.isinf(self.catch)):
            raise ValueError("a catch cannot be negative or infinite")
        if self.plus_group is not None and self.age[-1] > self.plus_group:
            younger = self.age < self.plus_group
            pooled = np.append(self.catch[younger], self.catch[~younger].sum())
            self._set("age", np.append(self.age[younger], self.plus_group))
            self._set("catch", pooled)
            self._freeze("age", "catch")

    @classmethod
    def example(cls) -> Self:
        ages = np.arange(1.0, 11)
        return cls(ages, np.rint(1000 * np.exp(-0.4 * ages)))

    def tables(self) -> Tables:
        return {"catch_at_age": {"age": self._written(self.age), "catch": self.catch}}


@short_repr("index", "effort", "fleet", "plus_group", "cautions", age=lambda data: span(data.age))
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
