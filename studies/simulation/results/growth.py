"""How well a study's sources of growth found the true Linf and K."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from estimators.results import Status
from studies.simulation.results.failures import failures
from studies.simulation.results.layout import GROWTH_ESTIMATOR, GROWTH_VARIABLES
from studies.simulation.results.measures import performance, share, with_errors

_MEASURES = (
    *("mean", "relative_bias", "median_relative_error", "median_absolute_relative_error"),
    *("log_bias", "log_rmse", "coverage", "failure_rate", "caution_rate"),
)
_KEYS = ("estimator", "title", "quantity")
_NUMBERS = (
    *("truth", "n_ok", "n_failed", "error_10", "error_90"),
    *(name + ending for name in _MEASURES for ending in ("", "_mcse")),
)
#: The table's columns, apart from the scenario and its factors.
GROWTH_COLUMNS = (*_KEYS, *_NUMBERS)


def growth_table(cube: xr.Dataset) -> pd.DataFrame:
    """A row for each scenario and result of a source. Failures are left out of the errors."""
    factors, rows = json.loads(cube.attrs["factors"]), []
    for position in range(cube.sizes["scenario"] if GROWTH_ESTIMATOR in cube.dims else 0):
        scenario = cube[list(GROWTH_VARIABLES)].isel(scenario=position).load()
        for at in range(cube.sizes[GROWTH_ESTIMATOR]):
            own = scenario.isel({GROWTH_ESTIMATOR: at})
            labels = {name: own[name].item() for name in ("scenario", *factors)}
            stored = (GROWTH_ESTIMATOR, "growth_title", "growth_quantity")
            labels |= {key: own[name].item() for key, name in zip(_KEYS, stored, strict=True)}
            rows.append(labels | _measures(own))
    return pd.DataFrame(rows, columns=["scenario", *factors, *GROWTH_COLUMNS])


def growth_failures(cube: xr.Dataset) -> pd.DataFrame:
    """How often each result had each reason: failures, and cautions on successes."""
    if GROWTH_ESTIMATOR not in cube.dims:
        return pd.DataFrame(columns=["estimator", "status", "reason", "count"])
    names = {GROWTH_ESTIMATOR: "estimator", "growth_status": "status", "growth_reason": "reason"}
    return failures(cube[["growth_status", "growth_reason", "reason_text"]].rename(names))


def _measures(own: xr.Dataset) -> dict[str, float]:
    estimate, truth, se, lower, upper, status = (
        own[f"growth_{name}"].to_numpy()
        for name in ("estimate", "truth", "se", "lower", "upper", "status")
    )
    found = performance(estimate, truth, se, lower, upper)
    found |= with_errors({"caution_rate": share((status == Status.CAUTION).astype(float))})
    errors = (estimate / truth - 1)[np.isfinite(estimate / truth)]
    ends = np.quantile(errors, [0.1, 0.9]) if errors.size else [np.nan] * 2
    found |= {"error_10": ends[0], "error_90": ends[1]}
    return {name: np.asarray(found[name]).item() for name in _NUMBERS}
