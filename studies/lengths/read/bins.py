"""The bin of each row of counts, from one column of lengths or labels, or from two of edges."""

from typing import NamedTuple

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError, note
from studies.io.headers import header_key
from studies.io.table import Table
from studies.lengths.read.binning import Binning
from studies.lengths.read.columns import LOWER, MIDPOINTS
from studies.lengths.read.labels import DECIMALS, Typed

#: So many equal gaps in a row, each of several bins, look like wider bins and not missing rows.
_RUN_OF_GAPS = 3
#: Bins such as 10-14 and 15-19, or 10-11.9 and 12-13.9, stop short of the next by one of these.
_LAST_DIGITS = (1, 0.5, 0.1, 0.01)


class Bins(NamedTuple):
    """The edges of the bins in cm, and the bin of each row."""

    edges_cm: Floats
    of_row: Ints


def common_step(values: Floats) -> float:
    """The greatest step that leads from each of these lengths to the others; 0 if all are one."""
    whole = np.unique(np.rint(values * 10**DECIMALS).astype(np.int64))
    return float(np.gcd.reduce(np.diff(whole)) / 10**DECIMALS)


def is_multiple(values: Floats | float, step: float) -> bool:
    """Tell whether these are all whole multiples of a step, to rounding."""
    ratio = np.asarray(values) / step
    return bool(np.allclose(ratio, np.rint(ratio), rtol=0, atol=1e-4))


def check_number(table: Table, bins: float) -> None:
    """Refuse more bins than the limit."""
    try:
        limits.check("bins of length", bins, limits.LENGTH_BINS)
    except ValueError as error:
        advice = "look for a mistyped length, or give a wider --bin-cm"
        raise InputError(f"{table.source}: {error}; {advice}") from error


def bins_of_counts(table: Table, typed: Typed, sample: Ints, binning: Binning) -> Bins:
    """Lay the rows' bins end to end, with an empty bin for each that no row lists."""
    wanted = None if binning.bin_cm is None else round(binning.bin_cm / typed.to_cm, DECIMALS)
    if np.any(typed.low == typed.high):
        low, high = _around_numbers(table, typed, sample, binning, wanted)
    elif binning.lengths_are:
        raise InputError(f"{table.source}: its bins have both edges, so --lengths-are has no use")
    else:
        low, high = _touching(table, typed)
    low = np.maximum(low, 0)
    _refuse_overlaps(table, typed, low, high)
    edges = np.unique([low, high])
    if wanted:
        edges = _joined(table, edges, wanted, typed)
        split = np.searchsorted(edges, low, side="right") < np.searchsorted(edges, high)
        if split.any():
            raise InputError(f"{table.place(int(split.argmax()))}: --bin-cm would split this bin")
    else:
        edges = _with_missing(table, edges, low, high)
    return Bins(np.round(edges * typed.to_cm, 9), np.searchsorted(edges, low, side="right") - 1)


def _around_numbers(
    table: Table, typed: Typed, sample: Ints, binning: Binning, wanted: float | None
) -> tuple[Floats, Floats]:
    """Give edges to the bins for which one number stands, and to any open ends beside them."""
    single = typed.low == typed.high
    values, header = typed.low[single], table.header(typed.column)
    ranges = ~single & np.isfinite(typed.high - typed.low)
    if ranges.any():
        odd = ranges if ranges.sum() < single.sum() else single
        cause = "is not written as the other bins are; give all as ranges, or all as one length"
        table.refuse_where(odd, typed.column, cause, table.texts(typed.column))
    width = _width(table, typed, np.flatnonzero(single), wanted)
    if not wanted:
        _doubt_wider_bins(table, typed, values, sample[single], width)
    named_lower = typed.column in LOWER.columns
    at_lower = binning.lengths_are == "lower" or (named_lower and not binning.lengths_are)
    said = named_lower or header_key(header).startswith(tuple(map(header_key, MIDPOINTS.split())))
    if not (binning.lengths_are or said):
        note(
            f"{table.source}: the lengths are read as midpoints of bins of {width:g} {typed.unit}; "
            "if they are lower edges, give --lengths-are lower"
        )
    below = 0.0 if at_lower else width / 2
    if values.min() < below - 10**-DECIMALS:
        raise InputError(
            f"{table.place(int(np.flatnonzero(single)[values.argmin()]))}: {values.min():g} cannot "
            f"be the midpoint of a bin of {width:g}; for lower edges, give --lengths-are lower"
        )
    low, high = typed.low - below, typed.high - below + width
    # An open end that goes on from the numbers, as in 46, 48, 50+, is one of their classes.
    for row in np.flatnonzero(~single).tolist():
        if np.isinf(typed.low[row]):
            near = values.min() - width <= typed.high[row] <= values.min()
            high[row] = values.min() - below if near else typed.high[row]
        elif not is_multiple(typed.low[row] - values[0], width):
            low[row] = typed.low[row]
    return np.round(low, DECIMALS + 1), np.round(high, DECIMALS + 1)


def _width(table: Table, typed: Typed, rows: Ints, wanted: float | None) -> float:
    """The width of equal bins that these rows' lengths stand for."""
    values, first = np.unique(typed.low[rows], return_index=True)
    if len(values) == 1:
        if wanted:
            return wanted
        raise InputError(f"{table.place(rows[0])}: one length alone has no width; give --bin-cm")
    gaps, step = np.round(np.diff(values), DECIMALS), common_step(values)
    if step == gaps.min() or (wanted and is_multiple(wanted, step)):
        return step
    if wanted and is_multiple(gaps, wanted):
        return wanted
    sizes, times = np.unique(gaps, return_counts=True)
    usual = sizes[times.argmax()]
    at = next(at for at, gap in enumerate(gaps) if not is_multiple(gap, usual))
    raise InputError(
        f"{table.place(int(rows[first[at + 1]]))}: the bins are uneven: {values[at + 1]:g} follows "
        f"{values[at]:g}, where the usual step is {usual:g}. Give each bin's edges, as lower_"
        f"{typed.unit} and upper_{typed.unit}; or if rows are only missing, give --bin-cm"
    )


def _doubt_wider_bins(
    table: Table, typed: Typed, values: Floats, sample: Ints, width: float
) -> None:
    """Doubt lengths that skip bins so evenly that some bins, or some samples' bins, seem wider."""
    advice = "if the bins differ in width give their edges, and if not, confirm it with --bin-cm"
    lengths = np.unique(values)
    gaps = np.rint(np.diff(lengths) / width)
    for at in range(len(gaps) - _RUN_OF_GAPS + 1):
        if gaps[at] > 1 and np.all(gaps[at : at + _RUN_OF_GAPS] == gaps[at]):
            table.guess(
                f"from {lengths[at]:g} {typed.unit} the lengths step by {gaps[at] * width:g}, not "
                f"{width:g}, and the bins between are read as empty; {advice}"
            )
            return
    order = np.argsort(sample, kind="stable")
    for own in np.split(values[order], np.flatnonzero(np.diff(sample[order])) + 1):
        steps = np.rint(np.diff(np.unique(own)) / width)
        if len(steps) > _RUN_OF_GAPS and steps[0] > 1 and np.all(steps == steps[0]):
            table.guess(
                f"in one sample the lengths step by {steps[0] * width:g}, not {width:g}, and the "
                f"bins between are read as empty; {advice}"
            )
            return


def _touching(table: Table, typed: Typed) -> tuple[Floats, Floats]:
    """Carry bins such as 10-14 and 15-19 on to the next, where none of them touch."""
    lows, highs = np.unique(np.column_stack([typed.low, typed.high]), axis=0).T
    closed = np.isfinite(highs - lows)
    gaps = np.round(lows[1:] - highs[:-1], DECIMALS)[closed[1:] & closed[:-1]]
    if not gaps.size or gaps.min() not in _LAST_DIGITS:
        return typed.low, typed.high
    short, at = gaps.min(), closed.argmax()
    note(
        f"{table.source}: each bin is read as running on to the next, so {lows[at]:g}-"
        f"{highs[at]:g} ends just under {highs[at] + short:g}"
    )
    reaches = np.isin(typed.high, lows)
    high: Floats = np.where(reaches, typed.high, typed.high + short)
    return typed.low, high.round(DECIMALS)


def _refuse_overlaps(table: Table, typed: Typed, low: Floats, high: Floats) -> None:
    pairs, first = np.unique(np.column_stack([low, high]), axis=0, return_index=True)
    overlapping = pairs[1:, 0] < pairs[:-1, 1]
    if overlapping.any():
        at = int(overlapping.argmax())
        one, other = (f"{a:g} to {b:g}" for a, b in pairs[at : at + 2])
        raise InputError(
            f"{table.place(int(first[at + 1]))}: the bin {other} {typed.unit} overlaps the bin "
            f"{one} of line {table.lines[first[at]]}; all samples need the same bins"
        )


def _with_missing(table: Table, edges: Floats, low: Floats, high: Floats) -> Floats:
    """Divide each gap between the bins into empty ones of the usual width, where those fit."""
    widths, times = np.unique(np.round(high - low, DECIMALS + 1), return_counts=True)
    usual = widths[times.argmax()]
    gaps = np.flatnonzero(~np.isin(edges[:-1], low))
    parts = {at: (edges[at + 1] - edges[at]) / usual for at in gaps.tolist()}
    parts = {at: round(n) for at, n in parts.items() if n >= 1 and is_multiple(n, 1)}
    check_number(table, len(edges) - 1 + sum(n - 1 for n in parts.values()))
    added = [edges[at] + usual * np.arange(1, n) for at, n in parts.items()]
    return np.unique(np.concatenate([edges, *added]))


def _joined(table: Table, edges: Floats, wanted: float, typed: Typed) -> Floats:
    """Join the file's bins into wider ones. An open end takes in any that are left over."""
    open_below = edges[0] == 0 and np.isinf(typed.low).any()
    closed = edges[1 if open_below else 0 :]
    closed = closed[np.isfinite(closed)]
    step = common_step(closed) or wanted
    asked = f"--bin-cm {wanted * typed.to_cm:g}"
    if not is_multiple(wanted, step):
        raise InputError(
            f"{table.source}: {asked} would split the file's bins; give a multiple of "
            f"{step * typed.to_cm:g}"
        )
    start = closed[0]
    if not open_below and is_multiple(start, step):
        start = np.floor(start / wanted + 1e-6) * wanted
    bins = (closed[-1] - start) / wanted
    bins = np.floor(bins + 1e-6) if np.isinf(edges[-1]) else np.ceil(bins - 1e-6)
    check_number(table, bins)
    joined = np.round(start + wanted * np.arange(bins + 1), DECIMALS + 1)
    return np.concatenate([edges[:1] if open_below else [], joined, edges[np.isinf(edges)]])
