"""Virtual population analysis: each species' reconstruction, its tuning, and the iteration of M2.

A species' VPA is set up once, and run again and again under different M. Its terminal F may be
tuned to indices. A `Diet` turns the numbers of all species into predation mortality (M2), and
`Iteration` goes round until that no longer changes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from estimators.optimize.bfgs import TOLERANCE
from estimators.optimize.optimiser import Minimum, approach, minimise, wrap_python_objective
from estimators.predation.vpa_kernel import Cohorts, carry_to_last_year, feed, reconstruct
from estimators.results import Status, Verdict
from opmodel.core.arrays import Floats, Ints
from opmodel.predation.records.food_web import FoodWebData
from opmodel.predation.records.members import AgedSpecies, GivenPredator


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


# Tuning: choosing a species' terminal F so that its numbers follow its indices
#
# [seen] With an index ``I`` taken at the fraction ``time`` of the year, ``r = log I - log N + time
# Z``. Each index and age has a catchability whose log is the mean of its ``r``, and the sum of the
# squares of ``r - log q`` is minimised. [ours] The bounds on F, and the cautions.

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
        index = np.array([survey.index.T for survey in stock.species.indices])
        self.seen = index > 0
        self.log_index = np.log(np.where(self.seen, index, 1))
        self.time = np.where(self.seen, [survey.time.T for survey in stock.species.indices], 0)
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
            self.x = approach(wrap_python_objective(self.objective), self.x, np.eye(len(self.x))).x
            self.minimum = self._minimise()
        before = np.inf
        for _ in range(_NEWTON_STEPS):
            gradient = self.objective(self.x)[1]
            step = self.minimum.covariance @ gradient
            if np.abs(step).max() < _SETTLED:
                return
            if not (step @ gradient < TOLERANCE and np.abs(step).max() < before / 2):
                self.minimum = self._minimise()
                if not self.minimum.converged:
                    break
                step = self.minimum.covariance @ self.minimum.gradient
            self.x, before = self.x - np.clip(step, -0.5, 0.5), np.abs(step).max()
        self.objective(self.x)

    def _minimise(self) -> Minimum:
        minimum = minimise(wrap_python_objective(self.objective), self.x)
        self.x = minimum.x
        return minimum

    def verdict(self) -> Verdict:
        """Whether the last fit is a minimum, within the bounds, that the indices determine."""
        species = self.stock.species
        minimum = minimise(wrap_python_objective(self.objective), self.x)
        self.objective(self.x)
        ages, f = species.age[self.free], np.exp(self.x)
        outside = self.x != np.clip(self.x, *np.log(F_BOUNDS))
        if outside.any():
            bound = F_BOUNDS[int(f[outside][0] > 1)]
            reason = f"tuning took the terminal F of {species.name} at age {ages[outside][0]:g}"
            return Verdict(Status.AT_BOUND, f"{reason} to its bound of {bound:g}")
        if not (minimum.converged and np.array_equal(minimum.x, self.x)):
            cause = minimum.failure or "terminal F did not settle"
            return Verdict(Status.NOT_CONVERGED, f"tuning {species.name} failed: {cause}")
        spare = self.count.sum() - np.count_nonzero(self.count) - len(f)
        variance = max(2 * minimum.value / max(spare, 1), _LEAST_SD**2)
        loose = variance * np.diag(minimum.covariance) > _DOUBTFUL_SE**2
        if not loose.any():
            return Verdict(Status.OK, "")
        listed = ", ".join(f"{age:g}" for age in ages[loose])
        reason = f"the indices hardly determine the terminal F of {species.name} at age {listed}"
        return Verdict(Status.CAUTION, reason)


# Predation: what the predators eat, given the numbers of the aged species
#
# Classic MSVPA and MSVPA-X differ only in how they fill in a `Diet`. Its prey are the aged classes,
# species by species, and then the other food. Its predators are the classes that eat anything.

#: A class of predator or prey: the name of its species, and its own.
Label = tuple[str, str]


class MissingDataError(Exception):
    """The data lack something that the method needs. It becomes a fit's verdict."""


class Meal(NamedTuple):
    """One season's feeding. A predator's M2 on a prey is its pressure times the suitability."""

    suitability: Floats
    biomass: Floats
    pressure: Floats


@dataclass(frozen=True)
class Diet:
    """All that is needed to turn numbers and mortality into M2.

    Parameters
    ----------
    predators, prey
        The label of each class.
    weight, other_food
        ``[class, year]``: the weight of an aged fish, and the biomass of the other prey.
    edges
        ``[season + 1, year]``: when each season starts, and the last ends, as shares of the year.
    aged_predators
        For each of the first predators, which are the aged ones, its position among the prey.
    appetite
        ``[season, predator, year]``: kg eaten by one aged fish, or by a whole given class.
    suitability
        From a season and the prey's biomass in it, gives ``[predator, prey, year or 1]``.
    response
        Whether demand follows the supply of food.
    """

    predators: tuple[Label, ...]
    prey: tuple[Label, ...]
    weight: Floats
    other_food: Floats
    edges: Floats
    aged_predators: Ints
    appetite: Floats
    suitability: Callable[[int, Floats], Floats]
    response: bool = False

    def predation(self, n: Floats, z: Floats) -> tuple[Floats, list[Meal]]:
        """The M2 of each aged class and year, and the meals that it is the sum of.

        [seen] A season from t0 to t1 has mean numbers ``N (exp(-Z t0) - exp(-Z t1)) / (Z (t1 -
        t0))``, and the year's M2 is the sum over seasons.
        """
        m2, meals = np.zeros(n.shape), []
        for season, appetite in enumerate(self.appetite):
            start, end = self.edges[season], self.edges[season + 1]
            loss = np.minimum(z * (start - end), -1e-200)  # The floor serves where Z is 0.
            mean = n * (np.expm1(loss) / loss)
            if season:
                mean *= np.exp(-z * start)
            biomass = np.concatenate([mean * self.weight, self.other_food])
            demand = appetite.copy()
            demand[: len(self.aged_predators)] *= mean[self.aged_predators]
            suitability = self.suitability(season, biomass)
            feed(suitability, biomass, demand, self.response, m2)
            meals.append(Meal(suitability, biomass, demand))
        return m2, meals


def require(member: Any, name: str) -> Any:
    """A member's table or diet, which the method cannot do without."""
    value = getattr(member, name)
    if value is None:
        raise MissingDataError(f"needs the {name} of {member.name}")
    return value


def labels(member: AgedSpecies | GivenPredator) -> list[Label]:
    """The label of each of a member's classes."""
    return [(member.name, name) for name in member.classes]


def aged_labels(data: FoodWebData) -> list[Label]:
    """The label of every aged class."""
    return [label for species in data.species for label in labels(species)]


def aged_table(data: FoodWebData, name: str) -> Floats:
    """``[class, year]``: one table of every aged species."""
    return np.concatenate([by_class(require(species, name)) for species in data.species])


def aged_rows(data: FoodWebData) -> Iterator[tuple[AgedSpecies, slice]]:
    """Each aged species, with its rows in such a table."""
    first = 0
    for species in data.species:
        yield species, slice(first, first + len(species.age))
        first += len(species.age)


def positions_among_aged(data: FoodWebData, predators: list[Label]) -> Ints:
    """The position among the aged classes of each predator that is one."""
    position = {label: at for at, label in enumerate(aged_labels(data))}
    return np.array([position[label] for label in predators if label in position], dtype=np.int64)


# Iteration: finding the M2 that the reconstructed numbers give back [ours]

SETTLED, SETTLED_WHEN_TUNED = 1e-10, 1e-8
MOST_PASSES = 2_000
#: The share of the way to the new M2 that a pass goes: as a rule, and once that has failed.
USUAL_STEP, SMALL_STEP = 0.5, 0.1


class NotConvergedError(Exception):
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
            raise NotConvergedError(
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
            raise NotConvergedError(
                f"the {what} of {self.place(~np.isfinite(table))} overflowed in pass "
                f"{self.passes}; check the units of the inputs, and that predators have other food"
            )


# Checks of a VPA that has converged [ours]

#: An M2 above this leaves under 5% of a year class alive.
HIGH_M2 = 3.0
#: An F below this at the oldest age starts a cohort from over a hundred times its catch.
LOW_OLDEST_F = 0.01


def check_rates(state: Iteration) -> list[str]:
    """What is hard to believe in the rates of a web that has settled."""
    tied = np.zeros(state.f.shape, bool)
    for species, rows in aged_rows(state.data):
        tied[rows.stop - 1] = species.oldest_f is None
    checks = [
        (state.f > F_BOUNDS[1], f"F is above {F_BOUNDS[1]:g}", "check that cohort's catches"),
        (state.m2 > HIGH_M2, f"M2 is above {HIGH_M2:g}", "check the rations and the other food"),
        (
            tied & (state.f < LOW_OLDEST_F),
            f"F at the oldest age is below {LOW_OLDEST_F:g}",
            "numbers then rest on the rule for that F, and may be far too high",
        ),
    ]
    doubts = [f"{what} for {state.place(bad)}; {so}" for bad, what, so in checks if bad.any()]
    if state.step == SMALL_STEP:
        doubts.append("M2 oscillated until the iteration was damped, so other solutions may exist")
    if state.diet is not None and not state.m2.any():
        doubts.append("no predator eats an aged species, so this is single-species VPA")
    return doubts
