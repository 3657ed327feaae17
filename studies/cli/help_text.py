"""How ``--help`` is laid out: plain text under headings, the same with every version of typer.

Typer's own layout names Python's types (``<bool>``, ``<list[str]>``), and at 80 columns leaves
little room for the words. This one reads the same declarations, and shows what to type.
"""

import inspect
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple, get_args, get_origin, get_type_hints

from typer.core import TyperCommand, TyperGroup
from typer.models import ParameterInfo

from studies.printable import spell

_OPTIONS = "Options"
#: An option that is wider than this has its words on the next line.
_COLUMN = 26


class Declared(NamedTuple):
    """A parameter of a command, as its function declares it."""

    name: str
    kind: Any
    info: ParameterInfo
    default: object


class Command(TyperCommand):
    """A command whose options are listed under their headings."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Give what follows the command's name in the line of usage."""
        arguments = [
            _argument(declared)
            for parameter, declared in self._declared()
            if parameter.param_type_name == "argument"
        ]
        return [*arguments, "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Write the usage, the description, and each heading with its options."""
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], _OPTIONS: []}
        for parameter, declared in self._declared():
            if parameter.param_type_name == "argument":
                sections["Arguments"].append((declared.name.upper(), declared.info.help or ""))
            else:
                flags = " / ".join([", ".join(parameter.opts), *parameter.secondary_opts])
                row = (f"{flags} {_value(declared)}".strip(), spell(_meaning(declared)))
                sections.setdefault(declared.info.rich_help_panel or _OPTIONS, []).append(row)
        _write(self, ctx, formatter, sections)

    def _declared(self) -> Iterator[tuple[Any, Declared]]:
        assert self.callback is not None
        declared = declarations(inspect.unwrap(self.callback))
        for parameter in self.params:
            yield parameter, declared[str(parameter.name)]


class Commands(TyperGroup):
    """The list of commands, each under its heading with its first sentence."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Write the usage, the description, and each heading with its commands."""
        sections: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            assert isinstance(command, Command)
            summary = (command.help or "").partition("\n")[0]
            sections.setdefault(command.rich_help_panel or "", []).append((name, summary))
        sections[_OPTIONS] = [
            ("--version", "Show the version."),
            ("--help", "Show this list. After a command, show its options."),
        ]
        _write(self, ctx, formatter, sections)


def declarations(function: Callable[..., Any]) -> dict[str, Declared]:
    """Read the arguments and options of a command's function, by name."""
    hints = get_type_hints(function, include_extras=True)
    found = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parts := get_args(hints[name]):  # Typer's context has none.
            found[name] = Declared(name, parts[0], parts[1], parameter.default)
    return found


def _write(
    command: Any, ctx: Any, formatter: Any, sections: dict[str, list[tuple[str, str]]]
) -> None:
    command.format_usage(ctx, formatter)
    command.format_help_text(ctx, formatter)
    width = min(_COLUMN, max(len(term) for rows in sections.values() for term, _ in rows))
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                padded = [(term.ljust(width), words) for term, words in rows]
                formatter.write_dl(padded, col_max=width)
    command.format_epilog(ctx, formatter)


def _kinds(kind: Any) -> list[Any]:
    """List a type and all those within it, as ``list[str] | None`` has ``list[str]``."""
    return [kind, *(inner for part in get_args(kind) for inner in _kinds(part))]


def _argument(declared: Declared) -> str:
    shown = declared.name.upper() + ("..." if get_origin(declared.kind) is list else "")
    return shown if declared.default is inspect.Parameter.empty else f"[{shown}]"


def _value(declared: Declared) -> str:
    """Show what is typed after an option: nothing for a flag, its choices, or a word for it."""
    kinds = _kinds(declared.kind)
    if declared.info.metavar:
        return declared.info.metavar
    for kind in kinds:
        if get_origin(kind) is Literal:
            return "|".join(get_args(kind))
    for kind, shown in ((bool, ""), (int, "N"), (float, "X")):
        if kind in kinds:
            return shown
    return declared.name.upper()


def _meaning(declared: Declared) -> str:
    """Give an option's help, with its default if that is a value."""
    words, default = declared.info.help or "", declared.default
    if default is inspect.Parameter.empty:
        return f"{words} Required."
    if default in (None, "") or isinstance(default, bool) or not declared.info.show_default:
        return words
    return f"{words} By default {default}."
