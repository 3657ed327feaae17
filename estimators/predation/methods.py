"""VPA as an estimator of one species' M by year and age, and the filling in of earlier years."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from estimators.contract import Estimator, Parts, family
from estimators.evaluation import shared
from estimators.life_history import constant_m
from estimators.life_history.by_year import extend_by_first_year, extend_by_regression
from estimators.life_history.checks import cautions_of
from estimators.life_history.schedules import Schedule
from estimators.optimize.regression import fit_line
from estimators.predation.fit import Equation, VpaFit, fit_vpa
from estimators.results import Estimate, Status, joined, out_of_range
from opmodel.ages.records import FishSample
from opmodel.core.arrays import Floats
from opmodel.observed.growth_kernel import fit_growth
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
    single_species = FoodWebData(year=data.year, species=(alone,))
    return _mortality(fit_vpa(single_species, equation=equation, tune=tune), species, observations)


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
    fit = _fit_once(recent(food_web, last_years), "msvpa", equation, tune, False)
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
    fit = _fit_once(recent(food_web, last_years), "msvpa-x", equation, tune, response)
    return _mortality(fit, species, observations)


@shared
def recent(data: FoodWebData, years: int | None) -> FoodWebData:
    """The data's last years. Estimators of one study get the same object, and so share its fit."""
    return data if years is None else data.last_years(years)


@shared
def _fit_once(data: FoodWebData, method: str, equation: str, tune: bool, response: bool) -> VpaFit:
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


# SEDAR 20's two ways of filling in M for the years before a multispecies VPA starts

#: The shape at age is the mean of this many first years, as SEDAR 20's was of 1982 to 1989.
SHAPE_YEARS = 8

_FILLING: dict[str, Any] = {
    "citation": "SEDAR20-DW03",
    "uses": lambda options: {options["source"]: True},
    "valid": "the ages that its source covers, up to the last year of the catches",
}


@by_year_and_age(title="Earlier years filled with the first", **_FILLING)
def backfill_first_year(
    food_web: FoodWebData,
    observations: Observations,
    parts: Parts,
    *,
    last_years: YearCount,
    source: str = "msvpa_x",
) -> Estimate:
    """An estimator by year and age that sees only the last years of the catches, with its first
    row repeated in all earlier years.
    """
    years, known = _from_source(parts[source], food_web, last_years, observations)
    if not known.ok:
        return known
    earlier = extend_by_first_year(known.value, int((observations.years < years[0]).sum()))
    return replace(known, value=_stack_years(earlier, known.value, years, observations.years))


@by_year_and_age(title="Earlier years filled by regression", **_FILLING)
def backfill_regression(
    food_web: FoodWebData,
    fish: FishSample,
    tmax_yr: float,
    observations: Observations,
    parts: Parts,
    *,
    last_years: Annotated[int, Field(ge=3)],
    source: str = "msvpa_x",
) -> Estimate:
    """An estimator by year and age that sees only the last years of the catches. Its yearly mean M
    over ages 1 to tmax is regressed on alverson_carney_1975 from each year's own growth, and the
    mean of its first 8 rows is scaled to the prediction for each earlier year.
    """
    if fish.year is None:
        return Estimate(status=Status.MISSING_INPUT, reason="needs the year of each sampled fish")
    wanted = np.floor(observations.ages)
    ages = np.arange(wanted.min(initial=1), wanted.max(initial=np.ceil(tmax_yr)) + 1)
    years, known = _from_source(parts[source], food_web, last_years, observations.at_ages(ages))
    if not known.ok:
        return known
    covered = np.isfinite(known.value).all(axis=0)
    ages, table = ages[covered], known.value[:, covered]
    if not covered.any() or tmax_yr < max(ages[0], 1):
        return out_of_range("the life span, tmax_yr, ends before the first age of the mean")
    mean_ages = max(ages[0], 1), tmax_yr

    index = _alverson_carney(fish, years, tmax_yr)
    fitted = np.isfinite(index)
    if fitted.sum() < 3 or not np.ptp(index[fitted]) > 0:
        return out_of_range("the regression needs growth fits that differ, in 3 or more years")
    means = np.array([Schedule(ages, row).mean(*mean_ages) for row in table])
    line = fit_line(index[fitted], means[fitted])

    before = observations.years[observations.years < years[0]]
    index = _alverson_carney(fish, before, tmax_yr)
    lost = ~(line.intercept + line.slope * index > 0)
    if lost.any():
        grown = np.isfinite(index[lost][0])
        cause = "the predicted M is not positive" if grown else "growth could not be fitted"
        return out_of_range(f"{cause} in year {before[lost][0]:g}")
    shape = Schedule(ages, table[:SHAPE_YEARS].mean(axis=0))
    earlier = extend_by_regression(shape, index, line.intercept, line.slope, mean_ages)
    filled = _stack_years(earlier.reshape(-1, len(ages)), table, years, observations.years)
    value = np.full((len(filled), len(wanted)), np.nan)
    given = np.isin(wanted, ages)
    value[:, given] = filled[:, np.searchsorted(ages, wanted[given])]

    slope, doubt = line.estimate(line.slope, line.slope_se), ""
    if len(before) and slope.lower <= 0 <= slope.upper:
        doubt = "the slope's 95% interval includes 0, so growth may say nothing of earlier M"
    diagnostics = {**known.diagnostics, "intercept": line.intercept, "slope": line.slope}
    return Estimate(value, reason=joined(known.reason, doubt), diagnostics=diagnostics)


def _from_source(
    source: Estimator, data: FoodWebData, last_years: int, observations: Observations
) -> tuple[Floats, Estimate]:
    """The last years, and the source's M in them. Ages that it does not cover are NaN."""
    if "year" not in source.target.by:
        raise ValueError(f"{source.id} does not give M by year and age")
    seen = recent(data, last_years)
    estimate = source.apply(observations.with_inputs(food_web=seen).in_years(seen.year))[0]
    if not np.isfinite(estimate.value).all(axis=0).any():
        return seen.year, Estimate(status=estimate.status, reason=f"{source.id}: {estimate.reason}")
    reason = cautions_of(source, estimate.reason)
    return seen.year, Estimate(estimate.value, reason=reason, diagnostics=estimate.diagnostics)


def _stack_years(earlier: Floats, table: Floats, years: Floats, wanted: Floats) -> Floats:
    """A row for each year wanted: from ``earlier`` before the table starts, and NaN after it."""
    rows = np.full((len(wanted), table.shape[1]), np.nan)
    rows[wanted < years[0]] = earlier
    within = np.isin(np.floor(wanted), years)
    rows[within] = table[(wanted[within] - years[0]).astype(int)]
    return rows


def _alverson_carney(fish: FishSample, years: Floats, tmax_yr: float) -> Floats:
    """Alverson and Carney's M from the growth of each year's fish; NaN where that has no fit.

    Fish in a plus group are left out, since their ages are not known.
    """
    usable = np.isfinite(fish.age + fish.length_cm)
    if fish.plus_group is not None:
        usable &= fish.age < fish.plus_group
    k = np.full(len(years), np.nan)
    for at, year in enumerate(years):
        in_year = usable & (fish.year == year)
        ages, which = np.unique(fish.age[in_year], return_inverse=True)
        if len(ages) >= 3:
            count, lengths = (np.bincount(which, by) for by in (None, fish.length_cm[in_year]))
            k[at] = fit_growth(ages, count.astype(float), lengths.astype(float))[1]
    return np.asarray(constant_m.alverson_carney_1975.function(tmax_yr, k))
