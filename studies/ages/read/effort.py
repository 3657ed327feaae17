"""Fishing effort by year, with either Z or an index by year and age."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from estimators.ages.z_effort import EffortAndZ
from opmodel.ages.records import Survey
from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from studies.ages.read.catches import CAUGHT
from studies.ages.read.tables import (
    YEAR_AND_AGE,
    age_column,
    numbers_or_nan,
    plus_group_of,
    read_by_age,
    read_catches,
    read_row_ages,
)
from studies.errors import InputError, note
from studies.io.counts import COUNT_HEADERS
from studies.io.headers import Columns
from studies.io.options import ReadOptions, Source
from studies.io.sources import as_source
from studies.io.table import Table, read_valid_rows

#: What the numbers by year and age are: a survey's index at one time of year, the fishery's catch
#: per effort over the year, or its catch.
Values = Literal["index", "cpue", "catch"]
_BY_PREFERENCE: tuple[Values, ...] = ("index", "cpue", "catch")
EFFORT: Columns = {
    **YEAR_AND_AGE,
    "index": ("survey_index", "abundance_index", "survey", "abundance"),
    "cpue": ("catch_rate", "catch_per_effort", "catch_per_unit_effort"),
    "catch": tuple(header for header in (*CAUGHT, *COUNT_HEADERS) if header != "abundance"),
    "effort": (),
    "z": ("z_per_yr",),
}


class EffortGroup(NamedTuple):
    """One group's data, with its labels and what was guessed in reading it.

    For a survey, ``header`` is that of its numbers, and ``headed`` what that header calls them.
    ``settled`` is whether the file leaves no doubt of it.
    """

    labels: Mapping[str, str]
    data: Survey | EffortAndZ
    cautions: tuple[str, ...]
    header: str = ""
    headed: Values = "index"
    settled: bool = True


def read_effort(
    source: Source,
    options: ReadOptions,
    values: Values | None = None,
    plus_group: float | None = None,
) -> list[EffortGroup]:
    """Read the columns ``effort, z``, or a survey from ``year, age, index, effort``."""
    table = read_by_age(as_source(source), EFFORT, options)
    return read_valid_rows([table], lambda: _read_groups(table, values, plus_group))


def _read_groups(
    table: Table, values: Values | None, asked_plus: float | None
) -> list[EffortGroup]:
    effort = table.numbers("effort", blanks=True)
    present = [name for name in _BY_PREFERENCE if name in table]
    named = [name for name in present if table.was_named(name)]
    if "z" in table and not named:
        if present:
            note(f"it gives Z itself, so {table.header(present[0])} is not used", table.source)
        z = table.numbers("z", blanks=True, least=-np.inf)
        return [
            EffortGroup(group.labels, EffortAndZ(effort[group.rows], z[group.rows]), table.cautions)
            for group in table.groups()
        ]
    if not present:
        table.require("index")
    column = (named or [name for name in present if name == values] or present)[0]
    for other in (name for name in present if name != column):
        note(f"{table.header(column)} is used, and not {table.header(other)}", table.source)
    ages, name = read_row_ages(table), age_column(table)
    table.refuse_where(~(ages.age % 1 == 0), name, "an age in whole years is needed here")
    index, year = read_catches(table, column, ages), table.numbers("year", whole=True)
    if np.ptp(year) >= limits.YEARS:
        raise InputError(f"{table.source}: the years span over the limit of {limits.YEARS:,}")
    if asked_plus is not None and asked_plus > ages.age.max():
        note(f"no fish is as old as the plus group, {asked_plus:g}", table.source)
    settled = column == "index" or (column == "cpue" and _is_catch_per_effort(table, index, effort))
    skipped_years, groups = numbers_or_nan(table.left_out(), "year"), []
    for group in table.groups():
        rows = group.rows
        plus_group = plus_group_of(table, ages.age[rows][ages.plus[rows]], asked_plus)
        part = table.only(rows)
        years, by_age = _by_year_and_age(
            part, year[rows], ages.age[rows], index[rows], skipped_years
        )
        survey = Survey(
            np.arange(ages.age[rows].min(), ages.age[rows].max() + 1),
            by_age,
            _yearly_effort(part, (year[rows] - years[0]).astype(int), effort[rows]),
            year=years,
            plus_group=plus_group,
            cautions=table.cautions,
        )
        groups.append(
            EffortGroup(group.labels, survey, table.cautions, table.header(column), column, settled)
        )
    return groups


def _is_catch_per_effort(table: Table, rate: Floats, effort: Floats) -> bool:
    """Tell whether a catch rate is the table's own catch over its effort, in some unit."""
    if "catch" not in table:
        return False
    catch = numbers_or_nan(table, "catch")
    # Small rates are left out, since rounding spoils them.
    usable = (rate >= np.nanmedian(rate)) & (rate > 0) & (catch > 0) & (effort > 0)
    ratio = rate[usable] * effort[usable] / catch[usable]
    return bool(ratio.size and np.ptp(np.log(ratio)) < 0.1)


def _by_year_and_age(
    table: Table, year: Floats, age: Floats, values: Floats, skipped_years: Floats
) -> tuple[Floats, Floats]:
    """Give the years, and the values by year and age.

    Ages above a year's oldest row had no fish, unless a skipped row may have held them.
    """
    repeated = "duplicate row for this year and age; to part the rows, give `by=COLUMN`"
    table.refuse_repeats(age_column(table), np.column_stack([year, age]), repeated)
    years = np.arange(year.min(), year.max() + 1)
    row, column = (year - year.min()).astype(int), (age - age.min()).astype(int)
    index = np.full((len(years), column.max() + 1), np.nan)
    oldest = np.full(len(years), -1)
    np.maximum.at(oldest, row, column)
    whole = (oldest >= 0) & ~np.isin(years, skipped_years) & ~np.isnan(skipped_years).any()
    index[(np.arange(index.shape[1]) > oldest[:, None]) & whole[:, None]] = 0
    index[row, column] = values
    gaps = np.isnan(index).sum()
    if gaps:
        note(
            f"{gaps} years and ages have no catch, "
            "so any Z that needs them is left out; write 0 where there were no fish",
            table.source,
        )
    return years, index


def _yearly_effort(table: Table, row: Ints, effort: Floats) -> Floats:
    """Give each year's effort, refusing the rows that differ from most of their year's."""
    by_year = np.full(row.max() + 1, np.nan)
    known = np.isfinite(effort)
    for year in np.unique(row[known]):
        efforts, uses = np.unique(effort[known & (row == year)], return_counts=True)
        by_year[year] = efforts[uses.argmax()]
    table.refuse_where(
        known & (by_year[row] != effort), "effort", "a year can have only one effort"
    )
    return by_year
