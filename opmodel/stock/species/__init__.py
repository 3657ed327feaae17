"""The built-in species. Each is a file in this folder that gives every number its source."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from opmodel.core.names import refuse_unknown

_FOLDER = files(__name__)


def species_names() -> list[str]:
    """Return the names of the built-in species, in alphabetical order."""
    names = [file.name for file in _FOLDER.iterdir()]
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


@cache
def species_entry(name: str) -> dict[str, Any]:
    """Read a species' ``stock`` settings, its ``source``, and the ``standing`` of each value.

    Every caller gets the same tables, so none may change them.
    """
    refuse_unknown("species", [name], species_names())
    return tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
