"""Checking a study's ``advice`` section, and listing the values of M that it tries."""

from collections.abc import Collection, Mapping, Sequence

from estimators.contract import Estimator
from opmodel.scenario import Scenario
from studies.simulation.design.checks import check_names
from studies.simulation.results.advice import SUMMARY_COLUMNS
from studies.simulation.results.sources import ADVICE_LABELS, ADVICE_VARIABLES, TRUE_M, Source


def sources_of_m(
    stocks: Mapping[str, Sequence[Scenario]], members: Sequence[Estimator], factors: Collection[str]
) -> tuple[Source, ...]:
    """The estimators, and then every M that any scenario assumes. Without advice there are none."""
    designs = {name: {stock.advice for stock in own} for name, own in stocks.items()}
    asked = [design for own in designs.values() for design in own if design]
    if not asked:
        return ()
    for name, own in designs.items():
        if len(own) > 1:
            raise ValueError("the settings under advice cannot be drawn; vary them by a factor")
        if None in own:
            raise ValueError(f"the scenario {name} has no advice section, though others have")
    sources = (
        *(Source("estimator", member.id, member.name) for member in members),
        TRUE_M,
        *map(Source.multiple, sorted({times for one in asked for times in one.m_multiples})),
        *map(Source.value, sorted({m for one in asked for m in one.m_per_yr})),
    )
    check_names(source.name for source in sources)
    check_names([*factors, *{*ADVICE_LABELS, *ADVICE_VARIABLES, *SUMMARY_COLUMNS}])
    return sources
