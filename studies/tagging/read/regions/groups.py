"""Dividing several tables of tag data into the same groups."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from opmodel.core.arrays import Ints
from studies.errors import InputError
from studies.io.bad_rows import Fault
from studies.io.groups import Group, label_key
from studies.io.headers import header_key
from studies.io.table import Table
from studies.tagging.read.regions.places import TIME_COLUMNS


class Division(NamedTuple):
    """One group's labels, and its rows in each table."""

    labels: Mapping[str, str]
    rows: Mapping[str, Ints]


def share_out_by(tables: Mapping[str, Table], by: tuple[str, ...]) -> None:
    """Leave each of a programme's tables with those of the ``by`` columns that it has."""
    for name, table in tables.items():
        keep_own_by(table, by, needs_all=name in ("releases", "recoveries"))
    refuse_by_time(tables["releases"], by, TIME_COLUMNS)


def keep_own_by(table: Table, by: tuple[str, ...], needs_all: bool) -> None:
    """Leave a table with those of the ``by`` columns that it has.

    Recoveries set against all the releases, or the reverse, would give a wrong M. So each of those
    tables ``needs_all`` of the columns.
    """
    keys = set(map(header_key, table.headers))
    own = tuple(header for header in by if header_key(header) in keys or header in table)
    table.options = replace(table.options, by=own)
    lacking = [header for header in by if header not in own]
    if lacking and needs_all:
        raise InputError(
            f"{table.source}: --by: no column {lacking[0]} (there are: "
            f"{', '.join(table.headers)}); both releases and recoveries must have it"
        )


def refuse_by_time(table: Table, by: tuple[str, ...], time_columns: Iterable[str]) -> None:
    """Refuse to divide tags by a column that gives their time, under our name or the file's."""
    ours = [name for name in time_columns if name in table]
    times = {header_key(header) for name in ours for header in (name, table.header(name))}
    for header in by:
        if header_key(header) in times:
            raise InputError(
                f"--by {header}: a fit follows tags through time, so time cannot divide them; "
                "add a column such as period to both releases and recoveries"
            )


def refuse_movement(recoveries: Table) -> None:
    """Refuse to divide by region if tags cross between regions: those that left would seem dead."""
    if "region" not in recoveries or "release_region" not in recoveries:
        return
    by = set(map(header_key, recoveries.options.by))
    if by.isdisjoint({"region", header_key(recoveries.header("region"))}):
        return
    pairs = zip(recoveries.texts("region"), recoveries.texts("release_region"), strict=True)
    for row, (region, home) in enumerate(pairs):
        if label_key(region) != label_key(home):
            raise InputError(
                f"{recoveries.place(row)}: tags move between regions, so --by cannot divide them"
            )


def divisions(tables: Mapping[str, Table]) -> list[Division]:
    """List the groups of the releases. A table without a group's column serves every group."""
    refuse_movement(tables["recoveries"])
    by = tables["releases"].options.by
    groups = tables["releases"].groups()
    rows: list[dict[str, Ints]] = [{} for _ in groups]
    for name, table in tables.items():
        own = {_key(group): group for group in table.groups()}
        shared = [by.index(header) for header in table.options.by]
        wanted = [tuple(_key(group)[at] for at in shared) for group in groups]
        for found, key in zip(rows, wanted, strict=True):
            found[name] = own[key].rows if key in own else np.zeros(0, dtype=np.int64)
        if name == "recoveries":
            table.refuse(
                Fault(row, None, f"no tags were released for {group.title}", "a group with no tags")
                for key, group in own.items()
                if key not in wanted
                for row in group.rows.tolist()
            )
    return [Division(group.labels, found) for group, found in zip(groups, rows, strict=True)]


def _key(group: Group) -> tuple[str, ...]:
    return tuple(map(label_key, group.labels.values()))
