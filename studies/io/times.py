"""The time of each row, in years, from whichever columns give it.

A time is a ``date``; a decimal year, ``time_yr``; or a ``year`` with any ``month``, ``quarter`` or
``step``. A month may have a ``day``, and any step a ``time_in_step``. A table with two times tells
them apart by a prefix, as in ``release_year``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError
from studies.io import cells
from studies.io.table import Table

Mask = NDArray[np.bool_]
#: A time needs one of these columns.
ANCHORS = ("date", "time_yr", "year")
#: How many of each make a year. The number of steps has to be stated.
PERIODS = {"month": 12, "quarter": 4, "step": 0}
TIME_PARTS = (*ANCHORS, *PERIODS, "day", "time_in_step")
#: With more than this share of its dates wrong, a file has a fault of its own and not stray ones.
MOST_BAD_DATES = 0.2
_DAYS_IN_A_YEAR = 365.25


class Times(NamedTuple):
    """The times of a table's rows, which are NaN where they are not known.

    Attributes
    ----------
    start
        In years, with months of equal length.
    clock
        In years, with days of equal length, for the time between two dates.
    periods
        How many of the table's periods, or of months for dates, had gone by in the year.
    given
        Which rows have anything typed.
    parts
        How many of the table's periods make a year; 0 for dates and decimal years.
    exact
        Whether each time is an instant. If not, it stands for the whole of its period.
    """

    start: Floats
    clock: Floats
    periods: Floats
    given: Mask
    parts: int
    exact: bool

    @classmethod
    def whole_years(cls, rows: int) -> "Times":
        """Times that stand for whole years, for rows that have none of their own."""
        return cls(np.zeros(rows), np.zeros(rows), np.zeros(rows), np.zeros(rows, bool), 1, False)

    @property
    def known(self) -> Mask:
        """Which rows have a time."""
        return np.asarray(np.isfinite(self.start))

    @property
    def resolution(self) -> int:
        """How many of the periods that the times stand for make a year; 0 if they are exact."""
        return 0 if self.exact else self.parts

    def on_steps(self, per_year: int) -> tuple[Ints, Floats]:
        """Give each row's step since the start of year 0, and the share of it that had gone by.

        A step must be a whole number of periods. Any ``time_in_step`` is left out.
        """
        periods_in_step = (self.parts or 12) // per_year
        step, rest = np.divmod(self.periods, periods_in_step)
        return (np.floor(self.start) * per_year + step).astype(np.int64), rest / periods_in_step

    def as_months_if_firsts(self) -> "Times":
        """Take dates that are all the first of a month to stand for those months."""
        months = self.start[self.known] * 12
        firsts = len(months) and np.allclose(months, np.rint(months), rtol=0, atol=1e-7)
        return self._replace(parts=12, exact=False) if firsts and not self.parts else self


def whole_steps(years: Floats, per_year: int) -> Ints:
    """Count the whole steps in some times. One that is short by rounding alone counts as whole."""
    return np.floor(years * per_year + 1e-8).astype(np.int64)


def days_in(year: Ints, month: Ints) -> Ints:
    """Count the days in each of these months."""
    start = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    return np.asarray(((start + 1) - start.astype("datetime64[D]")).astype(np.int64))


def has_time(table: Table, prefix: str = "") -> bool:
    """Tell whether a table has a time under this prefix, such as ``release_``."""
    return any(prefix + part in table for part in (*ANCHORS, "month"))


def is_filled(table: Table, name: str) -> Mask:
    """Mark the rows that have anything in a column."""
    return np.array([not cells.is_missing(cell) for cell in table.cells(name)], dtype=bool)


def holds_dates(table: Table, name: str) -> bool:
    """Tell whether most of the top cells of a column are dates."""
    top = [cell for cell in table.cells(name) if not cells.is_missing(cell)][:25]
    return sum(bool(cells.date_readings(cell)) for cell in top) > len(top) / 2


def read_times(
    table: Table,
    prefixes: tuple[str, ...] = ("",),
    steps_per_year: int = 0,
    blanks: bool = False,
    parts: Sequence[str] = TIME_PARTS,
) -> Times:
    """Read the times whose columns have any of these prefixes, of which the first is preferred.

    ``steps_per_year`` is for any column ``step``. With ``blanks``, a blank time is NaN, and so are
    a few that cannot be read. Otherwise those are bad rows. Only these ``parts`` are read.
    """
    names = {
        part: prefix + part
        for prefix in reversed(prefixes)
        for part in parts
        if prefix + part in table
    }
    if "month" in names and "date" not in names and holds_dates(table, names["month"]):
        names["date"] = names.pop("month")
    filled = {part: is_filled(table, names[part]) for part in ANCHORS if part in names}
    if not filled:
        table.require(prefixes[0] + "year")
    anchor = max(filled, key=lambda part: int(filled[part].sum()))
    if not blanks:
        table.refuse_where(~filled[anchor], names[anchor], "this cell is empty")
    if anchor == "date":
        return _from_dates(table, names["date"], filled["date"], blanks)
    if anchor == "time_yr":
        years = table.numbers(names[anchor], blanks=True, most=cells.LAST_YEAR)
        return Times(years, years, years % 1 * 12, filled[anchor], parts=0, exact=True)
    return _from_years(table, names, steps_per_year, blanks)


def read_steps_per_year(table: Table) -> int:
    """Read the column ``steps_per_year``, which must be the same in every row."""
    stated = table.numbers("steps_per_year", whole=True, least=1, most=366)
    usual = int(np.bincount(stated.astype(int)).argmax())
    table.refuse_where(stated != usual, "steps_per_year", f"is not {usual}", stated)
    return usual


def _from_dates(table: Table, name: str, given: Mask, blanks: bool) -> Times:
    column = table.cells(name)
    is_date = {cell: bool(cells.date_readings(cell)) for cell in set(column)}
    readable = np.array([is_date[cell] for cell in column], dtype=bool)
    few_bad = (given & ~readable).sum() <= MOST_BAD_DATES * given.sum()
    rows = np.flatnonzero(readable if blanks and few_bad else given)
    year, month, day = np.array(table.only(rows).dates(name), dtype=np.int64).reshape(-1, 3).T
    return _from_days(given, rows, year, month, day)


def _from_days(given: Mask, rows: Ints, year: Ints, month: Ints, day: Ints) -> Times:
    start, clock, months = np.full((3, len(given)), np.nan)
    months[rows] = month - 1 + (day - 1) / days_in(year, month)
    start[rows] = year + months[rows] / 12
    first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]").astype("datetime64[D]")
    clock[rows] = 1970 + (first.astype(np.int64) + day - 1) / _DAYS_IN_A_YEAR
    return Times(start, clock, months, given, parts=0, exact=True)


def _from_years(table: Table, names: dict[str, str], steps_per_year: int, blanks: bool) -> Times:
    """Read a year with any month, quarter or step, and then any day or share of that period."""
    years = table.numbers(names["year"], blanks=True, whole=True, most=cells.LAST_YEAR)
    given, periods, parts = np.isfinite(years), years * 0, 1
    if within := next((part for part in PERIODS if part in names), None):
        parts = PERIODS[within] or steps_per_year
        if not parts:
            raise InputError(f"{table.source}: the column step needs a column steps_per_year")
        rows = np.flatnonzero(given & is_filled(table, names[within]) if blanks else given)
        year, period = (
            years[rows].astype(np.int64),
            _period(table.only(rows), names[within], parts),
        )
        if within == "month" and "day" in names:
            day = table.numbers(names["day"], blanks=True, whole=True, least=1, most=31)[rows]
            too_late = day > days_in(year, period)
            table.only(rows).refuse_where(too_late, names["day"], "is past the month's end", day)
            if np.isfinite(day).all():
                return _from_days(given, rows, year, period, day.astype(np.int64))
        periods = np.full(len(table), np.nan)
        periods[rows] = period - 1
    start = years + periods / parts
    if "time_in_step" in names:
        start += read_time_in_step(table, names["time_in_step"]) / parts
    return Times(start, start, periods, given, parts, exact="time_in_step" in names)


def read_time_in_step(table: Table, name: str) -> Floats:
    """Read the share of its step that had gone by, from 0 to under 1."""
    elapsed = table.numbers(name, most=1)
    table.refuse_where(elapsed == 1, name, "1 is the start of the next step")
    return elapsed


def _period(table: Table, name: str, per_year: int) -> Ints:
    """Read each row's place in its year, from 1. A month may be given by name."""
    texts = table.texts(name)
    steps = [cells.number(text, ".") for text in texts]
    wanted = f"a number from 1 to {per_year}"
    if name.endswith("month"):
        steps = [cells.month_named(text) or step for text, step in zip(texts, steps, strict=True)]
        wanted += ", or an English month name"
    bad = [step not in range(1, per_year + 1) for step in steps]
    table.refuse_where(bad, name, f"is not {wanted}", texts)
    return np.array(steps, dtype=np.int64)
