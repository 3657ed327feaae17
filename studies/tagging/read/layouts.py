"""Which reader, and so which model, some files of tag data are for."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from estimators.tagging.programme import multi_state_lacks
from studies.errors import InputError, collecting_messages, note
from studies.io import cells
from studies.io.grids import is_workbook
from studies.io.groups import label_key
from studies.io.headers import header_key
from studies.io.options import ReadOptions
from studies.io.table import Table
from studies.io.text import read_text
from studies.io.workbooks.book import Workbook
from studies.tagging.read.columns import RECOVERIES, REPORTING_NAMES
from studies.tagging.read.regions.admb import read_admb
from studies.tagging.read.regions.files import read_programmes
from studies.tagging.read.regions.places import TIME_COLUMNS
from studies.tagging.read.regions.tables import files_in, open_tables, table_name

_TABLES = (".csv", ".tsv")
_FLEET = {header_key(header) for header in ("fleet", *RECOVERIES["fleet"])}
_FATE = {header_key(header) for header in ("fate", *RECOVERIES["fate"])}
#: Columns that change the estimate of M, and that only the cohort model reads.
_COHORT_COLUMNS = {"tagtype", "tagsleft", "fate", "fleet"}


def is_admb(paths: Sequence[Path], options: ReadOptions) -> bool:
    """Tell whether this is one ADMB file: one that reads as such, or a ``.dat`` with no header."""
    path = paths[0]
    if len(paths) > 1 or path.is_dir() or is_workbook(path) or path.suffix.lower() in _TABLES:
        return False
    with suppress(InputError), collecting_messages(hold=True):
        read_admb(path, options)
        return True
    with collecting_messages(hold=True):
        text = re.sub(r"#.*", "", read_text(path, options.encoding))
    return path.suffix.lower() == ".dat" and not re.match(r'\s*("|[^\W\d])', text)


def is_programme(paths: Sequence[Path], options: ReadOptions) -> bool:
    """Tell whether the data are a whole programme, with plant tests or effort by region."""
    if is_admb(paths, options):
        return True
    tables = _named_tables(paths, options) or {}
    series = [tables[name] for name in ("effort", "efficiency") if name in tables]
    return "plant_tests" in tables or any(_labels(table, "region") > 1 for table in series)


def has_plain_tables(paths: Sequence[Path], options: ReadOptions) -> bool:
    """Tell whether `read_tag_groups` takes this layout, whatever faults the files may have."""
    if is_admb(paths, options):
        return True
    names = _table_names(paths)
    if not {"releases", "recoveries"} <= names:
        return False
    if names & REPORTING_NAMES and names.isdisjoint({"effort", "efficiency", "plant_tests"}):
        return False
    tables = _named_tables(paths, options)
    if tables is None:
        return True
    has_fates = not _FATE.isdisjoint(map(header_key, tables["recoveries"].unused))
    return not (
        _has_cohort_layout(tables) or (has_fates and names.isdisjoint({"effort", "plant_tests"}))
    )


def suits_multi_state(
    paths: Sequence[Path], options: ReadOptions, efficiency: float | None
) -> bool:
    """Tell whether data are for the multi-state model, unless the user chooses otherwise."""
    if is_admb(paths, options):
        return True
    if "effort" not in _table_names(paths) or not has_plain_tables(paths, options):
        return False
    if is_programme(paths, options):
        return True
    try:
        with collecting_messages(hold=True):
            groups = read_programmes(paths[0], options, efficiency)
    except InputError:
        return True  # Reading them for the fit will report the fault.
    lacks = [multi_state_lacks(group.data) for group in groups if group.data is not None]
    if lacks and all(lacks):
        note(f"the cohort model is used, since the multi-state model {lacks[0].split(';')[0]}")
        return False
    for table in (_named_tables(paths, options) or {}).values():
        if unused := [header for header in table.unused if header_key(header) in _COHORT_COLUMNS]:
            note(f"{table.source}: to tell tags apart by {', '.join(unused)}, give --method cohort")
    return True


def _table_names(paths: Sequence[Path]) -> set[str]:
    """Name the tables of one folder or workbook."""
    if len(paths) > 1:
        return set()
    if paths[0].is_dir():
        return {table_name(file.stem) for file in files_in(paths[0])}
    return set(map(table_name, Workbook(paths[0]).names)) if is_workbook(paths[0]) else set()


def _named_tables(paths: Sequence[Path], options: ReadOptions) -> dict[str, Table] | None:
    """Open a folder's or a workbook's tables in silence, or give None if that fails."""
    if not {"releases", "recoveries"} <= _table_names(paths):
        return None
    with suppress(InputError), collecting_messages(hold=True):
        return open_tables(paths[0], options, ())
    return None


def _labels(table: Table, name: str) -> int:
    return len(set(map(label_key, table.texts(name, blanks=True)))) if name in table else 1


def _has_cohort_layout(tables: Mapping[str, Table]) -> bool:
    """Look for fractional releases, rates by fleet or fate, or recoveries of another layout."""
    releases, recoveries = tables["releases"], tables["recoveries"]
    if not any(f"release_{name}" in recoveries for name in TIME_COLUMNS):
        return True
    for cell in set(releases.cells("released")) if "released" in releases else ():
        readings = [own for mark in ".," if (own := cells.number(cell, mark)) is not None]
        if readings and all(own % 1 for own in readings):
            return True
    return any(_is_by_fleet(tables[name]) for name in ("effort", "efficiency") if name in tables)


def _is_by_fleet(table: Table) -> bool:
    """Tell whether a table has a column of fleets or fates, and several rows for one time."""
    dividing = (_FLEET | {"fate"}) - set(map(header_key, table.options.by))
    if dividing.isdisjoint(map(header_key, table.other_columns())):
        return False
    columns = [table.cells(name) for name in (*TIME_COLUMNS, "region") if name in table]
    return len(set(zip(*columns, strict=True))) < len(table)
