"""Tables by age: a schedule of M or of sizes, and M by year and age."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.names import unknown
from studies.errors import InputError, caution
from studies.io.cells import is_missing
from studies.io.groups import Group, label_key
from studies.io.headers import (
    Columns,
    Meaning,
    check_mapping,
    columns_found,
    header_key,
    known_headers,
)
from studies.io.matrices import NUMBERED, Candidate, Labels, MeltedTable, find_matrix, year_label
from studies.io.options import ReadOptions, Source
from studies.io.sources import as_source
from studies.io.table import Table, find_grid, read_table, read_valid_rows
from studies.io.units import Conversion, conversions
from studies.life_history.read.fish_columns import AGE_CLASS_HEADERS

_SIZES = {
    "m": Conversion("m"),
    **conversions("weight_g", "g", "kg"),
    **conversions("length_cm", "cm", "mm"),
}
AT_AGE: Columns = {**dict.fromkeys(_SIZES, ()), "age": AGE_CLASS_HEADERS, "m": ("m_per_yr",)}
_WIDE = {f"age_{a}": (f"{a}", f"x{a}", f"m{a}") for a in range(limits.AGE + 1)}
BY_YEAR: Columns = {"year": (), "age": AGE_CLASS_HEADERS, "m": ("m_per_yr",), **_WIDE}
_VERDICT: Columns = {"status": (), "reason": ()}
_LONG: Columns = {name: BY_YEAR[name] for name in ("year", "age", "m")}
_PARTS: Columns = {"m1": (), "m2": ()}
_SPECIES: Columns = {"species": ()}
#: These are expected beside M1 and M2, so no warning says that they are not used.
_REST_OF_A_VPA: Columns = {"n": (), "f": ()}
#: A yearly rate of this or more leaves no fish, so it is a code or a percentage.
_ABSURD_M = 50.0
#: The year (NaN if there are none), age and reason of each row that gave one.
Reasons = tuple[tuple[float, float, str], ...]


class AtAge(NamedTuple):
    """Ages, and whichever of ``m``, ``weight_g`` and ``length_cm`` a file gives for them.

    ``plus_group`` says whether the last age was written as one. ``labels`` are those of its group.
    """

    ages: Floats
    values: dict[str, Floats]
    plus_group: bool
    cautions: tuple[str, ...]
    labels: Mapping[str, str]


class ByYear(NamedTuple):
    """Years, ages and ``m[year, age]``, with the cautions about them and their group's labels."""

    years: Floats
    ages: Floats
    m: Floats
    cautions: tuple[str, ...]
    labels: Mapping[str, str]
    reasons: Reasons


class MTable(NamedTuple):
    """``m[year, age]``, or with no ``years`` one row for all of them, and what is in doubt."""

    years: Floats | None
    ages: Floats
    m: Floats
    cautions: tuple[str, ...]
    reasons: Reasons


def _ages(table: Table) -> Floats:
    """Read whole ages; the oldest may be written as a plus group, ``6+``."""
    texts = table.texts("age")
    bad = [not re.fullmatch(r"\d{1,3}([.,]0+)?\+?", text, re.ASCII) for text in texts]
    table.refuse_where(bad, "age", "is not a whole age", texts)
    return _parse_ages(table, texts)


def _decimal_ages(table: Table) -> Floats:
    """Read ages that may be decimal fractions of a year, as `_ages` reads whole ones."""
    texts = table.texts("age")
    bad = [not re.fullmatch(r"\d{1,3}([.,]\d+)?\+?", text, re.ASCII) for text in texts]
    table.refuse_where(bad, "age", "is not an age in years, such as 3 or 0.25", texts)
    return _parse_ages(table, texts)


def _parse_ages(table: Table, texts: Sequence[str]) -> Floats:
    ages = np.array([float(text.rstrip("+").replace(",", ".")) for text in texts])
    early = np.char.endswith(texts, "+") & (ages < ages.max())
    table.refuse_where(early, "age", "is a plus group, but there are older ages", texts)
    return ages


def _group_name(table: Table, group: Group) -> str:
    """Name the file, and the group if there is one."""
    return f"{table.source}, {group.title}" if group.labels else table.source


def _require_successive(source: str, what: str, values: Floats) -> None:
    """Refuse sorted ages or years that skip a year."""
    before_gaps = values[:-1][np.diff(values) > 1 + 1e-9]
    if before_gaps.size:
        raise InputError(f"{source}: {what} {before_gaps[0] + 1:g} is missing")


def _check_m(source: str, m: Floats) -> tuple[str, ...]:
    """Tell as cautions, and return, the signs that a table's rates are not M per year."""
    signs = {
        "M is 0 at some ages: if the table holds predation alone, add the rest of M to it": (
            m.min() == 0
        ),
        f"M reaches {m.max():g} a year: is that a code or a percentage?": m.max() >= _ABSURD_M,
    }
    cautions = tuple(sign for sign, shown in signs.items() if shown)
    for sign in cautions:
        caution(sign, source)
    return cautions


def read_at_age(source: Source, options: ReadOptions) -> list[AtAge]:
    """Read a table of M, weight or length at successive ages, for each of its groups."""
    table = read_table(source, AT_AGE, options)
    groups = read_valid_rows(
        [table], lambda: [_at_age(table.only(g.rows), g) for g in table.groups()]
    )
    return [group._replace(cautions=(*table.cautions, *group.cautions)) for group in groups]


def _at_age(table: Table, group: Group) -> AtAge:
    age = _decimal_ages(table)
    table.refuse_repeats("age", age[:, None], "duplicate row for this age")
    order = np.argsort(age)
    values: dict[str, Floats] = {}
    for column, (name, factor, _) in _SIZES.items():
        if column not in table:
            continue
        if name in values:
            raise InputError(f"{table.source}: two columns give {name}; keep one")
        numbers = table.numbers(column)
        cause = "this must be above 0; leave out a first age that has no value"
        table.refuse_where(numbers == 0, column, cause)
        values[name] = numbers[order] * factor
    if not values:
        raise InputError(f"{table.source}: beside age it needs one of {', '.join(_SIZES)}")
    _require_successive(_group_name(table, group), "age", age[order])
    plus_group = table.texts("age")[order[-1]].endswith("+")
    doubts = _check_m(_group_name(table, group), values["m"]) if "m" in values else ()
    return AtAge(age[order], values, plus_group, doubts, group.labels)


def read_by_year(source: Source, options: ReadOptions, species: str | None = None) -> list[ByYear]:
    """Read each group's M by year and age: the columns ``year, age, M``, or a matrix.

    ``M1`` and ``M2`` may stand for ``M``, and ``species`` picks among several.
    """
    table = _open_m_table(source, options)
    headers = table.matrix.header.cells if isinstance(table, MeltedTable) else table.headers
    check_mapping(table.source, options, {**BY_YEAR, **_PARTS, **_VERDICT, **_SPECIES}, headers)
    if species is not None:
        table.require("species")

    def read() -> list[ByYear]:
        chosen = table if species is None else _of_species(table, species)
        return [_by_year(_of_species(chosen.only(g.rows), None), g) for g in chosen.groups()]

    groups = read_valid_rows([table], read)
    return [group._replace(cautions=(*table.cautions, *group.cautions)) for group in groups]


def _open_m_table(source: Source, options: ReadOptions) -> Table:
    """Read a table with a row for each M; or a matrix of years and ages, as if it were one."""
    source, columns = as_source(source), {**_LONG, **_PARTS, **_VERDICT, **_SPECIES}
    grid = find_grid(source, columns, options)
    present = columns_found(grid, known_headers(columns, options))
    if "age" in present and present & {"year", "m", "m1", "m2"}:
        expected = _REST_OF_A_VPA if {"m1", "m2"} <= present else {}
        return Table(grid, {**columns, **expected}, options)
    # With a column for each age, M1 and M2 are those of ages 1 and 2.
    columns = {**BY_YEAR, **_SPECIES}
    known = known_headers(columns, options)
    grid = find_grid(source, {**NUMBERED, **columns}, options)
    matrix = find_matrix(grid, known, partial(_labels, known), depth=60)
    if matrix is None:
        return Table(grid, columns, options)
    down = "year" if matrix.across == "age" else "age"
    if down not in matrix.names:
        matrix = matrix.with_first_header(down)
    return MeltedTable(matrix, "m", {**_LONG, **_SPECIES}, options, whole_rows=True)


def _labels(known: Mapping[str, Meaning], candidate: Candidate) -> Labels | None:
    """Find years beside a column of ages, or ages beside one of years, which may have no header."""
    headers, names, years = candidate.row.cells, candidate.names, candidate.run(year_label)
    if "year" not in names:
        if len(years) > 1 and ("age" in names or headers[0] == ""):
            return Labels("year", years)
        if headers[0] != "" or not any(map(year_label, candidate.below.cells[:1])):
            return None
    ranks = {at: known[header_key(headers[at])].rank for at, n in enumerate(names) if n in _WIDE}
    # Of two headers for one age, such as age_3 and 3, the clearer is taken.
    ages = {
        at: names[at].removeprefix("age_")
        for at, rank in ranks.items()
        if rank == min(ranks[other] for other in ranks if names[other] == names[at])
    }
    return Labels("age", ages) if ages else None


def _reasons(table: Table) -> Reasons:
    """Give the reason of each row that has one. A table of nothing but failures is refused."""
    if "reason" not in table:
        return ()
    texts = table.texts("reason", blanks=True)
    if all(map(is_missing, table.cells("age"))) and not is_missing(texts[0]):
        raise InputError(f"{table.source}: it has no M, since its fit failed: {texts[0]}")
    year = table.numbers("year", whole=True) if "year" in table else np.full(len(table), np.nan)
    rows = zip(year, _ages(table), texts, strict=True)
    return tuple(row for row in rows if not is_missing(row[-1]))


def _by_year(table: Table, group: Group) -> ByYear:
    source, reasons = _group_name(table, group), _reasons(table)
    year = table.numbers("year", whole=True)
    age, m = _ages(table), _rates(table)
    table.refuse_repeats("age", np.column_stack([year, age]), "duplicate M for this year and age")
    for header in table.unused if isinstance(table, MeltedTable) else ():
        if any(character.isdigit() for character in header):
            table.guess(f"column {header} is left out; if it is an age, head it as 6 or 6+")
    years, ages = np.unique(year), np.unique(age)
    _require_successive(source, "year", years)
    _require_successive(source, "age", ages)
    matrix = np.full((len(years), len(ages)), np.nan)
    matrix[(year - years[0]).astype(int), (age - ages[0]).astype(int)] = m
    if np.isnan(matrix).any():
        row, column = np.argwhere(np.isnan(matrix))[0]
        raise InputError(f"{source}: year {years[row]:g} has no M at age {ages[column]:g}")
    return ByYear(years, ages, matrix, _check_m(source, matrix), group.labels, reasons)


def _rates(table: Table) -> Floats:
    """Read the column M or, without one, the sum of M1 and M2."""
    if "m" not in table and ("m1" in table or "m2" in table):
        return table.numbers("m1") + table.numbers("m2")
    return table.numbers("m")


def read_m_table(source: Source, options: ReadOptions, species: str | None = None) -> MTable:
    """Read one stock's M by age, or by year and age. ``species`` picks among several."""
    table = _open_m_table(source, options)
    m = read_valid_rows([table], lambda: _m_table(_of_species(table, species)))
    return m._replace(cautions=(*table.cautions, *m.cautions))


def _of_species(table: Table, wanted: str | None) -> Table:
    if "species" not in table:
        return table
    names = table.texts("species")
    keys, listed = np.array([label_key(name) for name in names]), list(dict.fromkeys(names))
    if wanted is None and len(set(keys)) > 1:
        raise InputError(f"{table.source}: it has {', '.join(listed)}; pick one with `species`")
    if wanted is None:
        return table
    if label_key(wanted) not in keys:
        raise InputError(f"{table.source}: {unknown('species', wanted, listed)}")
    return table.only(np.flatnonzero(keys == label_key(wanted)))


def _m_table(table: Table) -> MTable:
    if "year" in table:
        by_year = _by_year(table, Group({}, np.arange(len(table))))
        return MTable(by_year.years, by_year.ages, by_year.m, by_year.cautions, by_year.reasons)
    reasons = _reasons(table)
    age, m = _ages(table), _rates(table)
    table.refuse_repeats("age", age[:, None], "duplicate row for this age")
    order = np.argsort(age)
    _require_successive(table.source, "age", age[order])
    return MTable(None, age[order], m[None, order], _check_m(table.source, m), reasons)
