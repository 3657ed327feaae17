"""How many workers a run has, and how work is handed to them through `joblib.Parallel`."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import joblib
from joblib.parallel import LokyBackend, get_active_backend

from studies.errors import note
from studies.runtime import collect_seldom

Result = TypeVar("Result")
#: A back end that returns only whole lists is given so many calls for each worker at a time.
_CALLS_IN_A_LIST = 8
#: Any other is given so many in all, since joblib keeps about 3 kB for each call that waits.
_CALLS_IN_A_ROUND = 10_000


class Jobs(NamedTuple):
    """How many workers to use, and whether the user chose them or their back end."""

    number: int
    chosen: bool = True

    @property
    def are_processes(self) -> bool:
        """Whether the work leaves this process."""
        return self.number > 1 and not getattr(get_active_backend()[0], "supports_sharedmem", False)

    def map(
        self, function: Callable[..., Result], calls: Iterable[tuple[Any, ...]], ordered: bool
    ) -> Generator[Result, None, None]:
        """Start to call a function with each tuple of arguments, and give the results as they come.

        ``calls`` is gone through in this thread. Closing the results stops the workers.
        """
        if self.number == 1:
            # Dask's back end would use all of its workers, whatever number it was given.
            return (function(*arguments) for arguments in calls)
        backend = get_active_backend()[0]
        settings: dict[str, Any] = {"n_jobs": self.number, "batch_size": 1, "pre_dispatch": "all"}
        if isinstance(backend, LokyBackend) and "initializer" not in backend.backend_kwargs:
            # Workers are kept only while these stay the same, so a forked child gets its own.
            settings |= {"initializer": _set_up_worker, "initargs": (os.getpid(),)}
        delayed = (joblib.delayed(function)(*arguments) for arguments in calls)
        if not backend.supports_return_generator:
            lists = iter(lambda: list(islice(delayed, _CALLS_IN_A_LIST * self.number)), [])
            return (result for some in lists for result in joblib.Parallel(**settings)(some))
        return_as = "generator" if ordered else "generator_unordered"
        results = _in_rounds(joblib.Parallel(return_as=return_as, **settings), delayed)
        next(results)
        return results


ALONE = Jobs(1)


def choose_jobs(jobs: int | None) -> Jobs:
    """Take ``jobs``, or else the number in `joblib.parallel_config`, or else one for each core."""
    backend, configured = get_active_backend()
    is_local = type(backend) is LokyBackend
    # A worker of the user's own multiprocessing pool, or of Dask, may not start processes.
    if is_local and multiprocessing.current_process().daemon:
        if jobs not in (None, -1, 1):
            note(f"{jobs} jobs were asked for, but a worker process cannot start others")
        return ALONE
    cores = joblib.cpu_count()
    if is_local and jobs and jobs > cores:
        note(f"{jobs} jobs were asked for, but there are {cores} cores, so {cores} are used")
        return Jobs(cores)
    # Within the user's own parallel code, the cores are taken already.
    wanted = jobs or configured or (1 if backend.nesting_level else -1)
    chosen = not is_local or (jobs != -1 and bool(jobs or configured))
    return Jobs(joblib.effective_n_jobs(wanted), chosen)


def _in_rounds(parallel: joblib.Parallel, calls: Iterator[Any]) -> Generator[Any, None, None]:
    """Give None once the first calls are handed over, and then the results of them all.

    If they are not all wanted, spare the user joblib's advice about that.
    """
    results = parallel(islice(calls, _CALLS_IN_A_ROUND))
    try:
        yield None
        while True:
            # `yield from` would close the results before the filter is in place.
            for result in results:  # noqa: UP028
                yield result
            if not (more := list(islice(calls, _CALLS_IN_A_ROUND))):
                return
            results = parallel(more)
    finally:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            results.close()


def _set_up_worker(run: int) -> None:
    """Tune a worker, and have it end if the process ``run`` is killed."""
    collect_seldom()
    # A terminal sends Ctrl-C to the workers too. The run stops them, with no traceback from each.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after, args=(run,), daemon=True).start()


def _exit_after(run: int) -> None:
    if sys.platform == "win32":
        # A process keeps its parent's id there, even when the parent has gone.
        import ctypes

        synchronize, for_ever, no_such_process = 0x00100000, 0xFFFFFFFF, 87
        kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel32.OpenProcess.restype = ctypes.c_void_p
        if handle := kernel32.OpenProcess(synchronize, False, run):
            kernel32.WaitForSingleObject(ctypes.c_void_p(handle), ctypes.c_uint32(for_ever))
        elif ctypes.get_last_error() != no_such_process:
            return
    else:
        while os.getppid() == run:
            time.sleep(0.5)
    os._exit(1)
