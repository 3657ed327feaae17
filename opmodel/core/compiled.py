"""How numba kernels are compiled, and how their machine code is kept on disk.

A kernel's machine code holds copies of the functions that it calls and the constants that it reads,
but numba checks only the kernel's own file for changes. It names cache files after a function's
``__qualname__``, so that name is replaced by a fingerprint of everything that the kernel's module
imports. Code from other source then has other file names, and can never be loaded by mistake.
"""

import ast
import hashlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache, partial
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
from numba.core import event

from opmodel.core.first_run import notice, while_compiling

_PROJECT = ("opmodel", "estimators", "studies")


class _Source(NamedTuple):
    #: The module's ``__spec__`` when its file was read. Reloading a module gives it a new one.
    loaded_as: object
    digest: bytes
    imports: set[str]


_sources: dict[str, _Source] = {}


def fingerprint(module: str) -> str:
    """Return a short text that changes with a module, or with any that it imports at any remove.

    Imports are followed within the module's own package and the project's three. They are read
    from the text, so a fingerprint does not depend on what else has been loaded. An OSError means
    that the source cannot be read.
    """
    packages = {*_PROJECT, _package_of(module)}
    digests: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in digests and _package_of(name) in packages:
            source = _source(name)
            digests[name] = source.digest
            waiting.extend(source.imports)
    return hashlib.sha256(b"".join(digests[name] for name in sorted(digests))).hexdigest()[:10]


def _source(module: str) -> _Source:
    """Read a module once each time it is loaded, since an upgrade leaves loaded code as it was."""
    loaded_as = getattr(sys.modules.get(module), "__spec__", None)
    if module not in _sources or _sources[module].loaded_as is not loaded_as:
        stem = _stem(module)
        if (stem / "__init__.py").is_file():
            # A package that loads its names on first use lists its imports in a stub.
            files = [stem / "__init__.py", *stem.glob("__init__.pyi")]
            package = module
        else:
            files = [stem.with_suffix(".py")]
            package = module.rpartition(".")[0]
        text = b"\n".join(file.read_bytes() for file in files)
        imports = set(_imports(ast.parse(text), package))
        _sources[module] = _Source(loaded_as, hashlib.sha256(text).digest(), imports)
    return _sources[module]


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    """Name the modules that are imported anywhere in some code."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        origin = resolve_name("." * node.level + (node.module or ""), package)
        if _package_of(origin) in (*_PROJECT, _package_of(package)):
            for alias in node.names:
                submodule = f"{origin}.{alias.name}"
                yield submodule if _exists(submodule) else origin
    else:
        for block in ("body", "orelse", "finalbody", "handlers", "cases"):
            for statement in getattr(node, block, ()):
                yield from _imports(statement, package)


def _package_of(module: str) -> str:
    return module.partition(".")[0]


def _stem(module: str) -> Path:
    """Return a package's folder, or a module's file without its ``.py``."""
    package, *parts = module.split(".")
    if package in _PROJECT:
        return Path(__file__).parents[2].joinpath(package, *parts)
    folders = getattr(sys.modules.get(package), "__path__", None)
    if not folders:
        raise FileNotFoundError(f"{module} is not part of a package")
    return Path(folders[0], *parts)


def _exists(module: str) -> bool:
    """Say whether a name is a module's, with its capitals as written, which Windows ignores."""
    stem = _stem(module)
    if not stem.parent.is_dir():
        return False
    names = os.listdir(stem.parent)  # noqa: PTH208  (a Path for each file would be slow)
    return stem.name in names or f"{stem.name}.py" in names


Function = TypeVar("Function", bound=Callable[..., Any])
# Left unsaid, fastmath is inherited from whichever caller happens to compile a function first.
_EXACT = {"error_model": "numpy", "fastmath": False}
# Sums may be reordered so that they vectorise. Infinities and NaN keep their meaning.
_FAST = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# numba compiles in one thread at a time. Taking its turn first keeps the locks in one order. It
# must be numba's own lock, which is held already if a user's compiled function calls a kernel.
try:
    from numba.core.compiler_lock import global_compiler_lock as _one_thread
except ImportError:
    _one_thread = threading.RLock()
_LONGEST_WAIT_SECONDS = 300
#: A cached file's path is under 70 characters longer than its source's, and Windows allows 260.
_LONGEST_SOURCE_PATH = 170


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
    source = Path(function.__code__.co_filename)
    try:
        current = fingerprint(function.__module__)
        function.__qualname__ = f"k{current}{function.__code__.co_firstlineno}"
        with _within_path_limit(source):
            compiled = numba.njit(function, cache=True, nogil=True, **options)
    except (OSError, RuntimeError):
        return cast(Function, numba.njit(function, nogil=True, **options))
    if not numba.config.DISABLE_JIT:
        folder = Path(compiled.stats.cache_path)
        _remove_stale(folder, source, current)
        lock = folder / f"{source.stem}.{function.__qualname__}.lock"
        compiled.compile = partial(_compile_once, compiled.compile, lock)
    return cast(Function, compiled)


@contextmanager
def _within_path_limit(source: Path) -> Iterator[None]:
    """Cache among the user's own application data, if Windows could refuse a path by the source."""
    chosen, application_data = numba.config.CACHE_DIR, os.environ.get("LOCALAPPDATA")
    if not chosen and application_data and len(str(source)) > _LONGEST_SOURCE_PATH:
        numba.config.CACHE_DIR = str(Path(application_data, "opmodel"))
    try:
        yield
    finally:
        numba.config.CACHE_DIR = chosen


def _compile_once(load_or_compile: Callable[[Any], Any], lock: Path, signature: Any) -> Any:
    """Wait for any process that is compiling this kernel, so as to load its work and not repeat it.

    A kernel's lock is held while those that it calls are compiled. None calls itself, at any
    remove, so no two processes can wait for each other.
    """
    from filelock import FileLock

    with _one_thread, ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # Without a lock, work is only repeated.
            stack.enter_context(FileLock(lock, timeout=_LONGEST_WAIT_SECONDS))
        stack.enter_context(event.install_listener("numba:compile", _Announcer(stack)))
        return load_or_compile(signature)


class _Announcer(event.Listener):  # type: ignore[misc]
    """Enters the notice of compiling when numba begins, and keeps inner kernels from doing so."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack, self._thread = stack, threading.get_ident()

    def on_start(self, _: object) -> None:
        if threading.get_ident() == self._thread and notice.get() is not nullcontext:
            self._stack.enter_context(notice.get()())
            self._stack.enter_context(while_compiling(nullcontext))

    def on_end(self, _: object) -> None:
        pass


@cache
def _remove_stale(folder: Path, source: Path, current: str) -> None:
    """Delete the machine code of a module's other versions, and of neighbours that are gone.

    A process that still wants one of these files compiles its kernel again.
    """
    for file in [*folder.glob("*.nb[ic]"), *folder.glob("*.lock")]:
        origin = source.with_name(file.name.partition(".")[0] + ".py")
        if (origin == source and current not in file.name) or not origin.exists():
            with suppress(OSError):  # Another process has deleted it, or has it open on Windows.
                file.unlink()
