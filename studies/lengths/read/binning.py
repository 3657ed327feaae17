"""What a user can say about the bins and samples of a file of lengths."""

import math
from dataclasses import dataclass
from typing import Literal

from studies.errors import InputError


@dataclass(frozen=True)
class Binning:
    """How the lengths in a file are to be put into bins and samples.

    Parameters
    ----------
    bin_cm
        The width of the bins. Single fish get about 30 bins by default. Counts keep their own
        bins, which this can join into wider ones.
    lengths_are
        Whether one column of lengths holds the ``"midpoints"`` of its bins, or their ``"lower"``
        edges. Counts are at midpoints by default. Single fish are measured to the unit below, or
        with ``"midpoints"`` to the nearest unit.
    unit
        The unit of the lengths, ``"cm"``, ``"mm"``, ``"m"`` or ``"in"``, if no header gives it.
    pool_months
        Whether the samples of each month become one, at the mean date of its fish.
    """

    bin_cm: float | None = None
    lengths_are: Literal["midpoints", "lower"] | None = None
    unit: Literal["cm", "mm", "m", "in"] | None = None
    pool_months: bool = False

    def __post_init__(self) -> None:
        if self.bin_cm is not None and not 1e-4 <= self.bin_cm < math.inf:
            raise InputError(f"--bin-cm must be a width of 0.0001 cm or more, not {self.bin_cm:g}")
        if self.lengths_are not in (None, "midpoints", "lower"):
            raise InputError(f"--lengths-are must be midpoints or lower, not {self.lengths_are!r}")
        if self.unit not in (None, "cm", "mm", "m", "in"):
            raise InputError(f"--unit must be cm, mm, m or in, not {self.unit!r}")


AS_THEY_ARE = Binning()
