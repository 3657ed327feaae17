"""The report of fits to lengths: its tables, its messages, its method and its species file."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import tomli_w

from estimators.results import Z95, Estimate, Status, joined
from opmodel.observed.messages import Message
from studies.errors import note
from studies.groups import file_prefix, group_messages
from studies.lengths.results import GROWTH, METHOD_NAMES, LengthFit
from studies.output.blocks import Block, Bullets, Paragraph, Picture
from studies.output.display import TextTable, from_frame
from studies.output.files import check_as_written
from studies.output.report import METHOD, Report, verdict_messages
from studies.output.tables import stacked_by_name
from studies.output.wording import references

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


class _Method(NamedTuple):
    """What a page says of a method."""

    description: str
    assumptions: Sequence[str]
    citation: str


_OF_GROWTH = (
    "Growth follows the von Bertalanffy curve, and each mode is one year class.",
    "The gear takes all lengths alike. One that misses small fish biases K, and the limits do not "
    "allow for that.",
)
_OF_MORTALITY = (
    "Recruitment is steady through the year and from year to year.",
    "All fish follow one von Bertalanffy curve. Any Linf or K that was given is taken as known, so "
    "no interval includes its error.",
    "Fish are fully selected at the lengths that are used. Gear or movement that hides large fish "
    "makes mortality too high.",
)
_OF_Z = (*_OF_MORTALITY, "Z is total mortality, and is M only where there is no fishing.")
_METHODS = {
    "elefan": _Method(
        "Each bin is scored against a moving average of the counts. Every growth curve on a grid "
        "is tried, and the best passes through the most peaks and the fewest troughs. There is no "
        "standard error.",
        _OF_GROWTH,
        "Pauly and David (1981)",
    ),
    "mixture": _Method(
        "Each sample is a mixture of normal age classes, whose means lie on one growth curve and "
        "whose shares are free. The likelihood is multinomial, and AIC chooses the number of ages "
        "and the time of recruitment. Growth is not seasonal.",
        _OF_GROWTH,
        "Fournier et al. (1990)",
    ),
    "catch-curve": _Method(
        "The samples are pooled, and the growth curve turns lengths into relative ages. Z is the "
        "rate at which the catch falls with that age. In simulations the interval was too narrow.",
        _OF_Z,
        "The length-converted catch curve, as in TropFishR 1.6.5",
    ),
    "powell-wetherall": _Method(
        "The mean length of the fish above each length, less that length, falls on a straight "
        "line, which gives Linf and Z / K. The points share fish, so any intervals come from "
        "resampling the fish. Counts that were raised to the catch make them too narrow.",
        _OF_Z,
        "Powell and Wetherall's method, as in TropFishR 1.6.5",
    ),
    "beyer": _Method(
        "M is inversely proportional to length, and is fitted to the fall in the pooled counts "
        "with length. In simulations the interval was too narrow.",
        (*_OF_MORTALITY, "F is known, and is the same at all those lengths and in all years."),
        "Our reading of Beyer et al. (1999), not checked against the paper",
    ),
    "mean-length": _Method(
        "Each year's mean length above full selection is normal about its prediction. Z is "
        "constant between changes, and AIC chooses how many there are.",
        _OF_Z,
        "Gedamke and Hoenig (2006)",
    ),
}
_WITH_EFFORT = _Method(
    "Each year's mean length above full selection is normal about its prediction, with "
    "Z = M + q * effort.",
    (*_OF_MORTALITY, "M and the catchability q are constant. Only varied effort tells them apart."),
    "Then et al. (2018)",
)


def length_report(fits: Sequence[LengthFit]) -> Report:
    """Report each group's fit. Files are named after the method, so that all can share a folder."""
    stem, grouped = fits[0].method.replace("-", "_"), bool(fits[0].labels)
    has_effort = any("catchability" in fit.estimates for fit in fits)
    method = _WITH_EFFORT if has_effort else _METHODS[fits[0].method]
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
        sections=lambda: {
            "Figures": _figures(fits),
            METHOD: [Paragraph(method.description), Bullets(method.assumptions)],
            "References": [Bullets(references([method.citation]))],
        },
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
