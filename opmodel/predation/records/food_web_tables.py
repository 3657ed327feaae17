"""A food web as the tidy tables that a user keeps."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from opmodel.observed.record import Tables
from opmodel.predation.records.food_web_diets import FEEDING_COLUMNS, OTHER

TABLES = (
    *("species", "stocks", "terminal_f", "survey", "predators"),
    *("stomachs", "other_food", "seasons", "feeding", "preferences"),
)
Row = dict[str, Any]


def tables_of(web: Any) -> Tables:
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
    for one in web.species:
        plus_group = "yes" if one.plus_group else "no"
        rule = {"f_ratio": one.f_ratio, "f_ages": one.f_ages}
        yield {"species": one.name, "plus_group": plus_group, **rule}


def _place(web: Any, species: Any, year: int, age: int) -> Row:
    return {"species": species.name, "year": int(web.year[year]), "age": int(species.age[age])}


def _stocks(web: Any) -> Iterator[Row]:
    any_ration = any(one.ration_kg is not None for one in web.species)
    for one in web.species:
        for cell in np.ndindex(one.catch.shape):
            values = _cells(one, ("catch", "weight_kg", "m1", "ration_kg", "length_cm"), cell)
            if any_ration and one.ration_kg is None and one.stomachs is None:
                values["ration_kg"] = 0.0
            yield _place(web, one, *cell) | values


def _terminal_f(web: Any) -> Iterator[Row]:
    for one in web.species:
        for age, f in enumerate(one.terminal_f):
            yield _place(web, one, -1, age) | {"f": float(f)}
        for year, f in enumerate(() if one.oldest_f is None else one.oldest_f):
            yield _place(web, one, year, -1) | {"f": float(f)}


def _survey(web: Any) -> Iterator[Row]:
    """Indices have a column for their names only if some species has more than one."""
    several = any(len(one.indices) > 1 for one in web.species)
    for one in web.species:
        for index in one.indices:
            for year, age in np.argwhere(index.index > 0):
                values = _cells(index, ("index", "time"), (year, age))
                name = index.name if several else None
                yield _place(web, one, year, age) | values | {"survey": name}


def _predators(web: Any) -> Iterator[Row]:
    for one in web.predators:
        for year, at in np.ndindex(len(web.year), len(one.classes)):
            place = {"predator": one.name, "year": int(web.year[year]), "class": one.classes[at]}
            names = ("numbers", "ration_kg", "biomass_kg", "length_cm")
            yield place | _cells(one, names, (year, at))


def _stomachs(web: Any) -> Iterator[Row]:
    for one in web.eaters:
        stomachs, classes = one.stomachs, one.classes
        for year, at in np.argwhere(stomachs.total > 0) if stomachs else ():
            place = {"year": int(stomachs.year[year]), "predator": one.name, "class": classes[at]}
            for prey, shares in stomachs.shares.items():
                for age, share in zip(web.named(prey).classes, shares[year, at], strict=True):
                    if share > 0:
                        yield place | {"prey": prey, "prey_age": age, "share": float(share)}
            yield place | {"prey": OTHER, "prey_age": "", "share": float(stomachs.other[year, at])}


def _other_food(web: Any) -> Iterator[Row]:
    for one in web.other_food:
        for cell in np.ndindex(one.biomass_kg.shape):
            place = {"prey": one.name, "year": int(web.year[cell[0]])}
            yield place | _cells(one, ("biomass_kg", "length_cm"), cell)


def _seasons(web: Any) -> Iterator[Row]:
    for year, season in np.ndindex(web.seasons.days.shape) if web.seasons else ():
        place = {"year": int(web.year[year]), "season": web.seasons.names[season]}
        yield place | _cells(web.seasons, ("days", "temp_c"), (year, season))


def _meals(web: Any) -> Iterator[tuple[Any, tuple[int, int], Row]]:
    """For each class of predator in each season: its `Feeding`, its cell there, and its place."""
    for one in web.eaters:
        classes = one.classes
        for at, season in np.ndindex(one.feeding.evac_a.shape) if one.feeding else ():
            place = {"class": classes[at], "season": web.seasons.names[season]}
            yield one.feeding, (at, season), {"predator": one.name, **place}


def _feeding(web: Any) -> Iterator[Row]:
    for feeding, cell, place in _meals(web):
        yield place | _cells(feeding, FEEDING_COLUMNS, cell)


def _preferences(web: Any) -> Iterator[Row]:
    for feeding, cell, place in _meals(web):
        for prey, rank in feeding.rank.items():
            if rank[cell] > 0:
                overlap = float(feeding.overlap[prey][cell])
                yield place | {"prey": prey, "rank": float(rank[cell]), "overlap": overlap}
