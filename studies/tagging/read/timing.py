"""What a user can say about the times in files of tag returns."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field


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
