"""SIMD for kernels: blocks of numbers that are added, multiplied or divided all at once.

The compiler makes such blocks by itself only where it may reorder a sum, and it begins each loop
with checks that take longer than a loop over a few dozen cohorts does. With blocks written out,
the order of the arithmetic is the one on the page. A kernel that loads blocks gets no others from
the compiler, so all its long loops should use them.

In plain Python a block is a NumPy array, and the public functions are all there is to know. The
rest teaches numba to do the same with the processor's vector instructions.
"""

import math
import operator
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from opmodel.core.arrays import Floats

#: How many numbers a block has. Nothing checks that a whole one fits in the rest of a row.
BLOCK = 8


def aligned_zeros(*shape: int) -> Floats:
    """Make an array whose blocks each lie within one line of the processor's cache."""
    size = math.prod(shape)
    room = np.zeros(size + BLOCK)
    first = -room.ctypes.data // room.itemsize % BLOCK
    return room[first : first + size].reshape(shape)


def filled(value: float) -> Floats:
    """Make a block with this value throughout."""
    return np.full(BLOCK, value)


def load(array: Floats, at: tuple[int, ...]) -> Floats:
    """Read the block that starts at these indices, none negative, and runs along the last axis."""
    return np.array(array[at[:-1]][at[-1] : at[-1] + BLOCK])


def store(array: Floats, at: tuple[int, ...], block: Floats) -> None:
    """Write a block where `load` would read it."""
    array[at[:-1]][at[-1] : at[-1] + BLOCK] = block


def sum_of(block: Floats) -> float:
    """Add up a block, by adding its second half to its first until one number is left."""
    return float(block[0]) if len(block) == 1 else sum_of(np.add(*np.split(block, 2)))


def product_of(block: Floats) -> float:
    """Multiply a block's numbers together, in the order of `sum_of`."""
    return float(block[0]) if len(block) == 1 else product_of(np.multiply(*np.split(block, 2)))


class _BlockType(types.Type):  # type: ignore[misc]
    """What numba knows a block as."""


_BLOCK, _FLOAT = _BlockType("Block"), types.float64
_OPERANDS = (_BLOCK, _BLOCK), (_BLOCK, _FLOAT), (_FLOAT, _BLOCK)
_VECTOR = ir.VectorType(ir.DoubleType(), BLOCK)
register_model(_BlockType)(partial(models.PrimitiveModel, be_type=_VECTOR))


def _type_filled(value: Any) -> Any:
    return _BLOCK if value == _FLOAT else None


def _type_load(array: Any, at: Any) -> Any:
    """Blocks come from contiguous arrays of floats, given an index for each axis."""
    floats = isinstance(array, types.Array) and (array.dtype, array.layout) == (_FLOAT, "C")
    return _BLOCK if floats and isinstance(at, types.BaseTuple) and len(at) == array.ndim else None


def _type_store(array: Any, at: Any, block: Any) -> Any:
    return types.none if _type_load(array, at) == block == _BLOCK and array.mutable else None


def _type_halving(block: Any) -> Any:
    return _FLOAT if block == _BLOCK else None


def _type_arithmetic(left: Any, right: Any) -> Any:
    return _BLOCK if (left, right) in _OPERANDS else None


def _picked(builder: Any, vector: Any, positions: list[int]) -> Any:
    """Emit a vector of the numbers at these positions."""
    picks = ir.Constant(ir.VectorType(ir.IntType(32), len(positions)), positions)
    return builder.shuffle_vector(vector, vector, picks)


def _as_block(builder: Any, value: Any) -> Any:
    """Emit a float spread over a block. A block is left as it is."""
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return _picked(builder, first, [0] * BLOCK)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit the address of a block, from an array and its indices."""
    array_type, index_types = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    typed = zip(cgutils.unpack_tuple(builder, args[1]), index_types, strict=True)
    indices = [context.cast(builder, index, its_type, types.intp) for index, its_type in typed]
    first = cgutils.get_item_pointer(
        context, builder, array_type, array, indices, boundscheck=context.enable_boundscheck
    )
    return builder.bitcast(first, _VECTOR.as_pointer())


def _emit_filled(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _as_block(builder, args[0])


def _emit_load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    # Otherwise the compiler unrolls the kernel's short loops, which slows compiling and running.
    builder.function.attributes.add("optsize")
    return builder.load(_address(context, builder, signature, args), align=8)


def _emit_store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _address(context, builder, signature, args), align=8)
    return context.get_dummy_value()


def _emit_arithmetic(name: str, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return getattr(builder, name)(*(_as_block(builder, value) for value in args))


def _emit_halving(name: str, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vector = args[0]
    while vector.type.count > 1:
        halves = np.arange(vector.type.count).reshape(2, -1).tolist()
        vector = getattr(builder, name)(*(_picked(builder, vector, half) for half in halves))
    return builder.extract_element(vector, ir.IntType(32)(0))


def _teach(function: Any, result_type: Any, emit: Any, *takes: tuple[Any, ...]) -> None:
    """Tell numba a function's result type, given its arguments', and how to emit its code."""
    type_callable(function)(lambda context: result_type)
    for argument_types in takes:
        lower_builtin(function, *argument_types)(emit)


_teach(filled, _type_filled, _emit_filled, (_FLOAT,))
_teach(load, _type_load, _emit_load, (types.Array, types.BaseTuple))
_teach(store, _type_store, _emit_store, (types.Array, types.BaseTuple, _BLOCK))
_teach(sum_of, _type_halving, partial(_emit_halving, "fadd"), (_BLOCK,))
_teach(product_of, _type_halving, partial(_emit_halving, "fmul"), (_BLOCK,))
for _operator, _name in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.imul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _teach(_operator, _type_arithmetic, partial(_emit_arithmetic, _name), *_OPERANDS)
