"""The catch-at-age model's settings, and their layout with the data for the compiled objective.

`AssessmentModel` is what the analyst assumes. `Surface` is the objective of one such model on one
data set.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from estimators.assessment import model_kernel as kernel
from estimators.assessment.advice import recent
from estimators.optimize.objective import Objective
from opmodel.assessment.records import AssessmentData, Grid
from opmodel.core.arrays import Floats, Ints
from opmodel.core.names import refuse_unknown
from opmodel.core.settings import Positive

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


# The objective

#: The median f of a year whose catch is unknown. Its log SD is 1.
UNKNOWN_CATCH_F = 0.2
_SIDES = {"given": (), "logistic": (kernel.RISING,), "dome": (kernel.RISING, kernel.FALLING)}


class Layout(NamedTuple):
    """Where each kind of parameter lies in the vector of them all.

    Parameters
    ----------
    log_r0, log_recruits, log_initial
        Unfished recruits; each year's recruits; and the first year's numbers at the older ages.
    log_f, log_q
        For each year whose catch is not 0, and for each index.
    selectivity
        The midpoint and log width of each limb: the fishery's blocks, and then the indices.
    log_m
        Empty if M is fixed.
    """

    log_r0: slice
    log_recruits: slice
    log_initial: slice
    log_f: slice
    log_q: slice
    selectivity: slice
    log_m: slice


def normal_constant(precision: Floats) -> float:
    """The part of some normal terms that no parameter changes. A precision of 0 is no term."""
    return float(0.5 * np.log(2 * np.pi / precision[precision > 0]).sum())


class Surface:
    """The objective of one model on one data set. It holds working space, so serves one thread.

    Parameters
    ----------
    data, model
        What is fitted, and what is assumed.
    """

    def __init__(self, data: AssessmentData, model: AssessmentModel) -> None:
        self.data, self.model = data, model
        self.fixed_m, self.shape = model.fixed_m(data), model.shape(data)
        self.steepness = float(model.steepness or data.steepness)
        #: Years from spawning to recruitment.
        self.lag = max(int(data.age[0]), 1)
        self.fished = data.catch.total != 0
        kinds = [model.fishery_curve or kind for kind in data.block_curves]
        kinds += [index.curve for index in data.indices]
        sides = [(curve, side) for curve, kind in enumerate(kinds) for side in _SIDES[kind]]
        counts = [1, len(data.year), len(data.age) - 1, self.fished.sum(), len(data.indices)]
        ends = np.cumsum([0, *counts, 2 * len(sides), self.fixed_m is None]).tolist()
        self.layout, self.size = Layout(*map(slice, ends[:-1], ends[1:])), int(ends[-1])
        first = self.layout.selectivity.start
        limbs = [(curve, first + 2 * limb, side) for limb, (curve, side) in enumerate(sides)]
        self._check_spawning()
        self.problem = self._problem(np.array(limbs, dtype=np.int64))
        self.objective = Objective(
            self.problem, kernel.objective, kernel.descend, kernel.differentiate
        )

    def m(self, x: Floats) -> float:
        """M per year, whether fixed or estimated.

        Parameters
        ----------
        x
            The parameters.
        """
        return float(np.exp(x[-1])) if self.fixed_m is None else self.fixed_m

    def log_ssb_gradient(self, x: Floats, year: int) -> Floats:
        """The slope of one year's log spawning biomass in each parameter.

        Parameters
        ----------
        x, year
            The parameters, and the year's position.
        """
        plain = self.objective(x)[1]
        self.problem.years[kernel.TILT, year] = 1.0
        try:
            return self.objective(x)[1] - plain
        finally:
            self.problem.years[kernel.TILT, year] = 0.0

    def fixed_prior_term(self) -> float:
        """The prior's term if M is fixed, when it is a constant; otherwise 0."""
        median, sd = self.model.prior_median, self.model.prior_sd
        if self.fixed_m is None or median is None or sd is None:
            return 0.0
        return float(0.5 * ((np.log(self.fixed_m / median) / sd) ** 2 + np.log(2 * np.pi * sd**2)))

    def _check_spawning(self) -> None:
        output = self.data.fecundity.sum(axis=1)
        Grid(self.data.year, self.data.age).refuse(
            "maturity times stock weight", output, "year", output == 0, "above 0 at some age"
        )

    def _problem(self, limbs: Ints) -> kernel.Problem:
        data, model = self.data, self.model
        n_years, n_ages, blocks = len(data.year), len(data.age), len(data.block_curves)
        biology = (self.shape, data.fecundity, data.m_before_spawning, data.f_before_spawning)
        stock = np.zeros((kernel.D_Z + 1, n_ages, n_years))
        stock[: kernel.F_BEFORE + 1] = [table.T for table in biology]
        ages = np.array([data.age, *map(recent, biology[:3])])

        years = np.zeros((kernel.D_SSB + 1, n_years))
        variance = (data.recruit_sd if model.recruit_sd is None else model.recruit_sd) ** 2
        years[kernel.RECRUIT_PRECISION] = 1 / variance
        years[kernel.RECRUIT_BIAS] = model.bias_correction * variance / 2
        initial = model.initial_sd**-2 if model.initial_sd else 0.0

        curves = np.ones((kernel.FALLING + 1, blocks + len(data.indices), n_ages))
        for curve, index in enumerate(data.indices, start=blocks):
            if index.curve == "given":
                curves[kernel.GIVEN, curve] = index.selectivity

        cells, rows, constant = self._observations()
        priors = self._priors()
        precisions = [
            rows[kernel.PRECISION].ravel(),
            years[kernel.RECRUIT_PRECISION],
            priors[kernel.WEIGHT],
        ]
        constant += normal_constant(np.concatenate([*precisions, np.full(n_ages - 1, initial)]))
        constant += self.fixed_prior_term()
        late = float(data.m_before_spawning.any() or data.f_before_spawning.any())
        bias = float(years[kernel.RECRUIT_BIAS, 0]) if model.correct_initial else 0.0
        numbers = kernel.Numbers(
            float(self.fixed_m or 0), self.steepness, float(self.lag), initial, bias, late, constant
        )
        timing = np.array(
            [kernel.AVERAGE if series.timing is None else series.timing for series in data.series],
            dtype=float,
        )
        positions = (self._scales(), self._spans(), limbs)
        return kernel.Problem(
            stock, cells, rows, years, ages, curves, priors, timing, *positions, numbers
        )

    def _observations(self) -> tuple[Floats, Floats, float]:
        """The problem's cells and rows, and the constant part of the compositions' terms."""
        data, constant = self.data, 0.0
        cells = np.zeros((kernel.LOG_SEEN + 1, len(data.series), len(data.age), len(data.year)))
        rows = np.zeros((kernel.LOG_SHARES + 1, len(data.series), len(data.year)))
        for k, series in enumerate(data.series):
            fitted, size = series.total > 0, series.fitted_sample_size
            rows[kernel.LOG_OBSERVED, k, fitted] = np.log(series.total[fitted])
            rows[kernel.PRECISION, k, fitted] = 1 / np.log1p(series.cv[fitted] ** 2)
            rows[kernel.SIZE, k] = size
            shares, per_fish = series.shares, series.share_per_fish
            counts = size[:, None] * shares
            seen = counts > 0
            Grid(data.year, data.age).refuse(
                f"series {series.name!r}: weight",
                per_fish,
                "year and age",
                seen & (per_fish == 0),
                "above 0, since fish of that age were seen",
            )
            constant += float(counts[seen] @ np.log(shares[seen] / per_fish[seen]))
            cells[: kernel.COUNT + 1, k] = series.total_per_fish.T, per_fish.T, counts.T
        return cells, rows, constant

    def _priors(self) -> Floats:
        """The mean and precision of the normal term on each parameter that has one."""
        age, layout, priors = self.data.age, self.layout, np.zeros((2, self.size))
        limbs = priors[:, layout.selectivity]
        limbs[kernel.MEAN, ::2], limbs[kernel.WEIGHT, ::2] = age.mean(), len(age) ** -2
        limbs[kernel.WEIGHT, 1::2] = 1.0
        priors[kernel.MEAN, layout.log_f] = np.log(UNKNOWN_CATCH_F)
        priors[kernel.WEIGHT, layout.log_f] = np.isnan(self.data.catch.total[self.fished])
        if self.model.prior_median and self.model.prior_sd:
            priors[kernel.MEAN, layout.log_m] = np.log(self.model.prior_median)
            priors[kernel.WEIGHT, layout.log_m] = self.model.prior_sd**-2
        return priors

    def _scales(self) -> Ints:
        positions = np.arange(self.size)
        scales = np.full((len(self.data.series), len(self.data.year)), -1, dtype=np.int64)
        scales[0, self.fished] = positions[self.layout.log_f]
        scales[1:] = positions[self.layout.log_q, None]
        return scales

    def _spans(self) -> Ints:
        block, blocks = self.data.block, len(self.data.block_curves)
        edges = [0, *(np.flatnonzero(np.diff(block)) + 1), len(block)]
        spans = [(0, block[first], first, stop) for first, stop in pairwise(edges)]
        spans += [(1 + k, blocks + k, 0, len(block)) for k in range(len(self.data.indices))]
        return np.array(spans, dtype=np.int64)
