"""The headers of a file of lengths, and the unit that they state or leave to be guessed."""

import numpy as np

from opmodel.core.arrays import Floats
from studies.errors import InputError
from studies.io.counts import COUNT_HEADERS
from studies.io.headers import Columns
from studies.io.table import Table
from studies.lengths.read.binning import Binning
from studies.life_history.read.fish_columns import (
    LENGTH,
    Measure,
    choose,
    headers_of,
    likeliest_units,
)


def _measure(name: str, words: str) -> Measure:
    return LENGTH._replace(name=name, words=words.split())  # type: ignore[arg-type]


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
TIMES: Columns = {
    "date": ("dates", "sample_date", "sampling_date", "capture_date", "time", "decimal_year"),
    "year": ("yr",),
    "month": ("mon",),
    "quarter": ("qtr",),
    "day": (),
}
COLUMNS: Columns = {
    "length_cm": (),
    "count": (*COUNT_HEADERS, "catch", "sample_size", "ss"),
    **TIMES,
    "effort": ("fishing_effort",),
    **headers_of(SIZE),
    **headers_of(LOWER),
    **headers_of(UPPER),
    **headers_of(MEAN),
    **headers_of(LC),
}


def column_of(table: Table, measure: Measure) -> str | None:
    """Our name for the column that gives a measure, if any does. A doubtful choice is a guess."""
    column, doubts = choose(table, measure)
    for doubt in doubts:
        table.guess(doubt.reason)
    return column


def unit_of(table: Table, column: str, typed: Floats, binning: Binning, in_cells: str = "") -> str:
    """The unit of a column: as its header or cells state it, as the user does, or else a guess."""
    header, ending = table.header(column), column.rpartition("_")[2]
    stated = ending if ending in LENGTH.factors else ""
    units = {unit for unit in (stated, in_cells, binning.unit) if unit}
    if len(units) > 1:
        raise InputError(
            f"{table.source}: {header} is given in both {' and '.join(sorted(units))}; "
            "its header, its cells and any --unit must agree"
        )
    if not units:
        guess = likeliest_units(typed, np.full(len(typed), np.nan), None, None).length
        table.guess(f"the lengths have no unit, so they are read as {guess}; say which with --unit")
        return guess
    unit = units.pop()
    if np.mean(typed[np.isfinite(typed)] * LENGTH.factors[unit] > 600) > 0.01:
        table.guess(f"in {unit}, some lengths are over 6 m: are they in mm?")
    return unit
