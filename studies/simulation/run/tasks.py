"""What a worker is given: one chunk, or those of scenarios that differ only in sampling.

Scenarios share their random numbers. So such scenarios have the very same populations and tags,
which need be simulated and fitted only once.
"""

import json
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from estimators.contract import make_example_stocks
from opmodel.core.streams import Streams
from opmodel.scenario import simulate
from studies.errors import InputError
from studies.runtime import code_hash, processor, thread_pools
from studies.simulation.results.layout import PROCESSOR
from studies.simulation.run.chunks import Block, Chunk, Work, compute_alike
from studies.simulation.run.drawn import AnyWork
from studies.simulation.run.remote import unpickled

#: More would leave some cores idle at the end of a run, and lose more to an interruption.
_MOST_TOGETHER = 4


class Task(NamedTuple):
    """Some replicates of one or more scenarios, which are given by their positions."""

    scenarios: tuple[int, ...]
    start: int
    stop: int

    @property
    def chunks(self) -> list[Chunk]:
        return [Chunk(scenario, self.start, self.stop) for scenario in self.scenarios]

    def select(self, work: Sequence[AnyWork]) -> list[AnyWork]:
        """Pick this task's scenarios from the work of them all."""
        return [work[at] for at in self.scenarios]

    def compute(self, work: Sequence[AnyWork]) -> list[tuple[Chunk, Block]]:
        """Give each chunk with its results, from the work of each of this task's scenarios."""
        replicates = range(self.start, self.stop)
        if len(work) == 1:
            blocks = [work[0].compute(replicates)]
        else:
            blocks = compute_alike([one for one in work if isinstance(one, Work)], replicates)
        return list(zip(self.chunks, blocks, strict=True))


def compute_in_worker(
    task: Task, packed: Sequence[bytes], expected_code: str
) -> list[tuple[Chunk, Block]]:
    """Compute a task in another process, from the pickled work of each of its scenarios."""
    if code_hash() != expected_code:
        raise InputError("opmodel's files have changed since this program started; start it again")
    thread_pools().limit(limits=1)
    # A back end's workers may be on other machines.
    finished = task.compute([unpickled(one) for one in packed])
    return [(chunk, block | {PROCESSOR: processor()}) for chunk, block in finished]


def compile_in_worker(packed: bytes, position: int | None) -> None:
    """Compile the kernels of the estimator at this position or, with none, of the simulator."""
    work = unpickled(packed)
    if position is None:
        scenario = work.scenario if isinstance(work, Work) else work.largest
        simulate(scenario, Streams(work.seed, range(1)), work.wanted)
    else:
        work.members[position].apply(make_example_stocks().row(0))


def one_by_one(chunks: Sequence[Chunk]) -> list[Task]:
    """A task for each chunk, in the same order."""
    return [Task((chunk.scenario,), chunk.start, chunk.stop) for chunk in chunks]


def together(
    chunks: Sequence[Chunk], work: Sequence[AnyWork], settings: Sequence[Mapping[str, Any]]
) -> list[Task]:
    """Gather chunks into tasks. ``settings`` has each scenario's sections as plain data."""
    # A stock with steps is projected step by step only in the years that are sampled.
    family = [
        json.dumps([own | {"sampling": None}, one.scenario.sampled_years()], sort_keys=True)
        if isinstance(one, Work)
        else str(position)
        for position, (one, own) in enumerate(zip(work, map(dict, settings), strict=True))
    ]
    groups: dict[tuple[str, int, int], list[int]] = {}
    for chunk in chunks:
        key = (family[chunk.scenario], chunk.start, chunk.stop)
        groups.setdefault(key, []).append(chunk.scenario)
    tasks = []
    for (_, start, stop), scenarios in groups.items():
        left = iter(scenarios)
        while some := tuple(islice(left, _MOST_TOGETHER)):
            tasks.append(Task(some, start, stop))
    return tasks
