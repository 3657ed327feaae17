"""The figures of an assessment: advice, the stock, the likelihood profile and goodness of fit."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from estimators.assessment.fit import AssessmentFit
from estimators.results import Z95
from studies.assessment.results import (
    INTERVAL_HEIGHT,
    M_SOURCE,
    PENALTIES,
    TERMS,
    Assessments,
    titles_of,
)
from studies.io.year_age import spans
from studies.output import style
from studies.output.blocks import Picture
from studies.output.display import amount, pages

#: The profile's second panel shows rises up to this.
_NEAR_HEIGHT = 10.0
_SERIES_A_PAGE = 6
#: A residual larger than this is drawn at this size.
_LARGEST_BUBBLE = 8.0


class _Styled(NamedTuple):
    """A fit that has a result, with its name, its legend's entry and its look in every figure."""

    label: str
    legend: str
    has_caution: bool
    fit: AssessmentFit
    line: dict[str, Any]
    point: dict[str, Any]


def _styled_fits(result: Assessments) -> Iterator[_Styled]:
    """Give the fits that can be drawn. One with a caution has a star."""
    for position, run in enumerate(result.runs):
        if run.fit:
            point = style.mark(position)
            dashes = ("-", "--", ":")[position // len(style.COLOURS) % 3]
            star = "*" if run.verdict.reason else ""
            legend = f"{style.label(run.label, 26, 1)}{star} (M {run.fit.m:.3g})"
            line = {"color": point["color"], "linestyle": dashes}
            yield _Styled(run.label, legend, bool(star), run.fit, line, point)


def _finish(result: Assessments, figure: Any, name: str, caption: str, page: int = 0) -> Picture:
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
    for shown in _styled_fits(result):
        rows = result.by_year[result.by_year[M_SOURCE] == shown.label]
        band = rows["year"], rows["SSB_lower"], rows["SSB_upper"]
        axes[0].fill_between(*band, color=shown.line["color"], alpha=0.15, linewidth=0)
        for panel, name in zip(axes, titles, strict=True):
            panel.plot(rows["year"], rows[name], label=shown.legend, **shown.line)
    for panel, (name, title) in zip(axes, titles.items(), strict=True):
        panel.set_title(title, loc="left")
        style.whole_numbers(panel)
        if name in ("SSB", "recruits"):
            _log_scale(panel)
        else:
            panel.set_ylim(bottom=0)
    if result.by_year["depletion"].isna().all():
        _say_undetermined(axes[-1])
    style.legend_below(figure, axes)
    caption = (
        "The stock under each M. Bands are 95% intervals; where M is fixed they allow nothing for "
        "its error. Biomass and recruits are on log scales, in the units of the data."
    )
    return _finish(result, figure, "history", caption)


def _say_undetermined(panel: Axes) -> None:
    panel.text(0.5, 0.5, "Not determined", ha="center", transform=panel.transAxes)
    panel.set_yticks([])


def _log_scale(panel: Axes) -> None:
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
    rows, fits = result.table.set_index(M_SOURCE), list(_styled_fits(result))
    for position, shown in enumerate(fits):
        row: Any = rows.loc[shown.label]
        rates.plot(
            result.data.age,
            shown.fit.stock.m_at_age[-1],
            label=shown.legend,
            **(shown.point | shown.line),
        )
        where = row["SSB_over_target"], row["F_over_target"]
        status.plot(*where, clip_on=False, **(shown.point | {"markersize": 8}))
        bars = catch.barh(position, np.nan_to_num(row["advised_catch"]), color=shown.line["color"])
        catch.bar_label(bars, [amount(row["advised_catch"])], padding=3, fontsize="small")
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
    catch.set_yticks(range(len(fits)), [style.label(shown.label, 18, 1) for shown in fits])
    catch.set(xticks=[], xlim=(0, 1.3 * catch.get_xlim()[1]), ylim=(max(len(fits), 3) - 0.4, -0.6))
    catch.grid(False)
    catch.set_title(titles_of(result)["advised_catch"], loc="left")
    style.legend_below(figure, [rates])
    caption = (
        f"What each M is, and what follows from it. Above the level line, F is over {target}; left "
        "of the upright one, the stock is below the size at which that F would hold it."
    )
    return _finish(result, figure, "advice", caption)


def profile_figure(result: Assessments) -> Picture:
    """Draw the likelihood profile of M by term, and the stock size and advice along it."""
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
        panel.set_title(titles_of(result)[name], loc="left")
        panel.set_xlabel(style.PER_YEAR)
        if (table[name] > 0).any():
            _log_scale(panel)
    failed = m[table["objective"].isna()]
    if len(failed):
        terms.plot(failed, np.zeros(len(failed)), "x", color="k", label="The fit failed")
    style.legend_below(figure, [terms, near], 5)
    caption = (
        "The model refitted with M fixed at each value. Each kind of data prefers the M at which "
        "its line is lowest. The lower panels are on log scales."
    )
    return style.finish(figure, "assess_profile", caption)


# Goodness of fit.


def totals_figures(result: Assessments) -> Iterator[Picture]:
    """Draw the catch and each index against their predictions, with residuals."""
    data, fits = result.data, list(_styled_fits(result))
    for page, positions in enumerate(pages(range(len(data.series)), _SERIES_A_PAGE)):
        figure, axes = style.panels(2 * len(positions), 2, 1.9, sharex=True)
        for k, totals, residuals in zip(positions, axes[::2], axes[1::2], strict=True):
            series = data.series[k]
            seen = series.total > 0
            total = series.total[seen]
            spread = np.exp(Z95 * np.sqrt(np.log1p(series.cv[seen] ** 2)))
            totals.plot(data.year[seen], total, "k.", label="Observed", zorder=3)
            for shown in fits:
                fitted = shown.fit.stock.series[k]
                predicted = np.where(seen, fitted.total, np.nan)
                known = np.isfinite(predicted)
                totals.plot(data.year[known], predicted[known], label=shown.legend, **shown.line)
                residuals.plot(data.year, fitted.total_residuals, linestyle="", **shown.point)
            _log_scale(totals)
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
        yield _finish(result, figure, "totals", caption, page)


def recruitment_figure(result: Assessments) -> Picture:
    """Draw recruitment's departures from its curve."""
    figure, (panel,) = style.panels(1, 1, 2.2)
    for shown in _styled_fits(result):
        look = shown.point | shown.line | {"linewidth": 0.8}
        panel.plot(result.data.year, shown.fit.stock.recruit_residuals, label=shown.legend, **look)
    _residual_panel(panel, "Log recruits less their expectation, in SDs")
    style.legend_below(figure, [panel])
    caption = (
        "Recruitment about the stock-recruit curve. A trend or a shift here puts unfished biomass, "
        "depletion and the biomass targets in doubt."
    )
    return _finish(result, figure, "recruitment", caption)


def selectivity_figures(result: Assessments) -> Iterator[Picture]:
    """Draw the curve of each block of the fishery, and of each index."""
    data, fits = result.data, list(_styled_fits(result))
    curves = []
    for block in dict.fromkeys(data.block.tolist()):
        years = np.flatnonzero(data.block == block)
        curves.append((f"Fishery, {spans(data.year[years])}", 0, int(years[0])))
    for k, index in enumerate(data.indices, 1):
        curves.append((index.name + (" (given)" if index.curve == "given" else ""), k, 0))
    for page, on_page in enumerate(pages(curves, 16)):
        figure, axes = style.panels(len(on_page), 4, 1.9, sharex=True, sharey=True)
        for panel, (title, k, year) in zip(axes, on_page, strict=True):
            series = data.series[k]
            covered = series.observed[series.total > 0].any(axis=0) | (series is data.catch)
            for shown in fits:
                curve = shown.fit.stock.series[k].selectivity[year][covered]
                look = shown.line if len(curve) > 1 else shown.point
                panel.plot(data.age[covered], curve / curve.max(), label=shown.legend, **look)
            panel.set_title(style.label(title, 28), loc="left")
            panel.set(ylim=(0, 1.05), xlabel="Age")
            style.whole_numbers(panel)
        figure.supylabel("Selectivity", fontsize="medium")
        style.legend_below(figure, axes)
        caption = (
            "Selectivity at the ages that each series covers, scaled to a largest value of 1. A "
            "dome can stand in for a high M."
        )
        yield _finish(result, figure, "selectivity", caption, page)


def age_figures(result: Assessments, number: int) -> Iterator[Picture]:
    """Draw the mean age compositions of the fit with this number, from 1, and their residuals."""
    data, shown = result.data, list(_styled_fits(result))[number - 1]
    aged = [
        k
        for k, fitted in enumerate(shown.fit.stock.series)
        if np.isfinite(fitted.share_residuals).any()
    ]
    year, age = np.meshgrid(data.year, data.age, indexing="ij")
    height = float(np.clip(0.16 * len(data.age), 1.9, 4))
    area = min(9.0, (430 / len(data.year)) ** 2 / 5, (55 * height / len(data.age)) ** 2 / 5) * 1.6
    for page, positions in enumerate(pages(aged, _SERIES_A_PAGE)):
        figure, axes = style.panels(2 * len(positions), 2, height, width_ratios=[1, 3.2])
        for k, mean, bubbles in zip(positions, axes[::2], axes[1::2], strict=True):
            fitted = shown.fit.stock.series[k]
            has_ages = np.isfinite(fitted.share_residuals)
            observed, predicted = (
                np.where(has_ages, shares, 0).sum(axis=0) / has_ages.any(axis=1).sum()
                for shares in (data.series[k].shares, fitted.shares)
            )
            mean.bar(data.age, observed, color=style.GREY, label="Observed")
            mean.plot(
                data.age,
                np.where(has_ages.any(axis=0), predicted, np.nan),
                "k.-",
                label="Predicted",
            )
            mean.set_title(style.label(fitted.name, 28, 1), loc="left")
            mean.set(xlabel="Age", ylabel="Mean share")
            for sign, words, colour in ((1, "more", 0), (-1, "fewer", 1)):
                where = sign * fitted.share_residuals > 0
                sizes = area * np.minimum(np.abs(fitted.share_residuals[where]), _LARGEST_BUBBLE)
                look: dict[str, Any] = {
                    "color": style.COLOURS[colour],
                    "linewidths": 0.8,
                    "alpha": 0.8,
                }
                look |= {"facecolors": "none"} if sign < 0 else {}
                bubbles.scatter([], [], 2 * area, label=f"2 SDs {words} than predicted", **look)
                bubbles.scatter(year[where], age[where], sizes, **look)
            largest = np.nanmax(np.abs(fitted.share_residuals))
            bubbles.set_title(f"Pearson residuals; the largest is {largest:.1f}", loc="left")
            bubbles.set(ylabel="Age", xlim=(data.year[0] - 1, data.year[-1] + 1))
            bubbles.set_ylim(data.age[0] - 0.6, data.age[-1] + 0.6)
            bubbles.yaxis.set_major_locator(MaxNLocator(nbins=6, integer=True))
            style.whole_numbers(bubbles)
            style.whole_numbers(mean)
        figure.suptitle(shown.legend + ("; * this fit has a caution" if shown.has_caution else ""))
        style.legend_below(figure, axes, 5)
        caption = (
            f"Age compositions under {shown.label}. A bubble's area is its residual, up to "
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
