"""Tag data with the regions pooled, and the names of their cells."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimators.sharing import shared
from estimators.tagging.goodness import COHORT, LIBERTY, Grouping, by_liberty
from opmodel.core.arrays import Floats, Ints
from opmodel.tagging.records.tags import TagData


class Pooled(NamedTuple):
    """By release step: the releases, their tag survival, and recoveries by recovery step."""

    released: Floats
    survival: Floats
    recoveries: Floats


@shared
def pooled(tags: TagData) -> Pooled:
    """Add up tag data over the regions. The result must not be changed."""
    released = tags.releases.sum(axis=1)
    survival = (tags.releases * tags.tag_survival).sum(axis=1) / np.maximum(released, 1e-300)
    return Pooled(released, survival, tags.recoveries.sum(axis=(1, 3)))


class AtLiberty(NamedTuple):
    """``[release step, batch]``: the share of its step that is left when a batch is released, and
    the batch's share of that step's tags.
    """

    left: Floats
    share: Floats

    def surviving(self, z: float) -> Floats:
        """The share of each step's releases that see its end, under this Z for a whole step."""
        return np.asarray((self.share * np.exp(-z * self.left)).sum(axis=1))


def at_liberty(tags: TagData) -> AtLiberty:
    """Pool the times of release over the regions. A step with no release counts as whole."""
    steps, batches = len(tags.releases), tags.batches
    survival = np.broadcast_to(tags.tag_survival, tags.releases.shape)
    alive = batches.released * survival[batches.step, batches.region]
    times, column = np.unique(np.append(batches.elapsed, 0.0), return_inverse=True)
    share = np.zeros((steps, len(times)))
    np.add.at(share, (batches.step, column[:-1]), alive)
    share[~share.any(axis=1), 0] = 1
    return AtLiberty(np.tile(1 - times, (steps, 1)), share / share.sum(axis=1, keepdims=True))


def pooled_groupings(tags: TagData) -> Mapping[str, Grouping]:
    """Sort the cells of a table by release step and recovery step."""
    steps = np.arange(len(tags.releases))
    return {
        LIBERTY: by_liberty(steps - steps[:, None], tags.steps_per_year),
        COHORT: Grouping(steps[:, None], release_names(tags, steps)),
    }


def release_names(data: TagData, step: Ints, region: Ints | None = None) -> list[str]:
    """Name the releases of these steps, such as "year 1967 month 5 region 2"."""
    places = data.places(step, region if len(data.regions) > 1 else None)
    parts = [[f"{name} {value}" for value in values.tolist()] for name, values in places.items()]
    return [" ".join(words) for words in zip(*parts, strict=True)]
