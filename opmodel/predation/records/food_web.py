"""What a virtual population analysis sees: catches at age, and who eats whom.

`FoodWebData` can be written as the tidy tables that a user keeps, and has a made-up example without
noise, on which every kind of VPA can be tried.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self, TypeVar

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.names import refuse_unknown
from opmodel.core.reprs import short_repr, span
from opmodel.observed.record import Axes, Record, Tables, distinct, successive
from opmodel.predation.records.members import (
    FEEDING_COLUMNS,
    OTHER,
    AgedSpecies,
    AgeIndex,
    ByPrey,
    Feeding,
    GivenPredator,
    OtherFood,
    Seasons,
    Stomachs,
)

# The example
#
# Herring are eaten by cod, which are aged too, and by seals, whose abundance is given. Neither
# predator is eaten, and both also eat krill.

_YEARS = np.arange(1, 31)
_HERRING_CM = 32 * (1 - np.exp(-0.35 * np.arange(2.0, 12)))
_COD_CM = np.array([30.0, 45, 60, 72, 82])
_SEAL_CM, _SEAL_KG, _KRILL_CM, _KRILL_KG = 150.0, 80.0, 4.0, 4e7
_M1, _RATION_PER_WEIGHT, _SIZE_A, _SIZE_B, _EVAC_A = 0.2, 3.0, 3.0, 12.0, 0.05


def _example_fields() -> dict[str, Any]:
    """The fields of the example `FoodWebData`."""
    herring_kg, cod_kg = 1e-5 * _HERRING_CM**3, 1e-5 * _COD_CM**3
    effort = 0.3 + 0.1 * np.sin(_YEARS / 4)
    herring_f = np.outer(effort, np.minimum(np.arange(1, 11) / 3, 1))
    cod_f = np.outer(effort, [0.3, 0.7, 1, 1, 1])
    cod = _cohorts(3e5 * (1 + _YEARS / 30), cod_f + _M1)
    cod_mean = _mean_numbers(cod, cod_f + _M1)
    seals = 2e3 + 50.0 * _YEARS[:, None]
    demand = _RATION_PER_WEIGHT * np.hstack([cod_mean * cod_kg, seals * _SEAL_KG])

    suitability, m2 = _suitability(), np.zeros(herring_f.shape)
    recruits = 2e8 * (1 + 0.4 * np.cos(_YEARS))
    for _ in range(60):
        z = herring_f + _M1 + m2
        herring = _cohorts(recruits, z)
        herring_mean = _mean_numbers(herring, z)
        biomass = np.column_stack([herring_mean * herring_kg, np.full(len(_YEARS), _KRILL_KG)])
        food = biomass @ suitability.T
        m2 = (demand / food) @ suitability[:, :-1]
    diet = suitability * biomass[:, None, :] / food[:, :, None]

    def eating(classes: slice, weight_kg: Any) -> dict[str, Any]:
        sampled = diet[-3:-2, classes]
        stomachs = Stomachs(
            year=_YEARS[-3:-2], shares={"herring": sampled[..., :-1]}, other=sampled[..., -1]
        )
        feeding = Feeding(
            stomach_fraction=_RATION_PER_WEIGHT / (24 * 365 * _EVAC_A),
            evac_a=_EVAC_A,
            evac_b=0,
            size_a=_SIZE_A,
            size_b=_SIZE_B,
            rank={"herring": 1, "krill": 2},
        )
        ration_kg = _RATION_PER_WEIGHT * weight_kg
        return {"ration_kg": ration_kg, "stomachs": stomachs, "feeding": feeding}

    def caught(f: Floats, mean_numbers: Floats) -> dict[str, Any]:
        age = np.arange(1, f.shape[1] + 1)
        return {"age": age, "catch": f * mean_numbers, "m1": _M1, "terminal_f": f[-1, :-1]}

    survey = AgeIndex(index=1e-4 * herring * np.exp(-z / 2), time=0.5)
    prey = AgedSpecies(
        name="herring",
        weight_kg=herring_kg,
        length_cm=_HERRING_CM,
        indices=(survey,),
        **caught(herring_f, herring_mean),
    )
    predator = AgedSpecies(
        name="cod",
        weight_kg=cod_kg,
        length_cm=_COD_CM,
        **caught(cod_f, cod_mean),
        **eating(slice(0, -1), cod_kg),
    )
    seal = GivenPredator(
        name="seal",
        numbers=seals,
        biomass_kg=seals * _SEAL_KG,
        length_cm=_SEAL_CM,
        **eating(slice(-1, None), _SEAL_KG),
    )
    return {
        "year": _YEARS,
        "species": (prey, predator),
        "predators": (seal,),
        "other_food": (OtherFood(name="krill", biomass_kg=_KRILL_KG, length_cm=_KRILL_CM),),
        "seasons": Seasons(temp_c=10),
    }


def _suitability() -> Floats:
    """``[predator, prey]``, for cod and then seals, eating herring and then krill."""
    ratio = np.append(_HERRING_CM, _KRILL_CM) / np.append(_COD_CM, _SEAL_CM)[:, None]
    size = ratio ** (_SIZE_A - 1) * np.maximum(1 - ratio, 0) ** (_SIZE_B - 1)
    return np.asarray(size * np.append(np.full(len(_HERRING_CM), 2.0), 1))


def _cohorts(recruits: Floats, z: Floats) -> Floats:
    """``[year, age]``: numbers at the start of each year, with a plus group."""
    numbers = np.empty(z.shape)
    numbers[0], numbers[:, 0] = recruits[0] * np.exp(-0.6 * np.arange(z.shape[1])), recruits
    for year in range(1, len(z)):
        survivors = numbers[year - 1] * np.exp(-z[year - 1])
        numbers[year, 1:] = survivors[:-1]
        numbers[year, -1] += survivors[-1]
    return numbers


def _mean_numbers(numbers: Floats, z: Floats) -> Floats:
    return np.asarray(numbers * -np.expm1(-z) / z)


# The tables

TABLES = (
    *("species", "stocks", "terminal_f", "survey", "predators"),
    *("stomachs", "other_food", "seasons", "feeding", "preferences"),
)
Row = dict[str, Any]


def _make_tables(web: Any) -> Tables:
    """Each table of a `FoodWebData` that has any rows, without the columns that are empty."""
    makers = (
        *(_species, _stocks, _terminal_f, _survey, _predators),
        *(_stomachs, _other_food, _seasons, _feeding, _preferences),
    )
    tables = {name: _columns(rows(web)) for name, rows in zip(TABLES, makers, strict=True)}
    return {name: columns for name, columns in tables.items() if columns}


def _columns(given: Iterable[Row]) -> dict[str, Any]:
    rows = list(given)
    columns = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
    return {
        name: [np.nan if value is None else value for value in column]
        for name, column in columns.items()
        if any(value is not None for value in column)
    }


def _cells(part: Any, names: Iterable[str], cell: tuple[int, ...]) -> Row:
    """One cell of each of a member's tables, or None for a table that it lacks."""
    tables = {name: getattr(part, name) for name in names}
    return {name: None if table is None else float(table[cell]) for name, table in tables.items()}


def _species(web: Any) -> Iterator[Row]:
    for species in web.species:
        plus_group = "yes" if species.plus_group else "no"
        rule = {"f_ratio": species.f_ratio, "f_ages": species.f_ages}
        yield {"species": species.name, "plus_group": plus_group, **rule}


def _place(web: Any, species: Any, year: int, age: int) -> Row:
    return {"species": species.name, "year": int(web.year[year]), "age": int(species.age[age])}


def _stocks(web: Any) -> Iterator[Row]:
    any_ration = any(species.ration_kg is not None for species in web.species)
    for species in web.species:
        for cell in np.ndindex(species.catch.shape):
            values = _cells(species, ("catch", "weight_kg", "m1", "ration_kg", "length_cm"), cell)
            if any_ration and species.ration_kg is None and species.stomachs is None:
                values["ration_kg"] = 0.0
            yield _place(web, species, *cell) | values


def _terminal_f(web: Any) -> Iterator[Row]:
    for species in web.species:
        for age, f in enumerate(species.terminal_f):
            yield _place(web, species, -1, age) | {"f": float(f)}
        for year, f in enumerate(() if species.oldest_f is None else species.oldest_f):
            yield _place(web, species, year, -1) | {"f": float(f)}


def _survey(web: Any) -> Iterator[Row]:
    """Indices have a column for their names only if some species has more than one."""
    several = any(len(species.indices) > 1 for species in web.species)
    for species in web.species:
        for index in species.indices:
            for year, age in np.argwhere(index.index > 0):
                values = _cells(index, ("index", "time"), (year, age))
                name = index.name if several else None
                yield _place(web, species, year, age) | values | {"survey": name}


def _predators(web: Any) -> Iterator[Row]:
    for predator in web.predators:
        for year, at in np.ndindex(len(web.year), len(predator.classes)):
            place = {
                "predator": predator.name,
                "year": int(web.year[year]),
                "class": predator.classes[at],
            }
            names = ("numbers", "ration_kg", "biomass_kg", "length_cm")
            yield place | _cells(predator, names, (year, at))


def _stomachs(web: Any) -> Iterator[Row]:
    for eater in web.eaters:
        stomachs, classes = eater.stomachs, eater.classes
        for year, at in np.argwhere(stomachs.total > 0) if stomachs else ():
            place = {"year": int(stomachs.year[year]), "predator": eater.name, "class": classes[at]}
            for prey, shares in stomachs.shares.items():
                for age, share in zip(web.named(prey).classes, shares[year, at], strict=True):
                    if share > 0:
                        yield place | {"prey": prey, "prey_age": age, "share": float(share)}
            yield place | {"prey": OTHER, "prey_age": "", "share": float(stomachs.other[year, at])}


def _other_food(web: Any) -> Iterator[Row]:
    for food in web.other_food:
        for cell in np.ndindex(food.biomass_kg.shape):
            place = {"prey": food.name, "year": int(web.year[cell[0]])}
            yield place | _cells(food, ("biomass_kg", "length_cm"), cell)


def _seasons(web: Any) -> Iterator[Row]:
    for year, season in np.ndindex(web.seasons.days.shape) if web.seasons else ():
        place = {"year": int(web.year[year]), "season": web.seasons.names[season]}
        yield place | _cells(web.seasons, ("days", "temp_c"), (year, season))


def _meals(web: Any) -> Iterator[tuple[Any, tuple[int, int], Row]]:
    """For each class of predator in each season: its `Feeding`, its cell there, and its place."""
    for eater in web.eaters:
        classes = eater.classes
        for at, season in np.ndindex(eater.feeding.evac_a.shape) if eater.feeding else ():
            place = {"class": classes[at], "season": web.seasons.names[season]}
            yield eater.feeding, (at, season), {"predator": eater.name, **place}


def _feeding(web: Any) -> Iterator[Row]:
    for feeding, cell, place in _meals(web):
        yield place | _cells(feeding, FEEDING_COLUMNS, cell)


def _preferences(web: Any) -> Iterator[Row]:
    for feeding, cell, place in _meals(web):
        for prey, rank in feeding.rank.items():
            if rank[cell] > 0:
                overlap = float(feeding.overlap[prey][cell])
                yield place | {"prey": prey, "rank": float(rank[cell]), "overlap": overlap}


# The record

Eater = TypeVar("Eater", AgedSpecies, GivenPredator)
#: The fields of the members that have a row for each year.
_BY_YEAR = (
    *("catch", "m1", "oldest_f", "weight_kg", "ration_kg", "length_cm"),
    *("numbers", "biomass_kg", "index", "time", "days", "temp_c"),
)


@short_repr(
    year=lambda web: span(web.year),
    species=lambda web: [species.name for species in web.species],
    predators=lambda web: [predator.name for predator in web.predators],
    cautions=lambda web: web.cautions,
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
            self._set(
                kind, tuple(self._with_diet(eater, cautions) for eater in getattr(self, kind))
            )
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
        known = {member.name: member for member in self.species}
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
            species=tuple(_in_years(member, year) for member in self.species),
            predators=tuple(_in_years(member, year) for member in self.predators),
            other_food=tuple(_in_years(member, year) for member in self.other_food),
            seasons=self.seasons and _in_years(self.seasons, year),
        )

    @classmethod
    @cache
    def example(cls) -> Self:
        """Thirty years of noise-free data on a prey with an M1 of 0.2, and its two predators."""
        return cls(**_example_fields())

    def tables(self) -> Tables:
        """The data as a folder of tidy tables."""
        return {f"food_web/{name}": columns for name, columns in _make_tables(self).items()}

    def _check_size_and_names(self) -> None:
        if not self.species:
            raise ValueError("a food web needs at least one aged species")
        distinct(
            "species, predator or other food", [m.name for m in (*self.eaters, *self.other_food)]
        )
        if any(member.name == OTHER for member in self.eaters):
            raise ValueError(f"{OTHER!r} stands for other food, so no species can be called that")
        years, aged = np.size(self.year), sum(np.size(member.age) for member in self.species)
        given = sum(len(member.classes) for member in self.predators)
        prey = aged + sum(member.class_count for member in self.other_food)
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
            ages = {member.name: member.age for member in self.species}
            stomachs, doubts = stomachs._checked(eater.name, classes, self.year, ages)
            cautions += doubts
        if feeding is not None:
            if self.seasons is None:
                raise ValueError(f"the feeding of {eater.name} is by season, but none are given")
            axes = Axes(f"feeding of {eater.name}", classes | {"season": self.seasons.names})
            prey = [member.name for member in self.species] + [
                member.name for member in self.other_food
            ]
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
