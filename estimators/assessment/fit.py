"""Fitting the catch-at-age model: starting values, the reconstructed stock, and the verdict.

`AssessmentFit` also gives standard errors, the likelihood profile of M, and catch advice.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, rel_entr

from estimators.assessment import model_kernel as kernel
from estimators.assessment.advice import (
    MOST_F,
    Advice,
    ReferenceBiology,
    ReferencePoint,
    per_recruit,
    recent,
    target,
)
from estimators.assessment.model import DEFAULT_MODEL, AssessmentModel, Surface, normal_constant
from estimators.assessment.model_kernel import LEAST_M, MOST_M
from estimators.optimize.optimiser import (
    AGREEMENT,
    Minimum,
    Start,
    best_of_starts,
    count_agreeing,
    profile_interval,
)
from estimators.results import USABLE, VERDICT, Z95, Judged, Status, Verdict
from opmodel.assessment.records import AssessmentData
from opmodel.core.arrays import Floats
from opmodel.core.reprs import short_repr

# Starting values, and a first guess at the covariance

_STARTING_F = 0.3
#: Rival optima differ mostly in the stock's size, so further starts take these values of f in turn.
_OTHER_FS = (0.01, 1.0, 0.05, 0.3)
_JITTER = 0.5
#: The starting M when neither the data nor the settings suggest one.
_STARTING_M = 0.3


def equilibrium_start(surface: Surface, full_f: float = _STARTING_F) -> Floats:
    """The stock that yields the mean catch at ``full_f``, with the second age half selected."""
    data, model, layout, problem = surface.data, surface.model, surface.layout, surface.problem
    m = surface.fixed_m
    if m is None:
        suggested = model.given_m(data) or model.prior_median or _STARTING_M
        m = min(max(suggested, LEAST_M), MOST_M)
    f = full_f / (1 + np.exp(data.age[1] - data.age))
    z = m * surface.shape[0] + f
    numbers, landed = per_recruit(z), data.catch.total > 0
    per_fish = problem.cells[kernel.TOTAL_WEIGHT, 0].mean(axis=1, where=landed)
    numbers *= data.catch.total[landed].mean() / ((numbers * f / z * (1 - np.exp(-z))) @ per_fish)

    x = np.zeros(surface.size)
    x[layout.log_r0] = x[layout.log_recruits] = np.log(numbers[0])
    x[layout.log_initial] = np.log(numbers[1:])
    x[layout.log_f], x[layout.log_m] = np.log(full_f), np.log(m)
    rising = problem.limbs[:, kernel.SIDE] == kernel.RISING
    x[problem.limbs[:, kernel.POSITION]] = np.where(rising, data.age[1], data.age[-1])
    # Each catchability, so far 1, takes up its index's mean log residual.
    surface.objective(x)
    fitted = problem.rows[kernel.PRECISION, 1:] > 0
    residuals = problem.rows[kernel.LOG_OBSERVED, 1:] - problem.rows[kernel.LOG_TOTAL, 1:]
    x[layout.log_q] = (residuals * fitted).sum(axis=1) / fitted.sum(axis=1)
    return x


def starting_covariance(surface: Surface) -> Floats:
    """A diagonal guess at the covariance, from roughly how much the data say of each parameter.

    A full information matrix saves fewer steps than it costs to work out.
    """
    problem, layout = surface.problem, surface.layout
    precision, size = problem.rows[kernel.PRECISION], problem.rows[kernel.SIZE]
    a_year = (precision.sum(axis=0) / len(surface.data.age) + size.sum(axis=0)).mean()
    information = 1 + problem.priors[kernel.WEIGHT]
    information[layout.log_r0] += problem.years[kernel.RECRUIT_PRECISION].sum()
    information[layout.log_recruits] += a_year + problem.years[kernel.RECRUIT_PRECISION]
    information[layout.log_initial] += a_year / 2
    information[layout.log_f] += precision[0, surface.fished] + a_year / 10
    information[layout.log_q] += precision[1:].sum(axis=1)
    for curve, first, _ in problem.limbs:
        spans = problem.spans[problem.spans[:, kernel.WHICH] == curve]
        information[first : first + 2] += sum(size[k, a:b].sum() for k, _, a, b in spans) / 4
    information[layout.log_m] += a_year * len(surface.data.year)
    return np.diag(1 / information)


def scattered_start(surface: Surface, number: int, seed: int) -> Floats:
    """A further start, from 1 on: a larger or smaller stock, with noise on every parameter.

    Domes have rival optima with their limbs far apart, so their midpoints are drawn afresh, as
    widely as the model's penalty on them allows.
    """
    centre = equilibrium_start(surface, _OTHER_FS[(number - 1) % len(_OTHER_FS)])
    rng, limbs = np.random.default_rng([seed, number]), surface.problem.limbs
    x = rng.normal(centre, _JITTER)
    domes = limbs[limbs[:, kernel.SIDE] == kernel.FALLING, kernel.OWNER]
    midpoints = limbs[np.isin(limbs[:, kernel.OWNER], domes), kernel.POSITION]
    mean, precision = surface.problem.priors[:, midpoints]
    x[midpoints] = rng.normal(mean, precision**-0.5)
    return x


# The stock that some parameters describe, and its residuals


class Terms(NamedTuple):
    """The parts of the objective, which add up to it while M is within its range.

    Parameters
    ----------
    catch, index
        The yearly totals.
    catch_ages, index_ages
        The age compositions.
    recruits, initial
        Recruitment about its curve, and the first year's numbers about equilibrium.
    curves, missing_catch
        The weak penalties on selectivity, and on f in years of unknown catch.
    prior
        The prior on M.
    """

    catch: float
    catch_ages: float
    index: float  # type: ignore[assignment]  # It hides the method tuple.index.
    index_ages: float
    recruits: float
    initial: float
    curves: float
    missing_catch: float
    prior: float


@short_repr()
class SeriesFit(NamedTuple):
    """What the model predicts for the catch or an index. Residuals are NaN where nothing is fitted.

    Parameters
    ----------
    name
        The series' name.
    selectivity
        ``[year, age]``, as fitted: it is not rescaled to reach 1.
    total, shares
        The predictions by year, and ``[year, age]``, over the ages observed in each year.
    total_residuals
        The log of observed over predicted, in log SDs.
    share_residuals
        Pearson residuals, ``(observed - predicted) / sqrt(predicted (1 - predicted) / size)``.
    total_term, shares_term
        What the series adds to the objective.
    """

    name: str
    selectivity: Floats
    total: Floats
    shares: Floats
    total_residuals: Floats
    share_residuals: Floats
    total_term: float
    shares_term: float


@short_repr()
@dataclass(frozen=True, kw_only=True)
class Reconstruction:
    """A stock's history according to the model.

    Parameters
    ----------
    numbers, m_at_age, f_at_age
        ``[year, age]``: the numbers at the start of the year, and the rates per year.
    ssb
        Each year's spawning biomass.
    recruit_residuals
        Each year's log recruits less their expectation, in log SDs.
    next_numbers
        The numbers at age in the year after the data: the survivors, and the expected recruits.
    biology
        The last five years' mean biology, with the last year's selectivity.
    series
        The fit to the catch, and then to each index.
    terms
        The parts of the objective.
    """

    numbers: Floats
    m_at_age: Floats
    f_at_age: Floats
    ssb: Floats
    recruit_residuals: Floats
    next_numbers: Floats
    biology: ReferenceBiology
    series: tuple[SeriesFit, ...]
    terms: Terms

    @property
    def f(self) -> Floats:
        """Each year's F at the most fished age."""
        return np.asarray(self.f_at_age.max(axis=1))


def reconstruct(surface: Surface, x: Floats) -> Reconstruction:
    """Run the model at the parameters ``x``, and copy out what it found."""
    surface.objective(x)
    data, stock, years = surface.data, surface.problem.stock, surface.problem.years
    series = tuple(_series_fit(surface, x, k) for k in range(len(data.series)))
    m_at_age, selectivity = surface.m(x) * surface.shape, series[0].selectivity[-1]
    biology = ReferenceBiology(
        m=recent(m_at_age),
        fecundity=recent(data.fecundity),
        catch_weight=recent(data.catch_weight),
        m_before_spawning=recent(data.m_before_spawning),
        f_before_spawning=recent(data.f_before_spawning),
        selectivity=selectivity / selectivity.max(),
        unfished_recruits=float(np.exp(x[0])),
        steepness=surface.steepness,
    )
    survivors = stock[kernel.N, :, -1] * stock[kernel.SURVIVAL, :, -1]
    parents = years[kernel.SSB, max(len(data.year) - surface.lag, 0)]
    next_numbers = np.array([biology.recruits(parents), *survivors[:-1]])
    next_numbers[-1] += survivors[-1]
    misses = (
        x[surface.layout.log_recruits] - years[kernel.LOG_EXPECTED] + years[kernel.RECRUIT_BIAS]
    )
    return Reconstruction(
        numbers=stock[kernel.N].T.copy(),
        m_at_age=m_at_age,
        f_at_age=stock[kernel.F].T.copy(),
        ssb=years[kernel.SSB].copy(),
        recruit_residuals=misses * np.sqrt(years[kernel.RECRUIT_PRECISION]),
        next_numbers=next_numbers,
        biology=biology,
        series=series,
        terms=_terms(surface, x, series, misses),
    )


def _normal_term(misses: Floats, precision: Floats) -> float:
    return float(0.5 * precision @ misses**2) + normal_constant(precision)


def _series_fit(surface: Surface, x: Floats, k: int) -> SeriesFit:
    data, problem = surface.data, surface.problem
    series, rows, seen = data.series[k], problem.rows[:, k], problem.cells[kernel.SEEN, k].T
    curve = data.block if k == 0 else np.full(len(data.year), len(data.block_curves) + k - 1)
    scale = np.where(problem.scales[k] >= 0, np.exp(x[problem.scales[k]]), 0.0)
    misses = rows[kernel.LOG_OBSERVED] - x[problem.scales[k]] - rows[kernel.LOG_TOTAL]
    size, observed, at_age = rows[kernel.SIZE, :, None], series.shares, seen * series.share_per_fish
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = at_age / at_age.sum(axis=1, keepdims=True)
        pearson = (observed - shares) * np.sqrt(size / (shares * (1 - shares)))
    total = scale * (seen * series.total_per_fish).sum(axis=1)
    sampled = rows[kernel.SIZE] > 0
    return SeriesFit(
        name=series.name,
        selectivity=problem.curves[kernel.CURVE, curve],
        total=np.where(series.observed.any(axis=1), total, np.nan),
        shares=np.where(series.observed, shares, np.nan),
        total_residuals=np.where(
            series.total > 0, misses * np.sqrt(rows[kernel.PRECISION]), np.nan
        ),
        share_residuals=np.where((size > 0) & series.observed, pearson, np.nan),
        total_term=_normal_term(misses, rows[kernel.PRECISION]),
        shares_term=float((size[sampled] * rel_entr(observed[sampled], shares[sampled])).sum()),
    )


def _terms(
    surface: Surface, x: Floats, series: tuple[SeriesFit, ...], recruit_misses: Floats
) -> Terms:
    problem, layout = surface.problem, surface.layout

    def penalty(part: slice) -> float:
        mean, precision = problem.priors[:, part]
        return _normal_term(x[part] - mean, precision)

    settled = problem.years[kernel.LOG_EXPECTED, 0] + np.log(
        per_recruit(problem.stock[kernel.Z, :, 0])
    )
    initial_misses = x[layout.log_initial] - settled[1:] + problem.numbers.initial_bias
    initial_precision = np.full(len(initial_misses), problem.numbers.initial_precision)
    return Terms(
        catch=series[0].total_term,
        catch_ages=series[0].shares_term,
        index=sum((index.total_term for index in series[1:]), 0.0),
        index_ages=sum((index.shares_term for index in series[1:]), 0.0),
        recruits=_normal_term(recruit_misses, problem.years[kernel.RECRUIT_PRECISION]),
        initial=_normal_term(initial_misses, initial_precision),
        curves=penalty(layout.selectivity),
        missing_catch=penalty(layout.log_f),
        prior=penalty(layout.log_m) + surface.fixed_prior_term(),
    )


# The fit and its checks

#: A quantity whose log has a larger SE than this is not determined by the data.
_LARGEST_LOG_SE = 1.0
#: An M within this share of a bound is on it.
_NEAR_BOUND = 0.01
#: Data misfit if their variance about the model is this many times that stated, beyond chance.
_MISFIT_RATIO, _MISFIT_P_VALUE = 2.0, 0.001
_CONFLICT_P_VALUE = 0.01


@short_repr("m", "log_m_se", "terminal_ssb", "terminal_f", "objective", *VERDICT)
@dataclass(frozen=True)
class AssessmentFit(Judged):
    """A fit of the catch-at-age model. Its numbers mean nothing unless it has `converged`.

    Standard errors and intervals take the data's CVs and sample sizes, and the model, as right.

    Parameters
    ----------
    surface
        The objective that was searched, laid out for compiled code. `data` and `model` are what
        it was made from.
    minimum
        Where the best search ended.
    start_objectives
        The objective at which each start ended.
    """

    surface: Surface
    minimum: Minimum
    start_objectives: tuple[float, ...]

    @property
    def data(self) -> AssessmentData:
        """The data that were fitted."""
        return self.surface.data

    @property
    def model(self) -> AssessmentModel:
        """What was assumed in fitting them."""
        return self.surface.model

    @property
    def objective(self) -> float:
        """The penalised negative log-likelihood. ``stock.terms`` has its parts."""
        return float(self.minimum.value)

    @property
    def m(self) -> float:
        """M per year: the last year's mean across ages, or across the model's ``m_ages``."""
        return self.surface.m(self.minimum.x)

    @property
    def m_is_estimated(self) -> bool:
        """Whether M was estimated, and not fixed."""
        return self.surface.fixed_m is None

    @property
    def log_m_se(self) -> float:
        """The standard error of log M, or NaN if M is fixed."""
        return float(np.sqrt(self.minimum.covariance[-1, -1])) if self.m_is_estimated else np.nan

    @property
    def log_r0_se(self) -> float:
        """The standard error of log unfished recruits."""
        return float(np.sqrt(self.minimum.covariance[0, 0]))

    @cached_property
    def log_terminal_ssb_se(self) -> float:
        """The standard error of the last year's log spawning biomass."""
        return self._log_ssb_se(-1)

    @cached_property
    def log_ssb_se(self) -> Floats:
        """The standard error of each year's log spawning biomass."""
        return np.array([self._log_ssb_se(year) for year in range(len(self.data.year))])

    @cached_property
    def stock(self) -> Reconstruction:
        """Numbers, rates and biomass by year, with predictions, residuals and terms."""
        with np.errstate(all="ignore"):  # A failed fit may have run to zero or infinity.
            return reconstruct(self.surface, self.minimum.x)

    @property
    def terminal_ssb(self) -> float:
        """The last year's spawning biomass."""
        return float(self.stock.ssb[-1])

    @property
    def terminal_f(self) -> float:
        """The last year's F at the most fished age."""
        return float(self.stock.f[-1])

    @property
    def unfished_ssb(self) -> float:
        """Spawning biomass without fishing, or NaN if the data do not determine R0."""
        return self.stock.biology.unfished_ssb if self._knows_r0 else np.nan

    @property
    def depletion(self) -> float:
        """Terminal over unfished spawning biomass, or NaN if the data do not determine R0."""
        return self.terminal_ssb / self.unfished_ssb

    @cached_property
    def advice(self) -> Advice:
        """Reference points and advised catches. Their equilibria are NaN if R0 is undetermined."""
        return Advice(*map(self.target, Advice._fields))

    def target(self, name: str) -> ReferencePoint:
        """One part of `advice`, without the work of finding the others.

        Parameters
        ----------
        name
            ``"f40"``, ``"f01"`` or ``"fmsy"``.
        """
        with np.errstate(all="ignore"):
            point = target(self.stock.biology, self.stock.next_numbers, name)
        if self._knows_r0:
            return point
        return point._replace(equilibrium_ssb=np.nan, equilibrium_yield=np.nan)

    @property
    def starts_agreeing(self) -> int:
        """How many starts ended at the best objective."""
        return count_agreeing(self.start_objectives)

    @property
    def converged(self) -> bool:
        """Whether there is an estimate, perhaps with a caution; `verdict` says why not."""
        return self.verdict.status in USABLE

    @cached_property
    def verdict(self) -> Verdict:
        """The status from checking bounds, gradient, Hessian, SEs and residuals, with reasons."""
        inside = LEAST_M * (1 + _NEAR_BOUND) < self.m < MOST_M * (1 - _NEAR_BOUND)
        if self.m_is_estimated and not inside:
            return Verdict(Status.AT_BOUND, f"M ran to a bound of {LEAST_M:g} to {MOST_M:g} a year")
        if not self.minimum.converged:
            return Verdict(Status.NOT_CONVERGED, self.minimum.failure)
        if not self.log_terminal_ssb_se <= _LARGEST_LOG_SE:
            return Verdict(
                Status.NOT_CONVERGED,
                "these data do not determine stock size: the SE of log terminal SSB is over 1",
            )
        cautions = list(self.data.cautions)
        if not self._knows_r0:
            cautions.append("the SE of log R0 is over 1, so there is no depletion or MSY")
        if self.log_m_se > _LARGEST_LOG_SE:
            cautions.append("these data say little of M: the SE of log M is over 1")
        if self.starts_agreeing == 1 and len(self.start_objectives) > 1:
            cautions.append("only one start reached the best optimum")
        if self._has_rival:
            cautions.append(
                "a start ended at another point that fits nearly as well, which the SEs and "
                "intervals leave out"
            )
        if (beyond := self.data.year[self.stock.f > MOST_F]).size:
            cautions.append(
                f"F is over {MOST_F:g} a year, first in {beyond[0]:g}, so the catch takes nearly "
                "every fish of some ages (check that catch, and M)"
            )
        if self._conflicts_with_prior:
            cautions.append("the data and the prior on M conflict, so one of them is wrong")
        misfits = [name for series in self.stock.series for name in _find_misfits(series)]
        if misfits:
            cautions.append(
                "the SEs are too small, since these scatter about the model far more than their "
                f"CVs or sample sizes allow: {', '.join(misfits)}"
            )
        return Verdict(Status.OK, "").doubting(*cautions)

    @cached_property
    def profile_interval(self) -> tuple[float, float]:
        """The 95% likelihood-profile interval of M. It is NaN if M is fixed or the fit failed.

        A limit is 0 or infinite if it lies beyond M's bounds, and NaN if it could not be found.
        """
        if not (self.m_is_estimated and self.converged):
            return np.nan, np.nan
        within = (np.log(LEAST_M), np.log(MOST_M))
        last = self.surface.size - 1
        lower, upper = np.exp(profile_interval(self.surface.objective, self.minimum, last, within))
        return float(lower), float(upper)

    def profile(self, values: Iterable[float]) -> tuple["AssessmentFit", ...]:
        """Profile the likelihood: refit with M fixed at each value, for a sensitivity analysis.

        Each fit has its own verdict, terms and advice. Each search begins both at the fit with
        the nearest M so far, and afresh.

        Parameters
        ----------
        values
            The values of M, per year. The fits come back in the same order.
        """
        wanted = [float(m) for m in values]
        done: dict[float, AssessmentFit] = {}
        for m in sorted(wanted, key=lambda m: abs(m - self.m)):
            surface = Surface(self.data, self.model.changed(m=m))
            nearest = _nearest([self, *done.values()], m)
            done[m] = _search(surface, starts=2, seed=0, first=nearest.minimum.x[: surface.size])
        return tuple(done[m] for m in wanted)

    @property
    def _notes(self) -> tuple[str, ...]:
        return self.data.notes

    @property
    def _knows_r0(self) -> bool:
        return self.log_r0_se <= _LARGEST_LOG_SE

    @property
    def _has_rival(self) -> bool:
        """Whether a start ended short of the best, but low enough to be in a 95% interval."""
        best = min(self.start_objectives)
        return any(AGREEMENT < end - best < Z95**2 / 2 for end in self.start_objectives)

    @property
    def _conflicts_with_prior(self) -> bool:
        """Whether the data moved log M further from its prior than chance allows.

        If they agree, that shift has the prior's variance less the estimate's.
        """
        median, sd = self.model.prior_median, self.model.prior_sd
        if median is None or sd is None or not self.log_m_se < sd:
            return False
        squared = np.log(self.m / median) ** 2 / (sd**2 - self.log_m_se**2)
        return bool(chdtrc(1, squared) < _CONFLICT_P_VALUE)

    def _log_ssb_se(self, year: int) -> float:
        slope = self.surface.log_ssb_gradient(self.minimum.x, year)
        return float(np.sqrt(slope @ self.minimum.covariance @ slope))


def fit_assessment(
    data: AssessmentData, model: AssessmentModel = DEFAULT_MODEL, *, starts: int = 4, seed: int = 0
) -> AssessmentFit:
    """Fit a statistical catch-at-age model. A fit that fails says so in its ``verdict``.

    Parameters
    ----------
    data
        The catch, indices and biology.
    model
        What is assumed, such as whether M is fixed or estimated.
    starts
        How many points to search from. If no two reach the best optimum, up to three times as
        many are tried.
    seed
        Sets the random starts that follow the first.
    """
    if starts < 1:
        raise ValueError(f"starts is {starts}; it must be 1 or more")
    return _search(Surface(data, model), starts, seed)


def _search(surface: Surface, starts: int, seed: int, first: Floats | None = None) -> AssessmentFit:
    """Search from ``first`` if there is one, from equilibrium, and then from scattered points."""
    usual = equilibrium_start(surface)
    planned = [usual] if first is None else [first, usual]

    def make_start(number: int) -> Start:
        x = planned[number] if number < len(planned) else scattered_start(surface, number, seed)
        return Start(x, starting_covariance(surface))

    search = best_of_starts(surface.objective, make_start, starts)
    return AssessmentFit(surface, search.best, search.ends)


def _nearest(fits: Sequence[AssessmentFit], m: float) -> AssessmentFit:
    return min(fits, key=lambda fit: abs(fit.m - m))


def _find_misfits(series: SeriesFit) -> list[str]:
    """Name the parts of a series whose deviance is far above its degrees of freedom.

    No degrees of freedom are taken off for the parameters, so this errs towards silence.
    """
    years, cells = np.isfinite(series.total_residuals), np.isfinite(series.share_residuals)
    parts = {
        "totals": (np.nansum(series.total_residuals**2), years.sum()),
        "ages": (2 * series.shares_term, cells.sum() - cells.any(axis=1).sum()),
    }
    return [
        f"the {part} of {series.name}"
        for part, (deviance, df) in parts.items()
        if deviance > _MISFIT_RATIO * df and chdtrc(df, deviance) < _MISFIT_P_VALUE
    ]
