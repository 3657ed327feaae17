"""A made-up assessment without noise, on which the catch-at-age model can be tried."""

from typing import Any

import numpy as np

from opmodel.assessment.records.assessment_series import Series
from opmodel.core.arrays import Floats


def example_fields() -> dict[str, Any]:
    """The fields of an `AssessmentData`: an unfished stock with an M of 0.2, then a fishery."""
    m, age = 0.2, np.arange(1.0, 11)
    full_f = np.interp(np.arange(20), [0, 12, 19], [0.02, 0.5, 0.15])
    f = full_f[:, None] / (1 + np.exp(-(age - 3) / 0.7))
    z = m + f
    numbers: Floats = np.tile(1000 * np.exp(-m * (age - 1)), (len(f), 1))
    numbers[0, -1] /= 1 - np.exp(-m)
    for year in range(1, len(f)):
        survivors = numbers[year - 1] * np.exp(-z[year - 1])
        numbers[year, 1:] = survivors[:-1]
        numbers[year, -1] += survivors[-1]
    weight = 5 * (1 - np.exp(-0.3 * age)) ** 3
    caught = numbers * f / z * (1 - np.exp(-z))
    seen = 0.01 * numbers * np.exp(-0.5 * z) / (1 + np.exp(-(age - 2) / 0.7))
    catch = Series(
        name="catch",
        total=caught @ weight,
        cv=0.05,
        at_age=caught,
        sample_size=200,
        total_unit="weight",
        weight=weight,
    )
    survey = Series(
        name="survey", total=seen.sum(axis=1), cv=0.2, at_age=seen, sample_size=200, timing=0.5
    )
    return {
        "year": np.arange(2001, 2021),
        "age": age,
        "catch": catch,
        "indices": (survey,),
        "maturity": 1 / (1 + np.exp(-(age - 3) / 0.5)),
        "stock_weight": weight,
    }
