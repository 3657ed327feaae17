"""Failures and cautions: those of estimates, counted by reason, and those about scenarios."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from estimators.results import Status, joined
from studies.simulation.results.errors import each_scenario, join_parts

#: The attributes by which a netCDF reader names each status.
STATUS_FLAGS = {
    "flag_values": np.array(list(Status), dtype=np.int8),
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}


def failures(cube: xr.Dataset) -> pd.DataFrame:
    """How often each estimator gave each reason: failures, and cautions on successes."""
    names, scenarios = cube["estimator"].to_numpy(), cube["scenario"].to_numpy()
    texts, parts = cube["reason_text"].to_numpy().astype(object), []
    for position, arrays in enumerate(each_scenario(cube, ["status", "reason"])):
        outcomes = distinct_outcomes(arrays["status"], arrays["reason"])
        parts.append(outcomes | {"scenario": np.full(len(outcomes["count"]), position)})
    outcomes = join_parts(parts)
    rows = pd.DataFrame(
        {
            "estimator": names[outcomes["row"]],
            "status": [Status(code).words for code in outcomes["status"]],
            "reason": texts[outcomes["reason"]],
            "count": outcomes["count"],
            "scenario": scenarios.astype(object)[outcomes["scenario"]],
            "replicate": outcomes["first"] + 1,
        }
    )
    # Cautions that differ only in their numbers are of one kind, for which the first stands.
    kinds = rows["reason"].astype(str).str.replace(r"\d[\d., ]*", "#", regex=True)
    first = rows["reason"].groupby([rows["estimator"], rows["status"], kinds]).transform("first")
    rows["reason"] = rows["reason"].mask(rows["status"] == Status.CAUTION.words, first)
    counted = rows.groupby(["estimator", "status", "reason"], sort=False).agg(
        count=("count", "sum"),
        scenario=("scenario", "first"),
        replicate=("replicate", "first"),
    )
    return counted.reset_index().sort_values("count", ascending=False, kind="stable")


def distinct_outcomes(status: Any, reason: Any) -> dict[str, Any]:
    """Count each status and reason in each row of a scenario, in the order first met.

    OK is left out, and so is the negative status of what was not tried.

    Returns
    -------
    dict
        Arrays of the ``row``, ``status``, ``reason``, ``count`` and ``first`` replicate from 0.
    """
    row, replicate = np.nonzero(status > Status.OK)
    status, reason = status[row, replicate], reason[row, replicate]
    key = (row * (max(Status) + 1) + status) * (int(reason.max(initial=0)) + 1) + reason
    _, first, count = np.unique(key, return_index=True, return_counts=True)
    first, count = np.sort(first), count[np.argsort(first)]
    columns = {"row": row, "status": status, "reason": reason, "first": replicate}
    return {name: values[first] for name, values in columns.items()} | {"count": count}


def scenario_cautions(results: xr.Dataset) -> dict[str, str]:
    """The caution of each scenario that has one, from a cube or its summary."""
    stored = json.loads(results.attrs.get("study", "{}")).get("cautions_by_scenario", {})
    return {name: joined(*doubts) for name, doubts in stored.items() if doubts}


def with_cautions_column(table: pd.DataFrame, results: xr.Dataset) -> pd.DataFrame:
    """Add a last column, ``caution``, to a table by scenario, if any scenario has one."""
    cautions = scenario_cautions(results)
    if not cautions:
        return table
    # A factor or an estimator may have that name already.
    column = "scenario caution" if "caution" in table else "caution"
    return table.assign(**{column: [cautions.get(name, "") for name in table["scenario"]]})
