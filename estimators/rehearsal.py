"""Trying an estimator as far as its checks of size, so that a study can be refused unstarted."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from opmodel.core.limits import PastLimitError

_rehearsing: ContextVar[bool] = ContextVar("rehearsing", default=False)


class _Stop(BaseException):
    """Ends a rehearsal. It is no `Exception`, which would be caught and made a failed estimate."""

    def __init__(self, refusal: PastLimitError | None) -> None:
        self.refusal = refusal


@contextmanager
def size_checks() -> Iterator[None]:
    """Mark the part of a fit that checks it against the limits. A rehearsal goes no further."""
    try:
        yield
    except PastLimitError as refusal:
        if _rehearsing.get():
            raise _Stop(refusal) from None
        raise
    if _rehearsing.get():
        raise _Stop(None)


def rehearse(fit: Callable[[], object]) -> None:
    """Run a fit to the end of its `size_checks`, and raise any refusal that they make."""
    token = _rehearsing.set(True)
    try:
        fit()
    except _Stop as stop:
        if stop.refusal:
            raise stop.refusal from None
    finally:
        _rehearsing.reset(token)
