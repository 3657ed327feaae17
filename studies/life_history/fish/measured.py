"""Fish as they were read from a file, with what is needed to say which of them are in doubt."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from opmodel.ages.records import CatchAtAge, FishSample
from opmodel.core.arrays import Floats, Ints

#: What a doubt can concern. A unit changes fewer inputs than a measurement does.
Subject = Literal["all", "age", "length", "weight", "mature", "length unit", "weight unit"]
_LINES_NAMED = 5


class Doubt(NamedTuple):
    """A guess that was made in reading fish.

    Parameters
    ----------
    reason
        The guess, in words.
    subject
        The measurement or unit that it concerns.
    """

    reason: str
    subject: Subject = "all"


@dataclass(frozen=True)
class MeasuredFish:
    """The fish of a file, or of one group of its rows.

    Parameters
    ----------
    fish
        The measurements, in our units. Its cautions are the reasons of all the ``doubts``.
    lines
        The line of the file that each fish came from.
    sex
        1 and 2 for the two sexes, and NaN where it is not known.
    doubts
        What was guessed in reading them.
    labels
        The group's label under each header that divided the file.
    """

    fish: FishSample
    lines: Ints
    sex: Floats
    doubts: tuple[Doubt, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        """The group in words, such as "year 2001, sex F"; empty if the file was not divided."""
        return ", ".join(f"{header} {label}" for header, label in self.labels.items())

    def catch_at_age(self) -> CatchAtAge | None:
        """Count the fish in each completed year of age. None if no fish was aged."""
        ages = np.floor(self.fish.age[np.isfinite(self.fish.age)]).astype(int)
        if not ages.size:
            return None
        return CatchAtAge(
            np.arange(ages.min(), ages.max() + 1.0),
            np.bincount(ages)[ages.min() :].astype(float),
            plus_group=self.fish.plus_group,
            cautions=tuple(reason for reason, subject in self.doubts if subject in ("all", "age")),
        )


def named_lines(lines: Ints) -> str:
    """Name the first few of some lines: "line 7", or "lines 7, 9, 12, 20, 21 and 3 more"."""
    distinct = np.unique(lines)
    shown = ", ".join(map(str, distinct[:_LINES_NAMED]))
    if len(distinct) > _LINES_NAMED:
        shown += f" and {len(distinct) - _LINES_NAMED:,} more"
    return f"line {shown}" if len(distinct) == 1 else f"lines {shown}"
