"""The figures of `estimate`: the posterior, fishing, M at age, errors, and the sample's ages."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator
from scipy.stats import norm

from estimators.ages.summaries import SUMMARIES
from studies.ages.estimate.results import THIS_METHOD, GroupEstimate, StockEstimate
from studies.io.groups import title_of
from studies.output import style
from studies.output.blocks import Picture
from studies.output.style import COLOURS, GREY, PER_YEAR


def groups_figure(groups: Sequence[GroupEstimate]) -> Picture:
    """Draw each group's M with its interval."""
    figure, (axes,) = style.panels(1, 1, 0.3 * len(groups) + 0.3)
    for at, (_, row, *_) in enumerate(groups):
        axes.plot([row["M_lower"], row["M_upper"]], [at, at], color=COLOURS[0])
        axes.plot(row["M"], at, **style.mark(0))
    axes.set_yticks(range(len(groups)), [style.label(title_of(g.labels), 50, 1) for g in groups])
    axes.set(xlabel=f"Adult {PER_YEAR}", xlim=(0, None), ylim=(len(groups) - 0.4, -0.6))
    return style.finish(figure, "groups", "Each group's median M and its 95% interval.")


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
        simulated = used.summaries[name].to_numpy()
        axes.plot(simulated, m, ".", color=GREY, markersize=2, label="Simulated")
        axes.plot(simulated[rows], m[rows], ".", color=COLOURS[0], markersize=2, label="Nearest")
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
    return f"{caption} The cautions above apply." if answer.reason else caption
