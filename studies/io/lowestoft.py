"""The Lowestoft format of ICES: a file for each table by year and age, and one of indices.

`LowestoftLines` parses a file, `LowestoftStock` reads a folder for an assessment or a VPA, and
`lowestoft_grid` gives one file to a catch curve.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmodel.core import limits
from opmodel.core.arrays import Floats
from studies.errors import InputError, caution, note
from studies.io import cells
from studies.io.admb import number_rule, refuse_table_options
from studies.io.cells import LAST_YEAR
from studies.io.grids import Grid, Row, is_workbook
from studies.io.options import ReadOptions, Source
from studies.io.sources import DataSource, as_source
from studies.io.table_sets import find_tables, note_unused
from studies.io.text import read_text
from studies.io.year_age import distinct_index_names, spans

#: Each file's name without its ending, and what it holds.
FILES = {
    "cn": "catch numbers",
    "cw": "catch weights",
    "sw": "stock weights",
    "mo": "maturity",
    "nm": "natural mortality",
    "pf": "share of F before spawning",
    "pm": "share of M before spawning",
    "survey": "indices",
}
ENDINGS = (".dat", ".txt", ".dat.txt")
_YEAR_BY_AGE, _ONE_ROW, _ONE_VALUE, _ONE_A_YEAR = 1, 2, 3, 5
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

    def __init__(self, source: DataSource, options: ReadOptions) -> None:
        self.source, self._next = source, 0
        if not source.is_file:
            raise InputError(f"{source}: a Lowestoft file must be given as a path or an open file")
        text = read_text(source, options.encoding).split("\n")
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
        return InputError(f"{self.source}, line {line}: {cause}")

    def has_bare_heading(self) -> bool:
        """Tell whether the first lines hold a table's heading, and no further numbers."""
        return [self._count(line) for line in self._lines[:3]] == [2, 2, 1]

    def rest(self) -> list[Line]:
        """Give the lines that are left, without comments."""
        return [line for line in self._lines[self._next :] if not line.words[0].startswith("#")]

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
                "give `decimal='point'` or `decimal='comma'`"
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


class ByYearAndAge(NamedTuple):
    """A file's table in full, whatever its layout, with the line of each year's row."""

    source: DataSource
    what: str
    year: Floats
    age: Floats
    values: Floats
    lines: list[int]

    def refuse(self, bad: NDArray[np.bool_], rule: str) -> None:
        """Refuse the first value that is ``bad``; ``rule`` says what it must be."""
        if bad.any():
            row, column = np.argwhere(bad)[0]
            value = self.values[row, column]
            raise InputError(
                f"{self.source}, line {self.lines[row]}: the value for {self.year[row]:g} at age "
                f"{self.age[column]:g} in the {self.what} is "
                f"{'missing' if np.isnan(value) else format(value, 'g')}; it must be {rule}"
            )

    def within(self, most: float = np.inf) -> Floats:
        """Give the values, which must all be there, from 0 to ``most``."""
        self.refuse(~((self.values >= 0) & (self.values <= most)), number_rule(False, 0, most))
        return self.values

    def part(self, years: NDArray[np.bool_], ages: NDArray[np.bool_]) -> "ByYearAndAge":
        """Copy the table for the ``years`` and ``ages`` that are true."""
        return self._replace(
            year=self.year[years],
            age=self.age[ages],
            values=self.values[years][:, ages],
            lines=np.array(self.lines)[years].tolist(),
        )


class Index(NamedTuple):
    """An index as its file has it, with catches divided by effort and NaN where unobserved."""

    name: str
    year: Floats
    age: Floats
    timing: float
    values: Floats


def find_files(folder: DataSource) -> dict[str, DataSource]:
    """Find the Lowestoft files in a folder, or in a dictionary that stands for one."""
    members = find_tables(folder, FILES, endings=ENDINGS)[0] if folder.is_folder else {}
    return {name: member.source for name, member in members.items()}


class LowestoftStock:
    """One stock's Lowestoft files: those that are ``needed``, and any that are ``optional``.

    Attributes
    ----------
    tables
        The table of each file but that of the indices, for the years and ages of the catch.
    """

    def __init__(
        self,
        folder: DataSource,
        options: ReadOptions,
        needed: Collection[str],
        optional: Collection[str] = (),
    ) -> None:
        refuse_table_options(folder, options, "Lowestoft files")
        present, self._options = find_files(folder), options
        if missing := [f"{name}.dat ({FILES[name]})" for name in needed if name not in present]:
            raise InputError(f"{folder}: a Lowestoft folder also needs {', '.join(missing)}")
        self._files = {name: present[name] for name in (*needed, *optional) if name in present}
        whole = {
            name: _read_table(file, FILES[name], options)
            for name, file in self._files.items()
            if name != "survey"
        }
        caught = whole["cn"]
        self.tables = {name: _matched(table, caught) for name, table in whole.items()}
        longer = [t.source.name for t in whole.values() if len(t.year) > len(caught.year)]
        if longer:
            note(f"years outside {spans(caught.year)} are ignored in {', '.join(longer)}")
        if wider := [t.source.name for t in whole.values() if len(t.age) > len(caught.age)]:
            note(f"ages outside {spans(caught.age)} are ignored in {', '.join(wider)}")
        note_unused(folder, self._files.values(), (".dat",))

    def indices(self, caught: ByYearAndAge, plus_group: bool = True) -> list[Index]:
        """Read the indices that have fish in a catch's years and ages, and lay them on those."""
        if "survey" not in self._files:
            return []
        indices = _read_survey(self._files["survey"], self._options)
        laid_out = [_laid_out(index, caught, plus_group) for index in indices]
        return [index for index in laid_out if index is not None]


def lowestoft_grid(source: Source, options: ReadOptions) -> Grid | None:
    """Give the cells of one year-by-age file, headed ``year`` and its ages; None if it is not one.

    Only the heading is checked, so that a table can report or skip the bad cells.
    """
    source = as_source(source)
    if not source.is_file or is_workbook(source):
        return None
    file = LowestoftLines(source, options)
    if not file.has_bare_heading():
        return None
    try:
        year, age, layout = _read_heading(file)
    except InputError:
        return None
    if layout != _YEAR_BY_AGE or year[0] < 1000:
        return None
    lines = file.rest()
    if len(lines) < len(year):
        raise InputError(f"{source}: it has {len(lines)} rows for {year[0]:g} to {year[-1]:g}")
    rows = [Row(lines[0].number - 1, ["year", *(f"{label:g}" for label in age)])]
    for label, line in zip(year, lines, strict=False):
        rows.append(Row(line.number, [f"{label:g}", *line.words[: len(age)]]))
    return Grid(str(source), rows, " ")


def _read_heading(file: LowestoftLines) -> tuple[Floats, Floats, float]:
    """Take a table's years, ages and layout code."""
    year = file.span("first and last year", 0, LAST_YEAR, limits.ASSESSED_YEARS)
    age = file.span("first and last age", 0, limits.AGE, limits.ASSESSED_AGES)
    (layout,) = file.values("layout code", 1)
    if layout not in (_YEAR_BY_AGE, _ONE_ROW, _ONE_VALUE, _ONE_A_YEAR):
        raise file.error(
            f"the layout code is {layout:g}; it must be 1 (year by age), 2 (one row for all "
            "years), 3 (one value) or 5 (one value a year)"
        )
    return year, age, layout


def _read_table(source: DataSource, what: str, options: ReadOptions) -> ByYearAndAge:
    file = LowestoftLines(source, options)
    year, age, layout = _read_heading(file)
    by_year, by_age = layout in (_YEAR_BY_AGE, _ONE_A_YEAR), layout in (_YEAR_BY_AGE, _ONE_ROW)
    rows = file.rows(what, year if by_year else None, len(age) if by_age else 1)
    file.refuse_more_numbers(what)
    if rows.surplus:
        note(_surplus(rows.surplus, source.name))
    values = np.broadcast_to(rows.values, (len(year), len(age)))
    lines = rows.lines if by_year else rows.lines * len(year)
    return ByYearAndAge(source, what, year, age, values, lines)


def _surplus(columns: int, where: str) -> str:
    last = "the last column is" if columns == 1 else f"the last {columns} columns are"
    return f"in {where}, {last} more than the heading calls for, and ignored"


def _matched(table: ByYearAndAge, caught: ByYearAndAge) -> ByYearAndAge:
    """Cut a table down to the years and ages of the catch."""
    for kind, has, needs in (("years", table.year, caught.year), ("ages", table.age, caught.age)):
        if not np.isin(needs, has).all():
            raise InputError(
                f"{table.source}: its heading gives the {kind} {spans(has)}, but "
                f"{caught.source.name} has {spans(needs)}"
            )
    return table.part(np.isin(table.year, caught.year), np.isin(table.age, caught.age))


def _read_survey(source: DataSource, options: ReadOptions) -> list[Index]:
    file = LowestoftLines(source, options)
    indices: list[Index] = []
    while (name := file.name()) is not None:
        if len(indices) == limits.INDICES:
            raise file.error(f"there are more than {limits.INDICES} indices, which is the limit")
        indices.append(_read_index(file, name))
    if not indices:
        raise file.error("the file ends before the name of the first index")
    # By custom the second line is 100 plus the number of indices, but many files ignore that.
    announced = re.match(r"\s*1([0-4]\d)\b", file.titles[-1])
    if announced and int(announced[1]) > len(indices):
        caution(
            f"line 2 of {source.name} announces {int(announced[1])} indices, but the file has "
            f"{len(indices)}; it may be cut short"
        )
    names = distinct_index_names(index.name for index in indices)
    return [index._replace(name=name) for index, name in zip(indices, names, strict=True)]


def _read_index(file: LowestoftLines, name: str) -> Index:
    of = f"of {name[:60]}"
    year = file.span(f"first and last year {of}", 0, LAST_YEAR, limits.ASSESSED_YEARS)
    *_, start, end = file.values(f"codes and season {of}", 4)
    if not start <= end <= 1:
        raise file.error(
            f"the season {of} runs from {start:g} to {end:g}; these must be shares of the year, "
            "from 0 to 1, and in order"
        )
    age = file.span(f"first and last age {of}", -1, limits.AGE, limits.ASSESSED_AGES)
    if age[0] < 0:
        age = age[:1]  # An index of biomass has the age -1, and one column.
    rows = file.rows(f"effort and catches {of}", year, 1 + len(age))
    if rows.surplus:
        note(_surplus(rows.surplus, name))
    effort, catches = rows.values[:, :1], rows.values[:, 1:]
    observed = (effort > 0) & (catches >= 0)
    values = np.divide(catches, effort, out=np.full(catches.shape, np.nan), where=observed)
    return Index(name, year, age, (start + end) / 2, values)


def _laid_out(index: Index, caught: ByYearAndAge, plus_group: bool) -> Index | None:
    """Lay an index on the catch's years and ages. One with nothing there gives None."""
    name, year, age = index.name, caught.year, caught.age
    if index.age[0] < 0:
        caution(f"{name} is left out, since an index of biomass (age -1) is not read")
        return None
    kept = np.isin(index.year, year)
    at_age = np.full((len(year), len(age)), np.nan)
    for column, this_age in enumerate(age):
        pooled = plus_group and this_age == age[-1]
        same = index.age >= this_age if pooled else index.age == this_age
        if same.any():
            at_age[np.isin(year, index.year), column] = index.values[kept][:, same].sum(axis=1)
    if not np.nansum(at_age):
        note(f"{name} is left out, since it has no fish in the catch's years and ages")
        return None
    if not kept.all():
        note(f"{name} is ignored in {spans(index.year[~kept])}, outside the catch's years")
    if index.age[0] < age[0]:
        note(f"{name} is ignored below age {age[0]:g}, the catch's first")
    if index.age[-1] > age[-1] and not plus_group:
        note(f"{name} is ignored above age {age[-1]:g}, the catch's last")
    if index.age[-1] >= age[-1] and plus_group:
        oldest = spans(index.age[index.age >= age[-1]])
        note(f"age {oldest} of {name} is taken as the whole plus group, {age[-1]:g}+")
    return index._replace(year=year, age=age, values=at_age)
