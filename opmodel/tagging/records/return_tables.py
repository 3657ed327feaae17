"""Tag returns as the tidy tables that a user keeps."""

from typing import Any

import numpy as np

from opmodel.core.arrays import Ints
from opmodel.observed.record import Columns, Tables
from opmodel.tagging.records.return_parts import Recoveries


def tables_of(data: Any) -> Tables:
    """The tables of a `TagReturns`. An optional column is written only if it says something."""
    tables = {"recoveries": _recoveries(data)}
    if data.released is not None:
        group, elapsed, share = data.release_batches
        releases = _when(data, data.release_step[group]) | _traits(data, group)
        if elapsed.any():
            releases["time_in_step"] = elapsed
        releases["released"] = data.released[group] * share
        releases["tag_survival"] = data.tag_survival[group]
        tables = {"releases": releases} | tables
    for name in ("effort", "catch"):
        if (values := getattr(data, name)) is not None:
            step, fleet = np.indices(values.shape).reshape(2, -1)
            tables[name] = _when(data, step) | _channel(data, fleet) | {name: values.ravel()}
    if data.reporting is not None:
        step, fleet, fate = np.indices(data.reporting.shape).reshape(3, -1)
        tables["efficiency"] = _when(data, step) | _channel(data, fleet, fate)
        tables["efficiency"]["efficiency"] = data.reporting.ravel()
    if data.step_name == "step" and data.steps_per_year > 1:
        next(iter(tables.values()))["steps_per_year"] = data.steps_per_year
    return tables


def _recoveries(data: Any) -> Columns:
    """The recoveries, with a row of zero for each fleet and fate that has none in the last step.

    Those rows keep the end of the study, and any fleet or fate that returned nothing.
    """
    back, last = data.recoveries, data.steps - 1
    seen = np.zeros((len(data.fleets), len(data.fates)), bool)
    seen[back.fleet[back.step == last], back.fate[back.step == last]] = True
    fleet, fate = np.nonzero(~seen)
    zeros = np.broadcast_arrays(*Recoveries(0, last, 0.0, fleet, fate))
    back = Recoveries(*map(np.concatenate, zip(back, zeros, strict=True)))
    columns = _when(data, data.release_step[back.group], "release_")
    if data.batches is None and data.elapsed.any():
        columns["release_time_in_step"] = data.elapsed[back.group]
    columns |= _traits(data, back.group, "release_")
    columns |= _when(data, back.step) | _channel(data, back.fleet, back.fate)
    if back.tags_left.any():
        columns["tags_left"] = np.where(back.tags_left > 0, back.tags_left.astype(str), "")
    if np.isfinite(back.at_liberty_yr).any():
        columns["years_at_liberty"] = back.at_liberty_yr
    return columns | {"recovered": back.count}


def _when(data: Any, step: Ints, prefix: str = "") -> Columns:
    columns = {f"{prefix}year": data.year[step]}
    if data.steps_per_year > 1:
        columns[prefix + data.step_name] = data.season[step] + 1
    return columns


def _traits(data: Any, group: Ints, prefix: str = "") -> Columns:
    """The size, age and type of tag of these groups."""
    known = [name for name in ("length_cm", "age") if getattr(data, name) is not None]
    columns = {prefix + name: getattr(data, name)[group] for name in known}
    if np.any(data.tag_type != "standard"):
        columns["tag_type"] = data.tag_type[group]
    return columns


def _channel(data: Any, fleet: Ints, fate: Ints | None = None) -> Columns:
    columns = {}
    if data.fleets != ("all",):
        columns["fleet"] = np.array(data.fleets)[fleet]
    if fate is not None and data.fates != ("harvested",):
        columns["fate"] = np.array(data.fates)[fate]
    return columns
