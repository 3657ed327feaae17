"""Lognormal priors for M, and the combining of several into one."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from estimators.contract import Parts, estimator
from estimators.life_history.evidence import evidence_of, least_variance
from estimators.life_history.prediction_errors import prior_log_sd
from estimators.results import Z95, Estimate, joined
from opmodel.core.arrays import Floats
from opmodel.observed.observations import Observations


@dataclass(frozen=True)
class LognormalPrior:
    """A lognormal prior for M.

    Parameters
    ----------
    median
        The median of M, per year. The mean, mode and interval are on this scale too.
    log_sd
        The standard deviation of the natural logarithm of M.
    """

    median: float
    log_sd: float

    @property
    def mean(self) -> float:
        """The mean of M, which lies above the median."""
        return float(self.median * np.exp(self.log_sd**2 / 2))

    @property
    def mode(self) -> float:
        """The most likely M, which lies below the median."""
        return float(self.median * np.exp(-(self.log_sd**2)))

    @property
    def interval(self) -> tuple[float, float]:
        """The lower and upper ends of the central 95%."""
        factor = float(np.exp(Z95 * self.log_sd))
        return self.median / factor, self.median * factor


def combine_priors(
    priors: Sequence[LognormalPrior],
    evidence: Sequence[Collection[str]],
    borrowed: Sequence[bool] | None = None,
    input_errors: Floats | None = None,
) -> tuple[LognormalPrior, Floats]:
    """Combine priors whose errors may be correlated, and return the result and their weights.

    Log medians are averaged with the non-negative weights that give the least variance, so adding
    a member never widens the result. Of members with the same evidence, only the narrowest counts.

    Parameters
    ----------
    priors
        The members.
    evidence
        For each member, the set of things that it rests on. The errors of ``"longevity"``,
        ``"growth"``, ``"maturity"`` and ``"reproduction"`` correlate at 0.59. Any other name, such
        as ``"tagging"``, is independent of the rest, and so is a member with an empty set.
    borrowed
        For each member, whether its log SD is neither published nor given; by default, none is.
        Members with the same evidence and log SD share their weight equally, except that a
        borrowed SD gives way to one that is not.
    input_errors
        Errors of the log medians that the log SDs leave out, with a column for each member. The
        products of its columns are their covariances: centred draws over the root of their number.

    Examples
    --------
    >>> members = [LognormalPrior(0.2, 0.3), LognormalPrior(0.3, 0.85), LognormalPrior(0.4, 0.4)]
    >>> prior, weights = combine_priors(members, [{"longevity"}, {"growth"}, {"tagging"}])
    >>> round(prior.log_sd, 2), weights.round(2).tolist()
    (0.24, [0.64, 0.0, 0.36])
    """
    if borrowed is None:
        borrowed = [False] * len(priors)
    if not 0 < len(priors) == len(evidence) == len(borrowed):
        raise ValueError("give one or more priors, with an entry for each in evidence and borrowed")
    medians, log_sds = [prior.median for prior in priors], [prior.log_sd for prior in priors]
    if not all(0 < number < np.inf for number in (*medians, *log_sds)):
        raise ValueError("each prior's median and log SD must be positive numbers")
    kinds = [{own} if isinstance(own, str) else own for own in evidence]
    weights, log_sd = least_variance(log_sds, kinds, borrowed, input_errors)
    return LognormalPrior(float(np.exp(weights @ np.log(medians))), log_sd), weights


def conflict(priors: Mapping[str, LognormalPrior]) -> str:
    """Name the two priors that disagree most, if they differ by more than chance allows.

    The test is at 1% over all pairs. It takes errors as independent, so it is lenient to members
    whose errors go together.
    """
    gaps = {
        (one, other): abs(np.log(priors[one].median / priors[other].median))
        / np.hypot(priors[one].log_sd, priors[other].log_sd)
        for one, other in combinations(priors, 2)
    }
    if not gaps or max(gaps.values()) <= -ndtri(0.005 / len(gaps)):
        return ""
    one, other = max(gaps, key=gaps.__getitem__)
    return f"{one} and {other} conflict, so one is wrong or too narrow, and so is their combination"


@estimator(
    title="Combined prior",
    group="Combined",
    citation="after Hamel (2015) and Hamel and Cope (2022)",
    uses=lambda options: dict.fromkeys(options["members"], False),
)
def combined_prior(
    observations: Observations,
    parts: Parts,
    *,
    members: Annotated[tuple[str, ...], Field(min_length=1)] = (
        "hamel_cope_2022",
        "hamel_cope_2022_k",
    ),
) -> Estimate:
    """The median and 95% interval of a lognormal prior that allows for its members' correlated
    errors. Growth gets no weight beside longevity; `opmodel prior` shows the weights, and why.
    """
    priors, reasons = [], []
    for member in parts.values():
        result, log_sd = member.apply(observations)[0], prior_log_sd(member)
        if log_sd is None:
            raise ValueError(f"{member.id} has no known log SD")
        if not result.ok:
            return Estimate(status=result.status, reason=f"{member.id}: {result.reason}")
        priors.append(LognormalPrior(result.value, log_sd))
        reasons.append(result.reason)
    evidence = [evidence_of(member) for member in parts.values()]
    borrowed = [member.log_sd is None for member in parts.values()]
    prior, weights = combine_priors(priors, evidence, borrowed)
    counted = np.flatnonzero(weights).tolist()
    disagreement = conflict({list(parts)[at]: priors[at] for at in counted})
    reason = joined(*(reasons[at] for at in counted), disagreement)
    return Estimate(prior.median, np.nan, *prior.interval, reason=reason)
