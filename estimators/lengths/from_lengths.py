"""Any estimator of mortality, fed with growth from lengths instead of from aged fish."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from estimators.contract import Estimator, Parts, estimator
from estimators.declaration import GROWTH, Wrapping
from estimators.lengths.growth_sources import ONLY_A_RANGE
from estimators.lengths.unaged import KEPT, REMADE, without_ages
from estimators.life_history.doubts import cautions_of
from estimators.results import Estimate, joined, separated
from estimators.sharing import sharing
from opmodel.observed.observations import Observations


def _inputs(options: Mapping[str, Any], parts: Mapping[str, Any]) -> tuple[str, ...]:
    """What the source needs, and what the estimator needs besides growth. Ages are refused."""
    inner, names = parts[options["estimator"]], list(parts[options["growth"]].inputs)
    for name in inner.inputs:
        if name not in KEPT and name not in REMADE:
            raise ValueError(f"{inner.id} needs {name}, which lengths alone do not give")
        names += REMADE.get(name, [name])
    return tuple(dict.fromkeys(names))


def _title(options: Mapping[str, Any], parts: Mapping[str, Any]) -> str:
    return f"{parts[options['estimator']].name}; growth by {parts[options['growth']].name}"


@estimator(
    title="With growth from lengths",
    group="From lengths",
    citation="the usual practice for stocks that are not aged",
    uses=lambda options: {options["estimator"]: None, options["growth"]: GROWTH},
    wraps=Wrapping("estimator", _inputs, _title),
)
def from_lengths(
    observations: Observations,
    parts: Parts,
    *,
    estimator: str,
    growth: str = "elefan",
    t0_yr: Annotated[float, Field(ge=-20, le=5)] = 0.0,
) -> Estimate:
    """Another estimator, given Linf and K by a source of growth, and nothing that rests on ages."""
    inner, source = parts[estimator], parts[growth]
    with sharing(joining=True):
        found = {one.estimates: one.apply(observations)[0] for one in source.split_growth()}
    linf, k = found["Linf"], found["K"]
    for one in (linf, k):
        if not one.ok:
            return Estimate(status=one.status, reason=f"{growth}: {one.reason}")
    stock = without_ages(observations).with_inputs(t0_yr=t0_yr)
    result = inner.apply(stock.with_inputs(linf_cm=linf.value, k_per_yr=k.value))[0]
    diagnostics = {**result.diagnostics, "linf_cm": linf.value, "k_per_yr": k.value}
    if np.isnan(result.value).all():
        return replace(result, diagnostics=diagnostics)
    doubts = [f"{growth}: {one}" for one in separated(joined(linf.reason, k.reason)) if one]
    lower, upper = _interval(inner, stock, result, linf, k)
    reason = joined(cautions_of(inner, result.reason), *doubts)
    return Estimate(result.value, np.nan, lower, upper, reason=reason, diagnostics=diagnostics)


def _interval(
    inner: Estimator, stock: Observations, result: Estimate, linf: Estimate, k: Estimate
) -> tuple[Any, Any]:
    """The least and greatest result, with its own interval, at the corners of growth's intervals.

    There is none unless growth has a bounded 95% interval and every corner gives a result: the
    estimator's own interval alone would take growth to be known.
    """
    corners = np.array([(a, b) for a in (linf.lower, linf.upper) for b in (k.lower, k.upper)])
    bounded = np.all(np.isfinite(corners) & (corners > 0))
    if not bounded or ONLY_A_RANGE in linf.diagnostics or ONLY_A_RANGE in k.diagnostics:
        return np.nan, np.nan
    ends = inner.apply(stock.with_inputs(linf_cm=corners[:, 0], k_per_yr=corners[:, 1]))
    lowest = np.fmin(ends.lower, ends.value).min(axis=0)
    highest = np.fmax(ends.upper, ends.value).max(axis=0)
    return (
        np.minimum(lowest, np.fmin(result.lower, result.value)),
        np.maximum(highest, np.fmax(result.upper, result.value)),
    )
