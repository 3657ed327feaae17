"""Reading a column of cells as numbers, with the cause of each cell that cannot be used."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from opmodel.core.arrays import Floats
from studies.io import cells
from studies.io.bad_rows import Fault

#: The kind of a fault that is a question about the whole file, and so no bad row to skip.
AMBIGUOUS = "ambiguous"


class Rule(NamedTuple):
    """What a column may hold. The fields are the arguments of `Table.numbers`."""

    blanks: bool
    whole: bool
    least: float
    most: float
    plus: bool


class Numbers(NamedTuple):
    """A number for each cell, the faults of those that have none, and any guess that was made."""

    values: Floats
    faults: list[Fault]
    guess: str


class _Number(NamedTuple):
    """A cell's number, or the cause of its refusal."""

    value: float = np.nan
    cause: str = ""
    kind: str = ""
    guess: str = ""


def read_numbers(
    name: str, column: Sequence[Any], rule: Rule, mark: str | None, delimiter: str
) -> Numbers:
    """Read the cells of the column ``name``. ``mark`` is the decimal mark, if that is known."""
    comma_separated = delimiter == ","

    @cache
    def read(cell: Any) -> _Number:
        typed = cells.without_plus(cell) if rule.plus else cell
        number = _number(typed, rule, mark, comma_separated)
        if rule.whole and number.value % 1 > 0:
            return _Number(cause=f"{cell} is not a whole number", kind="not a whole number")
        if number.value < rule.least:
            return _Number(cause=f"{cell} is below {rule.least:g}", kind=f"below {rule.least:g}")
        if number.value > rule.most:
            return _Number(cause=f"{cell} is above {rule.most:g}", kind=f"above {rule.most:g}")
        return number

    # Most cells are plain numbers within the rule, and only the others are looked at one by one.
    values = cells.simple_numbers(column, mark or ("." if comma_separated else None))
    settled = (values >= rule.least) & (values <= rule.most)
    if rule.whole:
        settled &= values % 1 == 0
    others = np.flatnonzero(~settled).tolist()
    parsed = [read(column[row]) for row in others]
    values[others] = [number.value for number in parsed]
    faults = [
        Fault(row, name, number.cause, number.kind)
        for row, number in zip(others, parsed, strict=True)
        if number.cause
    ]
    return Numbers(values, faults, max((number.guess for number in parsed), default=""))


def _number(cell: Any, rule: Rule, mark: str | None, comma_separated: bool) -> _Number:
    """Read one cell, under each decimal mark that the table could have."""
    if cells.is_missing(cell):
        return _Number(np.nan) if rule.blanks else _Number(cause="a number is needed here")
    readings = [cells.number(cell, possible) for possible in mark or ".,"]
    values = {value for value in readings if value is not None}
    if len(values) > 1 and rule.whole:
        values = {value for value in values if value % 1 == 0}
    if len(values) > 1 and comma_separated:
        guess = "commas in numbers are read as thousands; see `decimal`" if "," in cell else ""
        return _Number(cells.number(cell, ".") or 0.0, guess=guess)
    if len(values) > 1:
        doubt = f"{cell} could have a decimal mark or a thousands mark"
        advice = "give `decimal='point'` or `decimal='comma'`"
        return _Number(cause=f"{doubt}; {advice}", kind=AMBIGUOUS)
    if not values:
        return _Number(cause=f"{str(cell)[:60]!r} is not a number", kind="not a number")
    return _Number(values.pop())
