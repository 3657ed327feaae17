"""What a reader has to say of an assessment's files, kept with the data that it makes of them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from opmodel.assessment.records import AssessmentData
from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from studies.errors import located, note
from studies.io import cells
from studies.io.headers import header_key
from studies.io.table import Table

CATCH = "catch"
#: A series whose CVs are all above this probably has percentages.
_MOST_CV = 2.0
#: A year whose weights are this many times those of the others probably has another unit.
_WEIGHT_JUMP = 20.0


class Remarks:
    """``notes`` say what was pooled or ignored; ``cautions`` put any result in doubt."""

    def __init__(self, source: Path) -> None:
        self.source = source
        self.notes: list[str] = []
        self.cautions: list[str] = []

    def record(self, **fields: Any) -> AssessmentData:
        """Make the record of these fields, and give each remark as a warning."""
        with located(self.source):
            data = AssessmentData(**fields)
        self.cautions += _suspicions(data)
        for remark in (*self.notes, *self.cautions):
            note(f"{self.source}: {remark}")
        return replace(data, notes=tuple(self.notes), cautions=tuple(self.cautions))


def _suspicions(data: AssessmentData) -> Iterator[str]:
    """Name what a fit would take without complaint, but should not be trusted on."""
    if not data.indices:
        yield "there is no index of abundance, so stock size rests on the catch's ages alone"
    for series in data.series:
        cvs = series.cv[series.total > 0]
        if len(cvs) and cvs.min() > _MOST_CV:
            yield (
                f"every CV of {series.name} is {cvs.min():g} or more, so its totals count for "
                "almost nothing; a CV of 20% is entered as 0.2"
            )
    for kind, weight in (("stock", data.stock_weight), ("catch", data.catch.weight)):
        if weight is not None and (odd := in_another_unit(weight, _WEIGHT_JUMP)).any():
            yield (
                f"the {kind} weights of {spans(data.year[odd])} differ over {_WEIGHT_JUMP:g}-fold "
                "from those of other years; are they in another unit?"
            )


def in_another_unit(values: Floats, jump: float) -> NDArray[np.bool_]:
    """Mark the years in which most values differ from their age's median by over this factor."""
    logs = pd.DataFrame(np.log(np.where(values > 0, values, np.nan)))
    apart = (logs - logs.median()).median(axis=1)
    return np.asarray(apart.abs() > np.log(jump))


def spans(values: Floats) -> str:
    """List rising years or ages briefly, as in "1990-1994, 1998"."""
    runs = np.split(values, np.flatnonzero(np.diff(values) != 1) + 1)
    return ", ".join(f"{r[0]:g}" if len(r) == 1 else f"{r[0]:g}-{r[-1]:g}" for r in runs)


def distinct(names: Iterable[str]) -> list[str]:
    """Number any index whose name is the catch's, or that of an earlier index."""
    taken = [CATCH]
    for name in names:
        free, copy = name, 1
        while free in taken:
            copy += 1
            free = f"{name} ({copy})"
        taken.append(free)
    return taken[1:]


# The columns that an assessment's tidy tables share: years, ages, and words from a short list.


def years(table: Table) -> Floats:
    """Read the column of years."""
    return table.numbers("year", whole=True, most=cells.LAST_YEAR)


def ages(table: Table) -> Floats:
    """Read the column of ages, in which ``10+`` is 10."""
    return table.numbers("age", whole=True, most=limits.AGE, plus=True)


def year_positions(table: Table, year: Floats) -> Ints:
    """Give each row's position among the assessment's years."""
    return _positions(table, "year", years(table), year)


def age_positions(table: Table, age: Floats) -> Ints:
    """Give each row's position among the assessment's ages. Only the last may be a plus group."""
    found, typed = ages(table), table.cells("age")
    marked = cells.have_plus(typed)
    cause = f"is a plus group, but the assessment's plus group is {age[-1]:g}+"
    table.refuse_where(marked & (found != age[-1]), "age", cause, shown=typed)
    return _positions(table, "age", found, age)


def _positions(table: Table, column: str, found: Floats, known: Floats) -> Ints:
    cause = f"is outside the {column}s of the table of biology, {spans(known)}"
    table.refuse_where(~np.isin(found, known), column, cause, shown=found)
    return np.asarray(found - known[0], dtype=np.int64)


def optional_numbers(table: Table, column: str) -> Floats:
    """Read a column that may have blanks, or be absent, as NaN."""
    return table.numbers(column, blanks=True) if column in table else np.full(len(table), np.nan)


def choices(table: Table, column: str, allowed: Sequence[str], blank: str = "") -> list[str]:
    """Read a column of words from a list. A blank, or no column, means ``blank`` if given."""
    if blank and column not in table:
        return [blank] * len(table)
    typed = table.texts(column, blanks=bool(blank))
    found = [blank if cells.is_missing(text) else header_key(text) for text in typed]
    cause = f"is not {' or '.join(allowed)}"
    table.refuse_where([word not in allowed for word in found], column, cause, shown=typed)
    return found
