"""ELEFAN and the mixture, each giving a `LengthFit`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators.lengths.elefan import NEAR_BEST, ElefanFit, fit_elefan
from estimators.lengths.mixture import MixtureFit, fit_mixture
from estimators.results import USABLE, Estimate, joined
from opmodel.lengths.records import LengthFrequencies
from studies.lengths.results import LengthFit
from studies.lengths.settings import KnownGrowth

NEAR_BEST_RANGE = f"range of curves within {1 - NEAR_BEST:.0%} of the best score"
_LONE_BEST = (
    "no other K scores near the best, so its range does not show how well it is known; look at "
    "the figure of scores"
)
_WHAT_TO_TRY = (
    "K can change several-fold with the window and the bins, and is far too low if a mode is much "
    "wider than the window. Try a --window about as many bins wide as a mode (such as 9 or 11), a "
    "wider --bin-cm, --seasonal, and --method mixture; with --out, see that the curves follow the "
    "modes"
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
    return pd.DataFrame({"date": date, "age": age} | {n: own.ravel() for n, own in parts.items()})


def _numbers_at_age(fit: MixtureFit) -> pd.DataFrame:
    """The numbers as ``catch-curve`` reads them. As an index, they are not taken for aged fish."""
    sample = fit.age_sample()
    ages = [f"{age:g}+" if age == sample.plus_group else f"{age:g}" for age in sample.age]
    return pd.DataFrame({"age": ages, "index": sample.catch, "caution": joined(*sample.cautions)})
