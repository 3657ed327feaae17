"""What a reader has to say of an assessment's files, kept with the data that it makes of them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from opmodel.assessment.records import AssessmentData
from opmodel.core.arrays import Floats
from studies.errors import located, note

CATCH = "catch"
#: A series whose CVs are all above this probably has percentages.
_MOST_CV = 2.0
#: A year whose weights are this many times those of the others probably has another unit.
_WEIGHT_JUMP = 20.0


class Remarks:
    """``notes`` say what was pooled or ignored; ``cautions`` put any result in doubt."""

    def __init__(self, source: Path) -> None:
        self.source = source
        self.notes: list[str] = []
        self.cautions: list[str] = []

    def record(self, **fields: Any) -> AssessmentData:
        """Make the record of these fields, and give each remark as a warning."""
        with located(self.source):
            data = AssessmentData(**fields)
        self.cautions += _suspicions(data)
        for remark in (*self.notes, *self.cautions):
            note(f"{self.source}: {remark}")
        return replace(data, notes=tuple(self.notes), cautions=tuple(self.cautions))


def _suspicions(data: AssessmentData) -> Iterator[str]:
    """Name what a fit would take without complaint, but should not be trusted on."""
    if not data.indices:
        yield "there is no index of abundance, so stock size rests on the catch's ages alone"
    for series in data.series:
        cvs = series.cv[series.total > 0]
        if len(cvs) and cvs.min() > _MOST_CV:
            yield (
                f"every CV of {series.name} is {cvs.min():g} or more, so its totals count for "
                "almost nothing; a CV of 20% is entered as 0.2"
            )
    for kind, weight in (("stock", data.stock_weight), ("catch", data.catch.weight)):
        if weight is not None and (odd := in_another_unit(weight, _WEIGHT_JUMP)).any():
            yield (
                f"the {kind} weights of {spans(data.year[odd])} differ over {_WEIGHT_JUMP:g}-fold "
                "from those of other years; are they in another unit?"
            )


def in_another_unit(values: Floats, jump: float) -> NDArray[np.bool_]:
    """Mark the years in which most values differ from their age's median by over this factor."""
    logs = pd.DataFrame(np.log(np.where(values > 0, values, np.nan)))
    apart = (logs - logs.median()).median(axis=1)
    return np.asarray(apart.abs() > np.log(jump))


def spans(values: Floats) -> str:
    """List rising years or ages briefly, as in "1990-1994, 1998"."""
    runs = np.split(values, np.flatnonzero(np.diff(values) != 1) + 1)
    return ", ".join(f"{r[0]:g}" if len(r) == 1 else f"{r[0]:g}-{r[-1]:g}" for r in runs)


def distinct(names: Iterable[str]) -> list[str]:
    """Number any index whose name is the catch's, or that of an earlier index."""
    taken = [CATCH]
    for name in names:
        free, copy = name, 1
        while free in taken:
            copy += 1
            free = f"{name} ({copy})"
        taken.append(free)
    return taken[1:]
