"""What a cluster's worker runs. It imports little, so that versions are compared first."""

import pickle
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from studies.errors import InputError
from studies.runtime import differences, processor, thread_pools, versions
from studies.simulation.results.layout import PROCESSOR

SAME_EVERYWHERE = "Install the same versions on every machine and start that worker again"


class _Call:
    """A call that is made when it is unpickled."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def pickled_call(function: Callable[..., Any], *arguments: Any) -> bytes:
    """Make bytes for which `pickle.loads` gives the result of a call.

    Dask then sees only the standard library: the scheduler needs no opmodel, and on a worker that
    lacks it the task fails with an ordinary ImportError.
    """
    return pickle.dumps(_Call(function, arguments))


def refuse_other_software(worker: str, theirs: Mapping[str, str], ours: Mapping[str, str]) -> None:
    """Refuse a worker whose code or libraries are not those of the machine that runs the study."""
    if found := differences(theirs, ours):
        raise InputError(f"worker {worker} has {found}. {SAME_EVERYWHERE}")


def compute(packed: bytes, replicates: range, expected: Mapping[str, str]) -> dict[str, Any]:
    """Compute some replicates of a pickled scenario, if this worker has the expected software."""
    from distributed import get_worker

    worker = get_worker().address
    refuse_other_software(worker, versions(), expected)
    try:
        work = unpickled(packed)
    except ImportError as error:
        raise InputError(
            f"worker {worker} lacks something that the study imports ({error}). {SAME_EVERYWHERE}"
        ) from error
    thread_pools().limit(limits=1)
    try:
        return {**work.compute(replicates), PROCESSOR: processor()}
    except MemoryError as error:
        raise InputError(f"worker {worker} ran out of memory. Give each worker more") from error


@lru_cache(maxsize=8)
def unpickled(packed: bytes) -> Any:
    """Load a scenario's work, once for all of its chunks."""
    return pickle.loads(packed)
