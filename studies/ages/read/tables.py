"""Tables and matrices by year and age, as catch curves and surveys both read them."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError, note
from studies.io import cells
from studies.io.headers import Columns, columns_found, known_headers
from studies.io.lowestoft import lowestoft_grid
from studies.io.matrices import (
    NUMBERED,
    Candidate,
    Labels,
    Matrix,
    MeltedTable,
    find_matrix,
    year_label,
)
from studies.io.options import ReadOptions
from studies.io.sources import DataSource
from studies.io.table import Table, find_grid
from studies.life_history.fish.measured import named_lines
from studies.life_history.read.fish_columns import (
    AGE,
    AGE_CLASS_HEADERS,
    AGE_COLUMNS,
    choose_column,
    read_ages,
)

_AGE = re.compile(
    r"(?:x|a|age|ages)?[ ._-]?(?P<from>>=|≥)? ?(?P<age>\d{1,3})(?:\.0)?"
    r"(?P<plus>[ _.]?(?:\+|plus|p)|\.)?"
)
_OLDER = re.compile(r"(\+|plus)[ _.]?(gp|grp|group)?|older")
_FEWEST_COLUMNS = 3


def read_by_age(
    source: DataSource, columns: Columns, options: ReadOptions, ending_given: bool = False
) -> Table:
    """Read a table with a row for each age, or a matrix as if it were one.

    A matrix's cells go under the header ``catch``, beside ``age`` and its other columns.
    ``ending_given`` is whether the user has said what the last age stands for.
    """
    known = known_headers(columns, options)
    grid = find_grid(source, columns, options)
    present = columns_found(grid, known)
    matrix, lowestoft, guesses = None, None, list[str]()
    if not present:
        lowestoft = lowestoft_grid(source, options)
        grid = lowestoft or find_grid(source, {**columns, **NUMBERED}, options)
    if not present & {"catch", "index", "cpue", "z"}:
        matrix = find_matrix(grid, known, _labels, lambda row: _has_age(row.names) and row.is_full)
    if matrix is None:
        table = Table(grid, columns, options)
    elif options.one_per_row:
        raise InputError(f"{source}: this is a matrix of catches, so `one_per_row` cannot be right")
    else:
        matrix = _with_rows_named(matrix)
        table, guesses = MeltedTable(matrix, "catch", columns, options), list(_guesses(matrix))
    if lowestoft and not ending_given:
        guesses.append(
            "in this format the last age is often a plus group: give `plus_group=AGE`, or if it "
            "is not one, `older_fish='unknown'`"
        )
    table.check_mapping(columns)
    for guess in guesses:
        table.guess(guess)
    return table


def _has_age(names: Sequence[str]) -> bool:
    return any(name.split("_")[0] == "age" for name in names)


def _age_label(header: Any) -> str | None:
    """Read a header such as ``3``, ``age_3``, ``X10.`` or ``>=10`` as ``3`` or ``10+``."""
    age = _AGE.fullmatch(str(header).lower())
    return age["age"] + ("+" if age["plus"] or age["from"] else "") if age else None


def _labels(candidate: Candidate) -> Labels | None:
    """Find years beside a column of ages, or else rising ages."""
    headers, has_age = candidate.row.cells, _has_age(candidate.names)
    years, ages = candidate.run(year_label), candidate.run(_age_label)
    if len(years) >= 2 and (has_age or headers[0] == "" or len(years) == len(headers)):
        return Labels("year", years)
    if has_age or len(ages) < _FEWEST_COLUMNS:
        return None
    last = max(ages)
    if last + 1 < len(headers) and _OLDER.fullmatch(str(headers[last + 1]).lower()):
        ages[last + 1] = f"{int(ages[last].rstrip('+')) + 1}+"
    steps = np.diff([int(age.rstrip("+")) for age in ages.values()])
    return Labels("age", ages) if steps.min() > 0 and steps[0] == 1 else None


def _with_rows_named(matrix: Matrix) -> Matrix:
    """Take the first column for the ages or the years, if no header names them."""
    if matrix.across == "year" and matrix.header.cells[0] == "" and not _has_age(matrix.names):
        return matrix.with_first_header("age")
    if matrix.across == "age" and "year" not in matrix.names and year_label(matrix.first_row_label):
        return matrix.with_first_header("year")
    return matrix


def _guesses(matrix: Matrix) -> Iterator[str]:
    """Say what was guessed in reading a matrix's headers."""
    headers = matrix.header.cells
    first, last = headers[min(matrix.labels)], headers[max(matrix.labels)]
    if matrix.across == "age" and "year" not in matrix.names and len(matrix.body) > 1:
        yield f"the columns {first} to {last} are read as catches at those ages"
    if str(last).endswith("."):
        yield f"{last} is read as a plus group, whose + was changed by R"
    for header in (str(headers[at]) for at in matrix.strays):
        if re.search(r"\d", header) or (header and cells.is_missing(header)):
            yield f"the column {header} is not read as an age or a year"


# The ages and catches in the rows.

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
    column = choose_column(table, AGE).column or "age"
    table.require(column)
    return column


def year_codes(table: Table) -> Ints:
    """A number for each distinct year, however years are written; 0 if there are none."""
    if "year" not in table:
        return np.zeros(len(table), dtype=np.int64)
    return pd.factorize(np.array(table.texts("year", blanks=True), dtype=object))[0]


def read_row_ages(table: Table) -> RowAges:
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
            f"{table.source}: `plus_group={asked:g}` is past its own plus group, {marked.min():g}+"
        )
    if asked is None and np.ptp(marked):
        note(f"the plus groups differ, so ages from {marked.min():g} are pooled", table.source)
    return float(marked.min()) if asked is None else asked


def read_catches(table: Table, column: str, ages: RowAges) -> Floats:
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


def numbers_or_nan(table: Table, column: str) -> Floats:
    """Read a column of rows that were set aside: NaN wherever there is no plain number."""
    if column not in table:
        return np.full(len(table), np.nan)
    typed = (cells.without_plus(cell) for cell in table.cells(column))
    numbers = np.array([cells.number(cell, ".") for cell in typed], dtype=float)
    return np.where(numbers >= 0, numbers, np.nan)
