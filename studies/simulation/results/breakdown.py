"""Where each estimator fails: its errors in logs, in each band of each titled draw."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from opmodel.core.arrays import Floats
from studies.simulation.results.bands import Band, bands_of, titled_draws
from studies.simulation.results.errors import each_scenarios_errors, is_drawn, with_failures_charged
from studies.simulation.results.measures import mean, root, share, spread, with_errors

_MEASURES = ("log_error", "log_bias", "log_sd", "failure_rate")
COLUMNS = (
    *("scenario", "draw", "title", "band", "low", "middle", "high", "stocks", "estimator"),
    *(name for measure in _MEASURES for name in (measure, f"{measure}_mcse")),
)


def errors_by_draw(cube: xr.Dataset, draws: pd.DataFrame) -> pd.DataFrame:
    """Measure each estimator in each band of each titled draw. See `Results.errors_by_draw`."""
    tables = list(_tables(cube, draws)) if is_drawn(cube) else []
    if not tables:
        return pd.DataFrame(columns=list(COLUMNS))
    return pd.concat(tables, ignore_index=True)[list(COLUMNS)]


def _tables(cube: xr.Dataset, draws: pd.DataFrame) -> Iterator[pd.DataFrame]:
    ids = cube["estimator"].to_numpy()
    for name, own in zip(cube["scenario"].to_numpy(), each_scenarios_errors(cube), strict=True):
        errors, squares, failed = np.log(own.estimate / own.truth), own.squares, own.failed
        for draw in titled_draws(cube, draws, name):
            place = {"scenario": name, "draw": draw.name, "title": draw.title, "estimator": ids}
            for band in bands_of(draw):
                at = band.members
                measures = _log_measures(errors[:, at], squares[:, at], failed[:, at])
                yield pd.DataFrame(place | _described(band) | measures)


def _described(band: Band) -> dict[str, Any]:
    values = {"low": band.low, "middle": band.middle, "high": band.high}
    return {"band": band.label, "stocks": len(band.members), **values}


def _log_measures(errors: Floats, squares: Floats, failed: Any) -> dict[str, Any]:
    """Measure some stocks' errors in logs, as the ranking does for all of them.

    Parameters
    ----------
    errors, squares, failed
        By estimator and stock: ``ln(estimate / truth)``, the squared log error at age, and whether
        there was no estimate.
    """
    charged = np.where(
        failed.all(axis=1, keepdims=True), np.nan, with_failures_charged(squares, failed)
    )
    return with_errors(
        {
            "log_error": root(mean(charged.T)),
            "log_bias": mean(errors.T),
            "log_sd": spread(errors.T),
            "failure_rate": share(failed.T.astype(float)),
        }
    )
