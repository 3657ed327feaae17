"""Finding a set of named tables: the files of a folder, or the sheets of a workbook."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from studies.errors import InputError
from studies.io.headers import Columns, check_mapping, header_key
from studies.io.options import ReadOptions
from studies.io.table import Table
from studies.io.workbooks.book import Workbook

ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
#: The columns of each table of a set, by the table's name.
Layout = Mapping[str, Columns]


class Place(NamedTuple):
    """A table's file, and the options that read it, which name its sheet if it is one."""

    file: Path
    options: ReadOptions


def files_named(folder: Path, names: Iterable[str], endings: Sequence[str]) -> dict[str, Path]:
    """Give the file of each name that the folder has. Two files for one name are refused."""
    try:
        files = sorted(path for path in folder.iterdir() if path.is_file())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from error
    found = {}
    for name in names:
        spellings = [name + ending for ending in endings]
        fitting = [path for path in files if path.name.lower() in spellings]
        if len(fitting) > 1:
            both = f"{fitting[0].name} and {fitting[1].name}"
            raise InputError(f"{folder}: it has both {both}; move the one that is not meant")
        if fitting:
            found[name] = fitting[0]
    return found


def places_of(path: Path, layout: Layout, options: ReadOptions, kind: str) -> dict[str, Place]:
    """Find each table that a folder or a workbook has. ``kind`` names the set in messages."""
    unusable = {"--sheet": options.sheet, "--by": options.by, "--one-per-row": options.one_per_row}
    given = [option for option, value in unusable.items() if value]
    if given:
        raise InputError(f"{path}: {given[0]} has no use with {kind}")
    if path.is_dir():
        files = files_named(path, layout, ENDINGS)
        return {name: Place(file, options) for name, file in files.items()}
    sheets = {header_key(sheet): sheet for sheet in Workbook(path).names}
    return {
        name: Place(path, replace(options, sheet=sheets[header_key(name)]))
        for name in layout
        if header_key(name) in sheets
    }


def refuse_ages_as_columns(table: Table) -> None:
    """Refuse a table that has a column for each age, where it needs a row for each."""
    ages = [one for one in table.headers if re.fullmatch(r"(?i)(age|a|x)?[ _.]?\d+[+.]?", one)]
    if "age" not in table and len(ages) > 1:
        raise InputError(
            f"{table.source}: it has a column for each age ({ages[0]} to {ages[-1]}), but needs a "
            "row for each, with a column named age; in R, tidyr::pivot_longer makes that"
        )


def check_set_mapping(
    path: Path, tables: Mapping[str, Table], layout: Layout, options: ReadOptions
) -> None:
    """Refuse a ``--column`` that no table has a use for."""
    names = list(dict.fromkeys(name for columns in layout.values() for name in columns))
    headers = list(dict.fromkeys(header for table in tables.values() for header in table.headers))
    check_mapping(path, options, names, headers)


def refuse_idle_mapping(place: object, tables: Collection[Table], options: ReadOptions) -> None:
    """Refuse a ``--column`` that did not choose a column of any of these tables."""
    for ours, theirs in options.columns.items():
        chosen = [header_key(table.header(ours)) for table in tables if ours in table]
        if header_key(theirs) not in chosen:
            raise InputError(f"{place}: --column {ours}={theirs} fits none of the tables")
