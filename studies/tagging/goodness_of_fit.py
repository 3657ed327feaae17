"""The check of fit of any tag model as figures and tidy tables, and its bootstrap."""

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
    Replicate,
    p_in_words,
    parametric_bootstrap,
)
from studies.output.display import TextTable, number
from studies.output.progress import progress_bar


def check_headline(check: FitCheck | None, bootstrap: Bootstrap | None = None) -> dict[str, Any]:
    """Gather the figures of a check, which are blank if there is none, and of any bootstrap."""
    figures = check.figures if check else dict.fromkeys(FIGURES, np.nan)
    return figures | (bootstrap.figures if bootstrap else {})


def check_rows(figures: dict[str, Any]) -> list[list[str]]:
    """Take the figures of `check_headline` out of ``figures``, as labelled rows for reading."""
    overdispersion, predicted, p_value = (figures.pop(name) for name in FIGURES)
    if np.isnan(p_value):
        return []
    rows = [
        ["Check of fit", f"{'FAILED' if p_value < LEVEL else 'passed'}, {p_in_words(p_value)}"],
        [
            "Overdispersion",
            "cannot be told" if np.isnan(overdispersion) else number(overdispersion, 2),
        ],
        ["Recoveries predicted", f"{predicted:,.0f}"],
    ]
    if "bootstrap_replicates" in figures:
        names = [name for name in figures if name.startswith("bootstrap_")]
        own = {name.removeprefix("bootstrap_"): figures.pop(name) for name in names}
        mean, se, lower, upper = (number(own[n], 4) for n in ("mean", "se", "lower", "upper"))
        rows += [
            ["Bootstrap fits", f"{own['replicates']:,}, of which {own['failures']:,} failed"],
            ["Bootstrap mean and SE", f"{mean}, {se}"],
            ["Bootstrap 95% range", f"{lower} to {upper}"],
            ["Bootstrap check of fit", p_in_words(own["p_value"])],
        ]
    return rows


def check_tables(check: FitCheck) -> dict[str, pd.DataFrame]:
    """Give the tests, and observed against predicted for each grouping, as tables by name."""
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


def bootstrap_tables(bootstrap: Bootstrap | None) -> dict[str, pd.DataFrame]:
    """Give the table of a bootstrap's estimates by name, if there is a bootstrap."""
    return {"bootstrap": pd.DataFrame({"estimate": bootstrap.estimates})} if bootstrap else {}


def bootstrapped(
    replicate: Replicate,
    check: FitCheck,
    replicates: int,
    seed: int,
    progress: bool = False,
    name: str = "Bootstrap",
) -> Bootstrap:
    """Run `parametric_bootstrap`, with a bar of this name on standard error if ``progress``."""
    with progress_bar(name, replicates, progress) as advance:
        return parametric_bootstrap(replicate, check, replicates, seed, lambda: advance(1))
