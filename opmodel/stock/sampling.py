"""The ``sampling`` section of a study: the sample of fish, the survey and the environment."""

from typing import Annotated, Literal

from pydantic import Field

from opmodel.core import limits
from opmodel.core.settings import NonNegative, Positive, Settings, Share, Spread
from opmodel.stock.fishing import Selectivity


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
