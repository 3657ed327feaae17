"""Opening lengths as a table with a row for each count or fish; its headers, dates and labels."""

import math
import re
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError, located, note
from studies.io import cells
from studies.io.counts import COUNT_HEADERS
from studies.io.grids import Delimited, Grid, Row, is_workbook
from studies.io.headers import Columns, columns_found, header_key, known_headers
from studies.io.matrices import Candidate, Labels, Matrix, MeltedTable, find_matrix
from studies.io.options import ReadOptions, Source
from studies.io.sources import as_source
from studies.io.table import Table, find_grid
from studies.io.times import days_in, read_times, whole_steps
from studies.io.units import Measure, length_unit_in, split_length_unit
from studies.life_history.read.fish_columns import LENGTH, choose_column

# Headers.


def _measure(name: str, words: str) -> Measure:
    return Measure(name, words.split(), LENGTH.units)


#: The headers that say themselves that their lengths are midpoints.
MIDPOINTS = "mid midpoint midpoints mid_length mid_lengths length_mid midlength ml class_mark"
SIZE = _measure(
    "length",
    f"{' '.join(LENGTH.words)} lengths length_class length_bin length_group {MIDPOINTS} size "
    "size_class bin class lngt_class carapace_length cl mantle_length shell_length",
)
LOWER = _measure("lower", "lower lower_edge lower_limit lower_length length_lower length_from from")
UPPER = _measure("upper", "upper upper_edge upper_limit upper_length length_upper length_to to")
MEAN = _measure("mean_length", "mean_length mean_len mlen lbar l_mean average_length mean")
LC = _measure("lc", "lc")
_TIME_COLUMNS: Columns = {
    "date": ("dates", "sample_date", "sampling_date", "capture_date", "time", "decimal_year"),
    "year": ("yr",),
    "month": ("mon",),
    "quarter": ("qtr",),
    "day": (),
}
COLUMNS: Columns = {
    "length_cm": (),
    "count": (*COUNT_HEADERS, "catch", "sample_size", "ss"),
    **_TIME_COLUMNS,
    "effort": ("fishing_effort",),
    **SIZE.headers,
    **LOWER.headers,
    **UPPER.headers,
    **MEAN.headers,
    **LC.headers,
}


def column_of(table: Table, measure: Measure) -> str | None:
    """Give our name for a measure's column, if there is one, with a caution if it has rivals."""
    column, doubts = choose_column(table, measure)
    for doubt in doubts:
        table.guess(doubt.reason)
    return column


# Dates of sampling, as the year plus the share of its days that had gone.

#: A spreadsheet's count of days is told from a year by its size. These are 1927 and 2119.
_FIRST_SERIAL, _LAST_SERIAL = 10_000, 80_000
_SERIAL_ORIGIN = np.datetime64("1899-12-30")
#: A month's start that is rounded to three decimals of a year may be this much too early.
_ROUNDING = 5e-4


class Dates(NamedTuple):
    """Each row's time in years, and its calendar month, counted from the start of year 0."""

    time: Floats
    month: Ints


def read_dates(table: Table) -> Dates | None:
    """Read each row's date from whichever columns give it; None if the table has none."""
    if "date" in table and _holds_numbers(table):
        return _from_numbers(table, "date")
    if "date" not in table and "year" in table:
        years = table.numbers("year", most=cells.LAST_YEAR)
        if np.any(years % 1):
            return _from_numbers(table, "year")
    if not ("date" in table or "year" in table):
        if "month" not in table:
            return None
        if not any(map(cells.date_readings, table.cells("month")[:25])):
            raise InputError(f"{table.source}: the months need a column year beside them")
    when = read_times(table)
    months = whole_steps(when.start, 12)
    if when.parts:
        period = {1: "year", 4: "quarter", 12: "month"}[when.parts]
        note(f"each sample is dated at the first day of its {period}", table.source)
    gone = np.rint((when.start * 12 - months) * days_in(months // 12, months % 12 + 1))
    first = (months - 1970 * 12).astype("datetime64[M]").astype("datetime64[D]")
    return _from_days(first + gone.astype(np.int64))


def _holds_numbers(table: Table) -> bool:
    """Tell whether most dates are numbers, such as 1976.5, and not days written as 19760417."""
    values = [cells.plain_number(cell) for cell in table.cells("date")[:200]]
    return sum(value is not None and value < 1e7 for value in values) > len(values) / 2


def _from_numbers(table: Table, name: str) -> Dates:
    """Read decimal years, or the counts of days by which spreadsheets hold dates."""
    typed, header = table.cells(name), table.header(name)
    value_of = {cell: cells.plain_number(cell) for cell in set(typed)}
    values = np.array([value_of[cell] for cell in typed], dtype=float)
    serial = np.nanmedian(values) >= _FIRST_SERIAL
    least, most = (_FIRST_SERIAL, _LAST_SERIAL) if serial else (0, _FIRST_SERIAL)
    cause = "is not a clear date; write it as 1966-07-31, or every date as a year such as 1966.58"
    table.refuse_where(~((values >= least) & (values < most)), name, cause, list(map(str, typed)))
    if serial:
        days = _SERIAL_ORIGIN + values.astype(np.int64)
        note(f"{header} is read as a spreadsheet's dates, from {days.min()}", table.source)
        return _from_days(days)
    hundredths = np.unique(np.round(values % 1 * 100, 6))
    if len(hundredths) > 2 and np.isin(hundredths, np.arange(1, 13)).all():
        table.guess(
            f"{header} is read as decimal years, but looks like year.month: "
            "if it is, write it as 2001-03"
        )
    if len(value_of) > 1 and np.all(values % 1 == 0) and values.min() < 1000:
        table.guess(f"{header} holds small whole numbers, which are read as years")
    return Dates(values, whole_steps(values + _ROUNDING, 12))


def _from_days(days: Any) -> Dates:
    """Turn NumPy's days into years, each of which is divided by its own number of days."""
    year = days.astype("datetime64[Y]")
    start, end = year.astype("datetime64[D]"), (year + 1).astype("datetime64[D]")
    time = 1970 + year.astype(np.int64) + (days - start) / (end - start)
    return Dates(time, days.astype("datetime64[M]").astype(np.int64) + 1970 * 12)


def monthly_means(dates: Dates, count: Floats) -> Floats:
    """Move each row to the mean date of its month's fish."""
    month = np.unique(dates.month, return_inverse=True)[1]
    weight = np.where(np.bincount(month, count)[month] > 0, count, 1.0)
    return np.asarray((np.bincount(month, weight * dates.time) / np.bincount(month, weight))[month])


# Bins of length as they are typed: ``11``, ``10-12``, ``[10,12)``, ``50+`` or ``<10 cm``.

#: Lengths are compared to this many decimals of their unit.
DECIMALS = 6
_NUMBER = r"\d{1,6}(?:[.,]\d{1,17})?"
#: R puts an X before a header that is a number.
_PREFIX = re.compile(r"^(?:x|l|len|length)[ _]?(?=\d)")
_ALONE = re.compile(rf"{_NUMBER}(?:e[+-]?0?\d)?")
_RANGE = re.compile(rf"({_NUMBER}) ?(?:-|\u2013|\u2014|to|_|- ?<) ?({_NUMBER})")
_INTERVAL = re.compile(r"[\[(] ?(-inf|\d{1,6}(?:\.\d+)?) ?[,;] ?(inf|\d{1,6}(?:\.\d+)?) ?[\])]")
_OVER = re.compile(rf"(?:>=?|\u2265) ?({_NUMBER})|({_NUMBER}) ?(?:\+|plus|and over|or more)")
_UNDER = re.compile(rf"(?:<=?|\u2264|under) ?({_NUMBER})")


class BinLabel(NamedTuple):
    """A bin's ends, which are equal if one number stands for it, and any unit typed beside them.

    An open end is infinite.
    """

    low: float
    high: float
    unit: str = ""


def parse_bin(cell: Any) -> BinLabel | None:
    """Read a cell or a header as a bin, or give None if it is not one."""
    if not isinstance(cell, str):
        value = cells.number(cell, ".")
        return None if value is None or value < 0 else BinLabel(value, value)
    text, unit = split_length_unit(cell.lower().removeprefix("'"))
    text = _PREFIX.sub("", text).strip()
    if _ALONE.fullmatch(text):
        return BinLabel(_value(text), _value(text), unit)
    if match := _RANGE.fullmatch(text) or _INTERVAL.fullmatch(text):
        low, high = _value(match[1]), _value(match[2])
        return BinLabel(low, high, unit) if low < high else None
    if match := _OVER.fullmatch(text):
        return BinLabel(_value(match[1] or match[2]), math.inf, unit)
    if match := _UNDER.fullmatch(text):
        return BinLabel(-math.inf, _value(match[1]), unit)
    return None


def _value(text: str) -> float:
    return float(text.replace(",", "."))


# Tables, and matrices of bins and dates either way round.

_FEWEST_BINS = 3
_LENGTHS = {*SIZE.columns, *LOWER.columns}
_LENGTHS_OR_MEANS = {*_LENGTHS, *MEAN.columns}
_TIMES = {"date", "year", "month"}
#: A month with no clear year, such as the Jan-23 that a spreadsheet saves.
_MONTH = re.compile(r"[^\W\d_]{3}-\d\d$|\d\d?-[^\W\d_]{3}$")


def open_lengths(source: Source, options: ReadOptions, with_effort: bool = False) -> Table:
    """Read a table of counts, fish or means; or a matrix, as if it were a table of counts.

    Unless ``with_effort``, a column of effort is one of those that are not used.
    """
    source, known = as_source(source), known_headers(COLUMNS, options)
    columns = {name: COLUMNS[name] for name in COLUMNS if with_effort or name != "effort"}

    def matrix_in(grid: Grid) -> Matrix | None:
        return find_matrix(grid, known, partial(_labels, grid), _heads_a_table)

    grid = find_grid(source, COLUMNS, options)
    if (len(columns_found(grid, known)) < 2 or grid.delimiter == " ") and not is_workbook(source):
        file = Delimited(source, options.encoding)
        splits = list(filter(matrix_in, file.samples()))
        grid = file.whole(splits[0].delimiter) if splits else grid
    matrix = matrix_in(grid)
    if matrix and options.one_per_row:
        raise InputError(f"{source}: this is a matrix of counts, so `one_per_row` cannot be right")
    if matrix and source.frame is not None:
        # A pivot table names its columns, perhaps with their unit, where a file would have a title.
        matrix = replace(matrix, above=[Row(0, list(source.frame.columns.names)), *matrix.above])
    table = _melted(matrix, columns, options) if matrix else Table(grid, columns, options)
    table.check_mapping(columns)
    return table


def _heads_a_table(candidate: Candidate) -> bool:
    has_lengths = not _LENGTHS_OR_MEANS.isdisjoint(candidate.names)
    return _heads_counts(candidate) or (has_lengths and candidate.is_full)


def _heads_counts(candidate: Candidate) -> bool:
    """Tell whether a row heads lengths and their counts, and not a matrix's totals."""
    has_counts = "count" in candidate.names and "total" not in map(header_key, candidate.row.cells)
    return has_counts and not _LENGTHS_OR_MEANS.isdisjoint(candidate.names)


def _labels(grid: Grid, candidate: Candidate) -> Labels | None:
    """Find dates or bins across a row."""
    row, below = candidate.row, candidate.below
    if _heads_counts(candidate) or not below.cells:
        return None
    bins_down = not _LENGTHS.isdisjoint(candidate.names) and not _date_label(below.cells[0])
    dates = _dates_across(candidate, bins_down)
    if len(dates) >= 2 or (dates and bins_down):
        return Labels("date", dates)
    if bins_down and len(months := list(filter(_is_unclear_month, row.cells))) > 1:
        raise InputError(
            f"{grid.place(row.line)}: {months[0]} is not a clear date; head the columns with "
            "dates such as 1966-07-31, or give the workbook itself"
        )
    bins = _bins_across(candidate)
    if bins and bins_down:
        raise InputError(
            f"{grid.place(row.line)}: the columns beside the lengths must be headed by dates, "
            "such as 1966-07-31 or 1966.58"
        )
    return Labels("length", bins) if bins else None


def _is_unclear_month(cell: Any) -> bool:
    return bool(_MONTH.match(str(cell)) and cells.month_named(str(cell).strip("-0123456789")))


def _date_label(cell: Any) -> Any:
    """Give a header that is clearly a date, less any X that R put before it; or else None."""
    typed = re.sub(r"^[Xx](?=\d)", "", cell) if isinstance(cell, str) else cell
    value = cells.plain_number(typed)
    if value is not None and value < 1e7:
        return typed if 1800 <= value <= 2200 or _FIRST_SERIAL <= value < _LAST_SERIAL else None
    # A title may have a year and a number in it, and a bin may be 950-1000.
    words = re.findall(r"[^\W\d_]{3,}", str(typed))
    return typed if cells.date_readings(typed) and all(map(cells.month_named, words)) else None


def _dates_across(candidate: Candidate, bins_down: bool) -> dict[int, Any]:
    """Find the dates that head a row's columns, if nothing else in it is a number."""
    dates, numbers = candidate.parsed(_date_label), candidate.parsed(cells.plain_number)
    if dates or not bins_down:
        return {} if numbers.keys() - dates.keys() else dates
    if numbers:
        return numbers if any(value % 1 for value in numbers.values()) else {}
    # Months alone are dated from year 1, and an earlier month starts a new year.
    year, last = 1, 0
    for at, month in candidate.parsed(lambda cell: cells.month_named(str(cell))).items():
        year += month <= last
        dates[at], last = f"{year:04}-{month:02}", month
    return dates if len(dates) > 1 else {}


def _bins_across(candidate: Candidate) -> dict[int, Any]:
    """Find the rising bins that head a row's columns, unless it has a date, as data would."""
    headers, bins = candidate.row.cells, candidate.parsed(parse_bin)
    rising = all(a.low < b.low or a.high < b.high for a, b in pairwise(bins.values()))
    if len(bins) < _FEWEST_BINS or not rising or _date_label(headers[0]) is not None:
        return {}
    return {at: headers[at] for at in bins}


def _melted(matrix: Matrix, columns: Columns, options: ReadOptions) -> Table:
    """Give each cell its own row. The first column is what the rows run down, if none is named."""
    with located(matrix.grid.source):
        if matrix.across == "date":
            limits.check("samples of lengths", len(matrix.labels), limits.LENGTH_SAMPLES)
        else:
            limits.check("bins of length", len(matrix.labels), limits.LENGTH_BINS)
    strays = _stray_counts(matrix, options)
    # These are kept among the others, so that they are reported and their fish are not lost.
    mistyped = {at: header for at, header in strays.items() if _is_mistyped(header)}
    matrix = replace(matrix, labels=dict(sorted({**matrix.labels, **mistyped}.items())))
    unit = length_unit_in(cell for row in (*matrix.above, matrix.header) for cell in row.cells)
    length = f"length_{unit}" if unit else "length"
    if matrix.across == "length":
        matrix = replace(matrix, across=length)
        if _TIMES.isdisjoint(matrix.names) and _date_label(matrix.first_row_label) is not None:
            matrix = matrix.with_first_header("date")
    elif _LENGTHS.isdisjoint(matrix.names) and 0 not in matrix.labels:
        matrix = matrix.with_first_header(length)
    table = MeltedTable(matrix, "count", columns, options)
    for at, header in strays.items():
        if at not in mistyped:
            table.guess(f"the column {header} is not read as counts; if it is none, remove it")
    return table


def _stray_counts(matrix: Matrix, options: ReadOptions) -> dict[int, Any]:
    """Give the headers of unknown columns of numbers that are among or beside a matrix's own."""
    headers, names, top = matrix.header.cells, matrix.names, matrix.body[:99]
    return {
        at: headers[at]
        for at in matrix.strays
        if at > 0
        and not names[at]
        and header_key(headers[at]) not in map(header_key, options.by)
        and any(cells.plain_number(row.cells[at]) for row in top if at < len(row.cells))
    }


def _is_mistyped(header: Any) -> bool:
    """Tell whether a stray column's header seems meant for a date or a bin."""
    return cells.is_missing(header) or bool(re.search(r"[\d#]", str(header)))


def holds_means(table: Table) -> bool:
    """Tell whether a table gives mean lengths, and no lengths of fish or bins."""
    if any(column in table for column in (*SIZE.columns, *LOWER.columns)):
        return False
    return any(column in table for column in MEAN.columns)
