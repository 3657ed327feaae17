"""Individual fish, aged and measured."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.observed.growth import length_at_age
from opmodel.observed.record import AgedRecord, Tables

_COLUMNS = ("age", "length_cm", "weight_g", "mature")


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
