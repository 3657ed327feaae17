"""Opening a file of lengths. A matrix of bins and dates gets a row for each of its cells."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from opmodel.core import limits
from studies.errors import InputError, located
from studies.io import cells
from studies.io.grids import Delimited, Grid, Row, is_workbook
from studies.io.headers import columns_found, header_key, known_headers, plain_name
from studies.io.melting import melt, over_their_columns
from studies.io.options import ReadOptions
from studies.io.table import Table, find_grid
from studies.lengths.read.columns import COLUMNS, LOWER, MEAN, SIZE
from studies.lengths.read.dates import FIRST_SERIAL, LAST_SERIAL
from studies.lengths.read.labels import label

_HEADER_SEARCH_ROWS = 20
_FEWEST_BINS = 3
_LENGTHS = {*SIZE.columns, *LOWER.columns}
_TIMES = {"date", "year", "month"}
_UNIT = re.compile(r"(?:^|_)(cm|mm)(?:_|$)")
#: A month with no clear year, such as the Jan-23 that a spreadsheet saves.
_MONTH = re.compile(r"[^\W\d_]{3}-\d\d$|\d\d?-[^\W\d_]{3}$")


class Matrix(Table):
    """A matrix with a row for each cell. Its messages name the column that a cell came from."""

    def _place(self, row: int, column: str | None) -> str:
        if column != "count":
            return super()._place(row, column)
        return f"{super()._place(row, None)}, column {self._rows[row][len(self.headers) - 2]}"


class _Across(NamedTuple):
    """A header row's position, whether it runs across "date" or "length", and those values."""

    position: int
    name: str
    values: dict[int, Any]


def open_lengths(path: Path, options: ReadOptions, with_effort: bool = False) -> Table:
    """Read a table of counts, fish or means; or a matrix, as if it were a table of counts.

    Unless ``with_effort``, a column of effort is one of those that are not used.
    """
    columns = {name: own for name, own in COLUMNS.items() if with_effort or name != "effort"}
    grid = find_grid(path, COLUMNS, options)
    found = columns_found(grid, known_headers(COLUMNS, options))
    if (len(found) < 2 or grid.delimiter == " ") and not is_workbook(path):
        file = Delimited(path, options.encoding)
        splits = [split for split in file.samples() if _find_matrix(split, options)]
        grid = file.whole(splits[0].delimiter) if splits else grid
    across = _find_matrix(grid, options)
    if across and options.one_per_row:
        raise InputError(f"{path}: this is a matrix of counts, so --one-per-row cannot be right")
    if across:
        table: Table = Matrix(_melted(grid, across, options), columns, options)
        for header in _strays(grid, across, options).values():
            if not _is_mistyped(header):
                table.guess(f"the column {header} is not read as counts; if it is none, remove it")
    else:
        table = Table(grid, columns, options)
    table.check_mapping(columns)
    return table


def _names(headers: list[Any], options: ReadOptions) -> set[str]:
    known = known_headers(COLUMNS, options)
    return {known[key].name for key in map(header_key, headers) if key in known}


def _find_matrix(grid: Grid, options: ReadOptions) -> _Across | None:
    """Look for a row of dates or of bins, down to the header of an ordinary table."""
    top = grid.rows[: _HEADER_SEARCH_ROWS + 1]
    for position, (row, below) in enumerate(pairwise(top)):
        names = _names(row.cells, options)
        if "count" in names and names & {*_LENGTHS, *MEAN.columns} and not _has_total(row):
            return None
        bins_down = bool(names & _LENGTHS) and not any(map(_date, below.cells[:1]))
        dates = _dates_across(row, bins_down)
        if len(dates) >= 2 or (dates and bins_down):
            return _Across(position, "date", dates)
        if bins_down and len(months := list(filter(_is_unclear_month, row.cells))) > 1:
            raise InputError(
                f"{grid.source}, line {row.line}: {months[0]} is not a clear date; head the "
                "columns with dates such as 1966-07-31, or give the workbook itself"
            )
        if bins := _bins_across(row):
            if not bins_down:
                return _Across(position, "length", bins)
            raise InputError(
                f"{grid.source}, line {row.line}: the columns beside the lengths must be headed "
                "by dates, such as 1966-07-31 or 1966.58"
            )
        if names & {*_LENGTHS, *MEAN.columns} and len(row.filled) >= len(below.filled):
            return None
    return None


def _is_unclear_month(cell: Any) -> bool:
    return bool(_MONTH.match(str(cell)) and cells.month_named(str(cell).strip("-0123456789")))


def _has_total(row: Row) -> bool:
    return any(header_key(cell) == "total" for cell in row.cells)


def _date(cell: Any) -> Any:
    """Give a header that is clearly a date, less any X that R put before it; or else None."""
    typed = re.sub(r"^[Xx](?=\d)", "", cell) if isinstance(cell, str) else cell
    value = cells.plain_number(typed)
    if value is not None and value < 1e7:
        return typed if 1800 <= value <= 2200 or FIRST_SERIAL <= value < LAST_SERIAL else None
    # A title may have a year and a number in it, and a bin may be 950-1000.
    words = re.findall(r"[^\W\d_]{3,}", str(typed))
    return typed if cells.date_readings(typed) and all(map(cells.month_named, words)) else None


def _dates_across(row: Row, bins_down: bool) -> dict[int, Any]:
    """Find the dates that head a row's columns, if nothing else in it is a number."""
    dates = {at: date for at, cell in enumerate(row.cells) if (date := _date(cell)) is not None}
    numbers = {
        at: value
        for at, cell in enumerate(row.cells)
        if at not in dates and (value := cells.plain_number(cell)) is not None
    }
    if bins_down and not dates and any(value % 1 for value in numbers.values()):
        return dict(numbers)
    if bins_down and not dates and not numbers:
        return _months_across(row)
    return {} if numbers else dates


def _months_across(row: Row) -> dict[int, Any]:
    """Date columns that are headed by months alone, from year 1. An earlier month starts a year."""
    months = {at: month for at, c in enumerate(row.cells) if (month := cells.month_named(str(c)))}
    year, last, dates = 1, 0, {}
    for at, month in months.items():
        if month <= last:
            year += 1
        dates[at], last = f"{year:04}-{month:02}", month
    return dates if len(dates) > 1 else {}


def _bins_across(row: Row) -> dict[int, Any]:
    """Find the rising bins that head a row's columns, unless it has a date, as data would."""
    bins = {at: found for at, cell in enumerate(row.cells) if (found := label(cell))}
    rising = all(a.low < b.low or a.high < b.high for a, b in pairwise(bins.values()))
    if len(bins) < _FEWEST_BINS or not rising or _date(row.cells[0]) is not None:
        return {}
    return {at: row.cells[at] for at in bins}


def _strays(grid: Grid, across: _Across, options: ReadOptions) -> dict[int, Any]:
    """Find the unknown columns of numbers that are among or beside a matrix's own."""
    headers, values = over_their_columns(grid, across.position, across.values)
    body = grid.rows[across.position + 1 : across.position + 100]
    return {
        at: headers[at]
        for at in range(max(min(values) - 1, 1), min(max(values) + 2, len(headers)))
        if at not in values
        and not _names([headers[at]], options)
        and header_key(headers[at]) not in map(header_key, options.by)
        and any(cells.plain_number(row.cells[at]) for row in body if at < len(row.cells))
    }


def _is_mistyped(header: Any) -> bool:
    """Tell whether a stray column's header seems meant for a date or a bin."""
    return cells.is_missing(header) or bool(re.search(r"[\d#]", str(header)))


def _melted(grid: Grid, across: _Across, options: ReadOptions) -> Grid:
    """Give each cell its own row. The first column is what the rows run down, if none is named."""
    with located(grid.source):
        if across.name == "date":
            limits.check("samples of lengths", len(across.values), limits.LENGTH_SAMPLES)
        else:
            limits.check("bins of length", len(across.values), limits.LENGTH_BINS)
    headers, values = over_their_columns(grid, across.position, across.values)
    # These are kept among the others, so that they are reported and their fish are not lost.
    mistyped = {at: h for at, h in _strays(grid, across, options).items() if _is_mistyped(h)}
    values = dict(sorted((values | mistyped).items()))
    # A column of totals must not be taken for the counts.
    headers = ["row totals" if "count" in _names([h], options) else h for h in headers]
    names = _names(headers, options)
    above = [cell for row in grid.rows[: across.position + 1] for cell in row.cells]
    units = {found[1] for cell in above if (found := _UNIT.search(plain_name(cell)))}
    length = f"length_{units.pop()}" if len(units) == 1 else "length"
    if across.name == "date":
        if not names & _LENGTHS and 0 not in values:
            headers[0] = length
        return melt(grid, across.position, headers, values, ("date", "count"))
    first = grid.rows[across.position + 1].cells[0]
    if not names & _TIMES and 0 not in values and _date(first) is not None:
        headers[0] = "date"
    return melt(grid, across.position, headers, values, (length, "count"))
