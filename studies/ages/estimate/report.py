"""The report of `estimate`: its folder, what it prints, and the sections of its page.

With groups, each has a folder and a page of its own, under a page that compares them.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from estimators.ages.summaries import SUMMARIES
from estimators.results import Status
from studies.ages.estimate import plots
from studies.ages.estimate.posterior import weighted_quantiles
from studies.ages.estimate.results import (
    Estimation,
    GroupEstimate,
    Share,
    StockEstimate,
    share_of,
)
from studies.errors import InputError
from studies.groups import Labels, group_messages
from studies.io.groups import title_of
from studies.io.held_files import retry_if_held
from studies.life_history.comparison.report import table2_blocks
from studies.life_history.comparison.results import Comparison
from studies.life_history.fish import report
from studies.life_history.fish.plots import fish_figures
from studies.life_history.priors import COMBINED
from studies.life_history.report import reason_tables
from studies.output.blocks import Aside, Block, Bullets, Code, Folded, Heading, Paragraph
from studies.output.display import (
    TextTable,
    from_frame,
    number,
    percent,
    starred,
    with_mcse,
    wrapped,
)
from studies.output.files import check_folder
from studies.output.report import METHOD, RESULT, Report, message_blocks, verdict_messages
from studies.output.wording import references, sentence
from studies.simulation.results.drawn import REAL_MEDIAN
from studies.simulation.results.layout import STUDY_FILE_VERSION

_ANSWERS, _STUDY, _CONTROL_BLOCK = "estimate", "study.toml", "m_at_age.ss"
PAGE = f"{_ANSWERS}.html"
_TABLES = (_ANSWERS, "shapes", "by_fishing", "m_at_age", "estimators", "assumptions")
_FIGURES = r"(groups|posterior|fishing|m_at_age|errors|summaries)\.png"
_STUDY_HEADING = "# Written by opmodel estimate. Edit a copy, and run it with opmodel run.\n"
_RATE = ("M", "95% from", "to")
#: A table of more ages than this starts folded away.
_MOST_AGES_OPEN = 25
_MOST_FIT_MESSAGES = 100
_SOURCES = ("Beaumont, Zhang and Balding (2002)", "Then et al. (2015)")


def estimate_report(result: Estimation) -> Report:
    """Report one stock, or else the groups together with each one's report as a part."""
    groups, table = result.groups, result.table
    reports = {
        name: _stock_report(group.answer, result.file, result.sexes)
        for name, group in zip(folder_names([g.labels for g in groups]), groups, strict=True)
        if group.answer
    }

    def as_json() -> Any:
        rows = [group.row | (group.answer.tables() if group.answer else {}) for group in groups]
        labelled = [{"group": dict(g.labels)} | row for g, row in zip(groups, rows, strict=True)]
        return labelled if groups[0].labels else rows[0]

    if len(groups) == 1:
        tables = {_ANSWERS: table, **reports[""].tables}
        return replace(reports[""], table=table, tables=tables, result=result, json=as_json)
    source = f" in {result.file}" if result.file else ""
    return Report(
        "Natural mortality (M) by group",
        table,
        {_ANSWERS: table},
        group_messages(
            (g.labels, verdict_messages(g.row["status"], g.row["reason"])) for g in groups
        ),
        result=result,
        name=_ANSWERS,
        subtitle=f"From the {len(groups):,} groups{source}, and simulated stocks like each.",
        summary=lambda: chain(
            [_groups_table(groups)], *(_summary(g.answer) for g in groups if g.answer)
        ),
        sections=lambda: {RESULT: _groups(groups)},
        json=as_json,
        parts=reports,
        old_figures=_FIGURES,
    )


def _stock_report(answer: StockEstimate, file: str, sexes: int) -> Report:
    row = answer.headline()

    def files(folder: Path) -> dict[str, str]:
        check_destination(folder, ())
        settings = {"format_version": STUDY_FILE_VERSION, **answer.study.settings}
        return {
            _CONTROL_BLOCK: answer.stock_synthesis(sexes),
            _STUDY: _STUDY_HEADING + tomli_w.dumps(settings),
        }

    def sections() -> dict[str, Iterable[Block]]:
        return {
            RESULT: [Paragraph("", bold=_in_a_sentence(answer)), Bullets(list(_findings(answer)))],
            "Posterior and published prior": _posterior(answer),
            "Fishing": _fishing(answer),
            "Shape of M": _shapes(answer),
            "M at age": _at_age(answer, sexes),
            "Errors of other estimators": _estimators(answer),
            "Published estimators": _table2(answer.comparison),
            "Data and fits": _fits(answer),
            METHOD: _method(answer),
            "Caveats": [Bullets(list(_caveats(answer)))],
            "References": [Bullets(references([*_SOURCES, *_citations(answer)]))],
        }

    source = f" in {file}" if file else ""
    ages = f"{answer.sample.fish:,} aged fish" if answer.stock.fits else "the life history"
    return Report(
        f"Natural mortality (M): {answer.stock.names[0]}",
        pd.DataFrame([row]),
        answer.tables(),
        verdict_messages(row["status"], row["reason"]),
        result=answer,
        name=_ANSWERS,
        subtitle=f"From {ages}{source}, and {answer.study.replicates:,} simulated stocks like it.",
        summary=lambda: _summary(answer),
        sections=sections,
        files=files,
        old_figures=_FIGURES,
    )


def folder_names(groups: Sequence[Labels]) -> list[str]:
    """Name each group's folder, with a number in case two labels differ only in their signs.

    A single stock needs no folder of its own.
    """
    words = [re.sub(r"\W+", "-", " ".join(labels.values()))[:40].strip("-") for labels in groups]
    return [f"{at}-{name}" for at, name in enumerate(words, 1)] if len(groups) > 1 else [""]


def check_destination(folder: Path, inputs: Iterable[Path]) -> None:
    """Refuse a folder in which saving would write over an input, or over a user's own study."""
    check_folder(folder, [PAGE, _CONTROL_BLOCK, _STUDY, *(f"{n}.csv" for n in _TABLES)], inputs)
    study = folder / _STUDY
    heading = _STUDY_HEADING.strip().encode()
    if study.is_file() and not retry_if_held(study.read_bytes).startswith(heading):
        raise InputError(f"{study} was not written by estimate; choose another `out`")


def _summary(answer: StockEstimate) -> Iterator[Block]:
    status = answer.headline()["status"]
    yield Paragraph(f"{answer.stock.names[0]}: {_in_a_sentence(answer)} Status: {status}.")
    yield Bullets(list(_findings(answer)))
    yield _fishing_table(answer)
    yield _shapes_table(answer)
    yield wrapped(_stated_table(answer), 42)


def _groups_table(groups: Sequence[GroupEstimate]) -> TextTable:
    rows = [
        [title_of(labels), *(_rate(row[end]) for end in ("M", "M_lower", "M_upper")), row["status"]]
        for labels, row, *_ in groups
    ]
    return TextTable("Adult M per year", ["Group", *_RATE, "Status"], rows, left=(0, 4))


# The sentences and tables that the terminal and the page share.


def _rate(value: float) -> str:
    """Write a rate to two significant figures, or to two decimals if it is 1 or more."""
    return number(value, 2) if pd.isna(value) or value >= 0.995 else f"{value:#.2g}"


def _in_a_sentence(answer: StockEstimate) -> str:
    """Say what M is."""
    m, lower, upper = map(_rate, answer.interval.values())
    return f"Adult M is about {m} a year, with a 95% interval of {lower} to {upper}."


def _findings(answer: StockEstimate) -> Iterator[str]:
    """Yield what a reader must know beside the number."""
    first, last = answer.adult_ages
    yield (
        f"That is the mean of M over ages {first:.3g} to about {last:.3g}: from maturity until "
        "5% of adults would be left without fishing."
    )
    low, high = answer.by_fishing.iloc[0], answer.by_fishing.iloc[-1]
    if len(answer.by_fishing) > 1:
        yield (
            "Ages show total mortality, so M depends on the fishing that is assumed: F from "
            f"{low['F_over_M']:g} to {high['F_over_M']:g} times M. At the lower end M would be "
            f"{_rate(low['M'])}, and at the upper end {_rate(high['M'])}. If fishing has been "
            "heavier still, the answer is too high."
        )
    else:
        yield (
            f"Ages show total mortality, so M depends on F being {low['F_over_M']:g} times M, as "
            "was assumed. If fishing has been heavier, the answer is too high."
        )
    if prior := answer.published_prior:
        doubt = f" Caution: {sentence(prior['reason'])}" if prior["reason"] else ""
        yield (
            f"The published empirical prior for this stock is {_rate(prior['median_M'])} "
            f"({_rate(prior['lower_M'])} to {_rate(prior['upper_M'])}). It comes from the same "
            f"data, so it is not independent evidence.{doubt}"
        )
    yield (
        f"On simulated stocks that were not used for the answer, the interval held the true M in "
        f"{_often(answer.coverage)}; and on those most like this one, in "
        f"{_often(answer.near_coverage)}. Those obey the assumptions, and a real stock may not."
    )


def _often(share: Share) -> str:
    return f"{share.value:.1%} of {share.tries:,} (Monte Carlo error {100 * share.mcse:.1f})"


def _fishing_table(answer: StockEstimate) -> TextTable:
    """Lay out M at each known value of F over M."""
    rows = [
        [f"{ratio:.3g}", *map(_rate, rates)]
        for ratio, *rates in answer.by_fishing.itertuples(index=False)
    ]
    return TextTable("M if F over M were known", ["F over M", *_RATE], rows, left=())


def _shapes_table(answer: StockEstimate) -> TextTable:
    """Lay out each shape's weight, and M under it."""
    rows = [
        [name, percent(before, digits=0), percent(weight, mcse, digits=0), *map(_rate, rates)]
        for name, before, weight, mcse, *rates in answer.shapes.itertuples(index=False)
    ]
    title = "Shapes of M with age: the weight of each (Monte Carlo error), and adult M under it"
    return TextTable(title, ["Shape", "Before", "After", *_RATE], rows)


def _stated_table(answer: StockEstimate) -> TextTable:
    """Lay out everything that the simulations rest on."""
    title = "What was simulated. Every value in a range is as likely as any other"
    rows = [[what, source, option, value] for what, value, source, option in answer.stated]
    return TextTable(title, ["Setting", "From", "Option", "Value"], rows, left=range(4))


# The sections of the page, in order.


def _groups(groups: Sequence[GroupEstimate]) -> Iterator[Block]:
    yield _groups_table(groups)
    yield plots.groups_figure([group for group in groups if group.answer])
    names = folder_names([group.labels for group in groups])
    yield Paragraph("Each group's page has its method, assumptions, caveats and references:")
    yield Bullets([f"{name}/{PAGE}" for name, g in zip(names, groups, strict=True) if g.answer])


def _citations(answer: StockEstimate) -> list[str]:
    members, summariser = answer.study.estimators, answer.sample.summariser["id"]
    return [member.citation for member in members if member.citation and member.id != summariser]


def _posterior(answer: StockEstimate) -> Iterator[Block]:
    yield plots.posterior_figure(answer)
    rows = [["This method", *map(_rate, answer.interval.values()), number(answer.posterior.sd, 2)]]
    if answer.priors:
        titles = {**answer.priors.titles, COMBINED: "Published prior: those below, combined"}
        table = answer.priors.blocks[0].table.to_dict("records")
        for row in sorted(table, key=lambda row: row["estimator"] != COMBINED):
            rates = map(_rate, (row["median_M"], row["lower_M"], row["upper_M"]))
            rows.append([titles[row["estimator"]], *rates, number(row["sd_of_log_M"], 2)])
    yield TextTable("M per year", ["", "Median", "95% from", "to", "SD of log M"], rows)
    if answer.priors:
        yield Aside(
            {
                "The published priors": "include any error of their inputs, so they may differ a "
                "little from the same estimators in the tables below."
            }
        )


def _fishing(answer: StockEstimate) -> Iterator[Block]:
    near, weights = answer.nearest, answer.posterior.weights
    total = (near["M"] * (1 + near["draw_F_over_M"])).to_numpy()
    lower, z, upper = weighted_quantiles(total, weights)
    beyond = max(2 * answer.alike.f_over_m[1], 1)
    yield Paragraph(
        f"Total mortality on fully selected adults, M plus F, is about {_rate(z)} a year "
        f"({_rate(lower)} to {_rate(upper)}). A catch curve reads less if selection is still "
        "rising at its first age. The ages cannot divide the total between the two. Outside the "
        "assumed range, M is roughly that total over (1 + F over M): if F had been "
        f"{beyond:g} times M, it would be near {_rate(z / (1 + beyond))}. Whoever knows the "
        "fishery should set the range, with `f_over_m`. It means F over the lives of the sampled "
        "fish."
    )
    yield _fishing_table(answer)
    if len(answer.by_fishing) > 1:
        yield plots.fishing_figure(answer)


def _shapes(answer: StockEstimate) -> Iterator[Block]:
    yield _shapes_table(answer)
    if len(answer.shapes) > 1:
        right = share_of(answer.trials["right_shape"])
        yield Paragraph(
            f"On the test stocks, the shape with most weight was the true one in {right.value:.0%} "
            f"of cases. A guess made without the ages would be right in "
            f"{answer.shapes['prior_weight'].max():.0%}. The closer those two are, the less the "
            "weights are evidence, and the more they repeat what was assumed."
        )
    meanings = {
        "constant": "The same M at every age.",
        "inverse to length": "M falls as fish grow, in proportion to 1 over length.",
        "bathtub": "M is high in the young, lowest in adults, and rises again in the old.",
    }
    drawn = answer.alike.shape_weights
    yield Aside({f"{name.capitalize()}:": meanings[name] for name in meanings if name in drawn})


def _at_age(answer: StockEstimate, sexes: int) -> Iterator[Block]:
    has_steps = answer.sample.ageing.steps > 1
    when = "as a plain mean over that year of age" if has_steps else "with sizes at mid-year"
    yield Paragraph(
        f"The median at each age over all the shapes, {when}. The last age is a "
        "plus group. M at ages younger than the sample covers comes from the assumed shapes alone. "
        "For an assessment with one M at all ages, take the column for the constant shape."
    )
    yield plots.at_age_figure(answer)
    table = answer.at_age.drop(columns=["status", "reason"])
    headers = ["Age", "M", "95% from", "to", *(f"If {n}" for n in answer.alike.shape_weights)]
    laid_out = replace(from_frame("", table), headers=headers)
    yield Folded("M per year at each age (m_at_age.csv)", [laid_out], len(table) <= _MOST_AGES_OPEN)
    yield Folded("For Stock Synthesis (m_at_age.ss)", [Code(answer.stock_synthesis(sexes))])


def _estimators(answer: StockEstimate) -> Iterator[Block]:
    scores, trials = answer.scores, answer.trials
    yield Paragraph(
        f"Each estimator that the data can feed was run on the {len(trials):,} test stocks. The "
        f"{trials['near'].sum():,} whose samples are most like the real one matter most, and set "
        "the order. This method has an advantage here, since it was trained on stocks made by the "
        "same rules; and an estimator's bias here depends on the assumed fishing."
    )
    rows = [
        [
            row["title"] + (" (estimates Z)" if row["estimates"] == "Z" else ""),
            _rate(row["value"]),
            with_mcse(row["near_log_bias"], row["near_log_bias_mcse"], 2),
            with_mcse(row["near_log_rmse"], row["near_log_rmse_mcse"], 2),
            percent(row["near_failed"], digits=0),
            with_mcse(row["log_bias"], row["log_bias_mcse"], 2),
            with_mcse(row["log_rmse"], row["log_rmse_mcse"], 2),
            percent(row["failed"], digits=0),
        ]
        for row in scores.to_dict("records")
    ]
    table = TextTable(
        "Errors in logs, with Monte Carlo errors in brackets",
        ["Estimator", "For this stock", *["Bias", "Error", "Failed"] * 2],
        rows,
        ["", "", *["Samples like the real one"] * 3, *["All test stocks"] * 3],
    )
    yield starred(table, {"For this stock": (scores["status"] == Status.CAUTION.words).tolist()})
    yield Aside(
        {
            "Bias": "is the mean of ln(estimate / true M): 0.69 is twice too high, -0.69 half.",
            "Error": "is its root mean square, over the stocks that gave an estimate.",
            "For this stock": "is per year; for an estimator by age, the mean over the adult ages "
            "up to the oldest seen. A star marks a caution, given above or in the next section.",
        }
    )
    yield plots.errors_figure(answer)


def _table2(comparison: Comparison | None) -> Iterator[Block]:
    if comparison is None:
        yield Paragraph("No published estimator has the inputs that it needs.")
        return
    yield Paragraph(
        "The published estimators on the real stock, as in Siegfried and Sansó's table."
    )
    named = {name: comparison.titles[name] for name in comparison.groups}
    rows = comparison.estimates.assign(estimator=comparison.estimates["estimator"].map(named))
    constants = rows[rows["age"].isna()]
    headers = ["Estimator", "Of", "Per year", "95% from", "to"]
    table = from_frame("", constants[["estimator", "estimates", "M", "lower", "upper"]])
    table = replace(table, title="The same at every age, with any interval", headers=headers)
    yield starred(table, {"Per year": (constants["status"] == Status.CAUTION.words).tolist()})
    tables = [
        replace(table, headers=[named.get(header, header) for header in table.headers])
        for table in table2_blocks(comparison, most=10, at_age_only=True)
    ]
    if tables:
        yield Folded("By age", tables, len(comparison.ages[0]) <= _MOST_AGES_OPEN)
    yield from reason_tables(rows, ["estimator", "age"], "Cautions (marked *) and failures")
    if comparison.skipped:
        left_out = [f"{comparison.titles[name]}: {why}" for name, why in comparison.skipped]
        yield Folded("Estimators that the data cannot feed", [Bullets(left_out)])


def _fits(answer: StockEstimate) -> Iterator[Block]:
    stock = answer.stock
    if stock.fits:
        *tables, last = report.text_tables(stock.fits[0])
        is_correlations = "correlation" in last.headers
        yield from tables
        yield Folded("Correlations between the fitted values", [last]) if is_correlations else last
        yield from message_blocks(stock.fits[0].messages, _MOST_FIT_MESSAGES)
        yield from fish_figures(stock.fits)
    else:
        rows = [
            [name, f"{values[0]:.4g}", number(stock.sds.get(name, [np.nan])[0])]
            for name, values in stock.inputs.given.items()
        ]
        yield TextTable("The values in the file", ["Input", "Value", "SD"], rows)


def _method(answer: StockEstimate) -> Iterator[Block]:
    posterior, unit = answer.posterior, "step" if answer.sample.ageing.in_steps else "year"
    yield Paragraph(
        "Stocks were simulated with the settings below, and each was sampled and aged. A quarter "
        f"were held back as test stocks. Of the other {len(answer.used.draws):,}, the "
        f"{len(posterior.rows):,} whose ages were most like the real ones were kept, and their "
        "log M was adjusted by a local regression for the differences that remained (Beaumont and "
        "others 2002). Growth is not compared, since it has already set the range of M."
    )
    yield _stated_table(answer)
    title = "The whole study, with the curve of each shape (study.toml, for opmodel run)"
    yield Folded(title, [Code(tomli_w.dumps(answer.study.settings))])
    yield Heading("Is the real sample like the simulated ones?")
    yield Paragraph(
        f"Of the test samples, {answer.as_strange:.1%} lie at least as far from their nearest "
        "simulated neighbours as the real one does. Under 1% is a caution. Ages are in completed "
        f"{unit}s, and for the percentages the fish of each age are spread through its {unit}."
    )
    rows = []
    for name, value in answer.sample.summaries.items():
        nearest = answer.used.summaries[name].to_numpy()[posterior.rows]
        lower, median, upper = weighted_quantiles(nearest, posterior.weights)
        rows.append([SUMMARIES[name], *(f"{x:.3g}" for x in (value, median, lower, upper))])
    groups = ["", "", *["Nearest simulated samples"] * 3]
    yield TextTable("", ["Summary", "Real sample", "Median", "95% from", "to"], rows, groups)
    yield plots.summaries_figure(answer)


def _caveats(answer: StockEstimate) -> Iterator[str]:
    yield (
        "The interval holds only within the assumed ranges. Heavier fishing, or gear or movement "
        "that hides old fish (domed selectivity), makes the answer too high. Nothing in a sample "
        "of ages can be relied on to show either."
    )
    yield (
        "F and M are simulated as steady over the years, recruitment has no trend, and ages are "
        "read without bias. Ages that are read too young, as from scales, make the answer too high."
    )
    if answer.sample.ageing.in_steps:
        yield (
            "The fish are taken to be caught evenly through a year. A sample from one season, of "
            "fish that hatch in one season, shows the age of a cohort more than its mortality, and "
            "the answer may then be far out. Death after spawning is not simulated."
        )
    if answer.stock.fits:
        fish = len(answer.stock.fits[0].measured.lines)
        some = f" Here {answer.sample.fish:,} of the {fish:,} fish have an age."
        yield (
            "The aged fish are taken to be a random sample of those that the gear selects. If they "
            "were chosen by length, as for an age-length key, or come from a few hauls, the answer "
            f"is biased or too sure.{some if answer.sample.fish < fish else ''}"
        )
    else:
        yield (
            "A species file has no sample, so only its oldest age is compared, as the oldest of "
            f"{answer.sample.fish:,} fish. If it is a record from many more, the answer is too "
            "low. Its error is simulated, so any tmax_yr_sd is used only in the published prior."
        )
    yield (
        "The range of M comes from the stocks of Then and others (2015), whose scatter includes "
        "errors of measurement. So estimators from growth look somewhat worse here than they are."
    )
    products = answer.held_back.draws["truth"] * answer.held_back.draws["seen_tmax_yr"]
    yield (
        "The oldest age is simulated, not drawn, so estimators from longevity meet only the faults "
        "that are simulated. M times the oldest age has a median of "
        f"{products.median():.1f} in the test stocks, and of {REAL_MEDIAN} in Then's real ones."
    )
    yield (
        "An estimator that rests on a relation that we chose is scored by our assumption. Where "
        "the file gives maturity, it is simulated with no link to M, which counts against the "
        "estimators from maturity over all test stocks."
    )
    for caution in answer.study.cautions:
        yield f"In the simulations, {caution}."
