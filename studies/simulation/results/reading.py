"""Reading a cube a part at a time, so that memory does not grow with the number of scenarios."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

#: Small scenarios are read together, up to this many bytes, since each read has a cost of its own.
_BYTES_AT_ONCE = 50_000_000
#: Arithmetic on a large array is done on about this many numbers at a time.
_NUMBERS_AT_ONCE = 1_000_000
#: These are stored for each estimator, but are the same for all. Only the first's are read.
_IN_COMMON = ("truth_at_age",)


def each_scenario(
    cube: xr.Dataset, names: Iterable[str], positions: range | None = None
) -> Iterator[dict[str, Any]]:
    """Give the named variables as plain arrays, for one scenario after another.

    ``truth_at_age`` comes by replicate and age alone. The dictionary is emptied when the next one
    is asked for, so that two large scenarios are never held together.
    """
    variables = {name: cube.variables[name] for name in names}
    for name in variables.keys() & _IN_COMMON:
        variables[name] = variables[name].isel(estimator=0)
    count = cube.sizes["scenario"]
    positions = range(count) if positions is None else positions
    size = sum(variable.nbytes for variable in variables.values()) // count
    together = max(1, _BYTES_AT_ONCE // max(size, 1))
    for first in positions[::together]:
        stop = min(first + together, positions.stop)
        arrays = {name: variable[first:stop].to_numpy() for name, variable in variables.items()}
        for position in range(stop - first):
            scenario = {name: values[position] for name, values in arrays.items()}
            yield scenario
            scenario.clear()
        arrays.clear()


def blocks(count: int, numbers_in_each: int) -> list[slice]:
    """Cut rows or columns into blocks that are small enough to do arithmetic on.

    No block is left with just one, since numpy adds up a lone column in another order, and a last
    digit would then depend on where the cuts fell.
    """
    pieces = max(1, min(count * numbers_in_each // _NUMBERS_AT_ONCE, count // 2))
    return [slice(count * at // pieces, count * (at + 1) // pieces) for at in range(pieces)]


def joined(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Put the named arrays of several blocks end to end."""
    if len(parts) == 1:
        return dict(parts[0])
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
