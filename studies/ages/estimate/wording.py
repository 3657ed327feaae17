"""The sentences and tables of an answer, which the terminal and the page share."""

from collections.abc import Iterator

import pandas as pd

from estimators.results import separated
from studies.ages.estimate.answer import StockEstimate
from studies.ages.estimate.simulated import Share
from studies.output.display import TextTable, number, percent
from studies.output.wording import sentence

_RATE = ("M", "95% from", "to")


def rate(value: float) -> str:
    """Write a rate to two significant figures, or to two decimals if it is 1 or more."""
    return number(value, 2) if pd.isna(value) or value >= 0.995 else f"{value:#.2g}"


def in_a_sentence(answer: StockEstimate) -> str:
    """Say what M is."""
    m, lower, upper = map(rate, answer.interval.values())
    return f"Adult M is about {m} a year, with a 95% interval of {lower} to {upper}."


def cautions(answer: StockEstimate) -> list[str]:
    """List the reasons for which the answer has the status caution."""
    return [sentence(reason) for reason in separated(answer.reason) if reason]


def findings(answer: StockEstimate) -> Iterator[str]:
    """Yield what a reader must know beside the number."""
    first, last = answer.adult_ages
    yield (
        f"That is the mean of M over ages {first:.3g} to about {last:.3g}: from maturity until "
        "5% of adults would be left without fishing."
    )
    low, high = answer.by_fishing.iloc[0], answer.by_fishing.iloc[-1]
    if len(answer.by_fishing) > 1:
        yield (
            "Ages show total mortality, so M depends on the fishing that is assumed: F from "
            f"{low['F_over_M']:g} to {high['F_over_M']:g} times M. At the lower end M would be "
            f"{rate(low['M'])}, and at the upper end {rate(high['M'])}. If fishing has been "
            "heavier still, the answer is too high."
        )
    else:
        yield (
            f"Ages show total mortality, so M depends on F being {low['F_over_M']:g} times M, as "
            "was assumed. If fishing has been heavier, the answer is too high."
        )
    if prior := answer.published_prior:
        doubt = f" Caution: {sentence(prior['reason'])}" if prior["reason"] else ""
        yield (
            f"The published empirical prior for this stock is {rate(prior['median_M'])} "
            f"({rate(prior['lower_M'])} to {rate(prior['upper_M'])}). It comes from the same file, "
            f"so it is not independent evidence.{doubt}"
        )
    yield (
        f"On simulated stocks that were not used for the answer, the interval held the true M in "
        f"{_often(answer.coverage)}; and on those most like this one, in "
        f"{_often(answer.near_coverage)}. Those obey the assumptions, and a real stock may not."
    )


def _often(share: Share) -> str:
    return f"{share.value:.1%} of {share.tries:,} (Monte Carlo error {100 * share.mcse:.1f})"


def fishing_table(answer: StockEstimate) -> TextTable:
    """Lay out M at each known value of F over M."""
    rows = [
        [f"{ratio:.3g}", *map(rate, rates)]
        for ratio, *rates in answer.by_fishing.itertuples(index=False)
    ]
    return TextTable("M if F over M were known", ["F over M", *_RATE], rows, left=())


def shapes_table(answer: StockEstimate) -> TextTable:
    """Lay out each shape's weight, and M under it."""
    rows = [
        [name, percent(before, digits=0), percent(weight, mcse, digits=0), *map(rate, rates)]
        for name, before, weight, mcse, *rates in answer.shapes.itertuples(index=False)
    ]
    title = "Shapes of M with age: the weight of each (Monte Carlo error), and adult M under it"
    return TextTable(title, ["Shape", "Before", "After", *_RATE], rows)


def stated_table(answer: StockEstimate) -> TextTable:
    """Lay out everything that the simulations rest on."""
    title = "What was simulated. Every value in a range is as likely as any other"
    rows = [[one.what, one.source, one.option, one.value] for one in answer.stated]
    return TextTable(title, ["Setting", "From", "Option", "Value"], rows, left=range(4))
