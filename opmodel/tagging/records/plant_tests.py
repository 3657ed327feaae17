"""The tests of how well processing plants' magnets find tags."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from opmodel.core.arrays import Floats, Ints, read_only


@dataclass(frozen=True, eq=False)
class PlantTests:
    """Batches of tags seeded into processing plants, and the landings that each plant handled.

    Parameters
    ----------
    names, region
        For each plant: its name and the index of its region.
    landings, magnet
        ``[step, plant]``: landings in any one unit, and whether a magnet was at work.
    plant, step, seeded, recovered, recovered_all
        For each batch: the plant's index, the step (it may lie outside the study), the tags
        seeded, those found on primary magnets and, if known, those found on all magnets.
    """

    names: tuple[str, ...]
    region: Ints
    landings: Floats
    magnet: NDArray[np.bool_]
    plant: Ints
    step: Ints
    seeded: Floats
    recovered: Floats
    recovered_all: Floats | None = None

    def __post_init__(self) -> None:
        types = {"region": np.int64, "plant": np.int64, "step": np.int64, "magnet": bool}
        for name, value in list(vars(self).items()):
            if name != "names" and value is not None:
                object.__setattr__(self, name, read_only(value, types.get(name, float)))
        if np.any((self.recovered < 0) | (self.recovered > self.seeded) | (self.seeded <= 0)):
            raise ValueError("a test batch must have tags seeded, and no more found than seeded")
        at_work = (self.magnet & (self.landings > 0)).any(axis=0)
        untested = np.setdiff1d(np.flatnonzero(at_work), self.plant)
        if len(untested):
            raise ValueError(
                f"plant {self.names[untested[0]]!r} has landings but no test batch; "
                "if it had no magnet, say so in the landings' magnet column"
            )

    def weights(self, regions: int) -> Floats:
        """The share of a region's landings that passed each magnet, ``[step, region, plant]``.

        Parameters
        ----------
        regions
            How many regions there are, including any without a plant.
        """
        landed = self.landings[:, None, :] * (self.region == np.arange(regions)[:, None])
        total = landed.sum(axis=2, keepdims=True)
        return np.asarray(landed * self.magnet[:, None, :] / np.where(total > 0, total, 1))
