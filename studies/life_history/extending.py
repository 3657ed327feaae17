"""Extending a predation table to the years that it lacks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimators.contract import Estimator
from estimators.life_history.by_year import extend_by_first_year, extend_by_regression
from estimators.life_history.checks import SHORT_LIFE, short_lived
from estimators.life_history.schedules import Schedule
from estimators.optimize.regression import fit_line
from estimators.results import Estimate, joined
from opmodel.core.arrays import Floats
from studies.errors import note
from studies.groups import NoEstimateError
from studies.life_history.read.at_age import ByYear
from studies.life_history.read.stocks import Stocks
from studies.life_history.single_estimator import required
from studies.life_history.stock_groups import with_status, years_of


def by_first_year(known: ByYear, start: float) -> pd.DataFrame:
    """Extend a predation table back to the year ``start``, by repeating its first year."""
    first_year = known.years[0]
    if start >= first_year:
        raise ValueError(f"the predation table already starts in {first_year:g}")
    earlier = np.arange(start, first_year)
    rows = extend_by_first_year(known.m, len(earlier))
    doubts = np.tile(_reasons_by_cell(known)[0], (len(earlier), 1))
    return _extended(known, "first year", earlier, rows, doubts)


def by_regression(
    known: ByYear,
    stocks: Stocks,
    member: Estimator,
    mean_ages: tuple[float, float] | None,
    shape_years: tuple[float, float] | None,
    line: Sequence[float] | None,
) -> pd.DataFrame:
    """Fill the years that only ``stocks`` has. Without ``line``, it is fitted to shared years."""
    years, ages, table = known.years, known.ages, known.m
    own_years = years_of(stocks)
    estimates = _yearly(member, stocks)
    index = np.array([estimate.value for estimate in estimates])
    if mean_ages is None:
        tmax = stocks.inputs["tmax_yr"]
        last_age = ages[-1] if np.isnan(tmax).all() else np.nanmax(tmax)
        _refuse_life_within_a_year(last_age)
        mean_ages = (max(ages[0], 1), last_age)
    if not ages[0] <= mean_ages[0] <= mean_ages[1]:
        raise ValueError(f"the predation table starts at age {ages[0]:g}; give --over from there")
    both = np.isin(own_years, years)
    if both.all():
        raise ValueError("the predation table already has every one of these years")
    every_year = SHORT_LIFE if short_lived(stocks.inputs).any() else ""
    rows_used = np.zeros(len(years), dtype=bool)
    if line is None:
        rows_used = np.isin(years, own_years)
        rows = table[np.searchsorted(years, own_years[both])]
        means = np.array([Schedule(ages, row).mean(*mean_ages) for row in rows])
        line = _fitted_line(index[both], means)
        every_year = joined(every_year, *(estimates[at].reason for at in np.flatnonzero(both)))
    first, last = shape_years or (years[0], years[-1])
    if first < years[0] or last > years[-1]:
        raise ValueError(f"--shape-years must lie within {years[0]:g}-{years[-1]:g}")
    in_shape = (years >= first) & (years <= last)
    shape, rows_used = Schedule(ages, table[in_shape].mean(axis=0)), rows_used | in_shape
    if shape.mean(*mean_ages) == 0:
        raise ValueError("the predation table has no M at the ages of the mean; see --over")
    intercept, slope = line
    negative = own_years[~both & (intercept + slope * index <= 0)]
    if negative.size:
        raise NoEstimateError(f"year {negative[0]:g}: the line gives a mean M of 0 or less")
    filled = extend_by_regression(shape, index[~both], intercept, slope, mean_ages)
    every_year = joined(every_year, *_reasons_by_cell(known)[rows_used].ravel())
    reasons = [joined(every_year, estimates[at].reason) for at in np.flatnonzero(~both)]
    doubts = np.tile(np.array(reasons, dtype=object)[:, None], len(ages))
    return _extended(known, "regression", own_years[~both], filled, doubts)


def _refuse_life_within_a_year(tmax_yr: float) -> None:
    """Refuse to take a level over ages 1 to tmax for a stock that never reaches age 1."""
    if tmax_yr < 1:
        raise NoEstimateError(
            f"the life span (tmax_yr {tmax_yr:g}) is under a year, so whole years of age cannot "
            "set a level of M; use a constant estimate from opmodel compare"
        )


def _fitted_line(index: Floats, mean_m: Floats) -> tuple[float, float]:
    """Regress mean M on the index, tell the user the line, and return its intercept and slope."""
    if len(index) < 3 or np.ptp(index) == 0:
        raise NoEstimateError(
            "fitting the line needs three or more shared years, with growth that varies"
        )
    fit = fit_line(index, mean_m)
    note(
        f"mean M = {fit.intercept:.4f} + {fit.slope:.4f} x index "
        f"(slope SE {fit.slope_se:.4f}), fitted to {len(index)} years"
    )
    return fit.intercept, fit.slope


def _yearly(member: Estimator, stocks: Stocks) -> list[Estimate]:
    """A constant estimator's result in each year. A failure names its year."""
    found = []
    for row, year in enumerate(years_of(stocks)):
        try:
            found.append(required(member, stocks.inputs.row(row)))
        except NoEstimateError as error:
            raise NoEstimateError(f"year {year:g}: {error}", error.status) from error
    return found


def _reasons_by_cell(known: ByYear) -> NDArray[np.object_]:
    """Lay out the predation table's own reasons for doubt by year and age."""
    reasons = np.full(known.m.shape, "", dtype=object)
    for year, age, reason in known.reasons:
        reasons[int(year - known.years[0]), int(age - known.ages[0])] = reason
    return reasons


def _extended(
    known: ByYear, source: str, years: Floats, rows: Floats, reasons: NDArray[np.object_]
) -> pd.DataFrame:
    """Join the known years and the new ones, each cell with its reason, in one long table."""
    all_years = np.append(known.years, years)
    sources = ["table"] * len(known.years) + [source] * len(years)
    all_reasons = np.vstack([_reasons_by_cell(known), reasons]).ravel()
    count = len(known.ages)
    table = pd.DataFrame(
        {
            "year": np.repeat(all_years, count).astype(int),
            "age": np.tile(known.ages, len(all_years)).astype(int),
            "M": np.vstack([known.m, rows]).ravel(),
            "source": np.repeat(sources, count),
        }
    )
    table = with_status(table, [joined(*known.cautions, own) for own in all_reasons])
    return table.sort_values(["year", "age"], ignore_index=True)
