"""Fitting the multi-state model with random effects, and the standard errors of what it gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.evaluation import size_checks
from estimators.optimize.hessian import invert
from estimators.optimize.optimiser import AGREEMENT, Search, Start, approach, best_of_starts
from estimators.results import USABLE, VERDICT, Z95, Status, Verdict
from estimators.tagging.goodness_of_fit import FitCheck
from estimators.tagging.multistate.fit import (
    LEAST_M,
    MOST_M,
    TagFit,
    check_recoveries,
    effective_parameters,
    starting_points,
)
from estimators.tagging.multistate.model import TagModel
from estimators.tagging.multistate.plants import fit_plant_tests, tested_efficiency
from estimators.tagging.random_effects.objective import STARTING, EffectsSurface, Spreads
from opmodel.core.arrays import Floats
from opmodel.core.reprs import short_repr
from opmodel.tagging.records.tags import TagData

#: For differences of the gradient and of the mode, which are found to about 1e-10.
_STEP = 1e-5
#: With no more cohorts than this, the search also begins from the spreads below.
_FEW_COHORTS = 20
_NO_EFFECTS, _WIDE_COHORTS, _WIDE_F = Spreads(1, 0, 0), Spreads(1, 1, 0.1), Spreads(1, 0.1, 1)
#: The root of 1 / k that goes with a wide spread.
_LITTLE_SCATTER = 0.1
#: The data do not determine F when the SE of every log catchability is past this.
_LARGEST_LOG_SE = 5.0
#: From fewer cohorts than this, the most likely SDs tend to be too small, and are often 0.
_LEAST_COHORTS = 10


@short_repr()
class StandardErrors(NamedTuple):
    """The standard errors of a random-effects fit, with the plant tests' error where there is any.

    Parameters
    ----------
    f
        ``[step, region]``: of F per step, with its own effect.
    movement
        ``[movement step, from, to]``: of the shares that move.
    """

    f: Floats
    movement: Floats


@short_repr("m", "log_m_se", "spreads.cohort_sd", "spreads.f_sd", "objective", *VERDICT)
@dataclass(frozen=True, kw_only=True)
class RandomEffectsFit(TagFit):
    """A `TagFit` with random effects. F and the expected recoveries include the fitted effects.

    Parameters
    ----------
    surface, minimum, start_objectives, tested, method, path, diagnostics, unfinished
        As for `TagFit`. The objective has the effects integrated out.
    test_covariance
        The covariance that the plant tests leave in the fished cells' log efficiencies. It is all
        zeros if there are no tests.
    """

    surface: EffectsSurface
    test_covariance: Floats

    @property
    def spreads(self) -> Spreads:
        """The ratio of F in the step of release, and the SDs of the two kinds of effect."""
        return self.surface.spreads(self.minimum.x)

    @property
    def verdict(self) -> Verdict:
        """That of a `TagFit`, and whether the data can bear what this model adds."""
        verdict = super().verdict
        if verdict.status not in USABLE:
            return verdict
        if self.minimum.covariance.diagonal()[self.surface.q_part].min() > _LARGEST_LOG_SE**2:
            reason = "these data cannot tell M from F once the step of release has an F of its own"
            return Verdict(Status.NOT_CONVERGED, reason)
        if np.isnan(self.check.overdispersion):
            return verdict.doubting(
                "there are too few counts to estimate the random effects as well as M"
            )
        if len(self.surface.home) < _LEAST_COHORTS:
            return verdict.doubting(
                f"the random effects' SDs rest on under {_LEAST_COHORTS} cohorts, so the interval "
                "may be too narrow"
            )
        return verdict

    @cached_property
    def log_m_se_from_tests(self) -> float:
        """The part of the standard error of log M that comes of error in the plant tests."""
        if not (self.test_covariance.any() and self.minimum.converged):
            return 0.0
        along = self.minimum.covariance[0]
        largest = np.abs(along).max()
        leaning = largest * self._change_along(along / largest)[self.surface.size :]
        return float(np.sqrt(leaning @ self.test_covariance @ leaning))

    @property
    def log_m_se(self) -> float:
        """The standard error of log M, from the recoveries and the plant tests together."""
        return float(np.hypot(super().log_m_se, self.log_m_se_from_tests))

    @cached_property
    def profile_interval(self) -> tuple[float, float]:
        """The 95% profile interval of M, with each side widened for the plant tests' error.

        The two errors are added in squares. An open end is 0 or infinite, and one that could not
        be found is NaN.
        """
        lower, upper = self._profiled()
        tests = Z95 * self.m * self.log_m_se_from_tests
        below, above = np.hypot([self.m - lower, upper - self.m], tests)
        return float(np.maximum(self.m - below, 0)), float(self.m + above)

    @property
    def f(self) -> Floats:
        """F per step on fish that have mixed, with its fitted effect, ``[step, region]``."""
        return self._by_cell(self.surface.mode(self.minimum.x).joint.f)

    @property
    def cohort_effects(self) -> Floats:
        """Each cohort's fitted starting number over that assumed, ``[step, region]``; else NaN."""
        surface, effects = self.surface, np.full(self.data.releases.shape, np.nan)
        log_started = surface.mode(self.minimum.x).joint.log_started
        effects[surface.start_step, surface.home] = np.exp(log_started - surface.layout.log_tagged)
        return effects

    @cached_property
    def check(self) -> FitCheck:
        """The goodness of fit, given the fitted effects. It means little unless `converged`."""
        mode = self.surface.mode(self.minimum.x)
        count = effective_parameters(self.surface, self.minimum) + mode.determined()
        if self.surface.fits_ratio:
            count += 1
        dispersion = self.parameters.dispersion
        return check_recoveries(self.surface, mode.joint.expected(), dispersion, count)

    @cached_property
    def standard_errors(self) -> StandardErrors:
        """The standard errors of F and movement. They take a second or so to work out."""
        surface, x, size = self.surface, self.minimum.x, self.surface.size
        if not self.converged:
            unknown = np.full(self.parameters.movement.shape, np.nan)
            return StandardErrors(np.full(surface.fished.shape, np.nan), unknown)
        mode, base = surface.mode(x), surface.evaluate_fully(x)[1]
        changes, in_f, in_movement = [], [], []
        for step in _STEP * np.eye(size):
            changes.append(surface.evaluate_fully(x + step)[1] - base)
            in_f.append(surface.mode(x + step).joint.log_f - mode.joint.log_f)
            in_movement.append((surface.movement(x + step) - surface.movement(x)).ravel())
        hessian, mixed = np.split(np.array(changes) / _STEP, [size], axis=1)
        covariance = invert((hessian + hessian.T) / 2).covariance
        # [parameter, quantity]: how each log F, and then each share, moves with the parameters.
        slopes = np.hstack([in_f, in_movement]) / _STEP
        variance = np.einsum("pq,pq->q", slopes, covariance @ slopes)
        cells = len(mode.joint.f)
        variance[:cells] += np.diag(mode.factor.covariance.cells)
        if self.test_covariance.any():
            by_efficiency = -mixed.T @ covariance @ slopes
            for at, step in enumerate(_STEP * np.eye(cells)):
                moved = surface.mode(x, step).joint.log_f
                by_efficiency[at, :cells] += (moved - mode.joint.log_f) / _STEP
            variance += np.einsum("eq,eq->q", by_efficiency, self.test_covariance @ by_efficiency)
        of_f, of_movement = np.split(np.sqrt(variance), [cells])
        shape = self.parameters.movement.shape
        return StandardErrors(self._by_cell(mode.joint.f * of_f), of_movement.reshape(shape))

    def drawn_expectation(self, rng: np.random.Generator) -> Floats:
        """Expected recoveries under new effects and errors of the tests, for the bootstrap.

        Parameters
        ----------
        rng
            Draws them.
        """
        errors = rng.multivariate_normal(np.zeros(len(self.test_covariance)), self.test_covariance)
        return self.surface.drawn(self.minimum.x, errors, rng).expected()

    def _change_along(self, direction: Floats) -> Floats:
        """The rate at which the full gradient changes along a direction in the parameters."""
        x, evaluate = self.minimum.x, self.surface.evaluate_fully
        return (evaluate(x + _STEP * direction)[1] - evaluate(x)[1]) / _STEP

    def _by_cell(self, values: Floats) -> Floats:
        table = np.zeros(self.surface.fished.shape)
        table[self.surface.fished] = values
        return table


def fit_random_effects(
    data: TagData, model: TagModel, starts: int, start_m: float
) -> RandomEffectsFit:
    """Fit the model with cohort and fishing effects, and a ratio of F in the step of release."""
    with size_checks():
        efficiency, covariance = _efficiency(data, model)
        surface = EffectsSurface(data, model, efficiency)
    best, ends = _search(surface, starts, start_m)
    ratio, cohort_sd, f_sd = surface.spreads(best.x)
    if not surface.fits_ratio:
        ratio = np.nan
    diagnostics = {"cohort_sd": cohort_sd, "f_sd": f_sd, "first_step_f_ratio": ratio}
    return RandomEffectsFit(
        surface=surface,
        minimum=best,
        start_objectives=ends,
        tested=efficiency,
        method="random-effects",
        diagnostics=diagnostics,
        test_covariance=covariance,
    )


def _efficiency(data: TagData, model: TagModel) -> tuple[Floats, Floats]:
    """The efficiencies by step and region, and the covariance of the fished cells' logs.

    Plant tests are read as the integrated method reads them. Efficiencies that are given beside
    them are used as they stand, with the tests' relative errors.
    """
    efficiency, fished = tested_efficiency(data, model), model.fished(data)
    covariance = np.zeros((fished.sum(), fished.sum()))
    if data.plants is not None:
        weights = data.plants.weights(len(data.regions))
        cells = fished & (efficiency > 0) & (weights.sum(axis=2) > 0)
        mean, spread = fit_plant_tests(data.plants, model.magnets).regional(weights, cells)
        covariance[np.ix_(cells[fished], cells[fished])] = spread / np.outer(mean, mean)
        if data.efficiency is None:
            efficiency = efficiency.copy()
            efficiency[cells] = mean
    return efficiency, covariance


def _search(surface: EffectsSurface, starts: int, start_m: float) -> Search:
    """Take each start downhill without the effects, which is quick, and then with them.

    Starts that meet without the effects go on as one.
    """
    plain = surface.without_effects
    plain_start = starting_points(plain, start_m)
    reached: list[tuple[float, Start]] = []

    def make_start(number: int) -> Start:
        first = plain_start(number)
        x, value = approach(plain.objective, first.x, first.inverse.copy())
        for earlier, end in reached:
            if abs(value - earlier) < AGREEMENT:
                return end
        end = _with_effects(surface, Start(x, invert(plain.objective.hessian(x)).covariance), first)
        reached.append((value, end))
        return end

    return best_of_starts(surface.objective, make_start, starts)


def _with_effects(surface: EffectsSurface, fitted: Start, first: Start) -> Start:
    """Go on from a fit without the effects, and if need be from where that fit began.

    Such a fit puts all scatter down to the counts, which with few cohorts can be a poorer optimum.
    And if its M ran out of range, log M has no slope left by which to come back.
    """
    trials = [(fitted, STARTING)]
    if len(surface.home) <= _FEW_COHORTS or not LEAST_M < np.exp(fitted.x[0]) < MOST_M:
        steady = Start(np.append(first.x[:-1], _LITTLE_SCATTER), first.inverse)
        trials += [(first, _NO_EFFECTS), (steady, _WIDE_COHORTS), (steady, _WIDE_F)]
    ends = []
    for (x, covariance), spreads in trials:
        inverse = surface.extended_covariance(covariance)
        x, value = approach(surface.objective, surface.extended(x, spreads), inverse)
        ends.append((value, Start(x, inverse)))
    return min(ends, key=lambda end: end[0])[1]
