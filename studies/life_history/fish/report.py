"""The fits to a file of fish, as tables, as JSON and as a species file."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from estimators.results import Status, joined, separated
from studies.life_history.fish.fits import RESULTS
from studies.life_history.fish.results import FIT_OF, FishFit
from studies.output.display import TextTable, number
from studies.output.tables import stacked

_INPUTS = ("linf_cm", "k_per_yr", "t0_yr", "tmat_yr", "tmax_yr", "lmat_cm", "lw_a", "lw_b")
_ORDER = tuple(dict.fromkeys((*_INPUTS, *RESULTS["mean_length"], *FIT_OF)))
#: Their errors all but cancel, so drawn independently they would be far too large.
_OPPOSED = ("lw_a", "lw_b")
SPECIES_HEADING = "# Fitted by opmodel fit-fish."
SPECIES_KEYS = {"name", *(key + end for key in _ORDER for end in ("", "_sd", "_caution"))}
_SPECIES_ADVICE = """
# The errors below are read as independent, and those of lw_a and lw_b are left out.
# To keep the fits' joint error, give the file of fish itself to compare, schedule or prior.
"""


def input_table(fit: FishFit) -> pd.DataFrame:
    """A row for each result, with its standard error and its 95% bootstrap interval."""
    rows = []
    for name in _ORDER:
        draws = fit.draws.get(name, np.array([]))
        draws = draws[np.isfinite(draws)]
        has_interval = draws.size and name in fit.se
        lower, upper = np.quantile(draws, (0.025, 0.975)) if has_interval else (np.nan, np.nan)
        rows.append(
            {
                "input": name,
                "value": fit.values.get(name, np.nan),
                "se": fit.se.get(name, np.nan),
                "lower": lower,
                "upper": upper,
                "n": fit.fits[FIT_OF[name]].n,
                "status": fit.status(name).words,
                "reason": fit.reason(name),
            }
        )
    return pd.DataFrame(rows)


def correlation_table(fit: FishFit) -> pd.DataFrame:
    """A row for each pair of results of one fit."""
    rows = [(*pair, r) for one in fit.fits.values() for pair, r in one.correlations.items()]
    return pd.DataFrame(rows, columns=["input", "other", "correlation"])


def by_group(fits: Sequence[FishFit], table: Callable[[FishFit], pd.DataFrame]) -> pd.DataFrame:
    """Make a table for each group, and put each under the last."""
    parts = [(fit.measured.labels, table(fit)) for fit in fits]
    return stacked([(labels, part) for labels, part in parts if len(part)] or parts[:1])


def summary(fit: FishFit) -> dict[str, Any]:
    """Everything about one group's fits, for JSON.

    It has ``converged`` unless a fit failed or none was possible. A fit for which the file has no
    data does not count against it.
    """
    failed = [
        one for one in fit.fits.values() if one.status not in (Status.OK, Status.MISSING_INPUT)
    ]
    if not fit.values:
        failed = failed or list(fit.fits.values())
    doubts = joined(*(fit.reason(name) for name in fit.values))
    status = Status.CAUTION if doubts else Status.OK
    return {
        "converged": not failed,
        "status": (failed[0].status if failed else status).words,
        "reason": joined(*(one.reason for one in failed), doubts),
        "fish": len(fit.measured.lines),
        "log_errors": fit.method.log_errors,
        "inputs": input_table(fit),
        "correlations": correlation_table(fit),
        "fits": {
            name: {"converged": bool(one.values), "reason": one.reason, "n": one.n, **one.details}
            for name, one in fit.fits.items()
        },
    }


def text_tables(fit: FishFit) -> list[TextTable]:
    """Lay out one group's results for reading. Each reason is given once, under a number."""
    table, notes, rows = input_table(fit), dict[str, int](), []
    for name, value, se, lower, upper, n, status, reason in table.itertuples(index=False):
        own = [notes.setdefault(part, len(notes) + 1) for part in separated(reason) if part]
        figures = ["-" if np.isnan(x) else f"{x:.4g}" for x in (value, se, lower, upper)]
        rows.append([name, *figures, f"{n:,}", status, ", ".join(map(str, own))])
    group = f" of {fit.measured.title}" if fit.measured.labels else ""
    title = f"Fits to {len(fit.measured.lines):,} fish{group}; lower and upper hold 95%"
    tables = [TextTable(title, list(table.columns), rows, left=(0, 6, 7))]
    if notes:
        listed = [[str(at), reason] for reason, at in notes.items()]
        tables.append(TextTable("", ["reason", "in words"], listed, left=(0, 1)))
    pairs = [[a, b, number(r)] for a, b, r in correlation_table(fit).itertuples(index=False)]
    if pairs:
        tables.append(TextTable("", ["input", "other", "correlation"], pairs, left=(0, 1)))
    return tables


def species_entries(fit: FishFit, name: str) -> dict[str, Any]:
    """The keys of a species file: the inputs, their errors, and any cautions."""
    inputs = {key: fit.inputs[key] for key in _ORDER if key in fit.inputs}
    errors = {f"{key}_sd": fit.se[key] for key in inputs if key in fit.se and key not in _OPPOSED}
    cautions = {f"{key}_caution": fit.reason(key) for key in inputs if fit.reason(key)}
    return {"name": fit.measured.title or name, **inputs, **errors, **cautions}


def species_text(fit: FishFit, name: str) -> str:
    """Write one group's inputs as a species file."""
    return SPECIES_HEADING + _SPECIES_ADVICE + tomli_w.dumps(species_entries(fit, name))
