"""Sharing the painting of figures between this process and workers that have nothing to do."""

import pickle
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any

#: A report has about this many figures, so more workers than this need not get ready.
_MOST_PREPARED = 8


@dataclass
class _Job:
    """A figure to paint: how to do it here, and the same pickled for a worker."""

    here: Callable[[], bytes]
    packed: bytes
    sent: "Future[bytes] | None" = None
    image: bytes | None = None


class Painters:
    """A queue of figures. Each worker takes the largest, and this process the smallest.

    Parameters
    ----------
    pool, count
        The workers, and how many there are. They start to import matplotlib at once.
    """

    def __init__(self, pool: Executor, count: int) -> None:
        self._pool, self._free = pool, count
        self._waiting: list[_Job] = []
        self._lock = threading.RLock()
        self._ahead: dict[str, Future[Any]] = {}
        with suppress(RuntimeError):
            for _ in range(min(count, _MOST_PREPARED)):
                pool.submit(_prepare)

    def add(self, here: Callable[[], bytes], packed: bytes) -> Callable[[], bytes]:
        """Queue a figure, and give a function that returns its image.

        Parameters
        ----------
        here, packed
            A function that paints the figure, and that function pickled.
        """
        job = _Job(here, packed)
        with self._lock:
            self._waiting.append(job)
            self._waiting.sort(key=lambda one: len(one.packed))
            self._send()
        return lambda: self._image_of(job)

    def make_ahead(self, name: str, make: Callable[[], Any]) -> None:
        """Have a worker make something that the report will probably want.

        Parameters
        ----------
        name, make
            What `made_ahead` will know it by, and the function that makes it.
        """
        with self._lock, suppress(RuntimeError):
            self._ahead[name] = self._pool.submit(make)
            self._free -= 1
            self._ahead[name].add_done_callback(self._send_another)

    def made_ahead(self, name: str) -> Any:
        """Give what was made under a name, or None if it was not asked for or it failed.

        Parameters
        ----------
        name
            The name that `make_ahead` was given.
        """
        future = self._ahead.get(name)
        return future.result() if future and not future.exception() else None

    def _send(self) -> None:
        while self._free > 0 and self._waiting:
            job = self._waiting.pop()
            try:
                job.sent = self._pool.submit(_call, job.packed)
            except RuntimeError:  # A worker has died, or a run in another thread has stopped them.
                self._free = 0
                return
            self._free -= 1
            job.sent.add_done_callback(self._send_another)

    def _send_another(self, finished: "Future[Any]") -> None:
        if finished.exception() is None:
            with self._lock:
                self._free += 1
                self._send()

    def _image_of(self, job: _Job) -> bytes:
        """Paint what no worker has taken, and then wait for this figure."""
        while True:
            with self._lock:
                if not self._waiting:
                    break
                own = self._waiting.pop(0)
            own.image = own.here()
        if job.image is None:
            # If a worker failed, the figure is painted here, where any error of its own will show.
            sent = job.sent
            job.image = sent.result() if sent and not sent.exception() else job.here()
        return job.image


def _prepare() -> None:
    import_module("matplotlib.figure")
    import_module("matplotlib.backends.backend_agg")


def _call(packed: bytes) -> bytes:
    image: bytes = pickle.loads(packed)()
    return image
