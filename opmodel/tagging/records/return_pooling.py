"""A tagging programme in several regions, pooled into the tag returns of one."""

from typing import Any

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.tagging.records.return_parts import Batches, Recoveries
from opmodel.tagging.records.tags import TagData


def pooled_fields(tags: TagData, efficiency: Floats | None) -> dict[str, Any]:
    """The fields of a `TagReturns` that holds a programme with its regions pooled."""
    released, given = tags.releases.sum(axis=1), tags.batches
    start = np.flatnonzero(released)
    survival = np.broadcast_to(tags.tag_survival, tags.releases.shape)
    # A batch's share is of the fish that survive tagging, since only they can come back.
    alive = given.released * np.maximum(survival[given.step, given.region], 1e-100)
    times = np.column_stack([np.searchsorted(start, given.step), given.elapsed])[alive > 0]
    times, batch = np.unique(times, axis=0, return_inverse=True)
    group, fish = times[:, 0].astype(np.int64), np.bincount(batch.ravel(), alive[alive > 0])
    batches = Batches(group, times[:, 1], fish / np.bincount(group, fish)[group])
    found = tags.recoveries.sum(axis=(1, 3))[start]
    cells = np.nonzero(found)
    efficiency = tags.efficiency if efficiency is None else efficiency
    reporting = None
    if efficiency is not None:
        weights = np.where(tags.effort.any(axis=1, keepdims=True), tags.effort, 1.0)
        reporting = np.minimum(np.average(efficiency, axis=1, weights=weights), 1)[:, None, None]
    pooling = (f"the {len(tags.regions)} regions are pooled, as if their fish were fully mixed",)
    return {
        "release_step": start,
        "released": released[start],
        "recoveries": Recoveries(cells[0], cells[1], found[cells]),
        "steps": len(released),
        "tag_survival": (tags.releases * survival).sum(axis=1)[start] / released[start],
        "effort": tags.effort.sum(axis=1) if tags.effort_known else None,
        "reporting": reporting,
        "steps_per_year": tags.steps_per_year,
        "first_step": tags.first_step,
        "first_year": tags.first_year,
        "cautions": tags.cautions + (pooling if len(tags.regions) > 1 else ()),
        "m_cautions": tags.m_cautions,
    } | ({"elapsed": batches.elapsed} if len(group) == len(start) else {"batches": batches})
