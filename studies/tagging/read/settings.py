"""The settings of a tag model, from a TOML file or a dictionary, and from keywords."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from estimators.tagging.cohort.model import CohortModel
from estimators.tagging.multistate.model import TagModel
from opmodel.core.names import refuse_unknown
from opmodel.tagging.records.tags import TagData
from studies.errors import InputError, located, note
from studies.io.sources import DataSource
from studies.io.text import read_toml


class TagTiming(BaseModel):
    """How the times in files of tag returns become the steps of a model.

    Parameters
    ----------
    steps_per_year
        The model's steps. By default they are the finest that the tables share, and months if
        every time is a date.
    released_at
        Whether tags that are dated only to a year, quarter or month were let go at its ``"start"``
        or its ``"middle"``.
    last_year
        The last year in which tags were looked for; later recaptures count as never returned. By
        default the study ends with the last row or column of the tables.
    years_at_liberty
        Whether a matrix's columns are years at liberty. The first is then the year of release.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    steps_per_year: Annotated[int, Field(ge=1, le=366)] | None = None
    released_at: Literal["start", "middle"] = "start"
    last_year: Annotated[int, Field(ge=0, le=9999)] | None = None
    years_at_liberty: bool = False


DEFAULT_TIMING = TagTiming()
#: The settings of the cohort model that the simple estimators take too.
SIMPLE_RATES = ("reporting", "tag_survival")
_PLANT_KEYS = ("magnets", "plant_model")
_COHORT_KEYS = (*CohortModel.model_fields, *TagTiming.model_fields)
_MULTI_STATE_KEYS = [key for key in TagModel.model_fields if key not in _PLANT_KEYS]


class CohortSettings(NamedTuple):
    """The model, how times become its steps, and how any plant tests give a reporting rate."""

    model: CohortModel
    timing: TagTiming
    plants: TagModel


class ModelFile:
    """Settings that the user ``named``, or that are kept with the data; or none."""

    def __init__(self, source: DataSource | None, named: bool) -> None:
        self.source, self.named = source, named

    @cached_property
    def _settings(self) -> Mapping[str, Any]:
        return read_toml(self.source) if self.source else {}

    @property
    def is_for_cohorts(self) -> bool:
        """Whether it has keys of the cohort model, and none of the multi-state model's."""
        keys = self._settings.keys()
        return not keys.isdisjoint(_COHORT_KEYS) and keys.isdisjoint(_MULTI_STATE_KEYS)

    def for_cohorts(self, given: Mapping[str, Any]) -> CohortSettings:
        """Give the cohort model's settings, with the ``given`` ones laid over the file's."""
        settings = dict(self._settings)
        if not self.named:
            # A folder's own file may be meant for the multi-state model.
            if unused := [key for key in _MULTI_STATE_KEYS if settings.pop(key, None) is not None]:
                note(f"the cohort model does not use {', '.join(unused)}", self.source)
            if settings:
                note(f"using the model settings in {self.source}")
        places = [str(self.source)] * bool(settings) + ["the settings"] * bool(given)
        settings |= given
        with located(" with ".join(places)):
            refuse_unknown("key", settings, (*_COHORT_KEYS, *_PLANT_KEYS))
            model, timing, plants = (
                {key: value for key, value in settings.items() if key in keys}
                for keys in (CohortModel.model_fields, TagTiming.model_fields, _PLANT_KEYS)
            )
            return CohortSettings(CohortModel(**model), TagTiming(**timing), TagModel(**plants))

    def for_multi_state(self, model: TagModel, groups: list[TagData], grouped: bool) -> TagModel:
        """Lay the file's settings over a model, and check them against the groups' data."""
        if self.source is None:
            return model
        if not self.named:
            note(f"using the model settings in {self.source}")
        settings = dict(self._settings)
        if "movement_prior" in settings:
            settings = {"movement_weight": None} | settings
        with located(self.source):
            model = model.changed(**settings)
            # With groups, settings that do not suit one are a failure of its own fit.
            if not grouped:
                model.prior_counts(groups[0])
                model.fished(groups[0])
        if all(data.efficiency is not None for data in groups):
            for key in [key for key in _PLANT_KEYS if key in settings]:
                note(f"{key} does not change efficiencies that the data give", self.source)
        if all(len(data.regions) == 1 for data in groups):
            for key in [key for key in settings if key.startswith("movement") and settings[key]]:
                note(f"{key} is not used, since there is one region", self.source)
        return model


def one_rate(name: str, setting: object) -> float | None:
    """Check that a setting of the cohort model is one number, as the simple estimators need."""
    if setting is None or (isinstance(setting, float) and setting > 0):
        return setting
    raise InputError(f"the simple estimates take one number above 0 for `{name}`")
