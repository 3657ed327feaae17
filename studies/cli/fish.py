"""The command that fits life-history inputs to individual fish."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from studies.cli import shared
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
)
from studies.errors import InputError

if TYPE_CHECKING:
    from studies.life_history.fish.results import FishFit


def fit_fish(
    file: Annotated[
        Path, typer.Argument(help="A fish a row: age, length, and any of weight, sex and maturity.")
    ],
    by: By = None,
    lc_cm: Annotated[
        float | None, typer.Option(help="The length of full selection; by default it is fitted.")
    ] = None,
    log_errors: Annotated[
        bool, typer.Option("--log-errors", help="Fit growth to the logs of the lengths.")
    ] = False,
    output: Format = "table",
    out: Out = None,
    mature: Mature = None,
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    skip_bad_rows: SkipBadRows = False,
) -> None:
    """Growth, maturity, length-weight and the oldest age, from individual fish."""
    from estimators.results import joined
    from studies.life_history.fish import analysis
    from studies.life_history.fish import report as outputs
    from studies.output.files import json_text

    options = shared.read_options(
        column, sheet, encoding, decimal, skip_bad_rows=skip_bad_rows, by=by, mature=mature
    )
    fits = analysis.fit_fish(file, options, lc_cm=lc_cm, log_errors=log_errors)
    if not any(fit.values for fit in fits):
        reasons = joined(*(one.reason for one in fits[0].fits.values()))
        raise InputError(f"{file}: nothing can be fitted: {reasons}")
    if output == "table":
        shared.show(*(table for fit in fits for table in outputs.text_tables(fit)))
    elif output == "csv":
        shared.emit(outputs.by_group(fits, outputs.input_table), output)
    elif by:
        print(json_text([{"group": dict(f.measured.labels)} | outputs.summary(f) for f in fits]))
    else:
        print(json_text(outputs.summary(fits[0])))
    if out:
        _write_folder(out, fits, file)


def _write_folder(folder: Path, fits: Sequence["FishFit"], file: Path) -> None:
    """Write the tables, the figures, and a species file or a table with a stock for each group."""
    import pandas as pd

    from studies.life_history.fish import report as outputs
    from studies.life_history.fish.plots import fish_figures
    from studies.output.files import check_as_written, write_text

    tables = {
        "inputs": outputs.by_group(fits, outputs.input_table),
        "correlations": outputs.by_group(fits, outputs.correlation_table),
    }
    grouped = bool(fits[0].measured.labels)
    species = folder / ("species.csv" if grouped else "species.toml")
    check_as_written(species, "fit-fish", outputs.SPECIES_HEADING, outputs.SPECIES_KEYS)
    if grouped:
        tables["species"] = pd.DataFrame(outputs.species_entries(fit, file.stem) for fit in fits)
    shared.write_folder(folder, tables, lambda: fish_figures(fits), [file])
    if not grouped:
        write_text(species, outputs.species_text(fits[0], file.stem))
