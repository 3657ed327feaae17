"""Excel's ``.xlsx``. A sheet is measured from its cells before calamine may load it."""

import io
import posixpath
import zipfile
from functools import cache
from xml.etree import ElementTree
from xml.parsers import expat

from python_calamine import CalamineWorkbook

from studies.io.workbooks.extent import Extent, NumberedRow, filled_rows

_CHUNK_BYTES = 65_536


class Xlsx:
    """The sheets of an ``.xlsx`` file."""

    def __init__(self, content: bytes) -> None:
        self._content = content
        self._archive = zipfile.ZipFile(io.BytesIO(content))
        self._parts = _sheet_parts(self._archive)
        self.names = list(self._parts)

    def rows(self, name: str) -> list[NumberedRow]:
        """Read one sheet."""
        self._scanned(name).extent.check()
        book = CalamineWorkbook.from_filelike(io.BytesIO(self._content))
        return list(filled_rows(book.get_sheet_by_name(name)))

    def tops(self, most_rows: int) -> dict[str, list[NumberedRow]]:
        """Read the first rows of every sheet, from a copy of the file that has no more of them."""
        sheet_in = {part: name for name, part in self._parts.items()}
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as shortened:
            for part in dict.fromkeys(self._archive.namelist()):
                if part in sheet_in:
                    shortened.writestr(part, self._top(sheet_in[part], most_rows))
                elif part.lower().endswith((".xml", ".rels")):
                    shortened.writestr(part, self._archive.read(part))
        copy.seek(0)
        book = CalamineWorkbook.from_filelike(copy)
        return {name: list(filled_rows(book.get_sheet_by_name(name))) for name in self.names}

    def _top(self, name: str, most_rows: int) -> bytes:
        """A sheet's XML, closed before the row that makes it too long or too large."""
        scan = self._scanned(name, most_rows)
        with self._archive.open(self._parts[name]) as part:
            if scan.cut_at is None:
                return part.read()
            closing = f"</{scan.prefix}sheetData></{scan.prefix}worksheet>"
            return part.read(scan.cut_at) + closing.encode()

    def _scanned(self, name: str, most_rows: int | None = None) -> "_Scan":
        scan = _Scan(most_rows)
        with self._archive.open(self._parts[name]) as part:
            while scan.cut_at is None and (chunk := part.read(_CHUNK_BYTES)):
                scan.parser.Parse(chunk)
        return scan


class _Scan:
    """Follows a sheet's XML to measure the block of values. The extent that it states is ignored.

    ``cut_at`` is the first byte of the row that took the sheet past ``most_rows`` or the limit.
    """

    def __init__(self, most_rows: int | None) -> None:
        self.extent, self.prefix = Extent(), ""
        self.cut_at: int | None = None
        self._most_rows = most_rows
        self._row = self._column = self._row_start = self._first_row = self._filled = 0
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._element

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        if name == "c" and "r" in attributes:
            column = attributes["r"].rstrip("0123456789")
            self._row, self._column = int(attributes["r"][len(column) :]), _column_number(column)
        elif name == "c":
            self._column += 1
        elif name in ("v", "is") and self.cut_at is None:
            self._value()
        elif name == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
            self._row_start, self.prefix = self.parser.CurrentByteIndex, tag.removesuffix(name)

    def _value(self) -> None:
        extent = self.extent
        if self._row == extent.last_row and self._column <= extent.columns:
            return
        if self._row > extent.last_row:
            self._filled += 1
        self._first_row = min(self._first_row or self._row, self._row)
        extent.last_row = max(extent.last_row, self._row)
        extent.rows = extent.last_row - self._first_row + 1
        extent.columns = max(extent.columns, self._column)
        if extent.too_large or (self._most_rows and self._filled > self._most_rows):
            self.cut_at = self._row_start


@cache
def _column_number(letters: str) -> int:
    """Turn a spreadsheet column's letters into its number: A is 1, and AA is 27."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Find the part of the archive that holds each sheet of cells. Charts have none."""
    spelled = {part.lower(): part for part in archive.namelist()}
    links = ElementTree.fromstring(archive.read(spelled["xl/_rels/workbook.xml.rels"]))
    targets = {
        link.attrib["Id"]: posixpath.normpath(posixpath.join("/xl", link.attrib["Target"]))
        for link in links
        if link.attrib["Type"].endswith("/worksheet")
    }
    parts = {}
    book = ElementTree.fromstring(archive.read(spelled["xl/workbook.xml"]))
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
        if link in targets:
            parts[sheet.attrib["name"]] = spelled[targets[link].lstrip("/").lower()]
    return parts
