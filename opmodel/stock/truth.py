"""What "true M" means: the ages and years that are scored, and how they are averaged."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from opmodel.core.arrays import Floats
from opmodel.core.settings import FineAge, Settings
from opmodel.observed.targets import Target
from opmodel.stock.projection import Population
from opmodel.stock.stock import Stock


class Estimand(Settings):
    """The ``truth`` section of a study: the one true M that all its estimators are scored on.

    Parameters
    ----------
    ages
        The first and last age scored. By default they run from 1 to ``stock.tmax_yr`` or, without
        that, to the age that 1% of age-1 fish reach. Where the year has steps they may be
        fractions, and start by default from maturity if that is before 1.
    weighting
        ``"survival"`` weights the ages alike, so that their mean M gives the same survival.
        ``"abundance"`` weights each by its number of fish.
    years
        How many of the last years M is averaged over; by default, as many as the ages span.
    by_year
        Whether errors are taken in each of those years, and not from their mean M. By default
        they are if the stock has predation.
    whole_ages
        Whether to score one age a year, though the year has steps.
    """

    ages: tuple[FineAge, FineAge] | None = None
    weighting: Literal["survival", "abundance"] = "survival"
    years: Annotated[int, Field(ge=1)] | None = None
    by_year: bool | None = None
    whole_ages: bool = False

    def scored_ages(self, stock: Stock) -> Floats:
        """The ages that are scored.

        Parameters
        ----------
        stock
            The stock whose life span sets them, where ``ages`` does not.
        """
        ages = stock.age_grid("truth.ages", self.ages) if self.ages else _usual_ages(stock)
        return ages[:: self.stride(stock)]

    def stride(self, stock: Stock) -> int:
        """How many steps there are from one scored age to the next.

        Parameters
        ----------
        stock
            The stock that is scored.
        """
        return stock.steps if self.whole_ages else 1

    def scored_years(self, stock: Stock, ages: Floats) -> Floats:
        """The years of the run that are scored, counted from 1.

        Parameters
        ----------
        stock, ages
            The stock, and its scored ages.
        """
        return np.arange(1.0, stock.years + 1)[-(self.years or int(ages[-1] - ages[0]) + 1) :]


def _usual_ages(stock: Stock) -> Floats:
    """From 1, or from an earlier maturity if there are steps, to the end of the stock's life."""
    whole, steps = stock.ages(), stock.steps
    ages: Floats = np.arange(whole[0] * steps, whole[-1] * steps + 1) / steps
    ages = ages[ages >= min(1, np.ceil(stock.maturity.tmat_yr * steps) / steps)]
    if stock.tmax_yr:
        return ages[: max(1, int((ages <= stock.tmax_yr).sum()))]
    hazard = np.cumsum(stock.natural_mortality(ages)[-1]) / steps
    return ages[: 1 + int((hazard < np.log(100)).sum())]


class TrueRates:
    """A population's M and Z, averaged as a target asks. ``ages`` and ``years`` are scored.

    Parameters
    ----------
    population, estimand
        The replicates, and the ages, years and weighting that apply where a target names none.
    """

    def __init__(self, population: Population, estimand: Estimand) -> None:
        self._stock, self._run = population.stock, population.at_each_age()
        self._weighting, self._stride = estimand.weighting, estimand.stride(population.stock)
        self.ages = estimand.scored_ages(population.stock)
        self.years = estimand.scored_years(population.stock, self.ages)

    def of(self, target: Target) -> Floats:
        """The truth by replicate, and then by the target's own dimensions.

        Parameters
        ----------
        target
            The quantity, and the ages and years that it covers.
        """
        if target.is_growth:
            return np.full(len(self._run.m), self._growth(target.quantity))
        years, ages = self._positions(target)
        m, by_year = self._run.m[:, years], "year" in target.by
        rate = m[..., ages] if by_year else m.mean(axis=1)[:, ages]
        if target.quantity == "Z":
            f = self._run.f[:, years, ages]
            rate = rate + (f if by_year else f.mean(axis=1))
        return rate if target.by else np.asarray((rate * self.age_weights(target)).sum(axis=1))

    def age_weights(self, target: Target) -> Floats:
        """``[replicate, age]``: the weight of each age that a target covers. Rows add up to 1.

        Parameters
        ----------
        target
            The quantity, and the ages and years that it covers.
        """
        years, ages = self._positions(target)
        numbers = self._run.numbers
        if self._weighting == "abundance":
            weights = numbers[:, years].mean(axis=1)[:, ages] + 1e-300
        else:
            weights = np.ones_like(numbers[:, 0, ages])
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def _growth(self, quantity: str) -> float:
        """Linf or K. A curve whose asymptote rises with age has neither, in the usual sense."""
        growth = self._stock.growth
        if growth.linf_slope_cm_per_yr:
            return np.nan
        return growth.linf_cm if quantity == "Linf" else growth.k_per_yr

    def _positions(self, target: Target) -> tuple[slice, slice]:
        """Where the years and the ages of a target are in the population's arrays."""
        first_year, last_year = target.years or (self.years[0], self.years[-1])
        if last_year < 0:
            from_the_start = self._stock.years + 1
            first_year, last_year = first_year + from_the_start, last_year + from_the_start
        first_age, last_age = target.ages or (self.ages[0], self.ages[-1])
        youngest, steps = self._run.ages[0], self._stock.steps
        first, last = (round((age - youngest) * steps) for age in (first_age, last_age))
        return slice(int(first_year) - 1, int(last_year)), slice(first, last + 1, self._stride)
