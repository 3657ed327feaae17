"""What the tag estimators share in reading a programme's data.

They pool its regions and name its cells, say in words what a method needs and the data lack, and
cache the work that does not depend on the recoveries.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import fields
from functools import wraps
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

import numpy as np

from estimators.evaluation import compute_once, shared
from estimators.tagging.goodness_of_fit import COHORT, LIBERTY, Grouping, by_liberty
from opmodel.core.arrays import Floats, Ints
from opmodel.tagging.records.tags import TagData


class Pooled(NamedTuple):
    """By release step: the releases, their tag survival, and recoveries by recovery step."""

    released: Floats
    survival: Floats
    recoveries: Floats


@shared
def pool_regions(tags: TagData) -> Pooled:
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


# What each method needs of the data

#: The multi-state model starts every cohort with its step. Releases that are later than that, on
#: average and in years, get a caution past the first of these and are refused past the second.
SLIGHT_DELAY, LONGEST_DELAY = 1 / 365, 1 / 12
#: What the models of one region say of the same wants.
EVEN_THROUGH_YEAR = "there is no effort table, so fishing is taken to be even through each year"
EVEN_THROUGH_STEP = "tags are released within a step, and fishing is taken to be even through it"
NONE_RECOVERED = "no tag was recovered where there was fishing and reporting"


def lacks_efficiency(data: TagData) -> str:
    """Say that the reporting rate is needed, if the data do not give it."""
    if data.efficiency is not None or data.plants is not None:
        return ""
    return (
        "needs the reporting rate: a table named efficiency (or plant_tests with landings), "
        "or `efficiency`"
    )


def multi_state_lacks(data: TagData) -> str:
    """Say why the multi-state model cannot be fitted to these data, if it cannot."""
    if not data.effort_known:
        return "needs a table named effort; `simple=True` and `method='cohort'` do not"
    if data.release_delay > LONGEST_DELAY:
        return (
            f"needs releases at the start of a step, and these are {12 * data.release_delay:.1f} "
            "months into theirs on average, which would bias M; give effort and recoveries by "
            "month, or use `simple=True` or `method='cohort'`, which allow for the time of release"
        )
    return lacks_efficiency(data)


def multi_state_cautions(data: TagData) -> list[str]:
    """List the doubts about the data that bear on the multi-state model."""
    cautions = [*data.cautions, *data.m_cautions]
    if data.release_delay > SLIGHT_DELAY:
        cautions.append(
            f"releases are taken to be at the start of their step, {365 * data.release_delay:.0f} "
            "days early on average, which biases M; `method='cohort'` allows for the time of "
            "release"
        )
    return cautions


# Caching
#
# A study's replicates often have the same releases, effort and reporting rates.

Rest = ParamSpec("Rest")
Result = TypeVar("Result")
_KNOWN_BEFORE = tuple(field.name for field in fields(TagData) if field.name != "recoveries")


def cached_by_programme(
    function: Callable[Concatenate[TagData, Rest], Result],
) -> Callable[Concatenate[TagData, Rest], Result]:
    """Mark a function of tag data and hashable arguments as one that never reads the recoveries.

    Like any `shared` result, its result must not be changed.
    """

    @wraps(function)
    def reusing(tags: TagData, /, *arguments: Rest.args, **named: Rest.kwargs) -> Result:
        key = (function, _programme(tags), arguments, tuple(named.items()))
        return compute_once(key, lambda: function(tags, *arguments, **named))

    return reusing


@shared
def _programme(tags: TagData) -> Hashable:
    """All of the data but the recoveries, in a form that is equal wherever they are."""
    return tuple([_by_content(getattr(tags, name)) for name in _KNOWN_BEFORE])


def _by_content(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    return tuple([_by_content(part) for part in value]) if isinstance(value, tuple) else value
