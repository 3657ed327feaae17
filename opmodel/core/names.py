"""Looking things up by name.

A key, column or id that is not known is refused, with the nearest that is. The classes that each
kind of evidence defines are found by their module's name, so that a new one needs no list.
"""

import difflib
import pkgutil
from collections.abc import Iterable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any


def unknown(what: str, name: object, valid: Iterable[str]) -> str:
    """The message for a name that is not among the valid ones, with the nearest of them."""
    choices = list(valid)
    typed = str(name).lower()
    near = difflib.get_close_matches(typed, choices)
    # Of names that are equally near, the one listed first is likelier to be meant.
    near.sort(key=lambda n: (-difflib.SequenceMatcher(None, n, typed).ratio(), choices.index(n)))
    near = near or [choice for choice in choices if typed and choice.startswith(typed)]
    if near:
        return f"unknown {what} {name!r}; did you mean {near[0]!r}?"
    shown = ", ".join(choices[:25]) + (", ..." if len(choices) > 25 else "")
    return f"unknown {what} {name!r}; " + (f"choose from {shown}" if choices else "there are none")


def refuse_unknown(what: str, names: Iterable[object], valid: Iterable[str]) -> None:
    """Raise a ValueError at the first of ``names`` that is not among the valid ones."""
    choices = list(valid)
    for name in names:
        if name not in choices:
            raise ValueError(unknown(what, name, choices))


def find_subclasses(module_name: str, base: type) -> list[Any]:
    """List the subclasses of ``base`` in every ``opmodel.<kind>.<module_name>``, by name."""
    folders = pkgutil.iter_modules([str(Path(__file__).parents[1])])
    names = [f"opmodel.{kind.name}.{module_name}" for kind in folders if kind.ispkg]
    modules = [import_module(name) for name in names if find_spec(name)]
    for package in list(modules):
        inner = pkgutil.iter_modules(getattr(package, "__path__", []), f"{package.__name__}.")
        modules += [import_module(listed.name) for listed in inner]
    classes = {
        value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, type) and value.__module__ == module.__name__
    }
    return sorted((c for c in classes - {base} if issubclass(c, base)), key=lambda c: c.__name__)
