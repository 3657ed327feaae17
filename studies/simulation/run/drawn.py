"""The unit of work in a drawn study, where each replicate is a stock of its own."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from estimators.contract import Estimator
from estimators.evaluation import NamedStreams
from opmodel.core.arrays import Floats
from opmodel.core.streams import Streams
from opmodel.observed.observations import AT_AGE_INPUTS, SCALAR_INPUTS, Observations
from opmodel.observed.targets import Target
from opmodel.random_stocks.scenario import DrawnScenario, DrawnStock
from opmodel.scenario import Scenario, Simulation, simulate
from studies.plugins import is_built_in
from studies.simulation.results import layout
from studies.simulation.results.error_at_age import squared_error_at_age, squared_log_error_at_age
from studies.simulation.run.advice import Case
from studies.simulation.run.chunks import (
    COMMON_TRUTH,
    M_BY_YEAR,
    OWN_TABLE,
    BaseWork,
    Batch,
    Block,
    Work,
    as_constant,
    errors_by_year,
    estimates,
    in_every_year,
    keep_freed_memory,
    stream_for,
)


@dataclass(frozen=True)
class _Replicate:
    """What is kept of one simulated stock, once its population has been let go."""

    stock: DrawnStock
    observations: Observations
    m_at_age: Floats
    age_weights: Floats
    truths: dict[Target, float]
    others: Block
    case: Case | None
    m_by_year: Floats | None


@dataclass(frozen=True, kw_only=True)
class DrawnWork(BaseWork[DrawnScenario]):
    """The work of a drawn scenario, whose replicates are simulated one by one.

    Attributes
    ----------
    ages
        The ages for which results are stored.
    largest
        One of the largest stocks, which sets the size of a chunk.
    """

    ages: Floats
    largest: Scenario

    @property
    def chunk_size(self) -> int:
        """How many replicates are computed at once."""
        return self._chunk_size(self.largest)

    def compute(self, replicates: range) -> Block:
        """Draw and simulate these replicates, and run every estimator on them."""
        keep_freed_memory()
        wanted = self.wanted
        targets = {COMMON_TRUTH, *(as_constant(member.target) for member in self.members)}
        singly = [Streams(self.seed, range(replicate, replicate + 1)) for replicate in replicates]
        # Drawing them all and then simulating them all is quicker than taking turns.
        stocks = [(self.scenario.draw(streams, 0), streams) for streams in singly]
        made = [self._simulate(stock, streams, wanted, targets) for stock, streams in stocks]
        batch = Batch(
            _together(made),
            Streams(self.seed, replicates),
            lambda target: np.array([drawn.truths[target] for drawn in made]),
            [len(drawn.m_at_age) for drawn in made],
            [drawn.case for drawn in made if drawn.case],
        )
        table = _Table(len(self.estimators), len(made), max(batch.age_counts))
        block = self._scored(batch, partial(self._estimates, made, batch, table))
        block |= self._by_age(made, table) | self._draws(made)
        for name in made[0].others:
            block[name] = _padded([drawn.others[name] for drawn in made])
        return block

    def _simulate(
        self, stock: DrawnStock, streams: Streams, wanted: Collection[str], targets: set[Target]
    ) -> _Replicate:
        world = simulate(stock.scenario, streams, wanted)
        return _Replicate(
            stock,
            world.observations,
            world.m_at_age[0],
            world.age_weights[0],
            {target: _truth(target, stock.scenario, world) for target in targets},
            {name: values[0] for name, values in self._population(world).items()},
            Case.of(stock.scenario, world, streams, 0) if self.sources else None,
            world.truth(M_BY_YEAR)[0] if self.by_year else None,
        )

    def _estimates(self, made: Sequence[_Replicate], batch: Batch, table: "_Table") -> Block:
        """Fill the table, running each estimator on as many stocks at once as it can take."""
        everyone, whole, streams = list(range(len(made))), batch.observations, batch.streams
        at_own_ages = cache(lambda: _at_own_ages(whole, made))
        alike = cache(lambda: _batches_alike(whole, made))
        weights = _padded([drawn.age_weights for drawn in made], 0.0)
        for position, member in enumerate(self.estimators):
            if _goes_age_by_age(member):
                randomness = stream_for(member, streams)
                results = estimates(member, at_own_ages(), weights, randomness, batch.age_counts)
                table.put(position, everyone, results)
                continue
            for rows, seen in alike() if _needs_ages(member) else [(everyone, whole)]:
                randomness = NamedStreams(partial(_stream, streams, rows), member.fit_id)
                by_age = weights[rows, : len(seen.ages)] if member.at_age else weights[rows]
                table.put(position, rows, estimates(member, seen, by_age, randomness))
        return table.block()

    def _by_age(self, made: Sequence[_Replicate], table: "_Table") -> Block:
        """Each replicate's errors over all its scored ages, and its values at the stored ones."""
        errors = np.empty((2, *table.numbers["estimate"].shape))
        for row, drawn in enumerate(made):
            at_age = table.at_age[:, row, : len(drawn.m_at_age)]
            if drawn.m_by_year is not None:
                kept, years = table.by_year, len(drawn.m_by_year)
                tables = [
                    in_every_year(m, kept.get((at, row)), years) for at, m in enumerate(at_age)
                ]
                over_years = errors_by_year(np.array(tables), drawn.m_by_year, drawn.age_weights)
                errors[:, :, row] = list(over_years.values())
                continue
            errors[0, :, row] = squared_error_at_age(at_age, drawn.m_at_age, drawn.age_weights)
            errors[1, :, row] = squared_log_error_at_age(at_age, drawn.m_at_age, drawn.age_weights)
        errors[:, ~np.isfinite(table.numbers["estimate"])] = np.nan
        scored = _padded([drawn.observations.ages for drawn in made])
        rows, stored, scored_at = np.nonzero(self.ages[:, None] == scored[:, None, :])
        at_scored_ages = {
            "estimate_at_age": table.at_age,
            "truth_at_age": _padded([drawn.m_at_age for drawn in made]),
            "age_weight": _padded([drawn.age_weights for drawn in made]),
        }
        block = {}
        for name, values in at_scored_ages.items():
            block[name] = np.full((*values.shape[:-1], len(self.ages)), np.nan)
            block[name][..., rows, stored] = values[..., rows, scored_at]
        return block | {"squared_error": errors[0], "squared_log_error": errors[1]}

    def _draws(self, made: Sequence[_Replicate]) -> Block:
        """What each replicate drew, and the life history that its estimators were given."""
        block: Block = {
            "redraws": np.array([len(drawn.stock.refused) for drawn in made], dtype=np.int32),
            "first_scored_age": np.array([drawn.observations.ages[0] for drawn in made]),
            "last_scored_age": np.array([drawn.observations.ages[-1] for drawn in made]),
        }
        for name, words in self.scenario.stored().items():
            values = [drawn.stock.values.get(name, "" if words else np.nan) for drawn in made]
            block[layout.draw_variable(name)] = np.array(values, dtype=str if words else float)
        for name in layout.SEEN:
            given = [drawn.observations.given.get(name, [np.nan])[0] for drawn in made]
            block[f"seen_{name}"] = np.array(given, dtype=float)
        return block


AnyWork = Work | DrawnWork


class _Table:
    """Results by estimator and replicate, filled in a batch at a time."""

    def __init__(self, members: int, count: int, ages: int) -> None:
        self._shape = (members, count)
        self.numbers: Block = {"status": np.zeros(self._shape, dtype=np.int8)}
        self.at_age = np.full((members, count, ages), np.nan)
        self.by_year: dict[tuple[int, int], Floats] = {}
        self._reasons = np.full(self._shape, "", dtype=object)

    def put(self, member: int, rows: list[int], results: Block) -> None:
        for name, values in results.items():
            if name == "estimate_at_age":
                self.at_age[member, rows, : values.shape[1]] = values
            elif name == OWN_TABLE:
                self.by_year |= {
                    (member, row): table for row, table in zip(rows, values, strict=True)
                }
            elif name == "reason":
                self._reasons[member, rows] = values
            else:
                if name not in self.numbers:
                    self.numbers[name] = np.full(self._shape, np.nan)
                self.numbers[name][member, rows] = values

    def block(self) -> Block:
        """The results, with each schedule at its replicate's scored ages."""
        return self.numbers | {"reason": self._reasons.astype(str), "estimate_at_age": self.at_age}


def _stream(streams: Streams, rows: list[int], row: int, purpose: str) -> np.random.Generator:
    """The stream of a row in a batch that holds only some of the replicates."""
    return streams.generator(rows[row], purpose)


def _truth(target: Target, scenario: Scenario, world: Simulation) -> float:
    """A target's true value, which is missing if this stock lacks its ages or years."""
    if target == COMMON_TRUTH:
        return float(world.constant(world.m_at_age)[0])
    try:
        scenario.check_target(target)
    except ValueError:
        return np.nan
    return float(world.truth(target)[0])


def _needs_ages(member: Estimator) -> bool:
    """Whether an estimator's result can depend on which ages and years are scored."""
    sees_all = "observations" in member.arguments and not is_built_in(member.function)
    directly = sees_all or bool(member.target.by) or bool(AT_AGE_INPUTS.keys() & set(member.inputs))
    return directly or any(map(_needs_ages, member.parts.values()))


def _goes_age_by_age(member: Estimator) -> bool:
    """Whether it is one of our formulas whose value at an age depends on no other age."""
    is_formula = member.vectorized and is_built_in(member.function)
    plain = set(member.arguments) <= SCALAR_INPUTS.keys() | AT_AGE_INPUTS.keys()
    return is_formula and plain and member.target.by == ("age",)


def _at_own_ages(whole: Observations, made: Sequence[_Replicate]) -> Observations:
    """One batch in which each stock has its own ages, the last repeated to fill its row.

    A repeated age is in range or out of it as the last one is, so no status changes.
    """
    ages = _padded(
        [drawn.observations.ages + drawn.stock.scenario.stock.time_of_year for drawn in made]
    )
    filled = np.fmax.accumulate(ages, axis=1)
    return Observations(np.arange(ages.shape[1]), age=filled, **whole.given)


def _batches_alike(
    whole: Observations, made: Sequence[_Replicate]
) -> list[tuple[list[int], Observations]]:
    """The rows and the observations of each set of stocks with the same ages, years and timing."""
    alike: dict[Any, list[int]] = {}
    for row, drawn in enumerate(made):
        seen = drawn.observations
        key = (seen.ages.tobytes(), seen.years.tobytes(), drawn.stock.scenario.stock.time_of_year)
        alike.setdefault(key, []).append(row)
    return [
        (rows, whole if len(alike) == 1 else _together([made[row] for row in rows]))
        for rows in alike.values()
    ]


def _together(made: Sequence[_Replicate]) -> Observations:
    """Several stocks' observations as one batch, at the ages and years of the first."""
    first = made[0]
    if len(made) == 1:
        return first.observations
    given = [drawn.observations.given for drawn in made]
    inputs = {
        name: [values.get(name, [np.nan if name in SCALAR_INPUTS else None])[0] for values in given]
        for name in dict.fromkeys(name for values in given for name in values)
    }
    seen, when = first.observations, first.stock.scenario.stock.time_of_year
    return Observations(seen.ages, when, years=seen.years, **inputs)


def _padded(rows: Sequence[Any], blank: float = np.nan) -> Any:
    """Stack numbers, or arrays that may differ in length."""
    if np.ndim(rows[0]) == 0:
        return np.array(rows)
    table = np.full((len(rows), max(map(len, rows))), blank)
    for place, row in zip(table, rows, strict=True):
        place[: len(row)] = row
    return table
