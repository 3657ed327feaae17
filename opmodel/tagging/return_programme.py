"""The ``tag_returns`` section of a study: tagging in one region, with fleets that return tags."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from opmodel.core.settings import Age, NonNegative, Settings, Share, Spread, as_list
from opmodel.stock.fishing import AgeSelectivity


class Fleet(Settings):
    """A fishery or survey that catches tagged fish.

    Parameters
    ----------
    share
        Its share of the stock's own F, with the stock's selectivity.
    f_per_yr, selectivity
        Instead, an F of its own, which only the tagged fish meet: one rate, or one for each year of
        the programme; and the share of it that each age suffers.
    season
        The shares of the year at which it opens and closes. It may close in the next year.
    reporting
        The chance that it reports a standard or double tag.
    released_share, released_reporting
        The share of the tagged fish that it lets go with the tag removed; and its reporting rate
        for those, if that differs.
    """

    share: Share | None = None
    f_per_yr: (
        Annotated[tuple[NonNegative, ...], BeforeValidator(as_list), Field(min_length=1)] | None
    ) = None
    selectivity: AgeSelectivity | None = None
    season: tuple[Share, Share] = (0.0, 1.0)
    reporting: Share = 1.0
    released_share: Share = 0.0
    released_reporting: Share | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.share is None) == (self.f_per_yr is None):
            raise ValueError("give either share, of the stock's F, or an f_per_yr of its own")
        if self.selectivity and self.f_per_yr is None:
            raise ValueError("a fleet with a share of the stock's F has the stock's selectivity")
        if self.released_reporting is not None and not self.released_share:
            raise ValueError("released_reporting has no effect without released_share")
        if not self.open_for > 0:
            raise ValueError("a season must close after it opens")
        return self

    @property
    def open_for(self) -> float:
        """The length of its season, in years."""
        opens, closes = self.season
        return closes - opens if closes >= opens else closes + 1 - opens


class ReturnProgramme(Settings):
    """The design of a simulated programme of tag returns in one region.

    It takes up the last years of the run. Each fish dies by the stock's M at its age, and grows a
    year older at each new year.

    Parameters
    ----------
    releases
        The fish tagged in each step. This list sets the number of steps.
    steps_per_year, first_step, first_year
        The calendar: ``first_step`` is the first step's place in its year (7 for July).
    time_in_step
        The share of its step that has gone by at each release.
    ages, age_mix
        The youngest and oldest ages tagged (by default, 1 and over); and whether they are taken in
        proportion to their ``"abundance"``, or in ``"equal"`` numbers.
    measured
        What is recorded of each fish at release: any of ``"age"`` and ``"length"``.
    length_bin_cm, length_cv
        The width of the bins of length, and the spread of length between fish of one age.
    high_reward_share, double_share
        The shares of the fish that get a tag which is always reported, and that get two tags.
    tag_survival
        The share of the fish that survive tagging. The analyst is told it.
    kept_at_first, shedding_per_yr
        The chance that a tag is not lost at once, and the rate at which it is shed afterwards.
        The analyst is told neither.
    fleets
        Each `Fleet` by its name. By default there is one, with all of the stock's F.
    reporting_known
        Whether the analyst is told the reporting rates.
    dated
        Whether each return comes with its day, and not only its step.
    mixing_steps, mixing_f_ratio
        For how many steps at liberty, counting that of release, F is this many times the usual.
    f_cv
        The CV of F between releases, in each step and fleet. It makes returns overdispersed.
    effort_cv
        The CV of the error in the effort that the analyst is given.
    """

    releases: Annotated[
        tuple[Annotated[int, Field(ge=0)], ...], BeforeValidator(as_list), Field(min_length=2)
    ]
    steps_per_year: Annotated[int, Field(ge=1, le=366)] = 1
    first_step: Annotated[int, Field(ge=1)] = 1
    first_year: int = 1
    time_in_step: Annotated[float, Field(ge=0, lt=1)] = 0.0
    ages: tuple[Age, Age] | None = None
    age_mix: Literal["abundance", "equal"] = "abundance"
    measured: Annotated[tuple[Literal["age", "length"], ...], BeforeValidator(as_list)] = ()
    length_bin_cm: Annotated[float, Field(ge=0.01)] = 2.0
    length_cv: Spread = 0.0
    high_reward_share: Share = 0.0
    double_share: Share = 0.0
    tag_survival: Share = 1.0
    kept_at_first: Share = 1.0
    shedding_per_yr: NonNegative = 0.0
    fleets: Annotated[dict[str, Fleet], Field(min_length=1, max_length=limits.FLEETS)] = Field(
        default_factory=lambda: {"all": Fleet(share=1)}
    )
    reporting_known: bool = True
    dated: bool = False
    mixing_steps: Annotated[int, Field(ge=1)] = 1
    mixing_f_ratio: NonNegative = 1.0
    f_cv: Spread = 0.0
    effort_cv: Spread = 0.0

    @property
    def year(self) -> Ints:
        """For each step, the position of its year in the programme, from 0."""
        return (np.arange(len(self.releases)) + self.first_step - 1) // self.steps_per_year

    @property
    def years(self) -> int:
        """The number of calendar years that the programme touches."""
        return int(self.year[-1]) + 1

    @property
    def fates(self) -> tuple[str, ...]:
        """What can become of a caught fish."""
        any_released = any(fleet.released_share for fleet in self.fleets.values())
        return ("harvested", "released") if any_released else ("harvested",)

    @property
    def reporting(self) -> Floats:
        """``[fleet, fate]``: the chance that a standard tag is reported."""
        rows = [
            (
                own.reporting,
                own.reporting if own.released_reporting is None else own.released_reporting,
            )
            for own in self.fleets.values()
        ]
        return np.array(rows)[:, : len(self.fates)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        limits.check("time steps", len(self.releases), limits.STEPS)
        limits.check("tagged fish", sum(self.releases), limits.FISH_FOLLOWED)
        if not any(self.releases):
            raise ValueError("releases has no fish")
        if self.first_step > self.steps_per_year:
            raise ValueError("first_step is past steps_per_year")
        if self.high_reward_share + self.double_share > 1 + 1e-9:
            raise ValueError("high_reward_share and double_share add up to more than 1")
        if sum(fleet.share or 0 for fleet in self.fleets.values()) > 1 + 1e-9:
            raise ValueError("the fleets' shares of the stock's F add up to more than 1")
        for name, fleet in self.fleets.items():
            if fleet.f_per_yr and len(fleet.f_per_yr) not in (1, self.years):
                raise ValueError(
                    f"fleets.{name}.f_per_yr needs one rate, or one for each of {self.years} years"
                )
        for key in ("length_bin_cm", "length_cv"):
            default = ReturnProgramme.model_fields[key].default
            if getattr(self, key) != default and "length" not in self.measured:
                raise ValueError(f'{key} has no effect unless measured has "length"')
        return self
