"""The table of stomachs: each predator's diet by weight, in the years when it was sampled."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from opmodel.core.arrays import Floats, Ints
from opmodel.predation.records.members import OTHER, ROUNDING, Stomachs
from studies.errors import InputError
from studies.io import cells, tidy_columns
from studies.io.bad_rows import Fault
from studies.io.remarks import Remarks, spans
from studies.io.table import Table
from studies.predation.read import columns
from studies.predation.read.columns import Fields, classes_of

#: Shares that add up to less than this have lost a row. Above it, they are scaled up to 1.
LEAST_SUM = 0.8


def add_stomachs(
    table: Table,
    eaters: Mapping[str, Fields],
    other_food: Sequence[str],
    year: Floats,
    wanted_years: Sequence[int] | None,
    remarks: Remarks,
) -> None:
    """Give each predator its stomachs. Every class that has a ration must have some."""
    if wanted_years is not None:
        table = _in_years(table, wanted_years)
    aged = [one for one in eaters.values() if "age" in one]
    names = [*(one["name"] for one in aged), *dict.fromkeys([*other_food, OTHER])]
    columns.positions(table, "prey", names)
    rows = columns.rows_by_name(table, "predator", list(eaters))
    whole = _whole_stomach(table)
    if whole == 100:
        remarks.notes.append("stomach shares add up to 100, and are read as percentages")
    for name, own in rows.items():
        if "ration_kg" not in eaters[name]:
            raise InputError(
                f"{own.place(0)}: {name} has stomachs, but no ration_kg in the table of stocks"
            )
        eaters[name]["stomachs"] = _stomachs(own, eaters[name], aged, names, year, whole)
    for eater in eaters.values():
        _refuse_unsampled(table, eater, wanted_years is not None)


def _in_years(table: Table, wanted: Sequence[int]) -> Table:
    found = tidy_columns.years(table)
    kept, sampled = np.isin(found, wanted), spans(np.unique(found))
    # A range may run over years without stomachs, but a year that stands alone must have some.
    runs = np.split(np.unique(wanted), np.flatnonzero(np.diff(np.unique(wanted)) > 1) + 1)
    for run in runs:
        if not np.isin(run, found).any():
            raise InputError(
                f"{table.source}: --stomach-years: there are no stomachs in {spans(run)}; "
                f"the years are {sampled}"
            )
    return table.only(np.flatnonzero(kept))


def _whole_stomach(table: Table) -> float:
    """Give 100 if most stomachs add up to that, so that the shares are percentages; else 1.

    Every stomach is then held to that total, so a mixture of the two is refused.
    """
    key_of = cache(columns.name_key)
    parts = [map(key_of, table.texts(name)) for name in ("predator", "class")]
    keys = list(zip(tidy_columns.years(table).tolist(), *parts, strict=True))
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
    sampled, when = np.unique(columns.year_positions(table, year), return_inverse=True)
    who = columns.positions(table, "class", classes, f"class of {eater['name']}")
    prey = columns.positions(table, "prey", prey_names)
    age = _prey_ages(table, prey, aged)
    columns.refuse_repeats(table, [when, who, prey, age], "year, predator, class, prey and age")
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
    for at, one in enumerate(aged):
        if (own := prey == at).any():
            shares[one["name"]] = np.zeros((*shape, len(one["age"])))
            shares[one["name"]][when[own], who[own], age[own]] = share[own]
    rest = prey >= len(aged)
    np.add.at(other, (when[rest], who[rest]), share[rest])
    return Stomachs(year=year[sampled], shares=shares, other=np.minimum(other, 1))


def _prey_ages(table: Table, prey: Ints, aged: Sequence[Fields]) -> Ints:
    """Give each row's position among the ages of its prey, or 0 for other food."""
    has_age = np.array([not cells.is_missing(cell) for cell in table.cells("prey_age")])
    cause = "other food has no age; leave this cell empty"
    table.refuse_where(has_age & (prey >= len(aged)), "prey_age", cause)
    age = np.zeros(len(table), dtype=np.int64)
    for at, one in enumerate(aged):
        own = np.flatnonzero(prey == at)
        age[own] = columns.age_positions(table.only(own), "prey_age", one)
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
        when = " in the years of --stomach-years" if years_were_chosen else ""
        raise InputError(
            f"{table.source}: {eater['name']} has a ration but no stomachs{when}, in class "
            f"{classes}; give its diet, or a ration_kg of 0"
        )
