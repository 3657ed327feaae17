"""Putting each estimator's M into an assessment, and scoring the advice that comes out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from estimators.assessment.fit import fit_assessment
from estimators.assessment.model import AssessmentModel
from estimators.contract import Estimator
from estimators.randomness import NamedStreams
from estimators.results import USABLE, Status, Verdict
from opmodel.assessment.advice import AdviceDesign
from opmodel.assessment.records.assessment import AssessmentData
from opmodel.core.arrays import Floats
from opmodel.core.streams import Streams
from opmodel.observed.observations import Observations
from opmodel.scenario import Scenario, Simulation
from studies.simulation.results.sources import NOT_TRIED, OUTCOMES, TRUTHS, Source
from studies.simulation.run.true_advice import TrueStock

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
            elif (own := found[position]).status in USABLE:
                outcomes.append(_passing_on(own.status, advised_by(self._rates(own), own.value)))
            else:
                outcomes.append(_failure(own.status, "the estimator gave no M"))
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
    by_case = [case.outcomes(sources, own) for case, own in zip(cases, found, strict=True)]
    rows = list(zip(*by_case, strict=True))
    block = {
        f"advice_{name}": np.array([[one.numbers.get(name, np.nan) for one in row] for row in rows])
        for name in OUTCOMES
    }
    block["advice_status"] = np.array([[one.status for one in row] for row in rows], dtype=np.int8)
    block["advice_reason"] = np.array([[one.reason for one in row] for row in rows], dtype=str)
    truths = [case.stock.truths() for case in cases]
    return block | {name: np.array([own[name] for own in truths]) for name in TRUTHS}


def _passing_on(status: int, outcome: Outcome) -> Outcome:
    """An outcome with a caution, if the estimate that it rests on has one."""
    doubt = "the estimate of M has a caution" if status == Status.CAUTION else ""
    verdict = Verdict(Status(outcome.status), outcome.reason).doubting(doubt)
    return Outcome(*verdict, outcome.numbers)


def _failure(status: int, reason: str) -> Outcome:
    return Outcome(status, reason, {})
