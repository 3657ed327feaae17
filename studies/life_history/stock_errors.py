"""What is known of the errors in a stock's inputs: from fits, from a file, or from the user."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from estimators.contract import Estimator
from estimators.life_history.input_error import Draws, doubt_of_draws, draw_inputs
from estimators.results import joined
from opmodel.core.arrays import Floats
from opmodel.core.names import unknown
from opmodel.observed.observations import INPUTS, SCALAR_INPUTS, Observations
from studies.errors import note
from studies.life_history.read.stocks import Stocks
from studies.life_history.stock_groups import with_status

INTERVALS = ("input_lower", "input_upper", "total_lower", "total_upper")


def check_cv(stocks: Stocks | None, cv: Mapping[str, float]) -> None:
    """Refuse a coefficient of variation that is out of range, or for an input that no stock has."""
    for name, value in cv.items():
        if name not in SCALAR_INPUTS:
            raise ValueError(f"cv: {unknown('input', name, SCALAR_INPUTS)}")
        if not 0 <= value <= 5 or stocks is None or stocks.inputs.missing(name).all():
            raise ValueError(f"cv: {name} must be among the inputs, with a CV from 0 to 5")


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
            note(f"--cv {name} has no effect: nothing here uses that input")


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
    failed = map(doubt_of_draws, spread["draws_failed"])
    return with_status(table, [joined(*both) for both in zip(reasons, failed, strict=True)])
