"""The profile over M that goes with a set of fits, and the doubts that it can cast on one."""

from collections.abc import Iterable, Sequence

import numpy as np

from estimators.assessment.fit import AssessmentFit
from estimators.assessment.model_kernel import LEAST_M, MOST_M
from estimators.results import Z95

#: How far the objective rises at the ends of a 95% profile interval.
INTERVAL_HEIGHT = Z95**2 / 2
#: Objectives that differ by less than this are alike.
_ALIKE = 0.01
#: The values of M over which a failed estimate is profiled.
_USUAL_RANGE = (0.05, 2.0)


def profile_of(
    fit: AssessmentFit, others: Iterable[AssessmentFit], points: int
) -> tuple[AssessmentFit, ...]:
    """Refit from half to twice a fit's M, widened to take in its interval and every M in use.

    The fit's own M and the ends of its interval are added to the evenly spread ``points``.
    """
    data, model = fit.data, fit.model
    marks = [one.m for one in others if one.converged or not one.m_is_estimated]
    if own := model.changed(m_shape="data").given_m(data):
        marks.append(own)
    exact = []
    if fit.converged or not fit.m_is_estimated:
        exact = [m for m in (fit.m, *fit.profile_interval) if 0 < m < np.inf]
        marks += [fit.m / 2, fit.m * 2, min(exact) / 1.1, max(exact) * 1.1]
    else:
        marks += _USUAL_RANGE
    least, most = np.clip([min(marks), max(marks)], LEAST_M, MOST_M)
    spread = np.geomspace(least, most, points).tolist()
    apart = [m for m in spread if not np.isclose(m, exact, rtol=1e-3).any()]
    return fit.profile(sorted({*apart, *exact}))


def doubt_from(profile: Sequence[AssessmentFit], fit: AssessmentFit) -> str:
    """Say if a refit beats this fit, or fits well enough to belong in an interval that lacks it.

    A refit that failed still counts: the objective that it reached can be reached.
    """
    if not fit.converged:
        return ""
    rivals = [one for one in profile if fit.m_is_estimated or one.m == fit.m]
    if lower := [one for one in rivals if one.objective < fit.objective - _ALIKE]:
        best = min(lower, key=lambda one: one.objective)
        return (
            f"this is not the best optimum: the objective is {fit.objective - best.objective:.2f} "
            f"lower in the profile, at an M of {best.m:.3g}; try more --starts"
        )
    low, high = fit.profile_interval
    for one in rivals:
        is_outside = one.m < low or one.m > high
        if is_outside and one.objective < fit.objective + INTERVAL_HEIGHT - _ALIKE:
            return (
                f"do not rely on M or its interval: an M of {one.m:.3g}, outside it, fits nearly "
                "as well, so the profile has more than one dip"
            )
    return ""
