"""A data frame as rows of cells: those of the file that it was read from, or would be saved as.

Cells are text, as in a CSV file. Only a number with a fraction stays a number, so that it keeps
every digit and no decimal mark can be mistaken in it. The frame itself is never changed.
"""

import datetime as dt
import re
from collections import Counter
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from opmodel.core import limits
from studies.io.cells import is_missing, number

#: The line of a frame's first row: the second, as in a file. Headers come before it.
FIRST_LINE = 2
#: What pandas calls a column that has no header.
_UNNAMED = re.compile(r"Unnamed: \d+(_level_\d+)?")
#: What ``groupby().agg()`` puts under each header.
_AGGREGATES = {"", "sum", "mean", "median", "count", "size", "min", "max", "first", "last"}


def frame_rows(frame: pd.DataFrame) -> list[tuple[int, list[Any]]]:
    """Give the headers and then the rows, each with its line."""
    limits.check("cells in a table", frame.size, limits.TABLE_CELLS)
    index = _index_columns(frame)
    columns = [_cells(level) for _, level in index] + [_cells(cells) for _, cells in frame.items()]
    rows = [list(row) for row in zip(*columns, strict=True)]
    headers = _header_rows(frame, [name for name, _ in index])
    numbered = frame.columns.name is None and frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    if numbered and rows and any(map(_is_word, rows[0][len(index) :])):
        headers = []  # It was read with header=None, so its headers are among its rows.
    return list(enumerate([*headers, *rows], FIRST_LINE - len(headers)))


def row_name(index: "pd.Index[Any]", line: int) -> str:
    """Name a line of a frame as pandas would find it."""
    position = line - FIRST_LINE
    if position < 0:
        return "header"
    if not index.is_unique:
        return f"position {position} (counting from 0)"
    label = index[position]
    parts = [str(cell_of(part)) for part in (label if isinstance(label, tuple) else [label])]
    return f"index {parts[0]}" if len(parts) == 1 else f"index ({', '.join(parts)})"


def cell_of(value: Any) -> str | float:
    """Give the cell for one value."""
    if isinstance(value, str):
        return str(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating | Decimal):
        # By way of its text, a float32 of 0.1 is 0.1 and not 0.10000000149.
        exact = float(value if isinstance(value, float) else str(value))
        if exact.is_integer() and abs(exact) < 1e16:
            return str(int(exact))  # One blank makes floats of a column of whole numbers.
        return "" if exact != exact else exact if abs(exact) < 1e300 else str(exact)
    if isinstance(value, np.datetime64):
        return cell_of(pd.Timestamp(value))
    if isinstance(value, dt.datetime):
        local = value.replace(tzinfo=None)
        return str(local.date() if local.time() == dt.time() else local)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _cells(values: "pd.Series[Any] | pd.Index[Any]") -> list[str | float]:
    dtype: Any = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        categories = [*_cells(dtype.categories), ""]
        return [categories[code] for code in pd.Categorical(values).codes.tolist()]
    if dtype.kind == "f" and getattr(dtype, "itemsize", 8) < 8:
        return list(map(cell_of, values.to_numpy(f"f{dtype.itemsize}", na_value=np.nan)))
    return list(map(cell_of, values.tolist()))


def _is_word(cell: str | float) -> bool:
    return not is_missing(cell) and number(cell, ".") is None and number(cell, ",") is None


def _index_columns(frame: pd.DataFrame) -> list[tuple[str, "pd.Index[Any]"]]:
    """Give each level of the index that holds data, and not just the numbers of the rows."""
    headers = [str(label) for label in frame.columns]
    # Where every header is an age, a year or the like, only the index can say what the rows are.
    bare_matrix = all(re.search(r"\d", h) and not _UNNAMED.fullmatch(h) for h in headers)
    columns = []
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is not None:
            wanted = str(name) not in headers
        elif values.dtype.kind in "iu":
            wanted = bare_matrix and frame.index.nlevels == 1 and len(headers) > 1
            wanted = wanted and not values.equals(pd.RangeIndex(len(values)))
        else:
            wanted = True
        if wanted:
            columns.append((_header(name), values))
    return columns


def _header(label: Any) -> str:
    text = str(cell_of(label))
    return "" if _UNNAMED.fullmatch(text) else text


def _header_rows(frame: pd.DataFrame, index_names: list[str]) -> list[list[Any]]:
    """Give a row for each level of the columns' labels, but for those that only pandas adds."""
    several = frame.columns.nlevels > 1
    typed: list[Any] = list(frame.columns)
    labels = [[_header(part) for part in (label if several else [label])] for label in typed]
    while True:
        # A pivot table has the name of its values over all of its columns.
        outer = [label[0] for label in labels if any(label[1:])]
        if len(outer) < 2 or len(set(outer)) > 1:
            break
        labels = [label[1:] if any(label[1:]) else label[:-1] for label in labels]
    top, *lower = [list(level) for level in zip(*labels, strict=True)] or [[]]
    lower = [level for level in lower if not _AGGREGATES.issuperset(level)]
    blanks = [""] * len(index_names)
    return [[*index_names, *_with_repeats(top)], *([*blanks, *level] for level in lower)]


def _with_repeats(headers: list[str]) -> list[str]:
    """Restore the repeated headers that pandas numbers, as ``x.1``. A number such as 10.1 stays."""
    seen: Counter[str] = Counter()
    restored = []
    for header in headers:
        base, _, copy = header.rpartition(".")
        repeated = base and seen[base] and copy == str(seen[base]) and number(header, ".") is None
        restored.append(base if repeated else header)
        seen[restored[-1]] += 1
    return restored
