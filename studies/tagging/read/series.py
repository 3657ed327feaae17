"""Effort, catch and reporting rates: tables with a value for each time, and perhaps each fleet."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from opmodel.core.arrays import Floats
from studies.errors import InputError
from studies.io.groups import label_key
from studies.io.table import Table
from studies.io.times import has_time, read_times, whole_steps
from studies.tagging.read import traits
from studies.tagging.read.ledger import Reading


class Series(NamedTuple):
    """A table's ``value`` in each row, with any ``start``, ``fleet`` and ``fate``.

    ``parts`` is how many of its periods make a year, or 0 if it has no times.
    """

    table: Table
    frame: pd.DataFrame
    parts: int

    def of_group(self, labels: dict[str, str], by: tuple[str, ...]) -> "Series":
        """Keep the rows of one group. A table without the group's columns serves every group."""
        keys = dict(zip(by, map(label_key, labels.values()), strict=True))
        wanted = "\n".join(keys[header] for header in self.table.options.by)
        return self._replace(frame=self.frame[self.frame["group"] == wanted])


def read_series(table: Table, name: str, reading: Reading) -> Series:
    """Read the table of effort, of catch or of efficiency."""
    for group in table.groups() if "region" in table else ():
        if len(set(map(label_key, table.only(group.rows).texts("region")))) > 1:
            raise InputError(
                f"{table.source}: this has several regions; put the tables in a folder, named "
                "releases, recoveries, effort and efficiency, and give that"
            )
    is_rate = name == "efficiency"
    values = table.numbers(name, blanks=is_rate, most=1 if is_rate else np.inf)
    groups = Reading(reading.timing, reading.traits).groups(table)
    frame, parts = pd.DataFrame({"group": groups}), 0
    if has_time(table, "") or not is_rate:
        when = read_times(table, ("",), reading.own_steps, blanks=False)
        parts = when.parts or 12
        frame["start"] = whole_steps(when.start, parts) / parts
    if "fleet" in table:
        frame["fleet"] = [traits.fleet_key(text) for text in table.texts("fleet")]
    if "fate" in table:
        frame["fate"] = traits.read_fates(table, np.ones(len(table), dtype=bool))
    table.refuse_where(frame.duplicated().to_numpy(), None, "this row's place comes twice")
    return Series(table, frame.assign(value=values), parts)


def on_steps(series: Series, first: int, steps: int, per_year: int, is_rate: bool) -> Floats:
    """Put one fleet's values on the model's steps, with NaN where there is no row.

    Amounts are shared out or added up to fit the steps. Rates are repeated or averaged.
    """
    values = series.frame["value"].to_numpy()
    if not series.parts:
        return np.full(steps, values[0] if len(values) else np.nan)
    finest = math.lcm(series.parts, per_year)
    in_row, in_step = finest // series.parts, finest // per_year
    begins = whole_steps(series.frame["start"].to_numpy(), finest)
    step = (begins[:, None] + np.arange(in_row)).ravel() // in_step - first
    pieces = np.repeat(values, in_row)
    used = (step >= 0) & (step < steps) & np.isfinite(pieces)
    total, filled = (np.bincount(step[used], own, steps) for own in (pieces[used], None))
    return np.where(filled > 0, total / (np.maximum(filled, 1) if is_rate else in_row), np.nan)


def by_channel(series: Series, fleet: str, fate: str = "") -> Series:
    """Keep the rows of one fleet and fate. A table without such a column serves all."""
    frame = series.frame
    if "fleet" in frame:
        frame = frame[frame["fleet"] == traits.fleet_key(fleet)]
    if "fate" in frame:
        frame = frame[frame["fate"] == fate]
    return series._replace(frame=frame)
