"""The ``opmodel`` command. Commands import what they need when they run, so help is instant."""

import inspect
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, Any

import typer

from studies.analysis import analyses
from studies.cli import (
    catalogue,
    help_text,
    simulation,
)
from studies.cli.real_data import as_typed, command_for, flag
from studies.errors import Note
from studies.output.progress import showing_progress
from studies.printable import printable_output, spell, spelling
from studies.runtime import collect_seldom

#: The README's headings in order, with the commands that are no `Analysis` and their manual pages.
_HEADINGS: dict[str, dict[Callable[..., None], str]] = {
    "If you have aged fish": {},
    "If you have lengths": {},
    "If you have tags": {},
    "If you have an assessment": {},
    "If you have stomachs": {},
    "If you have nothing but published values": {
        catalogue.list_: "docs/estimators.md",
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


class _Command(help_text.Command):
    """A command whose messages name its options, and that shows a bar if it is slow.

    Bad input exits 2, and a failed write or a lack of memory 1. ``OPMODEL_DEBUG=1`` shows the
    traceback instead.
    """

    def invoke(self, ctx: Any) -> Any:
        with spelling(self._spell):
            try:
                with showing_progress(str(self.name)):
                    return super().invoke(ctx)
            except (ValueError, OSError, MemoryError) as error:
                if os.environ.get("OPMODEL_DEBUG"):
                    raise
                print(f"error: {spell(_message(error))}", file=sys.stderr)
                sys.exit(2 if isinstance(error, ValueError) else 1)
            except KeyboardInterrupt as stop:
                for advice in getattr(stop, "__notes__", ()):
                    print(advice, file=sys.stderr)
                raise

    def format_help(self, ctx: Any, formatter: Any) -> None:
        with spelling(self._spell):
            super().format_help(ctx, formatter)

    def _spell(self, keyword: str, value: str | None) -> str | None:
        options = [option for option in self.params if flag(keyword) in option.opts]
        return as_typed(keyword, value, options[0].multiple) if options else None


def build_app(only: str | None = None) -> typer.Typer:
    """Build the commands. Options are slow to build, so ``only`` one command may get its own."""
    app = typer.Typer(
        cls=help_text.Commands,
        help="Test estimators of fish natural mortality (M) by simulation, and run them on real "
        "data.",
        epilog="To begin: opmodel run blue-shark",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"max_content_width": 100},
    )
    app.callback()(_options)

    def add(name: str, declared: Any, heading: str, page: str) -> None:
        function: Callable[..., None] = lambda: None  # noqa: E731
        if only in (None, name):
            function = command_for(declared) if isinstance(declared, type) else declared
        epilog, words = f"In the manual: {page}", inspect.getdoc(declared)
        app.command(name, cls=_Command, help=words, epilog=epilog, rich_help_panel=heading)(
            function
        )

    for heading in dict.fromkeys([*_HEADINGS, *(kind.heading for kind in analyses().values())]):
        for name, kind in analyses().items():
            if kind.heading == heading:
                add(name, kind, heading, kind.manual)
        for function, page in _HEADINGS.get(heading, {}).items():
            add(function.__name__.strip("_").replace("_", "-"), function, heading, page)
    return app


def __getattr__(name: str) -> typer.Typer:
    """Give ``app``, with every command in full, to whoever asks for it."""
    if name != "app":
        raise AttributeError(name)
    return build_app()


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"opmodel {version('opmodel')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, with these arguments or else those of the process."""
    if arguments is None:
        collect_seldom()
    for stream, errors in ((sys.stdout, "replace"), (sys.stderr, "backslashreplace")):
        if isinstance(stream, io.TextIOWrapper):
            # Windows calls NUL a terminal, and gives it a code page that lacks many characters.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors=errors)
    with printable_output(), warnings.catch_warnings():
        warnings.simplefilter("default", Note)
        warnings.showwarning = _show_warning
        words = sys.argv[1:] if arguments is None else arguments
        _parser(next((word for word in words if word[:1] != "-"), ""))(
            arguments, prog_name="opmodel"
        )


@cache
def _parser(command: str) -> Callable[..., object]:
    """Build a command once, however often a process runs it."""
    return typer.main.get_command(build_app(command))


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning without the file and line of the code that gave it."""
    kind = "note" if isinstance(message, Note) and message.message.level == "note" else "warning"
    print(f"{kind}: {spell(str(message))}", file=sys.stderr)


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
