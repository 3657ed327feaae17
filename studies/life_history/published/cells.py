"""One published figure beside ours."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators import registry

UNEXPLAINED = "UNEXPLAINED"


@dataclass(frozen=True)
class Cell:
    """A published figure beside ours.

    ``reason`` is why the two are known to differ, or why ours cannot be computed.
    """

    table: str
    column: str
    row: str
    published: float
    ours: float
    tolerance: float
    reason: str = ""

    @property
    def status(self) -> str:
        """Say whether the two match and, if not, whether that is explained."""
        # The slack keeps a difference of exactly the tolerance from failing by rounding.
        if abs(self.ours - self.published) <= self.tolerance + 1e-12:
            return "match"
        if not self.reason or (np.isnan(self.ours) and not np.isnan(self.published)):
            return UNEXPLAINED
        return "not computable" if np.isnan(self.ours) else "differs"


def column(
    table: str,
    name: str,
    rows: Iterable[object],
    published: Iterable[float],
    ours: Iterable[float],
    tolerance: float,
    reason: str = "",
) -> Iterator[Cell]:
    """Pair a published column with ours, row by row."""
    for row, printed, value in zip(rows, published, ours, strict=True):
        yield Cell(table, name, str(row), float(printed), float(value), tolerance, reason)


def not_computable(table: str, name: str, reason: str) -> Cell:
    """Make the one cell that stands for a column whose inputs were not published."""
    return Cell(table, name, "all", np.nan, np.nan, np.nan, reason)


def aged(ages: Iterable[int]) -> list[str]:
    """Label rows by age."""
    return [f"age {age}" for age in ages]


def value(name: str, ages: Any = (), **inputs: Any) -> Any:
    """Run a registered estimator and return its value."""
    return registry.get(name)(ages, **inputs).value
