"""The doubts about a study's own scenarios, which go with every table of its results."""

import json

import pandas as pd
import xarray as xr

from estimators.results import joined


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
