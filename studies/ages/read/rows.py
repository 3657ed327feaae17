"""The ages and catches in a table's rows, as catch curves and surveys both read them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError, note
from studies.io import cells
from studies.io.headers import Columns
from studies.io.table import Table
from studies.life_history.fish.measured import named_lines
from studies.life_history.read.fish_columns import AGE, AGE_CLASS_HEADERS, AGE_COLUMNS, choose
from studies.life_history.read.fish_values import read_ages

YEAR_AND_AGE: Columns = {
    **AGE_COLUMNS,
    "age": AGE_CLASS_HEADERS,
    "year": ("yr",),
}
_NEGATIVE_CODES = (-1, -9, -99, -999, -9999)
_NINES = (99, 999, 9999, 99999)


class RowAges(NamedTuple):
    """Each row's age in years, or NaN, and whether it is that of a plus group."""

    age: Floats
    plus: NDArray[np.bool_]


def age_column(table: Table) -> str:
    """Our name for the table's column of ages, which depends on their unit."""
    column = choose(table, AGE).column or "age"
    table.require(column)
    return column


def year_codes(table: Table) -> Ints:
    """A number for each distinct year, however years are written; 0 if there are none."""
    if "year" not in table:
        return np.zeros(len(table), dtype=np.int64)
    return pd.factorize(np.array(table.texts("year", blanks=True), dtype=object))[0]


def row_ages(table: Table) -> RowAges:
    """Read the ages. Each year and group may have a plus group of its own."""
    typed = table.cells(age_column(table))
    ages = read_ages(table)
    age = np.round(ages.values, 9)
    plus = cells.have_plus(typed) & np.isfinite(age)
    doubts = [doubt.reason for doubt in ages.doubts]
    if plus.any() and ages.plus_group is None:
        if _each_is_the_oldest(table, age, plus):
            doubts = [doubt for doubt in doubts if "plus group" not in doubt]
        else:
            plus[:] = False
    for doubt in doubts:
        table.guess(doubt)
    return RowAges(age, plus)


def _each_is_the_oldest(table: Table, age: Floats, plus: NDArray[np.bool_]) -> bool:
    group = table.group_numbers()
    oldest = pd.Series(age).groupby([group, year_codes(table)]).transform("max").to_numpy()
    return bool(np.all(age[plus] == oldest[plus]))


def plus_group_of(table: Table, marked: Floats, asked: float | None) -> float | None:
    """The youngest of the plus groups that rows are marked with, or the one that was asked for."""
    if not marked.size:
        return asked
    if asked is not None and asked > marked.min():
        raise InputError(
            f"{table.source}: --plus-group {asked:g} is past its own plus group, {marked.min():g}+"
        )
    if asked is None and np.ptp(marked):
        note(f"{table.source}: the plus groups differ, so ages from {marked.min():g} are pooled")
    return float(marked.min()) if asked is None else asked


def row_catches(table: Table, column: str, ages: RowAges) -> Floats:
    """Read the catches. A blank is NaN, and so is a code for one, such as -9 or a lone 999."""
    catch = table.numbers(column, blanks=True, least=-np.inf)
    coded = np.isin(catch, _NEGATIVE_CODES)
    table.refuse_where((catch < 0) & ~coded, column, "is below 0", catch)
    if np.isnan(catch).all():
        raise InputError(f"{table.source}: the column {table.header(column)} is empty")
    nines = np.isin(catch, _NINES) & ~ages.plus
    plain = np.where(nines, 0, np.nan_to_num(catch))
    for age in np.unique(ages.age[nines & (ages.age > ages.age[plain.argmax()])]):
        nearby = plain[np.abs(ages.age - age) <= 1].max()
        coded |= nines & (ages.age == age) & (catch > 5 * nearby)
    if coded.any():
        codes = " and ".join(f"{code:g}" for code in np.unique(catch[coded]))
        where = named_lines(table.lines[coded])
        table.guess(f"{table.header(column)} of {codes} is read as not recorded ({where})")
    return np.where(coded, np.nan, catch)


def loosely(table: Table, column: str) -> Floats:
    """Read a column of rows that were set aside: NaN wherever there is no plain number."""
    if column not in table:
        return np.full(len(table), np.nan)
    typed = (cells.without_plus(cell) for cell in table.cells(column))
    numbers = np.array([cells.number(cell, ".") for cell in typed], dtype=float)
    return np.where(numbers >= 0, numbers, np.nan)
