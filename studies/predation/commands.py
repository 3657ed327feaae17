"""The settings of ``vpa``."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

from studies.analysis import Analysis, Argument
from studies.errors import note
from studies.io.options import ReadOptions, Source
from studies.settings import (
    FILE,
    NAME,
    Column,
    Decimal,
    Encoding,
    Setting,
    SkipBadRows,
    Syntax,
    parse_numbers,
    parse_span,
)

if TYPE_CHECKING:
    from studies.output.report import Report

_parse_year_span = partial(parse_span, most=9999)


def _parse_terminal_f(text: str) -> list[float]:
    if text.startswith("0,"):
        raise ValueError(f"write decimals with a point, as in 0.5, not {text}")
    return parse_numbers(text, text.count(",") + 1)


def _parse_years(texts: list[str]) -> list[int]:
    spans = map(_parse_year_span, ",".join(texts).split(","))
    return [year for first, last in spans for year in range(first, last + 1)]


_cohorts = partial(Setting, panel="Cohorts")
_predation = partial(Setting, panel="Predation")


class Vpa(Analysis):
    """Numbers, F and predation by year and age, from single-species or multispecies VPA."""

    command, heading, manual = "vpa", "If you have stomachs", "docs/vpa.md"
    argument = Argument("folder", "A folder or workbook of tables, or a Lowestoft folder.")

    method: Annotated[
        Literal["single", "msvpa", "msvpa-x"] | None,
        Setting(
            "Single-species VPA, classic MSVPA or MSVPA-X; by default the one that the tables are "
            "for."
        ),
    ] = None
    species: Annotated[str | None, Setting("Show only this species.", NAME)] = None
    m: Annotated[
        list[str | float] | None,
        Setting(
            "For single: file, a multiple of the file's such as x1.5, or a number. A number is a "
            "flat M at every age, and does not scale a shape as it does in assess. Repeat it; the "
            "first gives the CSV. By default file, x0.5, x0.75, x1.25 and x1.5.",
            Syntax("M", repeated=True),
        ),
    ] = None

    terminal_f: Annotated[
        float | list[float] | None,
        _cohorts(
            "F in the last year: 0.5, or by age below the oldest, 0.1,0.4,0.5.",
            Syntax("F[,F...]", _parse_terminal_f),
        ),
    ] = None
    tune: Annotated[bool | None, _cohorts("Tune terminal F; by default, if there are surveys.")] = (
        None
    )
    f_ratio: Annotated[float | None, _cohorts("F at the oldest age over the mean F below it.")] = (
        None
    )
    f_ages: Annotated[int | None, _cohorts("How many ages are in that mean.", least=1)] = None
    plus_group: Annotated[
        bool | None, _cohorts("For Lowestoft files: the oldest age is a plus group. By default on.")
    ] = None
    years: Annotated[
        tuple[int, int] | None,
        _cohorts(
            "For Lowestoft files: fit only these years.", Syntax("FIRST-LAST", _parse_year_span)
        ),
    ] = None
    ages: Annotated[
        tuple[int, int] | None,
        _cohorts(
            "For Lowestoft files: fit only these ages. Older fish join the plus group.",
            Syntax("FIRST-LAST", lambda text: parse_span(text.removesuffix("+"))),
        ),
    ] = None
    equation: Annotated[
        Literal["baranov", "pope"], _cohorts("The catch equation, or its approximation.")
    ] = "baranov"

    stomachs: Annotated[
        Source | None, _predation("For msvpa: another file or sheet of stomachs.", FILE)
    ] = None
    stomach_years: Annotated[
        list[int] | None,
        _predation(
            "For msvpa: only these, as in 1982,2007-2013.",
            Syntax("YEARS", _parse_years, repeated=True),
        ),
    ] = None
    response: Annotated[
        bool | None, _predation("For msvpa-x: more food, more eaten. By default on.")
    ] = None

    # Every sheet of a workbook is read, so this is no `TableAnalysis`, which picks one.
    column: Column = None
    encoding: Encoding = None
    decimal: Decimal = None
    skip_bad_rows: SkipBadRows = False

    def run(self, source: Source) -> "Report":
        from studies.predation.analysis import vpa
        from studies.predation.report import check_out

        check_out(self.out, source, self.stomachs)
        result = vpa(
            source,
            self.method,
            species=self.species,
            m=self.m,
            terminal_f=self.terminal_f,
            f_ratio=self.f_ratio,
            f_ages=self.f_ages,
            plus_group=self.plus_group,
            years=self.years,
            ages=self.ages,
            equation=self.equation,
            tune=self.tune,
            stomachs=self.stomachs,
            stomach_years=self.stomach_years,
            response=self.response,
            options=ReadOptions(
                self.column or {},
                encoding=self.encoding,
                decimal=self.decimal,
                skip_bad_rows=self.skip_bad_rows,
            ),
        )
        if self.format == "csv" and self.m and len(result.runs) > 1:
            first = result.runs[0].m.label
            note(f"the CSV is for `m={first!r}`; the other formats and `out` have all")
        return result.report()
