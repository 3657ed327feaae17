"""The fields of an ASAP3 file, in their order and as they were entered.

The order is that of the data section of ASAP3's source (Legault and Brooks, 2012).
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from studies.assessment.read.asap_stream import AsapStream
from studies.io.cells import LAST_YEAR
from studies.io.options import ReadOptions
from studies.io.remarks import distinct

CHECK_VALUE = -23456
#: The codes of units, and of selectivity options.
WEIGHT, NUMBERS = 1, 2
BY_AGE, LOGISTIC, DOME = 1, 2, 3
_MOST_TABLES = 1000


class Fleet(NamedTuple):
    """One fleet. ``landed`` and ``discarded`` hold a row of ages, and then the total weight."""

    name: str
    landed: Floats
    discarded: Floats
    landed_weight: Floats
    discarded_weight: Floats
    block: Ints
    ages: tuple[float, float]
    cv: Floats
    sample_size: Floats
    emphasis: float


class IndexSettings(NamedTuple):
    """One index's column of the ten rows of settings."""

    total_unit: float
    age_unit: float
    weight_table: float
    month: float
    fleet_link: float
    curve: float
    first_age: float
    last_age: float
    use_ages: float
    use: float


class Index(NamedTuple):
    """One index. ``rows`` hold the year, total, CV, values at age and sample size."""

    name: str
    settings: IndexSettings
    curve_values: Floats
    curve_line: int
    rows: Floats
    emphasis: float


@dataclass(frozen=True)
class AsapFields:
    """All that is used of a file. Tables are ``[year, age]``, and blocks count from 0."""

    year: Floats
    age: Floats
    m: Floats
    maturity: Floats
    maturity_is_fecundity: bool
    spawning_time: float
    weights: list[Floats]
    spawning_weight: Floats
    block_options: Floats
    fleets: list[Fleet]
    indices: list[Index]
    recruit_cv: Floats
    steepness: float


def read_fields(path: Path, options: ReadOptions) -> AsapFields:
    """Read every field down to the check value, and the names that follow it."""
    file = AsapStream(path, options)
    years = file.count("number of years", 2, limits.ASSESSED_YEARS)
    year = file.count("first year", 0, LAST_YEAR) + np.arange(float(years))
    ages = file.count("number of ages", 2, limits.ASSESSED_AGES)
    fleets = file.count("number of fleets", 1, limits.FLEETS)
    blocks = file.count("number of selectivity blocks", 1, _MOST_TABLES)
    indices = file.count("number of indices", 0, limits.INDICES)

    m = file.table("natural mortality", years, ages, least=0)
    maturity_is_fecundity = file.count("fecundity option", 0, 1) == 1
    spawning_time = float(file.take("time of spawning", most=1))
    maturity = file.table("maturity", years, ages, least=0)
    tables = file.count("number of weight tables", 1, _MOST_TABLES)
    weights = [file.table(f"weight table {n}", years, ages, least=0) for n in _from_1(tables)]
    pointers = file.take("weight pointers", 2 * fleets + 4, whole=True, least=1, most=tables)
    pointed_to = [weights[int(pointer) - 1] for pointer in pointers]

    block = file.take("selectivity blocks", fleets, years, whole=True, least=1, most=blocks)
    block_options = file.take("selectivity options", blocks, whole=True, least=BY_AGE, most=DOME)
    for n in _from_1(blocks):
        file.table(f"selectivity of block {n}", ages + 6, 4)
    fleet_ages = file.any_numbers("fleets' first and last ages", 2, fleets)
    file.any_numbers("reporting options and release mortality", 4 + fleets)
    landed = [file.table(f"catch of fleet {n}", years, ages + 1) for n in _from_1(fleets)]
    discarded = [file.table(f"discards of fleet {n}", years, ages + 1) for n in _from_1(fleets)]
    for n in _from_1(fleets):
        file.table(f"shares released by fleet {n}", years, ages)

    settings = _index_settings(file, indices, ages, tables)
    curves, curve_lines = [], []
    for n in _from_1(indices):
        start = file.used
        curves.append(file.table(f"selectivity of index {n}", ages + 6, 4)[:, 0])
        curve_lines.append(file.lines[start])
    rows = [_index_rows(file, n, year, ages, one) for n, one in enumerate(settings, 1)]

    file.any_numbers("phases", 8)
    recruit_cv = file.any_numbers("recruitment CVs", years)
    emphasis = file.any_numbers("likelihood weights (lambdas)", indices + 2 * fleets)
    catch_cv = file.table("catch CVs", years, fleets)
    file.table("discard CVs", years, fleets)
    sample_size = file.table("catch sample sizes", years, fleets)
    file.table("discard sample sizes", years, fleets)
    file.any_numbers("penalties and starting values", 5 * fleets + 5 * indices + ages + 10)
    steepness = _steepness_and_ending(file, fleets, int(year[-1]))

    names = file.names()
    if len(names) != fleets + indices:
        names = [f"fleet {n}" for n in _from_1(fleets)] + [f"index {n}" for n in _from_1(indices)]
    return AsapFields(
        year=year,
        age=np.arange(1.0, ages + 1),
        m=m,
        maturity=maturity,
        maturity_is_fecundity=maturity_is_fecundity,
        spawning_time=spawning_time,
        weights=weights,
        spawning_weight=pointed_to[2 * fleets + 2],
        block_options=block_options,
        fleets=[
            Fleet(
                name=names[at],
                landed=landed[at],
                discarded=discarded[at],
                landed_weight=pointed_to[2 * at],
                discarded_weight=pointed_to[2 * at + 1],
                block=block[at].astype(np.int64) - 1,
                ages=(fleet_ages[0, at], fleet_ages[1, at]),
                cv=catch_cv[:, at],
                sample_size=sample_size[:, at],
                emphasis=emphasis[indices + at],
            )
            for at in range(fleets)
        ],
        indices=[
            Index(name, settings[at], curves[at], curve_lines[at], rows[at], emphasis[at])
            for at, name in enumerate(distinct(names[fleets:]))
        ],
        recruit_cv=recruit_cv,
        steepness=steepness,
    )


def _from_1(count: int) -> range:
    return range(1, count + 1)


def _index_settings(file: AsapStream, indices: int, ages: int, tables: int) -> list[IndexSettings]:
    """Take the ten rows of settings. Those of an index that is not used may be anything."""
    start = file.used
    table = file.table("index settings", len(IndexSettings._fields), indices)
    settings = [IndexSettings(*column) for column in table.T.tolist()]
    for at, one in enumerate(settings):
        faults = _setting_faults(one, ages, tables)
        if faults:
            field, fault = next(iter(faults.items()))
            row = IndexSettings._fields.index(field)
            cause = f"in the settings of index {at + 1}, {fault}, but is {one[row]:g}"
            raise file.error(cause, start + row * indices + at)
    return settings


def _setting_faults(one: IndexSettings, ages: int, tables: int) -> dict[str, str]:
    """Give the rule that each wrong setting breaks."""
    if one.use != 1:
        return {} if one.use == 0 else {"use": "the switch for its use must be 0 or 1"}
    units = "must be 1 (weight) or 2 (numbers)"
    has_month = one.month == -1 or 0 <= one.month <= 13
    rules = {
        "total_unit": (one.total_unit in (WEIGHT, NUMBERS), f"the unit of totals {units}"),
        "age_unit": (
            one.age_unit in (WEIGHT, NUMBERS) or one.use_ages != 1,
            f"the unit of shares {units}",
        ),
        "weight_table": (
            one.weight_table in _from_1(tables),
            f"the weight pointer must be from 1 to {tables}",
        ),
        "month": (has_month, "the month must be from 1 to 13, or -1 for the year's average"),
        "curve": (one.curve in _from_1(DOME), "the selectivity option must be 1, 2 or 3"),
        "first_age": (one.first_age in _from_1(ages), f"the first age must be from 1 to {ages}"),
        "last_age": (
            one.last_age in _from_1(ages) and one.last_age >= one.first_age,
            f"the last age must be from the first age to {ages}",
        ),
    }
    return {field: rule for field, (kept, rule) in rules.items() if not kept}


def _index_rows(
    file: AsapStream, number: int, year: Floats, ages: int, settings: IndexSettings
) -> Floats:
    """Take an index's table, in which every row that is fitted must be in its year's place."""
    start, width = file.used, ages + 4
    rows = file.table(f"data of index {number}", len(year), width)
    misplaced = (rows[:, 0] != year) & (rows[:, 1] > 0)
    if settings.use == 1 and misplaced.any():
        row = int(misplaced.argmax())
        raise file.error(
            f"in the data of index {number}, the row for {year[row]:g} starts with "
            f"{rows[row, 0]:g}; a value or a row is missing, extra or out of order",
            start + row * width,
        )
    return rows


def _steepness_and_ending(file: AsapStream, fleets: int, last_year: int) -> float:
    """Take the fields from the steepness to the check value, and return the steepness."""
    slipped = "a value is missing or extra above, or this is not a file of ASAP version 3"
    steepness = float(file.any_numbers("steepness"))
    if not 0.2 < steepness <= 1:
        rule = "it must be above 0.2 and at most 1"
        raise file.error(f"the steepness is {steepness:g}; {rule}, unless {slipped}")
    file.any_numbers("projection options", fleets + 3)
    projected = float(file.any_numbers("last projected year"))
    if projected % 1 or not 0 <= projected <= LAST_YEAR:
        raise file.error(f"the last projected year is {projected:g}; {slipped}")
    file.any_numbers("projections", max(int(projected) - last_year, 0), 5)
    file.any_numbers("MCMC and export options", 9)
    check = float(file.any_numbers(f"check value ({CHECK_VALUE})"))
    if check != CHECK_VALUE:
        raise file.error(f"the check value is {check:g}, not {CHECK_VALUE}; {slipped}")
    return steepness
