"""Components of natural mortality. A stock's M is their sum, per year."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, SerializeAsAny, model_validator

from opmodel.core.arrays import Floats, Values
from opmodel.core.names import refuse_unknown, unknown
from opmodel.core.settings import Age, FineAge, NonNegative, Positive, Settings
from opmodel.stock.biology import Growth
from opmodel.stock.fishing import by_year

CONDITIONS = ("age", "length_cm", "weight_g", "year")


@dataclass(frozen=True)
class Conditions:
    """What mortality may depend on. The arrays broadcast to ``[replicate, year, age]``.

    Parameters
    ----------
    age
        Ages in years, with the time of year added.
    length_cm
        The length at each age, which may also vary by replicate and year.
    years
        How many years the run has.
    growth
        The stock's growth, which turns lengths into weights.
    """

    age: Floats
    length_cm: Floats
    years: int
    growth: Growth

    @cached_property
    def weight_g(self) -> Floats:
        """The wet weight at each length."""
        return self.growth.weight_g(self.length_cm)

    @property
    def year(self) -> Floats:
        """The years of the run, counted from 1, as a column."""
        return np.arange(1.0, self.years + 1)[:, None]


class Component(Settings):
    """One source of natural mortality.

    Parameters
    ----------
    type
        The name of this kind of component in a study file.
    """

    type: str

    def rate(self, at: Conditions) -> Values:
        """Return this component's part of M, per year.

        Parameters
        ----------
        at
            The ages, sizes and years at which the rate is wanted.
        """
        raise NotImplementedError


class Constant(Component):
    """Mortality at the same rate at every age.

    Parameters
    ----------
    type
        The name of this kind of component in a study file.
    m_per_yr
        The rate.
    """

    type: Literal["constant"] = "constant"
    m_per_yr: NonNegative

    def rate(self, at: Conditions) -> Values:
        """Return the one rate.

        Parameters
        ----------
        at
            The ages, sizes and years at which the rate is wanted.
        """
        return self.m_per_yr


class InverseLength(Component):
    """Mortality that falls with length, as ``m_cm_per_yr / length_cm``.

    Parameters
    ----------
    type
        The name of this kind of component in a study file.
    m_cm_per_yr
        The rate of a fish 1 cm long.
    """

    type: Literal["inverse_length"] = "inverse_length"
    m_cm_per_yr: NonNegative

    def rate(self, at: Conditions) -> Values:
        """Return the rate at each length.

        Parameters
        ----------
        at
            The ages, sizes and years at which the rate is wanted.
        """
        return self.m_cm_per_yr / at.length_cm


class WeightPower(Component):
    """Mortality as a power of weight, ``m_at_1g_per_yr * weight_g ** exponent``.

    Parameters
    ----------
    type
        The name of this kind of component in a study file.
    m_at_1g_per_yr
        The rate of a fish whose wet weight is 1 g.
    exponent
        The power, which is negative if heavier fish die more slowly.
    """

    type: Literal["weight_power"] = "weight_power"
    m_at_1g_per_yr: NonNegative
    exponent: float

    def rate(self, at: Conditions) -> Values:
        """Return the rate at each weight.

        Parameters
        ----------
        at
            The ages, sizes and years at which the rate is wanted.
        """
        return self.m_at_1g_per_yr * at.weight_g**self.exponent


class Bathtub(Component):
    """Mortality that is high in the young and the old: equation 22 of Siegfried and Sansó.

    ``m * (exp(-decline * (age - young)) + exp(rise * (age - old)))``

    Parameters
    ----------
    type
        The name of this kind of component in a study file.
    m_per_yr
        The scale of the curve.
    young_age_yr, old_age_yr
        The ages at which the falling term and the rising term each equal ``m_per_yr``.
    decline_per_yr, rise_per_yr
        How fast the first term falls with age, and how fast the second rises.
    """

    type: Literal["bathtub"] = "bathtub"
    m_per_yr: NonNegative
    young_age_yr: float
    old_age_yr: float
    decline_per_yr: NonNegative
    rise_per_yr: NonNegative

    def rate(self, at: Conditions) -> Values:
        """Return the rate at each age.

        Parameters
        ----------
        at
            The ages, sizes and years at which the rate is wanted.
        """
        # Exponents stop at 50, far past certain death, so that very old ages stay finite.
        young = np.exp(np.minimum(-self.decline_per_yr * (at.age - self.young_age_yr), 50))
        old = np.exp(np.minimum(self.rise_per_yr * (at.age - self.old_age_yr), 50))
        return np.asarray(self.m_per_yr * (young + old))


class MortalityLevel(Settings):
    """The level that a stock's mortality is scaled to, so that its components give only a shape.

    Parameters
    ----------
    m_per_yr
        The mean of M over ``ages``, in the last year and at mean sizes.
    ages
        The first and last age of that mean.
    """

    m_per_yr: Positive
    ages: tuple[FineAge, FineAge]


def as_rows(value: Any) -> Any:
    """Let one row stand for a table of one row."""
    is_row = isinstance(value, list | tuple | np.ndarray) and len(value) and np.isscalar(value[0])
    return [value] if is_row else value


class MortalityTable(Component):
    """Mortality from a table of rates by age, or by year and age, such as predation.

    Parameters
    ----------
    type
        The name of this kind of component in a study file.
    m_per_yr
        One row of rates by age, or a row for each of the last years of the run. The first row
        serves for all earlier years, and the first and last columns for younger and older fish.
    first_age
        The age of the first column.
    """

    type: Literal["table"] = "table"
    m_per_yr: Annotated[
        tuple[tuple[NonNegative, ...], ...], BeforeValidator(as_rows), Field(min_length=1)
    ]
    first_age: Age = 0

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        if len({len(row) for row in self.m_per_yr}) > 1 or not self.m_per_yr[0]:
            raise ValueError("every row of m_per_yr needs the same number of ages")
        return self

    def rate(self, at: Conditions) -> Values:
        """Return the rates by year and age.

        Parameters
        ----------
        at
            The ages, sizes and years at which the rate is wanted.
        """
        table = np.array(self.m_per_yr)
        if len(table) > at.years:
            raise ValueError(f"the mortality table has {len(table)} rows for {at.years} years")
        column = np.clip(at.age.astype(int) - self.first_age, 0, table.shape[1] - 1)
        return by_year(table, at.years)[:, column]


class Predation(Component):
    """Mortality from the predators in a scenario's ``predation`` section.

    It depends on the numbers of all the stocks, so it is worked out year by year as they are
    projected together. Neither ``mortality_level`` nor ``mortality_sd`` changes it.

    Parameters
    ----------
    type
        The name of this kind of component in a study file.
    """

    type: Literal["predation"] = "predation"

    def rate(self, at: Conditions) -> Values:
        """Return the part that is known before the run, which is none.

        Parameters
        ----------
        at
            The ages, sizes and years at which the rate is wanted.
        """
        return 0.0


class UserComponent(Component):
    """A user's function as a component of natural mortality. `mortality_component` makes one.

    Parameters
    ----------
    type
        The function's name.
    function
        The function that gives the rate.
    options
        The keyword-only arguments that `configure` has set.
    """

    function: Callable[..., Values]
    options: dict[str, Any] = Field(default_factory=dict)

    def configure(self, **options: Any) -> "UserComponent":
        """Return a copy with some of the function's options set.

        Parameters
        ----------
        **options
            Values for the function's keyword-only arguments.
        """
        parameters = inspect.signature(self.function).parameters
        valid = [name for name, p in parameters.items() if p.kind is p.KEYWORD_ONLY]
        refuse_unknown(f"option of {self.type}", options, valid)
        return self.model_copy(update={"options": self.options | options})

    def rate(self, at: Conditions) -> Values:
        """Call the user's function, and return its rates.

        Parameters
        ----------
        at
            The ages, sizes and years at which the rate is wanted.
        """
        inputs = {name: getattr(at, name).copy() for name in _inputs(self.function)}
        try:
            rate = np.asarray(self.function(**inputs, **self.options), dtype=float)
            np.broadcast_to(rate, np.broadcast_shapes(at.length_cm.shape, at.year.shape))
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise ValueError(f"mortality component {self.type!r} failed with {cause}") from error
        return rate


def _inputs(function: Callable[..., Values]) -> list[str]:
    parameters = inspect.signature(function).parameters
    return [name for name, p in parameters.items() if p.kind is not p.KEYWORD_ONLY]


def mortality_component(function: Callable[..., Values]) -> UserComponent:
    """Make a function into a component of natural mortality.

    Parameters
    ----------
    function
        It names any of ``age``, ``length_cm``, ``weight_g`` and ``year`` (from 1) as its arguments,
        gets NumPy arrays that broadcast together, and returns a rate per year. Keyword-only
        arguments are options that a study can set.
    """
    strange = [name for name in _inputs(function) if name not in CONDITIONS]
    if strange:
        raise ValueError(f"{function.__name__}: {unknown('input', strange[0], CONDITIONS)}")
    return UserComponent(type=function.__name__, function=function)


BUILT_IN: dict[str, type[Component]] = {
    kind.model_fields["type"].default: kind
    for kind in (Constant, InverseLength, WeightPower, Bathtub, MortalityTable, Predation)
}


def _component(given: object) -> Component:
    if isinstance(given, Component):
        return given
    if not isinstance(given, Mapping) or "type" not in given:
        raise ValueError(f"a mortality component is a table with a type: {', '.join(BUILT_IN)}")
    if str(given["type"]) not in BUILT_IN:
        raise ValueError(unknown("mortality type", given["type"], BUILT_IN))
    return BUILT_IN[given["type"]].model_validate(given)


AnyComponent = SerializeAsAny[Annotated[Component, PlainValidator(_component)]]
