"""The block of a sheet that holds values, and the limit on its size."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from python_calamine import CalamineSheet

from opmodel.core import limits

#: A row's number on its sheet, from 1, and its cells from column A on.
NumberedRow = tuple[int, list[Any]]
MOST_CELLS = 2 * limits.TABLE_CELLS


@dataclass
class Extent:
    """How many rows and columns a sheet's values span, and where the furthest of them are."""

    rows: int = 0
    columns: int = 0
    last_row: int = 0

    @property
    def too_large(self) -> bool:
        """Whether the block is past the limit."""
        return self.rows * self.columns > MOST_CELLS

    def check(self) -> None:
        """Refuse a block that is past the limit."""
        if self.too_large:
            raise ValueError(
                f"its values reach row {self.last_row:,} and column {letters(self.columns)}, which "
                f"is past the limit of {MOST_CELLS:,} cells; if a cell there is a stray, delete it"
            )


def letters(column: int) -> str:
    """Name a column as a spreadsheet does: 1 is A, and 27 is AA."""
    name = ""
    while column:
        column, place = divmod(column - 1, 26)
        name = chr(ord("A") + place) + name
    return name


def filled_rows(sheet: CalamineSheet) -> Iterator[NumberedRow]:
    """Give the rows of a loaded sheet that have anything in them."""
    if sheet.start is None:
        return
    rows_above, columns_before = sheet.start
    Extent(sheet.height, columns_before + sheet.width, rows_above + sheet.height).check()
    for number, cells in enumerate(sheet.to_python(), rows_above + 1):
        if cells.count("") < len(cells):
            yield number, [""] * columns_before + cells
