"""Searching from several starts, for objectives that have more than one minimum."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from estimators.optimize.objective import Objective
from estimators.optimize.optimiser import Minimum, Point, approach, minimise
from opmodel.core.arrays import Floats

#: Starts agree when their objectives are this close.
AGREEMENT = 0.01


class Start(NamedTuple):
    """Starting parameters, and a guess at the inverse Hessian there."""

    x: Floats
    inverse: Floats


class Search(NamedTuple):
    """The best minimum that was found, and the objective at which each start ended."""

    best: Minimum
    ends: tuple[float, ...]


def best_of_starts(objective: Objective, make_start: Callable[[int], Start], starts: int) -> Search:
    """Go downhill from several starts, and check the lowest end.

    Parameters
    ----------
    objective
        What to minimise.
    make_start
        Gives each start from its number. It is called with 0, 1, 2 and so on, as they are needed.
    starts
        How many to make. If there are several and only one reaches the lowest end, more are made
        until a second does, up to three times as many in all.
    """
    points: list[Point] = []
    for number in range(1 if starts == 1 else 3 * starts):
        start = make_start(number)
        x, value = approach(objective, start.x, start.inverse)
        points.append(Point(x, value if np.isfinite(value) else np.inf))
        if len(points) >= starts and agreeing([point.value for point in points]) > 1:
            break
    lowest = min(points, key=lambda point: point.value)
    return Search(minimise(objective, lowest.x), tuple(point.value for point in points))


def agreeing(ends: Sequence[float]) -> int:
    """How many starts ended at the lowest objective, or close enough to it."""
    return sum(value <= min(ends) + AGREEMENT for value in ends)
