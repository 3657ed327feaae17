"""The settings of the multi-state recovery model."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from opmodel.core.arrays import Floats
from opmodel.core.names import refuse_unknown, unknown
from opmodel.tagging.records.tags import TagData

Step = Annotated[int, Field(ge=1)]
PlantModel = Literal["negative_binomial", "beta_binomial"]
Matrix = tuple[tuple[Annotated[float, Field(ge=0)], ...], ...]

MAY_TO_OCTOBER = (5, 6, 7, 8, 9, 10)
#: The total weight, in fish, of the default movement prior on each origin.
WEAK_MOVEMENT_WEIGHT = 0.1
# The prior of Liljestrand et al. (2019), as in the input file of the repository
# eliljestrand/Menhaden_MMR_Model. Rows are origins.
_MENHADEN_WEIGHT = 10.0
_MENHADEN_SUMMER = (
    (0.912192324, 0.061533104, 0.026270392, 4.18e-06),
    (0.385099714, 0.229800572, 0.382616698, 0.002483016),
    (0.032680164, 0.071414947, 0.791809778, 0.104095111),
    (6.39e-06, 7.21e-05, 0.103307642, 0.896613819),
)
_MENHADEN_WINTER = ((0.324982841, 0.070092656, 0.301990391, 0.302934111),) * 4


class ClosedCell(BaseModel):
    """A step of the year in which a region is taken to have no fishing, whatever its effort.

    Parameters
    ----------
    step
        The step of the year, from 1.
    region
        The region's name, or its number from 1.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    step: Step
    region: str


class TagModel(BaseModel):
    """What the analyst assumes in fitting the multi-state recovery model.

    Parameters
    ----------
    movement_steps
        The steps of the year at whose end fish move, each by its own matrix. By default, all.
    movement_prior, movement_weight
        The prior adds ``-weight * prior * log(movement)``. It is ``"uniform"`` (default weight
        0.1), ``"menhaden"`` (the published one, May to October, weight 10), or one matrix for each
        movement step, with a row for each origin.
    catchability_sd
        The SD of each log catchability about their mean.
    dispersion
        The negative binomial ``k`` (variance ``mu + mu**2 / k``), ``"estimated"`` or ``"poisson"``.
    closed
        Steps of the year and regions that are taken to have no fishing, such as
        ``[{"step": 2, "region": 3}]``.
    magnets, plant_model
        Which test recoveries give a plant's efficiency, and by what distribution.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    movement_steps: tuple[Step, ...] | None = None
    movement_prior: Literal["uniform", "menhaden"] | tuple[Matrix, ...] = "uniform"
    movement_weight: Annotated[float, Field(ge=0)] | None = None
    catchability_sd: Annotated[float, Field(gt=0)] = 1.0
    dispersion: Annotated[float, Field(gt=0, le=1e6)] | Literal["estimated", "poisson"] = 2.5
    closed: tuple[ClosedCell, ...] = ()
    magnets: Literal["primary", "all"] = "primary"
    plant_model: PlantModel = "negative_binomial"

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            refuse_unknown("key", given, cls.model_fields)
        return given

    def changed(self, **settings: Any) -> "TagModel":
        """A copy with some settings replaced.

        Parameters
        ----------
        **settings
            New values for any of the model's fields.
        """
        return TagModel(**(self.model_dump(exclude_unset=True) | settings))

    def schedule(self, data: TagData) -> tuple[int, ...]:
        """The steps of the year, from 1, after which fish move.

        Parameters
        ----------
        data
            The data to be fitted, which give the number of steps in a year.
        """
        steps = self.movement_steps
        if steps is None:
            every = tuple(range(1, data.steps_per_year + 1))
            steps = MAY_TO_OCTOBER if self.movement_prior == "menhaden" else every
        if len(set(steps)) < len(steps) or max(steps, default=1) > data.steps_per_year:
            raise ValueError(
                f"movement_steps must be distinct steps of the year, 1 to {data.steps_per_year}"
            )
        return steps

    def prior_counts(self, data: TagData) -> Floats:
        """The movement prior times its weight, ``[movement step, from, to]``.

        Parameters
        ----------
        data
            The data to be fitted, which give the regions and the steps in a year.
        """
        regions = len(data.regions)
        shape = (len(self.schedule(data)), regions, regions)
        prior: Any = self.movement_prior
        weight = WEAK_MOVEMENT_WEIGHT
        if prior == "uniform":
            prior = np.full(shape, 1 / regions)
        elif prior == "menhaden":
            prior, weight = (_MENHADEN_SUMMER,) * 5 + (_MENHADEN_WINTER,), _MENHADEN_WEIGHT
        if np.shape(np.array(prior, dtype=object)) != shape:
            raise ValueError(
                f"movement_prior must be {shape[0]} matrices, one for each movement step, "
                f"of {regions} by {regions} regions"
            )
        return np.array(prior) * (weight if self.movement_weight is None else self.movement_weight)

    def fished(self, data: TagData) -> Any:
        """Whether each step and region has effort and is not closed, ``[step, region]``.

        Parameters
        ----------
        data
            The data to be fitted, which give the effort and the regions' names.
        """
        fished = data.effort > 0
        for cell in self.closed:
            numbered = {str(r + 1): r for r in range(len(data.regions))}
            index = numbered | {name: r for r, name in enumerate(data.regions)}
            if cell.region not in index:
                raise ValueError(f"closed: {unknown('region', cell.region, data.regions)}")
            if cell.step > data.steps_per_year:
                raise ValueError(f"closed: the year has only {data.steps_per_year} steps")
            fished[data.season == cell.step - 1, index[cell.region]] = False
        return fished


DEFAULT_MODEL = TagModel()
