"""One species' VPA, set up to be run again and again under different M."""

import numpy as np

from estimators.predation.kernels import Cohorts, reconstruct
from opmodel.core.arrays import Floats
from opmodel.predation.records.food_web_members import AgedSpecies


def by_class(table: Floats) -> Floats:
    """A ``[year, class]`` table as the kernels take it: a copy that is ``[class, year]``."""
    return np.array(table.T, dtype=float, order="C")


class Reconstruction:
    """A species' numbers ``n`` and its ``f``, which `run` works out from ``m`` and ``terminal_f``.

    The three tables are ``[age, year]``, and are the species' rows of the whole web's tables.
    """

    def __init__(self, species: AgedSpecies, pope: bool, m: Floats, n: Floats, f: Floats) -> None:
        self.species, self.m, self.n, self.f = species, m, n, f
        self.terminal_f = np.array(species.terminal_f)
        self.cohorts = Cohorts(
            catch=by_class(species.catch),
            oldest_f=np.empty(0) if species.oldest_f is None else np.array(species.oldest_f),
            f_share=species.f_ratio / species.f_ages,
            f_ages=species.f_ages,
            plus_group=species.plus_group,
            pope=pope,
        )

    def run(self) -> None:
        """Bring ``n`` and ``f`` up to date."""
        reconstruct(self.cohorts, self.terminal_f, self.m, self.n, self.f)
