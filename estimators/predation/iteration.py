"""Finding the M2 that the reconstructed numbers of predators and prey give back [ours]."""

from collections.abc import Sequence

import numpy as np

from estimators.predation.cohorts import Reconstruction
from estimators.predation.diets import Diet, Meal, aged_labels, aged_rows, aged_table
from estimators.predation.tuning import Tuning
from opmodel.core.arrays import Floats
from opmodel.predation.records.food_web import FoodWebData

SETTLED, SETTLED_WHEN_TUNED = 1e-10, 1e-8
MOST_PASSES = 2_000
#: The share of the way to the new M2 that a pass goes: as a rule, and once that has failed.
USUAL_STEP, SMALL_STEP = 0.5, 0.1


class UnsettledError(Exception):
    """The iteration overflowed or ran out of passes. It becomes a fit's verdict."""


class Iteration:
    """The state of a whole web, as ``[class, year]`` tables, and the passes that improve it."""

    def __init__(self, data: FoodWebData, diet: Diet | None, pope: bool) -> None:
        self.data, self.diet = data, diet
        self.m1 = aged_table(data, "m1")
        self.m2, self.m, self.n, self.f = np.zeros((4, *self.m1.shape))
        self.stocks = [
            Reconstruction(species, pope, self.m[rows], self.n[rows], self.f[rows])
            for species, rows in aged_rows(data)
        ]
        self.meals: list[Meal] = []
        self.passes, self.step = 0, USUAL_STEP

    def one_pass(self, tunings: Sequence[Tuning] = ()) -> Floats:
        """Run every species' VPA under the present M2, and return the M2 that follows from it."""
        self.passes += 1
        np.add(self.m1, self.m2, out=self.m)
        for tuning in tunings:
            tuning.refit()
        for stock in self.stocks:
            stock.run()
        self._refuse_overflow("numbers", self.n)
        if self.diet is None:
            return np.zeros(self.m1.shape)
        new, self.meals = self.diet.predation(self.n, self.f + self.m)
        self._refuse_overflow("M2", new)
        return new

    def settle(self, tolerance: float = SETTLED, tunings: Sequence[Tuning] = ()) -> None:
        """Make passes until none changes any M2 by as much as ``tolerance``.

        Each goes half of the way to the new M2. Whole steps swing ever wider when M2 is high.
        When it is very high so do half steps, and as many small ones are then tried.
        """
        for _ in range(MOST_PASSES):
            new = self.one_pass(tunings)
            change = np.abs(new - self.m2)
            if change.max() < tolerance:
                self.m2 = new
                return
            self.m2 = (1 - self.step) * self.m2 + self.step * new
        if self.step == SMALL_STEP:
            raise UnsettledError(
                f"M2 had not settled after {self.passes:,} passes: that of "
                f"{self.place(change == change.max())} was still changing by {change.max():.2g}"
            )
        self.step = SMALL_STEP
        self.settle(tolerance, tunings)

    def place(self, marked: np.ndarray) -> str:
        """The first marked class in its latest marked year, in words."""
        row = np.flatnonzero(marked.any(axis=1))[0]
        name, age = aged_labels(self.data)[row]
        return f"{name} at age {age} in year {self.data.year[marked[row]][-1]:g}"

    def _refuse_overflow(self, what: str, table: Floats) -> None:
        if not np.isfinite(table.max()):
            raise UnsettledError(
                f"the {what} of {self.place(~np.isfinite(table))} overflowed in pass "
                f"{self.passes}; check the units of the inputs, and that predators have other food"
            )
