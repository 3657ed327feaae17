"""The members of a food web: aged species, predators of given abundance, and other food."""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.predation.records.members import AgeIndex, OtherFood
from studies.errors import InputError, located, note
from studies.io.cells import YES_OR_NO
from studies.io.table import Table
from studies.io.year_age import ages, optional_numbers, spans, years
from studies.predation.read.tables import (
    Fields,
    Method,
    age_positions,
    amounts,
    in_years,
    is_given,
    labels,
    name_key,
    names_in,
    positions,
    refuse_repeats,
    row_of_each_cell,
    rows_by_name,
    year_positions,
)

#: A terminal F above this leaves no fish, so it is a code or a percentage.
MOST_F = 10.0
ZERO_CATCH = (
    "cohorts are started from the catch of the last year and of the two oldest ages, so it must "
    "be above 0 there; leave out that year or age, or pool the oldest ages"
)


def starts_a_cohort(shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """``[year, age]``: true in the last year and at the two oldest ages."""
    starts = np.zeros(shape, dtype=bool)
    starts[-1], starts[:, -2:] = True, True
    return starts


def read_species(tables: Mapping[str, Table], method: Method) -> tuple[Floats, dict[str, Fields]]:
    """Read the years, and each species with its part of the table of stocks."""
    species, stocks = _listed(tables["species"]), tables["stocks"]
    by_species = rows_by_name(stocks, "species", list(species))
    row_years = years(stocks)
    year = np.arange(row_years.min(), row_years.max() + 1)
    with located(stocks.source):
        limits.check(f"years ({spans(year)})", len(year), limits.FOOD_WEB_YEARS)
    if len(year) < 2:
        raise InputError(f"{stocks.source}: it has only the year {year[0]:g}; a VPA needs more")
    for row, (name, stock) in enumerate(species.items()):
        if name not in by_species:
            raise InputError(
                f"{stocks.source}: there are no rows for {name}, which the table of species "
                "lists; a predator that has no catch at age belongs in the table of predators"
            )
        _add_stock(stock, by_species[name], year, method)
        if stock["f_ages"] >= len(stock["age"]):
            raise InputError(
                f"{tables['species'].place(row)}, column f_ages: {name} has only "
                f"{len(stock['age']) - 1} ages below its oldest"
            )
    return year, species


def _listed(table: Table) -> dict[str, Fields]:
    with located(table.source):
        limits.check("species", len(table), limits.FOOD_WEB_CLASSES // 2)
    names = table.texts("species")
    at = positions(table, "species", names_in(table, "species"))
    refuse_repeats(table, [at], "species")
    typed = table.texts("plus_group")
    words = [text.lower() for text in typed]
    unclear = [word not in YES_OR_NO for word in words]
    table.refuse_where(unclear, "plus_group", "is not yes or no", shown=typed)
    ratio = np.nan_to_num(optional_numbers(table, "f_ratio"), nan=1)
    table.refuse_where(ratio == 0, "f_ratio", "it must be above 0")
    count = np.ones(len(table))
    if "f_ages" in table:
        count = np.nan_to_num(table.numbers("f_ages", blanks=True, whole=True, least=1), nan=1)
    return {
        name: {"name": name, "plus_group": YES_OR_NO[word], "f_ratio": f_ratio, "f_ages": f_ages}
        for name, word, f_ratio, f_ages in zip(names, words, ratio, count, strict=True)
    }


def _add_stock(stock: Fields, table: Table, year: Floats, method: Method) -> None:
    row_ages, name = ages(table), stock["name"]
    age = stock["age"] = np.arange(row_ages.min(), row_ages.max() + 1)
    if len(age) < 2:
        raise InputError(f"{table.source}: {name} has only the age {age[0]:g}; a VPA needs more")
    at = year_positions(table, year), age_positions(table, "age", stock)
    values = {"catch": amounts(table, "catch"), "m1": amounts(table, "m1")}
    for column, needed in (("weight_kg", method != "single"), ("length_cm", method == "msvpa-x")):
        if needed or is_given(table, column):
            values[column] = amounts(table, column, positive=True)
    if method != "msvpa-x" and is_given(table, "ration_kg"):
        values["ration_kg"] = amounts(table, "ration_kg")
    row = row_of_each_cell(table, name, {"year": labels(year), "age": labels(age)}, at)
    stock |= {column: by_row[row] for column, by_row in values.items()}
    unusable = np.argwhere((stock["catch"] == 0) & starts_a_cohort(row.shape))
    if len(unusable):
        cell = tuple(unusable[0])
        more = f" (and in {len(unusable) - 1:,} more such cells)" if len(unusable) > 1 else ""
        raise InputError(
            f"{table.place(row[cell])}: the catch of {name} is 0 in year {year[cell[0]]:g} at "
            f"age {age[cell[1]]:g}{more}; {ZERO_CATCH}"
        )


def add_terminal_f(species: Mapping[str, Fields], table: Table, year: Floats) -> None:
    """Give each species F in its last year and, if the table has that, at its oldest age."""
    by_species = rows_by_name(table, "species", list(species))
    for name, stock in species.items():
        age, f = stock["age"], np.full(stock["catch"].shape, np.nan)
        if name in by_species:
            rows = by_species[name]
            at = year_positions(rows, year), age_positions(rows, "age", stock)
            refuse_repeats(rows, at, "species, year and age")
            earlier = at[0] < len(year) - 1
            cause = f"F is given only for the last year, {year[-1]:g}"
            if not stock["plus_group"]:
                earlier &= at[1] < len(age) - 1
                cause += f", and for the oldest age of {name}, {age[-1]:g}"
            rows.refuse_where(earlier, "year", cause)
            f[at] = amounts(rows, "f", positive=True, most=MOST_F)
        if np.isnan(f[-1, :-1]).any():
            raise InputError(
                f"{table.source}: there is no F for {name} in the last year, {year[-1]:g}, at age "
                f"{spans(age[:-1][np.isnan(f[-1, :-1])])}; every age but the oldest needs one"
            )
        stock["terminal_f"], at_oldest = f[-1, :-1], np.isfinite(f[:, -1])
        if at_oldest.all():
            stock["oldest_f"] = f[:, -1]
        elif at_oldest[:-1].any():
            raise InputError(
                f"{table.source}: there is no F for {name} at age {age[-1]:g} in "
                f"{spans(year[~at_oldest])}; give the oldest age's for every year, or for none"
            )
        elif at_oldest[-1]:
            note(
                f"the terminal F of {name} at age {age[-1]:g} is not used, since F at the oldest "
                "age follows from f_ratio"
            )


def add_surveys(species: Mapping[str, Fields], table: Table, year: Floats) -> None:
    """Give each species its indices. Without a column of their names, it has one."""
    table = in_years(table, year, "surveys")
    for name, rows in rows_by_name(table, "species", list(species)).items():
        surveys = {"survey": rows}
        if "survey" in rows:
            named = names_in(rows, "survey")
            with located(table.source):
                limits.check(f"surveys of {name}", len(named), limits.INDICES)
            surveys = rows_by_name(rows, "survey", named)
        species[name]["indices"] = tuple(
            _index(survey, rows, species[name], year) for survey, rows in surveys.items()
        )


def _index(name: str, table: Table, stock: Fields, year: Floats) -> AgeIndex:
    at = year_positions(table, year), age_positions(table, "age", stock)
    cause = "species, year and age; name several surveys in a column headed survey"
    refuse_repeats(table, at, cause)
    index, time = np.full((2, *stock["catch"].shape), np.nan)
    index[at] = table.numbers("index", blanks=True)
    time[at] = table.numbers("time", blanks=True, most=1)
    cause = "the time of year is needed, from 0 to 1"
    table.refuse_where(np.isnan(time[at]) & (index[at] > 0), "time", cause)
    return AgeIndex(name=name, index=index, time=time)


# The members of a food web whose abundance is given: some predators, and other food.


def read_predators(
    table: Table, year: Floats, aged: Collection[str], method: Method
) -> dict[str, Fields]:
    """Read each predator's classes, with the columns that this method uses."""
    table = in_years(table, year, "predators")
    needed = ("numbers", "ration_kg") if method == "msvpa" else ("biomass_kg", "length_cm")
    predators = {}
    for name, rows in _members(table, "predator", aged).items():
        classes = names_in(rows, "class")
        with located(table.source):
            limits.check(f"classes of {name}", len(classes), limits.FOOD_WEB_CLASSES)
        at = year_positions(rows, year), positions(rows, "class", classes)
        values = {
            column: amounts(rows, column, positive=column == "length_cm") for column in needed
        }
        row = row_of_each_cell(rows, name, {"year": labels(year), "class": classes}, at)
        by_year = {column: by_row[row] for column, by_row in values.items()}
        predators[name] = {"name": name, "classes": classes, **by_year}
    return predators


def read_other_food(
    table: Table, year: Floats, taken: Collection[str], method: Method
) -> tuple[OtherFood, ...]:
    """Read each other prey. Its rows in one year are its classes of length."""
    table = in_years(table, year, "rows of other food")
    foods = []
    for name, rows in _members(table, "prey", taken).items():
        at, biomass = year_positions(rows, year), amounts(rows, "biomass_kg")
        has_lengths = method == "msvpa-x" or is_given(rows, "length_cm")
        length = amounts(rows, "length_cm", positive=True) if has_lengths else np.zeros(len(rows))
        refuse_repeats(rows, [at, length], "prey, year and length")
        count = np.bincount(at, minlength=len(year))
        if count.min() < count.max():
            few, many = count.argmin(), count.argmax()
            raise InputError(
                f"{table.source}: {name} has {count[few] or 'no'} rows in year {year[few]:g}, but "
                f"{count[many]} in year {year[many]:g}; every year needs the same number"
            )
        row = np.lexsort([length, at]).reshape(len(year), -1)
        lengths = length[row] if has_lengths else None
        foods.append(OtherFood(name=name, biomass_kg=biomass[row], length_cm=lengths))
    return tuple(foods)


def _members(table: Table, column: str, taken: Collection[str]) -> dict[str, Table]:
    """Divide a table by its names, none of which may be that of an earlier member."""
    typed, keys = table.texts(column), set(map(name_key, taken))
    cause = "is already the name of a species or predator in another table"
    clashes = {text for text in set(typed) if name_key(text) in keys}
    table.refuse_where([text in clashes for text in typed], column, cause, shown=typed)
    names = names_in(table, column)
    with located(table.source):
        limits.check(f"names in the column {column}", len(names), limits.FOOD_WEB_CLASSES)
    return rows_by_name(table, column, names)
