"""Laying a matrix out again with a row for each cell, so that it can be read as any table is."""

from collections.abc import Mapping
from typing import Any

from studies.io import cells
from studies.io.grids import Grid, Row, have_row_names


def over_their_columns(
    grid: Grid, position: int, values: Mapping[int, Any]
) -> tuple[list[Any], dict[int, Any]]:
    """Give a matrix's headers, and the value at each of its columns, in line with its rows."""
    headers, body = list(grid.rows[position].cells), grid.rows[position + 1 :]
    if have_row_names(body, len(headers)):
        return ["", *headers], {at + 1: value for at, value in values.items()}
    return headers, dict(values)


def melt(
    grid: Grid, position: int, headers: list[Any], values: Mapping[int, Any], new: tuple[str, str]
) -> Grid:
    """Give each cell of the matrix that is headed at ``position`` a row of its own.

    The columns in ``values`` become two, headed ``new``: the column's value, and the cell.
    """
    labels = [at for at in range(len(headers)) if at not in values]
    rows = [Row(grid.rows[position].line, [*(headers[at] for at in labels), *new])]
    for row in grid.rows[position + 1 :]:
        if len(row.filled) == 1 and row.cells[0] != "" and cells.number(row.cells[0], ".") is None:
            rows.append(row)  # A remark, which the table knows what to do with.
            continue
        own = row.cells + [""] * (len(headers) - len(row.cells))
        beside, past_the_end = [own[at] for at in labels], own[len(headers) :]
        for at, value in values.items():
            rows.append(Row(row.line, [*beside, value, own[at], *past_the_end]))
    return grid.with_rows(rows)
