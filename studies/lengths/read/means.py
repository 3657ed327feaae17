"""Mean length by year: as a file gives it, or computed from dated counts or fish."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from opmodel.lengths.records import MeanLengths
from studies.errors import InputError, located, note
from studies.io.cells import LAST_YEAR
from studies.io.headers import column_setting
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.table import Table
from studies.io.units import TO_CM
from studies.lengths.read.bins import AS_THEY_ARE, Binning, unit_of
from studies.lengths.read.frequencies import (
    Labelled,
    Rows,
    bins_of,
    check_longest,
    group_rows,
    read_groups,
)
from studies.lengths.read.tables import LC, MEAN, column_of, holds_means, open_lengths
from studies.life_history.read.fish_columns import check_one_species

_NEEDS_LC = "give `lc_cm`, the length from which fish are fully selected and the means are taken"


def read_mean_lengths(
    path: Source,
    options: ReadOptions = DEFAULT,
    binning: Binning = AS_THEY_ARE,
    *,
    lc_cm: float | None = None,
    ignore_effort: bool = False,
) -> MeanLengths:
    """Read mean length by year, or compute it from dated counts or fish.

    Parameters
    ----------
    path
        A table with the columns ``year`` and ``mean_length_cm``, and perhaps ``n`` and ``effort``;
        or any file with dates that `read_lengths` takes.
    options, binning
        How to read the file and its bins, where it does not say so itself.
    lc_cm
        The length of full selection, from which the means are taken. A file of means may give it
        in a column instead.
    ignore_effort
        Whether to leave out a column of effort.
    """
    if options.by:
        raise InputError("read_mean_lengths gives one series; for groups, use fit_lengths")
    ((_, series),) = read_mean_groups(path, options, binning, lc_cm, ignore_effort)
    assert series is not None
    return series


def read_mean_groups(
    source: Source, options: ReadOptions, binning: Binning, lc_cm: float | None, ignore_effort: bool
) -> list[Labelled[MeanLengths]]:
    """Read the mean lengths of each group."""
    if lc_cm is not None and not 0 <= lc_cm < math.inf:
        raise InputError(f"`lc_cm` must be a length, 0 or more, not {lc_cm:g}")
    table = open_lengths(source, options, with_effort=not ignore_effort)
    no_fish = "no year has any fish from the length of full selection up"
    return read_groups(table, lambda: _group_means(table, binning, lc_cm), no_fish)


def _group_means(
    table: Table, binning: Binning, lc_cm: float | None
) -> Iterator[tuple[Mapping[str, str], MeanLengths | None]]:
    """Give each group's series, or None if it has no fish."""
    if binning.pool_months:
        raise InputError("mean lengths are by year, so `pool_months` has no use")
    if not holds_means(table):
        if lc_cm is None:
            raise InputError(f"{table.source}: {_NEEDS_LC}")
        for labels, rows in group_rows(table, binning):
            yield labels, _compute_means(rows, binning, lc_cm)
        return
    if binning.bin_cm or binning.lengths_are:
        raise InputError(f"{table.source} holds means, so `bin_cm` and `lengths_are` have no use")
    column = column_of(table, MEAN)
    assert column is not None
    typed = table.numbers(column, blanks=True, most=1e6)
    if np.isnan(typed).all():
        raise InputError(f"{table.source}: the column {table.header(column)} is empty")
    to_cm = TO_CM[unit_of(table, column, typed, binning)]
    check_one_species(table)
    for group in table.groups():
        yield group.labels, _read_means(table.only(group.rows), column, to_cm, lc_cm)


def _read_means(table: Table, column: str, to_cm: float, lc_cm: float | None) -> MeanLengths | None:
    year = table.numbers("year", whole=True, most=LAST_YEAR)
    table.refuse_repeats(
        "year", year[:, None], "duplicate row for this year; to part the rows, give `by=COLUMN`"
    )
    mean = table.numbers(column, blanks=True, most=1e6) * to_cm
    if "count" in table:
        n = table.numbers("count", blanks=True, most=1e15)
        table.refuse_where(np.isnan(n) & (mean > 0), "count", "a number is needed here")
    else:
        note("there is no column n, so every year has the same weight", table.source)
        n = np.ones(len(table))
    n = np.where(np.isnan(mean), 0, np.nan_to_num(n))
    lc_cm = _lc_cm(table, to_cm, lc_cm)
    too_short = (n > 0) & (mean < lc_cm)
    if too_short.sum() > np.sum(n > 0) / 2:
        raise InputError(
            f"{table.source}: the mean lengths, such as {mean[too_short][0]:g} cm, are under the "
            f"length of full selection, {lc_cm:g} cm; is that in mm?"
        )
    table.refuse_where(too_short, column, f"cm is under lc_cm, {lc_cm:g}", mean)
    return _series(table, year.astype(np.int64), mean, n, lc_cm)


def _lc_cm(table: Table, to_cm: float, asked: float | None) -> float:
    """The length above which the means were taken, from the user or from the file."""
    column = column_of(table, LC)
    if column is None:
        if asked is None:
            raise InputError(f"{table.source}: {_NEEDS_LC}")
        return asked
    unit = LC.unit_of(column)
    given = table.numbers(column, blanks=True) * (TO_CM[unit] if unit else to_cm)
    known = [*given[np.isfinite(given)], *([] if asked is None else [asked])]
    if not known:
        raise InputError(f"{table.source}: {_NEEDS_LC}")
    if not np.allclose(known, known[0]):
        raise InputError(
            f"{table.source}: {table.header(column)} and any `lc_cm` must be one length, but they "
            f"run from {min(known):g} to {max(known):g} cm"
        )
    return float(known[0])


def _compute_means(rows: Rows, binning: Binning, lc_cm: float) -> MeanLengths | None:
    """Take each fish at its own length, or at its bin's midpoint."""
    table, ends = rows.table, rows.ends
    if rows.dates is None:
        raise InputError(f"{table.source}: mean lengths by year need a column date or year")
    if not rows.fish.any():
        return None
    year = rows.dates.month // 12
    if not rows.are_fish and len(np.unique(year)) == len(year):
        raise InputError(
            f"{table.source}: each year has one length; if these are means, give "
            + column_setting(f"mean_length_{ends.unit}", table.header(ends.column))
        )
    if rows.are_fish and np.all(ends.low == ends.high) and not binning.bin_cm:
        if binning.lengths_are:
            raise InputError("single fish are averaged as they stand: `lengths_are` needs `bin_cm`")
        check_longest(rows)
        length = np.round(ends.low * ends.to_cm, 9)
    else:
        length = _midpoints(rows, binning, lc_cm)
    weight = np.where(length >= lc_cm, rows.fish, 0)
    if not weight.any():
        return None
    which = np.unique(year, return_inverse=True)[1]
    n = np.bincount(which, weight).astype(float)
    total = np.bincount(which, weight * np.where(weight > 0, length, 0))
    mean = np.maximum(total / np.where(n > 0, n, np.nan), lc_cm)
    return _series(table, year, mean[which], n[which], lc_cm)


def _midpoints(rows: Rows, binning: Binning, lc_cm: float) -> Floats:
    """The midpoint of each row's bin, where no bin lies across Lc and no open one has fish."""
    edges, of_row = bins_of(rows, binning)
    above = int(np.searchsorted(edges, lc_cm))
    if 0 < above < len(edges) and not np.isclose(edges[above - 1 : above + 1], lc_cm).any():
        raise InputError(
            f"{rows.table.source}: `lc_cm={lc_cm:g}` is within a bin; give one of its edges, "
            f"{edges[above - 1]:g} or {edges[above]:g}"
        )
    middle = ((edges[:-1] + edges[1:]) / 2)[of_row]
    unknown = np.isinf(middle) & (rows.fish > 0)
    if unknown.any():
        raise InputError(
            f"{rows.table.place(int(unknown.argmax()))}: the last bin is open, so its fish have "
            "no mean length; give it an upper edge"
        )
    return np.asarray(middle)


def _series(table: Table, year: Ints, mean: Floats, n: Floats, lc_cm: float) -> MeanLengths | None:
    """Put each row's values at its year. A year with no row has no fish."""
    if not n.any():
        return None
    with located(table.source):
        limits.check("years of mean length", int(np.ptp(year)) + 1, limits.ASSESSED_YEARS)
        years, at = np.arange(year.min(), year.max() + 1), year - year.min()
        means, numbers = np.full(len(years), np.nan), np.zeros(len(years))
        means[at], numbers[at] = mean, n
        effort = _effort(table, years, at) if "effort" in table else None
        return MeanLengths(year=years, mean_length_cm=means, n=numbers, lc_cm=lc_cm, effort=effort)


def _effort(table: Table, years: Ints, at: Ints) -> Floats | None:
    """Each year's one effort, or None if the column is empty."""
    given, effort = table.numbers("effort", blanks=True), np.full(len(years), np.nan)
    known = np.isfinite(given)
    if not known.any():
        note(f"the column {table.header('effort')} is empty, and is not used", table.source)
        return None
    effort[at[known]] = given[known]
    differs = known & (effort[at] != given)
    if differs.any():
        raise InputError(
            f"{table.place(int(differs.argmax()))}: {years[at[differs][0]]} has more than one "
            "effort; give each year's total, or give `ignore_effort=True`"
        )
    if np.isnan(effort).any():
        raise InputError(
            f"{table.source}: {years[np.isnan(effort)][0]} has no effort, which is needed even in "
            "a year without lengths; add it, or give `ignore_effort=True`"
        )
    return effort
