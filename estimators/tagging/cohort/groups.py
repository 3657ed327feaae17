"""The groups' tracks and cells. Groups that a model cannot tell apart are followed as one."""

from typing import Any

import numpy as np

from estimators.tagging.cohort.assumptions import Assumptions
from estimators.tagging.cohort.classes import class_in_step
from estimators.tagging.cohort.timeline import Cells, Releases
from opmodel.core.arrays import Floats, Ints

#: A return whose date is known was caught within this long, in years.
DAY = 1 / 365.25


def leaders(assumed: Assumptions) -> Ints:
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
