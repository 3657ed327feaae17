"""Signs that a food web's tables are in the wrong units, which a fit would take in silence.

The limits are our own, and wide: a slip of units is a factor of 10 in length, or 1,000 otherwise.
"""

from collections.abc import Iterator

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.predation.records.food_web import FoodWebData
from opmodel.predation.records.members import AgedSpecies
from studies.io.unit_checks import LEANEST, STOUTEST, condition
from studies.io.year_age import in_another_unit, spans

UNITS = "catch and numbers are in fish, and weights, rations and biomass in kg"
#: A year's food, in body weights.
_RATION = (0.1, 100.0)
#: The weight of a species that is eaten, over the weight that is caught.
_EATEN_OVER_CAUGHT = 100.0
#: A given biomass under this share of the yearly catch of the aged species is probably in tonnes.
_LEAST_BIOMASS = 0.003
_MOST_M1, _MOST_STOMACH = 5.0, 0.2
_JUMPS = {"catch": 200.0, "weight_kg": 20.0}


def check_units(web: FoodWebData) -> Iterator[str]:
    """Describe each value that looks as if it were in another unit."""
    for fish in web.species:
        yield from _of_species(fish, web.year)
    yield from _of_stomachs(web)
    if web.seasons is not None:
        yield from _of_feeding(web)


def _of_species(fish: AgedSpecies, year: Floats) -> Iterator[str]:
    if fish.m1.max() > _MOST_M1:
        yield f"M1 of {fish.name} reaches {fish.m1.max():g} a year; is that a code or a percentage?"
    for name, jump in _JUMPS.items():
        values = getattr(fish, name)
        if values is not None and (odd := in_another_unit(values, jump)).any():
            yield (
                f"the {name} of {fish.name} in {spans(year[odd])} differs over {jump:g}-fold from "
                "that of other years; is it in another unit?"
            )
    if fish.weight_kg is None:
        return
    if fish.length_cm is not None:
        build = np.median(condition(1000 * fish.weight_kg, fish.length_cm))
        if not LEANEST < build < STOUTEST:
            yield (
                f"{fish.name} of {fish.length_cm[-1, -1]:.3g} cm weigh "
                f"{fish.weight_kg[-1, -1]:.3g} kg, which is not the shape of a fish; are these "
                "grams or millimetres?"
            )
    if fish.ration_kg is not None and fish.ration_kg.any():
        ration = np.median((fish.ration_kg / fish.weight_kg)[fish.ration_kg > 0])
        if not _RATION[0] < ration < _RATION[1]:
            yield (
                f"{fish.name} eat {ration:.3g} times their weight in a year; ration_kg is the food "
                "of one fish in a year, in kg"
            )


def _of_stomachs(web: FoodWebData) -> Iterator[str]:
    """Set what the stomachs say is eaten against the size of the prey, and against its catch."""
    for eater in web.eaters:
        if eater.stomachs is None:
            continue
        rows = np.searchsorted(web.year, eater.stomachs.year)
        ration = eater.ration_kg[rows][:, :, None]
        for name, share in eater.stomachs.shares.items():
            prey = web.named(name)
            too_heavy = (prey.weight_kg[rows][:, None, :] > ration) & (ration > 0)
            if share[too_heavy].sum() > share.sum() / 2:
                yield (
                    f"most {name} in the stomachs of {eater.name} weigh more than its food for a "
                    f"whole year; {UNITS}"
                )
            if isinstance(eater, AgedSpecies):
                continue
            eaten = (eater.numbers[rows][:, :, None] * ration * share).sum()
            caught = (prey.catch * prey.weight_kg)[rows].sum()
            if eaten > _EATEN_OVER_CAUGHT * caught:
                yield (
                    f"by its stomachs, {eater.name} eats {eaten / caught:,.0f} times the weight "
                    f"of {name} that is caught; {UNITS}"
                )


def _of_feeding(web: FoodWebData) -> Iterator[str]:
    caught = sum((fish.catch * fish.weight_kg).sum() for fish in web.species)
    given = {fish.name: fish.biomass_kg.sum() for fish in web.predators}
    given["other food"] = sum(food.biomass_kg.sum() for food in web.other_food)
    for name, biomass in given.items():
        if 0 < biomass < _LEAST_BIOMASS * caught:
            yield (
                f"the biomass of {name} is only {biomass / caught:.2g} times the yearly catch of "
                f"the aged species; {UNITS}"
            )
    for fish in web.eaters:
        if fish.feeding and (fullest := fish.feeding.stomach_fraction.max()) > _MOST_STOMACH:
            yield f"the stomach_fraction of {fish.name} reaches {fullest:g}; is that a percentage?"
