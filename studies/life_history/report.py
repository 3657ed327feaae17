"""What the life-history reports share: the reasons in a table of results, and a page's sections."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.contract import Estimator
from estimators.life_history.schedules import are_whole
from estimators.results import Status, separated
from opmodel.core.arrays import Floats
from opmodel.observed.messages import Message
from opmodel.observed.observations import SCALAR_INPUTS
from studies.groups import group_messages
from studies.io.groups import title_of
from studies.life_history.estimation import CAUTION_MARK, has_errors
from studies.life_history.read.stocks import Stocks
from studies.life_history.stock_groups import Block
from studies.output import blocks as layout
from studies.output.display import TextTable, from_frame
from studies.output.report import METHOD, verdict_messages
from studies.output.wording import listed, references

#: The columns whose values are given as runs, such as "1-5, 8", and not one by one.
_RANGED = ("age", "year")
_MOST_STOCKS_ON_A_PAGE = 200
_INPUT_ERROR = (
    "Errors in the inputs are carried through by Monte Carlo. Those of fits to fish are drawn "
    "jointly, from a bootstrap. Any others are drawn independently, though Linf and K are "
    "correlated."
)
_NO_INPUT_ERROR = "The inputs are taken as exact."


class Reason(NamedTuple):
    """One caution or cause of failure, and in words the rows that have it."""

    status: str
    text: str
    where: str

    def __str__(self) -> str:
        where = f" ({self.where})" if self.where else ""
        return " ".join(f"{self.status}{where}: {self.text}".split())


def reasons_of(rows: pd.DataFrame, by: Sequence[str] = ()) -> list[Reason]:
    """Give each reason once, with the values of the columns ``by`` at which it holds.

    A reason that holds at different ages or years for different names is given for each.
    """
    has_reason = rows["status"] != Status.OK.words
    if not has_reason.any():
        return []
    by = [column for column in by if column in rows]
    ranged = [column for column in by if column in _RANGED]
    named = [column for column in by if column not in _RANGED]
    doubtful = rows.loc[has_reason, ["status", "reason", *named, *ranged]]
    numbers: dict[tuple[str, str], dict[tuple[str, ...], list[Sequence[float]]]] = {}
    split = cache(_split)
    for status, reason, *values in doubtful.drop_duplicates().itertuples(index=False):
        names, place = tuple(values[: len(named)]), values[len(named) :]
        for part in split(status, reason):
            numbers.setdefault(part, {}).setdefault(names, []).append(place)
    every = {column: _distinct(rows[column].unique()) for column in ranged}
    reasons = []
    for (status, text), of_names in numbers.items():
        alike: dict[tuple[str, ...], list[tuple[str, ...]]] = {}
        for names, places in of_names.items():
            columns = zip(ranged, zip(*places, strict=True), strict=True)
            runs = tuple(_runs(column, _distinct(at), every[column]) for column, at in columns)
            alike.setdefault(runs, []).append(names)
        for runs, sharing in alike.items():
            lists = [listed(dict.fromkeys(names)) for names in zip(*sharing, strict=True)]
            reasons.append(Reason(status, text, "; ".join(filter(None, [*lists, *runs]))))
    return reasons


def _split(status: str, reason: str) -> list[tuple[str, str]]:
    """Give each part of a reason with its status. A failure may have cautions among its parts."""
    return [
        (Status.CAUTION.words, part.removeprefix(CAUTION_MARK))
        if part.startswith(CAUTION_MARK)
        else (status, part)
        for part in separated(reason)
    ]


def _distinct(numbers: Iterable[float]) -> Floats:
    return np.unique([float(number) for number in numbers if pd.notna(number)])


def _runs(column: str, numbers: Floats, among: Floats) -> str:
    """Write numbers as "age 1-5, 8". Fractions run on if none of ``among`` lies between them."""
    if not numbers.size:
        return ""
    places = numbers if are_whole(among) else np.searchsorted(among, numbers)
    runs = np.split(numbers.round(3), np.flatnonzero(np.diff(places) > 1) + 1)
    texts = (f"{run[0]:g}-{run[-1]:g}" if len(run) > 1 else f"{run[0]:g}" for run in runs)
    return f"{column} {', '.join(texts)}"


def reason_messages(blocks: Iterable[Block], by: Sequence[str]) -> list[Message]:
    """Give each reason in the groups' tables as a caution."""
    return group_messages(
        (labels, [message for why in reasons_of(table, by) for message in verdict_messages(*why)])
        for labels, table in blocks
    )


def reason_tables(rows: pd.DataFrame, by: Sequence[str], title: str) -> Iterator[TextTable]:
    """Lay out the reasons, if there are any, to stand under a table that has stars or gaps."""
    if cells := [[why.status, why.where, why.text] for why in reasons_of(rows, by)]:
        yield TextTable(title, ["status", "where", "reason"], cells, left=(0, 1, 2))


def group_tables(title: str, blocks: Iterable[Block], digits: int = 4) -> Iterator[TextTable]:
    """Lay out each group that has results, without its reasons or any empty column."""
    for labels, table in blocks:
        if table.select_dtypes("number").empty:
            continue
        shown = table.drop(columns="reason").dropna(axis="columns", how="all")
        if (table["status"] == Status.OK.words).all():
            shown = shown.drop(columns="status")
        yield from_frame(f"{title_of(labels)}: {title}" if labels else title, shown, digits)


def describe(member: Estimator) -> dict[str, str]:
    """Give what a page says of an estimator, as text that a result can keep."""
    return {
        "estimator": member.id,
        "method": member.description or member.name,
        "valid for": member.valid,
        "source": member.citation,
    }


def about_input_error(stocks: Stocks | None, table: pd.DataFrame) -> list[str]:
    """Say whether a table of results allows for errors in the stocks' inputs, and how."""
    if {"input_lower", "sd_from_inputs"} & set(table.columns):
        return [_INPUT_ERROR]
    return [_NO_INPUT_ERROR] if stocks else []


def page_sections(
    figures: Iterable[layout.Block],
    stocks: Stocks | None,
    estimators: Sequence[Mapping[str, str]],
    assumptions: Sequence[str],
    also_cited: Sequence[str] = (),
) -> dict[str, Iterable[layout.Block]]:
    """Give what follows the result on a page: the figures, and what a reviewer needs to know."""
    method: list[layout.Block] = [layout.Bullets(assumptions)]
    if estimators:
        method.append(from_frame("Estimators", pd.DataFrame(estimators)))
    works = references(filter(None, [*(row["source"] for row in estimators), *also_cited]))
    return {
        "Figures": figures,
        "Inputs": _input_blocks(stocks) if stocks else (),
        METHOD: method,
        "References": [layout.Bullets(works)] if works else (),
    }


def _input_blocks(stocks: Stocks) -> Iterator[layout.Block]:
    names = [name for name in SCALAR_INPUTS if name in stocks.inputs.given]

    def cell(name: str, row: int) -> str:
        value, sd = stocks.inputs[name][row], stocks.sds[name][row] if name in stocks.sds else 0
        return "-" if np.isnan(value) else f"{value:.4g}" + (f" ({sd:.2g})" if sd > 0 else "")

    shown = stocks.names[:_MOST_STOCKS_ON_A_PAGE]
    rows = [[stock, *(cell(name, row) for name in names)] for row, stock in enumerate(shown)]
    title = "With the SD in brackets, where it is known" if has_errors(stocks, {}) else ""
    yield TextTable(title, ["stock", *names], rows)
    if len(stocks.names) > len(shown):
        yield layout.Paragraph(f"The first {len(shown)} of {len(stocks.names):,} stocks are shown.")
