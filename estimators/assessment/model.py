"""The settings of the catch-at-age model."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from opmodel.assessment.records.assessment import AssessmentData
from opmodel.assessment.records.assessment_series import Grid
from opmodel.core.arrays import Floats
from opmodel.core.names import refuse_unknown

Positive = Annotated[float, Field(gt=0)]
Age = Annotated[int, Field(ge=0, le=1000)]
Rate = Annotated[float, Field(gt=0, le=20)]
RatesByAge = tuple[Positive, ...]


class AssessmentModel(BaseModel):
    """What the analyst assumes in fitting the catch-at-age model.

    Natural mortality is one number, M, times a shape. The shape has a mean of 1 over the ages of
    the last year, so M is that year's mean across all ages, the youngest included, unless
    ``m_ages`` picks some.

    Parameters
    ----------
    m
        ``"estimate"``, a number at which to fix M, or ``"given"``, which takes the level as well
        as the shape from the rates in ``m_shape``, or else from those that came with the data.
    m_shape
        ``"data"`` for the M that came with the data (constant if none did), ``"constant"``, a rate
        for each age, or a row of those for each year.
    m_ages
        The first and last age whose mean is M, as for a prior or a fixed value that is of adults.
        Ages past the plus group count as it.
    prior_median, prior_sd
        A lognormal prior on M: its median, and the SD of log M. Give both or neither. If M is
        fixed it only adds a constant, which keeps objectives comparable.
    fishery_curve
        ``"logistic"`` or ``"dome"`` for every block of the fishery, in place of the data's.
    steepness, recruit_sd
        Beverton-Holt steepness and the log SD of recruitment, in place of the data's.
    bias_correction
        1 makes the stock-recruit curve the mean of recruitment, and 0 its median.
    initial_sd
        The log SD of the first year's numbers about equilibrium. 0 leaves them free.
    correct_initial
        Whether ``bias_correction`` applies to those numbers too. Without it, equilibrium is taken
        as their median, which raises an estimated M a little if it is really their mean.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    m: Literal["estimate", "given"] | Rate = "estimate"
    m_shape: Literal["data", "constant"] | RatesByAge | tuple[RatesByAge, ...] = "data"
    m_ages: tuple[Age, Age] | None = None
    prior_median: Rate | None = None
    prior_sd: Positive | None = None
    fishery_curve: Literal["logistic", "dome"] | None = None
    steepness: Annotated[float, Field(gt=0.2, le=1)] | None = None
    recruit_sd: Positive | None = None
    bias_correction: Annotated[float, Field(ge=0, le=1)] = 1.0
    initial_sd: Annotated[float, Field(ge=0)] = 1.0
    correct_initial: bool = False

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        refuse_unknown("key", given, cls.model_fields)
        if isinstance(given.get("m_shape"), np.ndarray):
            return {**given, "m_shape": given["m_shape"].tolist()}
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.m_ages and self.m_ages[0] > self.m_ages[1]:
            raise ValueError("m_ages are the first age and then the last")
        if (self.prior_median is None) != (self.prior_sd is None):
            raise ValueError("a prior on M needs both prior_median and prior_sd")
        return self

    def changed(self, **settings: Any) -> "AssessmentModel":
        """A copy with some settings replaced.

        Parameters
        ----------
        **settings
            New values for any of the model's fields.
        """
        return AssessmentModel(**(self.model_dump(exclude_unset=True) | settings))

    def shape(self, data: AssessmentData) -> Floats:
        """``[year, age]``: natural mortality over M.

        Parameters
        ----------
        data
            The data to be fitted.
        """
        rates = self._rates(data)
        if rates is None or self.m_shape == "constant":
            return np.ones((len(data.year), len(data.age)))
        Grid(data.year, data.age).refuse("M", rates, "year and age", rates <= 0, "above 0")
        return np.asarray(rates / self._mean(data, rates))

    def given_m(self, data: AssessmentData) -> float | None:
        """The M of the rates in ``m_shape``, or else in the data. None if there are none.

        Parameters
        ----------
        data
            The data to be fitted.
        """
        rates = self._rates(data)
        return None if rates is None or not rates[-1].any() else self._mean(data, rates)

    def fixed_m(self, data: AssessmentData) -> float | None:
        """The value at which M is fixed, or None if it is estimated.

        Parameters
        ----------
        data
            The data to be fitted.
        """
        if not isinstance(self.m, str):
            return self.m
        if self.m == "estimate":
            return None
        if self.given_m(data) is None:
            raise ValueError('m is "given", but neither the data nor m_shape has rates of M')
        return self.given_m(data)

    def _mean(self, data: AssessmentData, rates: Floats) -> float:
        """The last year's mean over ``m_ages``."""
        if self.m_ages is None:
            return float(rates[-1].mean())
        first, last = self.m_ages
        if first < data.age[0]:
            raise ValueError(f"m_ages start at {first}, but the data at age {data.age[0]:g}")
        return float(np.interp(np.arange(first, last + 1), data.age, rates[-1]).mean())

    def _rates(self, data: AssessmentData) -> Floats | None:
        if isinstance(self.m_shape, str):
            return None if data.m is None else np.asarray(data.m)
        return Grid(data.year, data.age).spread("m_shape", self.m_shape, "year and age")


DEFAULT_MODEL = AssessmentModel()
