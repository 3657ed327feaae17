"""Lets estimators that are run on the same data reuse one another's expensive steps."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
_kept: ContextVar[dict[Hashable, Any] | None] = ContextVar("kept", default=None)


@contextmanager
def sharing() -> Iterator[None]:
    """Within this block, a `shared` function works out each of its results once."""
    token = _kept.set({})
    try:
        yield
    finally:
        _kept.reset(token)


def shared(function: Function) -> Function:
    """Mark a deterministic function of hashable, positional arguments as reusable."""

    @wraps(function)
    def reusing(*arguments: Hashable) -> Any:
        kept, key = _kept.get(), (function, arguments)
        if kept is None:
            return function(*arguments)
        if key not in kept:
            kept[key] = function(*arguments)
        return kept[key]

    return cast(Function, reusing)
