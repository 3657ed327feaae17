"""The members of a food web whose abundance is given: some predators, and other food."""

from collections.abc import Collection

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.predation.records.members import OtherFood
from studies.errors import InputError, located
from studies.io.remarks import Remarks
from studies.io.table import Table
from studies.predation.read import columns
from studies.predation.read.columns import Fields, amounts, labels, name_key
from studies.predation.read.files import Method


def read_predators(
    table: Table, year: Floats, aged: Collection[str], method: Method, remarks: Remarks
) -> dict[str, Fields]:
    """Read each predator's classes, with the columns that this method uses."""
    table = columns.in_years(table, year, "predators", remarks)
    needed = ("numbers", "ration_kg") if method == "msvpa" else ("biomass_kg", "length_cm")
    predators = {}
    for name, own in _members(table, "predator", aged).items():
        classes = columns.names_in(own, "class")
        with located(table.source):
            limits.check(f"classes of {name}", len(classes), limits.FOOD_WEB_CLASSES)
        at = columns.year_positions(own, year), columns.positions(own, "class", classes)
        values = {one: amounts(own, one, positive=one == "length_cm") for one in needed}
        row = columns.row_of_each_cell(own, name, {"year": labels(year), "class": classes}, at)
        by_year = {column: found[row] for column, found in values.items()}
        predators[name] = {"name": name, "classes": classes, **by_year}
    return predators


def read_other_food(
    table: Table, year: Floats, taken: Collection[str], method: Method, remarks: Remarks
) -> tuple[OtherFood, ...]:
    """Read each other prey. Its rows in one year are its classes of length."""
    table = columns.in_years(table, year, "rows of other food", remarks)
    foods = []
    for name, own in _members(table, "prey", taken).items():
        at, biomass = columns.year_positions(own, year), amounts(own, "biomass_kg")
        has_lengths = method == "msvpa-x" or columns.is_given(own, "length_cm")
        length = amounts(own, "length_cm", positive=True) if has_lengths else np.zeros(len(own))
        columns.refuse_repeats(own, [at, length], "prey, year and length")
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
    names = columns.names_in(table, column)
    with located(table.source):
        limits.check(f"names in the column {column}", len(names), limits.FOOD_WEB_CLASSES)
    return columns.rows_by_name(table, column, names)
