"""The settings of a fit of the cohort model, from a TOML file and from keywords."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from estimators.tagging.cohort.model import CohortModel
from estimators.tagging.multistate.model import TagModel
from opmodel.core.names import refuse_unknown
from opmodel.tagging.records import MODEL_FILE
from studies.errors import located, note
from studies.io.text import read_toml
from studies.tagging.read.timing import TagTiming

_PLANT_KEYS = ("magnets", "plant_model")
#: The keys that only the cohort model takes.
COHORT_KEYS = (*CohortModel.model_fields, *TagTiming.model_fields)


class Settings(NamedTuple):
    """The model, how times become its steps, and how any plant tests give a reporting rate."""

    model: CohortModel
    timing: TagTiming
    plants: TagModel


def settings_file(paths: Sequence[Path], model_file: str | Path | None) -> Path | None:
    """Name the file of settings: the user's, or else a folder's own."""
    if model_file is not None:
        return Path(model_file)
    own = paths[0] / MODEL_FILE
    return own if len(paths) == 1 and own.is_file() else None


def is_for_cohorts(file: Path | None) -> bool:
    """Tell whether a file of settings has keys of the cohort model, and none of the other's."""
    keys = set(read_toml(file)) if file else set()
    others = set(TagModel.model_fields) - set(_PLANT_KEYS)
    return not keys.isdisjoint(COHORT_KEYS) and keys.isdisjoint(others)


def read_settings(
    paths: Sequence[Path], model_file: str | Path | None, given: Mapping[str, Any]
) -> Settings:
    """Read any file of settings, and lay the ``given`` ones over it."""
    file, from_file = settings_file(paths, model_file), {}
    if file is not None:
        from_file = read_toml(file)
        if model_file is None:
            # A folder's own file may be meant for the multi-state model.
            others = [key for key in TagModel.model_fields if key not in _PLANT_KEYS]
            unused = [key for key in others if from_file.pop(key, None) is not None]
            if unused:
                note(f"{file}: the cohort model does not use {', '.join(unused)}")
            if from_file:
                note(f"using the model settings in {file}")
    places = ([str(file)] if from_file else []) + (["the settings"] if given else [])
    with located(" with ".join(places)):
        return _parted(from_file | dict(given))


def _parted(settings: Mapping[str, Any]) -> Settings:
    refuse_unknown("key", settings, (*COHORT_KEYS, *_PLANT_KEYS))
    model, timing, plants = (
        {key: value for key, value in settings.items() if key in keys}
        for keys in (CohortModel.model_fields, TagTiming.model_fields, _PLANT_KEYS)
    )
    return Settings(CohortModel(**model), TagTiming(**timing), TagModel(**plants))
