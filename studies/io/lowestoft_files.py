"""The files of a Lowestoft folder: tables by year and age, and the indices."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmodel.core import limits
from opmodel.core.arrays import Floats
from studies.errors import InputError
from studies.io.cells import LAST_YEAR
from studies.io.lowestoft_lines import LowestoftLines
from studies.io.options import ReadOptions
from studies.io.remarks import Remarks, distinct, spans
from studies.io.stream import number_rule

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


class ByYearAndAge(NamedTuple):
    """A file's table in full, whatever its layout, with the line of each year's row."""

    path: Path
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
                f"{self.path}, line {self.lines[row]}: the value for {self.year[row]:g} at age "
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


def read_tables(
    folder: Path, paths: Mapping[str, Path], options: ReadOptions, remarks: Remarks
) -> dict[str, ByYearAndAge]:
    """Read these files, apart from the indices, for the years and ages of the catch."""
    whole = {
        name: _read_table(path, FILES[name], options, remarks)
        for name, path in paths.items()
        if name != "survey"
    }
    caught = whole["cn"]
    tables = {name: _matched(table, caught) for name, table in whole.items()}
    longer = [table.path.name for table in whole.values() if len(table.year) > len(caught.year)]
    if longer:
        remarks.notes.append(
            f"years outside {spans(caught.year)} are ignored in {', '.join(longer)}"
        )
    wider = [table.path.name for table in whole.values() if len(table.age) > len(caught.age)]
    if wider:
        remarks.notes.append(f"ages outside {spans(caught.age)} are ignored in {', '.join(wider)}")
    unused = sorted(
        path.name
        for path in folder.iterdir()
        if path.suffix.lower() == ".dat" and path not in paths.values()
    )
    if unused:
        remarks.notes.append(f"files not used: {', '.join(unused)}")
    return tables


def _read_table(path: Path, what: str, options: ReadOptions, remarks: Remarks) -> ByYearAndAge:
    file = LowestoftLines(path, options)
    year = file.span("first and last year", 0, LAST_YEAR, limits.ASSESSED_YEARS)
    age = file.span("first and last age", 0, limits.AGE, limits.ASSESSED_AGES)
    (layout,) = file.values("layout code", 1)
    if layout not in (_YEAR_BY_AGE, _ONE_ROW, _ONE_VALUE, _ONE_A_YEAR):
        raise file.error(
            f"the layout code is {layout:g}; it must be 1 (year by age), 2 (one row for all "
            "years), 3 (one value) or 5 (one value a year)"
        )
    by_year, by_age = layout in (_YEAR_BY_AGE, _ONE_A_YEAR), layout in (_YEAR_BY_AGE, _ONE_ROW)
    rows = file.rows(what, year if by_year else None, len(age) if by_age else 1)
    file.refuse_more_numbers(what)
    if rows.surplus:
        remarks.notes.append(_surplus(rows.surplus, path.name))
    values = np.broadcast_to(rows.values, (len(year), len(age)))
    return ByYearAndAge(
        path, what, year, age, values, rows.lines if by_year else rows.lines * len(year)
    )


def _surplus(columns: int, where: str) -> str:
    last = "the last column is" if columns == 1 else f"the last {columns} columns are"
    return f"in {where}, {last} more than the heading calls for, and ignored"


def _matched(table: ByYearAndAge, caught: ByYearAndAge) -> ByYearAndAge:
    """Cut a table down to the years and ages of the catch."""
    for kind, has, needs in (("years", table.year, caught.year), ("ages", table.age, caught.age)):
        if not np.isin(needs, has).all():
            raise InputError(
                f"{table.path}: its heading gives the {kind} {spans(has)}, but "
                f"{caught.path.name} has {spans(needs)}"
            )
    return table.part(np.isin(table.year, caught.year), np.isin(table.age, caught.age))


def read_indices(
    path: Path,
    caught: ByYearAndAge,
    options: ReadOptions,
    remarks: Remarks,
    plus_group: bool = True,
) -> list[Index]:
    """Read the indices that have fish in the catch's years and ages, and lay them out on those."""
    indices = [
        _laid_out(one, caught, remarks, plus_group) for one in _read_survey(path, options, remarks)
    ]
    return [index for index in indices if index is not None]


def _read_survey(path: Path, options: ReadOptions, remarks: Remarks) -> list[Index]:
    file = LowestoftLines(path, options)
    indices: list[Index] = []
    while (name := file.name()) is not None:
        if len(indices) == limits.INDICES:
            raise file.error(f"there are more than {limits.INDICES} indices, which is the limit")
        indices.append(_read_index(file, name, remarks))
    if not indices:
        raise file.error("the file ends before the name of the first index")
    # By custom the second line is 100 plus the number of indices, but many files ignore that.
    announced = re.match(r"\s*1([0-4]\d)\b", file.titles[-1])
    if announced and int(announced[1]) > len(indices):
        remarks.cautions.append(
            f"line 2 of {path.name} announces {int(announced[1])} indices, but the file has "
            f"{len(indices)}; it may be cut short"
        )
    names = distinct(index.name for index in indices)
    return [index._replace(name=name) for index, name in zip(indices, names, strict=True)]


def _read_index(file: LowestoftLines, name: str, remarks: Remarks) -> Index:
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
        remarks.notes.append(_surplus(rows.surplus, name))
    effort, catches = rows.values[:, :1], rows.values[:, 1:]
    observed = (effort > 0) & (catches >= 0)
    values = np.divide(catches, effort, out=np.full(catches.shape, np.nan), where=observed)
    return Index(name, year, age, (start + end) / 2, values)


def _laid_out(
    index: Index, caught: ByYearAndAge, remarks: Remarks, plus_group: bool
) -> Index | None:
    """Lay an index on the catch's years and ages. One with nothing there gives None."""
    name, year, age = index.name, caught.year, caught.age
    if index.age[0] < 0:
        remarks.cautions.append(
            f"{name} is left out, since an index of biomass (age -1) is not read"
        )
        return None
    kept = np.isin(index.year, year)
    at_age = np.full((len(year), len(age)), np.nan)
    for column, one_age in enumerate(age):
        pooled = plus_group and one_age == age[-1]
        same = index.age >= one_age if pooled else index.age == one_age
        if same.any():
            at_age[np.isin(year, index.year), column] = index.values[kept][:, same].sum(axis=1)
    if not np.nansum(at_age):
        remarks.notes.append(
            f"{name} is left out, since it has no fish in the catch's years and ages"
        )
        return None
    if not kept.all():
        remarks.notes.append(
            f"{name} is ignored in {spans(index.year[~kept])}, outside the catch's years"
        )
    if index.age[0] < age[0]:
        remarks.notes.append(f"{name} is ignored below age {age[0]:g}, the catch's first")
    if index.age[-1] > age[-1] and not plus_group:
        remarks.notes.append(f"{name} is ignored above age {age[-1]:g}, the catch's last")
    if index.age[-1] >= age[-1] and plus_group:
        oldest = spans(index.age[index.age >= age[-1]])
        remarks.notes.append(
            f"age {oldest} of {name} is taken as the whole plus group, {age[-1]:g}+"
        )
    return index._replace(year=year, age=age, values=at_age)
