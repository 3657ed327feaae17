"""One Lowestoft file, read line by line below its two lines of titles."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from opmodel.core.arrays import Floats
from studies.errors import InputError
from studies.io import cells
from studies.io.options import ReadOptions
from studies.io.stream import number_rule
from studies.io.text import read_text

_TITLE_LINES = 2
_COMMA_BETWEEN_YEARS = re.compile(r"\s*\d+\s*,\s*\d+[\s,]*")


class Line(NamedTuple):
    """A line that is not blank."""

    number: int
    words: list[str]


class Rows(NamedTuple):
    """Rows of numbers with NaN for a missing one, their lines, and the columns left over."""

    values: Floats
    lines: list[int]
    surplus: int


class LowestoftLines:
    """The lines of a file, taken in order. Every error names the file and the line."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self._next = path, 0
        text = read_text(path, options.encoding).split("\n")
        self.titles, body = text[:_TITLE_LINES], text[_TITLE_LINES:]
        # The years are the first line of a table, and the second of a survey. They are whole
        # numbers, so a comma between them shows that commas part all the file's values.
        top = [line for line in body if line.strip(", \t")][:2]
        commas = any(_COMMA_BETWEEN_YEARS.fullmatch(line) for line in top)
        lines = (Line(n, _words(line, commas)) for n, line in enumerate(body, _TITLE_LINES + 1))
        self._lines = [line for line in lines if line.words]
        words = [word for line in self._lines for word in line.words]
        shown = {"."} if commas else cells.marks_shown(words)
        if options.decimal:
            shown = {"." if options.decimal == "point" else ","}
        self._mark = "," if shown == {","} else "."
        self._mark_is_known = bool(shown)

    def error(self, cause: str, line: int | None = None) -> InputError:
        """Make an error that names a line, by default the last that was taken."""
        if line is None:
            line = self._lines[self._next - 1].number if self._next else _TITLE_LINES
        return InputError(f"{self.path}, line {line}: {cause}")

    def name(self) -> str | None:
        """Take a line of text, or give None at the end. It may start with #, as comments do."""
        while self._next < len(self._lines):
            self._next += 1
            name = " ".join(self._lines[self._next - 1].words)
            if not name.startswith("#"):
                return name
            if self._next < len(self._lines) and self._count(self._lines[self._next]):
                return name.lstrip("# ")
        return None

    def span(self, what: str, least: int, most: int, longest: int) -> Floats:
        """Take a line with a first and a last year or age, and give all from one to the other."""
        first, last = self.values(what, 2, whole=True, least=least, most=most)
        if not 0 <= last - first < longest:
            rule = f"they must rise, and span at most {longest}"
            raise self.error(f"the {what} are {first:g} and {last:g}; {rule}")
        return np.arange(first, last + 1)

    def values(
        self, what: str, count: int, whole: bool = False, least: float = 0, most: float = np.inf
    ) -> Floats:
        """Take the first numbers of a line of a heading."""
        line = self._take(what)
        values = self._numbers(line, what, count)
        for word, value in zip(line.words, values, strict=False):
            if not least <= value <= most or (whole and value % 1):
                rule = number_rule(whole, least, most)
                raise self.error(f"{word[:40]!r} in the {what} is not {rule}")
        return values

    def rows(self, what: str, years: Floats | None, width: int) -> Rows:
        """Take a row for each year, or with None one row for them all.

        Surplus columns are ignored only if every row has them: one long row has slipped.
        """
        labels = [what] if years is None else [f"{what} for {year:g}" for year in years]
        lines, values = [], []
        for label in labels:
            lines.append(self._take(label))
            values.append(self._numbers(lines[-1], label, width))
        counts = [self._count(line) for line in lines]
        usual = max(counts, key=counts.count)
        for line, label, count in zip(lines, labels, counts, strict=True):
            if count != usual:
                cause = f"the row of the {label} has {count} values, and other rows have {usual}"
                raise self.error(cause, line.number)
        rows = Rows(np.array(values), [line.number for line in lines], usual - width)
        if rows.surplus and years is not None and np.array_equal(rows.values[:, 0], years):
            cause = f"each row of the {what} starts with its year; take that column out"
            raise self.error(cause, rows.lines[0])
        self._refuse_more_rows(what, len(lines))
        return rows

    def refuse_more_numbers(self, what: str) -> None:
        """Refuse any further line of numbers. Lines of text, such as a source, may follow."""
        for line in self._lines[self._next :]:
            if self._is_data(line):
                raise self.error(f"more numbers follow the {what}", line.number)

    def _refuse_more_rows(self, what: str, expected: int) -> None:
        if self._next < len(self._lines) and self._is_data(self._lines[self._next]):
            cause = f"this row is one more than the {expected} that the heading gives the {what}"
            raise self.error(cause, self._lines[self._next].number)

    def _take(self, what: str) -> Line:
        """Take the next line that is not a comment."""
        while self._next < len(self._lines):
            self._next += 1
            line = self._lines[self._next - 1]
            if not line.words[0].startswith("#"):
                return line
        raise self.error(f"the file ends before the {what}; it is cut short, or a row is missing")

    def _is_data(self, line: Line) -> bool:
        return self._count(line) == len(line.words) or self._count(line) > 1

    def _count(self, line: Line) -> int:
        """Count the values with which a line starts, before any remark."""
        for count, word in enumerate(line.words):
            if cells.number(word, self._mark) is None and not cells.is_missing(word):
                return count
        return len(line.words)

    def _numbers(self, line: Line, what: str, width: int) -> Floats:
        count = self._count(line)
        if count < min(width, len(line.words)):
            word = line.words[count][:40]
            slipped = "; is a row missing above?" if count == 0 and word[0].isalpha() else ""
            raise self.error(f"{word!r} in the {what} is not a number{slipped}")
        if count < width:
            raise self.error(f"the {what} should have {width} values, but this line has {count}")
        words = line.words[:width]
        doubtful = [word for word in words if "," in word and not self._mark_is_known]
        if doubtful:
            raise self.error(
                f"{doubtful[0]} in the {what} could have a decimal mark or a thousands mark; "
                "give --decimal point or --decimal comma"
            )
        return np.array([cells.number(word, self._mark) for word in words], dtype=float)


def _words(line: str, commas: bool) -> list[str]:
    """Split a line. An empty cell between two others is kept, as a missing value."""
    line = line.replace('"', " ")
    for separator in ",;" if commas else ";":
        if separator in line:
            parts = line.rstrip(f"{separator} \t").split(separator)
            if parts != [""]:
                return [word for part in parts for word in part.split() or ["NA"]]
            return []
    return line.split()
