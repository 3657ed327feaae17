"""Reading ages, and ranges of them, that may be fractions of a year."""

import re
from fractions import Fraction

from opmodel.core import limits
from studies.errors import InputError

_NUMBER = r"\s*(\d{1,4}/[1-9]\d{0,3}|\d{1,4}(?:\.\d{1,17})?|\.\d{1,17})\s*"
_RANGE = re.compile(rf"{_NUMBER}(?:[-:]{_NUMBER})?", re.ASCII)
_STEPPED = re.compile(rf"{_NUMBER}[-:]{_NUMBER}(?::|by){_NUMBER}", re.ASCII)
_SHORTEST_STEP = Fraction(1, 366)
#: A step that was rounded, as 0.0833 is, still reaches an end that it misses by this share of it.
_NEARLY = Fraction(1, 100)


def age_span(option: str, text: str) -> tuple[float, float]:
    """Read the first and last of a range of ages, such as ``1-10``, ``0-1/2`` or ``4``."""
    if found := _RANGE.fullmatch(text):
        first, last = Fraction(found[1]), Fraction(found[2] or found[1])
        if first <= last <= limits.AGE:
            return float(first), float(last)
    raise InputError(
        f"{option}: {text!r} is not a rising range such as 1-10, ending by {limits.AGE}"
    )


def age_list(text: str) -> list[float]:
    """Read ``--ages``: ranges such as ``1-10`` or ``0-2:1/12``, or ages, with commas between."""
    ages: list[Fraction] = []
    for part in text.split(","):
        own = _ages_of(part)
        # Two ranges may meet at an age, as in 0-1:1/12,1-5.
        if ages and own[0] == ages[-1] and len(own) > 1:
            own = own[1:]
        if ages and own[0] <= ages[-1]:
            raise InputError(f"--ages: {part.strip()!r} does not come after {float(ages[-1]):g}")
        ages += own
    return [float(age) for age in ages]


def _ages_of(part: str) -> list[Fraction]:
    found = _STEPPED.fullmatch(part) or _RANGE.fullmatch(part)
    first, last = (Fraction(found[1]), Fraction(found[2] or found[1])) if found else (1, 0)
    if not found or not first <= last <= limits.AGE:
        raise InputError(
            f"--ages: {part!r} is not a rising range such as 1-10, ending by {limits.AGE}; "
            "for fractions add a step, as in 0-2:1/12, or list them, as in 0,0.25,0.5"
        )
    if found.re is _RANGE and (last - first) % 1:
        raise InputError(f"--ages: {part.strip()!r} needs a step, as in {part.strip()}:1/12")
    step = Fraction(found[3]) if found.re is _STEPPED else Fraction(1)
    if step < _SHORTEST_STEP:
        raise InputError(f"--ages: the step of {part.strip()!r} is under a day")
    return [first + step * at for at in range(int((last - first) / step + _NEARLY) + 1)]
