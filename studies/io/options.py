"""What a user can say about a file that does not say it itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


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
