"""The ``opmodel`` command. Commands import what they need when they run, so help is instant."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from studies.cli import catalogue, catches, schedules, simulation, stocks, tags
from studies.problems import Note

app = typer.Typer(
    help="Test estimators of fish natural mortality (M) by simulation, and run them on real data.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_PANELS = {
    "Simulation studies": (
        *(simulation.run, simulation.init, simulation.report, simulation.simulate),
        *(simulation.replay, simulation.average),
    ),
    "Real data": (
        *(stocks.compare, schedules.schedule, schedules.by_year, stocks.prior),
        *(catches.catch_curve, catches.z_effort, tags.fit_tags, tags.plant_tests),
    ),
    "What is built in": (catalogue.list_, catalogue.reproduce, catalogue.check),
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(_command.__name__.strip("_").replace("_", "-"), rich_help_panel=_panel)(
            _command
        )


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"opmodel {version('opmodel')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show it.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Bad input exits 2 and a failed write 1. ``OPMODEL_DEBUG=1`` shows the traceback instead."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", Note)
        warnings.showwarning = lambda message, *_, **__: print(
            f"warning: {message}", file=sys.stderr
        )
        try:
            app(arguments, prog_name="opmodel")
        except (ValueError, OSError) as error:
            if os.environ.get("OPMODEL_DEBUG"):
                raise
            print(f"error: {_message(error)}", file=sys.stderr)
            sys.exit(2 if isinstance(error, ValueError) else 1)


def _message(error: Exception) -> str:
    if not isinstance(error, OSError):
        return str(error)
    advice = "; is it open in another program?" * isinstance(error, PermissionError)
    place = f"{error.filename}: " * bool(error.filename)
    cause = f"{place}{error.strerror or error}{advice}"
    return f"{cause}\nNothing finished is lost: mend this and run the same command again."
