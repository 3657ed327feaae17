"""The methods of mortality from lengths, each giving a `LengthFit`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators.lengths.catch_curve import Points, fit_beyer, fit_length_catch_curve
from estimators.lengths.mean_length import Periods, fit_mean_lengths, fit_mean_lengths_with_effort
from estimators.lengths.powell_wetherall import fit_powell_wetherall
from estimators.results import Estimate
from opmodel.core.arrays import Floats
from opmodel.lengths.records import LengthFrequencies, MeanLengths
from studies.errors import InputError
from studies.lengths.line_doubts import doubt_of_straightness, doubt_of_width
from studies.lengths.results import LengthFit
from studies.lengths.settings import WITH_EFFORT, WITHOUT_EFFORT, KnownGrowth, flag

_AS_KNOWN = "95% interval, which leaves out any error in Linf and K"


def catch_curve(
    lengths: LengthFrequencies, growth: KnownGrowth, settings: Mapping[str, Any]
) -> LengthFit:
    """Fit the length-converted catch curve, for Z."""
    fit = fit_length_catch_curve(lengths, *growth.curve, **settings)
    details, tables = {**growth.values, **_range(fit.points)}, {"points": _points(fit.points)}
    # Cumulative points share fish, so chance does not scatter them as it does counts.
    bent = "" if settings.get("cumulative") else doubt_of_straightness(fit, lengths)
    verdict = fit.verdict.doubting(doubt_of_width(fit), bent)
    return LengthFit(verdict, {"Z": fit.estimate}, _AS_KNOWN, details, tables, fit.notes, fit)


def beyer(
    lengths: LengthFrequencies, growth: KnownGrowth, settings: Mapping[str, Any]
) -> LengthFit:
    """Fit M that is inverse to length. Its ``M`` is that at Linf."""
    fit = fit_beyer(lengths, *growth.curve, **settings)
    details = {**growth.values, "f_per_yr": fit.f_per_yr, **_range(fit.points)}
    tables = {"points": _points(fit.points)}
    if fit.estimate.ok:
        length = fit.points.mid_cm[fit.points.used]
        m = fit.at_length(length)
        tables["m_by_length"] = pd.DataFrame(
            {"length_cm": length, "M": m.value, "lower": m.lower, "upper": m.upper}
        )
    notes = (*fit.notes, "M is that at Linf, the least; at a length L it is M Linf / L")
    verdict = fit.verdict.doubting(doubt_of_width(fit), doubt_of_straightness(fit, lengths))
    return LengthFit(verdict, {"M": fit.estimate}, _AS_KNOWN, details, tables, notes, fit)


def powell_wetherall(
    lengths: LengthFrequencies, growth: KnownGrowth, settings: Mapping[str, Any]
) -> LengthFit:
    """Estimate Linf and Z/K, and with a K, Z. A given Linf is only held against the estimate."""
    own = {name: value for name, value in settings.items() if name != "seed"}
    fit = fit_powell_wetherall(lengths, rng=np.random.default_rng(settings.get("seed", 0)), **own)
    linf, k = growth.values.get("linf_cm"), growth.values.get("k_per_yr")
    verdict, notes, details = fit.verdict, fit.notes, _range(fit.points)
    if k:
        details["k_per_yr"] = k
    else:
        notes += ("for Z as well as Z/K, give --k-per-yr",)
    if linf:
        notes += (f"this method estimates Linf itself, so {linf:g} cm is only compared with that",)
    if linf and k and (linf < fit.linf.lower or linf > fit.linf.upper):
        verdict = verdict.doubting(
            f"the given Linf, {linf:g} cm, is outside this fit's interval, so its K may not suit"
        )
    estimates = {"Z": fit.z(k) if k else Estimate(), "Z_over_K": fit.estimate, "linf_cm": fit.linf}
    limits = "95% bootstrap interval, which leaves out any error in K"
    return LengthFit(
        verdict, estimates, limits, details, {"points": _points(fit.points)}, notes, fit
    )


def _range(points: Points) -> dict[str, float]:
    first, last = points.range_cm
    return {"first_cm": first, "last_cm": last, "bins_used": int(points.used.sum())}


def _points(points: Points) -> pd.DataFrame:
    names = ("mid_cm", "x", "y", "fitted", "used")
    return pd.DataFrame({name: getattr(points, name) for name in names})


def mean_length(series: MeanLengths, growth: KnownGrowth, settings: Mapping[str, Any]) -> LengthFit:
    """Estimate M if the series has effort, and otherwise Z by period."""
    has_effort = series.effort is not None
    for name in WITHOUT_EFFORT if has_effort else WITH_EFFORT:
        if name in settings:
            advice = "give --ignore-effort too" if has_effort else "it needs a column effort"
            kind = "with" if has_effort else "without"
            raise InputError(f"{flag(name)} has no use {kind} effort; {advice}")
    return (_with_effort if has_effort else _by_period)(series, growth, settings)


def _by_period(series: MeanLengths, growth: KnownGrowth, settings: Mapping[str, Any]) -> LengthFit:
    fit = fit_mean_lengths(series, *growth.curve, **settings)
    details, tables, notes = {**growth.values, "lc_cm": series.lc_cm}, {}, fit.notes
    if best := fit.best:
        details |= {"changes": best.changes, "sigma": best.sigma, "nll": best.nll, "aic": best.aic}
        tables = {"periods": _periods(best), "years": _years(series, best.predicted)}
        if best.changes:
            notes += (f"Z is that of the last period, from {best.change_year[-1]:.1f}",)
    if fit.models:
        tables["models"] = pd.DataFrame(
            {"changes": one.changes, "last_Z": one.z[-1], "nll": one.nll, "aic": one.aic}
            | {"status": one.verdict.status.words, "reason": one.verdict.reason}
            for one in fit.models
        )
    return LengthFit(fit.verdict, {"Z": fit.estimate}, _AS_KNOWN, details, tables, notes, fit)


def _periods(best: Periods) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "from_year": [np.nan, *best.change_year],
            "from_year_se": [np.nan, *best.change_year_se],
            "Z": best.z,
            "se": best.z_se,
            "lower": best.z_lower,
            "upper": best.z_upper,
        }
    )


def _with_effort(
    series: MeanLengths, growth: KnownGrowth, settings: Mapping[str, Any]
) -> LengthFit:
    fit = fit_mean_lengths_with_effort(series, *growth.curve, **settings)
    details = {**growth.values, "lc_cm": series.lc_cm}
    details |= {"sigma": fit.sigma, "nll": fit.nll, "aic": fit.aic}
    years = _years(series, fit.predicted).assign(
        effort=series.effort, Z=fit.z if fit.estimate.ok else np.nan
    )
    notes = fit.notes
    if "time_of_year" not in settings:
        notes += (
            "the means are taken to be from the start of each year; for samples all through it, "
            "give --time-of-year 0.5",
        )
    estimates = {"M": fit.estimate, "catchability": fit.catchability}
    return LengthFit(fit.verdict, estimates, _AS_KNOWN, details, {"years": years}, notes, fit)


def _years(series: MeanLengths, predicted: Floats) -> pd.DataFrame:
    seen = {"year": series.year.astype(int), "mean_length_cm": series.mean_length_cm, "n": series.n}
    return pd.DataFrame(seen | {"predicted_cm": predicted})
