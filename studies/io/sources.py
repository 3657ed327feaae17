"""`DataSource`: a path, an open file, a data frame or a dictionary, in the form that readers take.

A public function calls `as_source` once, since an open file may be readable only once. Every reader
then takes the result, and gives the same answer whichever kind of source it was made from.
"""

import tomllib
from collections.abc import Mapping, Sized
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike, fsdecode
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from opmodel.core import limits
from studies.errors import InputError, located

if TYPE_CHECKING:
    import pandas as pd

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
_ENDINGS = (*TABLE_ENDINGS, ".dat", ".toml", ".json")


@dataclass(frozen=True, eq=False, repr=False)
class DataSource:
    """Data to be read. ``str()`` names it in a message.

    Attributes
    ----------
    label
        Its name in messages: a path as it was given, or words such as "the data frame".
    stem, suffix
        Its name in results, and its ending in small letters. A table in a dictionary has its key
        for a stem; anything else without a name has "data".
    path
        The file or folder, if a path was given.
    content
        What was read from an open file.
    frame
        A data frame, or a dictionary of columns as one.
    dictionary
        The dictionary, if one was given.
    tables
        The entries of a dictionary of tables.
    fault
        Why a dictionary is no table. It is raised only if one is needed: settings may be anything.
    """

    label: str
    stem: str = "data"
    suffix: str = ""
    path: Path | None = None
    content: bytes | str | None = None
    frame: "pd.DataFrame | None" = None
    dictionary: Mapping[str, Any] | None = None
    tables: "tuple[DataSource, ...] | None" = None
    fault: str = ""

    def __str__(self) -> str:
        return self.label

    def __repr__(self) -> str:
        return f"<DataSource: {self.label}>"

    @property
    def name(self) -> str:
        """Its label without any folders."""
        return Path(self.label).name if self.is_file else self.label

    @property
    def is_file(self) -> bool:
        """Whether it is a path or an open file, and not a data frame or a dictionary."""
        return self.path is not None or self.content is not None

    @property
    def has_bytes(self) -> bool:
        """Whether it is a path or a binary file, which alone have an encoding."""
        return self.path is not None or isinstance(self.content, bytes)

    @property
    def is_folder(self) -> bool:
        """Whether it is a folder, or a dictionary of tables that stands for one."""
        return self.tables is not None or (self.path is not None and self.path.is_dir())

    @property
    def is_toml(self) -> bool:
        """Whether it holds keys and values: as a TOML file, or as a dictionary of values."""
        if self.dictionary is not None:
            return self.frame is None and self.tables is None and not self.fault
        if self.content is None or self.suffix:
            return self.suffix == ".toml"
        # An open file may have no name to tell by.
        text = self.content if isinstance(self.content, str) else self.content.decode("latin-1")
        with suppress(ValueError, RecursionError):
            return bool(tomllib.loads(text.lstrip("\ufeff\xef\xbb\xbf")))
        return False

    def rows(self) -> list[tuple[int, list[Any]]]:
        """Give the numbered rows of a data frame, or of a dictionary of columns or of values."""
        from studies.io.frames import FIRST_LINE, cell_of, frame_rows

        if self.fault:
            raise InputError(f"{self}{self.fault}")
        if self.tables is not None:
            raise InputError(f"{self}: this is a set of tables, where one table is needed")
        if self.frame is None:
            values = self.dictionary or {}
            rows: list[list[Any]] = [list(map(str, values))]
            rows.append(list(map(cell_of, values.values())))
            return list(enumerate(rows, FIRST_LINE - 1))
        if self.frame.empty:
            raise InputError(f"{self} is empty")
        with located(self):
            return frame_rows(self.frame)

    def row_name(self, line: int) -> str:
        """Name one of those rows, by its number, so that its user can find it."""
        from studies.io.frames import row_name

        return "" if self.frame is None else row_name(self.frame.index, line)

    def files(self) -> "list[DataSource]":
        """List the files of a folder in order of name, or the entries of a dictionary of tables."""
        if self.path is None or not self.path.is_dir():
            return list(self.tables or ())
        try:
            paths = sorted(path for path in self.path.iterdir() if path.is_file())
        except OSError as error:
            raise InputError(f"{self}: cannot be read: {error.strerror}") from error
        # Excel and macOS leave files of their own beside the user's.
        return [as_source(path) for path in paths if not path.name.startswith(("~$", "."))]


def as_source(source: object, label: str = "") -> DataSource:
    """Take in any kind of `Source`. ``label`` is what messages call one that has no name itself."""
    if isinstance(source, DataSource):
        return source
    if isinstance(source, str | PathLike):
        path = Path(fsdecode(source))
        return DataSource(str(path), path.stem, path.suffix.lower(), path=path)
    if isinstance(source, Mapping):
        return _from_dictionary(source, label or "the dictionary")
    import pandas as pd

    given: Any = source
    if isinstance(given, pd.Series):
        if given.index.name is None and given.index.inferred_type == "string":
            return _from_dictionary(given.to_dict(), label or "the series")  # A row of a frame.
        given = given.to_frame("unnamed" if given.name is None else given.name)
    if isinstance(given, pd.DataFrame):
        return DataSource(label or "the data frame", frame=given)
    if callable(getattr(given, "read", None)):
        return _from_open_file(given, label or "the open file")
    advice = "; convert it with its to_pandas()" if hasattr(given, "to_pandas") else ""
    raise InputError(
        f"{label or 'the data'} must be a path, an open file, a pandas data frame or a dictionary, "
        f"not {type(given).__name__}{advice}"
    )


def _from_open_file(file: IO[Any], label: str) -> DataSource:
    """Read the rest of an open file. It stays open and, if it can seek, where it was."""
    name = getattr(file, "name", None)
    path = Path(fsdecode(name)) if name and isinstance(name, str | bytes | PathLike) else None
    named = path and not str(path).startswith("<")  # Standard input is "<stdin>".
    source = as_source(path) if path and named else DataSource(label)
    try:
        start = None
        with suppress(AttributeError, OSError):
            start = file.tell() if file.seekable() else None
        parts = [file.read(limits.FILE_BYTES + 1)]
        size = len(parts[0])
        while parts[-1] and size <= limits.FILE_BYTES:  # A pipe gives a little at a time.
            parts.append(file.read(limits.FILE_BYTES + 1 - size))
            size += len(parts[-1])
        if start is not None:
            file.seek(start)
    except UnicodeError as error:
        advice = "open it in binary mode ('rb'), or give its path"
        raise InputError(f"{source}: not readable as text in that encoding; {advice}") from error
    except (OSError, ValueError) as error:
        raise InputError(f"{source}: cannot be read, and must be open for it: {error}") from error
    with located(source):
        limits.check("file size in bytes", size, limits.FILE_BYTES)
    if start and not size:
        raise InputError(f"{source}: it is at its end; go back to its start with seek(0)")
    content = "".join(parts) if isinstance(parts[0], str) else b"".join(parts)
    return replace(source, path=None, content=content)


def _from_dictionary(given: Mapping[Any, Any], label: str) -> DataSource:
    """Tell a dictionary of tables from one of columns, and from one of values."""
    import pandas as pd
    from pandas.api.types import is_list_like

    source = DataSource(label, dictionary=given)
    entries = {key: value for key, value in given.items() if value is not None}
    if not entries:
        return replace(source, fault=" is empty")
    values = entries.values()
    if any(map(_is_table, values)) or all(map(_could_be_table, values)):
        return replace(source, tables=tuple(_entry(*entry) for entry in entries.items()))
    if not any(map(is_list_like, values)) or any(map(_has_names, values)):
        return source
    sizes = {key: len(v) for key, v in entries.items() if is_list_like(v) and isinstance(v, Sized)}
    with located(label):
        cells = len(given) * max(sizes.values(), default=0)
        limits.check("cells in a table", cells, limits.TABLE_CELLS)
    try:
        return replace(source, frame=pd.DataFrame(dict(given)))
    except (ValueError, TypeError):
        listed = ", ".join(f"{key} has {size}" for key, size in sizes.items())
        return replace(source, fault=f": its columns must be plain lists of one length; {listed}")


def _has_names(value: object) -> bool:
    """Tell a dictionary by name from one by row, as ``DataFrame.to_dict`` makes of a column."""
    return isinstance(value, Mapping) and all(isinstance(key, str) for key in value)


def _is_table(value: object) -> bool:
    return isinstance(value, DataSource | PathLike) or any(
        hasattr(type(value), attribute) for attribute in ("columns", "read")
    )


def _could_be_table(value: object) -> bool:
    return _has_names(value) or (isinstance(value, str) and value.lower().endswith(_ENDINGS))


def _entry(key: object, value: Any) -> DataSource:
    """Take in one table of a dictionary. Its key is its name, less any folder or file's ending."""
    name = Path(str(key))
    table = as_source(value, f"the table {name.name!r}")
    if name.suffix.lower() in _ENDINGS:
        return replace(table, stem=name.stem, suffix=table.suffix or name.suffix.lower())
    return replace(table, stem=name.name)
