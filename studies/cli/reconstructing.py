"""The command that reconstructs cohorts from the catch at age, with or without predation."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from studies.cli import shared
from studies.cli.shared import Column, Decimal, Encoding, Format, SkipBadRows, in_panel
from studies.errors import InputError, note

if TYPE_CHECKING:
    from studies.predation.results import Reconstruction

_COHORTS, _PREDATION = "Cohorts", "Predation"


def vpa(
    folder: Annotated[
        Path, typer.Argument(help="A folder or workbook of tables, or a Lowestoft folder.")
    ],
    method: Annotated[
        Literal["single", "msvpa", "msvpa-x"] | None,
        typer.Option(
            help="Single-species VPA, classic MSVPA or MSVPA-X; by default the one that the "
            "tables are for.",
            case_sensitive=False,
        ),
    ] = None,
    species: Annotated[
        str | None, typer.Option(metavar="NAME", help="Show only this species.")
    ] = None,
    m: Annotated[
        list[str] | None,
        typer.Option(
            "--m",
            metavar="M",
            help="For single: file, a multiple of the file's such as x1.5, or a number. A number "
            "is a flat M at every age, and does not scale a shape as it does in assess. "
            "Repeat it; the first gives the CSV. By default file, x0.5, x0.75, x1.25 and "
            "x1.5.",
        ),
    ] = None,
    output: Format = "table",
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write a page there, with its figures and tables."),
    ] = None,
    terminal_f: Annotated[
        str | None,
        in_panel(
            _COHORTS,
            metavar="F[,F...]",
            help="F in the last year: 0.5, or by age below the oldest, 0.1,0.4,0.5.",
        ),
    ] = None,
    tune: Annotated[
        bool | None, in_panel(_COHORTS, help="Tune terminal F; by default, if there are surveys.")
    ] = None,
    f_ratio: Annotated[
        float | None, in_panel(_COHORTS, help="F at the oldest age over the mean F below it.")
    ] = None,
    f_ages: Annotated[
        int | None, in_panel(_COHORTS, min=1, help="How many ages are in that mean.")
    ] = None,
    plus_group: Annotated[
        bool | None,
        in_panel(
            _COHORTS, help="For Lowestoft files: the oldest age is a plus group. By default on."
        ),
    ] = None,
    years: Annotated[
        str | None,
        in_panel(_COHORTS, metavar="FIRST-LAST", help="For Lowestoft files: fit only these years."),
    ] = None,
    ages: Annotated[
        str | None,
        in_panel(
            _COHORTS,
            metavar="FIRST-LAST",
            help="For Lowestoft files: fit only these ages. Older fish join the plus group.",
        ),
    ] = None,
    equation: Annotated[
        Literal["baranov", "pope"],
        in_panel(_COHORTS, help="The catch equation, or its approximation.", case_sensitive=False),
    ] = "baranov",
    stomachs: Annotated[
        Path | None,
        in_panel(_PREDATION, metavar="FILE", help="For msvpa: another file or sheet of stomachs."),
    ] = None,
    stomach_years: Annotated[
        list[str] | None,
        in_panel(_PREDATION, metavar="YEARS", help="For msvpa: only these, as in 1982,2007-2013."),
    ] = None,
    response: Annotated[
        bool | None, in_panel(_PREDATION, help="For msvpa-x: more food, more eaten. By default on.")
    ] = None,
    column: Column = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    skip_bad_rows: SkipBadRows = False,
) -> None:
    """Numbers, F and predation by year and age, from single-species or multispecies VPA."""
    from studies.predation import analysis

    last_f = None
    if terminal_f is not None:
        if terminal_f.startswith("0,"):
            raise InputError(f"--terminal-f {terminal_f}: write decimals with a point, as in 0.5")
        last_f = shared.numbers("--terminal-f", terminal_f, terminal_f.count(",") + 1)
    result = analysis.vpa(
        folder,
        method,
        species=species,
        m=m or None,
        terminal_f=last_f,
        f_ratio=f_ratio,
        f_ages=f_ages,
        plus_group=plus_group,
        years=None if years is None else shared.span("--years", years, 9999),
        ages=None if ages is None else shared.span("--ages", ages.removesuffix("+")),
        equation=equation,
        tune=tune,
        stomachs=stomachs,
        stomach_years=_years(stomach_years) if stomach_years else None,
        response=response,
        options=shared.read_options(column, None, encoding, decimal, skip_bad_rows=skip_bad_rows),
        out=out,
    )
    if output == "csv" and m and len(result.runs) > 1:
        note(f"the CSV is for --m {result.runs[0].m.label}; the other formats and --out have all")
    _print(result, output)
    if result.page:
        shared.say(f"The page is {result.page}, with its figures and tables beside it")
    elif output == "table" and result.converged:
        shared.say("For every year and age, add --format csv; for a page of figures, --out FOLDER")


def _years(texts: list[str]) -> list[int]:
    spans = [shared.span("--stomach-years", part, 9999) for part in ",".join(texts).split(",")]
    return [year for first, last in spans for year in range(first, last + 1)]


def _print(result: "Reconstruction", output: str) -> None:
    from studies.output.files import json_text
    from studies.predation import report

    assumptions, verdicts = list(report.assumptions(result)), report.verdicts(result)
    if output == "table":
        tables = [report.year_table(result, one) for one in result.fits]
        tables += [report.mean_table(result, one) for one in result.fits]
        if len(result.eaten):
            tables.append(report.eaten_table(result))
        if len(result.runs) > 1 and any(run.converged for run in result.runs):
            tables += [report.m_table(result, name) for name in result.species]
        shared.show(*tables)
        shared.show_remarks([*assumptions, *verdicts])
        if shared.output_is_seen_with_warnings():
            return
    elif output == "csv":
        shared.emit(result.table, output)
        shared.say("\n".join(assumptions))
    else:
        print(json_text(_json_object(result, assumptions)))
    # The reader has already warned of the cautions about the data.
    said = {f"Caution: {caution}" for caution in result.data.cautions}
    for verdict in verdicts:
        if verdict not in said:
            note(verdict)


def _json_object(result: "Reconstruction", assumptions: list[str]) -> dict[str, Any]:
    """The verdict and settings, with the tables of a fit that has results."""
    found: dict[str, Any] = {
        "converged": result.converged,
        "status": result.verdict.status.words,
        "reason": result.verdict.reason,
        "method": result.method,
        "equation": result.equation,
        "tuned": result.tuned,
        "m_source": result.runs[0].m.label,
        "assumptions": assumptions,
        "notes": result.data.notes,
    }
    if result.converged:
        found["passes"] = result.runs[0].fit.passes
        tables = {"at_age": result.table, "eaten": result.eaten, "surveys": result.surveys}
        found |= {name: own.drop(columns=["status", "reason"]) for name, own in tables.items()}
    if any(run.converged for run in result.runs):
        found["by_year"] = result.by_year
    return found
