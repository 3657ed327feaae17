"""The estimators that are special cases of the cohort model. Each only chooses its settings."""

from typing import Any, Literal

import numpy as np

from estimators.contract import family
from estimators.results import Estimate, Status, out_of_range
from estimators.tagging.cohort.fit import CohortFit, fit_cohorts
from estimators.tagging.cohort.model import (
    DEFAULT_COHORT_MODEL,
    Age,
    CohortModel,
    Fishing,
    MixingSteps,
    Season,
    Selectivity,
    knows_reporting,
)
from estimators.tagging.cohort.rates import Rate
from estimators.tagging.cohort.timeline import classes_of, grow
from opmodel.core.arrays import Floats, Ints
from opmodel.core.settings import Positive
from opmodel.observed.growth import length_at_age
from opmodel.observed.targets import Target
from opmodel.tagging.records.returns import TagReturns

one_m = family(group="Tagging", target=Target(over="tagged groups"), valid="data with returns")
m_by_age = family(group="Tagging", at_age=True, valid="ages that tagged fish reach")


@one_m(title="Cohort model, tag returns", citation="opmodel, after Hoenig et al. (1998)")
def tag_cohort(returns: TagReturns, *, settings: CohortModel = DEFAULT_COHORT_MODEL) -> Estimate:
    """The cohort model with any settings. If it has several Ms, this is their mean over the tagged
    fish's time at liberty.
    """
    return _overall(_fit_or_fail(returns, settings))


@one_m(title="Kleiber 1987, tag attrition", citation="our reading of Kleiber et al. (1987)")
def tag_attrition(
    returns: TagReturns,
    *,
    fishing: Literal["constant", "effort", "catch"] = "constant",
    mixing_steps: MixingSteps = 1,
) -> Estimate:
    """M from the decline of returns. F is constant, proportional to effort, or the catch over one
    standing stock. The first steps at liberty have Fs of their own.
    """
    return _overall(_fit_or_fail(returns, CohortModel(fishing=fishing, mixing_steps=mixing_steps)))


@m_by_age(title="Hampton 2000, tags by size", citation="our reading of Hampton (2000)")
def tag_hampton(
    returns: TagReturns,
    age: Floats,
    linf_cm: float,
    k_per_yr: float,
    t0_yr: float,
    *,
    length_edges_cm: tuple[Positive, ...] = (),
    fishing: Fishing = "constant",
    mixing_steps: MixingSteps = 1,
    selectivity: Selectivity = "estimated",
) -> Estimate:
    """M and F by classes of length, which tagged fish grow through. Each age gets the M of its
    length at mid-year. By default there are two classes, each with half of the returns.
    """
    if returns.length_cm is None:
        return _lacks("each group's length at release")
    back = returns.recoveries
    years = (back.step - returns.release_step[back.group] + 0.5) / returns.steps_per_year
    lengths = grow(returns.length_cm[back.group], years, linf_cm, k_per_yr)
    edges = length_edges_cm or (_halfway(lengths, back.count),)
    model = CohortModel(
        length_edges_cm=edges,
        linf_cm=linf_cm,
        k_per_yr=k_per_yr,
        fishing=fishing,
        mixing_steps=mixing_steps,
        selectivity=selectivity,
    )
    mid_year = length_at_age(np.floor(age) + 0.5, linf_cm, k_per_yr, t0_yr)
    return _by_age(_fit_or_fail(returns, model), np.searchsorted(edges, mid_year, side="right"))


@one_m(title="Brooks 1998, several fisheries", citation="our reading of Brooks et al. (1998)")
def tag_brooks(
    returns: TagReturns, *, seasons: dict[str, Season] | None = None, fishing: Fishing = "yearly"
) -> Estimate:
    """One M, and an F for each fleet and year. A fleet fishes within its season, which is the whole
    year unless given, and has its own reporting rate.
    """
    return _overall(_fit_or_fail(returns, CohortModel(seasons=seasons or {}, fishing=fishing)))


@one_m(title="Jiang 2007, catch and release", citation="Jiang et al. (2007)")
def tag_jiang(returns: TagReturns, *, fishing: Fishing = "yearly") -> Estimate:
    """One M, with yearly rates at which tagged fish are harvested, and are let go with the tag
    removed. Fleets are pooled.
    """
    return _overall(_fit_or_fail(returns, CohortModel(fishing=fishing, pool_fleets=True)))


@m_by_age(title="Jiang 2007, tags by age", citation="our reading of Jiang et al. (2007)")
def tag_jiang_by_age(
    returns: TagReturns,
    age: Floats,
    *,
    age_edges: tuple[Age, ...] = (),
    plus_age: Age | None = None,
    fishing: Fishing = "yearly",
    selectivity: Selectivity = "estimated",
) -> Estimate:
    """M by blocks of ages, with selectivity by age and fate up to a plus age. By default there are
    two blocks, each with about half of the returns.
    """
    if returns.age is None:
        return _lacks("each group's age at release")
    back, year = returns.recoveries, returns.year
    ages = returns.age[back.group] + year[back.step] - year[returns.release_step[back.group]]
    edges = age_edges or (int(np.ceil(_halfway(ages, back.count))),)
    model = CohortModel(
        age_edges=edges,
        plus_age=plus_age and max(plus_age, edges[-1]),
        fishing=fishing,
        selectivity=selectivity,
    )
    return _by_age(
        _fit_or_fail(returns, model), np.searchsorted(edges, np.floor(age), side="right")
    )


@one_m(title="High-reward tags", citation="opmodel, after Hoenig et al. (1998)")
def tag_high_reward(returns: TagReturns, *, fishing: Fishing = "yearly") -> Estimate:
    """One M, with the reporting rate estimated from tags that are taken to be always reported. Its
    error reaches the interval of M.
    """
    if not np.any(returns.tag_type == "high_reward"):
        return _lacks("high-reward tags")
    return _overall(_fit_or_fail(returns, CohortModel(fishing=fishing, reporting="estimated")))


@one_m(title="Double tags", citation="opmodel, after Hoenig et al. (1998)")
def tag_double(returns: TagReturns, *, fishing: Fishing = "yearly") -> Estimate:
    """One M, fitted together with the loss of tags at once and later, which double tags show. The
    two tags of a fish are taken to be lost independently.
    """
    if not np.any(returns.tag_type == "double"):
        return _lacks("double tags")
    model = CohortModel(fishing=fishing, kept_at_first="estimated", shedding_per_yr="estimated")
    return _overall(_fit_or_fail(returns, model))


def _lacks(what: str) -> Estimate:
    return Estimate(status=Status.MISSING_INPUT, reason=f"needs {what}")


def _halfway(values: Floats, counts: Floats) -> float:
    """A value between two that occur, which parts the counts most nearly in half."""
    distinct, position = np.unique(values, return_inverse=True)
    if len(distinct) < 2:
        return float(distinct.sum() + 1)
    below = np.cumsum(np.bincount(position, counts))[:-1]
    at = np.abs(below - counts.sum() / 2).argmin()
    return float(distinct[at : at + 2].mean())


def _fit_or_fail(returns: TagReturns, model: CohortModel) -> CohortFit | Estimate:
    """A fit that can be used, or else the failed estimate."""
    if returns.released is None:
        return _lacks("the numbers released")
    if not knows_reporting(returns, model):
        return _lacks("a reporting rate, or high-reward tags")
    try:
        fit = fit_cohorts(returns, model)
    except ValueError as refusal:
        return out_of_range(str(refusal))
    return fit if fit.converged else Estimate(status=fit.status, reason=fit.reason)


def _overall(fit: CohortFit | Estimate) -> Estimate:
    if isinstance(fit, Estimate):
        return fit
    return _estimate(fit, fit.m, fit.m_se, fit.m_lower, fit.m_upper)


def _by_age(fit: CohortFit | Estimate, m_class: Ints) -> Estimate:
    """The M of each age's class, which is NaN if no tagged fish was in it."""
    if isinstance(fit, Estimate):
        return fit
    by_class, names = (
        {rate.size_class: rate for rate in fit.m_by_class},
        classes_of(fit.model).m_names,
    )
    rates = [by_class.get(names[at], Rate("M")) for at in m_class]
    table = np.reshape([(rate.value, rate.se, rate.lower, rate.upper) for rate in rates], (-1, 4))
    return _estimate(fit, *table.T)


def _estimate(fit: CohortFit, *numbers: Any) -> Estimate:
    value, se, lower, upper = numbers
    diagnostics = {"share_of_starts_agreeing": fit.starts_agreeing / fit.starts}
    return Estimate(value, se, lower, upper, *fit.verdict, diagnostics | fit.check.figures)
