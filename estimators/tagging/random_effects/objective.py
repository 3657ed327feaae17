"""The random-effects model's objective, as a function of one vector of parameters.

The vector is that of the fixed model with an estimated dispersion, followed by the log of the
first step's ratio and the roots of the two variances.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

from estimators.optimize.hessian import invert
from estimators.optimize.objective import Objective
from estimators.optimize.optimiser import wrap_python_objective
from estimators.tagging.multistate import model_kernel as kernel
from estimators.tagging.multistate.model import TagModel
from estimators.tagging.multistate.objective import Surface, TagParameters
from estimators.tagging.random_effects.joint_kernel import Held, Joint, Layout, Slopes
from estimators.tagging.random_effects.laplace import Curvature, Integrator, Marginal
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.tagging.records.tags import TagData

#: A variance is this plus a square, so that having no effects at all is an ordinary minimum.
LEAST_VARIANCE = 1e-4
#: The positions of the last four parameters.
DISPERSION, RATIO, COHORT, FISHING = range(-4, 0)
_STEP, _CORRECTIONS = 1e-6, 2
#: Guesses, for speed alone: the variance of an effect on F, and those of the last three parameters.
_GUESSED_F_VARIANCE, _GUESSED_VARIANCES = 0.25, (0.02, 0.002, 0.002)


class Spreads(NamedTuple):
    """What the random-effects model adds to the fixed one's parameters.

    Parameters
    ----------
    first_step_f_ratio
        F on fish in the step of their release, over F on the rest.
    cohort_sd, f_sd
        The log SDs of each cohort's starting number, and of F in each step and region.
    """

    first_step_f_ratio: float
    cohort_sd: float
    f_sd: float


STARTING = Spreads(1.0, 0.3, 0.3)


class EffectsSurface(Surface):
    """The objective of one data set, with the effects integrated out. It is not safe for threads.

    Parameters
    ----------
    data, model
        The releases and recoveries, and what is assumed of them. The dispersion is estimated,
        whatever the model says.
    efficiency
        ``[step, region]``: the efficiencies.
    """

    def __init__(self, data: TagData, model: TagModel, efficiency: Floats) -> None:
        super().__init__(data, model.changed(dispersion="estimated"), efficiency)
        self.without_effects = Surface(data, self.model, efficiency)
        self.size += len(STARTING)
        self._check_size()
        self.layout = self._layout()
        self.efficiency = efficiency[self.fished]
        #: Whether a tag could be found in its step of release. If not, the ratio is held at 1.
        self.fits_ratio = bool(self.watched[self.start_step, self.home].any())
        self._log_effort = np.log(data.effort[self.fished])
        self._q_index = self.problem.slots[kernel.Q_INDEX][self.fished]
        observed = self.observed()
        self._counts, self._times = np.unique(observed[observed > 0], return_counts=True)
        self._integrator = Integrator(self.layout)

    @property
    def objective(self) -> Objective:
        """The objective in the form that the shared optimiser takes."""
        plain = wrap_python_objective(self.evaluate, self.problem, kernel.stretch_rare_routes)
        return replace(plain, differentiate=lambda x, *_: self._quick_hessian(x))

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        """The objective and its gradient; infinite where the effects have no mode.

        Parameters
        ----------
        x
            The parameter vector, as `pack` makes it.
        """
        value, gradient = self.evaluate_fully(x)
        return value, gradient[: self.size]

    def evaluate_fully(self, x: Floats) -> tuple[float, Floats]:
        """The objective; and its gradient, followed by its slope in each cell's log efficiency.

        Parameters
        ----------
        x
            The parameter vector, as `pack` makes it.
        """
        with np.errstate(all="ignore"):
            held = self._held(x)
            marginal = self._integrator.marginal(held)
            if marginal is None:
                return np.inf, np.full(self.size + len(self.efficiency), np.nan)
            value, gradient = self._completed(x, marginal.curvature.joint, marginal)
        return value + marginal.value, gradient

    def mode(self, x: Floats, efficiency_error: Floats | float = 0.0) -> Curvature:
        """The most likely effects, with the curvature there.

        Parameters
        ----------
        x
            The parameter vector, as `pack` makes it.
        efficiency_error
            Added to the log efficiency of each fished cell.
        """
        with np.errstate(all="ignore"):
            curvature = self._integrator.mode(self._held(x, efficiency_error))
        if curvature is None:
            raise ValueError("the random effects have no most likely value")
        return curvature

    def pack(self, values: TagParameters, spreads: Spreads = STARTING) -> Floats:
        """Turn parameters on their natural scales into the optimiser's vector.

        Parameters
        ----------
        values, spreads
            The parameters. Efficiencies are not read.
        """
        return self.extended(self.without_effects.pack(values), spreads)

    def extended(self, x: Floats, spreads: Spreads = STARTING) -> Floats:
        """Add the spreads to a vector of the model without effects.

        Parameters
        ----------
        x, spreads
            That vector, and the spreads.
        """
        roots = np.sqrt(np.maximum(np.square(spreads[1:]) - LEAST_VARIANCE, 0))
        return np.concatenate([x, [math.log(spreads.first_step_f_ratio)], roots])

    def extended_covariance(self, covariance: Floats) -> Floats:
        """Guess the covariance from that of the model without effects, to begin a search.

        Parameters
        ----------
        covariance
            That of the model without effects, which knows each catchability far too well.
        """
        added = np.zeros(self.size)
        added[self.q_part] = _GUESSED_F_VARIANCE / np.bincount(self._q_index)[self.q_part]
        added[RATIO:] = _GUESSED_VARIANCES
        return np.asarray(np.pad(covariance, (0, len(STARTING))) + np.diag(added))

    def unpack(self, x: Floats) -> TagParameters:
        """Turn the optimiser's vector into the parameters that the fixed model has too.

        Parameters
        ----------
        x
            The parameter vector, as `pack` makes it.
        """
        return self.without_effects.unpack(x[:RATIO].copy())

    def spreads(self, x: Floats) -> Spreads:
        """Read the ratio and the two SDs from the optimiser's vector.

        Parameters
        ----------
        x
            The parameter vector, as `pack` makes it.
        """
        cohort_sd, f_sd = np.sqrt(LEAST_VARIANCE + x[COHORT:] ** 2).tolist()
        return Spreads(float(np.exp(x[RATIO])) if self.fits_ratio else 1.0, cohort_sd, f_sd)

    def expected(self, x: Floats) -> Floats:
        """Expected recoveries given the most likely effects, ``[step, region, cohort]``.

        Parameters
        ----------
        x
            The parameter vector, as `pack` makes it.
        """
        return self.mode(x).joint.expected()

    def drawn(self, x: Floats, efficiency_error: Floats | float, rng: np.random.Generator) -> Joint:
        """The model under newly drawn effects.

        Parameters
        ----------
        x, efficiency_error
            As for `mode`.
        rng
            Draws the effects.
        """
        held, layout = self._held(x, efficiency_error), self.layout
        started = rng.normal(layout.log_tagged - held.cohort_sd**2 / 2, held.cohort_sd)
        log_f = rng.normal(held.usual_log_f, held.f_sd)
        return Joint.of_starts(layout, held, log_f, started)

    def _quick_hessian(self, x: Floats) -> Floats:
        """A Hessian that is exact in what bears on the variance of M, at a fifth of the cost.

        Laplace's term is nearly straight in catchability and movement, so its curvature among them
        is at first left out. It is then put back along the way that they move with M.
        """
        with np.errstate(all="ignore"):
            marginal = self._integrator.marginal(self._held(x))
            if marginal is None:
                return np.full((self.size, self.size), np.nan)
            hessian = self._without_determinant(x, marginal)
        _, gradient = self.evaluate(x)

        def times(direction: Floats) -> Floats:
            return (self.evaluate(x + _STEP * direction)[1] - gradient) / _STEP

        for at in (0, DISPERSION, RATIO, COHORT, FISHING):
            hessian[at] = hessian[:, at] = times(np.eye(self.size)[at])
        for _ in range(_CORRECTIONS):
            covariance, downhill = invert(hessian)
            if downhill is not None:
                return wrap_python_objective(self.evaluate).hessian(x)
            along = covariance[0] / np.abs(covariance[0]).max()
            exact, rough = times(along), hessian @ along
            if not (along @ exact and along @ rough):  # M has run to 0, where nothing bends.
                break
            hessian += np.outer(exact, exact) / (along @ exact)
            hessian -= np.outer(rough, rough) / (along @ rough)
        return hessian

    def _without_determinant(self, x: Floats, marginal: Marginal) -> Floats:
        """The Hessian as the effects follow their mode, with the slopes of Laplace's term held."""
        joint, factor = marginal.curvature.joint, marginal.curvature.factor
        _, gradient = self._completed(x, joint, marginal)
        direct, mixed = np.empty((self.size, self.size)), np.empty((self.size, len(joint.effects)))
        for at, step in enumerate(_STEP * np.eye(self.size)):
            moved = Joint(self.layout, self._held(x + step), joint.effects)
            direct[at] = (self._completed(x + step, moved, marginal)[1] - gradient)[: self.size]
            mixed[at] = moved.slopes.effects - joint.slopes.effects
        followed = np.array([factor.solve(row) for row in mixed]) @ mixed.T
        return np.asarray((direct + direct.T) / (2 * _STEP) - followed / _STEP**2)

    def _completed(self, x: Floats, joint: Joint, marginal: Marginal) -> tuple[float, Floats]:
        """The terms that `Joint` leaves out, and the gradient of the whole objective."""
        value, gradient = self._other_terms(x, joint.held)
        gradient = np.append(gradient, np.zeros(len(self.efficiency)))
        for slopes in (joint.slopes, marginal.slopes):
            gradient += self._chained(x, joint.held, slopes)
        return value, gradient

    def _check_size(self) -> None:
        for what, size, limit in (
            ("regions", len(self.data.regions), limits.EFFECTS_REGIONS),
            ("parameters", self.size, limits.EFFECTS_PARAMETERS),
            ("cohorts and fished cells", len(self.home) + self.fished.sum(), limits.EFFECTS),
        ):
            limits.check(
                f"{what} of the random-effects model", size, limit, "pool regions or steps"
            )

    def _layout(self) -> Layout:
        cohorts, steps = np.arange(len(self.home)), self.problem.steps
        step, region = np.nonzero(self.fished)
        counts = self.observed().copy()
        first_counts = counts[self.start_step, self.home, cohorts]
        counts[self.start_step, self.home, cohorts] = 0
        cell = np.cumsum(self.fished).reshape(self.fished.shape) - 1
        return Layout(
            shape=self.fished.shape,
            matrix=steps[:-1, kernel.MOVE].copy(),
            cohorts_by=steps[1:, kernel.FIRST].copy(),
            step=step,
            region=region,
            earlier=steps[step, kernel.FIRST],
            counts=counts[self.fished],
            start=self.start_step,
            home=self.home,
            home_cell=np.maximum(cell[self.start_step, self.home], 0),
            home_fished=self.fished[self.start_step, self.home].astype(float),
            first_counts=first_counts,
            log_tagged=np.log(self.problem.work[kernel.TAGGED, self.start_step, self.home]),
        )

    def _held(self, x: Floats, efficiency_error: Floats | float = 0.0) -> Held:
        ratio, cohort_sd, f_sd = self.spreads(x)
        return Held(
            m=float(np.exp(x[0])) / self.data.steps_per_year,
            usual_log_f=self._log_effort + x[self._q_index],
            movement=self.movement(x),
            efficiency=self.efficiency * np.exp(efficiency_error),
            phi=float(kernel.LEAST_OVERDISPERSION + x[DISPERSION] ** 2),
            ratio=ratio,
            cohort_sd=cohort_sd,
            f_sd=f_sd,
        )

    def _chained(self, x: Floats, held: Held, slopes: Slopes) -> Floats:
        """Carry slopes in the parameters on their natural scales on to the optimiser's."""
        gradient = np.bincount(self._q_index, slopes.usual_log_f, self.size)
        gradient[0] = slopes.m * held.m
        gradient[self.movement_part] = self._in_logits(held, slopes.movement * held.movement)
        gradient[DISPERSION] = slopes.phi * 2 * x[DISPERSION]
        gradient[RATIO] = slopes.log_ratio if self.fits_ratio else 0.0
        gradient[COHORT] = slopes.cohort_sd * x[COHORT] / held.cohort_sd
        gradient[FISHING] = slopes.f_sd * x[FISHING] / held.f_sd
        return np.concatenate([gradient, slopes.log_efficiency])

    def _in_logits(self, held: Held, in_log_shares: Floats) -> Floats:
        """Turn slopes in the logs of the movement shares into slopes in their logits."""
        total = in_log_shares.sum(axis=2, keepdims=True)
        return np.asarray((in_log_shares - held.movement * total)[:, self._moving].ravel())

    def _other_terms(self, x: Floats, held: Held) -> tuple[float, Floats]:
        """The priors, and the terms that depend on the counts and k alone; and their gradient."""
        gradient, prior = np.zeros(self.size), self.problem.prior
        gaps = x[self.q_part] - x[self.q_part].mean()
        gradient[self.q_part] = self.problem.numbers.q_precision * gaps
        gradient[self.movement_part] = self._in_logits(held, -prior)
        value = 0.5 * gaps @ gradient[self.q_part] - np.vdot(prior, np.log(held.movement))
        k, y = 1 / held.phi, self._counts
        value += self._times @ (gammaln(k) + gammaln(y + 1) - gammaln(k + y) + y * math.log(k))
        in_k = self._times @ (digamma(k) - digamma(k + y) + y / k)
        gradient[DISPERSION] = -in_k * k * k * 2 * x[DISPERSION]
        return float(value), gradient
