"""The stored format: the files of a result folder, and the variables of ``results.nc``.

With them are the sources of M for advice, the examples that figures show, and the record of which
processors computed the replicates.
"""

import json
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from studies.output import files

#: The dimension of ``results.nc`` that lists them.
M_SOURCE = "m_source"
BY_SOURCE = ("scenario", M_SOURCE, "replicate")
#: In ``advice_status``: the scenario does not ask for this source of M.
NOT_TRIED = -1


class Source(NamedTuple):
    """An estimator, the true M by year and age, a multiple of the true constant, or a value."""

    kind: Literal["estimator", "true", "multiple", "value"]
    name: str
    title: str
    number: float | None = None

    @classmethod
    def multiple(cls, times: float) -> "Source":
        name = f"{times:.10g} x true mean M"
        return cls("multiple", name, name, times)

    @classmethod
    def value(cls, m_per_yr: float) -> "Source":
        name = f"M of {m_per_yr:.10g}"
        return cls("value", name, name, m_per_yr)


TRUE_M = Source("true", "true M", "True M by year and age")

#: What follows from one assessment. Each is stored as ``advice_<name>``.
OUTCOMES = {
    "m_error": "the study's mean of the M that was assumed, over the true one, less 1",
    "ssb_error": "estimated over true spawning biomass in the last year, less 1",
    "depletion_error": "estimated over true depletion in the last year, less 1",
    "f_error": "estimated over true F in the last year, less 1",
    "target_f_error": "estimated over true target F, less 1",
    "catch_error": "the advised catch over the true one, less 1",
    "realised_f": "the F that really follows from the advice, over the true target F",
    "long_term_yield": "equilibrium yield if that F persisted, over that at the true target F",
    "long_term_ssb": "equilibrium spawning biomass at that F, over that at the true target F",
    "overfishing_misjudged": "1 if the last year's F is put on the wrong side of its target",
    "overfished_misjudged": "1 if the last year's spawning biomass is put on the wrong side of "
    "its equilibrium at the target F",
}
#: The true stock, by scenario and replicate.
TRUTHS = {
    "true_ssb": "the last year's spawning biomass in kg, or pups",
    "true_depletion": "that over the unfished stock's, at the last five years' mean biology",
    "true_target_f": "the target F per year",
    "true_advised_catch": "the kg that would be reported at the target F in the year after the run",
}
#: Dimensions and description of each variable that a study with advice adds.
ADVICE_VARIABLES = {
    **{f"advice_{name}": (BY_SOURCE, meaning) for name, meaning in OUTCOMES.items()},
    "advice_status": (BY_SOURCE, "as status, for the assessment; -1 where it was not asked for"),
    "advice_reason": (BY_SOURCE, "why there is no advice, or a caution: as for reason"),
    **{name: (("scenario", "replicate"), meaning) for name, meaning in TRUTHS.items()},
}
ADVICE_LABELS = (M_SOURCE, "m_source_kind", "m_source_title", "m_source_number")


#: Of a result folder. `studies.simulation.results.migration` opens the earlier ones.
FORMAT_VERSION = 2
#: Of a study file, whose keys have only been added to.
STUDY_FILE_VERSION = 1

MANIFEST = files.MANIFEST
CHUNKS = "chunks"
CUBE = "results.nc"
EXAMPLES = "examples.json"
FIGURES = "figures"
REPORT = "report.html"
DRAWS = "draws.csv"
ERRORS_BY_DRAW = "errors_by_draw.csv"
WHICH_TO_USE = "which_to_use.csv"
ADVICE = "advice.csv"
YEARLY = "by_year.csv"
GROWTH = "growth.csv"
#: All that a run writes, apart from its manifest and lock.
OUTPUTS = (
    *(CHUNKS, CUBE, EXAMPLES, FIGURES, REPORT, DRAWS, ERRORS_BY_DRAW, WHICH_TO_USE, ADVICE),
    *("summary.nc", "summary.csv", "paired.csv", "table2.csv", "table2.md", "table2.tex"),
    *(YEARLY, GROWTH),
)

#: The report's figures, as a pattern. Other files in their folder are the user's.
FIGURE_FILES = (
    r"(m_at_age|m_at_age_by_estimator|relative_error|relative_bias|coverage|population"
    r"|stepwise_m|stepwise_objective|assumed_efficiency|efficiencies"
    r"|advised_catch|cost_of_m|m_by_year|bias_by_year|growth"
    r"|log_error|error_by_draw|bias_by_draw|leaders_by_draw)(_\d+)?\.png"
)

BY_ESTIMATE = ("scenario", "estimator", "replicate")
BY_REPLICATE = ("scenario", "replicate")
BY_YEAR = ("scenario", "replicate", "year")
#: Dimensions and description of each variable. Diagnostics are ``diagnostic_<name>``.
VARIABLES = {
    "estimate": (
        BY_ESTIMATE,
        "estimate per year; for an at-age estimator, its constant equivalent",
    ),
    "se": (BY_ESTIMATE, "standard error that the estimator reports"),
    "lower": (BY_ESTIMATE, "lower end of its 95% interval"),
    "upper": (BY_ESTIMATE, "upper end of its 95% interval"),
    "status": (BY_ESTIMATE, "0 is a success, and 7 one with a caution; see flag_meanings"),
    "reason": (BY_ESTIMATE, "why it failed, or a caution: a position from 0 in reason_text"),
    "truth": (BY_ESTIMATE, "true M per year over the scored ages: the same for every estimator"),
    "truth_own": (BY_ESTIMATE, "true value per year of the estimator's own target"),
    "truth_z": (BY_ESTIMATE, "truth_own for an estimator of Z, and otherwise missing"),
    "estimate_at_age": ((*BY_ESTIMATE, "age"), "estimate per year at each age"),
    "truth_at_age": ((*BY_ESTIMATE, "age"), "true M per year at each age"),
    "age_weight": (("scenario", "replicate", "age"), "each age's weight in a mean over ages"),
    "reached_last_age": (("scenario", "replicate"), "1 if a sampled fish was of the last age"),
    "numbers": (BY_YEAR, "fish alive at the start of the year"),
    "recruits": (BY_YEAR, "fish of the first age"),
    "spawning": (BY_YEAR, "spawning output relative to the unfished stock's"),
    "yield_kg": (BY_YEAR, "weight caught"),
}
#: The fitted inputs that a drawn study stores, each as ``seen_<name>``.
SEEN = ("tmax_yr", "linf_cm", "k_per_yr", "t0_yr", "tmat_yr")
#: What a drawn study has as well. Each of its draws is a variable too; see `draw_variable`.
DRAWN_VARIABLES = {
    "squared_error": (BY_ESTIMATE, "mean over all that is scored of (estimate / truth - 1) ^ 2"),
    "squared_log_error": (BY_ESTIMATE, "mean over all that is scored of ln(estimate / truth) ^ 2"),
    "first_scored_age": (BY_REPLICATE, "the youngest age at which this stock is scored"),
    "last_scored_age": (BY_REPLICATE, "the oldest age at which this stock is scored"),
    "redraws": (BY_REPLICATE, "how many stocks were drawn first that could not be simulated"),
    **{f"seen_{name}": (BY_REPLICATE, f"{name} as the estimators were given it") for name in SEEN},
}
SCORED_YEAR = "scored_year"
#: What a study that is scored by year has as well, with the squared errors above. If it is drawn
#: too, it has only those.
YEARLY_VARIABLES = {
    "estimate_by_year": ((*BY_ESTIMATE, SCORED_YEAR, "age"), "estimate in each year, at each age"),
    "truth_by_year": ((*BY_REPLICATE, SCORED_YEAR, "age"), "true M in each year, at each age"),
}
#: Estimates of growth are kept apart, along this dimension: an entry for each result of a source.
GROWTH_ESTIMATOR = "growth_estimator"
GROWTH_LABELS = (GROWTH_ESTIMATOR, "growth_quantity", "growth_title")
_BY_GROWTH = ("scenario", GROWTH_ESTIMATOR, "replicate")
#: Dimensions and description of each variable.
GROWTH_VARIABLES = {
    "growth_estimate": (_BY_GROWTH, "estimate of Linf in cm, or of K per year"),
    "growth_se": (_BY_GROWTH, "standard error that the source reports"),
    "growth_lower": (_BY_GROWTH, "lower end of its 95% interval, or of ELEFAN's near-best range"),
    "growth_upper": (_BY_GROWTH, "upper end of its 95% interval, or of ELEFAN's near-best range"),
    "growth_status": (_BY_GROWTH, "0 is a success, and 7 one with a caution; see flag_meanings"),
    "growth_reason": (_BY_GROWTH, "why it failed, or a caution: a position in reason_text"),
    "growth_truth": (_BY_GROWTH, "the stock's true Linf or K"),
}
DRAW = "draw_"
#: In a chunk's results, beside the arrays: the kind of processor that computed them.
PROCESSOR = "processor"
#: The coordinates and variables of ``results.nc`` that are not by replicate.
LABELS = (
    *("age", "year", "weight_g", "reason_text", "reason_code"),
    *("group", "estimates", "at_age", "estimator_title", "estimator_target"),
)


def draw_variable(name: str) -> str:
    """The variable that holds a draw. One in place of a setting has its key, with _ for dots."""
    return DRAW + name.replace(".", "_")


def described(name: str) -> tuple[tuple[str, ...], str]:
    """The dimensions of any variable that is by replicate, and what it means."""
    if name.startswith(DRAW):
        return BY_REPLICATE, "a draw; if it has alternatives, a position in them from 0"
    known = VARIABLES | DRAWN_VARIABLES | ADVICE_VARIABLES | YEARLY_VARIABLES | GROWTH_VARIABLES
    return known.get(name, (BY_ESTIMATE, "a diagnostic"))


def size_in_words(scenarios: int, estimators: int, replicates: int) -> str:
    """Give a study's size, as in "4 scenarios, 1 estimator, 1,000 replicates"."""
    sizes = {"scenario": scenarios, "estimator": estimators, "replicate": replicates}
    return ", ".join(f"{size:,} {noun}{'s' * (size != 1)}" for noun, size in sizes.items())


# The scenarios and replicates that figures show in detail.

#: Scenarios past this many are left out of the figures that show each one in its own panel.
MOST_SCENARIOS = 12
POPULATION_REPLICATES = 50


def shown_scenarios(count: int) -> list[int]:
    """Return the positions of the scenarios to show, spread evenly through the grid."""
    return [round(at) for at in np.linspace(0, count - 1, min(count, MOST_SCENARIOS))]


# Processors.

#: The attribute of a cube that holds, as JSON, how many replicates each kind computed.
PROCESSORS = "processors"
#: Stands for the processor of a chunk from a release that did not record it.
NOT_RECORDED = "not recorded"


def processors_in_words(attrs: Mapping[str, Any]) -> str:
    """Name the processors in a cube's attributes, with their replicates if there are several."""
    counts = _counts(attrs)
    if len(counts) > 1:
        return ", ".join(f"{name} ({count:,} replicates)" for name, count in counts.items())
    return next(iter(counts), NOT_RECORDED)


def mixture_caveat(attrs: Mapping[str, Any]) -> str:
    """Say what follows if a cube is known to mix kinds of processor; otherwise give nothing."""
    if len(_counts(attrs).keys() - {NOT_RECORDED}) < 2:
        return ""
    return (
        f"The replicates were computed on different kinds of processor: "
        f"{processors_in_words(attrs)}. Each is valid, but processors round differently, so a run "
        "or replay on one machine may not repeat every fitted estimate exactly."
    )


def _counts(attrs: Mapping[str, Any]) -> dict[str, int]:
    return dict(json.loads(attrs.get(PROCESSORS, "{}")))
