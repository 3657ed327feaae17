"""Units as they are written in headers and cells, and the factors that convert them.

A reader says which units it takes for each quantity. `studies.io.unit_checks` guesses a unit that
is not stated, and looks for signs that one is wrong.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple

from opmodel.core.arrays import Floats
from studies.io.cells import is_missing

#: The factors from each unit of a kind to the first. A number of fish or a fraction has no unit.
TO_CM = {"cm": 1.0, "mm": 0.1, "m": 100.0, "in": 2.54}
TO_GRAMS = {"g": 1.0, "kg": 1e3, "lb": 453.59237, "oz": 28.349523125, "t": 1e6, "tonnes": 1e6}
TO_YEARS = {"yr": 1.0, "months": 1 / 12, "days": 1 / 365.25}
TO_PER_YEAR = {"per_yr": 1.0, "per_month": 12.0, "per_day": 365.25}
_TO_CELSIUS = {"c": 1.0, "f": 5 / 9}
_TO_NUMBER = {"": 1.0, "thousands": 1e3, "millions": 1e6, "percent": 0.01}
_KINDS = (TO_CM, TO_GRAMS, TO_YEARS, TO_PER_YEAR, _TO_CELSIUS, _TO_NUMBER)
#: What a unit reads at the zero of the first of its kind.
_ZEROS = {"f": 32.0}
_SPELLINGS = {
    "yr": ("y", "yrs", "year", "years"),
    "months": ("month", "mo"),
    "days": ("day", "d"),
    "in": ("inch", "inches"),
    "g": ("grams", "gm"),
    "lb": ("lbs", "pounds"),
}

# Units in headers.


class Conversion(NamedTuple):
    """The column that another stands for, and how that other's values are converted to its unit."""

    name: str
    factor: float = 1.0
    zero: float = 0.0

    def apply(self, values: Floats) -> Floats:
        """Convert values. An error, being a difference, needs only the ``factor``."""
        return (values - self.zero) * self.factor


def conversions(column: str, *units: str) -> dict[str, Conversion]:
    """Name a column in each of these units, all of its kind, and give the conversion from each.

    >>> conversions("weight_kg", "g")
    {'weight_g': Conversion(name='weight_kg', factor=0.001, zero=0.0)}
    """
    kind = next(kind for kind in _KINDS if units[0] in kind)
    ours = next((unit for unit in kind if column.endswith(f"_{unit}")), "")
    stem = column.removesuffix(f"_{ours}")
    return {
        f"{stem}_{unit}": Conversion(column, kind[unit] / kind[ours], _ZEROS.get(unit, 0.0))
        for unit in units
    }


class Measure(NamedTuple):
    """Something measured, whose header is one of ``words`` and may end in one of ``units``.

    The preferred words and units come first.
    """

    name: str
    words: Sequence[str]
    units: Sequence[str]

    @property
    def columns(self) -> list[str]:
        """Our names for its columns: one for each unit, and last the one with no unit."""
        return [*(f"{self.name}_{unit}" for unit in self.units), self.name]

    @property
    def headers(self) -> dict[str, Sequence[str]]:
        """Each of those names, with the other headers that mean it."""
        headers: dict[str, Sequence[str]] = {self.name: self.words[1:]}
        for unit in self.units:
            pairs = product(self.words, (unit, *_SPELLINGS.get(unit, ())))
            headers[f"{self.name}_{unit}"] = ["_".join(pair) for pair in pairs][1:]
        return headers

    def unit_of(self, column: str | None) -> str | None:
        """Give the unit that one of its columns states."""
        return None if column in (None, self.name) else str(column).removeprefix(f"{self.name}_")


# Units in cells: beside a length, in a title, or in a row of their own under the header.

_AFTER_A_LENGTH = re.compile(r"[ _]?(cm|mm)\b")
_IN_A_TITLE = re.compile(r"(?<![^\W_])(cm|mm)(?![^\W_])")
_TO_CONVERT = re.compile(
    r"mm|m|in|inch(es)?|kg|lbs?|oz|months|days|per month|per day|percent|(°|deg ?)?f"
)
_AS_OURS = re.compile(
    r"cm|g|grams|t|tonnes|(per )?(y|yrs?|years?)|(°|deg ?)?c|n|no\.?"
    r"|numbers?|counts?|fish|tags|fraction|units?"
)


def split_length_unit(text: str) -> tuple[str, str]:
    """Part a text such as ``10-12 cm`` into its lengths and its unit, which may be empty."""
    unit = _AFTER_A_LENGTH.search(text)
    return _AFTER_A_LENGTH.sub("", text), unit[1] if unit else ""


def length_unit_in(titles: Iterable[Any]) -> str:
    """Give the unit of length that some titles and headers name; empty unless there is just one."""
    units = {unit[1] for title in titles if (unit := _IN_A_TITLE.search(str(title).lower()))}
    return units.pop() if len(units) == 1 else ""


def plain_unit(cell: Any) -> str:
    """Spell a unit in one way: ``1/months`` and ``month^-1`` are both ``per month``."""
    text = str(cell).lower().strip("()[]").replace("%", "percent")
    rate = re.fullmatch(r"(?:per |1?/)(?P<divisor>\w+?)s?|(?P<inverse>\w+?)s?\^?-1", text)
    if rate:
        return f"per {rate['divisor'] or rate['inverse']}"
    return f"{text}s" if text in ("month", "day") else text


def needs_converting(cell: Any) -> bool:
    """Tell whether a cell holds a unit other than those in our column names."""
    return bool(_TO_CONVERT.fullmatch(plain_unit(cell)))


def are_units(row: list[Any]) -> bool:
    """Tell whether a row holds units and nothing else."""
    units = [plain_unit(cell) for cell in row if not is_missing(cell)]
    if not units:
        return "-" in row
    known = all(_TO_CONVERT.fullmatch(unit) or _AS_OURS.fullmatch(unit) for unit in units)
    return known and any(len(unit) > 1 for unit in units)
