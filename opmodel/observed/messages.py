"""What a user is told beside a result: notes, and cautions that put the result in doubt.

A text names a setting as Python does, in backticks: "give `tag_survival`", or "try
`method='mixture'`". A front end may spell it its own way, as the command does with its options.
"""

import re
from typing import Literal, NamedTuple

#: A setting in a text, with any value.
MENTION = re.compile(r"`(?P<name>[a-z][a-z0-9_]*)(?:=(?P<value>[^`]+))?`")


def setting_in(text: str) -> str:
    """Give the setting that a text names last, since advice follows its cause; or else nothing."""
    return next((found["name"] for found in reversed(list(MENTION.finditer(text)))), "")


class Message(NamedTuple):
    """Something that was assumed, was left out, looks wrong or failed.

    Parameters
    ----------
    text
        The message in words.
    level
        A ``"note"`` only informs. A ``"caution"`` puts a result in doubt, or says why it failed.
    about
        The file, group or estimator that it concerns; empty if it concerns the whole result.
    """

    text: str
    level: Literal["note", "caution"] = "note"
    about: str = ""

    @property
    def setting(self) -> str:
        """The keyword of the setting that would mend it; empty if there is none."""
        return setting_in(self.text)

    def __str__(self) -> str:
        return f"{self.about}: {self.text}" if self.about else self.text


class Caution(NamedTuple):
    """A guess that was made about a stock's inputs, or a sign that one is wrong.

    It travels with the data, into every estimate that rests on those inputs.

    Parameters
    ----------
    reason
        What is in doubt, in words.
    inputs
        The inputs that it concerns; by default, all of them.
    """

    reason: str
    inputs: tuple[str, ...] = ()

    @property
    def message(self) -> Message:
        """The same, as a report lists it."""
        return Message(self.reason, "caution", ", ".join(self.inputs))
