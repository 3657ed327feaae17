"""The six methods of ``fit-lengths``, each giving a `LengthFit`, and checks of a catch curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from estimators.lengths.catch_curve import (
    FEWEST_POINTS,
    LengthCurveFit,
    Points,
    fit_beyer,
    fit_length_catch_curve,
)
from estimators.lengths.elefan import NEAR_BEST, ElefanFit, fit_elefan
from estimators.lengths.mean_length import Periods, fit_mean_lengths, fit_mean_lengths_with_effort
from estimators.lengths.mixture import MixtureFit, fit_mixture
from estimators.lengths.powell_wetherall import fit_powell_wetherall
from estimators.results import USABLE, Estimate, joined
from opmodel.core.arrays import Floats
from opmodel.lengths.records import LengthFrequencies, MeanLengths
from studies.errors import InputError
from studies.lengths.results import WITH_EFFORT, WITHOUT_EFFORT, KnownGrowth, LengthFit

NEAR_BEST_RANGE = f"range of curves within {1 - NEAR_BEST:.0%} of the best score"
_LONE_BEST = (
    "no other K scores near the best, so its range does not show how well it is known; look at "
    "the figure of scores"
)
_WHAT_TO_TRY = (
    "K can change several-fold with the window and the bins, and is far too low if a mode is much "
    "wider than the window. Try a `window` about as many bins wide as a mode (such as 9 or 11), a "
    "wider `bin_cm`, `seasonal=True`, and `method='mixture'`; in the figure, see that the curves "
    "follow the modes"
)
_OF_MIXTURE = (
    *("ages", "recruitment_time", "l1_cm", "la_cm", "sd1_cm", "sd2"),
    *("log_likelihood", "aic", "deviance", "dispersion"),
)
_UNSURE = "the ranges are no confidence intervals, and usually missed the true K in simulations"


def elefan(lengths: LengthFrequencies, _: KnownGrowth, settings: Mapping[str, Any]) -> LengthFit:
    """Scan a grid of growth curves."""
    fit = fit_elefan(lengths, **settings)
    details = {"score": fit.score, "esp": fit.esp, "asp": fit.asp, "anchor": fit.anchor}
    if fit.grid.amplitude.any():
        details |= {"amplitude": fit.amplitude, "fastest_at": fit.fastest_at}
    details |= {"window": fit.window, "max_age_yr": fit.max_age_yr, "curves_tried": fit.grid.points}
    linf, k = np.meshgrid(fit.grid.linf_cm, fit.grid.k_per_yr, indexing="ij")
    surface = {"linf_cm": linf.ravel(), "k_per_yr": k.ravel(), "score": fit.surface.ravel()}
    estimates = _curve(fit)
    for name, tried in (("linf_cm", fit.grid.linf_cm), ("k_per_yr", fit.grid.k_per_yr)):
        if len(tried) == 1:
            estimates[name] = Estimate(estimates[name].value)
    tables = {"surface": pd.DataFrame(surface)}
    is_lone = estimates["k_per_yr"].lower == estimates["k_per_yr"].upper
    scans_k = len(fit.grid.k_per_yr) > 1
    verdict = fit.verdict.doubting(_LONE_BEST if is_lone else "", _UNSURE if scans_k else "")
    notes = (*fit.lengths.notes, _WHAT_TO_TRY) if scans_k else tuple(fit.lengths.notes)
    return LengthFit(verdict, estimates, NEAR_BEST_RANGE, details, tables, notes, fit)


def mixture(lengths: LengthFrequencies, _: KnownGrowth, settings: Mapping[str, Any]) -> LengthFit:
    """Fit age classes on a growth curve. Its score is the log-likelihood."""
    fit = fit_mixture(lengths, **settings)
    details = {"score": fit.log_likelihood} | {name: getattr(fit, name) for name in _OF_MIXTURE}
    tables = {"models": pd.DataFrame(fit.models), "components": _components(fit)}
    if fit.verdict.status in USABLE:
        tables["numbers_at_age"] = _numbers_at_age(fit)
    return LengthFit(
        fit.verdict, _curve(fit), details=details, tables=tables, notes=lengths.notes, model=fit
    )


def _curve(fit: ElefanFit | MixtureFit) -> dict[str, Estimate]:
    return {
        "linf_cm": Estimate(fit.linf_cm, np.nan, *fit.linf_range),
        "k_per_yr": Estimate(fit.k_per_yr, np.nan, *fit.k_range),
    }


def _components(fit: MixtureFit) -> pd.DataFrame:
    """A row for each sample and age class."""
    sample, age = np.indices(fit.shares.shape).reshape(2, -1)
    date = np.nan if fit.lengths.time is None else fit.lengths.time[sample]
    parts = {"share": fit.shares, "fish": fit.numbers_at_age}
    parts |= {"mean_cm": fit.mean_cm, "sd_cm": fit.sd_cm}
    return pd.DataFrame({"date": date, "age": age} | {n: part.ravel() for n, part in parts.items()})


def _numbers_at_age(fit: MixtureFit) -> pd.DataFrame:
    """The numbers as ``catch-curve`` reads them. As an index, they are not taken for aged fish."""
    sample = fit.age_sample()
    ages = [f"{age:g}+" if age == sample.plus_group else f"{age:g}" for age in sample.age]
    return pd.DataFrame({"age": ages, "index": sample.catch, "caution": joined(*sample.cautions)})


# Reasons to doubt a catch curve on lengths that show in its interval, or in its points.

#: An interval is wide if its upper limit is over this many times its lower.
_WIDE = 3
#: From this many fish up, the variance of a count's log is near 1 / count.
_FEWEST_FISH = 5
_LEVEL = 0.01
#: With very many fish any departure is beyond chance, so it must also be this large, in logs.
_LEAST_DEPARTURE = 0.05


def check_width(fit: LengthCurveFit) -> str:
    """Say if the interval is too wide to be of use. One that reaches 0 has its own caution."""
    if 0 < _WIDE * fit.estimate.lower < fit.estimate.upper:
        return f"the 95% interval spans a factor of over {_WIDE}, so the slope is poorly known"
    return ""


def check_straightness(fit: LengthCurveFit, lengths: LengthFrequencies) -> str:
    """Say if the points are further from any straight line than counting fish would put them."""
    points = fit.points
    count = lengths.count.sum(axis=0)
    count = count[np.flatnonzero(count)[0] :][: len(points.used)]
    tested = points.used & (count >= _FEWEST_FISH)
    if tested.sum() < FEWEST_POINTS:
        return ""
    x, y, count = points.x[tested], points.y[tested], count[tested]
    residual = y - np.polyval(np.polyfit(x, y, 1, w=np.sqrt(count)), x)
    chi_square = count @ residual**2
    is_chance = chdtrc(len(x) - 2, chi_square) > _LEVEL
    if is_chance or chi_square / count.sum() < _LEAST_DEPARTURE**2:
        return ""
    return (
        "the points curve or wave about the line by more than chance, if the counts are of fish "
        "measured: recruitment, mortality or selection may vary, or growth may be wrong, so look "
        "at the figure and try another `first_cm` and `last_cm`"
    )


# Mortality

_AS_KNOWN = "95% interval, which leaves out any error in Linf and K"


def catch_curve(
    lengths: LengthFrequencies, growth: KnownGrowth, settings: Mapping[str, Any]
) -> LengthFit:
    """Fit the length-converted catch curve, for Z."""
    fit = fit_length_catch_curve(lengths, *growth.curve, **settings)
    details, tables = {**growth.values, **_range(fit.points)}, {"points": _points(fit.points)}
    # Cumulative points share fish, so chance does not scatter them as it does counts.
    bent = "" if settings.get("cumulative") else check_straightness(fit, lengths)
    verdict = fit.verdict.doubting(check_width(fit), bent)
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
    verdict = fit.verdict.doubting(check_width(fit), check_straightness(fit, lengths))
    return LengthFit(verdict, {"M": fit.estimate}, _AS_KNOWN, details, tables, notes, fit)


def powell_wetherall(
    lengths: LengthFrequencies, growth: KnownGrowth, settings: Mapping[str, Any]
) -> LengthFit:
    """Estimate Linf and Z/K, and with a K, Z. A given Linf is only held against the estimate."""
    unseeded = {name: value for name, value in settings.items() if name != "seed"}
    fit = fit_powell_wetherall(
        lengths, rng=np.random.default_rng(settings.get("seed", 0)), **unseeded
    )
    linf, k = growth.values.get("linf_cm"), growth.values.get("k_per_yr")
    verdict, notes, details = fit.verdict, fit.notes, _range(fit.points)
    if k:
        details["k_per_yr"] = k
    else:
        notes += ("for Z as well as Z/K, give `k_per_yr`",)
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
            advice = "give `ignore_effort=True` too" if has_effort else "it needs a column effort"
            kind = "with" if has_effort else "without"
            raise InputError(f"`{name}` has no use {kind} effort; {advice}")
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
            "give `time_of_year=0.5`",
        )
    estimates = {"M": fit.estimate, "catchability": fit.catchability}
    return LengthFit(fit.verdict, estimates, _AS_KNOWN, details, {"years": years}, notes, fit)


def _years(series: MeanLengths, predicted: Floats) -> pd.DataFrame:
    seen = {"year": series.year.astype(int), "mean_length_cm": series.mean_length_cm, "n": series.n}
    return pd.DataFrame(seen | {"predicted_cm": predicted})
