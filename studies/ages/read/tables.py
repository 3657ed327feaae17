"""Catch at age as a matrix of years and ages, laid out again with a row for each cell."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError, note
from studies.io import cells
from studies.io.grids import Grid
from studies.io.headers import Columns, columns_found, header_key, known_headers
from studies.io.lowestoft import lowestoft_grid
from studies.io.melting import melt, over_their_columns
from studies.io.options import ReadOptions
from studies.io.sources import DataSource
from studies.io.table import Table, find_grid
from studies.life_history.fish.measured import named_lines
from studies.life_history.read.fish_columns import (
    AGE,
    AGE_CLASS_HEADERS,
    AGE_COLUMNS,
    choose,
    read_ages,
)

_AGE = re.compile(
    r"(?:x|a|age|ages)?[ ._-]?(?P<from>>=|≥)? ?(?P<age>\d{1,3})(?:\.0)?"
    r"(?P<plus>[ _.]?(?:\+|plus|p)|\.)?"
)
_OLDER = re.compile(r"(\+|plus)[ _.]?(gp|grp|group)?|older")
_YEAR = re.compile(r"(?:(?:x|y|yr|year)[ ._-]?)?((?:18|19|20)\d\d)(?:\.0)?|(?:yr|year)[ ._]?(\d\d)")
#: Enough of a matrix's headers to find its sheet or its delimiter by.
_SIGNS: Columns = {
    f"column {n}": [f"{prefix}{n}" for prefix in ("", "x", "a", "y", "age", "year")]
    for n in (*range(30), *range(1900, 2100))
}
_FEWEST_COLUMNS = 3
_HEADER_SEARCH_ROWS = 20


class _Across(NamedTuple):
    """What a header row runs across, "age" or "year", and the value at each of those columns."""

    name: str
    values: dict[int, str]


def read_by_age(
    source: DataSource, columns: Columns, options: ReadOptions, ending_given: bool = False
) -> Table:
    """Read a table with a row for each age, or a matrix as if it were one.

    A matrix's cells go under the header ``catch``, beside ``age`` and its other columns.
    ``ending_given`` is whether the user has said what the last age stands for.
    """
    known = known_headers(columns, options)
    grid = find_grid(source, columns, options)
    found = columns_found(grid, known)
    melted, lowestoft, guesses = None, None, list[str]()
    if not found & {"catch", "index", "cpue", "z"}:
        if not found:
            lowestoft = lowestoft_grid(source, options)
            grid = lowestoft or find_grid(source, {**columns, **_SIGNS}, options)
        for position, row in enumerate(grid.rows[:_HEADER_SEARCH_ROWS]):
            names = [known[key].name if key in known else "" for key in map(header_key, row.cells)]
            if across := _across(row.cells, names):
                melted, guesses = _melted(grid, position, across, names)
                break
            below = grid.rows[position + 1 : position + 2]
            if any(map(_is_age, names)) and all(len(row.filled) >= len(b.filled) for b in below):
                break
    if lowestoft and not ending_given:
        guesses.append(
            "in this format the last age is often a plus group: give --plus-group AGE, or if it "
            "is not one, --older-fish unknown"
        )
    if melted and options.one_per_row:
        raise InputError(f"{source}: this is a matrix of catches, so --one-per-row cannot be right")
    table = Table(melted or grid, columns, options)
    table.check_mapping(columns)
    for guess in guesses:
        table.guess(guess)
    return table


def _is_age(name: str) -> bool:
    return name.split("_")[0] == "age"


def _across(headers: Sequence[Any], names: Sequence[str]) -> _Across | None:
    """Find a run of rising ages or years in a row that holds no other number."""
    texts = [str(header).lower() for header in headers]
    ages = {at: found for at, text in enumerate(texts) if (found := _AGE.fullmatch(text))}
    years = {at: found for at, text in enumerate(texts) if (found := _YEAR.fullmatch(text))}
    has_age = any(map(_is_age, names))
    if len(years) >= 2 and (has_age or not texts[0] or len(years) == len(texts)):
        across = _Across("year", {at: year[1] or year[2] for at, year in years.items()})
    elif len(ages) >= _FEWEST_COLUMNS and not has_age:
        marks = {at: "+" if age["plus"] or age["from"] else "" for at, age in ages.items()}
        across = _Across("age", {at: age["age"] + marks[at] for at, age in ages.items()})
    else:
        return None
    after = max(across.values) + 1
    if across.name == "age" and after < len(texts) and _OLDER.fullmatch(texts[after]):
        across.values[after] = f"{int(across.values[after - 1].rstrip('+')) + 1}+"
    steps = [b - a for a, b in pairwise(int(v.rstrip("+")) for v in across.values.values())]
    in_order = across.name == "year" or (min(steps) > 0 and steps[0] == 1)
    others = [header for at, header in enumerate(headers) if at not in across.values]
    return across if in_order and all(cells.number(h, ".") is None for h in others) else None


def _melted(grid: Grid, position: int, across: _Across, names: list[str]) -> tuple[Grid, list[str]]:
    """Give each cell of a matrix its own row, and say what had to be guessed."""
    body = grid.rows[position + 1 :]
    headers, values = over_their_columns(grid, position, across.values)
    first, last = headers[min(values)], headers[max(values)]
    guesses = []
    if across.name == "year" and headers[0] == "" and not any(map(_is_age, names)):
        headers[0] = "age"
    elif across.name == "age" and "year" not in names:
        if body and 0 not in values and _YEAR.fullmatch(str(body[0].cells[0]).lower()):
            headers[0] = "year"
        elif len(body) > 1:
            guesses.append(f"the columns {first} to {last} are read as catches at those ages")
    if str(last).endswith("."):
        guesses.append(f"{last} is read as a plus group, whose + was changed by R")
    neighbours = [at for at in (min(values) - 1, max(values) + 1) if 0 <= at < len(headers)]
    for header_beside in (str(headers[at]) for at in neighbours):
        if re.search(r"\d", header_beside):
            guesses.append(f"the column {header_beside} is not read as an age or a year")
    return melt(grid, position, headers, values, (across.name, "catch")), guesses


# The ages and catches in a table's rows, as catch curves and surveys both read them.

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
