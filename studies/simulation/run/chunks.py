"""The unit of work: a chunk of one scenario's replicates, simulated and put to every estimator.

`BaseWork` scores a chunk against its truths, in growth and in advice. `Work` simulates a fixed
scenario for it, and `studies.simulation.run.drawn` a scenario whose stocks are drawn.
"""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from estimators.contract import Estimator
from estimators.evaluation import NamedStreams, sharing
from estimators.results import Status
from opmodel.core.arrays import Floats
from opmodel.core.streams import Streams
from opmodel.observed.observations import DATA_INPUTS, INPUTS, Observations
from opmodel.observed.targets import Target
from opmodel.scenario import Scenario, Simulation, simulate, simulate_alike
from studies.simulation.results.error_at_age import squared_error_at_age, squared_log_error_at_age
from studies.simulation.results.layout import Source
from studies.simulation.run.advice import Case, Estimated, advice_block

#: The true M that every estimator is scored on, and the same by year and age.
COMMON_TRUTH = Target()
M_BY_YEAR = Target("M", by=("year", "age"))
#: Under this name, `estimates` keeps the rows by year of an estimator that has them.
OWN_TABLE = "estimate_by_year"


def in_every_year(at_age: Floats, own_table: Floats | None, years: int) -> Floats:
    """An estimator's own table by year and age or, if it has none, its schedule in every year."""
    if own_table is not None:
        return own_table
    return np.repeat(at_age[..., None, :], years, axis=-2)


def errors_by_year(tables: Floats, truth: Floats, age_weights: Floats) -> dict[str, Any]:
    """Squared errors over years, which count alike, and ages, which have the truth's weights.

    The last two axes of ``tables`` and ``truth`` are year and age.
    """
    weights = age_weights[..., None, :]
    return {
        "squared_error": squared_error_at_age(tables, truth, weights).mean(axis=-1),
        "squared_log_error": squared_log_error_at_age(tables, truth, weights).mean(axis=-1),
    }


#: Arrays named as in ``results.nc``, without the scenario axis.
Block = dict[str, Any]
_LONGEST_REASON = 300
_CELLS_IN_A_CHUNK = 1_000_000
#: The most replicates in a chunk, and the most if an estimator or advice is slow.
_CHUNK, SLOW_CHUNK = 100, 5


class Chunk(NamedTuple):
    """A scenario's position in the study, and replicates counted from 0."""

    scenario: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def replicates(self) -> range:
        return range(self.start, self.stop)


def in_order(
    results: Iterator[tuple[Chunk, Block]], chunks: Sequence[Chunk]
) -> Iterator[tuple[Chunk, Block]]:
    """Hold back the results that come early, for a study that is kept in memory anyway."""
    early: dict[Chunk, Block] = {}
    for chunk in chunks:
        while chunk not in early:
            early.update([next(results)])
        yield chunk, early.pop(chunk)
    # Left unfinished, the source would take the run for interrupted, and stop its workers.
    next(results, None)


class Batch(NamedTuple):
    """Simulated replicates, as they are scored.

    ``truth`` gives a target's value in each, and ``age_counts`` has how many ages each is scored
    at. There are ``cases`` only in a study with advice.
    """

    observations: Observations
    streams: Streams
    truth: Callable[[Target], Floats]
    age_counts: Sequence[int]
    cases: Sequence[Case]


Design = TypeVar("Design")


@dataclass(frozen=True)
class BaseWork(Generic[Design]):
    """All that a worker needs for one scenario, and the scoring that every kind of scenario has."""

    scenario: Design
    estimators: Sequence[Estimator]
    seed: int
    keep_trajectories: bool
    sources: Sequence[Source] = ()
    by_year: bool = False
    growth: Sequence[Estimator] = ()

    @property
    def members(self) -> list[Estimator]:
        """The estimators of mortality, and then those of growth."""
        return [*self.estimators, *self.growth]

    @property
    def wanted(self) -> Collection[str]:
        """The inputs that some estimator may use, and those that advice needs."""
        # An estimator that takes the whole of the observations, and has no parts, may use any.
        if any("observations" in e.arguments and not e.uses for e in self.members):
            return INPUTS
        named = {name for e in self.members for name in (*e.inputs, e.target.record) if name}
        return named | {"assessment"} if self.sources else named

    def _chunk_size(self, scenario: Scenario) -> int:
        """Few enough replicates to bound memory, and to lose little to an interruption."""
        is_slow = scenario.advice or any(member.slow for member in self.members)
        return max(
            1, min(SLOW_CHUNK if is_slow else _CHUNK, _CELLS_IN_A_CHUNK // cells_in(scenario))
        )

    def _scored(self, batch: Batch, run_estimators: Callable[[], Block]) -> Block:
        """Run the estimators of mortality, and add the truths, growth and advice to their block."""
        with sharing():
            block = run_estimators()
            growth = self._growth(batch)
        return block | self._truths(batch.truth) | growth | self._advice(batch, block)

    def _truths(self, truth: Callable[[Target], Floats]) -> Block:
        """The one true M that every estimator is scored on, and the truth of each one's target."""
        targets = [as_constant(member.target) for member in self.estimators]
        values = {target: truth(target) for target in {COMMON_TRUTH, *targets}}
        of_targets = np.array([values[target] for target in targets])
        of_z = np.array([target.quantity == "Z" for target in targets])
        return {
            "truth": np.broadcast_to(values[COMMON_TRUTH], of_targets.shape),
            "truth_own": of_targets,
            "truth_z": np.where(of_z[:, None], of_targets, np.nan),
        }

    def _growth(self, batch: Batch) -> Block:
        """The estimates of growth and their truths, by estimator and replicate."""
        if not self.growth:
            return {}
        seen, weights = batch.observations, np.ones((len(batch.streams), 1))
        results = [estimates(e, seen, weights, stream_for(e, batch.streams)) for e in self.growth]
        names = ("estimate", "se", "lower", "upper", "status", "reason")
        block = {f"growth_{name}": np.array([result[name] for result in results]) for name in names}
        return block | {"growth_truth": np.array([batch.truth(e.target) for e in self.growth])}

    def _advice(self, batch: Batch, block: Block) -> Block:
        """What follows from putting each estimate in the block into an assessment."""
        if not self.sources:
            return {}
        status, value, at_age = block["status"], block["estimate"], block["estimate_at_age"]
        results = [
            [
                Estimated(member, status[at, row], value[at, row], at_age[at, row, :ages])
                for at, member in enumerate(self.estimators)
            ]
            for row, ages in enumerate(batch.age_counts)
        ]
        return advice_block(self.sources, batch.cases, results)

    def _population(self, world: Simulation) -> Block:
        """What is kept of the population: by replicate, and with trajectories by year too."""
        block = {"reached_last_age": world.reached_last_age.astype(np.int8)}
        if not self.keep_trajectories:
            return block
        population = world.population
        return block | {
            "numbers": population.numbers.sum(axis=2),
            "recruits": population.recruits(),
            "spawning": population.spawning,
            "yield_kg": population.yield_kg(),
        }


@dataclass(frozen=True)
class Work(BaseWork[Scenario]):
    """The work of a fixed scenario, whose replicates are simulated together."""

    @property
    def chunk_size(self) -> int:
        """How many replicates are computed at once."""
        return self._chunk_size(self.scenario)

    def simulate(self, streams: Streams) -> Simulation:
        """Simulate the scenario, making only the data that are wanted."""
        return simulate(self.scenario, streams, self.wanted)

    def truths(self, world: Simulation) -> Block:
        """A simulation's truths, without running any estimator."""
        return self._truths(world.truth) | _truth_at_age(world)

    def compute(self, replicates: range) -> Block:
        """Simulate these replicates, and run every estimator on them."""
        return compute_alike([self], replicates)[0]

    def score(self, world: Simulation, streams: Streams, known: dict[Any, Block]) -> Block:
        """Run every estimator on a simulation, and set the truth beside them.

        ``known`` keeps the results of estimators that read records alone, for other simulations
        that have the very same records.
        """

        def results_of(member: Estimator) -> Block:
            seen = world.observations
            records: tuple[int, ...] = ()
            if member.arguments and set(member.arguments) <= DATA_INPUTS.keys():
                records = tuple(id(one) for name in member.arguments for one in seen[name])
            key = (member.id, records)
            if not records or key not in known:
                known[key] = estimates(member, seen, world.age_weights, stream_for(member, streams))
            return dict(known[key])

        tables: list[Floats | None] = []

        def run_estimators() -> Block:
            results = [results_of(member) for member in self.estimators]
            tables.extend(result.pop(OWN_TABLE, None) for result in results)
            blank = np.full(len(streams), np.nan)
            names = dict.fromkeys(name for result in results for name in result)
            return {n: np.array([result.get(n, blank) for result in results]) for n in names}

        rows = range(len(streams) if self.sources else 0)
        cases = [Case.of(self.scenario, world, streams, row) for row in rows]
        age_counts = [world.age_weights.shape[1]] * len(streams)
        batch = Batch(world.observations, streams, world.truth, age_counts, cases)
        block = self._scored(batch, run_estimators) | _truth_at_age(world) | self._population(world)
        return block | _by_year(world, block, tables) if self.by_year else block


def compute_alike(work: Sequence[Work], replicates: range) -> list[Block]:
    """Compute some replicates of scenarios of one study that differ only in ``sampling``."""
    keep_freed_memory()
    first = work[0]
    streams = Streams(first.seed, replicates)
    # All are simulated first, so that no record is freed and its id given to another.
    worlds = simulate_alike([one.scenario for one in work], streams, first.wanted)
    known: dict[Any, Block] = {}
    return [one.score(world, streams, known) for one, world in zip(work, worlds, strict=True)]


def _by_year(world: Simulation, block: Block, own_tables: Sequence[Floats | None]) -> Block:
    """Every estimate and the truth by year and age, with each replicate's errors over them."""
    truth = world.truth(M_BY_YEAR)
    pairs = zip(block["estimate_at_age"], own_tables, strict=True)
    tables = np.array([in_every_year(at_age, table, truth.shape[1]) for at_age, table in pairs])
    errors = errors_by_year(tables, truth, world.age_weights)
    return errors | {"estimate_by_year": tables, "truth_by_year": truth}


def _truth_at_age(world: Simulation) -> Block:
    return {"truth_at_age": world.m_at_age, "age_weight": world.age_weights}


def as_constant(target: Target) -> Target:
    """The same target, averaged over any ages and years."""
    return replace(target, by=()) if target.by else target


def cells_in(scenario: Scenario) -> int:
    """About how many numbers one replicate holds in each of its arrays."""
    return scenario.cells() + sum(one.cells() for one in scenario.samplers())


@cache
def keep_freed_memory() -> None:
    """Free one large block, after which glibc keeps each chunk's memory for the next.

    Otherwise a third of the time goes in faulting the same pages in again. See mallopt(3).
    """
    np.empty(30_000_000, dtype=np.uint8)


def stream_for(member: Estimator, streams: Streams) -> NamedStreams:
    """An estimator's own random stream for each row."""
    return NamedStreams(streams.generator, member.fit_id)


def estimates(
    member: Estimator,
    seen: Observations,
    age_weights: Floats,
    randomness: NamedStreams,
    age_counts: Sequence[int] = (),
) -> Block:
    """One estimator's results, with schedules averaged in the same way as the truth.

    Where rows have been padded to one length, ``age_counts`` says how many ages each one has.
    """
    result = member.apply(seen, randomness)
    numbers = {
        "estimate": result.value,
        "se": result.se,
        "lower": result.lower,
        "upper": result.upper,
    }
    yearly = {OWN_TABLE: result.value} if "year" in member.target.by else {}
    if yearly:
        numbers = {name: values.mean(axis=1) for name, values in numbers.items()}
    at_age = numbers["estimate"] if member.at_age else result.value[:, None]
    if member.at_age:
        numbers = {
            name: _sums(values * age_weights, age_counts) for name, values in numbers.items()
        }
    reasons = np.full(len(result), "", dtype=object)
    for row in np.flatnonzero(result.reason != ""):
        reasons[row] = _storable(result.reason[row], result.status[row])
    return {
        **numbers,
        **yearly,
        "status": result.status,
        "reason": reasons.astype(str),
        "estimate_at_age": np.broadcast_to(at_age, age_weights.shape),
        **{
            "diagnostic_" + re.sub(r"\W", "_", name, flags=re.ASCII)[:60]: values
            for name, values in result.diagnostics.items()
        },
    }


def _sums(rows: Floats, counts: Sequence[int]) -> Floats:
    """Add up each row without its padding, since even zeros can change a sum's last digit."""
    if not counts or np.isnan(rows).all():
        return np.asarray(rows.sum(axis=1))
    return np.array([row[:count].sum() for row, count in zip(rows, counts, strict=True)])


def _storable(reason: str, status: int) -> str:
    """A reason as a result file keeps it: short, and with no control characters."""
    if status == Status.MISSING_INPUT:
        reason += ", which this replicate's data did not give"
    return "".join(c if c.isprintable() else " " for c in reason[:_LONGEST_REASON])
