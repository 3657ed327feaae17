"""The returns that a fitted cohort model expects: their check of fit, and draws about them."""

from dataclasses import replace

import numpy as np

from estimators.tagging.bootstrap import draw_multinomial
from estimators.tagging.cohort.assumptions import channel_names
from estimators.tagging.cohort.classes import class_in_step, classes_of
from estimators.tagging.cohort.kernel import multiplied
from estimators.tagging.cohort.structure import Structure
from estimators.tagging.goodness import COHORT, LIBERTY, FitCheck, Grouping, by_liberty, check_fit
from opmodel.core.arrays import Floats, Ints
from opmodel.tagging.records.return_parts import Recoveries
from opmodel.tagging.records.returns import TagReturns

CHANNEL, TAGS_LEFT = "fleet and fate", "tags left"


def expected_returns(structure: Structure, values: Floats) -> Floats:
    """``[group, step, channel, tags left]``, once the kernel has been called with these values.

    The last axis is for one tag and for two. Without double tags it has only the first.
    """
    data, problem, timeline = structure.assumed.data, structure.problem, structure.timeline
    taken = multiplied(problem.hazard, values) * multiplied(problem.reporting, values)
    chance = problem.exposure[:, None] * taken[problem.tracks.state]
    outcomes = 2 if np.any(data.tag_type == "double") else 1
    weight = timeline.weight_by_tags_left[timeline.track, 1 : 1 + outcomes]
    table = np.zeros((data.groups, data.steps, taken.shape[1], outcomes))
    where = problem.tracks.group[timeline.track], structure.fisheries.step[timeline.slot]
    np.add.at(table, where, chance[:, :, None] * weight[:, None, :])
    if problem.conditional:
        table /= np.maximum(table.sum(axis=(1, 2, 3), keepdims=True), 1e-300)
    return np.asarray(
        np.maximum(table, 0)[structure.leader] * _trials(structure)[:, None, None, None]
    )


def check_returns(structure: Structure, expected: Floats, parameters: int) -> FitCheck:
    """Check the fit, with groups pooled into cohorts of one step, class and type of tag."""
    data = structure.assumed.data
    cohort, examples, names = _cohorts(structure)
    observed, pooled = np.zeros((2, len(names), *expected.shape[1:]))
    np.add.at(pooled, cohort, expected)
    back = Recoveries(*(column[structure.explained] for column in data.recoveries))
    where = cohort[back.group], back.step, back.fleet * len(data.fates) + back.fate
    # A fish whose tags were not counted is shared between the outcomes as the model expects.
    shares = pooled[where] + 1e-300
    counted = back.tags_left > 0
    shares[counted] = np.arange(1, shares.shape[1] + 1) == back.tags_left[counted, None]
    np.add.at(observed, where, shares * (back.count / shares.sum(axis=1))[:, None])
    row, step, channel, left = np.indices(pooled.shape, sparse=True)
    by = {
        LIBERTY: by_liberty(step - data.release_step[examples][row], data.steps_per_year),
        COHORT: Grouping(row, names),
    }
    if channel.size > 1:
        by[CHANNEL] = Grouping(channel, [_channel_name(data, *own) for own in channel_names(data)])
    if left.size > 1:
        double = (data.tag_type[examples] == "double")[row]
        by[TAGS_LEFT] = Grouping(double * (1 + left), ["single tags", "one of two", "both of two"])
    released = np.bincount(cohort, _trials(structure)).astype(float)
    return check_fit(observed, pooled, by, parameters=parameters, released=released)


def redrawn(structure: Structure, expected: Floats, rng: np.random.Generator) -> TagReturns:
    """The data with counts by step that are drawn from the fitted model."""
    data, trials = structure.assumed.data, _trials(structure)
    drawn = draw_multinomial(rng, expected, trials)
    group, step, channel, left = where = np.nonzero(drawn)
    fleet, fate = np.divmod(channel, len(data.fates))
    left = (left + 1) * (data.tag_type[group] == "double")
    recoveries = Recoveries(group, step, drawn[where], fleet, fate, left)
    if data.released is None:
        return replace(data, recoveries=recoveries)
    # A fractional release can return a whole tag.
    released = np.maximum(data.released, drawn.sum(axis=(1, 2, 3)))
    return replace(data, recoveries=recoveries, released=released)


def _trials(structure: Structure) -> Floats:
    """For each group, the tags that the likelihood shares out among its cells."""
    data, back = structure.assumed.data, structure.assumed.data.recoveries
    used = np.bincount(back.group, back.count * structure.explained, data.groups).astype(float)
    if data.released is None or structure.assumed.only_z:
        return used
    return np.asarray(used + np.maximum(data.released - data.returned, 0))


def _cohorts(structure: Structure) -> tuple[Ints, Ints, list[str]]:
    """Each group's cohort; and for each cohort, one of its groups and its name."""
    data, model = structure.assumed.data, structure.assumed.model
    start = data.release_step + data.elapsed
    size = class_in_step(data, model, np.arange(data.groups), start, data.release_step)
    kinds, kind = np.unique(data.tag_type, return_inverse=True)
    keys = (data.release_step * len(kinds) + kind) * (size.max() + 1) + size
    _, examples, cohort = np.unique(keys, return_index=True, return_inverse=True)
    class_names, names = classes_of(model).names, []
    for group in examples.tolist():
        tags = f"{data.tag_type[group].replace('_', '-')} tags" if len(kinds) > 1 else ""
        parts = data.when(data.release_step[group]), class_names[size[group]], tags
        names.append(", ".join(filter(None, parts)))
    return cohort, examples, names


def _channel_name(data: TagReturns, fleet: str, fate: str) -> str:
    if len(data.fates) == 1:
        return fleet
    return fate if len(data.fleets) == 1 else f"{fleet}, {fate}"
