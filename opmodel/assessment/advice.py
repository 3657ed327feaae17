"""The ``advice`` section of a study: the catch advice that is to follow from each value of M."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from opmodel.core import limits
from opmodel.core.settings import Settings, as_list


class AdviceDesign(Settings):
    """How each estimator's M is turned into advice, and the other values of M that are tried.

    The true M, by year and age, is always tried. It separates the cost of M from other errors.

    Parameters
    ----------
    target
        The F that is advised: "f40", "f01" or "fmsy".
    m_multiples
        Multiples of the study's true M, each assumed at all ages and in all years.
    m_per_yr
        Values of M that are assumed in the same way, whatever the truth.
    starts
        How many points each assessment's search starts from.
    """

    target: Literal["f40", "f01", "fmsy"] = "f40"
    m_multiples: Annotated[
        tuple[Annotated[float, Field(ge=0.01, le=100)], ...],
        BeforeValidator(as_list),
        Field(max_length=limits.VALUES_OF_M),
    ] = ()
    m_per_yr: Annotated[
        tuple[Annotated[float, Field(gt=0, le=20)], ...],
        BeforeValidator(as_list),
        Field(max_length=limits.VALUES_OF_M),
    ] = ()
    starts: Annotated[int, Field(ge=1, le=100)] = 2
