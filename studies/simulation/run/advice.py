"""Putting each estimator's M into an assessment, and scoring the advice that comes out.

`TrueStock` gives the advice from perfect knowledge, and what other advice does to the true stock.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy

from estimators.assessment import advice
from estimators.assessment.advice import MOST_F, ReferenceBiology, recent
from estimators.assessment.fit import AssessmentFit, fit_assessment
from estimators.assessment.model import AssessmentModel
from estimators.contract import Estimator
from estimators.evaluation import NamedStreams
from estimators.results import USABLE, Status, Verdict
from opmodel.assessment.design import AdviceDesign
from opmodel.assessment.records import AssessmentData
from opmodel.core.arrays import Floats
from opmodel.core.compiled import as_python
from opmodel.core.streams import Streams
from opmodel.observed.observations import Observations
from opmodel.scenario import Scenario, Simulation
from opmodel.stock.projection import Population
from opmodel.stock.projection_kernel import beverton_holt
from studies.simulation.results.layout import NOT_TRIED, OUTCOMES, TRUTHS, Source

TargetName = Literal["f40", "f01", "fmsy"]


@dataclass(frozen=True)
class TrueStock:
    """One replicate's stock in its last year, at all the ages of the operating model.

    Attributes
    ----------
    biology, next_numbers
        The last five years' mean biology, and the numbers at the start of the year after.
    ssb, f
        The last year's spawning biomass, and its F at the most fished age.
    reported_share
        The share of the last year's catch that was reported. The same share is of the next.
    """

    biology: ReferenceBiology
    next_numbers: Floats
    ssb: float
    f: float
    target_name: TargetName
    reported_share: float = 1.0

    @classmethod
    def of(
        cls, population: Population, row: int, target_name: TargetName, reported_share: float = 1.0
    ) -> "TrueStock":
        stock, ages = population.stock, population.ages
        unfished = population.unfished_spawning
        length = population.length_cm[row, -advice.RECENT_YEARS :]
        z = population.m[row, -1] + population.f[-1]
        survivors = population.numbers[row, -1] * np.exp(-z)
        lag, h = max(stock.recruitment.age, 1), stock.recruitment.steepness
        parents = population.spawning[row, max(stock.years - lag, 0)]
        strength = stock.recruitment.multiplier[-1]
        at_unfished = strength * stock.recruitment.unfished_recruits
        recruits = as_python(beverton_holt)(at_unfished, h, parents)

        # One more age takes the last age's survivors if they do not stay in a plus group. It has
        # no weight, so the per-recruit sums, which always end in a plus group, count them as gone.
        def padded(values: Floats, last: float = 0.0) -> Floats:
            return values if stock.plus_group else np.append(values, last)

        next_numbers = np.array([recruits, *survivors])
        if stock.plus_group:
            next_numbers = np.array([*next_numbers[:-2], next_numbers[-2:].sum()])
        biology = ReferenceBiology(
            m=padded(np.maximum(recent(population.m[row]), 1e-12), 1.0),
            fecundity=padded(recent(stock.spawning_per_fish(ages, length))),
            catch_weight=padded(recent(stock.growth.weight_g(length)) / 1000),
            m_before_spawning=np.zeros(len(next_numbers)),
            f_before_spawning=np.zeros(len(next_numbers)),
            selectivity=padded(stock.fishing.selectivity.at(ages)),
            unfished_recruits=stock.recruitment.unfished_recruits,
            steepness=h,
        )
        return cls(
            _with_same_curve(biology, unfished, strength),
            next_numbers,
            float(population.spawning[row, -1] * unfished),
            float(population.f[-1].max()),
            target_name,
            reported_share,
        )

    @cached_property
    def target(self) -> advice.ReferencePoint:
        """The true reference point, and the catch that it advises."""
        with np.errstate(all="ignore"):
            return advice.target(self.biology, self.next_numbers, self.target_name)

    @property
    def depletion(self) -> float:
        return self.ssb / self.biology.unfished_ssb

    @property
    def right_advice(self) -> float:
        """The reported catch at which F would be on its true target."""
        return self.target.advised_catch * self.reported_share

    def truths(self) -> dict[str, float]:
        """The values that `studies.simulation.results.layout.TRUTHS` describes."""
        return {
            "true_ssb": self.ssb,
            "true_depletion": self.depletion,
            "true_target_f": self.target.f,
            "true_advised_catch": self.right_advice,
        }

    def realised_f(self, advised_catch: float) -> float:
        """The F at which the reported catch is the one advised, up to 5 a year."""

        def excess(f: float) -> float:
            taken = float(self.biology.catch(f, self.next_numbers))
            return taken * self.reported_share - advised_catch

        return (
            MOST_F
            if excess(MOST_F) <= 0
            else float(scipy.optimize.brentq(excess, 0, MOST_F, xtol=1e-10))
        )

    def outcomes(self, fit: AssessmentFit, advised: advice.ReferencePoint) -> dict[str, float]:
        """What follows from a fit's advice, as `sources.OUTCOMES` describes."""
        true, f = self.target, self.realised_f(advised.advised_catch)
        settled = self.biology.equilibrium(f)
        pairs = {
            "ssb_error": (fit.terminal_ssb, self.ssb),
            "depletion_error": (fit.depletion, self.depletion),
            "f_error": (fit.terminal_f, self.f),
            "target_f_error": (advised.f, true.f),
            "catch_error": (advised.advised_catch, self.right_advice),
        }
        return {name: _ratio(*pair) - 1 for name, pair in pairs.items()} | {
            "realised_f": _ratio(f, true.f),
            "long_term_yield": _ratio(max(settled.catch, 0.0), true.equilibrium_yield),
            "long_term_ssb": _ratio(max(settled.ssb, 0.0), true.equilibrium_ssb),
            "overfishing_misjudged": _differ(fit.terminal_f - advised.f, self.f - true.f),
            "overfished_misjudged": _differ(
                advised.equilibrium_ssb - fit.terminal_ssb, true.equilibrium_ssb - self.ssb
            ),
        }


def _with_same_curve(
    biology: ReferenceBiology, unfished_ssb: float, strength: float
) -> ReferenceBiology:
    """Restate R0 and steepness for a stock whose spawning per recruit has changed.

    The run's curve of recruits against spawning was set by its first year. If M has since moved,
    that same curve crosses another line of replacement. A stock that would now die out unfished
    has no R0. ``strength`` is the last year's multiplier on recruitment.
    """
    h, change = biology.steepness, strength * biology.unfished_ssb / unfished_ssb
    share = strength * (4 * h - (1 - h) / change) / (5 * h - 1)
    return replace(
        biology,
        unfished_recruits=biology.unfished_recruits * share if share > 0 else np.nan,
        steepness=h * change / (1 - h + h * change),
    )


def _ratio(value: float, truth: float) -> float:
    return float(value / truth) if truth > 0 else np.nan


def _differ(judged: float, true: float) -> float:
    """1 if one excess is above zero and the other is not; NaN if either is unknown."""
    return np.nan if np.isnan(judged + true) else float((judged > 0) != (true > 0))


#: No assessment is tried with an M above this, per year.
_MOST_M = 20.0


class Estimated(NamedTuple):
    """An estimator's result in one replicate: its constant, and its M at the scored ages."""

    member: Estimator
    status: int
    value: float
    at_age: Floats


class Outcome(NamedTuple):
    """An assessment's status and reason, and those of its `OUTCOMES` that are known."""

    status: int
    reason: str
    numbers: dict[str, float]


@dataclass(frozen=True)
class Case:
    """One replicate: what its analyst sees, and the truth that the advice is scored on.

    Attributes
    ----------
    true_m, true_table
        The study's true M, and the true one in each assessed year and age class.
    """

    design: AdviceDesign
    seen: Observations
    streams: Streams
    stock: TrueStock
    true_m: float
    true_table: Floats | None

    @classmethod
    def of(cls, scenario: Scenario, world: Simulation, streams: Streams, row: int) -> "Case":
        """Keep what is needed of one row of a simulation."""
        design, assessed = scenario.advice, scenario.assessment
        if design is None or assessed is None:
            raise ValueError("the scenario has no advice section")
        reported, replicate = assessed.departures.reported_share[-1], streams.replicates[row]
        return cls(
            design,
            world.observations.row(row),
            Streams(streams.seed, range(replicate, replicate + 1)),
            TrueStock.of(world.population, row, design.target, reported),
            float(world.constant(world.m_at_age)[row]),
            world.hidden["assessed_m"][row],
        )

    @property
    def data(self) -> AssessmentData | None:
        found: AssessmentData | None = self.seen["assessment"][0]
        return found

    def outcomes(self, sources: Sequence[Source], found: Sequence[Estimated]) -> list[Outcome]:
        """An outcome for each source. The first sources are the estimators that were ``found``."""
        done: dict[bytes, Outcome] = {}

        def advised_by(rates: Any, m: float) -> Outcome:
            if self.data is None:
                return _failure(Status.MISSING_INPUT, "the stock died out before any was caught")
            table = np.broadcast_to(rates, (len(self.data.year), len(self.data.age)))
            # Sources that agree to rounding, as the true table and its mean may, share a fit.
            key = table.astype(np.float32).tobytes()
            if key not in done:
                done[key] = self._assess(self.data, table)
            status, reason, numbers = done[key]
            return Outcome(status, reason, numbers | {"m_error": m / self.true_m - 1})

        outcomes = []
        for position, source in enumerate(sources):
            if source.kind == "true":
                outcomes.append(advised_by(self.true_table, self.true_m))
            elif source.kind == "multiple" and source.number in self.design.m_multiples:
                m = self.true_m * source.number
                outcomes.append(advised_by(m, m))
            elif source.kind == "value" and source.number in self.design.m_per_yr:
                outcomes.append(advised_by(source.number, source.number))
            elif source.kind != "estimator":
                outcomes.append(Outcome(NOT_TRIED, "", {}))
            elif (estimate := found[position]).status in USABLE:
                outcomes.append(
                    _passing_on(estimate.status, advised_by(self._rates(estimate), estimate.value))
                )
            else:
                outcomes.append(_failure(estimate.status, "the estimator gave no M"))
        return outcomes

    def _rates(self, found: Estimated) -> Any:
        """An estimate as M in the assessed years and ages, or as one number for them all."""
        member, data = found.member, self.data
        if not member.at_age or data is None:
            return found.value
        scored, luck = self.seen.ages, NamedStreams(self.streams.generator, member.fit_id)
        if "year" in member.target.by:
            return member.apply(self.seen.at_ages(data.age).in_years(data.year), luck).value[0]
        if scored[0] <= data.age[0] and data.age[-1] <= scored[-1]:
            return np.interp(data.age, scored, found.at_age)
        ages = np.arange(min(scored[0], data.age[0]), max(scored[-1], data.age[-1]) + 1)
        wider = member.apply(self.seen.at_ages(ages), luck).value[0]
        return np.interp(data.age, ages, extended(scored, found.at_age, ages, wider))

    def _assess(self, data: AssessmentData, table: Floats) -> Outcome:
        if not np.isfinite(self.stock.target.advised_catch):
            return _failure(Status.OUT_OF_RANGE, "the true stock has no such target F up to 5")
        if not np.all((table > 0) & (table <= _MOST_M)):
            limits = f"above 0 and at most {_MOST_M:g} a year"
            return _failure(Status.OUT_OF_RANGE, f"M is not {limits} at every assessed age")
        model = AssessmentModel(m="given", m_shape=table)
        with np.errstate(all="ignore"):
            fit = fit_assessment(data, model, starts=self.design.starts)
            verdict = fit.verdict
            if not fit.converged:
                return _failure(verdict.status, verdict.reason)
            advised = fit.target(self.design.target)
            if not np.isfinite(advised.advised_catch):
                return _failure(Status.OUT_OF_RANGE, "the assessment has no such target F up to 5")
            return Outcome(verdict.status, verdict.reason, self.stock.outcomes(fit, advised))


def extended(scored: Floats, at_scored: Floats, ages: Floats, wider: Floats) -> Floats:
    """A schedule carried to more ages, in the shape that its estimator gives when asked for them.

    The scored values stay as they are, though a scaled schedule's level can depend on the ages
    asked for. Where the estimator has no value, the nearest one serves.
    """
    known = np.isfinite(wider)
    shape = np.interp(ages, ages[known], wider[known]) if known.any() else np.ones(len(ages))
    level = at_scored / np.interp(scored, ages, shape)
    return np.asarray(shape * np.interp(ages, scored, level))


def advice_block(
    sources: Sequence[Source], cases: Sequence[Case], found: Sequence[Sequence[Estimated]]
) -> dict[str, Any]:
    """The advice of some replicates, as arrays that are named as in ``results.nc``."""
    by_case = [case.outcomes(sources, results) for case, results in zip(cases, found, strict=True)]
    rows = list(zip(*by_case, strict=True))
    block = {
        f"advice_{name}": np.array([[one.numbers.get(name, np.nan) for one in row] for row in rows])
        for name in OUTCOMES
    }
    block["advice_status"] = np.array([[one.status for one in row] for row in rows], dtype=np.int8)
    block["advice_reason"] = np.array([[one.reason for one in row] for row in rows], dtype=str)
    truths = [case.stock.truths() for case in cases]
    return block | {name: np.array([truth[name] for truth in truths]) for name in TRUTHS}


def _passing_on(status: int, outcome: Outcome) -> Outcome:
    """An outcome with a caution, if the estimate that it rests on has one."""
    doubt = "the estimate of M has a caution" if status == Status.CAUTION else ""
    verdict = Verdict(Status(outcome.status), outcome.reason).doubting(doubt)
    return Outcome(*verdict, outcome.numbers)


def _failure(status: int, reason: str) -> Outcome:
    return Outcome(status, reason, {})
