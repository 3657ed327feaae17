"""Delimited text and workbook sheets, as rows of cells with their line numbers."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from opmodel.core import limits
from studies.errors import InputError, located
from studies.io.options import Source
from studies.io.sources import as_source
from studies.io.text import read_bytes, read_text, refuse_encoding, tidy

DELIMITERS = ",;\t| "
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Row(NamedTuple):
    """A row's cells, and the line of the file (or row of the sheet) on which it starts."""

    line: int
    cells: list[Any]

    @property
    def filled(self) -> list[Any]:
        """The cells that are not blank."""
        return [cell for cell in self.cells if cell != ""]


@dataclass(frozen=True)
class Grid:
    """The rows that have anything in them. ``delimiter`` is empty for a sheet.

    A data frame counts as comma-separated, and has ``row_name`` to name a line by its index.
    """

    source: str
    rows: list[Row]
    delimiter: str = ""
    quoted: bool = False
    row_name: Callable[[int], str] | None = None

    def place(self, line: int) -> str:
        """Name the source and one of its lines, for a message."""
        if self.row_name:
            return ", ".join(filter(None, [self.source, self.row_name(line)]))
        return f"{self.source}, {'line' if self.delimiter else 'row'} {line}"

    def with_rows(self, rows: list[Row]) -> "Grid":
        """Give a grid of other rows from the same source."""
        return Grid(self.source, rows, self.delimiter, row_name=self.row_name)


def have_row_names(rows: Sequence[Row], headers: int) -> bool:
    """Tell whether rows have one cell more than their header, as R's ``write.table`` saves them."""
    return bool(rows) and all(len(row.cells) == headers + 1 and row.cells[-1] != "" for row in rows)


def is_workbook(source: Source) -> bool:
    """Tell from a file's first bytes whether it is a workbook."""
    source = as_source(source)
    return source.is_file and read_bytes(source, most=4) in _WORKBOOK_STARTS


class Delimited:
    """A text file that can be split by any delimiter; or a data frame, which is split already."""

    def __init__(self, source: Source, encoding: str | None) -> None:
        self.source = source = as_source(source)
        self._split: Grid | None = None
        if not source.is_file:
            refuse_encoding(source, encoding)
            self._split = Grid(str(source), filled(source.rows()), ",", row_name=source.row_name)
            return
        self.text = read_text(source, encoding)
        stated = re.match(r'"?sep=(.)"?[,;\t]*\n', self.text, re.IGNORECASE)
        self.delimiters = stated[1] if stated else DELIMITERS

    def samples(self) -> Iterator[Grid]:
        """Split the top of the file by each delimiter that it could have."""
        if self._split:
            return iter([self._split])
        top = "\n".join(self.text.split("\n", 200)[:200])
        return (self._grid(top, delimiter, strict=False) for delimiter in self.delimiters)

    def whole(self, delimiter: str) -> Grid:
        """Split the whole file by one delimiter."""
        if self._split:
            return self._split
        with located(self.source):
            cells = self.text.count(delimiter) + self.text.count("\n")
            limits.check("cells in a table", cells, limits.TABLE_CELLS)
        return self._grid(self.text, delimiter, strict=True)

    def _grid(self, text: str, delimiter: str, strict: bool) -> Grid:
        """Split text into rows. Unless ``strict``, broken quoting is passed over in silence."""
        if delimiter == " ":
            text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows: list[Row] = []
        line = 1
        try:
            for row in reader:
                rows.append(Row(line, row))
                line = reader.line_num + 1
        except csv.Error as error:
            if strict:
                raise InputError(f"{self.source}, line {line}: {error}") from error
        if strict and rows and text.count('"') % 2:
            last = rows[-1]
            if any("\n" in cell for cell in last.cells):
                raise InputError(
                    f"{self.source}, line {last.line}: a quotation mark is never closed"
                )
        # Most text has nothing to clean but spaces, and looking at each cell is slow.
        if "=" in text or "'" in text:
            rows = filled(rows)
        else:
            for _, cells in rows:
                cells[:] = map(str.strip, cells)
            rows = [row for row in rows if any(row.cells)]
        return Grid(str(self.source), rows, delimiter, quoted=text.lstrip().startswith('"'))


def filled(rows: Iterable[tuple[int, list[Any]]]) -> list[Row]:
    """Clean the cells of numbered rows, and leave out the rows that are blank."""
    cleaned = (Row(line, [_cleaned(cell) for cell in cells]) for line, cells in rows)
    return [row for row in cleaned if any(cell != "" for cell in row.cells)]


def _cleaned(cell: Any) -> Any:
    """Strip a text cell of outer spaces, and of the marks that keep it text in a spreadsheet."""
    if not isinstance(cell, str):
        return cell
    text = (cell if cell.isascii() else tidy(cell)).strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    # The apostrophe that keeps a formula-like text from being run by a spreadsheet.
    return text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text
