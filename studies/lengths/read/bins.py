"""Putting rows into bins of length: counts with their own bins, or fish measured one by one."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError, note
from studies.io import cells
from studies.io.headers import header_key
from studies.io.table import Table
from studies.io.unit_checks import likeliest_units
from studies.io.units import TO_CM
from studies.lengths.read.tables import (
    DECIMALS,
    LOWER,
    MIDPOINTS,
    SIZE,
    UPPER,
    column_of,
    parse_bin,
)


@dataclass(frozen=True)
class Binning:
    """How the lengths in a file are to be put into bins and samples.

    Parameters
    ----------
    bin_cm
        The width of the bins. Single fish get about 30 bins by default. Counts keep their own
        bins, which this can join into wider ones.
    lengths_are
        Whether one column of lengths holds the ``"midpoints"`` of its bins, or their ``"lower"``
        edges. Counts are at midpoints by default. Single fish are measured to the unit below, or
        with ``"midpoints"`` to the nearest unit.
    unit
        The unit of the lengths, ``"cm"``, ``"mm"``, ``"m"`` or ``"in"``, if no header gives it.
    pool_months
        Whether the samples of each month become one, at the mean date of its fish.
    """

    bin_cm: float | None = None
    lengths_are: Literal["midpoints", "lower"] | None = None
    unit: Literal["cm", "mm", "m", "in"] | None = None
    pool_months: bool = False

    def __post_init__(self) -> None:
        if self.bin_cm is not None and not 1e-4 <= self.bin_cm < math.inf:
            raise InputError(f"`bin_cm` must be a width of 0.0001 cm or more, not {self.bin_cm:g}")
        if self.lengths_are not in (None, "midpoints", "lower"):
            raise InputError(f"`lengths_are` must be midpoints or lower, not {self.lengths_are!r}")
        if self.unit not in (None, "cm", "mm", "m", "in"):
            raise InputError(f"`unit` must be cm, mm, m or in, not {self.unit!r}")


AS_THEY_ARE = Binning()


# The ends of each row's bin, in the file's own unit.


class BinEnds(NamedTuple):
    """The ends of each row's bin, as in a `BinLabel`, with their column and their unit."""

    low: Floats
    high: Floats
    column: str
    unit: str

    @property
    def to_cm(self) -> float:
        """The factor from the unit to cm."""
        return TO_CM[self.unit]

    def only(self, rows: Ints) -> "BinEnds":
        """Select some of the rows."""
        return self._replace(low=self.low[rows], high=self.high[rows])


def read_bin_ends(table: Table, binning: Binning) -> BinEnds:
    """Read the ends of each row's bin."""
    lower, upper = column_of(table, LOWER), column_of(table, UPPER)
    if lower and upper:
        return _from_edges(table, lower, upper, binning)
    column = column_of(table, SIZE) or lower
    if column is None:
        table.require("length_cm")
    assert column is not None
    typed = table.cells(column)
    read = {cell: parse_bin(cell) for cell in set(typed)}
    cause = "is not a length or a bin, such as 11, 10-12 or 50+"
    if any(hasattr(cell, "month") or str(cell)[-3:].istitle() for cell in read if not read[cell]):
        cause += "; has a spreadsheet turned it into a date?"
    table.refuse_where([read[cell] is None for cell in typed], column, cause, list(map(str, typed)))
    labels = {cell: parsed for cell, parsed in read.items() if parsed}
    low, high = np.round([labels[cell][:2] for cell in typed], DECIMALS).T
    units = {parsed.unit for parsed in labels.values() if parsed.unit}
    if len(units) > 1:
        raise InputError(f"{table.source}: {table.header(column)} has both cm and mm; keep to one")
    return BinEnds(low, high, column, unit_of(table, column, low, binning, "".join(units)))


def _from_edges(table: Table, lower: str, upper: str, binning: Binning) -> BinEnds:
    """Read two columns of edges, in which a blank or ``Inf`` is an open end."""
    low, high = _edge(table, lower, -np.inf), _edge(table, upper, np.inf)
    table.refuse_where(np.isinf(low) & np.isinf(high), lower, "a bin needs at least one edge")
    if LOWER.unit_of(lower) != UPPER.unit_of(upper):
        both = f"{table.header(lower)} and {table.header(upper)}"
        raise InputError(f"{table.source}: {both} must have the same unit")
    table.refuse_where(high <= low, upper, "is not above the lower edge", high)
    return BinEnds(low, high, lower, unit_of(table, lower, low, binning))


def _edge(table: Table, column: str, open_end: float) -> Floats:
    typed = table.cells(column)

    def read(cell: Any) -> float:
        if cells.is_missing(cell) or str(cell).lower().lstrip("+-") in ("inf", "∞"):
            return open_end
        edge = parse_bin(cell)
        return edge.low if edge and edge.low == edge.high and not edge.unit else np.nan

    value_of = {cell: read(cell) for cell in set(typed)}
    values = np.round([value_of[cell] for cell in typed], DECIMALS)
    table.refuse_where(np.isnan(values), column, "is not a length", list(map(str, typed)))
    return values


def unit_of(table: Table, column: str, typed: Floats, binning: Binning, in_cells: str = "") -> str:
    """The unit of a column: as its header or cells state it, as the user does, or else a guess."""
    header, ending = table.header(column), column.rpartition("_")[2]
    stated = ending if ending in TO_CM else ""
    units = {unit for unit in (stated, in_cells, binning.unit) if unit}
    if len(units) > 1:
        raise InputError(
            f"{table.source}: {header} is given in both {' and '.join(sorted(units))}; "
            "its header, its cells and any `unit` must agree"
        )
    if not units:
        guess = likeliest_units(typed, np.full(len(typed), np.nan), None, None).length
        table.guess(f"the lengths have no unit, so they are read as {guess}; say which with `unit`")
        return guess
    unit = units.pop()
    if np.mean(typed[np.isfinite(typed)] * TO_CM[unit] > 600) > 0.01:
        table.guess(f"in {unit}, some lengths are over 6 m: are they in mm?")
    return unit


# Bins for counts.

#: So many equal gaps in a row, each of several bins, look like wider bins and not missing rows.
_RUN_OF_GAPS = 3
#: Bins such as 10-14 and 15-19, or 10-11.9 and 12-13.9, stop short of the next by one of these.
_LAST_DIGITS = (1, 0.5, 0.1, 0.01)


class Bins(NamedTuple):
    """The edges of the bins in cm, and the bin of each row."""

    edges_cm: Floats
    of_row: Ints


def _common_step(values: Floats) -> float:
    """The greatest step that leads from each of these lengths to the others; 0 if all are one."""
    whole = np.unique(np.rint(values * 10**DECIMALS).astype(np.int64))
    return float(np.gcd.reduce(np.diff(whole)) / 10**DECIMALS)


def _is_multiple(values: Floats | float, step: float) -> bool:
    """Tell whether these are all whole multiples of a step, to rounding."""
    ratio = np.asarray(values) / step
    return bool(np.allclose(ratio, np.rint(ratio), rtol=0, atol=1e-4))


def _check_bin_count(table: Table, bins: float) -> None:
    """Refuse more bins than the limit."""
    try:
        limits.check("bins of length", bins, limits.LENGTH_BINS)
    except ValueError as error:
        advice = "look for a mistyped length, or give a wider `bin_cm`"
        raise InputError(f"{table.source}: {error}; {advice}") from error


def bins_of_counts(table: Table, ends: BinEnds, sample: Ints, binning: Binning) -> Bins:
    """Lay the rows' bins end to end, with an empty bin for each that no row lists."""
    wanted = None if binning.bin_cm is None else round(binning.bin_cm / ends.to_cm, DECIMALS)
    if np.any(ends.low == ends.high):
        low, high = _edges_around_lengths(table, ends, sample, binning, wanted)
    elif binning.lengths_are:
        raise InputError(f"{table.source}: its bins have both edges, so `lengths_are` has no use")
    else:
        low, high = _close_gaps(table, ends)
    low = np.maximum(low, 0)
    _refuse_overlaps(table, ends, low, high)
    edges = np.unique([low, high])
    if wanted:
        edges = _join_bins(table, edges, wanted, ends)
        split = np.searchsorted(edges, low, side="right") < np.searchsorted(edges, high)
        if split.any():
            raise InputError(f"{table.place(int(split.argmax()))}: `bin_cm` would split this bin")
    else:
        edges = _add_empty_bins(table, edges, low, high)
    return Bins(np.round(edges * ends.to_cm, 9), np.searchsorted(edges, low, side="right") - 1)


def _edges_around_lengths(
    table: Table, ends: BinEnds, sample: Ints, binning: Binning, wanted: float | None
) -> tuple[Floats, Floats]:
    """Give edges to the bins for which one number stands, and to any open ends beside them."""
    single = ends.low == ends.high
    values, header = ends.low[single], table.header(ends.column)
    ranges = ~single & np.isfinite(ends.high - ends.low)
    if ranges.any():
        odd = ranges if ranges.sum() < single.sum() else single
        cause = "is not written as the other bins are; give all as ranges, or all as one length"
        table.refuse_where(odd, ends.column, cause, table.texts(ends.column))
    width = _width(table, ends, np.flatnonzero(single), wanted)
    if not wanted:
        _check_skipped_bins(table, ends, values, sample[single], width)
    named_lower = ends.column in LOWER.columns
    at_lower = binning.lengths_are == "lower" or (named_lower and not binning.lengths_are)
    said = named_lower or header_key(header).startswith(tuple(map(header_key, MIDPOINTS.split())))
    if not (binning.lengths_are or said):
        note(
            f"the lengths are read as midpoints of bins of {width:g} {ends.unit}; "
            "if they are lower edges, give `lengths_are='lower'`",
            table.source,
        )
    below = 0.0 if at_lower else width / 2
    if values.min() < below - 10**-DECIMALS:
        raise InputError(
            f"{table.place(int(np.flatnonzero(single)[values.argmin()]))}: {values.min():g} cannot "
            f"be the midpoint of a bin of {width:g}; for lower edges, give `lengths_are='lower'`"
        )
    low, high = ends.low - below, ends.high - below + width
    # An open end that goes on from the numbers, as in 46, 48, 50+, is one of their classes.
    for row in np.flatnonzero(~single).tolist():
        if np.isinf(ends.low[row]):
            near = values.min() - width <= ends.high[row] <= values.min()
            high[row] = values.min() - below if near else ends.high[row]
        elif not _is_multiple(ends.low[row] - values[0], width):
            low[row] = ends.low[row]
    return np.round(low, DECIMALS + 1), np.round(high, DECIMALS + 1)


def _width(table: Table, ends: BinEnds, rows: Ints, wanted: float | None) -> float:
    """The width of equal bins that these rows' lengths stand for."""
    values, first = np.unique(ends.low[rows], return_index=True)
    if len(values) == 1:
        if wanted:
            return wanted
        raise InputError(f"{table.place(rows[0])}: one length alone has no width; give `bin_cm`")
    gaps, step = np.round(np.diff(values), DECIMALS), _common_step(values)
    if step == gaps.min() or (wanted and _is_multiple(wanted, step)):
        return step
    if wanted and _is_multiple(gaps, wanted):
        return wanted
    sizes, times = np.unique(gaps, return_counts=True)
    usual = sizes[times.argmax()]
    at = next(at for at, gap in enumerate(gaps) if not _is_multiple(gap, usual))
    raise InputError(
        f"{table.place(int(rows[first[at + 1]]))}: the bins are uneven: {values[at + 1]:g} follows "
        f"{values[at]:g}, where the usual step is {usual:g}. Give each bin's edges, as lower_"
        f"{ends.unit} and upper_{ends.unit}; or if rows are only missing, give `bin_cm`"
    )


def _check_skipped_bins(
    table: Table, ends: BinEnds, values: Floats, sample: Ints, width: float
) -> None:
    """Caution if lengths skip bins so evenly that some bins, or some samples' bins, seem wider."""
    advice = "if the bins differ in width give their edges, and if not, confirm it with `bin_cm`"
    lengths = np.unique(values)
    gaps = np.rint(np.diff(lengths) / width)
    for at in range(len(gaps) - _RUN_OF_GAPS + 1):
        if gaps[at] > 1 and np.all(gaps[at : at + _RUN_OF_GAPS] == gaps[at]):
            table.guess(
                f"from {lengths[at]:g} {ends.unit} the lengths step by {gaps[at] * width:g}, not "
                f"{width:g}, and the bins between are read as empty; {advice}"
            )
            return
    order = np.argsort(sample, kind="stable")
    for in_sample in np.split(values[order], np.flatnonzero(np.diff(sample[order])) + 1):
        steps = np.rint(np.diff(np.unique(in_sample)) / width)
        if len(steps) > _RUN_OF_GAPS and steps[0] > 1 and np.all(steps == steps[0]):
            table.guess(
                f"in one sample the lengths step by {steps[0] * width:g}, not {width:g}, and the "
                f"bins between are read as empty; {advice}"
            )
            return


def _close_gaps(table: Table, ends: BinEnds) -> tuple[Floats, Floats]:
    """Carry bins such as 10-14 and 15-19 on to the next, where none of them touch."""
    lows, highs = np.unique(np.column_stack([ends.low, ends.high]), axis=0).T
    closed = np.isfinite(highs - lows)
    gaps = np.round(lows[1:] - highs[:-1], DECIMALS)[closed[1:] & closed[:-1]]
    if not gaps.size or gaps.min() not in _LAST_DIGITS:
        return ends.low, ends.high
    short, at = gaps.min(), closed.argmax()
    note(
        f"each bin is read as running on to the next, so {lows[at]:g}-"
        f"{highs[at]:g} ends just under {highs[at] + short:g}",
        table.source,
    )
    reaches = np.isin(ends.high, lows)
    high: Floats = np.where(reaches, ends.high, ends.high + short)
    return ends.low, high.round(DECIMALS)


def _refuse_overlaps(table: Table, ends: BinEnds, low: Floats, high: Floats) -> None:
    pairs, first = np.unique(np.column_stack([low, high]), axis=0, return_index=True)
    overlapping = pairs[1:, 0] < pairs[:-1, 1]
    if overlapping.any():
        at = int(overlapping.argmax())
        earlier, later = (f"{a:g} to {b:g}" for a, b in pairs[at : at + 2])
        raise InputError(
            f"{table.place(int(first[at + 1]))}: the bin {later} {ends.unit} overlaps the bin "
            f"{earlier} of line {table.lines[first[at]]}; all samples need the same bins"
        )


def _add_empty_bins(table: Table, edges: Floats, low: Floats, high: Floats) -> Floats:
    """Divide each gap between the bins into empty ones of the usual width, where those fit."""
    widths, times = np.unique(np.round(high - low, DECIMALS + 1), return_counts=True)
    usual = widths[times.argmax()]
    gaps = np.flatnonzero(~np.isin(edges[:-1], low))
    parts = {at: (edges[at + 1] - edges[at]) / usual for at in gaps.tolist()}
    parts = {at: round(n) for at, n in parts.items() if n >= 1 and _is_multiple(n, 1)}
    _check_bin_count(table, len(edges) - 1 + sum(n - 1 for n in parts.values()))
    added = [edges[at] + usual * np.arange(1, n) for at, n in parts.items()]
    return np.unique(np.concatenate([edges, *added]))


def _join_bins(table: Table, edges: Floats, wanted: float, ends: BinEnds) -> Floats:
    """Join the file's bins into wider ones. An open end takes in any that are left over."""
    open_below = edges[0] == 0 and np.isinf(ends.low).any()
    closed = edges[1 if open_below else 0 :]
    closed = closed[np.isfinite(closed)]
    step = _common_step(closed) or wanted
    asked = f"`bin_cm={wanted * ends.to_cm:g}`"
    if not _is_multiple(wanted, step):
        raise InputError(
            f"{table.source}: {asked} would split the file's bins; give a multiple of "
            f"{step * ends.to_cm:g}"
        )
    start = closed[0]
    if not open_below and _is_multiple(start, step):
        start = np.floor(start / wanted + 1e-6) * wanted
    bins = (closed[-1] - start) / wanted
    bins = np.floor(bins + 1e-6) if np.isinf(edges[-1]) else np.ceil(bins - 1e-6)
    _check_bin_count(table, bins)
    joined = np.round(start + wanted * np.arange(bins + 1), DECIMALS + 1)
    return np.concatenate([edges[:1] if open_below else [], joined, edges[np.isinf(edges)]])


# Bins for fish that were measured one by one.

#: By default, the middle 98% of the fish are spread over no more bins than this.
_MOST_BINS = 40
_ROUND_WIDTHS = np.outer(10.0 ** np.arange(-3, 4), [1, 2, 5]).ravel()
#: A bin that holds this many steps of measurement is little changed by holding one more.
_MANY_STEPS = 20


def bins_of_fish(table: Table, ends: BinEnds, binning: Binning) -> Bins:
    """Put each fish into a bin whose edges are multiples of its width."""
    length, step = ends.low * ends.to_cm, _common_step(ends.low) * ends.to_cm
    width = binning.bin_cm or _default_width(length, step)
    if step and width < _MANY_STEPS * step and not _is_multiple(width, step):
        table.guess(
            f"the fish are measured in steps of {step:g} cm, so bins of {width:g} cm make false "
            f"peaks; give a `bin_cm` that is a multiple of {step:g}"
        )
    position = np.floor(length / width + 1e-7)
    first, last = position.min(), position.max()
    _check_bin_count(table, last - first + 1)
    edges = width * np.arange(first, last + 2)
    # A fish that is written as 10, to the nearest cm, is from 9.5 to 10.5.
    if binning.lengths_are == "midpoints" and step and _is_multiple(length[0], step):
        edges = np.maximum(edges - step / 2, 0)
    chosen = "" if binning.bin_cm else "; choose another width with `bin_cm`"
    note(f"each row is one fish, counted in bins of {width:g} cm{chosen}", table.source)
    return Bins(np.round(edges, 9), (position - first).astype(np.int64))


def _default_width(length: Floats, step: float) -> float:
    """The narrowest round width that gives few enough bins, and holds whole steps of measure."""
    least = float(np.ptp(np.quantile(length, [0.01, 0.99]))) / _MOST_BINS
    if step >= least:
        return step or 1.0
    for width in _ROUND_WIDTHS[(least <= _ROUND_WIDTHS) & (2.5 * least >= _ROUND_WIDTHS)].tolist():
        if width >= _MANY_STEPS * step or _is_multiple(width, step):
            return float(width)
    return float(step * np.ceil(least / step))
