"""Several stocks projected together, a year at a time, with the predation between them.

A `Menu` says who can eat whom: each class of predator, each class of prey, and the suitabilities
between. Nothing here is shared with the estimators, which work backwards from the catches.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from opmodel.core.reprs import short_repr
from opmodel.core.streams import Streams
from opmodel.predation.design import Feeding, PredationDesign
from opmodel.predation.simulator_kernel import (
    MOST_ROUNDS,
    SETTLED,
    Year,
    solve_predation,
    write_predation,
)
from opmodel.stock.biology import Equilibrium
from opmodel.stock.fishing import by_year
from opmodel.stock.projection import Plan, Population, Projection
from opmodel.stock.stock import Stock


class SizeClass(NamedTuple):
    """A stock at one age, a predator's size class counted from 1, or a kind of other food."""

    name: str
    number: int
    length_cm: float


@dataclass(frozen=True)
class Menu:
    """A scenario's predators and prey as arrays. Sizes are the means at mid-year.

    Attributes
    ----------
    aged, other, predators
        The stocks' ages, one stock after another; the other food; and every class that eats.
    weight_kg, stock_of
        For each aged class: its weight, and the position of its stock.
    aged_class
        For each predator, its position among the aged classes, or -1 if its biomass is given.
    given_kg, other_kg
        By year: the biomass of each such predator, and the true biomass of each other food.
    ration
        For each predator, its food in a year over its own biomass.
    suitability
        By predator, and by aged class and then other food.
    """

    aged: tuple[SizeClass, ...]
    other: tuple[SizeClass, ...]
    predators: tuple[SizeClass, ...]
    weight_kg: Floats
    stock_of: Ints
    aged_class: Ints
    given_kg: Floats
    other_kg: Floats
    ration: Floats
    suitability: Floats

    @classmethod
    def of(cls, stocks: Mapping[str, Stock], design: PredationDesign) -> "Menu":
        """Lay out a scenario, and refuse one whose predation could not be worked out."""
        years = stocks[design.name].years
        _check_links(stocks, design)
        aged, weights, stock_of = [], [], []
        for position, (name, stock) in enumerate(stocks.items()):
            ages = stock.ages()
            lengths = stock.growth.length_cm(ages + 0.5)
            aged += [SizeClass(name, int(age), cm) for age, cm in zip(ages, lengths, strict=True)]
            weights += (stock.growth.weight_g(lengths) / 1000).tolist()
            stock_of += [position] * len(ages)
        other = [SizeClass(name, 0, food.length_cm) for name, food in design.other_food.items()]
        aged_class = [at for at, member in enumerate(aged) if member.name in design.feeding]
        predators, given = [aged[at] for at in aged_class], [np.zeros(years)] * len(aged_class)
        for name, predator in design.predators.items():
            biomass = _yearly(f"predators.{name}", predator.biomass_kg, stocks[design.name])
            predators += [SizeClass(name, at, cm) for at, cm in enumerate(predator.length_cm, 1)]
            given += [share * biomass for share in predator.shares]
        classes = max(len(aged) + len(other), len(predators))
        limits.check("classes of predator or prey", classes, limits.FOOD_WEB_CLASSES)
        rows = [
            _suitability(member, design.feeding[member.name], aged + other) for member in predators
        ]
        for member, row in zip(predators, rows, strict=True):
            if not row[len(aged) :].any():
                raise ValueError(
                    f"predation.feeding.{member.name}: at {member.length_cm:.3g} cm it can eat "
                    "no other food, so it could need more than there is; rank some that is "
                    "shorter than it"
                )
        growth = design.departures.other_food_trend ** np.linspace(0, 1, years)
        return cls(
            aged=tuple(aged),
            other=tuple(other),
            predators=tuple(predators),
            weight_kg=np.array(weights),
            stock_of=np.array(stock_of, dtype=np.int64),
            aged_class=np.array(aged_class + [-1] * (len(predators) - len(aged_class)), np.int64),
            given_kg=np.reshape(given, (-1, years)).T.copy(),
            other_kg=stated_other_food(design, stocks[design.name]) * growth[:, None],
            ration=np.array(
                [design.feeding[member.name].ration_per_weight for member in predators]
            ),
            suitability=np.reshape(rows, (len(predators), len(aged) + len(other))),
        )

    def in_year(self, year: int, usual_kg: Floats, switching: float) -> Year:
        """One year's part of it, as the kernel takes it."""
        fixed = (self.weight_kg, self.stock_of, self.aged_class, self.ration, self.suitability)
        return Year(*fixed, self.given_kg[year], self.other_kg[year], usual_kg, switching)


def stated_other_food(design: PredationDesign, stock: Stock) -> Floats:
    """``[year, food]``: the biomass of other food, before any trend that the analyst misses."""
    foods = design.other_food.items()
    columns = [_yearly(f"other_food.{name}", food.biomass_kg, stock) for name, food in foods]
    return np.reshape(columns, (-1, stock.years)).T.copy()


def _yearly(key: str, values: tuple[float, ...], stock: Stock) -> Floats:
    stock.check_years(f"predation.{key}.biomass_kg", len(values))
    return by_year(np.array(values), stock.years)


def _check_links(stocks: Mapping[str, Stock], design: PredationDesign) -> None:
    """Refuse a stock that is ranked as prey but has no predation, and the reverse."""
    ranked = {prey for feeding in design.feeding.values() for prey in feeding.ranks}
    for name, stock in stocks.items():
        key = "stock" if name == design.name else f"predation.stocks.{name}"
        if name in ranked and not stock.is_eaten:
            raise ValueError(
                f'{name} is ranked as prey: add {{ type = "predation" }} to {key}.mortality'
            )
        if stock.is_eaten and name not in ranked:
            raise ValueError(f"{key}.mortality has predation, but no predator ranks {name!r}")


def _suitability(predator: SizeClass, feeding: Feeding, prey: list[SizeClass]) -> Floats:
    """The product of the predator's liking for each prey's kind and size, and their overlap."""
    given = np.array(list(feeding.ranks.values()))
    # Places in order, with tied prey sharing the mean of theirs.
    places = (given[:, None] > given).sum(axis=1) + ((given[:, None] == given).sum(axis=1) + 1) / 2
    liking = dict(zip(feeding.ranks, (len(given) + 1 - places) / places.sum(), strict=True))
    kind = [liking.get(food.name, 0.0) * feeding.overlap.get(food.name, 1.0) for food in prey]
    ratio = np.array([food.length_cm for food in prey]) / predator.length_cm
    a, b, smaller = feeding.size_a, feeding.size_b, np.where(ratio < 1, ratio, 0.5)
    size = np.exp((a - 1) * np.log(smaller) + (b - 1) * np.log1p(-smaller) - betaln(a, b))
    return np.asarray(kind * np.where(ratio < 1, size, 0.0))


_UNSETTLED = (
    "predation does not settle {}: lower the rations, or give the predators more other food"
)


@short_repr("populations", "available_kg")
@dataclass(frozen=True)
class FoodWeb:
    """What truly happened among the stocks.

    Attributes
    ----------
    populations, m2
        For each stock by name: its run, and the predation in its M by replicate, year and age.
    available_kg
        By replicate, year and class of prey: its mean biomass, times any effect of switching.
        A predator's diet is in proportion to that times its suitabilities.
    """

    menu: Menu
    populations: Mapping[str, Population]
    m2: Mapping[str, Floats]
    available_kg: Floats


def project_together(focal: Stock, design: PredationDesign, streams: Streams) -> Population:
    """Run a stock among its predators and prey. Its ``food_web`` holds the others."""
    stocks = design.aged_stocks(focal)
    menu = Menu.of(stocks, design)
    starts, usual_kg = solve_joint_equilibrium(list(stocks.values()), menu)
    labels = ["", *(f" of {name}" for name in design.stocks)]
    plans = map(Plan.of, stocks.values(), [streams] * len(stocks), starts, labels)
    runs = [Projection(plan, streams) for plan in plans]
    m2 = np.empty((len(streams), focal.years, len(menu.aged)))
    available = np.empty((len(streams), focal.years, menu.suitability.shape[1]))
    for year in range(focal.years):
        this_year = menu.in_year(year, usual_kg, design.departures.switching)
        numbers, z = np.hstack([r.numbers for r in runs]), np.hstack([r.planned_z for r in runs])
        for row in range(len(streams)):
            if not solve_predation(
                numbers[row], z[row], this_year, m2[row, year], available[row, year]
            ):
                where = f"in year {year + 1} of replicate {streams.replicates[row] + 1}"
                raise ValueError(_UNSETTLED.format(where))
        for position, run in enumerate(runs):
            run.step(m2[:, year, menu.stock_of == position])
    populations = {name: run.population() for name, run in zip(stocks, runs, strict=True)}
    by_stock = {name: m2[..., menu.stock_of == at] for at, name in enumerate(stocks)}
    web = FoodWeb(menu, populations, by_stock, available)
    return replace(populations[design.name], food_web=web)


def solve_joint_equilibrium(stocks: list[Stock], menu: Menu) -> tuple[list[Equilibrium], Floats]:
    """The equilibrium under the first year's inputs, and each stock's mean biomass in it."""
    first_year = menu.in_year(0, np.ones(len(stocks)), 0.0)
    z = np.concatenate([_first_z(stock) for stock in stocks])
    m2, new = np.zeros((2, len(menu.aged)))
    available = np.empty(menu.suitability.shape[1])
    for _ in range(MOST_ROUNDS // 10):
        starts = [stock.equilibrium(m2[menu.stock_of == at]) for at, stock in enumerate(stocks)]
        numbers = np.concatenate([start.numbers for start in starts])
        write_predation(numbers, z + m2, first_year, new, available)
        if np.all(np.abs(new - m2) <= SETTLED * np.maximum(m2, 1)):
            return starts, np.bincount(menu.stock_of, available[: len(menu.aged)]).astype(float)
        m2 = (m2 + new) / 2
    raise ValueError(_UNSETTLED.format("at a first equilibrium"))


def _first_z(stock: Stock) -> Floats:
    """Total mortality without predation in the equilibrium that a run starts from."""
    ages = stock.ages()
    fished = stock.start == "fished"
    f = stock.fishing.at(stock.years, ages)[0] if fished else 0.0
    return np.asarray(stock.natural_mortality(ages)[0] + f)
