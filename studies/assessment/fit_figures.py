"""The figures that show how far the data lie from each fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from estimators.results import Z95
from studies.assessment.figures import Drawn, drawn, finish, log_scale
from studies.assessment.results import Assessments
from studies.io.remarks import spans
from studies.output import style
from studies.output.blocks import Picture
from studies.output.display import pages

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
