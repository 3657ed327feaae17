"""How a setting of an analysis is declared, how its text is read, and the settings that all share.

A setting is an annotated attribute of an `Analysis`. Its type is what Python may give for it, and
its `Syntax` reads what is typed after its option. Help is built from these, so this module imports
nothing heavy; pydantic is loaded only to check a value.
"""

import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from opmodel.core import limits


class Syntax(NamedTuple):
    """How a setting is typed.

    ``parse`` turns the text into a value, or raises a ValueError with the cause. An option that is
    ``repeated`` may be given several times, and its ``parse`` gets the list of texts. Where
    it ``may_be_empty``, as from a script's unset variable, empty text counts as not given.
    """

    metavar: str
    parse: Callable[[Any], Any] = lambda text: text
    repeated: bool = False
    may_be_empty: bool = False


class Setting(NamedTuple):
    """What a setting means, and how it is given.

    Attributes
    ----------
    help
        A sentence or two. Front ends add the default.
    syntax
        How it is typed. A flag, a number or a choice needs none.
    panel
        The heading that it is listed under. The usual settings have none.
    methods
        The methods that use it, if not all do. Any other refuses it.
    least, most
        The limits of a number.
    short
        A short option, such as ``-e``.
    metavar
        What help shows in place of a number, if not N or X.
    says_default
        Whether ``help`` itself says what the default is.
    """

    help: str
    syntax: Syntax | None = None
    panel: str = ""
    methods: tuple[str, ...] = ()
    least: float | None = None
    most: float | None = None
    short: str = ""
    metavar: str = ""
    says_default: bool = False


def parse_numbers(text: str, count: int = 1, least: float = 0.0) -> list[float]:
    """Read ``count`` numbers above ``least``, with commas between them."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if len(values) != count or not all(least < value < 1e9 for value in values):
        wanted = "a number" if count == 1 else f"{count} numbers with commas between"
        raise ValueError(f"{text!r} is not {wanted}{', above 0' if least == 0 else ''}")
    return values


def parse_number(text: str) -> float:
    """Read one number above 0."""
    return parse_numbers(text)[0]


def parse_pairs(texts: Sequence[str], parse: Callable[[str], Any] = str) -> dict[str, Any]:
    """Read the ``NAME=VALUE`` texts of a repeated option."""
    found: dict[str, str] = {}
    for text in texts:
        if not re.fullmatch(r"[^=]+=.+", text):
            raise ValueError(f"write {text!r} as NAME=VALUE")
        name, value = text.split("=", 1)
        if found.setdefault(name, value) != value:
            raise ValueError(f"{name} is given twice, with different values")
    return {name: parse(value) for name, value in found.items()}


def parse_span(text: str, most: int = limits.AGE, end: float | None = None) -> tuple[int, int]:
    """Read the first and last of a range: ``1-10``, ``4``, or ``6+`` where there is an ``end``."""
    pattern = r"\s*(?P<first>\d{1,4})\s*(?:[-:]\s*(?P<last>\d{1,4})|(?P<plus>\+))?\s*"
    found = re.fullmatch(pattern, text, re.ASCII)
    if found and (end is not None or not found["plus"]):
        first = int(found["first"])
        last = int(end or 0) if found["plus"] else int(found["last"] or first)
        if first <= last <= most:
            return first, last
    raise ValueError(f"{text!r} is not a rising range such as 1-10, ending by {most}")


def check_limits(value: float, setting: Setting) -> None:
    """Refuse a number that is outside a setting's limits."""
    least = -math.inf if setting.least is None else setting.least
    most = math.inf if setting.most is None else setting.most
    if (setting.least, setting.most) != (None, None) and not least <= value <= most:
        wanted = f"{least:g} or more" if most == math.inf else f"from {least:g} to {most:g}"
        raise ValueError(f"it must be {wanted}, not {value}")


def pairs(metavar: str, parse: Callable[[str], Any] = str) -> Syntax:
    """Give the syntax of a dictionary, which is typed as one ``NAME=VALUE`` for each entry."""
    return Syntax(metavar, partial(parse_pairs, parse=parse), repeated=True)


NAME, FILE, FOLDER = Syntax("NAME"), Syntax("FILE"), Syntax("FOLDER", Path)
STAGES = Syntax("STAGES", lambda text: [stage.strip() for stage in text.split(",") if text])
READING = "Reading files"

Format = Annotated[Literal["table", "csv", "json"], Setting("How to print.")]
Out = Annotated[Path | None, Setting("Write a page there, with its figures and tables.", FOLDER)]
By = Annotated[
    list[str] | None,
    Setting("A result for each value of this column. Repeat it.", Syntax("COLUMN", repeated=True)),
]
#: Ids; or from Python, estimators themselves.
Estimators = Annotated[
    list[Any] | None,
    Setting(
        "An estimator's id, or file.py:name. Repeat it for more.",
        Syntax("ID", repeated=True),
        short="-e",
    ),
]
Column = Annotated[
    dict[str, str] | None,
    Setting(
        "Your header for one of our columns. Repeat it for more.", pairs("OURS=YOURS"), READING
    ),
]
Sheet = Annotated[str | None, Setting("The workbook's sheet.", NAME, READING)]
Encoding = Annotated[str | None, Setting("The text's encoding, such as cp1250.", NAME, READING)]
Decimal = Annotated[Literal["point", "comma"] | None, Setting("The decimal mark.", panel=READING)]
Dates = Annotated[Literal["dmy", "mdy"] | None, Setting("The order within dates.", panel=READING)]
SkipBadRows = Annotated[bool, Setting("Go on without rows that cannot be used.", panel=READING)]
OnePerRow = Annotated[
    bool, Setting("Each row is one fish or tag; no column counts them.", panel=READING)
]
Mature = Annotated[
    list[str | int] | None,
    Setting("In a file of fish, the stages that are mature, as in 3,4,5.", STAGES, READING),
]
