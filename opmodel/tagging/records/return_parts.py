"""The lists that a record of tag returns is made of."""

from typing import Any, NamedTuple

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints, read_only

TAG_TYPES = ("standard", "high_reward", "double")
FATES = ("harvested", "released")


class Recoveries(NamedTuple):
    """The tags that came back, with an entry for each count of them. Cells with none need no entry.

    One value serves for all entries. Entries for the same cell add up.

    Parameters
    ----------
    group, step
        The positions, from 0, of the tags' group and of the step in which they were caught.
    count
        How many came back.
    fleet, fate
        Positions, from 0, in the record's ``fleets`` and ``fates``.
    tags_left
        For a double-tagged fish, 1 or 2. It is 0 if that is not known, and for single tags.
    at_liberty_yr
        The years from release to recapture, if both dates are known; otherwise NaN.
    """

    group: Any
    step: Any
    count: Any
    fleet: Any = 0
    fate: Any = 0
    tags_left: Any = 0
    at_liberty_yr: Any = np.nan

    def checked(self, groups: int, steps: int, fleets: int, fates: int) -> "Recoveries":
        """A read-only copy with a value for each entry. Positions out of range are refused.

        Parameters
        ----------
        groups, steps, fleets, fates
            How many of each the record has.
        """
        limits.check("rows of recoveries", max(map(np.size, self)), limits.RECOVERY_ROWS)
        try:
            spread = np.broadcast_arrays(*map(np.atleast_1d, self))
        except ValueError:
            raise ValueError("the lists of recoveries must be of one length") from None
        columns = dict(zip(self._fields, map(read_only, spread), strict=True))
        sizes = {"group": groups, "step": steps, "fleet": fleets, "fate": fates, "tags_left": 3}
        for name, size in sizes.items():
            values = columns[name]
            if values.ndim != 1 or not np.all((values >= 0) & (values < size) & (values % 1 == 0)):
                raise ValueError(f"a recovery's {name} is a whole number from 0 to {size - 1}")
            columns[name] = read_only(values, np.int64)
        if not np.all(np.isfinite(columns["count"]) & (columns["count"] >= 0)):
            raise ValueError("a count of recoveries must be a number, 0 or more")
        if np.any(columns["at_liberty_yr"] < 0):
            raise ValueError("a time at liberty cannot be negative")
        return Recoveries(**columns)


class Batches(NamedTuple):
    """When within their step the groups were let go, with an entry for each batch of fish.

    Parameters
    ----------
    group
        The position of the batch's group, from 0.
    elapsed
        The share of the step that had gone by.
    share
        The batch's share of its group's fish.
    """

    group: Ints
    elapsed: Floats
    share: Floats

    def checked(self, groups: int) -> "Batches":
        """A read-only copy in order of group. Shares that do not add up are refused.

        Parameters
        ----------
        groups
            How many groups the record has.
        """
        order = np.argsort(self.group, kind="stable")
        group, elapsed, share = (np.asarray(column)[order] for column in self)
        if not np.all((elapsed >= 0) & (elapsed < 1)):
            raise ValueError("a release's elapsed share of its step must be from 0 to under 1")
        total = np.bincount(group, share, groups)
        if len(total) > groups or np.any(share <= 0) or not np.allclose(total, 1):
            raise ValueError("the shares of each group's batches must be positive and add up to 1")
        return Batches(read_only(group, np.int64), read_only(elapsed), read_only(share))
