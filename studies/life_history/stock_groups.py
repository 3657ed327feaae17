"""Stocks in groups, each group's table of results, and the cautions and failures in it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from estimators.life_history.schedules import are_whole
from estimators.results import Status, Verdict, joined, separated
from opmodel.core.arrays import Floats
from studies.groups import fit_groups
from studies.io.groups import Group, title_of
from studies.life_history.read.stocks import Stocks, some_stocks
from studies.output.display import TextTable, from_frame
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


# The reasons in a table of results, each said once with the rows that it concerns.

_MOST_NAMES = 6


def reasons_of(rows: pd.DataFrame, by: Sequence[str] = ()) -> pd.DataFrame:
    """List each status and reason, with the values of the columns ``by`` at which it holds.

    Ages and years are given as ranges, apart for each set of names that has different ones.
    """
    every, rows = rows, rows[rows["status"] != Status.OK.words]
    rows = rows.assign(reason=rows["reason"].map(separated)).explode("reason")
    marked = np.array([reason.startswith(CAUTION_MARK) for reason in rows["reason"]], dtype=bool)
    rows = rows.assign(
        status=np.where(marked, Status.CAUTION.words, rows["status"]),
        reason=[reason.removeprefix(CAUTION_MARK) for reason in rows["reason"]],
    )
    named = [name for name in by if name in rows and name not in ("age", "year")]
    ranged = [name for name in by if name in rows and name in ("age", "year")]
    keys = ["status", "reason", *named]
    among = {name: _distinct(every[name]) for name in ranged}
    found = pd.DataFrame(
        [
            [*key, *(_ranges(_distinct(own[name]), among[name]) for name in ranged)]
            for key, own in rows.groupby(keys, sort=False)
        ],
        columns=[*keys, *ranged],
    )
    if named:
        same = found.groupby(["status", "reason", *ranged], sort=False)
        found = same[named].agg(_some).reset_index()
    return found[["status", *named, *ranged, "reason"]]


def reason_tables(rows: pd.DataFrame, by: Sequence[str], title: str = "") -> Iterator[TextTable]:
    """Lay out `reasons_of` for reading, if there are any."""
    found = reasons_of(rows, by)
    if len(found):
        filled = [name for name in found if (found[name] != "").any()]
        yield from_frame(title or "Cautions and failures", found[filled])


def readable(
    title: str, table: pd.DataFrame, by: Sequence[str], digits: int
) -> Iterator[TextTable]:
    """Lay out results without empty columns, and with the long reasons in a table underneath."""
    shown = table.drop(columns="reason").dropna(axis="columns", how="all")
    if (table["status"] == Status.OK.words).all():
        shown = shown.drop(columns="status")
    yield from_frame(title, shown, digits)
    yield from reason_tables(table, by)


def readable_blocks(
    title: str, blocks: Sequence[Block], by: Sequence[str], digits: int
) -> Iterator[TextTable]:
    """Lay out each group's results as `readable` does, under the group's name."""
    for labels, table in blocks:
        named = f"{title_of(labels)}: {title}" if labels else title
        if len(table.columns.drop(["status", "reason", *by], errors="ignore")):
            yield from readable(named, table, by, digits)
        else:
            yield from reason_tables(table, by, named)


def sentences(rows: pd.DataFrame, by: Sequence[str]) -> list[str]:
    """Put each of `reasons_of` on one line, as in "caution (age 0): the size is near zero"."""
    lines = []
    for found in reasons_of(rows, by).to_dict("records"):
        places = [
            f"{name} {found[name]}" if name in ("age", "year") else found[name]
            for name in by
            if found.get(name)
        ]
        where = f" ({'; '.join(places)})" if places else ""
        lines.append(" ".join(f"{found['status']}{where}: {found['reason']}".split()))
    return lines


def _distinct(values: "pd.Series[float]") -> Floats:
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    return np.unique(numbers[~np.isnan(numbers)])


def _ranges(numbers: Floats, among: Floats) -> str:
    """Write numbers as runs: "1-5, 8". Fractions run on if none of ``among`` lies between them."""
    places = numbers if are_whole(among) else np.searchsorted(among, numbers)
    runs = np.split(numbers.round(3), np.flatnonzero(np.diff(places) > 1) + 1)
    return ", ".join(
        f"{run[0]:g}-{run[-1]:g}" if len(run) > 1 else f"{run[0]:g}" for run in runs if len(run)
    )


def _some(names: "pd.Series[str]") -> str:
    """List the first few distinct names, and count the rest."""
    distinct = list(dict.fromkeys(names))
    listed = ", ".join(distinct[:_MOST_NAMES])
    rest = len(distinct) - _MOST_NAMES
    return f"{listed} and {rest} more" if rest > 0 else listed
