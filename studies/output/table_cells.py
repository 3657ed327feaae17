"""Making the cells of a table easier to read: stars for doubt, and long text on several lines."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace

from studies.output.display import TextTable

_REASON_WIDTH = 64


def starred(table: TextTable, marks: Mapping[str, Sequence[bool]]) -> TextTable:
    """Put a star after the cells in doubt. ``marks`` has a flag for each row, by column header."""
    rows = [list(row) for row in table.rows]
    for at, header in enumerate(table.headers):
        flags = marks.get(header, ())
        if any(flags):
            for row, flag in zip(rows, flags, strict=True):
                row[at] += "*" if flag else " "
    return replace(table, rows=rows)


def wrapped(table: TextTable, width: int = 48) -> TextTable:
    """Run long cells on over several rows, for a page of fixed width."""
    rows = []
    for row in table.rows:
        cells = [textwrap.wrap(cell, width) for cell in row]
        for line in range(max(map(len, cells))):
            rows.append([cell[line] if line < len(cell) else "" for cell in cells])
    return replace(table, rows=rows)


def folded(reason: str) -> list[str]:
    """Break a reason into lines that fit beside other columns. Options stay in one piece."""
    return textwrap.wrap(reason, _REASON_WIDTH, break_on_hyphens=False)


def with_folded_reasons(table: TextTable) -> TextTable:
    """Continue a table's last column on further lines, wherever it is too long to read."""
    rows = []
    for *cells, reason in table.rows:
        first, *rest = folded(reason) or [""]
        rows += [[*cells, first], *([*[""] * len(cells), line] for line in rest)]
    return replace(table, rows=rows)
