"""The worker processes of a run on one machine. They are kept for a while, for the next run."""

import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import lru_cache
from importlib import import_module
from multiprocessing import current_process
from typing import TYPE_CHECKING, Any

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from studies.errors import InputError
from studies.runtime import code_hash, collect_seldom, thread_pools

if TYPE_CHECKING:
    from studies.simulation.run.chunks import Block
    from studies.simulation.run.tasks import Task

_IDLE_SECONDS = 300
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
#: With more processes than this, saving their results is work enough for the one that runs them.
MOST_WITH_HELP = 4


class Workers:
    """A pool of ``count`` processes. They start when they are first given something to do."""

    def __init__(self, count: int) -> None:
        self.count, self.are_early = count, False
        self.pool = ProcessPoolExecutor(
            count,
            timeout=_IDLE_SECONDS,
            initializer=_begin,
            initargs=(os.getpid(),),
            env=dict.fromkeys(_THREADS, "1"),
        )

    def submit(self, task: "Task", packed: Sequence[bytes]) -> "Future[list[Block]]":
        """Have a worker compute a task, from the pickled work of each of its scenarios."""
        future: Future[list[Block]] = self.pool.submit(_compute, task, packed, code_hash())
        return future


#: The workers of the last run, if any. joblib's own are left to the user's own parallel code.
_idle: list[Workers] = []


@contextmanager
def workers(count: int) -> Iterator[Workers]:
    """Lend this many workers. If the block ends in any error, they are stopped."""
    lent = _idle.pop() if _idle else None
    if lent and (lent.count != count or not _is_sound(lent.pool)):
        lent.pool.shutdown(wait=False, kill_workers=lent.are_early)
        lent = None
    lent = lent or Workers(count)
    try:
        yield lent
    except BaseException:
        lent.pool.shutdown(kill_workers=True)
        raise
    _idle.append(lent)


@contextmanager
def started_early(jobs: int | None) -> Iterator[None]:
    """Start a command's workers now, if it has yet to import its libraries, and stop them after.

    They then import theirs at the same time. Only a few are started on that chance.
    """
    cores = cpu_count()
    jobs = cores if jobs is None or jobs == -1 else min(jobs, cores)
    if "numba" in sys.modules or not 1 < jobs <= MOST_WITH_HELP or current_process().daemon:
        yield
        return
    with workers(jobs - 1) as early:
        early.are_early = True
        for _ in range(early.count):
            early.pool.submit(_prepare)
    failed = True
    try:
        yield
        failed = False
    finally:
        while _idle:
            _idle.pop().pool.shutdown(kill_workers=failed)


def are_early() -> bool:
    """Tell whether `started_early` has workers waiting."""
    return any(idle.are_early for idle in _idle)


def _prepare() -> None:
    """Import what a task needs: by name, so that this module stays quick to import."""
    import_module("studies.simulation.run.tasks")
    import_module("estimators.registry").built_in()


def _is_sound(pool: Any) -> bool:
    """Tell whether a pool still takes tasks. It does not if a worker was killed while idle."""
    try:
        pool.submit(int)
    except BrokenProcessPool:
        return False
    return True


def _begin(parent: int) -> None:
    """Set up a worker. It is to stop if the run is killed, where the system shows that."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    collect_seldom()
    # A terminal sends Ctrl-C to the workers too. The run stops them, with no traceback from each.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


def _compute(task: "Task", packed: Sequence[bytes], expected_code: str) -> "list[Block]":
    if code_hash() != expected_code:
        raise InputError("opmodel's files have changed since this program started; start it again")
    thread_pools().limit(limits=1)
    return task.compute([_unpacked(one) for one in packed])


@lru_cache(maxsize=8)
def _unpacked(packed: bytes) -> Any:
    return pickle.loads(packed)
