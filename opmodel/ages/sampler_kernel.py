"""The compiled search that gives each sampled fish its year and age."""

import numpy as np

from opmodel.core.arrays import Floats, Ints
from opmodel.core.compiled import kernel

#: So few are counted sooner than they are searched by halving.
_FEW_EDGES = 32


@kernel
def find_cells(normal: Floats, edges: Floats) -> Ints:
    """For each draw, how many of its row's rising edges lie below it, the last edge aside."""
    cell = np.empty(normal.shape, dtype=np.int64)
    for row in range(len(normal)):
        for fish in range(normal.shape[1]):
            below, stop = 0, edges.shape[1] - 1
            while stop - below > _FEW_EDGES:
                middle = (below + stop) // 2
                if edges[row, middle] < normal[row, fish]:
                    below = middle + 1
                else:
                    stop = middle
            first, draw = np.uint64(below), normal[row, fish]
            for edge in range(first, np.uint64(stop)):
                below += edges[row, edge] < draw
            cell[row, fish] = below
    return cell
