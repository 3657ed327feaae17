"""Laplace's approximation: finding the most likely effects, and integrating about them."""

from typing import NamedTuple

import numpy as np

from estimators.tagging.random_effects.curvature import Curvature, Factor
from estimators.tagging.random_effects.joint import Held, Joint, Layout, Slopes
from opmodel.core.arrays import Floats

#: The mode is found when a Newton step would move no effect by more than this.
_SETTLED = 1e-10
#: A Hessian is used again as long as each step that it gives is under this share of the last.
_SHRINKING = 0.1
#: A step this short is taken without asking whether the objective fell, which rounding hides.
_SHORT = 1e-3
_LONGEST_STEP = 1.0
_MOST_STEPS = 100
#: The largest change in an effect, in the central difference that follows the mode as it moves.
_DIFFERENCE = 1e-4


class Marginal(NamedTuple):
    """The objective with the effects integrated out, the mode, and the slopes of Laplace's term."""

    value: float
    curvature: Curvature
    slopes: Slopes


class Integrator:
    """Finds the mode of the effects, each time starting from the one that it found last."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._last: Curvature | None = None

    def mode(self, held: Held) -> Curvature | None:
        """Give the curvature at the most likely effects, or None if they cannot be found."""
        found = self._newton(held, self._last)
        if found is None and self._last is not None:
            found = self._newton(held, None)
        self._last = found or self._last
        return found

    def marginal(self, held: Held) -> Marginal | None:
        """Integrate the effects out, unless their mode cannot be found.

        The mode moves with the parameters, and the determinant with the mode. That part of the
        gradient is the change in the joint gradient along one direction in the effects.
        """
        curvature = self.mode(held)
        if curvature is None:
            return None
        joint, slopes = curvature.joint, curvature.slopes()
        direction = curvature.factor.solve(joint.slopes.effects + slopes.effects)
        step = _DIFFERENCE / max(np.abs(direction).max(), _DIFFERENCE)
        for side in (1, -1):
            moved = Joint(self._layout, held, joint.effects + side * step * direction)
            slopes.add(moved.slopes, -side / (2 * step))
        return Marginal(joint.value + curvature.factor.half_log_determinant, curvature, slopes)

    def _newton(self, held: Held, last: Curvature | None) -> Curvature | None:
        factor: Factor | None = None
        if last is None:
            usual = self._layout.log_tagged - held.cohort_sd**2 / 2
            joint = Joint.of_starts(self._layout, held, held.usual_log_f, usual)
        else:
            joint = Joint.of_starts(self._layout, held, last.joint.log_f, last.joint.log_started)
            factor = last.factor
        before = np.inf
        for _ in range(_MOST_STEPS):
            if not np.isfinite(joint.value):
                return None
            step = factor.solve(joint.slopes.effects) if factor else np.zeros(1)
            size = np.abs(step).max()
            if not _SETTLED < size < _SHRINKING * min(before, 1):
                curvature = Curvature(joint)
                factor = curvature.factor
                step = factor.solve(joint.slopes.effects)
                size = np.abs(step).max()
                if size < 10 * _SETTLED:
                    return curvature if factor.exact else None
            lower = self._downhill(joint, step * min(1, _LONGEST_STEP / size))
            if lower is None:
                return None
            joint, before = lower, size
        return None

    def _downhill(self, joint: Joint, step: Floats) -> Joint | None:
        """Go back along a step, halving it until the objective falls."""
        in_log_f, in_survivors = step[: len(joint.f)], step[len(joint.f) :]
        in_started = in_survivors + joint.first_f * in_log_f[self._layout.home_cell]
        size, share = np.abs(step).max(), 1.0
        while np.isfinite(size):
            log_f, started = joint.log_f - share * in_log_f, joint.log_started - share * in_started
            trial = Joint.of_starts(self._layout, joint.held, log_f, started)
            if trial.value < joint.value or share * size < _SHORT:
                return trial
            share /= 2
        return None
