"""The members of a food web: aged species, predators whose abundance is given, and other food.

Wherever a table is ``[year, age]`` or ``[year, class]``, one value or one row serves for all
years. The `FoodWebData` that holds a member checks it, and fills its tables out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.names import refuse_unknown
from opmodel.core.reprs import short_repr, span
from opmodel.observed.record import (
    FRACTION,
    NOT_NEGATIVE,
    POSITIVE,
    Axes,
    Rule,
    distinct,
    listed_years,
    successive,
)

# What a predator eats: the contents of its stomachs, or its preferences and rate of feeding

#: In stomachs, the name of all prey that are not aged species.
OTHER = "other"
#: Rounding can leave the shares of a stomach this far from adding up to 1.
ROUNDING = 0.05
_FEEDING_RULES = {
    "stomach_fraction": FRACTION,
    "evac_a": NOT_NEGATIVE,
    "evac_b": Rule(-1, 1, "between -1 and 1, per degree Celsius"),
    "size_a": POSITIVE,
    "size_b": POSITIVE,
}
FEEDING_COLUMNS = tuple(_FEEDING_RULES)


class ByPrey(Mapping[str, Any]):
    """A table for each prey. It cannot be changed, and can be sent to another process."""

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self._tables = dict(tables)

    def __getitem__(self, prey: str) -> Any:
        return self._tables[prey]

    def __iter__(self) -> Any:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return repr(self._tables)


@short_repr()
@dataclass(frozen=True, eq=False, kw_only=True)
class Stomachs:
    """One predator's stomach contents, as shares by weight, for classic MSVPA.

    A class whose shares are all 0 in a year was not sampled then. Other shares add up to 1.

    Parameters
    ----------
    year
        The years in which stomachs were sampled.
    shares
        For each aged species that was found, by name, ``[sampled year, class, prey age]``.
    other
        ``[sampled year, class]``: the share of all other food.
    """

    year: Any
    shares: Mapping[str, Any] = field(default_factory=dict)
    other: Any = 0.0

    @property
    def total(self) -> Floats:
        """``[sampled year, class]``: the sum of the shares."""
        return np.asarray(self.other + sum(share.sum(axis=2) for share in self.shares.values()))

    def _checked(
        self, predator: str, classes: dict[str, Any], years: Floats, ages: Mapping[str, Floats]
    ) -> tuple[Self, list[str]]:
        """A copy with full tables, and any caution about shares that fall short of 1."""
        owner = f"stomachs of {predator}"
        refuse_unknown(f"prey in the {owner}:", self.shares, ages)
        sampled = {"year": listed_years(owner, self.year, years), **classes}
        axes = Axes(owner, sampled)
        shares = {
            prey: Axes(owner, sampled | {"prey age": ages[prey]}).table(
                f"the share of {prey}", share, FRACTION
            )
            for prey, share in self.shares.items()
        }
        other = axes.table("the share of other food", self.other, FRACTION)
        full = replace(self, year=sampled["year"], shares=ByPrey(shares), other=other)
        total = full.total
        axes.refuse("the sum of the shares", total, total > 1 + ROUNDING, "1, to within rounding")
        short = (total > 0) & (total < 1 - ROUNDING)
        if not short.any():
            return full, []
        return full, [
            f"{owner}: the shares add up to only {total[short][0]:.3g} at {axes.place(short)}, "
            f"and were scaled up to 1; if the rest is other food, give it as prey {OTHER!r}"
        ]


@short_repr()
@dataclass(frozen=True, eq=False, kw_only=True)
class Feeding:
    """One predator's rate of feeding and its preferences, for MSVPA-X.

    Each table is ``[class, season]``. One value, or one row of seasons, serves for all classes.

    Parameters
    ----------
    stomach_fraction
        The mean weight of the stomach's contents over the body's. A class with 0 eats nothing.
    evac_a, evac_b
        The stomach empties at ``evac_a * exp(evac_b * temp_c)`` an hour.
    size_a, size_b
        The shapes of the beta density of preference for prey length over predator length.
    rank
        For each aged species or other food, by name: 1 is the most liked, and 0 is not eaten.
        Only the order counts, and tied prey share their mean rank.
    overlap
        For each ranked prey, by name, from 0 (never met) to 1, which is the default.
    """

    stomach_fraction: Any
    evac_a: Any
    evac_b: Any
    size_a: Any
    size_b: Any
    rank: Mapping[str, Any]
    overlap: Mapping[str, Any] = field(default_factory=dict)

    def _checked(self, axes: Axes, prey: Sequence[str]) -> Self:
        refuse_unknown(f"prey in the {axes.owner}:", self.rank, prey)
        refuse_unknown(f"ranked prey in the {axes.owner}:", self.overlap, self.rank)
        rates = {
            name: axes.table(name, getattr(self, name), rule)
            for name, rule in _FEEDING_RULES.items()
        }
        rank = {name: axes.table(f"the rank of {name}", self.rank[name]) for name in self.rank}
        overlap = {
            name: axes.table(f"the overlap with {name}", self.overlap.get(name, 1.0), FRACTION)
            for name in rank
        }
        return replace(self, rank=ByPrey(rank), overlap=ByPrey(overlap), **rates)


@short_repr()
@dataclass(frozen=True, eq=False, kw_only=True)
class Seasons:
    """The parts of the year in which MSVPA-X works out feeding, in order from its start.

    Parameters
    ----------
    names
        What each season is called.
    days, temp_c
        ``[year, season]``: its length, and the water's temperature in degrees Celsius.
    """

    names: Sequence[Any] = ("1",)
    days: Any = 365.0
    temp_c: Any

    def _checked(self, years: Floats) -> tuple[Self, list[str]]:
        """A copy with full tables, and any caution about seasons that do not make a year."""
        limits.check("seasons", len(self.names), limits.SEASONS)
        names = distinct("season", self.names)
        axes = Axes("seasons", {"year": years, "season": names})
        days = axes.table("days", self.days, Rule(POSITIVE.least, 366, "above 0, and at most 366"))
        temp_c = axes.table("temp_c", self.temp_c, Rule(-5, 45, "between -5 and 45 Celsius"))
        full, total = replace(self, names=names, days=days, temp_c=temp_c), days.sum(axis=1)
        odd = np.abs(total - 365) > 7
        if not odd.any():
            return full, []
        year, length = years[odd][0], total[odd][0]
        return full, [
            f"the seasons of year {year:g} add up to {length:g} days, which is not a year"
        ]


# The members


@short_repr()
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


@short_repr("name", "catch", "m1", "plus_group", age=lambda species: span(species.age))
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


@short_repr()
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


@short_repr()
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
