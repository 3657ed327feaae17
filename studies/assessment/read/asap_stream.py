"""An ASAP3 file as a stream of numbers, with the checks that find where it has slipped.

The format ignores lines, so one lost value shifts all that follow, and the check value at the end
only tells that it happened. Nearly all files have a row to a line, which tells where.
"""

from itertools import groupby

import numpy as np

from opmodel.core.arrays import Floats
from studies.errors import InputError
from studies.io.admb import NumberStream


class AsapStream(NumberStream):
    """The numbers of an ASAP3 file, taken field by field."""

    _suspect = ""

    def split(self, line: str) -> list[str]:
        """Give a line's words. A spreadsheet saves a comment that has a comma in quotes."""
        return super().split(line.replace('"', " "))

    def count(self, what: str, least: float, most: float) -> int:
        """Take one whole number."""
        return int(self.take(what, whole=True, least=least, most=most))

    def any_numbers(self, what: str, *shape: int) -> Floats:
        """Take numbers that may have any value."""
        return self.take(what, *shape, least=-np.inf)

    def table(self, what: str, rows: int, width: int, least: float = -np.inf) -> Floats:
        """Take a table, whose rows must keep step with its lines if it has a row to a line."""
        start, end = self.used, self.used + rows * width
        if width > 1 and end <= len(self.words):
            self._check_lines(what, start, end, width)
        return self.take(what, rows, width, least=least)

    def error(self, cause: str, at: int | None = None) -> InputError:
        """Make an error that also quotes the file's own label, which shows if it is out of step."""
        line = self.lines[self.used - 1 if at is None else at]
        above = (text.strip(' \t"') for text in reversed(self.text[: line - 1]))
        label = next((text for text in above if text.startswith("#") and text.strip("# ")), None)
        under = f" (under the label {label[:60]!r})" if label else ""
        return super().error(cause + under + self._suspect, at)

    def names(self) -> list[str]:
        """Give the names below the last number taken: lines that start ``#$``, or plain ones."""
        below = (text.strip(' \t"') for text in self.text[self.lines[self.used - 1] :])
        names = (" ".join(text.removeprefix("#$").split()) for text in below)
        return [name for name in names if name and not name.startswith("#")]

    def _check_lines(self, what: str, start: int, end: int, width: int) -> None:
        lines = self._whole_lines(start, end)
        one_row = [first for first, length in lines if length == width]
        if len(one_row) <= len(lines) / 2:
            return
        odd = [line for line in lines if line[1] % width or (line[0] - start) % width]
        if not odd:
            return
        first, length = odd[0]
        if first < start or length % width == 0:
            cause = f"the {what} would start in the middle of this line"
        else:
            values = "1 value" if length == 1 else f"{length} values"
            cause = f"this line has {values}, where a row of the {what} has {width}"
        in_step = all((at - start) % width == 0 for at in one_row)
        if not in_step or sum(lines[-1]) != end:
            raise self.error(f"{cause}; a value or a row is missing or extra, here or above", first)
        # The row may only be wrapped, so it is held against the file only if something else fails.
        self._suspect = self._suspect or f"; see first line {self.lines[first]}: {cause}"

    def _whole_lines(self, start: int, end: int) -> list[tuple[int, int]]:
        """Give the first word and the length of each line that holds any of these words."""
        while start and self.lines[start - 1] == self.lines[start]:
            start -= 1
        while end < len(self.lines) and self.lines[end] == self.lines[end - 1]:
            end += 1
        lines = []
        for _, words in groupby(self.lines[start:end]):
            length = len(list(words))
            lines.append((start, length))
            start += length
        return lines
