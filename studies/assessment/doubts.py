"""What a reader should be told of a fit, beyond its own verdict."""

from collections.abc import Iterator

import numpy as np

from estimators.assessment.advice import MOST_F
from estimators.assessment.fit import AssessmentFit
from estimators.assessment.model_kernel import LEAST_M, MOST_M
from studies.assessment.results import TargetName, target_of

#: If F is below this share of M in every year, the catch has left no mark on the stock.
_NO_FISHING = 0.01


def doubts_of(fit: AssessmentFit, target: TargetName) -> Iterator[str]:
    """Give each reason to doubt the rates or the advice of a fit that converged."""
    if not LEAST_M <= fit.m <= MOST_M:
        yield f"an M of {fit.m:.3g} is outside the usual {LEAST_M:g} to {MOST_M:g} a year"
    if np.isnan(target_of(fit, target).f):
        yield f"there is no {target} up to an F of {MOST_F:g}, so no catch is advised"


def runaway(fit: AssessmentFit) -> str:
    """Explain a failed fit in which the stock grew so large that fishing vanished."""
    if not fit.stock.f.max() < _NO_FISHING * fit.m:
        return ""
    return (
        f"at an M of {fit.m:.3g} the fit needs no fishing to explain the data, so M may be too "
        "high, or the selectivity wrong"
    )
