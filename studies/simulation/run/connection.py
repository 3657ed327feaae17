"""The link to a Dask scheduler, on which nothing is waited for without a limit."""

import asyncio
import logging
import os
import pickle
from collections.abc import Awaitable, Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any
from uuid import uuid4

from studies.errors import InputError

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
            '--scheduler needs the dask extra: in the opmodel folder, pip install ".[dask]"'
        ) from error
    with _quiet_logs():
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {address}: no Dask scheduler there ({error})") from error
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
