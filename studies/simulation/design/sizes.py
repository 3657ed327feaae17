"""Refusing a study whose results, or whose estimators' models, would be past a limit."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from estimators.contract import Estimator
from estimators.lengths import growth_sources
from estimators.rehearsal import rehearse
from estimators.tagging import methods
from estimators.tagging.cohort import named
from opmodel.core import limits
from opmodel.core.streams import Streams
from opmodel.scenario import Scenario, simulate
from studies.errors import located
from studies.output.progress import counted
from studies.simulation.results.layout import GROWTH_VARIABLES
from studies.simulation.results.sources import ADVICE_VARIABLES

#: The modules whose slow fits have `size_checks`. Other models are limited by their data alone.
_WITH_SIZE_CHECKS = {methods.__name__, named.__name__, growth_sources.__name__}


class Dimensions(NamedTuple):
    """How many of each thing a study's results hold. Of what they do not hold, there are 0."""

    scenarios: int
    replicates: int
    estimators: int
    ages: int
    scored_years: int
    trajectory_years: int
    sources_of_m: int
    growth_results: int


def check_results(size: Dimensions, is_drawn: bool) -> None:
    """Refuse results that could not be summarised, or tables that could not be made."""
    numbers = size.estimators * (8 + 2 * size.ages)
    numbers += size.sources_of_m * len(ADVICE_VARIABLES)
    numbers += size.growth_results * len(GROWTH_VARIABLES)
    numbers += (size.estimators + 1) * size.scored_years * size.ages + 4 * size.trajectory_years
    each, what = 8 * numbers * size.replicates, "bytes of results (replicates x estimators x ages)"
    limits.check(f"{what} in each scenario", each, limits.SCENARIO_BYTES)
    limits.check(f"{what} in all scenarios", each * size.scenarios, limits.RESULT_BYTES)
    rows = size.scenarios * size.estimators
    limits.check(
        "rows of summary.csv (scenarios x estimators x ages)",
        rows * (size.ages + 1),
        limits.SUMMARY_ROWS,
    )
    limits.check(
        "rows of by_year.csv (scenarios x estimators x years x ages)",
        rows * size.scored_years * size.ages,
        limits.YEARLY_ROWS,
    )
    limits.check(
        "rows of paired.csv (scenarios x pairs of estimators)",
        rows * (size.estimators - 1) // 2,
        limits.PAIRED_ROWS,
    )
    if is_drawn:
        stocks = size.scenarios * size.replicates
        limits.check("drawn stocks (scenarios x replicates)", stocks, limits.DRAWN_STOCKS)


def check_models(
    estimators: Sequence[Estimator], first_stocks: Mapping[str, Scenario], seed: int
) -> None:
    """Lay each limited model out on the first replicate of each scenario, without fitting it.

    ``first_stocks`` has each scenario's first stock, under the place that an error should name.
    """
    limited = {
        (member.fit_id, part.fit_id): part for member in estimators for part in _limited(member)
    }
    wanted = {name for part in limited.values() for name in part.inputs}
    for place, scenario in counted(first_stocks.items(), "Checking scenarios") if limited else ():
        with located(place):
            seen = simulate(scenario, Streams(seed, range(1)), wanted).observations
        for (name, _), part in limited.items():
            with located(f"{place}: estimator {name}"):
                rehearse(partial(part.apply, seen))


def _limited(member: Estimator) -> Iterator[Estimator]:
    """The estimator and its parts, as far as they have limits of their own."""
    if member.function.__module__ in _WITH_SIZE_CHECKS and not member.vectorized:
        yield member
    for part in member.parts.values():
        yield from _limited(part)
