"""The report of fits to lengths: its tables, its messages and its species file."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from estimators.results import Z95, Estimate, Status, joined
from opmodel.observed.messages import Message
from studies.errors import note
from studies.groups import file_prefix, group_messages
from studies.lengths.results import GROWTH, METHOD_NAMES, LengthFit
from studies.output.blocks import Block, Paragraph, Picture
from studies.output.display import TextTable, from_frame
from studies.output.files import check_as_written
from studies.output.report import Report, verdict_messages
from studies.output.tables import stacked_by_name

SPECIES_HEADING = "# Fitted by opmodel fit-lengths."
_SPECIES_ADVICE = """
# The errors of Linf and K are read as independent, though a high Linf goes with a low K.
# Add whatever else is known, such as temp_c, lmat_cm, lw_a and lw_b, for more estimators.
"""
SPECIES_KEYS = {"name", "m_per_yr", "t0_yr", "t0_yr_caution"}
SPECIES_KEYS |= {name + end for name in GROWTH for end in ("", "_sd", "_caution")}
_NO_T0 = "lengths alone do not give t0, so it is taken as 0 and ages count from length zero"
_TITLES = {
    "periods": "Z by period",
    "m_by_length": "M by length",
    "models": "The best of the models that were tried",
}
_MODELS_SHOWN = 6


def length_report(fits: Sequence[LengthFit]) -> Report:
    """Report each group's fit. Files are named after the method, so that all can share a folder."""
    stem, grouped = fits[0].method.replace("-", "_"), bool(fits[0].labels)
    tables = stacked_by_name(
        (fit.labels, {stem: fit.table()} | {f"{stem}_{n}": one for n, one in fit.tables.items()})
        for fit in fits
    )
    return Report(
        METHOD_NAMES[fits[0].method],
        tables[stem],
        tables,
        _messages(fits),
        result=fits,
        name=stem,
        summary=lambda: (block for fit in fits for block in _summary(fit)),
        sections=lambda: {"Figures": _figures(fits)},
        json=lambda: [fit.summary() for fit in fits] if grouped else fits[0].summary(),
        files=partial(_species_file, fits),
    )


def _messages(fits: Sequence[LengthFit]) -> list[Message]:
    """Give each group's cautions and notes. One that all groups have is given once."""
    return group_messages(
        (
            fit.labels,
            [
                *verdict_messages(fit.verdict.status.words, fit.verdict.reason),
                *map(Message, fit.notes),
            ],
        )
        for fit in fits
    )


def _figures(fits: Sequence[LengthFit]) -> Iterator[Picture]:
    from studies.lengths.plots import length_figures

    for number, fit in enumerate(fits, 1):
        yield from length_figures(fit, file_prefix(number, fit.labels))


def _summary(fit: LengthFit) -> list[Block]:
    """Lay out one group's fit for reading."""
    table = fit.table()[["quantity", "value", "se", "lower", "upper"]]
    rows = [[name, *map(_number, numbers)] for name, *numbers in table.itertuples(index=False)]
    group = f", {fit.title}" if fit.labels else ""
    title = f"{METHOD_NAMES[fit.method]}{group}: {fit.verdict.status.words}"
    tables: list[Block] = [TextTable(title, list(table.columns), rows)]
    for name, heading in _TITLES.items():
        if name in fit.tables:
            own = fit.tables[name]
            tables.append(from_frame(heading, own[:_MODELS_SHOWN] if name == "models" else own))
    if table["lower"].notna().any():
        tables.insert(1, Paragraph(f"Lower and upper are the {fit.limits}."))
    return tables


def _number(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.4g}" if abs(value) < 1000 else f"{value:.1f}".removesuffix(".0")


def _species_file(fits: Sequence[LengthFit], folder: Path) -> dict[str, str | pd.DataFrame]:
    """Make a species file, or a table with a stock for each group.

    Only a new fit of growth replaces an older one.
    """
    path = folder / ("species.csv" if fits[0].labels else "species.toml")
    entries = [species_entries(fit) for fit in fits if fit.converged]
    if path.is_file() and not (entries and fits[0].method in ("elefan", "mixture")):
        note(f"{path} was there before, and is left as it is")
        return {}
    if not entries:
        return {}
    check_as_written(path, "fit-lengths", SPECIES_HEADING, SPECIES_KEYS)
    if fits[0].labels:
        return {path.name: pd.DataFrame(entries)}
    return {path.name: SPECIES_HEADING + _SPECIES_ADVICE + tomli_w.dumps(entries[0])}


def species_entries(fit: LengthFit) -> dict[str, Any]:
    """The keys of a species file: the growth that was fitted or given, its errors and cautions."""
    entries: dict[str, Any] = {"name": fit.title or fit.name}
    for key in GROWTH:
        if key in fit.estimates:
            value, (sd, about_sd) = float(fit.estimates[key].value), _sd(fit, fit.estimates[key])
            caution = joined(fit.verdict.reason, about_sd)
        else:
            value, sd = fit.growth.values.get(key, math.nan), fit.growth.sds.get(key, math.nan)
            caution = fit.growth.cautions.get(key, "")
        if value > 0:
            entries[key] = value
            entries |= {f"{key}_sd": sd} if sd > 0 else {}
            entries |= {f"{key}_caution": caution} if caution else {}
    if "k_per_yr" in fit.estimates:
        entries |= {"t0_yr": 0.0, "t0_yr_caution": _NO_T0}
    # A direct M cannot carry a caution, and Beyer's is for one length only.
    m = fit.estimates.get("M")
    if m and fit.method == "mean-length" and m.status == Status.OK and m.se > 0:
        entries["m_per_yr"] = float(m.value)
    return entries


def _sd(fit: LengthFit, estimate: Estimate) -> tuple[float, str]:
    """The SD of a lognormal error as wide as an estimate's limits, and any caution about that."""
    if math.isnan(estimate.lower):
        return math.nan, ""
    sd = math.inf
    if estimate.lower > 0 and math.isfinite(estimate.upper):
        log_sd = math.log(estimate.upper / estimate.lower) / (2 * Z95)
        sd = float(estimate.value) * math.sqrt(math.expm1(min(log_sd, 10) ** 2))
    if sd == 0:
        return math.nan, "the range of growth from lengths is one value, so no SD is carried"
    if sd > estimate.value:
        return math.nan, "the growth from lengths is too poorly known for an SD, so none is carried"
    if fit.method == "elefan":
        return sd, f"ELEFAN has no SE, so the SDs of growth are only a guide, from the {fit.limits}"
    return sd, ""
