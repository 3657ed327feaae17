"""The top level of a study: its keys, their defaults, and the version of its format."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, create_model

from estimators.tagging.multistate.model import TagModel
from opmodel.core import limits
from opmodel.core.settings import Settings, as_list
from studies.simulation.design.factors import SECTIONS
from studies.simulation.results.layout import STUDY_FILE_VERSION


class Outline(Settings):
    """The top level of a study. Its sections, added below, are checked scenario by scenario."""

    format_version: int = STUDY_FILE_VERSION
    name: str = "study"
    description: str = ""
    caveats: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    seed: Annotated[int, Field(ge=0, lt=2**128)] = 1
    replicates: Annotated[int, Field(ge=1, le=limits.REPLICATES)] = 1000
    keep_trajectories: bool = False
    estimators: Annotated[tuple[Any, ...], BeforeValidator(as_list), Field(min_length=1)] = (
        "default",
    )
    tag_model: TagModel | None = None
    factors: dict[str, Any] = Field(default_factory=dict)
    comparisons: Annotated[tuple[Any, ...], BeforeValidator(as_list)] = ()


_SECTION_TABLES: dict[str, Any] = dict.fromkeys(SECTIONS, (dict[str, Any] | None, None))
_WholeOutline = create_model("Outline", __base__=Outline, **_SECTION_TABLES)


def outline_of(settings: Mapping[str, Any]) -> Outline:
    """Check a study's top level. The version comes first, since a later one may have new keys."""
    version = settings.get("format_version")
    if isinstance(version, int) and not 1 <= version <= STUDY_FILE_VERSION:
        raise ValueError(
            f"format_version is {version}, and this opmodel reads 1 to {STUDY_FILE_VERSION}: "
            "upgrade it"
        )
    return _WholeOutline(**settings)
