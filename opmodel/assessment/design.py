"""The ``assessment`` and ``advice`` sections of a study.

The first sets the catch and surveys that an assessment is given, and the second the catch advice
that is to follow from each value of M.
"""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from opmodel.core import limits
from opmodel.core.settings import Age, Positive, Settings, Share, as_list
from opmodel.stock.fishing import AgeSelectivity, Selectivity

#: The name of the catch among the series.
CATCH = "catch"

Cv = Annotated[float, Field(gt=0, le=5)]
AgedFish = Annotated[int, Field(ge=0, le=limits.SAMPLED_FISH)]
Years = Annotated[int, Field(ge=1)]


class IndexDesign(Settings):
    """A survey that gives an index of abundance, and perhaps its make-up by age.

    Parameters
    ----------
    cv, aged_fish
        The error in each year's total, and the fish aged each year; 0 for a total alone.
    timing
        When in the year it is taken, from 0 to 1; or "all year" for the year's average.
    selectivity, catchability
        The share of each age that its gear takes, and the index for one fully selected fish.
    unit
        Whether its total is in "numbers" or "weight". Its composition is always in numbers.
    ages
        The youngest and oldest read ages that it counts; by default, all.
    years, every_yr
        How many last years it spans (by default, all that are assessed), and the years from one
        survey to the next. The last year always has one.
    curve
        The selectivity that the analyst is told to fit, "logistic" or "dome"; or "given" for the
        true one. By default it is of the true kind, and a flat one is given.
    """

    cv: Cv = 0.2
    aged_fish: AgedFish = 100
    timing: Share | Literal["all year"] = 0.5
    selectivity: AgeSelectivity = Selectivity()
    catchability: Annotated[float, Field(ge=1e-12, le=1e6)] = 0.001
    unit: Literal["numbers", "weight"] = "numbers"
    ages: tuple[Age, Age] | None = None
    years: Years | None = None
    every_yr: Years = 1
    curve: Literal["logistic", "dome", "given"] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        one_age = self.ages is not None and self.ages[0] == self.ages[1]
        if self.curve in ("logistic", "dome") and (one_age or not self.aged_fish):
            raise ValueError(f"a {self.curve} curve needs aged_fish, and two or more ages")
        return self


class AssessmentDepartures(Settings):
    """Ways in which the data are not what the analyst takes them for. All are off by default.

    Parameters
    ----------
    reported_share
        The share of the catch that is reported: one value, or one for each of the last years. The
        first serves for all earlier years.
    effective_share
        Each composition is only as precise as this share of the fish that were aged for it.
    catchability_trend_per_yr
        The yearly rise in the log of every survey's catchability.
    """

    reported_share: Annotated[
        tuple[Annotated[float, Field(gt=0, le=10)], ...],
        BeforeValidator(as_list),
        Field(min_length=1),
    ] = (1.0,)
    effective_share: Annotated[float, Field(gt=0, le=1)] = 1.0
    catchability_trend_per_yr: Annotated[float, Field(ge=-0.5, le=0.5)] = 0.0


class AssessmentDesign(Settings):
    """The data that a catch-at-age assessment gets from the last years of the run.

    Parameters
    ----------
    years
        How many last years are assessed.
    plus_group
        The age that stands for all older ones. By default, the stock's ``last_age`` or ``tmax_yr``.
    catch_cv
        The error in each year's total catch.
    aged_fish, aged_years
        The fish aged from each year's catch, and in how many last years; by default, all.
    ageing_cv
        The SD of a read age about the true one, as a share of it, in the catch and the surveys.
    surveys
        Each `IndexDesign` by its name. By default there is one, called "survey".
    curve
        The fishery's selectivity that the analyst is told to fit; by default, of the true kind.
    steepness, recruit_sd
        What the analyst is told of recruitment; by default, the stock's own values.
    noise
        False for expected totals and compositions. They keep their stated CVs and sample sizes.
    departures
        `AssessmentDepartures`, of which the analyst is not told.
    """

    years: Annotated[int, Field(ge=2, le=limits.ASSESSED_YEARS)] = 30
    plus_group: Age | None = None
    catch_cv: Cv = 0.05
    aged_fish: AgedFish = 200
    aged_years: Years | None = None
    ageing_cv: Annotated[float, Field(ge=0, le=1)] = 0.0
    surveys: Annotated[dict[str, IndexDesign], Field(max_length=limits.INDICES)] = Field(
        default_factory=lambda: {"survey": IndexDesign()}
    )
    curve: Literal["logistic", "dome"] | None = None
    steepness: Annotated[float, Field(gt=0.2, le=1)] | None = None
    recruit_sd: Annotated[Positive, Field(le=5)] | None = None
    noise: bool = True
    departures: AssessmentDepartures = AssessmentDepartures()

    @model_validator(mode="after")
    def _check(self) -> Self:
        spans = {
            "aged_years": self.aged_years,
            "departures.reported_share": len(self.departures.reported_share),
        }
        for name, survey in self.surveys.items():
            if name.strip() in ("", CATCH):
                raise ValueError(f"a survey cannot be called {name!r}")
            spans[f"surveys.{name}.years"] = survey.years
        for key, years in spans.items():
            if years is not None and years > self.years:
                raise ValueError(f"{key} spans {years} years, but only {self.years} are assessed")
        return self


class AdviceDesign(Settings):
    """How each estimator's M is turned into advice, and the other values of M that are tried.

    The true M, by year and age, is always tried. It separates the cost of M from other errors.

    Parameters
    ----------
    target
        The F that is advised: "f40", "f01" or "fmsy".
    m_multiples
        Multiples of the study's true M, each assumed at all ages and in all years.
    m_per_yr
        Values of M that are assumed in the same way, whatever the truth.
    starts
        How many points each assessment's search starts from.
    """

    target: Literal["f40", "f01", "fmsy"] = "f40"
    m_multiples: Annotated[
        tuple[Annotated[float, Field(ge=0.01, le=100)], ...],
        BeforeValidator(as_list),
        Field(max_length=limits.VALUES_OF_M),
    ] = ()
    m_per_yr: Annotated[
        tuple[Annotated[float, Field(gt=0, le=20)], ...],
        BeforeValidator(as_list),
        Field(max_length=limits.VALUES_OF_M),
    ] = ()
    starts: Annotated[int, Field(ge=1, le=100)] = 2
