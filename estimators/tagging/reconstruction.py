"""M from accounting for the tags that were caught: the decline less F, and cohort reconstruction.

These are our readings of the two approaches that first gave M from the menhaden tags. Neither
original could be rebuilt from the descriptions that we have. Both pool the regions, and neither has
an interval. They are here so that such approaches can be tested.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from estimators.contract import family
from estimators.results import Estimate, Status, joined, out_of_range
from estimators.tagging.goodness_of_fit import FitCheck, check_fit
from estimators.tagging.multistate.fit import LEAST_M, MOST_M
from estimators.tagging.multistate.model import DEFAULT_MODEL, TagModel
from estimators.tagging.multistate.plants import tested_efficiency
from estimators.tagging.programme import (
    at_liberty,
    lacks_efficiency,
    pool_regions,
    pooled_groupings,
)
from estimators.tagging.simple import decline_fit
from estimators.tagging.simple_kernel import solve_forward
from opmodel.core.arrays import Floats
from opmodel.observed.targets import Target
from opmodel.tagging.records.tags import TagData

reconstruction_method = family(
    target=Target(over="time at liberty"), group="Tagging", valid="data with a reporting rate"
)
_TRIAL_M = np.geomspace(LEAST_M, MOST_M, 100)
_LEFT_OUT = "recoveries in steps with no reporting are left out"
_UNSEEN = "some fishing has no reporting, so the tags that it catches count as natural deaths"


class _Catches(NamedTuple):
    """Tag data with the regions pooled, and the recoveries raised to the tags that were caught."""

    tagged: Floats  # by release step: the fish that survive tagging
    caught: Floats  # [release step, step]
    cautions: list[str]


def _catches(tags: TagData, model: TagModel) -> _Catches:
    released, survival, _ = pool_regions(tags)
    efficiency = tested_efficiency(tags, model)
    recoveries = tags.recoveries.sum(axis=1)
    caught = np.divide(recoveries, efficiency, out=np.zeros(recoveries.shape), where=efficiency > 0)
    cautions = [*tags.m_cautions]
    if recoveries[:, efficiency == 0].any():
        cautions.append(_LEFT_OUT)
    if (model.fished(tags) & (efficiency == 0))[np.cumsum(released) > 0].any():
        cautions.append(_UNSEEN)
    return _Catches(released * survival, caught.sum(axis=2), cautions)


@reconstruction_method(title="Tag decline, less F", citation="opmodel, after Dryfoos et al. (1973)")
def tag_decline_m(tags: TagData, *, model: TagModel = DEFAULT_MODEL) -> Estimate:
    """The Z of `tag_decline`, times the share of the first year's deaths that were not catches.
    This is our reading of a catch-curve approach, and assumes steady fishing.
    """
    if lacking := lacks_efficiency(tags):
        return Estimate(status=Status.MISSING_INPUT, reason=lacking)
    decline, per_year = decline_fit(tags).estimate, tags.steps_per_year
    if not decline.ok:
        return decline
    z = decline.value
    if not z > 0:
        return out_of_range("the recoveries do not fall with time at liberty")
    tagged, caught, cautions = _catches(tags, model)
    completed = range(len(tagged) - per_year + 1)
    surviving = at_liberty(tags).surviving(z / per_year) * math.exp(-z * (1 - 1 / per_year))
    deaths = (tagged * (1 - surviving))[completed].sum()
    catches = sum(caught[step, step : step + per_year].sum() for step in completed)
    if catches >= deaths:
        reason = (
            "more tags were caught in their first year than the deaths that the decline implies"
        )
        return Estimate(status=Status.AT_BOUND, reason=reason)
    return Estimate(
        z * (1 - catches / deaths),
        reason=joined(decline.reason, *cautions),
        diagnostics={"Z": z, **decline.diagnostics},
    )


@reconstruction_method(title="Cohort reconstruction", citation="opmodel")
def tag_reconstruction(tags: TagData, *, model: TagModel = DEFAULT_MODEL) -> Estimate:
    """The M at which F, solved forward from each step's releases, is most nearly proportional to
    effort. It stands in for VPA-based approaches, and is not the method of any one author.
    """
    if lacking := lacks_efficiency(tags):
        return Estimate(status=Status.MISSING_INPUT, reason=lacking)
    efficiency, effort = tested_efficiency(tags, model), tags.effort * model.fished(tags)
    tagged, caught, cautions = _catches(tags, model)
    liberty = at_liberty(tags)
    first_share = (liberty.left * liberty.share).sum(axis=1)
    cells = (caught > 0) & (effort.sum(axis=1) > 0)
    if cells.sum() < 3:
        return out_of_range("needs recoveries in three or more pairs of release step and step")
    log_effort = np.log(effort.sum(axis=1)[np.nonzero(cells)[1]])

    def log_catchabilities(m: float) -> Floats:
        f = solve_forward(tagged, caught, first_share, m / tags.steps_per_year)
        return np.log(f[cells]) - log_effort if np.isfinite(f).all() else np.full(1, np.nan)

    def variance(m: float) -> float:
        return float(np.nan_to_num(log_catchabilities(m).var(), nan=1e300))

    variances = [variance(m) for m in _TRIAL_M]
    best = int(np.argmin(variances))
    if variances[0] == 1e300:
        return out_of_range("a release runs out of tags, whatever M is")
    if best in (0, len(_TRIAL_M) - 1):
        return Estimate(
            status=Status.AT_BOUND, reason=f"M ran to a bound of {LEAST_M:g} to {MOST_M:g}"
        )
    within = _TRIAL_M[best - 1], _TRIAL_M[best + 1]
    minimum = scipy.optimize.minimize_scalar(
        variance, bounds=within, method="bounded", options={"xatol": 1e-8}
    )
    m = float(minimum.x if minimum.fun <= variances[best] else _TRIAL_M[best])
    f = np.exp(log_catchabilities(m).mean()) * effort.sum(axis=1)
    reporting = (effort * efficiency).sum(axis=1) / np.maximum(effort.sum(axis=1), 1e-300)
    check = _check(tags, first_share, f, m / tags.steps_per_year, reporting)
    if not tags.effort_known:
        cautions.append("there is no effort table, so fishing is taken to be steady")
    return Estimate(m, reason=joined(*cautions, check.caution), diagnostics=check.figures)


def _check(tags: TagData, first_share: Floats, f: Floats, m: float, reporting: Floats) -> FitCheck:
    """Check the recoveries against those expected if F were exactly proportional to effort."""
    released, survival, recoveries = pool_regions(tags)
    steps = np.arange(len(f))
    liberty = steps - steps[:, None]
    z = (f + m) * np.where(liberty == 0, first_share[:, None], liberty > 0)
    alive = (released * survival)[:, None] * np.exp(z - np.cumsum(z, axis=1))
    expected = alive * f / (f + m) * -np.expm1(-z) * reporting
    return check_fit(recoveries, expected, pooled_groupings(tags), parameters=2, released=released)
