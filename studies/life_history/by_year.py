"""``by-year``: M by year and age, from annual growth or by extending a predation table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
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
from studies.groups import Labels, NoEstimateError, fit_groups
from studies.io.groups import title_of
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.sources import as_source
from studies.life_history.estimation import (
    check_cv,
    checked_ages,
    default_ages,
    draws_of,
    has_errors,
    note_idle_cv,
    one_estimator,
    required,
    with_intervals,
)
from studies.life_history.read.at_age import ByYear, read_by_year
from studies.life_history.read.stocks import Stocks, some_stocks
from studies.life_history.report import (
    about_input_error,
    describe,
    page_sections,
    reason_messages,
)
from studies.life_history.scaling import DEFAULT_SHAPE, Scaling, scaled_m
from studies.life_history.stock_groups import (
    Block,
    as_stocks,
    failure_row,
    groups_of,
    joined_blocks,
    with_status,
    year_header,
    years_of,
)
from studies.output.blocks import Picture
from studies.output.display import TextTable, from_frame, starred
from studies.output.progress import Progress, counted
from studies.output.report import Report, Reportable, keeps_messages

#: The settings that bear on each method.
_SETTINGS = {
    "growth": ("estimator", "ages", "time_of_year", "cv"),
    "first-year": ("species", "method", "start"),
    "regression": ("species", "method", "estimator", "line", "shape_years", "over"),
}
_ASSUMPTIONS = {
    "growth": (
        "The estimator is applied to each year's inputs alone, and is not scaled. Sizes at every "
        "age come from that year's growth curve, and not from each cohort's own.",
        "A relation between size and M that was fitted across stocks is taken to hold from year "
        "to year within this one.",
    ),
    "first-year": (
        "The predation table's years are kept as they are. Each earlier year repeats its first, "
        "so M is taken not to have changed before then.",
    ),
    "regression": (
        "The predation table's years are kept as they are. Their mean M over a range of ages is "
        "taken as linear in the estimator's value for that year, and the line gives the mean M of "
        "each other year. Its error is not carried through.",
        "Those years all have the same shape by age: the mean of the table's chosen years.",
    ),
}
_TITLES = {
    "M": "M per year, by year and age",
    "input_lower": "The lower end of its 95% interval from input errors",
    "input_upper": "The upper end",
}


@dataclass(frozen=True, repr=False)
class YearlyM(Reportable):
    """M by year and age, for one stock or for each group, as `by_year` returns it.

    Parameters
    ----------
    blocks
        Each group's labels, with its part of `table`.
    method
        ``"growth"``, ``"first-year"`` or ``"regression"``.
    stocks, estimators
        The stocks whose inputs were used, and a description and source for each estimator.
    """

    blocks: Sequence[Block]
    method: str = "growth"
    stocks: Stocks | None = None
    estimators: Sequence[Mapping[str, str]] = ()

    @property
    def table(self) -> pd.DataFrame:
        """A row for each year and age, with the source of its M and its status."""
        return joined_blocks(self.blocks)

    def _make_report(self) -> Report:
        table = self.table
        assumptions = [*_ASSUMPTIONS[self.method], *about_input_error(self.stocks, table)]
        cited = [] if self.method == "growth" else ["SEDAR20-DW03"]
        return Report(
            "M by year and age",
            table,
            {"m_by_year": table},
            reason_messages(self.blocks, ["year", "age"]),
            result=self,
            name="by_year",
            summary=self._year_by_age,
            sections=lambda: page_sections(
                self._figures(), self.stocks, self.estimators, assumptions, cited
            ),
        )

    def _year_by_age(self) -> Iterator[TextTable]:
        """Lay out each group's M and any interval, with a row a year and a column an age."""
        for labels, rows in self.blocks:
            group = f"{title_of(labels)}: " if labels else ""
            for column in [column for column in _TITLES if column in rows]:
                wide = rows.pivot(index=["year", "source"], columns="age", values=column)
                status = rows.pivot(index=["year", "source"], columns="age", values="status")
                marks = {str(age): (status[age] == "caution").tolist() for age in status}
                yield starred(from_frame(group + _TITLES[column], wide.reset_index()), marks)

    def _figures(self) -> Iterator[Picture]:
        """Draw M against year, for some ages spread over the range."""
        from studies.life_history.plots import AS_BAND, INPUT_BAND, plot_lines
        from studies.output.style import COLOURS

        ages = np.unique(self.table["age"].dropna().astype(int))
        shown = ages[np.unique(np.linspace(0, len(ages) - 1, len(COLOURS)).astype(int))]
        blocks = []
        for labels, table in self.blocks:
            if "age" in table:
                table = table[table["age"].isin(shown)]
                table = table.assign(series=[f"age {age}" for age in table["age"]])
            blocks.append(Block(labels, table.rename(columns={"year": "x", **AS_BAND})))
        yield from plot_lines(blocks, "m_by_year", "Year", band=INPUT_BAND)


class _Inputs(NamedTuple):
    """What one group's table is made from: annual inputs, a predation table, or both."""

    stocks: Stocks | None
    known: ByYear | None


@keeps_messages
def by_year(
    stocks: Stocks | Source | None = None,
    estimator: str | Estimator | None = None,
    *,
    predation: Source | None = None,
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
    progress: Progress = False,
) -> YearlyM:
    """Make M by year and age, from annual growth parameters or by extending a predation table.

    Parameters
    ----------
    stocks
        What `read_stocks` returned, or any source for it to read, with inputs for each year. A file
        of fish must have been read with ``ReadOptions(by=("year",))``.
    estimator
        By default ``lorenzen_1996``; for a regression, ``alverson_carney_1975``.
    predation
        A file or a data frame of M by year and age, to extend, such as the table of `vpa`.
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
    progress
        As for `compare`.
    """
    given = {
        "estimator": estimator,
        "species": species,
        "method": method,
        "start": start,
        "line": line,
        "shape_years": shape_years,
        "over": over,
        "ages": ages,
        "time_of_year": time_of_year,
        "cv": cv or None,
    }
    way = "growth" if predation is None else method or "first-year"
    if way not in _SETTINGS:
        raise ValueError(f"the method is first-year or regression, not {method!r}")
    idle = [name for name in given if given[name] is not None and name not in _SETTINGS[way]]
    if idle:
        raise ValueError(f"`{idle[0]}` has no effect when M by year comes from {way}")
    if stocks is None and (way != "first-year" or start is None):
        raise ValueError("give a table of annual life-history inputs, or `predation` with `start`")
    stocks = None if stocks is None else as_stocks(stocks)
    if stocks and way == "first-year":
        use = "is not used" if start is not None else "gives only the year to go back to"
        note(f"the table of inputs {use}; for M that follows growth, give `method='regression'`")
    if stocks and way == "regression" and has_errors(stocks, {}):
        note("errors in the inputs are not carried through a regression")
    default = DEFAULT_SHAPE if way == "growth" else "alverson_carney_1975"
    member = one_estimator(estimator or default, at_age=way == "growth")
    if stocks and cv:
        check_cv(stocks, cv)
        note_idle_cv(cv, stocks.inputs, [member])

    def table(source: _Inputs) -> pd.DataFrame:
        annual, known = source
        if annual and not known:
            return _from_growth(annual, member, ages, time_of_year or 0.0, cv or {}, seed)
        assert known is not None
        if annual and way == "regression":
            return _by_regression(known, annual, member, over, shape_years, line)
        first = years_of(annual).min() if annual and start is None else start or 0
        return _by_first_year(known, first)

    tables = []
    if predation is not None:
        tables = read_by_year(as_source(predation, "`predation`"), options, species)
    made = fit_groups(_sources(stocks, tables), table, failure_row, progress)
    used = [] if way == "first-year" else [describe(member)]
    return YearlyM([Block(*group) for group in made], way, stocks if used else None, used)


def _sources(stocks: Stocks | None, tables: Sequence[ByYear]) -> list[tuple[Labels, _Inputs]]:
    """Pair each group's years with the predation table, or each group of that with the years."""
    each: list[tuple[Labels, Stocks | None]] = [({}, None)]
    if stocks:
        groups = groups_of(stocks, without=year_header(stocks))
        each = [(group.labels, some_stocks(stocks, group.rows.tolist())) for group in groups]
    if len(each) > 1 and len(tables) > 1:
        raise ValueError("either the inputs or the predation table can be in groups, but not both")
    known_tables: Sequence[ByYear | None] = tables or (None,)
    return [
        ({**labels, **(known.labels if known else {})}, _Inputs(annual, known))
        for labels, annual in each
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
    wanted = _all_ages(stocks) if ages is None else checked_ages(ages)
    if not are_whole(wanted) or np.any(np.diff(wanted) != 1):
        raise ValueError(
            "M by year is for successive whole ages; for others, use opmodel schedule --by year"
        )
    unscaled = Scaling(over=(wanted[0], wanted[-1]))
    tables, failures = [], []
    for row in counted(np.argsort(years).tolist(), "Years"):
        table = pd.DataFrame({"year": int(years[row]), "age": wanted.astype(int)})
        draws = draws_of(stocks, row, cv, seed) if has_errors(stocks, cv) else None
        stock = stocks.inputs.row(row).at_ages(wanted, time_of_year)
        try:
            at_age = scaled_m(stock, member, unscaled, draws)
        except NoEstimateError as error:
            failures.append(NoEstimateError(f"year {years[row]:g}: {error}", error.status))
            why = {"status": error.status.words, "reason": str(error)}
            tables.append(table.assign(M=np.nan, source=member.id, **why))
        else:
            table = table.assign(M=at_age.unscaled.m, source=member.id)
            tables.append(with_intervals(table, at_age.intervals(), at_age.reasons))
    if failures and (len(failures) == len(years) or not year_header(stocks)):
        raise failures[0]
    whole = pd.concat(tables, ignore_index=True)
    return whole[[*whole.columns.drop(["status", "reason"]), "status", "reason"]]


def _all_ages(stocks: Stocks) -> Floats:
    """Give the ages that any year has, from 1."""
    return max((default_ages(stocks.inputs, row) for row in range(len(stocks.names))), key=len)


# Extending a predation table to the years that it lacks.


def _by_first_year(known: ByYear, start: float) -> pd.DataFrame:
    """Extend a predation table back to the year ``start``, by repeating its first year."""
    first_year = known.years[0]
    if start >= first_year:
        raise ValueError(f"the predation table already starts in {first_year:g}")
    earlier = np.arange(start, first_year)
    rows = extend_by_first_year(known.m, len(earlier))
    doubts = np.tile(_reasons_by_cell(known)[0], (len(earlier), 1))
    return _extended(known, "first year", earlier, rows, doubts)


def _by_regression(
    known: ByYear,
    stocks: Stocks,
    member: Estimator,
    mean_ages: tuple[float, float] | None,
    shape_years: tuple[float, float] | None,
    line: Sequence[float] | None,
) -> pd.DataFrame:
    """Fill the years that only ``stocks`` has. Without ``line``, it is fitted to shared years."""
    years, ages, table = known.years, known.ages, known.m
    input_years = years_of(stocks)
    estimates = _yearly(member, stocks)
    index = np.array([estimate.value for estimate in estimates])
    if mean_ages is None:
        tmax = stocks.inputs["tmax_yr"]
        last_age = ages[-1] if np.isnan(tmax).all() else np.nanmax(tmax)
        _refuse_life_within_a_year(last_age)
        mean_ages = (max(ages[0], 1), last_age)
    if not ages[0] <= mean_ages[0] <= mean_ages[1]:
        raise ValueError(f"the predation table starts at age {ages[0]:g}; give `over` from there")
    both = np.isin(input_years, years)
    if both.all():
        raise ValueError("the predation table already has every one of these years")
    every_year = SHORT_LIFE if short_lived(stocks.inputs).any() else ""
    rows_used = np.zeros(len(years), dtype=bool)
    if line is None:
        rows_used = np.isin(years, input_years)
        rows = table[np.searchsorted(years, input_years[both])]
        means = np.array([Schedule(ages, row).mean(*mean_ages) for row in rows])
        line = _fitted_line(index[both], means)
        every_year = joined(every_year, *(estimates[at].reason for at in np.flatnonzero(both)))
    first, last = shape_years or (years[0], years[-1])
    if not years[0] <= first <= last <= years[-1]:
        raise ValueError(f"`shape_years` must rise, and lie within {years[0]:g}-{years[-1]:g}")
    in_shape = (years >= first) & (years <= last)
    shape, rows_used = Schedule(ages, table[in_shape].mean(axis=0)), rows_used | in_shape
    if shape.mean(*mean_ages) == 0:
        raise ValueError("the predation table has no M at the ages of the mean; see `over`")
    intercept, slope = line
    negative = input_years[~both & (intercept + slope * index <= 0)]
    if negative.size:
        raise NoEstimateError(f"year {negative[0]:g}: the line gives a mean M of 0 or less")
    filled = extend_by_regression(shape, index[~both], intercept, slope, mean_ages)
    every_year = joined(every_year, *_reasons_by_cell(known)[rows_used].ravel())
    reasons = [joined(every_year, estimates[at].reason) for at in np.flatnonzero(~both)]
    doubts = np.tile(np.array(reasons, dtype=object)[:, None], len(ages))
    return _extended(known, "regression", input_years[~both], filled, doubts)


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
    estimates = []
    for row, year in enumerate(years_of(stocks)):
        try:
            estimates.append(required(member, stocks.inputs.row(row)))
        except NoEstimateError as error:
            raise NoEstimateError(f"year {year:g}: {error}", error.status) from error
    return estimates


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
    table = with_status(table, [joined(*known.cautions, reason) for reason in all_reasons])
    return table.sort_values(["year", "age"], ignore_index=True)
