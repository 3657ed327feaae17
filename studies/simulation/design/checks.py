"""Refusing estimators, tag models and names that do not fit a study."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

from estimators.contract import Estimator
from estimators.tagging.multistate.model import TagModel
from estimators.tagging.multistate.plants import tested_efficiency
from estimators.tagging.multistate.surface import Surface
from opmodel.core.streams import Streams
from opmodel.scenario import Scenario, simulate
from studies.errors import located
from studies.simulation.design.factors import Level
from studies.simulation.results.growth import GROWTH_COLUMNS
from studies.simulation.results.layout import GROWTH_LABELS, GROWTH_VARIABLES


def check_names(names: Iterable[str]) -> None:
    """Refuse a repeat among names that will stand side by side in the results."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"the results would hold two things named {repeated[0]}; rename one")


def check_estimator(
    member: Estimator, lacking: Mapping[str, str], stocks: Sequence[Scenario], source: str
) -> None:
    """Refuse an estimator that no scenario can feed, or whose target one does not have."""
    for name in (*member.inputs, member.target.record):
        if name and name in lacking:
            raise ValueError(f"estimator {member.id} needs {name}: set {lacking[name]}")
    with located(f"{source}: estimator {member.id}"):
        for scenario in stocks:
            scenario.check_target(member.target)
            _check_species(member, scenario)


def check_growth(
    growth: Sequence[Estimator],
    estimators: Sequence[Estimator],
    factors: Collection[str],
    stocks: Sequence[Scenario],
) -> None:
    """Refuse estimators of growth that stand alone, or that have no truth to be scored on."""
    if not growth:
        return
    if not estimators:
        raise ValueError(
            "estimators: these give only growth; add one of mortality, such as jensen_1996_k"
        )
    check_names([*factors, *{*GROWTH_LABELS, *GROWTH_VARIABLES, *GROWTH_COLUMNS}])
    if any(one.stock.growth.linf_slope_cm_per_yr for one in stocks):
        raise ValueError(
            f"estimator {growth[0].fit_id}: a stock with linf_slope_cm_per_yr has no one "
            "true Linf or K to score it on"
        )


def check_tag_models(
    estimators: Sequence[Estimator],
    first_stocks: Mapping[str, Sequence[Scenario]],
    seed: int,
    source: str,
) -> None:
    """Lay each tag model out on one replicate, so that a misfit is an error, not a result."""
    options = [member.options.get("model") for member in estimators]
    models = {model for model in options if isinstance(model, TagModel)}
    for scenario, *_ in first_stocks.values() if models else ():
        for run in simulate(scenario, Streams(seed, range(1)), ["tags"]).tag_runs:
            for model in models:
                with located(f"{source}: tag_model"):
                    Surface(run.data, model, tested_efficiency(run.data, model))


def _check_species(member: Estimator, scenario: Scenario) -> None:
    """Refuse an estimator of another species' M, which would be scored on the stock's."""
    species = member.options.get("species") if "food_web" in member.inputs else None
    if species and scenario.predation and species != scenario.predation.name:
        raise ValueError(
            f"species is {species!r}, but a study scores only its own stock, "
            f"{scenario.predation.name!r}"
        )


def refuse_nulls(levels: Mapping[str, Sequence[Level]], members: Sequence[Estimator]) -> None:
    """Refuse the one character that a result file cannot hold in a label."""
    names = [*levels, *(str(level.value) for own in levels.values() for level in own)]
    names += [text for member in members for text in (member.id, member.name, member.group)]
    for name in names:
        if "\0" in name:
            raise ValueError(f"the name {name} has a null character in it")
