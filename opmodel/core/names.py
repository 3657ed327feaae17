"""The refusal of a key, column or id that is not known."""

import difflib
from collections.abc import Iterable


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
