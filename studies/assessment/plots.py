"""The figures that compare the fits: the stock's history, the advice, and the profile over M."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from estimators.assessment.fit import AssessmentFit
from estimators.results import Z95
from studies.assessment import report
from studies.assessment.analysis import INTERVAL_HEIGHT
from studies.assessment.results import SOURCE, Assessments
from studies.io.year_age import spans
from studies.output import style
from studies.output.blocks import Picture
from studies.output.display import pages

TERMS = {
    "catch": "Catch",
    "catch_ages": "Catch ages",
    "index": "Indices",
    "index_ages": "Index ages",
    "recruits": "Recruitment",
    "prior": "Prior",
}
PENALTIES = ["initial", "curves", "missing_catch"]
#: The profile's second panel shows rises up to this.
_NEAR_HEIGHT = 10.0


class Drawn(NamedTuple):
    """A fit that has a result, with its name, its legend's entry and its look in every figure."""

    label: str
    legend: str
    doubted: bool
    fit: AssessmentFit
    line: dict[str, Any]
    point: dict[str, Any]


def drawn(result: Assessments) -> Iterator[Drawn]:
    """Give the fits that can be drawn. One with a caution has a star."""
    for position, run in enumerate(result.runs):
        if run.fit:
            point = style.mark(position)
            dashes = ("-", "--", ":")[position // len(style.COLOURS) % 3]
            star = "*" if run.verdict.reason else ""
            legend = f"{style.label(run.label, 26, 1)}{star} (M {run.fit.m:.3g})"
            line = {"color": point["color"], "linestyle": dashes}
            yield Drawn(run.label, legend, bool(star), run.fit, line, point)


def finish(result: Assessments, figure: Any, name: str, caption: str, page: int = 0) -> Picture:
    """Render a figure whose legend names the fits, and say on it what a star means."""
    if any(run.fit and run.verdict.reason for run in result.runs):
        figure.suptitle("* This fit has a caution", x=0.995, ha="right", fontsize="small")
    return style.finish(figure, f"assess_{name}", caption, page)


def history_figure(result: Assessments) -> Picture:
    """Draw spawning biomass, F, recruits and depletion by year."""
    figure, axes = style.panels(4, 2, 2.7, sharex=True)
    titles = {
        "SSB": "Spawning biomass (SSB)",
        "F": "F per year, at the most fished age",
        "recruits": f"Recruits at age {result.data.age[0]:g}",
        "depletion": "SSB over unfished",
    }
    for one in drawn(result):
        rows = result.by_year[result.by_year[SOURCE] == one.label]
        band = rows["year"], rows["SSB_lower"], rows["SSB_upper"]
        axes[0].fill_between(*band, color=one.line["color"], alpha=0.15, linewidth=0)
        for panel, name in zip(axes, titles, strict=True):
            panel.plot(rows["year"], rows[name], label=one.legend, **one.line)
    for panel, (name, title) in zip(axes, titles.items(), strict=True):
        panel.set_title(title, loc="left")
        style.whole_numbers(panel)
        if name in ("SSB", "recruits"):
            log_scale(panel)
        else:
            panel.set_ylim(bottom=0)
    if result.by_year["depletion"].isna().all():
        _say_undetermined(axes[-1])
    style.legend_below(figure, axes)
    caption = (
        "The stock under each M. Bands are 95% intervals; where M is fixed they allow nothing for "
        "its error. Biomass and recruits are on log scales, in the units of the data."
    )
    return finish(result, figure, "history", caption)


def _say_undetermined(panel: Axes) -> None:
    panel.text(0.5, 0.5, "Not determined", ha="center", transform=panel.transAxes)
    panel.set_yticks([])


def log_scale(panel: Axes) -> None:
    """Put the y axis on a log scale, labelled in ordinary numbers."""
    panel.set_yscale("log")
    style.plain_log_ticks(panel.yaxis)
    low, high = panel.get_ylim()
    if high < 6 * low:
        panel.yaxis.set_major_locator(MaxNLocator(5))
    panel.yaxis.set_major_formatter(
        lambda value, _: f"{value:,.0f}" if 1e3 <= value < 1e10 else f"{value:g}"
    )


def advice_figure(result: Assessments) -> Picture:
    """Draw each fit's M at age, its status, and its advised catch."""
    figure, (rates, status, catch) = style.panels(3, 3, 2.8)
    rows, fits = result.table.set_index(SOURCE), list(drawn(result))
    for position, one in enumerate(fits):
        row: Any = rows.loc[one.label]
        rates.plot(
            result.data.age, one.fit.stock.m_at_age[-1], label=one.legend, **(one.point | one.line)
        )
        where = row["SSB_over_target"], row["F_over_target"]
        status.plot(*where, clip_on=False, **(one.point | {"markersize": 8}))
        bars = catch.barh(position, np.nan_to_num(row["advised_catch"]), color=one.line["color"])
        catch.bar_label(bars, [report.amount(row["advised_catch"])], padding=3, fontsize="small")
    year, target = f"{result.data.year[-1]:g}", result.target
    rates.set(xlabel="Age", ylabel=style.PER_YEAR, ylim=(0, 1.05 * rates.get_ylim()[1]))
    rates.set_title(f"M at age in {year}", loc="left")
    style.whole_numbers(rates)
    status.axhline(1, color="k", linewidth=0.8)
    status.axvline(1, color="k", linewidth=0.8)
    status.set(xlabel=f"SSB over that at {target}", ylabel=f"F over {target}")
    status.set(xlim=(0, 1.1 * status.get_xlim()[1]), ylim=(0, 1.1 * status.get_ylim()[1]))
    status.set_title(f"Status in {year}", loc="left")
    if rows["SSB_over_target"].isna().all():
        _say_undetermined(status)
    catch.set_yticks(range(len(fits)), [style.label(one.label, 18, 1) for one in fits])
    catch.set(xticks=[], xlim=(0, 1.3 * catch.get_xlim()[1]), ylim=(max(len(fits), 3) - 0.4, -0.6))
    catch.grid(False)
    catch.set_title(report.names(result)["advised_catch"], loc="left")
    style.legend_below(figure, [rates])
    caption = (
        f"What each M is, and what follows from it. Above the level line, F is over {target}; left "
        "of the upright one, the stock is below the size at which that F would hold it."
    )
    return finish(result, figure, "advice", caption)


def profile_figure(result: Assessments) -> Picture:
    """Draw the objective and its terms against M, and the stock size and advice along it."""
    table = result.profile
    figure, (terms, near, ssb, catch) = style.panels(4, 2, 2.7, sharex=True)
    m, total = table["M"], table["objective"] - table["objective"].min()
    parts = {title: table[name] for name, title in TERMS.items()}
    parts["Other penalties"] = table[PENALTIES].sum(axis=1, skipna=False)
    for panel in (terms, near):
        panel.plot(m, total, color="k", linewidth=2.2, marker="o", markersize=3, label="Total")
        for position, (title, values) in enumerate(parts.items()):
            if values.max() > values.min():
                look = style.mark(position) | {"markersize": 3, "linewidth": 1}
                panel.plot(m, values - values.min(), label=title, **look)
    near.axhline(INTERVAL_HEIGHT, color="k", linestyle=":", label="95% limit")
    near.set_ylim(-0.3, _NEAR_HEIGHT)
    terms.set_title("Rise in each term from its own least value", loc="left")
    near.set_title("The same, near the bottom", loc="left")
    for panel, name in ((ssb, "terminal_SSB"), (catch, "advised_catch")):
        panel.plot(m, table[name], color="k", marker="o", markersize=3)
        panel.set_title(report.names(result)[name], loc="left")
        panel.set_xlabel(style.PER_YEAR)
        if (table[name] > 0).any():
            log_scale(panel)
    failed = m[table["objective"].isna()]
    if len(failed):
        terms.plot(failed, np.zeros(len(failed)), "x", color="k", label="The fit failed")
    style.legend_below(figure, [terms, near], 5)
    caption = (
        "The model refitted with M fixed at each value. Each kind of data prefers the M at which "
        "its line is lowest. The lower panels are on log scales."
    )
    return style.finish(figure, "assess_profile", caption)


# The figures that show how far the data lie from each fit.

_SERIES_A_PAGE = 6
#: A residual larger than this is drawn at this size.
_LARGEST_BUBBLE = 8.0


def totals_figures(result: Assessments) -> Iterator[Picture]:
    """Draw the catch and each index against their predictions, with residuals."""
    data, fits = result.data, list(drawn(result))
    for page, positions in enumerate(pages(range(len(data.series)), _SERIES_A_PAGE)):
        figure, axes = style.panels(2 * len(positions), 2, 1.9, sharex=True)
        for k, totals, residuals in zip(positions, axes[::2], axes[1::2], strict=True):
            series = data.series[k]
            seen = series.total > 0
            total = series.total[seen]
            spread = np.exp(Z95 * np.sqrt(np.log1p(series.cv[seen] ** 2)))
            totals.plot(data.year[seen], total, "k.", label="Observed", zorder=3)
            for one in fits:
                own = one.fit.stock.series[k]
                predicted = np.where(seen, own.total, np.nan)
                known = np.isfinite(predicted)
                totals.plot(data.year[known], predicted[known], label=one.legend, **one.line)
                residuals.plot(data.year, own.total_residuals, linestyle="", **one.point)
            log_scale(totals)
            low, high = totals.get_ylim()
            totals.vlines(
                data.year[seen], total / spread, total * spread, color=style.GREY, zorder=1
            )
            totals.set_ylim(low / 1.3, high * 1.3)
            totals.set_title(
                f"{style.label(series.name, 40, 1)}, in {series.total_unit}", loc="left"
            )
            _residual_panel(residuals, "Residuals, in SDs")
        style.legend_below(figure, axes)
        caption = (
            "The catch and the indices on log scales, with the 95% intervals that their CVs state. "
            "About one residual in 20 should lie outside the dotted lines, with no long runs of "
            "one sign."
        )
        yield finish(result, figure, "totals", caption, page)


def recruitment_figure(result: Assessments) -> Picture:
    """Draw recruitment's departures from its curve."""
    figure, (panel,) = style.panels(1, 1, 2.2)
    for one in drawn(result):
        look = one.point | one.line | {"linewidth": 0.8}
        panel.plot(result.data.year, one.fit.stock.recruit_residuals, label=one.legend, **look)
    _residual_panel(panel, "Log recruits less their expectation, in SDs")
    style.legend_below(figure, [panel])
    caption = (
        "Recruitment about the stock-recruit curve. A trend or a shift here puts unfished biomass, "
        "depletion and the biomass targets in doubt."
    )
    return finish(result, figure, "recruitment", caption)


def selectivity_figures(result: Assessments) -> Iterator[Picture]:
    """Draw the curve of each block of the fishery, and of each index."""
    data, fits = result.data, list(drawn(result))
    curves = []
    for block in dict.fromkeys(data.block.tolist()):
        years = np.flatnonzero(data.block == block)
        curves.append((f"Fishery, {spans(data.year[years])}", 0, int(years[0])))
    for k, index in enumerate(data.indices, 1):
        curves.append((index.name + (" (given)" if index.curve == "given" else ""), k, 0))
    for page, own in enumerate(pages(curves, 16)):
        figure, axes = style.panels(len(own), 4, 1.9, sharex=True, sharey=True)
        for panel, (title, k, year) in zip(axes, own, strict=True):
            series = data.series[k]
            covered = series.observed[series.total > 0].any(axis=0) | (series is data.catch)
            for one in fits:
                curve = one.fit.stock.series[k].selectivity[year][covered]
                look = one.line if len(curve) > 1 else one.point
                panel.plot(data.age[covered], curve / curve.max(), label=one.legend, **look)
            panel.set_title(style.label(title, 28), loc="left")
            panel.set(ylim=(0, 1.05), xlabel="Age")
            style.whole_numbers(panel)
        figure.supylabel("Selectivity", fontsize="medium")
        style.legend_below(figure, axes)
        caption = (
            "Selectivity at the ages that each series covers, scaled to a largest value of 1. A "
            "dome can stand in for a high M."
        )
        yield finish(result, figure, "selectivity", caption, page)


def age_figures(result: Assessments, one: Drawn, number: int) -> Iterator[Picture]:
    """Draw one fit's age compositions: their mean over the years, and each year's residuals."""
    data = result.data
    aged = [
        k for k, own in enumerate(one.fit.stock.series) if np.isfinite(own.share_residuals).any()
    ]
    year, age = np.meshgrid(data.year, data.age, indexing="ij")
    height = float(np.clip(0.16 * len(data.age), 1.9, 4))
    area = min(9.0, (430 / len(data.year)) ** 2 / 5, (55 * height / len(data.age)) ** 2 / 5) * 1.6
    for page, positions in enumerate(pages(aged, _SERIES_A_PAGE)):
        figure, axes = style.panels(2 * len(positions), 2, height, width_ratios=[1, 3.2])
        for k, mean, bubbles in zip(positions, axes[::2], axes[1::2], strict=True):
            own = one.fit.stock.series[k]
            fitted = np.isfinite(own.share_residuals)
            observed, predicted = (
                np.where(fitted, shares, 0).sum(axis=0) / fitted.any(axis=1).sum()
                for shares in (data.series[k].shares, own.shares)
            )
            mean.bar(data.age, observed, color=style.GREY, label="Observed")
            mean.plot(
                data.age, np.where(fitted.any(axis=0), predicted, np.nan), "k.-", label="Predicted"
            )
            mean.set_title(style.label(own.name, 28, 1), loc="left")
            mean.set(xlabel="Age", ylabel="Mean share")
            for sign, words, colour in ((1, "more", 0), (-1, "fewer", 1)):
                where = sign * own.share_residuals > 0
                sizes = area * np.minimum(np.abs(own.share_residuals[where]), _LARGEST_BUBBLE)
                look: dict[str, Any] = {
                    "color": style.COLOURS[colour],
                    "linewidths": 0.8,
                    "alpha": 0.8,
                }
                look |= {"facecolors": "none"} if sign < 0 else {}
                bubbles.scatter([], [], 2 * area, label=f"2 SDs {words} than predicted", **look)
                bubbles.scatter(year[where], age[where], sizes, **look)
            largest = np.nanmax(np.abs(own.share_residuals))
            bubbles.set_title(f"Pearson residuals; the largest is {largest:.1f}", loc="left")
            bubbles.set(ylabel="Age", xlim=(data.year[0] - 1, data.year[-1] + 1))
            bubbles.set_ylim(data.age[0] - 0.6, data.age[-1] + 0.6)
            bubbles.yaxis.set_major_locator(MaxNLocator(nbins=6, integer=True))
            style.whole_numbers(bubbles)
            style.whole_numbers(mean)
        figure.suptitle(one.legend + ("; * this fit has a caution" if one.doubted else ""))
        style.legend_below(figure, axes, 5)
        caption = (
            f"Age compositions under {one.label}. A bubble's area is its residual, up to "
            f"{_LARGEST_BUBBLE:g}. A row of one colour points to the wrong selectivity or M at "
            "that age, and a diagonal to a year class."
        )
        yield style.finish(figure, f"assess_ages_{number}", caption, page)


def _residual_panel(panel: Axes, title: str) -> None:
    panel.axhline(0, color="k", linewidth=0.8)
    for limit in (-Z95, Z95):
        panel.axhline(limit, color="k", linewidth=0.8, linestyle=":")
    panel.set_title(title, loc="left")
    style.whole_numbers(panel)
