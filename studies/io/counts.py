"""Whether a table's rows carry counts, or are one fish or tag each.

The header and the numbers must agree. A column is never taken for counts on its numbers alone, and
is never passed over if they look like counts: the user is asked.
"""

import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError, note
from studies.io import cells
from studies.io.headers import column_setting, header_key, plain_name
from studies.io.table import Table

_ENGLISH = "count counts numbers freq frequency frequencies abundance quantity qty tally total"
_OTHER_LANGUAGES = (
    "anzahl häufigkeit stück antal antall aantal fjöldi lukumäärä kpl liczba počet effectif "
    "effectifs fréquence frequence cantidad frecuencia conteo individuos ejemplares abundancia "
    "quantidade frequência frequencia conteggio frequenza adet jumlah количество численность "
    "尾数 個体数 数量"
)
_HOW_MANY = ("n", "no", "nr", "nb", "num", "number", "numbers", "count", "total")
_OF_WHAT = "fish of_fish ind individuals of_individuals caught aged sampled at_age obs"
#: These head serial numbers as often as counts.
_UNCLEAR = ("number", "n", "num", "no", "nr", "nb", "nos", "nombre", "numero", "número")
#: Headers of a column of counts, the clearest first.
COUNT_HEADERS = (
    *_ENGLISH.split(),
    *(f"{many}_{what}" for many, what in product(_HOW_MANY, _OF_WHAT.split())),
    *("fish_count", "individuals", "total_number", "total_count", "total_n"),
    *_OTHER_LANGUAGES.split(),
    *_UNCLEAR,
)
#: A header with one of these words is of something else, unless it starts as "number per" does.
_NOT_COUNTS = re.compile(
    r"(^|_)(id|tag|serial|code|sample|specimen|otolith|year|yr|month|day|date|week|quarter|season"
    r"|cohort|site|station|haul|tow|set|net|trip|cruise|area|region|zone|stratum|lake|gear|mesh"
    r"|fleet|vessel|plant|reader|sex|mat|mature|maturity|stage|age|length|len|tl|fl|sl|size|girth"
    r"|weight|wt|w|mass|mm|cm|g|kg|depth|temp|temperature|lat|latitude|lon|long|longitude)\d*(_|$)"
)
_STARTS_AS_COUNTS = re.compile(r"(n|no|num|numbers?|counts?|catch|fish|tags)_(at|per|by|in|of)_")
#: Enough rows to judge a column by.
_ROWS_JUDGED = 5000


class _Column(NamedTuple):
    """A code for each distinct cell of a column, and its numbers (NaN for any other cell)."""

    codes: Ints
    numbers: Floats


def has_counts(table: Table, name: str, keys: Floats, age: Floats | None = None) -> bool:
    """Tell whether the column ``name`` counts each row's fish or tags. If not, a row is one.

    Open the table with `COUNT_HEADERS` among that column's headers. ``keys`` has a row for each of
    the table's, and holds what would be counted by: the age, or the times and places of a tag.
    ``age``, if the rows have one, helps to tell counts, which fall with it, from sizes.
    """
    named = table.was_named(name)
    if table.options.one_per_row:
        if named:
            raise InputError(f"`one_per_row` and a `column` for {name} disagree; give one of them")
        if name in table:
            note(f"each row is one, as asked, so {table.header(name)} is not used", table.source)
        return False
    if name in table and named:
        return True
    top = table.only(np.arange(min(len(table), _ROWS_JUDGED)))
    rows = _Rows(top, keys[: len(top)], None if age is None else age[: len(top)])
    if name in table:
        header, counts = table.header(name), _column(top.texts(name, blanks=True))
        if not rows.keys_repeat or np.all(counts.numbers == 1):
            return True
        clear = header_key(header) not in (*_UNCLEAR, "index")
        if clear or not _is_serial(counts.numbers):
            if (clear and not rows.rises(counts)) or rows.look_counted_by(header, counts):
                return True
            raise question(table, name, [header])
        note(f"{header} runs 1 by 1, so it is taken for a serial number", table.source)
    suspects = [
        header
        for header, column in rows.others.items()
        if _could_count(header, column.numbers) and rows.look_counted_by(header, column)
    ]
    if suspects:
        raise question(table, name, suspects)
    return False


def question(table: Table, name: str, suspects: Sequence[str]) -> InputError:
    """Make the error that asks whether a table's rows are counts."""
    if not suspects:
        doubt, header = f"there are: {', '.join(table.headers)}", "yours"
    else:
        doubt, header = f"{' or '.join(suspects[:4])} could hold counts", suspects[0]
    return InputError(
        f"{table.source}: no column {name} ({doubt}); name it with {column_setting(name, header)}, "
        "or if each row is one fish, give `one_per_row=True`"
    )


def is_a_grid(table: Table, age: Floats, year: Ints | None = None) -> bool:
    """Tell whether each age has one row for each year, site and so on, as single fish would not."""
    top = table.only(np.arange(min(len(table), _ROWS_JUDGED)))
    age = age[: len(top)]
    labels = _Rows(top, age[:, None], age).labels()
    if year is not None:
        labels = np.column_stack([labels, year[: len(top)]])
    sets_of_labels = len(np.unique(labels, axis=0)) if labels.size else 1
    well_filled = len(age) > 0.5 * sets_of_labels * len(np.unique(age))
    return well_filled and not _repeats(np.column_stack([age, labels]))


class _Rows:
    """The top of a table, as evidence of what its columns are."""

    def __init__(self, table: Table, keys: Floats, age: Floats | None) -> None:
        self.keys, self.age = np.nan_to_num(keys.reshape(len(table), -1), nan=-1), age
        self.keys_repeat = _repeats(self.keys)
        self.others = {header: _column(texts) for header, texts in table.other_columns().items()}

    def labels(self, without: str = "") -> Ints:
        """The codes of the columns that could divide the rows, having few distinct values."""
        few = [
            column.codes
            for header, column in self.others.items()
            if header != without and column.codes.max() < len(column.codes) / 2
        ]
        return np.array(few, dtype=np.int64).reshape(len(few), len(self.keys)).T

    def trend(self, column: _Column) -> float:
        """A column's rank correlation with age; 0 if the rows have none."""
        return 0.0 if self.age is None else _rank_correlation(self.age, column.numbers)

    def rises(self, column: _Column) -> bool:
        """Tell whether a column rises with age, as a size does."""
        return self.trend(column) > 0.5

    def look_counted_by(self, header: str, column: _Column) -> bool:
        """Tell whether a column falls with age, is skewed as counts are, or has rows to itself."""
        known = column.numbers[np.isfinite(column.numbers)]
        if not known.size or self.rises(column):
            return False
        falls = self.trend(column) < -max(0.2, 2.5 / np.sqrt(len(known)))
        whole = bool(np.all(known % 1 == 0))
        skewed = whole and len(np.unique(known)) > 2 and known.mean() > 1.2 * np.median(known)
        return falls or skewed or not _repeats(np.column_stack([self.keys, self.labels(header)]))


def _column(texts: Sequence[str]) -> _Column:
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    readings = [_under_either_mark(text) for text in distinct]
    return _Column(codes.astype(np.int64), np.array(readings, dtype=float)[codes])


def _under_either_mark(text: str) -> float | None:
    with_point = cells.number(text, ".")
    return cells.number(text, ",") if with_point is None else with_point


def _could_count(header: str, numbers: Floats) -> bool:
    """Tell whether neither its header nor its numbers show a column to be something else."""
    words = plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", header))
    if _NOT_COUNTS.search(words) and not _STARTS_AS_COUNTS.match(words):
        return False
    known = numbers[numbers >= 0]
    if len(known) <= len(numbers) / 2 or np.ptp(known) == 0:
        return False
    years = known.min() >= 1900 and known.max() <= 2100
    return not years and not _is_serial(numbers)


def _is_serial(numbers: Floats) -> bool:
    """Tell whether numbers mostly go up by one, as they stand or once they are sorted."""
    if len(numbers) < 4:
        return False
    steps, sorted_steps = np.diff(numbers), np.diff(np.sort(numbers))
    shuffled = len(numbers) >= 10 and sorted_steps.all() and np.mean(sorted_steps == 1) > 0.7
    return bool(np.mean(steps == 1) > 0.7 or shuffled)


def _repeats(rows: Floats) -> bool:
    return len(np.unique(rows, axis=0)) < len(rows)


def _rank_correlation(first: Floats, second: Floats) -> float:
    """Spearman's correlation, or 0 if either has no spread."""
    ranks = pd.DataFrame({"first": first, "second": second}).dropna().rank()
    if ranks.nunique().min() < 2:
        return 0.0
    return float(ranks["first"].corr(ranks["second"]))
