"""The tables of a food web: their columns, and which of them each method reads."""

from collections.abc import Collection
from pathlib import Path
from typing import Literal, NamedTuple

from studies.errors import InputError
from studies.io.headers import Columns
from studies.io.options import ReadOptions
from studies.io.remarks import Remarks
from studies.io.table import Table, find_table
from studies.io.table_sets import Place, check_set_mapping, places_of, refuse_ages_as_columns
from studies.io.units import Conversion

Method = Literal["single", "msvpa", "msvpa-x"]
#: Headers that state another unit, with our column and the factor that leads to it.
OTHER_UNITS = {
    "catch_thousands": Conversion("catch", 1e3),
    "catch_millions": Conversion("catch", 1e6),
    "numbers_thousands": Conversion("numbers", 1e3),
    "numbers_millions": Conversion("numbers", 1e6),
    "weight_g": Conversion("weight_kg", 1e-3),
    "ration_g": Conversion("ration_kg", 1e-3),
    "biomass_t": Conversion("biomass_kg", 1e3),
    "biomass_tonnes": Conversion("biomass_kg", 1e3),
    "length_mm": Conversion("length_cm", 0.1),
}
_SYNONYMS = {
    "species": ("stock",),
    "year": ("yr",),
    "age": ("age_yr", "age_class"),
    "catch": ("catch_numbers",),
    "m1": ("m1_per_yr",),
    "f": ("terminal_f", "f_per_yr"),
    "time": ("timing", "time_of_year"),
    "survey": ("fleet", "series"),
    "class": ("predator_class", "predator_age", "size_class"),
    "share": ("proportion", "share_percent", "percent"),
}


def _columns(names: str) -> Columns:
    ours = names.split()
    converted = [header for header, (name, _) in OTHER_UNITS.items() if name in ours]
    return {name: _SYNONYMS.get(name, ()) for name in (*ours, *converted)}


COLUMNS = {
    "species": _columns("species plus_group f_ratio f_ages"),
    "stocks": _columns("species year age catch weight_kg m1 ration_kg length_cm"),
    "terminal_f": _columns("species year age f"),
    "survey": _columns("species year age index time survey"),
    "predators": _columns("predator year class numbers ration_kg biomass_kg length_cm"),
    "stomachs": _columns("year predator class prey prey_age share"),
    "other_food": _columns("prey year biomass_kg length_cm"),
    "seasons": _columns("year season days temp_c"),
    "feeding": _columns("predator class season stomach_fraction evac_a evac_b size_a size_b"),
    "preferences": _columns("predator class season prey rank overlap"),
}


class _Needs(NamedTuple):
    """The tables that a method must have, and those that it reads if they are there."""

    needed: tuple[str, ...]
    optional: tuple[str, ...]


_EVERY = ("species", "stocks", "terminal_f")
_OF_X = ("seasons", "feeding", "preferences")
_NEEDS = {
    "single": _Needs(_EVERY, ("survey",)),
    "msvpa": _Needs((*_EVERY, "stomachs"), ("survey", "predators", "other_food")),
    "msvpa-x": _Needs((*_EVERY, *_OF_X, "other_food"), ("survey", "predators")),
}
METHODS = tuple(_NEEDS)
#: Any of these shows that m1 is meant to leave out predation.
OF_PREDATION = ("stomachs", "predators", *_OF_X)


def find_tables(path: Path, options: ReadOptions) -> dict[str, Place]:
    """Find each table that a folder or a workbook has."""
    return places_of(path, COLUMNS, options, "the tables of a VPA")


def usual_method(present: Collection[str]) -> tuple[Method, str]:
    """Choose the method that these tables were made for, and say why."""
    of_x = [name for name in _OF_X if name in present]
    if "stomachs" in present:
        also = "; --method msvpa-x would use the preferences" if "preferences" in present else ""
        return "msvpa", f"there are stomachs{also}"
    if of_x:
        return "msvpa-x", f"there is a table of {of_x[-1]}, and none of stomachs"
    if "predators" in present:
        return "msvpa", "there is a table of predators"
    return "single", "there are no tables of predators or diets"


def open_tables(
    places: dict[str, Place],
    method: Method,
    without: Collection[str],
    options: ReadOptions,
    remarks: Remarks,
) -> dict[str, Table]:
    """Open the tables that a method reads, apart from those that it is to do ``without``."""
    path, needs = remarks.source, _NEEDS[method]
    missing = [name for name in needs.needed if name not in places and name not in without]
    if missing:
        kind = "a file, such as a .csv," if path.is_dir() else "a sheet"
        described = [f"{name} ({', '.join(_own_columns(name))})" for name in missing]
        advice = "; or give --terminal-f" if missing == ["terminal_f"] else ""
        raise InputError(
            f"{path}: --method {method} needs {kind} named {' and '.join(described)}{advice}"
        )
    wanted = [name for name in (*needs.needed, *needs.optional) if name not in without]
    tables = {
        name: find_table(file, COLUMNS[name], how)
        for name, (file, how) in places.items()
        if name in wanted
    }
    check_set_mapping(path, tables, COLUMNS, options)
    for name in ("stocks", "terminal_f", "survey"):
        if name in tables:
            refuse_ages_as_columns(tables[name])
    return tables


def _own_columns(table: str) -> list[str]:
    return [name for name in COLUMNS[table] if name not in OTHER_UNITS]
