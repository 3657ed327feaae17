"""What may be drawn in place of a setting: distributions, weighted choices and joint draws.

A distribution turns one uniform number into a value, so scenarios that differ in a distribution
still have common random numbers. With no spread, each gives exactly its one value.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, StrictFloat, StrictInt, model_validator
from scipy.special import ndtr, ndtri

from opmodel.core.names import unknown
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


# One of several alternatives, drawn by weight


class Choice(Settings):
    """One of some numbers or words.

    Parameters
    ----------
    choose
        The numbers, or the words.
    weights
        How often each is drawn, relative to the others. By default, all alike.
    title
        The name for readers. The report plots errors against each draw that has one.
    """

    choose: Annotated[tuple[StrictBool | StrictInt | StrictFloat | str, ...], Field(min_length=1)]
    weights: tuple[NonNegative, ...] = ()
    title: str = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.weights and (len(self.weights) != len(self.choose) or not sum(self.weights) > 0):
            raise ValueError("weights needs one number for each choice, and one above 0")
        if len({isinstance(option, str | bool) for option in self.choose}) > 1:
            raise ValueError("choose among numbers or among words, not both")
        return self

    @property
    def words(self) -> tuple[str, ...]:
        """The choices as text, unless they are numbers."""
        return tuple(word(option) for option in self.choose if isinstance(option, str | bool))

    def quantile(self, share: float) -> Any:
        """Return the choice at a share of the total weight.

        Parameters
        ----------
        share
            A number between 0 and 1.
        """
        totals = list(itertools.accumulate(self.weights or [1.0] * len(self.choose)))
        return self.choose[_position(totals, share)]

    def __str__(self) -> str:
        return _listed(list(map(word, self.choose)), self.weights)


@dataclass(frozen=True)
class Alternative:
    """Settings that replace a scenario's own when they are drawn, and values for formulas."""

    settings: Mapping[str, Any]
    weight: float = 1.0
    values: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Alternatives:
    """Named alternatives, of which each replicate takes one.

    Attributes
    ----------
    in_turn
        Whether replicates take them in order, instead of by weight.
    as_defaults
        Whether the scenario's own settings replace an alternative's, instead of the reverse.
    """

    choose: Mapping[str, Alternative]
    title: str = ""
    in_turn: bool = False
    as_defaults: bool = False

    @cached_property
    def words(self) -> tuple[str, ...]:
        """The alternatives' names."""
        return tuple(self.choose)

    @cached_property
    def _totals(self) -> list[float]:
        return list(itertools.accumulate(option.weight for option in self.choose.values()))

    def picked(self, share: float, replicate: int) -> str:
        """Return the name of the alternative that a replicate takes."""
        if self.in_turn:
            return self.words[replicate % len(self.words)]
        return self.words[_position(self._totals, share)]

    def __str__(self) -> str:
        if self.in_turn:
            return f"each of {len(self.words):,} in turn"
        return _listed(self.words, [option.weight for option in self.choose.values()])


def word(choice: object) -> str:
    """Write a choice as a study file does."""
    return str(choice).lower() if isinstance(choice, bool) else str(choice)


def _position(totals: Sequence[float], share: float) -> int:
    return bisect.bisect_left(totals, share * totals[-1])


def _listed(names: Sequence[str], weights: Sequence[float]) -> str:
    if len(set(weights)) > 1:
        names = [f"{n} ({w / sum(weights):.0%})" for n, w in zip(names, weights, strict=True)]
    return f"one of {len(names):,}" if len(names) > 12 else f"one of: {'; '.join(names)}"


# Several numbers drawn together, with correlations between them

_Rows = tuple[tuple[float, ...], ...]
_MOST_TRIES = 10_000

#: Moments and ranges of the 215 complete rows in the table of Then, Hoenig, Hall and Hewitt (2015).
REAL_STOCKS: dict[str, Any] = {
    "joint": {
        "M": Lognormal(median=math.exp(-1.030), log_sd=1.094, min=0.014, max=5.07),
        "K": Lognormal(median=math.exp(-1.463), log_sd=0.907, min=0.012, max=2.56),
        "Linf": Lognormal(median=math.exp(3.666), log_sd=0.828, min=4.85, max=316),
        "temperature": Normal(mean=16.42, sd=7.34, min=4, max=30),
    },
    "correlations": (
        (1.0, 0.612, -0.539, 0.204),
        (0.612, 1.0, -0.588, 0.328),
        (-0.539, -0.588, 1.0, -0.002),
        (0.204, 0.328, -0.002, 1.0),
    ),
}


class Joint(Settings):
    """A multivariate normal distribution, in logs where a variable is lognormal.

    If any variable falls outside its limits, all are drawn again.

    Parameters
    ----------
    joint
        Each variable's name and its own `Normal` or `Lognormal` distribution. Or
        ``"real-stocks"``, which gives ``M``, ``K``, ``Linf`` in cm and ``temperature`` as they are
        found together in the stocks of Then and others (2015).
    correlations
        A row for each variable, in the same order. A lognormal variable's are those of its log.
    """

    joint: Annotated[
        dict[str, Annotated[Normal | Lognormal, Field(discriminator="distribution")]],
        Field(min_length=2, max_length=50),
    ]
    correlations: _Rows

    @classmethod
    def _with_preset(cls, given: Mapping[str, Any]) -> Mapping[str, Any]:
        name = given.get("joint")
        if isinstance(name, str) and name != "real-stocks":
            raise ValueError(unknown("joint distribution", name, ["real-stocks"]))
        if isinstance(name, str):
            return {**REAL_STOCKS, **given, "joint": REAL_STOCKS["joint"]}
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        size = len(self.joint)
        if [len(row) for row in self.correlations] != [size] * size:
            raise ValueError(f"correlations needs {size} rows of {size}, one for each variable")
        _factor(self.correlations)
        return self

    def drawn(self, luck: Callable[[str], float]) -> dict[str, float]:
        """Draw every variable.

        Parameters
        ----------
        luck
            Gives a uniform number for each purpose that it is asked for.
        """
        factor = _factor(self.correlations)
        for attempt in range(_MOST_TRIES):
            scores = [float(ndtri(luck(f"{name} {attempt}"))) for name in self.joint]
            values = {
                name: marginal.at(math.fsum(a * b for a, b in zip(row, scores, strict=True)))
                for (name, marginal), row in zip(self.joint.items(), factor, strict=True)
            }
            if all(marginal.holds(values[name]) for name, marginal in self.joint.items()):
                return values
        raise NoDrawError(f"the limits of {', '.join(self.joint)} leave next to nothing to draw")


class NoDrawError(ValueError):
    """Drawing again would be no use."""


@lru_cache(maxsize=64)
def _factor(correlations: _Rows) -> _Rows:
    """The matrix that turns independent standard normal numbers into correlated ones."""
    matrix = np.array(correlations)
    if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        raise ValueError("correlations must be symmetric, with 1 on the diagonal")
    try:
        return tuple(map(tuple, np.linalg.cholesky(matrix).tolist()))
    except np.linalg.LinAlgError as error:
        raise ValueError(
            "these correlations cannot all hold at once; for one of 1 or -1, use a formula"
        ) from error
