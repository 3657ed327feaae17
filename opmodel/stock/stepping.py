"""The projection one step at a time, for mortality that depends on the numbers of fish.

`project_yearly` is the fast path where it does not. Given the same plan, and
nothing added to M, the two agree.
"""

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.core.compiled import as_python
from opmodel.core.streams import Streams
from opmodel.stock.projection import Plan, Population, beverton_holt


class Projection:
    """Replicates of one stock, part of the way through their run.

    Attributes
    ----------
    now
        The position of the step that is about to be taken, from 0.
    """

    def __init__(self, plan: Plan, streams: Streams) -> None:
        self.plan, self.now = plan, 0
        self._m = plan.m.copy()
        self._numbers, self._spawning = np.empty_like(plan.m), np.empty_like(plan.strength)
        self._luck = [plan.luck(streams, row) for row in range(len(streams))]
        self._numbers[:, 0] = self._born(np.tile(plan.start.numbers, (len(streams), 1)))

    @property
    def numbers(self) -> Floats:
        """``[replicate, age]``: the fish alive now."""
        return self._numbers[:, self.now]

    @property
    def planned_z(self) -> Floats:
        """``[replicate, age]``: this step's total mortality, before anything is added."""
        return np.asarray(self.plan.m[:, self.now] + self.plan.f[self.now])

    def step(self, added_m: Floats | float = 0.0) -> None:
        """Let the fish spawn, die at the planned rates and ``added_m``, and grow a step older."""
        plan, now, alive = self.plan, self.now, self.numbers
        self._m[:, now] += added_m
        self._spawning[:, now] = (alive * plan.output[:, now]).sum(axis=1)
        self.now += 1
        if self.now == plan.m.shape[1]:
            return
        self.numbers[:, 0] = self._born(self._recruits())
        left = self._survivors(alive, np.exp(-plan.f[now] - self._m[:, now]))
        self.numbers[:, 1:] = left[:, :-1]
        if plan.stock.plus_group:
            self.numbers[:, -1] += left[:, -1]

    def population(self) -> Population:
        """The run, once its last step has been taken."""
        return self.plan.population(self._numbers, self._spawning, self._m)

    def _recruits(self) -> Floats:
        """The Beverton-Holt recruits of the step that has just begun."""
        h, lag, spawning_before, _ = self.plan.rules
        strength = self.plan.strength[:, self.now]
        before = np.full(len(strength), spawning_before)
        parents = self._spawning[:, self.now - lag] if self.now >= lag else before
        with np.errstate(invalid="ignore"):
            recruits = as_python(beverton_holt)(strength, h, parents)
        return np.where(parents > 0, recruits, 0.0)

    def _born(self, expected: Floats) -> Floats:
        pairs = zip(self._luck, expected, strict=True)
        return np.array([rng.poisson(mean) if rng else mean for rng, mean in pairs], dtype=float)

    def _survivors(self, alive: Floats, chance: Floats) -> Floats:
        if self.plan.stock.survivors == "expected":
            return alive * chance
        rows = zip(self._luck, alive.astype(np.int64), chance, strict=True)
        return np.array([rng.binomial(n, p) for rng, n, p in rows if rng], dtype=float)
