"""Where chunks are computed: in this process, by joblib's workers, or on a Dask cluster."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NoReturn

from estimators import registry
from estimators.contract import Estimator
from opmodel.core.first_run import while_compiling
from opmodel.observed.observations import DATA_INPUTS
from studies.errors import InputError
from studies.output.progress import COMPILING, progress_bar
from studies.plugins import is_built_in
from studies.runtime import code_hash
from studies.simulation.design.study import Study
from studies.simulation.run import tasks
from studies.simulation.run.chunks import SLOW_CHUNK, Block, Chunk
from studies.simulation.run.drawn import AnyWork
from studies.simulation.run.tasks import Task
from studies.simulation.run.workers import ALONE, Jobs

Finished = Iterator[tuple[Chunk, Block]]
#: About how long a worker takes to start. With less work than that left, none is worth starting.
_START_SECONDS = 2.0


@dataclass
class Where:
    """Where a run is computed."""

    jobs: Jobs
    #: The address of a Dask scheduler, whose workers are used instead.
    scheduler: str | None
    #: The jobs that the run has started, which may as well paint its figures.
    started: Jobs = ALONE


def compute_chunks(
    study: Study, work: Sequence[AnyWork], chunks: Sequence[Chunk], where: Where, ordered: bool
) -> Finished:
    """Each chunk's results: in the order given, or else as they finish."""
    if where.scheduler:
        from studies.simulation.run.cluster import compute_on_cluster

        yield from compute_on_cluster(work, chunks, where.scheduler, study.user_code, ordered)
        return
    if ordered or study.user_code.is_used:
        waiting = deque(tasks.one_by_one(chunks))
    else:
        waiting = deque(tasks.together(chunks, work, list(study.identity["scenarios"].values())))
    try:
        yield from _through_joblib(study, work, waiting, where, ordered)
    except BrokenProcessPool as error:
        raise InputError(
            "a worker process died: it ran out of memory, or a plug-in crashed it. "
            "Finished chunks are kept; `jobs=1` shows where it happens"
        ) from error


def _through_joblib(
    study: Study, work: Sequence[AnyWork], waiting: deque[Task], where: Where, ordered: bool
) -> Finished:
    """Compute the tasks. A plug-in is left to any workers, since it may crash its process."""
    jobs, first = where.jobs, work[waiting[0].scenarios[0]]
    # A scenario whose chunks are small has replicates that are slow, or large.
    may_be_quick = not study.user_code.is_used and all(w.chunk_size > SLOW_CHUNK for w in work)
    if jobs.are_processes and _needs_compiling(first):
        _compile_side_by_side(first, study.user_code.pickled(first), jobs)
    else:
        if jobs.are_processes and not jobs.chosen and may_be_quick:
            yield from _while_quick(work, waiting)
        if len(waiting) <= 1 and not jobs.chosen:
            jobs = ALONE
    where.started = jobs
    if jobs.are_processes:
        packed = [study.user_code.pickled(its_work) for its_work in work]
        calls = [(task, [packed[at] for at in task.scenarios], code_hash()) for task in waiting]
        results = jobs.map(tasks.compute_in_worker, calls, ordered)
    else:
        results = jobs.map(Task.compute, [(task, task.select(work)) for task in waiting], ordered)
    with closing(results):
        for finished in results:
            yield from finished


def _while_quick(work: Sequence[AnyWork], waiting: deque[Task]) -> Finished:
    """Compute tasks here, until the pace shows that workers would be worth starting."""
    while waiting:
        task, began = waiting.popleft(), time.perf_counter()
        finished = task.compute(task.select(work))
        took = time.perf_counter() - began
        yield from finished
        if took * len(waiting) > 2 * _START_SECONDS:
            return


class _NotCompiled(BaseException):
    """Stops a trial at the first kernel that is not on disk, past any estimator's handler."""


def _needs_compiling(work: AnyWork) -> bool:
    """Try one replicate with the built-in estimators, and tell whether a kernel was missing."""

    def stop() -> NoReturn:
        raise _NotCompiled

    if not all(map(_is_ours, work.members)):
        ours = list(filter(_is_ours, work.estimators))
        work = replace(
            work, estimators=ours or [registry.get("hoenig_1983")], sources=(), growth=()
        )
    try:
        with while_compiling(stop):
            work.compute(range(1))
    except _NotCompiled:
        return True
    return False


def _is_ours(member: Estimator) -> bool:
    return is_built_in(member.function) and all(map(_is_ours, member.parts.values()))


def _compile_side_by_side(work: AnyWork, packed: bytes, jobs: Jobs) -> None:
    """Have one worker compile the simulator, while others try each estimator on made-up data."""
    of_records = [
        position
        for position, member in enumerate(work.members)
        if _is_ours(member) and DATA_INPUTS.keys() & set(member.inputs)
    ]
    calls = [(packed, position) for position in (None, *of_records)]
    with (
        progress_bar(COMPILING, len(calls), shown=False) as advance,
        closing(jobs.map(tasks.compile_in_worker, calls, ordered=False)) as compiled,
    ):
        for _ in compiled:
            advance(1)
