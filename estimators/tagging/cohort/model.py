"""The settings of the cohort model of tag returns."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from opmodel.core.names import refuse_unknown

Share = Annotated[float, Field(ge=0, le=1)]
SomeShare = Annotated[float, Field(gt=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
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
        The share that survive tagging: a number or ``"estimated"``. By default it is the data's.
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
