"""What a user can say about a file that does not say it itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class ReadOptions:
    """Answers to the questions that a reader would otherwise stop to ask.

    ``columns`` maps our column names, such as ``linf_mm``, to the headers in the file.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    dates: Literal["dmy", "mdy"] | None = None


DEFAULT = ReadOptions()
