"""How numba kernels are compiled, and how their machine code is kept on disk.

A kernel's machine code holds copies of the functions that it calls and the constants that it reads,
but numba checks only the kernel's own file for changes. It names cache files after a function's
``__qualname__``, so that name is given a fingerprint of everything that the kernel's module
imports. Code from other source then has other file names, and can never be loaded by mistake.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from opmodel.core.fingerprint import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])
# Left unsaid, fastmath is inherited from whichever caller happens to compile a function first.
_EXACT = {"error_model": "numpy", "fastmath": False}
# Sums may be reordered so that they vectorise. Infinities and NaN keep their meaning.
_FAST = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile a function, with its arithmetic in the order written."""
    return _cached(function, _EXACT)


def fast_kernel(function: Function) -> Function:
    """Compile a function, letting the compiler reorder its sums.

    No other kernel should call it. A caller holds a copy that is reordered once more, and which
    of the two runs depends on what was already on disk, so the last digits do too.
    """
    return _cached(function, _FAST)


def inline(function: Function) -> Function:
    """Compile part of a kernel into its caller, where a call would outweigh its work."""
    with suppress(OSError):
        fingerprint(function.__module__)  # Reads the source now, before an upgrade can replace it.
    return cast(Function, numba.njit(function, inline="always", **_FAST))


def as_python(function: Function) -> Function:
    """Give back the plain function from which a kernel was made."""
    return cast(Function, getattr(function, "py_func", function))


def _cached(function: Function, options: dict[str, Any]) -> Function:
    """Keep the machine code on disk, if the source can be read and a cache folder written.

    A kernel lets other threads run, so that a progress bar goes on moving during a long fit.
    """
    try:
        current = fingerprint(function.__module__)
        function.__qualname__ += f"_{current}"
        compiled = numba.njit(function, cache=True, nogil=True, **options)
    except (OSError, RuntimeError):
        return cast(Function, numba.njit(function, nogil=True, **options))
    if not numba.config.DISABLE_JIT:
        source = Path(function.__code__.co_filename)
        _remove_stale(Path(compiled.stats.cache_path), source, current)
    return cast(Function, compiled)


@cache
def _remove_stale(folder: Path, source: Path, current: str) -> None:
    """Delete the machine code of a module's other versions, and of neighbours that are gone.

    A process that still wants one of these files compiles its kernel again.
    """
    for file in list(folder.glob("*.nb[ic]")):
        origin = source.with_name(file.name.partition(".")[0] + ".py")
        if (origin == source and current not in file.name) or not origin.exists():
            with suppress(OSError):  # Another process has deleted it, or has it open on Windows.
                file.unlink()
