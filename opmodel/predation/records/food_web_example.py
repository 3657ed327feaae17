"""A made-up food web without noise, on which every kind of VPA can be tried.

Herring are eaten by cod, which are aged too, and by seals, whose abundance is given. Neither
predator is eaten, and both also eat krill.
"""

from typing import Any

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.predation.records.food_web_diets import Feeding, Seasons, Stomachs
from opmodel.predation.records.food_web_members import (
    AgedSpecies,
    AgeIndex,
    GivenPredator,
    OtherFood,
)

_YEARS = np.arange(1, 31)
_HERRING_CM = 32 * (1 - np.exp(-0.35 * np.arange(2.0, 12)))
_COD_CM = np.array([30.0, 45, 60, 72, 82])
_SEAL_CM, _SEAL_KG, _KRILL_CM, _KRILL_KG = 150.0, 80.0, 4.0, 4e7
_M1, _RATION_PER_WEIGHT, _SIZE_A, _SIZE_B, _EVAC_A = 0.2, 3.0, 3.0, 12.0, 0.05


def example_fields() -> dict[str, Any]:
    """The fields of the example `FoodWebData`."""
    herring_kg, cod_kg = 1e-5 * _HERRING_CM**3, 1e-5 * _COD_CM**3
    effort = 0.3 + 0.1 * np.sin(_YEARS / 4)
    herring_f = np.outer(effort, np.minimum(np.arange(1, 11) / 3, 1))
    cod_f = np.outer(effort, [0.3, 0.7, 1, 1, 1])
    cod = _cohorts(3e5 * (1 + _YEARS / 30), cod_f + _M1)
    cod_mean = _mean_numbers(cod, cod_f + _M1)
    seals = 2e3 + 50.0 * _YEARS[:, None]
    demand = _RATION_PER_WEIGHT * np.hstack([cod_mean * cod_kg, seals * _SEAL_KG])

    suitability, m2 = _suitability(), np.zeros(herring_f.shape)
    recruits = 2e8 * (1 + 0.4 * np.cos(_YEARS))
    for _ in range(60):
        z = herring_f + _M1 + m2
        herring = _cohorts(recruits, z)
        herring_mean = _mean_numbers(herring, z)
        biomass = np.column_stack([herring_mean * herring_kg, np.full(len(_YEARS), _KRILL_KG)])
        food = biomass @ suitability.T
        m2 = (demand / food) @ suitability[:, :-1]
    diet = suitability * biomass[:, None, :] / food[:, :, None]

    def eating(classes: slice, weight_kg: Any) -> dict[str, Any]:
        sampled = diet[-3:-2, classes]
        stomachs = Stomachs(
            year=_YEARS[-3:-2], shares={"herring": sampled[..., :-1]}, other=sampled[..., -1]
        )
        feeding = Feeding(
            stomach_fraction=_RATION_PER_WEIGHT / (24 * 365 * _EVAC_A),
            evac_a=_EVAC_A,
            evac_b=0,
            size_a=_SIZE_A,
            size_b=_SIZE_B,
            rank={"herring": 1, "krill": 2},
        )
        ration_kg = _RATION_PER_WEIGHT * weight_kg
        return {"ration_kg": ration_kg, "stomachs": stomachs, "feeding": feeding}

    def caught(f: Floats, mean_numbers: Floats) -> dict[str, Any]:
        age = np.arange(1, f.shape[1] + 1)
        return {"age": age, "catch": f * mean_numbers, "m1": _M1, "terminal_f": f[-1, :-1]}

    survey = AgeIndex(index=1e-4 * herring * np.exp(-z / 2), time=0.5)
    prey = AgedSpecies(
        name="herring",
        weight_kg=herring_kg,
        length_cm=_HERRING_CM,
        indices=(survey,),
        **caught(herring_f, herring_mean),
    )
    predator = AgedSpecies(
        name="cod",
        weight_kg=cod_kg,
        length_cm=_COD_CM,
        **caught(cod_f, cod_mean),
        **eating(slice(0, -1), cod_kg),
    )
    seal = GivenPredator(
        name="seal",
        numbers=seals,
        biomass_kg=seals * _SEAL_KG,
        length_cm=_SEAL_CM,
        **eating(slice(-1, None), _SEAL_KG),
    )
    return {
        "year": _YEARS,
        "species": (prey, predator),
        "predators": (seal,),
        "other_food": (OtherFood(name="krill", biomass_kg=_KRILL_KG, length_cm=_KRILL_CM),),
        "seasons": Seasons(temp_c=10),
    }


def _suitability() -> Floats:
    """``[predator, prey]``, for cod and then seals, eating herring and then krill."""
    ratio = np.append(_HERRING_CM, _KRILL_CM) / np.append(_COD_CM, _SEAL_CM)[:, None]
    size = ratio ** (_SIZE_A - 1) * np.maximum(1 - ratio, 0) ** (_SIZE_B - 1)
    return np.asarray(size * np.append(np.full(len(_HERRING_CM), 2.0), 1))


def _cohorts(recruits: Floats, z: Floats) -> Floats:
    """``[year, age]``: numbers at the start of each year, with a plus group."""
    numbers = np.empty(z.shape)
    numbers[0], numbers[:, 0] = recruits[0] * np.exp(-0.6 * np.arange(z.shape[1])), recruits
    for year in range(1, len(z)):
        survivors = numbers[year - 1] * np.exp(-z[year - 1])
        numbers[year, 1:] = survivors[:-1]
        numbers[year, -1] += survivors[-1]
    return numbers


def _mean_numbers(numbers: Floats, z: Floats) -> Floats:
    return np.asarray(numbers * -np.expm1(-z) / z)
