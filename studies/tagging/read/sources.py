"""Finding the tables of tag returns in files, folders and workbooks, by their names and headers."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from studies.errors import InputError, note
from studies.io import cells
from studies.io.grids import Grid, is_workbook
from studies.io.headers import Columns, columns_found, header_key, known_headers, plain_name
from studies.io.options import ReadOptions
from studies.io.table import Table, find_grid
from studies.io.table_sets import refuse_idle_mapping
from studies.io.workbooks.book import Workbook
from studies.tagging.read import columns
from studies.tagging.read.blocks import SIGNS, Block, find_blocks, labels_of
from studies.tagging.read.columns import ANCHORS, RECAPTURE, RELEASE, REPORTING_NAMES, SERIES
from studies.tagging.read.matrices import Matrix
from studies.tagging.read.regions.tables import files_in, table_name

_COLUMNS = {"releases": columns.RELEASES, "recoveries": columns.RECOVERIES, **SERIES}
#: Every header that helps to tell one table from another.
_TELLING: Columns = {
    **{name: own[name] for name, own in SERIES.items()},
    **{name: own for name, own in columns.RECOVERIES.items() if "length" not in name},
    "released": columns.NUMBER_RELEASED,
    "recovered": columns.NUMBER_RECOVERED,
}
#: The words in the name of a file or a sheet that show which table it is.
_TITLES = {
    "recoveries": {"recoveries", "recovery", "recaptures", "recapture", "recaps", "returns"},
    "releases": {"releases", "release", "tagged", "marked"},
    "effort": {"effort"},
    "catch": {"catch", "catches"},
    "efficiency": {"efficiency", "efficiencies", "reporting"},
}
_TELEMETRY = {"occasion", "receiver", "receiverid", "transmitter", "transmitterid", "detections"}
_SUMS = {"total", "totals", "all", "sum", "combined", "pooled"}
_MATRIX = "matrix"
_LAYOUTS = (
    "tag returns are a matrix with a column for each year of recovery; a row for each tag, with "
    "release_date and recapture_date; or tables of releases and recoveries. Name your own headers "
    "with --column ours=yours"
)


class Sources(NamedTuple):
    """The tables by name, and any matrices, which stand in for the table of recoveries."""

    tables: dict[str, Table]
    matrices: list[Matrix]

    @property
    def every_table(self) -> list[Table]:
        """The matrices' tables and the others."""
        return [*(matrix.table for matrix in self.matrices), *self.tables.values()]


class _Sheet(NamedTuple):
    """A file or a sheet: which table it is, or "" if none, and whether the user named it."""

    title: str
    grid: Grid
    kind: str
    blocks: list[Block]
    named: bool


def open_sources(paths: Sequence[Path], options: ReadOptions, unwanted: Collection[str]) -> Sources:
    """Open the tables in some files, folders or workbooks, except those that are ``unwanted``."""
    place = ", ".join(map(str, paths))
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"{place}: a file is named twice")
    sheets = [sheet for path in paths for sheet in _sheets_of(path, options)]
    from_text = [sheet for sheet in sheets if sheet.grid.delimiter]
    if options.sheet and len(from_text) == len(sheets):
        raise InputError(f"{place}: --sheet was given, but no table here is a workbook")
    if options.encoding and not from_text:
        note(f"{place}: --encoding is not used, since the tables are in workbooks")
    blocks = _matrices(sheets)
    chosen = {kind: own for kind in _COLUMNS if (own := _chosen(sheets, kind, place))}
    if blocks and "recoveries" in chosen:
        raise InputError(
            f"{place}: both {chosen['recoveries'].title} and the matrix {blocks[0].title} hold "
            "recoveries; name only the files to use"
        )
    if not blocks and "recoveries" not in chosen:
        only = f", --sheet {options.sheet}" if options.sheet else ""
        raise InputError(_nothing_found(place + only, sheets))
    tables = {}
    for kind, sheet in chosen.items():
        if kind in unwanted:
            note(f"{sheet.grid.source} is not used, since these settings do not need it")
        else:
            tables[kind] = Table(sheet.grid, _COLUMNS[kind], options)
    matrices = [
        Matrix(
            Table(own.grid, {**columns.MATRIX, **dict.fromkeys(own.years, ())}, options),
            own.years,
            labels,
        )
        for own, labels in zip(blocks, labels_of(blocks), strict=True)
    ]
    sources = Sources(tables, matrices)
    _report_unused([sheet for sheet in sheets if not sheet.kind], sources)
    refuse_idle_mapping(place, sources.every_table, options)
    return sources


def _sheets_of(path: Path, options: ReadOptions) -> list[_Sheet]:
    if not path.is_dir():
        return list(_read(path, options, named=True))
    files = files_in(path)
    if {"releases", "recoveries"} <= {table_name(file.stem) for file in files}:
        # A folder of tables under their own names may hold anything else.
        others = [file for file in files if not _is_known_name(file.stem)]
        files = [file for file in files if file not in others]
        for file in others:
            note(f"{path}: {file.stem} is not used; the tables are {', '.join(_COLUMNS)}")
    return [sheet for file in files for sheet in _read(file, options, named=False)]


def _is_own_name(title: str) -> bool:
    return table_name(title) in _COLUMNS


def _is_known_name(title: str) -> bool:
    return _is_own_name(title) or table_name(title) in REPORTING_NAMES


def _read(file: Path, options: ReadOptions, named: bool) -> Iterator[_Sheet]:
    """Read a text file, or each sheet of a workbook, and tell which table it is."""
    if not is_workbook(file):
        yield _read_text(file, options, named)
        return
    book = Workbook(file)
    if options.sheet or len(book.names) == 1 or (_is_own_name(file.stem) and not named):
        yield _identified(file.stem, find_grid(file, _TELLING, options), options, named)
        return
    own_names_only = {"releases", "recoveries"} <= set(map(table_name, book.names))
    for name, top in book.tops().items():
        if own_names_only and not _is_known_name(name):
            note(f"{file}: {name} is not used; the tables are {', '.join(_COLUMNS)}")
            continue
        sheet = _identified(name, top, options, named=False)
        yield _identified(name, book.sheet(name), options, named=False) if sheet.kind else sheet


def _read_text(file: Path, options: ReadOptions, named: bool) -> _Sheet:
    """Split a text file by our headers or, if few are found, by a matrix's row of years."""
    for_text = replace(options, sheet=None)
    sheet = _identified(file.stem, find_grid(file, _TELLING, for_text), options, named)
    # A lone "Year of recapture" above the years reads as a header, whatever the delimiter.
    found = columns_found(sheet.grid, known_headers(_TELLING, options))
    if sheet.blocks or (sheet.kind and len(found) > 1):
        return sheet
    by_years = _identified(file.stem, find_grid(file, SIGNS, for_text), options, named)
    return by_years if by_years.blocks or not sheet.kind else sheet


def _identified(title: str, grid: Grid, options: ReadOptions, named: bool) -> _Sheet:
    blocks = find_blocks(grid, title, options)
    kind = _MATRIX if blocks else _kind(title, grid, options)
    return _Sheet(title, grid, kind, blocks, named)


def _kind(title: str, grid: Grid, options: ReadOptions) -> str:
    """Tell which table this is from its headers or, where they leave it open, from its title."""
    # The tables that ``--out`` writes have times of release and of recovery too.
    if not grid.rows or {"observed", "predicted"} <= set(grid.rows[0].cells):
        return ""
    found = columns_found(grid, known_headers(_TELLING, options))
    release, recapture, bare = (
        any(prefix + part in found for part in (*ANCHORS, "month"))
        for prefix in (RELEASE, RECAPTURE, "")
    )
    if recapture:
        return "recoveries"
    if _is_telemetry(grid):
        return ""
    words = set(plain_name(title).split("_"))
    titled = [kind for kind in _TITLES if words & _TITLES[kind]]
    series = [kind for kind in SERIES if kind in found and not release]
    if len(titled) == 1 and (_is_own_name(title) or titled[0] in series):
        return titled[0]
    # Releases may give their time twice over, as release_date and year, but not as two years.
    twice = any({part, RELEASE + part} <= found for part in ANCHORS)
    counts_releases = "released" in found and "recovered" not in found
    if release and bare and (twice or not counts_releases) and titled != ["releases"]:
        return "recoveries"
    if "released" in found and (release or bare):
        return "releases"
    if series:
        return series[0]
    if len(titled) == 1 and titled[0] not in SERIES and (release or bare):
        return titled[0]
    return "releases" if release else ""


def _is_telemetry(grid: Grid) -> bool:
    return any(header_key(cell) in _TELEMETRY for row in grid.rows[:10] for cell in row.cells)


def _matrices(sheets: Sequence[_Sheet]) -> list[Block]:
    """List the matrices, without one that adds up the others."""
    blocks = [block for sheet in sheets for block in sheet.blocks]
    words = [set(plain_name(block.title).split("_")) for block in blocks]
    shared = set.intersection(*words) if words else set()
    parts = []
    for block, own in zip(blocks, words, strict=True):
        if own - shared and own - shared <= _SUMS and len(blocks) > 2:
            note(f"{block.grid.source}: the matrix {block.title} is left out, as a sum of others")
        elif own - shared and own - shared <= _SUMS:
            raise InputError(
                f"{block.grid.source}: the matrix {block.title} may include the other's tags; give "
                "it alone, or a matrix for each fate or fleet"
            )
        else:
            parts.append(block)
    return parts


def _chosen(sheets: Sequence[_Sheet], kind: str, place: str) -> _Sheet | None:
    """Pick the one table of a kind. One under the table's own name comes before any other."""
    fitting = [sheet for sheet in sheets if sheet.kind == kind]
    likely = [sheet for sheet in fitting if sheet.named or _is_own_name(sheet.title)] or fitting
    if len(likely) > 1:
        titles = ", ".join(sheet.title for sheet in likely)
        raise InputError(
            f"{place}: {titles} could each be the table of {kind}; name only the files to use, "
            "or give one of them that name"
        )
    for sheet in fitting:
        if sheet is not likely[0]:
            note(f"{sheet.grid.source} is not used, since there is {likely[0].title}")
    return likely[0] if likely else None


def _nothing_found(place: str, sheets: Sequence[_Sheet]) -> str:
    for sheet in sheets:
        if not sheet.kind and _is_telemetry(sheet.grid):
            return (
                f"{sheet.grid.source}: these look like telemetry, with each fish looked for on "
                "many occasions. No model here takes that; fit-tags needs tags that come back once"
            )
    for sheet in sheets:
        if sheet.kind == "releases":
            return (
                f"{place}: there is no table named recoveries, and {sheet.title} has only "
                "releases; name the file of recoveries too. If this one holds them, give --column "
                "recapture_date=yours or, for a matrix, head its columns with years such as 1991"
            )
    return f"{place}: found no tag recoveries; {_LAYOUTS}"


def _report_unused(unknown: Sequence[_Sheet], sources: Sources) -> None:
    """Refuse a named file that is no table of ours, and doubt one that may be another matrix."""
    for sheet in unknown:
        source = sheet.grid.source
        if sheet.named:
            raise InputError(f"{source}: cannot tell which table this is; {_LAYOUTS}")
        numbers = [
            sum(cells.number(c, ".") is not None for c in r.cells) for r in sheet.grid.rows[:20]
        ]
        if sources.matrices and sum(count > 2 for count in numbers) > 1:
            sources.matrices[0].table.guess(
                f"{sheet.title} is not read; is it a matrix without years?"
            )
        elif sheet.grid.rows:
            note(f"{source} is not used; it is no table of tag returns")
