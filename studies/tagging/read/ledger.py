"""What every layout is read into: a list of releases and a list of returns, not yet on steps."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from studies.io.groups import label_key
from studies.io.table import Table
from studies.io.times import Mask
from studies.tagging.read.timing import TagTiming

#: The sizes and ages that may divide releases.
TRAITS = ("length_cm", "age")
#: Stands for a length or an age that is not known.
UNKNOWN = -1.0
#: The columns that tie a return to its release. ``group`` is that of ``--by``, and ``cohort`` is
#: the time of release as closely as both lists give it.
KEY = ["group", "cohort", *TRAITS, "tag_type"]
_LINES_NAMED = 3


class Ledger(NamedTuple):
    """Releases and returns, each with the columns of `KEY`.

    ``releases`` also has ``start`` (in years), ``released`` (NaN if only the recaptures are known)
    and ``tag_survival`` (NaN if it is not given). ``returns`` has ``start`` (NaN for a recapture
    without a usable date), ``liberty``, ``fleet``, ``fate``, ``tags_left`` and ``count``.

    ``release_grain`` and ``return_grain`` count the periods in a year that the times stand for,
    and are 0 for exact times. ``calendars`` lists the steps in a year of all the columns of times.
    """

    releases: pd.DataFrame
    returns: pd.DataFrame
    release_grain: int
    return_grain: int
    calendars: tuple[int, ...]


@dataclass
class Reading:
    """What the readers of all layouts share.

    ``traits`` are those of `TRAITS` that the model needs; None asks for all that are there.
    ``steps_at_liberty`` is the model's. ``own_steps`` is the number in a year of any column
    ``step``. ``labels`` gathers each group's labels by its key.
    """

    timing: TagTiming
    traits: Collection[str] | None
    steps_at_liberty: int | None = None
    own_steps: int = 0
    labels: dict[str, dict[str, str]] = field(default_factory=dict)

    def groups(self, table: Table) -> list[str]:
        """Give each row the key of its group."""
        keys = np.empty(len(table), dtype=object)
        for group in table.groups():
            key = "\n".join(map(label_key, group.labels.values()))
            self.labels.setdefault(key, dict(group.labels))
            keys[group.rows] = key
        return list(keys)


def some_rows(table: Table, rows: Mask) -> str:
    """Count some rows and say where the first are, as in "2 rows (lines 14, 80)"."""
    lines = table.lines[rows]
    if len(lines) == 1:
        return f"1 row (line {lines[0]})"
    more = ", ..." if len(lines) > _LINES_NAMED else ""
    return f"{len(lines):,} rows (lines {', '.join(map(str, lines[:_LINES_NAMED]))}{more})"
