"""The running process: its software and processor, its threads and its garbage collector.

The command imports this before it shows help, so each function imports what it needs.
"""

import atexit
import gc
import platform
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGES = ("opmodel", "numpy", "scipy", "numba", "llvmlite", "pydantic", "xarray")
#: Vector instructions, from the widest. A virtual machine may hide some that its processor has.
_VECTORS = ("avx512f", "avx2", "avx", "sve")


def source_files() -> list[Path]:
    """List the code of all three packages, and the built-in species.

    None is left out, since a replicate may rest on any of it: a study can take its stock from a
    reader, or its tagging programme from a fit.
    """
    root = Path(__file__).parents[1]
    code = [
        path
        for name in ("opmodel", "estimators", "studies")
        for path in (root / name).rglob("*.py")
    ]
    return sorted([*code, *(root / "opmodel").rglob("*.toml")], key=Path.as_posix)


@cache
def code_hash() -> str:
    """Hash the code, which can change without the version number."""
    import hashlib

    digest = hashlib.sha256()
    for path in source_files():
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def versions() -> dict[str, str]:
    """Give the versions of Python and of the packages that bear on a result."""
    from importlib.metadata import version

    packages = {name: version(name) for name in _PACKAGES}
    return packages | {"python": platform.python_version(), "opmodel_code": code_hash()}


def differences(theirs: Mapping[str, str], ours: Mapping[str, str]) -> str:
    """Say how other software differs, as in "numpy 2.0.0, not 2.4.6"; empty if it does not."""
    both = [name for name in ours if name in theirs]
    return "; ".join(
        f"{name.replace('_', ' ')} {theirs[name]}, not {ours[name]}"
        for name in both
        if theirs[name] != ours[name]
    )


@cache
def processor() -> str:
    """Name the system and the processor's family, as in "Linux x86_64 znver3 avx2".

    Compiled kernels, NumPy and BLAS choose their instructions by these, and so round differently.
    """
    import llvmlite.binding as llvm

    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot list them on every system.
        features = {}
    widest = [name for name in _VECTORS if features.get(name)][:1]
    return " ".join([platform.system(), platform.machine(), llvm.get_host_cpu_name(), *widest])


def collect_seldom() -> None:
    """Look for unused objects less often, and not at all when the process ends.

    The libraries make about a million objects that are never freed. By default Python goes over
    them again and again while they are imported, and once more at the end.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


@cache
def thread_pools() -> Any:
    """The BLAS libraries. One thread each keeps workers to a core, and sums in one order."""
    import scipy.linalg  # noqa: F401  (scipy has a BLAS of its own, which must be loaded first)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
