"""Every published cell, as a data frame and as tables to read."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import groupby

import pandas as pd

from studies.life_history.published import sedar, siegfried_sanso
from studies.life_history.published.cells import UNEXPLAINED, Cell
from studies.output.display import TextTable, number

__all__ = ["UNEXPLAINED", "all_cells", "frame", "text_tables"]


def all_cells() -> list[Cell]:
    """Compute our value for every published cell."""
    return [*siegfried_sanso.cells(), *sedar.cells()]


def frame(cells: Sequence[Cell]) -> pd.DataFrame:
    """Put cells in a data frame, with a reason only beside those that do not match."""
    table = pd.DataFrame(asdict(cell) | {"status": cell.status} for cell in cells)
    return table.assign(reason=table["reason"].where(table["status"] != "match", ""))


def text_tables(cells: Sequence[Cell]) -> Iterator[TextTable]:
    """Lay out a table for each published column, then one that counts each status."""
    for (table, column), own in groupby(cells, key=lambda cell: (cell.table, cell.column)):
        run = list(own)
        reasons = dict.fromkeys(
            cell.reason for cell in run if cell.status != "match" and cell.reason
        )
        rows = [_text_row(cell) for cell in run]
        headers = ["", "Published", "Ours", "Tolerance", ""]
        yield TextTable("\n".join([f"{table}: {column}", *reasons]), headers, rows, left=(0, 4))
    counts = Counter((cell.table, cell.status) for cell in cells)
    statuses = ("match", "differs", "not computable", UNEXPLAINED)
    tables = dict.fromkeys(cell.table for cell in cells)
    rows = [[table, *(str(counts[table, status]) for status in statuses)] for table in tables]
    yield TextTable(
        "Cells", ["Table", "Match", "Differ, with a reason", "Not computable", "Unexplained"], rows
    )


def _text_row(cell: Cell) -> list[str]:
    published, ours = number(cell.published, 4), number(cell.ours, 4)
    return [cell.row, published, ours, number(cell.tolerance, 5), cell.status]
