"""What the predators of a web eat, given the numbers of its aged species.

Classic MSVPA and MSVPA-X differ only in how they fill in a `Diet`. Its prey are the aged classes,
species by species, and then the other food. Its predators are the classes that eat anything.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from estimators.predation.cohorts import by_class
from estimators.predation.kernels import feed
from opmodel.core.arrays import Floats, Ints
from opmodel.predation.records.food_web import FoodWebData
from opmodel.predation.records.food_web_members import AgedSpecies, GivenPredator

#: A class of predator or prey: the name of its species, and its own.
Label = tuple[str, str]


class LackingError(Exception):
    """The data lack something that the method needs. It becomes a fit's verdict."""


class Meal(NamedTuple):
    """One season's feeding. A predator's M2 on a prey is its pressure times the suitability."""

    suitability: Floats
    biomass: Floats
    pressure: Floats


@dataclass(frozen=True)
class Diet:
    """All that is needed to turn numbers and mortality into M2.

    Parameters
    ----------
    predators, prey
        The label of each class.
    weight, other_food
        ``[class, year]``: the weight of an aged fish, and the biomass of the other prey.
    edges
        ``[season + 1, year]``: when each season starts, and the last ends, as shares of the year.
    aged_predators
        For each of the first predators, which are the aged ones, its position among the prey.
    appetite
        ``[season, predator, year]``: kg eaten by one aged fish, or by a whole given class.
    suitability
        From a season and the prey's biomass in it, gives ``[predator, prey, year or 1]``.
    response
        Whether demand follows the supply of food.
    """

    predators: tuple[Label, ...]
    prey: tuple[Label, ...]
    weight: Floats
    other_food: Floats
    edges: Floats
    aged_predators: Ints
    appetite: Floats
    suitability: Callable[[int, Floats], Floats]
    response: bool = False

    def predation(self, n: Floats, z: Floats) -> tuple[Floats, list[Meal]]:
        """The M2 of each aged class and year, and the meals that it is the sum of.

        [seen] A season from t0 to t1 has mean numbers ``N (exp(-Z t0) - exp(-Z t1)) / (Z (t1 -
        t0))``, and the year's M2 is the sum over seasons.
        """
        m2, meals = np.zeros(n.shape), []
        for season, appetite in enumerate(self.appetite):
            start, end = self.edges[season], self.edges[season + 1]
            loss = np.minimum(z * (start - end), -1e-200)  # The floor serves where Z is 0.
            mean = n * (np.expm1(loss) / loss)
            if season:
                mean *= np.exp(-z * start)
            biomass = np.concatenate([mean * self.weight, self.other_food])
            demand = appetite.copy()
            demand[: len(self.aged_predators)] *= mean[self.aged_predators]
            suitability = self.suitability(season, biomass)
            feed(suitability, biomass, demand, self.response, m2)
            meals.append(Meal(suitability, biomass, demand))
        return m2, meals


def needed(member: Any, name: str) -> Any:
    """A member's table or diet, which the method cannot do without."""
    value = getattr(member, name)
    if value is None:
        raise LackingError(f"needs the {name} of {member.name}")
    return value


def labels(member: AgedSpecies | GivenPredator) -> list[Label]:
    """The label of each of a member's classes."""
    return [(member.name, one) for one in member.classes]


def aged_labels(data: FoodWebData) -> list[Label]:
    """The label of every aged class."""
    return [label for species in data.species for label in labels(species)]


def aged_table(data: FoodWebData, name: str) -> Floats:
    """``[class, year]``: one table of every aged species."""
    return np.concatenate([by_class(needed(species, name)) for species in data.species])


def aged_rows(data: FoodWebData) -> Iterator[tuple[AgedSpecies, slice]]:
    """Each aged species, with its rows in such a table."""
    first = 0
    for species in data.species:
        yield species, slice(first, first + len(species.age))
        first += len(species.age)


def positions_among_aged(data: FoodWebData, predators: list[Label]) -> Ints:
    """The position among the aged classes of each predator that is one."""
    position = {label: at for at, label in enumerate(aged_labels(data))}
    return np.array([position[label] for label in predators if label in position], dtype=np.int64)
