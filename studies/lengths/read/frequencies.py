"""Length frequencies, from rows of counts or of single fish: whole, or by group."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from opmodel.lengths.records import LengthFrequencies, MeanLengths
from studies.errors import InputError, located, note
from studies.io import cells, counts
from studies.io.headers import plain_name
from studies.io.matrices import MeltedTable
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.table import Table, read_valid_rows
from studies.lengths.read.bins import (
    AS_THEY_ARE,
    BinEnds,
    Binning,
    Bins,
    bins_of_counts,
    bins_of_fish,
    read_bin_ends,
    unit_of,
)
from studies.lengths.read.tables import (
    DECIMALS,
    LOWER,
    SIZE,
    Dates,
    column_of,
    holds_means,
    monthly_means,
    open_lengths,
    parse_bin,
    read_dates,
)
from studies.life_history.read.fish_columns import check_one_species, read_sizes

_NOT_FISH = re.compile(r"cpue|index|rate|prop|percent|share|(^|_)per_|weight|biomass")
#: A fish that is this many times as long as all the others may be mistyped.
_FAR_LONGER = 2.0
#: Single fish whose dates have fewer each than this are better pooled.
_FEW_FISH = 30


class Rows(NamedTuple):
    """A group's rows that have a length: their table, bins as typed, counts and any dates."""

    table: Table
    ends: BinEnds
    fish: Floats
    dates: Dates | None
    are_fish: bool


Record = TypeVar("Record", LengthFrequencies, MeanLengths)
#: A group's label under each header, and its record, or None if it has no fish.
Labelled = tuple[Mapping[str, str], Record | None]


def read_lengths(
    path: Source, options: ReadOptions = DEFAULT, binning: Binning = AS_THEY_ARE
) -> LengthFrequencies:
    """Read length frequencies from a file or a data frame. The bins come out in cm.

    Parameters
    ----------
    path
        Counts by bin, with or without dates; a matrix of bins and dates; or one fish a row.
    options
        How to read the file, where it does not say so itself.
    binning
        How to put its lengths into bins and samples.
    """
    if options.by:
        raise InputError("read_lengths gives one set of samples; for groups, use fit_lengths")
    ((_, lengths),) = read_length_groups(path, options, binning)
    assert lengths is not None
    return lengths


def read_length_groups(
    source: Source, options: ReadOptions, binning: Binning
) -> list[Labelled[LengthFrequencies]]:
    """Read the length frequencies of each group."""
    table = open_lengths(source, options)
    if holds_means(table):
        raise InputError(f"{table.source} holds mean lengths, which only mean-length can fit")

    def groups() -> Iterable[Labelled[LengthFrequencies]]:
        size = 0
        for labels, rows in group_rows(table, binning):
            record = _count_by_bin(rows, binning)
            size += record.count.size if record else 0
            with located(table.source):
                what = "samples times bins, added up over the groups"
                limits.check(what, size, limits.GROUPED_CELLS, "fit fewer groups at a time")
            yield labels, record

    return read_groups(table, groups, "there are no fish in any sample")


def read_groups(
    table: Table, groups: Callable[[], Iterable[Labelled[Record]]], no_fish: str
) -> list[Labelled[Record]]:
    """Read the groups from the good rows, and give each record the table's cautions."""
    records = read_valid_rows([table], lambda: list(groups()))
    if all(record is None for _, record in records):
        raise InputError(f"{table.source}: {no_fish}")
    return [
        (labels, None if record is None else replace(record, cautions=table.cautions))
        for labels, record in records
    ]


def group_rows(table: Table, binning: Binning) -> Iterator[tuple[Mapping[str, str], Rows]]:
    """Settle what holds for the whole file, such as its unit, and then give each group's rows."""
    dates = read_dates(table)
    are_fish = not _has_counts(table, dates)
    if are_fish and _has_measurements(table):
        ends = _read_fish_lengths(table, binning)
    else:
        ends = read_bin_ends(table, binning)
    count = np.ones(len(table)) if are_fish else _counts(table)
    check_one_species(table)
    for group in table.groups():
        rows = group.rows[~np.isnan(ends.low[group.rows])]
        when = dates and Dates(dates.time[rows], dates.month[rows])
        yield group.labels, Rows(table.only(rows), ends.only(rows), count[rows], when, are_fish)


def _length_column(table: Table) -> str:
    column = column_of(table, SIZE) or column_of(table, LOWER) or "length_cm"
    table.require(column)
    return column


def _has_counts(table: Table, dates: Dates | None) -> bool:
    """Tell whether the rows carry counts, refusing a table that has none but is not single fish."""
    if isinstance(table, MeltedTable):
        return True
    length = np.unique(table.texts(_length_column(table), blanks=True), return_inverse=True)[1]
    time = dates.time if dates else np.zeros(len(table))
    if counts.has_counts(table, "count", np.column_stack([length, time])):
        return True
    distinct = len(np.unique(np.column_stack([length, time]), axis=0)) == len(table)
    if distinct and not table.options.one_per_row and _rises_evenly(table):
        raise counts.question(table, "count", [])
    return False


def _rises_evenly(table: Table) -> bool:
    """Tell whether the lengths mostly rise by one step from row to row, as bins would."""
    labels = [parse_bin(cell) for cell in table.cells(_length_column(table))[:200]]
    steps = np.round(np.diff([label.low for label in labels if label]), DECIMALS)
    return bool(steps.size > 2 and np.mean(steps == np.median(steps)) > 0.6)


def _has_measurements(table: Table) -> bool:
    """Tell whether single fish have lengths, and not bins such as 10-12."""
    column = _length_column(table)
    labels = [parse_bin(cell) for cell in table.cells(column)[:200]]
    ranges = sum(label.low < label.high for label in labels if label)
    return column not in LOWER.columns and ranges <= len(labels) / 2


def _read_fish_lengths(table: Table, binning: Binning) -> BinEnds:
    """Read the lengths of single fish, with NaN for one that was not measured."""
    column = _length_column(table)
    length, doubts = read_sizes(table, column, "length")
    for doubt in doubts:
        table.guess(doubt.reason)
    if np.isnan(length).all():
        raise InputError(f"{table.source}: the column {table.header(column)} is empty")
    if np.isnan(length).any():
        note(f"{np.isnan(length).sum():,} fish with no length are left out", table.source)
    length = np.round(length, DECIMALS)
    return BinEnds(length, length, column, unit_of(table, column, length, binning))


def _counts(table: Table) -> Floats:
    """Read the counts. In a matrix, a blank is no fish."""
    in_matrix = isinstance(table, MeltedTable)
    count = table.numbers("count", blanks=in_matrix, most=1e15)
    if in_matrix and any(cell != "" and cells.is_missing(cell) for cell in table.cells("count")):
        note("cells that are marked as missing are read as no fish", table.source)
    if _NOT_FISH.search(plain_name(table.header("count"))):
        table.guess(
            f"{table.header('count')} is read as numbers of fish, on which the intervals and "
            "the weight of each sample depend"
        )
    return np.nan_to_num(count)


def _sample_numbers(rows: Rows) -> Ints:
    """Number each row's date."""
    time = rows.dates.time if rows.dates else np.zeros(len(rows.fish))
    return np.unique(time, return_inverse=True)[1]


def bins_of(rows: Rows, binning: Binning) -> Bins:
    """Find the bins, and check for fish that are far longer than all the others."""
    table, ends = rows.table, rows.ends
    check_longest(rows)
    if rows.are_fish and np.all(ends.low == ends.high):
        return bins_of_fish(table, ends, binning)
    return bins_of_counts(table, ends, _sample_numbers(rows), binning)


def check_longest(rows: Rows) -> None:
    """Caution if a few fish are far longer than the rest."""
    length = np.where(rows.fish > 0, rows.ends.low, 0)
    sizes = np.unique(length[length > 0])[-4:]
    jumps = np.flatnonzero(sizes[1:] > _FAR_LONGER * sizes[:-1])
    if jumps.size and len(sizes) == 4:
        usual, odd = sizes[jumps[0] : jumps[0] + 2]
        line = rows.table.lines[np.argmax(length == odd)]
        rows.table.guess(
            f"the length {odd:g} in line {line} is over twice the next, {usual:g}: is it mistyped?"
        )


def _count_by_bin(rows: Rows, binning: Binning) -> LengthFrequencies | None:
    """Count the rows by date and bin. A group with no fish gives None."""
    table, dates = rows.table, rows.dates
    if binning.pool_months and dates is None:
        raise InputError(f"{table.source}: there are no dates, so `pool_months` has no use")
    if not rows.fish.any():
        return None
    bins = bins_of(rows, binning)
    time = dates.time if dates else np.zeros(len(table))
    if dates and binning.pool_months:
        time = monthly_means(dates, rows.fish)
    times, sample = np.unique(time, return_inverse=True)
    try:
        limits.check("samples of lengths", len(times), limits.LENGTH_SAMPLES)
    except ValueError as error:
        raise InputError(f"{table.source}: {error}; give `pool_months=True` or `by`") from error
    count = np.zeros((len(times), len(bins.edges_cm) - 1))
    np.add.at(count, (sample, bins.of_row), rows.fish)
    _note_pooling(rows, binning, count)
    with located(table.source):
        return LengthFrequencies(edges_cm=bins.edges_cm, count=count, time=times if dates else None)


def _note_pooling(rows: Rows, binning: Binning, count: Floats) -> None:
    """Say that rows were added up, or that dates might be."""
    source = rows.table.source
    places = np.column_stack([_sample_numbers(rows), rows.ends.low])
    if not rows.are_fish and len(np.unique(places, axis=0)) < len(places):
        note("rows of the same date and bin are added; to part them, give `by=COLUMN`", source)
    several_a_month = rows.dates and len(np.unique(rows.dates.month)) < len(count)
    if several_a_month and not binning.pool_months and np.median(count.sum(axis=1)) < _FEW_FISH:
        note(f"most dates have under {_FEW_FISH} fish; consider `pool_months=True`", source)
