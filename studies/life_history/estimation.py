"""Running an estimator on a real stock: which one, at which ages, and with what input errors."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from estimators.contract import Estimator
from estimators.life_history import schedules
from estimators.life_history.checks import life_yr
from estimators.life_history.input_error import Draws, check_failed_draws, draw_inputs
from estimators.results import Estimate, joined, separated
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.names import unknown
from opmodel.observed.observations import INPUTS, SCALAR_INPUTS, Observations
from studies.errors import note
from studies.groups import NoEstimateError
from studies.life_history.read.stocks import Stocks
from studies.life_history.stock_groups import with_status
from studies.plugins import Loader, select

#: Starts each part of a failure's reason that is only a caution about the inputs.
CAUTION_MARK = "caution: "


def one_estimator(name: str | Estimator, at_age: bool) -> Estimator:
    """Find a built-in estimator or a plug-in, which must give one M, or one schedule of M."""
    members = select([name], Loader(Path.cwd()))
    shown = name if isinstance(name, str) else name.id
    if len(members) == 1 and members[0].target.quantity != "M":
        raise ValueError(
            f"{shown} estimates {members[0].target.quantity}, which includes fishing; "
            "this needs an estimator of M"
        )
    if len(members) == 1 and "year" in members[0].target.by:
        wanted = "one schedule" if at_age else "one number"
        raise ValueError(f"{shown} gives a schedule for each year; this needs {wanted}")
    if len(members) != 1 or members[0].at_age != at_age:
        raise ValueError(f"{shown} is not one {'at-age' if at_age else 'constant'} estimator")
    return members[0]


def required(member: Estimator, stock: Observations) -> Estimate:
    """Estimate for one stock, and raise a `NoEstimateError` if that fails."""
    result = member.apply(stock)[0]
    if result.ok:
        return result
    at = stock.ages[np.isnan(result.value)] if member.at_age else stock.ages
    where = f" at age {at[0]:g}" if len(at) < len(stock.ages) else ""
    cautions = separated(joined(*(caution.reason for caution in stock.cautions(0))))
    cause = joined(*(part for part in separated(result.reason) if part not in cautions))
    if where and np.any(stock["length_cm"][0, np.isnan(result.value)] == 0):
        cause += (
            "; the growth curve gives no size there, so try later `ages`, or `time_of_year=0.5`"
        )
    reason = joined(cause, *(CAUTION_MARK + caution for caution in cautions if caution))
    raise NoEstimateError(f"{member.id} gives no estimate{where}: {reason}", result.status)


# The ages at which `compare` and `schedule` give M, and when in each row sizes are read.

#: A life of fewer months than this is taken by the week.
_FEWEST_MONTHS = 6


def default_ages(inputs: Observations, row: int) -> Floats:
    """Give ages from 1 to the maximum or, without one, to 95% of the asymptotic length."""
    last = np.nan_to_num(inputs["tmax_yr"][row]) or np.nan_to_num(3 / inputs["k_per_yr"][row])
    return np.arange(1.0, np.clip(np.floor(last), 1, limits.AGE) + 1)


def short_steps(inputs: Observations) -> tuple[list[Floats], float] | None:
    """Give each stock's ages by the month or week, and half that step, if all lives are short."""
    lives = life_yr(inputs)
    if not np.all(lives < schedules.SHORT_LIFE_YR):
        return None
    steps, name = (12, "month") if 12 * lives.min() >= _FEWEST_MONTHS - 1e-6 else (52, "week")
    note(
        f"the life span is under 2 years, so ages go by the {name}, with sizes at the middle of "
        "each; `ages` chooses others"
    )
    rows = np.maximum(np.ceil(lives * steps - 1e-6), 2)
    return [np.arange(count) / steps for count in rows], 0.5 / steps


def checked_ages(ages: Sequence[float] | Floats) -> Floats:
    """Refuse ages that cannot be the rows of a table."""
    given = np.array(ages, dtype=float)
    if not given.size or not np.isfinite(given).all():
        raise ValueError("the ages must be one number or more")
    if not schedules.are_whole(given):
        limits.check("ages", given.size, schedules.MOST_ROWS)
        if given[0] < 0 or np.any(np.diff(given) <= schedules.SAME_AGE):
            raise ValueError("the ages must rise, from 0 or above")
    return given


def years_added(ages: Floats, time_of_year: float | None, usual: float) -> float:
    """Turn a share of each row into the years after its age at which sizes are read.

    ``usual`` is the stock's own share, which serves if none is given and the rows are alike.
    """
    share, widths = usual if time_of_year is None else time_of_year, schedules.row_widths(ages)
    if schedules.are_whole(ages):
        return share
    if np.ptp(widths) <= 0.02 * widths.max():
        return float(share * widths.mean())
    if time_of_year:
        raise ValueError(
            "`time_of_year` is a share of each step of age, and these ages are unevenly spaced; "
            "leave it out, and list the exact ages at which sizes are wanted"
        )
    return 0.0


def age_column(ages: Floats) -> Floats:
    """Give whole ages as integers, so that tables show no decimal point."""
    return ages.astype(int) if schedules.are_whole(ages) else ages


# What is known of the errors in a stock's inputs: from fits, from a file, or from the user.

INTERVALS = ("input_lower", "input_upper", "total_lower", "total_upper")


def check_cv(stocks: Stocks | None, cv: Mapping[str, float]) -> None:
    """Refuse a coefficient of variation that is out of range, or for an input that no stock has."""
    for name, value in cv.items():
        if name not in SCALAR_INPUTS:
            raise ValueError(f"`cv`: {unknown('input', name, SCALAR_INPUTS)}")
        if not 0 <= value <= 5 or stocks is None or stocks.inputs.missing(name).all():
            raise ValueError(f"`cv`: {name} must be among the inputs, with a CV from 0 to 5")


def _inputs_behind(stocks: Observations, members: Iterable[Estimator]) -> set[str]:
    """List the inputs that some estimators use, directly or to work out others."""
    used: set[str] = set()
    for member in members:
        # Given the whole of the observations, and naming no parts, it may use any of them.
        uses_any = "observations" in member.arguments and not member.parts
        used.update(INPUTS if uses_any else member.inputs)
    rows = range(stocks.size)
    return {source for name in used for row in rows for source in stocks.sources(name, row)}


def note_idle_cv(
    cv: Mapping[str, float], stocks: Observations, members: Iterable[Estimator]
) -> None:
    """Warn of a coefficient of variation for an input that none of these estimators uses."""
    if cv:
        for name in sorted(cv.keys() - _inputs_behind(stocks, members)):
            note(f"`cv` has no effect on {name}: nothing here uses that input")


def has_errors(stocks: Stocks, cv: Mapping[str, float]) -> bool:
    """Say whether any stock's inputs have errors to carry through."""
    return bool(cv or stocks.sds or any(stocks.draws))


def draws_of(stocks: Stocks, row: int, cv: Mapping[str, float], seed: int) -> Draws:
    """Draw one stock's inputs.

    Inputs that were fitted to fish keep their joint draws, and a CV is added to those as a further,
    independent error. For any other input, a CV replaces the file's standard deviation.
    """
    joint = stocks.draws[row] if stocks.draws else {}
    sds = {name: sd[row] for name, sd in stocks.sds.items() if name not in joint}
    sds |= {name: value * np.abs(stocks.inputs[name][row]) for name, value in cv.items()}
    known = {name: sd for name, sd in sds.items() if sd > 0}
    return draw_inputs(stocks.inputs.row(row), known, joint, seed=seed)


def with_intervals(
    table: pd.DataFrame, spread: Mapping[str, Floats], reasons: Sequence[str]
) -> pd.DataFrame:
    """Add to rows of estimates their intervals, if there are any, and then their status."""
    if not spread:
        return with_status(table, reasons)
    table = table.assign(**{name: spread[name] for name in (*INTERVALS, "draws_failed")})
    failed = map(check_failed_draws, spread["draws_failed"])
    return with_status(table, [joined(*both) for both in zip(reasons, failed, strict=True)])
