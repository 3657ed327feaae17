"""Checking a study before it is run: what is refused, and what gets a caution or a note.

In order: names and estimators, the sources of M for advice, size limits, doubts about a stock and
settings with no effect, and the first stocks of a drawn scenario.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from estimators.contract import Estimator
from estimators.evaluation import rehearse
from estimators.lengths import growth_sources
from estimators.tagging import methods
from estimators.tagging.cohort import methods as named
from estimators.tagging.multistate.model import TagModel
from estimators.tagging.multistate.objective import Surface
from estimators.tagging.multistate.plants import tested_efficiency
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.streams import Streams
from opmodel.observed.observations import Observations
from opmodel.random_stocks.distributions import Alternatives
from opmodel.random_stocks.scenario import DrawError, DrawnScenario, DrawnStock
from opmodel.scenario import Scenario, simulate
from opmodel.stock.biology import Season
from opmodel.stock.stock import Stock
from studies.errors import explained, located
from studies.io.unit_checks import suspicions
from studies.output.progress import counted
from studies.simulation.design.factors import Level
from studies.simulation.results import layout
from studies.simulation.results.advice import SUMMARY_COLUMNS
from studies.simulation.results.layout import (
    ADVICE_VARIABLES,
    GROWTH_VARIABLES,
    TRUE_M,
    Source,
)
from studies.simulation.results.summary import GROWTH_COLUMNS, is_taken


def check_names(
    factors: Collection[str],
    draws: Iterable[str],
    sources: Sequence[Source],
    *,
    is_drawn: bool,
    is_by_year: bool,
    has_growth: bool,
) -> None:
    """Refuse a name from the study that would stand beside the same name in its results."""
    taken = {name for name in factors if is_taken(name)}
    if is_drawn or is_by_year:
        taken |= {*layout.DRAWN_VARIABLES}
    if is_by_year and not is_drawn:
        taken |= {layout.SCORED_YEAR, *layout.YEARLY_VARIABLES}
    if sources:
        taken |= {*layout.ADVICE_LABELS, *ADVICE_VARIABLES, *SUMMARY_COLUMNS}
    if has_growth:
        taken |= {*layout.GROWTH_LABELS, *GROWTH_VARIABLES, *GROWTH_COLUMNS}
    columns = [*factors, *map(layout.draw_variable, draws), *taken]
    for names in (columns, [source.name for source in sources]):
        for name, count in Counter(names).items():
            if count > 1:
                raise ValueError(f"the results would hold two things named {name}; rename one")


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
    growth: Sequence[Estimator], estimators: Sequence[Estimator], stocks: Sequence[Scenario]
) -> None:
    """Refuse estimators of growth that stand alone, or that have no truth to be scored on."""
    if not growth:
        return
    if not estimators:
        raise ValueError(
            "estimators: these give only growth; add one of mortality, such as jensen_1996_k"
        )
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
    names = [*levels, *(str(level.value) for row in levels.values() for level in row)]
    names += [text for member in members for text in (member.id, member.name, member.group)]
    for name in names:
        if "\0" in name:
            raise ValueError(f"the name {name} has a null character in it")


# Advice.


def sources_of_m(
    stocks: Mapping[str, Sequence[Scenario]], members: Sequence[Estimator]
) -> tuple[Source, ...]:
    """The estimators, and then every M that any scenario assumes. Without advice there are none."""
    designs = {name: {stock.advice for stock in drawn} for name, drawn in stocks.items()}
    asked = [design for used in designs.values() for design in used if design]
    if not asked:
        return ()
    for name, used in designs.items():
        if len(used) > 1:
            raise ValueError("the settings under advice cannot be drawn; vary them by a factor")
        if None in used:
            raise ValueError(f"the scenario {name} has no advice section, though others have")
    return (
        *(Source("estimator", member.id, member.name) for member in members),
        TRUE_M,
        *map(Source.multiple, sorted({times for one in asked for times in one.m_multiples})),
        *map(Source.value, sorted({m for one in asked for m in one.m_per_yr})),
    )


# Size limits.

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


# Doubts about a stock, and settings with no effect.

#: A stock is too short-lived for its step if under this share lives through two.
_RARE = 0.01
#: The first step's M is too far above its mean through that step if it adds this much hazard.
_EXCESS = 1.0
_STEPS = "stock.steps_per_year"


def doubts_about(stock: Stock) -> Iterator[str]:
    """Yield each reason to doubt a stock's units, or that its step suits it."""
    for sign in suspicions(Observations((), 0.0, **stock.known_inputs())):
        yield f"in the stock's life history, {sign.reason}"
    steps = stock.steps
    model = "a yearly step" if steps == 1 else f"{steps} steps a year"
    unit, finer = ("year", "= 12") if steps == 1 else ("step", "higher")
    ages = stock.recruitment.age + np.arange(2.0) / steps
    m = stock.natural_mortality(ages)[-1]
    through_the_step = ages[0] - stock.time_of_year + (np.arange(12) + 0.5) / 12 / steps
    as_it_grows = stock.natural_mortality(through_the_step)[-1].mean()
    if m[0] > max(as_it_grows + _EXCESS * steps, 1.5 * as_it_grows):
        size = float(stock.conditions(ages).length_cm[0])
        yield (
            f"the model has {model}, so fish of age {ages[0]:g} stay {size:.3g} cm long for a "
            f"whole {unit} and die at {m[0]:.3g} a year, where growing fish would average "
            f'{as_it_grows:.3g}; try stock.steps_per_year {finer}, or stock.timing = "middle"'
        )
    elif np.exp(-m.sum() / steps) < _RARE:
        yield (
            f"the model has {model}, but under {_RARE:.0%} of these fish live two {unit}s, so "
            f"samples hold too few ages to fit; try stock.steps_per_year {finer}"
        )


def idle_settings(scenario: Scenario) -> set[str]:
    """Say which of a scenario's settings can have no effect, for want of another."""
    stock, sampling, tagging = scenario.stock, scenario.sampling, scenario.tagging
    has_steps = stock.steps > 1
    # Each setting: whether it is used, whether what it needs is there, and what that is.
    needs: dict[str, tuple[object, object, str]] = {
        "sampling.effort_cv": (sampling.effort_cv, sampling.survey_years, "sampling.survey_years"),
        "sampling.temp_sd_c": (sampling.temp_sd_c, stock.temp_c is not None, "stock.temp_c"),
        "sampling.gsi_cv": (sampling.gsi_cv, stock.gsi, "stock.gsi"),
        "stock.recruitment.autocorrelation": (
            stock.recruitment.autocorrelation,
            stock.recruitment.sd,
            "stock.recruitment.sd",
        ),
        "stock.recruitment.season": (stock.recruitment.season != Season(), has_steps, _STEPS),
        "stock.growth.seasonal_amplitude": (stock.growth.seasonal_amplitude, has_steps, _STEPS),
        "sampling.time_of_year": (sampling.time_of_year, has_steps, _STEPS),
    }
    if tagging:
        departures = tagging.departures
        needs["tagging.dispersion"] = (
            "dispersion" in tagging.model_fields_set,
            tagging.noise != "exact",
            'tagging.noise = "negative_binomial"',
        )
        needs["tagging.departures.efficiency_shared"] = (
            departures.efficiency_shared,
            departures.efficiency_logit_sd,
            "efficiency_logit_sd",
        )
        needs["tagging.departures.late_recovery_delay_steps"] = (
            "late_recovery_delay_steps" in departures.model_fields_set,
            departures.late_recovery_share,
            "late_recovery_share",
        )
    return {
        f"{key} has no effect without {other}"
        for key, (used, possible, other) in needs.items()
        if used and not possible
    }


# Drawn scenarios.

#: How many stocks are looked at. It is fixed, so that nothing depends on the number of replicates.
FIRST = 100
#: Where stocks are scored at different ages, results by age are kept for at most this many.
MOST_AGES = 30
#: A doubt is worth a caution once it concerns more than this share of the stocks.
_WORTH_A_CAUTION = 0.05


def drawn_scenario(settings: Mapping[str, Any]) -> DrawnScenario:
    """Make a drawn scenario, with any fault in a draw put in words."""
    try:
        return DrawnScenario(**settings)
    except DrawError as error:
        raise ValueError(_with_causes(error)) from error


def _with_causes(error: BaseException | None) -> str:
    if isinstance(error, DrawError):
        return f"{error}: {_with_causes(error.__cause__)}"
    return explained(error) if isinstance(error, ValueError) else str(error)


def first_stocks(scenario: DrawnScenario, seed: int) -> list[DrawnStock]:
    """Draw the first replicates' stocks, and make sure that every alternative can give one.

    An alternative that never could would be drawn again each time, and so vanish unseen.
    """
    streams = Streams(seed, range(FIRST))
    for name, draw in scenario.draws.items():
        for taken in draw.words if isinstance(draw, Alternatives) else ():
            try:
                scenario.draw(streams, 0, taking={name: taken})
            except ValueError as error:
                raise ValueError(f"with {name} {taken!r}: {explained(error)}") from error
    return [scenario.draw(streams, row) for row in range(FIRST)]


def stored_ages(stocks: Sequence[Scenario]) -> Floats:
    """The ages for which results are kept. Errors count every scored age, kept or not."""
    scored = [stock.scored_ages() for stock in stocks]
    if all(np.array_equal(ages, scored[0]) for ages in scored):
        return scored[0]
    # Stocks with different steps have only whole ages in common.
    first, last = np.ceil(min(ages[0] for ages in scored)), max(ages[-1] for ages in scored)
    last = max(first, np.floor(last))
    if last - first < MOST_AGES:
        return np.arange(first, last + 1)
    return np.unique(np.round(np.geomspace(first + 1, last + 1, MOST_AGES) - 1))


def stored_draws(scenarios: Sequence[DrawnScenario]) -> dict[str, tuple[str, ...]]:
    """Name each draw that the results will hold, with the words that it can be in any scenario."""
    draws: dict[str, tuple[str, ...]] = {}
    for scenario in scenarios:
        for name, words in scenario.stored().items():
            if bool(draws.get(name, words)) != bool(words):
                raise ValueError(f"the draw {name} is a number in one scenario, a word in another")
            draws[name] = tuple(dict.fromkeys((*draws.get(name, ()), *words)))
    return draws


def doubts_about_draws(stocks: Sequence[DrawnStock]) -> Iterator[str]:
    """Yield a caution if many stocks had to be drawn again, and one if many are doubtful."""
    redrawn = [explained(one.refused[0]) for one in stocks if one.refused]
    doubtful = [next(doubts_about(one.scenario.stock), "") for one in stocks]
    what = {
        "could not be simulated and were drawn again, which cuts the distributions": redrawn,
        "are doubtful": list(filter(None, doubtful)),
    }
    for words, reasons in what.items():
        if len(reasons) > _WORTH_A_CAUTION * len(stocks):
            yield f"{len(reasons)} of the first {len(stocks)} stocks {words}. In one, {reasons[0]}"
