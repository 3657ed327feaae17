"""Finding the matrices in a grid of cells, and what their titles say of them."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from studies.errors import InputError, note
from studies.io import cells
from studies.io.grids import Grid, Row, have_row_names
from studies.io.headers import Columns, header_key, known_headers, plain_name
from studies.io.options import ReadOptions
from studies.tagging.read import traits
from studies.tagging.read.columns import ANCHORS, MATRIX, RELEASE

#: A year as a header: 1991, R's X1991, year 2, or the fishing year 1991/92.
_YEAR = re.compile(r"[a-z ._]{0,16}(\d{1,4})(?:\.0)?|[a-z ._]{0,16}(\d{4})[-\u2013/._]\d{2,4}")
_FISHING_YEAR = re.compile(r"(\d{4})[-\u2013/](\d\d|\d{4})")
#: Enough of a matrix's headers to find its delimiter by.
SIGNS: Columns = {f"column {n}": [str(n), f"x{n}"] for n in (*range(30), *range(1900, 2100))}
_HEADER_SEARCH_ROWS = 30
#: Titles with these words divide the fish, and so do not name a fleet.
_OF_FISH = re.compile(r"(^|_)(males?|females?|sex|ages?\d*|adults?|juveniles?|small|large)(_|$)")


class Block(NamedTuple):
    """One matrix: its title, its cells from the header down, and the year under each header."""

    title: str
    grid: Grid
    years: dict[str, int]


def find_blocks(grid: Grid, title: str, options: ReadOptions) -> list[Block]:
    """Find a matrix, or several under one another with a title above each."""
    rows = grid.rows
    top = range(min(len(rows), _HEADER_SEARCH_ROWS))
    first = next((at for at in top if _is_header(rows[at], rows[at - 1] if at else None)), None)
    if first is None:
        return []
    years = list(_years(rows[first].cells).values())
    starts = [
        at for at in range(first, len(rows)) if list(_years(rows[at].cells).values()) == years
    ]
    starts = [at for at in starts if at == first or _heads_alike(rows[at], rows[first])]
    found: list[tuple[str, Row, list[Row]]] = []
    for start, end in pairwise([*starts, len(rows)]):
        above = found[-1][2] if found else rows[:start]
        header = _with_upper_row(rows[start], above, options)
        own_title = ""
        while above and _is_title(above[-1]):
            own_title = f"{above.pop().filled[0]} {own_title}".strip()
        if found and not own_title:
            # The header again, as on a new page.
            found[-1][2].extend(rows[start + 1 : end])
        else:
            found.append((own_title, header, rows[start + 1 : end]))
    return [
        _block(f"{title} {own}" if len(found) > 1 else title, grid, header, body, options)
        for own, header, body in found
    ]


def _years(headers: Sequence[Any]) -> dict[int, int]:
    """Give the year at each position, if a row holds a run of them and no other number."""
    found = {at: _YEAR.fullmatch(str(header).lower()) for at, header in enumerate(headers)}
    years = {at: int(own[1] or own[2]) for at, own in found.items() if own}
    others = [header for at, header in enumerate(headers) if at not in years]
    steps = [later - earlier for earlier, later in pairwise(years.values())]
    beside = list(years) == list(range(min(years, default=0), max(years, default=0) + 1))
    in_order = (1 in steps and min(steps) > 0) or (-1 in steps and max(steps) < 0)
    if not (in_order and beside):
        return {}
    return {} if any(cells.number(other, ".") is not None for other in others) else years


def _is_header(row: Row, above: Row | None) -> bool:
    """Tell a row of years from a row of data, which would have another full row above it."""
    years = _years(row.cells)
    over = [
        cell for at, cell in enumerate(above.cells if above else ()) if at in years and cell != ""
    ]
    return bool(years) and len(over) <= 1


def _heads_alike(row: Row, first: Row) -> bool:
    return all(cell == "" or cell in first.cells or at == 0 for at, cell in enumerate(row.cells))


def _is_title(row: Row) -> bool:
    filled = row.filled
    return len(filled) == 1 and isinstance(filled[0], str) and cells.number(filled[0], ".") is None


def _with_upper_row(header: Row, above: list[Row], options: ReadOptions) -> Row:
    """Complete a header that takes two rows, as printed tables have, and take the upper away."""
    if not above or _is_title(above[-1]):
        return header
    upper = above[-1].cells
    if any(not isinstance(cell, str) or cells.number(cell, ".") is not None for cell in upper):
        return header
    above.pop()
    years, known = _years(header.cells), known_headers(MATRIX, options)
    joined = list(header.cells)
    for at, (top, own) in enumerate(zip(upper, header.cells, strict=False)):
        both = f"{top} {own}".strip()
        if at not in years and (header_key(both) in known or header_key(own) not in known):
            joined[at] = both
    return Row(header.line, joined)


def _block(title: str, grid: Grid, header: Row, body: list[Row], options: ReadOptions) -> Block:
    """Check a matrix's headers, and make sure that its years of release have one."""
    headers, place = list(header.cells), f"{grid.source}, line {header.line}"
    if have_row_names(body, len(headers)):
        headers.insert(0, "")
    if grid.delimiter == " " and sum(len(row.cells) < len(headers) for row in body) > len(body) / 2:
        raise InputError(
            f"{place}: the rows are shorter than this header, and spaces cannot show which cells "
            "are blank; write NA in each, or save the matrix as CSV"
        )
    years = _years(headers)
    for earlier, later in pairwise(sorted(years.values())):
        if later != earlier + 1:
            raise InputError(f"{place}: no column follows {earlier}; add one, with 0 for no tags")
    for beside in headers[max(min(years) - 1, 0) : min(years)] + headers[max(years) + 1 :]:
        if re.search(r"\d", str(beside)):
            raise InputError(f"{place}: the column {beside} is not a single year")
    known = known_headers(MATRIX, options)
    names = [known[key].name if key in known else "" for key in map(header_key, headers)]
    if not any(name.removeprefix(RELEASE) in ANCHORS for name in names):
        if 0 in years or names[0]:
            raise InputError(f"{place}: a matrix needs a column year, with each year of release")
        headers[0], names[0] = "year", "year"
    dated = [at for at, name in enumerate(names) if name.removeprefix(RELEASE) == "year"]
    rows = [Row(header.line, headers), *(_with_plain_years(row, dated) for row in body)]
    rising = sorted(years, key=lambda at: years[at])
    by_header = {str(headers[at]).removesuffix(".0"): years[at] for at in rising}
    return Block(title, grid.with_rows(rows), by_header)


def _with_plain_years(row: Row, positions: list[int]) -> Row:
    """Write a fishing year such as 1991/92 as the year in which it begins."""
    own = list(row.cells)
    for at in positions:
        if at < len(own) and (found := _FISHING_YEAR.fullmatch(str(own[at]))):
            own[at] = found[1]
    return Row(row.line, own)


def labels_of(blocks: Sequence[Block]) -> list[dict[str, str]]:
    """Read the fate, the type of tag and the fleet from the titles of several matrices."""
    if len(blocks) == 1:
        return [{}]
    words = [plain_name(block.title).split("_") for block in blocks]
    labels: list[dict[str, str]] = []
    rests = []
    for title in words:
        # Words that all the titles share, such as the name of the stock, tell nothing.
        rest = "_".join(word for word in title if not all(word in other for other in words))
        fate, rest = traits.named_by(rest, traits.FATE_WORDS)
        tag_type, rest = traits.named_by(rest, traits.TYPE_WORDS)
        labels.append({"fate": fate, "tag_type": tag_type})
        rests.append(rest)
    fleets_differ = len({tuple(own.values()) for own in labels}) < len(blocks)
    for block, own, rest in zip(blocks, labels, rests, strict=True):
        if _OF_FISH.search(rest):
            raise InputError(
                f"{block.grid.source}: several matrices are for the fates, fleets or types of tag "
                f"of the same fish, and {block.title} seems not to be; put them under one another "
                "in one table, with a column such as age, or sex for --by"
            )
        if fleets_differ:
            own["fleet"] = rest or traits.UNKNOWN_FLEET
    if len({tuple(own.values()) for own in labels}) < len(blocks):
        raise InputError(
            f"{blocks[-1].grid.source}: two matrices have the same title, or none; name each "
            "for its fate or fleet, in its file, its sheet or the line above it"
        )
    if any(own["tag_type"] for own in labels):
        labels = [own | {"tag_type": own["tag_type"] or "standard"} for own in labels]
    labels = [{name: label for name, label in own.items() if label} for own in labels]
    for block, own in zip(blocks, labels, strict=True):
        said = ", ".join(f"{name.replace('_', ' ')} {label}" for name, label in own.items())
        note(f"{block.grid.source}: the matrix {block.title} is read as {said or 'harvested'}")
    return labels
