"""Opening an assessment's tidy tables: the files of a folder, or the sheets of a workbook."""

from pathlib import Path

from studies.errors import InputError
from studies.io.headers import Columns
from studies.io.options import ReadOptions
from studies.io.table import Table, find_table
from studies.io.table_sets import check_set_mapping, places_of, refuse_ages_as_columns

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


def open_tables(path: Path, options: ReadOptions) -> dict[str, Table]:
    """Open each table that a folder or a workbook has, by the table's name."""
    places = places_of(path, COLUMNS, options, "an assessment's tables")
    missing = [name for name in NEEDED if name not in places]
    if missing:
        kind = "a file, such as a .csv," if path.is_dir() else "a sheet"
        beside = sorted(path.glob("*.dat")) if path.is_dir() else []
        advice = f"; if {beside[0].name} is an ASAP3 file, give that" if beside else ""
        raise InputError(
            f"{path}: an assessment's tables need {kind} named {' and '.join(missing)}{advice}"
        )
    tables = {name: find_table(file, COLUMNS[name], how) for name, (file, how) in places.items()}
    check_set_mapping(path, tables, COLUMNS, options)
    for name in ("biology", "at_age"):
        refuse_ages_as_columns(tables[name])
    return tables
