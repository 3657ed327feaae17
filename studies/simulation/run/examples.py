"""What figures need beyond the estimates: the population, and some stepwise fits in detail.

All of it is one long table: ``scenario, quantity, series, replicate, x, value``.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators.contract import Estimator
from estimators.evaluation import sharing
from estimators.tagging import methods
from opmodel.core.streams import Streams
from opmodel.scenario import Scenario, simulate
from opmodel.stock.mortality import Predation
from opmodel.tagging.simulator import TagRun
from studies.simulation.design.from_fit import CARRIER_NAME
from studies.simulation.design.study import Study
from studies.simulation.results.layout import POPULATION_REPLICATES, shown_scenarios

TAG_REPLICATES = 5
PATH_STEPS = 12
_MULTIPLIERS = (0.5, 0.6, 0.7, 0.85, 1.0, 1.2, 1.4)
_COLUMNS = ["scenario", "quantity", "series", "replicate", "x", "value"]


class Series(NamedTuple):
    """The points of one line in a figure. A summary of many replicates has replicate 0."""

    quantity: str
    x: Any
    value: Any
    series: str = ""
    replicate: int = 0


def collect(study: Study) -> pd.DataFrame:
    """Simulate the first replicates of some scenarios again, and keep what figures draw."""
    named, tables = list(study.scenarios), []
    stepwise = next(
        (e for e in study.estimators if e.function is methods.tag_stepwise.function), None
    )
    for name in (named[position] for position in shown_scenarios(len(named))):
        scenario = study.scenario_of(name, 1)
        has_one_stock = not study.is_drawn and scenario.stock.name != CARRIER_NAME
        series = list(_population(scenario, study)) if has_one_stock else []
        if stepwise and scenario.tagging:
            for replicate in range(1, min(study.replicates, TAG_REPLICATES) + 1):
                streams = Streams(study.seed, range(replicate - 1, replicate))
                for run in simulate(study.scenario_of(name, replicate), streams, ["tags"]).tag_runs:
                    if run.data.recoveries.any():
                        series += _stepwise(run, stepwise, replicate)
        tables += [pd.DataFrame({"scenario": name, **one._asdict()}) for one in series]
    if not tables:
        return pd.DataFrame(columns=_COLUMNS)
    return pd.concat(tables, ignore_index=True)[_COLUMNS]


def _population(scenario: Scenario, study: Study) -> Iterator[Series]:
    stock = scenario.stock
    cells = scenario.cells() + scenario.sampling.fish
    count = max(1, min(study.replicates, POPULATION_REPLICATES, 2_000_000 // cells))
    world = simulate(scenario, Streams(study.seed, range(count)), ["fish"])
    population, scored = world.population, scenario.scored_ages()
    numbers = population.numbers[:, -1].mean(axis=0)
    shown = np.cumsum(numbers) - numbers <= 0.995 * numbers.sum()
    shares = numbers / max(numbers.sum(), 1e-300)
    yield Series("age structure", population.ages[shown], shares[shown])
    if lengths := [fish.length_cm for fish in world.observations["fish"] if fish]:
        density, edges = np.histogram(np.concatenate(lengths), bins=40, density=True)
        yield Series("length structure", (edges[1:] + edges[:-1]) / 2, density)
    years = np.arange(1, stock.years + 1)
    for name, share in (("low", 0.05), ("median", 0.5), ("high", 0.95)):
        yield Series("spawning", years, np.quantile(population.spawning, share, axis=0), name)
    at = stock.conditions(scored)
    for position, component in enumerate(stock.mortality):
        rate = np.broadcast_to(component.rate(at), (stock.years, len(scored)))[-1]
        rate = rate * stock.mortality_scale()
        if isinstance(component, Predation) and scenario.predation:
            m2 = population.food_web.m2[scenario.predation.name][:, -1].mean(axis=0)
            rate = np.interp(scored, population.ages, m2)
        repeated = [other.type for other in stock.mortality].count(component.type) > 1
        name = f"{component.type} {position + 1}" if repeated else component.type
        yield Series("mortality", scored, rate, name)


def _stepwise(run: TagRun, member: Estimator, replicate: int) -> list[Series]:
    settings = member.defaults | dict(member.options)
    model, rules = settings["model"], {key: settings[key] for key in ("starts", "update", "bounds")}
    try:
        with sharing():
            fit = methods.fit_tags(run.data, model, "stepwise", steps=settings["steps"], **rules)
            long = methods.fit_tags(run.data, model, "stepwise", steps=PATH_STEPS, **rules)
    except ValueError:
        return []  # The study itself records this replicate's failure.
    steps, cells = np.arange(PATH_STEPS + 1), fit.surface.watched
    objective = np.array([step.objective for step in long.path])
    true = run.efficiency[cells]
    series = [
        Series("path M", steps, [step.m / run.m - 1 for step in long.path]),
        Series("path objective", steps, objective - objective[0]),
        Series("efficiency", true, fit.tested[cells], "tested"),
        Series("efficiency", true, fit.parameters.efficiency[cells], "adjusted"),
        Series("efficiency", true, long.path[6].efficiency[cells], "after six steps"),
    ]
    scaled = [replace(run.data, efficiency=np.minimum(fit.tested * by, 1)) for by in _MULTIPLIERS]
    refits = [methods.fit_tags(data, model, starts=1) for data in scaled]
    errors = [refit.m / run.m - 1 if refit.converged else np.nan for refit in refits]
    series.append(Series("assumed efficiency", _MULTIPLIERS, errors))
    return [one._replace(replicate=replicate) for one in series]
