"""A scenario, and one simulation of it: the truth, and the observations made of it.

`project` runs one stock forward, by whichever model its settings need. `simulate` observes it too.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from opmodel.assessment.design import AdviceDesign, AssessmentDesign
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.names import find_subclasses
from opmodel.core.reprs import short_repr, span
from opmodel.core.settings import Settings
from opmodel.core.streams import Streams
from opmodel.lengths.sampler import LengthDesign
from opmodel.observed.observations import DATA_INPUTS, INPUTS, Observations
from opmodel.observed.targets import Target
from opmodel.predation.design import PredationDesign
from opmodel.predation.simulator import project_together
from opmodel.stock.projection import Population, project_yearly
from opmodel.stock.sampler import Sample, Sampler, Sampling
from opmodel.stock.stock import DETAILS, Stock
from opmodel.stock.truth import Estimand, TrueRates
from opmodel.stock.within_year import classes_of, project_in_steps
from opmodel.tagging.design import ReturnProgramme, TagProgramme
from opmodel.tagging.simulator import TagRun


def project(stock: Stock, streams: Streams, years_in_detail: int = 1) -> Population:
    """Run a stock forward from its stable age distribution, once for each replicate.

    Parameters
    ----------
    stock
        The stock's biology, mortality and fishery.
    streams
        The seed and the replicates to run.
    years_in_detail
        For a stock that `Stock.is_detailed`, how many last years to keep every step of.
    """
    if stock.is_eaten:
        raise ValueError("a stock with predation needs its predators: simulate its whole Scenario")
    if stock.is_detailed:
        return project_in_steps(stock, streams, years_in_detail)
    return project_yearly(stock, streams)


_SAMPLERS: list[type[Sampler[Any]]] = find_subclasses("sampler", Sampler)
_M_AT_AGE, _Z_AT_AGE = Target("M", by=("age",)), Target("Z", by=("age",))


class Scenario(Settings):
    """A stock, the ways in which it is observed, and the truth that estimates are scored on.

    Each field is a section of a study file, and may be given as a dictionary of its keys.

    Parameters
    ----------
    stock
        Its biology, mortality and fishery.
    sampling
        The sample of fish, the survey, and their errors.
    tagging
        A tagging programme, if there is one.
    tag_returns
        A programme of tag returns in one region, by size, age, fleet or type of tag.
    assessment
        The yearly catch and surveys that a catch-at-age assessment is given.
    truth
        The ages and years that are scored, and how they are weighted.
    advice
        With this, a study puts each estimator's M into the assessment, and scores the advice.
    predation
        Other stocks, predators and food that the stock lives among, and what is seen of them.
    lengths
        Samples of fish that are measured and not aged.
    """

    stock: Stock
    sampling: Sampling = Sampling()
    tagging: TagProgramme | None = None
    tag_returns: ReturnProgramme | None = None
    assessment: AssessmentDesign | None = None
    truth: Estimand = Estimand()
    advice: AdviceDesign | None = None
    predation: PredationDesign | None = None
    lengths: LengthDesign | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.stock.check_years("truth.years", self.truth.years or 0)
        self.stock.check_ages("truth.ages", self.truth.ages)
        if self.advice and not self.assessment:
            raise ValueError("advice needs an assessment section, which may be empty")
        if self.stock.is_eaten and not self.predation:
            raise ValueError("a mortality component of type predation needs a predation section")
        if self.truth.ages:
            self.stock.age_grid("truth.ages", self.truth.ages)
        if self.stock.is_detailed:
            self._check_details()
        for sampler in self.samplers():
            sampler.check()
        return self

    def _check_details(self) -> None:
        if self.assessment or self.predation:
            section = "assessment" if self.assessment else "predation"
            raise ValueError(f"{section} is by year and age, and cannot go with {DETAILS}")
        limits.check("sampled steps times classes of fish", self.cells(), limits.STEPPED_CELLS)

    def cells(self) -> int:
        """About how many numbers the population of one replicate holds in its largest arrays."""
        stock = self.stock
        if not stock.is_detailed:
            return stock.years * len(stock.ages())
        ages, groups = classes_of(stock).start.shape
        return int(ages * (stock.years + self.sampled_years() * stock.steps * groups))

    def sampled_years(self) -> int:
        """How many of the run's last years are sampled step by step."""
        return max(sampler.years_in_detail() for sampler in self.samplers())

    def samplers(self) -> list[Sampler[Any]]:
        """The samplers whose sections this scenario has."""
        designs = {kind: getattr(self, kind.section) for kind in _SAMPLERS}
        return [kind(self.stock, design) for kind, design in designs.items() if design is not None]

    def scored_ages(self) -> Floats:
        """``truth.ages``; or from 1 to ``stock.tmax_yr``, or to the age that 1% of those reach."""
        return self.truth.scored_ages(self.stock)

    @property
    def is_scored_by_year(self) -> bool:
        """Whether errors are taken year by year: ``truth.by_year``, or else if it has predation."""
        return self.stock.is_eaten if self.truth.by_year is None else self.truth.by_year

    def lacks(self) -> dict[str, str]:
        """The estimator inputs that this scenario cannot supply, each with the key it needs."""
        absent = [kind for kind in _SAMPLERS if getattr(self, kind.section) is None]
        lacking = {name: kind.section for kind in absent for name in kind.records}
        for sampler in self.samplers():
            lacking |= sampler.lacks()
        return lacking

    def check_target(self, target: Target) -> None:
        """Refuse a target whose ages or years the run does not have.

        Parameters
        ----------
        target
            What an estimator sets out to estimate.
        """
        self.stock.check_ages("its target's ages", target.ages)
        self.stock.check_years("its target", max(map(abs, target.years or (0,))))


@short_repr(
    "population.stock.name",
    "population.numbers",
    replicates=lambda world: world.observations.size,
    scored_ages=lambda world: span(world.rates.ages),
    true_m=lambda world: world.truth(Target()),
)
@dataclass(frozen=True)
class Simulation:
    """Replicates of a scenario. Estimators get ``observations`` and nothing else.

    Parameters
    ----------
    observations, population
        What a scientist would see, and the stock as it truly was.
    rates
        The population's M and Z, which `truth` reads.
    m_at_age, z_at_age, age_weights
        ``[replicate, scored age]``: the true rates, and each age's weight in a constant.
    spans, hidden
        What the samplers know and the scientist does not; see `opmodel.stock.sampler.Sample`.
    """

    observations: Observations
    population: Population
    m_at_age: Floats
    z_at_age: Floats
    age_weights: Floats
    rates: TrueRates
    spans: Mapping[str, Mapping[str, Floats]]
    hidden: Mapping[str, Any]

    @property
    def reached_last_age(self) -> NDArray[np.bool_]:
        """For each replicate, whether a sampled fish was of the model's last age."""
        return np.asarray(self.hidden["reached_last_age"])

    @property
    def tag_runs(self) -> tuple[TagRun, ...]:
        """Each replicate's tagging programme with its truth, if one was simulated."""
        return tuple(self.hidden.get("tag_runs", ()))

    def constant(self, at_age: Floats) -> Floats:
        """For each replicate, the constant that stands for a schedule over the scored ages.

        Parameters
        ----------
        at_age
            Rates by replicate and scored age.
        """
        return np.asarray((at_age * self.age_weights).sum(axis=1))

    def truth(self, target: Target) -> Floats:
        """The true value of a target, by replicate and then by the target's own dimensions.

        Parameters
        ----------
        target
            What an estimator sets out to estimate. Over a span whose data were not simulated, the
            truth is NaN.
        """
        if target.over is None:
            return self.rates.of(target)
        if target.over not in self.spans:
            return np.full(len(self.m_at_age), np.nan)
        return self.spans[target.over][target.quantity]


def simulate(scenario: Scenario, streams: Streams, wanted: Collection[str] = INPUTS) -> Simulation:
    """Project a scenario's stock, and observe it.

    Parameters
    ----------
    scenario
        The stock and how it is sampled.
    streams
        The seed, and which replicates to make.
    wanted
        The inputs that will be used. Data inputs that are not among them are not made.
    """
    return simulate_alike([scenario], streams, wanted)[0]


def simulate_alike(
    scenarios: Sequence[Scenario], streams: Streams, wanted: Collection[str]
) -> list[Simulation]:
    """As `simulate`, for scenarios that differ only in ``sampling``, and sample the same years.

    They share one population, and the records of all their other sections.
    """
    first = scenarios[0]
    if first.predation:
        population = project_together(first.stock, first.predation, streams)
    else:
        population = project(first.stock, streams, first.sampled_years())
    wanted = DATA_INPUTS.keys() & set(wanted)
    samples: dict[type, Sample] = {}
    simulations = []
    for scenario in scenarios:
        for sampler in scenario.samplers():
            if sampler.section == "sampling" or type(sampler) not in samples:
                samples[type(sampler)] = sampler.observe(population, streams, wanted)
        simulations.append(_observed(scenario, population, samples.values()))
    return simulations


def _observed(scenario: Scenario, population: Population, samples: Iterable[Sample]) -> Simulation:
    """Set the samples of a population beside its truth."""
    inputs: dict[str, Any] = {}
    spans: dict[str, Mapping[str, Floats]] = {}
    hidden: dict[str, Any] = {}
    for sample in samples:
        inputs |= sample.inputs
        spans |= sample.truths
        hidden |= sample.hidden
    rates = TrueRates(population, scenario.truth)
    return Simulation(
        observations=Observations(
            rates.ages, scenario.stock.time_of_year, years=rates.years, **inputs
        ),
        population=population,
        m_at_age=rates.of(_M_AT_AGE),
        z_at_age=rates.of(_Z_AT_AGE),
        age_weights=rates.age_weights(_M_AT_AGE),
        rates=rates,
        spans=spans,
        hidden=hidden,
    )
