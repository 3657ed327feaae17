"""The one table reader: it gives columns as numbers, text and dates, and sets bad rows aside.

`read_table` finds a `Table` in a source, and `read_valid_rows` reports all its bad rows at once.
"""

import copy
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from opmodel.core.arrays import Floats, Ints
from opmodel.core.names import unknown
from studies.errors import InputError, caution, collecting_messages, located, note, tell
from studies.io import cells
from studies.io.bad_rows import BadRow, BadRowsError, Fault, KnockOnError, count, report
from studies.io.cells import AMBIGUOUS, Date, Numbers, Rule, read_numbers
from studies.io.grids import Delimited, Grid, is_workbook
from studies.io.groups import Group, grouped
from studies.io.headers import (
    Columns,
    Meaning,
    check_mapping,
    column_setting,
    find_body,
    find_header,
    header_key,
    known_headers,
    plain_name,
)
from studies.io.options import ReadOptions, Source
from studies.io.sources import DataSource, as_source
from studies.io.workbooks.book import Workbook

Read = TypeVar("Read")


def find_grid(source: Source, columns: Columns, options: ReadOptions) -> Grid:
    """Read the cells of the sheet, or of the split of a text file, that best fits some columns."""
    source = as_source(source)
    if is_workbook(source):
        return _best_sheet(source, known_headers(columns, options), options.sheet)
    if options.sheet:
        raise InputError(f"{source}: `sheet` was given, but this is not a workbook")
    return _best_split(Delimited(source, options.encoding), known_headers(columns, options))


def _best_split(file: Delimited, known: Mapping[str, Meaning]) -> Grid:
    """Split a text file by the delimiter that gives the most known headers, then even rows."""

    def merit(sample: Grid) -> tuple[int, float]:
        header = find_header(sample, known)
        return header.named, header.share_fitting

    return file.whole(max(file.samples(), key=merit).delimiter)


def _best_sheet(source: DataSource, known: Mapping[str, Meaning], wanted: str | None) -> Grid:
    """Pick the sheet that is ``wanted``, or else the one with the most known headers."""
    book = Workbook(source)
    if wanted:
        named = {plain_name(name): name for name in book.names}
        if plain_name(wanted) not in named:
            raise InputError(f"{source}: {unknown('sheet', wanted, book.names)}")
        return book.sheet(named[plain_name(wanted)])
    if len(book.names) == 1:
        return book.sheet(book.names[0])
    scores = {name: find_header(grid, known).named for name, grid in book.tops().items()}
    likely = [name for name, score in scores.items() if score == max(scores.values())]
    if len(likely) > 1 and scores[likely[0]]:
        raise InputError(f"{source}: sheets {', '.join(likely)} all fit; choose one with `sheet`")
    return book.sheet(likely[0])


def read_table(source: Source, columns: Columns, options: ReadOptions) -> "Table":
    """Read a file's table, which must have every column that the options map."""
    table = find_table(source, columns, options)
    table.check_mapping(columns)
    return table


def find_table(source: Source, columns: Columns, options: ReadOptions) -> "Table":
    """Find the table in a delimited text file, or in the one sheet of a workbook that has it."""
    return Table(find_grid(source, columns, options), columns, options)


class Table:
    """Rows of cells under recognised headers. Every error names the file, row and column.

    Read one through `read_valid_rows`. Rows that fail a check are set aside, and
    are then no part of the table: positions count only those that are left.
    """

    def __init__(self, grid: Grid, columns: Columns, options: ReadOptions) -> None:
        self.source, self._grid, self.options = grid.source, grid, options
        body = find_body(grid, columns, options)
        self.headers, self._rows, self._position = body.headers, body.rows, body.positions
        self._lines = np.array(body.lines)
        self._kept = np.arange(len(body.rows))
        # A view of some rows keeps the table that it was taken from.
        self._whole: Table | None = None
        self._bad: dict[tuple[int, str], BadRow] = {}
        self._numbers: dict[tuple[str, Rule], Numbers] = {}
        self._guesses: list[str] = []
        self._guesses_at_start = 0
        self._grouping = self._match_groups()
        self._set_aside(body.ragged)
        if self.unused:
            self._report_unused(columns)

    def __len__(self) -> int:
        return len(self._kept)

    def __contains__(self, name: str) -> bool:
        return name in self._position

    @property
    def unused(self) -> list[str]:
        """List the columns that were not recognised, leaving out R's row names."""
        used = {*self._position.values(), *self._grouping.values()}
        unused = []
        for at, header in enumerate(self.headers):
            if at in used:
                continue
            if header:
                unused.append(header)
            elif at > 0 and any(row[at] != "" for row in self._rows):
                unused.append(f"number {at + 1} (no header)")
        return unused

    def other_columns(self) -> dict[str, list[str]]:
        """Give the text of each headed column that is not one of ours."""
        ours = set(self._position.values())
        return {h: self._texts(at) for at, h in enumerate(self.headers) if h and at not in ours}

    def header(self, name: str) -> str:
        """Give the file's own header for one of our columns."""
        return self.headers[self._position[name]]

    def was_named(self, name: str) -> bool:
        """Tell whether the user chose the header for one of our columns, in ``columns``."""
        return header_key(name) in map(header_key, self.options.columns)

    def check_mapping(self, names: Collection[str]) -> None:
        """Refuse an entry of ``columns`` that is not one of ``names``, or that this table lacks."""
        check_mapping(self.source, self.options, names, self.headers)

    def require(self, *names: str) -> None:
        """Refuse a table that lacks any of these columns."""
        for name in names:
            if name not in self:
                raise InputError(
                    f"{self.source}: no column {name} (there are: {', '.join(self.headers)}); "
                    f"name yours with {column_setting(name, 'yours')}"
                )

    def place(self, row: int) -> str:
        """Name the file and line of a row, for a message."""
        return self._place(int(self._kept[row]), None)

    @property
    def lines(self) -> Ints:
        """The line of the file, or row of the sheet, of each row."""
        return np.asarray(self._lines[self._kept])

    @property
    def bad_rows(self) -> list[BadRow]:
        """Every fault that has been found."""
        return list(self._bad.values())

    @property
    def cautions(self) -> tuple[str, ...]:
        """What any result from this table rests on: guesses about it, and rows left out."""
        if not self._bad:
            return tuple(self._guesses)
        file = Path(self.source).name
        left_out = f"{count(self.bad_rows)} of {len(np.unique(self._lines)):,} in {file}"
        return (*self._guesses, f"{left_out} could not be used")

    def guess(self, what: str) -> None:
        """Warn of a guess about the whole table, and keep it among the `cautions`."""
        if what not in self._guesses:
            self._guesses.append(what)
            caution(what, self.source)

    def begin_reading(self) -> None:
        """Mark the point that `begin_again` goes back to."""
        self._guesses_at_start = len(self._guesses)

    def begin_again(self) -> None:
        """Forget the guesses of a reading that bad rows cut short."""
        del self._guesses[self._guesses_at_start :]

    def groups(self) -> list[Group]:
        """Divide the rows as the option ``by`` asks. Without it they are all one group."""
        missing = [header for header in self.options.by if header not in self._grouping]
        if missing:
            raise InputError(f"{self.source}: `by`: {unknown('column', missing[0], self.headers)}")
        columns = {self.headers[at]: self._texts(at) for at in self._grouping.values()}
        with located(f"{self.source}: `by`"):
            return grouped(columns, len(self))

    def group_numbers(self) -> Ints:
        """Give each row the position of its group among the `groups`."""
        numbers = np.zeros(len(self), dtype=np.int64)
        for number, group in enumerate(self.groups()):
            numbers[group.rows] = number
        return numbers

    def only(self, rows: Ints) -> "Table":
        """A view of some rows. Faults and guesses that are found in it belong to the whole."""
        view = copy.copy(self)
        view._kept = self._kept[rows]
        view._whole = self if self._whole is None else self._whole
        return view

    def left_out(self) -> "Table":
        """A view of the rows that were set aside. Read it as text, since its cells may be bad."""
        view = copy.copy(self)
        view._kept = np.setdiff1d(np.arange(len(self._rows)), self._kept)
        return view

    def refuse(self, faults: Iterable[Fault]) -> None:
        """Set aside the rows that have these faults, and if there are any, stop the reading."""
        self._stop_if(self._set_aside(f._replace(row=int(self._kept[f.row])) for f in faults))

    def refuse_where(
        self,
        bad: ArrayLike,
        column: str | None,
        cause: str,
        shown: Sequence[Any] | Floats | None = None,
    ) -> None:
        """Refuse the rows for which ``bad`` is true.

        With ``shown``, each message puts that row's entry first: "'many' is not a number".
        """
        self.refuse(
            Fault(row, column, cause if shown is None else f"{_quoted(shown[row])} {cause}", cause)
            for row in np.flatnonzero(bad).tolist()
        )

    def refuse_repeats(self, name: str | None, keys: Floats, cause: str) -> None:
        """Refuse the rows whose row of ``keys`` has come before."""
        _, firsts = np.unique(keys, axis=0, return_index=True)
        repeated = np.ones(len(keys), dtype=bool)
        repeated[firsts] = False
        self.refuse_where(repeated, name, cause)

    def cells(self, name: str) -> list[Any]:
        """Give a column's cells as they were read."""
        self.require(name)
        return self._cells(self._position[name])

    def texts(self, name: str, blanks: bool = False) -> list[str]:
        """Read a column as text, refusing an empty cell unless ``blanks`` allows them."""
        self.require(name)
        texts = self._texts(self._position[name])
        if not blanks:
            self.refuse_where([text == "" for text in texts], name, "this cell is empty")
        return texts

    def numbers(
        self,
        name: str,
        *,
        blanks: bool = False,
        whole: bool = False,
        least: float = 0.0,
        most: float = np.inf,
        plus: bool = False,
    ) -> Floats:
        """Read a column of numbers within limits; a blank is NaN, if ``blanks`` allows them.

        With ``plus``, ``10+`` is read as 10.
        """
        self.require(name)
        key = name, Rule(blanks, whole, least, most, plus)
        if key not in self._numbers:
            self._numbers[key] = self._read_numbers(*key)
            self._stop_if(self._set_aside(self._numbers[key].faults))
        if self._numbers[key].guess:
            self.guess(self._numbers[key].guess)
        return self._numbers[key].values[self._kept]

    def _read_numbers(self, name: str, rule: Rule) -> Numbers:
        """Read every row, even one that was set aside, so that all its bad cells are reported."""
        position = self._position[name]
        column = [row[position] for row in self._rows]
        numbers = read_numbers(name, column, rule, self._mark, self._grid.delimiter)
        for fault in numbers.faults:
            if fault.kind == AMBIGUOUS:
                raise InputError(f"{self._place(fault.row, name)}: {fault.cause}")
        return numbers

    def dates(self, name: str) -> list[Date]:
        """Read a column of dates. The whole column settles day and month order."""
        column = self.cells(name)
        readings = {cell: cells.date_readings(cell) for cell in set(column)}
        orders = {self.options.dates} if self.options.dates else {"dmy", "mdy"}
        unclear = []
        for row, cell in enumerate(column):
            if orders.isdisjoint(readings[cell]):
                cause = f"{cell!r} is not a clear date; write it as 1966-07-31"
                unclear.append(Fault(row, name, cause, "not a clear date"))
            else:
                orders &= readings[cell].keys()
        self.refuse(unclear)
        ambiguous = [len({readings[cell][order] for order in orders}) > 1 for cell in column]
        if any(ambiguous):
            row = ambiguous.index(True)
            raise InputError(
                f"{self._place(int(self._kept[row]), name)}: {column[row]} could be day first or "
                "month first; give `dates='dmy'` or `dates='mdy'`"
            )
        return [readings[cell][min(orders)] for cell in column]

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark, where an option or the cells themselves settle it."""
        if self.options.decimal:
            return "." if self.options.decimal == "point" else ","
        shown = cells.marks_shown([row[at] for at in self._position.values() for row in self._rows])
        return shown.pop() if len(shown) == 1 else None

    def _cells(self, position: int) -> list[Any]:
        return [self._rows[row][position] for row in self._kept.tolist()]

    def _texts(self, position: int) -> list[str]:
        return [
            " ".join(cell.split()) if isinstance(cell, str) else str(cell).removesuffix(".0")
            for cell in self._cells(position)
        ]

    def _place(self, row: int, column: str | None) -> str:
        """Name a place, by its row among all of the file's."""
        place = self._grid.place(int(self._lines[row]))
        return f"{place}, column {self.header(column)}" if column and column in self else place

    def _set_aside(self, faults: Iterable[Fault]) -> bool:
        """Record faults, by their row among all of the file's. Say if a row was newly set aside."""
        rows = []
        for fault in faults:
            heading = fault.kind or fault.cause
            if fault.column and fault.column in self:
                heading = f"column {self.header(fault.column)}: {heading}"
            line = int(self._lines[fault.row])
            message = f"{self._place(fault.row, fault.column)}: {fault.cause}"
            self._bad[line, heading] = BadRow(self.source, line, heading, message)
            rows.append(fault.row)
        whole = self if self._whole is None else self._whole
        before, whole._kept = len(whole._kept), whole._kept[~np.isin(whole._kept, rows)]
        return len(whole._kept) < before

    def _stop_if(self, rows_were_set_aside: bool) -> None:
        if rows_were_set_aside:
            raise BadRowsError(report(self.bad_rows))

    def _match_groups(self) -> dict[str, int]:
        """Find each column that ``by`` names, by its header or by our name for it."""
        positions = {header_key(name): at for name, at in self._position.items()}
        positions |= {header_key(header): at for at, header in enumerate(self.headers)}
        return {h: positions[header_key(h)] for h in self.options.by if header_key(h) in positions}

    def _report_unused(self, columns: Columns) -> None:
        note(f"columns not used: {', '.join(self.unused)}", self.source)


def _quoted(value: Any) -> str:
    """A cell as a message shows it."""
    return repr(value[:60]) if isinstance(value, str) else f"{value:g}"


def read_valid_rows(tables: Collection[Table], read: Callable[[], Read]) -> Read:
    """Give what ``read`` makes of these tables' valid rows, so that one run finds every bad row.

    ``read`` is written as if for a clean file, and stops at the first check that some rows fail.
    The table sets those rows aside, and ``read`` starts again, until it gets through. So each check
    sees only rows that passed the earlier ones, and no reader has to cope with a missing value.

    Unless they were opened with ``skip_bad_rows``, any bad row is an error that lists them all.
    """
    for table in tables:
        table.begin_reading()
    while True:
        try:
            _refuse_emptied(tables)
            with collecting_messages(hold=True) as notes:
                result = read()
        except BadRowsError:
            for table in tables:
                table.begin_again()
        except InputError as error:
            if faulty := [table for table in tables if table.bad_rows]:
                # That no row is left needs saying only to someone who asked to go on.
                is_plain = any(not (len(table) or table.options.skip_bad_rows) for table in faulty)
                then = "" if is_plain else f"\nWithout them: {error}"
                raise KnockOnError(f"{_report(tables)}{then}") from error
            tell(*dict.fromkeys(notes))
            raise
        else:
            break
    if any(table.bad_rows and not table.options.skip_bad_rows for table in tables):
        raise InputError(f"{_report(tables)}\nTo go on without bad rows, give `skip_bad_rows=True`")
    if any(table.bad_rows for table in tables):
        caution(f"left out, as asked: {_report(tables)}")
    tell(*dict.fromkeys(notes))
    return result


def _report(tables: Collection[Table]) -> str:
    return report([row for table in tables for row in table.bad_rows])


def _refuse_emptied(tables: Collection[Table]) -> None:
    for table in tables:
        if not len(table):
            raise InputError(f"{table.source} has no rows")
