"""The parametric bootstrap: data are drawn from a fitted model, and the model is fitted to them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.results import Estimate, joined
from estimators.tagging.goodness import LEVEL, FitCheck
from opmodel.core.arrays import Floats

#: With fewer replicates than the least, the p value could never be under 5%.
LEAST_REPLICATES, MOST_REPLICATES = 20, 100_000
#: If a greater share of the refits fail, those that are left may not be typical.
_MOST_FAILING = 0.1


class Refit(NamedTuple):
    """A fit to one set of simulated data.

    Parameters
    ----------
    estimate, check
        Its rate per year, and its check of fit.
    """

    estimate: float
    check: FitCheck


#: Draws one data set from a fitted model and fits it, giving None if that fit fails.
Replicate = Callable[[np.random.Generator], Refit | None]


class CheckedEstimate(NamedTuple):
    """An estimate, with what is needed to show its fit and to bootstrap it.

    Parameters
    ----------
    estimate
        What the estimator returns.
    check, replicate
        Its check of fit, and the function that draws from it and refits. A failure has neither.
    """

    estimate: Estimate
    check: FitCheck | None = None
    replicate: Replicate | None = None


@dataclass(frozen=True)
class Bootstrap:
    """What a method gives when its own fit is the truth.

    Parameters
    ----------
    replicates
        How many data sets were drawn.
    estimates
        The estimate from each that could be fitted.
    p_value
        The share of those, counting the real data as one, whose worst test of fit is as bad as
        that of the real data. It needs no approximation, and allows for all that was fitted.
    """

    replicates: int
    estimates: Floats
    p_value: float

    @property
    def failures(self) -> int:
        """How many of the data sets could not be fitted."""
        return self.replicates - len(self.estimates)

    @property
    def caution(self) -> str:
        """Why the bootstrap casts doubt on the fit, or on itself; empty if it does not."""
        misfit = f"the model fits worse than in its own simulations (p = {self.p_value:.2g})"
        failing = f"{self.failures:,} of {self.replicates:,} bootstrap fits failed"
        return joined(
            misfit if self.p_value < LEVEL else "",
            failing if self.failures > _MOST_FAILING * self.replicates else "",
        )

    @property
    def figures(self) -> dict[str, float]:
        """The main numbers, by their names in output. The limits are the 2.5% and 97.5% points."""
        values = self.estimates if len(self.estimates) > 1 else np.full(2, np.nan)
        lower, upper = np.quantile(values, [0.025, 0.975], method="weibull")
        return {
            "bootstrap_replicates": self.replicates,
            "bootstrap_failures": self.failures,
            "bootstrap_mean": float(values.mean()),
            "bootstrap_se": float(values.std(ddof=1)),
            "bootstrap_lower": float(lower),
            "bootstrap_upper": float(upper),
            "bootstrap_p_value": self.p_value,
        }


def draw_multinomial(rng: np.random.Generator, expected: Floats, released: Floats) -> Floats:
    """Draw recoveries about ``expected[cohort, ...]``, giving each released tag its own fate.

    A fractional release is rounded up, and keeps its expected recoveries.
    """
    tags = np.ceil(released).astype(np.int64)
    cells = expected.reshape(len(tags), -1)
    chances = cells / np.maximum(np.maximum(tags, 1), cells.sum(axis=1) * (1 + 1e-9))[:, None]
    never_seen = 1 - chances.sum(axis=1, keepdims=True)
    drawn = rng.multinomial(tags, np.hstack([chances, never_seen]))
    return np.asarray(drawn[:, :-1].reshape(expected.shape), dtype=float)


def check_replicates(replicates: int) -> None:
    """Refuse a number of bootstrap replicates that is too few to use, or past the limit."""
    if not LEAST_REPLICATES <= replicates <= MOST_REPLICATES:
        raise ValueError(
            f"the bootstrap takes {LEAST_REPLICATES} to {MOST_REPLICATES:,} replicates"
        )


def parametric_bootstrap(
    replicate: Replicate,
    check: FitCheck,
    replicates: int,
    seed: int = 1,
    advance: Callable[[], object] | None = None,
) -> Bootstrap:
    """Simulate and refit many times, for the spread of an estimate and a p value of its fit.

    Parameters
    ----------
    replicate
        Given a random generator, draws one data set from the fitted model and fits it. It returns
        a `Refit`, or None if the fit failed.
    check
        The check of the fit to the real data.
    replicates, seed
        How many data sets to draw. Each has its own stream, so a longer run extends a shorter one.
    advance
        Called after each replicate, to show progress.
    """
    check_replicates(replicates)
    estimates, as_bad = [], 0
    worst = min(check.p_values.values())
    for number in range(replicates):
        refit = replicate(np.random.default_rng([number, seed]))
        if refit is not None:
            estimates.append(refit.estimate)
            as_bad += min(refit.check.p_values.values()) <= worst
        if advance:
            advance()
    p_value = (1 + as_bad) / (1 + len(estimates)) if estimates else np.nan
    return Bootstrap(replicates, np.array(estimates), p_value)
