"""Recognising headers, and parting them and the data from titles, units, totals and footnotes."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from opmodel.core.names import unknown
from studies.errors import InputError, note
from studies.io import cells
from studies.io.bad_rows import Fault
from studies.io.grids import Grid, Row, have_row_names
from studies.io.options import ReadOptions
from studies.io.units import are_units, needs_converting, plain_unit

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
    chosen = {key: Meaning(meaning.name, rank=-1) for key, meaning in mapped.items() if meaning}
    return built_in | chosen


def column_setting(ours: str, theirs: str) -> str:
    """Write, for a message, the setting that gives the user's header for one of our columns."""
    return f"`column={ {ours: theirs}!r}`"


def check_mapping(
    source: object, options: ReadOptions, names: Collection[str], headers: Collection[str]
) -> None:
    """Refuse a mapping of ``columns`` unless it is from one of ``names`` to one of ``headers``."""
    for ours, theirs in options.columns.items():
        if header_key(ours) not in map(header_key, names):
            raise InputError(f"{column_setting(ours, theirs)}: {unknown('column', ours, names)}")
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


#: The columns for which a row of units may state any.
_ANY_UNIT = ("effort", "landings", "catch", "month", "release_month")


class Body(NamedTuple):
    """The headers, and the rows of data with their lines. Each row has a cell for every header.

    ``positions`` places each of our columns. ``ragged`` lists the rows of the wrong length.
    """

    headers: list[str]
    rows: list[list[Any]]
    lines: list[int]
    positions: dict[str, int]
    ragged: list[Fault]


def find_body(grid: Grid, columns: Columns, options: ReadOptions) -> Body:
    """Find the header that names some of these columns, and the data under it."""
    known = known_headers(columns, options)
    header = find_header(grid, known)
    if not header.named:
        shown = ", ".join(list(columns)[:12])
        raise InputError(
            f"{grid.source}: found no header row with any of the columns {shown}; "
            f"name yours with {column_setting('ours', 'yours')}"
        )
    headers = [str(cell).removesuffix(".0") for cell in grid.rows[header.position].cells]
    below = grid.rows[header.position + 1 :]
    if below and are_units(below[0].cells):
        headers = _with_units(grid, headers, below.pop(0), known)
    data, width = _data(grid, headers, below), len(headers)
    rows = [row if len(row) >= width else row + [""] * (width - len(row)) for _, row in data]
    positions = _positions(grid.source, headers, rows, known)
    lines = [row.line for row in data]
    return Body(headers, rows, lines, positions, list(_ragged(grid, width, data)))


def _with_units(
    grid: Grid, headers: list[str], units: Row, known: Mapping[str, Meaning]
) -> list[str]:
    """Take a row of units as part of the header: ``Linf`` over ``mm`` is ``linf_mm``."""
    joined = list(headers)
    for at, (header, typed) in enumerate(zip(headers, units.cells, strict=False)):
        unit = plain_unit(typed)
        if header_key(unit) and header_key(f"{header} {unit}") in known:
            joined[at] = f"{header} {unit}"
            continue
        meaning = known.get(header_key(header))
        unit_matters = meaning is not None and meaning.name not in _ANY_UNIT
        in_header = plain_name(header).endswith(f"_{plain_name(unit)}")
        if unit_matters and needs_converting(typed) and not in_header:
            raise InputError(f"{grid.place(units.line)}: {header} cannot be in {typed}")
    return joined


def _data(grid: Grid, headers: list[str], rows: list[Row]) -> list[Row]:
    """Keep the data, without comments, totals, footnotes or R's row names."""
    rows = [row for row in rows if not is_aside(grid, headers, *row)]
    while rows and len(headers) > 1 and _is_remark(rows[-1].cells, most_cells=1):
        footnote = rows.pop()
        note("left out as a footnote", grid.place(footnote.line))
    if not rows:
        raise InputError(f"{grid.source}: there are no rows under the header")
    may_be_from_r = grid.quoted or grid.delimiter in ("\t", " ")
    if may_be_from_r and have_row_names(rows, len(headers)):
        return [Row(row.line, row.cells[1:]) for row in rows]
    return rows


def is_aside(grid: Grid, headers: list[str], line: int, row: list[Any]) -> bool:
    """Tell whether a row is a comment, the header again, or a row of totals."""
    first = row[0] if row[0] != "" else next(cell for cell in row if cell != "")
    if not isinstance(first, str):
        return False
    if first.lower().rstrip(":") in ("total", "totals", "sum", "grand total"):
        note("the row of totals is left out", grid.place(line))
        return True
    comment = first.startswith("#") and _is_remark(row, len(row)) and first.upper() != "#N/A"
    return comment or row[: len(headers)] == headers


def _is_remark(row: list[Any], most_cells: int) -> bool:
    """Tell whether a row holds words alone, starting in the first column."""
    filled = [cell for cell in row if cell != ""]
    words = all(isinstance(cell, str) and cells.number(cell, ".") is None for cell in filled)
    if not words or row[0] == "" or len(filled) > most_cells:
        return False
    # A date alone is data: it is all that is known of a tag that never came back.
    return not any(map(cells.date_readings, filled))


def _positions(
    source: str, headers: list[str], rows: list[list[Any]], known: Mapping[str, Meaning]
) -> dict[str, int]:
    """Find the position of each of our columns, under the best header that the file has."""
    ranks: dict[str, dict[int, int]] = {}
    for at, header in enumerate(headers):
        meaning = known.get(header_key(header))
        if meaning is not None:
            ranks.setdefault(meaning.name, {})[at] = meaning.rank
    positions = {}
    for name, rank_at in ranks.items():
        best_rank = min(rank_at.values())
        first, *tied = [at for at, rank in rank_at.items() if rank == best_rank]
        if any(row[first] != row[other] for other in tied for row in rows):
            raise InputError(f"{source}: two columns are headed {headers[first]}")
        positions[name] = first
    return positions


def _ragged(grid: Grid, width: int, rows: list[Row]) -> Iterator[Fault]:
    """Find rows of text that run past the header, and a last row that alone stops short."""
    advice = "put a value that holds the separator in quotes"
    for at, row in enumerate(rows if grid.delimiter else ()):
        if len(row.cells) > width and any(cell != "" for cell in row.cells[width:]):
            yield Fault(at, None, f"more cells than the header's {width}; {advice}")
    *earlier, last = rows
    if earlier and len(last.cells) < width <= min(len(row.cells) for row in earlier):
        yield Fault(len(earlier), None, "the last row is cut short")
