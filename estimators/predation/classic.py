"""Classic MSVPA: rations are given, and suitabilities are worked out from stomach contents."""

import numpy as np

from estimators.predation.cohorts import by_class
from estimators.predation.diets import (
    Diet,
    Label,
    LackingError,
    aged_labels,
    aged_rows,
    aged_table,
    labels,
    needed,
    positions_among_aged,
)
from opmodel.core.arrays import Floats
from opmodel.predation.records.food_web import FoodWebData
from opmodel.predation.records.food_web_diets import OTHER
from opmodel.predation.records.food_web_members import AgedSpecies, GivenPredator

#: The biomass of other food where none is given. Its level cancels out of M2.
DEFAULT_OTHER_FOOD_KG = 1e9


def classic_diet(data: FoodWebData) -> Diet:
    """The diet of classic MSVPA, whose suitabilities are the same in every year.

    [seen] A prey's suitability is its share of the stomach over its biomass, normalised. [ours]
    With several years of stomachs, those ratios are averaged before they are normalised: averaging
    afterwards would make M2 depend on the arbitrary level of other food.
    """
    prey = (*aged_labels(data), (OTHER, ""))
    other_food = np.full(len(data.year), DEFAULT_OTHER_FOOD_KG)
    if data.other_food:
        other_food = np.hstack([one.biomass_kg for one in data.other_food]).sum(axis=1)
    sampled = sorted({year for one in data.eaters if one.stomachs for year in one.stomachs.year})
    columns = np.searchsorted(data.year, sampled)

    predators: list[Label] = []
    appetites, stomachs = [], []
    for eater in data.eaters:
        appetite = by_class(_appetite(eater))
        eats = np.flatnonzero(appetite.any(axis=1))
        own = labels(eater)
        predators += [own[at] for at in eats]
        appetites.append(appetite[eats])
        stomachs.append(_shares(data, eater, sampled)[:, eats])
    shares, appetite = np.concatenate(stomachs, axis=1), np.concatenate(appetites)
    _check_food(data, predators, shares, appetite, other_food, columns)

    def suitability(_: int, biomass: Floats) -> Floats:
        then = biomass.T[columns]
        ratios = (shares / np.where(then > 0, then, 1)[:, None, :]).sum(axis=0)
        return np.ascontiguousarray(ratios / ratios.sum(axis=1, keepdims=True))[:, :, None]

    return Diet(
        predators=tuple(predators),
        prey=prey,
        weight=aged_table(data, "weight_kg"),
        other_food=other_food[None],
        edges=np.array([[0.0], [1.0]]),
        aged_predators=positions_among_aged(data, predators),
        appetite=appetite[None],
        suitability=suitability,
    )


def _appetite(eater: AgedSpecies | GivenPredator) -> Floats:
    """``[year, class]``: the kg eaten by one aged fish, or by a whole given class."""
    if isinstance(eater, GivenPredator):
        return np.asarray(needed(eater, "numbers") * needed(eater, "ration_kg"))
    if eater.ration_kg is None and eater.stomachs is None and eater.feeding is None:
        return np.zeros(eater.catch.shape)
    return np.asarray(needed(eater, "ration_kg"))


def _shares(data: FoodWebData, eater: AgedSpecies | GivenPredator, sampled: list[float]) -> Floats:
    """``[sampled year, class, prey]``: shares that add up to 1, or to 0 where none were sampled."""
    rows = {species.name: own for species, own in aged_rows(data)}
    prey = sum(len(species.age) for species in data.species) + 1
    shares = np.zeros((len(sampled), len(eater.classes), prey))
    if eater.stomachs is not None:
        years = np.searchsorted(sampled, eater.stomachs.year)
        shares[years, :, -1] = eater.stomachs.other
        for name, share in eater.stomachs.shares.items():
            shares[years, :, rows[name]] = share
    total = shares.sum(axis=2, keepdims=True)
    return np.asarray(shares / np.where(total > 0, total, 1))


def _check_food(
    data: FoodWebData,
    predators: list[Label],
    shares: Floats,
    appetite: Floats,
    other_food: Floats,
    columns: np.ndarray,
) -> None:
    """Refuse a predator that has a ration, but no stomachs or nothing to eat."""
    unsampled = np.flatnonzero(~shares.any(axis=(0, 2)))
    if len(unsampled):
        name, which = predators[unsampled[0]]
        raise LackingError(
            f"needs stomachs of {name}, class {which}, which has a ration but was not sampled "
            f"in {data.year[0]:g} to {data.year[-1]:g}"
        )
    eats_no_fish = ~shares[:, :, :-1].any(axis=(0, 2))
    wanted = np.array(appetite[eats_no_fish].any(axis=0))
    wanted[columns] |= shares[:, :, -1].any(axis=1)
    absent = data.year[wanted & (other_food == 0)]
    if len(absent):
        raise LackingError(
            f"needs other food in year {absent[0]:g}: its biomass is 0, but predators eat it"
        )
