"""The small functions that the random-effects model is made of, with their derivatives.

Laplace's approximation needs second derivatives in the effects, and its gradient needs third ones.
"""

import math
from typing import NamedTuple

import numpy as np

from opmodel.core.arrays import Floats, Ints
from opmodel.core.compiled import fast_kernel


class Rate(NamedTuple):
    """A function of log F and M, with an entry for each cell.

    ``in_f`` has four rows: its value, and its first three derivatives in log F. ``in_m`` has the
    derivative in M of the first three of those.
    """

    in_f: Floats
    in_m: Floats

    def chain(self, slopes: Floats) -> tuple[Floats, float]:
        """Turn slopes in the first rows of ``in_f`` into the slopes in each log F, and in M."""
        rows = len(slopes)
        in_log_f = np.einsum("ij,ij->j", slopes, self.in_f[1 : rows + 1])
        return in_log_f, float(np.vdot(slopes, self.in_m[:rows]))


@fast_kernel
def survival(f: Floats, m: float) -> tuple[Floats, Floats]:
    """The rows of a `Rate` for the share that survives a step, ``exp(-F - M)``."""
    in_f = np.empty((4, len(f)))
    for j in range(len(f)):
        share = math.exp(-f[j] - m)
        in_f[0, j] = share
        in_f[1, j] = -f[j] * share
        in_f[2, j] = (f[j] - 1) * f[j] * share
        in_f[3, j] = ((3 - f[j]) * f[j] - 1) * f[j] * share
    return in_f, -in_f[:3]


@fast_kernel
def log_caught(f: Floats, m: float) -> tuple[Floats, Floats]:
    """The rows of a `Rate` for the log of the share caught, ``F / Z (1 - exp(-Z))``."""
    in_f, in_m = np.empty((4, len(f))), np.empty((3, len(f)))
    for j in range(len(f)):
        z = f[j] + m
        odds = 1 / math.expm1(z)
        # The derivatives in Z of log((1 - exp(-Z)) / Z).
        first = odds - 1 / z
        second = 1 / (z * z) - odds * (1 + odds)
        third = odds * (1 + odds) * (1 + 2 * odds) - 2 / (z * z * z)
        in_f[0, j] = np.log(f[j] / (z * (1 + odds)))
        in_f[1, j] = 1 + f[j] * first
        in_f[2, j] = f[j] * (first + f[j] * second)
        in_f[3, j] = f[j] * (first + f[j] * (3 * second + f[j] * third))
        in_m[0, j] = first
        in_m[1, j] = f[j] * second
        in_m[2, j] = f[j] * (second + f[j] * third)
    return in_f, in_m


@fast_kernel
def count_terms(
    alive: Floats, seen: Floats, counts: Floats, width: Ints, phi: float
) -> tuple[float, float, Floats]:
    """The negative binomial terms that depend on the means, ``alive * seen``.

    ``alive`` and ``counts`` are ``[cell, cohort]``, and only the first ``width`` cohorts of each
    cell are at liberty. The variance is ``mean + phi * mean**2``. Returns the terms' sum, its slope
    in ``phi``, and its slope in each number alive.
    """
    slope = np.zeros(alive.shape)
    logs = of_counts = in_phi = 0.0
    for j in range(len(seen)):
        product = 1.0
        for c in range(width[j]):
            mean, count = alive[j, c] * seen[j], counts[j, c]
            inverse = 1 / (1 + phi * mean)
            slope[j, c] = seen[j] * (mean - count) * inverse / (mean + 1e-300)
            if count == 0:
                slope[j, c] = seen[j] * inverse
            in_phi += (1 + phi * count) * mean * inverse
            product *= inverse
        if product > 1e-300:
            logs -= math.log(product)
        else:
            for c in range(width[j]):
                logs += math.log1p(phi * alive[j, c] * seen[j])
        for c in range(width[j]):
            if counts[j, c] > 0:
                of_counts += counts[j, c] * np.log(phi + 1 / (alive[j, c] * seen[j]))
    return logs / phi + of_counts, (in_phi - logs / phi) / phi, slope


class Bends(NamedTuple):
    """Higher derivatives of the count terms in the numbers alive, ``[cell, cohort]``."""

    second: Floats
    third: Floats
    first_in_phi: Floats  # the derivative in phi of the first derivative
    second_in_phi: Floats


@fast_kernel
def count_bends(alive: Floats, seen: Floats, counts: Floats, width: Ints, phi: float) -> Floats:
    """The planes of `Bends`, for the same arguments as `count_terms`."""
    planes = np.zeros((4, *alive.shape))
    for j in range(len(seen)):
        for c in range(width[j]):
            mean, count = alive[j, c] * seen[j], counts[j, c]
            inverse = seen[j] / (1 + phi * mean)
            per_fish = 1 / alive[j, c] if count > 0 else 0.0
            spread = (1 + phi * count) * phi * inverse * inverse
            excess = (count - mean) / (1 + phi * mean)
            planes[0, j, c] = count * per_fish * per_fish - spread
            planes[1, j, c] = 2 * (phi * inverse * spread - count * per_fish * per_fish * per_fish)
            planes[2, j, c] = inverse * excess
            planes[3, j, c] = -inverse * inverse * (1 + 2 * phi * excess)
    return planes
