"""Choosing the one estimator of M that a command needs, and requiring an estimate from it."""

from pathlib import Path

import numpy as np

from estimators.contract import Estimator
from estimators.results import Estimate, joined, separated
from opmodel.observed.observations import Observations
from studies.groups import NoEstimateError
from studies.life_history.stock_groups import CAUTION_MARK
from studies.plugins import Loader, select


def one_estimator(name: str | Estimator, at_age: bool) -> Estimator:
    """Find a built-in estimator or a plug-in, which must give one M, or one schedule of M."""
    members = select([name], Loader(Path.cwd()))
    shown = name if isinstance(name, str) else name.id
    if len(members) == 1 and members[0].target.quantity != "M":
        raise ValueError(
            f"{shown} estimates {members[0].target.quantity}, which includes fishing; "
            "this needs an estimator of M"
        )
    if len(members) == 1 and "year" in members[0].target.by:
        wanted = "one schedule" if at_age else "one number"
        raise ValueError(f"{shown} gives a schedule for each year; this needs {wanted}")
    if len(members) != 1 or members[0].at_age != at_age:
        raise ValueError(f"{shown} is not one {'at-age' if at_age else 'constant'} estimator")
    return members[0]


def required(member: Estimator, stock: Observations) -> Estimate:
    """Estimate for one stock, and raise a `NoEstimateError` if that fails."""
    result = member.apply(stock)[0]
    if result.ok:
        return result
    at = stock.ages[np.isnan(result.value)] if member.at_age else stock.ages
    where = f" at age {at[0]:g}" if len(at) < len(stock.ages) else ""
    cautions = separated(joined(*(caution.reason for caution in stock.cautions(0))))
    cause = joined(*(part for part in separated(result.reason) if part not in cautions))
    if where and np.any(stock["length_cm"][0, np.isnan(result.value)] == 0):
        cause += "; the growth curve gives no size there, so try --time-of-year 0.5 or later --ages"
    reason = joined(cause, *(CAUTION_MARK + caution for caution in cautions if caution))
    raise NoEstimateError(f"{member.id} gives no estimate{where}: {reason}", result.status)
