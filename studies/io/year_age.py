"""What the readers of assessments and of food webs share: years, ages, and a record's messages."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from opmodel.observed.messages import Message
from studies.errors import InputError, collecting_messages, tell
from studies.io.cells import LAST_YEAR
from studies.io.sources import DataSource
from studies.io.table import Table, read_valid_rows

if TYPE_CHECKING:
    from opmodel.assessment.records import AssessmentData
    from opmodel.predation.records.food_web import FoodWebData

#: The name of the catch among an assessment's series.
CATCH = "catch"
Record = TypeVar("Record", "AssessmentData", "FoodWebData")


def read_record(
    source: DataSource, read: Callable[[], Record], tables: Collection[Table] = ()
) -> Record:
    """Give the record that ``read`` makes, from the valid rows of any tables, with its messages.

    A note or caution that is about nothing narrower is told as about the source, and kept in the
    record's ``notes`` or ``cautions``. The cautions of the tables are kept too.
    """

    def read_with_messages() -> Record:
        try:
            with collecting_messages(hold=True) as messages:
                record = read()
        finally:
            tell(*(message for message in messages if message.about))
        notes = [m.text for m in messages if not m.about and m.level == "note"]
        cautions = [m.text for m in messages if not m.about and m.level == "caution"]
        tell(*(Message(text, "note", str(source)) for text in notes))
        tell(*(Message(text, "caution", str(source)) for text in cautions))
        cautions += dict.fromkeys(text for table in tables for text in table.cautions)
        return replace(record, notes=tuple(notes), cautions=tuple(cautions))

    return read_valid_rows(tables, read_with_messages)


def years(table: Table) -> Floats:
    """Read the column of years."""
    return table.numbers("year", whole=True, most=LAST_YEAR)


def ages(table: Table) -> Floats:
    """Read the column of ages, in which ``10+`` is 10."""
    return table.numbers("age", whole=True, most=limits.AGE, plus=True)


def optional_numbers(table: Table, column: str) -> Floats:
    """Read a column that may have blanks, or be absent, as NaN."""
    return table.numbers(column, blanks=True) if column in table else np.full(len(table), np.nan)


def positions_among(table: Table, column: str, values: Floats, known: Floats, what: str) -> Ints:
    """Give each row's position among successive years or ages. ``what`` names them."""
    cause = f"is outside the {what}, {spans(known)}"
    table.refuse_where(~np.isin(values, known), column, cause, shown=values)
    return np.asarray(values - known[0], dtype=np.int64)


def refuse_ages_as_columns(table: Table) -> None:
    """Refuse a table that has a column for each age, where it needs a row for each."""
    wide = [name for name in table.headers if re.fullmatch(r"(?i)(age|a|x)?[ _.]?\d+[+.]?", name)]
    if "age" not in table and len(wide) > 1:
        raise InputError(
            f"{table.source}: it has a column for each age ({wide[0]} to {wide[-1]}), but needs a "
            "row for each, with a column named age; in R, tidyr::pivot_longer makes that, and in "
            "pandas, melt"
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


def distinct_index_names(names: Iterable[str]) -> list[str]:
    """Number any index whose name is the catch's, or that of an earlier index."""
    taken = [CATCH]
    for name in names:
        free, copy = name, 1
        while free in taken:
            copy += 1
            free = f"{name} ({copy})"
        taken.append(free)
    return taken[1:]
