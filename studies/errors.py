"""How bad input is refused, and how the user is told of anything that was assumed."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from studies.printable import printable


class InputError(ValueError):
    """The error raised for bad input.

    Parameters
    ----------
    *args
        The message, which names the file, the place and the cause.
    """

    def __str__(self) -> str:
        return printable(super().__str__())


class Note(UserWarning):
    """The warning given when something was assumed, was left out or looks wrong.

    Parameters
    ----------
    *args
        The message.
    """


class Remark(Note):
    """A `Note` that only informs, and casts no doubt on a result."""


_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def note(message: str) -> None:
    """Warn the user with a `Note`."""
    held = _held.get()
    if held is None:
        warnings.warn(printable(message), Note, stacklevel=3)
    else:
        held.append(message)


def inform(message: str) -> None:
    """Tell the user something with a `Remark`, unless notes are being held."""
    if _held.get() is None:
        warnings.warn(printable(message), Remark, stacklevel=3)
    else:
        note(message)


@contextmanager
def holding_notes() -> Iterator[list[str]]:
    """Collect the notes of a block instead of giving them, for work that may be done again."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Turn a ValueError into an `InputError` that starts with its place."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{place}: {explained(error)}") from error


def explained(error: ValueError) -> str:
    """Put an error in words: pydantic's as ``key: cause``, with list positions counted from 1."""
    from pydantic import ValidationError

    if not isinstance(error, ValidationError):
        return str(error)
    lines: list[str] = []
    for item in error.errors():
        if item["type"] == "too_short" and lines:
            continue  # A list is also "too short" when its entries were the ones refused.
        key = ""
        for part in item["loc"]:
            if isinstance(part, int):
                key += f"[{part + 1}]"
            elif "[" not in part and not part.startswith("constrained-"):
                key += f".{part}"
        cause = item["msg"].removeprefix("Value error, ").replace("a valid tuple", "a list")
        if item["type"] == "missing":
            cause = "this key is needed"
        elif item["type"] != "value_error" and not isinstance(item["input"], dict | list | tuple):
            cause += f" (got {item['input']!r})"
        lines.append(f"{key[1:]}: {cause}" if key else cause)
    return "\n  ".join(lines[:8])
