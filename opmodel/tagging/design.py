"""The designs of simulated mark-recapture programmes, as a study's two sections give them.

``tagging`` is a `TagProgramme` in several regions, with the ways in which it can depart from the
model. ``tag_returns`` is a `ReturnProgramme` in one region, with fleets that return tags.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from opmodel.core.settings import (
    Age,
    NonNegative,
    Positive,
    Settings,
    Share,
    Spread,
    as_list,
    merged,
)
from opmodel.stock.fishing import AgeSelectivity
from opmodel.tagging.records.tags import check_tag_size

# The built-in design: the Atlantic menhaden programme of July 1966 to December 1969
#
# Releases, effort and test batches are rounded from the real study (Coston 1971; SEDAR102-RW-01).
# F and movement are rounded from a fit at a constant efficiency of 0.42, which gives M near 0.92.
# The spread of effort between years is our choice. The spreads between plants and between batches
# are those of the Gulf menhaden magnet tests (Leaf, Price and Schueller 2020).

_FIRST_MONTH = 7
# Rows are regions. Columns are the years 1966 to 1969, or the months from January.
_RELEASED_THOUSANDS = [[0, 16, 24, 9], [0, 100, 133, 76], [89, 159, 109, 29], [0, 96, 119, 108]]
_RELEASED_PERCENT = [
    [0, 0, 0, 0, 4, 21, 34, 29, 9, 3, 0, 0],
    [0, 0, 0, 6, 12, 20, 26, 13, 11, 12, 1, 0],
    [2, 0, 0, 1, 8, 11, 19, 25, 12, 6, 7, 9],
    [0, 0, 0, 12, 18, 13, 14, 23, 12, 6, 2, 0],
]
_VESSEL_WEEKS = [
    [0, 0, 0, 0, 0, 19, 72, 56, 22, 17, 0, 0],
    [0, 0, 0, 0, 35, 132, 204, 218, 112, 111, 61, 0],
    [1.5, 0, 0, 1, 15, 25, 61, 69, 69, 40, 92, 86],
    [0, 0, 0, 3, 9, 8, 11, 22, 13, 8, 2, 0],
]
_F_PER_MONTH = [
    [0, 0, 0, 0, 0, 0.045, 0.141, 0.129, 0.086, 0.068, 0, 0],
    [0, 0, 0, 0, 0.017, 0.051, 0.058, 0.052, 0.026, 0.039, 0.034, 0],
    [0.004, 0, 0, 0.003, 0.028, 0.168, 0.286, 0.435, 0.325, 0.136, 0.284, 0.457],
    [0, 0, 0, 0.042, 0.034, 0.020, 0.025, 0.057, 0.027, 0.018, 0.037, 0],
]
# By month: thousandths that leave each region (row) for each other region (column).
_MOVING = {
    5: [[0, 5, 0, 0], [34, 0, 0, 0], [55, 663, 0, 19], [0, 0, 7, 0]],
    6: [[0, 7, 0, 0], [18, 0, 0, 0], [0, 243, 0, 1], [0, 0, 29, 0]],
    7: [[0, 1, 0, 0], [2, 0, 0, 0], [0, 6, 0, 1], [0, 0, 47, 0]],
    8: [[0, 3, 0, 0], [5, 0, 0, 0], [0, 12, 0, 1], [0, 0, 4, 0]],
    9: [[0, 20, 0, 0], [7, 0, 1, 0], [0, 13, 0, 3], [0, 0, 1, 0]],
    10: [[0, 173, 285, 2], [170, 0, 150, 0], [23, 296, 0, 11], [2, 12, 916, 0]],
}


def menhaden_design() -> dict[str, Any]:
    """The design as settings of a `TagProgramme`."""
    shares = np.tile(np.array(_RELEASED_PERCENT, dtype=float).T, (4, 1, 1))
    shares[0, : _FIRST_MONTH - 1] = 0
    shares /= shares.sum(axis=1, keepdims=True)
    releases = np.rint(1000 * shares * np.array(_RELEASED_THOUSANDS).T[:, None, :])
    effort = np.array(_VESSEL_WEEKS).T
    return {
        "regions": ["MA-DE", "MD-VA", "NC-SC", "GA-FL"],
        "steps_per_year": 12,
        "first_step": _FIRST_MONTH,
        "first_year": 1966,
        "releases": releases.reshape(-1, 4)[_FIRST_MONTH - 1 :].astype(int).tolist(),
        "tag_survival": [0.9, 0.8, 0.75, 0.6],
        "effort": effort.tolist(),
        "effort_cv": 0.3,
        "catchability": (np.array(_F_PER_MONTH).T / np.where(effort > 0, effort, 1)).tolist(),
        "movement": {
            str(month): ((moving + np.diag(1000 - np.sum(moving, axis=1))) / 1000).tolist()
            for month, moving in _MOVING.items()
        },
        "ages": [1, 2],
        "efficiency": 0.42,
        "plants": {"count": [3, 5, 7, 2], "batches": [114, 259, 188, 149]},
        "noise": "negative_binomial",
    }


# A programme in several regions


def _as_table(value: object) -> object:
    """Let one number stand for a row, and a flat list for a column."""
    return [as_list(row) for row in as_list(value)]


def tagged_ages(span: tuple[int, int] | None, ages: Floats) -> Ints:
    """The positions of the ages that are tagged: those in a span, or else 1 and over."""
    first, last = span or (max(ages[0], 1), ages[-1])
    return np.flatnonzero((ages >= first) & (ages <= last)).astype(np.int64)


Cohort = Annotated[int, Field(ge=0, le=limits.TAGS_IN_A_COHORT)]
Rates = Annotated[tuple[tuple[NonNegative, ...], ...], BeforeValidator(_as_table)]
Shares = Annotated[tuple[tuple[Share, ...], ...], BeforeValidator(_as_table)]


class Plants(Settings):
    """Processing plants by region, and the test batches that measure their magnets.

    Parameters
    ----------
    count, batches
        For each region: its number of plants, and the test batches that they share.
    sd
        The SD of the plants' efficiencies, which are beta-distributed about the region's.
    batch_size, batch_correlation
        The tags seeded in a batch, and the correlation of their fates. Batches are beta-binomial.
    landings_cv
        The CV of landings between plants, and of each plant's between steps at a given effort.
    known
        Whether the analyst is also given the true regional efficiencies.
    """

    count: Annotated[
        tuple[Annotated[int, Field(ge=1, le=limits.PLANTS)], ...], BeforeValidator(as_list)
    ]
    batches: Annotated[
        tuple[Annotated[int, Field(ge=1, le=100_000)], ...], BeforeValidator(as_list)
    ]
    sd: Annotated[float, Field(ge=0, lt=0.5)] = 0.15
    batch_size: Annotated[int, Field(ge=1, le=1_000_000)] = 100
    batch_correlation: Annotated[float, Field(ge=0, lt=1)] = 0.16
    landings_cv: Spread = 0.5
    known: bool = False


class Departures(Settings):
    """Ways in which the world differs from what the analyst assumes. All are off by default.

    Parameters
    ----------
    efficiency_logit_sd
        The SD from step to step of each plant's logit efficiency, or each region's without plants.
    efficiency_shared
        The share of that variance which is common to a region's plants.
    effort_proxy_sd
        The SD of the log error in the effort that the analyst is given.
    all_magnets_ratio
        The tested or stated efficiency over the true one, as when tests count every magnet but
        only the primary magnets' recoveries are used.
    first_step_f_ratio
        F on fish in the step of their release over F on the rest, as when they have not yet mixed.
    cohort_sd
        The log SD of a factor, with a mean of 1, on the fish of each cohort that survive tagging.
        With exact noise, no more can survive than were released.
    f_sd
        The log SD of a factor, with a mean of 1, on F in each step and region. Effort does not
        show it.
    tag_survival_ratio
        The tag survival that the analyst assumes over the true one. The assumed is at most 1.
    shedding_per_yr
        The instantaneous rate at which fish at liberty lose their tags.
    lost_release_records
        The share of releases that are missing from the records. Their recoveries are still there.
    late_recovery_share
        The share of the tags missed by primary magnets that are found in a later step.
    late_recovery_delay_steps
        The mean delay of those late recoveries.
    """

    efficiency_logit_sd: Spread = 0.0
    efficiency_shared: Share = 0.0
    effort_proxy_sd: Spread = 0.0
    all_magnets_ratio: Annotated[float, Field(ge=1)] = 1.0
    first_step_f_ratio: NonNegative = 1.0
    cohort_sd: Spread = 0.0
    f_sd: Spread = 0.0
    tag_survival_ratio: Positive = 1.0
    shedding_per_yr: NonNegative = 0.0
    lost_release_records: Annotated[float, Field(ge=0, lt=1)] = 0.0
    late_recovery_share: Share = 0.0
    late_recovery_delay_steps: Annotated[float, Field(ge=1)] = 2.0


class TagProgramme(Settings):
    """The design of a simulated tagging programme: releases, recapture and movement.

    The programme takes up the last years of the run. Tables have a column for each region (or
    one for all) and a row for each step of the programme, each step of the year, or all steps.

    With ``catchability``, F in a step is ``effort * catchability`` at all ages. Without it the
    tagged fish meet the stock's own fishery, and a survey that removes tags at the rate
    ``survey_f_per_yr`` and lets the fish go.

    Parameters
    ----------
    design
        ``"menhaden"`` starts from the 1966-69 Atlantic menhaden programme, which other keys alter.
    regions
        The regions' names; by default, their numbers from 1.
    steps_per_year, first_step, first_year
        The calendar: ``first_step`` is the first step's place in its year (7 for July).
    releases
        The fish tagged, with a row for each step. This table sets the numbers of steps and regions.
    ages
        The youngest and oldest ages tagged, in proportion to their numbers. By default, 1 and over.
    tag_survival
        The share of released fish that survive tagging with their tag, for each region or for all.
    effort, catchability
        Tables of fishing effort, and of F in a step for each unit of it. Give both or neither.
    effort_cv
        The CV of the true effort about its table, in each step and region.
    survey_f_per_yr
        The rate at which a survey takes tags, where there is no ``catchability``.
    movement
        For each step of the year (from 1) at whose end fish move, the shares that go from each
        region (row) to each region (column).
    efficiency
        A table of the chance that the tag of a caught fish is found.
    plants
        Processing plants and their magnet tests. Without them the analyst is told the efficiencies.
    noise
        ``"exact"`` draws the fate of every fish. ``"negative_binomial"`` draws recoveries about
        their expectations.
    dispersion
        The k of that negative binomial, whose variance is ``mu + mu**2 / k``.
    departures
        The ways in which the world differs from what the analyst assumes.
    """

    design: Literal["menhaden"] | None = None
    regions: tuple[str, ...] = ()
    steps_per_year: Annotated[int, Field(ge=1, le=366)] = 1
    first_step: Annotated[int, Field(ge=1)] = 1
    first_year: int = 1
    releases: Annotated[
        tuple[tuple[Cohort, ...], ...], BeforeValidator(_as_table), Field(min_length=2)
    ]
    ages: tuple[Age, Age] | None = None
    tag_survival: Annotated[tuple[Share, ...], BeforeValidator(as_list)] = (1.0,)
    effort: Rates | None = None
    effort_cv: Spread = 0.0
    catchability: Rates | None = None
    survey_f_per_yr: NonNegative = 0.0
    movement: dict[int, Shares] = Field(default_factory=dict)
    efficiency: Shares = ((1.0,),)
    plants: Plants | None = None
    noise: Literal["exact", "negative_binomial"] = "exact"
    dispersion: Positive = 2.5
    departures: Departures = Departures()

    @classmethod
    def _with_preset(cls, given: Mapping[str, Any]) -> Mapping[str, Any]:
        return merged(menhaden_design(), given) if given.get("design") == "menhaden" else given

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of steps and regions."""
        return len(self.releases), len(self.releases[0])

    @property
    def elapsed(self) -> Ints:
        """For each step, the steps since the start of the programme's first year."""
        return np.arange(len(self.releases)) + self.first_step - 1

    @property
    def years(self) -> int:
        """The number of calendar years that the programme touches."""
        return int(self.elapsed[-1]) // self.steps_per_year + 1

    def by_step(self, key: str) -> Floats:
        """One of the tables, spread out to ``[step, region]``.

        Parameters
        ----------
        key
            ``"releases"``, ``"effort"``, ``"catchability"`` or ``"efficiency"``.
        """
        rows, (steps, regions) = getattr(self, key), self.shape
        if len(rows) not in (1, steps, self.steps_per_year):
            raise ValueError(
                f"{key} has {len(rows)} rows; give 1, one for each of the {steps} steps, "
                f"or one for each of the {self.steps_per_year} steps of the year"
            )
        if {len(row) for row in rows} not in ({1}, {regions}):
            raise ValueError(f"each row of {key} needs one value for each of {regions} regions")
        table = np.array(rows, dtype=float)
        if len(rows) == self.steps_per_year and key != "releases":
            table = table[self.elapsed % self.steps_per_year]
        return np.broadcast_to(table, self.shape)

    @model_validator(mode="after")
    def _check(self) -> Self:
        steps, regions = self.shape
        check_tag_size(steps, regions)
        if self.first_step > self.steps_per_year:
            raise ValueError("first_step is past steps_per_year")
        for key in ("releases", "effort", "catchability", "efficiency"):
            if getattr(self, key) is not None:
                self.by_step(key)
        if not self.by_step("releases").any():
            raise ValueError("releases has no fish")
        if len(self.regions) not in (0, regions) or len(self.tag_survival) not in (1, regions):
            raise ValueError(
                f"regions and tag_survival need one entry for each of {regions} regions"
            )
        if (self.effort is None) != (self.catchability is None):
            raise ValueError("give both effort and catchability, or neither")
        if self.catchability and self.survey_f_per_yr:
            raise ValueError("survey_f_per_yr has no effect where catchability is given")
        if self.effort_cv and not self.effort:
            raise ValueError("effort_cv has no effect without effort")
        self._check_movement()
        if self.plants:
            self._check_plants(self.plants)
        return self

    def _check_movement(self) -> None:
        regions = self.shape[1]
        for step, rows in self.movement.items():
            if not 1 <= step <= self.steps_per_year:
                raise ValueError(f"movement.{step}: the year has {self.steps_per_year} steps")
            square = len(rows) == regions and all(len(row) == regions for row in rows)
            if not square or not np.allclose(np.sum(rows, axis=1), 1, rtol=0, atol=1e-6):
                raise ValueError(
                    f"movement.{step} needs {regions} rows (from) of {regions} shares (to), "
                    "each row adding up to 1"
                )

    def _check_plants(self, plants: Plants) -> None:
        regions = self.shape[1]
        if len(plants.count) != regions or len(plants.batches) != regions:
            raise ValueError(f"plants.count and plants.batches need {regions} entries each")
        limits.check("plants", sum(plants.count), limits.PLANTS)
        if np.any(np.less(plants.batches, plants.count)):
            raise ValueError("plants.batches must allow one batch for each plant")
        mean = self.mean_efficiency()
        if np.any(plants.sd**2 >= mean * (1 - mean)):
            raise ValueError("plants need an efficiency further from 0 and 1, or a smaller sd")

    def mean_efficiency(self) -> Floats:
        """Each region's mean efficiency over the steps in which tags can be found."""
        table = self.by_step("efficiency")
        return np.asarray(table.sum(axis=0) / np.maximum((table > 0).sum(axis=0), 1))


# Tag returns in one region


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
                fleet.reporting,
                fleet.reporting if fleet.released_reporting is None else fleet.released_reporting,
            )
            for fleet in self.fleets.values()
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
