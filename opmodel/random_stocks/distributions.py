"""Distributions that may stand in place of a number.

Each turns one uniform number into a value, so scenarios that differ in a distribution still share
their luck. With no spread, each gives exactly its one value.
"""

import math
from typing import Literal, Self

from pydantic import model_validator
from scipy.special import ndtr, ndtri

from opmodel.core.settings import NonNegative, Positive, Settings


class Distribution(Settings):
    """What all distributions have.

    Parameters
    ----------
    min, max
        The least and greatest value that may be drawn.
    title
        The name for readers.
    """

    min: float | None = None
    max: float | None = None
    title: str = ""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min must not be above max")
        if not self.holds(self.quantile(0.5)):
            raise ValueError("min and max leave none of this distribution")
        return self

    def quantile(self, share: float) -> float:
        """Return the value that a share of the draws lie below.

        Parameters
        ----------
        share
            A number between 0 and 1.
        """
        raise NotImplementedError

    def holds(self, value: float) -> bool:
        """Say whether a value is finite and within the limits.

        Parameters
        ----------
        value
            The value.
        """
        too_low = self.min is not None and value < self.min
        too_high = self.max is not None and value > self.max
        return math.isfinite(value) and not too_low and not too_high

    def _cut_at(self) -> str:
        limits = [("at least", self.min), ("at most", self.max)]
        return "".join(f", {words} {limit:g}" for words, limit in limits if limit is not None)


class Uniform(Distribution):
    """Every value in a range is as likely as any other.

    Parameters
    ----------
    min, max
        The ends of the range.
    title
        The name for readers. The report plots errors against each draw that has one.
    distribution
        The name of this kind in a study file.
    """

    distribution: Literal["uniform"] = "uniform"
    min: float
    max: float

    def quantile(self, share: float) -> float:
        """Return the value that a share of the draws lie below.

        Parameters
        ----------
        share
            A number between 0 and 1.
        """
        return self.min + share * (self.max - self.min)

    def __str__(self) -> str:
        return f"uniform from {self.min:g} to {self.max:g}"


class LogUniform(Distribution):
    """Every doubling in a range is as likely as any other.

    Parameters
    ----------
    min, max
        The ends of the range, both above 0.
    title
        The name for readers. The report plots errors against each draw that has one.
    distribution
        The name of this kind in a study file.
    """

    distribution: Literal["log-uniform"] = "log-uniform"
    min: Positive
    max: Positive

    def quantile(self, share: float) -> float:
        """Return the value that a share of the draws lie below.

        Parameters
        ----------
        share
            A number between 0 and 1.
        """
        return self.min * math.pow(self.max / self.min, share)

    def __str__(self) -> str:
        return f"log-uniform from {self.min:g} to {self.max:g}"


class Normal(Distribution):
    """A normal distribution, which may be cut off at either end.

    Parameters
    ----------
    mean, sd
        The mean and standard deviation before any cut.
    min, max
        The least and greatest value that may be drawn.
    title
        The name for readers. The report plots errors against each draw that has one.
    distribution
        The name of this kind in a study file.
    """

    distribution: Literal["normal"] = "normal"
    mean: float
    sd: NonNegative

    def at(self, score: float) -> float:
        """Return the value that lies some standard deviations above the middle.

        Parameters
        ----------
        score
            How many.
        """
        return self.mean + self.sd * score

    def quantile(self, share: float) -> float:
        """Return the value that a share of the draws lie below.

        Parameters
        ----------
        share
            A number between 0 and 1.
        """
        if not self.sd:
            return self.mean
        low = -math.inf if self.min is None else (self.min - self.mean) / self.sd
        high = math.inf if self.max is None else (self.max - self.mean) / self.sd
        return _within(self, self.at(_score_between(low, high, share)))

    def __str__(self) -> str:
        return f"normal with mean {self.mean:g} and SD {self.sd:g}{self._cut_at()}"


class Lognormal(Distribution):
    """A distribution whose log is normal, which may be cut off at either end.

    Parameters
    ----------
    median, log_sd
        The median, and the standard deviation of the natural log, before any cut.
    min, max
        The least and greatest value that may be drawn, not logged.
    title
        The name for readers. The report plots errors against each draw that has one.
    distribution
        The name of this kind in a study file.
    """

    distribution: Literal["lognormal"] = "lognormal"
    median: Positive
    log_sd: NonNegative
    min: NonNegative | None = None
    max: Positive | None = None

    def at(self, score: float) -> float:
        """Return the value whose log lies some standard deviations above the middle.

        Parameters
        ----------
        score
            How many.
        """
        # The exponent stops short of overflowing.
        return self.median * math.exp(min(self.log_sd * score, 700))

    def quantile(self, share: float) -> float:
        """Return the value that a share of the draws lie below.

        Parameters
        ----------
        share
            A number between 0 and 1.
        """
        if not self.log_sd:
            return self.median
        low = math.log(self.min / self.median) / self.log_sd if self.min else -math.inf
        high = math.log(self.max / self.median) / self.log_sd if self.max else math.inf
        return _within(self, self.at(_score_between(low, high, share)))

    def __str__(self) -> str:
        return f"lognormal with median {self.median:.4g} and log SD {self.log_sd:g}{self._cut_at()}"


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "uniform": Uniform,
    "log-uniform": LogUniform,
    "normal": Normal,
    "lognormal": Lognormal,
}


def _score_between(low: float, high: float, share: float) -> float:
    """A quantile of the standard normal distribution, cut to a range."""
    if low > 0:
        # Probabilities near 1 have lost their digits, so the upper tail is done by symmetry.
        return -_score_between(-high, -low, 1 - share)
    return float(ndtri(ndtr(low) + share * (ndtr(high) - ndtr(low))))


def _within(distribution: Distribution, value: float) -> float:
    """Undo any rounding that put a finite value just past a limit."""
    if not math.isfinite(value):
        return math.nan
    low = value if distribution.min is None else max(value, distribution.min)
    return low if distribution.max is None else min(low, distribution.max)
