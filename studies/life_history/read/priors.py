"""A lognormal prior on M, from what ``prior`` or ``estimate`` printed or saved."""

import json
from typing import NamedTuple

import numpy as np

from studies.errors import InputError, collecting_messages, tell
from studies.io.cells import is_missing
from studies.io.grids import Grid, Row, is_workbook
from studies.io.headers import Columns
from studies.io.options import ReadOptions, Source
from studies.io.sources import DataSource, as_source
from studies.io.table import Table, find_table, read_valid_rows
from studies.io.text import read_text

_COLUMNS: Columns = {
    "median_M": ("M",),
    **dict.fromkeys(("sd_of_log_M", "estimator", "first_age", "last_age", "status", "reason"), ()),
}
_SAVED = ("estimate.csv", "prior.csv")


class SavedPrior(NamedTuple):
    """A prior's median and log SD, any ages that it is the mean over, and any doubt about it."""

    median: float
    log_sd: float
    ages: tuple[int, int] | None
    reason: str


def _saved_table(source: DataSource) -> DataSource:
    """Give the source itself, or the table that a command left in a folder or a report's tables."""
    if not source.is_folder:
        return source
    tables = [table for table in source.files() if table.stem + (table.suffix or ".csv") in _SAVED]
    if len(tables) != 1:
        raise InputError(
            f"{source}: a prior's folder has one of {' or '.join(_SAVED)}; give the file"
        )
    return tables[0]


def read_prior(source: Source, options: ReadOptions) -> SavedPrior:
    """Read the combined row of ``prior``, or the answer of ``estimate``: a table, or JSON."""
    source = _saved_table(as_source(source, "the prior"))
    is_text = source.is_file and not is_workbook(source)
    text = read_text(source, options.encoding) if is_text else ""
    with collecting_messages(hold=True) as notes:
        if text.lstrip().startswith(("{", "[")):
            table = Table(_json_grid(source, text), _COLUMNS, ReadOptions(decimal="point"))
        else:
            table = find_table(source, _COLUMNS, options)
    tell(*(message for message in notes if "columns not used" not in message.text))
    if "median_M" not in table or "sd_of_log_M" not in table:
        raise InputError(
            f"{source}: a prior needs median_M (or M) and sd_of_log_M, as opmodel prior and "
            "opmodel estimate give in their CSV or JSON"
        )
    return read_valid_rows([table], lambda: _prior(table))


def _json_grid(source: DataSource, text: str) -> Grid:
    """Lay out one JSON object, or a list of them, as a table of the columns that matter."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: this is not whole JSON ({error})") from error
    objects = content if isinstance(content, list) else [content]
    if not objects or not all(isinstance(entry, dict) for entry in objects):
        raise InputError(
            f"{source}: this JSON is not what opmodel prior or opmodel estimate prints"
        )
    names = [name for name in ("M", *_COLUMNS) if name in objects[0]] or ["status"]
    rows = [
        ["" if entry.get(name) is None else str(entry[name]) for name in names] for entry in objects
    ]
    return Grid(str(source), [Row(line, cells) for line, cells in enumerate([names, *rows])])


def _prior(table: Table) -> SavedPrior:
    if "estimator" in table and "combined" in table.texts("estimator"):
        table = table.only(np.flatnonzero(np.array(table.texts("estimator")) == "combined"))
    if len(table) > 1:
        raise InputError(f"{table.source}: it has {len(table)} priors; keep only your stock's")
    reason = table.texts("reason", blanks=True)[0] if "reason" in table else ""
    median, log_sd = (table.numbers(name, blanks=True)[0] for name in ("median_M", "sd_of_log_M"))
    if not (median > 0 and log_sd > 0):
        cause = f" ({reason})" if reason else ""
        raise InputError(f"{table.place(0)}: the median and the log SD must be above 0{cause}")
    ages = None
    if "first_age" in table and "last_age" in table:
        first, last = (int(table.numbers(n, whole=True)[0]) for n in ("first_age", "last_age"))
        ages = first, last
    reason = "; ".join(doubt for doubt in (*table.cautions, reason) if not is_missing(doubt))
    return SavedPrior(float(median), float(log_sd), ages, reason)
