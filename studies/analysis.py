"""`Analysis`: a command for real data, declared once.

The command line, `analyse` and the manual's table of options are all built from the subclasses in
each kind's ``commands`` module. Those modules are read to show help, so they import what is heavy
only inside `Analysis.run`.
"""

import pkgutil
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, get_args, get_origin

import studies
from opmodel.core.names import unknown
from studies.errors import InputError, collecting_messages, explained, located, tell
from studies.io.options import ReadOptions, Source
from studies.settings import (
    Column,
    Decimal,
    Encoding,
    Format,
    Out,
    Setting,
    Sheet,
    SkipBadRows,
    check_limits,
)

if TYPE_CHECKING:
    from studies.output.progress import Progress
    from studies.output.report import Report


class Argument(NamedTuple):
    """What an analysis reads: its name in the line of usage, and what it may be."""

    name: str
    help: str
    optional: bool = False
    several: bool = False


class Field(NamedTuple):
    """One setting of an analysis, as it was declared."""

    type: Any
    setting: Setting
    default: Any

    @property
    def choices(self) -> tuple[str, ...]:
        """The words that it must be one of, if it is a choice."""
        kinds = [] if self.setting.syntax else [self.type, *get_args(self.type)]
        return next((get_args(kind) for kind in kinds if get_origin(kind) is Literal), ())

    def parse(self, value: Any) -> Any:
        """Check a value from Python, or read its text. A ValueError gives the cause."""
        from pydantic import ConfigDict, TypeAdapter, ValidationError

        syntax = self.setting.syntax
        if self.type is not Any and Any not in get_args(self.type) and hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, range) and list in _origins(self.type):
            value = list(value)
        if syntax and syntax.repeated:
            texts = [value] if isinstance(value, str) else value
            if isinstance(texts, list | tuple) and all(isinstance(one, str) for one in texts):
                value = syntax.parse(list(texts))
        elif isinstance(value, str):
            spellings = {choice.casefold(): choice for choice in self.choices}
            value = syntax.parse(value) if syntax else spellings.get(value.casefold(), value)
        if self.choices and value not in self.choices:
            raise ValueError(unknown("choice", value, self.choices))
        adapter = TypeAdapter(self.type, config=ConfigDict(arbitrary_types_allowed=True))
        if syntax and syntax.repeated and not isinstance(value, list | tuple):
            # One value stands for a list of one, unless the setting takes it as it is.
            try:
                adapter.validate_python(value, strict=True)
            except ValidationError:
                if list in _origins(self.type) and not (
                    isinstance(value, Mapping) and dict in _origins(self.type)
                ):
                    value = [value]
        try:
            value = adapter.validate_python(value)
        except ValidationError as error:
            raise ValueError(f"{error.errors()[0]['msg'].lower()}, not {_brief(value)}") from None
        if isinstance(value, int | float):
            check_limits(value, self.setting)
        return value


def _origins(kind: Any) -> list[Any]:
    return [get_origin(part) for part in (kind, *get_args(kind))]


class Analysis:
    """One analysis with its settings. A subclass's docstring is the command's help.

    Each attribute that is annotated with a `Setting` is an option of the command and a keyword of
    `analyse`. A name that Python keeps for itself ends in an underscore.

    Attributes
    ----------
    command, heading, manual
        The command's name, the heading that it is listed under, and its page of the manual.
    argument
        What it reads, if anything.
    default_folder
        Where the command saves if not told, with ``{}`` for the source's name; by default nowhere.
    given
        The settings that the user gave, as they gave them.
    """

    command: ClassVar[str] = ""
    heading: ClassVar[str]
    manual: ClassVar[str]
    argument: ClassVar[Argument | None] = None
    default_folder: ClassVar[str] = ""

    format: Format = "table"
    out: Out = None

    def __init__(self, **given: Any) -> None:
        fields = self.fields()
        self.given: dict[str, Any] = {}
        for keyword, value in given.items():
            name = f"{keyword}_" if f"{keyword}_" in fields else keyword
            if name not in fields:
                raise InputError(f"{self.command}: {unknown('setting', keyword, fields)}")
            syntax = fields[name].setting.syntax
            is_empty = syntax and syntax.may_be_empty and isinstance(value, str) and not value
            if value is not None and not is_empty:
                self.given[name] = value
                try:
                    setattr(self, name, fields[name].parse(value))
                except ValueError as error:
                    raise InputError(f"`{name}`: {explained(error)}") from None

    @classmethod
    @cache
    def fields(cls) -> dict[str, Field]:
        """Give the settings by name: the analysis' own, and then those that it inherits."""
        found: dict[str, Field] = {}
        for base in cls.__mro__:
            for name, annotation in vars(base).get("__annotations__", {}).items():
                kind, setting, *_ = (*get_args(annotation), None, None)
                if isinstance(setting, Setting):
                    found.setdefault(name, Field(kind, setting, getattr(cls, name)))
        return found

    def run(self, source: Any) -> "Report":
        """Read the source, fit it, and report. Subclasses define this."""
        raise NotImplementedError

    def changed(self) -> dict[str, Any]:
        """Give the settings that were given and are not at their defaults."""
        values = {name: getattr(self, name) for name in self.given}
        defaults = {name: self.fields()[name].default for name in values}
        return {n: v for n, v in values.items() if defaults[n] is None or v != defaults[n]}

    def check(self) -> None:
        """Refuse settings that do not go together: by default, those of another ``method``."""
        if method := getattr(self, "method", None):
            self.refuse_unused(method)

    def refuse_unused(self, method: str) -> None:
        """Refuse any setting that this method has no use for."""
        for name in self.changed():
            users = self.fields()[name].setting.methods
            if users and method not in users:
                raise InputError(
                    f"`{name}` has no use in `method={method!r}`; it is for {', '.join(users)}"
                )

    def report(self, source: Any = None) -> "Report":
        """Check the settings and run. The report keeps the messages, and says how it was made."""
        from studies.output.report import with_context

        if self.argument is None and source is not None:
            raise InputError(f"{self.command} reads no data")
        if self.argument and not self.argument.optional and source is None:
            raise InputError(f"{self.command} needs data. {self.argument.help}")
        with collecting_messages() as told:
            self.check()
            report = self.run(source)
        made = " ".join(filter(None, [report.subtitle, *self._provenance(source)]))
        report = replace(report, subtitle=made)
        return with_context(report, told, [source, *self.given.values()])

    def _provenance(self, source: Any) -> Iterator[str]:
        sources = source if isinstance(source, list | tuple) else [source]
        if names := [Path(one).name for one in sources if isinstance(one, str | PathLike)]:
            yield f"Data: {', '.join(names)}."
        shown = [name for name in self.changed() if name not in ("format", "out")]
        if shown:
            yield f"Settings: {', '.join(f'`{n}={_brief(self.given[n])}`' for n in shown)}."


class TableAnalysis(Analysis):
    """An analysis that reads tables. A subclass may add ``by``, ``dates`` and the like."""

    column: Column = None
    sheet: Sheet = None
    encoding: Encoding = None
    decimal: Decimal = None
    skip_bad_rows: SkipBadRows = False

    @property
    def read_options(self) -> ReadOptions:
        """The settings that say how to read."""
        return ReadOptions(
            columns=self.column or {},
            sheet=self.sheet,
            encoding=self.encoding,
            decimal=self.decimal,
            dates=getattr(self, "dates", None),
            skip_bad_rows=self.skip_bad_rows,
            by=tuple(getattr(self, "by", None) or ()),
            mature=tuple(map(str, getattr(self, "mature", None) or ())),
            one_per_row=getattr(self, "one_per_row", False),
        )


def _brief(value: Any) -> str:
    """Write a value as Python source, or name its type if that would be long."""
    text = repr(str(value) if isinstance(value, PathLike) else value)
    is_plain = len(text) < 200 and "\n" not in text and " at 0x" not in text
    return text if is_plain else f"<{type(value).__name__}>"


@cache
def analyses() -> dict[str, type[Analysis]]:
    """Find every analysis by its command, in the ``commands`` module of each kind of evidence."""
    kinds = [kind.name for kind in pkgutil.iter_modules(studies.__path__) if kind.ispkg]
    names = [f"studies.{kind}.commands" for kind in kinds]
    modules = [import_module(name) for name in names if find_spec(name)]
    return {
        value.command: value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, Analysis) and value.command
    }


def analyse(
    command: str,
    source: "Source | list[Source] | None" = None,
    *,
    progress: "Progress" = False,
    **settings: Any,
) -> "Report":
    """Run any command for real data, and give its `Report`.

    Notes and cautions stay on the report, and are not given as warnings.

    Parameters
    ----------
    command
        The command's name, such as ``"catch-curve"``.
    source
        What it reads: a path, an open file, a data frame, or a dictionary of values, of columns or
        of tables.
    progress
        True for a bar. Or a function, which is called as the work goes on with the task's name, the
        steps done and their total (or None). It may raise `Cancelled` to stop the work.
    **settings
        The command's options, with underscores for hyphens: ``first_age=3`` for ``--first-age 3``.
        A flag is True, a repeated option a list, and ``NAME=VALUE`` a dictionary; text as typed
        does too. With ``out``, the report is saved there.
    """
    from studies.output.progress import showing_progress, watching

    if not isinstance(command, str):
        raise InputError("give the command's name first, as in analyse('catch-curve', frame)")
    name = command.replace("_", "-")
    if name not in analyses():
        raise InputError(unknown("command", command, analyses()))
    analysis = analyses()[name](**settings)
    bar = showing_progress(name) if progress is True else nullcontext()
    try:
        with collecting_messages(hold=True) as told, watching(progress), bar, located(name):
            report = analysis.report(source)
    except InputError:
        tell(*told)  # They may explain the refusal.
        raise
    if analysis.out:
        report.save(analysis.out)
    return report
