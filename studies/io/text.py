"""Bytes to text, and text to TOML."""

import codecs
import csv
import io
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from typing import Any

from opmodel.core import limits
from studies.errors import InputError, located, note
from studies.io.held_files import retry_if_held
from studies.io.options import Source
from studies.io.sources import DataSource, as_source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
_INVISIBLE = {0xFEFF: None, 0x200B: None, 0x1A: None, 0xA0: " ", 0x202F: " ", 0x2009: " "}
_TYPESET = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u2212\u2013", '"""\'\'--')


def read_bytes(source: Source, most: int = limits.FILE_BYTES) -> bytes:
    """Read a file, or only its first ``most`` bytes. A blank or oversized file is refused."""
    source = as_source(source)
    if source.is_folder:
        kind = "folder" if source.path else "set of tables"
        raise InputError(f"{source}: this is a {kind}, where a file is needed")
    if source.path is None:
        whole = _csv_text(source) if source.content is None else source.content
        content = whole.encode(errors="replace") if isinstance(whole, str) else whole
        blank = not content or content.isspace()
    else:
        try:
            with retry_if_held(source.path.open, "rb") as file, located(source):
                limits.check("file size in bytes", source.path.stat().st_size, limits.FILE_BYTES)
                content = file.read(most)
                # The rest of the file is looked at only if its start is blank.
                blank = not content.strip() and not file.read(limits.FILE_BYTES).strip()
        except OSError as error:
            raise InputError(f"{source}: cannot be read: {error.strerror}") from error
    if blank:
        raise InputError(f"{source}: the file is empty")
    return content[:most]


def read_text(source: Source, encoding: str | None = None) -> str:
    """Read a file's text, with plain newlines and spaces. A data frame's is that of its CSV."""
    source = as_source(source)
    refuse_encoding(source, encoding)
    content = read_bytes(source)
    encoding = encoding or _encoding(source, content)
    try:
        text = content.decode(encoding)
    except LookupError as error:
        raise InputError(f"{source}: unknown encoding {encoding!r}") from error
    except UnicodeError as error:
        raise InputError(f"{source}: not readable as {encoding}; save it as UTF-8") from error
    if "\0" in text:
        raise InputError(f"{source}: this is not a text file")
    return tidy(re.sub(r"\r+\n|\r", "\n", text))


def refuse_encoding(source: DataSource, encoding: str | None) -> None:
    """Refuse an encoding for a source that has no bytes to decode."""
    if encoding and not source.has_bytes:
        raise InputError(f"{source} is already decoded, so `encoding` has no use")


def _csv_text(source: DataSource) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(cells for _, cells in source.rows())
    return text.getvalue()


def tidy(text: str) -> str:
    """Join accents to their letters, drop invisible marks, and make all spaces plain."""
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE)


def _encoding(source: DataSource, content: bytes) -> str:
    """Work out a file's encoding, with a note if it had to be guessed."""
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        guess = _code_page(content)
        if b"\0" not in content:
            advice = "if names look wrong, save it as UTF-8 or give `encoding`"
            note(f"not UTF-8, so read as {guess}; {advice}", source)
        return guess
    return "utf-8"


def _code_page(content: bytes) -> str:
    """Guess the code page of text that is not UTF-8.

    Western text has lone accented letters; whole words of high bytes mean another script.
    """
    if re.search(rb"[\x80-\xff]{4}", content):
        import charset_normalizer

        best = charset_normalizer.from_bytes(content, cp_isolation=_OTHER_SCRIPTS).best()
        if best:
            return best.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"


def read_toml(source: Source, encoding: str | None = None) -> dict[str, Any]:
    """Read a TOML file, accepting quotes and minus signs that a word processor has typeset.

    A dictionary stands for the file that would hold it.
    """
    source = as_source(source)
    if source.dictionary is not None:
        refuse_encoding(source, encoding)
        return dict(_as_toml(source.dictionary))
    if source.frame is not None:
        raise InputError(f"{source}: a TOML file or a dictionary is needed here")
    text = read_text(source, encoding)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        try:
            return tomllib.loads(text.translate(_TYPESET))
        except tomllib.TOMLDecodeError:
            raise InputError(f"{source}: {error}{_hint(text, str(error))}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{source}: a value is too long or too deeply nested") from error


def _as_toml(value: Any) -> Any:
    """Copy a value in Python's own types, without the keys that have no value."""
    import pandas as pd
    from pandas.api.types import is_scalar

    if isinstance(value, Mapping):
        given = {key: v for key, v in value.items() if not (is_scalar(v) and pd.isna(v))}
        return {str(key): _as_toml(entry) for key, entry in given.items()}
    if getattr(value, "ndim", None) == 0 and value.dtype.kind == "f":
        return float(str(value))  # A float32 of 0.1 is 0.1.
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(map(_as_toml, value)) if isinstance(value, list | tuple | range) else value


def _hint(text: str, message: str) -> str:
    """Quote the line that a TOML error names, with advice if its mistake is a common one."""
    found = re.search(r"line (\d+)", message)
    if not found:
        return ""
    line = text.split("\n")[int(found[1]) - 1].strip()
    hints = (
        (r"=\s*-?\d+,\d", "write numbers with a decimal point and no thousands mark"),
        (r'"[^"]*\\', "write a Windows path with / or in 'single quotes'"),
        (r"=\s*-?\.\d", "put a 0 before the decimal point"),
        (r"=\s*(TRUE|FALSE|True|False)", "write true or false in small letters"),
        (r"=\s*(NA|NULL)\b", "leave out a key that has no value"),
        (r"=\s*c\(", "write a list as [1, 2]"),
        (r"=\s*[A-Za-z]", 'put text in "quotes"'),
    )
    for pattern, hint in hints:
        if re.search(pattern, line):
            return f": {line[:120]}; {hint}"
    return f": {line[:120]}"
