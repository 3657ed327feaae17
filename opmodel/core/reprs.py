"""Short reprs for records and results, whose arrays would otherwise fill a screen."""

import dataclasses
import math
from collections.abc import Callable, Collection, Mapping
from enum import Enum
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

Class = TypeVar("Class", bound=type)
#: The most characters in a repr, and in any text within it.
LONGEST_REPR, _LONGEST_TEXT = 400, 160
#: A list of up to this many numbers or names is written out.
_MOST_ITEMS = 5


def short_repr(*names: str, **computed: Callable[[Any], object]) -> Callable[[Class], Class]:
    """Give a class a repr that shows numbers to four figures, and arrays by their shape.

    Put it above ``@dataclass``. What is None, NaN or empty is left out. The repr is for reading:
    two objects that differ can have the same one, so it must never serve as a key.

    Parameters
    ----------
    *names
        The attributes to show, such as ``"m"`` or ``"verdict.status"``; by default, the fields.
    **computed
        More to show after them, each as a function of the object.

    Examples
    --------
    >>> @short_repr()
    ... @dataclasses.dataclass
    ... class Run:
    ...     m: float
    ...     numbers: np.ndarray
    >>> Run(1 / 3, np.ones((100, 20)))
    Run(m=0.3333, numbers=<100 x 20>)
    """

    def decorate(kind: Any) -> Any:
        shown = names or (() if computed else _field_names(kind))
        getters: dict[str, Callable[[Any], object]]
        getters = {name.rpartition(".")[2]: attrgetter(name) for name in shown}
        getters |= computed

        def __repr__(self: object) -> str:
            values = {label: _abbreviate(get(self)) for label, get in getters.items()}
            parts = [f"{label}={value}" for label, value in values.items() if value]
            while len(text := f"{type(self).__name__}({', '.join(parts)})") > LONGEST_REPR:
                parts[-2:] = ["..."]
            return text

        kind.__repr__ = __repr__
        return kind

    return decorate


def span(values: Any) -> str:
    """Write rising years, ages or lengths by their ends, as in "1 to 10"; nothing if none."""
    if values is None or not len(values):
        return ""
    return f"{values[0]:g} to {values[-1]:g}" if len(values) > 1 else f"{values[0]:g}"


def _field_names(kind: Any) -> list[str]:
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(kind._fields)


def _abbreviate(value: Any) -> str:
    """Write one value in brief, or give nothing if it says nothing."""
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        value = value.item()
    if value is None or (isinstance(value, Collection) and not len(value)):
        return ""
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return f"{value:.0f}" if 1e3 < abs(value) < 1e9 else f"{value:.4g}"
    if isinstance(value, str):
        return repr(value if len(value) <= _LONGEST_TEXT else value[: _LONGEST_TEXT - 3] + "...")
    if isinstance(value, int):
        return repr(value)
    if isinstance(value, np.ndarray) and (value.ndim > 1 or value.size > _MOST_ITEMS):
        return f"<{' x '.join(map(str, value.shape))}>"
    if hasattr(value, "_fields") or not isinstance(value, Collection):
        return f"<{type(value).__name__}>"
    if isinstance(value, Mapping) and len(value) <= _MOST_ITEMS:
        items = (f"{key!r}: {_abbreviate(item) or 'nan'}" for key, item in value.items())
        return f"{{{', '.join(items)}}}"
    if len(value) > _MOST_ITEMS and not all(isinstance(item, str) for item in value):
        return f"<{len(value)}>"
    listed = [_abbreviate(item) or "nan" for item in list(value)[:_MOST_ITEMS]]
    more = f", and {len(value) - _MOST_ITEMS} more" if len(value) > _MOST_ITEMS else ""
    return f"[{', '.join(listed)}{more}]"
