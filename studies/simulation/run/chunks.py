"""The unit of work: some replicates of one scenario, simulated and put to every estimator."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from estimators.contract import Estimator
from estimators.evaluation import NamedStreams, sharing
from estimators.results import Status
from opmodel.core.arrays import Floats
from opmodel.core.streams import Streams
from opmodel.observed.observations import DATA_INPUTS, INPUTS, Observations
from opmodel.observed.targets import Target
from opmodel.scenario import Scenario, Simulation, simulate, simulate_alike
from opmodel.stock.projection import Population
from studies.simulation.results.error_at_age import squared_error_at_age, squared_log_error_at_age
from studies.simulation.results.layout import Source
from studies.simulation.run.advice import Case, Estimated, advice_block

# Scoring estimates against the true M in each year and at each age.

M_BY_YEAR = Target("M", by=("year", "age"))
#: Under this name, `studies.simulation.run.chunks.estimates` keeps an estimator's own rows by year.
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


@dataclass(frozen=True)
class Work:
    """All that a worker needs for one scenario."""

    scenario: Scenario
    estimators: Sequence[Estimator]
    seed: int
    keep_trajectories: bool
    sources: Sequence[Source] = ()
    by_year: bool = False
    growth: Sequence[Estimator] = ()

    @property
    def chunk_size(self) -> int:
        """How many replicates are computed at once."""
        return chunk_size(self.scenario, [*self.estimators, *self.growth])

    @property
    def wanted(self) -> Collection[str]:
        """The inputs that some estimator may use."""
        return wanted_inputs([*self.estimators, *self.growth], self.sources)

    def simulate(self, streams: Streams) -> Simulation:
        """Simulate the scenario, making only the data that are wanted."""
        return simulate(self.scenario, streams, self.wanted)

    def truths(self, world: Simulation) -> Block:
        """The one true M that every estimator is scored on, and the truth of each one's target."""
        targets = [replace(member.target, by=()) for member in self.estimators]
        answers = {target: world.truth(target) for target in {Target(), *targets}}
        own = np.array([answers[target] for target in targets])
        of_z = np.array([target.quantity == "Z" for target in targets])
        return {
            "truth": np.broadcast_to(answers[Target()], own.shape),
            "truth_own": own,
            "truth_z": np.where(of_z[:, None], own, np.nan),
            "truth_at_age": world.m_at_age,
            "age_weight": world.age_weights,
        }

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

        with sharing():
            scored = [results_of(member) for member in self.estimators]
            truths = [world.truth(member.target) for member in self.growth]
            growth = growth_block(self.growth, world.observations, streams, truths)
        tables = [own.pop(OWN_TABLE, None) for own in scored]
        blank = np.full(len(streams), np.nan)
        names = dict.fromkeys(name for own in scored for name in own)
        block = {name: np.array([own.get(name, blank) for own in scored]) for name in names}
        block |= self.truths(world) | growth
        block["reached_last_age"] = world.reached_last_age.astype(np.int8)
        if self.keep_trajectories:
            block |= trajectories(world.population)
        if self.by_year:
            block |= _by_year(world, block, tables)
        if self.sources:
            rows = range(len(streams))
            cases = [Case.of(self.scenario, world, streams, row) for row in rows]
            found = [estimated(self.estimators, block, block["estimate_at_age"], r) for r in rows]
            block |= advice_block(self.sources, cases, found)
        return block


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
    tables = np.array([in_every_year(at_age, own, truth.shape[1]) for at_age, own in pairs])
    errors = errors_by_year(tables, truth, world.age_weights)
    return errors | {"estimate_by_year": tables, "truth_by_year": truth}


def growth_block(
    members: Sequence[Estimator], seen: Observations, streams: Streams, truths: Sequence[Any]
) -> Block:
    """The estimates of growth and their truths, by estimator and replicate."""
    if not members:
        return {}
    weights = np.ones((len(streams), 1))
    found = [estimates(one, seen, weights, stream_for(one, streams)) for one in members]
    names = ("estimate", "se", "lower", "upper", "status", "reason")
    block = {f"growth_{name}": np.array([own[name] for own in found]) for name in names}
    return block | {"growth_truth": np.array(truths)}


def estimated(
    members: Sequence[Estimator], block: Block, at_age: Floats, row: int
) -> list[Estimated]:
    """One replicate's results. ``at_age`` is by estimator, replicate and scored age."""
    return [
        Estimated(member, block["status"][at, row], block["estimate"][at, row], at_age[at, row])
        for at, member in enumerate(members)
    ]


def cells_in(scenario: Scenario) -> int:
    """About how many numbers one replicate holds in each of its arrays."""
    return scenario.cells() + sum(one.cells() for one in scenario.samplers())


def chunk_size(scenario: Scenario, members: Sequence[Estimator]) -> int:
    """Few enough replicates to bound memory, and to lose little to an interruption."""
    most = SLOW_CHUNK if scenario.advice or any(member.slow for member in members) else _CHUNK
    return max(1, min(most, _CELLS_IN_A_CHUNK // cells_in(scenario)))


def wanted_inputs(members: Sequence[Estimator], sources: Sequence[Source] = ()) -> Collection[str]:
    """The inputs that some estimator may use, and those that advice needs."""
    # An estimator that takes the whole of the observations, and has no parts, may use any.
    if any("observations" in e.arguments and not e.uses for e in members):
        return INPUTS
    named = {name for e in members for name in (*e.inputs, e.target.record) if name}
    return named | {"assessment"} if sources else named


def trajectories(population: Population) -> Block:
    """The totals of a population by replicate and year."""
    return {
        "numbers": population.numbers.sum(axis=2),
        "recruits": population.recruits(),
        "spawning": population.spawning,
        "yield_kg": population.yield_kg(),
    }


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
    luck: NamedStreams,
    age_counts: Sequence[int] = (),
) -> Block:
    """One estimator's results, with schedules averaged in the same way as the truth.

    Where rows have been padded to one length, ``age_counts`` says how many ages each one has.
    """
    result = member.apply(seen, luck)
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
        numbers = {name: _sums(own * age_weights, age_counts) for name, own in numbers.items()}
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
