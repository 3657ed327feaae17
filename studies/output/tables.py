"""The results of several groups of rows, as one table."""

from collections.abc import Iterable, Mapping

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


# Several estimators' results on one set of data, as a table.


def estimate_table(results: Mapping[str, Estimate], value: str) -> pd.DataFrame:
    """A row for each constant estimate, whose column is named ``value``."""
    return pd.DataFrame(
        {"estimator": name, value: float(own.value), "se": float(own.se)}
        | {"lower": float(own.lower), "upper": float(own.upper)}
        | {"status": own.status.words, "reason": own.reason}
        for name, own in results.items()
    )
