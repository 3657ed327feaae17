"""Individual fish: age, length, and any of weight, sex and maturity."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from opmodel.ages.records import FishSample
from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError, caution, located, note
from studies.io import cells
from studies.io.headers import column_setting, header_key, plain_name
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.table import Table, read_table, read_valid_rows
from studies.io.unit_checks import LEANEST, STOUTEST, Units, likeliest_units, median_condition
from studies.io.units import TO_CM, TO_GRAMS
from studies.life_history.fish.measured import Doubt, MeasuredFish
from studies.life_history.read.fish_columns import (
    FISH,
    LENGTH,
    UNCLEAR_COUNTS,
    WEIGHT,
    check_one_species,
    check_repeated_fish,
    choose_column,
    measures_among,
    read_ages,
    read_maturity,
    read_sexes,
    read_sizes,
)

_A_MEAN = re.compile(r"(^|_)(mean|avg|average)|(mean|avg)(_|$)")
#: Fewer fish than this often differ in age by chance.
_FEWEST_MEANS = 4


def read_fish(path: Source, options: ReadOptions = DEFAULT) -> FishSample:
    """Read individual fish from a file or a data frame. A blank is NaN.

    Parameters
    ----------
    path
        A table with one fish a row, and the columns ``age``, ``length_cm``, ``weight_g``,
        ``mature`` and ``sex``, or some of them.
    options
        How to read the file, where it does not say so itself.
    """
    if options.by:
        raise InputError("read_fish gives one sample; for groups, use fit_fish or read_stocks")
    return read_fish_groups(read_table(path, FISH, options))[0].fish


def holds_fish(columns: Collection[str]) -> bool:
    """Tell whether a header, given by our names for its columns, is that of individual fish.

    Fish may come with a temperature or a condition factor K, but with no Linf or oldest age.
    """
    measures = measures_among(columns)
    of_stocks = {name for name in columns if name not in FISH and name not in ("name", "year")}
    if any(name.startswith(("linf", "tmax", "tmat")) for name in of_stocks):
        return False
    return len(measures) >= 2 or (bool(measures & {"age", "length"}) and not of_stocks)


def read_fish_groups(table: Table) -> list[MeasuredFish]:
    """Read each group of a table that was opened with the columns in ``FISH``."""
    return read_valid_rows([table], lambda: _read_groups(table))


def _read_groups(table: Table) -> list[MeasuredFish]:
    """Settle what holds for the whole file, such as its units, and then read each group."""
    length_column, doubts = choose_column(table, LENGTH)
    weight_column, weight_doubts = choose_column(table, WEIGHT)
    ages = read_ages(table)
    length = read_sizes(table, length_column, "length")
    weight = read_sizes(table, weight_column, "weight")
    if np.isnan(ages.values).all() and np.isnan(length.values).all():
        raise InputError(
            f"{table.source}: no fish has an age or a length (the columns are: "
            f"{', '.join(table.headers)}); name yours with {column_setting('age', 'yours')} or "
            + column_setting("length_cm", "yours")
        )
    mature, sex = read_maturity(table), read_sexes(table)
    counts, count_doubts = _read_counts(table, ages.values, length.values, weight.values)
    units, unit_doubts = _choose_units(
        table, length_column, weight_column, length.values, weight.values
    )
    check_one_species(table)
    if np.all(counts == 1):
        check_repeated_fish(table, ages.values, length.values)
    doubts += _check_not_means(table, ages.values, length_column, weight_column)
    doubts += weight_doubts + mature.doubts + count_doubts + unit_doubts
    doubts += [Doubt(reason) for reason in table.cautions]
    groups = []
    for group in table.groups():
        part = table.only(group.rows)
        # A row that counts several fish is taken once for each of them.
        each = np.repeat(np.arange(len(group.rows)), counts[group.rows])
        if group.labels:
            # Plus groups and codes for missing values can differ from one group to another.
            ages = read_ages(part)
            length = read_sizes(part, length_column, "length")
            weight = read_sizes(part, weight_column, "weight")
        group_doubts = (*doubts, *ages.doubts, *length.doubts, *weight.doubts)
        fish = FishSample(
            ages.values[each],
            length.values[each] * TO_CM[units.length],
            weight.values[each] * TO_GRAMS[units.weight],
            mature.values[group.rows][each],
            plus_group=ages.plus_group,
            cautions=tuple(doubt.reason for doubt in group_doubts),
        )
        groups.append(
            MeasuredFish(fish, part.lines[each], sex[group.rows][each], group_doubts, group.labels)
        )
        for doubt in group_doubts:
            if doubt.reason not in table.cautions:
                caution(doubt.reason, table.source)
    return groups


def _choose_units(
    table: Table,
    length_column: str | None,
    weight_column: str | None,
    length: Floats,
    weight: Floats,
) -> tuple[Units, list[Doubt]]:
    """Guess the units that the headers leave out, and check that the two go together."""
    stated = LENGTH.unit_of(length_column), WEIGHT.unit_of(weight_column)
    units = likeliest_units(length, weight, *stated)
    doubts = []

    def guessed(column: str, unit: str) -> str:
        header = table.header(column)
        return (
            f"{header} has no unit, so it is read as {unit}; "
            f"say which with {column_setting(f'{column}_{unit}', header)} or the like"
        )

    if length_column == "length":
        doubts.append(Doubt(guessed("length", units.length), "length unit"))
    if weight_column == "weight":
        doubts.append(Doubt(guessed("weight", units.weight), "weight unit"))
    length_cm = length * TO_CM[units.length]
    condition = median_condition(length_cm, weight * TO_GRAMS[units.weight])
    if condition < LEANEST or condition > STOUTEST:
        reason = (
            f"in {units.length} and {units.weight}, the fish are about {condition:.2g} times as "
            "heavy as most of their length: is one of these units wrong?"
        )
        doubts.append(Doubt(reason, "length unit"))
    elif np.mean(length_cm > 600) > 0.01:
        reason = f"in {units.length}, many fish are over 6 m long: are the lengths in mm?"
        doubts.append(Doubt(reason, "length unit"))
    return units, doubts


def _read_counts(
    table: Table, age: Floats, length: Floats, weight: Floats
) -> tuple[Ints, list[Doubt]]:
    """Find how many fish each row stands for."""
    ones = np.ones(len(table), dtype=np.int64)
    if "count" not in table:
        return ones, _check_hidden_counts(table, age, length, weight)
    header = table.header("count")
    unclear = header_key(header) in UNCLEAR_COUNTS and not table.was_named("count")
    if unclear and not _looks_counted(table, age, length, weight):
        guess = (
            f"{header} is not read as a count, so each row is one fish; "
            f"if it counts fish, give {column_setting('count', header)}, and if not, rename it"
        )
        steps = np.diff(cells.simple_numbers(table.cells("count"), "."))
        if np.all(steps == 1) or set(table.texts("count", blanks=True)) == {"1"}:
            return ones, []
        return ones, [Doubt(guess)]
    counts = table.numbers("count", whole=True)
    with located(table.source):
        limits.check("fish in a file", counts.sum(), limits.FISH_IN_A_FILE)
    if np.all(counts == 1):
        return ones, []
    if np.isfinite(length).any() and _no_age_repeats(table, age):
        raise InputError(
            f"{table.source}: each age has one row, with a count in {header}, so the lengths look "
            "like means; the fits need the length of each fish"
        )
    counted = f"each row is taken as the number of fish in {header}"
    doubts = []
    if unclear:
        advice = f"confirm it with {column_setting('count', header)}, or rename it"
        doubts.append(Doubt(f"{counted}; {advice}"))
    else:
        note(counted, table.source)
    if np.isfinite(weight[counts > 1]).any():
        doubts.append(
            Doubt("the weight in a row of several fish is taken as that of each", "weight")
        )
    return counts.astype(np.int64), doubts


def _check_not_means(table: Table, age: Floats, *size_columns: str | None) -> list[Doubt]:
    """Look for sizes that are means at age, by their header or by one row for each age."""
    headers = [table.header(column) for column in size_columns if column]
    # Without a column of sizes that we know, an unused one may hold the means.
    means = [header for header in headers or table.unused if _A_MEAN.search(plain_name(header))]
    enough_rows = len(table) >= _FEWEST_MEANS * len(table.groups())
    if means:
        sign = f"the header {means[0]} says mean"
    elif headers and "count" not in table and enough_rows and _no_age_repeats(table, age):
        sign = "each age has one row"
    else:
        return []
    reason = (
        f"{sign}, so this looks like a table of mean sizes at age; each row is taken as one fish, "
        "but the errors, the spread of sizes and the mean length need the fish themselves"
    )
    return [Doubt(reason)]


def _looks_counted(table: Table, age: Floats, length: Floats, weight: Floats) -> bool:
    """Tell whether a column such as ``n`` looks more like counts than like serial numbers."""
    if len(table) >= 10 and len(set(table.cells("count"))) == len(table):
        return bool(np.isnan(length).all()) and _no_age_repeats(table, age)
    if np.isnan(length).all() or _no_age_repeats(table, age):
        return True
    return bool(np.isnan(weight).all()) and _all_differ(table, _classes(table, age, length))


def _classes(table: Table, age: Floats, length: Floats) -> Floats:
    """Give each row's age, length and sex, by which a table of counts would be classed."""
    return np.nan_to_num(np.column_stack([age, length, read_sexes(table)]), nan=-1)


def _no_age_repeats(table: Table, age: Floats) -> bool:
    """Tell whether each whole age has at most one row for each group and sex."""
    if np.isnan(age).any() or np.any(age % 1 != age[0] % 1):
        return False
    return _all_differ(table, np.column_stack([age, np.nan_to_num(read_sexes(table))]))


def _all_differ(table: Table, rows: Floats) -> bool:
    """Tell whether no group of the table has two of these rows alike."""
    return not any(pd.DataFrame(rows[group.rows]).duplicated().any() for group in table.groups())


def _check_hidden_counts(table: Table, age: Floats, length: Floats, weight: Floats) -> list[Doubt]:
    """Suspect an unused column of counts if no row repeats, as some single fish surely would."""
    if not table.unused or np.isfinite(weight).any():
        return []
    rows = _classes(table, age, length)
    if np.isnan(length).all():
        repeats_are_likely = bool(np.all(rows[:, 0] % 1 == 0))
    else:
        ages, lengths = len(np.unique(rows[:, 0])), len(np.unique(rows[:, 1]))
        # As with shared birthdays, the pairs expected to match grow as the square of the rows.
        repeats_are_likely = len(rows) ** 2 / (2 * ages * lengths) > 5
    if not repeats_are_likely or not _all_differ(table, rows):
        return []
    reason = (
        f"each row is taken as one fish, but no two are alike: if {' or '.join(table.unused[:4])} "
        f"counts fish, name it with {column_setting('count', 'HEADER')}"
    )
    return [Doubt(reason)]
