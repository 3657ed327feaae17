"""Chunks that are computed together, since their scenarios differ only in how fish are sampled.

Scenarios share their random numbers. So such scenarios have the very same populations and tags,
which need be simulated and fitted only once.
"""

import json
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from studies.simulation.run.chunks import Block, Chunk, Work, compute_alike
from studies.simulation.run.drawn import AnyWork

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

    def compute(self, work: Sequence[AnyWork]) -> list[Block]:
        """Give each chunk's results, from the work of each of this task's scenarios."""
        replicates = range(self.start, self.stop)
        if len(work) == 1:
            return [work[0].compute(replicates)]
        return compute_alike([one for one in work if isinstance(one, Work)], replicates)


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
