"""The ages at which `compare` and `schedule` give M, and when in each row sizes are read."""

from collections.abc import Sequence

import numpy as np

from estimators.life_history import schedules
from estimators.life_history.checks import life_yr
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.observed.observations import Observations
from studies.errors import note

#: A life of fewer months than this is taken by the week.
_FEWEST_MONTHS = 6


def default_ages(inputs: Observations, row: int) -> Floats:
    """Give ages from 1 to the maximum or, without one, to 95% of the asymptotic length."""
    last = np.nan_to_num(inputs["tmax_yr"][row]) or np.nan_to_num(3 / inputs["k_per_yr"][row])
    return np.arange(1.0, np.clip(np.floor(last), 1, limits.AGE) + 1)


def short_steps(inputs: Observations) -> tuple[list[Floats], float] | None:
    """Give each stock's ages by the month or week, and half that step, if all lives are short."""
    lives = life_yr(inputs)
    if not np.all(lives < schedules.SHORT_LIFE_YR):
        return None
    steps, name = (12, "month") if 12 * lives.min() >= _FEWEST_MONTHS - 1e-6 else (52, "week")
    note(
        f"the life span is under 2 years, so ages go by the {name}, with sizes at the middle of "
        "each; --ages chooses others"
    )
    rows = np.maximum(np.ceil(lives * steps - 1e-6), 2)
    return [np.arange(own) / steps for own in rows], 0.5 / steps


def checked(ages: Sequence[float] | Floats) -> Floats:
    """Refuse ages that cannot be the rows of a table."""
    given = np.array(ages, dtype=float)
    if not given.size or not np.isfinite(given).all():
        raise ValueError("the ages must be one number or more")
    if not schedules.are_whole(given):
        limits.check("ages", given.size, schedules.MOST_ROWS)
        if given[0] < 0 or np.any(np.diff(given) <= schedules.SAME_AGE):
            raise ValueError("the ages must rise, from 0 or above")
    return given


def years_added(ages: Floats, time_of_year: float | None, usual: float) -> float:
    """Turn a share of each row into the years after its age at which sizes are read.

    ``usual`` is the stock's own share, which serves if none is given and the rows are alike.
    """
    share, widths = usual if time_of_year is None else time_of_year, schedules.row_widths(ages)
    if schedules.are_whole(ages):
        return share
    if np.ptp(widths) <= 0.02 * widths.max():
        return float(share * widths.mean())
    if time_of_year:
        raise ValueError(
            "--time-of-year is a share of each step of age, and these ages are unevenly spaced; "
            "leave it out, and list the exact ages at which sizes are wanted"
        )
    return 0.0


def age_column(ages: Floats) -> Floats:
    """Give whole ages as integers, so that tables show no decimal point."""
    return ages.astype(int) if schedules.are_whole(ages) else ages
