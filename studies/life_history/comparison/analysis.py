"""Running many estimators on one or many stocks."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.contract import Estimator
from estimators.life_history.checks import judge_each_value
from estimators.life_history.input_error import check_failed_draws, takes_records
from estimators.life_history.schedules import are_whole
from estimators.registry import in_table_order
from estimators.results import Status, joined
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.observed.observations import DATA_INPUTS
from studies.errors import InputError, located, note
from studies.io.options import Source
from studies.life_history.comparison.results import Comparison
from studies.life_history.estimation import (
    check_cv,
    checked_ages,
    default_ages,
    draws_of,
    has_errors,
    note_idle_cv,
    short_steps,
    years_added,
)
from studies.life_history.read.stocks import Stocks
from studies.life_history.report import describe
from studies.life_history.stock_groups import as_stocks, doubts_about, groups_of
from studies.output.progress import Progress, progress_bar
from studies.output.report import keeps_messages
from studies.output.tables import stacked
from studies.plugins import Loader, select

#: Some rows of the table of estimates, as an array for each column.
_Columns = dict[str, Any]
_ORDER = [
    "estimator",
    "age",
    "M",
    "lower",
    "upper",
    "estimates",
    "group",
    "status",
    "reason",
    "stock",
]


@keeps_messages
def compare(
    stocks: Stocks | Source,
    estimators: Sequence[Any] = ("default",),
    *,
    ages: Sequence[float] | None = None,
    time_of_year: float | None = None,
    cv: Mapping[str, float] | None = None,
    seed: int = 1,
    progress: Progress = False,
) -> Comparison:
    """Run estimators on a built-in species, a species file, a table of stocks or a file of fish.

    Parameters
    ----------
    stocks
        What `read_stocks` returned, or for it to read: a species name, a path, an open file, a
        data frame or a dictionary.
    estimators
        As in a study file: ids, ``"all"``, plug-ins, or tables with options.
    ages
        The ages at which to estimate M, which may be fractions. By default 1 to each stock's
        maximum age; or, if all live under two years and there is no ``time_of_year``, every month
        or week from 0, with sizes at its middle.
    time_of_year
        When sizes are read from the growth curve: 0 for the start of the year, 0.5 for its middle.
        Where ages are fractions, it is a share of their step.
        By default a built-in species' own, and otherwise 0.
    cv
        Coefficients of variation of inputs, as in ``{"tmax_yr": 0.2}``. These, any ``..._sd``
        in the file and the joint error of fits to fish are carried through by Monte Carlo. A CV
        replaces a ``..._sd``, and is added to the error of a fit.
    seed
        The seed of those Monte Carlo draws.
    progress
        True for a bar, or a function to call, as for `analyse`.
    """
    stocks = as_stocks(stocks)
    cv = cv or {}
    with located("compare"):
        lacking = [name for name in DATA_INPUTS if stocks.inputs.missing(name).all()]
        members = select(estimators, Loader(Path.cwd()), lacking)
        for member in members:
            if "year" in member.target.by:
                raise ValueError(f"{member.id} is by year and age, so it can run only in a study")
        order = in_table_order([m.id for m in members], [m.group for m in members])
        members.sort(key=lambda member: order.index(member.id))
        by_age = any(member.at_age for member in members)
        stock_ages, when = _ages_and_time(stocks, ages, time_of_year, by_age)
        rows_at_age = sum(map(len, stock_ages))
        rows = sum(rows_at_age if member.at_age else len(stock_ages) for member in members)
        limits.check("rows of estimates", rows, limits.ESTIMATE_ROWS)
        check_cv(stocks, cv)
    note_idle_cv(cv, stocks.inputs, members)
    if (ages is not None or time_of_year is not None) and not by_age:
        note("`ages` and `time_of_year` change no estimate, since all of these are constant")
    with progress_bar("Estimates", len(stock_ages) * len(members), progress) as advance:
        table = _as_one_table(
            list(_estimates(stocks, members, stock_ages, when, cv, seed, advance))
        )
    table = table.sort_values("row", kind="stable")
    absent = table["status"] == "missing input"
    lacked = table[absent].drop_duplicates(["row", "estimator"])
    skipped = Counter(zip(lacked["estimator"], lacked["reason"], strict=True))
    _note_skipped(skipped, len(stocks.names))
    if absent.all():
        raise InputError(joined("no estimator has the inputs that it needs", doubts_about(stocks)))
    table = table[~absent]
    if any(stocks.labels):
        # A group that no estimator can serve keeps a row for each, to say why.
        unserved = lacked[~lacked["row"].isin(table["row"])]
        why = zip(unserved["reason"], unserved["row"], strict=True)
        reasons = [joined(reason, doubts_about(stocks, row)) for reason, row in why]
        unserved = unserved.assign(age=np.nan, reason=reasons)
        table = pd.concat([table, unserved]).sort_values("row", kind="stable")
    table = table.reset_index(drop=True)
    if all(map(are_whole, stock_ages)):
        table = table.astype({"age": "Int64"})
    if np.isfinite(stocks.direct_m).any():
        table["direct_M"] = stocks.direct_m[table["row"]]
    columns = _ORDER + [name for name in table if name not in (*_ORDER, "row")]
    estimates = stacked(
        (group.labels, table.loc[table["row"].isin(group.rows), columns])
        for group in groups_of(stocks)
    )
    titles = {member.id: member.name for member in members}
    ran = set(estimates["estimator"].unique())
    described = [describe(member) for member in members if member.id in ran]
    return Comparison(stocks, estimates, skipped, stock_ages, when, titles, described)


def _ages_and_time(
    stocks: Stocks, ages: Sequence[float] | None, time_of_year: float | None, by_age: bool
) -> tuple[list[Floats], float]:
    """Give each stock's ages, and the years after them at which sizes are read."""
    size = stocks.inputs.size
    if ages is not None:
        given = checked_ages(ages) if len(ages) else np.empty(0)
        return [given] * size, years_added(given, time_of_year, stocks.time_of_year)
    if by_age and time_of_year is None and (short := short_steps(stocks.inputs)):
        return short
    when = stocks.time_of_year if time_of_year is None else time_of_year
    return [default_ages(stocks.inputs, row) for row in range(size)], when


def _estimates(
    stocks: Stocks,
    members: Sequence[Estimator],
    ages: Sequence[Floats],
    time_of_year: float,
    cv: Mapping[str, float],
    seed: int,
    advance: Callable[[int], None],
) -> Iterator[_Columns]:
    """Run each estimator, on all the stocks that have the same ages at once."""
    lengths = np.array([len(of_stock) for of_stock in ages])
    statuses = np.array([status.words for status in Status], dtype=object)
    for length in np.unique(lengths):
        rows = np.flatnonzero(lengths == length)
        batch = stocks.inputs.rows(rows.tolist()).at_ages(ages[rows[0]], time_of_year)
        for member in members:
            result = member.apply(batch)
            each = len(batch.ages) if member.at_age else 1
            judged = judge_each_value(member, batch, result)
            columns = {
                "row": np.repeat(rows, each),
                "age": np.tile(batch.ages if member.at_age else np.nan, len(rows)),
                "M": result.value.ravel(),
                "lower": result.lower.ravel(),
                "upper": result.upper.ravel(),
                "status": statuses[judged.status.ravel()],
                "reason": judged.reason.ravel(),
                "stock": np.repeat(np.array(stocks.names, dtype=object)[rows], each),
            }
            labels = {"estimator": member.id, "estimates": member.estimates, "group": member.group}
            for name, label in labels.items():
                columns[name] = np.array([label], dtype=object).repeat(len(rows) * each)
            if has_errors(stocks, cv) and not takes_records(member):
                spreads = []
                for position, row in enumerate(rows.tolist()):
                    draws = draws_of(stocks, row, cv, seed)
                    spreads.append(draws.intervals(member, batch.row(position)))
                    advance(1)
                columns |= _input_error(columns, spreads)
            else:
                advance(len(rows))
            yield columns


def _input_error(columns: _Columns, spreads: Sequence[Mapping[str, Floats]]) -> _Columns:
    """Give the intervals of an estimator's rows, and doubt those that lost many draws."""
    intervals = {name: np.ravel([spread[name] for spread in spreads]) for name in spreads[0]}
    status, reason = columns["status"].copy(), columns["reason"].astype(object)
    for row in np.flatnonzero(~np.isnan(columns["M"])):
        if doubt := check_failed_draws(intervals["draws_failed"][row]):
            status[row], reason[row] = Status.CAUTION.words, joined(reason[row], doubt)
    return intervals | {"status": status, "reason": reason}


def _as_one_table(parts: Sequence[_Columns]) -> pd.DataFrame:
    """Move thousands of small parts into one table, far sooner than data frames are joined."""
    sizes = [len(part["row"]) for part in parts]
    columns = {}
    for name in list(dict.fromkeys(name for part in parts for name in part)):
        pieces = [
            part.pop(name) if name in part else np.full(size, np.nan)
            for part, size in zip(parts, sizes, strict=True)
        ]
        columns[name] = np.concatenate(pieces)
    return pd.DataFrame(columns, copy=False)


def _note_skipped(skipped: Mapping[tuple[str, str], int], stocks: int) -> None:
    """Warn of skipped estimators, with one note for those that share a reason."""
    by_reason: dict[tuple[str, int], list[str]] = {}
    for (name, reason), count in skipped.items():
        by_reason.setdefault((reason, count), []).append(name)
    for (reason, count), names in by_reason.items():
        some = f" for {count} of {stocks} stocks" if stocks > 1 else ""
        note(f"skipped{some} ({reason}): {', '.join(names)}")
