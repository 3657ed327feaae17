"""What a virtual population analysis sees: catches at age, and who eats whom."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self, TypeVar

import numpy as np

from opmodel.core import limits
from opmodel.core.names import refuse_unknown
from opmodel.observed.axes import Axes, distinct, successive
from opmodel.observed.record import Record, Tables
from opmodel.predation.records.food_web_diets import OTHER, ByPrey, Seasons, Stomachs
from opmodel.predation.records.food_web_example import example_fields
from opmodel.predation.records.food_web_members import AgedSpecies, GivenPredator, OtherFood
from opmodel.predation.records.food_web_tables import TABLES, tables_of

Eater = TypeVar("Eater", AgedSpecies, GivenPredator)
#: The fields of the members that have a row for each year.
_BY_YEAR = (
    *("catch", "m1", "oldest_f", "weight_kg", "ration_kg", "length_cm"),
    *("numbers", "biomass_kg", "index", "time", "days", "temp_c"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class FoodWebData(Record):
    """Catches at age of one or more species, with their predators, diets and other food.

    What only one method needs may be left out. That method then fails, and says what it lacks.

    Parameters
    ----------
    year
        Successive whole years, which all members share.
    species
        Each `AgedSpecies`. Estimators report on the first unless told otherwise.
    predators
        Each `GivenPredator`.
    other_food
        Each `OtherFood`. Without any, classic MSVPA takes other food to be constant.
    seasons
        The `Seasons` of MSVPA-X.
    cautions
        What was guessed or is in doubt. Every estimate from the data gets the status caution.
    notes
        What was pooled, ignored or left at a default, and puts no estimate in doubt.

    Examples
    --------
    >>> sprat = AgedSpecies(name="sprat", age=[1, 2], catch=[90, 40], m1=0.3, terminal_f=0.5)
    >>> FoodWebData(year=[2001, 2002], species=[sprat]).species[0].catch.tolist()
    [[90.0, 40.0], [90.0, 40.0]]
    """

    argument = "food_web"
    meaning = "catches at age of several species, and their diets, a FoodWebData"
    files = tuple(f"food_web/{name}" for name in TABLES)

    year: Any
    species: tuple[AgedSpecies, ...]
    predators: tuple[GivenPredator, ...] = ()
    other_food: tuple[OtherFood, ...] = ()
    seasons: Seasons | None = None
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._check_size_and_names()
        self._set("year", successive("year", self.year))
        self._set("notes", tuple(self.notes))
        cautions = list(self.cautions)
        for kind in ("species", "predators", "other_food"):
            self._set(kind, tuple(member._checked(self.year) for member in getattr(self, kind)))
        if self.seasons is not None:
            seasons, doubts = self.seasons._checked(self.year)
            self._set("seasons", seasons)
            cautions += doubts
        for kind in ("species", "predators"):
            self._set(kind, tuple(self._with_diet(one, cautions) for one in getattr(self, kind)))
        self._set("cautions", tuple(dict.fromkeys(cautions)))

    @property
    def eaters(self) -> tuple[AgedSpecies | GivenPredator, ...]:
        """All that could be predators: the aged species, and then the given predators."""
        return (*self.species, *self.predators)

    def named(self, species: str | None = None) -> AgedSpecies:
        """One of the aged species.

        Parameters
        ----------
        species
            Its name; by default, the first.
        """
        if species is None:
            return self.species[0]
        known = {one.name: one for one in self.species}
        refuse_unknown("species", [species], known)
        return known[species]

    def last_years(self, count: int) -> Self:
        """The same data without their earlier years, or the stomachs sampled in those.

        Parameters
        ----------
        count
            How many years to keep, at most.
        """
        if count < 2:
            raise ValueError(f"a VPA needs two or more years, not {count}")
        if count >= len(self.year):
            return self
        year = self.year[-count:]
        return replace(
            self,
            year=year,
            species=tuple(_in_years(one, year) for one in self.species),
            predators=tuple(_in_years(one, year) for one in self.predators),
            other_food=tuple(_in_years(one, year) for one in self.other_food),
            seasons=self.seasons and _in_years(self.seasons, year),
        )

    @classmethod
    @cache
    def example(cls) -> Self:
        """Thirty years of noise-free data on a prey with an M1 of 0.2, and its two predators."""
        return cls(**example_fields())

    def tables(self) -> Tables:
        """The data as a folder of tidy tables."""
        return {f"food_web/{name}": columns for name, columns in tables_of(self).items()}

    def _check_size_and_names(self) -> None:
        if not self.species:
            raise ValueError("a food web needs at least one aged species")
        distinct(
            "species, predator or other food", [m.name for m in (*self.eaters, *self.other_food)]
        )
        if any(one.name == OTHER for one in self.eaters):
            raise ValueError(f"{OTHER!r} stands for other food, so no species can be called that")
        years, aged = np.size(self.year), sum(np.size(one.age) for one in self.species)
        given = sum(len(one.classes) for one in self.predators)
        prey = aged + sum(one.class_count for one in self.other_food)
        seasons = len(self.seasons.names) if self.seasons else 1
        limits.check("years in a food web", years, limits.FOOD_WEB_YEARS)
        limits.check("classes of predator", aged + given, limits.FOOD_WEB_CLASSES)
        limits.check("classes of prey", prey, limits.FOOD_WEB_CLASSES)
        limits.check(
            "years times seasons times classes of predator times classes of prey",
            years * seasons * (aged + given) * prey,
            limits.FOOD_WEB_CELLS,
        )

    def _with_diet(self, eater: Eater, cautions: list[str]) -> Eater:
        """A copy with its stomachs and feeding checked. Doubts are added to ``cautions``."""
        classes = {"age": eater.age} if isinstance(eater, AgedSpecies) else {"class": eater.classes}
        stomachs, feeding = eater.stomachs, eater.feeding
        if stomachs is not None:
            ages = {one.name: one.age for one in self.species}
            stomachs, doubts = stomachs._checked(eater.name, classes, self.year, ages)
            cautions += doubts
        if feeding is not None:
            if self.seasons is None:
                raise ValueError(f"the feeding of {eater.name} is by season, but none are given")
            axes = Axes(f"feeding of {eater.name}", classes | {"season": self.seasons.names})
            prey = [one.name for one in self.species] + [one.name for one in self.other_food]
            feeding = feeding._checked(axes, prey)
        return replace(eater, stomachs=stomachs, feeding=feeding)


def _in_years(part: Any, year: Any) -> Any:
    """A checked member, index or set of seasons, cut down to its last years."""
    tables = {name: getattr(part, name, None) for name in _BY_YEAR}
    kept = {name: table[-len(year) :] for name, table in tables.items() if table is not None}
    if getattr(part, "indices", ()):
        kept["indices"] = tuple(_in_years(index, year) for index in part.indices)
    if stomachs := getattr(part, "stomachs", None):
        late = stomachs.year >= year[0]
        shares = ByPrey({prey: share[late] for prey, share in stomachs.shares.items()})
        kept["stomachs"] = Stomachs(
            year=stomachs.year[late], shares=shares, other=stomachs.other[late]
        )
    return replace(part, **kept)
