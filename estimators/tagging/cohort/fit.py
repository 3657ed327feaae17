"""Fitting the cohort model to tag returns, and what is read from a fit."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from estimators.optimize.starts import agreeing
from estimators.rehearsal import size_checks
from estimators.results import USABLE, Status, Verdict, joined
from estimators.tagging.bootstrap import Refit
from estimators.tagging.cohort.assumptions import settle
from estimators.tagging.cohort.derived import derived_rates, product_rate
from estimators.tagging.cohort.expecting import check_returns, expected_returns, redrawn
from estimators.tagging.cohort.model import DEFAULT_COHORT_MODEL, CohortModel
from estimators.tagging.cohort.rates import BOUNDS, Rate, precision_of
from estimators.tagging.cohort.solving import Solution, solve
from estimators.tagging.cohort.structure import Structure, lay_out
from opmodel.core.arrays import Floats
from opmodel.tagging.records.returns import TagReturns

_SHARES = ("reporting", "tag_survival", "kept_at_first")


def fit_cohorts(data: TagReturns, model: CohortModel = DEFAULT_COHORT_MODEL) -> "CohortFit":
    """Fit the cohort model of tag returns.

    Settings that do not suit the data raise a ValueError. A fit that fails says so by its status.

    Parameters
    ----------
    data
        The releases and returns. Without the numbers released, or with neither a reporting rate
        nor high-reward tags, the fit is of one constant Z.
    model
        What is assumed. By default there is one M, and an F for each year, fleet and fate.

    Examples
    --------
    >>> round(fit_cohorts(TagReturns.example()).m, 2)
    0.2
    """
    with size_checks():
        structure = lay_out(settle(data, model))
    solution = solve(structure.problem, partial(_start, structure), model.starts)
    return CohortFit(structure, solution)


class CohortFit:
    """A fit of the cohort model, as `fit_cohorts` makes it. Rates are per year.

    Standard errors and intervals are widened for any overdispersion. Intervals are worked out when
    they are first read.

    Parameters
    ----------
    structure, solution
        The model as it was laid out for the kernel, and its best fit.

    Attributes
    ----------
    data, model
        The returns that were used, with their fleets pooled if need be; and the settings.
    quantity
        ``"M"``; or ``"Z"``, if that is all that the data can give. ``m`` is then Z.
    log_likelihood, parameters
        Its value without the multinomial constants, and how many parameters there are.
    starts, starts_agreeing
        How many starts were made, and how many reached the best fit.
    recoveries_unexplained
        The returns that the model does not allow, which are left out.
    check
        The check of fit.
    """

    def __init__(self, structure: Structure, solution: Solution) -> None:
        self._structure, self._solution = structure, solution
        self.data, self.model = structure.assumed.data, structure.assumed.model
        self.quantity = "Z" if structure.assumed.only_z else "M"
        self.log_likelihood, self.parameters = -solution.objective, len(solution.values)
        self.starts, self.starts_agreeing = len(solution.ends), agreeing(solution.ends)
        self.recoveries_unexplained = float(self.data.recoveries.count[~structure.explained].sum())
        self._ms, precision = structure.positions(self.quantity), precision_of(solution)
        self._expected = expected_returns(structure, solution.values)
        self._m_weights = self._time_in_each_m()
        self.check = check_returns(structure, self._expected, precision.rank)
        self._precision = precision.widened(self.check)

    @property
    def m(self) -> float:
        """M or, if there are several, their mean over the tagged fish's time at liberty."""
        return float(self._m_weights @ self._solution.values)

    @property
    def m_se(self) -> float:
        """The standard error of ``m``."""
        return self._precision.se(self._m_weights)

    @property
    def m_lower(self) -> float:
        """The lower 95% limit: by profile, or symmetric in the log for a mean of several Ms."""
        return self._overall.lower

    @property
    def m_upper(self) -> float:
        """The upper 95% limit."""
        return self._overall.upper

    @cached_property
    def m_by_class(self) -> tuple[Rate, ...]:
        """The M of each class and period that tagged fish were in, with its profile interval."""
        return tuple(map(self._profiled, self._ms))

    @cached_property
    def f(self) -> tuple[Rate, ...]:
        """F by mixing step, period, fleet, fate and class; at the mean, if it follows effort."""
        rate = partial(product_rate, self._solution, self._precision)
        return tuple(rate(*row) for row in self._structure.fishing)

    @cached_property
    def others(self) -> tuple[Rate, ...]:
        """Any reporting, survival and shedding that were estimated, and what follows from F."""
        names = (*_SHARES, "shedding_per_yr")
        own = [self._profiled(at) for name in names for at in self._structure.positions(name)]
        return (*own, *derived_rates(self._structure, self._solution, self._precision))

    @property
    def observed(self) -> Floats:
        """``[group, step, fleet, fate]``: the returns."""
        back, table = self.data.recoveries, np.zeros(self.expected.shape)
        np.add.at(table, (back.group, back.step, back.fleet, back.fate), back.count)
        return table

    @property
    def expected(self) -> Floats:
        """``[group, step, fleet, fate]``: the returns that the model expects."""
        data = self.data
        return np.reshape(
            self._expected.sum(axis=3), (data.groups, data.steps, len(data.fleets), -1)
        )

    @cached_property
    def verdict(self) -> Verdict:
        """The status, with the reason for a failure or any caution about a success."""
        if failure := self._failure:
            return failure._replace(reason=joined(failure.reason, *self.data.cautions))
        return Verdict(Status.OK, "").doubting(*self._cautions())

    @property
    def status(self) -> Status:
        """Whether the fit can be used. Any M on a bound gives ``AT_BOUND``."""
        return self.verdict.status

    @property
    def reason(self) -> str:
        """Why the status is not OK."""
        return self.verdict.reason

    @property
    def converged(self) -> bool:
        """Whether the status is OK, or CAUTION."""
        return self.status in USABLE

    def replicate(self, rng: np.random.Generator) -> Refit | None:
        """Draw counts by step from this fit, and fit them; None if that fails.

        Parameters
        ----------
        rng
            The random generator, as the parametric bootstrap gives it.
        """
        try:
            again = fit_cohorts(redrawn(self._structure, self._expected, rng), self.model)
        except ValueError:  # Such as when no tag comes back.
            return None
        # An M of 0 is part of the estimate's spread.
        usable = not again._failure or again._failure.status == Status.AT_BOUND
        return Refit(again.m, again.check) if usable else None

    @cached_property
    def _overall(self) -> Rate:
        if len(self._ms) == 1:
            return self.m_by_class[0]
        return Rate(self.quantity).valued(self.m, self.m_se, self.check.quantile)

    def _profiled(self, at: int) -> Rate:
        named = self._structure.parameters[at]
        rate = product_rate(self._solution, self._precision, named, at)
        if self._precision.failure or self._precision.undetermined[at]:
            return rate
        return rate.within(*self._solution.profile(at, self.check))

    def _time_in_each_m(self) -> Floats:
        """For each parameter, the share of the time at liberty in which it is the M."""
        problem, track = self._structure.problem, self._structure.timeline.track
        fish = np.ones(self.data.groups) if self.data.released is None else self.data.released
        fish = np.bincount(self._structure.leader, fish).astype(float)
        time = problem.exposure * (fish[problem.tracks.group] * problem.tracks.weight)[track]
        totals = np.bincount(problem.m.first[problem.tracks.state, 0], time, self.parameters)
        return np.asarray(totals / totals.sum())

    @cached_property
    def _failure(self) -> Verdict | None:
        parameters, solution = self._structure.parameters, self._solution
        if self._precision.failure:
            return Verdict(Status.NOT_CONVERGED, self._precision.failure)
        if flat := [parameters[at].words for at in self._ms if self._precision.undetermined[at]]:
            reason = (
                f"the data do not determine {', '.join(flat)}; fit fewer rates, as with fewer "
                'classes or periods, or fishing = "constant"'
            )
            return Verdict(Status.NOT_CONVERGED, reason)
        if bound := [parameters[at].words for at in self._ms if solution.on_bound[at]]:
            return Verdict(Status.AT_BOUND, f"{', '.join(bound)} ended on a bound")
        dated = np.isfinite(self.data.recoveries.at_liberty_yr).any()
        if not dated and np.count_nonzero(self._expected) < np.count_nonzero(solution.values):
            return Verdict(Status.NOT_CONVERGED, "there are more rates than counts; fit fewer")
        return None

    def _cautions(self) -> Iterator[str]:
        yield self.check.caution
        for rate, value in zip(self._structure.parameters, self._solution.values, strict=True):
            lowest, highest = BOUNDS[rate.name]
            # An F or a shedding of 0, and every tag kept at first, are ordinary findings.
            if (value == highest and rate.name != "kept_at_first") or value == lowest > 0:
                yield f"{rate.words} ended on its bound of {value:g}, and is held there"
        for rate in self.m_by_class:
            if np.isnan(rate.lower + rate.upper):
                yield f"a limit of the profile interval of {rate.words} was not found"
            elif rate.upper >= 0.999 * BOUNDS[rate.name][1]:
                yield f"the data set no upper limit on {rate.words}"
        if self.starts > 1 and self.starts_agreeing == 1:
            yield f"only one of {self.starts} starts reached the best optimum"
        if self.recoveries_unexplained:
            yield (
                f"{self.recoveries_unexplained:,g} recoveries are left out, since they came when "
                "their fleet had no effort, season or reporting"
            )
        yield from self._structure.assumed.cautions


def _start(structure: Structure, number: int) -> Floats:
    """Rough rates from the share of tags returned and their time at liberty, and then others."""
    data, back = structure.assumed.data, structure.assumed.data.recoveries
    liberty = np.average(back.step - data.release_step[back.group] + 0.5, weights=back.count)
    z = data.steps_per_year / liberty
    returned = back.count.sum() / (np.inf if data.released is None else data.released.sum())
    f = z * returned / (len(data.fleets) * len(data.fates))
    rough = {"M": z / 2, "Z": z, "F": f, "selectivity": 1.0, "shedding_per_yr": z / 10}
    values = np.array([rough.get(rate.name, 0.7) for rate in structure.parameters])
    if number:
        values *= np.random.default_rng(number).lognormal(0, 0.7, len(values))
    return np.asarray(np.minimum(values, 0.9 * structure.problem.highest))
