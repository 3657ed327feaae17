"""Cutting the tagged fish's time at liberty into the tracks, pieces and cells of the kernel.

Times here are in steps from the start of the data. The study is cut into *slots* at every step and
at every opening and closing of a fishery. Fish pass through classes of size or age, and through the
periods of the study. Groups that a model cannot tell apart are followed as one.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from estimators.tagging.cohort.model import Assumptions, CohortModel
from estimators.tagging.cohort.model_kernel import (
    LINK,
    PIECE,
    PRODUCT,
    TRACK,
    Products,
    Table,
    make_table,
)
from opmodel.core.arrays import Floats, Ints
from opmodel.tagging.records.returns import TagReturns


class Releases(NamedTuple):
    """The tracks to follow, in order of group. The fields are as in the kernel's `TRACK`."""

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

    def tracks(self) -> Table:
        """The tracks as the kernel takes them."""
        first, end = self._first_piece[:-1], self._first_piece[1:]
        columns = self.releases._asdict()
        return make_table(TRACK, len(first), first_piece=first, end_piece=end, **columns)

    def pieces(self, state: Ints) -> Table:
        """The pieces as the kernel takes them, given each one's state."""
        duration = (self.end - self.begin) / self.steps_per_year
        return make_table(PIECE, len(state), state=state, duration=duration)

    def links(self, cells: Cells, state: Ints, possible: Any) -> tuple[Table, Any]:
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
        links = make_table(
            LINK,
            len(cell),
            cell=np.cumsum(explained)[cell] - 1,
            piece=piece,
            channel=cells.channel[cell],
            weight=weight[used],
            begin=(begin[used] - self.begin[piece]) / self.steps_per_year,
            length=length[used] / self.steps_per_year,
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


def make_products(scale: Any, first: Any = -1, second: Any = -1) -> Products:
    """A table of rates of the shape of ``scale``."""
    return make_table(PRODUCT, np.shape(scale), scale=scale, first=first, second=second)


# Classes and periods


class Classes(NamedTuple):
    """The classes of a model. A model without any has one, whose name is empty.

    Parameters
    ----------
    names
        Of the classes that each have a selectivity.
    m_class, m_names
        For each of those, the position of the class of M that it is in; and the names of these.
    """

    names: Sequence[str]
    m_class: Ints
    m_names: Sequence[str]


def classes_of(model: CohortModel) -> Classes:
    """Name a model's classes."""
    if edges := model.length_edges_cm:
        between = [f"{a:g} to {b:g} cm" for a, b in pairwise(edges)]
        names = [f"under {edges[0]:g} cm", *between, f"{edges[-1]:g} cm and over"]
        return Classes(names, np.arange(len(names)), names)
    if plus_age := _plus_age(model):
        names = [f"age {age}" for age in range(plus_age)] + [f"age {plus_age}+"]
        m_class = np.searchsorted(model.age_edges, np.arange(plus_age + 1), side="right")
        return Classes(names, m_class, _age_blocks(model.age_edges))
    return Classes([""], np.zeros(1, np.int64), [""])


def class_in_step(
    data: TagReturns, model: CohortModel, group: Ints, start: Floats, step: Ints
) -> Ints:
    """The class in these steps of fish of these groups, let go at ``start`` (in steps).

    A length is that at the middle of the fish's time in the step.
    """
    if model.length_edges_cm and data.length_cm is not None:
        years = ((np.maximum(step, start) + step + 1) / 2 - start) / data.steps_per_year
        length = grow(data.length_cm[group], years, model.linf_cm or 0, model.k_per_yr or 0)
        return np.searchsorted(model.length_edges_cm, length, side="right")
    if _plus_age(model) and data.age is not None:
        age = data.age[group] + data.year[step] - data.year[data.release_step[group]]
        return np.asarray(np.minimum(age, _plus_age(model)), np.int64)
    return np.zeros(len(step), np.int64)


def grow(length_cm: Floats, years: Floats, linf_cm: float, k_per_yr: float) -> Floats:
    """The lengths of fish after some years of growth. Those past the asymptote do not shrink."""
    return np.asarray(length_cm - np.maximum(linf_cm - length_cm, 0) * np.expm1(-k_per_yr * years))


def periods(data: TagReturns, first_years: Sequence[int]) -> tuple[Ints, list[str]]:
    """Each step's period, and the periods' names, given the years in which a new one begins."""
    firsts = sorted({int(data.first_year), *first_years})
    lasts = [year - 1 for year in firsts[1:]] + [int(data.year[-1])]
    names = [f"{a}" if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True)]
    return np.searchsorted(firsts[1:], data.year, side="right"), names if first_years else [""]


def _plus_age(model: CohortModel) -> int:
    return model.plus_age or max(model.age_edges, default=0)


def _age_blocks(edges: Sequence[int]) -> list[str]:
    if not edges:
        return [""]
    blocks = pairwise(edges)
    between = [f"age {a}" if b == a + 1 else f"ages {a} to {b - 1}" for a, b in blocks]
    return [f"under age {edges[0]}", *between, f"age {edges[-1]}+"]


# The groups' tracks and cells

#: A return whose date is known was caught within this long, in years.
DAY = 1 / 365.25


def find_leaders(assumed: Assumptions) -> Ints:
    """For each group, the first with its time of release, tags, survival and course of classes."""
    data = assumed.data
    if data.batches is not None:
        return np.arange(data.groups)
    start = data.release_step + data.elapsed
    group, step = np.indices((data.groups, data.steps)).reshape(2, -1)
    step = np.maximum(step, data.release_step[group])
    course = class_in_step(data, assumed.model, group, start[group], step)
    kind = np.unique(data.tag_type, return_inverse=True)[1]
    traits = [start, kind, _survival(assumed), course.reshape(data.groups, -1)]
    first, position = _distinct(*traits)
    return np.asarray(first[position])


def releases_of(assumed: Assumptions, leader: Ints) -> Releases:
    """One track for each batch of a leading group, and a second if its fish have two tags."""
    data = assumed.data
    group, elapsed, share = data.release_batches
    double = data.tag_type[group] == "double"
    batch = np.repeat(np.arange(len(group)), (1 + double) * (leader[group] == group))
    second = np.diff(batch, prepend=-1) == 0
    group, weight = group[batch], share[batch] * np.where(second, -1, 1 + double[batch])
    first = data.release_step[group]
    longest = min(assumed.model.steps_at_liberty or data.steps, data.steps)
    stop = np.minimum(first + longest, data.steps)
    survival = _survival(assumed)[group]
    return Releases(group, weight, survival, 1.0 + second, first + elapsed[batch], stop)


def cells_of(assumed: Assumptions, leader: Ints, pulse: Any) -> tuple[Cells, Ints]:
    """The cells, and that of each entry of the recoveries.

    A return was caught in its step or, if its date is known, on that day of it. The date adds
    nothing for the fleets that fish in a ``pulse``.
    """
    data, back = assumed.data, assumed.data.recoveries
    day, start = DAY * data.steps_per_year, np.zeros(data.groups)
    start[data.release_batches.group] = data.release_batches.elapsed
    start = (start + data.release_step)[back.group]
    dated = np.isfinite(back.at_liberty_yr) & ~pulse[back.fleet] & (day < 1)
    time = np.clip(start + back.at_liberty_yr * data.steps_per_year, back.step, back.step + 1 - day)
    earliest = np.where(dated, time, back.step)
    latest = np.where(dated, np.minimum(time + day, back.step + 1), back.step + 1)
    channel = back.fleet * len(data.fates) + back.fate
    entries = Cells(leader[back.group], channel, earliest, latest, back.tags_left)
    first, cell = _distinct(*entries)
    return Cells._make(column[first] for column in entries), cell


def _survival(assumed: Assumptions) -> Floats:
    """Each group's given survival of tagging, which is 0 if it has no fish."""
    data = assumed.data
    survival = np.ones(data.groups) if assumed.tag_survival is None else assumed.tag_survival
    return survival if data.released is None else survival * (data.released > 0)


def _distinct(*columns: Any) -> tuple[Ints, Ints]:
    """The first of each distinct row of some columns, and each row's position among those."""
    table = np.column_stack(columns).astype(float, order="C")
    rows = table.view(f"V{table.itemsize * table.shape[1]}").ravel()
    _, first, position = np.unique(rows, return_index=True, return_inverse=True)
    return first, position
