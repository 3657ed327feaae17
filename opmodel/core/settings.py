"""The base of every group of settings: immutable, and strict about keys.

Tables of settings can be merged. Since settings never change, what is worked out from them can be
cached.
"""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from opmodel.core import limits
from opmodel.core.names import refuse_unknown

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Spread = Annotated[float, Field(ge=0, le=5)]
Age = Annotated[int, Field(ge=0, le=limits.AGE)]
#: An age that may be a fraction of a year, where the year has steps.
FineAge = Annotated[int | float, Field(ge=0, le=limits.AGE)]
#: A table with one of these keys is a draw, which stands in place of a value.
DRAW_KEYS = {"distribution", "formula", "choose", "joint", "require"}


class Settings(BaseModel):
    """Validated settings. An unknown key is an error that suggests the nearest valid one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        fields = cls.model_fields
        if not fields.keys() >= given.keys():
            refuse_unknown("key", given, fields)
        for key, value in given.items():
            if isinstance(value, bool) and fields[key].annotation not in (bool, bool | None):
                raise ValueError(f"{key} cannot be true or false")
        return cls._with_preset(given)

    @classmethod
    def _with_preset(cls, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """Fill in what a named preset supplies; most settings have none."""
        return given


def as_list(value: Any) -> Any:
    """Let one value stand for a list of one."""
    return value if isinstance(value, list | tuple | np.ndarray) else [value]


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay ``changes`` over ``base``: tables merge key by key, and all else is replaced.

    A table that says what kind of draw it is replaces the one before, whose keys may not suit it.
    """
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        if both_tables and not _is_new_draw(result[key], value):
            value = merged(result[key], value)
        result[key] = value
    return result


def _is_new_draw(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    # Two tables under "choose" or "joint" merge, so that one weight or variable can be changed.
    kinds = DRAW_KEYS & new.keys()
    return any(not (isinstance(new[k], Mapping) and isinstance(old.get(k), Mapping)) for k in kinds)


def nested(changes: Mapping[str, Any]) -> dict[str, Any]:
    """Turn ``{"a.b": 1}`` into ``{"a": {"b": 1}}``."""
    result: dict[str, Any] = {}
    for key, value in changes.items():
        first, *rest = key.split(".")
        for part in reversed(rest):
            value = {part: value}
        result = merged(result, {first: value})
    return result


class CachingSettings(Settings):
    """Settings that keep the results of `cached` functions.

    The results are in a slot, which copies, pickles and comparisons leave out.
    """

    __slots__ = ("_worked_out",)


Owner = TypeVar("Owner", bound=CachingSettings)
Result = TypeVar("Result")


def cached(work_out: Callable[[Owner], Result]) -> Callable[[Owner], Result]:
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
