"""The settings of ``estimate``, ``catch-curve`` and ``z-effort``."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from studies.analysis import Argument, TableAnalysis
from studies.io.options import Source
from studies.life_history.settings import Stock
from studies.settings import (
    FOLDER,
    By,
    Estimators,
    Mature,
    OnePerRow,
    Setting,
    Syntax,
    parse_number,
    parse_pairs,
)

if TYPE_CHECKING:
    from studies.output.report import Report


def _parse_range(text: str) -> tuple[float, float]:
    """Read ``LOW-HIGH``, or one number for a value that is known."""
    number = r"\s*(\d+\.?\d*|\.\d+)\s*"
    ends = re.fullmatch(f"{number}(?:[-:]{number})?", text, re.ASCII)
    if not ends:
        raise ValueError(f"{text!r} is not a range such as 0.1-0.5, or one number")
    return float(ends[1]), float(ends[2] or ends[1])


def _parse_shapes(texts: Sequence[str]) -> dict[str, float]:
    """Read each ``NAME`` or ``NAME=WEIGHT``."""
    return parse_pairs([text if "=" in text else f"{text}=1" for text in texts], parse_number)


_HEADING = "If you have aged fish"
_SHAPES = Syntax("NAME[=WEIGHT]", _parse_shapes, repeated=True)
_assumed = partial(Setting, syntax=Syntax("LOW-HIGH", _parse_range), panel="Assumptions")
_age = partial(Setting, least=0, metavar="AGE")

#: The lowest and highest value, or the one that is known.
Range = tuple[float, float] | float | None
FirstAge = Annotated[float | None, _age("The first fully selected age; by default the peak.")]
PlusGroup = Annotated[int | None, _age("The age that stands for itself and all older ones.")]


class EstimateM(TableAnalysis):
    """M for your stock, and a page for a review panel, by simulating stocks like it."""

    command, heading, manual = "estimate", _HEADING, "docs/estimate.md"
    argument = Argument("file", "A file of aged fish, a species file, or a built-in species.")
    default_folder = "{}-estimate"

    f_over_m: Annotated[Range, _assumed("F over M; by default 0-1.5.")] = None
    ageing_cv: Annotated[Range, _assumed("Ageing error; by default 0-0.15.")] = None
    recruitment_sd: Annotated[Range, _assumed("The log SD of recruitment; by default 0.2-0.9.")] = (
        None
    )
    selection_age: Annotated[
        Range, _assumed("The age of 50% selection; by default a wide range.")
    ] = None
    shape: Annotated[
        dict[str, float] | None,
        _assumed(
            "constant, inverse-to-length or bathtub. Repeat it; by default all alike.",
            syntax=_SHAPES,
        ),
    ] = None
    fish_aged: Annotated[
        int | None,
        _assumed(
            "For a species file: how many fish its oldest age came from; by default 500.",
            syntax=None,
        ),
    ] = None

    replicates: Annotated[int | None, Setting("Stocks to simulate; by default 3,000.")] = None
    seed: Annotated[int | None, Setting("The seed of the simulations; by default 1.", least=0)] = (
        None
    )
    jobs: Annotated[int | None, Setting("Processes; by default one a core.")] = None
    plus_group: Annotated[
        int | None, Setting("The last age of M at age; by default the oldest seen.", metavar="AGE")
    ] = None
    sexes: Annotated[int, Setting("Rows of M at age for Stock Synthesis.", least=1, most=20)] = 1
    out: Annotated[
        Path | None, Setting("For the page and tables; by default FILE-estimate.", FOLDER)
    ] = None
    stock: Stock = None
    by: By = None
    mature: Mature = None

    def run(self, source: Source) -> "Report":
        from studies.ages.estimate.analysis import Plan, estimate_groups
        from studies.ages.estimate.design import Assumptions

        shapes = {re.sub("[-_]", " ", name): weight for name, weight in (self.shape or {}).items()}
        assumptions = Assumptions(
            f_over_m=_ends(self.f_over_m),
            ageing_cv=_ends(self.ageing_cv),
            recruitment_sd=_ends(self.recruitment_sd),
            selection_age=_ends(self.selection_age),
            shapes=shapes or None,
            fish_aged=self.fish_aged,
        )
        plan = Plan(
            assumptions,
            self.replicates,
            self.seed,
            self.plus_group,
            self.sexes,
            self.jobs,
            self.out,
        )
        return estimate_groups(source, self.read_options, self.stock, plan).report()


def _ends(given: Range) -> tuple[float, float] | None:
    return (given, given) if isinstance(given, int | float) else given


class CatchCurve(TableAnalysis):
    """Total mortality Z from catch at age. It is M only where there is no fishing.

    Years are pooled, unless you group them by year or by cohort.
    """

    command, heading, manual = "catch-curve", _HEADING, "docs/catches.md"
    argument = Argument("file", "Columns age and catch, a year-by-age matrix, or a fish a row.")

    first_age: FirstAge = None
    last_age: Annotated[float | None, _age("The last age to fit; by default the oldest.")] = None
    plus_group: PlusGroup = None
    older_fish: Annotated[
        Literal["none", "unknown"] | None,
        Setting("Past the last age: none was caught, or the table is cut off."),
    ] = None
    by: By = None
    estimator: Estimators = None
    one_per_row: OnePerRow = False

    def run(self, source: Source) -> "Report":
        from studies.ages.catch_curve import fit_curves
        from studies.ages.report import catch_curve_report

        ages = (self.first_age, self.last_age, self.plus_group, self.older_fish)
        return catch_curve_report(
            fit_curves(source, self.read_options, self.estimator or (), *ages)
        )


class ZEffort(TableAnalysis):
    """M as the intercept of Z on fishing effort."""

    command, heading, manual = "z-effort", _HEADING, "docs/z-effort.md"
    argument = Argument("file", "Columns effort and Z, or year, age, index, effort.")

    first_age: FirstAge = None
    plus_group: PlusGroup = None
    values: Annotated[
        Literal["index", "cpue", "catch"] | None,
        Setting("A survey's index, or the fishery's catch per effort, or its catch."),
    ] = None
    time_of_year: Annotated[
        float | None, Setting("When an index is taken; by default 0.", least=0, most=1)
    ] = None
    by: By = None

    def run(self, source: Source) -> "Report":
        from studies.ages.report import z_effort_report
        from studies.ages.z_effort import fit_effort

        settings = (self.first_age, self.plus_group, self.values, self.time_of_year)
        return z_effort_report(fit_effort(source, self.read_options, *settings))
