"""The diets of the two multispecies VPAs: what each predator eats, and how suitable each prey is.

In classic MSVPA, rations are given, and suitabilities are worked out from stomach contents. In
MSVPA-X, feeding is by season, and suitabilities are built from preferences.
"""

import numpy as np
from scipy.special import betaln

from estimators.predation.vpa import (
    Diet,
    Label,
    MissingDataError,
    aged_labels,
    aged_rows,
    aged_table,
    by_class,
    labels,
    positions_among_aged,
    require,
)
from opmodel.core.arrays import Floats
from opmodel.predation.records.food_web import FoodWebData
from opmodel.predation.records.members import OTHER, AgedSpecies, Feeding, GivenPredator, Seasons

# Classic MSVPA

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
        other_food = np.hstack([food.biomass_kg for food in data.other_food]).sum(axis=1)
    sampled = sorted(
        {year for eater in data.eaters if eater.stomachs for year in eater.stomachs.year}
    )
    columns = np.searchsorted(data.year, sampled)

    predators: list[Label] = []
    appetites, stomachs = [], []
    for eater in data.eaters:
        appetite = by_class(_classic_appetite(eater))
        eats = np.flatnonzero(appetite.any(axis=1))
        classes = labels(eater)
        predators += [classes[at] for at in eats]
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


def _classic_appetite(eater: AgedSpecies | GivenPredator) -> Floats:
    """``[year, class]``: the kg eaten by one aged fish, or by a whole given class."""
    if isinstance(eater, GivenPredator):
        return np.asarray(require(eater, "numbers") * require(eater, "ration_kg"))
    if eater.ration_kg is None and eater.stomachs is None and eater.feeding is None:
        return np.zeros(eater.catch.shape)
    return np.asarray(require(eater, "ration_kg"))


def _shares(data: FoodWebData, eater: AgedSpecies | GivenPredator, sampled: list[float]) -> Floats:
    """``[sampled year, class, prey]``: shares that add up to 1, or to 0 where none were sampled."""
    rows = {species.name: span for species, span in aged_rows(data)}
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
        raise MissingDataError(
            f"needs stomachs of {name}, class {which}, which has a ration but was not sampled "
            f"in {data.year[0]:g} to {data.year[-1]:g}"
        )
    eats_no_fish = ~shares[:, :, :-1].any(axis=(0, 2))
    wanted = np.array(appetite[eats_no_fish].any(axis=0))
    wanted[columns] |= shares[:, :, -1].any(axis=1)
    absent = data.year[wanted & (other_food == 0)]
    if len(absent):
        raise MissingDataError(
            f"needs other food in year {absent[0]:g}: its biomass is 0, but predators eat it"
        )


# MSVPA-X


def extended_diet(data: FoodWebData, response: bool) -> Diet:
    """The diet of MSVPA-X.

    [seen] Suitability is the product of a preference for the type of prey, the overlap with it,
    and a preference for its size. [ours] Sizes and other prey are the same in every season, other
    prey come in length classes, and a season's place in the year is its share of the total days.
    """
    seasons = data.seasons
    if seasons is None:
        raise MissingDataError("needs seasons, feeding and preferences")
    prey = aged_labels(data)
    prey += [(food.name, f"{at + 1}") for food in data.other_food for at in range(food.class_count)]
    other_lengths = [by_class(require(food, "length_cm")) for food in data.other_food]
    lengths = np.concatenate([aged_table(data, "length_cm"), *other_lengths])
    years = len(data.year)
    other_food = np.concatenate(
        [np.empty((0, years)), *(by_class(food.biomass_kg) for food in data.other_food)]
    )

    eaters = [eater for eater in data.eaters if _is_predator(eater)]
    appetites = [_seasonal_appetite(eater, seasons) for eater in eaters]
    eating = [np.flatnonzero(appetite.any(axis=(0, 2))) for appetite in appetites]
    count = sum(len(eats) for eats in eating)
    appetite = np.empty((len(seasons.names), count, years))
    suitability = np.empty((len(seasons.names), count, len(prey), years))
    predators: list[Label] = []
    for eater, by_season, eats in zip(eaters, appetites, eating, strict=True):
        rows, classes = slice(len(predators), len(predators) + len(eats)), labels(eater)
        predators += [classes[at] for at in eats]
        appetite[:, rows] = by_season[:, eats]
        suitability[:, rows] = _suitability(eater, eats, prey, lengths)

    present = np.concatenate([np.ones((len(prey) - len(other_food), years), bool), other_food > 0])
    starving = (appetite > 0) & ~((suitability > 0) & present).any(axis=2)
    if starving.any():
        season, predator, year = np.argwhere(starving)[0]
        name, which = predators[predator]
        raise MissingDataError(
            f"needs food for {name}, class {which}, in season {seasons.names[season]} of year "
            f"{data.year[year]:g}: no prey that it ranks is present, overlapping and shorter"
        )
    ends = np.cumsum(seasons.days.T, axis=0)
    return Diet(
        predators=tuple(predators),
        prey=tuple(prey),
        weight=aged_table(data, "weight_kg"),
        other_food=other_food,
        edges=np.concatenate([np.zeros((1, years)), ends / ends[-1]]),
        aged_predators=positions_among_aged(data, predators),
        appetite=appetite,
        suitability=lambda season, _: np.asarray(suitability[season]),
        response=response,
    )


def type_preference(rank: Floats) -> Floats:
    """The preference for each prey along the first axis, from ranks where 0 is not eaten.

    [seen] Of n ranked prey, each gets ``(n + 1 - rank) / sum of the ranks``. [ours] Only the order
    of the given ranks counts, and tied prey share their mean rank.
    """
    ranked = rank > 0
    n = ranked.sum(axis=0)
    place = np.empty(rank.shape)
    for at, of_prey in enumerate(rank):
        place[at] = (ranked & (rank < of_prey)).sum(axis=0) + (
            (rank == of_prey).sum(axis=0) + 1
        ) / 2
    return np.asarray(ranked * (n + 1 - place) / np.maximum(n * (n + 1) / 2, 1))


def size_preference(ratio: Floats, a: Floats, b: Floats) -> Floats:
    """[seen] The beta density at prey length over predator length, and 0 from a ratio of 1 up.

    [ours] The source integrates the density over 1 mm of prey length; this is the limit of that.
    """
    shorter = ratio < 1
    inside = np.where(shorter, ratio, 0.5)
    log_density = (a - 1) * np.log(inside) + (b - 1) * np.log1p(-inside) - betaln(a, b)
    return np.asarray(shorter * np.exp(log_density))


def _is_predator(member: AgedSpecies | GivenPredator) -> bool:
    """Whether anything in the data says that it eats."""
    if isinstance(member, GivenPredator) or member.feeding is not None:
        return True
    return member.ration_kg is not None and bool(member.ration_kg.any())


def _seasonal_appetite(eater: AgedSpecies | GivenPredator, seasons: Seasons) -> Floats:
    """``[season, class, year]``: the kg eaten by one aged fish, or by a whole given class.

    [seen] A kg of predator eats ``24 evac_a exp(evac_b temp_c) days stomach_fraction``.
    """
    feeding: Feeding = require(eater, "feeding")
    kg = require(eater, "biomass_kg" if isinstance(eater, GivenPredator) else "weight_kg")
    hourly = feeding.evac_a.T[:, :, None] * np.exp(
        feeding.evac_b.T[:, :, None] * seasons.temp_c.T[:, None, :]
    )
    stomachs = 24 * hourly * seasons.days.T[:, None, :]
    return np.asarray(stomachs * feeding.stomach_fraction.T[:, :, None] * kg.T)


def _suitability(
    eater: AgedSpecies | GivenPredator, eats: np.ndarray, prey: list[Label], lengths: Floats
) -> Floats:
    """``[season, class, prey, year]``, for the classes of one predator that eat."""
    feeding: Feeding = require(eater, "feeding")
    liking = np.zeros((feeding.size_a.shape[1], len(eats), len(prey)))
    if feeding.rank:
        names = np.array([name for name, _ in prey])
        types = type_preference(np.array(list(feeding.rank.values())))
        for name, liked in zip(feeding.rank, types, strict=True):
            liking[:, :, names == name] = (liked * feeding.overlap[name])[eats].T[:, :, None]
    ratio = lengths / require(eater, "length_cm").T[eats, None, :]
    a, b = (shape[eats].T[:, :, None, None] for shape in (feeding.size_a, feeding.size_b))
    return np.asarray(liking[..., None] * size_preference(ratio, a, b))
