"""The results of several groups of rows, as one table."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache

import pandas as pd

from estimators.results import Estimate


def stacked(parts: Iterable[tuple[Mapping[str, str], pd.DataFrame]]) -> pd.DataFrame:
    """Put each group's table under the last, with the group's labels as its first columns.

    A label whose header is also a column of results is headed ``by_`` and that.
    """
    listed = list(parts)
    taken = {name for _, table in listed for name in table}
    tables = []
    for labels, table in listed:
        leading = {f"by_{h}" if h in taken else h: label for h, label in labels.items()}
        tables.append(pd.concat([pd.DataFrame(leading, index=table.index), table], axis=1))
    return pd.concat(tables, ignore_index=True)


def stacked_by_name(
    parts: Iterable[tuple[Mapping[str, str], Mapping[str, pd.DataFrame]]],
) -> dict[str, pd.DataFrame]:
    """Stack the groups' tables of each name. A group need not have them all."""
    listed = list(parts)
    names = dict.fromkeys(name for _, tables in listed for name in tables)
    return {
        name: stacked((labels, tables[name]) for labels, tables in listed if name in tables)
        for name in names
    }


class LazyTables(Mapping[str, pd.DataFrame]):
    """Tables by name that take time to make, and so are made only when first read."""

    def __init__(self, make: Callable[[], Mapping[str, pd.DataFrame]]) -> None:
        self._tables = cache(make)

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._tables()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables())

    def __len__(self) -> int:
        return len(self._tables())

    def __repr__(self) -> str:
        return f"<tables: {', '.join(self)}>"


# Several estimators' results on one set of data, as a table.


def estimate_table(results: Mapping[str, Estimate], value: str) -> pd.DataFrame:
    """A row for each constant estimate, whose column is named ``value``."""
    return pd.DataFrame(
        {"estimator": name, value: float(own.value), "se": float(own.se)}
        | {"lower": float(own.lower), "upper": float(own.upper)}
        | {"status": own.status.words, "reason": own.reason}
        for name, own in results.items()
    )
