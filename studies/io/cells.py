"""Numbers, months and dates as they are typed into cells; and whole columns of numbers."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmodel.core.arrays import Floats
from studies.io.bad_rows import Fault

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", ".", "\u2013", "\u2014"}
#: Yes and no, in small letters. R writes them as T and F.
YES_OR_NO = dict.fromkeys(("yes", "y", "true", "t", "1"), True)
YES_OR_NO |= dict.fromkeys(("no", "n", "false", "f", "0"), False)
LAST_YEAR = 9999
_MONTHS = "january february march april may june july august september october november december"
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_PLUS = re.compile(r"(?:>=|\u2265) ?(\d+)|(\d+) ?(?:\+|plus)", re.ASCII | re.IGNORECASE)
#: The cells that need no thought, under each decimal mark and where the mark is not known.
_SIMPLE = {
    ".": re.compile(r"\d{1,20}(?:\.\d+)?", re.ASCII),
    ",": re.compile(r"\d{1,20}(?:,\d+)?", re.ASCII),
    None: re.compile(r"\d{1,20}", re.ASCII),
}
_SPACED = re.compile(r"[+-]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")


class Date(NamedTuple):
    """A date. One that is typed without a day is the first of its month."""

    year: int
    month: int
    day: int


def is_missing(cell: Any) -> bool:
    """Tell whether a cell is blank, or holds a mark for a missing value such as ``NA``."""
    return isinstance(cell, str) and cell.lower() in MISSING


def number(cell: Any, mark: str) -> float | None:
    """Read a cell with this decimal mark, giving None if it is no number. ``42%`` is 0.42."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell) if abs(cell) < 1e300 else None
    if not isinstance(cell, str):
        return None
    text = cell.lower().replace("\u2212", "-").replace("\u2013", "-").removeprefix("'")
    scale = 1
    if text.endswith("%"):
        text, scale = text.removesuffix("%").strip(), 100
    if _SPACED.fullmatch(text):
        text = re.sub(r"[ '\u2019]", "", text)
    other = "," if mark == "." else "."
    if other in text and not _GROUPED[mark].fullmatch(text):
        return None
    text = text.replace(other, "").replace(mark, ".")
    return float(text) / scale if _PLAIN.fullmatch(text) and abs(float(text)) < 1e300 else None


def plain_number(cell: Any) -> float | None:
    """Read a cell as a number, with either decimal mark and no mark of thousands."""
    return number(cell.replace(",", ".") if isinstance(cell, str) else cell, ".")


def simple_numbers(cells: Sequence[Any], mark: str | None) -> Floats:
    """Quickly read the cells that hold only digits and this decimal mark. Others are NaN."""
    simple = _SIMPLE[mark].fullmatch

    def read(cell: Any) -> float:
        if type(cell) is str:
            return float(cell.replace(",", ".")) if simple(cell) else np.nan
        return cell if type(cell) is float and abs(cell) < 1e300 else np.nan

    return np.fromiter(map(read, cells), float, len(cells))


def without_plus(cell: Any) -> Any:
    """Take the mark of a plus group off a cell: ``10+`` and ``>=10`` give ``10``."""
    found = _PLUS.fullmatch(cell) if isinstance(cell, str) else None
    return found[1] or found[2] if found else cell


def have_plus(cells: Sequence[Any]) -> NDArray[np.bool_]:
    """Tell which cells have the mark of a plus group."""
    marked = {cell for cell in set(cells) if without_plus(cell) != cell}
    if not marked:
        return np.zeros(len(cells), dtype=bool)
    return np.array([cell in marked for cell in cells], dtype=bool)


def marks_shown(cells: Sequence[Any]) -> set[str]:
    """Find the decimal marks that some cell cannot be read without."""
    joined = "\n".join([cell for cell in cells if isinstance(cell, str)])

    def is_shown(mark: str, other: str) -> bool:
        # Only a cell with this mark, or with the other one twice, can show it.
        if mark not in joined and not re.search(rf"\{other}\d\d\d\{other}", joined):
            return False
        texts = (cell for cell in cells if isinstance(cell, str))
        likely = (text for text in texts if mark in text or text.count(other) > 1)
        return any(number(t, other) is None and number(t, mark) is not None for t in likely)

    return {mark for mark, other in ((".", ","), (",", ".")) if is_shown(mark, other)}


def month_named(text: str) -> int | None:
    """Give the number of the month with this English name or abbreviation, or None."""
    typed = text.lower().rstrip(".")
    for month, name in enumerate(_MONTHS.split(), 1):
        if len(typed) >= 3 and name.startswith(typed):
            return month
    return None


def date_readings(cell: Any) -> dict[str, Date]:
    """Read a date under each order (``dmy``, ``mdy``) that makes it a real date.

    A year must have four digits.
    """
    if isinstance(cell, dt.date):
        return dict.fromkeys(("dmy", "mdy"), Date(cell.year, cell.month, cell.day))
    text = re.sub(r"[ T]\d{1,2}:\d\d.*$", "", str(cell).removesuffix(".0"))
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"[^\W\d_]{3,}|\d+", text)
    years = [part for part in parts if re.fullmatch(r"\d{4}", part)]
    rest = [part for part in parts if part not in years]
    if len(years) != 1 or not 1 <= len(rest) <= 2:
        return {}
    first = rest[0]
    second = rest[1] if len(rest) == 2 else "1"
    orders = {"dmy": (second, first), "mdy": (first, second)}
    if second.isalpha():
        orders["mdy"] = orders["dmy"]
    elif first.isalpha() or len(rest) == 1 or parts[0] == years[0]:
        orders["dmy"] = orders["mdy"]
    readings = {}
    for order, (month, day) in orders.items():
        try:
            date = dt.date(int(years[0]), month_named(month) or int(month), int(day))
        except (ValueError, OverflowError):
            continue
        readings[order] = Date(date.year, date.month, date.day)
    return readings


# Reading a column of cells as numbers, with the cause of each cell that cannot be used.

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
        typed = without_plus(cell) if rule.plus else cell
        reading = _number(typed, rule, mark, comma_separated)
        if rule.whole and reading.value % 1 > 0:
            return _Number(cause=f"{cell} is not a whole number", kind="not a whole number")
        if reading.value < rule.least:
            return _Number(cause=f"{cell} is below {rule.least:g}", kind=f"below {rule.least:g}")
        if reading.value > rule.most:
            return _Number(cause=f"{cell} is above {rule.most:g}", kind=f"above {rule.most:g}")
        return reading

    # Most cells are plain numbers within the rule, and only the others are looked at one by one.
    values = simple_numbers(column, mark or ("." if comma_separated else None))
    settled = (values >= rule.least) & (values <= rule.most)
    if rule.whole:
        settled &= values % 1 == 0
    others = np.flatnonzero(~settled).tolist()
    parsed = [read(column[row]) for row in others]
    values[others] = [reading.value for reading in parsed]
    faults = [
        Fault(row, name, reading.cause, reading.kind)
        for row, reading in zip(others, parsed, strict=True)
        if reading.cause
    ]
    return Numbers(values, faults, max((reading.guess for reading in parsed), default=""))


def _number(cell: Any, rule: Rule, mark: str | None, comma_separated: bool) -> _Number:
    """Read one cell, under each decimal mark that the table could have."""
    if is_missing(cell):
        return _Number(np.nan) if rule.blanks else _Number(cause="a number is needed here")
    readings = [number(cell, possible) for possible in mark or ".,"]
    values = {value for value in readings if value is not None}
    if len(values) > 1 and rule.whole:
        values = {value for value in values if value % 1 == 0}
    if len(values) > 1 and comma_separated:
        guess = "commas in numbers are read as thousands; see `decimal`" if "," in cell else ""
        return _Number(number(cell, ".") or 0.0, guess=guess)
    if len(values) > 1:
        doubt = f"{cell} could have a decimal mark or a thousands mark"
        advice = "give `decimal='point'` or `decimal='comma'`"
        return _Number(cause=f"{doubt}; {advice}", kind=AMBIGUOUS)
    if not values:
        return _Number(cause=f"{str(cell)[:60]!r} is not a number", kind="not a number")
    return _Number(values.pop())
