"""What a VPA gives: numbers and mortality by year and age, and who ate whom."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from estimators.results import USABLE, Verdict
from opmodel.core.arrays import Floats
from opmodel.predation.records.food_web import FoodWebData


@dataclass(frozen=True, eq=False)
class SpeciesFit:
    """One species' reconstruction. Its tables are ``[year, age]``, and its rates are per year.

    Parameters
    ----------
    name, age
        The species and its ages.
    n
        Numbers at the start of the year.
    f, m1, m2
        Fishing mortality, the natural mortality that was assumed, and that from predation.
    m2_by_predator, eaten_kg
        For each predator, by name: its part of M2, and the biomass that it ate.
    catchability, residuals
        If the species was tuned, for each index by name: q at each age, and the log of the index
        over its fitted value. Both are NaN where there is no index.
    """

    name: str
    age: Floats
    n: Floats
    f: Floats
    m1: Floats
    m2: Floats
    m2_by_predator: Mapping[str, Floats]
    eaten_kg: Mapping[str, Floats]
    catchability: Mapping[str, Floats]
    residuals: Mapping[str, Floats]

    @property
    def m(self) -> Floats:
        """Natural mortality: M1 + M2."""
        return np.asarray(self.m1 + self.m2)


@dataclass(frozen=True, eq=False)
class VpaFit:
    """The result of `fit_vpa`.

    Parameters
    ----------
    data, method
        What was fitted, and how.
    verdict
        The status, with the reason for a failure or any cautions, those of the data included.
    passes
        How many times every species' VPA was run.
    species
        Each `SpeciesFit`, by name. There are none after a failure, unless it was at a bound.
    eaten_kg
        For each predator and then each prey, by name, the biomass eaten in each year. Classic
        MSVPA has all other food as the prey "other".
    predator_classes, prey_classes
        The name and the class of each predator that eats, and of each prey.
    suitability
        ``[year, season, predator class, prey class]``, adding up to 1 over prey. Single-species
        VPA has None.
    """

    data: FoodWebData = field(repr=False)
    method: str
    verdict: Verdict
    passes: int = 0
    species: Mapping[str, SpeciesFit] = field(default_factory=dict, repr=False)
    eaten_kg: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict, repr=False)
    predator_classes: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    prey_classes: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    suitability: Floats | None = field(default=None, repr=False)

    @property
    def converged(self) -> bool:
        """Whether there is a result to use: the status is OK, or CAUTION with its reason."""
        return self.verdict.status in USABLE

    @property
    def year(self) -> Floats:
        """The years of every table."""
        return np.asarray(self.data.year)
