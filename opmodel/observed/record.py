"""What every kind of data has: a name, an example, and the tables that hold it on disk."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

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
