"""A mixture of age classes on a growth curve, after MULTIFAN (Fournier et al. 1990).

This is the fit, with its goodness of fit. Its intervals for Linf and K take in the models that fit
nearly as well. `mixture_search` finds those models.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtr, xlogy

from estimators.evaluation import size_checks
from estimators.lengths.growth_checks import WIDE_K, check_linf, check_recruits, check_timing
from estimators.lengths.mixture_kernel import FLOOR, LEAST_K
from estimators.lengths.mixture_search import (
    Candidate,
    Closed,
    Search,
    age_choices,
    as_samples,
    growth_fraction,
    k_of,
    linf_of,
    open_edges,
    recruitment_times,
)
from estimators.optimize.optimiser import Minimum
from estimators.results import VERDICT, Z95, Judged, Status, Verdict
from opmodel.ages.records import CatchAtAge
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.names import refuse_unknown
from opmodel.core.reprs import short_repr
from opmodel.lengths.records import LengthFrequencies

# Intervals

#: A rival's AIC is within this of the best, once the likelihood is divided by the dispersion.
RIVAL_AIC = 4.0
Range = tuple[float, float]


def growth_ranges(
    search: Search, best: Candidate, minimum: Minimum, dispersion: float
) -> tuple[Range, Range]:
    """The ranges of Linf and of K that hold the 95% intervals of the best model and each rival.

    Counts that vary more than the model allows widen each interval, and let in more rivals. The
    best fit with each greater number of ages is a rival too: AIC charges a share in every sample
    for each age, and so drops scarce old ages that are really there.
    """
    dispersion = float(np.fmax(dispersion, 1))

    def allowing(model: Candidate) -> float:
        return 2 * model.value / dispersion + 2 * model.parameters

    curves = _extremes(minimum, best.ages, dispersion)
    for rival in search.ranked():
        has_more_ages = rival.ages > best.ages and rival is search.ranked(rival.ages)[0]
        if rival is not best and (has_more_ages or allowing(rival) <= allowing(best) + RIVAL_AIC):
            _, optimum = search.polished(rival)
            curves.append((linf_of(optimum.x, rival.ages), k_of(optimum.x)))
            if optimum.converged:
                curves += _extremes(optimum, rival.ages, dispersion)
    linf, k = np.array(curves).T
    linf = np.maximum(linf, 0) * search.samples.unit_cm
    if k.min() < 10 * LEAST_K:
        return (float(np.nanmin(linf)), np.inf), (0.0, float(k.max()))
    return (float(np.nanmin(linf)), float(np.nanmax(linf))), (float(k.min()), float(k.max()))


def _extremes(minimum: Minimum, ages: int, dispersion: float) -> list[tuple[float, float]]:
    """Linf and K where each is furthest out on the parameters' 95% ellipse.

    The likelihood is far nearer to a parabola in the parameters than it is in Linf.
    """
    x, covariance = minimum.x, minimum.covariance * dispersion
    axes = np.eye(len(x))
    in_linf = np.array([linf_of(x + 1e-6 * axis, ages) - linf_of(x, ages) for axis in axes])
    curves = []
    for slope in (axes[2], in_linf):
        step = Z95 * covariance @ slope / np.sqrt(slope @ covariance @ slope)
        for end in (x - step, x + step):
            passes_zero = end[2] * x[2] <= 0
            curves.append((np.inf, 0.0) if passes_zero else (linf_of(end, ages), k_of(end)))
    return curves


# The fit and its checks

#: A fit is poor if a true model would give so large a Pearson's statistic this seldom.
_POOR_FIT = 0.01
#: Bins that are expected to hold fewer fish than this are joined for that statistic.
_FEWEST_EXPECTED = 2.0
#: Above this K, all growth is over in months, and the age classes cannot be told apart.
_GREATEST_K = 20.0


class MixtureModel(NamedTuple):
    """One number of ages and time of recruitment, with its best fit.

    Parameters
    ----------
    ages, recruitment_time, linf_cm, k_per_yr
        As in `MixtureFit`.
    log_likelihood, aic, delta_aic
        The fit, and how far its AIC is above the best.
    """

    ages: int
    recruitment_time: float
    linf_cm: float
    k_per_yr: float
    log_likelihood: float
    aic: float
    delta_aic: float


@short_repr("linf_cm", "k_per_yr", "ages", "aic", *VERDICT)
@dataclass(frozen=True)
class MixtureFit(Judged):
    """The mixture with the lowest AIC, and the others that were tried.

    Parameters
    ----------
    lengths, closed
        The samples, and the ends at which they were cut.
    ages, recruitment_time
        The number of age classes, and the time of year at which a new one joins. Any time between
        the same two sampling dates fits as well.
    linf_cm, k_per_yr
        The growth curve.
    l1_cm, la_cm
        The mean lengths of the first and last class at the time of recruitment.
    sd1_cm, sd2
        The SD of length midway between those, and half the log of the ratio of their SDs.
    shares, mean_cm, sd_cm
        Each class's share of the fish and their lengths, ``[sample, age]``.
    log_likelihood, aic, parameters
        The fit, and how many parameters AIC counts.
    models
        Every model that was tried, from the lowest AIC.
    failure
        Why the fit did not converge; empty if it did.
    ages_ran_out
        Whether the best is the most ages of several that were tried.
    linf_range, k_range
        95% intervals that take in the rival models. K's may reach 0, and Linf's infinity.
    """

    lengths: LengthFrequencies
    closed: Closed
    ages: int
    recruitment_time: float
    linf_cm: float
    k_per_yr: float
    l1_cm: float
    la_cm: float
    sd1_cm: float
    sd2: float
    shares: Floats
    mean_cm: Floats
    sd_cm: Floats
    log_likelihood: float
    aic: float
    parameters: int
    models: tuple[MixtureModel, ...]
    failure: str
    ages_ran_out: bool
    linf_range: tuple[float, float] = (np.nan, np.nan)
    k_range: tuple[float, float] = (np.nan, np.nan)

    @property
    def numbers_at_age(self) -> Floats:
        """The fish of each class, ``[sample, age]``."""
        return np.asarray(self.shares * self.lengths.count.sum(axis=1, keepdims=True))

    @cached_property
    def components(self) -> Floats:
        """The fish expected, ``[sample, age, bin]``."""
        edges = open_edges(self.lengths, self.closed)
        z = (edges - self.mean_cm[..., None]) / self.sd_cm[..., None]
        chance = np.where(z[..., :-1] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z)))
        inside = np.maximum(chance.sum(axis=2, keepdims=True), 1e-12)
        return np.asarray(self.numbers_at_age[..., None] * chance / inside)

    @property
    def expected(self) -> Floats:
        """The fish expected, ``[sample, bin]``."""
        return np.asarray(self.components.sum(axis=1))

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood by which it falls short of a perfect fit."""
        count = self.lengths.count
        perfect = xlogy(count, count / count.sum(axis=1, keepdims=True)).sum()
        return float(2 * (perfect - self.log_likelihood))

    @property
    def dispersion(self) -> float:
        """Pearson's statistic over its degrees of freedom: near 1 for a good fit, or NaN."""
        statistic, freedom = self._pearson
        return statistic / freedom if freedom > 0 else np.nan

    @cached_property
    def _pearson(self) -> tuple[float, int]:
        """The statistic and its degrees of freedom. A share of 0 is not counted as a parameter."""
        statistic, freedom = 0.0, (self.shares < FLOOR).sum() - self.parameters
        for seen, expected in zip(self.lengths.count, self.expected, strict=True):
            large = np.flatnonzero(expected >= _FEWEST_EXPECTED)
            starts = [0, *large[1:]]
            seen, expected = (np.add.reduceat(counts, starts) for counts in (seen, expected))
            statistic += ((seen - expected) ** 2 / np.maximum(expected, FLOOR)).sum()
            freedom += len(starts) - 1
        return float(statistic), int(freedom)

    @property
    def verdict(self) -> Verdict:
        """Whether a curve was found, and the reasons to doubt it."""
        if self.k_per_yr < 10 * LEAST_K:
            return Verdict(Status.AT_BOUND, "growth does not slow with age, so there is no Linf")
        if self.k_per_yr > _GREATEST_K or self.la_cm - self.l1_cm < self.sd1_cm / 10:
            return Verdict(Status.AT_BOUND, "the age classes cannot be told apart")
        if self.failure:
            return Verdict(Status.NOT_CONVERGED, self.failure)
        low, high = self.k_range
        time = np.zeros(1) if self.lengths.time is None else self.lengths.time
        wide = f"K is poorly known: anything from {low:.3g} to {high:.3g} fits"
        statistic, freedom = self._pearson
        poor = (
            f"the mixture fits poorly (dispersion {self.dispersion:.1f}), so growth may be biased "
            "and its interval too narrow"
        )
        return Verdict(Status.OK, "").doubting(
            wide if high > WIDE_K * low else "",
            poor if freedom > 0 and chdtrc(freedom, statistic) < _POOR_FIT else "",
            "there are too few fish or bins to check the fit" if np.isnan(self.dispersion) else "",
            f"more than {self.ages} ages may fit better" if self.ages_ran_out else "",
            check_recruits(self.numbers_at_age, np.round(time - self.recruitment_time, 9) % 1),
            check_timing(self.lengths),
            check_linf(self.lengths, self.linf_cm),
            *self.lengths.cautions,
        )

    @property
    def _notes(self) -> tuple[str, ...]:
        return self.lengths.notes

    def cohorts(self, time: ArrayLike) -> Floats:
        """Each cohort's mean length, ``[cohort, time]``; NaN where it is in no class.

        Parameters
        ----------
        time
            Dates in years. A sample of unknown date is at 0.
        """
        now = np.ravel(np.asarray(time, dtype=float))
        years = np.arange(np.floor(now.min()) - self.ages, now.max() + 1)
        age = np.round(now - years[:, None] - self.recruitment_time, 9)
        present = (age >= 0) & (age < self.ages)
        part = growth_fraction(
            np.where(present, age, np.nan)[present.any(axis=1)], self.k_per_yr, self.ages
        )
        return self.l1_cm + (self.la_cm - self.l1_cm) * part

    def age_sample(self) -> CatchAtAge:
        """All the samples' fish by years since recruitment, for a catch curve.

        The last class holds any older fish, so it is a plus group. These are not counts of aged
        fish, and a catch curve's interval leaves out their error.
        """
        caution = "the ages were inferred from lengths, and the interval leaves that out"
        return CatchAtAge(
            np.arange(float(self.ages)),
            self.numbers_at_age.sum(axis=0),
            plus_group=self.ages - 1,
            counted=False,
            cautions=(caution, self.verdict.reason) if self.verdict.reason else (caution,),
        )


def fit_mixture(
    lengths: LengthFrequencies,
    *,
    ages: int | Sequence[int] | None = None,
    recruitment_time: ArrayLike | None = None,
    closed: Closed = "neither",
    sd2: float | Literal["estimate"] = 0.0,
    starts: int = 3,
) -> MixtureFit:
    """Fit age classes on a von Bertalanffy curve to samples of lengths, choosing a model by AIC.

    Parameters
    ----------
    lengths
        The samples. Their bins may be of any widths.
    ages
        The number of age classes, or the numbers to choose from. By default it rises from 2 until
        two more have not lowered AIC, or to 15.
    recruitment_time
        The time of year, from 0 to 1, at which a new class joins, or the times to choose from. By
        default these lie midway between the sampling dates.
    closed
        The ends at which the data were cut, as by a size limit. Any other end bin is open: it
        stands for all shorter or longer fish too.
    sd2
        How the SD of length rises along the curve: a value to hold, or ``"estimate"``.
    starts
        The fresh starts for each number of ages. Others are made from neighbouring models.

    Examples
    --------
    >>> fit = fit_mixture(LengthFrequencies.example(), ages=10, sd2="estimate")
    >>> round(fit.k_per_yr, 1)
    0.2
    """
    refuse_unknown("closed end", [closed], ("neither", "lower", "upper", "both"))
    if sd2 != "estimate" and (isinstance(sd2, str) or not abs(sd2) <= 3):
        raise ValueError(f'sd2 must be a number from -3 to 3, or "estimate", not {sd2!r}')
    if not 1 <= starts <= 100:
        raise ValueError(f"starts must be from 1 to 100, not {starts}")
    samples = as_samples(lengths, closed, None if sd2 == "estimate" else float(sd2))
    choices = age_choices(samples, ages)
    size = int(np.count_nonzero(samples.counts)) * sum(choices) * (starts + 8)
    with size_checks():
        limits.check("the mixture's occupied bins times ages times fits", size, limits.MIXTURE_WORK)
    search = Search(samples, recruitment_times(samples.time, recruitment_time))
    with np.errstate(all="ignore"):
        search.run(choices, starts, stop_early=ages is None)
        best, minimum = search.polished(search.ranked()[0])
        fit = _assemble_fit(lengths, closed, search, best, minimum.failure, choices)
        if fit.failure:
            return fit
        linf_range, k_range = growth_ranges(search, best, minimum, fit.dispersion)
    return replace(fit, linf_range=linf_range, k_range=k_range)


def _assemble_fit(
    lengths: LengthFrequencies,
    closed: Closed,
    search: Search,
    best: Candidate,
    failure: str,
    choices: Sequence[int],
) -> MixtureFit:
    unit, x = search.samples.unit_cm, best.x
    sd2 = float(x[4]) if search.samples.sd2 is None else search.samples.sd2
    l1, span, sd1 = float(unit * x[0]), float(unit * np.exp(x[1])), float(unit * np.exp(x[3]))
    part = growth_fraction(
        search.since(best.gap)[:, None] + np.arange(best.ages), k_of(x), best.ages
    )
    models = tuple(
        MixtureModel(
            model.ages,
            float(search.times[model.gap]),
            unit * linf_of(model.x, model.ages),
            k_of(model.x),
            -model.value,
            model.aic,
            model.aic - best.aic,
        )
        for model in search.ranked()
    )
    return MixtureFit(
        lengths=lengths,
        closed=closed,
        ages=best.ages,
        recruitment_time=float(search.times[best.gap]),
        linf_cm=unit * linf_of(x, best.ages),
        k_per_yr=k_of(x),
        l1_cm=l1,
        la_cm=l1 + span,
        sd1_cm=sd1,
        sd2=sd2,
        shares=best.shares,
        mean_cm=l1 + span * part,
        sd_cm=sd1 * np.exp(sd2 * (2 * part - 1)),
        log_likelihood=-best.value,
        aic=best.aic,
        parameters=best.parameters,
        models=models,
        failure=failure,
        ages_ran_out=len(choices) > 1 and best.ages == choices[-1],
    )
