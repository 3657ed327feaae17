"""Several numbers drawn together, with correlations between them."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtri

from opmodel.core.names import unknown
from opmodel.core.settings import Settings
from opmodel.random_stocks.distributions import Lognormal, Normal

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
                name: own.at(math.fsum(a * b for a, b in zip(row, scores, strict=True)))
                for (name, own), row in zip(self.joint.items(), factor, strict=True)
            }
            if all(own.holds(values[name]) for name, own in self.joint.items()):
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
