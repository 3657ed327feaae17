"""From a cube of replicates to performance measures, one scenario at a time."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from opmodel.core.arrays import Floats
from studies.simulation.results import layout
from studies.simulation.results.doubts import with_cautions_column
from studies.simulation.results.errors import (
    Errors,
    error_variables,
    is_drawn,
    squared_errors,
    with_failures_charged,
)
from studies.simulation.results.measures import (
    Accuracy,
    Measure,
    coverage,
    mean,
    performance,
    root,
    with_errors,
)
from studies.simulation.results.reading import blocks, each_scenario, joined

SAME_VALUE = (
    "the same value in every replicate: its inputs are fixed, or it keeps its starting value"
)
_AT_AGE = "_at_age"
_FIRST_COLUMNS = (
    *("scenario", "estimator", "age", "truth", "mean", "bias", "relative_bias"),
    *("empirical_se", "rmse", "coverage", "n_ok", "n_failed"),
)
_AGAINST_OWN_TARGET = ("bias", "relative_bias", "rmse", "coverage")
_BY_AGE = ("estimate_at_age", "truth_at_age", "age_weight")
_READ = ("se", "lower", "upper", "truth_own", "estimate_at_age", "truth_at_age")


def is_taken(name: str) -> bool:
    """Whether the cube or its summary has a use for a name, so that a factor cannot have it."""
    others = ("at_age_error", "at_age_log_error", "ranking_error", "flag", "rank", "order")
    taken = {*layout.VARIABLES, *layout.BY_ESTIMATE, *layout.LABELS, *others}
    taken |= {*performance([1.0], 1.0), *(f"{measure}_own" for measure in _AGAINST_OWN_TARGET)}
    stem = re.sub(r"(_z)?(_mcse)?(_at_age)?$", "", name)
    return name in taken or stem in taken or name.startswith("diagnostic_")


def summarise(cube: xr.Dataset, keep: Callable[[Errors], None]) -> xr.Dataset:
    """Measures by scenario and estimator; those named ``..._at_age`` are by age too.

    Each scenario's errors are handed to ``keep`` in turn, to save reading the cube again.
    """
    diagnostics = [str(name) for name in cube.data_vars if str(name).startswith("diagnostic_")]
    in_logs, of_z = is_drawn(cube), cube["estimates"].to_numpy() == "Z"
    rows = []
    for scenario in each_scenario(cube, [*error_variables(cube), *_READ, *diagnostics]):
        for name, logs in (("squared_error", False), ("squared_log_error", True)):
            scenario[name] = squared_errors(scenario, logs)
        scenario["ranked_by"] = squared_errors(scenario, in_logs)
        keep(Errors(scenario["estimate"], scenario["truth"], scenario["ranked_by"]))
        rows.append(_scenario(scenario, of_z))
    dims = ("scenario", "estimator", "age")
    arrays = {name: np.array([row.pop(name) for row in rows]) for name in list(rows[0])}
    variables = {name: (dims[: values.ndim], values) for name, values in arrays.items()}
    coords = {
        name: c.variable.copy() for name, c in cube.coords.items() if set(c.dims) <= set(dims)
    }
    summary = xr.Dataset(variables, coords, cube.attrs).load().drop_encoding()
    return summary.assign(weight_g=(("scenario", "age"), cube["weight_g"].to_numpy()))


def _scenario(scenario: dict[str, Any], of_z: NDArray[np.bool_]) -> dict[str, Any]:
    """One scenario's measures, each by estimator."""
    parts = []
    for some in blocks(*scenario["estimate"].shape):
        own = {name: values[some] for name, values in scenario.items() if name not in _BY_AGE}
        at_age = [
            _at_age(one, scenario["truth_at_age"]) for one in scenario["estimate_at_age"][some]
        ]
        by_age = {name: np.array([one[name] for one in at_age]) for name in at_age[0]}
        parts.append(_measures(own, by_age, of_z[some]))
    return joined(parts)


def _at_age(estimate: Floats, truth: Floats) -> dict[str, Any]:
    """One estimator's measures at each age."""
    parts = []
    for ages in blocks(truth.shape[1], len(truth)):
        accuracy = Accuracy(estimate[:, ages], truth[:, ages])
        parts.append(accuracy.counts | with_errors(accuracy.measures))
    return {name + _AT_AGE: values for name, values in joined(parts).items()}


def _measures(
    arrays: dict[str, Floats], by_age: dict[str, Any], of_z: NDArray[np.bool_]
) -> dict[str, Any]:
    """Some estimators' measures in the summary's order, from arrays by estimator and replicate."""
    own = {name: values.T for name, values in arrays.items()}
    found = performance(own["estimate"], own["truth"], own["se"], own["lower"], own["upper"])
    in_logs = {name: found.pop(name) for name in list(found) if name.startswith("log_")}
    found |= by_age
    own_truth, against_own = mean(own["truth_own"]).value, _against_own_target(own)
    more = {"at_age_error": root(mean(own["squared_error"]))}
    for name, measure in against_own.items():
        more[f"{name}_z"] = Measure(*np.where(of_z, measure, np.nan))
    more |= {name: mean(values) for name, values in own.items() if name.startswith("diagnostic_")}
    found["truth_z"] = np.where(of_z, own_truth, np.nan)
    found |= with_errors(more)
    found["flag"] = np.array([SAME_VALUE if _is_stuck(one) else "" for one in arrays["estimate"]])
    charged = with_failures_charged(arrays["ranked_by"], ~np.isfinite(arrays["estimate"]))
    found |= with_errors({"ranking_error": root(mean(charged.T))})
    found["truth_own"] = own_truth
    found |= with_errors({f"{name}_own": one for name, one in against_own.items()})
    in_logs |= with_errors({"at_age_log_error": root(mean(own["squared_log_error"]))})
    return found | in_logs


def _is_stuck(estimate: Floats) -> bool:
    known = estimate[np.isfinite(estimate)]
    return len(known) > 1 and bool(np.ptp(known) <= 1e-12 * abs(known[0]))


def _against_own_target(own: dict[str, Any]) -> dict[str, Measure]:
    estimate, truth = own["estimate"], own["truth_own"]
    with np.errstate(all="ignore"):
        return {
            "bias": mean(estimate - truth),
            "relative_bias": mean(estimate / truth - 1),
            "rmse": root(mean((estimate - truth) ** 2)),
            "coverage": coverage(own["lower"], own["upper"], truth),
        }


def long_table(summary: xr.Dataset) -> pd.DataFrame:
    """``summary.csv``: a row with no age for each scenario and estimator, then one for each age."""
    by_age = [str(name) for name in summary.data_vars if str(name).endswith(_AT_AGE)]
    overall = summary.drop_dims("age").to_dataframe(("scenario", "estimator")).reset_index()
    ages = summary[by_age].to_dataframe(("scenario", "estimator", "age")).reset_index()
    ages = ages.rename(columns={name: name.removesuffix(_AT_AGE) for name in by_age})
    overall["order"] = range(len(overall))
    ages["order"] = np.arange(len(ages)) // summary.sizes["age"]
    table = pd.concat([overall, ages[ages["truth"].notna()]], ignore_index=True)
    table = table.sort_values("order", kind="stable").drop(columns=["order", "at_age"])
    last = [str(name) for name in summary.coords if name in table and name not in _FIRST_COLUMNS]
    middle = [name for name in table if name not in (*_FIRST_COLUMNS, *last)]
    table = table[[*_FIRST_COLUMNS, *middle, *last]]
    if summary["age"].dtype.kind == "i":
        table = table.astype({"age": "Int64"})
    return with_cautions_column(table, summary).reset_index(drop=True)
