"""What a sampler is, the ``sampling`` section of a study, and ageing error.

Each `Sampler` in a kind's ``sampler`` module observes every scenario that has its section.
``sampling`` sets the sample of fish, the survey and the environment.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Generic, Literal, TypeVar

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from opmodel.core.settings import NonNegative, Positive, Settings, Share, Spread
from opmodel.core.streams import Streams
from opmodel.stock.fishing import Selectivity
from opmodel.stock.projection import Population
from opmodel.stock.stock import Stock

Design = TypeVar("Design", bound=Settings)


@dataclass(frozen=True)
class Sample:
    """What one sampler made of a population's replicates.

    Attributes
    ----------
    inputs
        What the estimators get: for each input, one value or one for each replicate.
    truths
        For each span that its record declares, the true M and Z there by replicate.
    hidden
        Whatever else it knows and the scientist does not, for figures and warnings.
    """

    inputs: Mapping[str, Any] = field(default_factory=dict)
    truths: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    hidden: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Sampler(Generic[Design]):
    """One way to observe a stock, under the settings in one section of a scenario.

    Attributes
    ----------
    section
        The section that holds its ``design``. A scenario without that section is not sampled.
    records
        The data inputs that it makes.
    """

    section: ClassVar[str]
    records: ClassVar[tuple[str, ...]] = ()

    stock: Stock
    design: Design

    def check(self) -> None:
        """Raise a ValueError if the design does not suit the stock."""

    def lacks(self) -> dict[str, str]:
        """The inputs that it cannot give here, each with the key that would have to be set."""
        return {}

    def cells(self) -> int:
        """About how many numbers it holds for one replicate, which sets the size of a chunk."""
        return 0

    def years_in_detail(self) -> int:
        """For how many last years it needs the population at each step."""
        return 0

    def observe(self, population: Population, streams: Streams, wanted: Collection[str]) -> Sample:
        """Observe each replicate. Records that are not ``wanted`` need not be made."""
        raise NotImplementedError


class Sampling(Settings):
    """How fish are sampled, and with what errors.

    Parameters
    ----------
    fish, years
        How many fish are drawn in all, and from how many of the run's last years.
    source, selectivity
        Whether they come from the population or from its catch, and the sampling gear's curve.
    ageing_cv
        The SD of a read age about the true one, as a share of it. It applies to the survey too.
    length_cv, weight_cv
        The spread between fish of length at age, and of weight at length.
    temp_sd_c, gsi_cv
        The errors in the temperature and the gonadosomatic index that estimators are given.
    lc_cm
        The length of full selection. By default it is fitted: half a year past the commonest age.
    known_parameters
        Whether estimators get the stock's own life-history values instead of fitted ones.
    survey_years, effort_cv
        How many last years have an index at age, and the error in their fishing effort.
    time_of_year, whole_ages
        Where the year has steps: when the fish are drawn, from 0 to 1, or by default all year; and
        whether their ages are read in completed years, and not to the nearest step.
    """

    fish: Annotated[int, Field(ge=3, le=limits.SAMPLED_FISH)] = 500
    years: Annotated[int, Field(ge=1)] = 1
    source: Literal["population", "catch"] = "population"
    selectivity: Selectivity = Selectivity()
    ageing_cv: Spread = 0.0
    length_cv: Spread = 0.08
    weight_cv: Spread = 0.1
    temp_sd_c: NonNegative = 0.0
    gsi_cv: Spread = 0.0
    lc_cm: Positive | None = None
    known_parameters: bool = False
    survey_years: Annotated[int, Field(ge=0)] = 0
    effort_cv: Spread = 0.0
    time_of_year: Share | None = None
    whole_ages: bool = False


# Ageing error: a read age is the true age times a normal error, rounded, and never below 0


def read_ages(true_age: Ints, cv: float, normal: Floats) -> Ints:
    """The age that is read for each fish, from a standard normal draw for each."""
    return np.rint(np.maximum(true_age * (1 + cv * normal), 0)).astype(np.int64)


def misread(numbers: Floats, ages: Floats, cv: float, plus_group: bool) -> tuple[Floats, Floats]:
    """The ages that can be read, and the fish expected at each, from ``numbers[..., true age]``.

    The last age that is read takes all older readings. It is the plus group's if there is one, and
    otherwise so far past the true ages that hardly any reading reaches it.
    """
    if cv == 0:
        return ages, numbers
    read = np.arange((ages[-1] if plus_group else np.ceil(ages[-1] * (1 + 4 * cv))) + 1)
    with np.errstate(divide="ignore"):
        younger = ndtr((read[:-1] + 0.5 - ages[:, None]) / (cv * ages[:, None]))
    chances = np.diff(younger, prepend=0, append=1)
    return read, numbers @ chances
