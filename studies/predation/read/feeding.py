"""The tables that only MSVPA-X reads: seasons, rates of feeding, and preferences."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from opmodel.predation.records.members import Feeding, Seasons
from studies.errors import InputError, located
from studies.io.remarks import Remarks
from studies.io.table import Table
from studies.predation.read import columns
from studies.predation.read.columns import Fields, amounts, classes_of, labels


def read_seasons(table: Table, year: Floats, remarks: Remarks) -> Seasons:
    """Read the seasons. Numbered ones are in order of number, and others as they first come."""
    table = columns.in_years(table, year, "seasons", remarks)
    names = columns.names_in(table, "season")
    with located(table.source):
        limits.check("seasons", len(names), limits.SEASONS)
    if len(names) > 1 and not all(columns.name_key(name).isdecimal() for name in names):
        remarks.notes.append(f"the seasons are taken in the order {', '.join(names)}")
    at = columns.year_positions(table, year), columns.positions(table, "season", names)
    days = amounts(table, "days", positive=True, most=366)
    temp_c = table.numbers("temp_c", least=-5, most=45)
    sides = {"year": labels(year), "season": names}
    row = columns.row_of_each_cell(table, "the seasons", sides, at)
    return Seasons(names=names, days=days[row], temp_c=temp_c[row])


def add_feeding(
    tables: Mapping[str, Table],
    eaters: Mapping[str, Fields],
    prey: Sequence[str],
    seasons: Sequence[str],
    remarks: Remarks,
) -> None:
    """Give each predator its rate of feeding and its preferences."""
    feeding, preferences = tables["feeding"], tables["preferences"]
    rates = columns.rows_by_name(feeding, "predator", list(eaters))
    liked = columns.rows_by_name(preferences, "predator", list(eaters))
    if "overlap" not in preferences:
        remarks.notes.append("overlap is not given, and is taken as 1")
    for name, eater in eaters.items():
        if "age" in eater and name not in rates and name not in liked:
            continue
        for table, rows in ((feeding, rates), (preferences, liked)):
            if name not in rows:
                raise InputError(f"{table.source}: there are no rows for the predator {name}")
        sides = {"class": classes_of(eater), "season": seasons}
        own = _rates(rates[name], name, sides)
        eats = own["stomach_fraction"] > 0
        eater["feeding"] = Feeding(**own, **_preferences(liked[name], name, sides, prey, eats))
    ranked = {name for one in eaters.values() if "feeding" in one for name in one["feeding"].rank}
    if unranked := [name for name in prey if name not in ranked and name not in eaters]:
        remarks.notes.append(
            f"no predator ranks {', '.join(unranked)}, which is therefore not eaten"
        )


def _cells(table: Table, name: str, sides: Mapping[str, Sequence[str]]) -> tuple[Ints, Ints]:
    """Give each row's class and season."""
    return (
        columns.positions(table, "class", sides["class"], f"class of {name}"),
        columns.positions(table, "season", sides["season"]),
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
    row = columns.row_of_each_cell(table, name, sides, at)
    return {column: own[row] for column, own in values.items()}


def _preferences(
    table: Table,
    name: str,
    sides: Mapping[str, Sequence[str]],
    prey: Sequence[str],
    eats: NDArray[np.bool_],
) -> Fields:
    """The rank of each prey, and the overlap with it. A class that ``eats`` must rank some."""
    at = (columns.positions(table, "prey", prey), *_cells(table, name, sides))
    columns.refuse_repeats(table, at, "predator, class, season and prey")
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
        "rank": {prey[own]: rank[own] for own in listed},
        "overlap": {prey[own]: overlap[own] for own in listed},
    }
