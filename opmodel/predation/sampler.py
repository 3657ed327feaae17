"""What a multispecies VPA sees: each stock's catches and indices, and its predators' stomachs."""

from collections.abc import Collection
from typing import Any

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints, log_sd, lognormal
from opmodel.core.streams import Streams
from opmodel.predation.design import PredationDesign
from opmodel.predation.records.food_web import FoodWebData
from opmodel.predation.records.members import (
    AgedSpecies,
    AgeIndex,
    Feeding,
    GivenPredator,
    OtherFood,
    Seasons,
    Stomachs,
)
from opmodel.predation.simulator import (
    FoodWeb,
    Menu,
    solve_joint_equilibrium,
    stated_other_food,
)
from opmodel.stock.fishing import baranov_catch
from opmodel.stock.projection import Population
from opmodel.stock.sampler import Sample, Sampler

# MSVPA-X gets its rations from how fast stomachs empty. These values are arbitrary, since each
# predator is then given the fullness that makes its ration right.
_EVAC_A, _EVAC_B, _TEMP_C, _DAYS = 0.004, 0.115, 15.0, 365.0
_EMPTIED_IN_A_YEAR = 24 * _EVAC_A * np.exp(_EVAC_B * _TEMP_C) * _DAYS
_CATCHABILITY = 1e-4


class FoodWebSampler(Sampler[PredationDesign]):
    """The tables of every stock and predator in the last years of the run."""

    section = "predation"
    records = ("food_web",)

    def check(self) -> None:
        stock, design = self.stock, self.design
        stock.check_years("predation.years", design.years or 2)
        limits.check("predation.years", self._count, limits.FOOD_WEB_YEARS)
        first, sampled = stock.years - self._count + 1, self.stomach_years()
        if len(set(sampled)) < len(sampled) or not all(first <= y <= stock.years for y in sampled):
            raise ValueError(
                f"predation.stomach_years must be different years with data, {first} to "
                f"{stock.years}"
            )
        stocks = design.aged_stocks(stock)
        for name, member in stocks.items():
            if not member.fishing.full_f(stock.years)[-self._count :].all():
                raise ValueError(
                    f"predation: {name} is not fished in every year with data, and a VPA needs "
                    "its catch; set its fishing.f_per_yr"
                )
        menu = Menu.of(stocks, design)
        cells = self._count * (len(menu.aged) + len(menu.predators)) * menu.suitability.shape[1]
        limits.check(
            "years times predator classes times prey classes", cells, limits.FOOD_WEB_CELLS
        )
        solve_joint_equilibrium(list(stocks.values()), menu)

    @property
    def _count(self) -> int:
        return self.design.years or self.stock.years

    def stomach_years(self) -> tuple[int, ...]:
        """The years of the run, from 1, in which stomachs are sampled."""
        given = self.design.stomach_years
        return (self.stock.years - self._count // 2,) if given is None else given

    def cells(self) -> int:
        return (
            4 * self.stock.years * sum(len(stock.ages()) for stock in self.design.stocks.values())
        )

    def observe(self, population: Population, streams: Streams, wanted: Collection[str]) -> Sample:
        if "food_web" not in wanted:
            return Sample()
        recent, sampled = slice(-self._count, None), np.array(self.stomach_years(), dtype=int)
        observers = [
            _Observer(self.design, population.food_web, recent, sampled, streams, row)
            for row in range(len(streams))
        ]
        return Sample({"food_web": [observer.record() for observer in observers]})


class _Observer:
    """One replicate's years with data."""

    def __init__(
        self,
        design: PredationDesign,
        web: FoodWeb,
        recent: slice,
        stomach_years: Ints,
        streams: Streams,
        row: int,
    ) -> None:
        self.design, self.departures, self.web, self.menu = (
            design,
            design.departures,
            web,
            web.menu,
        )
        self.recent, self.stomach_years = recent, stomach_years
        self.streams, self.row = streams, row

    def record(self) -> FoodWebData | None:
        """The replicate's data, or None if an age class died out, which no VPA can work from."""
        populations, design = self.web.populations, self.design
        if not all(run.numbers[self.row, self.recent].all() for run in populations.values()):
            return None
        focal = populations[design.name]
        other_kg = stated_other_food(design, focal.stock) * self.departures.other_food_ratio
        notes = ("a predator whose biomass is given is counted in fish of 1 kg",)
        return FoodWebData(
            year=focal.years[self.recent],
            species=tuple(self._species(at, name) for at, name in enumerate(populations)),
            predators=tuple(map(self._predator, design.predators)),
            other_food=tuple(
                OtherFood(name=food.name, biomass_kg=biomass, length_cm=food.length_cm)
                for food, biomass in zip(self.menu.other, other_kg[self.recent].T, strict=True)
            ),
            seasons=Seasons(days=_DAYS, temp_c=_TEMP_C),
            notes=notes if design.predators else (),
        )

    def _species(self, position: int, name: str) -> AgedSpecies:
        true, in_stock = self.web.populations[name], self.menu.stock_of == position
        numbers, m = true.numbers[self.row, self.recent], true.m[self.row, self.recent]
        f, weight_kg = true.f[self.recent], self.menu.weight_kg[in_stock]
        is_eaten, indices = true.stock.is_eaten, []
        if self.design.index_cv is not None:
            alive = numbers * np.exp(-self.design.index_timing * (m + f))
            index = self._with_error(
                _CATCHABILITY * alive, f"index of {name}", self.design.index_cv
            )
            indices.append(AgeIndex(name="survey", index=index, time=self.design.index_timing))
        caught = baranov_catch(numbers, f, m)
        m1 = np.maximum(m - self.web.m2[name][self.row, self.recent], 0)
        return AgedSpecies(
            name=name,
            age=true.ages,
            plus_group=true.stock.plus_group,
            catch=self._with_error(caught, f"catch of {name}", self.design.catch_cv),
            m1=m1 * (self.departures.m1_ratio if is_eaten else 1),
            terminal_f=f[-1, :-1] * (self.departures.terminal_f_ratio if is_eaten else 1),
            f_ratio=f[-1, -1] / f[-1, -2],
            indices=tuple(indices),
            weight_kg=weight_kg,
            length_cm=[aged.length_cm for aged in self.menu.aged if aged.name == name],
            **self._diet(name, weight_kg),
        )

    def _predator(self, name: str) -> GivenPredator:
        lengths = self.design.predators[name].length_cm
        biomass = self.menu.given_kg[self.recent][:, self._classes_of(name)]
        return GivenPredator(
            name=name,
            classes=range(1, len(lengths) + 1),
            numbers=biomass,
            biomass_kg=biomass,
            length_cm=lengths,
            **self._diet(name, 1.0),
        )

    def _classes_of(self, name: str) -> list[int]:
        return [at for at, predator in enumerate(self.menu.predators) if predator.name == name]

    def _diet(self, name: str, weight_kg: Floats | float) -> dict[str, Any]:
        """A predator's ration and stomachs for classic MSVPA, and its feeding for MSVPA-X."""
        true, wrong_by = self.design.feeding.get(name), self.departures.ration_ratio
        if true is None:
            return {}
        feeding = Feeding(
            stomach_fraction=true.ration_per_weight / _EMPTIED_IN_A_YEAR,
            evac_a=_EVAC_A * wrong_by,
            evac_b=_EVAC_B,
            size_a=true.size_a,
            size_b=true.size_b,
            rank=true.ranks,
            overlap=true.overlap,
        )
        ration_kg = true.ration_per_weight * wrong_by * weight_kg
        stomachs = self._stomachs(name) if self.stomach_years.size else None
        return {"ration_kg": ration_kg, "stomachs": stomachs, "feeding": feeding}

    def _stomachs(self, name: str) -> Stomachs:
        menu, aged = self.menu, len(self.menu.aged)
        available = self.web.available_kg[self.row, self.stomach_years - 1]
        eaten = menu.suitability[self._classes_of(name)] * available[:, None, :]
        shares = np.dstack([eaten[..., :aged], eaten[..., aged:].sum(axis=2)])
        shares /= shares.sum(axis=2, keepdims=True)
        if self.departures.stomach_n is not None:
            # Gamma draws over their sum are Dirichlet. A share of zero draws zero.
            rng = self.streams.generator(self.row, f"stomachs of {name}")
            shares = rng.standard_gamma(self.departures.stomach_n * shares)
            shares /= shares.sum(axis=2, keepdims=True)
        by_prey = {
            prey: shares[..., :aged][..., menu.stock_of == position]
            for position, prey in enumerate(self.web.populations)
            if prey in self.design.feeding[name].ranks
        }
        return Stomachs(year=self.stomach_years, shares=by_prey, other=shares[..., aged])

    def _with_error(self, values: Floats, purpose: str, cv: float) -> Floats:
        """Values times lognormal errors of mean 1, which are drawn from the last year back."""
        if not cv:
            return values
        normal = self.streams.generator(self.row, purpose).standard_normal(values.shape)
        return values * lognormal(normal[::-1], log_sd(cv))
