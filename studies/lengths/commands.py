"""The settings of ``fit-lengths``, and the methods that use each."""

import math
import re
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

from studies.analysis import Argument, TableAnalysis
from studies.errors import InputError
from studies.io.options import Source
from studies.settings import FILE, By, Dates, OnePerRow, Setting, Syntax, parse_span

if TYPE_CHECKING:
    from studies.output.report import Report

#: A range with no step has this many values, and none has more than the most.
_VALUES, _MOST_VALUES = 41, 10_000


def parse_grid(text: str) -> float | list[float]:
    """Read one number, or the values of ``LOW:HIGH:STEP``, ``LOW:HIGH`` or ``LOW-HIGH``."""
    try:
        numbers = [float(part) for part in re.split(r":|(?<=\d)-", text)]
    except ValueError:
        numbers = []
    if not 1 <= len(numbers) <= 3 or not all(map(math.isfinite, numbers)):
        raise ValueError(f"{text!r} is not a number, or a grid such as 0.2:0.8:0.05")
    if len(numbers) == 1:
        return numbers[0]
    low, high = numbers[:2]
    step = numbers[2] if len(numbers) == 3 else (high - low) / (_VALUES - 1)
    if not (low < high and step > 0 and (high - low) / step < _MOST_VALUES):
        raise ValueError(f"{text!r} must rise, in no more than {_MOST_VALUES:,} steps")
    return [round(low + step * at, 12) for at in range(int((high - low) / step + 1e-9) + 1)]


def _parse_number_or(word: str, text: str) -> float | str:
    try:
        return text if text == word else int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number, or the word {word}") from None


def _parse_ages(text: str) -> range:
    fewest, most = parse_span(text)
    return range(fewest, most + 1)


Grid = float | list[float] | None
_GRID = Syntax("X|LOW:HIGH:STEP", parse_grid)
_WINDOW = Syntax("N|auto", partial(_parse_number_or, "auto"))
_SD2 = Syntax("X|estimate", partial(_parse_number_or, "estimate"))
_LINES = ("catch-curve", "powell-wetherall", "beyer")
_MORTALITY = (*_LINES, "mean-length")
_bins = partial(Setting, panel="Bins and samples")
_growth = partial(Setting, panel="Growth", methods=("elefan", *_MORTALITY))
_elefan = partial(Setting, panel="For elefan", methods=("elefan",))
_mixture = partial(Setting, panel="For mixture", methods=("mixture",))
_line = partial(Setting, panel="For catch-curve, powell-wetherall and beyer", methods=_LINES)
_wetherall = partial(_line, methods=("powell-wetherall",))
_means = partial(Setting, panel="For mean-length", methods=("mean-length",))


class FitLengths(TableAnalysis):
    """Growth or mortality from lengths alone.

    Every length in an option or a result is in cm.
    """

    command, heading, manual = "fit-lengths", "If you have lengths", "docs/lengths.md"
    argument = Argument("file", "Counts by bin and date, a matrix, a fish a row, or yearly means.")

    method: Annotated[
        Literal["elefan", "mixture", "catch-curve", "powell-wetherall", "beyer", "mean-length"],
        Setting("The first two give growth, and the others mortality."),
    ] = "elefan"
    by: By = None

    linf_cm: Annotated[
        Grid, _growth("Linf, in cm. For elefan, a value to hold or a grid.", _GRID)
    ] = None
    k_per_yr: Annotated[Grid, _growth("K. For elefan, a value to hold or a grid.", _GRID)] = None
    species: Annotated[
        Source | None,
        _growth(
            "For mortality, a species file that gives Linf and K.",
            FILE._replace(may_be_empty=True),
            methods=_MORTALITY,
        ),
    ] = None

    bin_cm: Annotated[float | None, _bins("The bins' width: for single fish, or to join bins.")] = (
        None
    )
    lengths_are: Annotated[
        Literal["midpoints", "lower"] | None,
        _bins("What one column of lengths holds; for counts, midpoints by default."),
    ] = None
    unit: Annotated[
        Literal["cm", "mm", "m", "in"] | None, _bins("The unit, where no header gives it.")
    ] = None
    pool_months: Annotated[bool, _bins("Make one sample of each month.")] = False

    anchor: Annotated[Grid, _elefan("The time of year of length 0, from 0 to 1.", _GRID)] = None
    seasonal: Annotated[bool, _elefan("Try seasonal growth too.")] = False
    amplitude: Annotated[Grid, _elefan("Seasonal growth's C, from 0 to 1.", _GRID)] = None
    fastest_at: Annotated[Grid, _elefan("Its ts: when in the year growth is fastest.", _GRID)] = (
        None
    )
    window: Annotated[
        int | float | Literal["auto"] | None,
        _elefan("The odd width of the moving average; by default 5.", _WINDOW),
    ] = None
    damp_small_counts: Annotated[bool, _elefan("Shrink peaks that rest on few fish.")] = False
    no_flagging: Annotated[bool, _elefan("Count each bin once, and not each peak.")] = False
    max_age_yr: Annotated[
        float | None, _elefan("The age to follow cohorts to, if not 95% of Linf.")
    ] = None

    ages: Annotated[
        int | list[int] | None,
        _mixture(
            "How many age classes, as 5, or 3-8 for AIC to choose.",
            Syntax("N|LOW-HIGH", _parse_ages),
        ),
    ] = None
    recruitment_time: Annotated[
        Grid, _mixture("When a new class joins, from 0 to 1; or AIC chooses.", _GRID)
    ] = None
    closed: Annotated[
        Literal["neither", "lower", "upper", "both"] | None,
        _mixture("The ends at which the data were cut, as by a size limit."),
    ] = None
    sd2: Annotated[
        float | Literal["estimate"] | None,
        _mixture("The rise of the SD with age; by default 0.", _SD2),
    ] = None
    starts: Annotated[int | None, _mixture("Fresh starts for each number of ages.")] = None

    first_cm: Annotated[
        float | None, _line("The least midpoint to use; by default, past the peak.")
    ] = None
    last_cm: Annotated[float | None, _line("The greatest midpoint to use.")] = None
    cumulative: Annotated[
        bool, _line("For catch-curve, Jones and van Zalinge's form.", methods=("catch-curve",))
    ] = False
    draws: Annotated[int | None, _wetherall("For powell-wetherall, bootstrap draws.")] = None
    seed: Annotated[int | None, _wetherall("The seed of those draws.", least=0)] = None
    f_per_yr: Annotated[
        float | None, _line("For beyer, the known fishing mortality.", methods=("beyer",))
    ] = None

    lc_cm: Annotated[
        float | None, _means("The length of full selection, from which means are taken.")
    ] = None
    ignore_effort: Annotated[bool, _means("Estimate Z by period, though there is effort.")] = False
    changes: Annotated[int | None, _means("How many times Z changed; by default AIC chooses.")] = (
        None
    )
    most_changes: Annotated[int | None, _means("The most that AIC tries; by default 2.")] = None
    steps_per_year: Annotated[
        int | None, _means("With effort: how often recruits arrive; by default 12.")
    ] = None
    n_ages: Annotated[int | None, _means("With effort: how many years of age.")] = None
    effort_before: Annotated[
        float | None, _means("The effort before the first year; by default that year's.")
    ] = None
    time_of_year: Annotated[
        float | None, _means("With effort: when the means were taken; by default 0.")
    ] = None
    m_per_yr: Annotated[
        float | None, _means("With effort: a known M, to estimate catchability alone.")
    ] = None

    dates: Dates = None
    one_per_row: OnePerRow = False

    def check(self) -> None:
        super().check()
        if self.changes is not None and self.most_changes is not None:
            raise InputError("`changes` sets the number of changes, so `most_changes` has no use")

    def method_settings(self) -> dict[str, Any]:
        """Give the settings that were given for the method, as its own function names them."""
        fields = self.fields()
        settings = {n: value for n, value in self.changed().items() if fields[n].setting.methods}
        if settings.pop("no_flagging", False):
            settings["flagging"] = False
        return settings

    def run(self, source: Source) -> "Report":
        from studies.lengths.analysis import fit_lengths
        from studies.lengths.read.bins import Binning

        binning = Binning(self.bin_cm, self.lengths_are, self.unit, self.pool_months)
        settings = self.method_settings()
        return fit_lengths(source, self.method, self.read_options, binning, **settings).report()
