"""The settings of the cohort model of tag returns, and what they come to with some data.

`resolve_assumptions` decides what is known, what is estimated and what is refused.
`lay_out_fisheries` says when each fleet fishes, and how hard, before any parameter is applied.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from estimators.tagging.programme import EVEN_THROUGH_STEP, EVEN_THROUGH_YEAR, SLIGHT_DELAY
from opmodel.core.arrays import Floats, Ints
from opmodel.core.names import refuse_unknown
from opmodel.core.settings import Positive, Share
from opmodel.tagging.records.returns import Recoveries, TagReturns

SomeShare = Annotated[float, Field(gt=0, le=1)]
Age = Annotated[int, Field(ge=1, le=500)]
MixingSteps = Annotated[int, Field(ge=0, le=100)]
Season = tuple[Share, Share]
Selectivity = Literal["estimated", "flat"]
Estimated = Literal["estimated"]
Fishing = Literal["yearly", "constant", "step", "effort", "catch"]


class CohortModel(BaseModel):
    """What the analyst assumes in fitting the cohort model to tag returns.

    By default it has one M, and an F for each year, fleet and fate.

    Parameters
    ----------
    fishing
        How F varies in time. ``"yearly"`` gives each year its own, which follows any effort within
        the year, and ``"step"`` each step. ``"constant"`` has one. ``"effort"`` makes it
        proportional to effort, and ``"catch"`` makes it the catch over one standing stock.
    f_from, m_from
        The years in which a new F (in place of a yearly one) or a new M begins.
    mixing_steps
        How many steps at liberty, counting that of release, each have Fs of their own.
    steps_at_liberty
        How many steps at liberty are used. Tags that came back later count as never returned.
    pool_fleets
        Whether to add the fleets' returns together.
    seasons
        For any fleet, the shares of the year at which it opens and closes, such as
        ``{"nets": [0.25, 0.5]}``. It may close in the next year; a pulse opens and closes at once.
    length_edges_cm
        The lengths at which a new class begins. Each class has its own M.
    linf_cm, k_per_yr
        The growth curve that takes fish from their length at release through those classes.
    age_edges
        The ages at which a new M begins.
    plus_age
        Each age has its own selectivity up to this one, which older fish share. By default it is
        the last of ``age_edges``.
    selectivity
        ``"estimated"`` for each class, fleet and fate; or ``"flat"``.
    reporting
        The reporting rate: a number, ``"estimated"``, or a table of those by fleet, by fate or by
        ``"fleet fate"``. By default it is the data's or, failing that, estimated from high-reward
        tags.
    tag_survival
        The share that survive tagging, which is 1 less the tagging mortality: a number or
        ``"estimated"``. By default it is the data's.
    shedding_per_yr, kept_at_first
        The rate at which a tag is shed, and the chance that it is not lost at once: numbers or
        ``"estimated"``. By default they are estimated if there are double tags, and else 0 and 1.
    hooking_mortality
        The share of the fish that die after being caught and let go. It adds to the fishing
        mortality that is reported, and has no effect on the fit.
    starts
        How many starts the search makes.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    fishing: Fishing = "yearly"
    f_from: tuple[int, ...] = ()
    m_from: tuple[int, ...] = ()
    mixing_steps: MixingSteps = 0
    steps_at_liberty: Annotated[int, Field(ge=1)] | None = None
    pool_fleets: bool = False
    seasons: dict[str, Season] = Field(default_factory=dict)
    length_edges_cm: tuple[Positive, ...] = ()
    linf_cm: Positive | None = None
    k_per_yr: Positive | None = None
    age_edges: tuple[Age, ...] = ()
    plus_age: Age | None = None
    selectivity: Selectivity = "estimated"
    reporting: SomeShare | Estimated | dict[str, Share | Estimated] | None = None
    tag_survival: SomeShare | Estimated | None = None
    shedding_per_yr: Annotated[float, Field(ge=0, le=50)] | Estimated | None = None
    kept_at_first: SomeShare | Estimated | None = None
    hooking_mortality: Share = 0.0
    starts: Annotated[int, Field(ge=1, le=100)] = 3

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            refuse_unknown("key", given, cls.model_fields)
            for key, value in given.items():
                if isinstance(value, bool) and key != "pool_fleets":
                    raise ValueError(f"{key} cannot be true or false")
        return given

    @field_validator("f_from", "m_from", "length_edges_cm", "age_edges", mode="before")
    @classmethod
    def _one_stands_for_a_list(cls, given: Any) -> Any:
        return [given] if isinstance(given, int | float) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("f_from", "m_from", "length_edges_cm", "age_edges"):
            if any(a >= b for a, b in pairwise(getattr(self, key))):
                raise ValueError(f"{key} must rise from each value to the next")
        if self.f_from and self.fishing != "yearly":
            raise ValueError(f'f_from has no effect where fishing is "{self.fishing}"')
        if self.length_edges_cm and (self.age_edges or self.plus_age):
            raise ValueError("classes are by length or by age, not both")
        if self.plus_age and self.age_edges and self.plus_age < self.age_edges[-1]:
            raise ValueError("plus_age cannot be below the last of age_edges")
        if self.seasons and self.pool_fleets:
            raise ValueError("fleets with seasons of their own cannot be pooled")
        return self

    def changed(self, **changes: Any) -> "CohortModel":
        """A copy with some settings changed, and checked again.

        Parameters
        ----------
        **changes
            New values for any of the settings.
        """
        return CohortModel(**self.model_dump(exclude_unset=True) | changes)


DEFAULT_COHORT_MODEL = CohortModel()


# Settings joined to the data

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
            yield "tagging mortality is estimated, so M rests on contrast in F alone"
        if model.seasons:
            return
        if model.fishing == "yearly" and data.steps_per_year > 1 and data.effort is None:
            yield EVEN_THROUGH_YEAR
        delay = data.release_batches.elapsed.mean() / data.steps_per_year
        if data.steps_per_year < 12 and delay > SLIGHT_DELAY and not model.mixing_steps:
            yield EVEN_THROUGH_STEP


def resolve_assumptions(data: TagReturns, model: CohortModel) -> Assumptions:
    """Decide what is known and what is estimated, or raise a ValueError that says what is wrong."""
    only_z = data.released is None or not knows_reporting(data, model)
    if only_z:
        _check_for_z(data, model)
        data = _pool_fleets(replace(data, reporting=None), fates_too=True)
    elif model.pool_fleets:
        data = _pool_fleets(data if model.reporting is None else replace(data, reporting=None))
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


def _pool_fleets(data: TagReturns, fates_too: bool = False) -> TagReturns:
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


# Seasons and effort

#: The length of a pulse fishery's season, in years.
PULSE = 1e-6


class Fisheries(NamedTuple):
    """The slots into which steps and seasons cut the study.

    Parameters
    ----------
    edges
        When the slots begin and the last ends, in steps from the start of the data.
    step
        Each slot's step.
    pattern
        ``[slot, fleet]``: the hazard for each unit of the fleet's F.
    unit
        For each fleet, the effort or catch in a year that makes one unit of F.
    pulse
        For each fleet, whether it fishes in a pulse.
    """

    edges: Floats
    step: Ints
    pattern: Floats
    unit: Floats
    pulse: Any


def lay_out_fisheries(assumed: Assumptions) -> Fisheries:
    """Cut the study at every opening and closing, and spread the fishing over the slots."""
    data, per_year = assumed.data, assumed.data.steps_per_year
    opens, closes = np.transpose(
        [assumed.model.seasons.get(fleet, (0, 1)) for fleet in data.fleets]
    )
    length = np.where(closes - opens == 1, 1, (closes - opens) % 1)
    pulse, length = length < PULSE, np.maximum(length, PULSE)
    turns = np.append(opens, opens + length)[np.tile(length < 1, 2)] % 1
    years = np.arange(data.year[-1] - data.first_year + 1)
    times = (years[:, None] + turns).ravel() * per_year - (data.first_step - 1)
    # Rounding joins a season's end to a step's, where only the arithmetic had parted them.
    times = np.round(times[(times > 0) & (times < data.steps)], 11)
    edges = np.unique(np.append(np.arange(data.steps + 1.0), times))
    step = edges[:-1].astype(np.int64)
    middle = ((edges[:-1] + edges[1:]) / 2 + data.first_step - 1) / per_year
    is_open = (middle[:, None] - opens) % 1 < length
    amount, unit = _relative_amount(assumed)
    if amount is None:
        return Fisheries(edges, step, is_open / length, unit, pulse)
    first_slots = np.flatnonzero(edges[:-1] == step)
    open_share = np.add.reduceat(is_open * np.diff(edges)[:, None], first_slots)
    return Fisheries(edges, step, is_open * _divide(amount, open_share)[step], unit, pulse)


def _relative_amount(assumed: Assumptions) -> tuple[Floats | None, Floats]:
    """``[step, fleet]``: effort or catch over its mean, if F follows either; and a year's mean."""
    data, fishing = assumed.data, "effort" if assumed.only_z else assumed.model.fishing
    amount = data.catch if fishing == "catch" else data.effort
    no_unit = np.full(len(data.fleets), np.nan)
    if amount is None or fishing == "constant":
        return None, no_unit
    if fishing == "step":
        return (amount > 0).astype(float), no_unit
    if fishing == "yearly":
        year = data.year - data.first_year
        totals = np.add.reduceat(amount, np.flatnonzero(np.diff(year, prepend=-1)))
        return _divide(amount, (totals / np.bincount(year)[:, None])[year]), no_unit
    mean = amount.mean(axis=0)
    if fishing == "catch":  # All fleets draw on one stock, so they share one unit.
        mean = np.full(len(mean), mean.sum())
    return _divide(amount, mean), mean * data.steps_per_year


def _divide(amount: Floats, whole: Floats) -> Floats:
    """A ratio, which is 0 where there is nothing to divide by."""
    return np.asarray(np.divide(amount, whole, out=np.zeros(amount.shape), where=whole > 0))
