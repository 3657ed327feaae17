"""The command that estimates a stock's M by simulating stocks like it."""

import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from studies.cli import shared
from studies.cli.shared import By, Column, Decimal, Encoding, Format, Mature, Sheet, SkipBadRows
from studies.errors import InputError

if TYPE_CHECKING:
    from studies.ages.estimate.analysis import GroupEstimate


def _assumed(*names: str, help: str, metavar: str = "LOW-HIGH") -> Any:
    """Declare an option that is listed under "Assumptions" in the help."""
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Assumptions")


def estimate(
    file: Annotated[
        str, typer.Argument(help="A file of aged fish, a species file, or a built-in species.")
    ],
    f_over_m: Annotated[str | None, _assumed(help="F over M; by default 0-1.5.")] = None,
    ageing_cv: Annotated[str | None, _assumed(help="Ageing error; by default 0-0.15.")] = None,
    recruitment_sd: Annotated[
        str | None, _assumed(help="The log SD of recruitment; by default 0.2-0.9.")
    ] = None,
    selection_age: Annotated[
        str | None, _assumed(help="The age of 50% selection; by default a wide range.")
    ] = None,
    shape: Annotated[
        list[str] | None,
        _assumed(
            help="constant, inverse-to-length or bathtub. Repeat it; by default all alike.",
            metavar="NAME[=WEIGHT]",
        ),
    ] = None,
    fish_aged: Annotated[
        int | None,
        _assumed(
            help="For a species file: how many fish its oldest age came from; by default 500.",
            metavar="N",
        ),
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(help="Stocks to simulate; by default 3,000.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="The seed of the simulations; by default 1.")
    ] = None,
    jobs: Annotated[int | None, typer.Option(help="Processes; by default one a core.")] = None,
    plus_group: Annotated[
        int | None,
        typer.Option(metavar="AGE", help="The last age of M at age; by default the oldest seen."),
    ] = None,
    sexes: Annotated[
        int, typer.Option(min=1, max=20, help="Rows of M at age for Stock Synthesis.")
    ] = 1,
    output: Format = "table",
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="For the page and tables; by default FILE-estimate."),
    ] = None,
    stock: Annotated[
        str | None, typer.Option(metavar="NAME", help="The name of one stock in a table.")
    ] = None,
    by: By = None,
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    skip_bad_rows: SkipBadRows = False,
    mature: Mature = None,
) -> None:
    """M for your stock, and a page for a review panel, by simulating stocks like it."""
    from studies.ages.estimate import analysis
    from studies.ages.estimate.design import Assumptions
    from studies.output.files import json_text

    assumptions = Assumptions(
        f_over_m=_range("--f-over-m", f_over_m),
        ageing_cv=_range("--ageing-cv", ageing_cv),
        recruitment_sd=_range("--recruitment-sd", recruitment_sd),
        selection_age=_range("--selection-age", selection_age),
        shapes=_shapes(shape),
        fish_aged=fish_aged,
    )
    options = shared.read_options(
        column, sheet, encoding, decimal, skip_bad_rows=skip_bad_rows, by=by, mature=mature
    )
    out = out or Path(f"{Path(file).stem}-estimate")
    try:
        result = analysis.estimate(
            file,
            assumptions,
            options=options,
            stock=stock,
            replicates=replicates,
            seed=seed,
            plus_group=plus_group,
            sexes=sexes,
            jobs=jobs,
            out=out,
            progress=True,
        )
    except KeyboardInterrupt:
        shared.say(f"Stopped. Finished work is kept in {out}; the same command goes on from it.")
        raise
    if output == "table":
        print("\n".join(map(_as_text, result.groups)), end="")
    elif output == "csv":
        shared.emit(result.table, output)
    elif by:
        print(json_text([{"group": dict(one.labels)} | _as_data(one) for one in result.groups]))
    else:
        print(json_text(_as_data(result.groups[0])))
    for one in result.groups:
        if one.page:
            shared.say(f"The page, with every default that was used, is {one.page}")


def _range(option: str, text: str | None) -> tuple[float, float] | None:
    """Read ``LOW-HIGH``, or one number for a value that is known."""
    if text is None:
        return None
    number = r"\s*(\d+\.?\d*|\.\d+)\s*"
    found = re.fullmatch(f"{number}(?:[-:]{number})?", text, re.ASCII)
    if not found:
        raise InputError(f"{option}: {text!r} is not a range such as 0.1-0.5, or one number")
    return float(found[1]), float(found[2] or found[1])


def _shapes(given: Sequence[str] | None) -> dict[str, float] | None:
    """Read the ``NAME`` or ``NAME=WEIGHT`` texts of ``--shape``."""
    if not given:
        return None
    weights = shared.pairs("--shape", [text if "=" in text else f"{text}=1" for text in given])
    return {
        re.sub("[-_]", " ", name): shared.numbers("--shape", text)[0]
        for name, text in weights.items()
    }


def _as_data(group: "GroupEstimate") -> dict[str, Any]:
    return group.row | (group.answer.tables() if group.answer else {})


def _as_text(group: "GroupEstimate") -> str:
    from studies.ages.estimate import report
    from studies.io.groups import title_of
    from studies.output.display import plain_text, wrapped

    answer = group.answer
    if answer is None:
        return f"{title_of(group.labels)}: {group.row['status']}: {group.row['reason']}\n"
    sentences = [
        f"{answer.stock.names[0]}: {report.in_a_sentence(answer)} Status: {group.row['status']}.",
        *(f"Caution: {reason}" for reason in report.cautions(answer)),
        *report.findings(answer),
    ]
    tables = [
        report.fishing_table(answer),
        report.shapes_table(answer),
        wrapped(report.stated_table(answer), 42),
    ]
    paragraphs = [textwrap.fill(sentence, 100) + "\n" for sentence in sentences]
    return "\n".join([*paragraphs, *map(plain_text, tables)])
