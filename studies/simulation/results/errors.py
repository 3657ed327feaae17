"""Each replicate's error, read from a cube, and the charge for a failure."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from opmodel.core.arrays import Floats
from studies.simulation.results.error_at_age import squared_error_at_age, squared_log_error_at_age
from studies.simulation.results.reading import blocks, each_scenario


def is_drawn(cube: xr.Dataset) -> bool:
    """Whether a cube or its summary is of a drawn study, which is ranked by errors in logs."""
    return bool(cube.attrs.get("drawn", 0))


def is_by_year(cube: xr.Dataset) -> bool:
    """Whether a cube or its summary is of a study whose errors are over years as well as ages."""
    return bool(cube.attrs.get("by_year", 0))


class Errors(NamedTuple):
    """One scenario's estimates and errors, each by estimator and replicate.

    Parameters
    ----------
    estimate, truth
        The estimate per year, which is NaN if it failed, and the study's one true M.
    squares
        The squared error at age, of the kind that the study is ranked by.
    """

    estimate: Floats
    truth: Floats
    squares: Floats

    @property
    def failed(self) -> NDArray[np.bool_]:
        """Where there was no estimate."""
        return ~np.isfinite(self.estimate)


def error_variables(cube: xr.Dataset) -> list[str]:
    """The variables that a scenario's `Errors` are worked out from."""
    if is_drawn(cube) or is_by_year(cube):
        return ["estimate", "truth", "squared_error", "squared_log_error"]
    return ["estimate", "truth", "estimate_at_age", "truth_at_age", "age_weight"]


def each_scenarios_errors(cube: xr.Dataset, positions: range | None = None) -> Iterator[Errors]:
    """Read the errors of one scenario after another."""
    for own in each_scenario(cube, error_variables(cube), positions):
        yield Errors(own["estimate"], own["truth"], squared_errors(own, is_drawn(cube)))


def squared_errors(scenario: Mapping[str, Any], in_logs: bool) -> Floats:
    """The squared error at age in one scenario, by estimator and replicate.

    A drawn study has stored its errors, since it does not keep every age of every stock, and so
    has one that is scored by year.
    """
    stored = "squared_log_error" if in_logs else "squared_error"
    if stored in scenario:
        return np.asarray(scenario[stored])
    squared = squared_log_error_at_age if in_logs else squared_error_at_age
    schedules, truth, weight = (
        scenario[name] for name in ("estimate_at_age", "truth_at_age", "age_weight")
    )
    errors = np.empty(schedules.shape[:2])
    for rows in blocks(len(truth), schedules[:, 0].size):
        errors[:, rows] = squared(schedules[:, rows], truth[rows], weight[rows])
    return np.where(np.isfinite(scenario["estimate"]), errors, np.nan)


def with_failures_charged(squares: Floats, failed: NDArray[np.bool_]) -> Floats:
    """Squared errors by replicate (the last axis), with a charge in place of each failure.

    The charge is an error of 100% (in logs, of 1) or, if larger, the estimator's own error where it
    succeeded. It depends on no other estimator. The error that a failure hid may be larger still,
    so a lead must also hold in the `worst_case`.
    """
    known = np.isfinite(squares)
    own = np.where(known, squares, 0).sum(axis=-1) / np.maximum(known.sum(axis=-1), 1)
    return np.where(failed, np.maximum(own, 1.0)[..., None], squares)


def worst_case(squares: Floats, failed: NDArray[np.bool_]) -> Floats:
    """Squared errors by estimator and replicate, with each failure at its worst.

    That is the usual charge or, if larger, the worst error that any estimator made there.
    """
    charged = with_failures_charged(squares, failed)
    worst = np.where(np.isfinite(squares), squares, 0).max(axis=0)
    return np.where(failed, np.maximum(charged, worst), charged)
