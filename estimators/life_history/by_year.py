"""Carrying a predation table of M by year and age back to earlier years, as SEDAR 20 did."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from estimators.contract import family
from estimators.life_history import constant_m
from estimators.life_history.schedules import Schedule
from estimators.results import out_of_range
from opmodel.core.arrays import Floats
from opmodel.observed.observations import Observations

Row = Annotated[tuple[Annotated[float, Field(gt=0)], ...], Field(min_length=1)]
Table = Annotated[tuple[Row, ...], Field(min_length=1)]

predation = family(at_age=True, group="Predation", citation="SEDAR20-DW03")


def extend_by_first_year(table: ArrayLike, years: int) -> Floats:
    """Give M by year and age for the years before a table, by repeating its first row.

    Parameters
    ----------
    table
        M per year, with a row for each year and a column for each age.
    years
        How many earlier years are wanted.
    """
    return np.repeat(np.asarray(table, dtype=float)[:1], years, axis=0)


def extend_by_regression(
    shape: Schedule,
    index: ArrayLike,
    intercept: float,
    slope: float,
    mean_ages: tuple[float, float],
) -> Floats:
    """Give M by year and age, by scaling one schedule to a mean that follows an index.

    Parameters
    ----------
    shape
        The schedule that is scaled for every year.
    index
        A constant estimator's value in each year; SEDAR 20 used Alverson and Carney's.
    intercept, slope
        A year's mean M is ``intercept + slope * index``.
    mean_ages
        The first and last of the ages that the mean is over.
    """
    levels = intercept + slope * np.atleast_1d(np.asarray(index, dtype=float))
    return np.array([shape.scaled_to_mean(level, *mean_ages).m for level in levels])


def _shape(row: ArrayLike, first_age: int) -> Schedule:
    """A table's row as a schedule. Each M holds all through its year of age."""
    return Schedule(first_age + np.arange(np.size(row)), row)


@predation(title="Predation table, first year")
def predation_first_year(observations: Observations, *, table: Table, first_age: int = 0) -> Any:
    """M at age in a year before a predation table (rows are years) starts: its first row."""
    row = extend_by_first_year(table, 1)[0]
    return _shape(row, first_age).at(np.floor(observations.ages))


@predation(title="Predation table, by regression")
def predation_regression(
    observations: Observations,
    tmax_yr: float,
    k_per_yr: float,
    *,
    table: Table,
    intercept: float,
    slope: float,
    first_age: int = 0,
) -> Any:
    """M at age in a year before a predation table starts: the mean of its rows, scaled so that
    the mean over ages 1 to tmax is intercept + slope times alverson_carney_1975.
    """
    if tmax_yr < max(first_age, 1):
        return out_of_range("the life span, tmax_yr, ends before the first age of the mean")
    index = constant_m.alverson_carney_1975.function(tmax_yr, k_per_yr)
    shape = _shape(np.mean(table, axis=0), first_age)
    row = extend_by_regression(shape, index, intercept, slope, (max(first_age, 1), tmax_yr))[0]
    return _shape(row, first_age).at(np.floor(observations.ages))
