"""From a cube of replicates to tables of performance measures, one scenario at a time.

In order: the summary, paired differences, errors by year, errors in growth, and Table 2 of
Siegfried and Sansó.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from estimators.registry import in_table_order
from estimators.results import Status
from opmodel.core.arrays import Floats
from studies.simulation.results import layout
from studies.simulation.results.error_at_age import squared_error_at_age
from studies.simulation.results.errors import (
    Errors,
    blocks,
    each_scenario,
    error_variables,
    is_drawn,
    join_parts,
    squared_errors,
    with_failures_charged,
)
from studies.simulation.results.failures import failures, with_cautions_column
from studies.simulation.results.layout import GROWTH_ESTIMATOR, GROWTH_VARIABLES, SCORED_YEAR
from studies.simulation.results.measures import (
    Accuracy,
    Measure,
    coverage,
    mean,
    performance,
    root,
    share,
    with_errors,
)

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
        arrays = {name: values[some] for name, values in scenario.items() if name not in _BY_AGE}
        at_age = [
            _at_age(estimate, scenario["truth_at_age"])
            for estimate in scenario["estimate_at_age"][some]
        ]
        by_age = {name: np.array([estimate[name] for estimate in at_age]) for name in at_age[0]}
        parts.append(_measures(arrays, by_age, of_z[some]))
    return join_parts(parts)


def _at_age(estimate: Floats, truth: Floats) -> dict[str, Any]:
    """One estimator's measures at each age."""
    parts = []
    for ages in blocks(truth.shape[1], len(truth)):
        accuracy = Accuracy(estimate[:, ages], truth[:, ages])
        parts.append(accuracy.counts | with_errors(accuracy.measures))
    return {name + _AT_AGE: values for name, values in join_parts(parts).items()}


def _measures(
    arrays: dict[str, Floats], by_age: dict[str, Any], of_z: NDArray[np.bool_]
) -> dict[str, Any]:
    """Some estimators' measures in the summary's order, from arrays by estimator and replicate."""
    columns = {name: values.T for name, values in arrays.items()}
    measures = performance(
        columns["estimate"], columns["truth"], columns["se"], columns["lower"], columns["upper"]
    )
    in_logs = {name: measures.pop(name) for name in list(measures) if name.startswith("log_")}
    measures |= by_age
    own_truth, against_own = mean(columns["truth_own"]).value, _against_own_target(columns)
    more = {"at_age_error": root(mean(columns["squared_error"]))}
    for name, measure in against_own.items():
        more[f"{name}_z"] = Measure(*np.where(of_z, measure, np.nan))
    more |= {
        name: mean(values) for name, values in columns.items() if name.startswith("diagnostic_")
    }
    measures["truth_z"] = np.where(of_z, own_truth, np.nan)
    measures |= with_errors(more)
    measures["flag"] = np.array(
        [SAME_VALUE if _is_stuck(measure) else "" for measure in arrays["estimate"]]
    )
    charged = with_failures_charged(arrays["ranked_by"], ~np.isfinite(arrays["estimate"]))
    measures |= with_errors({"ranking_error": root(mean(charged.T))})
    measures["truth_own"] = own_truth
    measures |= with_errors({f"{name}_own": measure for name, measure in against_own.items()})
    in_logs |= with_errors({"at_age_log_error": root(mean(columns["squared_log_error"]))})
    return measures | in_logs


def _is_stuck(estimate: Floats) -> bool:
    known = estimate[np.isfinite(estimate)]
    return len(known) > 1 and bool(np.ptp(known) <= 1e-12 * abs(known[0]))


def _against_own_target(columns: dict[str, Any]) -> dict[str, Measure]:
    estimate, truth = columns["estimate"], columns["truth_own"]
    with np.errstate(all="ignore"):
        return {
            "bias": mean(estimate - truth),
            "relative_bias": mean(estimate / truth - 1),
            "rmse": root(mean((estimate - truth) ** 2)),
            "coverage": coverage(columns["lower"], columns["upper"], truth),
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


# Paired differences.


def paired_differences(summary: xr.Dataset, errors: Iterable[Errors]) -> pd.DataFrame:
    """Each estimator less each earlier one, over the replicates in which both succeeded.

    ``difference`` is in the estimate, per year. ``absolute_error_difference`` is in the absolute
    relative error against the one true M, so a negative one favours ``estimator``.
    ``absolute_log_error_difference`` is the same in logs.
    """
    names, scenarios = summary["estimator"].to_numpy(), summary["scenario"].to_numpy()
    if len(names) < 2:
        return pd.DataFrame(columns=["scenario"])
    earlier, later = np.triu_indices(len(names), 1)
    labels = {
        "scenario": np.repeat(scenarios.astype(object), len(later)),
        "estimator": np.tile(names.astype(object)[later], len(scenarios)),
        "reference": np.tile(names.astype(object)[earlier], len(scenarios)),
    }
    return pd.DataFrame(labels | join_parts([_in_scenario(scenario) for scenario in errors]))


def _in_scenario(scenario: Errors) -> dict[str, Any]:
    estimate, truth, parts = scenario.estimate.T, scenario.truth.T, []
    with np.errstate(all="ignore"):
        errors, in_logs = np.abs(estimate / truth - 1), np.abs(np.log(estimate / truth))
        for reference in range(estimate.shape[1] - 1):
            later = slice(reference + 1, None)
            difference = estimate[:, later] - estimate[:, [reference]]
            measures = {
                "difference": mean(difference),
                "absolute_error_difference": mean(errors[:, later] - errors[:, [reference]]),
            }
            logs = mean(in_logs[:, later] - in_logs[:, [reference]])
            parts.append(
                {"n_pairs": np.isfinite(difference).sum(axis=0)}
                | with_errors(measures)
                | with_errors({"absolute_log_error_difference": logs})
            )
    return join_parts(parts)


# Errors by year.

_PERIODS = 3
_YEARLY_KEYS = ["scenario", "estimator"]


class _Tables(NamedTuple):
    """One estimator in one scenario. The tables are by replicate, scored year and age."""

    names: dict[str, str]
    years: Floats
    estimate: Floats
    truth: Floats
    age_weights: Floats
    usable: NDArray[np.bool_]

    def in_years(self, years: slice) -> tuple[Floats, Floats]:
        """The estimates in some years, blank where they failed, and the truths."""
        estimate = np.where(self.usable[:, None, None], self.estimate[:, years], np.nan)
        return estimate, self.truth[:, years]

    @property
    def spans(self) -> list[slice]:
        """The years, few enough at a time to do arithmetic on."""
        return blocks(len(self.years), self.truth[:, 0].size)


def by_year_table(cube: xr.Dataset) -> pd.DataFrame:
    """A row for each scenario, estimator, year and age. Failed replicates are left out."""
    parts = []
    for tables in _each(cube):
        year, age = np.meshgrid(tables.years, cube["age"].to_numpy(), indexing="ij")
        columns = {"year": year, "age": age}
        columns |= join_parts([_yearly_measures(*tables.in_years(span)) for span in tables.spans])
        table = pd.DataFrame(
            tables.names | {name: values.ravel() for name, values in columns.items()}
        )
        parts.append(table[table["truth"].notna()])
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=_YEARLY_KEYS)


def _yearly_measures(estimate: Floats, truth: Floats) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        error = estimate / truth - 1
    measures = {
        "mean": mean(estimate),
        "relative_bias": mean(error),
        "relative_rmse": root(mean(error**2)),
    }
    n_ok = np.isfinite(estimate).sum(axis=0)
    return {"truth": mean(truth).value} | with_errors(measures) | {"n_ok": n_ok}


def by_period_table(cube: xr.Dataset) -> pd.DataFrame:
    """The root mean square relative error in each third of the scored years."""
    rows = []
    for tables in _each(cube):
        weights = tables.age_weights[:, None, :]
        squares = np.hstack(
            [squared_error_at_age(*tables.in_years(s), weights) for s in tables.spans]
        )
        for span in np.array_split(np.arange(len(tables.years)), min(_PERIODS, len(tables.years))):
            error = root(mean(squares[:, span].mean(axis=1)))
            years = {"first_year": tables.years[span[0]], "last_year": tables.years[span[-1]]}
            rows.append(tables.names | years | {"error": error.value, "error_mcse": error.mcse})
    return pd.DataFrame(
        rows, columns=[*_YEARLY_KEYS, "first_year", "last_year", "error", "error_mcse"]
    )


def _each(cube: xr.Dataset) -> Iterator[_Tables]:
    if SCORED_YEAR not in cube.dims:
        return
    read = each_scenario(cube, ["estimate", "estimate_by_year", "truth_by_year", "age_weight"])
    for name, arrays in zip(cube["scenario"].to_numpy().tolist(), read, strict=True):
        # A scenario's scored years follow one another.
        first, last = np.flatnonzero(np.isfinite(arrays["truth_by_year"][0]).any(axis=1))[[0, -1]]
        scored = slice(first, last + 1)
        for at, estimator in enumerate(cube["estimator"].to_numpy()):
            yield _Tables(
                {"scenario": name, "estimator": estimator},
                cube[SCORED_YEAR].to_numpy()[scored],
                arrays["estimate_by_year"][at, :, scored],
                arrays["truth_by_year"][:, scored],
                arrays["age_weight"],
                np.isfinite(arrays["estimate"][at]),
            )


# Errors in growth.

_MEASURES = (
    *("mean", "relative_bias", "median_relative_error", "median_absolute_relative_error"),
    *("log_bias", "log_rmse", "coverage", "failure_rate", "caution_rate"),
)
_GROWTH_KEYS = ("estimator", "title", "quantity")
_NUMBERS = (
    *("truth", "n_ok", "n_failed", "error_10", "error_90"),
    *(name + ending for name in _MEASURES for ending in ("", "_mcse")),
)
#: The table's columns, apart from the scenario and its factors.
GROWTH_COLUMNS = (*_GROWTH_KEYS, *_NUMBERS)


def growth_table(cube: xr.Dataset) -> pd.DataFrame:
    """A row for each scenario and result of a source. Failures are left out of the errors."""
    factors, rows = json.loads(cube.attrs["factors"]), []
    for position in range(cube.sizes["scenario"] if GROWTH_ESTIMATOR in cube.dims else 0):
        scenario = cube[list(GROWTH_VARIABLES)].isel(scenario=position).load()
        for at in range(cube.sizes[GROWTH_ESTIMATOR]):
            result = scenario.isel({GROWTH_ESTIMATOR: at})
            labels = {name: result[name].item() for name in ("scenario", *factors)}
            stored = (GROWTH_ESTIMATOR, "growth_title", "growth_quantity")
            labels |= {
                key: result[name].item() for key, name in zip(_GROWTH_KEYS, stored, strict=True)
            }
            rows.append(labels | _growth_measures(result))
    return pd.DataFrame(rows, columns=["scenario", *factors, *GROWTH_COLUMNS])


def growth_failures(cube: xr.Dataset) -> pd.DataFrame:
    """How often each result had each reason: failures, and cautions on successes."""
    if GROWTH_ESTIMATOR not in cube.dims:
        return pd.DataFrame(columns=["estimator", "status", "reason", "count"])
    names = {GROWTH_ESTIMATOR: "estimator", "growth_status": "status", "growth_reason": "reason"}
    return failures(cube[["growth_status", "growth_reason", "reason_text"]].rename(names))


def _growth_measures(result: xr.Dataset) -> dict[str, float]:
    estimate, truth, se, lower, upper, status = (
        result[f"growth_{name}"].to_numpy()
        for name in ("estimate", "truth", "se", "lower", "upper", "status")
    )
    measures = performance(estimate, truth, se, lower, upper)
    measures |= with_errors({"caution_rate": share((status == Status.CAUTION).astype(float))})
    errors = (estimate / truth - 1)[np.isfinite(estimate / truth)]
    ends = np.quantile(errors, [0.1, 0.9]) if errors.size else [np.nan] * 2
    measures |= {"error_10": ends[0], "error_90": ends[1]}
    return {name: np.asarray(measures[name]).item() for name in _NUMBERS}


# Table 2.


def groups_of(summary: xr.Dataset) -> dict[str, str]:
    """Each estimator's heading, in table order. Estimators of Z are marked."""
    names, groups, kinds = (
        summary[key].to_numpy().tolist() for key in ("estimator", "group", "estimates")
    )
    headings = [
        f"{group} (Z)" if kind == "Z" else group for group, kind in zip(groups, kinds, strict=True)
    ]
    return {name: headings[names.index(name)] for name in in_table_order(names, headings)}


def study_table2(summary: xr.Dataset) -> pd.DataFrame:
    """By scenario and age: the weight, the true M, and each estimator's mean."""
    index = ("scenario", "age")
    table = pd.DataFrame(
        {
            "weight_kg": summary["weight_g"].transpose(*index).to_series() / 1000,
            "true_M": summary["truth_at_age"].isel(estimator=0).transpose(*index).to_series(),
            **{
                name: summary["mean_at_age"].sel(estimator=name).transpose(*index).to_series()
                for name in groups_of(summary)
            },
        }
    )
    return table[table["true_M"].notna()].reset_index()
