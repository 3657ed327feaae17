"""The members of a food web: aged species, predators whose abundance is given, and other food.

Wherever a table is ``[year, age]`` or ``[year, class]``, one value or one row serves for all
years. The `FoodWebData` that holds a member checks it, and fills its tables out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.observed.axes import FRACTION, POSITIVE, Axes, distinct, successive
from opmodel.predation.records.food_web_diets import Feeding, Stomachs


@dataclass(frozen=True, eq=False, kw_only=True)
class AgeIndex:
    """An index of one species' numbers at age. Each age has a catchability of its own.

    Parameters
    ----------
    name
        What the index is called.
    index
        ``[year, age]``, over all of the species' years and ages. NaN and 0 are not fitted.
    time
        ``[year, age]``: when in the year it was taken, from 0 to 1.
    """

    name: str = "survey"
    index: Any
    time: Any = 0.0

    def _checked(self, of_species: Axes) -> Self:
        axes = Axes(f"{of_species.owner}, index {self.name!r}", of_species.labels)
        index = axes.table("index", self.index, gaps=True)
        time = axes.table("time", self.time, FRACTION, gaps=True)
        axes.refuse("time", time, np.isnan(time) & (index > 0), FRACTION.words)
        return replace(self, index=index, time=time)


@dataclass(frozen=True, eq=False, kw_only=True)
class AgedSpecies:
    """A species whose numbers are reconstructed from its catch. It may be prey, predator or both.

    Parameters
    ----------
    name
        What the species is called.
    age, plus_group
        Successive whole ages, and whether the last stands for all older fish too.
    catch
        ``[year, age]``, in fish. It must be above 0 in the last year and at the two oldest ages.
    m1
        ``[year, age]``: the assumed natural mortality from all but the web's predators, per year.
    terminal_f
        F in the last year, at each age but the oldest. Tuning starts from it.
    f_ratio, f_ages
        F at the oldest age is ``f_ratio`` times the mean F of the ``f_ages`` ages below it.
    oldest_f
        Instead, without a plus group, F at the oldest age in each year.
    indices
        Each `AgeIndex` that terminal F can be tuned to.
    weight_kg
        ``[year, age]``: the mean weight of a fish. Single-species VPA does without it.
    ration_kg, stomachs
        For a predator in classic MSVPA: the food of one fish in a year, ``[year, age]``, and its
        `Stomachs`.
    length_cm, feeding
        For MSVPA-X: the mean length, ``[year, age]``, and for a predator its `Feeding`.
    """

    name: str
    age: Any
    plus_group: bool = True
    catch: Any
    m1: Any
    terminal_f: Any
    f_ratio: float = 1.0
    f_ages: int = 1
    oldest_f: Any = None
    indices: tuple[AgeIndex, ...] = ()
    weight_kg: Any = None
    ration_kg: Any = None
    stomachs: Stomachs | None = None
    length_cm: Any = None
    feeding: Feeding | None = None

    @property
    def classes(self) -> tuple[str, ...]:
        """Its ages as text, which are its classes as a predator."""
        return tuple(f"{age:g}" for age in self.age)

    def _checked(self, years: Floats) -> Self:
        age = self._checked_ages()
        axes = Axes(self.name, {"year": years, "age": age})
        catch = axes.table("catch", self.catch)
        needed = np.zeros(catch.shape, bool)
        needed[-1], needed[:, -2:] = True, True
        rule = "above 0 in the last year and at the two oldest ages, where cohorts are started"
        axes.refuse("catch", catch, needed & (catch == 0), rule)
        last_year = Axes(self.name, {"year": years[-1:], "age": age[:-1]})
        oldest_age = Axes(self.name, {"age": age[-1:], "year": years})
        oldest_f = oldest_age.optional("F", self.oldest_f, POSITIVE)
        limits.check(f"indices of {self.name}", len(self.indices), limits.INDICES)
        distinct(f"index of {self.name}", [index.name for index in self.indices])
        return replace(
            self,
            age=age,
            plus_group=bool(self.plus_group),
            catch=catch,
            m1=axes.table("m1", self.m1),
            terminal_f=last_year.table("terminal F", self.terminal_f, POSITIVE)[0],
            f_ratio=float(self.f_ratio),
            f_ages=int(self.f_ages),
            oldest_f=None if oldest_f is None else oldest_f[0],
            indices=tuple(index._checked(axes) for index in self.indices),
            weight_kg=axes.optional("weight_kg", self.weight_kg, POSITIVE),
            ration_kg=axes.optional("ration_kg", self.ration_kg),
            length_cm=axes.optional("length_cm", self.length_cm, POSITIVE),
        )

    def _checked_ages(self) -> Floats:
        """Its ages, if they and the rule for F at the oldest of them make sense."""
        try:
            age = successive("age", self.age)
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None
        if age[0] < 0 or age[-1] > limits.AGE:
            raise ValueError(f"{self.name}: ages must lie between 0 and {limits.AGE}")
        if not 0 < self.f_ratio < np.inf:
            raise ValueError(f"{self.name}: f_ratio is {self.f_ratio:g}; it must be above 0")
        if self.f_ages not in range(1, len(age)):
            raise ValueError(
                f"{self.name}: f_ages is {self.f_ages:g}; it must be a whole number from 1 to "
                f"{len(age) - 1}, the number of ages below the oldest"
            )
        if self.plus_group and self.oldest_f is not None:
            raise ValueError(
                f"{self.name}: F cannot be given at age {age[-1]:g}, which is a plus group; "
                "it is set by f_ratio"
            )
        return age


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenPredator:
    """A predator whose abundance is known from elsewhere, and which is not itself eaten.

    Parameters
    ----------
    name
        What the predator is called.
    classes
        The names of its classes of size or age.
    numbers, ration_kg, stomachs
        For classic MSVPA: the mean numbers and the food of one predator in a year, both
        ``[year, class]``, and its `Stomachs`.
    biomass_kg, length_cm, feeding
        For MSVPA-X: the mean biomass and length, both ``[year, class]``, and its `Feeding`.
    """

    name: str
    classes: Sequence[Any] = ("1",)
    numbers: Any = None
    ration_kg: Any = None
    stomachs: Stomachs | None = None
    biomass_kg: Any = None
    length_cm: Any = None
    feeding: Feeding | None = None

    def _checked(self, years: Floats) -> Self:
        classes = distinct(f"class of {self.name}", self.classes)
        if not classes:
            raise ValueError(f"{self.name} needs at least one class")
        axes = Axes(self.name, {"year": years, "class": classes})
        return replace(
            self,
            classes=classes,
            numbers=axes.optional("numbers", self.numbers),
            ration_kg=axes.optional("ration_kg", self.ration_kg),
            biomass_kg=axes.optional("biomass_kg", self.biomass_kg),
            length_cm=axes.optional("length_cm", self.length_cm, POSITIVE),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class OtherFood:
    """A prey whose biomass is given. Classic MSVPA adds all such prey together.

    Parameters
    ----------
    name
        What the prey is called.
    biomass_kg
        ``[year, length class]``. One number, or one for each year, makes a single class.
    length_cm
        For MSVPA-X, the length of each class, in the same way.
    """

    name: str
    biomass_kg: Any
    length_cm: Any = None

    @property
    def class_count(self) -> int:
        """How many length classes it has."""
        return int(np.shape(self.biomass_kg)[1]) if np.ndim(self.biomass_kg) == 2 else 1

    def _checked(self, years: Floats) -> Self:
        axes = Axes(self.name, {"year": years, "length class": range(1, self.class_count + 1)})
        biomass, length = (
            np.reshape(given, (-1, 1)) if np.ndim(given) == 1 else given
            for given in (self.biomass_kg, self.length_cm)
        )
        return replace(
            self,
            biomass_kg=axes.table("biomass_kg", biomass),
            length_cm=axes.optional("length_cm", length, POSITIVE),
        )
