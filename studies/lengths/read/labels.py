"""Bins of length as they are typed: ``11``, ``10-12``, ``[10,12)``, ``50+`` or ``<10 cm``."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError
from studies.io import cells
from studies.io.table import Table
from studies.lengths.read.binning import Binning
from studies.lengths.read.columns import LOWER, SIZE, UPPER, column_of, unit_of
from studies.life_history.read.fish_columns import LENGTH

#: Lengths are compared to this many decimals of their unit.
DECIMALS = 6
_NUMBER = r"\d{1,6}(?:[.,]\d{1,17})?"
_UNIT = re.compile(r"[ _]?(cm|mm)\b")
#: R puts an X before a header that is a number.
_PREFIX = re.compile(r"^(?:x|l|len|length)[ _]?(?=\d)")
_ALONE = re.compile(rf"{_NUMBER}(?:e[+-]?0?\d)?")
_RANGE = re.compile(rf"({_NUMBER}) ?(?:-|\u2013|\u2014|to|_|- ?<) ?({_NUMBER})")
_INTERVAL = re.compile(r"[\[(] ?(-inf|\d{1,6}(?:\.\d+)?) ?[,;] ?(inf|\d{1,6}(?:\.\d+)?) ?[\])]")
_OVER = re.compile(rf"(?:>=?|\u2265) ?({_NUMBER})|({_NUMBER}) ?(?:\+|plus|and over|or more)")
_UNDER = re.compile(rf"(?:<=?|\u2264|under) ?({_NUMBER})")


class Label(NamedTuple):
    """A bin's ends, which are equal if one number stands for it, and any unit typed beside them.

    An open end is infinite.
    """

    low: float
    high: float
    unit: str = ""


def label(cell: Any) -> Label | None:
    """Read a cell or a header as a bin, or give None if it is not one."""
    if not isinstance(cell, str):
        value = cells.number(cell, ".")
        return None if value is None or value < 0 else Label(value, value)
    typed = cell.lower().removeprefix("'")
    unit = found[1] if (found := _UNIT.search(typed)) else ""
    text = _PREFIX.sub("", _UNIT.sub("", typed)).strip()
    if _ALONE.fullmatch(text):
        return Label(_value(text), _value(text), unit)
    if found := _RANGE.fullmatch(text) or _INTERVAL.fullmatch(text):
        low, high = _value(found[1]), _value(found[2])
        return Label(low, high, unit) if low < high else None
    if found := _OVER.fullmatch(text):
        return Label(_value(found[1] or found[2]), math.inf, unit)
    if found := _UNDER.fullmatch(text):
        return Label(-math.inf, _value(found[1]), unit)
    return None


def _value(text: str) -> float:
    return float(text.replace(",", "."))


class Typed(NamedTuple):
    """Each row's ends as they are typed, as in a `Label`; their column; and their unit."""

    low: Floats
    high: Floats
    column: str
    unit: str

    @property
    def to_cm(self) -> float:
        """The factor from the unit to cm."""
        return LENGTH.factors[self.unit]

    def only(self, rows: Ints) -> "Typed":
        """The same for some of the rows."""
        return self._replace(low=self.low[rows], high=self.high[rows])


def read_typed(table: Table, binning: Binning) -> Typed:
    """Read the ends of each row's bin."""
    lower, upper = column_of(table, LOWER), column_of(table, UPPER)
    if lower and upper:
        return _from_edges(table, lower, upper, binning)
    column = column_of(table, SIZE) or lower
    if column is None:
        table.require("length_cm")
    assert column is not None
    typed = table.cells(column)
    read = {cell: label(cell) for cell in set(typed)}
    cause = "is not a length or a bin, such as 11, 10-12 or 50+"
    if any(hasattr(cell, "month") or str(cell)[-3:].istitle() for cell in read if not read[cell]):
        cause += "; has a spreadsheet turned it into a date?"
    table.refuse_where([read[cell] is None for cell in typed], column, cause, list(map(str, typed)))
    labels = {cell: one for cell, one in read.items() if one}
    low, high = np.round([labels[cell][:2] for cell in typed], DECIMALS).T
    units = {one.unit for one in labels.values() if one.unit}
    if len(units) > 1:
        raise InputError(f"{table.source}: {table.header(column)} has both cm and mm; keep to one")
    return Typed(low, high, column, unit_of(table, column, low, binning, "".join(units)))


def _from_edges(table: Table, lower: str, upper: str, binning: Binning) -> Typed:
    """Read two columns of edges, in which a blank or ``Inf`` is an open end."""
    low, high = _edge(table, lower, -np.inf), _edge(table, upper, np.inf)
    table.refuse_where(np.isinf(low) & np.isinf(high), lower, "a bin needs at least one edge")
    if LOWER.unit_of(lower) != UPPER.unit_of(upper):
        both = f"{table.header(lower)} and {table.header(upper)}"
        raise InputError(f"{table.source}: {both} must have the same unit")
    table.refuse_where(high <= low, upper, "is not above the lower edge", high)
    return Typed(low, high, lower, unit_of(table, lower, low, binning))


def _edge(table: Table, column: str, open_end: float) -> Floats:
    typed = table.cells(column)

    def read(cell: Any) -> float:
        if cells.is_missing(cell) or str(cell).lower().lstrip("+-") in ("inf", "∞"):
            return open_end
        found = label(cell)
        return found.low if found and found.low == found.high and not found.unit else np.nan

    value_of = {cell: read(cell) for cell in set(typed)}
    values = np.round([value_of[cell] for cell in typed], DECIMALS)
    table.refuse_where(np.isnan(values), column, "is not a length", list(map(str, typed)))
    return values
