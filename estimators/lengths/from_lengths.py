"""Any estimator of mortality, fed with growth from lengths instead of from aged fish.

The estimator sees only what would be known of a stock whose fish are never aged.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from estimators.contract import Estimator, Parts, estimator
from estimators.declaration import GROWTH, Wrapping
from estimators.evaluation import sharing
from estimators.lengths.growth_sources import ONLY_A_RANGE
from estimators.life_history.checks import cautions_of
from estimators.results import Estimate, joined, separated
from opmodel.ages.records import FishSample
from opmodel.lengths.records import LengthFrequencies
from opmodel.observed.growth_kernel import fit_maturity
from opmodel.observed.messages import Caution
from opmodel.observed.observations import Observations

#: Inputs that are handed on as they are. Any input that is not listed here is withheld.
KEPT = (
    *("temp_c", "lw_a", "lw_b", "gsi", "dry_fraction", "body_mass_kj", "age"),
    *("lengths", "mean_lengths", "tags"),
)
#: Inputs that are worked out again without ages, each with what it needs besides Linf and K.
REMADE = {
    **dict.fromkeys(("linf_cm", "k_per_yr", "t0_yr", "linf_slope_cm_per_yr", "length_cm"), ()),
    **dict.fromkeys(("winf_g", "weight_g", "dry_weight_g"), ("lw_a", "lw_b")),
    **dict.fromkeys(("lmat_cm", "tmat_yr"), ("fish",)),
    **dict.fromkeys(("lc_cm", "mean_length_cm"), ("lengths",)),
}


def withhold_ages(stock: Observations) -> Observations:
    """One stock with nothing that came from ages, and so with no growth curve."""
    given = stock.given
    inputs: dict[str, Any] = {name: given[name] for name in KEPT if name in given}
    fish, lengths = stock["fish"][0], stock["lengths"][0]
    cautions = [
        caution
        for caution in stock.cautions(0)
        if not caution.inputs or {*caution.inputs} & {*KEPT, "lmat_cm"}
    ]
    # Worked out, the length at maturity would come from the age at maturity and the aged curve.
    if np.isfinite(given.get("lmat_cm", np.nan)):
        inputs["lmat_cm"] = given["lmat_cm"]
    elif fish is not None:
        inputs["lmat_cm"] = length_at_maturity(fish)
        cautions += [Caution(reason, ("lmat_cm",)) for reason in fish.cautions]
    if lengths is not None:
        inputs["lc_cm"], inputs["mean_length_cm"] = _fully_selected(lengths)
        cautions += [Caution(reason, ("lc_cm", "mean_length_cm")) for reason in lengths.cautions]
    cautions = [
        caution._replace(inputs=_drop_growth_inputs(caution.inputs)) for caution in cautions
    ]
    when = stock.time_of_year
    return Observations(stock.ages, when, years=stock.years, cautions=[cautions], **inputs)


def length_at_maturity(fish: FishSample) -> float:
    """Where half the fish are mature, by logistic regression on length; NaN if that fails."""
    known = np.isfinite(fish.length_cm) & np.isfinite(fish.mature)
    lengths, position = np.unique(fish.length_cm[known], return_inverse=True)
    count, mature = (np.bincount(position, part) for part in (None, fish.mature[known]))
    half = fit_maturity(lengths, count.astype(float), mature.astype(float)).at_50
    return half if half > 0 else np.nan


def _drop_growth_inputs(inputs: tuple[str, ...]) -> tuple[str, ...]:
    """The inputs of a caution, without the growth that a source replaces."""
    return tuple(name for name in inputs if name not in ("linf_cm", "k_per_yr", "t0_yr"))


def _fully_selected(lengths: LengthFrequencies) -> tuple[float, float]:
    """The edge above the commonest bin, and the mean length past it; NaN if that is open."""
    count = lengths.count.sum(axis=0)
    first = int((count / np.diff(lengths.edges_cm)).argmax()) + 1
    used = first + np.flatnonzero(count[first:])
    mean = np.average(lengths.mid_cm[used], weights=count[used]) if used.size else np.nan
    return float(lengths.edges_cm[first]), float(mean) if np.isfinite(mean) else np.nan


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
        by_quantity = {
            member.estimates: member.apply(observations)[0] for member in source.split_growth()
        }
    linf, k = by_quantity["Linf"], by_quantity["K"]
    for fitted in (linf, k):
        if not fitted.ok:
            return Estimate(status=fitted.status, reason=f"{growth}: {fitted.reason}")
    stock = withhold_ages(observations).with_inputs(t0_yr=t0_yr)
    result = inner.apply(stock.with_inputs(linf_cm=linf.value, k_per_yr=k.value))[0]
    diagnostics = {**result.diagnostics, "linf_cm": linf.value, "k_per_yr": k.value}
    if np.isnan(result.value).all():
        return replace(result, diagnostics=diagnostics)
    doubts = [f"{growth}: {text}" for text in separated(joined(linf.reason, k.reason)) if text]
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
