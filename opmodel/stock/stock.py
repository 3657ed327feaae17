"""A stock: its biology, its mortality and its fishery, and the equilibrium that they imply."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.settings import Age, CachingSettings, Positive, Spread, cached, merged
from opmodel.observed.observations import DRY_FRACTION, SCALAR_INPUTS
from opmodel.stock.biology import (
    Equilibrium,
    Growth,
    Litter,
    Maturity,
    Recruitment,
    ages_a_step_apart,
    life_yr,
    solve_equilibrium,
    steps_for_a_life,
)
from opmodel.stock.fishing import Fishing
from opmodel.stock.mortality import AnyComponent, Conditions, MortalityLevel, Predation
from opmodel.stock.species import species_entry

#: Without a stated last age, the model ends at the first age that a smaller share reaches.
RAREST_SURVIVOR = 1e-6
Fraction = Annotated[float, Field(gt=0, le=1)]
#: What makes a stock `Stock.is_detailed`, for messages.
DETAILS = "steps within the year, growth groups or fishing by length"
_common_shape = lru_cache(maxsize=256)(np.broadcast_shapes)


class Stock(CachingSettings):
    """A stock's biology, mortality and fishery: everything that the operating model needs.

    Parameters
    ----------
    species
        A built-in species to start from, such as "blue-shark". Any other setting that is given
        replaces that species' own.
    name
        What the stock is called.
    growth, maturity
        Size and the share mature at each age.
    litter
        Litter size. With it, spawning output is pups; without it, mature weight.
    recruitment
        How spawning output gives recruits.
    mortality
        The components of natural mortality, which are added together.
    mortality_sd
        The log SD of a yearly error on M.
    fishing
        Fishing mortality by year and age.
    years
        How many years the run has.
    last_age
        The model's oldest age; by default the first that under one fish in a million reaches.
    plus_group
        Whether older fish stay in ``last_age``.
    survivors
        "expected", or "binomial" to draw whole fish, as suits a small population.
    start
        "fished" for equilibrium under the first year's F, or "unfished".
    timing
        "start" or "middle": when in the year sizes are taken, for the true M and the estimators
        alike.
    tmax_yr
        The published maximum age. It is the default end of the ages that are scored, and the
        estimators' input when parameters are known.
    temp_c
        Mean water temperature in degrees Celsius, for the estimators.
    gsi
        Wet ovary weight over somatic weight, for the estimators.
    dry_fraction
        Dry weight over wet weight, for the estimators.
    body_mass_kj
        The greatest body mass, for the estimators.
    mortality_level
        If given, the sum of the components is scaled to this mean over some ages.
    steps_per_year
        How many steps the year has. "auto" takes the fewest of 1, 2, 4 and 12 that give a life at
        least 8 of them.
    """

    species: str | None = None
    name: str = "stock"
    growth: Growth
    maturity: Maturity
    litter: Litter | None = None
    recruitment: Recruitment = Recruitment()
    mortality: Annotated[tuple[AnyComponent, ...], Field(min_length=1)]
    mortality_sd: Spread = 0.0
    fishing: Fishing = Fishing()
    years: Annotated[int, Field(ge=1, le=limits.YEARS)] = 100
    last_age: Age | None = None
    plus_group: bool = False
    survivors: Literal["expected", "binomial"] = "expected"
    start: Literal["fished", "unfished"] = "fished"
    timing: Literal["start", "middle"] = "start"
    tmax_yr: Annotated[float, Field(gt=0, le=limits.AGE)] | None = None
    temp_c: Annotated[float, Field(ge=-3, le=45)] | None = None
    gsi: Fraction | None = None
    dry_fraction: Fraction = DRY_FRACTION
    body_mass_kj: Positive | None = None
    mortality_level: MortalityLevel | None = None
    steps_per_year: Annotated[int, Field(ge=1, le=limits.STEPS_PER_YEAR)] | Literal["auto"] = 1

    @classmethod
    def _with_preset(cls, given: Mapping[str, Any]) -> Mapping[str, Any]:
        name = given.get("species")
        return merged(species_entry(name)["stock"], given) if isinstance(name, str) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        first = self.recruitment.age
        if self.growth.t0_yr >= first:
            raise ValueError(
                f"fish have no length at age {first}, when they recruit: "
                "raise recruitment.age above growth.t0_yr"
            )
        if self.last_age is not None and self.last_age <= first:
            raise ValueError("last_age must be greater than recruitment.age")
        if self.plus_group and self.last_age is None:
            raise ValueError("plus_group needs a last_age")
        if len(self.fishing.f_per_yr) > self.years:
            raise ValueError(f"fishing.f_per_yr has more values than the {self.years} years")
        self.check_years("recruitment.multiplier", len(self.recruitment.multiplier))
        if self.fishing.history:
            self.check_years("fishing.history.years", self.fishing.history.years)
        level = self.mortality_level
        if level and not first <= level.ages[0] <= level.ages[1]:
            raise ValueError("mortality_level.ages must be a rising pair, from recruitment.age on")
        if level:
            self.age_grid("mortality_level.ages", level.ages)
        if not self.is_detailed:
            self._equilibrium()
        elif self.growth.length_sd_cm or self.is_eaten:
            other = "predation" if self.is_eaten else "growth.length_sd_cm (set it to 0)"
            raise ValueError(f"{other} cannot go with {DETAILS}")
        return self

    @property
    def time_of_year(self) -> float:
        """How far into each step, in years, the age and size that set M are taken."""
        return 0.5 / self.steps if self.timing == "middle" else 0.0

    @property
    def steps(self) -> int:
        """How many steps the year has."""
        given = self.steps_per_year
        return self._suitable_steps() if isinstance(given, str) else given

    @cached
    def _suitable_steps(self) -> int:
        """The steps that suit a life at the M of the newly mature."""
        mature = np.array([max(self.maturity.tmat_yr, self.recruitment.age)])
        if self.mortality_level:
            m = self.mortality_level.m_per_yr
        else:
            at = Conditions(mature, self.growth.length_cm(mature), self.years, self.growth)
            m = float(self._sum_of_components(at)[-1, 0])
        return steps_for_a_life(life_yr(mature[0], m))

    @property
    def is_detailed(self) -> bool:
        """Whether it has steps within the year, growth groups or fishing by length."""
        return self.steps > 1 or self.growth.linf_cv > 0 or self.fishing.selectivity.is_by_length

    def known_inputs(self) -> dict[str, float]:
        """Return its own life-history values, as estimator inputs with no error."""
        values = self.growth.model_dump(include=set(SCALAR_INPUTS))
        values["tmat_yr"] = self.maturity.tmat_yr
        given = {"tmax_yr", "temp_c", "gsi", "dry_fraction", "body_mass_kj"}
        return values | self.model_dump(include=given, exclude_none=True)

    def age_grid(self, key: str, span: tuple[float, float]) -> Floats:
        """Return the ages a step apart from a first to a last, each taken to the nearest step.

        Parameters
        ----------
        key
            The setting's name, for the error message.
        span
            The first and last age.
        """
        if self.steps_per_year == 1 and (span[0] % 1 or span[1] % 1):
            raise ValueError(f"{key} must be whole years, unless stock.steps_per_year is over 1")
        return ages_a_step_apart(span, self.steps)

    @property
    def is_eaten(self) -> bool:
        """Whether predation is among its components of mortality."""
        return any(isinstance(component, Predation) for component in self.mortality)

    def conditions(self, ages: Floats, length_cm: Floats | None = None) -> Conditions:
        """Return age and size at the time of year that sets M.

        Parameters
        ----------
        ages
            Ages at the start of the year.
        length_cm
            The length at each age, which may also vary by replicate and year; by default the mean.
        """
        age = ages + self.time_of_year
        length = self.growth.length_cm(age) if length_cm is None else length_cm
        return Conditions(age, length, self.years, self.growth)

    def natural_mortality(self, ages: Floats, length_cm: Floats | None = None) -> Floats:
        """Return M by (replicate,) year and age, before any predation or year-to-year error.

        Parameters
        ----------
        ages
            Ages at the start of the year.
        length_cm
            The length at each age, which may also vary by replicate and year; by default the mean.
        """
        at = self.conditions(ages, length_cm)
        total = self.rates(at)
        if total.shape[-2] == self.years:
            return total
        return np.repeat(total, self.years, axis=-2)

    def rates(self, at: Conditions) -> Floats:
        """As `natural_mortality`, but with a single row for the years if they are all alike.

        Parameters
        ----------
        at
            The ages and sizes at which the rates are wanted.
        """
        total = self._sum_of_components(at)
        if self.mortality_level:
            total *= self.mortality_scale()
        return total

    @cached
    def mortality_scale(self) -> float:
        """Return what each component is multiplied by to reach ``mortality_level``; else 1."""
        if self.mortality_level is None:
            return 1.0
        ages = self.age_grid("mortality_level.ages", self.mortality_level.ages)
        unscaled = self._sum_of_components(self.conditions(ages))[-1].mean()
        if not unscaled > 0:
            raise ValueError("mortality is 0 at mortality_level.ages, so it cannot be scaled")
        return float(self.mortality_level.m_per_yr / unscaled)

    def _sum_of_components(self, at: Conditions) -> Floats:
        rates = [np.asarray(component.rate(at)) for component in self.mortality]
        total = np.zeros(_common_shape(at.length_cm.shape, (1, 1), *(r.shape for r in rates)))
        for component, rate in zip(self.mortality, rates, strict=True):
            if not rate.min() >= 0:
                raise ValueError(f"mortality component {component.type!r} is negative or NaN")
            total += rate
        return total

    def spawning_per_fish(self, ages: Floats, length_cm: Floats) -> Floats:
        """Return the pups, or mature kilograms, for each fish alive.

        Parameters
        ----------
        ages
            Ages at the start of the year.
        length_cm
            The length at each age, which may also vary by replicate and year.
        """
        if self.litter:
            output = self.litter.pups_per_adult(length_cm)
        else:
            output = self.growth.weight_g(length_cm) / 1000
        output *= self.maturity.at(ages)
        return output

    def ages(self) -> Floats:
        """Return the ages in the model, in whole years."""
        return self._ages().copy()

    @cached
    def _ages(self) -> Floats:
        first = self.recruitment.age
        if self.last_age is not None:
            return np.arange(first, self.last_age + 1.0)
        ages = np.arange(first, limits.AGE + 1.0)
        in_steps = np.arange(first * self.steps, limits.AGE * self.steps) / self.steps
        hazard = np.cumsum(self.rates(self.conditions(in_steps)).min(axis=0)) / self.steps
        hazard = hazard[self.steps - 1 :: self.steps]
        past = np.flatnonzero(hazard > -np.log(RAREST_SURVIVOR))
        if not past.size:
            raise ValueError(
                f"over one fish in a million would pass the age limit of {limits.AGE}: "
                "raise mortality, or set last_age and plus_group"
            )
        return ages[: past[0] + 2]

    def check_years(self, key: str, years: int) -> None:
        """Refuse a setting that spans more years than the run has.

        Parameters
        ----------
        key
            The setting's name, for the error message.
        years
            How many years it spans.
        """
        if years > self.years:
            raise ValueError(f"{key} spans {years} years, but stock.years is {self.years}")

    def check_ages(self, key: str, span: tuple[float, float] | None) -> None:
        """Refuse a first and last age that are not both in the model.

        Parameters
        ----------
        key
            The setting's name, for the error message.
        span
            The first and last age, or None if the setting was not given.
        """
        if span is None:
            return
        ages = self.ages()
        if not ages[0] <= span[0] <= span[1] <= ages[-1] + 1 - 1 / self.steps:
            raise ValueError(
                f"{key} must be a rising pair within the model's ages, "
                f"{ages[0]:.0f} to {ages[-1]:.0f}"
            )

    def equilibrium(self, predation: Floats | None = None) -> Equilibrium:
        """Return the state that the first year's M and F would hold steady.

        Parameters
        ----------
        predation
            A rate at each age that is added to M, in the unfished stock too.
        """
        if self.is_detailed:
            raise ValueError(f"there is no yearly equilibrium with {DETAILS}; project the stock")
        if predation is not None:
            return self._settle(predation)
        state = self._equilibrium()
        return Equilibrium(
            state.ages.copy(), state.numbers.copy(), state.spawning, state.unfished_spawning
        )

    @cached
    def _equilibrium(self) -> Equilibrium:
        return self._settle(0.0)

    def _settle(self, predation: Floats | float) -> Equilibrium:
        ages = self.ages()
        m = self.rates(self.conditions(ages))[0] + predation
        first_f = self.fishing.f_per_yr[0]
        f = first_f * self.fishing.selectivity.at(ages) if self.start == "fished" else 0.0
        output = self.spawning_per_fish(ages, self.growth.length_cm(ages))
        return solve_equilibrium(ages, m, m + f, output, self.recruitment, self.plus_group)
