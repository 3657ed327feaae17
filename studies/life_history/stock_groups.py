"""Stocks in groups, and the table of results that each group gets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.results import Status, Verdict, joined
from opmodel.core.arrays import Floats
from studies.groups import Labels
from studies.io.groups import Group
from studies.io.options import Source
from studies.life_history.read.stocks import Stocks, read_stocks, some_stocks
from studies.output.tables import stacked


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


def as_stocks(source: Stocks | Source) -> Stocks:
    """Read a source of stocks, unless that has been done."""
    return source if isinstance(source, Stocks) else read_stocks(source)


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
            f"there are {len(stocks.names)} stocks; choose one with `stock`, or give `by`"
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


def failure_row(verdict: Verdict) -> pd.DataFrame:
    """Give the table of a group that failed, which says why."""
    return pd.DataFrame({"status": [verdict.status.words], "reason": [verdict.reason]})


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
        if header.casefold() == "year" or [row[header] for row in stocks.labels] == years:
            return header
    return ""


def years_of(stocks: Stocks) -> Floats:
    """The year of each row of a table of annual inputs."""
    years = stocks.years
    if years is None and (header := year_header(stocks)):
        labels = [row[header] for row in stocks.labels]
        years = np.array([float(label) if label.isdecimal() else np.nan for label in labels])
    if years is None or np.isnan(years).any() or len(set(years)) < len(years):
        raise ValueError(
            "it needs a year column, with one row for each year; "
            "give `by='year'` for a file of fish, and `by=COLUMN` for several stocks"
        )
    return years
