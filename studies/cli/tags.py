"""Commands for tag data."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from studies.cli import cohort_options, shared
from studies.cli.shared import Column, Dates, Decimal, Encoding, Format, Out, Sheet, emit
from studies.errors import InputError

_PANEL = "The multi-state model"
_STARTS, _START_M, _DRAWS = 6, 0.6, 2000


def fit_tags(
    context: typer.Context,
    data: Annotated[
        list[Path],
        typer.Argument(help="Files of tag returns, a folder or a workbook; or an ADMB .dat file."),
    ],
    method: Annotated[
        Literal["fixed", "stepwise", "joint", "integrated", "random-effects", "cohort"],
        typer.Option(
            help="cohort is the model for one region. The others are the multi-state model: with "
            "random effects, or by how it treats efficiency. "
            "By default: fixed if the data suit it, and otherwise cohort.",
            show_default=False,
        ),
    ] = "fixed",
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file of model settings.")
    ] = None,
    efficiency: Annotated[
        float | None,
        typer.Option(min=0.001, max=1, help="One reporting rate (efficiency) for all."),
    ] = None,
    starts: Annotated[
        int,
        typer.Option(
            min=1,
            help="Points to search from; by default 6, or 3 for the cohort model.",
            show_default=False,
        ),
    ] = _STARTS,
    start_m: Annotated[
        float, typer.Option(help="The first start's M per year.", rich_help_panel=_PANEL)
    ] = _START_M,
    update: Annotated[
        Literal["ratio", "likelihood"],
        typer.Option(help="The stepwise rule.", rich_help_panel=_PANEL),
    ] = "ratio",
    steps: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="Stepwise steps; by default, while the fit improves.",
            rich_help_panel=_PANEL,
        ),
    ] = None,
    bounds: Annotated[
        str | None,
        typer.Option(
            metavar="LOW,HIGH",
            help="For stepwise and joint: the limits of efficiency.",
            rich_help_panel=_PANEL,
        ),
    ] = None,
    posterior: Annotated[
        bool, typer.Option("--posterior", help="Sample M by NUTS too.", rich_help_panel=_PANEL)
    ] = False,
    draws: Annotated[
        int,
        typer.Option(
            min=100,
            max=100_000,
            help="The posterior's draws in each of four chains.",
            rich_help_panel=_PANEL,
        ),
    ] = _DRAWS,
    seed: Annotated[
        int, typer.Option(min=0, max=2**63, help="The seed of the posterior and the bootstrap.")
    ] = 1,
    bootstrap: Annotated[
        int | None,
        typer.Option(min=20, max=100_000, help="Draw this many data sets from the fit, and refit."),
    ] = None,
    simple: Annotated[
        bool,
        typer.Option("--simple", help="Give the Hoenig, Brownie and decline estimates instead."),
    ] = False,
    output: Format = "table",
    out: Out = None,
    reporting: cohort_options.Reporting = None,
    tag_survival: cohort_options.TagSurvival = None,
    shedding_per_yr: cohort_options.Shedding = None,
    kept_at_first: cohort_options.KeptAtFirst = None,
    fishing: cohort_options.Fishing = None,
    f_from: cohort_options.FFrom = None,
    m_from: cohort_options.MFrom = None,
    mixing_steps: cohort_options.MixingSteps = None,
    steps_at_liberty: cohort_options.StepsAtLiberty = None,
    pool_fleets: cohort_options.PoolFleets = False,
    season: cohort_options.Season = None,
    length_edges_cm: cohort_options.LengthEdges = None,
    linf_cm: cohort_options.Linf = None,
    k_per_yr: cohort_options.K = None,
    age_edges: cohort_options.AgeEdges = None,
    steps_per_year: cohort_options.StepsPerYear = None,
    released_at: cohort_options.ReleasedAt = None,
    last_year: cohort_options.LastYear = None,
    years_at_liberty: cohort_options.YearsAtLiberty = False,
    column: Column = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    dates: Dates = None,
    sheet: Sheet = None,
    skip_bad_rows: shared.SkipBadRows = False,
    one_per_row: shared.OnePerRow = False,
    by: shared.By = None,
) -> None:
    """Estimate M from tag returns, with the cohort model or the multi-state one."""
    from studies.cli import tag_choices
    from studies.cli.cohort_tags import report_cohorts
    from studies.cli.multi_state_tags import report_multi_state
    from studies.cli.simple_tags import report_simple
    from studies.tagging.analysis import fit_cohort_files, fit_tag_files, simple_results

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
    if not posterior and draws != _DRAWS:
        raise InputError("--draws has no use without --posterior")
    if not (posterior or bootstrap) and seed != 1:
        raise InputError("--seed has no use without --posterior or --bootstrap")
    typed, inputs = tag_choices.typed_options(context), [*data, model]
    if simple:
        search_defaults = (_STARTS, _START_M, "ratio", None, None)
        searching = (starts, start_m, update, steps, bounds) != search_defaults
        if method != "fixed" or posterior or searching:
            raise InputError(
                "--simple does not go with --method or the multi-state model's options"
            )
        groups = tag_choices.simple_groups(data, typed, model, options)
        report_simple(simple_results(groups, bootstrap, seed, progress=True), output, out, inputs)
        return
    if method == "cohort" or tag_choices.defaults_to_cohort(data, typed, model, options):
        cohorts = fit_cohort_files(
            data,
            model_file=model,
            options=options,
            bootstrap=bootstrap,
            seed=seed,
            progress=True,
            **tag_choices.cohort_settings(typed),
        )
        report_cohorts(cohorts, output, out, inputs)
        return
    results = fit_tag_files(
        tag_choices.multi_state_path(data, typed),
        method,
        model_file=model,
        efficiency=efficiency,
        options=options,
        draws=draws if posterior else None,
        seed=seed,
        bootstrap=bootstrap,
        progress=True,
        starts=starts,
        start_m=start_m,
        update=update,
        steps=steps,
        bounds=None if bounds is None else tuple(shared.numbers("--bounds", bounds, 2)),
    )
    report_multi_state(results, output, out, inputs)


def plant_tests(
    file: Annotated[Path, typer.Argument(help="Columns plant, seeded and recovered.")],
    model: Annotated[
        Literal["negative_binomial", "beta_binomial"], typer.Option(help="How batches vary.")
    ] = "negative_binomial",
    magnets: Annotated[
        Literal["primary", "all"],
        typer.Option(help="The magnets that count; all uses the column recovered_all."),
    ] = "primary",
    output: Format = "table",
    column: Column = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    skip_bad_rows: shared.SkipBadRows = False,
    by: shared.By = None,
) -> None:
    """Each plant's magnet efficiency, from its test batches."""
    from studies.tagging.plant_tests import plant_test_estimates

    options = shared.read_options(
        column, sheet, encoding, decimal, skip_bad_rows=skip_bad_rows, by=by
    )
    table = plant_test_estimates(file, model, magnets, options)
    emit(table, output, "The share of seeded tags found")
