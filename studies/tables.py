"""Results as data frames: Table 2 of Siegfried and Sansó, rankings and lists of estimates."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from estimators.registry import group_rank
from estimators.results import Estimate

#: An estimator that fails more often is ranked after the rest: its successes are a selection.
MOST_FAILURES = 0.1


def by_group(names: Sequence[str], groups: Sequence[str]) -> list[str]:
    """Constant, weight-based, length-based, age-based, then the other groups as they come."""
    order = {
        name: (group_rank(g), list(groups).index(g)) for name, g in zip(names, groups, strict=True)
    }
    return sorted(names, key=order.__getitem__)


def groups_of(summary: xr.Dataset) -> dict[str, str]:
    """Each estimator's heading, in table order. Estimators of Z are marked."""
    names, groups, kinds = (
        summary[key].to_numpy().tolist() for key in ("estimator", "group", "estimates")
    )
    headings = [group + " (Z)" * (kind == "Z") for group, kind in zip(groups, kinds, strict=True)]
    return {name: headings[names.index(name)] for name in by_group(names, headings)}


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


def overall(summary: xr.Dataset) -> pd.DataFrame:
    """A row for each scenario and estimator, with its rank there by error at age."""
    table = summary.drop_dims("age").to_dataframe(("scenario", "estimator")).reset_index()
    key = table["at_age_error"].fillna(1e12) + 1e6 * (table["failure_rate"] > MOST_FAILURES)
    return table.assign(rank=key.groupby(table["scenario"]).rank(method="min").astype(int))


def ranking(summary: xr.Dataset) -> pd.DataFrame:
    """Estimators over all scenarios, best first by their mean error at age."""
    groups = overall(summary).groupby("estimator", sort=False)
    table = groups.agg(
        estimates=("estimates", "first"),
        at_age_error=("at_age_error", "mean"),
        # Scenarios share draws, so the mean of their errors' MCSEs is the safe upper bound.
        at_age_error_mcse=("at_age_error_mcse", "mean"),
        best_rank=("rank", "min"),
        worst_rank=("rank", "max"),
        least_bias=("relative_bias", "min"),
        most_bias=("relative_bias", "max"),
        cv=("cv", "mean"),
        coverage=("coverage", "mean"),
        failure_rate=("failure_rate", "mean"),
        n_failed=("n_failed", "sum"),
        flag=("flag", "max"),
    )
    order = np.lexsort(
        (table["at_age_error"].fillna(np.inf), table["failure_rate"] > MOST_FAILURES)
    )
    return table.iloc[order].reset_index()


def estimate_table(results: Mapping[str, Estimate], value: str) -> pd.DataFrame:
    """A row for each constant estimate, whose column is named ``value``."""
    return pd.DataFrame(
        {"estimator": name, value: float(own.value), "se": float(own.se)}
        | {"lower": float(own.lower), "upper": float(own.upper)}
        | {"status": own.status.words, "reason": own.reason}
        for name, own in results.items()
    )
