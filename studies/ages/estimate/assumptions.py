"""What a sample of ages cannot tell, and so has to be assumed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from studies.errors import InputError

Range = tuple[float, float]
#: Where a value that the simulations rest on can come from.
FILE, DEFAULT, GIVEN = "the file", "default", "given"
#: The greatest value that each range may reach.
_MOST = {"f_over_m": 20.0, "ageing_cv": 1.0, "recruitment_sd": 2.0, "selection_age": 200.0}


@dataclass(frozen=True)
class Assumptions:
    """The ranges that `estimate` draws stocks from. Each that is left out has a stated default.

    A range is its lowest and highest value, and every value between them is as likely.

    Parameters
    ----------
    f_over_m
        F on fully selected ages, over adult M.
    ageing_cv
        The SD of a read age, as a share of the true age.
    recruitment_sd
        The log SD of recruitment.
    selection_age
        The age in years at which the fishery and the sample select half of the fish.
    shapes
        The weight of each shape of M: ``"constant"``, ``"inverse to length"`` and ``"bathtub"``.
        One that is left out has none.
    fish_aged
        For a species file, the number of fish among which its oldest age was found.
    """

    f_over_m: Range | None = None
    ageing_cv: Range | None = None
    recruitment_sd: Range | None = None
    selection_age: Range | None = None
    shapes: Mapping[str, float] | None = None
    fish_aged: int | None = None

    def __post_init__(self) -> None:
        for name, most in _MOST.items():
            given = getattr(self, name)
            if given is not None and not 0 <= given[0] <= given[1] <= most:
                raise InputError(f"{option_of(name)} must be a rising range within 0 to {most:g}")
        if self.selection_age and not self.selection_age[1] > 0:
            raise InputError("--selection-age must reach above 0")
        if self.shapes is not None:
            weights = self.shapes.values()
            if not weights or not all(0 < weight < math.inf for weight in weights):
                raise InputError("--shape needs a weight above 0 for each shape that is named")


class Stated(NamedTuple):
    """One thing that the simulations rest on.

    Parameters
    ----------
    what, value
        What it is and its value, in words.
    source, option
        Where the value came from, and the command's option that changes it, if there is one.
    """

    what: str
    value: str
    source: str
    option: str = ""


def option_of(name: str) -> str:
    """Give the command's option for one of the assumptions."""
    return "--shape" if name == "shapes" else f"--{name.replace('_', '-')}"
