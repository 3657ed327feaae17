"""The ``opmodel`` command. Commands import what they need when they run, so help is instant."""

import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, Any

import typer

from studies.cli import (
    assessing,
    catalogue,
    catches,
    estimating,
    fish,
    help_text,
    lengths,
    reconstructing,
    schedules,
    simulation,
    stocks,
    tags,
)
from studies.errors import Note, Remark
from studies.output.progress import showing_progress
from studies.printable import printable_output
from studies.runtime import collect_seldom


class _Command(help_text.Command):
    """A command that shows a progress bar if it turns out to be slow."""

    def invoke(self, ctx: Any) -> Any:
        with showing_progress(str(self.name)):
            return super().invoke(ctx)


app = typer.Typer(
    cls=help_text.Commands,
    help="Test estimators of fish natural mortality (M) by simulation, and run them on real data.",
    epilog="To begin: opmodel run blue-shark",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 100},
)
#: The commands under the README's headings, each with its page of the manual.
_HEADINGS: dict[str, dict[Callable[..., None], str]] = {
    "If you have aged fish": {
        estimating.estimate: "docs/estimate.md",
        fish.fit_fish: "docs/fish.md",
        catches.catch_curve: "docs/catches.md",
        catches.z_effort: "docs/z-effort.md",
    },
    "If you have lengths": {lengths.fit_lengths: "docs/lengths.md"},
    "If you have tags": {
        tags.fit_tags: "docs/tag-files.md",
        tags.plant_tests: "docs/tag-efficiency.md",
    },
    "If you have an assessment": {
        assessing.assess: "docs/assessment.md",
        schedules.schedule: "docs/schedules.md",
        schedules.by_year: "docs/by-year.md",
    },
    "If you have stomachs": {reconstructing.vpa: "docs/vpa.md"},
    "If you have nothing but published values": {
        stocks.compare: "docs/real-stocks.md",
        stocks.prior: "docs/priors.md",
        catalogue.list_: "docs/estimators.md",
        catalogue.reproduce: "docs/published-tables.md",
    },
    "To test estimators by simulation": {
        simulation.run: "docs/running.md",
        simulation.init: "docs/study-file.md",
        simulation.report: "docs/results.md",
        simulation.simulate: "docs/study-sampling.md",
        simulation.replay: "docs/running.md",
        simulation.average: "docs/averaging.md",
        catalogue.check: "docs/plugins.md",
    },
}
for _heading, _commands in _HEADINGS.items():
    for _command, _page in _commands.items():
        app.command(
            _command.__name__.strip("_").replace("_", "-"),
            cls=_Command,
            rich_help_panel=_heading,
            epilog=f"In the manual: {_page}",
        )(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"opmodel {version('opmodel')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, with these arguments or else those of the process.

    Bad input exits 2, and a failed write or a lack of memory 1. ``OPMODEL_DEBUG=1`` shows the
    traceback instead.
    """
    if arguments is None:
        collect_seldom()
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    with printable_output(), warnings.catch_warnings():
        warnings.simplefilter("default", Note)
        warnings.showwarning = _show_warning
        try:
            _parser()(arguments, prog_name="opmodel")
        except (ValueError, OSError, MemoryError) as error:
            if os.environ.get("OPMODEL_DEBUG"):
                raise
            print(f"error: {_message(error)}", file=sys.stderr)
            sys.exit(2 if isinstance(error, ValueError) else 1)


@cache
def _parser() -> Callable[..., object]:
    """Build the commands from their signatures once, however many of them a process runs."""
    return typer.main.get_command(app)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning without the file and line of the code that gave it."""
    kind = "note" if isinstance(message, Remark) else "warning"
    print(f"{kind}: {message}", file=sys.stderr)


def _message(error: Exception) -> str:
    """Put an error in words, with advice if it came from the operating system."""
    if isinstance(error, MemoryError):
        return (
            "there was not enough memory. Close other programs, or ask for less at once: fewer "
            "--jobs, groups or estimators, or longer steps.\nA study's finished chunks are kept."
        )
    if not isinstance(error, OSError):
        return str(error)
    cause = str(error.strerror or error)
    if error.filename:
        cause = f"{error.filename}: {cause}"
    if isinstance(error, PermissionError):
        cause += "; is it open in another program?"
    return f"{cause}\nNothing finished is lost: mend this and run the same command again."
