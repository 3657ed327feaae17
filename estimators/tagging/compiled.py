"""How the tag models' kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
# Sums may be reordered so that they vectorise. Infinities and NaN keep their meaning.
_FAST = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile with numba, keeping the machine code on disk if any cache folder is writable."""
    try:
        return cast(Function, numba.njit(function, cache=True, **_FAST))
    except RuntimeError:
        return cast(Function, numba.njit(function, **_FAST))


def inline(function: Function) -> Function:
    """A part of a kernel, compiled into its caller: a call would cost more than its work."""
    return cast(Function, numba.njit(function, inline="always", **_FAST))
