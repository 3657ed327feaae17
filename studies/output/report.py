"""`Report`, the one result of an analysis of real data, and the ways in which it is shown."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import pandas as pd

from estimators.results import Status
from estimators.results import verdict_messages as verdict_messages
from opmodel.core.names import unknown
from opmodel.observed.messages import Message
from studies.errors import InputError, collecting_messages
from studies.io.held_files import remove
from studies.output import files
from studies.output.blocks import (
    Block,
    Bullets,
    Folded,
    Heading,
    Paragraph,
    Picture,
    notebook_html,
    page_html,
    pictures_in,
    shorten,
    terminal_text,
)
from studies.output.display import TextTable, from_frame
from studies.output.progress import watching
from studies.output.wording import counted, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
#: The titles of the sections that every page has. The first two open it, and the method follows
#: the figures.
RESULT, MESSAGES, METHOD = "Result", "Cautions and notes", "Method and assumptions"
#: The most blocks, and rows of a table, in a glance at a result and on its page.
_GLANCE, _PAGE = (8, 30), (200, 1000)
_MESSAGES_AT_A_GLANCE, _MESSAGES_IN_FULL, _FIGURES_ON_A_PAGE = 8, 100, 60
_OK, _CAUTION = Status.OK.words, Status.CAUTION.words


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """What an analysis found: its tables, status, messages and figures.

    It prints, shows itself in a notebook, and saves as a folder with a self-contained page.

    Parameters
    ----------
    title
        What was done, in words.
    table
        The main result, which the command prints as CSV.
    tables
        Every table by name. Each is saved as a CSV file of that name.
    messages
        Each `opmodel.Message` about the data or the result.
    result
        What the analysis' own function returns, with its fitted models.
    name, subtitle
        The page's file name without its ending, and the sentences under its title.
    statuses
        The status of each part of the result; by default, the column ``status`` of the table.
    summary
        Makes the blocks for the terminal and the top of the page; by default, the table.
    sections
        Makes the page's further sections by title, and with them the figures. One with the title
        of a usual section takes its place.
    notebook
        Makes the blocks for a notebook; by default, those at the top of the page.
    json
        Makes what is printed as JSON; by default, the table's rows.
    formats
        Makes the text of each further format, by name.
    files
        Given the folder, makes the text or table of each further file, by name.
    parts
        Reports that are saved in folders within this one's, by the folder's name.
    old_figures
        A pattern that only this analysis' figures fit. Those of an earlier run are removed.
    inputs
        The files that were read, which saving never writes over.
    exit_code
        What the command exits with.
    """

    title: str
    table: pd.DataFrame
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    messages: Sequence[Message] = ()
    result: Any = None
    name: str = "analysis"
    subtitle: str = ""
    statuses: Sequence[str] | None = None
    summary: Callable[[], Iterable[Block]] | None = None
    sections: Callable[[], Mapping[str, Iterable[Block]]] = dict
    notebook: Callable[[], Iterable[Block]] | None = None
    json: Callable[[], Any] | None = None
    formats: Mapping[str, Callable[[], str]] = field(default_factory=dict)
    files: Callable[[Path], Mapping[str, str | pd.DataFrame]] | None = None
    parts: Mapping[str, "Report"] = field(default_factory=dict)
    old_figures: str = ""
    inputs: Sequence[Path] = ()
    exit_code: int = 0

    @property
    def status(self) -> str:
        """Either "ok"; "caution" if any part is doubtful or failed; or how all of it failed."""
        given = self.table.get("status", ()) if self.statuses is None else self.statuses
        statuses = list(pd.Series(given, dtype=object).dropna().unique())
        if statuses and not {_OK, _CAUTION} & set(statuses):
            return str(statuses[0])
        doubted = any(message.level == "caution" for message in self.messages)
        return _CAUTION if doubted or set(statuses) - {_OK} else _OK

    @cached_property
    def figures(self) -> tuple[str, ...]:
        """The names of the figures, the main one first."""
        return tuple(picture.name for picture in self._pictures())

    def figure(self, name: str | None = None) -> "Figure":
        """Draw a figure, as a new matplotlib figure.

        Parameters
        ----------
        name
            One of `figures`; by default the main one.
        """
        from studies.output.painting import for_user

        for picture in self._pictures():
            if name in (None, picture.name):
                return for_user(picture.figure)
        if not self.figures:
            raise InputError("this result has no figures")
        raise InputError(unknown("figure", name, self.figures))

    def text(self, format: str = "table") -> str:
        """Give what the command prints.

        Parameters
        ----------
        format
            ``"table"``, ``"csv"``, ``"json"``, or any other that the command offers.
        """
        return "".join(printed_pieces(self, format))

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the page, the tables as CSV and the figures as PNG, and give the page's path.

        Parameters
        ----------
        folder
            It is made if need be. An earlier result in it is replaced, but never an input file.
        """
        from studies.output import style

        folder, page = Path(folder), f"{self.name}.html"
        contents: dict[str, str | pd.DataFrame] = {
            f"{name}.csv": table for name, table in self.tables.items()
        }
        contents |= self.files(folder) if self.files else {}
        files.check_folder(folder, [page, *contents], self.inputs)
        folder.mkdir(parents=True, exist_ok=True)
        for name, part in self.parts.items():
            replace(part, inputs=self.inputs).save(folder / name)
        for name, content in contents.items():
            if isinstance(content, str):
                files.write_text(folder / name, content)
            else:
                files.write_csv(folder / name, content)
        with style.styled():
            sections, saved = self._save_figures(folder)
        for path in list(folder.glob("*.png")):
            if re.fullmatch(self.old_figures, path.name) and path.stem not in saved:
                remove(path)
        made = f"Made by opmodel {version('opmodel')}. Status: {self.status}."
        subtitle = f"{self._without_folders(self.subtitle)} {made}"
        files.write_text(folder / page, page_html(self.title, subtitle.strip(), sections))
        return folder / page

    def _without_folders(self, text: str) -> str:
        """Name the inputs without the folders above them, since a page is passed on to others."""
        for path in sorted(self.inputs, key=lambda path: -len(str(path))):
            if path.name:
                for written in (str(path), repr(str(path))[1:-1], path.as_posix()):
                    text = text.replace(written, path.name)
        return text

    def _save_figures(self, folder: Path) -> tuple[dict[str, list[Block]], set[str]]:
        """Save each figure as it is drawn. Give the page's sections, and the figures' names."""
        from studies.output import style

        short = self._without_folders
        messages = [Message(short(m.text), m.level, short(m.about)) for m in self.messages]
        usual: dict[str, Iterable[Block]] = {
            RESULT: shorten(self._summary(), *_PAGE),
            MESSAGES: message_blocks(messages, _MESSAGES_IN_FULL),
        }
        sections: dict[str, list[Block]] = {}
        saved: set[str] = set()
        for title, blocks in (usual | dict(self.sections())).items():
            sections[title], left_out = [], 0
            for block in blocks:
                pictures = list(pictures_in([block]))
                style.save(pictures, folder)
                if isinstance(block, Picture | Folded) and len(saved) >= _FIGURES_ON_A_PAGE:
                    left_out += len(pictures)
                    sections[title] += [] if pictures else [block]
                else:
                    sections[title].append(block)
                saved.update(picture.name for picture in pictures)
            if left_out:
                more = counted(left_out, "more figure")
                sections[title].append(Paragraph(f"See the files beside this page for {more}."))
        return sections, saved

    def _summary(self) -> Iterable[Block]:
        return self.summary() if self.summary else [from_frame("", self.table, 4)]

    def _pictures(self) -> Iterator[Picture]:
        """Draw the figures one at a time, in our style, which must not outlast each drawing."""
        from studies.output import style

        with style.styled():
            pictures = (one for blocks in self.sections().values() for one in pictures_in(blocks))
        while True:
            with style.styled():
                picture = next(pictures, None)
            if picture is None:
                break
            yield picture
        for folder, part in self.parts.items():
            yield from (replace(one, name=f"{folder}/{one.name}") for one in part._pictures())

    def _glance(self, result: Iterable[Block]) -> list[Block]:
        heading = f"{self.title}: {self.status}"
        blocks = [
            replace(block, title="")
            if isinstance(block, TextTable) and block.title in (self.title, heading)
            else block
            for block in shorten(result, *_GLANCE)
        ]
        return [
            Heading(heading),
            *blocks,
            *message_blocks(self.messages, _MESSAGES_AT_A_GLANCE),
        ]

    def _brief(self, kind: str) -> str:
        cautions = sum(message.level == "caution" for message in self.messages)
        sizes = {"row": len(self.table), "caution": cautions, "note": len(self.messages) - cautions}
        counts = ", ".join(counted(count, noun) for noun, count in sizes.items() if count)
        return f"<{kind} {self.title[:80]!r}: {self.status}, {counts}>"

    def __repr__(self) -> str:
        return self._brief("Report")

    def __str__(self) -> str:
        return terminal_text(self._glance(self._summary())).rstrip("\n")

    def _repr_html_(self) -> str:
        main_figure = next(self._pictures(), None)
        result = self.notebook() if self.notebook else self.sections().get(RESULT, self._summary())
        glance = self._glance(block for block in result if not isinstance(block, Picture))
        return notebook_html([*glance, *filter(None, [main_figure])])


def printed_pieces(report: Report, format: str, told: Sequence[Message] = ()) -> Iterator[str]:
    """Give a report's text a piece at a time. A table leaves out messages that were ``told``.

    In JSON the messages are a key of the one object, or of the first in a list.
    """
    if format == "table":
        said = {*told, *(Message(message.text) for message in told)}
        unsaid = [message for message in report.messages if message not in said]
        yield terminal_text([*report._summary(), *message_blocks(unsaid, _MESSAGES_IN_FULL)])
    elif format == "csv":
        yield from files.csv_pieces(report.table)
    elif format == "json":
        messages = [one._asdict() | {"setting": one.setting} for one in report.messages]
        found = report.json() if report.json else report.table
        if isinstance(found, pd.DataFrame):
            yield from files.json_pieces(found, first={"messages": messages})
        elif isinstance(found, Mapping):
            yield files.json_text({**found, "messages": messages})
        else:
            yield files.json_text([{**found[0], "messages": messages}, *found[1:]])
        yield "\n"
    elif format in report.formats:
        yield report.formats[format]()
    else:
        raise InputError(unknown("format", format, ["table", "csv", "json", *report.formats]))


def message_blocks(messages: Iterable[Message], most: int) -> list[Block]:
    """List the cautions and then the notes, up to a number of them."""
    ordered = sorted(messages, key=lambda message: message.level != "caution")
    lines = [f"{message.level.capitalize()}: {message}" for message in ordered[:most]]
    if len(ordered) > most:
        lines.append(f"And {len(ordered) - most:,} more; the messages or the JSON have them all.")
    return [Bullets(lines)] if lines else []


def table_messages(table: pd.DataFrame, keys: Sequence[str] = ()) -> list[Message]:
    """Give each reason in the columns ``status`` and ``reason`` once, with the rows that have it.

    A row is named by its values of ``keys``, as in "sex F, chapman_robson".
    """
    rows = table.loc[table["status"] != _OK, [*keys, "status", "reason"]].drop_duplicates()
    names: dict[Message, dict[str, None]] = {}
    for *values, status, reason in rows.fillna({"reason": ""}).itertuples(index=False):
        name = ", ".join(
            f"{value}" if key in ("estimator", "stock") else f"{key} {value}"
            for key, value in zip(keys, values, strict=True)
        )
        for message in verdict_messages(status, reason):
            names.setdefault(message, {})[name] = None
    return [message._replace(about=listed(about)) for message, about in names.items()]


def with_context(report: Report, told: Iterable[Message], arguments: Iterable[Any]) -> Report:
    """Add the messages that were told on the way to a report, and the files among the arguments."""
    messages = _merged(told, report.messages)
    return replace(report, messages=messages, inputs=(*report.inputs, *paths_among(arguments)))


def _merged(told: Iterable[Message], of_result: Sequence[Message]) -> tuple[Message, ...]:
    """Put what was told before a result's messages. One that the result repeats is kept once.

    The result may have put its source before it, as in "m.csv: M reaches 99 a year". A caution is
    never dropped for a note.
    """
    said = {(text, m.level) for m in of_result for text in (m.text, m.text.partition(": ")[2])}
    earlier = [m for m in told if not said & {(m.text, m.level), (m.text, "caution")}]
    return tuple(dict.fromkeys([*earlier, *of_result]))


def paths_among(arguments: Iterable[Any]) -> list[Path]:
    """Pick out whatever could name a file: paths, text and open files, alone or in a collection."""
    paths = []
    for value in arguments:
        if isinstance(value, Mapping):
            # A list in a dictionary is a column, whose cells name no files.
            paths += paths_among(v for v in value.values() if not isinstance(v, list | tuple))
        elif isinstance(value, list | tuple):
            paths += paths_among(value)
        elif isinstance(value, str | PathLike):
            paths.append(Path(value))
        elif hasattr(value, "readline") and isinstance(getattr(value, "name", None), str):
            paths.append(Path(value.name))
    return [path.absolute() for path in paths if files.exists(path)]


class Reportable:
    """A result with a class of its own, which shows itself through its `Report`.

    A subclass defines ``_make_report``. If it is a dataclass, it has ``repr=False``.
    """

    def _make_report(self) -> Report:
        raise NotImplementedError

    def report(self) -> Report:
        """Give the result as a `Report`, which has its tables and figures, and can be saved."""
        if "_report" not in vars(self) or isinstance(self, list):  # A list may have been changed.
            vars(self)["_report"] = self._make_report()
        return with_context(vars(self)["_report"], *vars(self).get("_context", ((), ())))

    def __getstate__(self) -> dict[str, Any]:
        """Leave the report out of a copy or a pickle, since it holds functions."""
        return {name: value for name, value in vars(self).items() if name != "_report"}

    @property
    def messages(self) -> Sequence[Message]:
        """Each note and caution about the data or the result."""
        return self.report().messages

    def figure(self, name: str | None = None) -> "Figure":
        """Draw a figure, as a new matplotlib figure.

        Parameters
        ----------
        name
            One of ``report().figures``; by default the main one.
        """
        return self.report().figure(name)

    def __repr__(self) -> str:
        return self.report()._brief(type(self).__name__)

    def __str__(self) -> str:
        return str(self.report())

    def _repr_html_(self) -> str:
        return self.report()._repr_html_()


def keeps_messages(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Keep what a public function tells on its result, and let ``progress`` be a callback.

    A `Reportable` has them as ``messages``, and a data frame as ``attrs["messages"]``.
    """

    @wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        progress: Any = kwargs.get("progress")
        with watching(progress), collecting_messages() as told:
            result = function(*args, **kwargs)
        if isinstance(result, pd.DataFrame):
            result.attrs["messages"] = list(_merged(told, result.attrs.get("messages", ())))
        context = tuple(told), paths_among([*args, *kwargs.values()])
        for one in (result, *(result if isinstance(result, tuple | list) else ())):
            if isinstance(one, Reportable):
                vars(one)["_context"] = context
        return result

    return wrapper
