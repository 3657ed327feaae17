"""Differences between estimators on the same replicates."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from studies.simulation.results.errors import Errors
from studies.simulation.results.measures import mean, with_errors
from studies.simulation.results.reading import joined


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
    return pd.DataFrame(labels | joined([_in_scenario(own) for own in errors]))


def _in_scenario(own: Errors) -> dict[str, Any]:
    estimate, truth, parts = own.estimate.T, own.truth.T, []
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
    return joined(parts)
