"""The methods of fitting the multi-state model, their estimators, and their bootstrap."""

from dataclasses import replace
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import AfterValidator, Field

from estimators.contract import family
from estimators.evaluation import shared, size_checks
from estimators.results import Estimate, Status, out_of_range
from estimators.tagging.goodness_of_fit import Refit, Replicate
from estimators.tagging.multistate.efficiency import (
    MOST_STEPS,
    Update,
    compare_with_tests,
    fit_integrated,
    fit_stepwise,
    integrated_cells,
)
from estimators.tagging.multistate.fit import MOST_M, Method, TagFit, search
from estimators.tagging.multistate.model import DEFAULT_MODEL, TagModel
from estimators.tagging.multistate.objective import FreeEfficiency, Surface
from estimators.tagging.multistate.plants import check_plant_tests, tested_efficiency
from estimators.tagging.programme import multi_state_lacks
from estimators.tagging.random_effects.fit import fit_random_effects
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.observed.targets import Target
from opmodel.tagging.records.tags import TagData

BOUNDS = {"stepwise": (0.1, 0.9), "joint": (0.03, 0.95)}
START_M = 0.6
MOST_STARTS = 200


def _rising_shares(bounds: tuple[float, float]) -> tuple[float, float]:
    low, high = bounds
    if not 0 < low < high <= 1:
        raise ValueError("bounds must be two rising efficiencies, above 0 and at most 1")
    return bounds


def check_settings(
    method: Method,
    starts: int = 1,
    start_m: float = START_M,
    update: Update = "ratio",
    steps: int | None = None,
    bounds: tuple[float, float] | None = None,
) -> None:
    """Refuse settings of `fit_tags` that are impossible, or that the method has no use for."""
    if method not in get_args(Method):
        raise ValueError(f"unknown method {method!r}")
    if not (1 <= starts <= MOST_STARTS and 0 < start_m <= MOST_M):
        raise ValueError(
            f"starts must be 1 to {MOST_STARTS}, and start_m above 0 and at most {MOST_M:g}"
        )
    if update not in get_args(Update) or not (steps is None or 1 <= steps <= MOST_STEPS):
        raise ValueError(f"update must be ratio or likelihood, and steps 1 to {MOST_STEPS:,}")
    if method != "stepwise" and (steps or update != "ratio"):
        raise ValueError("update and steps belong to the stepwise method")
    if bounds and method not in BOUNDS:
        raise ValueError("bounds belong to the stepwise and joint methods")
    if bounds:
        _rising_shares(bounds)


def fit_tags(
    data: TagData,
    model: TagModel | None = None,
    method: Method = "fixed",
    *,
    starts: int = 6,
    start_m: float = START_M,
    update: Update = "ratio",
    steps: int | None = None,
    bounds: tuple[float, float] | None = None,
) -> TagFit:
    """Fit the multi-state mark-recapture model (Liljestrand et al. 2019).

    Parameters
    ----------
    data
        The releases and recoveries, with efficiencies or plant tests.
    model
        What is assumed of movement, catchability and dispersion; by default, ``TagModel()``.
    method
        Efficiency is taken as known (``fixed``), adjusted outside the model (``stepwise``), a
        bounded parameter of each step and region (``joint``), or fitted under what the plant
        tests say of it (``integrated``). ``random-effects`` gives a `RandomEffectsFit`: it lets
        each cohort and each F depart from the model, and estimates the dispersion.
    starts, start_m
        How many starts to make, and the first one's M per year.
    update, steps
        For ``stepwise``: the rule, and a number of steps instead of going on while the objective
        falls.
    bounds
        On efficiency, for ``stepwise`` (default 0.1 to 0.9) and ``joint`` (0.03 to 0.95).
    """
    check_settings(method, starts, start_m, update, steps, bounds)
    within = bounds or BOUNDS.get(method, (0.0, 1.0))
    if lacking := multi_state_lacks(data):
        raise ValueError(f"the multi-state model {lacking}")
    if method == "random-effects":
        return fit_random_effects(data, model or DEFAULT_MODEL, starts, start_m)
    if method in ("joint", "integrated"):
        _check_free_efficiencies(data, model or DEFAULT_MODEL, method)
    fixed = _fit_fixed(data, model or DEFAULT_MODEL, starts, start_m)
    if method == "stepwise":
        return fit_stepwise(fixed, update, steps, within)
    if method == "joint":
        return _fit_joint(fixed, starts, within)
    return fit_integrated(fixed, starts) if method == "integrated" else fixed


@shared
def _fit_fixed(data: TagData, model: TagModel, starts: int, start_m: float) -> TagFit:
    """Fit with efficiency taken as known. The methods that adjust it begin from this fit."""
    tested = tested_efficiency(data, model)
    with size_checks():
        surface = Surface(data, model, tested)
    best, ends = search(surface, starts, start_m)
    return TagFit(surface, best, ends, tested)


def _check_free_efficiencies(data: TagData, model: TagModel, method: Method) -> None:
    """Refuse too many parameters now, and not after the fixed fit that comes first."""
    tested = tested_efficiency(data, model)
    with size_checks():
        plain = Surface(data, model, tested)
        cells = _joint_cells(plain, tested) if method == "joint" else integrated_cells(plain)
        what, advice = f"parameters of the {method} tag model", "pool regions or steps"
        limits.check(what, plain.size + cells.sum(), limits.TAG_PARAMETERS, advice)
        if method == "integrated" and data.plants is not None:
            check_plant_tests(data.plants, model.magnets)


def _joint_cells(surface: Surface, tested: Floats) -> Any:
    """Where there is fishing, and either a magnet or a recovery."""
    cells = surface.fished & surface.reachable.any(axis=2)
    return cells & ((tested > 0) | (surface.data.recoveries.sum(axis=(0, 1)) > 0))


def _fit_joint(fixed: TagFit, starts: int, bounds: tuple[float, float]) -> TagFit:
    """Fit with efficiency free in every cell that can tell of it."""
    data, cells = fixed.data, _joint_cells(fixed.surface, fixed.tested)
    surface = Surface(data, fixed.surface.model, fixed.tested, FreeEfficiency(cells, bounds))
    best, ends = search(surface, starts, fixed.m, surface.pack(fixed.parameters))
    diagnostics = compare_with_tests(fixed, surface.unpack(best.x).efficiency, cells, bounds)
    return TagFit(surface, best, ends, fixed.tested, "joint", diagnostics=diagnostics)


# The estimators

Starts = Annotated[int, Field(ge=1, le=MOST_STARTS)]
Bounds = Annotated[tuple[float, float], AfterValidator(_rising_shares)]
Interval = Literal["profile", "wald"]
multi_state = family(
    target=Target(over="time at liberty"), group="Tagging", slow=True, valid="data with recoveries"
)


def _estimate(
    tags: TagData, model: TagModel, method: Method, interval: Interval, **settings: Any
) -> Estimate:
    """Fit by one of the methods, and report M as an estimator does."""
    if lacking := multi_state_lacks(tags):
        return Estimate(status=Status.MISSING_INPUT, reason=lacking)
    if not tags.recoveries.any():
        return out_of_range("no tag was recovered")
    fit = fit_tags(tags, model, method, **settings)
    lower, upper = fit.profile_interval if interval == "profile" else fit.wald_interval
    verdict = fit.profile_verdict if interval == "profile" else fit.verdict
    agreeing = fit.starts_agreeing / len(fit.start_objectives)
    checked = fit.check.figures if fit.converged else {}
    return Estimate(
        fit.m,
        se=fit.m * fit.log_m_se,
        lower=lower,
        upper=upper,
        status=verdict.status,
        reason=verdict.reason,
        diagnostics={"share_of_starts_agreeing": agreeing, **fit.diagnostics, **checked},
    )


@multi_state(title="Fixed efficiency", citation="Liljestrand et al. (2019)")
def tag_fixed(
    tags: TagData,
    *,
    model: TagModel = DEFAULT_MODEL,
    starts: Starts = 2,
    interval: Interval = "profile",
) -> Estimate:
    """The multi-state model, with efficiency taken as known from the plant tests."""
    return _estimate(tags, model, "fixed", interval, starts=starts)


@multi_state(
    title="Stepwise efficiency", citation="Ault et al. (2023), as described in SEDAR102-RW-01"
)
def tag_stepwise(
    tags: TagData,
    *,
    model: TagModel = DEFAULT_MODEL,
    starts: Starts = 2,
    interval: Interval = "profile",
    update: Update = "ratio",
    steps: Annotated[int, Field(ge=1, le=MOST_STEPS)] | None = None,
    bounds: Bounds = BOUNDS["stepwise"],
) -> Estimate:
    """The multi-state model, with each step's and region's efficiency adjusted between fits."""
    return _estimate(
        tags, model, "stepwise", interval, starts=starts, update=update, steps=steps, bounds=bounds
    )


@multi_state(
    title="Joint efficiency", citation="Ault et al. (2023), as described in SEDAR102-RW-01"
)
def tag_joint(
    tags: TagData,
    *,
    model: TagModel = DEFAULT_MODEL,
    starts: Starts = 2,
    interval: Interval = "profile",
    bounds: Bounds = BOUNDS["joint"],
) -> Estimate:
    """The multi-state model, with each step's and region's efficiency a bounded parameter."""
    return _estimate(tags, model, "joint", interval, starts=starts, bounds=bounds)


@multi_state(
    title="Integrated efficiency", citation="opmodel, on the model of Liljestrand et al. (2019)"
)
def tag_integrated(
    tags: TagData,
    *,
    model: TagModel = DEFAULT_MODEL,
    starts: Starts = 2,
    interval: Interval = "profile",
) -> Estimate:
    """The multi-state model, with efficiencies fitted under the likelihood of the plant tests."""
    return _estimate(tags, model, "integrated", interval, starts=starts)


@multi_state(title="Random effects", citation="opmodel, on the model of Liljestrand et al. (2019)")
def tag_random_effects(
    tags: TagData,
    *,
    model: TagModel = DEFAULT_MODEL,
    starts: Starts = 2,
    interval: Interval = "profile",
) -> Estimate:
    """The multi-state model, with random effects on each cohort and each F, another F in the step
    of release, and an estimated dispersion. The interval includes the plant tests' error.
    """
    return _estimate(tags, model, "random-effects", interval, starts=starts)


# The bootstrap

#: Drawn data follow the model and their M is known, so they need fewer starts than real ones.
_STARTS = 2


def refitting(fit: TagFit, **settings: Any) -> Replicate:
    """Give the function that draws data from a fit, and fits them by the same method.

    ``settings`` are those that `fit_tags` was given, such as ``steps`` and ``bounds``.
    """
    settings |= {"method": fit.method, "starts": _STARTS, "start_m": fit.m}

    def replicate(rng: np.random.Generator) -> Refit | None:
        data = draw_data(fit.surface, fit.drawn_expectation(rng), fit.parameters.dispersion, rng)
        if not data.recoveries.any():
            return None
        again = fit_tags(data, fit.surface.model, **settings)
        return Refit(again.m, again.check) if again.converged else None

    return replicate


def draw_data(
    surface: Surface, expected: Floats, dispersion: float, rng: np.random.Generator
) -> TagData:
    """The surface's data, with negative binomial recoveries about ``[step, region, cohort]``.

    A cohort's recoveries stop if its tags run out.
    """
    data, cohorts = surface.data, (surface.start_step, surface.home)
    mean = expected.transpose(2, 0, 1)
    if np.isfinite(dispersion):
        mean = mean * rng.gamma(dispersion, 1 / dispersion, mean.shape)
    so_far = np.cumsum(rng.poisson(mean).reshape(len(mean), -1), axis=1)
    so_far = np.minimum(so_far, np.floor(data.releases[cohorts])[:, None])
    recoveries = np.zeros(data.recoveries.shape)
    recoveries[cohorts] = np.diff(so_far, axis=1, prepend=0).reshape(mean.shape)
    return replace(data, recoveries=recoveries)
