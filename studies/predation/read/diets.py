"""What predators eat: stomach contents for MSVPA; seasons, feeding and preferences for MSVPA-X."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from opmodel.predation.records.members import OTHER, ROUNDING, Feeding, Seasons, Stomachs
from studies.errors import InputError, located, note
from studies.io import cells
from studies.io.bad_rows import Fault
from studies.io.table import Table
from studies.io.year_age import spans, years
from studies.predation.read.tables import (
    Fields,
    age_positions,
    amounts,
    classes_of,
    in_years,
    labels,
    name_key,
    names_in,
    positions,
    refuse_repeats,
    row_of_each_cell,
    rows_by_name,
    year_positions,
)

#: Shares that add up to less than this have lost a row. Above it, they are scaled up to 1.
LEAST_SUM = 0.8


def add_stomachs(
    table: Table,
    eaters: Mapping[str, Fields],
    other_food: Sequence[str],
    year: Floats,
    wanted_years: Sequence[int] | None,
) -> None:
    """Give each predator its stomachs. Every class that has a ration must have some."""
    if wanted_years is not None:
        table = _in_years(table, wanted_years)
    aged = [stock for stock in eaters.values() if "age" in stock]
    names = [*(stock["name"] for stock in aged), *dict.fromkeys([*other_food, OTHER])]
    positions(table, "prey", names)
    rows = rows_by_name(table, "predator", list(eaters))
    whole = _whole_stomach(table)
    if whole == 100:
        note("stomach shares add up to 100, and are read as percentages")
    for name, stomachs in rows.items():
        if "ration_kg" not in eaters[name]:
            raise InputError(
                f"{stomachs.place(0)}: {name} has stomachs, but no ration_kg in the table of stocks"
            )
        eaters[name]["stomachs"] = _stomachs(stomachs, eaters[name], aged, names, year, whole)
    for eater in eaters.values():
        _refuse_unsampled(table, eater, wanted_years is not None)


def _in_years(table: Table, wanted: Sequence[int]) -> Table:
    row_years = years(table)
    kept, sampled = np.isin(row_years, wanted), spans(np.unique(row_years))
    # A range may run over years without stomachs, but a year that stands alone must have some.
    runs = np.split(np.unique(wanted), np.flatnonzero(np.diff(np.unique(wanted)) > 1) + 1)
    for run in runs:
        if not np.isin(run, row_years).any():
            raise InputError(
                f"{table.source}: `stomach_years`: there are no stomachs in {spans(run)}; "
                f"the years are {sampled}"
            )
    return table.only(np.flatnonzero(kept))


def _whole_stomach(table: Table) -> float:
    """Give 100 if most stomachs add up to that, so that the shares are percentages; else 1.

    Every stomach is then held to that total, so a mixture of the two is refused.
    """
    key_of = cache(name_key)
    parts = [map(key_of, table.texts(name)) for name in ("predator", "class")]
    keys = list(zip(years(table).tolist(), *parts, strict=True))
    position = {key: at for at, key in enumerate(dict.fromkeys(keys))}
    sums = np.bincount([position[key] for key in keys], table.numbers("share"))
    return 100.0 if np.mean(_near_one(sums / 100)) > 0.5 else 1.0


def _near_one(sums: Floats) -> NDArray[np.bool_]:
    return np.asarray((sums >= LEAST_SUM) & (sums <= 1 + ROUNDING))


def _stomachs(
    table: Table,
    eater: Fields,
    aged: Sequence[Fields],
    prey_names: Sequence[str],
    year: Floats,
    whole: float,
) -> Stomachs:
    classes = classes_of(eater)
    sampled, when = np.unique(year_positions(table, year), return_inverse=True)
    who = positions(table, "class", classes, f"class of {eater['name']}")
    prey = positions(table, "prey", prey_names)
    age = _prey_ages(table, prey, aged)
    refuse_repeats(table, [when, who, prey, age], "year, predator, class, prey and age")
    typed = table.numbers("share")
    cause = f"is above {whole:g}, which is the whole stomach"
    table.refuse_where(typed > whole, "share", cause, shown=typed)
    share, shape = typed / whole, (len(sampled), len(classes))
    sums = np.zeros(shape)
    np.add.at(sums, (when, who), share)
    # Rows that were set aside would make their stomachs look short, and hide the first fault.
    if table.options.skip_bad_rows or not table.bad_rows:
        table.refuse(
            _bad_sum(
                row,
                f"{eater['name']}, class {classes[who[row]]}, year {year[sampled[when[row]]]:g}",
                sums[when[row], who[row]],
                whole,
            )
            for row in np.flatnonzero(~_near_one(sums[when, who])).tolist()
        )
    shares, other = {}, np.zeros(shape)
    for at, stock in enumerate(aged):
        if (rows := prey == at).any():
            shares[stock["name"]] = np.zeros((*shape, len(stock["age"])))
            shares[stock["name"]][when[rows], who[rows], age[rows]] = share[rows]
    rest = prey >= len(aged)
    np.add.at(other, (when[rest], who[rest]), share[rest])
    return Stomachs(year=year[sampled], shares=shares, other=np.minimum(other, 1))


def _prey_ages(table: Table, prey: Ints, aged: Sequence[Fields]) -> Ints:
    """Give each row's position among the ages of its prey, or 0 for other food."""
    has_age = np.array([not cells.is_missing(cell) for cell in table.cells("prey_age")])
    cause = "other food has no age; leave this cell empty"
    table.refuse_where(has_age & (prey >= len(aged)), "prey_age", cause)
    age = np.zeros(len(table), dtype=np.int64)
    for at, stock in enumerate(aged):
        rows = np.flatnonzero(prey == at)
        age[rows] = age_positions(table.only(rows), "prey_age", stock)
    return age


def _bad_sum(row: int, stomach: str, total: float, whole: float) -> Fault:
    if total == 0:
        cause = f"every share of {stomach} is 0; leave out a class that was not sampled"
        return Fault(row, "share", cause, "every share of the stomach is 0")
    cause = f"the shares of {stomach} add up to {total * whole:.4g}, not {whole:g}"
    if total < 1:
        cause += f"; give any remainder as the prey {OTHER!r}"
    return Fault(row, "share", cause, f"the stomach's shares do not add up to {whole:g}")


def _refuse_unsampled(table: Table, eater: Fields, years_were_chosen: bool) -> None:
    if "ration_kg" not in eater:
        return
    unsampled = (eater["ration_kg"] * eater.get("numbers", 1) > 0).any(axis=0)
    if "stomachs" in eater:
        unsampled &= ~(eater["stomachs"].total > 0).any(axis=0)
    if unsampled.any():
        classes = ", ".join(np.array(classes_of(eater))[unsampled][:12])
        when = " in the years of `stomach_years`" if years_were_chosen else ""
        raise InputError(
            f"{table.source}: {eater['name']} has a ration but no stomachs{when}, in class "
            f"{classes}; give its diet, or a ration_kg of 0"
        )


# The tables that only MSVPA-X reads: seasons, rates of feeding, and preferences.


def read_seasons(table: Table, year: Floats) -> Seasons:
    """Read the seasons. Numbered ones are in order of number, and others as they first come."""
    table = in_years(table, year, "seasons")
    names = names_in(table, "season")
    with located(table.source):
        limits.check("seasons", len(names), limits.SEASONS)
    if len(names) > 1 and not all(name_key(name).isdecimal() for name in names):
        note(f"the seasons are taken in the order {', '.join(names)}")
    at = year_positions(table, year), positions(table, "season", names)
    days = amounts(table, "days", positive=True, most=366)
    temp_c = table.numbers("temp_c", least=-5, most=45)
    sides = {"year": labels(year), "season": names}
    row = row_of_each_cell(table, "the seasons", sides, at)
    return Seasons(names=names, days=days[row], temp_c=temp_c[row])


def add_feeding(
    tables: Mapping[str, Table],
    eaters: Mapping[str, Fields],
    prey: Sequence[str],
    seasons: Sequence[str],
) -> None:
    """Give each predator its rate of feeding and its preferences."""
    feeding, preferences = tables["feeding"], tables["preferences"]
    rates = rows_by_name(feeding, "predator", list(eaters))
    liked = rows_by_name(preferences, "predator", list(eaters))
    if "overlap" not in preferences:
        note("overlap is not given, and is taken as 1")
    for name, eater in eaters.items():
        if "age" in eater and name not in rates and name not in liked:
            continue
        for table, rows in ((feeding, rates), (preferences, liked)):
            if name not in rows:
                raise InputError(f"{table.source}: there are no rows for the predator {name}")
        sides = {"class": classes_of(eater), "season": seasons}
        rate = _rates(rates[name], name, sides)
        eats = rate["stomach_fraction"] > 0
        eater["feeding"] = Feeding(**rate, **_preferences(liked[name], name, sides, prey, eats))
    ranked = {name for e in eaters.values() if "feeding" in e for name in e["feeding"].rank}
    if unranked := [name for name in prey if name not in ranked and name not in eaters]:
        note(f"no predator ranks {', '.join(unranked)}, which is therefore not eaten")


def _cells(table: Table, name: str, sides: Mapping[str, Sequence[str]]) -> tuple[Ints, Ints]:
    """Give each row's class and season."""
    return (
        positions(table, "class", sides["class"], f"class of {name}"),
        positions(table, "season", sides["season"]),
    )


def _rates(table: Table, name: str, sides: Mapping[str, Sequence[str]]) -> Fields:
    at = _cells(table, name, sides)
    values = {
        "stomach_fraction": amounts(table, "stomach_fraction", most=1),
        "evac_a": amounts(table, "evac_a"),
        "evac_b": table.numbers("evac_b", least=-1, most=1),
        "size_a": amounts(table, "size_a", positive=True),
        "size_b": amounts(table, "size_b", positive=True),
    }
    row = row_of_each_cell(table, name, sides, at)
    return {column: by_row[row] for column, by_row in values.items()}


def _preferences(
    table: Table,
    name: str,
    sides: Mapping[str, Sequence[str]],
    prey: Sequence[str],
    eats: NDArray[np.bool_],
) -> Fields:
    """The rank of each prey, and the overlap with it. A class that ``eats`` must rank some."""
    at = (positions(table, "prey", prey), *_cells(table, name, sides))
    refuse_repeats(table, at, "predator, class, season and prey")
    rank, overlap = np.zeros((len(prey), *eats.shape)), np.ones((len(prey), *eats.shape))
    rank[at] = amounts(table, "rank")
    if "overlap" in table:
        overlap[at] = amounts(table, "overlap", most=1)
    hungry = np.argwhere(eats & ~(rank * overlap > 0).any(axis=0))
    if len(hungry):
        which, season = hungry[0]
        raise InputError(
            f"{table.source}: {name}, class {sides['class'][which]}, feeds in season "
            f"{sides['season'][season]}, but has no prey there with a rank and an overlap above 0"
        )
    listed = np.unique(at[0])
    return {
        "rank": {prey[n]: rank[n] for n in listed},
        "overlap": {prey[n]: overlap[n] for n in listed},
    }
