"""Joining a model's settings to the data: what is known, what is estimated, and what is refused."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.tagging.cohort.model import CohortModel
from estimators.tagging.needs import EVEN_THROUGH_STEP, EVEN_THROUGH_YEAR, SLIGHT_DELAY
from opmodel.core.arrays import Floats
from opmodel.core.names import refuse_unknown
from opmodel.tagging.records.return_parts import Recoveries
from opmodel.tagging.records.returns import TagReturns

ESTIMATED = "estimated"


@dataclass(frozen=True)
class Assumptions:
    """A model settled against its data. A share or rate of None is to be estimated.

    Parameters
    ----------
    data, model
        The returns that are used, with their fleets pooled if need be; and the settings.
    only_z
        Whether the data can give only Z, for want of the numbers released or a reporting rate.
    reporting
        ``[step, channel]``: the reporting rate of standard tags, NaN where it is estimated. The
        channels run through the fates of each fleet in turn.
    tag_survival, kept_at_first, shedding_per_yr
        For each group, the share that survive tagging; and the two parts of tag loss.
    """

    data: TagReturns
    model: CohortModel
    only_z: bool
    reporting: Floats
    tag_survival: Floats | None
    kept_at_first: float | None
    shedding_per_yr: float | None

    @property
    def cautions(self) -> Iterator[str]:
        """What has had to be taken on trust."""
        data, model = self.data, self.model
        yield from data.cautions
        if np.any(data.tag_type == "double") and not _tags_are_counted(data):
            yield "no double-tagged fish has a count of its tags, so shedding cannot be estimated"
        if self.only_z:
            if data.effort is not None and np.ptp(data.effort) > 0:
                yield "Z is taken to be constant, though effort varies"
            if data.effort is None and data.steps_per_year > 1:
                yield EVEN_THROUGH_YEAR
            return
        yield from data.m_cautions
        if np.isnan(self.reporting).any() and not _has_rewards(data):
            yield "without high-reward tags, the reporting rate and M rest on contrast in F alone"
        if self.tag_survival is None:
            yield "the survival of tagging is estimated, so M rests on contrast in F alone"
        if model.seasons:
            return
        if model.fishing == "yearly" and data.steps_per_year > 1 and data.effort is None:
            yield EVEN_THROUGH_YEAR
        delay = data.release_batches.elapsed.mean() / data.steps_per_year
        if data.steps_per_year < 12 and delay > SLIGHT_DELAY and not model.mixing_steps:
            yield EVEN_THROUGH_STEP


def settle(data: TagReturns, model: CohortModel) -> Assumptions:
    """Decide what is known and what is estimated, or raise a ValueError that says what is wrong."""
    only_z = data.released is None or not knows_reporting(data, model)
    if only_z:
        _check_for_z(data, model)
        data = _pooled(replace(data, reporting=None), fates_too=True)
    elif model.pool_fleets:
        data = _pooled(data if model.reporting is None else replace(data, reporting=None))
    data = _within_window(data, model, only_z)
    if not data.recoveries.count.any():
        raise ValueError("no tag was recovered")
    _check_needs(data, model, only_z)
    kept, shedding = _tag_loss(data, model)
    reporting = np.ones((data.steps, 1)) if only_z else _reporting(data, model)
    survival = data.tag_survival if model.tag_survival is None or only_z else model.tag_survival
    if isinstance(survival, str):
        if np.isnan(reporting).any() and not _has_rewards(data):
            raise ValueError(
                "tag_survival and reporting cannot both be estimated: returns tell only of their "
                "product. Give one of them, or add high-reward tags"
            )
        return Assumptions(data, model, only_z, reporting, None, kept, shedding)
    by_group = np.broadcast_to(survival, data.groups)
    return Assumptions(data, model, only_z, reporting, by_group, kept, shedding)


def knows_reporting(data: TagReturns, model: CohortModel) -> bool:
    """Whether a reporting rate is given or is to be estimated. Without one, M cannot be."""
    told = data.reporting is not None or model.reporting is not None
    return told or bool(np.any(data.tag_type == "high_reward"))


def channel_names(data: TagReturns) -> list[tuple[str, str]]:
    """Each channel's fleet and fate."""
    return [(fleet, fate) for fleet in data.fleets for fate in data.fates]


def _has_rewards(data: TagReturns) -> bool:
    return bool(data.returned[data.tag_type == "high_reward"].any())


def _tags_are_counted(data: TagReturns) -> bool:
    back = data.recoveries
    return bool(back.count[(data.tag_type[back.group] == "double") & (back.tags_left > 0)].any())


def _check_for_z(data: TagReturns, model: CohortModel) -> None:
    lacking = "the numbers released" if data.released is None else "a reporting rate"
    for key in ("m_from", "f_from", "seasons", "length_edges_cm", "age_edges", "plus_age"):
        if getattr(model, key):
            raise ValueError(f"{key} needs {lacking}; without that, returns give one constant Z")


def _check_needs(data: TagReturns, model: CohortModel, only_z: bool) -> None:
    """Refuse settings that ask for something which the data lack."""
    if model.fishing in ("effort", "catch") and getattr(data, model.fishing) is None and not only_z:
        pooled = ", which pooled fleets do not have" if model.pool_fleets else ""
        raise ValueError(f'fishing = "{model.fishing}" needs a table of {model.fishing}{pooled}')
    if model.length_edges_cm and data.length_cm is None:
        raise ValueError("length_edges_cm needs each group's length at release")
    if model.length_edges_cm and not (model.linf_cm and model.k_per_yr):
        raise ValueError("length_edges_cm needs a growth curve: give linf_cm and k_per_yr")
    if (model.age_edges or model.plus_age) and data.age is None:
        raise ValueError("classes by age need each group's age at release")
    classed = model.length_edges_cm or model.age_edges or model.plus_age
    by_class = classed and model.selectivity != "flat"
    if model.fishing == "catch" and not only_z and (by_class or len(data.fates) > 1):
        raise ValueError('fishing = "catch" needs one fate and, with classes, selectivity = "flat"')
    refuse_unknown("fleet in seasons", model.seasons, data.fleets)
    first, last = data.year[[0, -1]]
    for key in ("f_from", "m_from"):
        for year in getattr(model, key):
            if not first <= year <= last:
                raise ValueError(f"{key} has {year}, but the data run from {first} to {last}")


def _tag_loss(data: TagReturns, model: CohortModel) -> tuple[float | None, float | None]:
    """The share of tags kept at first, and the rate of shedding."""
    counted = _tags_are_counted(data)

    def settled(key: str, no_loss: float) -> float | None:
        given = getattr(model, key)
        if given is None:
            return None if counted else no_loss
        if given == ESTIMATED and not counted:
            raise ValueError(f"{key} can be estimated only from double tags, with the tags left")
        return None if given == ESTIMATED else float(given)

    kept, shedding = settled("kept_at_first", 1.0), settled("shedding_per_yr", 0.0)
    back = data.recoveries
    lost = back.count[(data.tag_type[back.group] == "double") & (back.tags_left == 1)].any()
    if lost and kept == 1 and shedding == 0:
        raise ValueError("some double-tagged fish came back with one tag, but the model sheds none")
    return kept, shedding


def _reporting(data: TagReturns, model: CohortModel) -> Floats:
    """``[step, channel]``: the reporting rates, with NaN for those to be estimated."""
    names = channel_names(data)
    table = np.full((data.steps, len(names)), np.nan)
    if data.reporting is not None:
        table[:] = data.reporting.reshape(table.shape)
    given: Any = model.reporting
    if not isinstance(given, dict):
        return table if given is None else np.full_like(table, _or_nan(given))
    refuse_unknown("name in reporting", given, [*data.fleets, *data.fates, *map(" ".join, names)])
    for channel, (fleet, fate) in enumerate(names):
        if f"{fleet} {fate}" in given:
            table[:, channel] = _or_nan(given[f"{fleet} {fate}"])
        elif fleet != fate and fleet in given and fate in given:
            raise ValueError(f'reporting has both {fleet} and {fate}; add "{fleet} {fate}"')
        elif fleet in given or fate in given:
            table[:, channel] = _or_nan(given.get(fleet, given.get(fate)))
        elif data.reporting is None and not _has_rewards(data):
            raise ValueError(f"reporting has no rate for the fleet {fleet} and the fate {fate}")
    return table


def _or_nan(rate: Any) -> float:
    return np.nan if rate == ESTIMATED else float(rate)


def _pooled(data: TagReturns, fates_too: bool = False) -> TagReturns:
    """The data with their fleets added together. Effort is lost, since its units may differ."""
    if fates_too and len(data.fates) > 1:
        data = replace(data, recoveries=data.recoveries._replace(fate=0), fates=data.fates[:1])
    if len(data.fleets) == 1:
        return data
    if data.reporting is not None and np.ptp(data.reporting, axis=1).any():
        raise ValueError("fleets whose reporting rates differ cannot be pooled; give one rate")
    return replace(
        data,
        fleets=("all",),
        recoveries=data.recoveries._replace(fleet=0),
        effort=None,
        catch=None if data.catch is None else data.catch.sum(axis=1),
        reporting=None if data.reporting is None else data.reporting[:, :1],
    )


def _within_window(data: TagReturns, model: CohortModel, only_z: bool) -> TagReturns:
    """The data without late returns. Those in mixing steps say nothing of Z, if that is all."""
    back = data.recoveries
    liberty = back.step - data.release_step[back.group]
    used = (back.count > 0) & (liberty < (model.steps_at_liberty or data.steps))
    if only_z:
        used &= liberty >= model.mixing_steps
    if used.all():
        return data
    return replace(data, recoveries=Recoveries(*(column[used] for column in back)))
