"""NumPy's own standard normal draws, for many streams in one compiled call.

Setting up a generator and drawing from it would take half of a simple replicate's time. This
follows the same three published steps, and the tests hold it to NumPy draw for draw: O'Neill's
seed sequence, her PCG64 generator, and Marsaglia and Tsang's ziggurat, whose tables are numba's.
"""

import numpy as np
from numba.np.random import _constants as ziggurat
from numpy.typing import NDArray

from opmodel.core.arrays import Floats
from opmodel.core.compiled import kernel

Words = NDArray[np.uint64]
#: PCG64's state and its increment, each as the high and the low half of 128 bits.
State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]

# numba turns a mixture of signed and unsigned numbers into floats, so all of these are unsigned.
_0, _1, _8, _9, _11, _16, _32, _58, _63 = np.array([0, 1, 8, 9, 11, 16, 32, 58, 63], np.uint64)
_LOW_8, _LOW_32, _LOW_52 = np.array([2**8 - 1, 2**32 - 1, 2**52 - 1], np.uint64)
_TIMES_HIGH, _TIMES_LOW = np.array([2549297995355413924, 4865540595714422341], np.uint64)
_IN_START, _IN_TIMES = np.array([0x43B0D7E5, 0x931E8875], np.uint64)
_OUT_START, _OUT_TIMES = np.array([0x8B51F9DD, 0x58F38DED], np.uint64)
_MIX_LEFT, _MIX_RIGHT = np.array([0xCA01F9DD, 0x4973F715], np.uint64)
_POOL = 4

#: By layer of the ziggurat: the draws that are surely under the curve, and the curve's height.
_INSIDE, _HEIGHT = ziggurat.ki_double, ziggurat.fi_double
#: The width of one unit of a draw, by its sign and layer. Looking the sign up saves a branch.
_WIDTH = np.concatenate([ziggurat.wi_double, -ziggurat.wi_double])
_TAIL, _PER_TAIL = ziggurat.ziggurat_nor_r, ziggurat.ziggurat_nor_inv_r


@kernel
def fill_with_normals(keys: Words, draws: Floats) -> None:
    """Fill each row of ``draws`` from the stream whose seed sequence has that row of ``keys``.

    A key is four or more words of 32 bits.
    """
    for row in range(len(keys)):
        state, filled = _seeded(keys[row]), 0
        while filled < draws.shape[1]:
            state, bits = _next(state)
            layer, size = bits & _LOW_8, (bits >> _9) & _LOW_52
            x = np.int64(size) * _WIDTH[bits & (_LOW_8 << _1 | _1)]
            if size >= _INSIDE[layer]:
                state, x = _near_the_edge(state, x, np.int64(layer), size)
                if np.isnan(x):
                    continue
            draws[row, filled] = x
            filled += 1


@kernel
def _near_the_edge(state: State, x: float, layer: np.int64, size: np.uint64) -> tuple[State, float]:
    """Settle a draw that may be outside the curve, giving NaN if it is to be made again."""
    if layer > 0:
        state, uniform = _uniform(state)
        height = (_HEIGHT[layer - 1] - _HEIGHT[layer]) * uniform + _HEIGHT[layer]
        return state, x if height < np.exp(-0.5 * x * x) else np.nan
    while True:
        state, first = _uniform(state)
        state, second = _uniform(state)
        beyond = -_PER_TAIL * np.log1p(-first)
        if -2 * np.log1p(-second) > beyond * beyond:
            return state, -(_TAIL + beyond) if (size >> _8) & _1 else _TAIL + beyond


@kernel
def _uniform(state: State) -> tuple[State, float]:
    state, bits = _next(state)
    return state, np.int64(bits >> _11) / 2.0**53


@kernel
def _next(state: State) -> tuple[State, np.uint64]:
    """Multiply the state and add the increment, in 128 bits. Give the new state and 64 bits."""
    high, low, add_high, add_low = state
    a, b, c, d = low >> _32, low & _LOW_32, _TIMES_LOW >> _32, _TIMES_LOW & _LOW_32
    middle = a * d + (b * d >> _32)
    carried = a * c + (middle >> _32) + ((middle & _LOW_32) + b * c >> _32)
    high = high * _TIMES_LOW + low * _TIMES_HIGH + carried + add_high
    low = low * _TIMES_LOW + add_low
    high += np.uint64(low < add_low)
    folded, turn = high ^ low, high >> _58
    return (high, low, add_high, add_low), folded >> turn | folded << (_0 - turn & _63)


@kernel
def _seeded(key: Words) -> State:
    """Mix a key into a pool of four words, and start a generator from them."""
    pool, constant = np.zeros(_POOL, np.uint64), _IN_START
    for at in range(_POOL):
        pool[at], constant = _hashed(key[at], constant, _IN_TIMES)
    for source in range(len(key)):
        for at in range(_POOL):
            if source != at:
                word = pool[source] if source < _POOL else key[source]
                word, constant = _hashed(word, constant, _IN_TIMES)
                mixed = (_MIX_LEFT * pool[at] - _MIX_RIGHT * word) & _LOW_32
                pool[at] = mixed ^ mixed >> _16
    seeds, constant = np.zeros(4, np.uint64), _OUT_START
    for at in range(8):
        word, constant = _hashed(pool[at % _POOL], constant, _OUT_TIMES)
        seeds[at // 2] |= word << _32 if at % 2 else word
    add_high, add_low = seeds[2] << _1 | seeds[3] >> _63, seeds[3] << _1 | _1
    low = seeds[1] + add_low
    return _next((seeds[0] + add_high + np.uint64(low < add_low), low, add_high, add_low))[0]


@kernel
def _hashed(word: np.uint64, constant: np.uint64, times: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Scramble a word of 32 bits, and give the constant for the next one."""
    following = constant * times & _LOW_32
    word = (word ^ constant) * following & _LOW_32
    return word ^ word >> _16, following
