"""The rows of a file that cannot be used, and one report of all of them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from studies.errors import InputError

_EXAMPLES = 3


class Fault(NamedTuple):
    """What is wrong with a row (counted from 0). ``column`` is None if no one cell is to blame.

    If ``cause`` quotes the cell, ``kind`` says what such rows have in common, to count them by.
    """

    row: int
    column: str | None
    cause: str
    kind: str = ""


class BadRow(NamedTuple):
    """A fault as it is reported: its file and line, what it is counted under, and its message."""

    source: str
    line: int
    heading: str
    message: str


class BadRowsError(InputError):
    """Some rows of a table cannot be used, and the table has set them aside."""


class KnockOnError(InputError):
    """The reading failed once bad rows were set aside, perhaps only for the lack of them."""


def count(bad: Iterable[BadRow]) -> str:
    """How many distinct rows these are, in words."""
    rows = len({(row.source, row.line) for row in bad})
    return "1 row" if rows == 1 else f"{rows:,} rows"


def by_cause(bad: Iterable[BadRow]) -> dict[str, list[BadRow]]:
    """The faults of each cause in order of line, with the commonest cause first."""
    causes: dict[str, list[BadRow]] = {}
    for row in sorted(bad):
        causes.setdefault(f"{row.source}, {row.heading}", []).append(row)
    return dict(sorted(causes.items(), key=lambda item: -len(item[1])))


def report(bad: Sequence[BadRow]) -> str:
    """Every fault, counted by cause, with the first few of each. One alone is just its message."""
    if len(bad) == 1:
        return bad[0].message
    lines = [f"{count(bad)} cannot be used:"]
    for heading, rows in by_cause(bad).items():
        if len(rows) == 1:
            lines.append(f"  {rows[0].message}")
            continue
        lines.append(f"  {heading}: {count(rows)}")
        lines += [f"    {row.message.removeprefix(f'{row.source}, ')}" for row in rows[:_EXAMPLES]]
        if len(rows) > _EXAMPLES:
            lines.append(f"    and {len(rows) - _EXAMPLES:,} more")
    return "\n".join(lines)
