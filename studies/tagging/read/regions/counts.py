"""Whether the rows of releases and of recoveries carry counts, or are one tag each."""

from dataclasses import replace

import numpy as np

from opmodel.core.arrays import Floats
from studies.io.counts import has_counts, question
from studies.io.table import Table
from studies.tagging.read.regions.places import Times, has_dates


def releases_counted(table: Table, times: Times) -> bool:
    """Tell if releases have counts. They are single tags only if many share a time and place."""
    keys = _keys(table, [times], ["region"])
    mostly_distinct = _distinct(keys) > len(keys) / 2
    if "released" in table and mostly_distinct and table.options.one_per_row:
        # The option is then meant for the recoveries alone.
        table.options = replace(table.options, one_per_row=False)
    if has_counts(table, "released", keys):
        return True
    if mostly_distinct and not table.options.one_per_row:
        raise question(table, "released", [])
    take_as_one(table, "released")
    return False


def recoveries_counted(table: Table, release: Times, recovery: Times) -> bool:
    """Tell if recoveries have counts."""
    keys = _keys(table, [release, recovery], ["release_region", "region"])
    if has_counts(table, "recovered", keys):
        return True
    # Single tags would not come back exactly one in each step, time after time.
    one_in_each = _distinct(keys) == len(keys) > 2 * len(np.unique(release.earliest))
    if one_in_each and table.unused and not (table.options.one_per_row or has_dates(table)):
        raise question(table, "recovered", [])
    take_as_one(table, "recovered")
    return False


def take_as_one(table: Table, name: str) -> None:
    """Take each row as one tag, which is a guess if some other column might have counted them."""
    if table.unused and not table.options.one_per_row:
        table.guess(f"each row is taken as one tag {name}; if that is so, give --one-per-row")


def _keys(table: Table, times: list[Times], regions: list[str]) -> Floats:
    """Each row's times and regions, as numbers."""
    texts = [table.texts(name) for name in regions if name in table]
    codes = [np.unique(own, return_inverse=True)[1] for own in texts]
    return np.column_stack([*(own.earliest for own in times), *codes])


def _distinct(keys: Floats) -> int:
    return len(np.unique(keys, axis=0))
