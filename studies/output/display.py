"""Tables for people to read: laid out once, and shown in the terminal, Markdown, LaTeX or HTML."""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from studies.output.latex_text import OTHER_LETTER, OTHER_LETTER_DEFINITION, escaped
from studies.printable import one_line, printable, spell

_HEADER_WIDTH = 10


class Heading(NamedTuple):
    """A heading over neighbouring columns, and how many it covers."""

    name: str
    columns: int


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are already text.

    ``groups`` puts a heading over each column. ``left`` holds the positions of the columns of
    words, which are aligned to the left.
    """

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    groups: Sequence[str] = ()
    left: Sequence[int] = (0,)

    @property
    def spans(self) -> list[Heading]:
        """Each heading, and how many columns it covers."""
        return [Heading(name, len(list(run))) for name, run in groupby(self.groups)]


def number(value: Any, digits: int = 3) -> str:
    """Write a number to ``digits`` decimals, or a dash if it is missing."""
    if pd.isna(value):
        return "-"
    return f"{value:.{digits}f}" if abs(value) < 1e7 else f"{value:.3g}"


def amount(value: float) -> str:
    """Write a quantity of any size to about four figures."""
    if pd.isna(value):
        return "-"
    if not 1e-3 <= abs(value) < 1e9:
        return f"{value:.4g}"
    return f"{value:,.{max(3 - math.floor(math.log10(abs(value))), 0)}f}"


def percent(value: Any, mcse: Any = np.nan, signed: bool = False, digits: int = 1) -> str:
    """Write a fraction as a percentage, followed by its Monte Carlo error in brackets."""
    if pd.isna(value):
        return "-"
    sign = "+" if signed else ""
    text = f"{100 * value:{sign}z.{digits}f}%"
    return text if pd.isna(mcse) else f"{text} ({100 * mcse:.{digits}f})"


def with_mcse(value: Any, mcse: Any, digits: int = 3) -> str:
    """Write a number, followed by its Monte Carlo error in brackets if it has one."""
    return number(value, digits) + ("" if pd.isna(mcse) else f" ({number(mcse, digits)})")


def from_frame(title: str, frame: pd.DataFrame, digits: int = 3) -> TextTable:
    """Lay out a data frame as it is, with its floats rounded."""

    def cell(value: Any) -> str:
        return number(value, digits) if isinstance(value, float) or pd.isna(value) else str(value)

    rows = [[cell(value) for value in row] for row in frame.itertuples(index=False)]
    words = [at for at, kind in enumerate(frame.dtypes) if not pd.api.types.is_numeric_dtype(kind)]
    return TextTable(title, [str(name) for name in frame], rows, left=words)


def table2(title: str, wide: pd.DataFrame, groups: Mapping[str, str], most: int) -> list[TextTable]:
    """Lay out M by age and estimator, in blocks of up to ``most`` that repeat age and weight."""
    lead = {"Age": [f"{round(age, 3):g}" for age in wide["age"]]}
    if wide["weight_kg"].notna().any():
        unit, factor = ("kg", 1) if wide["weight_kg"].max() >= 1 else ("g", 1000)
        lead[f"Weight ({unit})"] = [number(weight * factor, 2) for weight in wide["weight_kg"]]
    if "true_M" in wide:
        lead["True M"] = [number(value) for value in wide["true_M"]]
    tables = []
    for position, names in enumerate(pages(list(groups), most)):
        columns = list(lead.values())
        for name in names:
            columns.append([number(value) for value in wide[name]])
        headings = [""] * len(lead) + [groups[name] for name in names]
        own_title = f"{title} (continued)" if position else title
        rows = list(zip(*columns, strict=True))
        tables.append(TextTable(own_title, [*lead, *names], rows, headings, left=()))
    return tables


def pages(items: Sequence[Any], most: int) -> list[list[Any]]:
    """Split items into runs of about equal length, none longer than ``most``."""
    if len(items) == 0:
        return []
    count = math.ceil(len(items) / most)
    size = math.ceil(len(items) / count)
    return [list(items[start : start + size]) for start in range(0, len(items), size)]


def plain_text(table: TextTable) -> str:
    """Write a table in aligned columns. Long headers are folded, and nothing is cut off."""
    rows = [[one_line(cell) for cell in row] for row in table.rows]
    widths = [max((len(row[at]) for row in rows), default=0) for at in range(len(table.headers))]
    headers = [
        _folded(one_line(header), max(width, _HEADER_WIDTH))
        for header, width in zip(table.headers, widths, strict=True)
    ]
    for at, header in enumerate(headers):
        widths[at] = max(widths[at], max(len(part) for part in header))
    headings, start = [], 0
    for heading, count in table.spans:
        name = one_line(heading)
        room = sum(widths[start : start + count]) + 2 * (count - 1)
        widths[start] += max(len(name) - room, 0)
        headings.append(_ruled(name, room))
        start += count

    def line(cells: Iterable[str]) -> str:
        padded = [
            cell.ljust(width) if at in table.left else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(cells, widths, strict=True))
        ]
        return "  ".join(padded).rstrip()

    depth = max(len(header) for header in headers)
    lowered = [[""] * (depth - len(header)) + header for header in headers]
    top = [printable(spell(table.title)), "  ".join(headings)]
    top += [line(cells) for cells in zip(*lowered, strict=True)]
    top.append(line("-" * width for width in widths))
    lines = [text for text in top if text.strip()] + [line(row) for row in rows]
    return "\n".join(lines) + "\n"


def _ruled(heading: str, width: int) -> str:
    """Fill out a heading with dashes to the width of its columns. No heading gives spaces."""
    if not heading:
        return " " * width
    if len(heading) >= width:
        return heading
    return f"{heading} ".ljust(width, "-")


def _folded(header: str, width: int) -> list[str]:
    """Break a header at underscores and spaces into lines of about this width."""
    lines = [""]
    for word in re.findall(r"[^_ ]+[_ ]?", header):
        if lines[-1] and len((lines[-1] + word).rstrip()) > width:
            lines.append("")
        lines[-1] += word
    return [line.rstrip() for line in lines]


def markdown(table: TextTable) -> str:
    """Write a table in Markdown, with each group's heading in front of its headers."""

    def literal(text: str) -> str:
        words = " ".join(one_line(text).split())
        return re.sub(r"([\\`*\[\]<>|&$]|(?<!\w)_|_(?!\w))", r"\\\1", words)

    groups = table.groups or [""] * len(table.headers)
    headers = [
        f"{group}: {header}" if group else header
        for group, header in zip(groups, table.headers, strict=True)
    ]
    rule = [":--" if at in table.left else "--:" for at in range(len(headers))]
    rows = [[literal(header) for header in headers], rule]
    rows += [[literal(cell) for cell in row] for row in table.rows]
    title = f"**{literal(table.title)}**\n\n" if table.title else ""
    return title + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def latex(table: TextTable) -> str:
    """Write a table as a LaTeX ``table`` environment that needs no package."""

    def stacked(header: str) -> str:
        lines = r"\\{}".join(map(escaped, _folded(header, _HEADER_WIDTH)))
        return rf"\shortstack[r]{{{lines}}}"

    align = "".join("l" if at in table.left else "r" for at in range(len(table.headers)))
    spans = [rf"\multicolumn{{{n}}}{{c}}{{{escaped(name)}}}" for name, n in table.spans]
    headers = [stacked(header) for header in table.headers]
    head = [" & ".join(row) + r" \\" for row in (spans, headers) if row]
    body = [" & ".join(map(escaped, row)) + r" \\" for row in table.rows]
    opening = [
        r"\begin{table}[htp]",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{escaped(table.title)}}}",
    ]
    tabular = [rf"\begin{{tabular}}{{{align}}}", r"\hline", *head, r"\hline", *body, r"\hline"]
    source = "\n".join([*opening, *tabular, r"\end{tabular}", r"\end{table}", r"\clearpage", ""])
    return f"{OTHER_LETTER_DEFINITION}\n{source}" if OTHER_LETTER in source else source


# Making the cells of a table easier to read: stars for doubt, and long text on several lines.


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
        cells = [textwrap.wrap(spell(cell), width) for cell in row]
        for line in range(max(map(len, cells))):
            rows.append([cell[line] if line < len(cell) else "" for cell in cells])
    return replace(table, rows=rows)
