"""Doubts about data, which travel with them into every estimate that rests on them."""

from typing import NamedTuple


class Caution(NamedTuple):
    """A guess that was made about a stock's inputs, or a sign that one is wrong.

    Parameters
    ----------
    reason
        What is in doubt, in words.
    inputs
        The inputs that it concerns; by default, all of them.
    """

    reason: str
    inputs: tuple[str, ...] = ()
