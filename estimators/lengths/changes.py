"""Z from mean length over the years, where Z changes now and then (Gedamke and Hoenig 2006)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from estimators.lengths import yearly_means
from estimators.lengths.changes_kernel import Series, objective_of, parameters, times_of
from estimators.lengths.points import check_growth
from estimators.optimize.optimiser import Minimum
from estimators.optimize.starts import Start, best_of_starts
from estimators.results import USABLE, Estimate, Status, Verdict, out_of_range
from opmodel.core.arrays import Floats
from opmodel.lengths.records import MeanLengths

MOST_CHANGES = 4
#: How many evenly spaced years the changes start from, by their number. Every choice is tried.
_GRID = (0, 12, 8, 8, 8)
#: A model whose AIC is within this of the best is a rival to it.
_CLOSE_AIC = 2.0
#: A Z whose log has a greater SE than this has run off towards 0 or infinity.
_MOST_LOG_SE = 3.0
#: A Z that rests on fewer years than this is doubted.
_FEWEST_YEARS = 3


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


@dataclass(frozen=True)
class MeanLengthFit:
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

    @property
    def verdict(self) -> Verdict:
        """Whether the estimate can be used, with the reason for a failure or a caution."""
        return Verdict(self.estimate.status, self.estimate.reason)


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
        obstacle = yearly_means.obstacle(mean_lengths, linf_cm, 2 * count + 1)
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
        *yearly_means.doubts_of_fit(mean_lengths, linf_cm, best.predicted),
        _doubt_of_last_period(best, mean_lengths),
        *(_doubt_from_rival(best, model) for model in models if model is not best),
    )
    z, se, lower, upper = (own[-1] for own in (best.z, best.z_se, best.z_lower, best.z_upper))
    estimate = Estimate(z, se, lower, upper, *verdict, diagnostics={"changes": best.changes})
    return MeanLengthFit(estimate, best, tuple(models), mean_lengths, tuple(notes))


@np.errstate(all="ignore")
def _fit(means: MeanLengths, linf_cm: float, k_per_yr: float, changes: int) -> Periods:
    """Search from every choice of starting years on a grid."""
    first, last = means.year[means.n > 0][[0, -1]]
    series = Series(
        time=means.year - first,
        mean_cm=yearly_means.observed(means),
        n=np.array(means.n),
        predicted=np.empty(len(means.year)),
        span=float(last - first),
        years_with_fish=float(yearly_means.years_with_fish(means)),
        linf_cm=float(linf_cm),
        k_per_yr=float(k_per_yr),
        lc_cm=float(means.lc_cm),
        floor_of_squares=yearly_means.floor_of_squares(means, linf_cm),
    )
    objective = objective_of(series)
    z = np.full(changes + 1, yearly_means.steady_z(means, linf_cm, k_per_yr))
    grid = series.span * (np.arange(_GRID[changes]) + 0.5) / max(_GRID[changes], 1)
    starts = [parameters(z, np.array(own), series.span) for own in combinations(grid, changes)]

    def start(number: int) -> Start:
        # If no two starts agree the grid is gone through again, with longer first steps.
        again, which = divmod(number, len(starts))
        return Start(starts[which], 0.003 * 5**again * np.eye(2 * changes + 1))

    found = best_of_starts(objective, start, len(starts)).best
    objective(found.x)
    z, log_se = np.exp(found.x[: changes + 1]), np.sqrt(np.diag(found.covariance)[: changes + 1])
    factor = np.exp(yearly_means.reach_in_ses(means, len(found.x)) * log_se)
    times, slopes = times_of(found.x, series.span)
    time_se = np.sqrt(np.diag(slopes @ found.covariance[changes + 1 :, changes + 1 :] @ slopes.T))
    return Periods(
        z,
        z * log_se,
        z / factor,
        z * factor,
        first + times,
        time_se,
        *yearly_means.sigma_and_nll(means, series.predicted),
        predicted=series.predicted,
        verdict=_judged(found, log_se),
    )


def _judged(found: Minimum, log_se: Floats) -> Verdict:
    if not log_se.max() < _MOST_LOG_SE:
        period = np.nan_to_num(log_se, nan=np.inf).argmax() + 1
        return Verdict(Status.AT_BOUND, f"the data do not determine the Z of period {period}")
    if not found.converged:
        return Verdict(Status.NOT_CONVERGED, found.failure)
    return Verdict(Status.OK, "")


def _doubt_of_last_period(best: Periods, means: MeanLengths) -> str:
    if not best.changes:
        return ""
    years = np.count_nonzero(means.n[means.year > best.change_year[-1]])
    if years >= _FEWEST_YEARS:
        return ""
    return f"the last Z rests on only {years} of the years, after {best.change_year[-1]:.1f}"


def _doubt_from_rival(best: Periods, rival: Periods) -> str:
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
