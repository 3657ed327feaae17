"""The comparisons that a study is about, checked against its estimators and factors."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, StringConstraints

from estimators.contract import Estimator
from opmodel.core.names import refuse_unknown, unknown
from opmodel.core.settings import Settings, as_list
from studies.plugins import FIXED_SETS
from studies.simulation.design.factors import Level
from studies.simulation.results.comparisons import SMALL_BIAS, Comparison

Names = Annotated[tuple[str, ...], BeforeValidator(as_list)]
Factors = Mapping[str, Sequence[Level]]
#: Each scenario's level of each factor.
Grid = Mapping[str, Mapping[str, Level]]


class _Entry(Settings):
    """One table of a study's ``comparisons``, as it is written."""

    question: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
    caveat: str = ""
    estimators: Annotated[Names, Field(min_length=1)] | None = None
    reference: str | None = None
    baseline: dict[str, Any] = Field(default_factory=dict)
    where: dict[str, Any] = Field(default_factory=dict)
    by: Names | None = None
    tolerance: Annotated[float, Field(gt=0)] = SMALL_BIAS


def parse_comparison(
    given: Any,
    members: Sequence[Estimator],
    factors: Factors,
    levels: Mapping[str, Sequence[Level]],
) -> Comparison:
    """Check one comparison, and work out which estimators and scenarios it is about."""
    if not isinstance(given, Mapping):
        raise ValueError('a comparison is a table, such as { question = "Is M recovered?" }')
    entry = _Entry.model_validate(given)
    if entry.tolerance >= 1:
        raise ValueError("tolerance is a fraction under 1: write 0.1 for 10%")
    if entry.reference is not None and entry.baseline:
        raise ValueError("give a reference estimator or a baseline level, not both")
    if len(entry.baseline) > 1:
        raise ValueError("baseline is one level of one factor, such as { F = 0 }")
    refuse_unknown("factor", [*entry.where, *entry.baseline, *(entry.by or ())], factors)
    grid = {name: dict(zip(factors, row, strict=True)) for name, row in levels.items()}
    scenarios = _scenarios_where(entry.where, factors, grid)
    baselines, baseline_title = {}, ""
    if entry.baseline:
        ((factor, value),) = entry.baseline.items()
        level = _level(factor, value, factors)
        baselines, baseline_title = _baselines(scenarios, factor, level, grid), level.title
        scenarios = list(baselines)
    return Comparison(
        question=entry.question,
        caveat=entry.caveat,
        estimators=_estimators(entry, members),
        scenarios=scenarios,
        reference=entry.reference,
        baselines=baselines,
        baseline_title=baseline_title,
        by=None if entry.by is None else list(dict.fromkeys(entry.by)),
        tolerance=entry.tolerance,
    )


def _estimators(entry: _Entry, members: Sequence[Estimator]) -> list[str]:
    """Return the ids compared. By default they are all that estimate M, but for the reference."""
    ids = [member.id for member in members]
    if entry.reference is not None:
        refuse_unknown("reference among the study's estimators", [entry.reference], ids)
    if entry.estimators is None:
        chosen = [member.id for member in members if member.estimates == "M"] or ids
    else:
        chosen = [one for name in entry.estimators for one in _ids_of(name, ids)]
    chosen = [name for name in dict.fromkeys(chosen) if name != entry.reference]
    if not chosen:
        raise ValueError("it has no estimator to compare, apart from any reference")
    return chosen


def _ids_of(name: str, ids: Sequence[str]) -> Sequence[str]:
    """Return the study's estimators that an id or a set stands for."""
    if name in ids:
        return [name]
    if name == "all":
        return ids
    if in_set := [member for member in FIXED_SETS.get(name, ()) if member in ids]:
        return in_set
    raise ValueError(unknown("id or label among the study's estimators", name, ids))


def _level(factor: str, given: Any, factors: Factors) -> Level:
    """Find a level by its value, or by its part of a scenario's name."""
    value = str(given).lower() if isinstance(given, bool) else given
    for level in factors[factor]:
        if value == level.value or str(value) in (str(level.value), level.title):
            return level
    valid = [str(level.value) for level in factors[factor]]
    raise ValueError(unknown(f"level of {factor}", given, valid))


def _scenarios_where(where: Mapping[str, Any], factors: Factors, grid: Grid) -> list[str]:
    scenarios = list(grid)
    for factor, given in where.items():
        wanted = [_level(factor, one, factors).title for one in as_list(given)]
        if not wanted:
            raise ValueError(f"where.{factor} needs at least one level")
        scenarios = [name for name in scenarios if grid[name][factor].title in wanted]
    return scenarios


def _baselines(scenarios: Sequence[str], factor: str, level: Level, grid: Grid) -> dict[str, str]:
    """Match each scenario with the one that differs from it only in having the baseline level."""

    def other_levels(name: str) -> tuple[str, ...]:
        return tuple(level.title for key, level in grid[name].items() if key != factor)

    at_baseline = {other_levels(name): name for name in grid if grid[name][factor] is level}
    matched = {
        name: at_baseline[other_levels(name)]
        for name in scenarios
        if grid[name][factor] is not level
    }
    if not matched:
        raise ValueError(f"baseline: there is no other level of {factor} to compare it with")
    return matched
