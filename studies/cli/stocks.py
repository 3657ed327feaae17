"""Commands that work from life-history inputs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from studies.cli import shared
from studies.cli.shared import (
    Column,
    Decimal,
    Encoding,
    Estimators,
    Format,
    Out,
    Sheet,
    emit,
    show,
    span,
)
from studies.problems import InputError, located

if TYPE_CHECKING:
    from studies.reading.options import ReadOptions
    from studies.reading.stocks import Stocks

_SPECIES = "A built-in species, a TOML file, or a table of stocks (CSV or workbook)."
Ages = Annotated[str | None, typer.Option(help="The ages wanted, as in 0-10.")]
Stock = Annotated[str | None, typer.Option(help="The name of one stock in a table.")]
TimeOfYear = Annotated[
    float | None, typer.Option(min=0, max=1, help="When sizes are taken: 0.5 is mid-year.")
]
Shape = Annotated[
    str | None, typer.Option("--estimator", "-e", help="At-age; lorenzen_1996 by default.")
]
Over = Annotated[
    str | None, typer.Option(help="The ages that set the level; 1 to tmax by default.")
]
_DEFAULT_SHAPE = "lorenzen_1996"


def _ages(text: str) -> range:
    first, last = span("--ages", text)
    return range(first, last + 1)


def _stocks(species: str, options: "ReadOptions", name: str | None, one: bool = False) -> "Stocks":
    from studies.reading.stocks import read_stocks

    stocks = read_stocks(species, options)
    with located(species):
        if name is None and one and len(stocks.names) > 1:
            raise ValueError(f"there are {len(stocks.names)} stocks; choose one with --stock")
        return stocks if name is None else stocks.only(name)


def compare(
    species: Annotated[str, typer.Argument(help=_SPECIES)],
    everything: Annotated[
        bool, typer.Option("--all", help="Every estimator that can run.")
    ] = False,
    estimator: Estimators = None,
    source: Annotated[Path | None, typer.Option("--from", help="A TOML file's estimators.")] = None,
    ages: Ages = None,
    time_of_year: TimeOfYear = None,
    stock: Stock = None,
    cv: Annotated[
        list[str] | None, typer.Option(help="An input's error, as in tmax_yr=0.2.")
    ] = None,
    scores: Annotated[
        bool, typer.Option("--scores", help="Print only the scores against M.")
    ] = False,
    f: Annotated[
        float, typer.Option("--f", min=0.001, max=10, help="F for the yield figure.")
    ] = 0.2,
    recruit_age: Annotated[int, typer.Option(min=0, help="First fished age in that figure.")] = 1,
    output: Format = "table",
    out: Out = None,
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Compare estimators on a stock, in Table 2's layout, or on a table of many stocks."""
    from studies.selection import listed_in
    from studies.workbench import comparison as comparing
    from studies.workbench.comparison_tables import comparison_tables, table2_blocks

    stocks = _stocks(species, shared.read_options(column, sheet, encoding, decimal), stock)
    entries: list[Any] = [
        *(estimator or ()),
        *(listed_in(source) if source else ()),
        *["all"] * everything,
    ]
    result = comparing.compare(
        stocks,
        entries or ["default"],
        ages=_ages(ages) if ages else None,
        time_of_year=time_of_year,
        cv={
            name: shared.numbers("--cv", text)[0] for name, text in shared.pairs("--cv", cv).items()
        },
    )
    if scores and result.scores.empty:
        raise InputError(f"{species}: --scores needs a column M of direct estimates")
    if scores or output != "table":
        emit(result.scores if scores else result.estimates, output)
    else:
        show(*comparison_tables(result))
    if out:
        from studies.figures.stocks import comparison_figures
        from studies.outputs import write_table2

        tables = {"estimates": result.estimates, "scores": result.scores}
        tables |= {"table2": result.table2()} if len(stocks.names) == 1 else {}
        tables = {name: table for name, table in tables.items() if len(table)}
        shared.write_folder(
            out, tables, lambda: comparison_figures(result, f, recruit_age), [species]
        )
        if "table2" in tables:
            write_table2(out, table2_blocks(result, most=6))


def schedule(
    species: Annotated[str | None, typer.Argument(help=_SPECIES)] = None,
    estimator: Shape = None,
    at_age: Annotated[Path | None, typer.Option(help="Age with M, weight_g or length_cm.")] = None,
    scale: Annotated[
        Literal["none", "survival", "mean", "age"], typer.Option(help="What the target sets.")
    ] = "none",
    target: Annotated[
        str | None, typer.Option(help="A rate, an id, or a survival (0.015).")
    ] = None,
    low: Annotated[str | None, typer.Option(help="The target of a lower variant.")] = None,
    high: Annotated[str | None, typer.Option(help="The target of a higher variant.")] = None,
    over: Over = None,
    reference_age: Annotated[
        float | None, typer.Option(min=0, max=500, help="For --scale age.")
    ] = None,
    ages: Ages = None,
    time_of_year: TimeOfYear = None,
    plus_group: Annotated[int | None, typer.Option(min=0, help="Pool this age and older.")] = None,
    groups: Annotated[str | None, typer.Option(help="Means over ages, as in 1-5,6+.")] = None,
    stock: Stock = None,
    sexes: Annotated[int, typer.Option(min=1, max=20, help="Rows for --format ss.")] = 1,
    output: Annotated[
        Literal["table", "csv", "json", "ss"],
        typer.Option("--format", help="ss is Stock Synthesis."),
    ] = "table",
    out: Out = None,
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """M at age for an assessment: scaled to a target, with low and high variants."""
    from studies.display import from_frame
    from studies.reading.at_age import read_at_age
    from studies.workbench import scheduling

    if species is None and at_age is None:
        raise InputError("give a species, or --at-age FILE, or both")
    options = shared.read_options(column, sheet, encoding, decimal)
    stocks = _stocks(species, options, stock, one=True) if species else None
    own_options = shared.read_options(None, None, encoding, decimal) if species else options
    given = read_at_age(at_age, own_options) if at_age else None
    with located(species or at_age):
        ages_over, youngest = span("--over", over) if over else None, given[0][0] if given else 0.0
        scaling = scheduling.Scaling(scale, target, low, high, ages_over, reference_age, youngest)
        inputs = scheduling.stock_at_ages(
            stocks, given, _ages(ages) if ages else None, time_of_year
        )
        if estimator and given and "m" in given[1]:
            raise ValueError("--at-age gives M itself, so --estimator has no use")
        whole = scheduling.shape(estimator or _DEFAULT_SHAPE, inputs, given, scaling)
        scaled = scaling.variants(whole, inputs)
        first, last = scaling.span(inputs)
        ranges = [span("--groups", text, end=last) for text in groups.split(",")] if groups else []
        means = scheduling.group_means(scaled, [(first, last), *ranges])
        variants = {n: scheduling.cut(own, inputs.ages, plus_group) for n, own in scaled.items()}
        table = scheduling.at_age_table(variants, scheduling.cut(whole, inputs.ages, plus_group))
        if output == "ss":
            print(scheduling.stock_synthesis(variants, sexes), end="")
    if output == "table":
        title = "Means over ages: the first row is the constant equivalent"
        show(from_frame("M at age, per year", table, 4), from_frame(title, means, 4))
    elif output != "ss":
        emit(means if groups else table, output)
    if out:
        from studies.figures.stocks import lines

        series = {
            str(name): (table["age"], table[name]) for name in table if str(name).startswith("M")
        }
        tables = {"m_at_age": table, "age_groups": means}
        shared.write_folder(
            out, tables, lambda: [lines(series, "m_at_age", "Age")], [species, at_age]
        )


def by_year(
    growth: Annotated[
        Path | None, typer.Argument(help="Life-history inputs, a year a row.")
    ] = None,
    estimator: Annotated[
        str | None,
        typer.Option(
            "--estimator", "-e", help="lorenzen_1996; for regression, alverson_carney_1975."
        ),
    ] = None,
    predation: Annotated[Path | None, typer.Option(help="M by year and age, to extend.")] = None,
    method: Annotated[
        Literal["first-year", "regression"] | None, typer.Option(help="How; first-year by default.")
    ] = None,
    start: Annotated[int | None, typer.Option(min=0, help="For first-year: back to when.")] = None,
    line: Annotated[str | None, typer.Option(help="INTERCEPT,SLOPE; fitted by default.")] = None,
    shape_years: Annotated[
        str | None, typer.Option(help="The years whose mean is the shape.")
    ] = None,
    over: Over = None,
    ages: Ages = None,
    time_of_year: TimeOfYear = None,
    output: Format = "table",
    out: Out = None,
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """M by year and age, from annual growth parameters or by extending a predation table."""
    from studies.reading.at_age import read_by_year
    from studies.workbench import yearly

    given: dict[str, Any] = {
        "--estimator": estimator,
        "--method": method,
        "--start": start,
        "--line": line,
    }
    given |= {
        "--shape-years": shape_years,
        "--over": over,
        "--ages": ages,
        "--time-of-year": time_of_year,
    }
    way = (method or "first-year") if predation else "growth"
    for flag in (
        f for f, value in given.items() if value is not None and f not in _BY_YEAR_FLAGS[way]
    ):
        raise InputError(f"{flag} has no effect when M by year comes from {way}")
    if growth is None and (way != "first-year" or start is None):
        raise InputError("give a table of annual life-history inputs, or --predation with --start")
    options = shared.read_options(column, sheet, encoding, decimal)
    stocks = _stocks(str(growth), options, None) if growth else None
    own_options = shared.read_options(None, None, encoding, decimal) if growth else options
    with located(growth or predation):
        if predation is None:
            assert stocks is not None
            table = yearly.from_growth(
                stocks,
                estimator or _DEFAULT_SHAPE,
                _ages(ages) if ages else None,
                time_of_year or 0.0,
            )
        elif stocks and way == "regression":
            table = yearly.by_regression(
                read_by_year(predation, own_options),
                stocks,
                estimator or "alverson_carney_1975",
                span("--over", over) if over else None,
                span("--shape-years", shape_years, 9999) if shape_years else None,
                shared.numbers("--line", line, 2, -1e9) if line else None,
            )
        else:
            first = yearly.years_of(stocks).min() if stocks and start is None else start
            table = yearly.by_first_year(read_by_year(predation, own_options), int(first or 0))
    wide = table.pivot_table(index=["year", "source"], columns="age", values="M").reset_index()
    emit(wide if output == "table" else table, output, "M per year, by year and age")
    if out:
        from studies.figures.stocks import by_year_figure

        shared.write_folder(
            out, {"m_by_year": table}, lambda: [by_year_figure(table)], [growth, predation]
        )


_BY_YEAR_FLAGS = {
    "growth": ("--estimator", "--ages", "--time-of-year"),
    "first-year": ("--method", "--start"),
    "regression": ("--method", "--estimator", "--line", "--shape-years", "--over"),
}


def prior(
    species: Annotated[str | None, typer.Argument(help=_SPECIES)] = None,
    estimator: Estimators = None,
    log_sd: Annotated[list[str] | None, typer.Option(help="ID=SD, for an estimator.")] = None,
    add: Annotated[
        list[str] | None, typer.Option(help="NAME=MEDIAN,LOG_SD of an independent estimate.")
    ] = None,
    stock: Stock = None,
    output: Format = "table",
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """A lognormal prior for M that does not count related estimators twice."""
    from estimators.uncertainty import LognormalPrior
    from opmodel.observations import Observations
    from studies.workbench.priors import DEFAULT_MEMBERS, prior_table
    from studies.workbench.scheduling import one_estimator

    if species is None and not add:
        raise InputError("give a species, or an estimate with --add")
    options = shared.read_options(column, sheet, encoding, decimal)
    inputs = _stocks(species, options, stock, one=True).inputs if species else Observations()
    direct = {
        n: LognormalPrior(*shared.numbers("--add", text, 2))
        for n, text in shared.pairs("--add", add).items()
    }
    sds = {
        n: shared.numbers("--log-sd", text)[0]
        for n, text in shared.pairs("--log-sd", log_sd).items()
    }
    with located(species or "prior"):
        names = estimator or (DEFAULT_MEMBERS if species else ())
        table = prior_table(
            inputs, [one_estimator(name, at_age=False) for name in names], sds, direct
        )
    emit(table, output, "Lognormal priors for M, per year; lower and upper hold 95%", digits=4)
