"""Fits to lengths, as tables to read and as a species file."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd
import tomli_w

from estimators.results import Z95, Estimate, Status, joined, separated
from studies.lengths.results import LengthFit
from studies.lengths.settings import GROWTH
from studies.output.display import TextTable, from_frame
from studies.output.tables import stacked_by_name

METHOD_NAMES = {
    "elefan": "ELEFAN",
    "mixture": "Mixture of age classes",
    "catch-curve": "Length-converted catch curve",
    "powell-wetherall": "Powell-Wetherall",
    "beyer": "Beyer's M by length",
    "mean-length": "Mean length over the years",
}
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


def text_tables(fit: LengthFit) -> list[TextTable]:
    """Lay out one group's fit for reading, with each caution or note on a line of its own."""
    table = fit.table()[["quantity", "value", "se", "lower", "upper"]]
    rows = [[name, *map(_figure, numbers)] for name, *numbers in table.itertuples(index=False)]
    group = f", {fit.title}" if fit.labels else ""
    title = f"{METHOD_NAMES[fit.method]}{group}: {fit.verdict.status.words}"
    tables = [TextTable(title, list(table.columns), rows)]
    for name, heading in _TITLES.items():
        if name in fit.tables:
            own = fit.tables[name]
            tables.append(from_frame(heading, own[:_MODELS_SHOWN] if name == "models" else own))
    kind = "caution" if fit.converged else "failure"
    remarks = [[kind, reason] for reason in separated(fit.verdict.reason) if reason]
    if table["lower"].notna().any():
        remarks.append(["note", f"lower and upper are the {fit.limits}"])
    remarks += [["note", one] for one in fit.notes]
    if remarks:
        tables.append(TextTable("", ["remark", "in words"], remarks, left=(0, 1)))
    return tables


def _figure(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.4g}" if abs(value) < 1000 else f"{value:.1f}".removesuffix(".0")


def file_tables(fits: Sequence[LengthFit]) -> dict[str, pd.DataFrame]:
    """Every table by its file's name. That starts with the method, so all can share a folder."""
    stem = fits[0].method.replace("-", "_")
    return stacked_by_name(
        (fit.labels, {stem: fit.table()} | {f"{stem}_{n}": own for n, own in fit.tables.items()})
        for fit in fits
    )


def species_entries(fit: LengthFit, name: str) -> dict[str, Any]:
    """The keys of a species file: the growth that was fitted or given, its errors and cautions."""
    entries: dict[str, Any] = {"name": fit.title or name}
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


def species_text(fit: LengthFit, name: str) -> str:
    """Write one group's growth as a species file."""
    return SPECIES_HEADING + _SPECIES_ADVICE + tomli_w.dumps(species_entries(fit, name))
