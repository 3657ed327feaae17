"""The blocks of `simd` as small NumPy arrays, in Python and in kernels alike.

These functions are all there is to know of what a block does.
"""

import numpy as np
from numba.extending import register_jitable

from opmodel.core.arrays import Floats

#: How many numbers a block has. Nothing checks that a whole one fits in the rest of a row.
BLOCK = 8


def filled(value: float) -> Floats:
    """Make a block with this value throughout."""
    return np.full(BLOCK, value)


def load(array: Floats, at: tuple[int, ...]) -> Floats:
    """Read the block that starts at these indices, none negative, and runs along the last axis."""
    row, block = array[at[:-1]], np.empty(BLOCK)
    for i in range(BLOCK):
        block[i] = row[at[-1] + i]
    return block


def store(array: Floats, at: tuple[int, ...], block: Floats) -> None:
    """Write a block where `load` would read it."""
    row = array[at[:-1]]
    for i in range(BLOCK):
        row[at[-1] + i] = block[i]


def sum_of(block: Floats) -> float:
    """Add up a block, by adding its second half to its first until one number is left."""
    a, b, c, d, e, f, g, h = block
    return float(((a + e) + (c + g)) + ((b + f) + (d + h)))


def product_of(block: Floats) -> float:
    """Multiply a block's numbers together, in the order of `sum_of`."""
    a, b, c, d, e, f, g, h = block
    return float(((a * e) * (c * g)) * ((b * f) * (d * h)))


for _function in (filled, load, store, sum_of, product_of):
    register_jitable(_function)
