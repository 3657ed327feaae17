"""Fitting the multi-state model from several starts: estimates, intervals and goodness of fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from estimators.optimize.optimiser import (
    Minimum,
    Search,
    Start,
    best_of_starts,
    count_agreeing,
    profile_interval,
)
from estimators.results import USABLE, VERDICT, Z95, Judged, Status, Verdict
from estimators.tagging.goodness_of_fit import (
    COHORT,
    LIBERTY,
    REGION,
    FitCheck,
    Grouping,
    by_liberty,
    check_fit,
)
from estimators.tagging.multistate.model import TagModel
from estimators.tagging.multistate.objective import Surface, TagParameters
from estimators.tagging.programme import multi_state_cautions, release_names
from opmodel.core.arrays import Floats
from opmodel.core.reprs import short_repr
from opmodel.tagging.records.tags import TagData

# Goodness of fit


def check_recoveries(
    surface: Surface, expected: Floats, dispersion: float, parameters: float
) -> FitCheck:
    """Check expected recoveries against the data of a surface.

    Parameters
    ----------
    surface
        The data, and their cohorts.
    expected
        ``[step, region, cohort]``, as `Surface.expected` lays them out.
    dispersion
        The negative binomial k; infinite for Poisson counts.
    parameters
        The effective number that were fitted.
    """
    data = surface.data
    steps, regions, cohorts = map(np.arange, expected.shape)
    by = {
        LIBERTY: by_liberty(steps[:, None, None] - surface.start_step, data.steps_per_year),
        COHORT: Grouping(cohorts, release_names(data, surface.start_step, surface.home)),
        REGION: Grouping(regions[:, None], [f"region {name}" for name in data.regions]),
    }
    variance = expected + expected**2 / dispersion
    return check_fit(surface.observed(), expected, by, parameters=parameters, variance=variance)


def effective_parameters(surface: Surface, minimum: Minimum) -> float:
    """Count the parameters of the expected recoveries, less the share that priors determine.

    That share is the trace of the covariance times the priors' Hessian, so a movement route that
    no tag informs counts for nothing.
    """
    problem, covariance = surface.problem, minimum.covariance
    of_q = covariance[surface.q_part, surface.q_part]
    by_priors = problem.numbers.q_precision * (np.trace(of_q) - of_q.sum() / len(of_q))
    if len(problem.centre):
        part = surface.efficiency_part
        by_priors += (covariance[part, part] * problem.precision).sum()
    # Each origin's routes have a Hessian of their own: weight * share_i * ((i == j) - share_j).
    matrices, regions, _ = problem.prior.shape
    routes = np.arange(surface.size)[surface.movement_part].reshape(matrices, regions, regions - 1)
    shares = surface.unpack(minimum.x).movement[:, ~np.eye(regions, dtype=bool)]
    shares = shares.reshape(routes.shape)
    weighted = problem.prior.sum(axis=2, keepdims=True) * shares
    hessians = weighted[..., None] * (np.eye(regions - 1) - shares[..., None, :])
    by_priors += (covariance[routes[..., None], routes[..., None, :]] * hessians).sum()
    of_the_mean = surface.efficiency_part.stop
    return float(np.clip(of_the_mean - by_priors, 0, of_the_mean))


# The fit and its checks

Method = Literal["fixed", "stepwise", "joint", "integrated", "random-effects"]
#: An M outside this range, per year, is taken to have run to a bound.
LEAST_M, MOST_M = 1e-3, 50.0
#: The data do not determine M when the SE of log M and the SE of M itself are both past these.
#: Near zero the first alone is large even for a well determined M, such as 0.01 with SE 0.1.
_LARGEST_LOG_SE, _LARGEST_SE = 5.0, 1.0
_OTHER_STARTING_M = (0.15, 1.5, 0.3, 0.9, 0.05, 2.5)


@short_repr()
class PathStep(NamedTuple):
    """One fit along the stepwise method's path; step 0 is the fixed fit.

    Parameters
    ----------
    m, objective
        The fit's M per year, and its objective.
    efficiency
        ``[step, region]``: the efficiencies that it took as known.
    """

    m: float
    objective: float
    efficiency: Floats


class Unexplained(NamedTuple):
    """Recoveries in a step and region where the model expects none.

    Parameters
    ----------
    step, region
        Their positions in the data, from 0.
    recoveries
        How many there are.
    cause
        Why none is expected, in words.
    """

    step: int
    region: int
    recoveries: float
    cause: str


@short_repr("method", "m", "log_m_se", "objective", *VERDICT)
@dataclass(frozen=True)
class TagFit(Judged):
    """A fit of the multi-state model. Rates are per year unless they say otherwise.

    Parameters
    ----------
    surface
        The data and the model, as the objective that was minimised.
    minimum
        Where the optimiser ended, with the gradient and covariance there. Log M comes first.
    start_objectives
        The objective at which each start ended.
    tested
        The efficiencies that the method began from, by step and region.
    method
        How efficiency was treated; see `fit_tags`.
    path
        Every fit that the stepwise method made, including one that it rejected.
    diagnostics
        What the method has to add, such as the share of efficiencies on a bound.
    unfinished
        Why the method stopped short, if it did. The fit then counts as not converged.
    """

    surface: Surface
    minimum: Minimum
    start_objectives: tuple[float, ...]
    tested: Floats
    method: Method = "fixed"
    path: tuple[PathStep, ...] = ()
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    unfinished: str = ""

    @property
    def data(self) -> TagData:
        """The releases and recoveries that were fitted."""
        return self.surface.data

    @property
    def m(self) -> float:
        """Natural mortality per year."""
        return float(np.exp(self.minimum.x[0]))

    @property
    def log_m_se(self) -> float:
        """The standard error of log M, from the Hessian."""
        return float(np.sqrt(self.minimum.covariance[0, 0]))

    @property
    def objective(self) -> float:
        """The negative log-likelihood plus the priors, at the fit."""
        return self.minimum.value

    @property
    def starts_agreeing(self) -> int:
        """How many starts reached the best optimum."""
        return count_agreeing(self.start_objectives)

    @property
    def converged(self) -> bool:
        """Whether there is an estimate, perhaps with a caution; `verdict` says why not."""
        return self.verdict.status in USABLE

    @property
    def verdict(self) -> Verdict:
        """The status from checking bounds, gradient, Hessian and fit, with its reason."""
        if not LEAST_M < self.m < MOST_M:
            return Verdict(Status.AT_BOUND, f"M ran to a bound of {LEAST_M:g} to {MOST_M:g} a year")
        if not self.minimum.converged:
            return Verdict(Status.NOT_CONVERGED, self.minimum.failure)
        if self.log_m_se > _LARGEST_LOG_SE and self.m * self.log_m_se > _LARGEST_SE:
            return Verdict(
                Status.NOT_CONVERGED,
                "the objective is flat in M: these data do not determine it",
            )
        if self.unfinished:
            return Verdict(Status.NOT_CONVERGED, self.unfinished)
        cautions = multi_state_cautions(self.data)
        if self.starts_agreeing == 1 and len(self.start_objectives) > 1:
            cautions.append("only one start reached the best optimum")
        if self.unexplained:
            cautions.append("some recoveries are left out, since the model expects none there")
        return Verdict(Status.OK, "").doubting(*cautions, self.check.caution)

    @cached_property
    def check(self) -> FitCheck:
        """The goodness of fit. It means little unless the fit has `converged`."""
        surface, fitted = self.surface, self.parameters
        count = effective_parameters(surface, self.minimum)
        on_bound = self.diagnostics.get("share_on_bound", 0.0)
        count -= on_bound * surface.free.cells.sum()
        if self.path:
            # Adjusted efficiencies were fitted too, and stand in for the catchabilities.
            adjusted = (1 - on_bound) * (fitted.efficiency != self.tested).sum()
            count += max(adjusted - surface.problem.catchabilities, 0)
        expected = surface.expected(self.minimum.x)
        return check_recoveries(surface, expected, fitted.dispersion, max(count, 0))

    @property
    def profile_verdict(self) -> Verdict:
        """The `verdict`, with a caution if a limit of the profile interval was not found."""
        if self.converged and np.isnan(self.profile_interval).any():
            return self.verdict.doubting("a limit of the profile interval could not be found")
        return self.verdict

    @property
    def wald_interval(self) -> tuple[float, float]:
        """The 95% interval of M that is symmetric in log M."""
        factor = float(np.exp(min(Z95 * self.log_m_se, 700)))
        return self.m / factor, self.m * factor

    @cached_property
    def profile_interval(self) -> tuple[float, float]:
        """The 95% likelihood-profile interval of M: where the objective rises by under 1.92.

        An open end is 0 or infinite. An end that could not be found is NaN, as are both if the
        fit did not converge.
        """
        return self._profiled()

    def _profiled(self) -> tuple[float, float]:
        if not self.converged:
            return np.nan, np.nan
        within = np.log(LEAST_M), np.log(MOST_M)
        lower, upper = profile_interval(self.surface.objective, self.minimum, 0, within)
        return float(np.exp(lower)), float(np.exp(upper))

    @cached_property
    def parameters(self) -> TagParameters:
        """The fitted parameters, on their natural scales."""
        return self.surface.unpack(self.minimum.x)

    @property
    def f(self) -> Floats:
        """F per step, ``[step, region]``."""
        by_step = self.parameters.catchability[self.data.season]
        return np.asarray(self.data.effort * by_step * self.surface.fished)

    @cached_property
    def expected(self) -> Floats:
        """Expected recoveries, laid out like ``data.recoveries``."""
        expected, surface = np.zeros(self.data.recoveries.shape), self.surface
        by_cohort = surface.expected(self.minimum.x).transpose(2, 0, 1)
        expected[surface.start_step, surface.home] = by_cohort
        return expected

    def drawn_expectation(self, rng: np.random.Generator) -> Floats:
        """Expected recoveries for the bootstrap, ``[step, region, cohort]``.

        Parameters
        ----------
        rng
            Draws any efficiencies that have a distribution.
        """
        x, free = self.minimum.x.copy(), self.surface.free
        if free.centre is not None and free.precision is not None:
            root = np.linalg.cholesky(free.precision)
            deviation = np.linalg.solve(root.T, rng.standard_normal(len(root)))
            x[self.surface.efficiency_part] = free.centre + deviation
        return self.surface.expected(x)

    @property
    def residuals(self) -> Floats:
        """Pearson residuals, laid out like ``data.recoveries``; NaN where nothing is expected."""
        mean = np.where(self.expected > 0, self.expected, np.nan)
        variance = mean + mean**2 / self.parameters.dispersion
        return np.asarray((self.data.recoveries - mean) / np.sqrt(variance))

    @property
    def unexplained(self) -> list[Unexplained]:
        """The recoveries that were left out of the fit, since it expects none there."""
        return unexplained(self.surface)


def search(surface: Surface, starts: int, start_m: float, warm: Floats | None = None) -> Search:
    """Fit from several starts, and return the best fit and where each start ended."""
    return best_of_starts(surface.objective, starting_points(surface, start_m, warm), starts)


def starting_points(
    surface: Surface, start_m: float, warm: Floats | None = None
) -> Callable[[int], Start]:
    """Give the function that makes each start from its number.

    The first is ``warm`` or ``start_m``; the rest vary M and jitter the other parameters, the same
    way each time.
    """
    if not surface.observed().any():
        raise ValueError("no tag was recovered where the model expects any")
    rng = np.random.default_rng(0)

    def make_start(number: int) -> Start:
        if number == 0:
            x = surface.start(start_m) if warm is None else warm
        else:
            x = surface.start(_OTHER_STARTING_M[(number - 1) % len(_OTHER_STARTING_M)])
            x[1:] += 0.3 * rng.standard_normal(surface.size - 1)
        return Start(x, surface.rough_covariance(x))

    return make_start


def tag_objective(
    data: TagData, model: TagModel, parameters: TagParameters
) -> tuple[float, list[Unexplained]]:
    """The objective at given parameters, such as a published fit's, and what it leaves out.

    Parameters
    ----------
    data, model
        The releases and recoveries, and what is assumed of them.
    parameters
        The values at which to evaluate it. Their efficiencies replace those of the data. Their
        dispersion is used only if the model's is ``"estimated"``.

    Returns
    -------
    objective, unexplained
        The negative log-likelihood plus the priors, and the recoveries where none is expected.
    """
    surface = Surface(data, model, parameters.efficiency)
    objective, _ = surface.evaluate(surface.pack(parameters))
    return objective, unexplained(surface)


def unexplained(surface: Surface) -> list[Unexplained]:
    """The recoveries that the likelihood has to leave out, since it expects none there."""
    data = surface.data
    left_out = data.recoveries.sum(axis=(0, 1)) - surface.observed().sum(axis=2)

    def cause(step: int, region: int) -> str:
        if data.effort[step, region] == 0:
            return "no fishing effort"
        if not surface.fished[step, region]:
            return "the cell is closed"
        if not surface.watched[step, region]:
            return "efficiency is zero"
        return "no fish of their cohort could be there yet"

    cells = np.argwhere(left_out > 1e-6).tolist()
    return [Unexplained(t, r, float(left_out[t, r]), cause(t, r)) for t, r in cells]
