"""A study's means as Table 2 of Siegfried and Sansó, and the order of its columns."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from estimators.registry import group_rank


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
    headings = [
        f"{group} (Z)" if kind == "Z" else group for group, kind in zip(groups, kinds, strict=True)
    ]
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
