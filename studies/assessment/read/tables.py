"""An assessment's data from tidy tables, such as `AssessmentData.tables` gives."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmodel.assessment.records import (
    ALL_YEAR,
    ESTIMATED_CURVES,
    UNITS,
    AssessmentData,
    Grid,
    Series,
)
from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError, caution, located, note
from studies.io import cells
from studies.io.headers import Columns, header_key
from studies.io.options import ReadOptions
from studies.io.sources import DataSource
from studies.io.table import Table
from studies.io.table_sets import find_tables, member_kind, open_tidy_tables
from studies.io.year_age import (
    ages,
    optional_numbers,
    positions_among,
    refuse_ages_as_columns,
    spans,
    years,
)

Fields = dict[str, Any]
_SERIES = ("index", "survey", "fleet", "name")
_YEAR, _AGE = ("yr",), ("age_yr", "age_class")
#: The columns of each table, with the other headers that mean them.
COLUMNS: dict[str, Columns] = {
    "biology": {
        "year": _YEAR,
        "age": _AGE,
        "maturity": ("mature",),
        "stock_weight": ("spawning_weight",),
        "catch_weight": (),
        "m": ("m_per_yr", "natural_mortality"),
        "m_before_spawning": (),
        "f_before_spawning": (),
    },
    "series": {
        "series": _SERIES,
        "kind": ("type",),
        "total_unit": (),
        "age_unit": (),
        "timing": ("time_of_year",),
        "curve": (),
    },
    "totals": {
        "series": _SERIES,
        "year": _YEAR,
        "total": ("value",),
        "cv": (),
        "sample_size": ("effective_sample_size",),
    },
    "at_age": {
        "series": _SERIES,
        "year": _YEAR,
        "age": _AGE,
        "value": ("proportion", "share", "number"),
        "weight": (),
    },
    "years": {"year": _YEAR, "block": (), "curve": (), "recruit_sd": ()},
    "selectivity": {"series": _SERIES, "age": _AGE, "selectivity": ()},
    "settings": {"setting": (), "value": ()},
}
NEEDED = ("biology", "series", "totals", "at_age")


def open_assessment_tables(source: DataSource, options: ReadOptions) -> dict[str, Table]:
    """Open each table that a folder, a workbook or a dictionary has, by the table's name."""
    members, _ = find_tables(source, COLUMNS)
    if missing := [name for name in NEEDED if name not in members]:
        beside = [file.name for file in source.files() if file.suffix == ".dat"]
        advice = f"; if {beside[0]} is an ASAP3 file, give that" if beside else ""
        raise InputError(
            f"{source}: an assessment's tables need {member_kind(source)} named "
            f"{' and '.join(missing)}{advice}"
        )
    tables = open_tidy_tables(source, members, COLUMNS, options)
    for name in ("biology", "at_age"):
        refuse_ages_as_columns(tables[name])
    return tables


def read_tables(source: DataSource, tables: Mapping[str, Table]) -> AssessmentData:
    """Make the record of the tables that were opened."""
    grid = _grid(tables["biology"])
    biology = _biology(tables["biology"], grid)
    catch, indices = _read_series(source, tables, grid, biology.pop("catch_weight"))
    fields = biology | _yearly(tables.get("years"), grid) | _settings(tables.get("settings"))
    with located(source):
        return AssessmentData(year=grid.year, age=grid.age, catch=catch, indices=indices, **fields)


def _year_positions(table: Table, year: Floats) -> Ints:
    return positions_among(table, "year", years(table), year, "years of the table of biology")


def _age_positions(table: Table, age: Floats) -> Ints:
    """Give each row's position among the assessment's ages. Only the last may be a plus group."""
    values, typed = ages(table), table.cells("age")
    cause = f"is a plus group, but the assessment's plus group is {age[-1]:g}+"
    table.refuse_where(cells.have_plus(typed) & (values != age[-1]), "age", cause, shown=typed)
    return positions_among(table, "age", values, age, "ages of the table of biology")


def _choices(table: Table, column: str, allowed: Sequence[str], blank: str = "") -> list[str]:
    """Read a column of words from a list. A blank, or no column, means ``blank`` if given."""
    if blank and column not in table:
        return [blank] * len(table)
    typed = table.texts(column, blanks=bool(blank))
    words = [blank if cells.is_missing(text) else header_key(text) for text in typed]
    cause = f"is not {' or '.join(allowed)}"
    table.refuse_where([word not in allowed for word in words], column, cause, shown=typed)
    return words


def _grid(biology: Table) -> Grid:
    """The assessment's years and ages: all from the first to the last in the table of biology."""
    year, age = years(biology), ages(biology)
    grid = Grid(np.arange(year.min(), year.max() + 1), np.arange(age.min(), age.max() + 1))
    with located(biology.source):
        limits.check(f"years ({spans(grid.year)})", len(grid.year), limits.ASSESSED_YEARS)
        limits.check(f"ages ({spans(grid.age)})", len(grid.age), limits.ASSESSED_AGES)
    return grid


def _biology(table: Table, grid: Grid) -> Fields:
    """Lay out each column by year and age. Every year and age must have its row."""
    at = _year_positions(table, grid.year), _age_positions(table, grid.age)
    keys = np.column_stack(at).astype(float)
    table.refuse_repeats(None, keys, "an earlier row is for the same year and age")
    columns = {name: table.numbers(name) for name in ("maturity", "stock_weight", "catch_weight")}
    if "m" in table:
        columns["m"] = table.numbers("m")
    else:
        note("biology has no column m, so these data have no M of their own")
    for name in ("m_before_spawning", "f_before_spawning"):
        if name in table:
            columns[name] = table.numbers(name, most=1)
        else:
            note(f"{name} is not given, and is taken as 0")
    if (columns["stock_weight"] != 1).any():
        cause = "is above 1; give a share, or else eggs per fish with a stock_weight of 1"
        table.refuse_where(columns["maturity"] > 1, "maturity", cause, shown=columns["maturity"])
    row = np.full((len(grid.year), len(grid.age)), -1)
    row[at] = np.arange(len(table))
    if (row < 0).any():
        year, age = np.argwhere(row < 0)[0]
        raise InputError(
            f"{table.source}: there is no row for year {grid.year[year]:g}, age {grid.age[age]:g}; "
            f"one is needed for each of the years {spans(grid.year)} and ages {spans(grid.age)}"
        )
    return {name: values[row] for name, values in columns.items()}


def _yearly(table: Table | None, grid: Grid) -> Fields:
    """The fishery's blocks and the SD of recruitment, as far as they are given."""
    fields: Fields = {}
    if table is not None:
        at = _year_positions(table, grid.year)
        table.refuse_repeats("year", at[:, None].astype(float), "an earlier row has this year")
        fields = _blocks(table, np.argsort(at))
        if "recruit_sd" in table:
            sd = table.numbers("recruit_sd")
            table.refuse_where(sd == 0, "recruit_sd", "it must be above 0")
            fields["recruit_sd"] = sd[np.argsort(at)]
        if len(at) < len(grid.year):
            raise InputError(
                f"{table.source}: there is no row for {spans(np.delete(grid.year, at))}"
            )
    if table is None or "curve" not in table or any(map(cells.is_missing, table.cells("curve"))):
        note("where the fishery's curve is not given, it is taken as logistic")
    if "recruit_sd" not in fields:
        note(f"recruit_sd is not given, and is taken as {AssessmentData.recruit_sd}")
    return fields


def _blocks(table: Table, in_order: Ints) -> Fields:
    """Number the blocks in the order of their labels. All years of one must have the same curve."""
    label = table.numbers("block", whole=True) if "block" in table else np.ones(len(table))
    curve = np.array(_choices(table, "curve", ESTIMATED_CURVES, blank="logistic"))
    _, first_row, block = np.unique(label, return_index=True, return_inverse=True)
    cause = "an earlier row of this block has another curve"
    table.refuse_where(curve != curve[first_row][block], "curve", cause)
    return {"block": block[in_order], "block_curves": tuple(curve[first_row].tolist())}


def _settings(table: Table | None) -> Fields:
    if table is None:
        note(f"steepness is not given, and is taken as {AssessmentData.steepness:g}")
        return {}
    _choices(table, "setting", ("steepness",))
    table.refuse_where(np.arange(len(table)) > 0, "setting", "an earlier row gives the steepness")
    steepness = table.numbers("value", most=1)
    table.refuse_where(steepness <= 0.2, "value", "the steepness must be above 0.2")
    return {"steepness": float(steepness[0])}


# The catch and the indices, from the tables of series, totals, at_age and selectivity.


class _Listed(NamedTuple):
    """A row of the table of series."""

    name: str
    kind: str
    total_unit: str
    age_unit: str
    timing: float | None
    curve: str


class _Rows(NamedTuple):
    """One series' part of a table, laid out by year, age or both, with NaN for no value."""

    source: str
    has_row: NDArray[np.bool_]
    columns: dict[str, Floats]


def _read_series(
    source: DataSource, tables: Mapping[str, Table], grid: Grid, catch_weight: Floats
) -> tuple[Series, tuple[Series, ...]]:
    """Read the catch, and the indices in the order in which they are listed."""
    listed = _listed(tables["series"])
    names = [entry.name for entry in listed]
    totals = _totals(tables["totals"], names, grid)
    at_age = _at_age(tables["at_age"], listed, grid)
    curves = _curves(tables.get("selectivity"), names, grid)
    indices = []
    for entry, yearly, aged, curve in zip(listed, totals, at_age, curves, strict=True):
        if not yearly.has_row.any():
            raise InputError(
                f"{yearly.source}: there are no rows for {entry.name}; is it cut short?"
            )
        series = _series(entry, yearly, aged, grid)
        if entry.kind == "catch":
            catch = replace(series, weight=catch_weight, timing=None)
            if np.isnan(catch.total).any():
                unknown = spans(grid.year[np.isnan(catch.total)])
                caution(f"the catch has no total in {unknown}, so is taken as unknown")
        elif not (series.total > 0).any():
            note(f"{entry.name} is left out, since it has no total above 0")
        else:
            series = replace(series, weight=_index_weight(series, aged, grid))
            indices.append(_with_curve(source, series, curve, grid))
    return catch, tuple(indices)


def _listed(table: Table) -> list[_Listed]:
    with located(table.source):
        limits.check("indices", len(table) - 1, limits.INDICES)
    names = table.texts("series")
    repeats = [name in names[:row] for row, name in enumerate(names)]
    table.refuse_where(repeats, "series", "is listed twice", shown=names)
    kinds = _choices(table, "kind", ("catch", "index"))
    if kinds.count("catch") != 1:
        raise InputError(
            f"{table.source}: {kinds.count('catch')} series are of the kind catch; there must be "
            'one, for all fleets together, and it cannot be named "total"'
        )
    columns = (
        names,
        kinds,
        _choices(table, "total_unit", UNITS),
        _choices(table, "age_unit", UNITS, blank="numbers"),
        _timings(table, kinds),
        _choices(table, "curve", (*ESTIMATED_CURVES, "given"), blank="logistic"),
    )
    return [_Listed(*row) for row in zip(*columns, strict=True)]


def _timings(table: Table, kinds: list[str]) -> list[float | None]:
    """Read shares of the year. Being at most 1, they can be read under only one decimal mark."""
    if "index" not in kinds and "timing" not in table:
        return [None]
    typed, timings, bad = table.cells("timing"), [], []
    for cell, kind in zip(typed, kinds, strict=True):
        readings = (cells.number(cell, mark) for mark in ".,")
        timing = next((x for x in readings if x is not None and 0 <= x <= 1), None)
        all_year = header_key(cell) == header_key(ALL_YEAR)
        good = cells.is_missing(cell) if kind == "catch" else timing is not None
        timings.append(timing)
        bad.append(not good and not all_year)
    cause = f'is not "{ALL_YEAR}" or, for an index, a share of the year from 0 to 1'
    table.refuse_where(bad, "timing", cause, shown=[str(cell) for cell in typed])
    return timings


def _series_positions(table: Table, names: list[str]) -> Ints:
    """Give the position of each row's series, whose name may be in another letter case."""
    position = {name.casefold(): at for at, name in enumerate(names)}
    position |= {name: at for at, name in enumerate(names)}
    typed = table.texts("series")
    positions = np.array([position.get(name, position.get(name.casefold(), -1)) for name in typed])
    table.refuse_where(positions < 0, "series", "is not in the table of series", shown=typed)
    return positions


def _by_series(
    table: Table, keys: tuple[Ints, ...], shape: tuple[int, ...], columns: dict[str, Floats]
) -> list[_Rows]:
    """Lay columns out by their keys, of which the first is the series."""
    repeated = "an earlier row is for the same series and the same year or age"
    table.refuse_repeats(None, np.column_stack(keys).astype(float), repeated)
    has_row = np.zeros(shape, dtype=bool)
    has_row[keys] = True
    laid_out = {name: np.full(shape, np.nan) for name in columns}
    for name, values in columns.items():
        laid_out[name][keys] = values
    return [
        _Rows(table.source, has_row[at], {name: values[at] for name, values in laid_out.items()})
        for at in range(shape[0])
    ]


def _totals(table: Table, names: list[str], grid: Grid) -> list[_Rows]:
    keys = (_series_positions(table, names), _year_positions(table, grid.year))
    total, cv = table.numbers("total", blanks=True), table.numbers("cv", blanks=True)
    table.refuse_where((total > 0) & ~(cv > 0), "cv", "a total needs a CV above 0")
    size = np.nan_to_num(optional_numbers(table, "sample_size"))
    columns = {"total": total, "cv": cv, "sample_size": size}
    return _by_series(table, keys, (len(names), len(grid.year)), columns)


def _at_age(table: Table, listed: list[_Listed], grid: Grid) -> list[_Rows]:
    series = _series_positions(table, [entry.name for entry in listed])
    year = _year_positions(table, grid.year)
    age = _age_positions(table, grid.age)
    value = table.numbers("value", blanks=True)
    weight = optional_numbers(table, "weight")
    is_catch = np.array([entry.kind == "catch" for entry in listed])[series]
    cause = "the catch's weights belong in the table of biology, as catch_weight"
    table.refuse_where(is_catch & ~np.isnan(weight), "weight", cause)
    shape = (len(listed), len(grid.year), len(grid.age))
    return _by_series(table, (series, year, age), shape, {"value": value, "weight": weight})


def _curves(table: Table | None, names: list[str], grid: Grid) -> list[_Rows | None]:
    if table is None:
        return [None] * len(names)
    keys = (_series_positions(table, names), _age_positions(table, grid.age))
    columns = {"selectivity": table.numbers("selectivity")}
    curves = _by_series(table, keys, (len(names), len(grid.age)), columns)
    return [curve if curve.has_row.any() else None for curve in curves]


def _series(entry: _Listed, yearly: _Rows, aged: _Rows, grid: Grid) -> Series:
    """Join a series' totals to its ages, and say where a lack of rows had to be interpreted."""
    total, size = yearly.columns["total"], np.nan_to_num(yearly.columns["sample_size"])
    at_age, has_ages = aged.columns["value"].copy(), aged.has_row.any(axis=1)
    unaged = (total > 0) & ~has_ages
    if (unaged & (size > 0)).any():
        raise InputError(
            f"{aged.source}: {entry.name} has no rows for {spans(grid.year[unaged & (size > 0)])}, "
            "where its totals have a sample size; is the table cut short?"
        )
    usual_ages = ~np.isnan(at_age).all(axis=0)
    if not usual_ages.any():
        usual_ages = np.ones(len(grid.age), dtype=bool)
    if unaged.any():
        at_age[np.ix_(unaged, usual_ages)] = 0
        note(
            f"{entry.name} has no ages in {spans(grid.year[unaged])}, where its total is taken to "
            f"cover ages {spans(grid.age[usual_ages])}"
        )
    gaps = (total > 0) & has_ages & (usual_ages & ~aged.has_row).any(axis=1)
    if gaps.any():
        caution(
            f"{entry.name} has no row for some of its ages in {spans(grid.year[gaps])}, so they "
            "are taken as not observed; add rows with a value of 0 if none were caught, or else a "
            "blank"
        )
    blanks = (total > 0) & (aged.has_row & np.isnan(at_age)).any(axis=1)
    if blanks.any():
        note(
            f"{entry.name} has blank values at age in {spans(grid.year[blanks])}, which are taken "
            "as not observed, rather than as 0"
        )
    has_fish = np.nansum(at_age, axis=1) > 0
    if (has_fish & ~yearly.has_row).any():
        caution(
            f"{entry.name} has ages but no row of totals in "
            f"{spans(grid.year[has_fish & ~yearly.has_row])}, so those years are not fitted"
        )
    unfitted = has_fish & (total > 0) & (size == 0)
    if unfitted.any():
        note(
            f"the ages of {entry.name} have no sample size in {spans(grid.year[unfitted])}, and so "
            "are not fitted"
        )
    return Series(
        name=entry.name,
        total=total,
        cv=yearly.columns["cv"],
        at_age=at_age,
        sample_size=size,
        total_unit=entry.total_unit,
        age_unit=entry.age_unit,
        timing=entry.timing,
        curve=entry.curve,
    )


def _index_weight(index: Series, aged: _Rows, grid: Grid) -> Floats | None:
    """An index's weights at age. One in weight must have them wherever it is fitted."""
    weight = aged.columns["weight"]
    if "weight" in (index.total_unit, index.age_unit):
        lacking = np.isnan(weight) & index.observed & (index.total > 0)[:, None]
        rule = "given, since the index is in weight (a row may have a value of 0)"
        with located(aged.source):
            grid.refuse(f"the weight of {index.name}", weight, "year and age", lacking, rule)
    return None if np.isnan(weight).all() else np.nan_to_num(weight)


def _with_curve(source: DataSource, index: Series, rows: _Rows | None, grid: Grid) -> Series:
    """Give an index the selectivity of its table, if its curve is given or cannot be estimated."""
    if index.curve != "given" and index.fitted_sample_size.any():
        if rows is not None:
            note(f"the curve of {index.name} is estimated, so the given one is ignored")
        return index
    covered = index.observed.any(axis=0)
    if rows is not None:
        selectivity = rows.columns["selectivity"]
        with located(rows.source):
            lacking = np.isnan(selectivity) & covered
            grid.refuse(f"the selectivity of {index.name}", selectivity, "age", lacking, "given")
        return replace(index, curve="given", selectivity=np.nan_to_num(selectivity))
    if index.curve == "given":
        raise InputError(
            f"{source}: the curve of {index.name} is listed as given, but there is no "
            "table of selectivity with rows for it"
        )
    if covered.sum() > 1:
        caution(
            f"{index.name} has no ages to fit and no given selectivity, so it is taken to see ages "
            f"{spans(grid.age[covered])} equally"
        )
    return index
