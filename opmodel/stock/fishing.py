"""Fishing mortality and selectivity."""

from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.settings import NonNegative, Positive, Settings, as_list

_LOG_ODDS_95 = float(np.log(19))
#: The keys of the rising limb, and of the falling one.
_BY_AGE = (("age50_yr", "age95_yr"), ("fall50_yr", "fall05_yr"))
_BY_LENGTH = (("length50_cm", "length95_cm"), ("fall50_cm", "fall05_cm"))


def by_year(rows: Floats, years: int) -> Floats:
    """Give each year of a run a row. The rows end in the last year; the first serves before."""
    return rows[np.maximum(np.arange(len(rows) - years, len(rows)), 0)]


class Selectivity(Settings):
    """The share of each age that a gear takes: flat by default, else logistic or a dome.

    The curve is scaled so that its highest value is 1.

    Parameters
    ----------
    age50_yr, age95_yr
        The ages at which a rising logistic reaches 50% and 95%. Give both or neither.
    fall50_yr, fall05_yr
        The ages at which a falling logistic, which multiplies it, is down to 50% and 5%.
    length50_cm, length95_cm, fall50_cm, fall05_cm
        The same by length, in place of those by age. A rising curve alone tends to 1, and is not
        scaled.
    """

    age50_yr: float | None = None
    age95_yr: float | None = None
    fall50_yr: float | None = None
    fall05_yr: float | None = None
    length50_cm: Positive | None = None
    length95_cm: Positive | None = None
    fall50_cm: Positive | None = None
    fall05_cm: Positive | None = None

    @model_validator(mode="after")
    def _check_limbs(self) -> Self:
        for first, second in (*_BY_AGE, *_BY_LENGTH):
            low, high = getattr(self, first), getattr(self, second)
            if (low is None) != (high is None) or (low is not None and low >= high):
                raise ValueError(f"give both {first} and a greater {second}, or neither")
        if self.is_by_length and (self.age50_yr is not None or self.fall50_yr is not None):
            raise ValueError("a selectivity is by age or by length, not both")
        return self

    @property
    def is_by_length(self) -> bool:
        """Whether it depends on length, and not on age."""
        return self.length50_cm is not None or self.fall50_cm is not None

    def at(self, age: Floats, length_cm: Floats | None = None) -> Floats:
        """Return the share selected of each age, with 1 at the best selected; or of each length.

        Parameters
        ----------
        age
            Ages in years.
        length_cm
            The lengths of those fish, which a curve by length needs.
        """
        if not self.is_by_length:
            log_share = self._log_share(age, _BY_AGE)
            return np.asarray(np.exp(log_share - log_share.max()))
        if length_cm is None:
            raise ValueError("this selectivity must be by age, not by length")
        highest = 0.0
        if self.length50_cm is not None and self.fall05_cm is not None:
            span = np.linspace(0, 2 * max(self.length50_cm, self.fall05_cm), 2001)
            highest = self._log_share(span, _BY_LENGTH).max()
        return np.asarray(np.exp(self._log_share(length_cm, _BY_LENGTH) - highest))

    def _log_share(self, size: Floats, limbs: tuple[tuple[str, str], ...]) -> Floats:
        log_share = np.zeros(np.shape(size))
        for sign, keys in zip((-1, 1), limbs, strict=True):
            half, end = (getattr(self, key) for key in keys)
            if half is not None:
                log_share -= np.logaddexp(0, sign * _LOG_ODDS_95 * (size - half) / (end - half))
        return log_share


def _by_age(selectivity: Selectivity) -> Selectivity:
    if selectivity.is_by_length:
        raise ValueError("this selectivity must be by age, not by length")
    return selectivity


#: A selectivity for gear that the model follows only by age.
AgeSelectivity = Annotated[Selectivity, AfterValidator(_by_age)]


class FishingHistory(Settings):
    """F that rises in a straight line to a peak, and then goes in another to its last value.

    Such contrast is what lets an assessment tell M from F.

    Parameters
    ----------
    peak_f_per_yr, last_f_per_yr
        F on fully selected ages at the peak, and in the last year of the run.
    years
        How many last years it takes up. The first of them still has the fishery's ``f_per_yr``.
    peak_at
        How far through those years the peak comes. It falls on the nearest year between the ends.
    """

    peak_f_per_yr: NonNegative
    last_f_per_yr: NonNegative
    years: Annotated[int, Field(ge=3, le=limits.YEARS)] = 30
    peak_at: Annotated[float, Field(gt=0, lt=1)] = 0.6

    def rates(self, first_f_per_yr: float) -> Floats:
        """Return F on fully selected ages in each of its years.

        Parameters
        ----------
        first_f_per_yr
            F in the first of them.
        """
        last = self.years - 1
        peak = min(max(round(self.peak_at * last), 1), last - 1)
        corners = [first_f_per_yr, self.peak_f_per_yr, self.last_f_per_yr]
        return np.asarray(np.interp(np.arange(self.years), [0, peak, last], corners))


class Fishing(Settings):
    """Fishing mortality, as a rate on fully selected ages times a selectivity.

    Parameters
    ----------
    f_per_yr
        F on fully selected ages: one rate, or one for each of the last years of the run. The first
        serves for all earlier years.
    selectivity
        The share of that rate which each age suffers.
    history
        A rise and fall of F over the last years, which starts from a single ``f_per_yr``.
    """

    f_per_yr: Annotated[
        tuple[NonNegative, ...],
        BeforeValidator(as_list),
        Field(min_length=1, max_length=limits.YEARS),
    ] = (0.0,)
    selectivity: Selectivity = Selectivity()
    history: FishingHistory | None = None

    @model_validator(mode="after")
    def _check_history(self) -> Self:
        if self.history and len(self.f_per_yr) > 1:
            raise ValueError("with a history, f_per_yr is the one rate that it starts from")
        return self

    def full_f(self, years: int) -> Floats:
        """Return F on fully selected ages in each year.

        Parameters
        ----------
        years
            How many years the run has.
        """
        rates = self.history.rates(self.f_per_yr[0]) if self.history else np.array(self.f_per_yr)
        return by_year(rates, years)

    def at(self, years: int, age: Floats) -> Floats:
        """Return F by year and age.

        Parameters
        ----------
        years
            How many years the run has.
        age
            Ages in years.
        """
        return self.full_f(years)[:, None] * self.selectivity.at(age)


def baranov_catch(numbers: Floats, f: Floats, m: Floats) -> Floats:
    """Return the numbers caught in a year, ``N * F / Z * (1 - exp(-Z))``."""
    z = np.maximum(f + m, 1e-300)
    return numbers * f * -np.expm1(-z) / z
