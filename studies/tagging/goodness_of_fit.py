"""The goodness of fit of any tag model, and its bootstrap: as numbers, tables and words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators.tagging.goodness_of_fit import (
    FIGURES,
    LEVEL,
    LIBERTY,
    Bootstrap,
    Comparison,
    FitCheck,
    p_in_words,
)
from studies.output.display import TextTable, number

EXPLANATION = (
    "Observed recoveries are tested against those predicted: by the scatter of the counts, by "
    "their total, and by groupings such as time at liberty and cohort. The tests share a level of "
    f"{LEVEL:.0%} equally. Overdispersion is the variance of the counts over that which the model "
    "assumes. Passing does not show that M is right: a wrong reporting rate or tagging mortality "
    "moves M and leaves little trace in the fit."
)


def check_headline(check: FitCheck | None, bootstrap: Bootstrap | None = None) -> dict[str, Any]:
    """Gather the main numbers of a check, blank if there is none, and of any bootstrap."""
    numbers = check.figures if check else dict.fromkeys(FIGURES, np.nan)
    return numbers | (bootstrap.figures if bootstrap else {})


def check_tables(check: FitCheck | None) -> dict[str, pd.DataFrame]:
    """Give the tests, and observed against predicted for each grouping, as tables by name."""
    if check is None:
        return {}
    tests = {
        "test": list(check.p_values),
        "p_value": list(check.p_values.values()),
        "passed": [name not in check.failed for name in check.p_values],
    }
    tables = {"fit_tests": pd.DataFrame(tests)}
    for name, groups in check.comparisons.items():
        heading = name.replace(" ", "_")
        tables[f"fit_by_{heading}"] = _comparison_table(heading, groups, check)
    return tables


def _comparison_table(heading: str, groups: Comparison, check: FitCheck) -> pd.DataFrame:
    lower, upper = groups.chance_range(check.widening)
    columns = {
        heading: groups.names,
        "observed": groups.observed,
        "predicted": groups.predicted,
        "ratio": groups.observed / groups.predicted,
        "chance_lower": lower,
        "chance_upper": upper,
        "residual": groups.residual,
        "weighted_ratio": groups.weighted_ratio,
        "weighted_residual": groups.weighted_residual,
    }
    return pd.DataFrame(columns)


def outcome(p_value: float) -> str:
    """Say whether a fit passes all its tests together; a dash if it was not tested."""
    verdict = "FAILED" if p_value < LEVEL else "passed"
    return "-" if np.isnan(p_value) else f"{verdict}, {p_in_words(p_value)}"


def check_rows(headline: Mapping[str, Any]) -> list[list[str]]:
    """Lay out the numbers of `check_headline` as labelled rows, for reading."""
    overdispersion, predicted, p_value = (headline[name] for name in FIGURES)
    if np.isnan(p_value):
        return []
    rows = [
        ["Goodness of fit", outcome(p_value)],
        [
            "Overdispersion",
            "cannot be estimated" if np.isnan(overdispersion) else number(overdispersion, 2),
        ],
        ["Recoveries predicted", f"{predicted:,.0f}"],
    ]
    if "bootstrap_replicates" in headline:
        replicates, failures = headline["bootstrap_replicates"], headline["bootstrap_failures"]
        mean, se, lower, upper = (
            number(headline[f"bootstrap_{name}"], 4) for name in ("mean", "se", "lower", "upper")
        )
        rows += [
            ["Bootstrap fits", f"{replicates:,}, of which {failures:,} failed"],
            ["Bootstrap mean and SE", f"{mean}, {se}"],
            ["Bootstrap 95% range", f"{lower} to {upper}"],
            ["Bootstrap goodness of fit", p_in_words(headline["bootstrap_p_value"])],
        ]
    return rows


def tests_table(check: FitCheck) -> TextTable:
    """Lay out each test's outcome, for reading."""
    rows = [
        [name.capitalize(), "FAILED" if name in check.failed else "passed", p_in_words(p_value)]
        for name, p_value in check.p_values.items()
    ]
    title = f"A test fails if p < {LEVEL / len(rows):.3g}"
    return TextTable(title, ["Test", "Outcome", "p value"], rows, left=(0, 1, 2))


def liberty_table(check: FitCheck) -> TextTable:
    """Lay out observed against predicted recoveries by time at liberty, for reading."""
    groups = check.comparisons[LIBERTY]
    columns = {
        "Time at liberty": groups.names,
        "Observed": [f"{count:,.0f}" for count in groups.observed],
        "Predicted": [f"{count:,.1f}" for count in groups.predicted],
        "Ratio": [number(ratio, 2) for ratio in groups.observed / groups.predicted],
    }
    if groups.is_weighted:
        columns["Weighted ratio"] = [number(ratio, 2) for ratio in groups.weighted_ratio]
    rows = list(zip(*columns.values(), strict=True))
    return TextTable("Recoveries by time at liberty", list(columns), rows)
