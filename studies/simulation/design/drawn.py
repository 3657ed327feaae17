"""Checking a drawn scenario before it is run, by looking at the first stocks that it gives."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from opmodel.core.arrays import Floats
from opmodel.core.streams import Streams
from opmodel.random_stocks.choices import Alternatives
from opmodel.random_stocks.parsing import DrawError
from opmodel.random_stocks.scenario import DrawnScenario, DrawnStock
from opmodel.scenario import Scenario
from studies.errors import explained
from studies.simulation.design.checks import check_names
from studies.simulation.design.doubts import doubts_about
from studies.simulation.results import layout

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
    if all(np.array_equal(own, scored[0]) for own in scored):
        return scored[0]
    # Stocks with different steps have only whole ages in common.
    first, last = np.ceil(min(own[0] for own in scored)), max(own[-1] for own in scored)
    last = max(first, np.floor(last))
    if last - first < MOST_AGES:
        return np.arange(first, last + 1)
    return np.unique(np.round(np.geomspace(first + 1, last + 1, MOST_AGES) - 1))


def stored_draws(
    scenarios: Sequence[DrawnScenario], factors: Collection[str]
) -> dict[str, tuple[str, ...]]:
    """Name each draw that the results will hold, with the words that it can be in any scenario."""
    found: dict[str, tuple[str, ...]] = {}
    for scenario in scenarios:
        for name, words in scenario.stored().items():
            if bool(found.get(name, words)) != bool(words):
                raise ValueError(f"the draw {name} is a number in one scenario, a word in another")
            found[name] = tuple(dict.fromkeys((*found.get(name, ()), *words)))
    if scenarios:
        check_names([*map(layout.draw_variable, found), *layout.DRAWN_VARIABLES, *factors])
    return found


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
