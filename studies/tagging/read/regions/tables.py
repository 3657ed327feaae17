"""The tables of tag data: their columns, and finding them in a folder or a workbook."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

from studies.errors import InputError, note
from studies.io.counts import COUNT_HEADERS
from studies.io.grids import is_workbook
from studies.io.headers import Columns, plain_name
from studies.io.options import ReadOptions
from studies.io.sources import TABLE_ENDINGS
from studies.io.table import Table, find_table
from studies.io.table_sets import refuse_idle_mapping
from studies.io.workbooks.book import Workbook
from studies.tagging.read.regions.places import TIME_COLUMNS, place_columns

_PLACE = place_columns()
COUNTS = ("tag_count", "n_tags", "no_tags", "number_of_tags", *COUNT_HEADERS)
RELEASED = ("releases", "tagged", "n_released", "number_released", "tags_released", "n_tagged")
RECOVERED = ("recoveries", "recaptures", "recaptured", "returns", "tag_returns", "n_recovered")
BATCHES: Columns = {
    "plant": (),
    "seeded": (),
    "recovered": ("recovered_primary",),
    "recovered_all": (),
}
TABLES: Mapping[str, Columns] = {
    "releases": {
        **place_columns("", "release_"),
        "released": (*RELEASED, *COUNTS),
        "tag_survival": (),
        "day": ("release_day",),
        "time_in_step": (),
        "steps_per_year": (),
    },
    "recoveries": {
        **place_columns("release_"),
        **place_columns("", "recovery_", "recapture_"),
        "recovered": (*RECOVERED, *COUNTS),
    },
    "effort": {**_PLACE, "effort": (), "steps_per_year": ()},
    "efficiency": {**_PLACE, "efficiency": ("reporting_rate", "magnet_efficiency")},
    "plant_tests": {**dict.fromkeys(TIME_COLUMNS, ()), **BATCHES},
    "landings": {**_PLACE, "plant": (), "landings": (), "magnet": ()},
}
#: The tables that give the reporting rate.
REPORTING = ("efficiency", "plant_tests", "landings")
_OTHER_TABLE_NAMES = {"efficiencies": "efficiency", "recaptures": "recoveries"}


def open_tables(path: Path, options: ReadOptions, unwanted: Collection[str]) -> dict[str, Table]:
    """Read the tables of a folder or workbook by name. Only releases and recoveries are needed."""
    if path.is_dir():
        files = files_in(path)
        chosen = _chosen(path, [file.stem for file in files], unwanted)
        tables = _from_files(path, {name: files[at] for name, at in chosen.items()}, options)
    else:
        if options.sheet:
            raise InputError(f"{path}: --sheet has no use here; each table is found by its name")
        book = Workbook(path)
        tables = {
            name: Table(book.sheet(book.names[at]), TABLES[name], options)
            for name, at in _chosen(path, book.names, unwanted).items()
        }
        if options.encoding:
            note(f"{path}: --encoding is not used, since this is a workbook")
    refuse_idle_mapping(path, tables.values(), options)
    return tables


def files_in(folder: Path) -> list[Path]:
    """List a folder's text tables and workbooks."""
    # Excel and macOS leave files of their own beside the user's.
    own = [file for file in sorted(folder.iterdir()) if not file.name.startswith(("~$", "."))]
    return [file for file in own if file.suffix.lower() in TABLE_ENDINGS]


def table_name(title: str) -> str:
    """Give the name of the table that a file or a sheet with this title would be."""
    return _OTHER_TABLE_NAMES.get(plain_name(title), plain_name(title))


def _chosen(path: Path, titles: list[str], unwanted: Collection[str]) -> dict[str, int]:
    """Find the position of each table among the titles of some files or sheets."""
    chosen: dict[str, int] = {}
    for at, title in enumerate(titles):
        name = table_name(title)
        if name in chosen:
            raise InputError(f"{path}: there are two {name} tables; keep one")
        if name in unwanted:
            note(f"{path}: {title} is not used, since --efficiency is given")
        elif name in TABLES:
            chosen[name] = at
        else:
            note(f"{path}: {title} is not used; the tables are {', '.join(TABLES)}")
    missing = [name for name in ("releases", "recoveries") if name not in chosen]
    if missing:
        raise InputError(f"{path}: there is no table named {' or '.join(missing)}")
    for name, partner in (("plant_tests", "landings"), ("landings", "plant_tests")):
        if name in chosen and partner not in chosen:
            note(f"{path}: {name} is not used, since there is no table named {partner}")
            del chosen[name]
    return chosen


def _from_files(folder: Path, files: Mapping[str, Path], options: ReadOptions) -> dict[str, Table]:
    """Read a folder's tables. The option ``sheet`` is for those that are workbooks."""
    books = {name for name, file in files.items() if is_workbook(file)}
    if options.sheet and not books:
        raise InputError(f"{folder}: --sheet was given, but no table here is a workbook")
    if options.encoding and len(books) == len(files):
        note(f"{folder}: --encoding is not used, since the tables are workbooks")
    for_text = replace(options, sheet=None)
    return {
        name: find_table(file, TABLES[name], options if name in books else for_text)
        for name, file in files.items()
    }
