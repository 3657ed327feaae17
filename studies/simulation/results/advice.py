"""Summaries of the advice that followed from each source of M."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from estimators.results import USABLE, Status
from opmodel.core.arrays import Floats
from studies.simulation.results.failures import failures
from studies.simulation.results.layout import M_SOURCE, NOT_TRIED, OUTCOMES
from studies.simulation.results.measures import Measure, mean, median, root, share, with_errors
from studies.simulation.results.ranking import MOST_FAILURES, places, places_over

#: Realised F above this many times its target counts as a large overshoot.
OVERSHOOT = 1.5
#: Outcomes that are averaged. The others have long tails, and are given as medians.
_AVERAGED = ("long_term_yield", "long_term_ssb")
_SHARES = ("overfishing_misjudged", "overfished_misjudged")
_MEASURED = (*OUTCOMES, "catch_log_rmse", "overshoot")
#: The columns of ``advice.csv`` before those of the factors.
SUMMARY_COLUMNS = (
    *("scenario", M_SOURCE, "kind", "title", "number", "n_ok", "n_failed", "n_caution"),
    *(*_MEASURED, "catch_error_10", "catch_error_90", *(f"{name}_mcse" for name in _MEASURED)),
)


def has_advice(cube: xr.Dataset) -> bool:
    return M_SOURCE in cube.dims


def advice_table(cube: xr.Dataset, factors: list[str]) -> pd.DataFrame:
    """A row for each scenario and each source of M that it tried."""
    rows = []
    for position in range(cube.sizes["scenario"] if has_advice(cube) else 0):
        scenario = cube.isel(scenario=position)
        status = scenario["advice_status"].to_numpy()
        values = {name: scenario[f"advice_{name}"].to_numpy() for name in OUTCOMES}
        levels = {name: scenario[name].item() for name in ("scenario", *factors)}
        for at in np.flatnonzero(status[:, 0] != NOT_TRIED):
            usable = np.isin(status[at], USABLE)
            about = {
                M_SOURCE: cube[M_SOURCE].to_numpy()[at],
                **{k: cube[f"m_source_{k}"].to_numpy()[at] for k in ("kind", "title", "number")},
                "n_ok": usable.sum(),
                "n_failed": (~usable).sum(),
                "n_caution": (status[at] == Status.CAUTION).sum(),
            }
            rows.append(levels | about | _measures({k: array[at] for k, array in values.items()}))
    return pd.DataFrame(rows, columns=[*SUMMARY_COLUMNS, *factors])


def often_failed(rows: pd.DataFrame) -> pd.Series:
    """Which rows of `advice_table` leave out so many replicates that the rest are a selection."""
    return rows["n_failed"] > MOST_FAILURES * (rows["n_ok"] + rows["n_failed"])


def _measures(values: dict[str, Floats]) -> dict[str, Any]:
    def summarised(name: str) -> Measure:
        how = share if name in _SHARES else mean if name in _AVERAGED else median
        return how(values[name])

    realised, catch = values["realised_f"], values["catch_error"]
    measures = {name: summarised(name) for name in OUTCOMES}
    measures["catch_log_rmse"] = root(mean(np.log1p(catch) ** 2))
    measures["overshoot"] = share(np.where(np.isnan(realised), np.nan, realised > OVERSHOOT))
    known = catch[np.isfinite(catch)]
    low, high = np.quantile(known, [0.1, 0.9]) if known.size else (np.nan, np.nan)
    found = {name: float(value) for name, value in with_errors(measures).items()}
    return found | {"catch_error_10": low, "catch_error_90": high}


def advice_ranking(cube: xr.Dataset) -> pd.DataFrame:
    """The estimators by their log error in advised catch, best first, by the rules of `ranking`."""
    if not has_advice(cube):
        return pd.DataFrame(columns=["estimator"])
    catch_errors = cube["advice_catch_error"].isel({M_SOURCE: slice(cube.sizes["estimator"])})
    squares = [
        np.log1p(catch_errors.isel(scenario=at).to_numpy()) ** 2 for at in range(len(catch_errors))
    ]
    failed = [np.isnan(one) for one in squares]
    table = places_over(squares, failed)
    firsts = pd.Series(0, index=table.index)
    for one in map(places, squares, failed):
        firsts += one["tied"].astype(int)
    names = cube["estimator"].to_numpy()[table.index]
    table.insert(0, "estimator", names)
    return table.assign(scenarios_led=firsts).reset_index(drop=True)


def high_against_low(cube: xr.Dataset) -> pd.DataFrame:
    """For each multiple of M whose reciprocal was tried too, and each scenario: how much more
    long-term yield and spawning biomass the high one leaves than the low, in the same replicates.
    """
    columns = ["scenario", "high", "low", "failure_rate", *_AVERAGED]
    columns += [f"{name}_mcse" for name in _AVERAGED]
    if not has_advice(cube):
        return pd.DataFrame(columns=columns)
    times = cube["m_source_number"].where(cube["m_source_kind"] == "multiple").to_numpy()
    # To within 1%, so that 0.67 stands for the reciprocal of 1.5.
    pairs = np.argwhere((np.abs(np.outer(times, times) - 1) < 0.01) & (times[:, None] > times))
    rows = []
    for high, low in pairs:
        for position, scenario in enumerate(cube["scenario"].to_numpy()):
            both = cube.isel({"scenario": position, M_SOURCE: [low, high]})
            status = both["advice_status"].to_numpy()
            if (status == NOT_TRIED).any():
                continue
            gaps = {n: mean(np.diff(both[f"advice_{n}"].to_numpy(), axis=0)[0]) for n in _AVERAGED}
            about = {"scenario": scenario, "high": times[high], "low": times[low]}
            about["failure_rate"] = 1 - np.isin(status, USABLE).all(axis=0).mean()
            rows.append(about | {name: float(gap) for name, gap in with_errors(gaps).items()})
    return pd.DataFrame(rows, columns=columns)


def advice_failures(cube: xr.Dataset) -> pd.DataFrame:
    """How often each source of M gave no advice, or advice with a caution, for each reason."""
    columns = ["title", "status", "reason", "count"]
    if not has_advice(cube):
        return pd.DataFrame(columns=columns)
    as_estimates = xr.Dataset(
        {
            "status": cube["advice_status"],
            "reason": cube["advice_reason"],
            "reason_text": cube["reason_text"],
            "estimator": cube["m_source_title"],
        }
    )
    return failures(as_estimates).rename(columns={"estimator": "title"})[columns]
