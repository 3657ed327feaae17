"""Goodness of fit of any tag model, from its observed and expected counts, and its bootstrap.

There are up to five tests: of the scatter of the cells, of the total, and of the recoveries by time
at liberty, by cohort and by region. Each adds up ``(observed - expected)^2 / (variance + 1/2)``.
That is Pearson's statistic, with each term weighted by how precise it is for a Poisson count, so
that one tag where a thousandth was expected adds 2 and not 1,000. The sum is compared with the
chi-square that has its mean, variance and skewness. The tests share a level of 5% equally.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, gammaincinv, stdtrit

from estimators.results import Z95, Estimate, joined
from estimators.tagging.goodness_of_fit_kernel import (
    CUSHION,
    MEAN,
    OBSERVED,
    VARIANCE,
    Sums,
    sums_of,
)
from opmodel.core.arrays import Floats, Ints
from opmodel.core.reprs import short_repr

#: The chance, at most, that a correct model fails the check.
LEVEL = 0.05
#: The names of the tests. A model may group its cells in other ways too, such as by fleet.
SCATTER, TOTAL, LIBERTY, COHORT, REGION = "scatter", "total", "time at liberty", "cohort", "region"
#: The names of `FitCheck.figures`.
FIGURES = ("overdispersion", "recoveries_predicted", "fit_p_value")
#: Classes of time at liberty begin at these years, and after the step of release.
_LIBERTY_YEARS = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 7, 10, 15, 20])
_STEP_NAMES = {1: "year", 4: "quarter", 12: "month", 52: "week"}


class Grouping(NamedTuple):
    """One way to sort the cells into groups.

    Parameters
    ----------
    position
        Each cell's group, as a position in ``names``. It is broadcast against the counts.
    names
        The groups as a reader knows them, such as "3-5 months".
    """

    position: Ints
    names: Sequence[str]


@short_repr("names", "observed", "predicted", "p_value")
class Comparison(NamedTuple):
    """Observed against predicted recoveries, with an entry for each group that expects any.

    Parameters
    ----------
    names
        The groups.
    observed, predicted, variance
        Their recoveries, and the variance of these under the model.
    weighted_ratio
        Observed over predicted, with each cell weighted by its mean over its variance. For
        Poisson or multinomial counts it is the plain ratio.
    residual, weighted_residual
        How far each ratio is from 1, in standard deviations, allowing for any overdispersion.
    p_value
        Of all the groups together. If the two ratios differ, it is twice the lesser of theirs.
    """

    names: Sequence[str]
    observed: Floats
    predicted: Floats
    variance: Floats
    weighted_ratio: Floats
    residual: Floats
    weighted_residual: Floats
    p_value: float

    @property
    def is_weighted(self) -> bool:
        """Whether the weighted ratios differ from the plain ones."""
        return not np.allclose(self.weighted_ratio, self.observed / self.predicted)

    def chance_range(self, widening: float = 1.0) -> tuple[Floats, Floats]:
        """The range that holds about 95% of ratios of observed to predicted, if the model is right.

        It is that of a gamma distribution, and so is rough where few recoveries are predicted.

        Parameters
        ----------
        widening
            What to multiply the standard deviations by.
        """
        shape = self.predicted**2 / (self.variance * widening**2)
        return gammaincinv(shape, 0.025) / shape, gammaincinv(shape, 0.975) / shape


@short_repr("observed", "predicted", "overdispersion", "p_value", "failed")
@dataclass(frozen=True)
class FitCheck:
    """How well a model's expected recoveries match those observed.

    Parameters
    ----------
    observed, predicted
        The recoveries in all cells that expect any.
    overdispersion
        The variance of the counts over that which the model assumes; NaN if the model has too
        many parameters for that to be told.
    degrees_of_freedom
        Those left for the overdispersion. A cell that expects little counts for less than one.
    p_values
        Of each test that could be made, by its name.
    comparisons
        Observed against predicted for each grouping, by its name.
    """

    observed: float
    predicted: float
    overdispersion: float
    degrees_of_freedom: float
    p_values: Mapping[str, float]
    comparisons: Mapping[str, Comparison]

    @property
    def p_value(self) -> float:
        """Of all the tests together: the least p value times their number (Bonferroni)."""
        return min(1.0, len(self.p_values) * min(self.p_values.values()))

    @cached_property
    def failed(self) -> list[str]:
        """The names of the tests that the model fails."""
        return [name for name, p in self.p_values.items() if p * len(self.p_values) < LEVEL]

    @property
    def widening(self) -> float:
        """What to multiply a standard error by, to allow for overdispersion. It is at least 1."""
        return math.sqrt(self.overdispersion) if self.overdispersion > 1 else 1.0

    @property
    def quantile(self) -> float:
        """How many widened standard errors a 95% interval reaches on each side.

        Once the scatter has failed its test, the variance is an estimate, and this is Student's t.
        """
        if SCATTER in self.failed:
            return float(stdtrit(max(self.degrees_of_freedom, 1), 0.975))
        return Z95

    @property
    def caution(self) -> str:
        """What misfits, in words; empty if the model passes."""
        findings = [self._finding(name) for name in self.failed]
        return f"the model does not fit: {'; '.join(findings)}" if findings else ""

    @property
    def figures(self) -> dict[str, float]:
        """The main numbers, by the names that they have in output and in a study's diagnostics."""
        return dict(zip(FIGURES, (self.overdispersion, self.predicted, self.p_value), strict=True))

    def _finding(self, test: str) -> str:
        if test == SCATTER:
            return f"the counts have {self.overdispersion:,.2f} times the variance that it assumes"
        if test == TOTAL:
            return f"it predicts {self.predicted:,.0f} recoveries for {self.observed:,.0f} seen"
        groups = self.comparisons[test]
        plain, weighted = np.abs(groups.residual), np.abs(groups.weighted_residual)
        worst = int(np.maximum(plain, weighted).argmax())
        counts = f"{groups.observed[worst]:,.0f} seen, {groups.predicted[worst]:,.0f} predicted"
        if weighted[worst] > plain[worst] and groups.is_weighted:
            counts = f"weighted ratio of seen to predicted {groups.weighted_ratio[worst]:,.2f}"
        return f"recoveries depart from it by {test} (most for {groups.names[worst]}: {counts})"


def p_in_words(p_value: float) -> str:
    """Write a p value to two figures. The approximation does not bear out very small ones."""
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


def by_liberty(steps: Ints, steps_per_year: int) -> Grouping:
    """Sort cells into classes of time at liberty, which widen as recoveries thin out.

    Parameters
    ----------
    steps
        Each cell's step of recovery less its step of release. Negative ones count as 0.
    steps_per_year
        How many steps make a year.
    """
    longest = max(int(np.max(steps)), 0)
    edges = {1, *np.ceil(_LIBERTY_YEARS * steps_per_year).astype(int).tolist()}
    firsts = sorted(edge for edge in edges if edge <= longest)
    lasts = [first - 1 for first in firsts[1:]] + [longest]
    unit = _STEP_NAMES.get(steps_per_year, "step")
    names = [f"the {unit} of release"]
    for first, last in zip(firsts[1:], lasts[1:], strict=True):
        span = str(first) if first == last else f"{first}-{last}"
        names.append(f"{span} {unit}" if last == 1 else f"{span} {unit}s")
    return Grouping(np.searchsorted(firsts[1:], steps, side="right"), names)


def check_fit(
    observed: Floats,
    expected: Floats,
    by: Mapping[str, Grouping],
    *,
    parameters: float,
    variance: Floats | None = None,
    released: Floats | None = None,
) -> FitCheck:
    """Test a fitted model's expected recoveries against those observed.

    Parameters
    ----------
    observed, expected
        The counts, in arrays of any one shape. Cells that expect none are left out.
    by
        The groupings to test, by name: `LIBERTY`, `COHORT`, and `REGION` or such as ``"fleet"``.
        One with a single group is tabulated but not tested.
    parameters
        How many were fitted to these counts. It may be an effective number. Leave out any on a
        bound, and those of the variance.
    variance
        Of each count, if they are negative binomial. By default they are Poisson.
    released
        For multinomial counts, the tags in each group of ``by[COHORT]``. Those never seen again
        are then one more cell of each cohort.
    """
    if variance is not None and released is not None:
        raise ValueError("give variance or released, not both")
    positions = np.empty((len(by), *expected.shape), np.int64)
    most_groups = 0
    for way, grouping in enumerate(by.values()):
        positions[way], most_groups = grouping.position, max(most_groups, len(grouping.names))
    mean = _in_line(expected)
    sums = Sums._make(
        sums_of(
            _in_line(observed),
            mean,
            mean if variance is None else _in_line(variance),
            positions.reshape(len(by), expected.size),
            most_groups,
            float(parameters),
            _in_line(() if released is None else released),
            0 if released is None else list(by).index(COHORT),
        )
    )
    if not sums.predicted > 0:
        raise ValueError("the model expects no recoveries, so its fit cannot be checked")
    ratio, freedom, shape, point = sums.statistics.tolist()
    tests = 2 + len(by)
    of_scatter, of_total, *plain = chdtrc(shape[:tests], point[:tests]).tolist()
    if sums.is_clumped:
        weighted = chdtrc(shape[tests:], point[tests:]).tolist()
        plain = [
            min(2 * p_plain, 2 * p_weighted, 1.0)
            for p_plain, p_weighted in zip(plain, weighted, strict=True)
        ]
    p_values = {} if math.isnan(of_scatter) else {SCATTER: of_scatter}
    p_values[TOTAL] = of_total
    for name, p_value, groups in zip(by, plain, sums.groups.tolist(), strict=True):
        if groups > 1:
            p_values[name] = p_value
    comparisons = _Comparisons(by, sums, plain)
    return FitCheck(sums.observed, sums.predicted, ratio[0], freedom[0], p_values, comparisons)


def _in_line(values: ArrayLike) -> Floats:
    """Copy an array into one line, of the one type that the kernel is compiled for."""
    return np.array(values, np.float64).reshape(-1)


class _Comparisons(Mapping[str, Comparison]):
    """Each grouping's comparison, made when it is asked for. A study reads few of them.

    Neither kind of sum allows for what was fitted, which makes their tests slower to find fault.
    """

    def __init__(self, by: Mapping[str, Grouping], sums: Sums, p_values: Sequence[float]) -> None:
        self._names = {name: grouping.names for name, grouping in by.items()}
        self._sums, self._p_values = sums, p_values

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, name: str) -> Comparison:
        names, way, sums = self._names[name], list(self._names).index(name), self._sums
        present = np.flatnonzero(sums.plain[way, MEAN])
        plain, weighted = sums.plain[way][:, present], sums.weighted[way][:, present]

        def residuals(counts: Floats) -> Floats:
            """The signed roots of the terms that a test adds up."""
            spread = np.sqrt(sums.excess * (counts[VARIANCE] + CUSHION))
            return np.asarray((counts[OBSERVED] - counts[MEAN]) / spread)

        return Comparison(
            [names[at] for at in present.tolist()],
            observed=plain[OBSERVED],
            predicted=plain[MEAN],
            variance=plain[VARIANCE],
            weighted_ratio=weighted[OBSERVED] / weighted[MEAN],
            residual=residuals(plain),
            weighted_residual=residuals(weighted),
            p_value=self._p_values[way],
        )


# The parametric bootstrap: data are drawn from a fitted model, and the model is fitted to them

#: With fewer replicates than the least, the p value could never be under 5%.
LEAST_REPLICATES, MOST_REPLICATES = 20, 100_000
#: If a greater share of the refits fail, those that are left may not be typical.
_MOST_FAILING = 0.1


class Refit(NamedTuple):
    """A fit to one set of simulated data.

    Parameters
    ----------
    estimate, check
        Its rate per year, and its goodness of fit.
    """

    estimate: float
    check: FitCheck


#: Draws one data set from a fitted model and fits it, giving None if that fit fails.
Replicate = Callable[[np.random.Generator], Refit | None]


class CheckedEstimate(NamedTuple):
    """An estimate, with what is needed to show its fit and to bootstrap it.

    Parameters
    ----------
    estimate
        What the estimator returns.
    check, replicate
        Its goodness of fit, and the function that draws from it and refits. A failure has neither.
    """

    estimate: Estimate
    check: FitCheck | None = None
    replicate: Replicate | None = None


@short_repr()
@dataclass(frozen=True)
class Bootstrap:
    """What a method gives when its own fit is the truth.

    Parameters
    ----------
    replicates
        How many data sets were drawn.
    estimates
        The estimate from each that could be fitted.
    p_value
        The share of those, counting the real data as one, whose worst test of fit is as bad as
        that of the real data. It needs no approximation, and allows for all that was fitted.
    """

    replicates: int
    estimates: Floats
    p_value: float

    @property
    def failures(self) -> int:
        """How many of the data sets could not be fitted."""
        return self.replicates - len(self.estimates)

    @property
    def caution(self) -> str:
        """Why the bootstrap casts doubt on the fit, or on itself; empty if it does not."""
        misfit = f"the model fits worse than in its own simulations (p = {self.p_value:.2g})"
        failing = f"{self.failures:,} of {self.replicates:,} bootstrap fits failed"
        return joined(
            misfit if self.p_value < LEVEL else "",
            failing if self.failures > _MOST_FAILING * self.replicates else "",
        )

    @property
    def figures(self) -> dict[str, float]:
        """The main numbers, by their names in output. The limits are the 2.5% and 97.5% points."""
        values = self.estimates if len(self.estimates) > 1 else np.full(2, np.nan)
        lower, upper = np.quantile(values, [0.025, 0.975], method="weibull")
        return {
            "bootstrap_replicates": self.replicates,
            "bootstrap_failures": self.failures,
            "bootstrap_mean": float(values.mean()),
            "bootstrap_se": float(values.std(ddof=1)),
            "bootstrap_lower": float(lower),
            "bootstrap_upper": float(upper),
            "bootstrap_p_value": self.p_value,
        }


def draw_multinomial(rng: np.random.Generator, expected: Floats, released: Floats) -> Floats:
    """Draw recoveries about ``expected[cohort, ...]``, giving each released tag its own fate.

    A fractional release is rounded up, and keeps its expected recoveries.
    """
    tags = np.ceil(released).astype(np.int64)
    cells = expected.reshape(len(tags), -1)
    chances = cells / np.maximum(np.maximum(tags, 1), cells.sum(axis=1) * (1 + 1e-9))[:, None]
    never_seen = 1 - chances.sum(axis=1, keepdims=True)
    drawn = rng.multinomial(tags, np.hstack([chances, never_seen]))
    return np.asarray(drawn[:, :-1].reshape(expected.shape), dtype=float)


def check_replicates(replicates: int) -> None:
    """Refuse a number of bootstrap replicates that is too few to use, or past the limit."""
    if not LEAST_REPLICATES <= replicates <= MOST_REPLICATES:
        raise ValueError(
            f"the bootstrap takes {LEAST_REPLICATES} to {MOST_REPLICATES:,} replicates"
        )


def parametric_bootstrap(
    replicate: Replicate,
    check: FitCheck,
    replicates: int,
    seed: int = 1,
    advance: Callable[[], object] | None = None,
) -> Bootstrap:
    """Simulate and refit many times, for the spread of an estimate and a p value of its fit.

    Parameters
    ----------
    replicate
        Given a random generator, draws one data set from the fitted model and fits it. It returns
        a `Refit`, or None if the fit failed.
    check
        The goodness of fit to the real data.
    replicates, seed
        How many data sets to draw. Each has its own stream, so a longer run extends a shorter one.
    advance
        Called after each replicate, to show progress.
    """
    check_replicates(replicates)
    estimates, as_bad = [], 0
    worst = min(check.p_values.values())
    for number in range(replicates):
        refit = replicate(np.random.default_rng([number, seed]))
        if refit is not None:
            estimates.append(refit.estimate)
            as_bad += min(refit.check.p_values.values()) <= worst
        if advance:
            advance()
    p_value = (1 + as_bad) / (1 + len(estimates)) if estimates else np.nan
    return Bootstrap(replicates, np.array(estimates), p_value)
