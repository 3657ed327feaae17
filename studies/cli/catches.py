"""Commands that work from catches at age."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from studies.cli import shared
from studies.cli.shared import (
    By,
    Column,
    Decimal,
    Encoding,
    Estimators,
    Format,
    OnePerRow,
    Out,
    Sheet,
    SkipBadRows,
    emit,
)
from studies.errors import note

if TYPE_CHECKING:
    import pandas as pd

FirstAge = Annotated[
    float | None,
    typer.Option(min=0, metavar="AGE", help="The first fully selected age; by default the peak."),
]
PlusGroup = Annotated[
    int | None,
    typer.Option(min=0, metavar="AGE", help="The age that stands for itself and all older ones."),
]


def catch_curve(
    file: Annotated[
        Path, typer.Argument(help="Columns age and catch, a year-by-age matrix, or a fish a row.")
    ],
    first_age: FirstAge = None,
    last_age: Annotated[
        float | None,
        typer.Option(min=0, metavar="AGE", help="The last age to fit; by default the oldest."),
    ] = None,
    plus_group: PlusGroup = None,
    older_fish: Annotated[
        Literal["none", "unknown"] | None,
        typer.Option(help="Past the last age: none was caught, or the table is cut off."),
    ] = None,
    by: By = None,
    estimator: Estimators = None,
    output: Format = "table",
    out: Out = None,
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    skip_bad_rows: SkipBadRows = False,
    one_per_row: OnePerRow = False,
) -> None:
    """Total mortality Z from catch at age. It is M only where there is no fishing.

    Years are pooled, unless you give --by year or --by cohort.
    """
    from studies.ages.catch_curve import curve_table, fit_curves

    options = shared.read_options(
        column,
        sheet,
        encoding,
        decimal,
        skip_bad_rows=skip_bad_rows,
        by=by,
        one_per_row=one_per_row,
    )
    curves = fit_curves(file, options, estimator or (), first_age, last_age, plus_group, older_fish)
    table = shown = curve_table(curves)
    title, limb = "Z per year, with 95% intervals", curves[0].limb
    if output == "table" and limb and not by:
        ending = {"complete": "", "plus group": "+", "cut off": " (cut off)"}[limb.ending]
        ages = f"{limb.age[0]:g} to {limb.age[-1]:g}{ending}"
        title = f"Z per year from ages {ages}, with 95% intervals"
        shown = table.drop(columns=["first_age", "last_age", "ending"])
    elif output == "table":
        shown = table.drop(columns="reason").assign(reason=table["reason"])
        for name in ("first_age", "last_age"):
            shown[name] = table[name].map("{:g}".format, na_action="ignore")
    _warn_of_reasons(table, output, grouped=bool(by))
    emit(shown, output, title, digits=4)
    if out:
        from studies.ages.plots import catch_curve_figures

        shared.write_folder(out, {"z": table}, lambda: catch_curve_figures(curves), [file])


def z_effort(
    file: Annotated[
        Path, typer.Argument(help="Columns effort and Z, or year, age, index, effort.")
    ],
    first_age: FirstAge = None,
    plus_group: PlusGroup = None,
    values: Annotated[
        Literal["index", "cpue", "catch"] | None,
        typer.Option(help="A survey's index, or the fishery's catch per effort, or its catch."),
    ] = None,
    time_of_year: Annotated[
        float | None, typer.Option(min=0, max=1, help="When an index is taken; by default 0.")
    ] = None,
    by: By = None,
    output: Format = "table",
    out: Out = None,
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    skip_bad_rows: SkipBadRows = False,
) -> None:
    """M as the intercept of Z on fishing effort."""
    from studies.ages.z_effort import effort_table, fit_effort, points_table

    options = shared.read_options(
        column, sheet, encoding, decimal, skip_bad_rows=skip_bad_rows, by=by
    )
    fits = fit_effort(file, options, first_age, plus_group, values, time_of_year)
    table = effort_table(fits)
    _warn_of_reasons(table, output, grouped=bool(by))
    emit(table, output, "M per year, with its 95% interval", digits=4)
    if out:
        from studies.ages.plots import effort_figures

        tables = {"m": table, "z_by_year": points_table(fits)}
        shared.write_folder(out, tables, lambda: effort_figures(fits), [file])


def _warn_of_reasons(table: "pd.DataFrame", output: str, grouped: bool) -> None:
    """Tell someone who is piping the results elsewhere that some are not "ok"."""
    doubtful = table[table["status"] != "ok"]
    if output == "table" or doubtful.empty:
        return
    if grouped:
        note(f"{len(doubtful)} of {len(table)} results are not ok; see their status and reason")
        return
    for reason, rows in doubtful.groupby("reason", sort=False):
        note(f"{', '.join(rows['estimator'])}: {reason}")
