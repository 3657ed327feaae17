"""Catch at age, as counts, a matrix or one fish a row: whole, by group, or by cohort."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmodel.ages.records import CatchAtAge
from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from studies.ages.read.tables import (
    YEAR_AND_AGE,
    age_column,
    numbers_or_nan,
    plus_group_of,
    read_by_age,
    read_catches,
    read_row_ages,
    year_codes,
)
from studies.errors import InputError, located, note
from studies.io import cells, counts
from studies.io.groups import Group, label_key
from studies.io.headers import Columns, header_key, plain_name
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.sources import as_source
from studies.io.table import Table, read_valid_rows
from studies.io.units import TO_YEARS
from studies.life_history.read.fish_columns import AGE, check_one_species, check_repeated_fish

#: Headers of numbers caught, the preferred ones first.
CAUGHT = ("catches", "catch_n", "catch_number", "catch_numbers", "catch_at_age", "canum", "caa")
_RATES = ("cpue", "index", "catch_rate", "proportion", "prop", "percent", "catch_thousands")
_WEIGHTS = ("catch_kg", "catch_t", "catch_tonnes", "catch_weight", "biomass")
_PREFERRED = ("count", "counts", "number", "numbers", "freq", "frequency", "n", "cpue", "index")
CATCHES: Columns = {
    **YEAR_AND_AGE,
    "catch": tuple(
        dict.fromkeys((*_PREFERRED, *CAUGHT, *_RATES, *counts.COUNT_HEADERS, *_WEIGHTS))
    ),
    "caution": (),
}
_A_WEIGHT = re.compile(r"(^|_)(kg|t|tonnes|tons|lbs?|weight|wt|biomass)(_|$)")
_NOT_FISH = re.compile(r"cpue|index|rate|prop|percent|thousand|million|000|(^|_)per_")
_COHORT = "cohort"


class CatchGroup(NamedTuple):
    """The catches of one group of rows, or None if it has no aged fish, and the group's labels."""

    labels: Mapping[str, str]
    catches: CatchAtAge | None


class _Rows(NamedTuple):
    """Some rows' years, ages and catches. A catch of NaN is unknown, as a skipped row's is."""

    year: Floats
    age: Floats
    catch: Floats

    def only(self, rows: Ints | NDArray[np.bool_]) -> "_Rows":
        return _Rows(*(column[rows] for column in self))


def read_catch_at_age(
    path: Source, options: ReadOptions = DEFAULT, *, plus_group: float | None = None
) -> CatchAtAge:
    """Read catch at age from a file or a data frame. Rows of the same age are pooled.

    Parameters
    ----------
    path
        A table with the columns ``age`` and ``catch``, or ``age`` alone with one fish a row; or a
        matrix of years and ages, such as a pivot table.
    options
        How to read the file, where it does not say so itself.
    plus_group
        The age that stands for itself and all older ones, if the file does not mark it (``10+``).
    """
    if options.by:
        raise InputError("read_catch_at_age gives one set of catches; for groups, use catch_curve")
    (whole,) = read_catch_groups(path, options, plus_group)
    assert whole.catches is not None
    return whole.catches


def read_catch_groups(
    source: Source, options: ReadOptions, plus_group: float | None, ending_given: bool = False
) -> list[CatchGroup]:
    """Read the catches of each group. ``by`` may name the cohort, which is year less age.

    ``ending_given`` is whether the user has said what became of fish past the last age.
    """
    source = as_source(source)
    others = tuple(header for header in options.by if header_key(header) != _COHORT)
    by_cohort = len(others) < len(options.by)
    ending_given = ending_given or plus_group is not None
    table = read_by_age(source, CATCHES, replace(options, by=others), ending_given)
    if by_cohort and "year" not in table and _COHORT in map(header_key, table.headers):
        table, by_cohort = read_by_age(source, CATCHES, options), False
    if by_cohort:
        table.require("year")
        if {"year", header_key(table.header("year"))} & set(map(header_key, others)):
            raise InputError("`by`: a cohort runs across the years, so give cohort or year")
    return read_valid_rows([table], lambda: _read_groups(table, by_cohort, plus_group))


def _read_groups(table: Table, by_cohort: bool, asked_plus: float | None) -> list[CatchGroup]:
    ages = read_row_ages(table)
    has_counts = _has_counts(table, ages.age)
    if has_counts:
        age, catch = ages.age, read_catches(table, "catch", ages)
    else:
        age, catch = np.floor(ages.age), np.ones(len(table))
        check_repeated_fish(table, age)
    _note_unaged(table, age, has_counts)
    check_one_species(table)
    year = table.numbers("year", whole=True) if by_cohort else year_codes(table).astype(float)
    counted = not has_counts or _are_fish(table)
    if asked_plus is not None and asked_plus > np.nanmax(age):
        note(f"no fish is as old as the plus group, {asked_plus:g}", table.source)
    groups = []
    for group in table.groups():
        rows = _Rows(year, age, catch).only(group.rows[np.isfinite(age[group.rows])])
        if not rows.age.size:
            groups.append(
                CatchGroup({**group.labels, _COHORT: ""} if by_cohort else group.labels, None)
            )
            continue
        plus_group = plus_group_of(table, age[group.rows][ages.plus[group.rows]], asked_plus)
        if not by_cohort:
            _note_pooling(table, rows, has_counts)
        if has_counts:
            rows = _add_skipped_rows(table, group, rows, by_cohort)
        cautions = (*table.cautions, *_cautions_in_file(table.only(group.rows)))
        shared: dict[str, Any] = {"counted": counted, "cautions": cautions}
        if by_cohort:
            for born, catches in _follow_cohorts(table, rows, plus_group):
                labels = {**group.labels, _COHORT: str(born)}
                groups.append(CatchGroup(labels, replace(catches, **shared)))
        else:
            groups.append(
                CatchGroup(group.labels, replace(_pool_by_age(rows, plus_group), **shared))
            )
    with located(table.source):
        limits.check("groups", len(groups), limits.GROUPS)
    return groups


def _cautions_in_file(table: Table) -> list[str]:
    """The cautions that the file itself holds, as one of ages inferred from lengths does."""
    texts = table.texts("caution", blanks=True) if "caution" in table else []
    return [text for text in dict.fromkeys(texts) if not cells.is_missing(text)]


def _has_counts(table: Table, age: Floats) -> bool:
    """Tell whether the rows carry counts, refusing a table that has none but is not single fish."""
    if np.isnan(age).all():
        raise InputError(f"{table.source}: no row has an age")
    years = year_codes(table)
    if counts.has_counts(table, "catch", np.column_stack([age, years]), age):
        return True
    if not table.options.one_per_row:
        if np.all(age % 1 == age[0] % 1) and counts.is_a_grid(table, age, years):
            raise counts.question(table, "catch", [])
        note("there is no catch column, so each row is taken as one fish", table.source)
    if np.any(age % 1 > 0):
        note("ages are counted in completed years", table.source)
    return False


def _note_unaged(table: Table, age: Floats, has_counts: bool) -> None:
    """Say that rows with no age are left out. Where each age has one row, a blank is a slip."""
    unaged = np.isnan(age)
    if not unaged.any():
        return
    if has_counts and len(np.unique(age[~unaged])) == np.sum(~unaged):
        column = age_column(table)
        blank = [cells.is_missing(cell) for cell in table.cells(column)]
        table.refuse_where(blank, column, "a number is needed here")
    what = "rows" if has_counts else "fish"
    note(f"{unaged.sum():,} {what} with no age are left out", table.source)


def _are_fish(table: Table) -> bool:
    """Tell from its header whether the catch is in numbers of fish. Weights bring a caution."""
    header = table.header("catch")
    if _A_WEIGHT.search(plain_name(header)):
        table.guess(f"{header} looks like a weight, and growth makes a Z from weights too low")
        return False
    return not _NOT_FISH.search(plain_name(header))


def _note_pooling(table: Table, rows: _Rows, has_counts: bool) -> None:
    if np.ptp(rows.year):
        note(
            "the years are pooled; to part them, give `by=['year']` or `by=['cohort']`",
            table.source,
        )
    elif has_counts and len(np.unique(rows.age)) < len(rows.age):
        note("rows of the same age are pooled; to part them, give `by=COLUMN`", table.source)


def _add_skipped_rows(table: Table, group: Group, rows: _Rows, by_cohort: bool) -> _Rows:
    """Add an unknown catch for each skipped row, so that it is not taken for no fish."""
    skipped = table.left_out()
    if not len(skipped):
        return rows

    def keys(labelled: Group) -> list[str]:
        return [label_key(label) for label in labelled.labels.values()]

    same_group = [other.rows for other in skipped.groups() if keys(other) == keys(group)]
    if not same_group:
        return rows
    column = age_column(table)
    age = np.round(numbers_or_nan(skipped, column) * TO_YEARS[AGE.unit_of(column) or "yr"], 9)
    year = numbers_or_nan(skipped, "year") if by_cohort else np.zeros(len(skipped))
    unknown = _Rows(year, age, np.full(len(skipped), np.nan)).only(same_group[0])
    placed = np.isfinite(unknown.year) & (unknown.age <= limits.AGE)
    parts = [rows, unknown.only(placed)]
    if not placed.all():
        # A row that cannot be placed may be any that the table lacks.
        for row_year in np.unique(rows.year) if by_cohort else np.zeros(1):
            listed = rows.age[rows.year == row_year] if by_cohort else rows.age
            lacking = np.setdiff1d(np.arange(rows.age.min(), rows.age.max() + 2), listed)
            parts.append(
                _Rows(np.full(len(lacking), row_year), lacking, np.full(len(lacking), np.nan))
            )
    return _Rows(*map(np.concatenate, zip(*parts, strict=True)))


def _pool_by_age(rows: _Rows, plus_group: float | None) -> CatchAtAge:
    """Add up the catches at each age. If any is unknown, so is their sum."""
    ages, position = np.unique(rows.age, return_inverse=True)
    return CatchAtAge(ages, np.bincount(position, rows.catch).astype(float), plus_group=plus_group)


def _follow_cohorts(
    table: Table, rows: _Rows, plus_group: float | None
) -> Iterator[tuple[int, CatchAtAge]]:
    """Follow each cohort through the years. A plus group holds several, so none can use it."""
    if np.any(rows.age % 1):
        raise InputError(f"{table.source}: `by=['cohort']` needs ages in whole years")
    if np.ptp(rows.year) >= limits.YEARS:
        raise InputError(f"{table.source}: the years span over the limit of {limits.YEARS:,}")
    note(
        "a cohort's curve needs the same catchability and effort in every year; "
        "samples of a fixed size will not do",
        table.source,
    )
    first_year, ages = int(rows.year.min()), np.arange(rows.age.min(), rows.age.max() + 1)
    row, column = (rows.year - first_year).astype(int), (rows.age - ages[0]).astype(int)
    matrix = np.full((row.max() + 1, len(ages)), np.nan)
    matrix[row] = 0
    np.add.at(matrix, (row, column), rows.catch)
    if plus_group is not None:
        matrix[:, ages >= plus_group] = np.nan
    # With unknown years before and after, every cohort is a whole diagonal.
    margin = len(ages) - 1
    matrix = np.pad(matrix, ((margin, margin), (0, 0)), constant_values=np.nan)
    for start in range(len(matrix) - margin):
        catch = matrix.diagonal(-start)
        if np.any(catch > 0):
            seen = slice(int(np.isfinite(catch).argmax()), None)
            yield first_year + start - margin - int(ages[0]), CatchAtAge(ages[seen], catch[seen])
