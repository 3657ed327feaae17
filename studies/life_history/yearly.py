"""M by year and age: from annual growth parameters, or by extending a predation table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from estimators.contract import Estimator
from estimators.life_history.schedules import are_whole
from opmodel.core.arrays import Floats
from studies.errors import note
from studies.groups import NoEstimateError
from studies.io.options import DEFAULT, ReadOptions
from studies.life_history.age_choice import default_ages
from studies.life_history.extending import by_first_year, by_regression
from studies.life_history.read.at_age import ByYear, read_by_year
from studies.life_history.read.stocks import Stocks, read_stocks, some_stocks
from studies.life_history.scheduling import DEFAULT_SHAPE, Scaling, scaled_m
from studies.life_history.single_estimator import one_estimator
from studies.life_history.stock_errors import (
    check_cv,
    draws_of,
    has_errors,
    note_idle_cv,
    with_intervals,
)
from studies.life_history.stock_groups import (
    Block,
    Labels,
    each_group,
    groups_of,
    joined_blocks,
    year_header,
    years_of,
)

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
