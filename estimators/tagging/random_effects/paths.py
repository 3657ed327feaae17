"""Carrying numbers forward through survival and movement, and carrying slopes back.

Every array is ``[step, place, column]``. The columns are independent, and are usually cohorts. In
each step ``end = start * survival + added``, and the next step's start is that end, after movement.
Each sweep is the other's derivative, so these three kernels give derivatives of every order.
"""

from typing import NamedTuple

import numpy as np

from opmodel.core.arrays import Floats, Ints
from opmodel.core.compiled import fast_kernel


class Sweep(NamedTuple):
    """Numbers, or slopes in them, at the start and at the end of each step.

    Parameters
    ----------
    start, end
        Each is ``[step, place, column]``.
    """

    start: Floats
    end: Floats


class Paths(NamedTuple):
    """The rates by which fish go from each step to the next."""

    survival: Floats  # [step, place]
    movement: Floats  # [matrix, from, to]
    matrix: Ints  # by step: the movement at its end, or -1
    width: Ints  # by step: the columns in use so far. The rest are left at 0.

    def forward(self, added: Floats) -> Sweep:
        """Follow what is added at the end of each step. ``added`` is written over."""
        return Sweep(_forward(*self, added), added)

    def backward(self, direct: Floats) -> Sweep:
        """Add to the direct slope in each start what comes of later steps. It is written over."""
        return Sweep(direct, _backward(*self, direct))

    def add_slopes(self, numbers: Sweep, slopes: Sweep, survival: Floats, movement: Floats) -> None:
        """Add the slopes in survival and in movement that a pair of sweeps implies."""
        _add_slopes(self.matrix, self.width, *numbers, *slopes, survival, movement)


@fast_kernel
def _forward(survival: Floats, movement: Floats, matrix: Ints, width: Ints, end: Floats) -> Floats:
    steps, places, _ = end.shape
    start = np.zeros(end.shape)
    for t in range(1, steps):
        for to in range(places):
            if matrix[t - 1] < 0:
                for c in range(width[t - 1]):
                    start[t, to, c] = end[t - 1, to, c]
            else:
                for origin in range(places):
                    share = movement[matrix[t - 1], origin, to]
                    for c in range(width[t - 1]):
                        start[t, to, c] += share * end[t - 1, origin, c]
            survive = survival[t, to]
            for c in range(width[t - 1]):
                end[t, to, c] += survive * start[t, to, c]
    return start


@fast_kernel
def _backward(
    survival: Floats, movement: Floats, matrix: Ints, width: Ints, start: Floats
) -> Floats:
    steps, places, _ = start.shape
    end = np.zeros(start.shape)
    for t in range(steps - 2, -1, -1):
        for origin in range(places):
            if matrix[t] < 0:
                for c in range(width[t]):
                    end[t, origin, c] = start[t + 1, origin, c]
            else:
                for to in range(places):
                    share = movement[matrix[t], origin, to]
                    for c in range(width[t]):
                        end[t, origin, c] += share * start[t + 1, to, c]
            survive = survival[t, origin]
            for c in range(width[t]):
                start[t, origin, c] += survive * end[t, origin, c]
    return end


@fast_kernel
def _add_slopes(
    matrix: Ints,
    width: Ints,
    start: Floats,
    end: Floats,
    start_slope: Floats,
    end_slope: Floats,
    survival: Floats,
    movement: Floats,
) -> None:
    steps, places, _ = start.shape
    for t in range(steps - 1):
        for origin in range(places):
            total = 0.0
            for c in range(width[t]):
                total += start[t, origin, c] * end_slope[t, origin, c]
            survival[t, origin] += total
            for to in range(places if matrix[t] >= 0 else 0):
                total = 0.0
                for c in range(width[t]):
                    total += end[t, origin, c] * start_slope[t + 1, to, c]
                movement[matrix[t], origin, to] += total
