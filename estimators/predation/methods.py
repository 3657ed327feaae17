"""VPA as an estimator of one species' M by year and age."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from estimators.contract import family
from estimators.predation.fit import Equation, fit_vpa
from estimators.predation.results import VpaFit
from estimators.results import Estimate
from estimators.sharing import shared
from opmodel.observed.observations import Observations
from opmodel.observed.targets import Target
from opmodel.predation.records.food_web import FoodWebData

YearCount = Annotated[int, Field(ge=2)]

by_year_and_age = family(group="Predation", target=Target(by=("year", "age")))
_COVERED = "the years and ages of the catches used"


@by_year_and_age(title="Single-species VPA", citation="after Pope (1972)", valid=_COVERED)
def vpa(
    food_web: FoodWebData,
    observations: Observations,
    *,
    species: str | None = None,
    equation: Equation = "baranov",
    tune: bool = False,
    last_years: YearCount | None = None,
) -> Estimate:
    """The M1 that single-species VPA assumed, and so no estimate of M. It is the baseline that
    ignores predation, and it fails when its VPA does.
    """
    data = recent(food_web, last_years)
    alone = replace(data.named(species), stomachs=None, feeding=None)
    own = FoodWebData(year=data.year, species=(alone,))
    return _mortality(fit_vpa(own, equation=equation, tune=tune), species, observations)


@by_year_and_age(title="Classic MSVPA", citation="after Magnusson (1995)", valid=_COVERED)
def msvpa(
    food_web: FoodWebData,
    observations: Observations,
    *,
    species: str | None = None,
    equation: Equation = "baranov",
    tune: bool = False,
    last_years: YearCount | None = None,
) -> Estimate:
    """M1 + M2 from multispecies VPA, with given rations and with suitabilities from stomach
    contents. It reports on the first species unless another is named.
    """
    fit = _fitted(recent(food_web, last_years), "msvpa", equation, tune, False)
    return _mortality(fit, species, observations)


@by_year_and_age(title="MSVPA-X", citation="after Garrison et al. (2010)", valid=_COVERED)
def msvpa_x(
    food_web: FoodWebData,
    observations: Observations,
    *,
    species: str | None = None,
    equation: Equation = "baranov",
    tune: bool = False,
    response: bool = True,
    last_years: YearCount | None = None,
) -> Estimate:
    """M1 + M2 from the extended multispecies VPA, with feeding by season and with suitabilities
    from preferences for the type and size of prey.
    """
    fit = _fitted(recent(food_web, last_years), "msvpa-x", equation, tune, response)
    return _mortality(fit, species, observations)


@shared
def recent(data: FoodWebData, years: int | None) -> FoodWebData:
    """The data's last years. Estimators of one study get the same object, and so share its fit."""
    return data if years is None else data.last_years(years)


@shared
def _fitted(data: FoodWebData, method: str, equation: str, tune: bool, response: bool) -> VpaFit:
    """A fit without its suitabilities, which are most of the memory that keeping it would take."""
    fit = fit_vpa(data, method, equation=equation, tune=tune, response=response)
    return replace(fit, suitability=None)


def _mortality(fit: VpaFit, name: str | None, wanted: Observations) -> Estimate:
    """A species' M in the years and at the ages wanted. Ages past a plus group take its M."""
    species = fit.data.named(name)
    if not fit.converged:
        return Estimate(status=fit.verdict.status, reason=fit.verdict.reason)
    m = fit.species[species.name].m
    row, column = np.floor(wanted.years - fit.year[0]), np.floor(wanted.ages - species.age[0])
    if species.plus_group:
        column = np.minimum(column, m.shape[1] - 1)
    has_year, has_age = (row >= 0) & (row < m.shape[0]), (column >= 0) & (column < m.shape[1])
    value = np.full((len(row), len(column)), np.nan)
    value[np.ix_(has_year, has_age)] = m[row[has_year].astype(int)][:, column[has_age].astype(int)]
    return Estimate(value, reason=fit.verdict.reason, diagnostics={"passes": fit.passes})
