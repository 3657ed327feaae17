"""Lognormal priors for M, and the combining of estimators: as one prior, or as a model average.

A formula's prior has its prediction error as its log SD. Priors are combined with weights that
allow for the evidence that they have in common.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import sqrt
from typing import Annotated, NamedTuple

import numpy as np
import scipy
from pydantic import Field
from scipy.special import ndtri

from estimators.contract import Estimator, Parts, estimator
from estimators.life_history.checks import cautions_of
from estimators.results import Z95, Estimate, joined
from opmodel.core.arrays import Floats
from opmodel.observed.observations import Observations

# Weights
#
# The weights give the least variance that non-negative weights can. A new member may always be
# given none, and leaves the correlations among the others as they were, so it never raises that
# variance.

_KIND_OF_INPUT = {
    "tmax_yr": "longevity",
    "k_per_yr": "growth",
    "linf_cm": "growth",
    "winf_g": "growth",
    "tmat_yr": "maturity",
    "lmat_cm": "maturity",
    "gsi": "reproduction",
}
LIFE_HISTORY = frozenset(_KIND_OF_INPUT.values())
#: The correlation of the log errors of 5.40 / tmax and 1.55 K, on the 215 stocks of Then et al.
#: (2015) that have both. Those data have no maturity or reproduction, so it stands for every pair.
LIFE_HISTORY_CORRELATION = 0.59


class Weighting(NamedTuple):
    """Each member's weight, and the log SD of the weighted mean."""

    weights: Floats
    log_sd: float


def evidence_of(member: Estimator) -> frozenset[str]:
    """The kinds of life history that an estimator rests on; if there are none, its inputs."""
    kinds = frozenset(_KIND_OF_INPUT[name] for name in member.inputs if name in _KIND_OF_INPUT)
    return kinds or frozenset(member.inputs)


def least_variance(
    log_sds: Sequence[float],
    evidence: Sequence[Collection[str]],
    borrowed: Sequence[bool],
    input_errors: Floats | None = None,
) -> Weighting:
    """The non-negative weights, summing to 1, that give the mean log estimate its least variance.

    Members with the same evidence are perfectly correlated, so only the narrowest can count. If
    several are as narrow, an SD of a member's own beats a borrowed one, and what are left share
    equally. The order of the members never matters. ``input_errors`` has a column for each member,
    and the products of its columns are covariances that are added to those of prediction.
    """
    predicted = np.asarray(log_sds, dtype=float)
    from_inputs = np.zeros((0, len(predicted))) if input_errors is None else input_errors
    widths = np.hypot(predicted, np.linalg.norm(from_inputs, axis=0))
    families: dict[tuple[str, ...], list[int]] = {}
    for position, kinds in enumerate(evidence):
        name = tuple(sorted(set(kinds))) or (f"<member {position} alone>",)
        families.setdefault(name, []).append(position)
    names = sorted(families)

    shares = np.zeros((len(predicted), len(names)))
    for column, name in enumerate(names):
        narrowest = widths[families[name]].min()
        tied = [i for i in families[name] if widths[i] <= narrowest * (1 + 1e-12)]
        chosen = [i for i in tied if not borrowed[i]] or tied
        shares[chosen, column] = 1 / len(chosen)
    errors = np.vstack([_unit_errors(names) * (predicted @ shares), from_inputs @ shares])
    family_sds = np.linalg.norm(errors, axis=0)
    among_families = _solve(family_sds, errors / family_sds)
    return Weighting(shares @ among_families.weights, among_families.log_sd)


def _unit_errors(families: Sequence[Collection[str]]) -> Floats:
    """Each family's error, as a column of length 1 whose products with others are correlations.

    A family that rests on several kinds of evidence has the sum of their errors. Correlations that
    are made in this way always form a positive semi-definite matrix.
    """
    kinds = sorted({kind for family in families for kind in family})
    related = np.array([kind in LIFE_HISTORY for kind in kinds])
    correlation = LIFE_HISTORY_CORRELATION * np.outer(related, related)
    np.fill_diagonal(correlation, 1.0)
    rests_on = np.array([[kind in family for family in families] for kind in kinds])
    errors = np.linalg.cholesky(correlation).T @ rests_on
    return np.asarray(errors / np.linalg.norm(errors, axis=0))


def _solve(log_sds: Floats, unit_errors: Floats) -> Weighting:
    """Find the weights by non-negative least squares.

    One more row asks that they sum to 1. Meeting it only in part shrinks them all by one factor,
    which is then divided out. The unknowns are weights times SDs, so that SDs of very different
    sizes lose no accuracy.
    """
    sharpness = log_sds.min() / log_sds
    wanted = np.append(np.zeros(len(unit_errors)), 1.0)
    solution, _ = scipy.optimize.nnls(np.vstack([unit_errors, sharpness]), wanted)
    weights = solution * sharpness / (solution @ sharpness)
    return Weighting(weights, float(np.linalg.norm(unit_errors @ (weights * log_sds))))


# Prediction errors, for the formulas that have no published figure
#
# The errors were measured on the 215 fish stocks of Then et al. (2015) that have a directly
# estimated M, a maximum age and growth. They include each formula's bias there, which is why they
# differ so.

#: The root mean square of ln(estimate / direct M), for every formula that those stocks can feed.
RMS_LOG_ERROR = {
    "hoenig_1983": 0.480,
    "hoenig_1983_fish": 0.506,
    "hoenig_1983_mollusc": 0.470,
    "hoenig_1983_cetacean": 0.609,
    "hoenig_1983_gm": 0.484,
    "hoenig_1983_gm_fish": 0.592,
    "hoenig_1983_gm_mollusc": 0.442,
    "hoenig_1983_gm_cetacean": 0.461,
    "hewitt_hoenig_2005": 0.502,
    "rugolo_1998": 0.734,
    "quinn_deriso_1999": 0.465,
    "then_2015_tmax": 0.463,
    "then_2015_tmax_lm": 0.435,
    "then_2015_tmax_inverse": 0.440,
    "hamel_cope_2022": 0.436,
    "dureuil_2021_tmax": 0.542,
    "alverson_carney_1975": 1.396,
    "jensen_1996_k": 0.895,
    "jensen_1996_k_empirical": 0.895,
    "jensen_2001": 1.021,
    "hamel_2015_k": 0.904,
    "then_2015_k": 0.899,
    "then_2015_k_linear": 0.920,
    "hamel_cope_2022_k": 0.895,
    "then_2015_growth": 0.859,
    "pauly_1980": 0.895,
    "pauly_1983_schooling": 0.853,
}
#: Hamel and Cope's (2022) log SDs, which are lent to other formulas that use the same evidence.
_FAMILY_LOG_SD = {"longevity": 0.31, "growth": 0.85, "reproduction": 0.43}
#: The part of each squared error that lies in the direct M, as their figure for longevity implies.
_VARIANCE_OF_DIRECT_M = RMS_LOG_ERROR["hamel_cope_2022"] ** 2 - _FAMILY_LOG_SD["longevity"] ** 2


def measured_log_sd(member: Estimator) -> float | None:
    """A built-in formula's error about the true M, if it was measured with these options."""
    ours = getattr(member.function, "__module__", "") == "estimators.life_history.constant_m"
    as_measured = all(value == member.defaults[name] for name, value in member.options.items())
    if not (ours and as_measured and member.function.__name__ in RMS_LOG_ERROR):
        return None
    # To two decimals, like the published ones: the third is far inside the sampling error.
    return round(sqrt(RMS_LOG_ERROR[member.function.__name__] ** 2 - _VARIANCE_OF_DIRECT_M), 2)


def prior_log_sd(member: Estimator) -> float | None:
    """An estimator's published log SD; else its measured one; else the widest of its families'."""
    lent = [_FAMILY_LOG_SD[kind] for kind in evidence_of(member) if kind in _FAMILY_LOG_SD]
    return member.log_sd or measured_log_sd(member) or max(lent, default=None)


# Priors, and the estimators that combine others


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
    kinds = [{basis} if isinstance(basis, str) else basis for basis in evidence]
    weights, log_sd = least_variance(log_sds, kinds, borrowed, input_errors)
    return LognormalPrior(float(np.exp(weights @ np.log(medians))), log_sd), weights


def conflict(priors: Mapping[str, LognormalPrior]) -> str:
    """Name the two priors that disagree most, if they differ by more than chance allows.

    The test is at 1% over all pairs. It takes errors as independent, so it is lenient to members
    whose errors go together.
    """
    gaps = {
        (first, second): abs(np.log(priors[first].median / priors[second].median))
        / np.hypot(priors[first].log_sd, priors[second].log_sd)
        for first, second in combinations(priors, 2)
    }
    if not gaps or max(gaps.values()) <= -ndtri(0.005 / len(gaps)):
        return ""
    first, second = max(gaps, key=gaps.__getitem__)
    return (
        f"{first} and {second} conflict, so one is wrong or too narrow, and so is their combination"
    )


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


@estimator(
    title="Model average",
    at_age=True,
    group="Combined",
    citation="model averaging, as proposed by Siegfried and Sansó",
    valid="ages at which every member has a value",
    uses=lambda options: dict.fromkeys(options["weights"]),
)
def model_average(
    observations: Observations,
    parts: Parts,
    *,
    weights: Annotated[dict[str, Annotated[float, Field(gt=0)]], Field(min_length=1)],
) -> Estimate:
    """The weighted mean of other estimators at each age; `opmodel average` learns the weights."""
    total = np.zeros(len(observations.ages))
    reason = ""
    for name, weight in weights.items():
        result = parts[name].apply(observations)[0]
        if np.all(np.isnan(result.value)):
            return Estimate(status=result.status, reason=f"{name}: {result.reason}")
        total += weight * result.value
        reason = joined(reason, cautions_of(parts[name], result.reason))
    return Estimate(total / sum(weights.values()), reason=reason)
