"""When each row's release or recapture was, in years, from whichever columns say so."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError
from studies.io import cells
from studies.io.table import Table
from studies.tagging.read.columns import ANCHORS, TIME_PARTS
from studies.tagging.read.regions.places import days_in, step_of_year

Mask = NDArray[np.bool_]
#: With more than this share of its dates wrong, a file has a fault of its own and not stray ones.
MOST_BAD_DATES = 0.2
_DAYS_IN_A_YEAR = 365.25
_PARTS_OF_YEAR = {"month": 12, "quarter": 4, "step": 0}


class When(NamedTuple):
    """The times of some rows, which are NaN where they are not known.

    ``start`` is in years, with months of equal length. ``clock`` runs evenly, for times at liberty.
    ``parts`` is how many of the file's steps make a year, or 0 for dates. Unless the times are
    ``exact``, each stands for the whole of its step. ``given`` marks the rows with anything typed.
    """

    start: Floats
    clock: Floats
    given: Mask
    parts: int
    exact: bool

    @property
    def known(self) -> Mask:
        """Which rows have a time."""
        return np.asarray(np.isfinite(self.start))

    @property
    def grain(self) -> int:
        """How many of the periods that the times stand for make a year; 0 if they are exact."""
        return 0 if self.exact else self.parts


def whole_steps(years: Floats, per_year: int) -> Ints:
    """Count the whole steps in some times. One that is short by rounding alone counts as whole."""
    return np.floor(years * per_year + 1e-8).astype(np.int64)


def has_time(table: Table, prefix: str) -> bool:
    """Tell whether a table has a time under this prefix, such as ``release_``."""
    return any(prefix + part in table for part in (*ANCHORS, "month"))


def is_filled(table: Table, name: str) -> Mask:
    """Mark the rows that have anything in a column."""
    return np.array([not cells.is_missing(cell) for cell in table.cells(name)], dtype=bool)


def read_when(table: Table, prefixes: tuple[str, ...], own_steps: int, lenient: bool) -> When:
    """Read the times whose columns have any of these prefixes.

    ``own_steps`` is the number in a year of any column ``step``. If ``lenient``, a blank time is
    NaN, and so are a few that cannot be read. Otherwise those are bad rows.
    """
    # In reverse, so that the first prefix is the one that is kept.
    names = {
        part: prefix + part
        for prefix in reversed(prefixes)
        for part in TIME_PARTS
        if prefix + part in table
    }
    if "month" in names and "date" not in names and _holds_dates(table, names["month"]):
        names["date"] = names.pop("month")
    filled = {part: is_filled(table, names[part]) for part in ANCHORS if part in names}
    if not filled:
        table.require(prefixes[0] + "year")
    anchor = max(filled, key=lambda part: int(filled[part].sum()))
    if not lenient:
        table.refuse_where(~filled[anchor], names[anchor], "this cell is empty")
    if anchor == "date":
        return _from_dates(table, names["date"], filled["date"], lenient)
    if anchor == "time_yr":
        years = table.numbers(names[anchor], blanks=True, most=cells.LAST_YEAR)
        return When(years, years, filled[anchor], parts=0, exact=True)
    return _from_years(table, names, own_steps, lenient)


def by_month_if_firsts(when: When) -> When:
    """Take dates that are all the first of a month to stand for those months."""
    months = when.start[when.known] * 12
    if when.parts or not len(months) or not np.allclose(months, np.rint(months), rtol=0, atol=1e-7):
        return when
    return when._replace(parts=12, exact=False)


def _holds_dates(table: Table, name: str) -> bool:
    top = [cell for cell in table.cells(name) if not cells.is_missing(cell)][:25]
    return sum(bool(cells.date_readings(cell)) for cell in top) > len(top) / 2


def _from_dates(table: Table, name: str, given: Mask, lenient: bool) -> When:
    column = table.cells(name)
    real = {cell: bool(cells.date_readings(cell)) for cell in set(column)}
    readable = np.array([real[cell] for cell in column], dtype=bool)
    few_bad = (given & ~readable).sum() <= MOST_BAD_DATES * given.sum()
    rows = np.flatnonzero(readable if lenient and few_bad else given)
    year, month, day = np.array(table.only(rows).dates(name), dtype=np.int64).reshape(-1, 3).T
    return _by_day(given, rows, year, month, day)


def _by_day(given: Mask, rows: Ints, year: Ints, month: Ints, day: Ints) -> When:
    start, clock = np.full((2, len(given)), np.nan)
    start[rows] = year + (month - 1 + (day - 1) / days_in(year, month)) / 12
    first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]").astype("datetime64[D]")
    clock[rows] = 1970 + (first.astype(np.int64) + day - 1) / _DAYS_IN_A_YEAR
    return When(start, clock, given, parts=0, exact=True)


def _from_years(table: Table, names: dict[str, str], own_steps: int, lenient: bool) -> When:
    """Read a year with any month, quarter or step, and then any day or share of that step."""
    start = table.numbers(names["year"], blanks=True, whole=True, most=cells.LAST_YEAR).copy()
    given = np.isfinite(start)
    within = next((part for part in _PARTS_OF_YEAR if part in names), None)
    parts = 1
    if within:
        parts = _PARTS_OF_YEAR[within] or own_steps
        if not parts:
            raise InputError(f"{table.source}: the column step needs a column steps_per_year")
        rows = np.flatnonzero(given & is_filled(table, names[within]) if lenient else given)
        year = start[rows].astype(np.int64)
        part = step_of_year(table.only(rows), names[within], parts)
        if within == "month" and "day" in names:
            day = table.numbers(names["day"], blanks=True, whole=True, least=1, most=31)[rows]
            too_late = day > days_in(year, part)
            table.only(rows).refuse_where(too_late, names["day"], "is past the month's end", day)
            if np.isfinite(day).all():
                return _by_day(given, rows, year, part, day.astype(np.int64))
        start = np.full(len(table), np.nan)
        start[rows] = year + (part - 1) / parts
    if "time_in_step" in names:
        elapsed = table.numbers(names["time_in_step"], most=1)
        table.refuse_where(elapsed == 1, names["time_in_step"], "1 is the start of the next step")
        start += elapsed / parts
    return When(start, start, given, parts, exact="time_in_step" in names)
