"""The commands for real data, each built from its `Analysis`."""

import ast
import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import typer

from studies.analysis import Analysis, Argument, Field
from studies.errors import collecting_messages, tell

#: The most messages about a result that are repeated on standard error.
_MOST_REPEATED = 10


def command_for(kind: type[Analysis]) -> Callable[..., None]:
    """Make the function that typer turns into an analysis' command."""

    def command(context: typer.Context, **values: Any) -> None:
        source = values.pop(kind.argument.name) if kind.argument else None
        origins = {name: context.get_parameter_source(name) for name in values}
        given = {
            n: values[n] for n, origin in origins.items() if origin and origin.name != "DEFAULT"
        }
        if kind.default_folder:
            given.setdefault("out", kind.default_folder.format(Path(str(source)).stem))
        _run(kind(**given), source)

    parameters = [_parameter("context", typer.Context)]
    parameters += [_argument(kind.argument)] if kind.argument else []
    parameters += [_option(name, field) for name, field in kind.fields().items()]
    return _declared(command, parameters)


def with_options(
    kind: type[Analysis], *names: str
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command that is no analysis some of one's options, as its ``**keywords``."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        *parameters, _ = inspect.signature(command).parameters.values()
        return _declared(command, [*parameters, *(_option(n, kind.fields()[n]) for n in names)])

    return decorate


def _declared(
    command: Callable[..., None], parameters: list[inspect.Parameter]
) -> Callable[..., None]:
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {one.name: one.annotation for one in parameters}
    return command


def _parameter(name: str, kind: Any, default: Any = inspect.Parameter.empty) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)


def _argument(argument: Argument) -> inspect.Parameter:
    kind = list[str] if argument.several else str | None if argument.optional else str
    declared = Annotated[kind, typer.Argument(help=argument.help)]  # type: ignore[valid-type]
    return _parameter(argument.name, declared, *([None] if argument.optional else []))


def _option(name: str, field: Field) -> inspect.Parameter:
    setting = field.setting
    kind: Any
    if setting.syntax:
        kind = list[str] if setting.syntax.repeated else str
    elif field.choices:
        kind = Literal[field.choices]
    else:
        kind = next(iter(get_args(field.type)), field.type)
    # A flag with no default of its own can be turned off as well as on.
    off = f"/{flag(f'no_{name}')}" if kind is bool and field.default is None else ""
    option = typer.Option(
        flag(name) + off,
        *filter(None, [setting.short]),
        help=setting.help,
        metavar=setting.syntax.metavar if setting.syntax else setting.metavar or None,
        rich_help_panel=setting.panel or None,
        show_default=not setting.says_default,
        case_sensitive=False,
    )
    kind = kind | None if field.default is None else kind
    return _parameter(name, Annotated[kind, option], field.default)


def flag(keyword: str) -> str:
    """Give the option for a setting."""
    return "--" + keyword.rstrip("_").replace("_", "-")


def as_typed(keyword: str, source: str | None, repeated: bool) -> str:
    """Spell a setting, with any value in Python source, as it is typed in a terminal."""
    try:
        value = True if source is None else ast.literal_eval(" ".join(source.split()))
    except (ValueError, SyntaxError):
        value = source  # A placeholder, such as NAME.
    if isinstance(value, bool):
        return flag(keyword if value else f"no_{keyword}")
    if isinstance(value, dict):
        texts = [f"{name}={_joined(item)}" for name, item in value.items()]
    elif repeated and isinstance(value, list | tuple):
        texts = list(map(_joined, value))
    else:
        texts = [_joined(value)]
    quoted = [f'"{text}"' if " " in text else text for text in texts]
    return " ".join(f"{flag(keyword)} {text}" for text in quoted)


def _joined(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _run(analysis: Analysis, source: Any) -> None:
    """Print a report, and save it. Someone who pipes it elsewhere is told of its messages."""
    from studies.output.report import printed_pieces

    with collecting_messages() as told:
        report = analysis.report(source)
    for piece in printed_pieces(report, analysis.format, told):
        print(piece, end="")
    is_table = analysis.format == "table"
    if not (is_table and _output_is_seen_with_warnings()):
        said = {message.text for message in told}
        unsaid = [
            message
            for message in report.messages
            if message.text not in said and (message.level == "caution" or not is_table)
        ]
        tell(*unsaid[:_MOST_REPEATED])
        if len(unsaid) > _MOST_REPEATED:
            more = len(unsaid) - _MOST_REPEATED
            print(f"warning: and {more:,} more; see each status and reason", file=sys.stderr)
    if analysis.out:
        page = report.save(analysis.out)
        print(f"The page is {page}, with its figures and tables beside it", file=sys.stderr)
    elif is_table and sys.stderr.isatty():
        print("For a page with figures and tables, add --out FOLDER", file=sys.stderr)
    if report.exit_code:
        raise typer.Exit(report.exit_code)


def _output_is_seen_with_warnings() -> bool:
    """Tell whether standard output goes to a terminal, or to the same place as standard error."""
    try:
        if sys.stdout.isatty():
            os.get_terminal_size(sys.stdout.fileno())  # Fails for NUL, which Windows calls one.
            return True
        out, errors = (os.fstat(stream.fileno()) for stream in (sys.stdout, sys.stderr))
    except (OSError, ValueError):  # A stream that is no file.
        return False
    # Windows numbers every pipe 0, so two cannot be told apart. Better said twice than never.
    return out.st_ino != 0 and os.path.samestat(out, errors)
