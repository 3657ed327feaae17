"""Scoring estimates against the true M in each year and at each age."""

from typing import Any

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.observed.targets import Target
from studies.simulation.results.error_at_age import squared_error_at_age, squared_log_error_at_age

M_BY_YEAR = Target("M", by=("year", "age"))
#: Under this name, `studies.simulation.run.chunks.estimates` keeps an estimator's own rows by year.
OWN_TABLE = "estimate_by_year"


def in_every_year(at_age: Floats, own_table: Floats | None, years: int) -> Floats:
    """An estimator's own table by year and age or, if it has none, its schedule in every year."""
    if own_table is not None:
        return own_table
    return np.repeat(at_age[..., None, :], years, axis=-2)


def errors_by_year(tables: Floats, truth: Floats, age_weights: Floats) -> dict[str, Any]:
    """Squared errors over years, which count alike, and ages, which have the truth's weights.

    The last two axes of ``tables`` and ``truth`` are year and age.
    """
    weights = age_weights[..., None, :]
    return {
        "squared_error": squared_error_at_age(tables, truth, weights).mean(axis=-1),
        "squared_log_error": squared_log_error_at_age(tables, truth, weights).mean(axis=-1),
    }
