"""Reading a file of lengths, whole or by group."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from opmodel.core import limits
from opmodel.lengths.records import LengthFrequencies, MeanLengths
from studies.errors import InputError, located
from studies.io.options import DEFAULT, ReadOptions
from studies.io.table import Table, read_valid_rows
from studies.lengths.read.binning import AS_THEY_ARE, Binning
from studies.lengths.read.frequencies import frequencies, grouped_rows
from studies.lengths.read.matrices import open_lengths
from studies.lengths.read.means import grouped_means, holds_means

Record = TypeVar("Record", LengthFrequencies, MeanLengths)
#: A group's label under each header, and its record, or None if it has no fish.
Labelled = tuple[Mapping[str, str], Record | None]


def read_lengths(
    path: str | Path, options: ReadOptions = DEFAULT, binning: Binning = AS_THEY_ARE
) -> LengthFrequencies:
    """Read length frequencies from a text file or a workbook. The bins come out in cm.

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
    ((_, lengths),) = read_length_groups(Path(path), options, binning)
    assert lengths is not None
    return lengths


def read_mean_lengths(
    path: str | Path,
    options: ReadOptions = DEFAULT,
    binning: Binning = AS_THEY_ARE,
    *,
    lc_cm: float | None = None,
    ignore_effort: bool = False,
) -> MeanLengths:
    """Read mean length by year, or work it out from dated counts or fish.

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
    ((_, series),) = read_mean_groups(Path(path), options, binning, lc_cm, ignore_effort)
    assert series is not None
    return series


def read_length_groups(
    path: Path, options: ReadOptions, binning: Binning
) -> list[Labelled[LengthFrequencies]]:
    """Read the length frequencies of each group."""
    table = open_lengths(path, options)
    if holds_means(table):
        raise InputError(f"{table.source} holds mean lengths, which only mean-length can fit")

    def groups() -> Iterable[Labelled[LengthFrequencies]]:
        cells = 0
        for labels, rows in grouped_rows(table, binning):
            record = frequencies(rows, binning)
            cells += record.count.size if record else 0
            with located(table.source):
                what = "samples times bins, added up over the groups"
                limits.check(what, cells, limits.GROUPED_CELLS, "fit fewer groups at a time")
            yield labels, record

    return _with_cautions(table, groups, "there are no fish in any sample")


def read_mean_groups(
    path: Path, options: ReadOptions, binning: Binning, lc_cm: float | None, ignore_effort: bool
) -> list[Labelled[MeanLengths]]:
    """Read the mean lengths of each group."""
    if lc_cm is not None and not 0 <= lc_cm < math.inf:
        raise InputError(f"--lc-cm must be a length, 0 or more, not {lc_cm:g}")
    table = open_lengths(path, options, with_effort=not ignore_effort)
    no_fish = "no year has any fish from the length of full selection up"
    return _with_cautions(table, lambda: grouped_means(table, binning, lc_cm), no_fish)


def _with_cautions(
    table: Table, groups: Callable[[], Iterable[Labelled[Record]]], no_fish: str
) -> list[Labelled[Record]]:
    """Read the groups from the good rows, and give each record the table's cautions."""
    found = read_valid_rows([table], lambda: list(groups()))
    if all(record is None for _, record in found):
        raise InputError(f"{table.source}: {no_fish}")
    return [
        (labels, None if record is None else replace(record, cautions=table.cautions))
        for labels, record in found
    ]
