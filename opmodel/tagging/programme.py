"""The design of a tagging programme, and the ways in which it can depart from the model."""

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
from opmodel.tagging.menhaden import menhaden_design
from opmodel.tagging.records.tags import check_tag_size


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
