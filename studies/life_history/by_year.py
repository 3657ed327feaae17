"""M by year and age: from annual growth parameters, or by extending a predation table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimators.contract import Estimator
from estimators.life_history.by_year import extend_by_first_year, extend_by_regression
from estimators.life_history.checks import SHORT_LIFE, short_lived
from estimators.life_history.schedules import Schedule, are_whole
from estimators.optimize.regression import fit_line
from estimators.results import Estimate, joined
from opmodel.core.arrays import Floats
from studies.errors import note
from studies.groups import NoEstimateError
from studies.io.options import DEFAULT, ReadOptions
from studies.life_history.estimation import (
    check_cv,
    default_ages,
    draws_of,
    has_errors,
    note_idle_cv,
    one_estimator,
    required,
    with_intervals,
)
from studies.life_history.read.at_age import ByYear, read_by_year
from studies.life_history.read.stocks import Stocks, read_stocks, some_stocks
from studies.life_history.scaling import DEFAULT_SHAPE, Scaling, scaled_m
from studies.life_history.stock_groups import (
    Block,
    Labels,
    each_group,
    groups_of,
    joined_blocks,
    with_status,
    year_header,
    years_of,
)

# Extending a predation table to the years that it lacks.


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


#: The options that bear on each way of getting M by year.
_OPTIONS = {
    "growth": ("--estimator", "--ages", "--time-of-year", "--cv"),
    "first-year": ("--species", "--method", "--start"),
    "regression": ("--species", "--method", "--estimator", "--line", "--shape-years", "--over"),
}


@dataclass(frozen=True)
class YearlyM:
    """M by year and age, for one stock or for each group, as `by_year` returns it.

    Parameters
    ----------
    blocks
        Each group's labels, with its part of `table`.
    """

    blocks: Sequence[Block]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each year and age, with the source of its M and its status."""
        return joined_blocks(self.blocks)


class _Source(NamedTuple):
    """What one group's table is made from: annual inputs, a predation table, or both."""

    stocks: Stocks | None
    known: ByYear | None


def by_year(
    stocks: Stocks | str | Path | None = None,
    estimator: str | Estimator | None = None,
    *,
    predation: str | Path | None = None,
    species: str | None = None,
    method: Literal["first-year", "regression"] | None = None,
    start: int | None = None,
    line: Sequence[float] | None = None,
    shape_years: tuple[int, int] | None = None,
    over: tuple[int, int] | None = None,
    ages: Sequence[float] | None = None,
    time_of_year: float | None = None,
    cv: Mapping[str, float] | None = None,
    seed: int = 1,
    options: ReadOptions = DEFAULT,
) -> YearlyM:
    """Make M by year and age, from annual growth parameters or by extending a predation table.

    Parameters
    ----------
    stocks
        What `read_stocks` returned, or a file for it to read, with inputs for each year. A file of
        fish must have been read with ``ReadOptions(by=("year",))``.
    estimator
        By default ``lorenzen_1996``; for a regression, ``alverson_carney_1975``.
    predation
        A file of M by year and age, to extend. It may be the table that `vpa` wrote.
    species
        The one to take from ``predation``, if that has several.
    method
        How to extend it: by repeating its ``"first-year"`` (the default), or by ``"regression"``.
    start
        The year that the first is repeated back to; by default, the first of ``stocks``.
    line
        The regression's intercept and slope; by default they are fitted.
    shape_years
        The first and last of the years whose mean schedule the regression scales.
    over
        The first and last of the ages whose mean M is regressed; by default 1 to tmax.
    ages, time_of_year, cv, seed
        As for `compare`, where there is no predation table. The ages must be whole.
    options
        How to read ``predation``.
    """
    given = {
        "--estimator": estimator,
        "--species": species,
        "--method": method,
        "--start": start,
        "--line": line,
        "--shape-years": shape_years,
        "--over": over,
        "--ages": ages,
        "--time-of-year": time_of_year,
        "--cv": cv or None,
    }
    way = (method or "first-year") if predation else "growth"
    if way not in _OPTIONS:
        raise ValueError(f"the method is first-year or regression, not {method!r}")
    idle = [flag for flag, own in given.items() if own is not None and flag not in _OPTIONS[way]]
    if idle:
        raise ValueError(f"{idle[0]} has no effect when M by year comes from {way}")
    if stocks is None and (way != "first-year" or start is None):
        raise ValueError("give a table of annual life-history inputs, or --predation with --start")
    stocks = read_stocks(stocks) if isinstance(stocks, str | Path) else stocks
    if stocks and way == "first-year":
        use = "is not used" if start is not None else "gives only the year to go back to"
        note(f"the table of inputs {use}; for M that follows growth, give --method regression")
    if stocks and way == "regression" and has_errors(stocks, {}):
        note("errors in the inputs are not carried through a regression")
    default = DEFAULT_SHAPE if way == "growth" else "alverson_carney_1975"
    member = one_estimator(estimator or default, at_age=way == "growth")
    if stocks and cv:
        check_cv(stocks, cv)
        note_idle_cv(cv, stocks.inputs, [member])

    def table(source: _Source) -> pd.DataFrame:
        own, known = source
        if own and not known:
            return _from_growth(own, member, ages, time_of_year or 0.0, cv or {}, seed)
        assert known is not None
        if own and way == "regression":
            return by_regression(known, own, member, over, shape_years, line)
        return by_first_year(known, years_of(own).min() if own and start is None else start or 0)

    tables = read_by_year(Path(predation), options, species) if predation else []
    made = each_group(_sources(stocks, tables), table, lambda row: row)
    return YearlyM([Block(*own) for own in made])


def _sources(stocks: Stocks | None, tables: Sequence[ByYear]) -> list[tuple[Labels, _Source]]:
    """Pair each group's years with the predation table, or each group of that with the years."""
    each: list[tuple[Labels, Stocks | None]] = [({}, None)]
    if stocks:
        groups = groups_of(stocks, without=year_header(stocks))
        each = [(group.labels, some_stocks(stocks, group.rows.tolist())) for group in groups]
    if len(each) > 1 and len(tables) > 1:
        raise ValueError("either the inputs or the predation table can be in groups, but not both")
    known_tables: Sequence[ByYear | None] = tables or (None,)
    return [
        ({**labels, **(known.labels if known else {})}, _Source(own, known))
        for labels, own in each
        for known in known_tables
    ]


def _from_growth(
    stocks: Stocks,
    member: Estimator,
    ages: Sequence[float] | None,
    time_of_year: float,
    cv: Mapping[str, float],
    seed: int,
) -> pd.DataFrame:
    """Apply an at-age estimator to each year's inputs.

    A year that fails is an error, unless the years are groups: then its rows say why.
    """
    years = years_of(stocks)
    wanted = np.array(ages, dtype=float) if ages is not None else _all_ages(stocks)
    if not are_whole(wanted) or np.any(np.diff(wanted) != 1):
        raise ValueError(
            "M by year is for successive whole ages; for others, use opmodel schedule --by year"
        )
    unscaled = Scaling(over=(wanted[0], wanted[-1]))
    tables, failures = [], []
    for row in np.argsort(years).tolist():
        table = pd.DataFrame({"year": int(years[row]), "age": wanted.astype(int)})
        draws = draws_of(stocks, row, cv, seed) if has_errors(stocks, cv) else None
        stock = stocks.inputs.row(row).at_ages(wanted, time_of_year)
        try:
            found = scaled_m(stock, member, unscaled, draws)
        except NoEstimateError as error:
            failures.append(NoEstimateError(f"year {years[row]:g}: {error}", error.status))
            why = {"status": error.status.words, "reason": str(error)}
            tables.append(table.assign(M=np.nan, source=member.id, **why))
        else:
            table = table.assign(M=found.unscaled.m, source=member.id)
            tables.append(with_intervals(table, found.intervals(), found.reasons))
    if failures and (len(failures) == len(years) or not year_header(stocks)):
        raise failures[0]
    whole = pd.concat(tables, ignore_index=True)
    return whole[[*whole.columns.drop(["status", "reason"]), "status", "reason"]]


def _all_ages(stocks: Stocks) -> Floats:
    """Give the ages that any year has, from 1."""
    return max((default_ages(stocks.inputs, row) for row in range(len(stocks.names))), key=len)
