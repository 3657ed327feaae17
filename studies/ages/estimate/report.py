"""The page for a review panel: the answer first, then all that stands behind it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import tomli_w
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator
from scipy.stats import norm

from estimators.ages.summaries import SUMMARIES
from estimators.results import Status, separated
from studies.ages.estimate.posterior import weighted_quantiles
from studies.ages.estimate.results import THIS_METHOD, Share, StockEstimate, share_of
from studies.life_history.comparison.report import table2_blocks
from studies.life_history.comparison.results import Comparison
from studies.life_history.fish import report
from studies.life_history.fish.plots import fish_figures
from studies.life_history.priors import COMBINED
from studies.life_history.report import reason_tables
from studies.output import style
from studies.output.blocks import Aside, Block, Bullets, Code, Folded, Heading, Paragraph, Picture
from studies.output.command_page import Page
from studies.output.display import TextTable, from_frame, number, percent, starred, with_mcse
from studies.output.style import COLOURS, GREY, PER_YEAR
from studies.output.wording import references, sentence
from studies.simulation.results.drawn import REAL_MEDIAN

# The sentences and tables of an answer, which the terminal and the page share.

_RATE = ("M", "95% from", "to")


def rate(value: float) -> str:
    """Write a rate to two significant figures, or to two decimals if it is 1 or more."""
    return number(value, 2) if pd.isna(value) or value >= 0.995 else f"{value:#.2g}"


def in_a_sentence(answer: StockEstimate) -> str:
    """Say what M is."""
    m, lower, upper = map(rate, answer.interval.values())
    return f"Adult M is about {m} a year, with a 95% interval of {lower} to {upper}."


def cautions(answer: StockEstimate) -> list[str]:
    """List the reasons for which the answer has the status caution."""
    return [sentence(reason) for reason in separated(answer.reason) if reason]


def findings(answer: StockEstimate) -> Iterator[str]:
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
            f"{rate(low['M'])}, and at the upper end {rate(high['M'])}. If fishing has been "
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
            f"The published empirical prior for this stock is {rate(prior['median_M'])} "
            f"({rate(prior['lower_M'])} to {rate(prior['upper_M'])}). It comes from the same file, "
            f"so it is not independent evidence.{doubt}"
        )
    yield (
        f"On simulated stocks that were not used for the answer, the interval held the true M in "
        f"{_often(answer.coverage)}; and on those most like this one, in "
        f"{_often(answer.near_coverage)}. Those obey the assumptions, and a real stock may not."
    )


def _often(share: Share) -> str:
    return f"{share.value:.1%} of {share.tries:,} (Monte Carlo error {100 * share.mcse:.1f})"


def fishing_table(answer: StockEstimate) -> TextTable:
    """Lay out M at each known value of F over M."""
    rows = [
        [f"{ratio:.3g}", *map(rate, rates)]
        for ratio, *rates in answer.by_fishing.itertuples(index=False)
    ]
    return TextTable("M if F over M were known", ["F over M", *_RATE], rows, left=())


def shapes_table(answer: StockEstimate) -> TextTable:
    """Lay out each shape's weight, and M under it."""
    rows = [
        [name, percent(before, digits=0), percent(weight, mcse, digits=0), *map(rate, rates)]
        for name, before, weight, mcse, *rates in answer.shapes.itertuples(index=False)
    ]
    title = "Shapes of M with age: the weight of each (Monte Carlo error), and adult M under it"
    return TextTable(title, ["Shape", "Before", "After", *_RATE], rows)


def stated_table(answer: StockEstimate) -> TextTable:
    """Lay out everything that the simulations rest on."""
    title = "What was simulated. Every value in a range is as likely as any other"
    rows = [[one.what, one.source, one.option, one.value] for one in answer.stated]
    return TextTable(title, ["Setting", "From", "Option", "Value"], rows, left=range(4))


# The figures of the page that `estimate` writes.


def posterior_figure(answer: StockEstimate) -> Picture:
    """Draw the posterior for M, with the stocks that it came from and the published prior."""
    figure, (axes,) = style.panels(1, 1, 2.6)
    posterior, before = answer.posterior, answer.used.log_m
    everything = np.concatenate([np.quantile(before, (0.005, 0.995)), posterior.values])
    edges = np.linspace(everything.min() - 0.1, everything.max() + 0.1, 46)
    heights, _ = np.histogram(before, edges, density=True)
    axes.stairs(heights, np.exp(edges), fill=True, color=GREY, label="All simulated stocks")
    heights, _ = np.histogram(posterior.values, edges, weights=posterior.weights, density=True)
    axes.stairs(heights, np.exp(edges), fill=True, alpha=0.7, label="Posterior", color=COLOURS[0])
    if prior := answer.published_prior:
        grid = np.linspace(edges[0], edges[-1], 300)
        curve = norm.pdf(grid, prior["mean_of_log_M"], prior["sd_of_log_M"])
        axes.plot(np.exp(grid), curve, color=COLOURS[1], label="Published prior")
    lower, median, upper = np.exp(posterior.quantiles())
    top = 1.12 * axes.get_ylim()[1]
    axes.plot([lower, upper], [top, top], color="k", label="Median and 95% interval")
    axes.plot(median, top, "ko")
    axes.set(xscale="log", xlabel=f"Adult {PER_YEAR}", ylabel="Density of log M")
    style.plain_log_ticks(axes.xaxis)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    style.legend_below(figure, [axes])
    beside = ", beside the published prior" if prior else ""
    caption = _marked(answer, f"M before and after the ages were seen{beside}.")
    return style.finish(figure, "posterior", caption)


def fishing_figure(answer: StockEstimate) -> Picture:
    """Draw M against F over M: the nearest stocks, and the answer if the ratio were known."""
    figure, (axes,) = style.panels(1, 1, 2.6)
    near, known = answer.nearest, answer.by_fishing
    axes.plot(near["draw_F_over_M"], near["M"], ".", color=GREY, label="Nearest stocks, adjusted")
    _band(axes, known["F_over_M"].to_numpy(), known[["M_lower", "M", "M_upper"]].to_numpy())
    axes.set(xlabel="F over M", ylabel=PER_YEAR, ylim=(0, 1.3 * known["M_upper"].max()))
    style.legend_below(figure, [axes])
    return style.finish(figure, "fishing", _marked(answer, "M if F over M were known."))


def at_age_figure(answer: StockEstimate) -> Picture:
    """Draw M at age over all shapes, and its median under each."""
    figure, (axes,) = style.panels(1, 1, 2.8)
    table = answer.at_age
    _band(axes, table["age"].to_numpy(), table[["M_lower", "M", "M_upper"]].to_numpy())
    for position, name in enumerate(answer.alike.shape_weights, 1):
        curve = table[f"M_{name.replace(' ', '_')}"]
        axes.plot(table["age"], curve, "--", color=COLOURS[position], label=f"If {name}")
    axes.set(xlabel="Age (years)", ylabel=PER_YEAR, yscale="log")
    style.plain_log_ticks(axes.yaxis)
    style.whole_numbers(axes)
    style.legend_below(figure, [axes], columns=5)
    return style.finish(figure, "m_at_age", _marked(answer, "M at age, on a log scale."))


def errors_figure(answer: StockEstimate) -> Picture:
    """Draw each estimator's errors on the held-back stocks that are near the real sample."""
    scores, trials = answer.scores, answer.trials
    estimates = answer.held_back.estimates.assign(**{THIS_METHOD: trials["median"]})
    ratios = estimates.div(trials["M"], axis=0)[trials["near"]]
    figure, (axes,) = style.panels(1, 1, 0.22 * len(scores) + 0.3)
    for row, name in enumerate(scores["estimator"]):
        ends = ratios[name].quantile([0.05, 0.25, 0.5, 0.75, 0.95]).to_numpy()
        colour = COLOURS[1] if name == THIS_METHOD else COLOURS[0]
        axes.plot(ends[[0, 4]], [row, row], color=colour, linewidth=1)
        axes.plot(ends[[1, 3]], [row, row], color=colour, linewidth=5, solid_capstyle="butt")
        axes.plot(ends[2], row, "o", color="white", markeredgecolor=colour)
    axes.axvline(1, color="k", linewidth=1)
    titles = scores["title"].where(scores["estimates"] != "Z", scores["title"] + " (Z)")
    axes.set_yticks(range(len(scores)), [style.label(title, 50, 1) for title in titles])
    axes.set(xscale="log", xlabel="Estimate over true M", ylim=(len(scores) - 0.4, -0.6))
    style.plain_log_ticks(axes.xaxis)
    caption = "Stocks with samples like the real one: the median, the middle half and middle 90%."
    return style.finish(figure, "errors", caption)


def summaries_figure(answer: StockEstimate) -> Picture:
    """Draw each summary against the true M of the simulated stocks, with the real sample's."""
    real, used = answer.sample.summaries, answer.used
    figure, panels = style.panels(len(real), 3, 2.2, sharey=True)
    m, rows = used.draws["truth"].to_numpy(), answer.posterior.rows
    for axes, (name, value) in zip(panels, real.items(), strict=True):
        own = used.summaries[name].to_numpy()
        axes.plot(own, m, ".", color=GREY, markersize=2, label="Simulated")
        axes.plot(own[rows], m[rows], ".", color=COLOURS[0], markersize=2, label="Nearest")
        axes.axvline(value, color=COLOURS[1], label="Real sample")
        axes.set(xscale="log", yscale="log", xlabel=SUMMARIES[name])
        style.plain_log_ticks(axes.xaxis)
        style.plain_log_ticks(axes.yaxis)
    for axes in panels[::3]:
        axes.set_ylabel(f"True {PER_YEAR}")
    style.legend_below(figure, panels)
    return style.finish(figure, "summaries", "The real sample among the simulated ones.")


def _band(axes: Axes, x: np.ndarray, quantiles: np.ndarray) -> None:
    lower, median, upper = quantiles.T
    axes.fill_between(x, lower, upper, color=COLOURS[0], alpha=0.2, label="95% interval")
    axes.plot(x, median, label="Median", **style.mark(0))


def _marked(answer: StockEstimate, caption: str) -> str:
    return f"{caption} The cautions at the top of the page apply." if answer.reason else caption


#: A table of more ages than this starts folded away.
_MOST_AGES_OPEN = 25
_SOURCES = ("Beaumont, Zhang and Balding (2002)", "Then et al. (2015)")


def page_of(answer: StockEstimate, file: str, sexes: int) -> Page:
    """Lay out the page for one stock, and draw its figures."""
    with style.styled():
        sections: dict[str, list[Block]] = {
            "Answer": list(_answer(answer)),
            "Fishing": list(_fishing(answer)),
            "Shape of M": list(_shapes(answer)),
            "M at age": list(_at_age(answer, sexes)),
            "Other estimators": list(_estimators(answer)),
            "Table 2": list(_table2(answer.comparison)),
            "Data and fits": list(_fits(answer)),
            "Method and defaults": list(_method(answer)),
            "Caveats": [Bullets(list(_caveats(answer)))],
            "References": [Bullets(references([*_SOURCES, *_citations(answer)]))],
        }
    source = f" in {file}" if file else ""
    ages = f"{answer.sample.fish:,} aged fish" if answer.stock.fits else "the life history"
    subtitle = f"From {ages}{source}, and {answer.study.replicates:,} simulated stocks like it."
    return Page(f"Natural mortality (M): {answer.stock.names[0]}", subtitle, sections)


def _citations(answer: StockEstimate) -> list[str]:
    members, summariser = answer.study.estimators, answer.sample.summariser["id"]
    return [one.citation for one in members if one.citation and one.id != summariser]


def _answer(answer: StockEstimate) -> Iterator[Block]:
    yield Paragraph("", bold=in_a_sentence(answer))
    for caution in cautions(answer):
        yield Paragraph(caution, bold="Caution:")
    yield Bullets(list(findings(answer)))
    yield posterior_figure(answer)
    rows = [["This method", *map(rate, answer.interval.values()), number(answer.posterior.sd, 2)]]
    if answer.priors:
        titles = {**answer.priors.titles, COMBINED: "Published prior: those below, combined"}
        table = answer.priors.blocks[0].table.to_dict("records")
        for own in sorted(table, key=lambda own: own["estimator"] != COMBINED):
            rates = map(rate, (own["median_M"], own["lower_M"], own["upper_M"]))
            rows.append([titles[own["estimator"]], *rates, number(own["sd_of_log_M"], 2)])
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
        f"Total mortality on fully selected adults, M plus F, is about {rate(z)} a year "
        f"({rate(lower)} to {rate(upper)}). A catch curve reads less if selection is still rising "
        "at its first age. The ages cannot divide the total between the two. Outside the "
        "assumed range, M is roughly that total over (1 + F over M): if F had been "
        f"{beyond:g} times M, it would be near {rate(z / (1 + beyond))}. Whoever knows the fishery "
        "should set the range, with --f-over-m. It means F over the lives of the sampled fish."
    )
    yield fishing_table(answer)
    if len(answer.by_fishing) > 1:
        yield fishing_figure(answer)


def _shapes(answer: StockEstimate) -> Iterator[Block]:
    yield shapes_table(answer)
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
    yield at_age_figure(answer)
    table = answer.at_age.drop(columns=["status", "reason"])
    headers = ["Age", "M", "95% from", "to", *(f"If {n}" for n in answer.alike.shape_weights)]
    laid_out = replace(from_frame("", table), headers=headers)
    yield Folded("M per year at each age (m_at_age.csv)", [laid_out], len(table) <= _MOST_AGES_OPEN)
    yield Folded("For Stock Synthesis (m_at_age.ss)", [Code(answer.stock_synthesis(sexes))])


def _estimators(answer: StockEstimate) -> Iterator[Block]:
    scores, trials = answer.scores, answer.trials
    yield Paragraph(
        f"Each estimator that this file can feed was run on the {len(trials):,} test stocks. The "
        f"{trials['near'].sum():,} whose samples are most like the real one matter most, and set "
        "the order. This method has an advantage here, since it was trained on stocks made by the "
        "same rules; and an estimator's bias here depends on the assumed fishing."
    )
    rows = [
        [
            own["title"] + (" (estimates Z)" if own["estimates"] == "Z" else ""),
            rate(own["value"]),
            with_mcse(own["near_log_bias"], own["near_log_bias_mcse"], 2),
            with_mcse(own["near_log_rmse"], own["near_log_rmse_mcse"], 2),
            percent(own["near_failed"], digits=0),
            with_mcse(own["log_bias"], own["log_bias_mcse"], 2),
            with_mcse(own["log_rmse"], own["log_rmse_mcse"], 2),
            percent(own["failed"], digits=0),
        ]
        for own in scores.to_dict("records")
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
            "up to the oldest seen. A star marks a caution, given above or under Table 2.",
        }
    )
    yield errors_figure(answer)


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
        yield Folded("Estimators that this file cannot feed", [Bullets(left_out)])


def _fits(answer: StockEstimate) -> Iterator[Block]:
    stock = answer.stock
    if stock.fits:
        *tables, last = report.text_tables(stock.fits[0])
        is_correlations = "correlation" in last.headers
        yield from tables
        yield Folded("Correlations between the fitted values", [last]) if is_correlations else last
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
    yield stated_table(answer)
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
        own = answer.used.summaries[name].to_numpy()[posterior.rows]
        lower, median, upper = weighted_quantiles(own, posterior.weights)
        rows.append([SUMMARIES[name], *(f"{x:.3g}" for x in (value, median, lower, upper))])
    groups = ["", "", *["Nearest simulated samples"] * 3]
    yield TextTable("", ["Summary", "Real sample", "Median", "95% from", "to"], rows, groups)
    yield summaries_figure(answer)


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
