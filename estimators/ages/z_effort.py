"""The regression of Z on effort: M is the total mortality that would be left with no fishing."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from estimators.contract import estimator
from estimators.optimize.regression import fit_line
from estimators.results import Estimate, joined, out_of_range
from opmodel.ages.records import Survey
from opmodel.core.arrays import Floats

#: How many times better than other fish the last age seems to survive, if it is a plus group.
_TOO_COMMON = 1.3
_MOST_ROUNDS = 100


class EffortAndZ(NamedTuple):
    """Fishing effort and total mortality, for each year or pair of years."""

    effort: Floats
    z: Floats

    @property
    def known(self) -> "EffortAndZ":
        """The years that have both."""
        both = np.isfinite(self.effort) & np.isfinite(self.z)
        return EffortAndZ(self.effort[both], self.z[both])

    @property
    def can_be_fitted(self) -> bool:
        """Whether there are three or more years, with effort that varies."""
        effort = self.known.effort
        return bool(len(effort) >= 3 and np.ptp(effort) > 0)


def intercept_of_z(effort: Floats, z: Floats) -> Estimate:
    """Fit ``Z = M + q * effort`` by least squares. Years with either missing are left out."""
    points = EffortAndZ(effort, z).known
    if not points.can_be_fitted:
        return out_of_range("needs three or more years of Z, with effort that varies")
    line = fit_line(*points)
    if line.intercept <= 0:
        return out_of_range("the intercept of Z on effort is not positive")
    caution = joined(
        "Z does not rise with effort" if line.slope <= 0 else "", _check_outlier(points)
    )
    result = line.estimate(line.intercept, line.intercept_se)
    return replace(result, reason=caution, diagnostics={"catchability": line.slope})


def _check_outlier(points: EffortAndZ) -> str:
    """Name a year that is off the line of the others by more than chance, and than their Z."""
    line = fit_line(*points)
    effort, z = points
    spread = (effort - effort.mean()) ** 2
    free = np.maximum(1 - 1 / len(z) - spread / spread.sum(), 1e-12)
    worst = np.argmax(np.abs(z - line.intercept - line.slope * effort) / np.sqrt(free))
    rest = EffortAndZ(np.delete(effort, worst), np.delete(z, worst))
    if not rest.can_be_fitted:
        return ""
    without = fit_line(*rest)
    errors = z - without.intercept - without.slope * effort
    scatter = np.sqrt((np.delete(errors, worst) ** 2).sum() / without.df)
    by_chance = stdtrit(without.df, 1 - 0.001 / len(z)) * scatter / np.sqrt(free[worst])
    if abs(errors[worst]) <= max(by_chance, np.median(np.abs(rest.z))):
        return ""
    return (
        f"the Z of {z[worst]:.3g} at an effort of {effort[worst]:g} is far from the rest; "
        f"without it, M is {without.intercept:.3f}"
    )


def commonest_age(survey: Survey) -> float:
    """The age with the largest index over all years, a plus group aside."""
    totals = np.nansum(survey.index, axis=0)
    return float(survey.age[np.argmax(totals * (survey.age != survey.plus_group))])


@np.errstate(all="ignore")
def yearly_z(survey: Survey, first_age: float | None = None) -> EffortAndZ:
    """Z from each year's index to the next, with the effort over that time."""
    first_age = commonest_age(survey) if first_age is None else first_age
    index = survey.index[:, survey.age >= first_age]
    # A plus group's survivors stay in it. Those of any other last age are not seen again.
    before = index[:-1] if survey.plus_group == survey.age[-1] else index[:-1, :-1]
    z = np.log(before.sum(axis=1) / index[1:, 1:].sum(axis=1))
    later = 0.5 if survey.year_round else survey.time_of_year
    effort = survey.effort[:-1]
    if later:
        effort = (1 - later) * effort + later * survey.effort[1:]
    points = EffortAndZ(effort, z)
    return _correct_to_mid_year(points, survey.effort) if survey.year_round else points


def _correct_to_mid_year(points: EffortAndZ, yearly_effort: Floats) -> EffortAndZ:
    """Correct the Z between two yearly means of abundance to the Z between two mid-years.

    A mean over a year is ``sinh(Z / 2) / (Z / 2)`` times the number at mid-year. Each year's Z is
    taken from the fitted line, which is then fitted again.
    """
    if not points.can_be_fitted:
        return points
    corrected = points
    for _ in range(_MOST_ROUNDS):
        line = fit_line(*corrected.known)
        half = np.clip(line.intercept + line.slope * yearly_effort, 1e-9, 10) / 2
        earlier = corrected
        corrected = points._replace(z=points.z + np.diff(np.log(np.sinh(half) / half)))
        if np.allclose(corrected.z, earlier.z, rtol=0, atol=1e-12, equal_nan=True):
            break
    return corrected


def _hides_plus_group(survey: Survey, first_age: float) -> bool:
    """Tell whether, year after year, the last age outlives its cohort's expected survival."""
    index = survey.index[:, survey.age >= first_age]
    if survey.plus_group is not None or index.shape[1] < 3:
        return False
    others = index[1:, 1:-1].sum(axis=1) / index[:-1, :-2].sum(axis=1)
    excess = np.log(index[1:, -1] / index[:-1, -2] / others)
    excess = excess[np.isfinite(excess)]
    # An age with hardly any fish is too noisy to judge, and too small to matter.
    if len(excess) < 3 or np.nansum(index[:, -1]) < 0.01 * np.nansum(index):
        return False
    by_chance = stdtrit(len(excess) - 1, 0.999) * excess.std(ddof=1) / np.sqrt(len(excess))
    return bool(excess.mean() > max(by_chance, np.log(_TOO_COMMON)))


@estimator(
    title="Regression of Z on effort",
    group="Effort",
    citation="Paloheimo (1961)",
    valid="a positive intercept",
)
def z_on_effort(survey: Survey, *, first_age: float | None = None) -> Estimate:
    """M is the intercept of each year's Z on its effort. Z is the log ratio of an index of the
    ages from first_age (by default the commonest) to that of the same cohorts a year later.

    Parameters
    ----------
    survey
        An index by year and age, with each year's fishing effort.
    first_age
        The youngest age that both the survey and the fishery select fully.
    """
    result = intercept_of_z(*yearly_z(survey, first_age))
    pooled = replace(survey, plus_group=float(survey.age[-1]))
    if not _hides_plus_group(survey, commonest_age(pooled) if first_age is None else first_age):
        return result
    other = intercept_of_z(*yearly_z(pooled, first_age))
    ending = f"M is {other.value:.3f}" if other.ok else "there is no estimate"
    doubt = (
        "the last age is far too common; if it is a plus group "
        f"(`plus_group={survey.age[-1]:g}`), {ending}"
    )
    return replace(result, reason=joined(result.reason, doubt))
