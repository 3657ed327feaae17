"""The simulated stocks of a finished study, and how the method does on those held back."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from opmodel.core.arrays import Floats
from studies.ages.estimate.posterior import Reference
from studies.ages.estimate.sample import Sample, in_logs
from studies.output.progress import counted
from studies.simulation.results.results import Results

#: One replicate in this many is held back to test the method.
HELD_BACK = 4
#: The share of those that count as near the real sample.
NEAR = 0.2
#: The method's own name in tables of estimators.
OWN = "estimate"


@dataclass(frozen=True)
class Simulated:
    """Simulated stocks, with a row for each in every table.

    Parameters
    ----------
    draws
        Their draws and true M.
    summaries, estimates
        The summaries of their ages, and each published estimator's M.
    unit_yr
        The years from one age that is told apart to the next.
    """

    draws: pd.DataFrame
    summaries: pd.DataFrame
    estimates: pd.DataFrame
    unit_yr: float

    @classmethod
    def of(cls, results: Results, sample: Sample) -> Self:
        """Read a study's results. A stock that had no fish to sample is left out.

        Parameters
        ----------
        results, sample
            The results, and the real sample, whose kinds of summary are taken from them.
        """
        summaries, summariser = list(sample.summaries), sample.summariser["id"]
        cube = results.variables("estimate", *(f"diagnostic_{s}" for s in summaries), scenario=0)
        own = cube.sel(estimator=summariser)
        table = pd.DataFrame({name: own[f"diagnostic_{name}"].to_numpy() for name in summaries})
        estimates = pd.DataFrame(
            cube["estimate"].to_numpy().T, columns=cube["estimator"].to_numpy()
        ).drop(columns=summariser)
        everyone = cls(results.draws, table, estimates, sample.ageing.unit_yr)
        return everyone.only(table.notna().all(axis=1).to_numpy())

    def only(self, rows: np.ndarray) -> Self:
        """Keep the stocks that are marked true.

        Parameters
        ----------
        rows
            True or false for each stock.
        """
        return type(self)(
            self.draws[rows], self.summaries[rows], self.estimates[rows], self.unit_yr
        )

    def divided(self) -> tuple[Self, Self]:
        """Give the stocks that are used for the answer, and those that are held back."""
        held = self.draws["replicate"].to_numpy() % HELD_BACK == 0
        return self.only(~held), self.only(held)

    @property
    def log_m(self) -> Floats:
        """The log of each stock's true M."""
        return np.asarray(np.log(self.draws["truth"].to_numpy(dtype=float)))

    @property
    def log_summaries(self) -> Floats:
        """The summaries, on the scale on which they are compared."""
        return in_logs(self.summaries, self.unit_yr)

    def reference(self) -> Reference:
        """Make these stocks the ones that samples are compared with."""
        return Reference(self.log_m, self.log_summaries)


class Share(NamedTuple):
    """How often something happened, and in how many tries.

    Parameters
    ----------
    value, tries
        The share of the tries in which it happened, and their number.
    """

    value: float
    tries: int

    @property
    def mcse(self) -> float:
        """The Monte Carlo standard error. One try is added each way, so that it is never 0."""
        share = (self.value * self.tries + 1) / (self.tries + 2)
        return math.sqrt(share * (1 - share) / self.tries)


def share_of(happened: "pd.Series[bool]") -> Share:
    """Count how often something happened."""
    return Share(float(happened.mean()), len(happened))


def tried_on(used: Simulated, others: Simulated, seen: Floats) -> pd.DataFrame:
    """Estimate M for each of the other stocks, from its sample alone.

    A row has the true ``M``, the ``lower`` end, ``median`` and ``upper`` end, and whether they
    ``covered`` it, whether the heaviest shape was the ``right_shape``, and whether the sample is
    among those ``near`` the summaries ``seen``.
    """
    reference, summaries = used.reference(), others.log_summaries
    shapes, names = pd.factorize(used.draws["draw_shape"])
    ends, heaviest = [], []
    for row in counted(summaries, "Trying the method"):
        posterior = reference.posterior(row)
        ends.append(np.exp(posterior.quantiles()))
        weights = np.bincount(shapes[posterior.rows], posterior.weights)
        heaviest.append(names[int(weights.argmax())])
    table = pd.DataFrame(ends, columns=["lower", "median", "upper"], index=others.draws.index)
    distance, truth = reference.distances(summaries, seen), others.draws["truth"]
    return table.assign(
        M=truth,
        covered=truth.between(table["lower"], table["upper"]),
        right_shape=others.draws["draw_shape"] == heaviest,
        near=distance <= np.quantile(distance, NEAR),
    )


def scores(others: Simulated, trials: pd.DataFrame) -> pd.DataFrame:
    """Score the method and each estimator by ``ln(estimate / true M)`` on the same stocks.

    Columns that start with ``near_`` are for the stocks near the real sample. The best there comes
    first. Errors are over the stocks for which there was an estimate.
    """
    estimates = others.estimates.assign(**{OWN: trials["median"]})
    errors = estimates.div(trials["M"], axis=0).apply(np.log)
    columns: dict[str, pd.Series[float]] = {}
    for prefix, own in (("near_", errors[trials["near"]]), ("", errors)):
        rmse = (own**2).mean() ** 0.5
        columns |= {
            f"{prefix}log_bias": own.mean(),
            f"{prefix}log_bias_mcse": own.sem(),
            f"{prefix}log_rmse": rmse,
            f"{prefix}log_rmse_mcse": (own**2).sem() / (2 * rmse),
            f"{prefix}failed": own.isna().mean(),
        }
    table = pd.DataFrame(columns).sort_values("near_log_rmse")
    return table.rename_axis("estimator").reset_index()
