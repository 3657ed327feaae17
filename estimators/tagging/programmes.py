"""Work on a tagging programme that does not depend on its recoveries, and so is done once.

A study's replicates often have the same releases, effort and reporting rates.
"""

from collections.abc import Callable, Hashable
from dataclasses import fields
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from estimators.sharing import once, shared
from opmodel.tagging.records.tags import TagData

Rest = ParamSpec("Rest")
Result = TypeVar("Result")
_KNOWN_BEFORE = tuple(field.name for field in fields(TagData) if field.name != "recoveries")


def by_programme(
    function: Callable[Concatenate[TagData, Rest], Result],
) -> Callable[Concatenate[TagData, Rest], Result]:
    """Mark a function of tag data and hashable arguments as one that never reads the recoveries.

    Like any `shared` result, its result must not be changed.
    """

    @wraps(function)
    def reusing(tags: TagData, /, *arguments: Rest.args, **named: Rest.kwargs) -> Result:
        key = (function, _programme(tags), arguments, tuple(named.items()))
        return once(key, lambda: function(tags, *arguments, **named))

    return reusing


@shared
def _programme(tags: TagData) -> Hashable:
    """All of the data but the recoveries, in a form that is equal wherever they are."""
    return tuple([_by_content(getattr(tags, name)) for name in _KNOWN_BEFORE])


def _by_content(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    return tuple([_by_content(part) for part in value]) if isinstance(value, tuple) else value
