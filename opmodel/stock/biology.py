"""Growth, maturity, litters and recruitment, and what follows from them.

That is the stable age distribution of a stock with one step a year, and the number of steps a year
that suits a life.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from opmodel.core import limits
from opmodel.core.arrays import Floats, log_sd
from opmodel.core.reprs import short_repr
from opmodel.core.settings import NonNegative, Positive, Settings, Share, Spread, as_list
from opmodel.observed.growth import length_at_age, weight_at_length


class Growth(Settings):
    """Von Bertalanffy growth in length, with allometric weight.

    Parameters
    ----------
    linf_cm
        The asymptotic length.
    k_per_yr
        The growth coefficient.
    t0_yr
        The age at which the curve gives a length of zero.
    lw_a, lw_b
        Wet weight in grams is ``lw_a * cm ** lw_b``.
    linf_slope_cm_per_yr
        How fast the asymptote rises with age, for the four-parameter curve.
    length_sd_cm
        The SD of a normal error on the mean length of each age in each year.
    linf_cv, groups
        Each fish keeps a Linf of its own, which is lognormal with this CV. The model follows this
        many groups of them, each with an equal share of recruits.
    seasonal_amplitude, fastest_at
        Growth swings through the year by this share of its mean rate, and is fastest at this time
        of year, from 0 to 1. These are Somers' C and ts.
    """

    linf_cm: Positive
    k_per_yr: Positive
    t0_yr: float
    lw_a: Positive
    lw_b: Annotated[float, Field(gt=0, le=5)]
    linf_slope_cm_per_yr: NonNegative = 0.0
    length_sd_cm: NonNegative = 0.0
    linf_cv: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    groups: Annotated[int, Field(ge=2, le=100)] = 15
    seasonal_amplitude: Share = 0.0
    fastest_at: Share = 0.5

    def linf_ratios(self) -> Floats:
        """Return each growth group's Linf over the mean. There is one group if fish are alike."""
        if not self.linf_cv:
            return np.ones(1)
        from scipy.special import ndtri

        normal = ndtri((np.arange(self.groups) + 0.5) / self.groups)
        # The middles of equal slices have less spread than the whole, so it is restored.
        ratios = np.exp(log_sd(self.linf_cv) * normal / normal.std())
        return np.asarray(ratios / ratios.mean())

    def length_in_season_cm(self, age: Floats, time_of_year: Floats) -> Floats:
        """Return the mean length of fish of some ages at some times, with seasonal growth.

        Parameters
        ----------
        age, time_of_year
            In years. They broadcast together.
        """

        def ahead(time: Floats) -> Floats:
            turn = 2 * np.pi * (time - self.fastest_at)
            return np.asarray(self.seasonal_amplitude * np.sin(turn) / (2 * np.pi))

        gained = ahead(time_of_year) - ahead(time_of_year - (age - self.t0_yr))
        slope = self.linf_slope_cm_per_yr
        return length_at_age(age, self.linf_cm, self.k_per_yr, self.t0_yr - gained, slope)

    def length_cm(self, age: Floats) -> Floats:
        """Return the mean length at each age.

        Parameters
        ----------
        age
            Ages in years.
        """
        slope = self.linf_slope_cm_per_yr
        return length_at_age(age, self.linf_cm, self.k_per_yr, self.t0_yr, slope)

    def weight_g(self, length_cm: Floats) -> Floats:
        """Return the wet weight at each length.

        Parameters
        ----------
        length_cm
            Lengths in cm.
        """
        return weight_at_length(length_cm, self.lw_a, self.lw_b)


class Maturity(Settings):
    """Logistic maturity at age: the share mature is ``1 / (1 + exp(-slope * (age - tmat)))``.

    Parameters
    ----------
    tmat_yr
        The age at which half are mature.
    slope_per_yr
        The rise in the log odds of being mature with each year of age.
    """

    tmat_yr: Positive
    slope_per_yr: Positive = 1.0

    def at(self, age: Floats) -> Floats:
        """Return the share that is mature at each age.

        Parameters
        ----------
        age
            Ages in years.
        """
        return 0.5 + 0.5 * np.tanh(0.5 * self.slope_per_yr * (age - self.tmat_yr))


class Litter(Settings):
    """Pups for each mature female, ``max(0, intercept + pups_per_cm * length)``.

    Parameters
    ----------
    intercept, pups_per_cm
        The line of litter size against the mother's length in cm.
    female_share
        The share of adults that are female.
    """

    intercept: float
    pups_per_cm: NonNegative
    female_share: Annotated[float, Field(gt=0, le=1)] = 0.5

    def pups_per_adult(self, length_cm: Floats) -> Floats:
        """Return the pups for each mature fish of either sex.

        Parameters
        ----------
        length_cm
            Lengths in cm.
        """
        pups = length_cm * (self.female_share * self.pups_per_cm)
        pups += self.female_share * self.intercept
        return np.maximum(pups, 0.0, out=pups)


class Season(Settings):
    """When in the year fish recruit: a normal curve about each peak, wrapped round New Year.

    Parameters
    ----------
    peak_at
        One or two times of year, from 0 to 1.
    sd_yr
        The spread about each. 0 is a pulse in the nearest step, and 0.5 is nearly even.
    second_share
        The share of recruits that belong to the second peak.
    """

    peak_at: Annotated[
        tuple[Share, ...], BeforeValidator(as_list), Field(min_length=1, max_length=2)
    ] = (0.0,)
    sd_yr: Annotated[float, Field(ge=0, le=2)] = 0.0
    second_share: Share = 0.5

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.peak_at) == 1 and self.second_share != 0.5:
            raise ValueError("second_share needs two times in peak_at")
        return self

    def shares(self, steps: int) -> Floats:
        """Return the share of a year's recruits that enter at the start of each step.

        Parameters
        ----------
        steps
            How many steps the year has.
        """
        weights = [1.0] if len(self.peak_at) == 1 else [1 - self.second_share, self.second_share]
        total = np.zeros(steps)
        for weight, peak in zip(weights, self.peak_at, strict=True):
            if not self.sd_yr:
                total[round(peak * steps) % steps] += weight
                continue
            from scipy.special import ndtr

            # Each step takes the fish of the half step either side of its start, in any year.
            edges = (np.arange(steps + 1) - 0.5) / steps + np.arange(-12, 13)[:, None]
            total += weight * np.diff(ndtr((edges - peak) / self.sd_yr)).sum(axis=0)
        return np.asarray(total / total.sum())


class Recruitment(Settings):
    """Beverton-Holt recruitment with a lognormal error of mean 1, optionally AR(1).

    ``R = 4 h R0 s / (1 - h + (5 h - 1) s)``, where ``s`` is spawning output relative to the
    unfished stock's.

    Parameters
    ----------
    steepness
        ``h``, the share of unfished recruitment that a fifth of unfished spawning gives.
    sd
        The marginal SD of the log error.
    autocorrelation
        The correlation between one year's log error and the next's.
    unfished_recruits
        ``R0``, the mean number of recruits without fishing.
    age
        The age at which fish enter the model.
    multiplier
        A factor on the recruits of each of the last years. The first serves for all earlier years.
    season
        When in the year they enter, if it has steps; by default, all at its start.
    """

    steepness: Annotated[float, Field(gt=0.2, le=1)] = 0.73
    sd: Spread = 0.3
    autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    unfished_recruits: Annotated[float, Field(ge=1, le=1e15)] = 1e6
    age: Annotated[int, Field(ge=0, le=50)] = 0
    multiplier: Annotated[
        tuple[Annotated[float, Field(gt=0, le=1e6)], ...],
        BeforeValidator(as_list),
        Field(min_length=1, max_length=limits.YEARS),
    ] = (1.0,)
    season: Season = Season()

    def equilibrium(self, spawning_ratio: float) -> float:
        """Return the recruits at the run's first equilibrium, or 0 if the stock cannot persist.

        Parameters
        ----------
        spawning_ratio
            Spawning per recruit, relative to the unfished stock's.
        """
        h = self.steepness
        surplus = 4 * h * spawning_ratio * self.multiplier[0] - (1 - h)
        share = surplus / ((5 * h - 1) * max(spawning_ratio, 1e-300))
        return self.unfished_recruits * max(share, 0.0)


# The stable age distribution

#: Why a stock has no stable age distribution, whatever its step.
NO_SPAWNERS = "no fish lives to spawn: check maturity, litter and mortality"
IMMORTAL = "the plus group needs some mortality"
EXTINGUISHED = (
    "the first year's F would extinguish the stock, so it has no stable age "
    'distribution: lower fishing.f_per_yr or set start = "unfished"'
)


@short_repr()
@dataclass(frozen=True)
class Equilibrium:
    """The stable age distribution that a run starts from.

    Parameters
    ----------
    ages
        The ages in the model.
    numbers
        The number of fish at each age.
    spawning, unfished_spawning
        Spawning output in this state and without fishing, in pups or mature kilograms.
    """

    ages: Floats
    numbers: Floats
    spawning: float
    unfished_spawning: float


def solve_equilibrium(
    ages: Floats, m: Floats, z: Floats, output: Floats, recruitment: Recruitment, plus_group: bool
) -> Equilibrium:
    """Return the state that holds steady, given each age's M, Z and spawning output a fish."""
    unfished, fished = (_survivorship(rate, plus_group) for rate in (m, z))
    per_recruit, fished_per_recruit = (unfished * output).sum(), (fished * output).sum()
    if not per_recruit > 0:
        raise ValueError(NO_SPAWNERS)
    recruits = recruitment.equilibrium(fished_per_recruit / per_recruit)
    if recruits <= 0:
        raise ValueError(EXTINGUISHED)
    unfished_spawning = recruitment.unfished_recruits * per_recruit
    return Equilibrium(ages, recruits * fished, recruits * fished_per_recruit, unfished_spawning)


def _survivorship(z: Floats, plus_group: bool) -> Floats:
    """Return the fish alive at each age for each recruit, under total mortality ``z``."""
    alive: Floats = np.exp(-np.concatenate(([0.0], z[:-1])).cumsum())
    if plus_group:
        if z[-1] <= 0:
            raise ValueError(IMMORTAL)
        alive[-1] /= -np.expm1(-z[-1])
    return alive


# Steps within the year, and the ages that they tell apart

#: The steps that "auto" chooses from, and how many it wants in a life.
_AUTO_STEPS, _STEPS_IN_A_LIFE = (1, 2, 4, 12), 8
#: The steps to choose from where a life may be only a few months.
FINE_STEPS = (*_AUTO_STEPS, 24, 48)


def steps_for_a_life(years: float, choices: Sequence[int] = _AUTO_STEPS) -> int:
    """Return the fewest steps a year that give a life 8 of them, or else the most on offer."""
    return next((n for n in choices if n * years >= _STEPS_IN_A_LIFE), choices[-1])


def life_yr(tmat_yr: float, m_per_yr: float) -> float:
    """Return the length of a life, which is taken to last until 1% of adults are left."""
    return float(tmat_yr + np.log(100) / max(m_per_yr, 1e-9))


def ages_a_step_apart(span: tuple[float, float], steps: int) -> Floats:
    """Return the ages from a first to a last, each taken to the nearest step."""
    first, last = (round(age * steps) for age in span)
    return np.arange(first, last + 1) / steps
