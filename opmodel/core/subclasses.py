"""Finding the classes that each kind of evidence defines, so that a new one needs no list."""

import pkgutil
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any


def find_subclasses(module_name: str, base: type) -> list[Any]:
    """List the subclasses of ``base`` in every ``opmodel.<kind>.<module_name>``, by name."""
    folders = pkgutil.iter_modules([str(Path(__file__).parents[1])])
    names = [f"opmodel.{kind.name}.{module_name}" for kind in folders if kind.ispkg]
    modules = [import_module(name) for name in names if find_spec(name)]
    for package in list(modules):
        inner = pkgutil.iter_modules(getattr(package, "__path__", []), f"{package.__name__}.")
        modules += [import_module(listed.name) for listed in inner]
    found = {
        value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, type) and value.__module__ == module.__name__
    }
    return sorted((c for c in found - {base} if issubclass(c, base)), key=lambda c: c.__name__)
