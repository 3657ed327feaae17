"""How the user's fish were aged, and the step of the year that suits their life."""

from typing import NamedTuple

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.stock.biology import FINE_STEPS, steps_for_a_life

#: An age that was typed to two decimals may be out by this many years, as 0.33 is for four months.
_ROUNDING = 0.005


class Ageing(NamedTuple):
    """The step of the simulated stocks, and how their fish are caught and aged.

    Parameters
    ----------
    steps
        How many steps the year has.
    in_steps
        Whether fish are caught all year and aged to the step. If not, they are caught on one date
        and aged in completed years.
    caught_at
        That date, as the part of a year since the birthday, if the ages show it.
    """

    steps: int = 1
    in_steps: bool = False
    caught_at: float | None = None

    @property
    def unit_yr(self) -> float:
        """The years from one age that is told apart to the next."""
        return 1 / self.steps if self.in_steps else 1.0


def ageing_of_fish(ages: Floats) -> Ageing:
    """Choose the step from the oldest of some ages. It is no finer than their fractions are."""
    read = next((n for n in FINE_STEPS if _are_apart_by(ages, 1 / n)), FINE_STEPS[-1])
    if read == 1:
        steps = steps_for_a_life(np.floor(ages.max()) + 1)
        fraction = float(ages[0] % 1)
        return Ageing(steps, caught_at=fraction if fraction and steps > 1 else None)
    steps = min(steps_for_a_life(ages.max(), FINE_STEPS), read)
    return Ageing(steps, in_steps=steps > 1)


def ageing_of_oldest(tmax_yr: float) -> Ageing:
    """Choose the step from an oldest age alone. A whole number is taken as completed years."""
    if tmax_yr % 1 == 0:
        return Ageing(steps_for_a_life(tmax_yr + 1))
    steps = steps_for_a_life(tmax_yr, FINE_STEPS)
    return Ageing(steps, in_steps=steps > 1)


def completed(ages: Floats, ageing: Ageing) -> Floats:
    """Take ages down to completed steps or years, as the simulated ones are."""
    if not ageing.in_steps:
        return np.floor(ages)
    return np.floor((ages + _ROUNDING) * ageing.steps) / ageing.steps


def _are_apart_by(ages: Floats, gap: float) -> bool:
    """Tell whether all the ages are a whole number of these gaps apart."""
    gaps = (ages - ages[0]) / gap
    return bool(np.abs(gaps - np.rint(gaps)).max() * gap < min(2 * _ROUNDING, gap / 8))
