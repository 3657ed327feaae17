"""When each row's fish were sampled, as the year plus the share of its days that had gone."""

from typing import Any, NamedTuple

import numpy as np

from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError, note
from studies.io import cells
from studies.io.table import Table
from studies.io.times import days_in, read_times, whole_steps

#: A spreadsheet's count of days is told from a year by its size. These are 1927 and 2119.
FIRST_SERIAL, LAST_SERIAL = 10_000, 80_000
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
        note(f"{table.source}: each sample is dated at the first day of its {period}")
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
    serial = np.nanmedian(values) >= FIRST_SERIAL
    least, most = (FIRST_SERIAL, LAST_SERIAL) if serial else (0, FIRST_SERIAL)
    cause = "is not a clear date; write it as 1966-07-31, or every date as a year such as 1966.58"
    table.refuse_where(~((values >= least) & (values < most)), name, cause, list(map(str, typed)))
    if serial:
        days = _SERIAL_ORIGIN + values.astype(np.int64)
        note(f"{table.source}: {header} is read as a spreadsheet's dates, from {days.min()}")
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
