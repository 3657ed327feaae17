"""The options of the command that fits lengths, and how their text is read."""

import math
import re
from typing import Annotated, Literal

from studies.cli.shared import in_panel
from studies.errors import InputError

_BINS, _GROWTH, _ELEFAN, _MIXTURE = "Bins and samples", "Growth", "For elefan", "For mixture"
_LINES, _MEANS = "For catch-curve, powell-wetherall and beyer", "For mean-length"
_GRID = "X|LOW:HIGH:STEP"
#: A range with no step has this many values, and none has more than the most.
_VALUES, _MOST_VALUES = 41, 10_000

Method = Literal["elefan", "mixture", "catch-curve", "powell-wetherall", "beyer", "mean-length"]
BinCm = Annotated[
    float | None, in_panel(_BINS, help="The bins' width: for single fish, or to join bins.")
]
LengthsAre = Annotated[
    Literal["midpoints", "lower"] | None,
    in_panel(_BINS, help="What one column of lengths holds; for counts, midpoints by default."),
]
Unit = Annotated[
    Literal["cm", "mm", "m", "in"] | None,
    in_panel(_BINS, help="The unit, where no header gives it."),
]
PoolMonths = Annotated[
    bool, in_panel(_BINS, "--pool-months", help="Make one sample of each month.")
]
LinfCm = Annotated[
    str | None,
    in_panel(_GROWTH, metavar=_GRID, help="Linf, in cm. For elefan, a value to hold or a grid."),
]
KPerYr = Annotated[
    str | None, in_panel(_GROWTH, metavar=_GRID, help="K. For elefan, a value to hold or a grid.")
]
Species = Annotated[
    str | None,
    in_panel(_GROWTH, metavar="FILE", help="For mortality, a species file that gives Linf and K."),
]
Anchor = Annotated[
    str | None, in_panel(_ELEFAN, metavar=_GRID, help="The time of year of length 0, from 0 to 1.")
]
Seasonal = Annotated[bool, in_panel(_ELEFAN, "--seasonal", help="Try seasonal growth too.")]
Amplitude = Annotated[
    str | None, in_panel(_ELEFAN, metavar=_GRID, help="Seasonal growth's C, from 0 to 1.")
]
FastestAt = Annotated[
    str | None, in_panel(_ELEFAN, metavar=_GRID, help="Its ts: when in the year growth is fastest.")
]
Window = Annotated[
    str | None,
    in_panel(_ELEFAN, metavar="N|auto", help="The odd width of the moving average; by default 5."),
]
DampSmallCounts = Annotated[
    bool, in_panel(_ELEFAN, "--damp-small-counts", help="Shrink peaks that rest on few fish.")
]
NoFlagging = Annotated[
    bool, in_panel(_ELEFAN, "--no-flagging", help="Count each bin once, and not each peak.")
]
MaxAgeYr = Annotated[
    float | None,
    in_panel(_ELEFAN, help="The age to follow cohorts to, if not 95% of Linf."),
]
Ages = Annotated[
    str | None,
    in_panel(
        _MIXTURE, metavar="N|LOW-HIGH", help="How many age classes, as 5, or 3-8 for AIC to choose."
    ),
]
RecruitmentTime = Annotated[
    str | None,
    in_panel(_MIXTURE, metavar=_GRID, help="When a new class joins, from 0 to 1; or AIC chooses."),
]
Closed = Annotated[
    Literal["neither", "lower", "upper", "both"] | None,
    in_panel(_MIXTURE, help="The ends at which the data were cut, as by a size limit."),
]
Sd2 = Annotated[
    str | None,
    in_panel(_MIXTURE, metavar="X|estimate", help="The rise of the SD with age; by default 0."),
]
Starts = Annotated[int | None, in_panel(_MIXTURE, help="Fresh starts for each number of ages.")]
FirstCm = Annotated[
    float | None, in_panel(_LINES, help="The least midpoint to use; by default, past the peak.")
]
LastCm = Annotated[float | None, in_panel(_LINES, help="The greatest midpoint to use.")]
Cumulative = Annotated[
    bool, in_panel(_LINES, "--cumulative", help="For catch-curve, Jones and van Zalinge's form.")
]
Draws = Annotated[int | None, in_panel(_LINES, help="For powell-wetherall, bootstrap draws.")]
Seed = Annotated[int | None, in_panel(_LINES, min=0, help="The seed of those draws.")]
FPerYr = Annotated[float | None, in_panel(_LINES, help="For beyer, the known fishing mortality.")]
LcCm = Annotated[
    float | None, in_panel(_MEANS, help="The length of full selection, from which means are taken.")
]
IgnoreEffort = Annotated[
    bool, in_panel(_MEANS, "--ignore-effort", help="Estimate Z by period, though there is effort.")
]
Changes = Annotated[
    int | None, in_panel(_MEANS, help="How many times Z changed; by default AIC chooses.")
]
MostChanges = Annotated[int | None, in_panel(_MEANS, help="The most that AIC tries; by default 2.")]
StepsPerYear = Annotated[
    int | None, in_panel(_MEANS, help="With effort: how often recruits arrive; by default 12.")
]
NAges = Annotated[int | None, in_panel(_MEANS, help="With effort: how many years of age.")]
EffortBefore = Annotated[
    float | None, in_panel(_MEANS, help="The effort before the first year; by default that year's.")
]
TimeOfYear = Annotated[
    float | None, in_panel(_MEANS, help="With effort: when the means were taken; by default 0.")
]
MPerYr = Annotated[
    float | None, in_panel(_MEANS, help="With effort: a known M, to estimate catchability alone.")
]


def grid(option: str, text: str | None) -> float | list[float] | None:
    """Read one number, or the values of ``LOW:HIGH:STEP``, ``LOW:HIGH`` or ``LOW-HIGH``."""
    if text is None:
        return None
    try:
        numbers = [float(part) for part in re.split(r":|(?<=\d)-", text)]
    except ValueError:
        numbers = []
    if not 1 <= len(numbers) <= 3 or not all(map(math.isfinite, numbers)):
        raise InputError(f"{option}: {text!r} is not a number, or a grid such as 0.2:0.8:0.05")
    if len(numbers) == 1:
        return numbers[0]
    low, high = numbers[:2]
    step = numbers[2] if len(numbers) == 3 else (high - low) / (_VALUES - 1)
    if not (low < high and step > 0 and (high - low) / step < _MOST_VALUES):
        raise InputError(f"{option}: {text!r} must rise, in no more than {_MOST_VALUES:,} steps")
    return [round(low + step * at, 12) for at in range(int((high - low) / step + 1e-9) + 1)]


def number_or(word: str, option: str, text: str | None) -> float | str | None:
    """Read a number, or the one word that an option also takes."""
    if text is None or text == word:
        return text
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise InputError(f"{option}: {text!r} is not a number, or the word {word}") from None
