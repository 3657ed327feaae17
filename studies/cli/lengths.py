"""The command that estimates growth or mortality from lengths alone."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from studies.cli import length_options as own
from studies.cli import shared
from studies.errors import note

if TYPE_CHECKING:
    from studies.lengths.results import LengthFit
    from studies.output.style import Picture


def fit_lengths(
    file: Annotated[
        Path,
        typer.Argument(help="Counts by bin and date, a matrix, a fish a row, or yearly means."),
    ],
    method: Annotated[
        own.Method, typer.Option(help="The first two give growth, and the others mortality.")
    ] = "elefan",
    by: shared.By = None,
    output: shared.Format = "table",
    out: shared.Out = None,
    linf_cm: own.LinfCm = None,
    k_per_yr: own.KPerYr = None,
    species: own.Species = None,
    bin_cm: own.BinCm = None,
    lengths_are: own.LengthsAre = None,
    unit: own.Unit = None,
    pool_months: own.PoolMonths = False,
    anchor: own.Anchor = None,
    seasonal: own.Seasonal = False,
    amplitude: own.Amplitude = None,
    fastest_at: own.FastestAt = None,
    window: own.Window = None,
    damp_small_counts: own.DampSmallCounts = False,
    no_flagging: own.NoFlagging = False,
    max_age_yr: own.MaxAgeYr = None,
    ages: own.Ages = None,
    recruitment_time: own.RecruitmentTime = None,
    closed: own.Closed = None,
    sd2: own.Sd2 = None,
    starts: own.Starts = None,
    first_cm: own.FirstCm = None,
    last_cm: own.LastCm = None,
    cumulative: own.Cumulative = False,
    draws: own.Draws = None,
    seed: own.Seed = None,
    f_per_yr: own.FPerYr = None,
    lc_cm: own.LcCm = None,
    ignore_effort: own.IgnoreEffort = False,
    changes: own.Changes = None,
    most_changes: own.MostChanges = None,
    steps_per_year: own.StepsPerYear = None,
    n_ages: own.NAges = None,
    effort_before: own.EffortBefore = None,
    time_of_year: own.TimeOfYear = None,
    m_per_yr: own.MPerYr = None,
    column: shared.Column = None,
    sheet: shared.Sheet = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    dates: shared.Dates = None,
    skip_bad_rows: shared.SkipBadRows = False,
    one_per_row: shared.OnePerRow = False,
) -> None:
    """Growth or mortality from lengths alone.

    Every length in an option or a result is in cm.
    """
    from studies.lengths import fitting
    from studies.lengths.read.binning import Binning

    options = shared.read_options(
        column,
        sheet,
        encoding,
        decimal,
        dates,
        skip_bad_rows=skip_bad_rows,
        by=by,
        one_per_row=one_per_row,
    )
    fewest, most = shared.span("--ages", ages) if ages is not None else (0, 0)
    fits = fitting.fit_lengths(
        file,
        method,
        options,
        Binning(bin_cm, lengths_are, unit, pool_months),
        progress=sys.stderr.isatty(),
        linf_cm=own.grid("--linf-cm", linf_cm),
        k_per_yr=own.grid("--k-per-yr", k_per_yr),
        species=species,
        anchor=own.grid("--anchor", anchor),
        seasonal=seasonal or None,
        amplitude=own.grid("--amplitude", amplitude),
        fastest_at=own.grid("--fastest-at", fastest_at),
        window=own.number_or("auto", "--window", window),
        damp_small_counts=damp_small_counts or None,
        flagging=False if no_flagging else None,
        max_age_yr=max_age_yr,
        ages=None if ages is None else range(fewest, most + 1),
        recruitment_time=own.grid("--recruitment-time", recruitment_time),
        closed=closed,
        sd2=own.number_or("estimate", "--sd2", sd2),
        starts=starts,
        first_cm=first_cm,
        last_cm=last_cm,
        cumulative=cumulative or None,
        draws=draws,
        seed=seed,
        f_per_yr=f_per_yr,
        lc_cm=lc_cm,
        ignore_effort=ignore_effort or None,
        changes=changes,
        most_changes=most_changes,
        steps_per_year=steps_per_year,
        n_ages=n_ages,
        effort_before=effort_before,
        time_of_year=time_of_year,
        m_per_yr=m_per_yr,
    )
    _print(fits, output)
    if out:
        _write_folder(out, fits, file, species)


def _print(fits: Sequence["LengthFit"], output: str) -> None:
    """Print the fits. Someone who pipes them elsewhere is told of any that is not "ok"."""
    from studies.lengths.outputs import text_tables
    from studies.output.files import json_text
    from studies.output.tables import stacked

    if output == "table":
        shared.show(*(table for fit in fits for table in text_tables(fit)))
        return
    doubtful = [fit for fit in fits if fit.verdict.reason]
    if len(fits) > 1 and doubtful:
        note(f"{len(doubtful)} of {len(fits)} results are not ok; see their status and reason")
    elif doubtful:
        note(f"{doubtful[0].verdict.status.words}: {doubtful[0].verdict.reason}")
    if output == "csv":
        for fit in fits:
            for remark in fit.notes:
                note(f"{fit.title}: {remark}" if fit.labels else remark)
        shared.emit(stacked((fit.labels, fit.table()) for fit in fits), output)
    else:
        summaries = [fit.summary() for fit in fits]
        print(json_text(summaries if fits[0].labels else summaries[0]))


def _write_folder(
    folder: Path, fits: Sequence["LengthFit"], file: Path, species: str | None
) -> None:
    """Write the tables, the figures, and a species file or a table with a stock for each group."""
    import pandas as pd

    from studies.lengths import outputs
    from studies.lengths.figures import length_figures
    from studies.output.files import write_text

    def draw() -> Iterator["Picture"]:
        for number, fit in enumerate(fits, 1):
            yield from length_figures(fit, shared.group_prefix(number, fit.labels))

    tables, grouped = outputs.file_tables(fits), bool(fits[0].labels)
    path = folder / ("species.csv" if grouped else "species.toml")
    sound = [fit for fit in fits if fit.converged]
    entries = [outputs.species_entries(fit, file.stem) for fit in sound]
    write = _may_write_species(path, entries, fits[0].method)
    if write and grouped:
        tables["species"] = pd.DataFrame(entries)
    shared.write_folder(folder, tables, draw, [file, species])
    if write and not grouped:
        write_text(path, outputs.species_text(sound[0], file.stem))


def _may_write_species(path: Path, entries: Sequence[object], method: str) -> bool:
    """Tell whether to write a species file. Only a new fit of growth replaces an older one."""
    from studies.lengths.outputs import SPECIES_HEADING, SPECIES_KEYS
    from studies.output.files import check_as_written

    if not path.is_file():
        return bool(entries)
    if not entries or method not in ("elefan", "mixture"):
        shared.say(f"{path} was there before, and is left as it is")
        return False
    check_as_written(path, "fit-lengths", SPECIES_HEADING, SPECIES_KEYS)
    return True
