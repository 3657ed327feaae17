"""Choosing a species' terminal F so that its numbers follow its indices.

[seen] With an index ``I`` taken at the fraction ``time`` of the year, ``r = log I - log N + time
Z``. Each index and age has a catchability whose log is the mean of its ``r``, and the sum of the
squares of ``r - log q`` is minimised. [ours] The bounds on F, and the cautions.
"""

import numpy as np

from estimators.optimize.bfgs import TOLERANCE
from estimators.optimize.optimiser import Minimum, approach, minimise
from estimators.optimize.uncompiled import uncompiled
from estimators.predation.cohorts import Reconstruction
from estimators.predation.kernels import carry_to_last_year
from estimators.results import Status, Verdict
from opmodel.core.arrays import Floats, Ints
from opmodel.predation.records.food_web_members import AgedSpecies

F_BOUNDS = (1e-4, 5.0)
#: Past a bound, half of this times the square of the excess in log F is added to the objective.
#: A search that would run away then stops just outside, and one that ends inside is untouched.
_WALL = 1e3
#: A terminal F is in doubt if its log has a standard error above this.
_DOUBTFUL_SE = 1.0
#: The least SD of the log residuals that this error is based on, since an exact fit has none.
_LEAST_SD = 0.05
_SETTLED, _NEWTON_STEPS = 1e-9, 30


def tuned_ages(species: AgedSpecies) -> Ints:
    """The positions of the ages below the oldest that have an index in some year."""
    indexed = np.zeros(len(species.age), bool)
    for index in species.indices:
        indexed |= (index.index > 0).any(axis=0)
    return np.flatnonzero(indexed[:-1])


class Tuning:
    """The fit of one species' reconstruction to its indices. Tables are ``[index, age, year]``."""

    def __init__(self, stock: Reconstruction) -> None:
        self.stock, self.free = stock, tuned_ages(stock.species)
        index = np.array([one.index.T for one in stock.species.indices])
        self.seen = index > 0
        self.log_index = np.log(np.where(self.seen, index, 1))
        self.time = np.where(self.seen, [one.time.T for one in stock.species.indices], 0)
        self.count = self.seen.sum(axis=2)
        self.x = np.log(np.clip(stock.terminal_f[self.free], *F_BOUNDS))
        self.minimum: Minimum | None = None

    def residuals(self) -> tuple[Floats, Floats]:
        """The residuals, which are 0 where there is no index, and log q by index and age."""
        stock = self.stock
        r = self.seen * (self.log_index - np.log(stock.n) + self.time * (stock.f + stock.m))
        log_q = r.sum(axis=2) / np.maximum(self.count, 1)
        return self.seen * (r - log_q[:, :, None]), log_q

    def objective(self, x: Floats) -> tuple[float, Floats]:
        """Half of the sum of squares at these log terminal F, and its gradient."""
        stock = self.stock
        stock.terminal_f[self.free] = np.exp(x)
        stock.run()
        residuals, _ = self.residuals()
        by_log_n, by_f = -residuals.sum(axis=0), (residuals * self.time).sum(axis=0)
        by_log_n, by_f = np.ascontiguousarray(by_log_n), np.ascontiguousarray(by_f)
        carry_to_last_year(stock.cohorts, stock.m, stock.f, by_log_n, by_f)
        excess = x - np.clip(x, *np.log(F_BOUNDS))
        value = ((residuals**2).sum() + _WALL * (excess**2).sum()) / 2
        return float(value), by_f[self.free, -1] * np.exp(x) + _WALL * excess

    def refit(self) -> None:
        """Move terminal F to the minimum under the present M.

        The shared optimiser stops when the objective is within 1e-6 of its least, but M2 cannot
        settle until F has. So Newton steps follow, and they are enough while M changes little.
        """
        if self.minimum is None:
            self.x = approach(uncompiled(self.objective), self.x, np.eye(len(self.x))).x
            self.minimum = self._minimised()
        before = np.inf
        for _ in range(_NEWTON_STEPS):
            gradient = self.objective(self.x)[1]
            step = self.minimum.covariance @ gradient
            if np.abs(step).max() < _SETTLED:
                return
            if not (step @ gradient < TOLERANCE and np.abs(step).max() < before / 2):
                self.minimum = self._minimised()
                if not self.minimum.converged:
                    break
                step = self.minimum.covariance @ self.minimum.gradient
            self.x, before = self.x - np.clip(step, -0.5, 0.5), np.abs(step).max()
        self.objective(self.x)

    def _minimised(self) -> Minimum:
        found = minimise(uncompiled(self.objective), self.x)
        self.x = found.x
        return found

    def verdict(self) -> Verdict:
        """Whether the last fit is a minimum, within the bounds, that the indices determine."""
        species = self.stock.species
        found = minimise(uncompiled(self.objective), self.x)
        self.objective(self.x)
        ages, f = species.age[self.free], np.exp(self.x)
        outside = self.x != np.clip(self.x, *np.log(F_BOUNDS))
        if outside.any():
            bound = F_BOUNDS[int(f[outside][0] > 1)]
            reason = f"tuning took the terminal F of {species.name} at age {ages[outside][0]:g}"
            return Verdict(Status.AT_BOUND, f"{reason} to its bound of {bound:g}")
        if not (found.converged and np.array_equal(found.x, self.x)):
            cause = found.failure or "terminal F did not settle"
            return Verdict(Status.NOT_CONVERGED, f"tuning {species.name} failed: {cause}")
        spare = self.count.sum() - np.count_nonzero(self.count) - len(f)
        variance = max(2 * found.value / max(spare, 1), _LEAST_SD**2)
        loose = variance * np.diag(found.covariance) > _DOUBTFUL_SE**2
        if not loose.any():
            return Verdict(Status.OK, "")
        listed = ", ".join(f"{age:g}" for age in ages[loose])
        reason = f"the indices hardly determine the terminal F of {species.name} at age {listed}"
        return Verdict(Status.CAUTION, reason)
