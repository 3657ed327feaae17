"""Fitting the catch-at-age model, and judging the fit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from estimators.assessment.advice import MOST_F, Advice, ReferencePoint, target
from estimators.assessment.likelihood import LEAST_M, MOST_M
from estimators.assessment.model import DEFAULT_MODEL, AssessmentModel
from estimators.assessment.reconstruction import Reconstruction, SeriesFit, reconstruct
from estimators.assessment.starting import equilibrium_start, scattered_start, starting_covariance
from estimators.assessment.surface import Surface
from estimators.optimize.optimiser import Minimum
from estimators.optimize.profile import profile_interval
from estimators.optimize.starts import AGREEMENT, Start, agreeing, best_of_starts
from estimators.results import USABLE, Z95, Status, Verdict
from opmodel.assessment.records.assessment import AssessmentData
from opmodel.core.arrays import Floats

#: A quantity whose log has a larger SE than this is not determined by the data.
_LARGEST_LOG_SE = 1.0
#: An M within this share of a bound is on it.
_NEAR_BOUND = 0.01
#: Data misfit if their variance about the model is this many times that stated, beyond chance.
_MISFIT_RATIO, _MISFIT_P_VALUE = 2.0, 0.001
_CONFLICT_P_VALUE = 0.01


@dataclass(frozen=True)
class AssessmentFit:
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
            found = target(self.stock.biology, self.stock.next_numbers, name)
        if self._knows_r0:
            return found
        return found._replace(equilibrium_ssb=np.nan, equilibrium_yield=np.nan)

    @property
    def starts_agreeing(self) -> int:
        """How many starts ended at the best objective."""
        return agreeing(self.start_objectives)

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
        misfits = [name for series in self.stock.series for name in _misfits(series)]
        if misfits:
            cautions.append(
                "the SEs are too small, since these scatter about the model far more than their "
                f"CVs or sample sizes allow: {', '.join(misfits)}"
            )
        return Verdict(Status.OK, "").doubting(*cautions)

    @cached_property
    def profile_interval(self) -> tuple[float, float]:
        """The 95% profile interval of M. It is NaN if M is fixed or the fit failed.

        A limit is 0 or infinite if it lies beyond M's bounds, and NaN if it could not be found.
        """
        if not (self.m_is_estimated and self.converged):
            return np.nan, np.nan
        within = (np.log(LEAST_M), np.log(MOST_M))
        last = self.surface.size - 1
        lower, upper = np.exp(profile_interval(self.surface.objective, self.minimum, last, within))
        return float(lower), float(upper)

    def profile(self, values: Iterable[float]) -> tuple["AssessmentFit", ...]:
        """Refit with M fixed at each value. Each fit has its own verdict, terms and advice.

        Each search begins both at the fit with the nearest M so far, and afresh.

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


def _misfits(series: SeriesFit) -> list[str]:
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
