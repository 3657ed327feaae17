"""SIMD for kernels: blocks of numbers that are added, multiplied or divided all at once.

The compiler makes such blocks by itself only where it may reorder a sum, and it begins each loop
with checks that take longer than a loop over a few dozen cohorts does. With blocks written out,
the order of the arithmetic is the one on the page. A kernel that loads blocks gets no others from
the compiler, so all its long loops should use them.

`simd_plain` says what a block does, and `simd_llvm` does it with vector instructions. That needs
parts of numba which any version may change, so without them kernels use the plain blocks. Those
give the same bits, in about 20 times as long. Blocks never leave a kernel, so code that was cached
with one kind can be loaded and called beside the other.
"""

import math

import numpy as np

from estimators.tagging.multistate.simd_plain import BLOCK
from opmodel.core.arrays import Floats

try:
    from estimators.tagging.multistate.simd_llvm import filled, load, product_of, store, sum_of
except Exception:  # A changed API may fail in any way.
    from estimators.tagging.multistate.simd_plain import filled, load, product_of, store, sum_of

__all__ = ["BLOCK", "aligned_zeros", "filled", "load", "product_of", "store", "sum_of"]


def aligned_zeros(*shape: int) -> Floats:
    """Make an array whose blocks each lie within one line of the processor's cache."""
    size = math.prod(shape)
    room = np.zeros(size + BLOCK)
    first = -room.ctypes.data // room.itemsize % BLOCK
    return room[first : first + size].reshape(shape)
