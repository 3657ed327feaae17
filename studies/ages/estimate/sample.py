"""The user's sample of ages, summarised in the form that the simulations give.

That includes how the fish were aged, and the time step that suits their life span.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import ks_2samp

from estimators.ages.summaries import older_fish_z, older_fish_z_by_step
from estimators.results import Status, joined
from opmodel.ages.records import FishSample
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.stock.biology import FINE_STEPS, steps_for_a_life
from studies.errors import note
from studies.groups import NoEstimateError
from studies.life_history.read.stocks import Stocks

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


#: Stands in for the number of fish aged, which a species file does not hold.
FISH_AGED = 500
FEWEST_FISH = 10
#: The fitted inputs that the answer rests on. A doubt about weights does not reach it.
_USED = {"tmax_yr", "linf_cm", "k_per_yr", "t0_yr", "tmat_yr", "lmat_cm", "catch_at_age"}
#: The aged fish were chosen by length if, at some length, their cumulative share is this far from
#: that of the other fish, and chance would do that less often than this.
_LENGTH_GAP, _BY_CHANCE = 0.1, 0.001
#: Nothing in the ages themselves shows whether this holds.
_ALL_YEAR = (
    "these fish are taken to have been caught all through a year; if they hatch in one season and "
    "were caught on one date, the interval is too narrow"
)


@dataclass(frozen=True)
class Sample:
    """One stock's sample of ages.

    Parameters
    ----------
    summaries
        All of `estimators.ages.summaries.SUMMARIES` for a file of fish; else only the oldest age.
    fish
        How many fish were aged.
    summariser
        The entry, for a study's list of estimators, that gives the same summaries.
    doubts
        The cautions about the file that bear on M.
    ageing
        The step that suits these ages, and whether they are summarised by step or by year.
    """

    summaries: Mapping[str, float]
    fish: int
    summariser: Mapping[str, Any]
    doubts: str
    ageing: Ageing


def sample_of(stock: Stocks, fish_aged: int | None) -> Sample:
    """Summarise one stock's ages, in completed years or steps, or say what its file lacks."""
    cautions = stock.inputs.cautions(0)
    doubts = joined(*(c.reason for c in cautions if not c.inputs or _USED & {*c.inputs}))
    if not stock.fits:
        tmax = stock.inputs["tmax_yr"][:1]
        if np.isnan(tmax[0]):
            lack = "there is no oldest age: give tmax_yr, or a file of fish with their ages"
            raise NoEstimateError(joined(lack, doubts), Status.MISSING_INPUT)
        if fish_aged is None:
            note(f"tmax_yr is taken as the oldest of {FISH_AGED} fish; if not, give `fish_aged`")
        fish = FISH_AGED if fish_aged is None else fish_aged
        _check_count(fish)
        ageing = ageing_of_oldest(float(tmax[0]))
        oldest = float(completed(tmax, ageing)[0])
        doubts = joined(doubts, _ALL_YEAR if ageing.in_steps else "")
        return Sample({"oldest_age": oldest}, fish, _summariser(ageing), doubts, ageing)

    measured = stock.fits[0].measured
    counted = measured.catch_at_age()
    if counted is None:
        lack = (
            "no fish has an age, and M is estimated from ages. Add a column named age, or name "
            "yours with `column={'age': 'HEADER'}`; or give a species file with tmax_yr, linf_cm "
            "and k_per_yr. For what these fish do give, run opmodel fit-fish"
        )
        raise NoEstimateError(joined(lack, doubts), Status.MISSING_INPUT)
    fish = int(counted.catch.sum())
    _check_count(fish)
    ages = measured.fish.age
    # A plus group hides how long the fish live, so it keeps the yearly step.
    ageing = ageing_of_fish(ages[np.isfinite(ages)]) if counted.plus_group is None else Ageing()
    summariser = _summariser(ageing)
    if counted.plus_group is not None:
        summariser["plus_group"] = float(counted.plus_group)
    options = {name: value for name, value in summariser.items() if name != "id"}
    if ageing.in_steps:
        in_steps = replace(measured.fish, age=completed(ages, ageing))
        summaries = older_fish_z_by_step.function(in_steps, **options).diagnostics
    else:
        summaries = older_fish_z.function(counted, **options).diagnostics
    doubts = joined(doubts, _chosen_by_length(measured.fish), _ALL_YEAR if ageing.in_steps else "")
    return Sample(summaries, fish, summariser, doubts, ageing)


def _summariser(ageing: Ageing) -> dict[str, Any]:
    if ageing.in_steps:
        return {"id": older_fish_z_by_step.id, "share": 0.5, "steps_per_year": ageing.steps}
    return {"id": older_fish_z.id, "share": 0.5}


def _chosen_by_length(fish: FishSample) -> str:
    """Give a caution if the aged fish are unlike the others in length, and else nothing."""
    measured, has_age = np.isfinite(fish.length_cm), np.isfinite(fish.age)
    aged, others = fish.length_cm[measured & has_age], fish.length_cm[measured & ~has_age]
    if min(len(aged), len(others)) < FEWEST_FISH:
        return ""
    test = ks_2samp(aged, others, method="asymp")
    if test.statistic < _LENGTH_GAP or test.pvalue > _BY_CHANCE:
        return ""
    at = test.statistic_location
    return (
        f"the aged fish are not a random sample: {np.mean(aged > at):.0%} of them are over "
        f"{at:.3g} cm, against {np.mean(others > at):.0%} of the rest. If they were chosen by "
        "length, as for an age-length key, M is biased"
    )


def in_logs(summaries: pd.DataFrame, unit_yr: float) -> Floats:
    """Put summaries on the scale on which they are compared. Ages have one unit added first."""
    added = [0.0 if name == "older_z" else unit_yr for name in summaries]
    return np.asarray(np.log(summaries.to_numpy(dtype=float) + added))


def _check_count(fish: int) -> None:
    if not FEWEST_FISH <= fish <= limits.SAMPLED_FISH:
        raise NoEstimateError(
            f"the number of fish aged is {fish:,}, and must be from {FEWEST_FISH} to "
            f"{limits.SAMPLED_FISH:,}"
        )
