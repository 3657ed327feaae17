"""Finding the tables in sources of tag data, and telling their layout. Each is read only once."""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

import pandas as pd

from estimators.tagging.multistate.model import TagModel
from opmodel.observed.messages import Message
from opmodel.tagging.records import MODEL_FILE
from opmodel.tagging.records.tags import TagData
from studies.errors import InputError, collecting_messages, note, tell
from studies.io import cells
from studies.io.grids import Grid, is_workbook
from studies.io.groups import label_key
from studies.io.headers import Columns, columns_found, header_key, known_headers, plain_name
from studies.io.matrices import NUMBERED, Matrix
from studies.io.options import ReadOptions, Source
from studies.io.sources import DataSource, as_source
from studies.io.table import Table
from studies.io.table_sets import (
    SetMember,
    is_table_set,
    list_tables,
    refuse_idle_file_options,
    refuse_idle_mapping,
)
from studies.io.text import read_text
from studies.io.times import ANCHORS, TIME_PARTS
from studies.tagging.read import columns
from studies.tagging.read.columns import (
    PROGRAMME_TABLES,
    PROGRAMME_TIMES,
    RECAPTURE,
    RELEASE,
    RETURN_TABLES,
    SERIES,
    mapping,
)
from studies.tagging.read.matrices import TagMatrix, find_tag_matrices, open_matrices
from studies.tagging.read.programmes import read_admb
from studies.tagging.read.tables import tied_by_id

Read = TypeVar("Read")
_PAIR = {"releases", "recoveries"}
_OTHER_NAMES = {"efficiencies": "efficiency", "recaptures": "recoveries"}
#: Other names for the table ``efficiency``, which a programme's may not have.
_REPORTING_NAMES = {"reporting", "reporting_rate", "reporting_rates"}
#: The tables of a programme that give its reporting rate.
_REPORTING = ("efficiency", "plant_tests", "landings")
#: Every header that helps to tell one table from another.
_TELLING: Columns = {
    **{name: known[name] for name, known in SERIES.items()},
    **{name: known for name, known in RETURN_TABLES["recoveries"].items() if "length" not in name},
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
_FLEET, _FATE = (
    {header_key(header) for header in (name, *others)}
    for name, others in columns.FLEET_AND_FATE.items()
)
_LAYOUTS = (
    "tag returns are a matrix with a column for each year of recovery; a row for each tag, with "
    "release_date and recapture_date; or tables of releases and recoveries. Name your own headers "
    f"with {mapping('ours')}"
)


class _Sheet(NamedTuple):
    """A file or a sheet: which table it is, or "" if none, and whether the user named it."""

    title: str
    grid: Grid
    kind: str
    matrices: list[Matrix]
    named: bool


class TagSources:
    """One or more sources of tag data. ``str()`` names them."""

    def __init__(self, sources: Source | Iterable[Source], options: ReadOptions) -> None:
        self.sources, self.options = _as_sources(sources), options
        self._cache: dict[Hashable, tuple[Any, list[Message]]] = {}

    def __str__(self) -> str:
        return ", ".join(map(str, self.sources))

    def once(self, key: Hashable, read: Callable[[], Read]) -> Read:
        """Read something the first time that it is asked for. Its messages come every time."""
        if key in self._cache:
            tell(*self._cache[key][1])
        else:
            with collecting_messages() as messages:
                self._cache[key] = read(), messages
        return cast(Read, self._cache[key][0])

    @cached_property
    def model_file(self) -> DataSource | None:
        """The settings that are kept with the tables of one folder or dictionary."""
        folder, *others = self.sources
        if others or folder.path is None:
            return None if others else next(filter(_is_model, folder.files()), None)
        return as_source(file) if (file := folder.path / MODEL_FILE).is_file() else None

    def _members(self, source: DataSource) -> list[SetMember]:
        listed = self.once(source, lambda: list_tables(source))
        return [member for member in listed if not (source.tables and _is_model(member.source))]

    def _grid(self, member: SetMember, known: Columns = _TELLING) -> Grid:
        """Read a table's cells. Its ``known`` headers matter only in choosing a sheet."""
        if not member.book and is_workbook(member.source):
            return self.once((member, *known), lambda: member.grid(known, self.options))
        known = {**_TELLING, **PROGRAMME_TABLES.get(_name(member.title), {})}
        return self.once(member, lambda: member.grid(known, self.options))

    # Which layout the sources have.

    @cached_property
    def table_names(self) -> set[str]:
        """The names of the tables of one folder, workbook or dictionary."""
        if len(self.sources) > 1 or not is_table_set(self.sources[0]):
            return set()
        return {_name(member.title) for member in self._members(self.sources[0])}

    @cached_property
    def named_tables(self) -> dict[str, Table]:
        """The tables as a programme's, for a look at their headers; none if they cannot be that."""
        with suppress(InputError), collecting_messages(hold=True):
            return self.open_programme() if self.table_names >= _PAIR else {}
        return {}

    @cached_property
    def is_admb(self) -> bool:
        """Whether this is one ADMB file: one that reads as such, or a ``.dat`` with no header."""
        source = self.sources[0]
        if len(self.sources) > 1 or is_table_set(source) or self.is_one_table:
            return False
        with collecting_messages(hold=True):
            with suppress(InputError):
                return bool(self.read_admb())
            if source.suffix != ".dat":
                return False
            text = re.sub(r"#.*", "", read_text(source, self.options.encoding))
        return not re.match(r'\s*("|[^\W\d])', text)

    @property
    def is_one_table(self) -> bool:
        """Whether the source, if it is no set of tables, is plainly one table."""
        return not self.sources[0].is_file or self.sources[0].suffix in (".csv", ".tsv")

    @property
    def needs_programme(self) -> bool:
        """Whether the data can only be a programme, having plant tests or effort by region."""
        tables = self.named_tables
        by_region = [table for table in self._fishing if "region" in table]
        regions = [set(map(label_key, table.texts("region", blanks=True))) for table in by_region]
        return self.is_admb or "plant_tests" in tables or any(len(seen) > 1 for seen in regions)

    @property
    def fits_programme(self) -> bool:
        """Whether the data are laid out as a programme, whatever faults they may have."""
        names, tables = self.table_names, self.named_tables
        if not names >= _PAIR:
            return self.is_admb
        if names & _REPORTING_NAMES and names.isdisjoint({"effort", "efficiency", "plant_tests"}):
            return False
        if not tables:
            return True
        recoveries = tables["recoveries"]
        has_fates = not _FATE.isdisjoint(map(header_key, recoveries.unused))
        return (
            any(RELEASE + part in recoveries for part in PROGRAMME_TIMES)
            and not (has_fates and names.isdisjoint({"effort", "plant_tests"}))
            and not _has_fractions(tables["releases"])
            and not any(map(_is_by_fleet, self._fishing))
        )

    @property
    def _fishing(self) -> list[Table]:
        return [table for name, table in self.named_tables.items() if name in SERIES]

    # A programme: an ADMB file, or tables that are found by their names.

    def read_admb(self) -> tuple[TagData, TagModel]:
        """Read the source as an ADMB file."""
        return self.once("admb", lambda: read_admb(self.sources[0], self.options))

    def open_programme(self, with_reporting: bool = True) -> dict[str, Table]:
        """Open a programme's tables. Only releases and recoveries are needed."""
        source = self.sources[0]
        members: dict[str, SetMember] = {}
        for member in self._members(source):
            name = _name(member.title)
            if name in members:
                raise InputError(f"{source}: there are two {name} tables; keep one")
            if name in _REPORTING and not with_reporting:
                note(f"{member.title} is not used, since `efficiency` is given", source)
            elif name in PROGRAMME_TABLES:
                members[name] = member
            else:
                _note_unknown(member, source, PROGRAMME_TABLES)
        if missing := [name for name in ("releases", "recoveries") if name not in members]:
            raise InputError(f"{source}: there is no table named {' or '.join(missing)}")
        for name, partner in (("plant_tests", "landings"), ("landings", "plant_tests")):
            if name in members and partner not in members:
                note(f"{name} is not used, since there is no table named {partner}", source)
                del members[name]
        if self.options.sheet and not source.is_folder:
            raise InputError(f"{source}: `sheet` has no use here; each table is found by its name")
        refuse_idle_file_options(source, [m.source for m in members.values()], self.options)
        tables = {
            name: Table(
                self._grid(member, PROGRAMME_TABLES[name]), PROGRAMME_TABLES[name], self.options
            )
            for name, member in members.items()
        }
        refuse_idle_mapping(source, tables.values(), self.options)
        return tables

    # Returns from one region: tables and matrices that are found by their headers.

    def open_returns(self, unwanted: Collection[str]) -> tuple[dict[str, Table], list[TagMatrix]]:
        """Open the tables that are not ``unwanted``, and any matrices of recoveries."""
        paths = [source.path.resolve() for source in self.sources if source.path]
        if len(set(paths)) < len(paths):
            raise InputError(f"{self}: a file is named twice")
        files = [(file, not s.is_folder) for s in self.sources for file in self._files(s)]
        sheets = [sheet for file, named in files for sheet in self._sheets(file, named)]
        if files:
            refuse_idle_file_options(self, [file.source for file, _ in files], self.options)
        found = [matrix for sheet in sheets for matrix in sheet.matrices]
        chosen = {kind: sheet for kind in RETURN_TABLES if (sheet := self._chosen(sheets, kind))}
        if found and "recoveries" in chosen:
            raise InputError(
                f"{self}: both {chosen['recoveries'].title} and the matrix {found[0].title} hold "
                "recoveries; name only the files to use"
            )
        if not found and "recoveries" not in chosen:
            only = f", `sheet={self.options.sheet!r}`" if self.options.sheet else ""
            raise InputError(_nothing_found(f"{self}{only}", sheets))
        tables = {}
        for kind, sheet in chosen.items():
            if kind in unwanted:
                note(f"{sheet.grid.source} is not used, since these settings do not need it")
            else:
                tables[kind] = Table(sheet.grid, RETURN_TABLES[kind], self.options)
        matrices = open_matrices(found, self.options)
        _report_unknown([sheet for sheet in sheets if not sheet.kind], matrices)
        refuse_idle_mapping(self, [*(m.table for m in matrices), *tables.values()], self.options)
        return tables, matrices

    def _files(self, source: DataSource) -> list[SetMember]:
        return self._candidates(source) if source.is_folder else [SetMember(source.stem, source)]

    def _candidates(self, source: DataSource) -> list[SetMember]:
        """List the tables of a set. Beside tables under their own names, others are left."""
        members, known = self._members(source), {*RETURN_TABLES, *_REPORTING_NAMES}
        if not {_name(member.title) for member in members} >= _PAIR:
            return members
        for member in members:
            if _name(member.title) not in known:
                _note_unknown(member, source, RETURN_TABLES)
        return [member for member in members if _name(member.title) in known]

    def _sheets(self, file: SetMember, named: bool) -> Iterator[_Sheet]:
        """Read a text file or a data frame, or each sheet of a workbook, and tell what it is."""
        if not is_workbook(file.source):
            sheet = self._identified(file.title, self._grid(file), named)
            # A lone "Year of recapture" above the years reads as a header, whatever the delimiter.
            found = columns_found(sheet.grid, known_headers(_TELLING, self.options))
            if not (sheet.matrices or (sheet.kind and len(found) > 1)):
                by_years = self._identified(file.title, file.grid(NUMBERED, self.options), named)
                sheet = by_years if by_years.matrices or not sheet.kind else sheet
            yield sheet
            return
        members = self._members(file.source)
        if self.options.sheet or len(members) == 1 or (_has_own_name(file.title) and not named):
            yield self._identified(file.title, self._grid(file), named)
            return
        tops = members[0].book.tops() if members[0].book else {}
        for member in self._candidates(file.source):
            top = self._identified(member.title, tops[member.title], named=False)
            yield self._identified(member.title, self._grid(member), False) if top.kind else top

    def _identified(self, title: str, grid: Grid, named: bool) -> _Sheet:
        matrices = find_tag_matrices(grid, title, self.options)
        kind = "matrix" if matrices else _kind(title, grid, self.options)
        return _Sheet(title, grid, kind, matrices, named)

    def _chosen(self, sheets: Sequence[_Sheet], kind: str) -> _Sheet | None:
        """Pick the one table of a kind. One under the table's own name comes before any other."""
        fitting = [sheet for sheet in sheets if sheet.kind == kind]
        likely = [s for s in fitting if s.named or _has_own_name(s.title)] or fitting
        if len(likely) > 1:
            raise InputError(
                f"{self}: {', '.join(sheet.title for sheet in likely)} could each be the table of "
                f"{kind}; name only the files to use, or give one of them that name"
            )
        for sheet in fitting:
            if sheet is not likely[0]:
                note(f"{sheet.grid.source} is not used, since there is {likely[0].title}")
        return likely[0] if likely else None


def _as_sources(given: Any) -> list[DataSource]:
    """List one or more sources. Those of a list that have no name are numbered."""
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping | pd.DataFrame)
    if not is_list or hasattr(given, "read") or hasattr(given, "to_pandas"):
        return [as_source(given)]
    sources = list(given)
    if not sources:
        raise InputError("no file of tag data is named")
    several = len(sources) > 1
    return [as_source(s, f"table {n}" if several else "") for n, s in enumerate(sources, 1)]


def _is_model(entry: DataSource) -> bool:
    return f"{entry.stem}.toml" == MODEL_FILE


def _name(title: str) -> str:
    """Give the name of the table that a file or a sheet with this title would be."""
    return _OTHER_NAMES.get(plain_name(title), plain_name(title))


def _has_own_name(title: str) -> bool:
    return _name(title) in RETURN_TABLES


def _note_unknown(member: SetMember, source: DataSource, names: Iterable[str]) -> None:
    note(f"{member.title} is not used; the tables are {', '.join(names)}", source)


def _has_fractions(releases: Table) -> bool:
    typed = set(releases.cells("released")) if "released" in releases else ()
    readings = ([n for mark in ".," if (n := cells.number(c, mark)) is not None] for c in typed)
    return any(numbers and all(number % 1 for number in numbers) for numbers in readings)


def _is_by_fleet(table: Table) -> bool:
    """Tell whether a table has a column of fleets or fates, and several rows for one time."""
    dividing = (_FLEET | {"fate"}) - set(map(header_key, table.options.by))
    if dividing.isdisjoint(map(header_key, table.other_columns())):
        return False
    places = [table.cells(name) for name in (*PROGRAMME_TIMES, "region") if name in table]
    return len(set(zip(*places, strict=True))) < len(table)


def _kind(title: str, grid: Grid, options: ReadOptions) -> str:
    """Tell which table this is from its headers or, where they leave it open, from its title."""
    # The tables that a fit writes have times of release and of recovery too.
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
    if len(titled) == 1 and (_has_own_name(title) or titled[0] in series):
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
                "releases; name the file of recoveries too. If this one holds them, give "
                f"{mapping('recapture_date')} or, for a matrix, head its columns with years such "
                "as 1991"
            )
    return f"{place}: found no tag recoveries; {_LAYOUTS}"


def _report_unknown(unknown: Sequence[_Sheet], matrices: Sequence[TagMatrix]) -> None:
    """Refuse a named file that is no table of ours, and doubt one that may be another matrix."""
    for sheet in unknown:
        source = sheet.grid.source
        if sheet.named:
            raise InputError(f"{source}: cannot tell which table this is; {_LAYOUTS}")
        numbers = [
            sum(cells.number(c, ".") is not None for c in r.cells) for r in sheet.grid.rows[:20]
        ]
        if matrices and sum(count > 2 for count in numbers) > 1:
            matrices[0].table.guess(f"{sheet.title} is not read; is it a matrix without years?")
        elif sheet.grid.rows:
            note(f"{source} is not used; it is no table of tag returns")


def share_out_by(tables: Mapping[str, Table], others: Sequence[Table], by: Sequence[str]) -> None:
    """Leave each table with those of the ``by`` columns that it has, and check them.

    Recoveries set against all the releases, or the reverse, would give a wrong M. So both need
    every column, as do any ``others``, unless ids tie them.
    """
    needing = [*others, *(table for name, table in tables.items() if name in _PAIR)]
    if tables.keys() >= _PAIR and tied_by_id(tables["releases"], tables["recoveries"]):
        needing.remove(tables["recoveries"])
    for table in (*others, *tables.values()):
        keys = set(map(header_key, table.headers))
        present = tuple(header for header in by if header_key(header) in keys or header in table)
        table.options = replace(table.options, by=present)
        if table in needing and (lacking := [header for header in by if header not in present]):
            raise InputError(
                f"{table.source}: `by`: no column {lacking[0]} (there are: "
                f"{', '.join(table.headers)}); both releases and recoveries must have it"
            )
    time_columns = [prefix + part for prefix in ("", RELEASE, RECAPTURE) for part in TIME_PARTS]
    for table in needing:
        ours = [name for name in time_columns if name in table]
        times = {header_key(header) for name in ours for header in (name, table.header(name))}
        if timed := [header for header in by if header_key(header) in times]:
            raise InputError(
                f"`by={timed[:1]!r}`: a fit follows tags through time, so time cannot divide them; "
                "add a column such as period to both releases and recoveries"
            )


def refuse_movement(recoveries: Table) -> None:
    """Refuse to divide by region if tags cross between regions: those that left would seem dead."""
    if "region" not in recoveries or "release_region" not in recoveries:
        return
    by = set(map(header_key, recoveries.options.by))
    if by.isdisjoint({"region", header_key(recoveries.header("region"))}):
        return
    pairs = zip(recoveries.texts("region"), recoveries.texts("release_region"), strict=True)
    for row, (region, home) in enumerate(pairs):
        if label_key(region) != label_key(home):
            raise InputError(
                f"{recoveries.place(row)}: tags move between regions, so `by` cannot divide them"
            )
