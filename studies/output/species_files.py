"""Telling a species file that a command wrote from one that its user has added to."""

import re
from collections.abc import Set
from pathlib import Path

from studies.errors import InputError


def check_as_written(path: Path, command: str, heading: str, keys: Set[str]) -> None:
    """Refuse to replace a species file or table, unless it has only what ``command`` writes.

    That is these ``keys`` and, in a TOML file, this ``heading`` at the top.
    """
    if not path.is_file():
        return
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    if path.suffix == ".csv":
        found = set(text.partition("\n")[0].split(","))
    elif text.startswith(heading):
        found = set(re.findall(r"^\s*([^#=\s]+)\s*=", text, re.MULTILINE))
    else:
        raise InputError(f"{path} was not written by {command}; choose another --out")
    if not found <= keys:
        raise InputError(f"{path} holds more than {command} wrote; choose another --out")
