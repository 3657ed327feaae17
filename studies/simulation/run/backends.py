"""Where chunks are computed: in this process, in local workers, or on a Dask cluster."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass

from studies.errors import InputError
from studies.simulation.design.study import Study
from studies.simulation.run import tasks
from studies.simulation.run.chunks import SLOW_CHUNK, Block, Chunk, in_order
from studies.simulation.run.cluster import compute_on_cluster
from studies.simulation.run.drawn import AnyWork
from studies.simulation.run.tasks import Task
from studies.simulation.run.workers import MOST_WITH_HELP, Workers, are_early, workers

Finished = Iterator[tuple[Chunk, Block]]
#: About how long a worker takes to start. With less work than that left, none is worth starting.
_START_SECONDS = 2.0
#: Each worker is given so many tasks ahead, and fewer at the end so that all finish together.
_TASKS_AHEAD, _LAST_TASKS_AHEAD = 5, 2


@dataclass
class Where:
    """Where a run is computed."""

    #: How many local processes, and whether the user asked for that number.
    jobs: int
    jobs_given: bool
    #: The address of a Dask scheduler, whose workers are used instead.
    scheduler: str | None
    #: The local workers, once the run has used some.
    workers: Workers | None = None


def compute_chunks(
    study: Study, work: Sequence[AnyWork], chunks: Sequence[Chunk], where: Where, ordered: bool
) -> Finished:
    """Each chunk's results: in the order given, or else as they finish."""
    if where.scheduler:
        return compute_on_cluster(work, chunks, where.scheduler, study.user_code, ordered)
    if ordered or study.user_code.is_used:
        waiting = deque(tasks.one_by_one(chunks))
    else:
        waiting = deque(tasks.together(chunks, work, list(study.identity["scenarios"].values())))
    finished = _on_this_machine(study, work, waiting, where)
    return in_order(finished, chunks) if ordered else finished


def _on_this_machine(
    study: Study, work: Sequence[AnyWork], waiting: deque[Task], where: Where
) -> Finished:
    """Compute tasks here and in workers. A plug-in is left to the workers, which it may crash."""
    is_safe = not study.user_code.is_used
    # A scenario whose chunks are small has replicates that are slow, or large.
    may_be_quick = all(one.chunk_size > SLOW_CHUNK for one in work)
    if is_safe and may_be_quick and not (where.jobs_given or are_early()):
        yield from _while_quick(work, waiting)
    jobs = where.jobs if are_early() else min(where.jobs, len(waiting))
    if jobs <= 1:
        while waiting:
            yield from _here(work, waiting.popleft())
        return
    packed = [study.user_code.pickled(one) for one in work]
    helping = is_safe and jobs <= MOST_WITH_HELP
    try:
        with workers(jobs - 1 if helping else jobs) as where.workers:
            yield from _in_workers(work, packed, waiting, where.workers, helping)
    except BrokenProcessPool as error:
        raise InputError(
            "a worker process died: it ran out of memory, or a plug-in crashed it. "
            "Finished chunks are kept; `jobs=1` shows where it happens"
        ) from error


def _here(work: Sequence[AnyWork], task: Task) -> Finished:
    return zip(task.chunks, task.compute([work[at] for at in task.scenarios]), strict=True)


def _while_quick(work: Sequence[AnyWork], waiting: deque[Task]) -> Finished:
    """Compute tasks here, until the pace shows that workers would be worth starting."""
    is_first = True
    while waiting:
        began = time.perf_counter()
        finished = _here(work, waiting.popleft())
        took = time.perf_counter() - began
        yield from finished
        # The first task also loads the kernels, so it says little about the rest.
        if took * (1 if is_first else len(waiting)) > _START_SECONDS:
            return
        is_first = False


def _in_workers(
    work: Sequence[AnyWork],
    packed: Sequence[bytes],
    waiting: deque[Task],
    pool: Workers,
    helping: bool,
) -> Finished:
    """Keep the workers supplied with tasks. If ``helping``, this process takes some too."""
    given: dict[Future[list[Block]], Task] = {}
    while waiting or given:
        own = waiting.popleft() if helping and waiting else None
        depth = _TASKS_AHEAD if len(waiting) > 3 * _TASKS_AHEAD * pool.count else _LAST_TASKS_AHEAD
        while waiting and len(given) < depth * pool.count:
            task = waiting.popleft()
            given[pool.submit(task, [packed[at] for at in task.scenarios])] = task
        if own:
            yield from _here(work, own)
        done = wait(given, 0 if own else None, FIRST_COMPLETED).done
        # Results that are in hand come before any error.
        for future in sorted(done, key=lambda one: one.exception() is not None):
            yield from zip(given.pop(future).chunks, future.result(), strict=True)
