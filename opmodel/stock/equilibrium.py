"""The stable age distribution of a stock with one step a year."""

from dataclasses import dataclass

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.stock.biology import Recruitment

#: Why a stock has no stable age distribution, whatever its step.
NO_SPAWNERS = "no fish lives to spawn: check maturity, litter and mortality"
IMMORTAL = "the plus group needs some mortality"
EXTINGUISHED = (
    "the first year's F would extinguish the stock, so it has no stable age "
    'distribution: lower fishing.f_per_yr or set start = "unfished"'
)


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


def settled(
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
