"""Lets a caller learn that a kernel has to be compiled, without importing numba itself."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Notice = Callable[[], AbstractContextManager[object]]
#: What is entered while a kernel that was not on disk is compiled.
notice: ContextVar[Notice] = ContextVar("notice", default=nullcontext)


@contextmanager
def while_compiling(given: Notice) -> Iterator[None]:
    """Within the block, compile any kernel inside ``with given():``, which may raise instead."""
    token = notice.set(given)
    try:
        yield
    finally:
        notice.reset(token)
