"""M from mean length over the years, where Z is M plus a multiple of effort (Then et al. 2018)."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.lengths import yearly_means
from estimators.lengths.points import check_growth
from estimators.optimize.optimiser import approach, minimise
from estimators.optimize.uncompiled import uncompiled
from estimators.results import Estimate, Status, Verdict
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.lengths.records import MeanLengths

#: By default fish are followed until this share of them is left at a quarter of the mean Z.
_LEFT = 0.01
#: The estimate is doubted if more than this share of recruits outlives the oldest class.
_MOST_LEFT = 0.01


@dataclass(frozen=True)
class EffortFit:
    """M and catchability, as `fit_mean_lengths_with_effort` returns them.

    Parameters
    ----------
    estimate
        M per year, with its SE and 95% interval unless it was given.
    catchability
        The F of one unit of effort.
    z, predicted
        Each year's total mortality, and its mean length in cm. They are NaN if there was no search.
    sigma, nll, aic
        The SD of a mean whose ``n`` is 1, the negative log-likelihood, and Akaike's criterion.
    series
        The data.
    notes
        What was assumed, and puts the estimate in no doubt.
    """

    estimate: Estimate
    catchability: Estimate
    z: Floats
    predicted: Floats
    sigma: float
    nll: float
    aic: float
    series: MeanLengths
    notes: tuple[str, ...] = ()

    @property
    def verdict(self) -> Verdict:
        """Whether the estimate can be used, with the reason for a failure or a caution."""
        return Verdict(self.estimate.status, self.estimate.reason)


class Classes:
    """The classes of age in each year's sample: their lengths, and the effort that they have met.

    Parameters
    ----------
    series, linf_cm, k_per_yr, steps_per_year, n_ages, effort_before, time_of_year
        As for `fit_mean_lengths_with_effort`, with none left to a default.
    """

    def __init__(
        self,
        series: MeanLengths,
        linf_cm: float,
        k_per_yr: float,
        steps_per_year: int,
        n_ages: int,
        effort_before: float,
        time_of_year: float,
    ) -> None:
        self.age = np.arange(steps_per_year * n_ages) / steps_per_year
        self.length_cm = linf_cm - (linf_cm - series.lc_cm) * np.exp(-k_per_yr * self.age)
        years = np.arange(len(series.year))
        knots = np.concatenate([[-n_ages], years, [len(years)]])
        so_far = np.concatenate([[-n_ages * effort_before, 0], np.cumsum(series.effort)])
        now = years[:, None] + time_of_year
        self.effort = np.interp(now, knots, so_far) - np.interp(now - self.age, knots, so_far)

    def mean_length(self, m: float, q: float) -> tuple[Floats, Floats]:
        """Give each year's mean length, and a row of its derivatives by each of M and q.

        Parameters
        ----------
        m, q
            Natural mortality and catchability.
        """
        alive = np.exp(-m * self.age - q * self.effort)
        alive /= alive.sum(axis=1, keepdims=True)
        mean = alive @ self.length_cm
        shortfall = alive * (mean[:, None] - self.length_cm)
        return mean, np.array([shortfall @ self.age, (shortfall * self.effort).sum(axis=1)])


@np.errstate(all="ignore")
def fit_mean_lengths_with_effort(
    mean_lengths: MeanLengths,
    linf_cm: float,
    k_per_yr: float,
    *,
    steps_per_year: int = 12,
    n_ages: int | None = None,
    effort_before: float | None = None,
    time_of_year: float = 0.0,
    m_per_yr: float | None = None,
) -> EffortFit:
    """Estimate M and catchability from each year's mean length and fishing effort.

    Parameters
    ----------
    mean_lengths
        The series, with its effort.
    linf_cm, k_per_yr
        The growth curve, which is taken as known.
    steps_per_year
        How often recruits arrive. Few steps bias M low where they really arrive all year.
    n_ages
        How many years fish are followed for after full selection. There is no plus group. By
        default, until 1% would be left at a quarter of the series' mean Z.
    effort_before
        The effort in all the years before the first; by default, the first year's.
    time_of_year
        When the means were taken: 0 for the start of the year, 0.5 for samples all through it.
    m_per_yr
        A known M, to estimate catchability alone.

    Examples
    --------
    >>> round(fit_mean_lengths_with_effort(MeanLengths.example(), 100, 0.2).estimate.value, 2)
    0.2
    """
    check_growth(linf_cm, k_per_yr)
    _check_options(steps_per_year, n_ages, effort_before, time_of_year, m_per_yr)
    series, free = mean_lengths, 2 if m_per_yr is None else 1
    if series.effort is None:
        return _unfitted(series, Status.MISSING_INPUT, "needs each year's fishing effort")
    if obstacle := yearly_means.obstacle(series, linf_cm, free):
        return _unfitted(series, Status.OUT_OF_RANGE, obstacle)
    z = yearly_means.steady_z(series, linf_cm, k_per_yr)
    n_ages = n_ages or int(min(np.ceil(-4 * np.log(_LEFT) / z), limits.AGE))
    assumed = "effort before the first year is taken to be that year's"
    notes = (assumed,) if effort_before is None else ()
    before = float(series.effort[0]) if effort_before is None else effort_before
    classes = Classes(series, linf_cm, k_per_yr, steps_per_year, n_ages, before, time_of_year)
    if obstacle := _lack_of_contrast(classes, series, m_per_yr):
        return _unfitted(series, Status.OUT_OF_RANGE, obstacle)

    # M and q are searched for as shares of the mean Z, and may go below 0 so that it shows.
    unit = z * np.array([1, 1 / np.append(series.effort, before).mean()])[-free:]
    known = [] if m_per_yr is None else [m_per_yr]
    seen, years = yearly_means.observed(series), yearly_means.years_with_fish(series)
    floor = yearly_means.floor_of_squares(series, linf_cm)

    def objective(x: Floats) -> tuple[float, Floats]:
        mean, slopes = classes.mean_length(*known, *(x * unit))
        weighted = series.n * (seen - mean)
        squares = weighted @ (seen - mean) + floor
        return years / 2 * np.log(squares), -years / squares * unit * (slopes[-free:] @ weighted)

    search = uncompiled(objective)
    found = minimise(search, approach(search, np.full(free, 0.5), 0.003 * np.eye(free)).x)
    reach = yearly_means.reach_in_ses(series, free)
    fitted = zip(found.x * unit, np.sqrt(np.diag(found.covariance)) * unit, strict=True)
    m, q = (
        *map(Estimate, known),
        *(Estimate(float(x), se, x - reach * se, x + reach * se) for x, se in fitted),
    )
    predicted = classes.mean_length(m.value, q.value)[0]
    sigma, nll = yearly_means.sigma_and_nll(series, predicted)
    verdict = _judged(found.failure, m, q, classes).doubting(
        *yearly_means.doubts_of_fit(series, linf_cm, predicted)
    )
    yearly_z = m.value + q.value * series.effort
    m, q = (replace(one, **verdict._asdict()) for one in (m, q))
    if not m.ok:
        m = q = Estimate(**verdict._asdict())
    return EffortFit(m, q, yearly_z, predicted, sigma, nll, 2 * (nll + free + 1), series, notes)


def _check_options(
    steps: int, n_ages: int | None, before: float | None, time_of_year: float, m: float | None
) -> None:
    if steps not in range(1, limits.STEPS_PER_YEAR + 1):
        raise ValueError(f"steps_per_year must be a whole number from 1 to {limits.STEPS_PER_YEAR}")
    if n_ages is not None and n_ages not in range(2, limits.AGE + 1):
        raise ValueError(f"n_ages must be a whole number from 2 to {limits.AGE}")
    if before is not None and not 0 <= before < np.inf:
        raise ValueError(f"effort_before must be 0 or more, not {before:g}")
    if not 0 <= time_of_year <= 1:
        raise ValueError(f"time_of_year must be from 0 to 1, not {time_of_year:g}")
    if m is not None and not 0 < m < np.inf:
        raise ValueError(f"m_per_yr must be a rate above 0, not {m:g}")


def _unfitted(series: MeanLengths, status: Status, reason: str) -> EffortFit:
    failed, blank = Estimate(status=status, reason=reason), np.full(len(series.year), np.nan)
    return EffortFit(failed, failed, blank, blank, np.nan, np.nan, np.nan, series)


def _lack_of_contrast(classes: Classes, series: MeanLengths, m_per_yr: float | None) -> str:
    """Say if the measured fish have met no effort, or all the same effort at every age."""
    met = classes.effort[series.n > 0]
    if not met.any():
        return "there was no effort before the last mean length, so catchability is unknown"
    steady = classes.age * met[0, -1] / classes.age[-1]
    if m_per_yr is None and np.allclose(met, steady, rtol=0, atol=1e-9 * met.max()):
        return "effort is constant up to the last mean length, so M cannot be told from fishing"
    return ""


def _judged(failure: str, m: Estimate, q: Estimate, classes: Classes) -> Verdict:
    if failure:
        return Verdict(Status.NOT_CONVERGED, failure)
    if m.value <= 0:
        return Verdict(Status.OUT_OF_RANGE, f"the best M, {m.value:.3g}, is not positive")
    left = np.exp(-m.value * classes.age[-1] - q.value * classes.effort[:, -1]).max()
    doubts = {
        "the 95% interval of M reaches 0": m.lower <= 0,
        "mean length does not clearly fall as effort rises, so M is hardly told from Z": (
            q.lower <= 0
        ),
        f"{min(left, 1):.0%} of recruits outlive the oldest age followed; raise n_ages": (
            left > _MOST_LEFT
        ),
    }
    return Verdict(Status.OK, "").doubting(*(doubt for doubt, holds in doubts.items() if holds))
