"""The reasons in a table of results, each said once with the rows that it concerns."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from estimators.life_history.schedules import are_whole
from estimators.results import Status, separated
from opmodel.core.arrays import Floats
from studies.io.groups import title_of
from studies.life_history.stock_groups import CAUTION_MARK, Block
from studies.output.display import TextTable, from_frame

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
