"""Several estimators' results on one set of data, as a table."""

from collections.abc import Mapping

import pandas as pd

from estimators.results import Estimate


def estimate_table(results: Mapping[str, Estimate], value: str) -> pd.DataFrame:
    """A row for each constant estimate, whose column is named ``value``."""
    return pd.DataFrame(
        {"estimator": name, value: float(own.value), "se": float(own.se)}
        | {"lower": float(own.lower), "upper": float(own.upper)}
        | {"status": own.status.words, "reason": own.reason}
        for name, own in results.items()
    )
