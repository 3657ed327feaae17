"""The values of M that a single-species VPA is run under."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from opmodel.core import limits
from opmodel.predation.records.food_web import FoodWebData
from studies.errors import InputError
from studies.predation.read.sources import ONLY_M1

FILE = "file"
USUAL = (FILE, "x0.5", "x0.75", "x1.25", "x1.5")
_MOST_M, _MOST_MULTIPLE = 5.0, 10.0


class AssumedM(NamedTuple):
    """An M to run under.

    Parameters
    ----------
    multiple
        What the data's own M is multiplied by.
    constant
        Instead, one M for all years and ages.
    """

    multiple: float = 1.0
    constant: float | None = None

    @property
    def label(self) -> str:
        """Its name in tables and figures, as it can be typed."""
        if self.constant is not None:
            return f"{self.constant:g}"
        return FILE if self.multiple == 1 else f"x{self.multiple:g}"

    @property
    def words(self) -> str:
        """What it is, for a reader."""
        if self.constant is not None:
            return f"{self.constant:g} at all ages"
        return "the file's" if self.multiple == 1 else f"{self.multiple:g} times the file's"

    def put_into(self, data: FoodWebData) -> FoodWebData:
        """Give the data with this M for every species.

        Parameters
        ----------
        data
            The data as they were read.
        """
        if self.constant is None:
            species = [replace(one, m1=one.m1 * self.multiple) for one in data.species]
            return replace(data, species=tuple(species))
        species = [replace(one, m1=self.constant) for one in data.species]
        cautions = tuple(caution for caution in data.cautions if caution != ONLY_M1)
        return replace(data, species=tuple(species), cautions=cautions)


def assumed(given: str | float | Sequence[str | float]) -> list[AssumedM]:
    """Read each value of ``--m``, and drop repeats."""
    values = [given] if isinstance(given, str | float | int) else list(given)
    if not 0 < len(values) <= limits.VALUES_OF_M:
        raise InputError(f"--m: give from 1 to {limits.VALUES_OF_M} values, not {len(values)}")
    return list(dict.fromkeys(map(_read, values)))


def _read(given: str | float) -> AssumedM:
    text = str(given).strip().lower()
    if text == FILE:
        return AssumedM()
    digits = text.removeprefix("x") if text.startswith("x") else text.removesuffix("x")
    try:
        value = float(digits)
    except ValueError:
        raise InputError(
            f"--m {given}: give file, a number such as 0.2, or a multiple of the file's M such as "
            "x1.5; repeat --m for several"
        ) from None
    most = _MOST_M if digits == text else _MOST_MULTIPLE
    if not 0 < value <= most:
        raise InputError(f"--m {given}: it must be above 0, and at most {most:g}")
    return AssumedM(constant=value) if digits == text else AssumedM(multiple=value)
