"""Finding the public API: each package's ``__all__``, and the objects that those hold or return."""

import ast
import inspect
import sys
import textwrap
import typing
from collections import deque
from functools import cache, cached_property

import estimators
import opmodel
import studies

PACKAGES = (opmodel, estimators, studies)
#: What a report is laid out with. Users read its tables and figures, and never build these.
_LAYOUT = ("studies.output.blocks", "studies.output.display")
#: Where two classes share a name, the module of the one that a release recorded under it.
_RECORDED = {"Surface": "estimators.tagging.multistate.objective"}


def exported():
    """Everything in an ``__all__``, by its full name."""
    return {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in PACKAGES
        for name in package.__all__
    }


@cache
def public_objects():
    """The exported classes and functions, then the classes that their annotations lead to."""
    found = exported()
    waiting = deque(found.values())
    while waiting:
        for kind in _classes_given_by(waiting.popleft()):
            if kind not in found.values():
                owner = _RECORDED.get(kind.__name__, kind.__module__)
                taken = kind.__name__ in found or owner != kind.__module__
                found[f"{kind.__module__}.{kind.__name__}" if taken else kind.__name__] = kind
                waiting.append(kind)
    return found


def members(kind):
    """A class's public methods, properties and constants, without those that a library gave it."""
    return {
        name: value
        for base in reversed(_own_bases(kind))
        for name, value in vars(base).items()
        if name == "__call__" or not name.startswith(("_", "model_"))
    }


def methods(kind):
    return {
        name: getattr(kind, name)
        for name, value in members(kind).items()
        if inspect.isfunction(value) or isinstance(value, classmethod | staticmethod)
    }


def attributes(kind):
    """The public names of a class's fields, and of what its methods store on ``self``."""
    names = set()
    for base in _own_bases(kind):
        names.update(inspect.get_annotations(base))
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base)))):
            stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if stored and ast.unparse(node.value) == "self":
                names.add(node.attr)
    return {name for name in names if not name.startswith("_")}


def parameters(function):
    """The parameters that a caller gives to a function, a method or a class."""
    found = inspect.signature(function).parameters.values()
    return [parameter for parameter in found if parameter.name != "self"]


def _is_ours(kind):
    names = [package.__name__ for package in PACKAGES]
    return isinstance(kind, type) and kind.__module__.partition(".")[0] in names


def _own_bases(kind):
    return [base for base in kind.__mro__ if _is_ours(base)]


def _classes_given_by(thing):
    """Our classes among a function's results, or a class's fields and its members' results."""
    if isinstance(thing, property | cached_property):
        yield from _classes_given_by(thing.fget if isinstance(thing, property) else thing.func)
    elif inspect.isroutine(thing):
        function = inspect.unwrap(thing)
        yield from _classes_in(inspect.get_annotations(function).get("return"), function.__module__)
    elif _is_ours(thing):
        for base in _own_bases(thing):
            for name, annotation in inspect.get_annotations(base).items():
                if not name.startswith("_"):
                    yield from _classes_in(annotation, base.__module__)
        for base in vars(thing).get("__orig_bases__", ()):  # The items of a tuple subclass.
            for item in typing.get_args(base):
                yield from _classes_in(item, thing.__module__)
        for member in members(thing).values():
            yield from _classes_given_by(member)


def _classes_in(annotation, module):
    if isinstance(annotation, str):
        names = [node.id for node in ast.walk(ast.parse(annotation)) if isinstance(node, ast.Name)]
        parts = [getattr(sys.modules[module], name, None) for name in names]
    elif typing.get_origin(annotation) is typing.Literal:
        parts = []
    else:
        parts = typing.get_args(annotation)
    if (
        _is_ours(annotation)
        and annotation.__module__ not in _LAYOUT
        and annotation.__name__[0] != "_"
    ):
        yield annotation
    for part in parts:
        yield from _classes_in(part, module)
