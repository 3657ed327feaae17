"""Writing files whole or not at all, with users' text kept as text."""

import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Set
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from studies.errors import InputError
from studies.io.held_files import remove, retry_if_held
from studies.printable import one_line, printable, spell

if TYPE_CHECKING:
    import pandas as pd

PARTIAL = ".partial"
#: The file that marks a folder as holding a study's results.
MANIFEST = "manifest.json"
_ROWS_AT_ONCE = 50_000


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary path that takes the place of ``path`` once it is safely on disk."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        remove(partial)
        yield partial
        with retry_if_held(lambda: partial.open("rb+")) as file:
            os.fsync(file.fileno())
        retry_if_held(partial.replace, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        with suppress(OSError):  # It would hide the error that says what went wrong.
            remove(partial)


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 file with plain newlines and no control characters, whole or not at all."""
    with replacing(path) as partial:
        partial.write_text(printable(text), encoding="utf-8", newline="\n")


def as_text(cell: Any) -> Any:
    """Put text on one line, after an apostrophe if a spreadsheet would run it as a formula."""
    if not isinstance(cell, str):
        return cell
    text = one_line(cell)
    return f"'{text}" if re.match(r"\s*[=+\-@]", text) else text


def csv_text(table: "pd.DataFrame") -> str:
    """Turn a table into CSV at full precision, with an empty cell for a missing number."""
    safe = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        # A long table repeats a few texts, so each is made safe once.
        cells = table[name].to_numpy(dtype=object)
        texts = {text: as_text(text) for text in {cell for cell in cells if isinstance(cell, str)}}
        safe[name] = [texts[cell] if isinstance(cell, str) else cell for cell in cells]
    return safe.rename(columns=as_text).to_csv(index=False, lineterminator="\n")


def csv_pieces(table: "pd.DataFrame") -> Iterator[str]:
    """Give `csv_text` a block of rows at a time, since a long table's text needs much memory."""
    yield csv_text(table.iloc[:_ROWS_AT_ONCE])
    header = len(csv_text(table.iloc[:0])) if len(table) > _ROWS_AT_ONCE else 0
    for start in range(_ROWS_AT_ONCE, len(table), _ROWS_AT_ONCE):
        yield csv_text(table.iloc[start : start + _ROWS_AT_ONCE])[header:]


def json_pieces(table: "pd.DataFrame", first: dict[str, Any] | None = None) -> Iterator[str]:
    """Give the `json_text` of a table a block of rows at a time, with more keys in its first."""
    for start in range(0, len(table), _ROWS_AT_ONCE):
        rows = _json_data(table.iloc[start : start + _ROWS_AT_ONCE])
        if not start:
            rows[0] |= _json_data(first or {})
        text = json.dumps(rows, indent=2, allow_nan=False)
        yield ("," if start else "[") + text.removeprefix("[").removesuffix("\n]")
    yield "\n]" if len(table) else "[]"


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a CSV file. If it has accents, it gets the byte-order mark that Excel needs."""
    words = table.select_dtypes(exclude=["number", "bool"])
    texts = chain(table.columns, *(column.unique() for _, column in words.items()))
    is_plain = all(str(text).isascii() for text in texts)
    encoding = "utf-8" if is_plain else "utf-8-sig"
    with replacing(path) as partial, partial.open("w", encoding=encoding, newline="\n") as file:
        file.writelines(csv_pieces(table))


def json_text(value: Any) -> str:
    """Turn a value into strict JSON, in which NaN and infinities are null."""
    return json.dumps(_json_data(value), indent=2, allow_nan=False)


def _json_data(value: Any) -> Any:
    """Turn data frames, arrays and tuples into the lists and dicts that JSON can hold."""
    if hasattr(value, "to_dict"):
        value = value.astype(object).where(value.notna(), None).to_dict("records")
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _json_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_data(item) for item in value]
    if isinstance(value, str):
        return spell(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def relative_path(path: Path, start: Path) -> str:
    """A path as it is named from the folder ``start``, so that the two can be moved together."""
    try:
        return Path(os.path.relpath(path.resolve(), start.resolve())).as_posix()
    except ValueError:  # They are on different Windows drives.
        return str(path.resolve())


# Telling a species file that a command wrote from one that its user has added to.


def check_as_written(path: Path, command: str, heading: str, keys: Set[str]) -> None:
    """Refuse to replace a species file or table, unless it has only what ``command`` writes.

    That is these ``keys`` and, in a TOML file, this ``heading`` at the top.
    """
    if not path.is_file():
        return
    text = retry_if_held(path.read_text, encoding="utf-8-sig", errors="replace")
    if path.suffix == ".csv":
        found = set(text.partition("\n")[0].split(","))
    elif text.startswith(heading):
        found = set(re.findall(r"^\s*([^#=\s]+)\s*=", text, re.MULTILINE))
    else:
        raise InputError(f"{path} was not written by {command}; choose another `out`")
    if not found <= keys:
        raise InputError(f"{path} holds more than {command} wrote; choose another `out`")


def exists(path: Path) -> bool:
    """Tell whether there is such a file or folder. Text that could be no path is none."""
    return os.path.exists(path)  # noqa: PTH110  (Path.exists raises for a name that is too long)


def check_folder(folder: Path, names: Iterable[str], inputs: Iterable[Path | str | None]) -> None:
    """Refuse a folder that holds a study's results, or in which these files would be inputs."""
    if folder.is_file():
        raise InputError(f"{folder}: this is a file, where a folder is needed")
    if (folder / MANIFEST).exists():
        raise InputError(f"{folder} holds a study's results; choose another `out`")
    # Unlike names may be one file, as where letter case is ignored.
    replaced = [folder / name for name in names if exists(folder / name)]
    for path in inputs:
        if path and exists(Path(path)) and any(file.samefile(path) for file in replaced):
            raise InputError(f"{path} is an input and would be written over; choose another `out`")
