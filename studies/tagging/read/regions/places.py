"""The time step and region of each row of a tag table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from opmodel.core.arrays import Floats, Ints
from opmodel.core.names import unknown
from studies.errors import InputError, note
from studies.io import cells
from studies.io.bad_rows import Fault
from studies.io.groups import label_key
from studies.io.headers import Columns
from studies.io.table import Table
from studies.io.times import days_in, read_period, read_steps_per_year

_STEPS_IN_YEAR = {"month": 12, "date": 12, "quarter": 4, "step": 0}
TIME_COLUMNS = ("year", *_STEPS_IN_YEAR)
_PARTS = (*TIME_COLUMNS, "region")


def place_columns(prefix: str = "", *other_prefixes: str) -> Columns:
    """List the columns that say when and where, such as ``release_month``."""
    columns = {prefix + part: [other + part for other in other_prefixes] for part in _PARTS}
    columns[prefix + "region"] += [start + "area" for start in (prefix, *other_prefixes)]
    return columns


class Times(NamedTuple):
    """When each row is: its step since the start of year 0, and the share of that gone by.

    ``span`` is how much later, in steps, it could be: a month's worth if only the month is given.
    """

    step: Ints
    elapsed: Floats
    span: Floats

    @property
    def earliest(self) -> Floats:
        """The steps since the start of year 0, with their fraction."""
        return np.asarray(self.step + self.elapsed)

    def only(self, rows: Ints) -> "Times":
        """The times of some rows."""
        return Times(self.step[rows], self.elapsed[rows], self.span[rows])


def steps_per_year(tables: Mapping[str, Table]) -> int:
    """Work out the steps in a year: effort's, or else the finest that every table can fill."""
    calendar = tables.get("effort", tables["releases"])
    if _within_year(calendar) == "step":
        return read_steps_per_year(calendar)
    for table in tables.values():
        if "steps_per_year" in table:
            note(f"{table.source}: steps_per_year is not used; it goes with effort's column step")
    if "effort" in tables:
        return _own_steps(calendar)
    timed = [table for name, table in tables.items() if name != "plant_tests"]
    return min(*map(_own_steps, timed), _own_steps(tables["recoveries"], "release_"))


def has_dates(table: Table, prefix: str = "") -> bool:
    """Tell whether a table's times are dates, from the column's name or most of its top cells."""
    within = _within_year(table, prefix)
    if within is None:
        return False
    top = table.cells(within)[:25]
    dated = sum(bool(cells.date_readings(cell)) for cell in top)
    return within.endswith("date") or dated > len(top) / 2


def read_times(table: Table, per_year: int, prefix: str = "") -> Times:
    """Read when each row is. A month or a quarter is taken at its start."""
    within = _within_year(table, prefix)
    if within and has_dates(table, prefix):
        return _from_dates(table, within, per_year, prefix)
    year = table.numbers(prefix + "year", whole=True, most=cells.LAST_YEAR).astype(np.int64)
    if (within is None and per_year > 1) or "day" in table:
        table.require(prefix + ("month" if per_year == 12 or "day" in table else "step"))
    if within is None:
        return _placed(year, np.zeros(len(table)), 1, 1, per_year)
    own = _STEPS_IN_YEAR[within.removeprefix(prefix)] or per_year
    if own % per_year:
        raise InputError(
            f"{table.source}: {within} does not fit the effort's {per_year} steps a year"
        )
    part = read_period(table, within, own)
    if "day" in table:
        day = table.numbers("day", whole=True, least=1, most=31)
        table.refuse_where(day > days_in(year, part), "day", "is past the month's end", day)
        return _placed_by_day(year, part, day, per_year)
    return _placed(year, (part - 1).astype(float), 1, own, per_year)


def _within_year(table: Table, prefix: str = "") -> str | None:
    """Name the column that gives the time of year. Dates come before months if none is missing."""
    given = [prefix + name for name in _STEPS_IN_YEAR if prefix + name in table]
    date = prefix + "date"
    if date in given[1:] and all(map(cells.date_readings, set(table.cells(date)))):
        return date
    return given[0] if given else None


def _own_steps(table: Table, prefix: str = "") -> int:
    within = _within_year(table, prefix)
    return 1 if within is None else _STEPS_IN_YEAR[within.removeprefix(prefix)] or 1


def _from_dates(table: Table, name: str, per_year: int, prefix: str) -> Times:
    if 12 % per_year:
        raise InputError(f"{table.source}: dates cannot be put into {per_year} steps a year")
    year, month, day = np.array(table.dates(name)).T
    for part, dated in (("year", year), ("month", month)):
        if prefix + part in table and prefix + part != name:
            typed = [cells.number(cell, ".") for cell in table.cells(prefix + part)]
            if any(own not in (None, other) for own, other in zip(typed, dated, strict=True)):
                headers = f"{table.header(name)} and {table.header(prefix + part)}"
                table.guess(f"the columns {headers} disagree, and the first is used")
    return _placed_by_day(year, month, day, per_year)


def _placed_by_day(year: Ints, month: Ints, day: Floats, per_year: int) -> Times:
    days = days_in(year, month)
    # The first of a month may stand for the whole of it.
    span = np.where(day > 1, 1 / days, 1.0)
    return _placed(year, month - 1 + (day - 1) / days, span, 12, per_year)


def _placed(year: Ints, gone: Floats, span: Floats | int, parts: int, per_year: int) -> Times:
    """Put times into steps. ``gone`` and ``span`` count parts of a year, such as its 12 months."""
    parts_in_step = parts // per_year
    step, rest = np.divmod(gone, parts_in_step)
    spans = np.broadcast_to(span / parts_in_step, len(year))
    return Times(year * per_year + step.astype(np.int64), rest / parts_in_step, spans)


@dataclass(frozen=True)
class Labels:
    """The regions or plants that one table defines, to be looked up from the others."""

    what: str
    names: tuple[str, ...]
    defined_by: str

    @classmethod
    def of(cls, table: Table, column: str, *others: Table) -> "Labels":
        """List a column's labels in order of first appearance, or of value if all are numbers."""
        texts = [text for own in (table, *others) if column in own for text in own.texts(column)]
        texts = texts or ["1"]
        # In reverse, so that the first spelling of a label is the one that is kept.
        names = list({label_key(text): text for text in reversed(texts)}.values())
        if all(name.isdecimal() for name in names):
            names.sort(key=float)
        else:
            names.sort(key=texts.index)
        return cls(column, tuple(names), table.source)

    def positions(self, table: Table, column: str) -> Ints:
        """Look up each row's label. The column may be absent if there is only one label."""
        if column not in table and len(self.names) == 1:
            return np.zeros(len(table), dtype=np.int64)
        index = {label_key(name): at for at, name in enumerate(self.names)}
        texts = table.texts(column)
        where = f"(as in {self.defined_by})"
        table.refuse(
            Fault(
                row,
                column,
                f"{unknown(self.what, text, self.names)} {where}",
                f"unknown {self.what}",
            )
            for row, text in enumerate(texts)
            if label_key(text) not in index
        )
        return np.array([index[label_key(text)] for text in texts], dtype=np.int64)


class Timed(NamedTuple):
    """A table, or one group's view of it, with the time of each row."""

    table: Table
    times: Times


@dataclass(frozen=True)
class Frame:
    """The study's steps, from the first release on, and its regions."""

    first: int
    steps: int
    per_year: int
    regions: Labels

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of steps and regions."""
        return self.steps, len(self.regions.names)

    def region(self, table: Table, prefix: str = "") -> Ints:
        """Give the position of each row's region."""
        return self.regions.positions(table, prefix + "region")

    def spread(self, rows: Timed, values: Floats, column: Ints, columns: int) -> Floats:
        """Lay out one value for each step and column, with NaN where there is no row."""
        step, grid = rows.times.step - self.first, np.full((self.steps, columns), np.nan)
        places = np.column_stack([step, column])
        rows.table.refuse_repeats(None, places, "this row's place comes twice")
        within = (step >= 0) & (step < self.steps)
        grid[step[within], column[within]] = values[within]
        return grid

    def by_region(self, rows: Timed, values: Floats) -> Floats:
        """Lay out one value for each step and region, with NaN where there is no row."""
        return self.spread(rows, values, self.region(rows.table), len(self.regions.names))
