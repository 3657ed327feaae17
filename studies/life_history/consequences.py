"""What the choice of M does: the two sheephead figures of Siegfried and Sansó, for any stock."""

import numpy as np
import pandas as pd

from estimators.life_history.schedules import Schedule
from opmodel.core.arrays import Floats
from opmodel.stock.fishing import baranov_catch


def equivalent_by_recruitment_age(schedule: Schedule) -> pd.DataFrame:
    """Give the constant M with the same survival to the last age, from each age at recruitment."""
    means = [schedule.mean(age, schedule.ages[-1]) for age in schedule.ages]
    return pd.DataFrame({"age": schedule.ages, "M": means})


def yield_per_recruit_kg(weight_g: Floats, m: float, f: float) -> float:
    """Give the lifetime Baranov yield of one fish that is fully selected at all of these ages."""
    alive = np.exp(-(m + f) * np.arange(len(weight_g)))
    caught = baranov_catch(alive, f=np.full(len(alive), f), m=np.full(len(alive), m))
    return float(caught @ weight_g / 1000)
