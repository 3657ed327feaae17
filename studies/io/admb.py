"""Files that are a stream of numbers in a fixed order, as programs written in ADMB read them."""

import math

import numpy as np

from opmodel.core.arrays import Floats
from studies.errors import InputError
from studies.io import cells
from studies.io.options import ReadOptions, Source, refuse_options
from studies.io.sources import as_source
from studies.io.text import read_text


class NumberStream:
    """The file's numbers in order, each with its line."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.source, self.used = as_source(source), 0
        if not self.source.is_file:
            raise InputError(f"{self.source}: a text file of numbers is needed here")
        self.words: list[str] = []
        self.lines: list[int] = []
        self.text = read_text(self.source, options.encoding).split("\n")
        for line, text in enumerate(self.text, 1):
            words = self.split(text)
            self.words += words
            self.lines += [line] * len(words)
        comma = options.decimal == "comma"
        if options.decimal is None:
            comma = cells.marks_shown(self.words) == {","}
        self.value = {word: cells.number(word, "," if comma else ".") for word in set(self.words)}

    def split(self, line: str) -> list[str]:
        """Give the words of a line, without its comment."""
        return line.split("#")[0].split()

    def take(
        self, what: str, *shape: int, whole: bool = False, least: float = 0, most: float = np.inf
    ) -> Floats:
        """Take the next numbers as an array of this shape. ``what`` names them in a refusal."""
        start = self.used
        self.used += math.prod(shape)
        if self.used > len(self.words):
            last = self.lines[-1] if self.lines else 1
            raise InputError(
                f"{self.source}, line {last}: the file ends in the {what}, after "
                f"{len(self.words) - start:,} of {math.prod(shape):,} values; it is cut short, "
                "or a value is missing further up"
            )
        values = np.array([self.value[word] for word in self.words[start : self.used]], dtype=float)
        wrong = ~((values >= least) & (values <= most))
        if whole:
            wrong |= values % 1 != 0
        if wrong.any():
            at = start + int(wrong.argmax())
            rule = number_rule(whole, least, most)
            raise self.error(f"{self.words[at][:40]!r} in the {what} is not {rule}", at)
        return values.reshape(shape)

    def error(self, cause: str, at: int | None = None) -> InputError:
        """Make an error that names the line of the word ``at``, or of the last number taken."""
        line = self.lines[self.used - 1 if at is None else at]
        return InputError(f"{self.source}, line {line}: {cause}")


def number_rule(whole: bool, least: float, most: float) -> str:
    """Say what a value must be, as in "a whole number from 1 to 3"."""
    kind = "a whole number" if whole else "a number"
    if np.isfinite(most):
        return f"{kind} from {least:g} to {most:g}"
    return f"{kind}, {least:g} or more" if np.isfinite(least) else kind


def refuse_table_options(source: object, options: ReadOptions, kind: str) -> None:
    """Refuse the options that only a table can use. ``kind`` says what was given instead."""
    for_tables = ("columns", "sheet", "dates", "by", "skip_bad_rows", "one_per_row")
    refuse_options(source, options, for_tables, f"is for tables, and has no use with {kind}")
