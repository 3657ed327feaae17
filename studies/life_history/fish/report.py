"""The report of fits to fish: its tables, its messages, its JSON and its species file."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from estimators.results import Status, joined
from opmodel.observed.messages import Message
from studies.groups import group_messages
from studies.life_history.fish.fits import RESULTS
from studies.life_history.fish.results import FIT_OF, FishFit
from studies.output.blocks import Bullets, Picture
from studies.output.display import TextTable, number
from studies.output.files import check_as_written
from studies.output.report import METHOD, Report
from studies.output.tables import stacked
from studies.output.wording import listed
from studies.printable import spell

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
_GROWTH = "Growth is the von Bertalanffy curve, fitted by least squares on {}."
_ASSUMPTIONS = (
    "Maturity is a logistic regression on age, and another on length.",
    "Length-weight is a regression of log weight on log length. lw_a has the lognormal "
    "correction, so it gives mean weights.",
    "tmax_yr is the oldest age in the sample. Its error is how much that would vary among samples "
    "of this size, and is no interval for the life span: a larger sample, or an unfished stock, "
    "would have older fish.",
    "The standard errors of growth assume the same spread at every age. Lower and upper do not: "
    "they hold 95% of bootstrap refits.",
    "The fish are taken as a random sample. No allowance is made for ageing error, gear "
    "selectivity, the likeness of fish from one haul, or length-stratified ageing.",
)


def fish_report(fits: Sequence[FishFit]) -> Report:
    """Report each group's fits."""
    inputs = _by_group(fits, input_table)
    growth = _GROWTH.format("log length" if fits[0].method.log_errors else "length")
    # A fit for which the file has no data is not a failure, unless no other can be made.
    statuses = [
        status.words
        for fit in fits
        for status in map(fit.status, _ORDER)
        if status is not Status.MISSING_INPUT or not fit.values
    ]
    return Report(
        "Life history from individual fish",
        inputs,
        {"inputs": inputs, "correlations": _by_group(fits, correlation_table)},
        group_messages((fit.measured.labels, _messages(fit)) for fit in fits),
        result=fits,
        name="fit_fish",
        statuses=statuses,
        summary=lambda: (table for fit in fits for table in text_tables(fit)),
        sections=lambda: {
            "Figures": _figures(fits),
            METHOD: [Bullets([growth, *_ASSUMPTIONS])],
        },
        json=partial(_json, fits),
        files=partial(_species_file, fits),
    )


def _messages(fit: FishFit) -> Iterator[Message]:
    """Give each caution with the results that it concerns, and say why any fit is missing."""
    values = fit.values
    for reason, inputs in fit.cautions:
        concerned = [name for name in _ORDER if name in inputs and name in values]
        if concerned or not inputs:
            yield Message(reason, "caution", listed(concerned))
    for name, part in fit.fits.items():
        if part.reason:
            lacks_data = part.status is Status.MISSING_INPUT and values
            text = f"no fit of {name.replace('_', ' ')} ({part.status.words}): {part.reason}"
            yield Message(text, "note" if lacks_data else "caution")


def _figures(fits: Sequence[FishFit]) -> Iterator[Picture]:
    from studies.life_history.fish.plots import fish_figures

    yield from fish_figures(fits)


def _json(fits: Sequence[FishFit]) -> Any:
    if not fits[0].measured.labels:
        return _summary(fits[0])
    return [{"group": dict(fit.measured.labels)} | _summary(fit) for fit in fits]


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
    rows = [(*pair, r) for part in fit.fits.values() for pair, r in part.correlations.items()]
    return pd.DataFrame(rows, columns=["input", "other", "correlation"])


def _by_group(fits: Sequence[FishFit], table: Callable[[FishFit], pd.DataFrame]) -> pd.DataFrame:
    """Make a table for each group, and put each under the last."""
    parts = [(fit.measured.labels, table(fit)) for fit in fits]
    return stacked([(labels, part) for labels, part in parts if len(part)] or parts[:1])


def _summary(fit: FishFit) -> dict[str, Any]:
    """Everything about one group's fits, for JSON.

    It has ``converged`` unless a fit failed or none was possible. A fit for which the file has no
    data does not count against it.
    """
    failed = [
        part for part in fit.fits.values() if part.status not in (Status.OK, Status.MISSING_INPUT)
    ]
    if not fit.values:
        failed = failed or list(fit.fits.values())
    doubts = joined(*(fit.reason(name) for name in fit.values))
    status = Status.CAUTION if doubts else Status.OK
    return {
        "converged": not failed,
        "status": (failed[0].status if failed else status).words,
        "reason": joined(*(part.reason for part in failed), doubts),
        "fish": len(fit.measured.lines),
        "log_errors": fit.method.log_errors,
        "inputs": input_table(fit),
        "correlations": correlation_table(fit),
        "fits": {
            name: {
                "converged": bool(part.values),
                "reason": part.reason,
                "n": part.n,
                **part.details,
            }
            for name, part in fit.fits.items()
        },
    }


def text_tables(fit: FishFit) -> list[TextTable]:
    """Lay out one group's results for reading, and then their correlations.

    Those for which there are no data are left out, since a note names their fits.
    """
    table = input_table(fit).drop(columns="reason")
    if fit.values:
        table = table[table["status"] != Status.MISSING_INPUT.words]
    rows = [
        [name, *("-" if np.isnan(x) else f"{x:.4g}" for x in numbers), f"{n:,}", status]
        for name, *numbers, n, status in table.itertuples(index=False)
    ]
    group = f" of {fit.measured.title}" if fit.measured.labels else ""
    title = f"Fits to {len(fit.measured.lines):,} fish{group}; lower and upper hold 95%"
    tables = [TextTable(title, list(table.columns), rows, left=(0, 6))]
    pairs = [[a, b, number(r)] for a, b, r in correlation_table(fit).itertuples(index=False)]
    if pairs:
        tables.append(TextTable("", ["input", "other", "correlation"], pairs, left=(0, 1)))
    return tables


def _species_file(fits: Sequence[FishFit], folder: Path) -> dict[str, str | pd.DataFrame]:
    """Make a species file, or a table with a stock for each group."""
    grouped = bool(fits[0].measured.labels)
    path = folder / ("species.csv" if grouped else "species.toml")
    check_as_written(path, "fit-fish", SPECIES_HEADING, SPECIES_KEYS)
    if grouped:
        return {path.name: pd.DataFrame(map(_species_entries, fits))}
    return {path.name: SPECIES_HEADING + _SPECIES_ADVICE + tomli_w.dumps(_species_entries(fits[0]))}


def _species_entries(fit: FishFit) -> dict[str, Any]:
    """The keys of a species file: the inputs, their errors, and any cautions."""
    inputs = {key: fit.inputs[key] for key in _ORDER if key in fit.inputs}
    errors = {f"{key}_sd": fit.se[key] for key in inputs if key in fit.se and key not in _OPPOSED}
    cautions = {f"{key}_caution": spell(fit.reason(key)) for key in inputs if fit.reason(key)}
    return {"name": fit.measured.title or fit.name or "data", **inputs, **errors, **cautions}
