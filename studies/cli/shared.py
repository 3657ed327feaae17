"""The options that several commands take, and how results reach standard output."""

import os
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from opmodel.core import limits
from studies.errors import InputError
from studies.io.options import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

    from studies.output.blocks import Picture
    from studies.output.display import TextTable


def in_panel(panel: str, *names: str, help: str, **more: Any) -> Any:
    """Declare an option that is listed under this heading in the help."""
    return typer.Option(*names, help=help, rich_help_panel=panel, **more)


def _reading(*names: str, help: str, **more: Any) -> Any:
    """Declare an option that is listed under "Reading files" in the help."""
    return in_panel("Reading files", *names, help=help, **more)


Format = Annotated[Literal["table", "csv", "json"], typer.Option("--format", help="How to print.")]
Out = Annotated[Path | None, typer.Option(metavar="FOLDER", help="Write figures and tables there.")]
Column = Annotated[
    list[str] | None,
    _reading(
        "--column",
        metavar="OURS=YOURS",
        help="Your header for one of our columns. Repeat it for more.",
    ),
]
Sheet = Annotated[str | None, _reading(metavar="NAME", help="The workbook's sheet.")]
Encoding = Annotated[
    str | None, _reading(metavar="NAME", help="The text's encoding, such as cp1250.")
]
Decimal = Annotated[Literal["point", "comma"] | None, _reading(help="The decimal mark.")]
Dates = Annotated[Literal["dmy", "mdy"] | None, _reading(help="The order within dates.")]
SkipBadRows = Annotated[
    bool, _reading("--skip-bad-rows", help="Go on without rows that cannot be used.")
]
Mature = Annotated[
    str | None,
    _reading(metavar="STAGES", help="In a file of fish, the stages that are mature, as in 3,4,5."),
]
OnePerRow = Annotated[
    bool, _reading("--one-per-row", help="Each row is one fish or tag; no column counts them.")
]
By = Annotated[
    list[str] | None,
    typer.Option(
        "--by", metavar="COLUMN", help="A result for each value of this column. Repeat it."
    ),
]
Estimators = Annotated[
    list[str] | None,
    typer.Option(
        "--estimator",
        "-e",
        metavar="ID",
        help="An estimator's id, or file.py:name. Repeat it for more.",
    ),
]


def read_options(
    column: Sequence[str] | None,
    sheet: str | None,
    encoding: str | None,
    decimal: Literal["point", "comma"] | None,
    dates: Literal["dmy", "mdy"] | None = None,
    *,
    skip_bad_rows: bool = False,
    by: Sequence[str] | None = None,
    one_per_row: bool = False,
    mature: str | None = None,
) -> ReadOptions:
    """Gather a command's options for reading files."""
    return ReadOptions(
        columns=pairs("--column", column),
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        dates=dates,
        skip_bad_rows=skip_bad_rows,
        by=tuple(by or ()),
        one_per_row=one_per_row,
        mature=tuple(stage.strip() for stage in mature.split(",")) if mature else (),
    )


def pairs(option: str, given: Sequence[str] | None) -> dict[str, str]:
    """Read the ``NAME=VALUE`` texts of a repeated option."""
    found: dict[str, str] = {}
    for text in given or ():
        if not re.fullmatch(r"[^=]+=.+", text):
            raise InputError(f"{option} {text}: write it as NAME=VALUE")
        name, value = text.split("=", 1)
        if found.get(name, value) != value:
            raise InputError(f"{option} {name} is given twice, with different values")
        found[name] = value
    return found


def numbers(option: str, text: str, count: int = 1, least: float = 0.0) -> list[float]:
    """Read ``count`` numbers above ``least``, with commas between them."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if len(values) != count or not all(least < value < 1e9 for value in values):
        wanted = "a number" if count == 1 else f"{count} numbers with commas between"
        if least == 0:
            wanted += ", above 0"
        raise InputError(f"{option}: {text!r} is not {wanted}")
    return values


def span(
    option: str, text: str, most: int = limits.AGE, end: float | None = None
) -> tuple[int, int]:
    """Read the first and last of a range: ``1-10``, ``4``, or ``6+`` where there is an ``end``."""
    pattern = r"\s*(?P<first>\d{1,4})\s*(?:[-:]\s*(?P<last>\d{1,4})|(?P<plus>\+))?\s*"
    found = re.fullmatch(pattern, text, re.ASCII)
    if found and (end is not None or not found["plus"]):
        first = int(found["first"])
        last = int(end or 0) if found["plus"] else int(found["last"] or first)
        if first <= last <= most:
            return first, last
    raise InputError(f"{option}: {text!r} is not a rising range such as 1-10, ending by {most}")


def say(text: str) -> None:
    """Print a remark that is no part of the result, on standard error."""
    print(text, file=sys.stderr)


def output_is_seen_with_warnings() -> bool:
    """Tell whether standard output goes to a terminal, or to the same place as standard error."""
    try:
        return sys.stdout.isatty() or os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):  # A stream that is no file.
        return False


def show(*tables: "TextTable") -> None:
    """Print tables for reading, with a blank line between them."""
    from studies.output.display import plain_text

    print("\n".join(map(plain_text, tables)), end="")


def show_remarks(remarks: Iterable[str]) -> None:
    """Print sentences below some tables, each starting a line of its own."""
    print("", *(textwrap.fill(one, 100, subsequent_indent="  ") for one in remarks), sep="\n")


def emit(table: "pd.DataFrame", how: str, title: str = "", digits: int = 3) -> None:
    """Print a data frame in the form that ``--format`` asks for."""
    from studies.output.display import from_frame
    from studies.output.files import csv_pieces, json_pieces

    if how == "table":
        show(from_frame(title, table, digits))
    elif how == "csv":
        for piece in csv_pieces(table):
            print(piece, end="")
    else:
        for piece in json_pieces(table):
            print(piece, end="")
        print()


def group_prefix(number: int, labels: Mapping[str, str]) -> str:
    """What the names of a group's files begin with; nothing if the rows are not grouped."""
    words = re.sub(r"\W+", "_", " ".join(labels.values()))
    return f"{number}_{words[:40]}_" if labels else ""


def write_folder(
    folder: Path,
    tables: dict[str, "pd.DataFrame"],
    draw: Callable[[], Iterable["Picture"]],
    inputs: Sequence[Path | str | None],
) -> None:
    """Write tables as CSV files and figures as PNG files, never over an input file."""
    from studies.output import style
    from studies.output.files import check_folder, write_csv

    check_folder(folder, [f"{name}.csv" for name in tables], inputs)
    with style.styled():
        style.save(draw(), folder)
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
    say(f"Figures and tables are in {folder}")
