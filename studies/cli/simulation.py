"""The commands for simulation studies: run, init, report, simulate, replay and average."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from studies.analysis import TableAnalysis
from studies.cli.catalogue import Format, print_table
from studies.cli.real_data import with_options
from studies.errors import InputError, resumable
from studies.io.held_files import remove
from studies.io.options import DEFAULT
from studies.settings import Mature, Setting, Syntax

StudyName = Annotated[str, typer.Argument(help="A built-in study's name, or a TOML file.")]
Folder = Annotated[Path, typer.Argument(help="A result folder.")]
Seed = Annotated[int | None, typer.Option(min=0, help="Replaces the study's seed.")]
Scenario = Annotated[str, typer.Option(help="The scenario's name, or its number from 1.")]
Replicate = Annotated[int, typer.Option(min=1, help="The replicate's number, from 1.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is in the folder.")]


def _say(text: str) -> None:
    """Print a remark that is no part of the result, on standard error."""
    print(text, file=sys.stderr)


def run(
    study: StudyName,
    replicates: Annotated[
        int | None, typer.Option(min=1, help="For each scenario; by default the study's.")
    ] = None,
    seed: Seed = None,
    jobs: Annotated[int | None, typer.Option(help="Processes; by default one a core.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="The result folder; by default STUDY-results."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Run on a cluster: its Dask scheduler, as in tcp://HOST:8786."
        ),
    ] = None,
    overwrite: Overwrite = False,
    report: Annotated[
        bool, typer.Option(help="Write the figures and report.html. By default on.")
    ] = True,
) -> None:
    """Run a study, and write its results and report.

    Run again, it resumes. A study that names a plug-in runs that code.
    """
    out = out or Path(f"{Path(study).stem}-results")
    with resumable(out):
        from studies.simulation.run import runner

        results = runner.run(
            study,
            replicates=replicates,
            seed=seed,
            jobs=jobs,
            out=out,
            scheduler=scheduler,
            overwrite=overwrite,
            report=report,
            progress=True,
        )
    from studies.simulation.report.terminal import terminal_text
    from studies.simulation.results import layout

    print(terminal_text(results))
    first_to_open = f"; start with {out / layout.REPORT}" if report else ""
    _say(f"Results are in {out}{first_to_open}")


class _Reading(TableAnalysis):
    """How ``init`` reads the file that it takes a stock from."""

    by: Annotated[
        list[str] | None,
        Setting(
            "Group the fish by this column, for --stock. Repeat it.",
            Syntax("COLUMN", repeated=True),
        ),
    ] = None
    mature: Mature = None


@with_options(_Reading, "by", "mature", "column", "sheet", "encoding", "decimal", "skip_bad_rows")
def init(
    name: Annotated[str, typer.Argument(help="The new study's name; it is saved as NAME.toml.")],
    like: Annotated[
        str | None, typer.Option(metavar="STUDY", help="Copy this built-in study instead.")
    ] = None,
    source: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="FILE", help="Take the stock from a species file or file of fish."
        ),
    ] = None,
    stock: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which of that file's stocks or groups.")
    ] = None,
    **reading: Any,
) -> None:
    """Write a commented study file to edit."""
    from studies.output.files import write_text
    from studies.simulation.design import study_file
    from studies.simulation.design.from_file import FromFile

    path = Path(name if name.lower().endswith(".toml") else f"{name}.toml")
    options = _Reading(**reading).read_options
    if source and like:
        raise InputError("give either --from or --like")
    if not source and (stock or options != DEFAULT):
        raise InputError("--stock and the options for reading a file have no use without --from")
    if path.exists():
        raise InputError(f"{path} already exists; choose another name")
    if source:
        keys = {key: value for key, value in vars(options).items() if key in FromFile.model_fields}
        text = study_file.text_from_file(path, FromFile(file=str(source), stock=stock, **keys))
    else:
        text = study_file.example_text(path.stem, like)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, text)
    print(f"Wrote {path}. Edit it, then: opmodel run {path}")


def report(folder: Folder) -> None:
    """Rebuild a result folder's tables, figures and report. No plug-in is run."""
    from studies.simulation.report.page import write_outputs
    from studies.simulation.results import layout
    from studies.simulation.results.results import open_results
    from studies.simulation.run.store import locked

    results = open_results(folder)
    with locked(folder):
        write_outputs(results, folder)
    print(folder / layout.REPORT)


def simulate(
    study: StudyName,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="The folder to write.")],
    scenario: Scenario = "1",
    replicate: Replicate = 1,
    seed: Seed = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one replicate's observations, as the commands for real data read them."""
    from studies.simulation.run import replay as replaying
    from studies.simulation.run.replay import files_in, write_replicate

    if (present := files_in(out)) and not overwrite:
        raise InputError(f"{present[0]} already exists; choose another --out, or give --overwrite")
    again = replaying.replay(study, scenario, replicate, seed)
    for path in present:
        remove(path)
    write_replicate(again, out)
    _say(f"Scenario {again.scenario}, replicate {replicate}:")
    print(*files_in(out), sep="\n")
    if when := again.world.population.stock.time_of_year:
        _say(f"The study takes sizes at mid-year. For its M at age, give --time-of-year {when}")


def replay(
    study: Annotated[str, typer.Argument(help="A result folder, or a study.")],
    scenario: Scenario = "1",
    replicate: Replicate = 1,
    seed: Seed = None,
    debug: Annotated[
        str | None, typer.Option(metavar="ID", help="Show this estimator's traceback.")
    ] = None,
    output: Format = "table",
    advice: Annotated[
        bool, typer.Option("--advice", help="Show the advice from each M instead.")
    ] = False,
    growth: Annotated[
        bool, typer.Option("--growth", help="Show the estimates of Linf and K instead.")
    ] = False,
) -> None:
    """Run one replicate again, and show every estimate with its status."""
    import traceback

    from studies.simulation.run import replay as replaying

    if advice and growth:
        raise InputError("give --advice or --growth, not both")
    again = replaying.replay(study, scenario, replicate, seed)
    table = again.advice() if advice else again.growth() if growth else again.table()
    print_table(table, output, f"Scenario {again.scenario}, replicate {replicate}", digits=4)
    if debug:
        member = again.estimator(debug)
        try:
            _say(f"{debug} returned {again.call(member)!r}")
        except (Exception, SystemExit):
            traceback.print_exc()


def average(
    folder: Folder,
    estimator: Annotated[
        list[str] | None,
        typer.Option(
            "--estimator", "-e", metavar="ID", help="An estimator to average. Repeat it for more."
        ),
    ] = None,
    scenario: Annotated[
        list[str] | None, typer.Option(help="Learn from this scenario. Repeat it; by default all.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the weights, for compare --from.")
    ] = None,
    output: Format = "table",
) -> None:
    """Learn model-averaging weights on half of a study's replicates, and score them on the rest."""
    from studies.output.files import write_text
    from studies.simulation.averaging import learn_weights, weights_file
    from studies.simulation.results.results import open_results

    if save and save.exists():
        raise InputError(f"{save} already exists; choose another name")
    results = open_results(folder)
    learned = learn_weights(results, estimator or (), scenario or ())
    title = (
        "Weights from the odd replicates; root mean square relative error at age on the even ones"
    )
    print_table(learned.scores, output, title)
    if save:
        write_text(save, weights_file(results, learned))
        _say(f"To use the weights: opmodel compare SPECIES --from {save}")
