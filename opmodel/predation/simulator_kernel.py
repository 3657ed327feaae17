"""The compiled search for the predation mortality (M2) that agrees with a year's mean numbers."""

from typing import NamedTuple

import numpy as np

from opmodel.core.arrays import Floats, Ints
from opmodel.core.compiled import kernel

#: Predation has settled when no rate changes by more than this, per year or as a share of itself.
SETTLED = 1e-12
MOST_ROUNDS = 20_000


class Year(NamedTuple):
    """A food web in one year. ``usual_kg`` is each stock's biomass at the start of the run."""

    weight_kg: Floats
    stock_of: Ints
    aged_class: Ints
    ration: Floats
    suitability: Floats
    given_kg: Floats
    other_kg: Floats
    usual_kg: Floats
    switching: float


@kernel
def solve_predation(numbers: Floats, z: Floats, year: Year, m2: Floats, available: Floats) -> bool:
    """Fill ``m2`` with the predation that is consistent with the year's mean numbers.

    ``z`` is all other mortality. Return whether the rates settled.
    """
    trial = np.zeros(len(m2))
    for _ in range(MOST_ROUNDS):
        write_predation(numbers, z + trial, year, m2, available)
        if np.all(np.abs(m2 - trial) <= SETTLED * np.maximum(trial, 1)):
            return True
        trial = (trial + m2) / 2
    return False


@kernel
def write_predation(numbers: Floats, z: Floats, year: Year, m2: Floats, available: Floats) -> None:
    """Fill ``m2`` and ``available``, for fish that die at the total rate ``z``."""
    aged = len(numbers)
    biomass, total = np.empty(aged), np.zeros(len(year.usual_kg))
    for i in range(aged):
        alive = -np.expm1(-z[i]) / z[i] if z[i] > 0 else 1.0
        biomass[i] = numbers[i] * alive * year.weight_kg[i]
        total[year.stock_of[i]] += biomass[i]
    interest = (total / year.usual_kg) ** year.switching
    for i in range(aged):
        available[i], m2[i] = biomass[i] * interest[year.stock_of[i]], 0.0
    for i in range(len(year.other_kg)):
        available[aged + i] = year.other_kg[i]
    for j in range(len(year.ration)):
        food = 0.0
        for i in range(len(available)):
            food += year.suitability[j, i] * available[i]
        eaters = biomass[year.aged_class[j]] if year.aged_class[j] >= 0 else year.given_kg[j]
        pressure = eaters * year.ration[j] / food
        for i in range(aged):
            m2[i] += pressure * year.suitability[j, i] * interest[year.stock_of[i]]
