"""Working on stocks group by group, so that one which fails does not stop the rest."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from estimators.results import Status, Verdict, joined
from opmodel.core.arrays import Floats
from studies.groups import fit_groups
from studies.io.groups import Group
from studies.life_history.read.stocks import Stocks, some_stocks
from studies.output.tables import stacked

Labels = Mapping[str, str]
Given = TypeVar("Given")
Made = TypeVar("Made")
#: Starts each part of a failure's reason that is only a caution about the inputs.
CAUTION_MARK = "caution: "


class Block(NamedTuple):
    """One group's table of results. Without groups, there is one block with no labels.

    Parameters
    ----------
    labels
        The group's label under each header.
    table
        Its rows. A group that failed has one, with its status and reason.
    """

    labels: Labels
    table: pd.DataFrame


def groups_of(stocks: Stocks, without: str = "") -> list[Group]:
    """Gather the stocks that have the same labels, but for the one under the header ``without``."""
    members: dict[tuple[tuple[str, str], ...], list[int]] = {}
    for row, labels in enumerate(stocks.labels or [{}] * len(stocks.names)):
        key = tuple((header, label) for header, label in labels.items() if header != without)
        members.setdefault(key, []).append(row)
    return [Group(dict(key), np.array(rows)) for key, rows in members.items()]


def one_by_one(stocks: Stocks) -> list[tuple[Labels, Stocks]]:
    """Give each stock with its labels, and its name too if the labels do not tell it apart."""
    groups = groups_of(stocks)
    if len(stocks.names) > 1 and not groups[0].labels:
        raise ValueError(
            f"there are {len(stocks.names)} stocks; choose one with --stock, or give --by"
        )
    shared = len(groups) < len(stocks.names)
    return [
        (
            {**group.labels, "stock": stocks.names[row]} if shared else group.labels,
            some_stocks(stocks, [row]),
        )
        for group in groups
        for row in group.rows.tolist()
    ]


def each_group(
    groups: Sequence[tuple[Labels, Given]],
    work: Callable[[Given], Made],
    failed: Callable[[pd.DataFrame], Made],
) -> list[tuple[Labels, Made]]:
    """Do some work on each group. One that fails gets ``failed`` of a row that says why.

    If all fail, the first failure is raised.
    """

    def as_row(verdict: Verdict) -> Made:
        return failed(pd.DataFrame({"status": [verdict.status.words], "reason": [verdict.reason]}))

    return fit_groups(groups, work, as_row)


def joined_blocks(blocks: Sequence[Block]) -> pd.DataFrame:
    """Stack the groups' tables under their labels, with the columns in the order of the fullest."""
    fullest_first = sorted((block.table for block in blocks), key=lambda table: -table.shape[1])
    columns = list(dict.fromkeys(name for table in fullest_first for name in table))
    table = stacked((block.labels, block.table.reindex(columns=columns)) for block in blocks)
    if all(len(block.table.columns) == len(columns) for block in blocks):
        return table
    return table.astype({name: "Int64" for name in ("year", "age") if name in columns})


def with_status(table: pd.DataFrame, reasons: Sequence[str] | str) -> pd.DataFrame:
    """Add the columns ``status`` and ``reason`` to rows of estimates: a reason makes a caution."""
    each = [reasons] * len(table) if isinstance(reasons, str) else list(reasons)
    words = [(Status.CAUTION if reason else Status.OK).words for reason in each]
    return table.assign(status=words, reason=each)


def doubts_about(stocks: Stocks, row: int = 0) -> str:
    """Join all the cautions about a stock's inputs, which may explain why one is missing."""
    return joined(*(caution.reason for caution in stocks.inputs.cautions(row)))


def year_header(stocks: Stocks) -> str:
    """Find which of the headers that the stocks were divided by is the year, if any is."""
    years = [] if stocks.years is None else [f"{year:g}" for year in stocks.years]
    for header in stocks.labels[0] if stocks.labels else ():
        if header.casefold() == "year" or [own[header] for own in stocks.labels] == years:
            return header
    return ""


def years_of(stocks: Stocks) -> Floats:
    """The year of each row of a table of annual inputs."""
    years = stocks.years
    if years is None and (header := year_header(stocks)):
        labels = [own[header] for own in stocks.labels]
        years = np.array([float(label) if label.isdecimal() else np.nan for label in labels])
    if years is None or np.isnan(years).any() or len(set(years)) < len(years):
        raise ValueError(
            "it needs a year column, with one row for each year; "
            "give --by year for a file of fish, and --by COLUMN for several stocks"
        )
    return years
