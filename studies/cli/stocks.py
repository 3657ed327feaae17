"""Commands that compare and combine estimators on a stock's life-history inputs."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from studies.cli import shared
from studies.cli.age_options import age_list
from studies.cli.shared import (
    By,
    Column,
    Decimal,
    Encoding,
    Estimators,
    Format,
    Mature,
    Out,
    Sheet,
    SkipBadRows,
    emit,
    in_panel,
    show,
)
from studies.errors import InputError, located, note

if TYPE_CHECKING:
    from studies.io.options import ReadOptions
    from studies.life_history.comparison.results import Comparison
    from studies.life_history.read.stocks import Stocks

SPECIES = "A built-in species, a TOML file, or a table of stocks or of fish (CSV or workbook)."
Ages = Annotated[
    str | None, typer.Option(help="The ages wanted: 0-10, 0-2:1/12 (with a step), or 0,0.25,1.")
]
Stock = Annotated[
    str | None, typer.Option(metavar="NAME", help="The name of one stock in a table.")
]
TimeOfYear = Annotated[
    float | None,
    typer.Option(min=0, max=1, help="When sizes are taken: 0.5 is mid-year or mid-step."),
]
Cv = Annotated[
    list[str] | None,
    typer.Option(
        metavar="INPUT=CV", help="An input's error, as in tmax_yr=0.2. Repeat it for more."
    ),
]
_F, _RECRUIT_AGE = 0.2, 1
_YIELD = "The figure of yield per recruit, with --out"


def one_number_each(option: str, given: Sequence[str] | None) -> dict[str, float]:
    """Read the ``NAME=NUMBER`` texts of a repeated option."""
    return {
        name: shared.numbers(option, text)[0] for name, text in shared.pairs(option, given).items()
    }


def chosen_stocks(species: str, options: "ReadOptions", name: str | None) -> "Stocks":
    """Read the stocks, or only the one named."""
    from studies.life_history.read.stocks import read_stocks

    stocks = read_stocks(species, options)
    with located(species):
        return stocks if name is None else stocks.only(name)


def compare(
    species: Annotated[str, typer.Argument(help=SPECIES)],
    everything: Annotated[
        bool, typer.Option("--all", help="Every estimator that can run.")
    ] = False,
    estimator: Estimators = None,
    source: Annotated[
        Path | None,
        typer.Option("--from", metavar="FILE", help="Use the estimators that a TOML file lists."),
    ] = None,
    ages: Ages = None,
    time_of_year: TimeOfYear = None,
    stock: Stock = None,
    cv: Cv = None,
    scores: Annotated[
        bool,
        typer.Option(
            "--scores", help="Print only the scores against a column M of direct estimates."
        ),
    ] = False,
    f: Annotated[
        float, in_panel(_YIELD, "--f", min=0.001, max=10, help="Fishing mortality per year.")
    ] = _F,
    recruit_age: Annotated[
        int, in_panel(_YIELD, min=0, metavar="AGE", help="The first fished age.")
    ] = _RECRUIT_AGE,
    output: Format = "table",
    out: Out = None,
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    by: By = None,
    skip_bad_rows: SkipBadRows = False,
    mature: Mature = None,
) -> None:
    """Each estimator's M side by side, for one stock or a table of many."""
    from studies.life_history.comparison import analysis as comparing
    from studies.life_history.comparison.report import comparison_tables, score_tables
    from studies.plugins import listed_in

    options = shared.read_options(
        column, sheet, encoding, decimal, skip_bad_rows=skip_bad_rows, by=by, mature=mature
    )
    stocks = chosen_stocks(species, options, stock)
    if (f, recruit_age) != (_F, _RECRUIT_AGE) and not (out and len(stocks.names) == 1):
        note("--f and --recruit-age have no effect: they are for a figure of one stock, with --out")
    if scores and not out and (cv or ages or time_of_year is not None):
        note("--cv, --ages and --time-of-year have no effect on --scores")
    entries: list[Any] = list(estimator or ())
    if source:
        entries += listed_in(source)
    if everything:
        entries.append("all")
    result = comparing.compare(
        stocks,
        entries or ["default"],
        ages=age_list(ages) if ages else None,
        time_of_year=time_of_year,
        cv=one_number_each("--cv", cv),
    )
    if scores and result.scores.empty:
        raise InputError(
            f"{species}: --scores needs a column M of direct estimates, and a constant estimator"
        )
    if output == "table":
        show(*(score_tables(result) if scores else comparison_tables(result)))
    else:
        emit(result.scores if scores else result.estimates, output)
    if out:
        _write_comparison(result, out, f, recruit_age, species)


def _write_comparison(
    result: "Comparison", out: Path, f: float, recruit_age: int, species: str
) -> None:
    """Write a comparison's tables and figures, and Table 2 in Markdown and LaTeX."""
    from studies.life_history.comparison.plots import comparison_figures
    from studies.life_history.comparison.report import table2_frame, table2_pages
    from studies.output import display
    from studies.output.display import wrapped
    from studies.output.files import write_text

    tables = {
        "estimates": result.estimates,
        "scores": result.scores,
        "table2": table2_frame(result),
    }
    tables = {name: table for name, table in tables.items() if len(table)}
    shared.write_folder(out, tables, lambda: comparison_figures(result, f, recruit_age), [species])
    if pages := table2_pages(result, most=6):
        write_text(out / "table2.md", "\n".join(map(display.markdown, pages)))
        write_text(out / "table2.tex", "\n".join(display.latex(wrapped(page)) for page in pages))


def prior(
    species: Annotated[str | None, typer.Argument(help=SPECIES)] = None,
    estimator: Estimators = None,
    log_sd: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID=SD", help="An estimator's log SD, in place of ours. Repeat it for more."
        ),
    ] = None,
    add: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=MEDIAN,LOG_SD",
            help="Add an independent estimate, as in tagging=0.92,0.1.",
        ),
    ] = None,
    stock: Stock = None,
    output: Format = "table",
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    cv: Cv = None,
    out: Out = None,
    by: By = None,
    skip_bad_rows: SkipBadRows = False,
    mature: Mature = None,
) -> None:
    """A lognormal prior for M that allows for the errors that estimators share."""
    from estimators.life_history.priors import LognormalPrior
    from studies.io.options import DEFAULT
    from studies.life_history import priors
    from studies.life_history.stock_groups import readable_blocks

    options = shared.read_options(
        column, sheet, encoding, decimal, skip_bad_rows=skip_bad_rows, by=by, mature=mature
    )
    if species is None and (stock or options != DEFAULT):
        raise InputError("--stock, --by and the options for reading a file have no use without one")
    stocks = chosen_stocks(species, options, stock) if species else None
    direct = {
        name: LognormalPrior(*shared.numbers("--add", text, 2))
        for name, text in shared.pairs("--add", add).items()
    }
    log_sds, cvs = one_number_each("--log-sd", log_sd), one_number_each("--cv", cv)
    with located(species or "prior"):
        result = priors.prior(stocks, estimator, log_sds=log_sds, add=direct, cv=cvs)
    if output == "table":
        title = "Lognormal priors for M, per year; lower and upper hold 95%"
        show(*readable_blocks(title, result.blocks, ["estimator"], 4))
    else:
        emit(result.table, output)
    if out:
        from studies.life_history.schedule_plots import prior_figures

        shared.write_folder(out, {"prior": result.table}, lambda: prior_figures(result), [species])
