"""The evidence that estimators rest on, and the weights that allow for what they have in common.

The weights give the least variance that non-negative weights can. A new member may always be given
none, and leaves the correlations among the others as they were, so it never raises that variance.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from estimators.contract import Estimator
from opmodel.core.arrays import Floats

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
