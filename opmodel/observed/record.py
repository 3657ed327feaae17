"""What every kind of data has: a name, an example, and the tables that hold it on disk.

A record checks its tables, so that a bad cell is refused by name: "year 1990, age 3".
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from opmodel.core.arrays import Floats, read_only

#: Each column's name, and its values.
Columns = dict[str, Any]
#: Each file's name without its ending, and that file's columns.
Tables = dict[str, Columns]


class Record:
    """One stock's or one replicate's data of one kind. It cannot be changed.

    Attributes
    ----------
    argument, meaning
        The name by which an estimator asks for it, and what it is in words.
    files
        Every table that `tables` can give.
    spans
        The parts of a stock's life that these data alone tell of, each with its description.
        An estimator's `Target` may name one, and the record's sampler gives the truth there.
    """

    argument: ClassVar[str]
    meaning: ClassVar[str]
    files: ClassVar[tuple[str, ...]]
    spans: ClassVar[Mapping[str, str]] = {}

    @classmethod
    def example(cls) -> Self:
        """Made-up data from a fished stock with an M of 0.2, for `check_estimator` to try."""
        raise NotImplementedError

    def tables(self) -> Tables:
        """The data as the tables that the commands read."""
        raise NotImplementedError

    def _set(self, name: str, value: object) -> None:
        """Store a field's checked value. Only a record that is still being made may do so."""
        object.__setattr__(self, name, value)


@dataclass(frozen=True, eq=False, kw_only=True)
class AgedRecord(Record):
    """Data by age, with when and how they were taken. Each such record describes these fields."""

    year: Floats | None = None
    time_of_year: float = 0.0
    fleet: str = ""
    plus_group: float | None = None
    cautions: tuple[str, ...] = ()

    def _written(self, ages: Floats) -> Floats | list[str]:
        """Ages as a table holds them, where those in a plus group are written as ``10+``."""
        if self.plus_group is None:
            return ages
        return [f"{self.plus_group:g}+" if age >= self.plus_group else f"{age:g}" for age in ages]

    def _freeze(self, *columns: str) -> None:
        """Replace these columns, and the year, by read-only copies."""
        for name in columns:
            self._set(name, read_only(getattr(self, name)))
        if self.year is not None:
            self._set("year", read_only(self.year))
        if not 0 <= self.time_of_year <= 1:
            raise ValueError("time_of_year must lie between 0 and 1")


# Checking tables


class Rule(NamedTuple):
    """The range that a table's numbers must lie in, and that range in words."""

    least: float
    most: float
    words: str


_LARGEST = float(np.finfo(float).max)
NOT_NEGATIVE = Rule(0, _LARGEST, "a number, 0 or more")
POSITIVE = Rule(float(np.finfo(float).tiny), _LARGEST, "a number above 0")
FRACTION = Rule(0, 1, "between 0 and 1")


class Axes:
    """The labels along each side of a table, and whose table it is, if errors should say."""

    def __init__(self, owner: str, labels: dict[str, Any]) -> None:
        self.owner, self.labels = owner, labels
        self.shape = tuple(len(along) for along in labels.values())
        self._whose = f"{owner}: " if owner else ""

    def table(self, name: str, values: Any, rule: Rule = NOT_NEGATIVE, gaps: bool = False) -> Any:
        """A full, read-only table of numbers that keep a rule. With ``gaps``, NaN is allowed."""
        table = np.empty(self.shape)
        try:
            table[...] = values
        except (TypeError, ValueError):
            by = " and ".join(self.labels)
            raise ValueError(
                f"{self._whose}{name} must be numbers by {by}, of shape {self.shape}"
            ) from None
        good = (table >= rule.least) & (table <= rule.most)
        self.refuse(name, table, ~(good | np.isnan(table)) if gaps else ~good, rule.words)
        table.flags.writeable = False
        return table

    def optional(self, name: str, values: Any, rule: Rule = NOT_NEGATIVE) -> Any:
        """As `table`, for one that may be None."""
        return None if values is None else self.table(name, values, rule)

    def refuse(self, name: str, values: Floats, bad: Any, rule: str) -> None:
        """Raise a ValueError that names the first cell that is ``bad``, if there is one."""
        if bad.any():
            value = values[bad][0]
            shown = "missing" if np.isnan(value) else f"{value:g}"
            raise ValueError(
                f"{self._whose}{name} is {shown} at {self.place(bad)}; it must be {rule}"
            )

    def place(self, marked: Any) -> str:
        """The first marked cell in words, such as "year 1990, age 3"."""
        sides = zip(self.labels.items(), np.argwhere(marked)[0], strict=True)
        return ", ".join(f"{side} {label_of(along[at])}" for (side, along), at in sides)


def label_of(value: Any) -> str:
    """A year, age, class or season as text."""
    return value if isinstance(value, str) else f"{value:g}"


def distinct(what: str, names: Sequence[Any]) -> tuple[str, ...]:
    """Names as text, if none is blank and no two are the same."""
    labels = tuple(label_of(name) for name in names)
    seen = set()
    for label in labels:
        if not label.strip():
            raise ValueError(f"every {what} needs a name")
        if label in seen:
            raise ValueError(f"{label!r} is the name of more than one {what}")
        seen.add(label)
    return labels


def listed_years(owner: str, given: Any, known: Floats) -> Floats:
    """Some of a food web's years, each given once."""
    years: Floats = read_only(np.atleast_1d(given))
    for year in years:
        if not known[0] <= year <= known[-1] or year % 1:
            raise ValueError(
                f"{owner}: year {year:g} is not among those of the catch, "
                f"{known[0]:g} to {known[-1]:g}"
            )
    distinct(f"year of {owner}", years.tolist())
    return years


def successive(name: str, given: Any) -> Floats:
    """Return years or ages as a read-only array, if they are whole and rise by one."""
    values: Floats = read_only(given)
    if values.ndim != 1 or len(values) < 2:
        raise ValueError(f"there must be a list of two or more {name}s")
    if not float(values[0]).is_integer():
        raise ValueError(f"the first {name} is {values[0]:g}; it must be a whole number")
    gaps = np.flatnonzero(np.diff(values) != 1)
    if len(gaps):
        before, after = values[gaps[0] : gaps[0] + 2]
        raise ValueError(f"{name} {after:g} follows {before:g}; {name}s must rise by one")
    return values
