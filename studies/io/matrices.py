"""Finding a matrix in a grid, and melting it into a table with a row for each of its cells.

A matrix has a run of like headers, such as ages, years, dates or bins of length. Each reader says
what such labels mean to it, and so which way round the matrix is. Melted rows keep their lines, so
that a message still names the place in the file.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from studies.errors import collecting_messages, note
from studies.io import cells
from studies.io.bad_rows import Fault
from studies.io.grids import Grid, Row, have_row_names
from studies.io.headers import Columns, Meaning, header_key, is_aside
from studies.io.options import ReadOptions
from studies.io.table import Table
from studies.io.units import are_units, needs_converting

#: Headers that are numbers. Give them to `find_grid`, to find a matrix's sheet or delimiter.
NUMBERED: Columns = {
    f"column {n}": [f"{prefix}{n}" for prefix in ("", "x", "a", "y", "age", "year")]
    for n in (*range(30), *range(1900, 2100))
}
_YEAR = re.compile(r"(?:(?:x|y|yr|year)[ ._-]?)?((?:18|19|20)\d\d)(?:\.0)?|(?:yr|year)[ ._]?(\d\d)")
#: What pandas calls a pivot table's last row and column, which hold its totals.
_MARGIN = "All"
_NO_ROW = Row(0, [])


class Labels(NamedTuple):
    """What a header row runs across, such as "age", and the label at each of those positions."""

    across: str
    values: Mapping[int, Any]


class Candidate(NamedTuple):
    """A row that may head a matrix, our name for each of its cells or "", and the rows around."""

    row: Row
    names: list[str]
    above: Row
    below: Row

    def parsed(self, parse: Callable[[Any], Any]) -> dict[int, Any]:
        """Give by position what ``parse`` makes of each cell, where that is not None."""
        labels = enumerate(map(parse, self.row.cells))
        return {at: label for at, label in labels if label is not None}

    def run(self, parse: Callable[[Any], Any]) -> dict[int, Any]:
        """Give the same, or nothing if another cell is a number, as in a row of data."""
        labels = self.parsed(parse)
        others = (cell for at, cell in enumerate(self.row.cells) if at not in labels)
        return {} if any(cells.number(cell, ".") is not None for cell in others) else labels

    @property
    def is_full(self) -> bool:
        """Whether it has as many cells as the row below, as a header has and a title has not."""
        return len(self.row.filled) >= len(self.below.filled)


ReadLabels = Callable[[Candidate], Labels | None]


def year_label(cell: Any) -> str | None:
    """Read a header such as ``1991``, R's ``X1991`` or ``yr91`` as a year."""
    year = _YEAR.fullmatch(str(cell).lower())
    return year[1] or year[2] if year else None


@dataclass(frozen=True)
class Matrix:
    """A header with labels among its cells, and the rows of ``grid`` that are above and below it.

    The header is in line with the body, even where R has given each row a name with no header.
    ``title`` is from the lines above it, for `find_matrices` only.
    """

    grid: Grid
    known: Mapping[str, Meaning]
    above: list[Row]
    header: Row
    body: list[Row]
    across: str
    labels: Mapping[int, Any]
    title: str = ""

    @property
    def names(self) -> list[str]:
        """Our name for each header, or "" if it has none."""
        return _names(self.header, self.known)

    @property
    def strays(self) -> list[int]:
        """The positions without a label that are among the labelled ones, or next to them."""
        near = range(max(min(self.labels) - 1, 0), max(self.labels) + 2)
        return [at for at in near if at not in self.labels and at < len(self.header.cells)]

    @property
    def first_row_label(self) -> Any:
        """The first cell of the body; "" if the first column is one of the labelled ones."""
        return self.body[0].cells[0] if self.body and 0 not in self.labels else ""

    def with_first_header(self, header: str) -> "Matrix":
        """Say what the rows run down, by heading the first column."""
        return replace(self, header=Row(self.header.line, [header, *self.header.cells[1:]]))

    def as_grid(self) -> Grid:
        """Give the header and the body as they stand, to be read with a column for each label."""
        return self.grid.with_rows([self.header, *self.body])

    def melt(self, value: str) -> Grid:
        """Give each cell a row: the unlabelled columns, its label, and itself under ``value``."""
        headers = self.header.cells
        beside = [at for at in range(len(headers)) if at not in self.labels]
        # A column of totals must not be taken for the cells.
        kept = ["row totals" if self.names[at] == value else headers[at] for at in beside]
        rows = [Row(self.header.line, [*kept, self.across, value])]
        for row in self.body:
            if is_aside(self.grid, headers, *row):
                continue
            if row is self.body[-1] and row.cells[0] == headers[-1] == _MARGIN:
                note("the row of totals is left out", self.grid.place(row.line))
                continue
            full = row.cells + [""] * (len(headers) - len(row.cells))
            start, past_the_end = [full[at] for at in beside], full[len(headers) :]
            if row is self.body[0] and are_units(row.cells):
                unit = max((full[at] for at in self.labels), key=needs_converting)
                rows.append(Row(row.line, [*start, "", unit]))
            elif _is_text_alone(row) and row.cells[0] != "":
                rows.append(row)  # A footnote, which the table knows what to do with.
            else:
                for at, label in self.labels.items():
                    rows.append(Row(row.line, [*start, label, full[at], *past_the_end]))
        return self.grid.with_rows(rows)


class MeltedTable(Table):
    """A matrix read as a table with a row for each cell, whose column is called ``value``.

    A bad cell is set aside alone or, with ``whole_rows``, with the rest of its row of the matrix.
    """

    def __init__(
        self,
        matrix: Matrix,
        value: str,
        columns: Columns,
        options: ReadOptions,
        whole_rows: bool = False,
    ) -> None:
        self.matrix, self._value, self._whole_rows = matrix, value, whole_rows
        self._header_of = {label: matrix.header.cells[at] for at, label in matrix.labels.items()}
        super().__init__(matrix.melt(value), columns, options)

    def _place(self, row: int, column: str | None) -> str:
        """Name the column of the matrix that a cell came from."""
        header = self._header_of.get(self._rows[row][len(self.headers) - 2])
        if column != self._value or header is None:
            return super()._place(row, column)
        return f"{super()._place(row, None)}, column {str(header).removesuffix('.0')}"

    def _set_aside(self, faults: Iterable[Fault]) -> bool:
        faults = list(faults)
        any_were_new = super()._set_aside(faults)
        if self._whole_rows:
            whole = self if self._whole is None else self._whole
            bad_lines = self._lines[[fault.row for fault in faults]]
            whole._kept = whole._kept[~np.isin(whole.lines, bad_lines)]
        return any_were_new


def find_matrix(
    grid: Grid,
    known: Mapping[str, Meaning],
    read_labels: ReadLabels,
    heads_a_table: Callable[[Candidate], bool] = lambda _: False,
    depth: int = 20,
) -> Matrix | None:
    """Find the first of the top ``depth`` rows in which ``read_labels`` finds labels.

    The search ends at a row that ``heads_a_table`` of the ordinary kind, since data follow it.
    """
    header = _find_header(grid, known, read_labels, heads_a_table, depth)
    if header is None:
        return None
    at, labels = header
    return _aligned(
        Matrix(grid, known, grid.rows[:at], grid.rows[at], grid.rows[at + 1 :], *labels)
    )


def find_matrices(
    grid: Grid, known: Mapping[str, Meaning], read_labels: ReadLabels, depth: int = 30
) -> list[Matrix]:
    """Find a matrix, or several with the same labels under one another and a title above each.

    They may be laid out as in print: a header can take two rows, or come again on a new page.
    """
    top = _find_header(grid, known, read_labels, lambda _: False, depth)
    if top is None:
        return []
    (first, labels), rows = top, grid.rows
    starts = [at for at in range(first, len(rows)) if _repeats(rows[at], rows[first], labels)]
    matrices: list[Matrix] = []
    for start, end in pairwise([*starts, len(rows)]):
        above = matrices[-1].body if matrices else rows[:start]
        header, title = _with_upper_row(rows[start], above, labels, known), ""
        while above and _is_text_alone(above[-1]):
            title = f"{above.pop().filled[0]} {title}".strip()
        if matrices and not title:
            matrices[-1].body.extend(rows[start + 1 : end])
        else:
            body = rows[start + 1 : end]
            matrices.append(Matrix(grid, known, rows[:start], header, body, *labels, title))
    return list(map(_aligned, matrices))


def _find_header(
    grid: Grid,
    known: Mapping[str, Meaning],
    read_labels: ReadLabels,
    heads_a_table: Callable[[Candidate], bool],
    depth: int,
) -> tuple[int, Labels] | None:
    rows = [_NO_ROW, *grid.rows[: depth + 1], _NO_ROW]
    for at, row in enumerate(grid.rows[:depth]):
        candidate = Candidate(row, _names(row, known), rows[at], rows[at + 2])
        if labels := read_labels(candidate):
            return at, labels
        if heads_a_table(candidate):
            break
    return None


def _names(row: Row, known: Mapping[str, Meaning]) -> list[str]:
    return [known[key].name if key in known else "" for key in map(header_key, row.cells)]


def _aligned(matrix: Matrix) -> Matrix:
    """Give a blank header to the row names that R writes without one."""
    line, headers = matrix.header
    with collecting_messages(hold=True):
        data = [row for row in matrix.body if not is_aside(matrix.grid, headers, *row)]
    data = [row for row in data if not (_is_text_alone(row) or are_units(row.cells))]
    if not have_row_names(data, len(headers)):
        return matrix
    labels = {at + 1: label for at, label in matrix.labels.items()}
    body = [row for row in matrix.body if row.cells != headers]
    return replace(matrix, header=Row(line, ["", *headers]), body=body, labels=labels)


def _is_text_alone(row: Row) -> bool:
    filled = row.filled
    return len(filled) == 1 and isinstance(filled[0], str) and cells.number(filled[0], ".") is None


def _repeats(row: Row, header: Row, labels: Labels) -> bool:
    """Tell whether a row is the header again. Its first cell may differ, and others be blank."""
    if row.cells[0] != header.cells[0] and cells.number(row.cells[0], ".") is not None:
        return False
    same_labels = all(row.cells[at : at + 1] == [header.cells[at]] for at in labels.values)
    return same_labels and all(cell == "" or cell in header.cells for cell in row.cells[1:])


def _with_upper_row(
    header: Row, above: list[Row], labels: Labels, known: Mapping[str, Meaning]
) -> Row:
    """Complete a header that takes two rows, and remove the upper one from ``above``."""
    if not above or _is_text_alone(above[-1]):
        return header
    upper = above[-1].cells
    if any(not isinstance(cell, str) or cells.number(cell, ".") is not None for cell in upper):
        return header
    above.pop()
    joined = list(header.cells)
    for at, (top, lower) in enumerate(zip(upper, header.cells, strict=False)):
        both = f"{top} {lower}".strip()
        if at not in labels.values and (
            header_key(both) in known or header_key(lower) not in known
        ):
            joined[at] = both
    return Row(header.line, joined)
