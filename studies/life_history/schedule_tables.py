"""One stock's scaled M as tables: by age, and as means over ranges of ages."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimators.life_history.schedules import Schedule
from opmodel.core.arrays import Floats
from studies.life_history import age_choice
from studies.life_history.scheduling import Ages, ScaledM
from studies.life_history.stock_errors import with_intervals


def at_age_table(found: ScaledM, ages: Floats, plus_group: float | None) -> pd.DataFrame:
    """Tabulate each variant by age, with the unscaled M if it differs and the share alive."""
    if plus_group is not None:
        nearest = float(ages[np.abs(ages - plus_group).argmin()])
        if not abs(nearest - plus_group) < 1e-3:
            raise ValueError(f"the plus group must be one of the ages, {ages[0]:g} to {ages[-1]:g}")
        plus_group, ages = nearest, ages[ages <= nearest]

    def cut(own: Schedule) -> Floats:
        return (own if plus_group is None else own.plus_group(plus_group)).at(ages)

    columns = {"age": age_choice.age_column(ages)}
    columns |= {name: cut(own) for name, own in found.variants.items()}
    if not np.array_equal(cut(found.unscaled), columns["M"]):
        columns["M_unscaled"] = cut(found.unscaled)
    # Fish also die in any rows that lie between those wanted.
    m = found.variants["M"]
    lived = Schedule(m.ages[m.ages >= ages[0]], m.m[m.ages >= ages[0]])
    columns["alive"] = lived.alive()[np.searchsorted(lived.ages, ages)]
    reasons = [found.reason(age, np.inf if age == plus_group else age) for age in ages]
    return with_intervals(pd.DataFrame(columns), found.intervals(cut), reasons)


def means_table(found: ScaledM, ranges: Sequence[Ages]) -> pd.DataFrame:
    """Each variant's mean over each range of ages, and the share that lives through the range."""
    youngest = found.unscaled.ages[0]
    if any(own.first < youngest for own in ranges):
        raise ValueError(f"--groups starts before the schedule's first age, {youngest:g}")
    table = pd.DataFrame(
        {"ages": f"{round(first, 3):g}-{round(last, 3):g}"}
        | {name: own.mean(first, last) for name, own in found.variants.items()}
        | {"survival": np.exp(-found.variants["M"].total(first, last))}
        for first, last in ranges
    )
    spread = found.intervals(lambda own: np.array([own.mean(*ages) for ages in ranges]))
    return with_intervals(table, spread, [found.reason(*ages) for ages in ranges])
