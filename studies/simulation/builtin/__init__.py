"""The built-in studies, and the templates from which ``init`` writes a new one."""

from pathlib import Path

_FOLDER = Path(__file__).parent
TEMPLATE = _FOLDER / "template.toml"
FROM_FILE_TEMPLATE = _FOLDER / "from-file.toml.in"


def built_in_studies() -> dict[str, Path]:
    """Return the file of each built-in study, by its name."""
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml")) if path != TEMPLATE}
