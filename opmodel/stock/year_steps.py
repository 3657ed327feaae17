"""How many steps a year suit a life, and the ages that those steps tell apart."""

from collections.abc import Sequence

import numpy as np

from opmodel.core.arrays import Floats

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
