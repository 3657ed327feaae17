"""An assessment's data from tidy tables, such as `AssessmentData.tables` gives."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from opmodel.assessment.records import ESTIMATED_CURVES, AssessmentData, Grid
from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from studies.assessment.read.tidy_files import open_tables
from studies.assessment.read.tidy_series import read_series
from studies.errors import InputError, located
from studies.io import cells, tidy_columns
from studies.io.bad_rows import report
from studies.io.options import DEFAULT, ReadOptions
from studies.io.remarks import Remarks, spans
from studies.io.table import Table, read_valid_rows

Fields = dict[str, Any]


def read_tidy(path: Path, options: ReadOptions = DEFAULT) -> AssessmentData:
    """Read a folder of tables, or a workbook with a sheet for each."""
    tables = open_tables(path, options)
    try:
        return read_valid_rows(list(tables.values()), lambda: _read(path, tables))
    except InputError as error:
        # These two name the years, ages and series. Without one of their rows, hundreds of good
        # rows in other tables look bad and would hide the cause.
        causes = [*tables["biology"].bad_rows, *tables["series"].bad_rows]
        if causes and not options.skip_bad_rows:
            raise InputError(report(causes)) from error
        raise


def _read(path: Path, tables: Mapping[str, Table]) -> AssessmentData:
    remarks = Remarks(path)
    grid = _grid(tables["biology"])
    biology = _biology(tables["biology"], grid, remarks)
    catch, indices = read_series(tables, grid, biology.pop("catch_weight"), remarks)
    yearly = _yearly(tables.get("years"), grid, remarks)
    settings = _settings(tables.get("settings"), remarks)
    data = remarks.record(
        year=grid.year, age=grid.age, catch=catch, indices=indices, **biology, **yearly, **settings
    )
    # The tables have already warned of their own cautions.
    of_tables = dict.fromkeys(caution for table in tables.values() for caution in table.cautions)
    return replace(data, cautions=(*data.cautions, *of_tables))


def _grid(biology: Table) -> Grid:
    """The assessment's years and ages: all from the first to the last in the table of biology."""
    year, age = tidy_columns.years(biology), tidy_columns.ages(biology)
    grid = Grid(np.arange(year.min(), year.max() + 1), np.arange(age.min(), age.max() + 1))
    with located(biology.source):
        limits.check(f"years ({spans(grid.year)})", len(grid.year), limits.ASSESSED_YEARS)
        limits.check(f"ages ({spans(grid.age)})", len(grid.age), limits.ASSESSED_AGES)
    return grid


def _biology(table: Table, grid: Grid, remarks: Remarks) -> dict[str, Floats]:
    """Lay out each column by year and age. Every year and age must have its row."""
    at = tidy_columns.year_positions(table, grid.year), tidy_columns.age_positions(table, grid.age)
    keys = np.column_stack(at).astype(float)
    table.refuse_repeats(None, keys, "an earlier row is for the same year and age")
    columns = {name: table.numbers(name) for name in ("maturity", "stock_weight", "catch_weight")}
    if "m" in table:
        columns["m"] = table.numbers("m")
    else:
        remarks.notes.append("m is not given, so these data have no M of their own")
    for name in ("m_before_spawning", "f_before_spawning"):
        if name in table:
            columns[name] = table.numbers(name, most=1)
        else:
            remarks.notes.append(f"{name} is not given, and is taken as 0")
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


def _yearly(table: Table | None, grid: Grid, remarks: Remarks) -> Fields:
    """The fishery's blocks and the SD of recruitment, as far as they are given."""
    fields: Fields = {}
    if table is not None:
        at = tidy_columns.year_positions(table, grid.year)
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
        remarks.notes.append("where the fishery's curve is not given, it is taken as logistic")
    if "recruit_sd" not in fields:
        remarks.notes.append(
            f"recruit_sd is not given, and is taken as {AssessmentData.recruit_sd}"
        )
    return fields


def _blocks(table: Table, in_order: Ints) -> Fields:
    """Number the blocks in the order of their labels. All years of one must have the same curve."""
    label = table.numbers("block", whole=True) if "block" in table else np.ones(len(table))
    curve = np.array(tidy_columns.choices(table, "curve", ESTIMATED_CURVES, blank="logistic"))
    _, first_row, block = np.unique(label, return_index=True, return_inverse=True)
    cause = "an earlier row of this block has another curve"
    table.refuse_where(curve != curve[first_row][block], "curve", cause)
    return {"block": block[in_order], "block_curves": tuple(curve[first_row].tolist())}


def _settings(table: Table | None, remarks: Remarks) -> Fields:
    if table is None:
        remarks.notes.append(
            f"steepness is not given, and is taken as {AssessmentData.steepness:g}"
        )
        return {}
    tidy_columns.choices(table, "setting", ("steepness",))
    table.refuse_where(np.arange(len(table)) > 0, "setting", "an earlier row gives the steepness")
    steepness = table.numbers("value", most=1)
    table.refuse_where(steepness <= 0.2, "value", "the steepness must be above 0.2")
    return {"steepness": float(steepness[0])}
