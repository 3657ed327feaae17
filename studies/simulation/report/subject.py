"""`Subject`: what the report needs to know of its study, and the terms that its sections share.

Those are the scale of errors (relative or log), and the definitions of the true M and of the
ranking's columns.
"""

import json
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from studies.output.blocks import Paragraph
from studies.output.display import number, percent
from studies.output.wording import points, span
from studies.simulation.design.factors import Factor, leaves, read_factors
from studies.simulation.plots.performance import estimator_names, truth_varies_with_age
from studies.simulation.results.comparisons import Comparison
from studies.simulation.results.errors import is_by_year, is_drawn
from studies.simulation.results.ranking import overall
from studies.simulation.results.results import Results
from studies.simulation.results.summary import SAME_VALUE


class Scale(NamedTuple):
    """The summary's columns for one scale, what they are called, and how they are written.

    Each writer takes a value and, if it is to be shown, its Monte Carlo error.
    """

    bias_column: str
    error_column: str
    #: A table's heading for bias, and the word for it in a sentence.
    bias_heading: str
    bias_word: str
    #: What follows a change in a sentence, and what a caption says that changes are in.
    change_unit: str
    changes_in: str
    bias: Callable[..., str]
    error: Callable[..., str]
    change: Callable[..., str]


def written_span(write: Callable[..., str], values: pd.Series) -> str:
    """Write the range of some values with one of a scale's writers."""
    return span(write(values.min()), write(values.max()))


def log_size(value: float, mcse: float = np.nan, sign: str = "") -> str:
    """Write an error in logs, followed by its Monte Carlo error in brackets if it has one."""
    if pd.isna(value):
        return "-"
    text = f"{value:{sign}z.3f}"
    return text if pd.isna(mcse) else f"{text} ({mcse:.3f})"


def log_bias(value: float, mcse: float = np.nan) -> str:
    """Write a bias or a change in logs, with its sign."""
    return log_size(value, mcse, "+")


def factor(log_error: float) -> str:
    """Write the factor by which an estimate with this error in logs is too high or too low."""
    with np.errstate(over="ignore"):
        return number(np.exp(log_error), 2)


def _relative_bias(value: float, mcse: float = np.nan) -> str:
    return percent(value, mcse, signed=True)


RELATIVE = Scale(
    bias_column="relative_bias",
    error_column="at_age_error",
    bias_heading="Relative bias",
    bias_word="bias",
    change_unit=" points",
    changes_in="percentage points",
    bias=_relative_bias,
    error=percent,
    change=points,
)
LOGS = Scale(
    bias_column="log_bias",
    error_column="at_age_log_error",
    bias_heading="Log bias",
    bias_word="log bias",
    change_unit="",
    changes_in="logs",
    bias=log_bias,
    error=log_size,
    change=log_bias,
)


_LIFE_HISTORY = {"tmax_yr", "k_per_yr", "tmat_yr", "weight_g", "dry_weight_g", "length_cm", "gsi"}
#: The settings that may be drawn without changing a stock's ages or its M at age.
_APART_FROM_M = (
    "sampling",
    "tagging",
    "tag_returns",
    "assessment",
    "advice",
    "lengths",
    "stock.fishing",
    "stock.recruitment",
)


class Subject:
    """A study's results, with what the cube records of its design. No plug-in's code is needed.

    Parameters
    ----------
    results
        A finished study.
    """

    def __init__(self, results: Results) -> None:
        self.results, self.summary = results, results.summary
        self.study: dict[str, Any] = json.loads(self.summary.attrs["study"])
        self.provenance: dict[str, Any] = json.loads(self.summary.attrs["provenance"])
        self.names = estimator_names(self.summary)
        self.is_drawn = is_drawn(self.summary)
        self.is_by_year = is_by_year(self.summary)
        self.scale = LOGS if self.is_drawn else RELATIVE

    @cached_property
    def truth_varies_with_age(self) -> bool:
        """Whether the true M differs between the scored ages of any stock."""
        if not self.is_drawn:
            return truth_varies_with_age(self.summary)
        # A mean over drawn stocks changes with age merely because the short-lived ones drop out.
        return any(
            truth_varies_with_age(self.results.variables("truth_at_age", estimator=0, scenario=at))
            for at in range(self.summary.sizes["scenario"])
        )

    @property
    def age_matters(self) -> bool:
        """Whether the truth or any estimator has an M that depends on age."""
        return self.truth_varies_with_age or bool(self.summary["at_age"].any())

    @cached_property
    def has_one_schedule(self) -> bool:
        """Whether a scenario's stocks share their ages and M, so that a mean at age has meaning."""
        return not self.is_drawn or not any(
            value == "drawn" and not key.startswith(_APART_FROM_M)
            for settings in self.study["scenarios"].values()
            for key, value in leaves(settings)
        )

    @property
    def shows_ages(self) -> bool:
        """Whether results are worth showing age by age."""
        return self.age_matters and self.has_one_schedule

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The measures, with a row for each scenario and estimator."""
        return overall(self.summary)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """The estimators over all scenarios, best first."""
        return self.results.ranking

    @cached_property
    def factors(self) -> list[Factor]:
        """The factors as the study gave them, with their words."""
        return list(read_factors(self.provenance["settings"].get("factors", {})))

    @cached_property
    def levels(self) -> pd.DataFrame:
        """The name of each scenario's level of each factor."""
        titles = [[level.title for level in factor.levels] for factor in self.factors]
        scenarios = self.summary.get_index("scenario")
        if not titles:
            return pd.DataFrame(index=scenarios)
        grid = pd.MultiIndex.from_product(titles, names=[factor.name for factor in self.factors])
        return grid.to_frame().set_axis(scenarios)

    @property
    def comparisons(self) -> list[Comparison]:
        """The questions that the study asks."""
        return [Comparison(**stored) for stored in self.study.get("comparisons", [])]

    @property
    def cautions(self) -> list[str]:
        """The doubts about the scenarios themselves, which bear on every result."""
        return [f"Caution: {doubt}" for doubt in self.study.get("cautions", [])]

    @property
    def uses_life_history(self) -> bool:
        """Whether any estimator works from longevity, growth, size or reproduction."""
        estimators = self.provenance["estimators"].values()
        return any(_LIFE_HISTORY & set(declared["inputs"]) for declared in estimators)

    @property
    def tags_only(self) -> bool:
        """Whether every estimator uses tags and nothing else."""
        return all(
            list(declared["inputs"]) in (["tags"], ["returns"])
            for declared in self.provenance["estimators"].values()
        )

    @property
    def biology_matters(self) -> bool:
        """Whether the results can depend on more of the stock than one M and its fishing."""
        return self.age_matters or not self.tags_only

    @property
    def error_name(self) -> str:
        """What to call the root mean square error that estimators are ranked by."""
        if self.is_drawn:
            return "log error"
        if self.is_by_year:
            return "error by year and age"
        return "error at age" if self.age_matters else "typical error"


#: Past this many, scenarios have their tables only in the CSV files.
MOST_SCENARIOS = 100


def where_the_rest_are(count: int, files: str, most: int = MOST_SCENARIOS) -> Iterator[Paragraph]:
    """Name the files that have all ``count`` scenarios, if only the first ``most`` are shown."""
    if count > most:
        yield Paragraph(f"The first {most} scenarios are here; all are in {files}.")


# Definitions, in words.


def truth_in_words(subject: Subject) -> str:
    """Name the one true M that every estimator is scored on."""
    constant = _fixed_truth(subject) if subject.has_one_schedule else _drawn_truth(subject)
    if subject.is_by_year:
        return f"{constant} That sets bias and coverage. The ranking uses M in each year and age."
    return constant


def _fixed_truth(subject: Subject) -> str:
    summary, opening = subject.summary, "Every estimator is scored on the same true M"
    values = summary["truth"].isel(estimator=0).to_numpy()
    levels = list(dict.fromkeys(f"{value:.3g}" for value in sorted(values)))
    size = " or ".join(levels) if len(levels) <= 2 else span(levels[0], levels[-1])
    size += " per year, by scenario" if len(levels) > 1 else " per year"
    scored = summary["truth_at_age"].isel(estimator=0).notnull()
    ages = summary["age"].to_numpy()
    if not scored.all():
        covered = "each scenario's scored ages"
    else:
        first, last = f"{ages[0]:.3g}", f"{ages[-1]:.3g}"
        covered = f"age {first}" if len(ages) == 1 else f"ages {first} to {last}"
    if not subject.truth_varies_with_age:
        return f"{opening}, that of {covered}: {size}."
    return f"{opening}, the mean over {covered}, {_weighted(subject)}: {size}."


def _weighted(subject: Subject) -> str:
    weightings = {
        scenario["truth"]["weighting"] for scenario in subject.study["scenarios"].values()
    }
    if len(weightings) > 1 or "drawn" in weightings:
        return "weighted as the scenario says"
    return "weighted by abundance" if "abundance" in weightings else "all counting alike"


def _drawn_truth(subject: Subject) -> str:
    draws = subject.results.draws
    first, last = draws["first_scored_age"], draws["last_scored_age"]
    if first.nunique() > 1 or last.nunique() > 1:
        covered = "its own scored ages"
    elif first[0] == last[0]:
        covered = f"age {first[0]:g}"
    else:
        covered = f"ages {first[0]:g} to {last[0]:g}"
    meaning = f"that of {covered}"
    if subject.truth_varies_with_age:
        meaning = f"the mean over {covered}, {_weighted(subject)}"
    low, middle, high = (f"{value:.3g}" for value in draws["truth"].quantile([0.05, 0.5, 0.95]))
    size = f"Its median is {middle} per year"
    if low != high:
        size += f", and 90% of the stocks are between {low} and {high}"
    return f"Every estimator is scored on each stock's true M, {meaning}. {size}."


def error_in_words(subject: Subject) -> str:
    """Define the error that estimators are ranked by."""
    if subject.is_drawn:
        return _log_error_in_words(subject)
    over = "ages and replicates" if subject.age_matters else "replicates"
    if subject.is_by_year:
        over = "years, ages and replicates"
    text = f"root mean square of estimate / true M - 1, over {over}."
    if subject.rows["n_failed"].any():
        text += (
            " In the ranking alone, a failed replicate counts as an error of 100%, or as the "
            "estimator's usual error if that is larger."
        )
    return text


def _log_error_in_words(subject: Subject) -> str:
    over = "ages and stocks" if subject.age_matters else "stocks"
    if subject.is_by_year:
        over = "years, ages and stocks"
    text = f"root mean square of ln(estimate / true M), over {over}. Twice and half count alike."
    if subject.rows["n_failed"].any():
        text += (
            " In a ranking, a failure counts as a log error of 1, or as the estimator's usual "
            "error if that is larger."
        )
    return text


#: What the other columns of a drawn study's ranking mean.
LOG_TERMS = {
    "Typical factor": "is exp(log error). At 1.5, roughly two estimates in three are between the "
    "true M divided by 1.5 and the true M times 1.5.",
    "Log bias": "is the mean of ln(estimate / true M): +0.1 is about 10% high, and -0.69 is half.",
}


def ranking_terms(subject: Subject) -> dict[str, str]:
    """Say what the headings and marks of the ranked table mean."""
    terms = {
        subject.error_name.capitalize(): f"is the {error_in_words(subject)}",
        "MCSE": "is the Monte Carlo standard error: how far a figure could move with other random "
        "numbers.",
        "CV": "is the spread of the errors, relative to the mean estimate.",
        "Coverage": "is how often a 95% interval held the true M.",
    }
    if subject.is_drawn:
        del terms["CV"]
        terms |= LOG_TERMS
    if subject.summary.sizes["scenario"] > 1:
        terms[f"{subject.scale.bias_heading}, coverage and rank"] = (
            "are ranges over the scenarios; the rest are means."
        )
    return terms | marks(subject)


def marks(subject: Subject) -> dict[str, str]:
    """Explain the marks that follow estimators' names, if any does."""
    terms = {}
    if (subject.summary["estimates"] == "Z").any():
        terms["(Z)"] = "estimates total mortality, and is scored here against M."
    flagged = subject.summary["flag"] != ""
    if flagged.any():
        only_in_some = (flagged.any("scenario") & ~flagged.all("scenario")).any()
        terms["*"] = f"gave{', in some scenario,' if only_in_some else ''} {SAME_VALUE}."
    return terms
