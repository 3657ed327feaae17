"""An assessment's data as the tidy tables that a user keeps."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from opmodel.assessment.records.assessment_series import Series
from opmodel.observed.record import Columns, Tables

TABLES = ("biology", "years", "series", "totals", "at_age", "selectivity", "settings")
#: The timing of a series that is spread over the year.
ALL_YEAR = "all year"


def tables_of(data: Any) -> Tables:
    """Return the `TABLES` of an `AssessmentData`. Only given curves make a ``selectivity``."""
    year = data.year.astype(np.int64)
    age = np.array([*(f"{age:g}" for age in data.age[:-1]), f"{data.plus_group:g}+"])
    tables = {
        "biology": _biology(data, year, age),
        "years": {
            "year": year,
            "block": data.block + 1,
            "curve": np.array(data.block_curves)[data.block],
            "recruit_sd": data.recruit_sd,
        },
        "series": {
            "series": [one.name for one in data.series],
            "kind": ["catch"] + ["index"] * len(data.indices),
            "total_unit": [one.total_unit for one in data.series],
            "age_unit": [one.age_unit for one in data.series],
            "timing": [ALL_YEAR if one.timing is None else one.timing for one in data.series],
            "curve": ["", *(index.curve for index in data.indices)],
        },
        "totals": _stacked(_totals(one, year) for one in data.series),
        "at_age": _stacked(_at_age(one, year, age, one is data.catch) for one in data.series),
        "settings": {"setting": ["steepness"], "value": [data.steepness]},
    }
    given = [index for index in data.indices if index.curve == "given"]
    if given:
        tables["selectivity"] = _stacked(
            {"series": [index.name] * len(age), "age": age, "selectivity": index.selectivity}
            for index in given
        )
    return tables


def _biology(data: Any, year: Any, age: Any) -> Columns:
    columns = {"year": year.repeat(len(age)), "age": np.tile(age, len(year))}
    names = ["maturity", "stock_weight", "catch_weight", "m_before_spawning", "f_before_spawning"]
    if data.m is not None:
        names.append("m")
    return columns | {name: getattr(data, name).ravel() for name in names}


def _totals(series: Series, year: Any) -> Columns:
    """A row for each year whose total is known."""
    known = ~np.isnan(series.total)
    return {
        "series": [series.name] * int(known.sum()),
        "year": year[known],
        "total": series.total[known],
        "cv": series.cv[known],
        "sample_size": series.sample_size[known],
    }


def _at_age(series: Series, year: Any, age: Any, is_catch: bool) -> Columns:
    """A row for each observed cell. The catch's weights are in the table of biology instead."""
    row, column = np.nonzero(series.observed)
    has_weight = series.weight is not None and not is_catch
    return {
        "series": [series.name] * len(row),
        "year": year[row],
        "age": age[column],
        "value": series.at_age[row, column],
        "weight": series.weight[row, column] if has_weight else np.full(len(row), np.nan),
    }


def _stacked(parts: Iterable[Columns]) -> Columns:
    """Join tables that have the same columns."""
    tables = list(parts)
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
