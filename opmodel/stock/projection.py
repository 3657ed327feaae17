"""The age-structured projection of a stock with one step a year.

`project_yearly` is the fast path. `Projection` goes one step at a time, for mortality that depends
on the numbers of fish. Given the same plan, and nothing added to M, the two agree.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from opmodel.core.arrays import Floats, lognormal
from opmodel.core.compiled import as_python
from opmodel.core.reprs import short_repr, span
from opmodel.core.streams import Streams
from opmodel.stock.biology import Equilibrium
from opmodel.stock.fishing import baranov_catch, by_year
from opmodel.stock.projection_kernel import (
    Rules,
    add_length_errors,
    advance_yearly,
    autocorrelate,
    beverton_holt,
)
from opmodel.stock.stock import Stock


@short_repr()
class AtEachAge(NamedTuple):
    """A run at its finest ages.

    Parameters
    ----------
    ages
        In years, a step apart.
    numbers, m, f
        The fish, and their rates per year, by replicate, year and age. One row of ``f`` may serve
        for all replicates.
    """

    ages: Floats
    numbers: Floats
    m: Floats
    f: Floats


@short_repr()
class Moment(NamedTuple):
    """One replicate at the start of one step, with an entry for each class of fish.

    Parameters
    ----------
    age, length_cm
        The class's age in years, and its mean length.
    numbers, caught
        Its fish at the start of the step, and those that are caught during it.
    """

    age: Floats
    length_cm: Floats
    numbers: Floats
    caught: Floats


@short_repr("stock.name", "numbers", "m", "f", ages=lambda run: span(run.ages))
@dataclass(frozen=True)
class Population:
    """Replicates of a stock, at the start of each year.

    Parameters
    ----------
    stock
        The stock that was projected.
    ages
        The ages in the model.
    numbers, length_cm
        The number of fish and their mean length, as ``[replicate, year, age]``.
    m
        Natural mortality per year, as ``[replicate, year, age]``.
    f
        Fishing mortality per year, as ``[year, age]``.
    spawning
        Spawning output relative to the unfished stock's, as ``[replicate, year]``.
    unfished_spawning
        The unfished stock's spawning output, in pups or mature kilograms.
    food_web
        The stocks that it lived among and what each ate, if there was predation.
    """

    stock: Stock
    ages: Floats
    numbers: Floats
    length_cm: Floats
    m: Floats
    f: Floats
    spawning: Floats
    unfished_spawning: float = np.nan
    food_web: Any = None

    @property
    def years(self) -> Floats:
        """The years of the run, counted from 1."""
        return np.arange(1.0, self.stock.years + 1)

    @property
    def plus_group(self) -> float | None:
        """The age that older fish stay in, if they do."""
        return float(self.ages[-1]) if self.stock.plus_group else None

    def catch(self) -> Floats:
        """Return the numbers caught by replicate, year and age."""
        return baranov_catch(self.numbers, self.f, self.m)

    def recruits(self) -> Floats:
        """Return the fish that enter the stock, by replicate and year."""
        return self.numbers[..., 0]

    def at_each_age(self) -> AtEachAge:
        """Return the numbers and rates at every age that the model tells apart."""
        return AtEachAge(self.ages, self.numbers, self.m, self.f[None])

    def moment(self, row: int, year: int, step: int = 0) -> Moment:
        """Return the fish at the start of a step, and those that are caught during it.

        Parameters
        ----------
        row
            The replicate's position, from 0.
        year, step
            The year of the run, from 1, and the step of that year, from 0.
        """
        numbers = self.numbers[row, year - 1]
        caught = baranov_catch(numbers, self.f[year - 1], self.m[row, year - 1])
        return Moment(self.ages, self.length_cm[row, year - 1], numbers, caught)

    def yield_kg(self) -> Floats:
        """Return the weight caught by replicate and year, at start-of-year weights."""
        caught_g = self.catch() * self.stock.growth.weight_g(self.length_cm)
        return np.asarray(caught_g.sum(axis=2) / 1000)


@dataclass(frozen=True)
class Plan:
    """All of a run that is settled before it starts, its random draws included.

    Attributes
    ----------
    length_cm, m, output
        By replicate, year and age. ``output`` is one fish's share of unfished spawning.
    f
        By year and age.
    strength
        By replicate and year: the recruits that an unfished stock's spawning would give.
    label
        What is added to the purpose of each random stream, so that several stocks have their own.
    """

    stock: Stock
    start: Equilibrium
    length_cm: Floats
    m: Floats
    f: Floats
    output: Floats
    strength: Floats
    label: str

    @classmethod
    def of(cls, stock: Stock, streams: Streams, start: Equilibrium, label: str = "") -> "Plan":
        ages, sd = start.ages, stock.growth.length_sd_cm
        # Recruitment first and then age by age, so that scenarios with other last ages share draws.
        draws = streams.normal(f"population{label}", 1 + len(ages) if sd else 1, stock.years)
        length = _with_errors(stock.growth.length_cm(ages), draws, sd)
        mid_year = stock.growth.length_cm(ages + stock.time_of_year)
        m = stock.natural_mortality(
            ages, _with_errors(mid_year, draws, sd) if stock.time_of_year else length
        )
        if stock.mortality_sd:
            m *= lognormal(streams.normal(f"mortality{label}", stock.years, 1), stock.mortality_sd)
        output = stock.spawning_per_fish(ages, length)
        output /= start.unfished_spawning
        strength, f = year_class_strength(stock, draws[:, 0]), stock.fishing.at(stock.years, ages)
        return cls(stock, start, length, m, f, output, strength, label)

    @property
    def rules(self) -> Rules:
        return Rules(
            steepness=self.stock.recruitment.steepness,
            recruitment_lag=max(self.stock.recruitment.age, 1),
            spawning_before=self.start.spawning / self.start.unfished_spawning,
            plus_group=self.stock.plus_group,
        )

    def survival_stream(self, streams: Streams, row: int) -> np.random.Generator | None:
        """The stream that decides which whole fish survive, if the stock has whole fish."""
        whole = self.stock.survivors == "binomial"
        return streams.generator(row, f"survivors{self.label}") if whole else None

    def population(self, numbers: Floats, spawning: Floats, m: Floats) -> Population:
        """The finished run."""
        ages, unfished = self.start.ages, self.start.unfished_spawning
        return Population(self.stock, ages, numbers, self.length_cm, m, self.f, spawning, unfished)


def _with_errors(mean_cm: Floats, draws: Floats, sd: float) -> Floats:
    """Lengths by replicate, year and age. Where they have no error, nothing need be compiled."""
    if sd:
        return add_length_errors(mean_cm, draws, sd)
    shape = len(draws), draws.shape[2], len(mean_cm)
    return np.full(shape, np.maximum(mean_cm, 0.1 * mean_cm))


def year_class_strength(stock: Stock, normal: Floats) -> Floats:
    """By replicate and year, the recruits that an unfished stock's spawning would give."""
    recruitment, shocks = stock.recruitment, normal.copy()
    if recruitment.autocorrelation:
        autocorrelate(shocks, recruitment.autocorrelation)
    strength = recruitment.unfished_recruits * lognormal(shocks, recruitment.sd)
    return strength * by_year(np.array(recruitment.multiplier), stock.years)


def project_yearly(stock: Stock, streams: Streams) -> Population:
    """The fast path, for a stock with one step a year and one length at each age."""
    plan = Plan.of(stock, streams, stock.equilibrium())
    survival = -plan.f - plan.m
    np.exp(survival, out=survival)
    numbers, spawning = np.empty_like(survival), np.empty_like(plan.strength)
    numbers[:, 0] = plan.start.numbers
    output, strength, rules = plan.output, plan.strength, plan.rules
    for row in range(len(streams)):
        rng = plan.survival_stream(streams, row)
        advance_yearly(
            numbers[row], spawning[row], survival[row], output[row], strength[row], rules, rng
        )
    return plan.population(numbers, spawning, plan.m)


class Projection:
    """Replicates of one stock, part of the way through their run.

    Attributes
    ----------
    now
        The position of the step that is about to be taken, from 0.
    """

    def __init__(self, plan: Plan, streams: Streams) -> None:
        self.plan, self.now = plan, 0
        self._m = plan.m.copy()
        self._numbers, self._spawning = np.empty_like(plan.m), np.empty_like(plan.strength)
        self._generators = [plan.survival_stream(streams, row) for row in range(len(streams))]
        self._numbers[:, 0] = self._born(np.tile(plan.start.numbers, (len(streams), 1)))

    @property
    def numbers(self) -> Floats:
        """``[replicate, age]``: the fish alive now."""
        return self._numbers[:, self.now]

    @property
    def planned_z(self) -> Floats:
        """``[replicate, age]``: this step's total mortality, before anything is added."""
        return np.asarray(self.plan.m[:, self.now] + self.plan.f[self.now])

    def step(self, added_m: Floats | float = 0.0) -> None:
        """Let the fish spawn, die at the planned rates and ``added_m``, and grow a step older."""
        plan, now, alive = self.plan, self.now, self.numbers
        self._m[:, now] += added_m
        self._spawning[:, now] = (alive * plan.output[:, now]).sum(axis=1)
        self.now += 1
        if self.now == plan.m.shape[1]:
            return
        self.numbers[:, 0] = self._born(self._recruits())
        left = self._survivors(alive, np.exp(-plan.f[now] - self._m[:, now]))
        self.numbers[:, 1:] = left[:, :-1]
        if plan.stock.plus_group:
            self.numbers[:, -1] += left[:, -1]

    def population(self) -> Population:
        """The run, once its last step has been taken."""
        return self.plan.population(self._numbers, self._spawning, self._m)

    def _recruits(self) -> Floats:
        """The Beverton-Holt recruits of the step that has just begun."""
        h, lag, spawning_before, _ = self.plan.rules
        strength = self.plan.strength[:, self.now]
        before = np.full(len(strength), spawning_before)
        parents = self._spawning[:, self.now - lag] if self.now >= lag else before
        with np.errstate(invalid="ignore"):
            recruits = as_python(beverton_holt)(strength, h, parents)
        return np.where(parents > 0, recruits, 0.0)

    def _born(self, expected: Floats) -> Floats:
        pairs = zip(self._generators, expected, strict=True)
        return np.array([rng.poisson(mean) if rng else mean for rng, mean in pairs], dtype=float)

    def _survivors(self, alive: Floats, chance: Floats) -> Floats:
        if self.plan.stock.survivors == "expected":
            return alive * chance
        rows = zip(self._generators, alive.astype(np.int64), chance, strict=True)
        return np.array([rng.binomial(n, p) for rng, n, p in rows if rng], dtype=float)
