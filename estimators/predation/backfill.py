"""SEDAR 20's two ways of filling in M for the years before a multispecies VPA starts."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from estimators.contract import Estimator, Parts
from estimators.life_history import constant_m
from estimators.life_history.by_year import extend_by_first_year, extend_by_regression
from estimators.life_history.doubts import cautions_of
from estimators.life_history.schedules import Schedule
from estimators.optimize.regression import fit_line
from estimators.predation.methods import YearCount, by_year_and_age, recent
from estimators.results import Estimate, Status, joined, out_of_range
from opmodel.ages.records.fish import FishSample
from opmodel.core.arrays import Floats
from opmodel.observed.growth_fit import fit_growth
from opmodel.observed.observations import Observations
from opmodel.predation.records.food_web import FoodWebData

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
    return replace(known, value=_stacked(earlier, known.value, years, observations.years))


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
    filled = _stacked(earlier.reshape(-1, len(ages)), table, years, observations.years)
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
    found = source.apply(observations.with_inputs(food_web=seen).in_years(seen.year))[0]
    if not np.isfinite(found.value).all(axis=0).any():
        return seen.year, Estimate(status=found.status, reason=f"{source.id}: {found.reason}")
    reason = cautions_of(source, found.reason)
    return seen.year, Estimate(found.value, reason=reason, diagnostics=found.diagnostics)


def _stacked(earlier: Floats, table: Floats, years: Floats, wanted: Floats) -> Floats:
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
        own = usable & (fish.year == year)
        ages, which = np.unique(fish.age[own], return_inverse=True)
        if len(ages) >= 3:
            count, lengths = (np.bincount(which, by) for by in (None, fish.length_cm[own]))
            k[at] = fit_growth(ages, count.astype(float), lengths.astype(float))[1]
    return np.asarray(constant_m.alverson_carney_1975.function(tmax_yr, k))
