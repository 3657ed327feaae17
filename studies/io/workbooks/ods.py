"""OpenDocument's ``.ods``, read as a stream, since calamine loads all of its sheets at once."""

import datetime as dt
import io
import zipfile
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse

from studies.io.workbooks.extent import Extent, NumberedRow

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
#: LibreOffice marks a cell that shows an error with this.
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


class _Run(NamedTuple):
    """Equal rows that follow one another, as the file stores them."""

    sheet: str
    first: int
    repeats: int
    row: Element


class Ods:
    """The sheets of an ``.ods`` file."""

    def __init__(self, content: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(content))

    @cached_property
    def names(self) -> list[str]:
        """The sheets' names."""
        return list(dict.fromkeys(run.sheet for run in self._runs()))

    def rows(self, name: str) -> list[NumberedRow]:
        """Read one sheet."""
        rows: list[NumberedRow] = []
        extent = Extent()
        for run in self._runs():
            if run.sheet == name and (cells := _cells(run.row, run.first)):
                last = run.first + run.repeats - 1
                extent = Extent(extent.rows + run.repeats, max(extent.columns, len(cells)), last)
                extent.check()
                rows += [(number, cells) for number in range(run.first, last + 1)]
        return [(number, cells + [""] * (extent.columns - len(cells))) for number, cells in rows]

    def tops(self, most_rows: int) -> dict[str, list[NumberedRow]]:
        """Read the first rows of every sheet."""
        tops: dict[str, list[NumberedRow]] = {}
        for run in self._runs():
            rows = tops.setdefault(run.sheet, [])
            room = min(run.repeats, most_rows - len(rows))
            if room and (cells := _cells(run.row, run.first)):
                rows += [(run.first + offset, cells) for offset in range(room)]
        return tops

    def _runs(self) -> Iterator[_Run]:
        """Go through the rows of all sheets, keeping none of them."""
        sheet, number = "", 1
        parents: list[Element] = []
        with self._archive.open("content.xml") as content:
            for event, element in iterparse(content, ("start", "end")):
                if event == "start":
                    parents.append(element)
                    if element.tag == f"{_TABLE}table":
                        sheet, number = element.get(f"{_TABLE}name", ""), 1
                    continue
                parents.pop()
                if element.tag == f"{_TABLE}table-row":
                    repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
                    if sheet:
                        yield _Run(sheet, number, repeats, element)
                    number += repeats
                    parents[-1].remove(element)


def _cells(row: Element, number: int) -> list[Any]:
    """A row's cells, as far as its last value."""
    cells: list[Any] = []
    columns = 0
    for cell in row:
        repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        value = _value(cell)
        if value != "":
            Extent(1, columns + repeats, number).check()
            cells += [""] * (columns - len(cells)) + [value] * repeats
        columns += repeats
    return cells


def _value(cell: Element) -> Any:
    """A cell's number, date, truth value or text. An error is blank."""
    if cell.get(_CALC_TYPE) == "error":
        return ""
    if number := cell.get(f"{_OFFICE}value"):
        return float(number)
    if date := cell.get(f"{_OFFICE}date-value"):
        return dt.datetime.fromisoformat(date) if "T" in date else dt.date.fromisoformat(date)
    if truth := cell.get(f"{_OFFICE}boolean-value"):
        return truth.lower() == "true"
    shown = "\n".join(map(_text, cell.iterfind(f"{_TEXT}p")))
    return cell.get(f"{_OFFICE}string-value", shown)


def _text(element: Element) -> str:
    """A paragraph's text. Runs of spaces, tabs and line breaks are elements of their own."""
    if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
        return " "
    return (element.text or "") + "".join(_text(part) + (part.tail or "") for part in element)
