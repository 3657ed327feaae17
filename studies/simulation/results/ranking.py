"""Estimators in order of their error against the one true M.

Failure is kept from winning in three ways. A failed replicate is charged as a large error (see
`errors`). A lead that would be lost if the failures hid the worst errors seen in
those replicates is only a tie. And an estimator that fails often in any one scenario has no place
at all, since its successes there are a selection.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from opmodel.core.arrays import Floats
from studies.simulation.results.errors import Errors, with_failures_charged, worst_case
from studies.simulation.results.measures import mean

#: An estimator that fails in more than this share of any scenario's replicates is not ranked.
MOST_FAILURES = 0.1
#: An estimator is tied with the leader when it is within this many paired Monte Carlo errors.
TIED_WITHIN = 2.0


def overall(summary: xr.Dataset) -> pd.DataFrame:
    """A row for each scenario and estimator, with its ``rank`` in that scenario.

    Those that failed too often there share the last rank, so none of them is ever first.
    """
    table = summary.drop_dims("age").to_dataframe(("scenario", "estimator")).reset_index()
    sound = table["ranking_error"].where(table["failure_rate"] <= MOST_FAILURES)
    rank = sound.groupby(table["scenario"]).rank(method="min")
    return table.assign(rank=rank.fillna(max(summary.sizes["estimator"], 2)).astype(int))


def ranking(summary: xr.Dataset, errors: Iterable[Errors]) -> pd.DataFrame:
    """A row for each estimator over all scenarios: the ranked ones, best first, then the rest.

    Returns
    -------
    pandas.DataFrame
        ``error`` is the mean over the scenarios of ``ranking_error``. ``behind`` is that less the
        leader's, and ``behind_mcse`` its Monte Carlo error over the same replicates. ``ranked``
        and ``tied`` say whether it has a place, and whether it is or may be the leader. If none is
        ranked there is no leader. ``worst_failure_rate`` is in ``worst_scenario``.
        ``worst_case_error`` has each failure at the worst error that any estimator made there.
        In a drawn study these errors are in logs.
    """
    rows = overall(summary)
    groups = rows.groupby("estimator", sort=False)
    table = groups.agg(
        title=("estimator_title", "first"),
        estimates=("estimates", "first"),
        error=("ranking_error", "mean"),
        best_rank=("rank", "min"),
        worst_rank=("rank", "max"),
        least_bias=("relative_bias", "min"),
        most_bias=("relative_bias", "max"),
        cv=("cv", "mean"),
        least_coverage=("coverage", "min"),
        most_coverage=("coverage", "max"),
        failure_rate=("failure_rate", "mean"),
        worst_failure_rate=("failure_rate", "max"),
        n_ok=("n_ok", "sum"),
        n_failed=("n_failed", "sum"),
        flag=("flag", "max"),
    ).reset_index()
    table["worst_scenario"] = rows["scenario"][groups["failure_rate"].idxmax()].to_numpy()
    table["error"] = table["error"].where(table["n_ok"] > 0)
    table["ranked"] = (table["worst_failure_rate"] <= MOST_FAILURES) & table["error"].notna()
    influence, table["worst_case_error"] = _over_scenarios(errors)
    table = _in_order(table, influence)
    in_logs = groups.agg(least_log_bias=("log_bias", "min"), most_log_bias=("log_bias", "max"))
    return table.join(in_logs, on="estimator").reset_index(drop=True)


def places(squares: Floats, failed: NDArray[np.bool_]) -> pd.DataFrame:
    """Rank estimators on some replicates of one scenario, by the rules of `ranking`.

    Parameters
    ----------
    squares, failed
        By estimator and replicate: the squared error, and whether there was no estimate.

    Returns
    -------
    pandas.DataFrame
        Best first, with each estimator's position in the arrays as the index.
    """
    return places_over([squares], [failed])


def places_over(squares: Sequence[Floats], failed: Sequence[NDArray[np.bool_]]) -> pd.DataFrame:
    """As `places`, by the mean error over several scenarios, each with its own arrays."""
    details = list(map(_details, squares, failed))
    rates = np.mean(failed, axis=2)
    charged = map(with_failures_charged, squares, failed)
    error = np.mean([np.sqrt(mean(errors.T).value) for errors in charged], axis=0)
    columns = {
        "error": np.where(rates.min(axis=0) < 1, error, np.nan),
        "failure_rate": rates.mean(axis=0),
        "ranked": (rates.max(axis=0) <= MOST_FAILURES) & np.isfinite(error),
        "worst_case_error": np.mean([detail.worst_case_error for detail in details], axis=0),
    }
    return _in_order(
        pd.DataFrame(columns), np.mean([detail.influence for detail in details], axis=0)
    )


def _in_order(table: pd.DataFrame, influence: Floats) -> pd.DataFrame:
    """Sort estimators, and say how far each is behind the leader and whether that is a tie."""
    error, ranked = table["error"].to_numpy(), table["ranked"].to_numpy()
    order = np.lexsort((np.where(np.isnan(error), np.inf, error), ~ranked))
    leader = order[0]
    behind = np.where(ranked, error - error[leader], np.nan)
    behind_mcse = np.where(ranked, mean((influence - influence[leader]).T).mcse, np.nan)
    # With one replicate there is no Monte Carlo error, and so nothing to tell any two apart by.
    apart = behind > TIED_WITHIN * behind_mcse + 1e-12
    apart &= error > table["worst_case_error"].iloc[leader]
    return table.assign(
        error_mcse=np.where(np.isnan(error), np.nan, mean(influence.T).mcse),
        behind=behind,
        behind_mcse=behind_mcse,
        tied=ranked & ~apart,
    ).iloc[order]


class _Details(NamedTuple):
    """What a ranking needs of single replicates."""

    influence: Floats
    worst_case_error: Floats


def _over_scenarios(errors: Iterable[Errors]) -> _Details:
    """Average the scenarios' details, holding one scenario at a time."""
    total, worst = np.zeros(1), []
    for scenario in errors:
        detail = _details(scenario.squares, scenario.failed)
        total = total + detail.influence
        worst.append(detail.worst_case_error)
    return _Details(total / len(worst), mean(np.array(worst)).value)


def _details(errors: Floats, failed: NDArray[np.bool_]) -> _Details:
    """Find what each replicate adds to each estimator's error, and that error's worst case.

    The first is the delta method for a root mean square. Scenarios and estimators share each
    replicate's random numbers, so the replicate is the unit of every Monte Carlo error.
    """
    squares = with_failures_charged(errors, failed)
    mean_square = mean(squares.T).value[:, None]
    with np.errstate(all="ignore"):
        influence = np.nan_to_num((squares - mean_square) / (2 * np.sqrt(mean_square)), posinf=0)
    return _Details(influence, np.sqrt(mean(worst_case(errors, failed).T).value))
