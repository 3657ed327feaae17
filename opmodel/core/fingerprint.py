"""A fingerprint of a module's source and of all the project's source that it imports.

Imports are read from the text, so a fingerprint does not depend on what else has been loaded.
"""

import ast
import hashlib
import os
import sys
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

_PROJECT = ("opmodel", "estimators", "studies")


class _Source(NamedTuple):
    #: The module's ``__spec__`` when its file was read. Reloading a module gives it a new one.
    loaded_as: object
    digest: bytes
    imports: set[str]


_sources: dict[str, _Source] = {}


def fingerprint(module: str) -> str:
    """Return a short text that changes with a module, or with any that it imports at any remove.

    Imports are followed within the module's own package and the project's three. An OSError
    means that the source cannot be read.
    """
    packages = {*_PROJECT, _package_of(module)}
    found: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in found and _package_of(name) in packages:
            source = _source(name)
            found[name] = source.digest
            waiting.extend(source.imports)
    return hashlib.sha256(b"".join(found[name] for name in sorted(found))).hexdigest()[:12]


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
