"""When each fleet fishes, and how hard, before any parameter is applied."""

from typing import Any, NamedTuple

import numpy as np

from estimators.tagging.cohort.assumptions import Assumptions
from opmodel.core.arrays import Floats, Ints

#: The length of a pulse fishery's season, in years.
PULSE = 1e-6


class Fisheries(NamedTuple):
    """The slots into which steps and seasons cut the study.

    Parameters
    ----------
    edges
        When the slots begin and the last ends, in steps from the start of the data.
    step
        Each slot's step.
    pattern
        ``[slot, fleet]``: the hazard for each unit of the fleet's F.
    unit
        For each fleet, the effort or catch in a year that makes one unit of F.
    pulse
        For each fleet, whether it fishes in a pulse.
    """

    edges: Floats
    step: Ints
    pattern: Floats
    unit: Floats
    pulse: Any


def fisheries(assumed: Assumptions) -> Fisheries:
    """Cut the study at every opening and closing, and spread the fishing over the slots."""
    data, per_year = assumed.data, assumed.data.steps_per_year
    opens, closes = np.transpose([assumed.model.seasons.get(one, (0, 1)) for one in data.fleets])
    length = np.where(closes - opens == 1, 1, (closes - opens) % 1)
    pulse, length = length < PULSE, np.maximum(length, PULSE)
    turns = np.append(opens, opens + length)[np.tile(length < 1, 2)] % 1
    years = np.arange(data.year[-1] - data.first_year + 1)
    times = (years[:, None] + turns).ravel() * per_year - (data.first_step - 1)
    # Rounding joins a season's end to a step's, where only the arithmetic had parted them.
    times = np.round(times[(times > 0) & (times < data.steps)], 11)
    edges = np.unique(np.append(np.arange(data.steps + 1.0), times))
    step = edges[:-1].astype(np.int64)
    middle = ((edges[:-1] + edges[1:]) / 2 + data.first_step - 1) / per_year
    is_open = (middle[:, None] - opens) % 1 < length
    amount, unit = _relative_amount(assumed)
    if amount is None:
        return Fisheries(edges, step, is_open / length, unit, pulse)
    first_slots = np.flatnonzero(edges[:-1] == step)
    open_share = np.add.reduceat(is_open * np.diff(edges)[:, None], first_slots)
    return Fisheries(edges, step, is_open * _over(amount, open_share)[step], unit, pulse)


def _relative_amount(assumed: Assumptions) -> tuple[Floats | None, Floats]:
    """``[step, fleet]``: effort or catch over its mean, if F follows either; and a year's mean."""
    data, fishing = assumed.data, "effort" if assumed.only_z else assumed.model.fishing
    amount = data.catch if fishing == "catch" else data.effort
    no_unit = np.full(len(data.fleets), np.nan)
    if amount is None or fishing == "constant":
        return None, no_unit
    if fishing == "step":
        return (amount > 0).astype(float), no_unit
    if fishing == "yearly":
        year = data.year - data.first_year
        totals = np.add.reduceat(amount, np.flatnonzero(np.diff(year, prepend=-1)))
        return _over(amount, (totals / np.bincount(year)[:, None])[year]), no_unit
    mean = amount.mean(axis=0)
    if fishing == "catch":  # All fleets draw on one stock, so they share one unit.
        mean = np.full(len(mean), mean.sum())
    return _over(amount, mean), mean * data.steps_per_year


def _over(amount: Floats, whole: Floats) -> Floats:
    """A ratio, which is 0 where there is nothing to divide by."""
    return np.asarray(np.divide(amount, whole, out=np.zeros(amount.shape), where=whole > 0))
