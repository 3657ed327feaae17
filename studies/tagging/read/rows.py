"""What tables with a row for each tag need: counting rows, first recaptures and bad dates."""

import re

import numpy as np
import pandas as pd

from opmodel.core import limits
from opmodel.core.arrays import Floats
from studies.errors import InputError, note
from studies.io import cells
from studies.io.counts import has_counts, question
from studies.io.groups import label_key
from studies.io.table import Table
from studies.io.times import MOST_BAD_DATES, Mask, Times
from studies.tagging.read.ledger import some_rows
from studies.tagging.read.regions.counts import take_as_one

_WHOLE = re.compile(r"\d+|[1-9]\d{0,2}([., ]\d{3})+")
_FEWEST_SERIAL_NUMBERS = 10
#: Ids that repeat whole rows more often than this name batches or kinds, and not tags.
_MOST_COPIES = 0.2


def keys_of(frame: pd.DataFrame) -> Floats:
    """Number the distinct values in each column, to give the keys that rows are counted by."""
    return frame.apply(lambda column: pd.factorize(column)[0]).to_numpy()


def read_counts(table: Table, name: str, keys: Floats, single: bool) -> Floats | None:
    """Read the tags in each row, or give None if a row is one tag.

    ``keys`` holds what the rows would be counted by. ``single`` is whether ids or dates of
    recapture show the rows to be single tags, unless a column plainly counts them.
    """
    keys = np.nan_to_num(keys, nan=-1)
    named = table.was_named(name)
    if single and not named:
        serial = name in table and len(set(table.cells(name))) == len(table)
        if name not in table or (serial and _run_on(table, name)):
            return None
    if has_counts(table, name, keys):
        if name == "released":
            return read_released(table)
        return table.numbers(name, whole=True, most=limits.TAGS_IN_A_COHORT)
    # Single tags would not be let go, or come back, exactly one at each time.
    distinct = len(np.unique(keys, axis=0)) == len(keys)
    if (
        distinct
        and not (single or table.options.one_per_row)
        and (table.unused or name == "released")
    ):
        raise question(table, name, [])
    take_as_one(table, name)
    return None


def read_released(table: Table, blanks: bool = False) -> Floats:
    """Read the numbers released, which may be fractional.

    Beside plain numbers of three digits, and no clear fraction, 1.019 or 1,019 is over a thousand.
    """
    texts = [
        text for text in set(table.texts("released", blanks=True)) if not cells.is_missing(text)
    ]
    whole = all(map(_WHOLE.fullmatch, texts)) and any(t.isdecimal() and len(t) > 2 for t in texts)
    return table.numbers("released", blanks=blanks, whole=whole, most=limits.TAGS_IN_A_COHORT)


def _run_on(table: Table, name: str) -> bool:
    """Tell whether a column's numbers mostly go up by one once they are sorted."""
    numbers = [cells.number(cell, ".") or 0.0 for cell in table.cells(name)]
    return len(numbers) >= _FEWEST_SERIAL_NUMBERS and np.median(np.diff(np.sort(numbers))) == 1


def read_ids(table: Table) -> list[str]:
    """Read the tags' ids, as they are matched. A blank one is ""."""
    texts = table.texts("tag_id", blanks=True)
    return ["" if cells.is_missing(text) else label_key(text) for text in texts]


def first_of_each_tag(table: Table, released: Floats, recaptured: Floats) -> Mask:
    """Mark the row of each tag's first recapture after its first release. Times may be NaN."""
    rows = pd.DataFrame({"id": read_ids(table), "released": released, "recaptured": recaptured})
    rows = rows[rows["id"] != ""].sort_values(["released", "recaptured"], kind="stable")
    header = table.header("tag_id")
    copies = rows.duplicated()
    if copies.sum() > max(_MOST_COPIES * len(table), 1):
        raise InputError(
            f"{table.source}: {header} is read as each tag's id, but {copies.sum():,} rows have "
            "the id and times of an earlier one; if it is not an id, give it another header"
        )
    repeats = rows["id"].duplicated()
    let_go_again = rows["released"] > rows.groupby("id")["released"].transform("min")
    later, doubtful = np.zeros((2, len(table)), dtype=bool)
    later[rows.index[repeats]] = True
    doubtful[rows.index[let_go_again | copies]] = True
    if (later & ~doubtful).any():
        again = some_rows(table, later & ~doubtful)
        note(f"{table.source}: only a tag's first recapture is used, which leaves out {again}")
    if doubtful.any():
        table.guess(
            f"{header} comes again, in a copy or with a later release, in "
            f"{some_rows(table, doubtful)}; only the first is used"
        )
    return ~later


def comes_before(release: Floats, recapture: Times) -> Mask:
    """Mark the recaptures that were over before their release."""
    if recapture.exact:
        return np.asarray(recapture.start < release - 1e-9)
    return np.asarray(recapture.start + 1 / recapture.parts < release + 1e-9)


def usable_times(table: Table, release: Floats, recapture: Times, caught: Mask) -> Floats:
    """Give the times of recapture, with NaN for those that are missing or impossible.

    Such rows are counted in a caution. If they are many, they are bad rows.
    """
    early = caught & comes_before(release, recapture)
    faults = {
        "is missing": caught & ~recapture.given,
        "cannot be read": caught & recapture.given & ~recapture.known,
        "is before the release": early,
    }
    bad = early | (caught & ~recapture.known)
    if bad.sum() > MOST_BAD_DATES * caught.sum():
        for fault, rows in faults.items():
            table.refuse_where(rows, None, f"the time of recapture {fault}")
    if bad.any():
        said = [f"{fault} in {some_rows(table, own)}" for fault, own in faults.items() if own.any()]
        table.guess(
            f"the time of recapture {' and '.join(said)}; such fish are left out, with the same "
            "share of those never seen again"
        )
    return np.where(bad, np.nan, recapture.start)


def dated_releases(table: Table, release: Times) -> Mask:
    """Mark the rows that have a time of release, and count the others in a caution."""
    undated = ~release.known
    if undated.sum() > MOST_BAD_DATES * len(table):
        table.refuse_where(undated, None, "the time of release is missing or cannot be read")
    if undated.any():
        table.guess(
            f"the time of release is missing or cannot be read in {some_rows(table, undated)}; "
            "such fish are left out"
        )
    return ~undated
