"""Cutting the tagged fish's time at liberty into the pieces and links that the kernel takes.

Times here are in steps from the start of the data. The study is cut into *slots* at every step and
at every opening and closing of a fishery.
"""

from typing import Any, NamedTuple

import numpy as np

from estimators.tagging.cohort.kernel import Links, Products, Tracks
from opmodel.core.arrays import Floats, Ints


class Releases(NamedTuple):
    """The tracks to follow, in order of group. The fields are as in the kernel's `Tracks`."""

    group: Ints
    weight: Floats
    survival: Floats
    tags: Floats
    start: Floats  # the time of release
    stop: Floats  # the end of the last step in which returns count


class Cells(NamedTuple):
    """The counts of returns, each known to have been caught between two times."""

    group: Ints
    channel: Ints
    earliest: Floats
    latest: Floats
    tags_left: Ints  # 0 if that is not known, or the fish had one tag


class Timeline:
    """Every track's pieces: one for each slot from its release to its stop.

    Parameters
    ----------
    edges
        The times at which the slots begin, and that at which the last ends.
    releases
        The tracks.
    steps_per_year
        How many steps make a year.
    """

    def __init__(self, edges: Floats, releases: Releases, steps_per_year: int) -> None:
        self.edges, self.releases, self.steps_per_year = edges, releases, steps_per_year
        self._first_slot = np.searchsorted(edges, releases.start, side="right") - 1
        self._end_slot = np.maximum(np.searchsorted(edges, releases.stop), self._first_slot)
        self._first_piece = np.append(0, np.cumsum(self._end_slot - self._first_slot))
        #: By piece: its track, its slot, and when it begins and ends.
        self.track, self.slot = ranges(self._first_slot, self._end_slot)
        self.begin = np.maximum(edges[self.slot], releases.start[self.track])
        self.end = edges[self.slot + 1]

    def tracks(self, state: Ints) -> Tracks:
        """The tracks as the kernel takes them, given each piece's state."""
        group, weight, survival, tags, _, _ = self.releases
        duration = (self.end - self.begin) / self.steps_per_year
        return Tracks(
            _ints(group),
            _floats(weight),
            _floats(survival),
            _floats(tags),
            _ints(self._first_piece),
            _ints(state),
            duration,
        )

    def links(self, cells: Cells, state: Ints, possible: Any) -> tuple[Links, Any]:
        """Link the cells to their pieces, and say which have any. Only those are numbered.

        ``possible`` tells by state and channel whether a tag can come back.
        """
        group = self.releases.group
        cell, track = ranges(
            np.searchsorted(group, cells.group), np.searchsorted(group, cells.group, side="right")
        )
        first = np.searchsorted(self.edges, cells.earliest, side="right")[cell] - 1
        end = np.searchsorted(self.edges, cells.latest)[cell]
        pair, slot = ranges(
            np.maximum(first, self._first_slot[track]), np.minimum(end, self._end_slot[track])
        )
        cell, track = cell[pair], track[pair]
        piece = self._first_piece[track] + slot - self._first_slot[track]
        begin = np.maximum(cells.earliest[cell], self.begin[piece])
        length = np.minimum(cells.latest[cell], self.end[piece]) - begin
        weight = self.weight_by_tags_left[track, cells.tags_left[cell]]
        used = possible[state[piece], cells.channel[cell]] & (length > 0) & (weight != 0)
        used &= self.releases.survival[track] > 0
        cell, piece = cell[used], piece[used]
        explained = np.bincount(cell, minlength=len(cells.group)) > 0
        links = Links(
            _ints(np.cumsum(explained)[cell] - 1),
            _ints(piece),
            _ints(cells.channel[cell]),
            weight[used],
            (begin[used] - self.begin[piece]) / self.steps_per_year,
            length[used] / self.steps_per_year,
        )
        return links, explained

    @property
    def weight_by_tags_left(self) -> Floats:
        """``[track, tags left]``: its weight in a return with any number of tags, one, or two.

        With P1 the chance that a given tag comes back and P2 that both do, these are ``2 P1 - P2``,
        ``2 P1 - 2 P2`` and ``P2``.
        """
        both = self.releases.tags[:, None] == 2
        return np.asarray(self.releases.weight[:, None] * np.where(both, (1, 2, -1), (1, 1, 0)))


def ranges(first: Ints, end: Ints) -> tuple[Ints, Ints]:
    """Every whole number from each ``first`` up to its ``end``, with the position of its pair."""
    sizes = np.maximum(end - first, 0)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) + (first + sizes - np.cumsum(sizes))[owner]


def products(scale: Any, first: Any = -1, second: Any = -1) -> Products:
    """A table of rates of the shape of ``scale``, in the types that the kernel is compiled for."""
    table = _floats(scale)
    positions = np.empty((2, *table.shape), np.int64)
    positions[0], positions[1] = first, second
    return Products(table, positions[0], positions[1])


def _floats(values: Any) -> Floats:
    return np.array(values, np.float64, order="C")


def _ints(values: Any) -> Ints:
    return np.array(values, np.int64, order="C")
