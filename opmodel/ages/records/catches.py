"""Catch at age."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.observed.record import AgedRecord, Tables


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
