"""The command that fits a catch-at-age model under each of several values of M."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from opmodel.core import limits
from studies.cli import shared
from studies.cli.shared import Column, Decimal, Encoding, Format, Sheet, SkipBadRows, in_panel
from studies.cli.stocks import SPECIES, chosen_stocks
from studies.errors import InputError, located, note
from studies.io.options import ReadOptions

if TYPE_CHECKING:
    from studies.assessment.results import Assessments
    from studies.life_history.read.stocks import Stocks


_M, _INPUTS, _MODEL = "Natural mortality", "Inputs of estimators", "The model"


def assess(
    data: Annotated[
        Path, typer.Argument(help="An ASAP3 file, a Lowestoft folder, or tidy tables.")
    ],
    m: Annotated[
        list[str] | None,
        in_panel(
            _M,
            "--m",
            metavar="M",
            help="estimate (the default), file, a number, an estimator, or a table of M. Repeat "
            "it. A number is not a flat M, as it is in vpa: it scales the shape, to that "
            "mean over --m-ages in the last year. For a flat M, add --m-shape constant.",
        ),
    ] = None,
    m_shape: Annotated[
        str | None,
        in_panel(
            _M,
            metavar="SHAPE",
            help="For estimate and numbers: file (the default, if it has M), constant, an at-age "
            "estimator, or a table.",
        ),
    ] = None,
    m_ages: Annotated[
        str | None,
        in_panel(
            _M,
            metavar="AGES",
            help="The ages whose mean is M: all (the default), adult, 2-6 or 3+. With --prior, "
            "adult.",
        ),
    ] = None,
    prior: Annotated[
        Path | None,
        in_panel(
            _M,
            metavar="FILE",
            help="A prior on M: the CSV, JSON or folder of opmodel prior or estimate.",
        ),
    ] = None,
    prior_median: Annotated[
        float | None, in_panel(_M, help="Instead, a lognormal prior's median.")
    ] = None,
    prior_sd: Annotated[float | None, in_panel(_M, help="That prior's SD of log M.")] = None,
    species: Annotated[
        str | None, in_panel(_M, metavar="NAME", help="The species to take from a table of M.")
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="M", help="The --m that changes are measured from; by default the first."
        ),
    ] = None,
    target: Annotated[
        Literal["F40", "F0.1", "FMSY"],
        typer.Option(help="The F for status and advice.", case_sensitive=False),
    ] = "F40",
    output: Format = "table",
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write a page there, with its figures and tables."),
    ] = None,
    stock: Annotated[str | None, in_panel(_INPUTS, metavar="SPECIES", help=SPECIES)] = None,
    stock_name: Annotated[
        str | None, in_panel(_INPUTS, metavar="NAME", help="One stock of a table.")
    ] = None,
    stock_column: Annotated[
        list[str] | None, in_panel(_INPUTS, metavar="OURS=YOURS", help="--column, for --stock.")
    ] = None,
    stock_sheet: Annotated[
        str | None, in_panel(_INPUTS, metavar="NAME", help="--sheet, for --stock.")
    ] = None,
    mature: Annotated[
        str | None, in_panel(_INPUTS, metavar="STAGES", help="The mature stages, as in 3,4,5.")
    ] = None,
    time_of_year: Annotated[
        float | None, in_panel(_INPUTS, min=0, max=1, help="When sizes are taken: 0.5 is mid-year.")
    ] = None,
    weight_unit: Annotated[
        Literal["g", "kg", "t"] | None,
        in_panel(_INPUTS, help="Use the data's own weights at age, which are in this unit."),
    ] = None,
    first_age: Annotated[
        int | None,
        in_panel(_MODEL, min=0, max=limits.AGE, help="The true first age; ASAP3 calls it 1."),
    ] = None,
    fishery_curve: Annotated[
        Literal["logistic", "dome"] | None,
        in_panel(_MODEL, help="The fishery's selectivity; by default the data's."),
    ] = None,
    steepness: Annotated[
        float | None, in_panel(_MODEL, help="Of the stock-recruit curve; by default the data's.")
    ] = None,
    recruit_sd: Annotated[
        float | None, in_panel(_MODEL, help="The log SD of recruits; by default the data's.")
    ] = None,
    bias_correction: Annotated[
        float, in_panel(_MODEL, help="1 if the stock-recruit curve is a mean, 0 if a median.")
    ] = 1.0,
    initial_sd: Annotated[
        float, in_panel(_MODEL, help="Log SD of the first year about equilibrium; 0 frees it.")
    ] = 1.0,
    starts: Annotated[int, in_panel(_MODEL, min=1, help="Points to search from.")] = 4,
    seed: Annotated[int, in_panel(_MODEL, min=0, help="The seed of the random starts.")] = 0,
    profile_points: Annotated[
        int, in_panel(_MODEL, help="Values of M in the profile; 0 for none.")
    ] = 13,
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    skip_bad_rows: SkipBadRows = False,
) -> None:
    """Stock size and catch advice under each M, from a catch-at-age model that can estimate it."""
    from estimators.life_history.priors import LognormalPrior
    from studies.assessment import analysis, folder

    typed = None
    if prior_median is not None or prior_sd is not None:
        if prior or prior_median is None or prior_sd is None:
            raise InputError("give either --prior, or both --prior-median and --prior-sd")
        with located("--prior-median and --prior-sd"):
            typed = LognormalPrior(prior_median, prior_sd)
    if out and stock:
        folder.check(out, [Path(stock)])
    own = shared.read_options(stock_column, stock_sheet, None, None, mature=mature)
    options = shared.read_options(column, sheet, encoding, decimal, skip_bad_rows=skip_bad_rows)
    result = analysis.assess(
        data,
        m or "estimate",
        m_shape=m_shape,
        m_ages=_ages(m_ages),
        prior=prior or typed,
        reference=reference,
        target=target,
        stock=_stocks(stock, stock_name, own, options),
        time_of_year=time_of_year,
        weight_unit=weight_unit,
        species=species,
        first_age=first_age,
        fishery_curve=fishery_curve,
        steepness=steepness,
        recruit_sd=recruit_sd,
        bias_correction=bias_correction,
        initial_sd=initial_sd,
        starts=starts,
        seed=seed,
        profile_points=profile_points,
        options=options,
        out=out,
        progress=sys.stderr.isatty(),
    )
    _print(result, output)
    if result.page:
        shared.say(f"The page is {result.page}, with its figures and tables beside it")
    elif output == "table":
        shared.say("For a page with the profile over M and the residuals, add --out FOLDER")


def _ages(text: str | None) -> tuple[int, int | None] | Literal["all", "adult"] | None:
    """Read ``--m-ages``. A range such as ``3+`` ends at the plus group."""
    if text is None or text == "all" or text == "adult":
        return text  # type: ignore[return-value]
    first, last = shared.span("--m-ages", text, end=limits.AGE)
    return first, None if "+" in text else last


def _stocks(
    stock: str | None, name: str | None, own: ReadOptions, options: ReadOptions
) -> "Stocks | None":
    """Read the estimators' inputs. If they are in a table, it is read as the data are."""
    if stock is None:
        if name or own != ReadOptions():
            raise InputError(
                "--stock-name, --stock-column, --stock-sheet and --mature need --stock"
            )
        return None
    if Path(stock).is_file():
        own = replace(options, columns=own.columns, sheet=own.sheet, mature=own.mature)
    return chosen_stocks(stock, own, name)


def _print(result: "Assessments", output: str) -> None:
    from studies.assessment import report
    from studies.output.files import json_text

    verdicts = [f"{heading}: {reason}" for heading, reason in report.verdicts(result)]
    if output == "table":
        shared.show(*report.summary_tables(result), *report.change_tables(result))
        described = [f"{run.label}: M is {run.words}." for run in result.runs]
        shared.show_remarks([*described, report.meaning_of_m(result), *verdicts])
        if shared.output_is_seen_with_warnings():
            return
    elif output == "csv":
        shared.emit(result.table, output)
    else:
        objects = _json_objects(result)
        print(json_text(objects if len(objects) > 1 else objects[0]))
    for verdict in verdicts:
        note(verdict)


def _json_objects(result: "Assessments") -> list[dict[Any, Any]]:
    """Each run's row, with its terms and years if it has a result, and any profile."""
    objects = result.table.to_dict("records")
    for found, run in zip(objects, result.runs, strict=True):
        if run.fit:
            years = result.by_year[result.by_year["m_source"] == run.label]
            found["terms"] = run.fit.stock.terms._asdict()
            found["by_year"] = years.drop(columns=["m_source", "status"])
        if run is result.profiled:
            found["profile"] = result.profile
    return objects
