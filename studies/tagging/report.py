"""The report of fits to tags. One builder serves every model, and a `_Layout` has what differs."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from estimators.results import USABLE, Status, separated
from estimators.tagging.cohort.fit import CohortFit
from estimators.tagging.goodness_of_fit import FIGURES
from estimators.tagging.multistate.fit import TagFit
from opmodel.observed.messages import Message
from studies.groups import file_prefix, group_messages
from studies.io.groups import title_of
from studies.output.blocks import Block, Bullets, Folded, Heading, Paragraph, Picture
from studies.output.display import TextTable, from_frame, number
from studies.output.report import METHOD, RESULT, Report, verdict_messages
from studies.output.tables import LazyTables, stacked, stacked_by_name
from studies.output.wording import listed, references
from studies.tagging import goodness_of_fit
from studies.tagging.assumptions import CONSEQUENCES, assumed, estimators_behind
from studies.tagging.goodness_of_fit import check_rows, check_tables, liberty_table, outcome
from studies.tagging.results import (
    CohortResult,
    Result,
    SimpleResult,
    TagResult,
    cohort_tables,
    flattened,
    multistate_tables,
    rate_tables,
    short_tables,
)

if TYPE_CHECKING:
    from studies.tagging.plots import Drawing

Results = Sequence[Result]
Tables = dict[str, pd.DataFrame]
Headline = Mapping[str, Any]
_MOST_ROWS = 30
_USABLE = [status.words for status in USABLE]
#: The headline numbers that are shown when there is a row for each group, if any group has them.
_MAIN_COLUMNS = (
    *("estimator", "of", "estimate", "se", "lower", "upper"),
    *("M", "M_lower", "M_upper", "log_M_se", "Z", "Z_lower", "Z_upper"),
    *("posterior_M", "posterior_M_lower", "posterior_M_upper", "shedding_per_yr"),
    *("bootstrap_mean", "bootstrap_lower", "bootstrap_upper", "bootstrap_p_value"),
    *("overdispersion", "goodness of fit", "status"),
)


class _Layout(NamedTuple):
    """How one model's fit is reported.

    Attributes
    ----------
    title, method
        The model's name, and a paragraph about it.
    details
        Given a fit and its headline numbers, the tables for reading.
    tables, json_tables
        Given a fit, its tables by name: those for the folder, and those for JSON. Without the
        second, JSON has the rows of the main table.
    """

    title: str
    method: str
    details: Callable[[Any, Headline], Iterable[TextTable]]
    tables: Callable[[Any], Tables] = lambda fit: {}
    json_tables: Callable[[Any], Tables] | None = None


def tag_report(results: Results) -> Report:
    """Report the results of one model: one for each group, or for each simple estimator in it."""
    layout, table = _layout(results[0]), _headline_table(results)
    return Report(
        layout.title,
        table,
        LazyTables(lambda: {"summary": table} | _tables(results, layout)),
        _messages(results),
        result=results,
        name="tags",
        subtitle="Mortality from mark-recapture data.",
        summary=partial(_summary, results, layout, table),
        sections=lambda: {
            RESULT: _result_section(results, layout, table),
            "Figures": _figures_section(results),
            "Goodness of fit": _goodness_of_fit_section(results),
            METHOD: _method_section(results, layout),
            "References": _references_section(results),
        },
        json=partial(_json, results, layout.json_tables) if layout.json_tables else None,
    )


def _layout(result: Result) -> _Layout:
    if isinstance(result, TagResult):
        title = _multistate_title(result.figures["method"])
        return _Layout(title, _MULTISTATE, _multistate_details, multistate_tables, short_tables)
    if isinstance(result, CohortResult):
        return _Layout(_COHORT_TITLE, _COHORT, _cohort_details, cohort_tables, rate_tables)
    return _Layout("Simple estimates from tag returns", _SIMPLE, _simple_details)


def _estimator(result: Result) -> str:
    """Name the simple estimator that gave a result. The other models have one result a group."""
    return str(result.figures.get("estimator", ""))


def _name(result: Result) -> str:
    """Name a result by its group and any simple estimator. A lone fit has no name."""
    return ", ".join(filter(None, [title_of(result.labels), _estimator(result)]))


# The tables, JSON and messages.


def _headline_table(results: Results) -> pd.DataFrame:
    table = stacked((one.labels, pd.DataFrame([flattened(one.figures)])) for one in results)
    counts = table.columns.intersection(["bootstrap_replicates", "bootstrap_failures"])
    return table.astype(dict.fromkeys(counts, "Int64"))


def _tables(results: Results, layout: _Layout) -> Tables:
    def of(result: Result) -> tuple[Mapping[str, str], Tables]:
        tables = layout.tables(result.fit) | check_tables(result.check)
        if result.bootstrap:
            tables["bootstrap"] = pd.DataFrame({"estimate": result.bootstrap.estimates})
        if name := _estimator(result):
            tables = stacked_by_name([({"estimator": name}, tables)])
        return result.labels, tables

    return stacked_by_name(of(result) for result in results if result.fit)


def _json(results: Results, tables: Callable[[Any], Tables]) -> Any:
    """Give a lone result's object, or a list in which each begins with its group's labels."""
    objects = []
    for result in results:
        keys = result.figures | (tables(result.fit) if result.fit else {})
        keys |= check_tables(result.check)
        labels = {f"by_{h}" if h in keys else h: label for h, label in result.labels.items()}
        objects.append(labels | keys)
    return objects if results[0].labels else objects[0]


def _messages(results: Results) -> list[Message]:
    by_group: dict[str, tuple[Mapping[str, str], list[Message]]] = {}
    for result in results:
        _, messages = by_group.setdefault(title_of(result.labels), (result.labels, []))
        headline = result.figures
        messages += verdict_messages(headline["status"], headline["reason"], _estimator(result))
        if isinstance(result, TagResult) and (count := headline.get("recoveries_unexplained")):
            left_out = "have an expectation of zero, and are left out of the fit"
            messages.append(Message(f"{count:,} recoveries {left_out}", "caution"))
    gives_z = any(r.figures.get("of") == "Z" and pd.notna(r.figures["estimate"]) for r in results)
    return [*group_messages(by_group.values()), *([Message(_Z_IS_NOT_M)] if gives_z else [])]


# What is printed, and the sections of the page.


def _summary(results: Results, layout: _Layout, table: pd.DataFrame) -> Iterator[Block]:
    """Lay out a lone fit in full, or else a row for each result."""
    first = results[0]
    if first.fit and not _name(first):
        yield from layout.details(first.fit, first.figures)
        yield from _assumption_tables(results)
        yield from [liberty_table(first.check)] if first.check else []
    else:
        yield from _overview(results, layout, table)


def _overview(results: Results, layout: _Layout, table: pd.DataFrame) -> Iterator[TextTable]:
    if "fit_p_value" in table:
        table = table.assign(**{"goodness of fit": table["fit_p_value"].map(outcome)})
    labels = table.columns[: len(results[0].labels)].tolist()
    shown = [*labels, *(name for name in _MAIN_COLUMNS if name in table and name not in labels)]
    yield from_frame(f"{layout.title}: rates per year", table[shown], 4)
    by_class = [
        (result.labels, rate_tables(result.fit)["natural_mortality"])
        for result in results
        if isinstance(result.fit, CohortFit) and "classes" in result.figures
    ]
    if by_class:
        yield _rate_table("natural_mortality", stacked(by_class))


def _result_section(results: Results, layout: _Layout, table: pd.DataFrame) -> Iterator[Block]:
    first = results[0]
    if first.fit and not _name(first):
        yield _conclusion(first)
        yield from layout.details(first.fit, first.figures)
        return
    yield from _overview(results, layout, table)
    yield Paragraph("Lower and upper are the limits of a 95% interval.")
    for result in results:
        if result.fit:
            yield Folded(_name(result), list(layout.details(result.fit, result.figures)))


def _estimate(result: Result) -> tuple[str, float, float, float]:
    """Give what a result estimates, M or Z, with its value and its limits."""
    headline = result.figures
    if isinstance(result, SimpleResult):
        return headline["of"], headline["estimate"], headline["lower"], headline["upper"]
    rate = "Z" if "Z" in headline else "M"
    return rate, headline[rate], headline[f"{rate}_lower"], headline[f"{rate}_upper"]


def _conclusion(result: Result) -> Paragraph:
    if not result.figures["converged"]:
        return Paragraph("The values below should not be used.", bold="The fit failed.")
    rate, *numbers = _estimate(result)
    value, lower, upper = map(number, numbers)
    mean = ", as a mean over time at liberty" if "classes" in result.figures else ""
    doubt = "" if result.figures["status"] == Status.OK.words else " Read the cautions below."
    return Paragraph(
        f"Its 95% interval is {lower} to {upper}.{doubt}", bold=f"{rate} is {value} per year{mean}."
    )


def _assumption_tables(results: Results) -> Iterator[TextTable]:
    """Tabulate what was assumed: once, if it is the same for every group."""
    groups: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for result in results:
        if rows := assumed(result):
            groups.setdefault(tuple(rows.items()), []).append(_name(result))
    for pairs, names in groups.items():
        title = "Assumed" if len(names) == len(results) else f"Assumed for {listed(names)}"
        yield TextTable(title, ["Subject", "Assumption"], pairs, left=(0, 1))


def _method_section(results: Results, layout: _Layout) -> Iterator[Block]:
    yield Paragraph(layout.method)
    if not isinstance(results[0], CohortResult):  # It has one method, and the others several.
        methods = {e.id: e.description for result in results for e in estimators_behind(result)}
        yield from (Paragraph(words, bold=f"{name}.") for name, words in methods.items())
    yield from _assumption_tables(results)
    yield Bullets(CONSEQUENCES)


def _references_section(results: Results) -> Iterator[Block]:
    yield Bullets(references(e.citation for result in results for e in estimators_behind(result)))


def _figures_section(results: Results) -> Iterator[Picture]:
    """Draw the estimates together if there are several, and then each fit."""
    from studies.tagging import plots

    intervals = []
    for result in results if len(results) > 1 else ():
        status, (rate, value, lower, upper) = result.figures["status"], _estimate(result)
        if result.figures.get("converged", status in _USABLE):
            name = f"{_name(result)}: {rate}"
            intervals.append(plots.Interval(name, value, lower, upper, status != Status.OK.words))
    caption = "The estimates, with their 95% intervals"
    yield from plots.interval_figures(intervals, "Rate (per year)", "estimates", caption)
    for result, prefix in _with_prefixes(results):
        if isinstance(result.fit, TagFit):
            yield from _headed(plots.multistate_drawings(result.fit), result, prefix)
        elif isinstance(result.fit, CohortFit):
            yield from _headed(plots.cohort_drawings(result.fit), result, prefix)


def _goodness_of_fit_section(results: Results) -> Iterator[Block]:
    from studies.tagging import plots

    checked = any(result.check for result in results)
    yield Paragraph(goodness_of_fit.EXPLANATION if checked else "A failed fit is not tested.")
    for result, prefix in _with_prefixes(results):
        if check := result.check:
            yield from [Heading(_name(result))] if _name(result) else []
            yield goodness_of_fit.tests_table(check)
            yield liberty_table(check)
            yield from _headed(plots.check_drawings(check), result, prefix)


def _with_prefixes(results: Results) -> Iterator[tuple[Result, str]]:
    """Give each result with what the names of its figures begin with."""
    numbers: dict[str, int] = {}
    for result in results:
        group = numbers.setdefault(title_of(result.labels), len(numbers) + 1)
        estimator = _estimator(result)
        yield result, file_prefix(group, result.labels) + (estimator and f"{estimator}_")


def _headed(drawings: Iterable["Drawing"], result: Result, prefix: str) -> Iterator[Picture]:
    from studies.tagging.plots import headed

    status, reason = result.figures["status"], result.figures["reason"]
    verdict = f"{status.capitalize()}: {'; '.join(separated(reason))}" if reason else ""
    return headed(drawings, ". ".join(filter(None, [_name(result), verdict])), prefix)


def _quantities(title: str, rows: Sequence[Sequence[str]]) -> TextTable:
    return TextTable(title, ["Quantity", "Value"], rows, left=(0, 1))


def _interval(headline: Headline, name: str) -> str:
    return f"{number(headline[f'{name}_lower'], 4)} to {number(headline[f'{name}_upper'], 4)}"


def _search_rows(headline: Headline) -> list[list[str]]:
    return [
        ["Converged", "yes" if headline["converged"] else "NO"],
        ["Starts at the best optimum", f"{headline['starts_agreeing']} of {headline['starts']}"],
    ]


# The multi-state model.

_MULTISTATE = (
    "A multi-state mark-recovery model, after Liljestrand et al. (2019). Each cohort, the fish "
    "released in one step and region, is followed as it dies and moves between regions. M is the "
    "same throughout, and F is effort times a catchability for each region and step of the year. "
    "The interval of M comes from its likelihood profile, and is not widened if the model misfits."
)
#: The labels of the headline numbers that follow the main ones, where a name does not serve.
_LABELS = {
    "cohort_sd": "Log SD of cohort effects",
    "f_sd": "Log SD of fishing effects",
    "first_step_f_ratio": "F in the step of release, over the rest",
    "log_M_se_from_tests": "SE of log M from the plant tests alone",
    "r_hat": "R-hat of M",
    "worst_r_hat": "Worst R-hat of any parameter",
    "ess_bulk": "Effective sample size of M, bulk",
    "ess_tail": "Effective sample size of M, tail",
    "ks_statistic": "Kolmogorov-Smirnov statistic",
    "ks_p_value": "Kolmogorov-Smirnov p",
}
_SHOWN_FIRST = {"method", "M", "log_M_se", "objective", "converged", "status", "reason", *FIGURES}


def _multistate_title(method: str) -> str:
    how = "random effects" if method == "random-effects" else f"{method} efficiency"
    return f"Multi-state tag model, {how}"


def _multistate_details(fit: TagFit, headline: Headline) -> Iterator[TextTable]:
    """Lay out the main numbers, then all the others, and any recoveries that are unexplained."""
    rows = [
        ["M per year", number(headline["M"], 4)],
        ["Status", headline["status"]],
        ["95% profile interval", _interval(headline, "M")],
        ["95% Wald interval", _interval(headline, "M_wald")],
        ["SE of log M", number(headline["log_M_se"], 4)],
        ["Objective", f"{headline['objective']:.3f}"],
        *_search_rows(headline),
        *check_rows(headline),
    ]
    if "posterior_M" in headline:
        rows.append(["Posterior median", number(headline["posterior_M"], 4)])
        rows.append(["95% credible interval", _interval(headline, "posterior_M")])
    for name, value in headline.items():
        if not (
            name in _SHOWN_FIRST or name.startswith(("M_", "starts", "bootstrap_", "posterior_"))
        ):
            text = f"{value:.4g}" if isinstance(value, float) else str(value).lower()
            rows.append([_LABELS.get(name, name.replace("_", " ").capitalize()), text])
    yield _quantities(_multistate_title(fit.method), rows)
    if headline["recoveries_unexplained"]:
        unexplained = short_tables(fit)["unexplained"]
        some = ", the largest" if len(unexplained) > _MOST_ROWS else ""
        largest = unexplained.nlargest(_MOST_ROWS, "recoveries")
        yield from_frame(f"Unexplained recoveries{some}", largest.sort_index())


# The cohort model.

_COHORT_TITLE = "Cohort model of tag returns"
_COHORT = (
    "An instantaneous-rates model of tag returns from one region, after Hoenig et al. (1998). The "
    "returns of each group of tags, and those never seen again, are multinomial. An interval of M "
    "comes from its likelihood profile, and that of a mean of several Ms is symmetric in the log. "
    "Standard errors and intervals are widened for any overdispersion. Without the numbers "
    "released or a reporting rate, the fit is of one constant Z, from when the tags came back."
)
_RATE_TITLES = {
    "natural_mortality": "M per year, with 95% intervals",
    "fishing_mortality": "F per year",
    "other_rates": "Other rates",
}


def _cohort_details(fit: CohortFit, headline: Headline) -> Iterator[TextTable]:
    """Lay out the main numbers, and the tables of rates that are not too long."""
    rate, mean = fit.quantity, ", mean over time at liberty" if "classes" in headline else ""
    released = "not known" if fit.data.released is None else f"{headline['released']:,.0f}"
    rows = [
        [f"{rate} per year{mean}", number(headline[rate], 4)],
        ["95% interval", _interval(headline, rate)],
        ["SE", number(headline[f"{rate}_se"], 4)],
        *([["M per year", "cannot be estimated"]] if rate == "Z" else []),
        ["Status", headline["status"]],
        *_search_rows(headline),
        ["Log-likelihood", f"{headline['log_likelihood']:.3f}"],
        ["Parameters", str(headline["parameters"])],
        ["Tags released", released],
        ["Recoveries", f"{headline['recoveries']:,}"],
        *check_rows(headline),
        *_tag_type_rows(headline),
    ]
    yield _quantities(_COHORT_TITLE, rows)
    for name, table in rate_tables(fit).items():
        is_headline = name in ("natural_mortality", "total_mortality") and len(table) == 1
        if not is_headline and len(table) <= _MOST_ROWS:
            yield _rate_table(name, table)


def _tag_type_rows(headline: Headline) -> Iterator[list[str]]:
    """Lay out what double tags and high-reward tags say by themselves."""
    if "shedding_per_yr" in headline:
        both = f"{headline['double_tags_with_two']:,} of {headline['double_tags_returned']:,}"
        shedding = f"{number(headline['shedding_per_yr'], 4)} ({_interval(headline, 'shedding')})"
        if np.isnan(headline["shedding_per_yr"]):
            shedding = headline["shedding_reason"]
        yield ["Double tags with both left", both]
        yield ["From those alone: shedding per year", shedding]
        yield ["and the share kept at first", number(headline["kept_at_first"], 4)]
    if "reward_reporting" in headline:
        ratio, se = (number(headline[f"reward_reporting{ending}"], 4) for ending in ("", "_se"))
        yield ["Standard over high-reward returns", f"{ratio} (SE {se})"]


def _rate_table(name: str, table: pd.DataFrame) -> TextTable:
    """Lay out rates for reading, without the labels that are blank or the same in every row."""
    table = table.assign(
        mixing_step=table["mixing_step"].astype(str).replace("0", ""),
        at_bound=np.where(table["at_bound"], "yes", ""),
    )
    table["rate"] = table["rate"].replace("fishing_mortality", "F with hooking mortality")
    alike = ["fleet", "fate"] + ([] if name == "other_rates" else ["rate"])
    dropped = [column for column in alike if table[column][table[column] != ""].nunique() <= 1]
    dropped += [str(c) for c in table if c not in dropped and (table[c] == "").all()]
    return from_frame(_RATE_TITLES[name], table.drop(columns=dropped), 4)


# The simple estimators.

_SIMPLE = "Three estimators are fitted apart, each to the returns with any regions pooled."
_Z_IS_NOT_M = (
    "tag_brownie and tag_decline give total mortality, Z, which includes fishing: it is not M"
)


def _simple_details(_: object, headline: Headline) -> Iterator[TextTable]:
    yield _quantities("", check_rows(headline))
