"""Exponentials and logs of whole arrays, written so that the processor does several at once.

numba calls the C library for one number at a time, which would take most of a gradient's time.
These have no calls and no branches. They are as accurate as the rounding of their input allows.
"""

import math

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.core.compiled import inline, kernel

_LOG_2 = math.log(2)
# A float is a sign, a power of two with 1023 added to it, and 52 bits of fraction.
_FRACTION_BITS, _POWER_OFFSET = 52, 1023
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Taylor series, from the lowest power up: of exp(r), and of 2 atanh(s) / s in s squared.
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(14))
_LOG_SERIES = tuple(2 / power for power in range(1, 21, 2))


@inline
def _four_terms(series: tuple[float, ...], first: int, x: float) -> float:
    """A cubic in ``x``. A series summed in such parts has no long chain of steps to wait for."""
    low, high = series[first] + series[first + 1] * x, series[first + 2] + series[first + 3] * x
    return low + high * (x * x)


@kernel
def exponentiate(values: Floats) -> None:
    """Replace each value by its exponential. Values beyond 700 either way count as 700."""
    for i in range(len(values)):
        x = values[i]
        x = -700.0 if x < -700.0 else x
        x = 700.0 if x > 700.0 else x
        twos = np.floor(x * (1 / _LOG_2) + 0.5) if x == x else 0.0
        rest = x - twos * _LOG_2
        fourth = (rest * rest) * (rest * rest)
        low = _four_terms(_EXP_SERIES, 0, rest) + fourth * _four_terms(_EXP_SERIES, 4, rest)
        high = _four_terms(_EXP_SERIES, 8, rest) + fourth * (
            _EXP_SERIES[12] + _EXP_SERIES[13] * rest
        )
        series = low + high * (fourth * fourth)
        # Processors make 32-bit integers several at once, but the shift needs all 64 bits.
        bits = np.int64((np.int64(np.int32(twos)) + _POWER_OFFSET) << _FRACTION_BITS)
        values[i] = series * bits.view(np.float64)


@kernel
def write_logs(values: Floats, logs: Floats) -> None:
    """Write the log of each value. Values under 1e-300, such as zero, count as 1e-300."""
    for i in range(len(values)):
        x = 1e-300 if values[i] < 1e-300 else values[i]
        bits = np.float64(x).view(np.int64)
        twos = (bits - _ROOT_HALF_BITS) >> _FRACTION_BITS
        near_one = np.int64(bits - (twos << _FRACTION_BITS)).view(np.float64)
        s = (near_one - 1) / (near_one + 1)
        square = s * s
        eighth = (square * square) * (square * square)
        high = _four_terms(_LOG_SERIES, 4, square) + eighth * (
            _LOG_SERIES[8] + _LOG_SERIES[9] * square
        )
        series = _four_terms(_LOG_SERIES, 0, square) + eighth * high
        log = np.int32(twos) * _LOG_2 + s * series
        logs[i] = log if x < np.inf else x
