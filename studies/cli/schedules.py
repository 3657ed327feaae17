"""Commands that make M at age, or by year and age, for an assessment."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from opmodel.core import limits
from studies.cli import shared
from studies.cli.age_options import age_list, age_span
from studies.cli.shared import (
    By,
    Column,
    Decimal,
    Encoding,
    Format,
    Mature,
    Out,
    Sheet,
    SkipBadRows,
    emit,
    in_panel,
    show,
    span,
)
from studies.cli.stocks import (
    SPECIES,
    Ages,
    Cv,
    Stock,
    TimeOfYear,
    chosen_stocks,
    one_number_each,
)
from studies.errors import InputError, located, note
from studies.io.options import DEFAULT, ReadOptions

if TYPE_CHECKING:
    from studies.life_history.read.stocks import Stocks
    from studies.life_history.stock_groups import Block
    from studies.output.display import TextTable

_LEVEL, _EXTENDING = "The level", "Extending a predation table"

Shape = Annotated[
    str | None,
    typer.Option(
        "--estimator",
        "-e",
        metavar="ID",
        help="The at-age estimator that gives the shape; by default lorenzen_1996.",
    ),
]
Over = Annotated[
    str | None,
    typer.Option(metavar="AGES", help="The ages that set the level; 1 to tmax by default."),
]


def _read(
    species: str | None, other: Path | None, options: ReadOptions, stock: str | None = None
) -> tuple["Stocks | None", ReadOptions]:
    """Read the stocks, and give the options for a second file beside them.

    Columns, sheets and groups are those of the stocks if they are a table, and else the other's.
    """
    from opmodel.stock.species import species_names

    if species is None:
        if stock or options.mature:
            raise InputError("--stock and --mature have no use without a table of stocks or fish")
        return None, options
    built_in = species in species_names() and not Path(species).is_file()
    if other and (built_in or species.lower().endswith(".toml")):
        own = DEFAULT if built_in else ReadOptions(encoding=options.encoding)
        return chosen_stocks(species, replace(own, mature=options.mature), stock), options
    others = replace(options, columns={}, sheet=None, by=(), mature=())
    return chosen_stocks(species, options, stock), others


def _age_group(text: str) -> tuple[float, float | None]:
    """Read one range of ``--groups``. One such as ``6+`` has no last age."""
    start, plus, rest = text.partition("+")
    is_open = bool(plus) and not rest.strip() and not set("-:") & set(start)
    first, last = age_span("--groups", start if is_open else text)
    return first, None if is_open else last


def schedule(
    species: Annotated[str | None, typer.Argument(help=SPECIES)] = None,
    estimator: Shape = None,
    at_age: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your own table: age, with M, weight_g or length_cm."),
    ] = None,
    scale: Annotated[
        Literal["none", "survival", "mean", "age"],
        in_panel(
            _LEVEL,
            help="What the target sets: the share that survive, the mean M, or M at one age.",
        ),
    ] = "none",
    target: Annotated[
        str | None,
        in_panel(
            _LEVEL,
            metavar="X|ID",
            help="An M, or a constant estimator's id; for survival, a share (by default 0.015).",
        ),
    ] = None,
    low: Annotated[
        str | None, in_panel(_LEVEL, metavar="X|ID", help="The target of a lower variant.")
    ] = None,
    high: Annotated[
        str | None, in_panel(_LEVEL, metavar="X|ID", help="The target of a higher variant.")
    ] = None,
    over: Over = None,
    reference_age: Annotated[
        float | None,
        in_panel(
            _LEVEL,
            min=0,
            max=limits.AGE,
            metavar="AGE",
            help="For --scale age: the age whose M is the target.",
        ),
    ] = None,
    ages: Ages = None,
    time_of_year: TimeOfYear = None,
    plus_group: Annotated[
        float | None, typer.Option(min=0, metavar="AGE", help="Pool from this age on.")
    ] = None,
    groups: Annotated[
        str | None, typer.Option(metavar="AGES,AGES", help="Means over ages, as in 1-5,6+.")
    ] = None,
    stock: Stock = None,
    sexes: Annotated[int, typer.Option(min=1, max=20, help="Rows for --format ss.")] = 1,
    output: Annotated[
        Literal["table", "csv", "json", "ss"],
        typer.Option("--format", help="How to print; ss is a block for Stock Synthesis."),
    ] = "table",
    out: Out = None,
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    cv: Cv = None,
    by: By = None,
    skip_bad_rows: SkipBadRows = False,
    mature: Mature = None,
) -> None:
    """M at age for an assessment: scaled to a target, with low and high variants."""
    from studies.life_history import schedules
    from studies.life_history.stock_groups import readable_blocks

    shows_both = output == "table" or out is not None
    shows_means = shows_both or (bool(groups) and output != "ss")
    idle = {
        "--sexes has no effect without --format ss": sexes != 1 and output != "ss",
        "--groups has no effect on --format ss": groups and not shows_means,
        "--over has no effect: it sets no level here, and no means are printed": (
            over and scale in ("none", "age") and not shows_means
        ),
        "--plus-group has no effect on the means of --groups": (
            plus_group is not None and shows_means and not shows_both
        ),
    }
    for message, applies in idle.items():
        if applies:
            note(message)
    options = shared.read_options(
        column, sheet, encoding, decimal, skip_bad_rows=skip_bad_rows, by=by, mature=mature
    )
    stocks, own_options = _read(species, at_age, options, stock)
    if output == "ss" and stocks and not (ages or at_age) and time_of_year is None:
        # A time of year keeps the ages whole, however short the life.
        time_of_year = stocks.time_of_year
    with located(species or at_age or "schedule"):
        result = schedules.schedule(
            stocks,
            estimator,
            at_age=at_age,
            scale=scale,
            target=target,
            low=low,
            high=high,
            over=age_span("--over", over) if over else None,
            reference_age=reference_age,
            ages=age_list(ages) if ages else None,
            time_of_year=time_of_year,
            plus_group=plus_group,
            age_groups=[_age_group(text) for text in groups.split(",")] if groups else (),
            cv=one_number_each("--cv", cv),
            options=own_options,
        )
        if output == "ss":
            print(result.stock_synthesis(sexes), end="")
    if output == "table":
        title = "Means over ages: the first row is the constant equivalent"
        means = [block for block in result.mean_blocks if "M" in block.table]
        show(
            *readable_blocks("M at age, per year", result.at_age_blocks, ["age"], 4),
            *readable_blocks(title, means, ["ages"], 4),
        )
    elif output != "ss":
        emit(result.means if groups else result.at_age, output)
    if out:
        from studies.life_history.schedule_plots import schedule_figures

        tables = {"m_at_age": result.at_age, "age_groups": result.means}
        shared.write_folder(out, tables, lambda: schedule_figures(result), [species, at_age])


def by_year(
    growth: Annotated[
        Path | None,
        typer.Argument(help="Life-history inputs, a year a row; or fish, with --by year."),
    ] = None,
    estimator: Annotated[
        str | None,
        typer.Option(
            "--estimator",
            "-e",
            metavar="ID",
            help="By default lorenzen_1996, or for the regression alverson_carney_1975.",
        ),
    ] = None,
    predation: Annotated[
        Path | None,
        in_panel(
            _EXTENDING, metavar="FILE", help="A table of M by year and age, to extend back in time."
        ),
    ] = None,
    species: Annotated[
        str | None,
        in_panel(_EXTENDING, metavar="NAME", help="The species to take from that table."),
    ] = None,
    method: Annotated[
        Literal["first-year", "regression"] | None,
        in_panel(
            _EXTENDING, help="Repeat its first year (the default), or regress it on an estimator."
        ),
    ] = None,
    start: Annotated[
        int | None,
        in_panel(_EXTENDING, min=0, metavar="YEAR", help="For first-year: the year to go back to."),
    ] = None,
    line: Annotated[
        str | None,
        in_panel(
            _EXTENDING,
            metavar="INTERCEPT,SLOPE",
            help="For regression: the line; by default it is fitted.",
        ),
    ] = None,
    shape_years: Annotated[
        str | None,
        in_panel(
            _EXTENDING,
            metavar="FIRST-LAST",
            help="For regression: the years whose mean is the shape.",
        ),
    ] = None,
    over: Over = None,
    ages: Annotated[str | None, typer.Option(help="The whole ages wanted, as in 0-10.")] = None,
    time_of_year: TimeOfYear = None,
    output: Format = "table",
    out: Out = None,
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    cv: Cv = None,
    by: By = None,
    skip_bad_rows: SkipBadRows = False,
    mature: Mature = None,
) -> None:
    """M by year and age, from annual growth parameters or by extending a predation table."""
    from studies.life_history import by_year as yearly

    options = shared.read_options(
        column, sheet, encoding, decimal, skip_bad_rows=skip_bad_rows, by=by, mature=mature
    )
    stocks, own_options = _read(str(growth) if growth else None, predation, options)
    with located(growth or predation or "by-year"):
        result = yearly.by_year(
            stocks,
            estimator,
            predation=predation,
            species=species,
            method=method,
            start=start,
            line=shared.numbers("--line", line, 2, -1e9) if line else None,
            shape_years=span("--shape-years", shape_years, 9999) if shape_years else None,
            over=span("--over", over) if over else None,
            ages=age_list(ages) if ages else None,
            time_of_year=time_of_year,
            cv=one_number_each("--cv", cv),
            options=own_options,
        )
    if output == "table":
        show(*(table for block in result.blocks for table in _year_by_age(block)))
    else:
        emit(result.table, output)
    if out:
        from studies.life_history.schedule_plots import by_year_figures

        tables = {"m_by_year": result.table}
        shared.write_folder(out, tables, lambda: by_year_figures(result), [growth, predation])


def _year_by_age(block: "Block") -> Iterator["TextTable"]:
    """Lay out one group's M and any interval, with a row a year and a column an age."""
    from studies.io.groups import title_of
    from studies.life_history.stock_groups import reason_tables
    from studies.output.display import from_frame, starred

    rows = block.table
    group = f"{title_of(block.labels)}: " if block.labels else ""
    titles = {
        "M": "M per year, by year and age",
        "input_lower": "The lower end of its 95% interval from input errors",
        "input_upper": "The upper end",
    }
    for column, title in titles.items():
        if column in rows:
            wide = rows.pivot(index=["year", "source"], columns="age", values=column)
            doubted = rows.pivot(index=["year", "source"], columns="age", values="status")
            marks = {str(age): (doubted[age] == "caution").tolist() for age in doubted}
            yield starred(from_frame(group + title, wide.reset_index()), marks)
    yield from reason_tables(rows, ["year", "age"], f"{group}Cautions (marked *) and failures")
