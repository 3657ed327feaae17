"""How bad input is refused, and how messages reach the user and stay on a result."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile
from traceback import walk_stack

from opmodel.observed.messages import Message, setting_in
from studies.printable import printable


class InputError(ValueError):
    """The error raised for bad input.

    Parameters
    ----------
    *args
        The message, which names the file, the place and the cause.
    """

    @property
    def setting(self) -> str:
        """The keyword of the setting that would mend it; empty if there is none."""
        return setting_in(str(self))

    def __str__(self) -> str:
        return printable(super().__str__())


class Cancelled(Exception):
    """Raise this in a ``progress`` callback to stop the work. Stored replicates are kept.

    Parameters
    ----------
    *args
        Any message.
    """


@contextmanager
def resumable(folder: object) -> Iterator[None]:
    """If the block is stopped, add to the exception that its work is kept in ``folder``, if any."""
    try:
        yield
    except (KeyboardInterrupt, Cancelled) as stop:
        if folder is not None:
            kept = f"Finished chunks are kept in {folder}; the same command goes on from them."
            stop.__notes__ = [f"Stopped. {kept}"]
        raise


class Note(UserWarning):
    """The warning given when something was assumed, was left out or looks wrong.

    Parameters
    ----------
    *args
        The message in words.

    Attributes
    ----------
    message
        The `opmodel.Message` that it stands for, with its level.
    """

    message = Message("", "caution")


_PASSED_OVER = ("studies.", "contextlib", "functools")
#: Each list that is collecting messages, the innermost last, and whether it holds them back.
_collectors: ContextVar[tuple[tuple[list[Message], bool], ...]] = ContextVar("lists", default=())


def note(text: str, about: object = "") -> None:
    """Tell the user something that casts no doubt on a result."""
    tell(Message(text, "note", str(about)))


def caution(text: str, about: object = "") -> None:
    """Tell the user of a reason to doubt a result."""
    tell(Message(text, "caution", str(about)))


def tell(*messages: Message) -> None:
    """Give messages to whatever is collecting them and, unless they are held, as a `Note` each."""
    for collected, holds in reversed(_collectors.get()):
        collected.extend(messages)
        if holds:
            return
    # A warning shows the line that it is blamed on, which should be the user's.
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe()))
    ours = sum(1 for _ in takewhile(lambda name: name.startswith(_PASSED_OVER), modules))
    for message in messages:
        warning = Note(printable(str(message)))
        warning.message = message
        warnings.warn(warning, stacklevel=ours + 1)


@contextmanager
def collecting_messages(hold: bool = False) -> Iterator[list[Message]]:
    """Collect the messages of a block. With ``hold`` they go no further, unless told again."""
    collected: list[Message] = []
    token = _collectors.set((*_collectors.get(), (collected, hold)))
    try:
        yield collected
    finally:
        _collectors.reset(token)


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
