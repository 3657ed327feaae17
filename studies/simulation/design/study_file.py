"""Study files: the built-in ones and the user's."""

from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from opmodel.core.names import unknown
from studies.errors import InputError
from studies.io.text import read_toml

if TYPE_CHECKING:
    from studies.simulation.design.study import Study

BUILT_IN = Path(str(files("studies.simulation") / "builtin"))
TEMPLATE = BUILT_IN / "template.toml"
FROM_FILE_TEMPLATE = BUILT_IN / "from-file.toml.in"


def built_in_studies() -> dict[str, Path]:
    """Return the file of each built-in study, by its name."""
    return {path.stem: path for path in sorted(BUILT_IN.glob("*.toml")) if path != TEMPLATE}


def load_study(name: str | Path, **changes: Any) -> "Study":
    """Read and check a study. A study file that names a plug-in runs that plug-in's code.

    Parameters
    ----------
    name
        A built-in study's name, or a TOML file.
    **changes
        Top-level keys to replace, as for `Study.changed`. A value of None changes nothing.
    """
    from studies.simulation.design.study import with_changes

    path, known = Path(name), built_in_studies()
    if not path.is_file() and str(name) in known:
        path = known[str(name)]
    elif not path.is_file() and not path.suffix:
        path = Path(f"{name}.toml")
        if not path.is_file():
            raise InputError(f"{name}: no such file, and {unknown('study', name, known)}")
    given = {key: value for key, value in changes.items() if value is not None}
    settings = {"name": path.stem} | read_toml(path)
    return with_changes(str(name), path.resolve().parent, settings, given)
