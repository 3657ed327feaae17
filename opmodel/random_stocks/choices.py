"""One of several alternatives, drawn by weight."""

import bisect
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, StrictFloat, StrictInt, model_validator

from opmodel.core.settings import NonNegative, Settings


class Choice(Settings):
    """One of some numbers or words.

    Parameters
    ----------
    choose
        The numbers, or the words.
    weights
        How often each is drawn, relative to the others. By default, all alike.
    title
        The name for readers. The report plots errors against each draw that has one.
    """

    choose: Annotated[tuple[StrictBool | StrictInt | StrictFloat | str, ...], Field(min_length=1)]
    weights: tuple[NonNegative, ...] = ()
    title: str = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.weights and (len(self.weights) != len(self.choose) or not sum(self.weights) > 0):
            raise ValueError("weights needs one number for each choice, and one above 0")
        if len({isinstance(one, str | bool) for one in self.choose}) > 1:
            raise ValueError("choose among numbers or among words, not both")
        return self

    @property
    def words(self) -> tuple[str, ...]:
        """The choices as text, unless they are numbers."""
        return tuple(word(one) for one in self.choose if isinstance(one, str | bool))

    def quantile(self, share: float) -> Any:
        """Return the choice at a share of the total weight.

        Parameters
        ----------
        share
            A number between 0 and 1.
        """
        totals = list(itertools.accumulate(self.weights or [1.0] * len(self.choose)))
        return self.choose[_position(totals, share)]

    def __str__(self) -> str:
        return _listed(list(map(word, self.choose)), self.weights)


@dataclass(frozen=True)
class Alternative:
    """Settings that replace a scenario's own when they are drawn, and values for formulas."""

    settings: Mapping[str, Any]
    weight: float = 1.0
    values: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Alternatives:
    """Named alternatives, of which each replicate takes one.

    Attributes
    ----------
    in_turn
        Whether replicates take them in order, instead of by weight.
    as_defaults
        Whether the scenario's own settings replace an alternative's, instead of the reverse.
    """

    choose: Mapping[str, Alternative]
    title: str = ""
    in_turn: bool = False
    as_defaults: bool = False

    @cached_property
    def words(self) -> tuple[str, ...]:
        """The alternatives' names."""
        return tuple(self.choose)

    @cached_property
    def _totals(self) -> list[float]:
        return list(itertools.accumulate(one.weight for one in self.choose.values()))

    def picked(self, share: float, replicate: int) -> str:
        """Return the name of the alternative that a replicate takes."""
        if self.in_turn:
            return self.words[replicate % len(self.words)]
        return self.words[_position(self._totals, share)]

    def __str__(self) -> str:
        if self.in_turn:
            return f"each of {len(self.words):,} in turn"
        return _listed(self.words, [one.weight for one in self.choose.values()])


def word(choice: object) -> str:
    """Write a choice as a study file does."""
    return str(choice).lower() if isinstance(choice, bool) else str(choice)


def _position(totals: Sequence[float], share: float) -> int:
    return bisect.bisect_left(totals, share * totals[-1])


def _listed(names: Sequence[str], weights: Sequence[float]) -> str:
    if len(set(weights)) > 1:
        names = [f"{n} ({w / sum(weights):.0%})" for n, w in zip(names, weights, strict=True)]
    return f"one of {len(names):,}" if len(names) > 12 else f"one of: {'; '.join(names)}"
