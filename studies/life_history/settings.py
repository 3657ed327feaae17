"""The settings of every command that takes a stock's inputs, and how ages are typed.

Help is built from these, so this module imports nothing heavy.
"""

import re
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Annotated

from opmodel.core import limits
from studies.errors import located
from studies.io.options import ReadOptions, Source
from studies.settings import NAME, Setting, Syntax, pairs, parse_number

if TYPE_CHECKING:
    from studies.life_history.read.stocks import Stocks

_NUMBER = r"\s*(\d{1,4}/[1-9]\d{0,3}|\d{1,4}(?:\.\d{1,17})?|\.\d{1,17})\s*"
_RANGE = re.compile(rf"{_NUMBER}(?:[-:]{_NUMBER})?", re.ASCII)
_STEPPED = re.compile(rf"{_NUMBER}[-:]{_NUMBER}(?::|by){_NUMBER}", re.ASCII)
_SHORTEST_STEP = Fraction(1, 366)
#: A step that was rounded, as 0.0833 is, still reaches an end that it misses by this share of it.
_NEARLY = Fraction(1, 100)


def parse_age_range(text: str) -> tuple[float, float]:
    """Read the first and last of a range of ages, such as ``1-10``, ``0-1/2`` or ``4``."""
    if match := _RANGE.fullmatch(text):
        first, last = Fraction(match[1]), Fraction(match[2] or match[1])
        if first <= last <= limits.AGE:
            return float(first), float(last)
    raise ValueError(f"{text!r} is not a rising range such as 1-10, ending by {limits.AGE}")


def parse_age_groups(text: str) -> list[tuple[float, float | None]]:
    """Read ranges with commas between them. One such as ``6+`` has no last age."""
    groups: list[tuple[float, float | None]] = []
    for part in text.split(","):
        start, plus, rest = part.partition("+")
        is_open = bool(plus) and not rest.strip() and not set("-:") & set(start)
        first, last = parse_age_range(start if is_open else part)
        groups.append((first, None if is_open else last))
    return groups


def parse_ages(text: str) -> list[float]:
    """Read ranges such as ``1-10`` or ``0-2:1/12``, or single ages, with commas between."""
    ages: list[Fraction] = []
    for part in text.split(","):
        more = _ages_of(part)
        # Two ranges may meet at an age, as in 0-1:1/12,1-5.
        if ages and more[0] == ages[-1] and len(more) > 1:
            more = more[1:]
        if ages and more[0] <= ages[-1]:
            raise ValueError(f"{part.strip()!r} does not come after {float(ages[-1]):g}")
        ages += more
    return [float(age) for age in ages]


def _ages_of(part: str) -> list[Fraction]:
    match = _STEPPED.fullmatch(part) or _RANGE.fullmatch(part)
    first, last = (Fraction(match[1]), Fraction(match[2] or match[1])) if match else (1, 0)
    if not match or not first <= last <= limits.AGE:
        raise ValueError(
            f"{part!r} is not a rising range such as 1-10, ending by {limits.AGE}; "
            "for fractions add a step, as in 0-2:1/12, or list them, as in 0,0.25,0.5"
        )
    if match.re is _RANGE and (last - first) % 1:
        raise ValueError(f"{part.strip()!r} needs a step, as in {part.strip()}:1/12")
    step = Fraction(match[3]) if match.re is _STEPPED else Fraction(1)
    if step < _SHORTEST_STEP:
        raise ValueError(f"the step of {part.strip()!r} is under a day")
    return [first + step * at for at in range(int((last - first) / step + _NEARLY) + 1)]


#: The help of an argument or a setting that `studies.read_stocks` reads.
SPECIES = "A built-in species, a TOML file, or a table of stocks or of fish (CSV or workbook)."
#: The fishing that the figure of yield per recruit assumes, if not told.
F_PER_YR, RECRUIT_AGE = 0.2, 1
ages_setting = partial(Setting, syntax=Syntax("AGES", parse_ages, may_be_empty=True))

Stock = Annotated[str | None, Setting("The name of one stock in a table.", NAME)]
Ages = Annotated[
    list[float] | None, ages_setting("The ages wanted: 0-10, 0-2:1/12 (with a step), or 0,0.25,1.")
]
TimeOfYear = Annotated[
    float | None, Setting("When sizes are taken: 0.5 is mid-year or mid-step.", least=0, most=1)
]
Cv = Annotated[
    dict[str, float] | None,
    Setting(
        "An input's error, as in tmax_yr=0.2. Repeat it for more.", pairs("INPUT=CV", parse_number)
    ),
]


def chosen_stocks(species: Source, options: ReadOptions, stock: str | None) -> "Stocks":
    """Read the stocks, or only the one that the setting `Stock` names."""
    from studies.life_history.read.stocks import read_stocks

    stocks = read_stocks(species, options)
    with located("`stock`"):
        return stocks if stock is None else stocks.only(stock)
