"""Fitting the cohort model to tag returns, and what is read from a fit.

That includes the rates that follow from its parameters, the returns that it expects, their goodness
of fit, and draws about them for the bootstrap.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from estimators.evaluation import size_checks
from estimators.optimize.optimiser import count_agreeing
from estimators.results import USABLE, VERDICT, Judged, Status, Verdict, joined
from estimators.tagging.cohort.model import (
    DEFAULT_COHORT_MODEL,
    CohortModel,
    channel_names,
    resolve_assumptions,
)
from estimators.tagging.cohort.model_kernel import multiply_out
from estimators.tagging.cohort.rates import (
    BOUNDS,
    Precision,
    Rate,
    Solution,
    estimate_precision,
    solve,
)
from estimators.tagging.cohort.structure import Structure, lay_out
from estimators.tagging.cohort.timeline import class_in_step, classes_of
from estimators.tagging.goodness_of_fit import (
    COHORT,
    LIBERTY,
    FitCheck,
    Grouping,
    Refit,
    by_liberty,
    check_fit,
    draw_multinomial,
)
from opmodel.core.arrays import Floats, Ints
from opmodel.core.reprs import short_repr
from opmodel.tagging.records.returns import Recoveries, TagReturns

# Derived rates, with standard errors by the delta method


def product_rate(
    solution: Solution, precision: Precision, named: Rate, first: int, second: int = -1
) -> Rate:
    """The rate that is one parameter, or the product of two."""
    value, slopes = _product(solution.values, first, second)
    on_bound = bool(solution.on_bound[first] or (second >= 0 and solution.on_bound[second]))
    se = np.nan if on_bound else precision.se(slopes)
    return named.valued(value, se, precision.quantile)._replace(at_bound=on_bound)


def derived_rates(structure: Structure, solution: Solution, precision: Precision) -> Iterator[Rate]:
    """The attrition rate, catchability, standing stock and fishing mortality, where they apply."""
    assumed, model = structure.assumed, structure.assumed.model
    mixed = [row for row in structure.fishing if not row[0].mixing_step]
    for named, first, second in mixed if model.fishing in ("effort", "catch") else []:
        f, fleets = product_rate(solution, precision, named, first, second), assumed.data.fleets
        if model.fishing == "effort":
            unit = structure.fisheries.unit[fleets.index(named.fleet)]
            yield f._replace(name="catchability").valued(
                f.value / unit, f.se / unit, precision.quantile
            )
        elif f.value > 0:
            stock = structure.fisheries.unit[0] / f.value
            yield Rate("standing_stock").valued(stock, stock * f.se / f.value, precision.quantile)
    if "released" in assumed.data.fates:
        # Tags die at F + FA, but fish only at F + h FA.
        totals: dict[Rate, list[tuple[float, int, int]]] = {}
        for named, first, second in mixed:
            weight = model.hooking_mortality if named.fate == "released" else 1.0
            key = named._replace(name="fishing_mortality", fate="")
            totals.setdefault(key, []).append((weight, first, second))
        for named, terms in totals.items():
            yield _sum(solution, precision, named, terms)
    ms = structure.positions("M")
    if len(ms) == 1 and len({(row[0].period, row[0].size_class) for row in mixed}) == 1:
        losses = [(1.0, at, -1) for at in ms + structure.positions("shedding_per_yr")]
        terms = losses + [(1.0, first, second) for _, first, second in mixed]
        yield _sum(solution, precision, Rate("attrition"), terms, assumed.shedding_per_yr or 0.0)


def _product(values: Floats, first: int, second: int) -> tuple[float, Floats]:
    """A product of parameters, and its slope in each."""
    slopes, other = np.zeros(len(values)), values[second] if second >= 0 else 1.0
    slopes[first] = other
    if second >= 0:
        slopes[second] = values[first]
    return float(values[first] * other), slopes


def _sum(
    solution: Solution,
    precision: Precision,
    named: Rate,
    terms: list[tuple[float, int, int]],
    known: float = 0.0,
) -> Rate:
    """A known amount plus a weighted sum of products of parameters."""
    total, slopes = known, np.zeros(len(solution.values))
    for weight, first, second in terms:
        value, term_slopes = _product(solution.values, first, second)
        total, slopes = total + weight * value, slopes + weight * term_slopes
    return named.valued(total, precision.se(slopes), precision.quantile)


# Expected returns: their goodness of fit, and draws about them

CHANNEL, TAGS_LEFT = "fleet and fate", "tags left"


def expected_returns(structure: Structure, values: Floats) -> Floats:
    """``[group, step, channel, tags left]``, once the kernel has been called with these values.

    The last axis is for one tag and for two. Without double tags it has only the first.
    """
    data, problem, timeline = structure.assumed.data, structure.problem, structure.timeline
    taken = multiply_out(problem.hazard, values) * multiply_out(problem.reporting, values)
    chance = problem.exposure[:, None] * taken[problem.pieces["state"]]
    outcomes = 2 if np.any(data.tag_type == "double") else 1
    weight = timeline.weight_by_tags_left[timeline.track, 1 : 1 + outcomes]
    table = np.zeros((data.groups, data.steps, taken.shape[1], outcomes))
    where = problem.tracks["group"][timeline.track], structure.fisheries.step[timeline.slot]
    np.add.at(table, where, chance[:, :, None] * weight[:, None, :])
    if problem.conditional:
        table /= np.maximum(table.sum(axis=(1, 2, 3), keepdims=True), 1e-300)
    return np.asarray(
        np.maximum(table, 0)[structure.leader] * _trials(structure)[:, None, None, None]
    )


def check_returns(structure: Structure, expected: Floats, parameters: int) -> FitCheck:
    """Check the fit, with groups pooled into cohorts of one step, class and type of tag."""
    data = structure.assumed.data
    cohort, examples, names = _cohorts(structure)
    observed, pooled = np.zeros((2, len(names), *expected.shape[1:]))
    np.add.at(pooled, cohort, expected)
    back = Recoveries(*(column[structure.explained] for column in data.recoveries))
    where = cohort[back.group], back.step, back.fleet * len(data.fates) + back.fate
    # A fish whose tags were not counted is shared between the outcomes as the model expects.
    shares = pooled[where] + 1e-300
    counted = back.tags_left > 0
    shares[counted] = np.arange(1, shares.shape[1] + 1) == back.tags_left[counted, None]
    np.add.at(observed, where, shares * (back.count / shares.sum(axis=1))[:, None])
    row, step, channel, left = np.indices(pooled.shape, sparse=True)
    by = {
        LIBERTY: by_liberty(step - data.release_step[examples][row], data.steps_per_year),
        COHORT: Grouping(row, names),
    }
    if channel.size > 1:
        by[CHANNEL] = Grouping(
            channel, [_channel_name(data, *pair) for pair in channel_names(data)]
        )
    if left.size > 1:
        double = (data.tag_type[examples] == "double")[row]
        by[TAGS_LEFT] = Grouping(double * (1 + left), ["single tags", "one of two", "both of two"])
    released = np.bincount(cohort, _trials(structure)).astype(float)
    return check_fit(observed, pooled, by, parameters=parameters, released=released)


def draw_returns(structure: Structure, expected: Floats, rng: np.random.Generator) -> TagReturns:
    """The data with counts by step that are drawn from the fitted model."""
    data, trials = structure.assumed.data, _trials(structure)
    drawn = draw_multinomial(rng, expected, trials)
    group, step, channel, left = where = np.nonzero(drawn)
    fleet, fate = np.divmod(channel, len(data.fates))
    left = (left + 1) * (data.tag_type[group] == "double")
    recoveries = Recoveries(group, step, drawn[where], fleet, fate, left)
    if data.released is None:
        return replace(data, recoveries=recoveries)
    # A fractional release can return a whole tag.
    released = np.maximum(data.released, drawn.sum(axis=(1, 2, 3)))
    return replace(data, recoveries=recoveries, released=released)


def _trials(structure: Structure) -> Floats:
    """For each group, the tags that the likelihood shares out among its cells."""
    data, back = structure.assumed.data, structure.assumed.data.recoveries
    used = np.bincount(back.group, back.count * structure.explained, data.groups).astype(float)
    if data.released is None or structure.assumed.only_z:
        return used
    return np.asarray(used + np.maximum(data.released - data.returned, 0))


def _cohorts(structure: Structure) -> tuple[Ints, Ints, list[str]]:
    """Each group's cohort; and for each cohort, one of its groups and its name."""
    data, model = structure.assumed.data, structure.assumed.model
    start = data.release_step + data.elapsed
    size = class_in_step(data, model, np.arange(data.groups), start, data.release_step)
    kinds, kind = np.unique(data.tag_type, return_inverse=True)
    keys = (data.release_step * len(kinds) + kind) * (size.max() + 1) + size
    _, examples, cohort = np.unique(keys, return_index=True, return_inverse=True)
    class_names, names = classes_of(model).names, []
    for group in examples.tolist():
        tags = f"{data.tag_type[group].replace('_', '-')} tags" if len(kinds) > 1 else ""
        parts = data.when(data.release_step[group]), class_names[size[group]], tags
        names.append(", ".join(filter(None, parts)))
    return cohort, examples, names


def _channel_name(data: TagReturns, fleet: str, fate: str) -> str:
    if len(data.fates) == 1:
        return fleet
    return fate if len(data.fleets) == 1 else f"{fleet}, {fate}"


# The fit and its checks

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
        structure = lay_out(resolve_assumptions(data, model))
    solution = solve(structure.problem, partial(_start, structure), model.starts)
    return CohortFit(structure, solution)


@short_repr("quantity", "m", "m_se", "log_likelihood", "parameters", *VERDICT)
class CohortFit(Judged):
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
        The goodness of fit.
    """

    def __init__(self, structure: Structure, solution: Solution) -> None:
        self._structure, self._solution = structure, solution
        self.data, self.model = structure.assumed.data, structure.assumed.model
        self.quantity = "Z" if structure.assumed.only_z else "M"
        self.log_likelihood, self.parameters = -solution.objective, len(solution.values)
        self.starts, self.starts_agreeing = len(solution.ends), count_agreeing(solution.ends)
        self.recoveries_unexplained = float(self.data.recoveries.count[~structure.explained].sum())
        self._ms, precision = structure.positions(self.quantity), estimate_precision(solution)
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
        profiled = [self._profiled(at) for name in names for at in self._structure.positions(name)]
        return (*profiled, *derived_rates(self._structure, self._solution, self._precision))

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
            again = fit_cohorts(draw_returns(self._structure, self._expected, rng), self.model)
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
        time = problem.exposure * (fish[problem.tracks["group"]] * problem.tracks["weight"])[track]
        totals = np.bincount(problem.m["first"][problem.pieces["state"], 0], time, self.parameters)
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
