"""Computing chunks on the workers of a Dask cluster.

Dask chooses the workers, uses those that join late, and repeats the work of those that are lost.
This module keeps it supplied with chunks, and ends the run in words when it cannot go on.
Every wait for the scheduler has a time limit.
"""

import asyncio
import logging
import os
import pickle
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, NoReturn
from uuid import uuid4

from studies.errors import InputError, note
from studies.plugins import UserCode
from studies.runtime import versions
from studies.simulation.run import remote
from studies.simulation.run.chunks import Block, Chunk, in_order
from studies.simulation.run.drawn import AnyWork

CONNECT_SECONDS = 15
#: A scheduler that takes longer than this to answer is lost.
ANSWER_SECONDS = 120
#: These print tracebacks of their own for the faults that we put into words.
_LOGGERS = ("distributed", "distributed.client", "tornado.application", "asyncio")


class SchedulerLostError(Exception):
    """The scheduler has stopped, has been restarted or cannot be reached."""


class Connection:
    """A Dask client whose answers come as futures of the standard library.

    Dask's own ``result`` waits for ever if the last worker dies holding that result. These futures
    can be waited for together, so a roll call of the workers goes on beside the work.
    """

    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, calls: Sequence[bytes]) -> list[Future[Any]]:
        """Have the workers make some pickled calls."""
        if self._client.status != "running":
            raise SchedulerLostError
        keys = [f"opmodel-{uuid4().hex}" for _ in calls]
        tasks = self._client.map(pickle.loads, calls, key=keys, fifo_timeout=0)
        return [self._started(partial(_fetched, task)) for task in tasks]

    def roll_call(self, delay: float) -> Future[dict[str, int]]:
        """After a delay, ask for the address and the number of threads of each worker."""

        async def ask() -> Any:
            await asyncio.sleep(delay)
            return await self._answer(self._client.nthreads)

        return self._started(ask)

    def ask_each_worker(self, call: bytes) -> dict[str, Any]:
        """Give each worker's result of a pickled call, or its error, by the worker's address."""
        ask = partial(self._client.run, pickle.loads, call, on_error="return")
        try:
            return dict(self._started(partial(self._answer, ask)).result())
        except SchedulerLostError:
            # One busy worker can delay the answer. A roll call shows if the scheduler is there.
            self.roll_call(0).result()
            return {}

    async def _answer(self, ask: Callable[[], Awaitable[Any]]) -> Any:
        if self._client.status != "running":
            raise SchedulerLostError
        try:
            return await asyncio.wait_for(ask(), ANSWER_SECONDS)
        except (OSError, RuntimeError) as error:  # The second comes from a client that has closed.
            raise SchedulerLostError from error

    def _started(self, job: Callable[[], Any]) -> Future[Any]:
        """Start a coroutine in the client's own thread, where Dask's methods can be awaited."""
        return asyncio.run_coroutine_threadsafe(job(), self._client.loop.asyncio_loop)


async def _fetched(task: Any) -> Any:
    """Bring back a task's result, and let the cluster forget it."""
    try:
        return await task
    except (CancelledError, asyncio.CancelledError, OSError) as error:
        if task.status == "error":
            raise
        raise SchedulerLostError from error
    finally:
        task.release()


@contextmanager
def connected(address: str) -> Iterator[Connection]:
    """Connect to a scheduler. On leaving, by any road, it drops whatever is left of our work."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            '`scheduler` needs the dask extra: in the opmodel folder, pip install ".[dask]"'
        ) from error
    with _quiet_logs():
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            cause = f"no Dask scheduler there ({error})"
            raise InputError(f"`scheduler={address!r}`: {cause}") from error
        try:
            yield Connection(client)
        finally:
            with suppress(OSError):
                client.close(timeout=CONNECT_SECONDS)


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """Silence Dask's logs inside the block, unless ``OPMODEL_DEBUG`` is set."""
    loggers = [] if os.environ.get("OPMODEL_DEBUG") else list(map(logging.getLogger, _LOGGERS))
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


#: How long to wait for a cluster's first worker, which a batch queue may be slow to start.
FIRST_WORKER_SECONDS = 3600
#: How long to wait for another after the last has gone. Dask restarts a crashed one in seconds.
NEXT_WORKER_SECONDS = 60
#: The user is told if there are workers but no results for this long.
SILENCE_SECONDS = 600
ROLL_CALL_SECONDS = 1.0
#: After a failure, how long to wait for the results that are on their way.
LAST_RESULTS_SECONDS = 1.0
#: The most chunks that are on the cluster at once: some for each thread, and some for newcomers.
CHUNKS_PER_THREAD = 4
SPARE_CHUNKS = 32

_KEPT = "Every chunk saved so far is kept, and the same command goes on from them"


def compute_on_cluster(
    work: Sequence[AnyWork], chunks: Sequence[Chunk], address: str, code: UserCode, ordered: bool
) -> Iterator[tuple[Chunk, Block]]:
    """Each chunk's results: in the order given, or else as they finish."""
    # Each chunk carries its scenario. One that was stored on a worker could be lost with it.
    packed = [code.pickled(one) for one in work]
    with connected(address) as connection:
        results = _as_finished(connection, packed, chunks, _Watch(address))
        try:
            yield from in_order(results, chunks) if ordered else results
        except SchedulerLostError as error:
            cause = "the scheduler has stopped, been restarted or gone out of reach"
            raise InputError(f"`scheduler={address!r}`: {cause}.\n{_KEPT}") from error
        except InputError as error:
            raise InputError(f"`scheduler={address!r}`: {error}.\n{_KEPT}") from error


def _as_finished(
    connection: Connection, packed: Sequence[bytes], chunks: Sequence[Chunk], watch: "_Watch"
) -> Iterator[tuple[Chunk, Block]]:
    """Keep a bounded number of chunks on the cluster. Results in hand come before any error."""
    _refuse_unfit_workers(connection)
    unsent, sent = iter(chunks), 0
    out: dict[Future[Block], Chunk] = {}
    roll_call = connection.roll_call(0)
    while out or sent < len(chunks):
        most = SPARE_CHUNKS + CHUNKS_PER_THREAD * watch.threads
        # Sent in batches, because the scheduler keeps a small record of each one for good.
        if len(out) <= most // 2 and (batch := list(islice(unsent, most - len(out)))):
            calls = [
                remote.pickled_call(remote.compute, packed[c.scenario], c.replicates, versions())
                for c in batch
            ]
            out.update(zip(connection.submit(calls), batch, strict=True))
            sent += len(batch)
        awaited: list[Future[Any]] = [roll_call, *out]
        wait(awaited, return_when=FIRST_COMPLETED)
        for future in _succeeded(out):
            watch.heard()
            yield out.pop(future), future.result()
        if any(future.done() and future.exception() for future in out):
            wait(out, timeout=LAST_RESULTS_SECONDS)
            for future in _succeeded(out):
                yield out.pop(future), future.result()
            # The chunks that were waiting on a worker when it died fail too, so take the earliest.
            failures = [(c, error) for f, c in out.items() if f.done() and (error := f.exception())]
            _explain(connection, *failures[0])
        if out and roll_call.done():
            watch.count(roll_call.result(), min(out.values()))
            roll_call = connection.roll_call(ROLL_CALL_SECONDS)


def _succeeded(futures: Iterable[Future[Block]]) -> list[Future[Block]]:
    return [future for future in futures if future.done() and not future.exception()]


def _refuse_unfit_workers(connection: Connection) -> None:
    """Refuse any worker that is there now and cannot import opmodel, or has other software.

    One that joins later fails its first chunk instead, since every chunk makes the same check.
    """
    for worker, answer in connection.ask_each_worker(remote.pickled_call(versions)).items():
        if isinstance(answer, OSError):
            continue  # It has just gone.
        if isinstance(answer, Exception):
            raise InputError(
                f"worker {worker} cannot import opmodel ({answer}). {remote.SAME_EVERYWHERE}"
            )
        remote.refuse_other_software(worker, answer, versions())


def _explain(connection: Connection, chunk: Chunk, error: BaseException) -> NoReturn:
    """Raise a chunk's error, in words if the cluster was the cause."""
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        raise InputError(
            f"{error.allowed_failures + 1} workers in turn died while they held {_named(chunk)}; "
            f"the last was {error.last_worker.address}. They ran out of memory, or a plug-in "
            "crashed them; in place of `scheduler`, `jobs=1` shows where"
        ) from error
    if not isinstance(error, InputError | SchedulerLostError):
        _refuse_unfit_workers(connection)
    if isinstance(error, ImportError):
        raise InputError(f"a worker that has since left cannot import opmodel ({error})") from error
    raise error


def _named(chunk: Chunk) -> str:
    return f"replicates {chunk.start + 1} to {chunk.stop} of scenario {chunk.scenario + 1}"


class _Watch:
    """Tells the user when a run is waiting, and ends a wait for workers that is too long."""

    def __init__(self, address: str) -> None:
        self.threads = 0
        self._address = address
        self._had_workers = False
        self._alone_since: float | None = None
        self._last_heard = time.monotonic()

    def heard(self) -> None:
        """Record that a result has come."""
        self._had_workers, self._last_heard = True, time.monotonic()

    def count(self, workers: Mapping[str, int], first_unfinished: Chunk) -> None:
        """Take in a roll call: the number of threads of each worker."""
        now, self.threads = time.monotonic(), sum(workers.values())
        if not workers:
            self._last_heard = now
            self._wait_for_workers(now, first_unfinished)
            return
        self._had_workers, self._alone_since = True, None
        if now - self._last_heard > SILENCE_SECONDS:
            self._last_heard = now
            self._tell(
                f"no chunk has come back for {SILENCE_SECONDS:,} s; still waiting for "
                f"{_named(first_unfinished)}. The workers may be slow, busy with other work, or "
                "paused for lack of memory"
            )

    def _wait_for_workers(self, now: float, first_unfinished: Chunk) -> None:
        limit = NEXT_WORKER_SECONDS if self._had_workers else FIRST_WORKER_SECONDS
        state = "all the workers have gone" if self._had_workers else "there are no workers"
        if self._alone_since is None:
            self._alone_since = now
            self._tell(f"{state}; waiting up to {limit:,} s for one to join")
        elif now - self._alone_since > limit:
            message = f"{state}, and none joined in {limit:,} s"
            if self._had_workers:
                message += (
                    ". They ran out of time or memory, or a plug-in crashed them; the first "
                    f"unfinished chunk is {_named(first_unfinished)}"
                )
            raise InputError(message)

    def _tell(self, message: str) -> None:
        note(f"`scheduler={self._address!r}`: {message}")
