"""Finding the tables of a set: a folder's files, a workbook's sheets or a dictionary's values."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from studies.errors import InputError, note
from studies.io.grids import Grid, is_workbook
from studies.io.headers import Columns, check_mapping, column_setting, header_key
from studies.io.options import ReadOptions, refuse_options
from studies.io.sources import TABLE_ENDINGS, DataSource
from studies.io.table import Table, find_grid
from studies.io.workbooks.book import Workbook

#: The columns of each table of a set, by the table's name.
Layout = Mapping[str, Columns]


class SetMember(NamedTuple):
    """One table of a set, not yet read. A sheet has the ``book`` that it is in."""

    title: str
    source: DataSource
    book: Workbook | None = None

    def grid(self, columns: Columns, options: ReadOptions) -> Grid:
        """Read its cells. The options ``sheet`` and ``encoding`` apply only where they can."""
        if self.book:
            return self.book.sheet(self.title)
        sheet = options.sheet if is_workbook(self.source) else None
        encoding = options.encoding if self.source.has_bytes else None
        return find_grid(self.source, columns, replace(options, sheet=sheet, encoding=encoding))

    def table(self, columns: Columns, options: ReadOptions) -> Table:
        """Read it as a table of these columns."""
        return Table(self.grid(columns, options), columns, options)


def is_table_set(source: DataSource) -> bool:
    """Tell whether a source is a folder, a workbook or a dictionary of tables."""
    return source.is_folder or is_workbook(source)


def member_kind(source: DataSource) -> str:
    """Say what a table is in this set, for a message that asks for one."""
    if not source.is_folder:
        return "a sheet"
    return "a file, such as a .csv," if source.path else "a table"


def list_tables(source: DataSource, endings: Sequence[str] = TABLE_ENDINGS) -> list[SetMember]:
    """List all the tables of a set; in a folder, the files that have one of these endings.

    A source that is no set gives itself, as a set of one.
    """
    if not source.is_folder and is_workbook(source):
        book = Workbook(source)
        return [SetMember(sheet, source, book) for sheet in book.names]
    if source.path is None or not source.is_folder:
        return [SetMember(table.stem, table) for table in source.files() or [source]]
    members = []
    for file in source.files():
        if fitting := [len(ending) for ending in endings if file.name.lower().endswith(ending)]:
            members.append(SetMember(file.name[: -max(fitting)], file))
    return members


def find_tables(
    source: DataSource,
    names: Iterable[str],
    synonyms: Mapping[str, str] | None = None,
    endings: Sequence[str] = TABLE_ENDINGS,
) -> tuple[dict[str, SetMember], list[SetMember]]:
    """Find the tables that have these names, in this order, and list the set's other tables.

    Titles are matched as headers are, so ``At age`` is ``at_age``. ``synonyms`` maps other titles
    to names. Two tables of one name are refused.
    """
    meanings = {name: name for name in names} | dict(synonyms or {})
    name_of = {header_key(title): name for title, name in meanings.items()}
    named: dict[str, SetMember] = {}
    others = []
    for member in list_tables(source, endings):
        name = name_of.get(header_key(member.title))
        if name is None:
            others.append(member)
        elif name in named:
            in_folder = source.path and source.is_folder
            a, b = (m.source.name if in_folder else m.title for m in (named[name], member))
            raise InputError(f"{source}: it has both {a} and {b}; keep only one table of {name}")
        else:
            named[name] = member
    return {name: named[name] for name in meanings if name in named}, others


def open_tables(
    source: DataSource, members: Mapping[str, SetMember], layout: Layout, options: ReadOptions
) -> dict[str, Table]:
    """Read some tables of a set, each with the columns of its name."""
    if options.sheet and not source.is_folder:
        raise InputError(f"{source}: `sheet` has no use here; each table is found by its name")
    refuse_idle_file_options(source, [member.source for member in members.values()], options)
    return {name: member.table(layout[name], options) for name, member in members.items()}


def refuse_idle_file_options(
    place: object, files: Sequence[DataSource], options: ReadOptions
) -> None:
    """Refuse, or note, a ``sheet`` or an ``encoding`` that suits none of these files."""
    if options.sheet and not any(map(is_workbook, files)):
        raise InputError(f"{place}: `sheet` was given, but no table here is a workbook")
    if options.encoding and not any(file.has_bytes for file in files):
        raise InputError(f"{place} is already decoded, so `encoding` has no use")
    if options.encoding and all(is_workbook(file) for file in files if file.has_bytes):
        note("`encoding` is not used, since the tables are in workbooks", place)


def open_tidy_tables(
    source: DataSource, members: Mapping[str, SetMember], layout: Layout, options: ReadOptions
) -> dict[str, Table]:
    """Read tables that are neither grouped nor of single fish, and check the option ``columns``."""
    refuse_options(source, options, ("by", "one_per_row"), "has no use with this set of tables")
    tables = open_tables(source, members, layout, options)
    names = list(dict.fromkeys(name for columns in layout.values() for name in columns))
    headers = list(dict.fromkeys(header for table in tables.values() for header in table.headers))
    check_mapping(source, options, names, headers)
    return tables


def note_unused(
    folder: DataSource, used: Iterable[DataSource], endings: Sequence[str] = TABLE_ENDINGS
) -> None:
    """Name the files of a folder, or the tables of a dictionary, that were not read."""

    def identity(table: DataSource) -> object:
        return table.path.resolve() if table.path else table

    read = set(map(identity, used))
    members = list_tables(folder, endings) if folder.is_folder else []
    unused = [member for member in members if identity(member.source) not in read]
    if names := sorted(member.source.name if folder.path else member.title for member in unused):
        note(f"{'files' if folder.path else 'tables'} not used: {', '.join(names)}")


def refuse_idle_mapping(place: object, tables: Collection[Table], options: ReadOptions) -> None:
    """Refuse an entry of ``columns`` that did not choose a column of any of these tables."""
    for ours, theirs in options.columns.items():
        chosen = [header_key(table.header(ours)) for table in tables if ours in table]
        if header_key(theirs) not in chosen:
            raise InputError(f"{place}: {column_setting(ours, theirs)} fits none of the tables")
