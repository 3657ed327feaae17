"""The columns that an assessment's tidy tables share: years, ages, and words from a short list."""

from collections.abc import Sequence

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from studies.io import cells
from studies.io.headers import header_key
from studies.io.remarks import spans
from studies.io.table import Table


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
