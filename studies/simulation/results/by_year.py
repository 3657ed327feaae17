"""Performance year by year, in a study whose truth is M by year and age."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from opmodel.core.arrays import Floats
from studies.simulation.results.error_at_age import squared_error_at_age
from studies.simulation.results.layout import SCORED_YEAR
from studies.simulation.results.measures import mean, root, with_errors
from studies.simulation.results.reading import blocks, each_scenario, joined

_PERIODS = 3
_KEYS = ["scenario", "estimator"]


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
    for own in _each(cube):
        year, age = np.meshgrid(own.years, cube["age"].to_numpy(), indexing="ij")
        columns = {"year": year, "age": age}
        columns |= joined([_measures(*own.in_years(span)) for span in own.spans])
        table = pd.DataFrame(own.names | {name: own.ravel() for name, own in columns.items()})
        parts.append(table[table["truth"].notna()])
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=_KEYS)


def _measures(estimate: Floats, truth: Floats) -> dict[str, Any]:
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
    for own in _each(cube):
        weights = own.age_weights[:, None, :]
        squares = np.hstack([squared_error_at_age(*own.in_years(s), weights) for s in own.spans])
        for span in np.array_split(np.arange(len(own.years)), min(_PERIODS, len(own.years))):
            error = root(mean(squares[:, span].mean(axis=1)))
            years = {"first_year": own.years[span[0]], "last_year": own.years[span[-1]]}
            rows.append(own.names | years | {"error": error.value, "error_mcse": error.mcse})
    return pd.DataFrame(rows, columns=[*_KEYS, "first_year", "last_year", "error", "error_mcse"])


def _each(cube: xr.Dataset) -> Iterator[_Tables]:
    if SCORED_YEAR not in cube.dims:
        return
    read = each_scenario(cube, ["estimate", "estimate_by_year", "truth_by_year", "age_weight"])
    for name, own in zip(cube["scenario"].to_numpy().tolist(), read, strict=True):
        # A scenario's scored years follow one another.
        first, last = np.flatnonzero(np.isfinite(own["truth_by_year"][0]).any(axis=1))[[0, -1]]
        scored = slice(first, last + 1)
        for at, estimator in enumerate(cube["estimator"].to_numpy()):
            yield _Tables(
                {"scenario": name, "estimator": estimator},
                cube[SCORED_YEAR].to_numpy()[scored],
                own["estimate_by_year"][at, :, scored],
                own["truth_by_year"][:, scored],
                own["age_weight"],
                np.isfinite(own["estimate"][at]),
            )
