"""Text on its way to a reader: without control characters, and with settings spelled for them.

A user's name keeps its control characters while it is in use, so that it still matches its file or
its column. They are made harmless on the way out: by the terminal's streams, `write_text`, and the
saving of a figure. A setting is named as in Python until then, and every renderer calls `spell`.
"""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from contextvars import ContextVar
from typing import Any, TextIO, cast

from opmodel.observed.messages import MENTION

#: Control codes other than tab and newline; the marks that break a line or reverse the direction
#: of text; and what Python puts in place of a byte in a file name that is not UTF-8.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_BREAKS = re.compile(r"\r\n|[\t\n\r]")

#: Given a setting's keyword and any value as Python source, its spelling; None leaves it as it is.
Speller = Callable[[str, str | None], str | None]
_speller: ContextVar[Speller | None] = ContextVar("speller", default=None)


@contextmanager
def spelling(speller: Speller) -> Iterator[None]:
    """Have `spell` name settings in a front end's own way, for the length of the block."""
    token = _speller.set(speller)
    try:
        yield
    finally:
        _speller.reset(token)


def spell(text: str) -> str:
    """Name the settings in a text as the front end in use does."""
    if "`" not in text or not (speller := _speller.get()):
        return text
    return MENTION.sub(lambda found: speller(found["name"], found["value"]) or found[0], text)


def printable(text: str) -> str:
    r"""Spell out each control character, so that unlike names still look unlike.

    The spelling, as in ``\u001b``, means the same character in a TOML or JSON string.
    """
    return _CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def one_line(text: str) -> str:
    """Spell text and make it printable, with spaces for tabs and line breaks, as a cell needs."""
    text = spell(text)
    return text if text.isprintable() else printable(_BREAKS.sub(" ", text))


class _PrintableStream:
    """A text stream that makes all that is written to it printable."""

    def __init__(self, stream: TextIO) -> None:
        self.unfiltered = stream

    def write(self, text: str) -> int:
        self.unfiltered.write(printable(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unfiltered, name)


@contextmanager
def printable_output() -> Iterator[None]:
    """Make all that the block prints printable, on standard output and standard error."""
    out, err = (cast(TextIO, _PrintableStream(stream)) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(out), redirect_stderr(err):
        yield


def unfiltered(stream: TextIO) -> TextIO:
    """Give the stream itself, for a progress bar, which needs control codes of its own."""
    return stream.unfiltered if isinstance(stream, _PrintableStream) else stream
