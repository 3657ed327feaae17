"""The estimators of mortality from mean length, from length frequencies, and from yearly means."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from estimators.contract import estimator
from estimators.lengths.catch_curve import fit_beyer, fit_length_catch_curve
from estimators.lengths.mean_length import (
    MOST_CHANGES,
    fit_mean_lengths,
    fit_mean_lengths_with_effort,
)
from estimators.lengths.powell_wetherall import MOST_DRAWS, fit_powell_wetherall
from estimators.results import Estimate
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.settings import NonNegative
from opmodel.lengths.records import LengthFrequencies, MeanLengths
from opmodel.observed.targets import Target


@estimator(
    title="Beverton-Holt mean length",
    estimates="Z",
    group="Mean length",
    citation="Beverton and Holt (1956)",
    valid="a mean length between the length of full selection and Linf",
    vectorized=True,
)
def mean_length_z(
    linf_cm: Floats, k_per_yr: Floats, mean_length_cm: Floats, lc_cm: Floats
) -> Floats:
    """Z is K (Linf - mean) / (mean - Lc), from the mean length of the fish longer than Lc.

    Parameters
    ----------
    linf_cm, k_per_yr
        The von Bertalanffy growth curve.
    mean_length_cm, lc_cm
        The mean length of the fully selected fish, and the length at which they become so.
    """
    z = k_per_yr * (linf_cm - mean_length_cm) / (mean_length_cm - lc_cm)
    return np.where(lc_cm < linf_cm, z, np.nan)


Changes = Annotated[int, Field(ge=0, le=MOST_CHANGES)]


@estimator(
    title="Length-converted catch curve",
    estimates="Z",
    group="Length frequencies",
    citation="as in TropFishR 1.6.5",
    valid="catches that fall with length",
)
def length_catch_curve(
    lengths: LengthFrequencies,
    linf_cm: float,
    k_per_yr: float,
    *,
    first_cm: NonNegative | None = None,
    last_cm: NonNegative | None = None,
) -> Estimate:
    """Z is minus the slope of ln(count / years in the bin) on the age that each length implies.

    Parameters
    ----------
    lengths, linf_cm, k_per_yr, first_cm, last_cm
        As for `estimators.fit_length_catch_curve`.
    """
    fit = fit_length_catch_curve(lengths, linf_cm, k_per_yr, first_cm=first_cm, last_cm=last_cm)
    return fit.estimate


@estimator(
    title="Powell-Wetherall",
    estimates="Z",
    group="Length frequencies",
    citation="Powell and Wetherall's method, as in TropFishR 1.6.5",
    valid="a slope between -1 and 0",
)
def powell_wetherall(
    lengths: LengthFrequencies,
    k_per_yr: float,
    rng: np.random.Generator,
    *,
    first_cm: NonNegative | None = None,
    last_cm: NonNegative | None = None,
    draws: Annotated[int, Field(ge=0, le=MOST_DRAWS)] = 1000,
) -> Estimate:
    """Z is K times the Z/K of a line through the mean length above each length, less that length.
    Its interval is from a bootstrap over fish.

    Parameters
    ----------
    lengths, rng, first_cm, last_cm, draws
        As for `estimators.fit_powell_wetherall`.
    k_per_yr
        The growth coefficient, which is taken as known.
    """
    fit = fit_powell_wetherall(lengths, first_cm=first_cm, last_cm=last_cm, draws=draws, rng=rng)
    diagnostics = {"linf_cm": fit.linf.value, "z_over_k": fit.estimate.value}
    return replace(fit.z(k_per_yr), diagnostics=diagnostics)


@estimator(
    title="Beyer 1999, M by size",
    at_age=True,
    group="Length frequencies",
    citation="our reading of Beyer et al. (1999), not checked against the paper",
    valid="ages with a positive size",
)
def beyer_1999(
    lengths: LengthFrequencies,
    length_cm: Floats,
    linf_cm: float,
    k_per_yr: float,
    *,
    f_per_yr: NonNegative | None = None,
    first_cm: NonNegative | None = None,
    last_cm: NonNegative | None = None,
) -> Estimate:
    """M is inverse to length, at the level that a catch curve on lengths gives for a known F.

    Parameters
    ----------
    lengths, linf_cm, k_per_yr, f_per_yr, first_cm, last_cm
        As for `estimators.fit_beyer`.
    length_cm
        The length at each age wanted.
    """
    fit = fit_beyer(
        lengths, linf_cm, k_per_yr, f_per_yr=f_per_yr, first_cm=first_cm, last_cm=last_cm
    )
    return replace(fit.at_length(length_cm), diagnostics={"m_at_linf": fit.estimate.value})


@estimator(
    title="Mean length over years",
    target=Target("Z", years=(-1, -1)),
    group="Mean length",
    citation="Gedamke and Hoenig (2006)",
    valid="mean lengths between the length of full selection and Linf",
)
def mean_length_changes(
    mean_lengths: MeanLengths,
    linf_cm: float,
    k_per_yr: float,
    *,
    changes: Changes | None = None,
    most_changes: Changes = 2,
) -> Estimate:
    """The Z of the last period, from mean lengths that follow changes in Z. AIC chooses how many.

    Parameters
    ----------
    mean_lengths, linf_cm, k_per_yr, changes, most_changes
        As for `estimators.fit_mean_lengths`.
    """
    return fit_mean_lengths(
        mean_lengths, linf_cm, k_per_yr, changes=changes, most_changes=most_changes
    ).estimate


@estimator(
    title="Mean length with effort",
    group="Mean length",
    citation="Then et al. (2018)",
    valid="effort that varies, and a positive M",
)
def mean_length_effort(
    mean_lengths: MeanLengths,
    linf_cm: float,
    k_per_yr: float,
    *,
    steps_per_year: Annotated[int, Field(ge=1, le=limits.STEPS_PER_YEAR)] = 12,
    n_ages: Annotated[int, Field(ge=2, le=limits.AGE)] | None = None,
    effort_before: NonNegative | None = None,
    time_of_year: Annotated[float, Field(ge=0, le=1)] = 0.0,
) -> Estimate:
    """M from mean lengths that follow each year's Z, which is M plus a multiple of its effort.

    Parameters
    ----------
    mean_lengths, linf_cm, k_per_yr, steps_per_year, n_ages, effort_before, time_of_year
        As for `estimators.fit_mean_lengths_with_effort`.
    """
    fit = fit_mean_lengths_with_effort(
        mean_lengths,
        linf_cm,
        k_per_yr,
        steps_per_year=steps_per_year,
        n_ages=n_ages,
        effort_before=effort_before,
        time_of_year=time_of_year,
    )
    return replace(fit.estimate, diagnostics={"catchability": fit.catchability.value})
