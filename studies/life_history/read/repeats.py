"""Doubting a file in which one fish has several rows, as back-calculated lengths do."""

import re
from typing import Any

import numpy as np
import pandas as pd

from opmodel.core.arrays import Floats, Ints
from studies.io import cells
from studies.io.headers import header_key, plain_name
from studies.io.table import Table

_FISH_ID = re.compile(
    r"id|(fish|specimen|individual|indiv|ind|animal|otolith|tag|pit|pittag)(id|no|nr|num|number|code)"
    r"|fish|specimen|individual|tag|pittag|idfish"
)
#: The numbering of fish may start again with each value of such a column.
_BATCH = re.compile(
    r"(^|_)(haul|tow|set|net|station|site|lake|river|stream|area|region|location|trip|cruise|"
    r"survey|vessel|sample|species|sex)(id|no)?(_|$)"
)
_TIME = re.compile(r"(^|_)(year|yr|date|month|season)(_|$)")
#: With fewer different values than this, a column holds labels and not ids.
_FEWEST_IDS = 5
#: Rows under one id are different fish if the older is the shorter in over this share of pairs.
_SHRINKING = 0.1
#: They are the same fish in later years if over this share of them keep their year of birth.
_SAME_COHORT = 0.9


def doubt_repeated_fish(table: Table, age: Floats, length: Floats | None = None) -> None:
    """Keep a caution on a table in which some group has the id of a fish more than once."""
    headers = [header for header in table.unused if _FISH_ID.fullmatch(header_key(header))]
    if not headers:
        return
    columns = table.other_columns()
    columns |= {name: table.texts(name, blanks=True) for name in ("year", "sex") if name in table}
    texts = pd.DataFrame(columns)
    group = table.group_numbers()
    batches = [header for header in columns if _BATCH.search(plain_name(header))]
    times = [header for header in columns if _TIME.search(plain_name(header))]
    for header in headers:
        ids = [text for text in set(columns[header]) if not cells.is_missing(text)]
        if len(ids) < _FEWEST_IDS:
            continue
        known = texts[header].isin(ids).to_numpy()
        fish = _numbered(texts, [group, header, *batches])
        if times and not any(_follows_cohorts(fish, texts[time], age) for time in times):
            fish = _numbered(texts, [fish, *times])
        rows, distinct = known.sum(), len(np.unique(fish[known]))
        if distinct == rows:
            continue
        if length is None or not _some_shrink(fish[known], age[known], length[known]):
            table.guess(
                f"{header} repeats, so {rows:,} rows may be only {distinct:,} fish; each row is "
                "taken as another fish, which can bias results and make their errors too small: "
                "keep one row for each fish, such as that at capture"
            )


def _numbered(texts: pd.DataFrame, keys: list[Any]) -> Ints:
    """Give one number to the rows that agree in some keys, each a header or a column of values."""
    return np.asarray(texts.groupby(keys, sort=False).ngroup(), dtype=np.int64)


def _follows_cohorts(fish: Ints, years: "pd.Series[str]", age: Floats) -> bool:
    """Tell whether the rows under each id grow a year older with each year."""
    born = pd.to_numeric(years, errors="coerce") - np.floor(age)
    steps = born.groupby(fish).diff().dropna()
    return bool((steps == 0).mean() > _SAME_COHORT)


def _some_shrink(fish: Ints, age: Floats, length: Floats) -> bool:
    """Tell whether rows under one id are often shorter when older, as one fish would not be."""
    rows = pd.DataFrame({"fish": fish, "age": age, "length": length}).dropna()
    steps = rows.sort_values("age", kind="stable").groupby("fish").diff()
    shrinks = steps["length"][steps["age"] > 0] < 0
    return bool(shrinks.sum() >= 3 and shrinks.mean() > _SHRINKING)
