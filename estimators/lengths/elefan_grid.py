"""The growth curves that ELEFAN tries."""

import math
from typing import Any, NamedTuple

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.lengths.records import LengthFrequencies

#: By default Linf runs between these multiples of the longest fish.
_LINF_OVER_LONGEST, _LINF_VALUES = (0.7, 1.3), 33
#: By default each K is this many times the last, up to the greatest.
_K_STEP, _GREATEST_K = 1.06, 5.0
_ANCHORS, _AMPLITUDES, _FASTEST_TIMES = 24, 5, 12


class Grid(NamedTuple):
    """The rising values of each parameter. Every combination of them is tried.

    Parameters
    ----------
    linf_cm, k_per_yr
        The von Bertalanffy curve.
    anchor
        The time of year at which a cohort has a length of 0.
    amplitude, fastest_at
        Seasonal growth's C and ts.
    """

    linf_cm: Floats
    k_per_yr: Floats
    anchor: Floats
    amplitude: Floats
    fastest_at: Floats

    @property
    def points(self) -> int:
        """How many combinations there are."""
        return math.prod(len(values) for values in self)

    def timings(self) -> Floats:
        """A row for each anchor, C and ts. With a C of 0, one ts stands for all."""
        rows = np.stack(np.meshgrid(*self[2:], indexing="ij"), axis=-1).reshape(-1, 3)
        return np.asarray(rows[(rows[:, 1] > 0) | (rows[:, 2] == self.fastest_at[0])])


def make_grid(
    lengths: LengthFrequencies, given: dict[str, Any], seasonal: bool, window: int
) -> Grid:
    """The values that are ``given`` by name, with defaults from the data in place of None."""
    longest = lengths.edges_cm[np.flatnonzero(lengths.count.any(axis=0))[-1] + 1]
    # Any slower, and even the youngest cohorts would be less than a window apart.
    least_k = np.clip(window * np.diff(lengths.edges_cm)[0] / longest, 0.02, 0.2)
    steps = round(np.log(_GREATEST_K / least_k) / np.log(_K_STEP))
    seasonal = seasonal or given["fastest_at"] is not None
    amplitudes = given["amplitude"]
    if amplitudes is None:
        amplitudes = np.linspace(0, 1, _AMPLITUDES) if seasonal else 0
    defaults = {
        "linf_cm": longest * np.geomspace(*_LINF_OVER_LONGEST, _LINF_VALUES),
        "k_per_yr": np.geomspace(least_k, _GREATEST_K, steps + 1),
        "anchor": (np.arange(_ANCHORS) + 0.5) / _ANCHORS,
        "amplitude": amplitudes,
        "fastest_at": np.arange(_FASTEST_TIMES) / _FASTEST_TIMES if np.any(amplitudes) else 0,
    }
    values = {name: defaults[name] if own is None else own for name, own in given.items()}
    points = math.prod(np.size(own) for own in values.values())
    limits.check("points in ELEFAN's grid", points, limits.ELEFAN_POINTS)
    return Grid(**{name: _checked(name, own) for name, own in values.items()})


def _checked(name: str, given: Any) -> Floats:
    values: Floats = np.unique(np.asarray(given, dtype=float))
    if name in ("linf_cm", "k_per_yr"):
        good, rule = (values > 0) & np.isfinite(values), "above 0"
    else:
        good, rule = (values >= 0) & (values <= 1), "from 0 to 1"
    if not values.size:
        raise ValueError(f"{name} needs at least one value")
    if not good.all():
        raise ValueError(f"{name} must be a number {rule}, not {values[~good][0]:g}")
    return values
