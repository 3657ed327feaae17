"""Where data come from, and what a user can say about them that they do not say themselves."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import IO, TYPE_CHECKING, Any, Literal, TypeAlias

from studies.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from studies.io.sources import DataSource

    #: A path, an open file, a data frame, or a dictionary of values, of columns or of tables.
    Source: TypeAlias = (
        str | PathLike[str] | IO[Any] | pd.DataFrame | Mapping[str, Any] | DataSource
    )
else:  # Help is shown without importing pandas, and a reader checks what it is given.
    Source = Any


@dataclass(frozen=True)
class ReadOptions:
    """Answers to the questions that a reader would otherwise stop to ask.

    Parameters
    ----------
    columns
        Maps our column names to the headers in the file, as in ``{"linf_mm": "Length"}``.
    sheet
        The sheet of a workbook. By default, the one whose headers fit best.
    encoding
        The encoding of a text file, such as ``"cp1250"``. By default it is worked out.
    decimal
        The decimal mark, ``"point"`` or ``"comma"``. By default the cells settle it.
    dates
        Whether the day (``"dmy"``) or the month (``"mdy"``) comes first in a date. By default
        the column as a whole settles it.
    skip_bad_rows
        Whether to go on without the rows that cannot be used. Results then carry a caution.
    by
        The headers of columns, such as ``("year", "sex")``, whose values divide the rows into
        groups that are analysed apart.
    mature
        In a file of fish, the stages that count as mature, such as ``("3", "4", "5")``.
    one_per_row
        Whether each row is one fish or one tag, whatever its other columns look like.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    dates: Literal["dmy", "mdy"] | None = None
    skip_bad_rows: bool = False
    by: tuple[str, ...] = ()
    mature: tuple[str, ...] = ()
    one_per_row: bool = False


DEFAULT = ReadOptions()


def refuse_options(place: object, options: ReadOptions, fields: Iterable[str], why: str) -> None:
    """Refuse any of these options that was given. ``why`` follows its name in the message."""
    for name in fields:
        if getattr(options, name):
            raise InputError(f"{place}: `{'column' if name == 'columns' else name}` {why}")
