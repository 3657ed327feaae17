"""Keeping what has been worked out from settings, which never change."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar, cast

from opmodel.core.settings import Settings


class Remembering(Settings):
    """Settings that keep the results of `remembered` functions.

    The results are in a slot, which copies, pickles and comparisons leave out.
    """

    __slots__ = ("_worked_out",)


Owner = TypeVar("Owner", bound=Remembering)
Result = TypeVar("Result")


def remembered(work_out: Callable[[Owner], Result]) -> Callable[[Owner], Result]:
    """Make a function of some settings run once for each. Callers must not change its result."""

    @wraps(work_out)
    def recall(owner: Owner) -> Result:
        try:
            kept = object.__getattribute__(owner, "_worked_out")
        except AttributeError:
            kept = {}
            object.__setattr__(owner, "_worked_out", kept)
        if work_out not in kept:
            kept[work_out] = work_out(owner)
        return cast(Result, kept[work_out])

    return recall
