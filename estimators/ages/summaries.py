"""A few numbers that describe the ages in a sample, so that samples can be compared."""

import math

import numpy as np

from estimators.contract import estimator
from estimators.results import Estimate, out_of_range
from opmodel.ages.records import CatchAtAge, FishSample
from opmodel.core.arrays import Floats

#: The ages that these shares of the fish are younger than.
_SHARES = {"age_10": 0.1, "age_50": 0.5, "age_75": 0.75, "age_95": 0.95}
#: The diagnostics of `older_fish_z`, each with its name for readers.
SUMMARIES = {
    **{name: f"Age that {share:.0%} are under" for name, share in _SHARES.items()},
    "oldest_age": "Oldest age",
    "older_z": "Z of the older fish",
}
_POOLED = "a plus group is counted at its first age, so Z is too high"


@estimator(
    title="Z of the older fish",
    estimates="Z",
    group="Sample summary",
    citation="our own, after Chapman and Robson (1960)",
    valid="counts of fish; a rough Z, for comparing samples",
)
def older_fish_z(
    catch_at_age: CatchAtAge, *, share: float, plus_group: float | None = None
) -> Estimate:
    """Z from the mean age of the older fish, with summaries of all the ages as diagnostics.

    Survival is ``(T + 0.5) / (T + 0.5 + n)``, where the ``n`` older fish are ``T`` years past the
    first of their ages in all. The half year keeps Z finite when they are all of one age. For the
    quantiles, the fish of each age are spread evenly through its year.

    Parameters
    ----------
    catch_at_age
        Numbers of fish at each age.
    share
        The older fish start at the age by which this share of the sample is reached, as in 0.5.
    plus_group
        An age at which older fish are counted too, to match a sample that was recorded so.
    """
    _check_share(share)
    seen = catch_at_age.catch > 0
    if not seen.any():
        return out_of_range("there are no fish")
    ages = np.minimum(catch_at_age.age[seen], math.inf if plus_group is None else plus_group)
    counts = np.bincount(ages.astype(int), catch_at_age.catch[seen])
    summaries = _summarise(counts.astype(float), share)
    caution = ""
    if plus_group is not None or catch_at_age.plus_group is not None:
        caution = _POOLED
    return Estimate(summaries["older_z"], reason=caution, diagnostics=summaries)


@estimator(
    title="Z of the older fish, by step",
    estimates="Z",
    group="Sample summary",
    citation="our own, after Chapman and Robson (1960)",
    valid="fish aged to a fraction of a year; a rough Z, for comparing samples",
)
def older_fish_z_by_step(fish: FishSample, *, share: float, steps_per_year: int) -> Estimate:
    """As `older_fish_z`, with ages in completed steps of the year. Results are still in years.

    Parameters
    ----------
    fish
        The aged fish.
    share
        The older fish start at the age by which this share of the sample is reached, as in 0.5.
    steps_per_year
        How many ages are told apart in a year, such as 12 for months.
    """
    _check_share(share)
    if not 1 <= steps_per_year <= 366:
        raise ValueError("steps_per_year must be from 1 to 366")
    ages = fish.age[np.isfinite(fish.age)]
    if not ages.size:
        return out_of_range("no fish has an age")
    counts = np.bincount((ages * steps_per_year + 1e-9).astype(int)).astype(float)
    summaries = {
        name: value * steps_per_year if name == "older_z" else value / steps_per_year
        for name, value in _summarise(counts, share).items()
    }
    caution = "" if fish.plus_group is None else _POOLED
    return Estimate(summaries["older_z"], reason=caution, diagnostics=summaries)


def _check_share(share: float) -> None:
    if not 0 <= share < 1:
        raise ValueError("share must be from 0 to under 1")


def _summarise(counts: Floats, share: float) -> dict[str, float]:
    """Summarise the counts at each age from 0, in the unit of those ages."""
    reached = np.cumsum(counts)

    def quantile(part: float) -> float:
        age = int(np.searchsorted(reached, part * reached[-1], side="right"))
        return float(age + 1 - (reached[age] - part * reached[-1]) / counts[age])

    older = counts[int(quantile(share)) :]
    z = math.log1p(older.sum() / (older @ np.arange(len(older)) + 0.5))
    summaries = {name: quantile(part) for name, part in _SHARES.items()}
    return summaries | {"oldest_age": len(counts) - 1.0, "older_z": z}
