"""Recognising headers, and finding the row of them among titles and remarks."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from opmodel.core.names import unknown
from studies.errors import InputError
from studies.io import cells
from studies.io.grids import Grid, Row
from studies.io.options import ReadOptions

#: Our name for each column, and the other headers that mean it, the preferred ones first.
Columns = Mapping[str, Sequence[str]]
_HEADER_SEARCH_ROWS = 60


class Meaning(NamedTuple):
    """Our name for a header's column, and its rank among the headers for it (lowest is best)."""

    name: str
    rank: int


class HeaderRow(NamedTuple):
    """A header row's position, how many columns it names, and the share of rows that fit it."""

    position: int
    named: int
    share_fitting: float


def plain_name(header: object) -> str:
    """Put a header in small letters, with underscores for spaces and punctuation."""
    text = re.sub(r"\.0$", "", str(header)).lower().replace("%", " percent ").replace("∞", "inf")
    return re.sub(r"[\W_]+", "_", text).strip("_")


@lru_cache(maxsize=20_000, typed=True)
def header_key(header: object) -> str:
    """Reduce a header to its letters and digits, by which headers are matched."""
    return plain_name(header).replace("_", "")


def known_headers(columns: Columns, options: ReadOptions) -> dict[str, Meaning]:
    """Give the meaning of each header that we know, by its key. The user's own rank first."""
    built_in = {}
    for name, others in columns.items():
        for rank, header in enumerate((name, *others)):
            built_in[header_key(header)] = Meaning(name, rank)
    mapped = {
        header_key(theirs): built_in.get(header_key(ours))
        for ours, theirs in options.columns.items()
    }
    own = {key: Meaning(meaning.name, rank=-1) for key, meaning in mapped.items() if meaning}
    return built_in | own


def check_mapping(
    source: object, options: ReadOptions, names: Collection[str], headers: Collection[str]
) -> None:
    """Refuse a ``--column`` that does not lead from one of our ``names`` to one of ``headers``."""
    for ours, theirs in options.columns.items():
        if header_key(ours) not in map(header_key, names):
            raise InputError(f"--column {ours}={theirs}: {unknown('column', ours, names)}")
        if header_key(theirs) not in map(header_key, headers):
            raise InputError(f"{source}: {unknown('column', theirs, headers)}")


def find_header(grid: Grid, known: Mapping[str, Meaning]) -> HeaderRow:
    """Find the row near the top of a grid that names the most columns."""
    top = grid.rows[:_HEADER_SEARCH_ROWS]
    counts = [len(_names_in(row, known)) for row in top]
    on_spaces = grid.delimiter == " "
    if on_spaces:
        # Words of a title can look like headers; rows split on spaces must have numbers below.
        counts = [
            count if _has_a_number(below) else 0
            for count, below in zip(counts, top[1:], strict=False)
        ]
    if not any(counts):
        return HeaderRow(position=0, named=0, share_fitting=0.0)
    position = counts.index(max(counts))
    width = len(top[position].cells)
    # R's write.table gives each row a name, which has no header.
    widths = (width, width + 1) if on_spaces else (width,)
    after = grid.rows[position + 1 : position + 100]
    share = sum(len(row.cells) in widths for row in after) / max(len(after), 1)
    named = 0 if on_spaces and share <= 0.5 else counts[position]
    return HeaderRow(position, named, share)


def columns_found(grid: Grid, known: Mapping[str, Meaning]) -> set[str]:
    """Give our names for the columns in a grid's header row."""
    header = find_header(grid, known)
    return _names_in(grid.rows[header.position], known) if header.named else set()


def _names_in(row: Row, known: Mapping[str, Meaning]) -> set[str]:
    keys = map(header_key, row.cells)
    return {known[key].name for key in keys if key in known}


def _has_a_number(row: Row) -> bool:
    return any(cells.number(cell, ".") is not None for cell in row.cells)
