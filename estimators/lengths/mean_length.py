"""Mortality from mean length over the years, where the stock need not be at equilibrium.

In Gedamke and Hoenig's (2006) model, Z changes now and then. In that of Then et al. (2018), Z is M
plus a multiple of effort. The two share a likelihood and its intervals: a year's mean is normal
with variance ``sigma ** 2 / n``. ``sigma`` is worked out from the residuals and not searched for,
so it has no SE.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import stdtrit

from estimators.lengths.catch_curve import check_growth
from estimators.lengths.mean_length_kernel import Series, objective_of, parameters, times_of
from estimators.optimize.optimiser import (
    Minimum,
    Start,
    approach,
    best_of_starts,
    minimise,
    wrap_python_objective,
)
from estimators.results import (
    ESTIMATE,
    USABLE,
    VERDICT,
    Estimate,
    FitWithEstimate,
    Status,
    Verdict,
    out_of_range,
)
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.reprs import short_repr
from opmodel.lengths.records import MeanLengths

#: The search takes a mean to be known to no better than this share of Linf. That moves no estimate,
#: and lets data without noise have a finite likelihood.
_FINEST = 1e-5


def observed(series: MeanLengths) -> Floats:
    """Each year's mean, with 0 for one that has no fish and so no weight."""
    return np.where(series.n > 0, series.mean_length_cm, 0.0)


def years_with_fish(series: MeanLengths) -> int:
    """How many years count in the likelihood."""
    return int(np.count_nonzero(series.n))


def floor_of_squares(series: MeanLengths, linf_cm: float) -> float:
    """What the search adds to the weighted sum of squares, to keep its logarithm finite."""
    return float(series.n.sum() * (_FINEST * linf_cm) ** 2)


def sigma_and_nll(series: MeanLengths, predicted: Floats) -> tuple[float, float]:
    """The best ``sigma`` for these predictions, and the full negative log-likelihood there."""
    years = years_with_fish(series)
    variance = max(series.n @ (observed(series) - predicted) ** 2 / years, 1e-300)
    weights = np.log(series.n[series.n > 0]).sum()
    return float(np.sqrt(variance)), float(years * (np.log(2 * np.pi * variance) + 1) - weights) / 2


def interval_quantile(series: MeanLengths, parameters: int) -> float:
    """The half-width of a 95% interval: Student's, with ``sigma`` on its degrees of freedom."""
    years = years_with_fish(series)
    return float(stdtrit(years - parameters, 0.975) * np.sqrt(years / (years - parameters)))


def steady_z(series: MeanLengths, linf_cm: float, k_per_yr: float) -> float:
    """Beverton and Holt's Z from the mean of all the years, which is where searches start."""
    mean = np.average(observed(series), weights=series.n)
    return float(k_per_yr * (linf_cm - mean) / (mean - series.lc_cm))


def find_obstacle(series: MeanLengths, linf_cm: float, parameters: int) -> str:
    """Say why a model with this many parameters cannot be fitted, or nothing if it can."""
    years = years_with_fish(series)
    if years < parameters + 2:
        return f"needs {parameters + 2} years with fish, and there are {years}"
    mean = np.average(observed(series), weights=series.n)
    if not series.lc_cm * (1 + 1e-9) < mean < linf_cm:
        return (
            f"the mean length, {mean:.4g} cm, is not between that of full selection "
            f"({series.lc_cm:g} cm) and Linf ({linf_cm:g} cm)"
        )
    return ""


def check_goodness_of_fit(series: MeanLengths, linf_cm: float, predicted: Floats) -> list[str]:
    """The record's own cautions, any means beyond Linf, and any long runs in the residuals."""
    doubts = list(series.cautions)
    beyond = series.year[observed(series) >= linf_cm]
    if beyond.size:
        years = ", ".join(f"{year:g}" for year in beyond[:5])
        doubts.append(f"the mean length is Linf ({linf_cm:g} cm) or more in {years}")
    errors = (np.sqrt(series.n) * (observed(series) - predicted))[series.n > 0]
    squares = errors @ errors + floor_of_squares(series, linf_cm) * 100
    correlation = errors[1:] @ errors[:-1] / squares
    # Independent errors pass this limit in under 1% of series.
    if correlation > 2.33 / np.sqrt(len(errors)):
        doubts.append(
            f"the residuals of successive years have a correlation of {correlation:.2f}, so the "
            "model misses a trend or strong year classes, and the interval is too narrow"
        )
    return doubts


# Z by period (Gedamke and Hoenig 2006)

MOST_CHANGES = 4
#: How many evenly spaced years the changes start from, by their number. Every choice is tried.
_GRID = (0, 12, 8, 8, 8)
#: A model whose AIC is within this of the best is a rival to it.
_CLOSE_AIC = 2.0
#: A Z whose log has a greater SE than this has run off towards 0 or infinity.
_MOST_LOG_SE = 3.0
#: A Z that rests on fewer years than this is doubted.
_FEWEST_YEARS = 3


@short_repr("z", "z_se", "change_year", "aic", *VERDICT)
@dataclass(frozen=True)
class Periods:
    """The best fit with one number of changes in Z.

    Parameters
    ----------
    z, z_se, z_lower, z_upper
        Each period's Z per year, oldest first, with its SE and 95% interval.
    change_year, change_year_se
        When each change came, and the SE of that.
    sigma, nll
        The SD of a mean whose ``n`` is 1, and the negative log-likelihood.
    predicted
        The mean length in each year, cm.
    verdict
        Whether the search ended at a minimum that sets every Z.
    """

    z: Floats
    z_se: Floats
    z_lower: Floats
    z_upper: Floats
    change_year: Floats
    change_year_se: Floats
    sigma: float
    nll: float
    predicted: Floats
    verdict: Verdict

    @property
    def changes(self) -> int:
        """How many times Z changes."""
        return len(self.change_year)

    @property
    def aic(self) -> float:
        """Akaike's criterion, with ``sigma`` counted as a parameter."""
        return 2 * self.nll + 2 * (2 * self.changes + 2)


@short_repr(*ESTIMATE, "estimate.diagnostics", *VERDICT)
@dataclass(frozen=True)
class MeanLengthFit(FitWithEstimate):
    """Z by period, as `fit_mean_lengths` returns it.

    Parameters
    ----------
    estimate
        The last period's Z per year. Its interval takes the number of changes as known.
    best
        The model with the lowest AIC of those that passed their checks, or None if none did.
    models
        The model for each number of changes that was tried, the fewest first.
    series
        The data.
    notes
        What was not tried, and puts the estimate in no doubt.
    """

    estimate: Estimate
    best: Periods | None
    models: tuple[Periods, ...]
    series: MeanLengths
    notes: tuple[str, ...] = ()


def fit_mean_lengths(
    mean_lengths: MeanLengths,
    linf_cm: float,
    k_per_yr: float,
    *,
    changes: int | None = None,
    most_changes: int = 2,
) -> MeanLengthFit:
    """Estimate Z in each of some periods, and when it changed, from each year's mean length.

    Parameters
    ----------
    mean_lengths
        The series. Any effort in it is not used.
    linf_cm, k_per_yr
        The growth curve, which is taken as known.
    changes
        How many times Z changed. By default AIC chooses.
    most_changes
        The most that AIC chooses among, up to 4.

    Examples
    --------
    >>> fit_mean_lengths(MeanLengths.example(), 100, 0.2).best.change_year.round().tolist()
    [11.0, 21.0]
    """
    check_growth(linf_cm, k_per_yr)
    if (most_changes if changes is None else changes) not in range(MOST_CHANGES + 1):
        raise ValueError(f"the number of changes must be a whole number from 0 to {MOST_CHANGES}")
    models: list[Periods] = []
    notes = []
    for count in range(int(most_changes) + 1) if changes is None else [int(changes)]:
        obstacle = find_obstacle(mean_lengths, linf_cm, 2 * count + 1)
        if obstacle and not models:
            return MeanLengthFit(out_of_range(obstacle), None, (), mean_lengths)
        if obstacle:
            notes.append(f"the model with {_in_words(count)} was not tried: it {obstacle}")
            break
        models.append(_fit(mean_lengths, linf_cm, k_per_yr, count))
    sound = [model for model in models if model.verdict.status in USABLE]
    if not sound:
        failed = Estimate(**models[0].verdict._asdict())
        return MeanLengthFit(failed, None, tuple(models), mean_lengths, tuple(notes))
    best = min(sound, key=lambda model: model.aic)
    verdict = best.verdict.doubting(
        *check_goodness_of_fit(mean_lengths, linf_cm, best.predicted),
        _check_last_period(best, mean_lengths),
        *(_check_rival(best, model) for model in models if model is not best),
    )
    z, se, lower, upper = (
        by_period[-1] for by_period in (best.z, best.z_se, best.z_lower, best.z_upper)
    )
    estimate = Estimate(z, se, lower, upper, *verdict, diagnostics={"changes": best.changes})
    return MeanLengthFit(estimate, best, tuple(models), mean_lengths, tuple(notes))


@np.errstate(all="ignore")
def _fit(means: MeanLengths, linf_cm: float, k_per_yr: float, changes: int) -> Periods:
    """Search from every choice of starting years on a grid."""
    first, last = means.year[means.n > 0][[0, -1]]
    series = Series(
        time=means.year - first,
        mean_cm=observed(means),
        n=np.array(means.n),
        predicted=np.empty(len(means.year)),
        span=float(last - first),
        years_with_fish=float(years_with_fish(means)),
        linf_cm=float(linf_cm),
        k_per_yr=float(k_per_yr),
        lc_cm=float(means.lc_cm),
        floor_of_squares=floor_of_squares(means, linf_cm),
    )
    objective = objective_of(series)
    z = np.full(changes + 1, steady_z(means, linf_cm, k_per_yr))
    grid = series.span * (np.arange(_GRID[changes]) + 0.5) / max(_GRID[changes], 1)
    starts = [parameters(z, np.array(years), series.span) for years in combinations(grid, changes)]

    def start(number: int) -> Start:
        # If no two starts agree the grid is gone through again, with longer first steps.
        again, which = divmod(number, len(starts))
        return Start(starts[which], 0.003 * 5**again * np.eye(2 * changes + 1))

    minimum = best_of_starts(objective, start, len(starts)).best
    objective(minimum.x)
    z, log_se = (
        np.exp(minimum.x[: changes + 1]),
        np.sqrt(np.diag(minimum.covariance)[: changes + 1]),
    )
    factor = np.exp(interval_quantile(means, len(minimum.x)) * log_se)
    times, slopes = times_of(minimum.x, series.span)
    time_se = np.sqrt(np.diag(slopes @ minimum.covariance[changes + 1 :, changes + 1 :] @ slopes.T))
    return Periods(
        z,
        z * log_se,
        z / factor,
        z * factor,
        first + times,
        time_se,
        *sigma_and_nll(means, series.predicted),
        predicted=series.predicted,
        verdict=_judge_changes(minimum, log_se),
    )


def _judge_changes(minimum: Minimum, log_se: Floats) -> Verdict:
    if not log_se.max() < _MOST_LOG_SE:
        period = np.nan_to_num(log_se, nan=np.inf).argmax() + 1
        return Verdict(Status.AT_BOUND, f"the data do not determine the Z of period {period}")
    if not minimum.converged:
        return Verdict(Status.NOT_CONVERGED, minimum.failure)
    return Verdict(Status.OK, "")


def _check_last_period(best: Periods, means: MeanLengths) -> str:
    if not best.changes:
        return ""
    years = np.count_nonzero(means.n[means.year > best.change_year[-1]])
    if years >= _FEWEST_YEARS:
        return ""
    return f"the last Z rests on only {years} of the years, after {best.change_year[-1]:.1f}"


def _check_rival(best: Periods, rival: Periods) -> str:
    """Name a model that fits about as well, or better, and has a last Z outside the interval."""
    if rival.aic > best.aic + _CLOSE_AIC or best.z_lower[-1] <= rival.z[-1] <= best.z_upper[-1]:
        return ""
    name = f"the model with {_in_words(rival.changes)}"
    if rival.verdict.status in USABLE:
        return f"{name} fits about as well, and its last Z is {rival.z[-1]:.3g}"
    if rival.aic < best.aic:
        return f"{name} fits better, but was set aside: {rival.verdict.reason}"
    return ""


def _in_words(changes: int) -> str:
    return {0: "no change", 1: "1 change"}.get(changes, f"{changes} changes")


# M from effort (Then et al. 2018)

#: By default fish are followed until this share of them is left at a quarter of the mean Z.
_LEFT = 0.01
#: The estimate is doubted if more than this share of recruits outlives the oldest class.
_MOST_LEFT = 0.01


@short_repr(*ESTIMATE, "aic", *VERDICT)
@dataclass(frozen=True)
class EffortFit(FitWithEstimate):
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
        return _failed_fit(series, Status.MISSING_INPUT, "needs each year's fishing effort")
    if obstacle := find_obstacle(series, linf_cm, free):
        return _failed_fit(series, Status.OUT_OF_RANGE, obstacle)
    z = steady_z(series, linf_cm, k_per_yr)
    n_ages = n_ages or int(min(np.ceil(-4 * np.log(_LEFT) / z), limits.AGE))
    assumed = "effort before the first year is taken to be that year's"
    notes = (assumed,) if effort_before is None else ()
    before = float(series.effort[0]) if effort_before is None else effort_before
    classes = Classes(series, linf_cm, k_per_yr, steps_per_year, n_ages, before, time_of_year)
    if obstacle := _check_contrast(classes, series, m_per_yr):
        return _failed_fit(series, Status.OUT_OF_RANGE, obstacle)

    # M and q are searched for as shares of the mean Z, and may go below 0 so that it shows.
    unit = z * np.array([1, 1 / np.append(series.effort, before).mean()])[-free:]
    known = [] if m_per_yr is None else [m_per_yr]
    seen, years = observed(series), years_with_fish(series)
    floor = floor_of_squares(series, linf_cm)

    def objective(x: Floats) -> tuple[float, Floats]:
        mean, slopes = classes.mean_length(*known, *(x * unit))
        weighted = series.n * (seen - mean)
        squares = weighted @ (seen - mean) + floor
        return years / 2 * np.log(squares), -years / squares * unit * (slopes[-free:] @ weighted)

    search = wrap_python_objective(objective)
    minimum = minimise(search, approach(search, np.full(free, 0.5), 0.003 * np.eye(free)).x)
    reach = interval_quantile(series, free)
    fitted = zip(minimum.x * unit, np.sqrt(np.diag(minimum.covariance)) * unit, strict=True)
    m, q = (
        *map(Estimate, known),
        *(Estimate(float(x), se, x - reach * se, x + reach * se) for x, se in fitted),
    )
    predicted = classes.mean_length(m.value, q.value)[0]
    sigma, nll = sigma_and_nll(series, predicted)
    verdict = _judge_effort_fit(minimum.failure, m, q, classes).doubting(
        *check_goodness_of_fit(series, linf_cm, predicted)
    )
    yearly_z = m.value + q.value * series.effort
    m, q = (replace(estimate, **verdict._asdict()) for estimate in (m, q))
    if not m.ok:
        m = q = Estimate(**verdict._asdict())
    return EffortFit(m, q, yearly_z, predicted, sigma, nll, 2 * (nll + free + 1), series, notes)


def _check_options(
    steps: int, n_ages: int | None, before: float | None, time_of_year: float, m: float | None
) -> None:
    if steps not in range(1, limits.STEPS_PER_YEAR + 1):
        raise ValueError(
            f"`steps_per_year` must be a whole number from 1 to {limits.STEPS_PER_YEAR}"
        )
    if n_ages is not None and n_ages not in range(2, limits.AGE + 1):
        raise ValueError(f"`n_ages` must be a whole number from 2 to {limits.AGE}")
    if before is not None and not 0 <= before < np.inf:
        raise ValueError(f"`effort_before` must be 0 or more, not {before:g}")
    if not 0 <= time_of_year <= 1:
        raise ValueError(f"`time_of_year` must be from 0 to 1, not {time_of_year:g}")
    if m is not None and not 0 < m < np.inf:
        raise ValueError(f"`m_per_yr` must be a rate above 0, not {m:g}")


def _failed_fit(series: MeanLengths, status: Status, reason: str) -> EffortFit:
    failed, blank = Estimate(status=status, reason=reason), np.full(len(series.year), np.nan)
    return EffortFit(failed, failed, blank, blank, np.nan, np.nan, np.nan, series)


def _check_contrast(classes: Classes, series: MeanLengths, m_per_yr: float | None) -> str:
    """Say if the measured fish have met no effort, or all the same effort at every age."""
    met = classes.effort[series.n > 0]
    if not met.any():
        return "there was no effort before the last mean length, so catchability is unknown"
    steady = classes.age * met[0, -1] / classes.age[-1]
    if m_per_yr is None and np.allclose(met, steady, rtol=0, atol=1e-9 * met.max()):
        return "effort is constant up to the last mean length, so M cannot be told from fishing"
    return ""


def _judge_effort_fit(failure: str, m: Estimate, q: Estimate, classes: Classes) -> Verdict:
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
        f"{min(left, 1):.0%} of recruits outlive the oldest age followed; raise `n_ages`": (
            left > _MOST_LEFT
        ),
    }
    return Verdict(Status.OK, "").doubting(*(doubt for doubt, holds in doubts.items() if holds))
