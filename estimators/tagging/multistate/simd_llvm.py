"""The blocks of `simd` in the processor's vector instructions, through numba's low-level API.

Everything of numba's and llvmlite's is imported by name, so that the loss of one shows here, where
`simd` can fall back, and not in the middle of compiling.
"""

import operator
from functools import partial, wraps
from typing import Any, cast

import numpy as np
from llvmlite.ir import Constant, DoubleType, IntType, PointerType, VectorType
from numba.core.cgutils import get_item_pointer, unpack_tuple
from numba.extending import lower_builtin, models, register_model, type_callable
from numba.types import Array, BaseTuple, Type, float64, intp, none

from estimators.tagging.multistate import simd_plain as plain
from estimators.tagging.multistate.simd_plain import BLOCK
from opmodel.core.compiled import Function


class _BlockType(Type):  # type: ignore[misc]
    """What numba knows a block as."""


_BLOCK = _BlockType("Block")
_OPERANDS = (_BLOCK, _BLOCK), (_BLOCK, float64), (float64, _BLOCK)
_VECTOR = VectorType(DoubleType(), BLOCK)
register_model(_BlockType)(partial(models.PrimitiveModel, be_type=_VECTOR))


def _type_filled(value: Any) -> Any:
    return _BLOCK if value == float64 else None


def _type_load(array: Any, at: Any) -> Any:
    """Blocks come from contiguous arrays of floats, given an index for each axis."""
    floats = isinstance(array, Array) and (array.dtype, array.layout) == (float64, "C")
    return _BLOCK if floats and isinstance(at, BaseTuple) and len(at) == array.ndim else None


def _type_store(array: Any, at: Any, block: Any) -> Any:
    return none if _type_load(array, at) == block == _BLOCK and array.mutable else None


def _type_halving(block: Any) -> Any:
    return float64 if block == _BLOCK else None


def _type_arithmetic(left: Any, right: Any) -> Any:
    return _BLOCK if (left, right) in _OPERANDS else None


def _picked(builder: Any, vector: Any, positions: list[int]) -> Any:
    """Emit a vector of the numbers at these positions."""
    picks = Constant(VectorType(IntType(32), len(positions)), positions)
    return builder.shuffle_vector(vector, vector, picks)


def _as_block(builder: Any, value: Any) -> Any:
    """Emit a float spread over a block. A block is left as it is."""
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, IntType(32)(0))
    return _picked(builder, first, [0] * BLOCK)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit the address of a block, from an array and its indices."""
    array_type, index_types = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    typed = zip(unpack_tuple(builder, args[1]), index_types, strict=True)
    indices = [context.cast(builder, index, its_type, intp) for index, its_type in typed]
    first = get_item_pointer(
        context, builder, array_type, array, indices, boundscheck=context.enable_boundscheck
    )
    # numba's is a pointer to one float, which llvmlite's bitcast would not make an opaque one.
    return builder.inttoptr(builder.ptrtoint(first, IntType(intp.bitwidth)), PointerType())


def _emit_filled(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _as_block(builder, args[0])


def _emit_load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    # Otherwise the compiler unrolls the kernel's short loops, which slows compiling and running.
    builder.function.attributes.add("optsize")
    return builder.load(_address(context, builder, signature, args), align=8, typ=_VECTOR)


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
    return builder.extract_element(vector, IntType(32)(0))


def _teach(function: Any, result_type: Any, emit: Any, *takes: tuple[Any, ...]) -> None:
    """Tell numba a function's result type, given its arguments', and how to emit its code."""
    type_callable(function)(lambda context: result_type)
    for argument_types in takes:
        lower_builtin(function, *argument_types)(emit)


def _vector_form(function: Function, result_type: Any, emit: Any, *takes: Any) -> Function:
    """Teach numba a twin of a plain function, which is left as it was in case of a failure."""

    @wraps(function)
    def twin(*arguments: Any) -> Any:
        return function(*arguments)

    _teach(twin, result_type, emit, takes)
    return cast(Function, twin)


filled = _vector_form(plain.filled, _type_filled, _emit_filled, float64)
load = _vector_form(plain.load, _type_load, _emit_load, Array, BaseTuple)
store = _vector_form(plain.store, _type_store, _emit_store, Array, BaseTuple, _BLOCK)
sum_of = _vector_form(plain.sum_of, _type_halving, partial(_emit_halving, "fadd"), _BLOCK)
product_of = _vector_form(plain.product_of, _type_halving, partial(_emit_halving, "fmul"), _BLOCK)
for _operator, _name in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.imul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _teach(_operator, _type_arithmetic, partial(_emit_arithmetic, _name), *_OPERANDS)
