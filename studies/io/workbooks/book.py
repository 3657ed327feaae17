"""A workbook of any format, whose sheets are read only when they are asked for."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

from python_calamine import CalamineError

from opmodel.core import limits
from studies.errors import InputError, located
from studies.io.grids import Grid, filled
from studies.io.options import Source
from studies.io.sources import as_source
from studies.io.text import read_bytes
from studies.io.workbooks.binary import Binary
from studies.io.workbooks.ods import Ods
from studies.io.workbooks.xlsx import Xlsx

#: Enough of a sheet to find its header and see whether the rows below fit it.
_TOP_ROWS = 200
_DAMAGE = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    ParseError,
    ExpatError,
    KeyError,
    EOFError,
    OSError,
    RuntimeError,
)


class Workbook:
    """A workbook's sheets. ``names`` lists them in order."""

    def __init__(self, source: Source) -> None:
        self.source = source = as_source(source)
        with self._reading(str(source)):
            self._file = _opened(read_bytes(source))
            self.names = self._file.names
        if not self.names:
            raise InputError(f"{source}: the workbook has no sheet of cells")

    def sheet(self, name: str) -> Grid:
        """Read the whole of one sheet."""
        with self._reading(self._label(name)):
            return Grid(self._label(name), filled(self._file.rows(name)))

    def tops(self) -> dict[str, Grid]:
        """Read the top of every sheet, to choose among them."""
        with self._reading(str(self.source)):
            tops = self._file.tops(_TOP_ROWS)
        return {name: Grid(self._label(name), filled(rows)) for name, rows in tops.items()}

    def _label(self, name: str) -> str:
        return f"{self.source}, sheet {name}"

    @contextmanager
    def _reading(self, place: str) -> Iterator[None]:
        try:
            with located(place):
                yield
        except _DAMAGE as error:
            cause = f"the workbook is damaged or has a password ({error})"
            raise InputError(f"{self.source}: {cause}") from error


def _opened(content: bytes) -> Xlsx | Ods | Binary:
    """Tell a workbook's format from what is in it."""
    if not content.startswith(b"PK"):
        return Binary(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(part.file_size for part in archive.infolist())
        limits.check("unpacked size in bytes", size, 10 * limits.FILE_BYTES)
        parts = {part.lower() for part in archive.namelist()}
    if "content.xml" in parts:
        return Ods(content)
    return Xlsx(content) if "xl/workbook.xml" in parts else Binary(content)
