"""Excel's binary formats, ``.xls`` and ``.xlsb``, whose sheets cannot be measured unloaded.

They are read in a process of their own, so that an abort there is only an error here.
"""

import io
import pickle
import subprocess
import sys
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from studies.io.workbooks.extent import NumberedRow, filled_rows

_CHILD = (
    "import pickle, sys; sys.path[:], *asked = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import answer; pickle.dump(answer(*asked), sys.stdout.buffer)"
)


class Binary:
    """The sheets of an ``.xls`` or ``.xlsb`` file."""

    def __init__(self, content: bytes) -> None:
        self._content = content
        self.names = list(self.tops(0))

    def rows(self, name: str) -> list[NumberedRow]:
        """Read one sheet."""
        return self._ask(name, None)[name]

    def tops(self, most_rows: int) -> dict[str, list[NumberedRow]]:
        """Read the first rows of every sheet."""
        return self._ask(None, most_rows)

    def _ask(self, name: str | None, most_rows: int | None) -> dict[str, list[NumberedRow]]:
        asked = pickle.dumps([sys.path, self._content, name, most_rows])
        command = [sys.executable, "-P", "-c", _CHILD]
        child = subprocess.run(command, input=asked, capture_output=True, check=False)
        if child.returncode:
            raise ValueError(
                "the workbook is damaged, or has a stray cell far from its table; save it as .xlsx"
            )
        found: dict[str, list[NumberedRow]] | Exception = pickle.loads(child.stdout)
        if isinstance(found, Exception):
            raise found
        return found


def answer(content: bytes, name: str | None, most_rows: int | None) -> Any:
    """Give one sheet's rows or, with no name, the top of each. An error is returned, not raised."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if name is not None:
            return {name: list(filled_rows(book.get_sheet_by_name(name)))}
        return {own: _top(book, own, most_rows) for own in book.sheet_names}
    except CalamineError as error:
        return OSError(str(error))
    except (ValueError, OSError) as error:
        return error


def _top(book: CalamineWorkbook, name: str, most_rows: int | None) -> list[NumberedRow]:
    if not most_rows:
        return []
    return list(enumerate(book.get_sheet_by_name(name).to_python(nrows=most_rows), 1))
