"""The tables of a food web: which of them each method reads, and the columns that they share."""

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from opmodel.core.arrays import Floats, Ints
from opmodel.core.names import unknown
from studies.errors import InputError, note
from studies.io import cells
from studies.io.bad_rows import Fault
from studies.io.groups import label_key
from studies.io.headers import Columns
from studies.io.options import ReadOptions
from studies.io.sources import DataSource
from studies.io.table import Table
from studies.io.table_sets import SetMember, member_kind, open_tidy_tables
from studies.io.units import conversions
from studies.io.year_age import positions_among, refuse_ages_as_columns, spans, years

#: The fields of a member of the web, as far as they have been read.
Fields = dict[str, Any]
Method = Literal["single", "msvpa", "msvpa-x"]
#: Headers that state another unit, with our column and the factor that leads to it.
OTHER_UNITS = {
    **conversions("catch", "thousands", "millions"),
    **conversions("numbers", "thousands", "millions"),
    **conversions("weight_kg", "g"),
    **conversions("ration_kg", "g"),
    **conversions("biomass_kg", "t", "tonnes"),
    **conversions("length_cm", "mm"),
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
    converted = [header for header, unit in OTHER_UNITS.items() if unit.name in ours]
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


def usual_method(present: Collection[str]) -> tuple[Method, str]:
    """Choose the method that these tables were made for, and say why."""
    of_x = [name for name in _OF_X if name in present]
    if "stomachs" in present:
        also = "; `method='msvpa-x'` would use the preferences" if "preferences" in present else ""
        return "msvpa", f"there are stomachs{also}"
    if of_x:
        return "msvpa-x", f"there is a table of {of_x[-1]}, and none of stomachs"
    if "predators" in present:
        return "msvpa", "there is a table of predators"
    return "single", "there are no tables of predators or diets"


def open_web_tables(
    source: DataSource,
    members: Mapping[str, SetMember],
    method: Method,
    without: Collection[str],
    options: ReadOptions,
) -> dict[str, Table]:
    """Open the tables that a method reads, apart from those that it is to do ``without``."""
    needs = _NEEDS[method]
    if missing := [name for name in needs.needed if name not in members and name not in without]:
        described = " and ".join(f"{name} ({_column_names(name)})" for name in missing)
        advice = "; or give `terminal_f`" if missing == ["terminal_f"] else ""
        raise InputError(
            f"{source}: `method={method!r}` needs {member_kind(source)} named {described}{advice}"
        )
    wanted = {*needs.needed, *needs.optional} - set(without)
    chosen = {name: member for name, member in members.items() if name in wanted}
    tables = open_tidy_tables(source, chosen, COLUMNS, options)
    for name in ("stocks", "terminal_f", "survey"):
        if name in tables:
            refuse_ages_as_columns(tables[name])
    return tables


def _column_names(table: str) -> str:
    return ", ".join(name for name in COLUMNS[table] if name not in OTHER_UNITS)


def name_key(text: str) -> str:
    """What a name is matched by. Letter case does not count, and ``3.0`` and ``3+`` are 3."""
    plain = cells.without_plus(unicodedata.normalize("NFKC", text))
    value = cells.plain_number(plain)
    return label_key(plain) if value is None else f"{value:.15g}"


def named(source: object, wanted: str, known: Sequence[str]) -> str:
    """Find the species that the setting ``species`` means."""
    for name in known:
        if name_key(name) == name_key(wanted):
            return name
    raise InputError(f"{source}: `species`: {unknown('species', wanted, known)}")


def names_in(table: Table, column: str) -> list[str]:
    """List a column's distinct names: whole numbers by value, or else as they were first typed."""
    first: dict[str, str] = {}
    for text in dict.fromkeys(table.texts(column)):
        first.setdefault(name_key(text), text)
    if all(key.isdecimal() for key in first):
        return sorted(first, key=float)
    return list(first.values())


def positions(table: Table, column: str, known: Sequence[str], what: str = "") -> Ints:
    """Give each row's position among the known names, and refuse any other name."""
    position = {name_key(name): at for at, name in enumerate(known)}
    texts, what = table.texts(column), what or column
    by_text = {text: position.get(name_key(text), -1) for text in set(texts)}
    causes = {text: unknown(what, text[:60], known) for text, at in by_text.items() if at < 0}
    table.refuse(
        Fault(row, column, causes[text], f"unknown {what}")
        for row, text in enumerate(texts)
        if text in causes
    )
    return np.array([by_text[text] for text in texts], dtype=np.int64)


def rows_by_name(table: Table, column: str, known: Sequence[str]) -> dict[str, Table]:
    """Divide a table among those of the known names that it has."""
    at = positions(table, column, known)
    return {known[n]: table.only(np.flatnonzero(at == n)) for n in np.unique(at)}


def in_years(table: Table, year: Floats, what: str) -> Table:
    """Keep the rows in the years of the catch, and say which years that leaves out."""
    values = years(table)
    inside = np.isin(values, year)
    if not inside.any():
        raise InputError(f"{table.source}: no row is in the years of the catch, {spans(year)}")
    if not inside.all():
        outside = spans(np.unique(values[~inside]))
        note(f"{what} in {outside} are outside the catch's years, and are ignored")
    return table.only(np.flatnonzero(inside))


def year_positions(table: Table, year: Floats) -> Ints:
    """Give each row's position among the years of the catch."""
    return positions_among(table, "year", years(table), year, "years of the catch")


def age_positions(table: Table, column: str, species: Fields) -> Ints:
    """Give each row's position among the ages of one species."""
    age, name = species["age"], species["name"]
    values, typed = table.numbers(column, whole=True, blanks=True, plus=True), table.cells(column)
    table.refuse_where(np.isnan(values), column, f"an age of {name} is needed here")
    at = positions_among(table, column, values, age, f"ages of {name}")
    marked = cells.have_plus(typed)
    if species["plus_group"]:
        cause = f"is a plus group, but that of {name} is {age[-1]:g}+"
        table.refuse_where(marked & (values != age[-1]), column, cause, shown=typed)
    else:
        cause = f"is a plus group, but plus_group is no for {name}"
        table.refuse_where(marked, column, cause, shown=typed)
    return at


def header_for(table: Table, name: str) -> str | None:
    """Find the column that gives an amount, in our unit or in another that its header states."""
    headers = [name, *(header for header, unit in OTHER_UNITS.items() if unit.name == name)]
    present = [header for header in headers if header in table]
    if len(present) > 1:
        raise InputError(f"{table.source}: it has both {present[0]} and {present[1]}; keep one")
    return present[0] if present else None


def amounts(table: Table, name: str, *, positive: bool = False, most: float = np.inf) -> Floats:
    """Read a column in our unit. A blank is refused in these rows, though others may have one."""
    header = header_for(table, name) or name
    values = table.numbers(header, blanks=True, most=most)
    table.refuse_where(np.isnan(values), header, "a number is needed here")
    if positive:
        table.refuse_where(values == 0, header, "it must be above 0")
    return values if header == name else values * OTHER_UNITS[header].factor


def is_given(table: Table, name: str) -> bool:
    """Tell whether any of these rows has a value in a column."""
    header = header_for(table, name)
    return header is not None and not all(map(cells.is_missing, table.cells(header)))


def refuse_repeats(table: Table, at: Sequence[Any], what: str) -> None:
    """Refuse the rows whose positions have all come before."""
    keys = np.column_stack(at).astype(float)
    table.refuse_repeats(None, keys, f"an earlier row is for the same {what}")


def row_of_each_cell(
    table: Table, owner: str, sides: Mapping[str, Sequence[str]], at: Sequence[Ints]
) -> Ints:
    """Give the row for each cell of a grid whose sides have these labels. None may be missing."""
    refuse_repeats(table, at, f"{' and '.join(sides)} of {owner}")
    row = np.full([len(labels) for labels in sides.values()], -1)
    row[tuple(at)] = np.arange(len(table))
    gaps = np.argwhere(row < 0)
    if len(gaps):
        first = zip(sides.items(), gaps[0], strict=True)
        place = ", ".join(f"{side} {labels[n]}" for (side, labels), n in first)
        more = f" (nor for {len(gaps) - 1:,} more)" if len(gaps) > 1 else ""
        ranges = " and ".join(
            f"{side} ({names[0]} to {names[-1]})" for side, names in sides.items()
        )
        raise InputError(
            f"{table.source}: there is no row for {owner}, {place}{more}; "
            f"one is needed for each {ranges}"
        )
    return row


def labels(values: Floats) -> list[str]:
    """Write years or ages as text."""
    return [f"{value:g}" for value in values]


def classes_of(eater: Fields) -> list[str]:
    """The classes of a predator: those that it was given, or else its ages."""
    return list(eater["classes"]) if "classes" in eater else labels(eater["age"])
