"""Figures of tag fits: the estimates, goodness of fit, and each model's own; and of plant tests."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimators.results import USABLE, Z95
from estimators.tagging.cohort.fit import CohortFit
from estimators.tagging.cohort.rates import Rate
from estimators.tagging.cohort.tag_types import SheddingFit
from estimators.tagging.goodness_of_fit import LEVEL, FitCheck, p_in_words
from estimators.tagging.multistate.fit import TagFit
from estimators.tagging.random_effects.fit import RandomEffectsFit
from opmodel.core.arrays import Floats
from studies.output import style
from studies.output.blocks import Picture
from studies.output.display import pages
from studies.output.style import finish, label, panels
from studies.tagging.results import class_name, shedding_alone

_MOST_ROWS = 30


class Drawing(NamedTuple):
    """A figure that is yet to be given its group's heading."""

    figure: Figure
    name: str
    caption: str
    page: int = 0


def headed(drawings: Iterable[Drawing], heading: str, prefix: str) -> Iterator[Picture]:
    """Write a group's name or a caution above each figure, so that its file says so too."""
    text = label(heading, 110, 6)
    for figure, name, caption, page in drawings:
        if text:
            figure.suptitle(text, fontsize="small")
            figure.set_figheight(figure.get_figheight() + 0.16 * text.count("\n"))
        yield finish(figure, prefix + name, caption, page)


class Interval(NamedTuple):
    """An estimate with its 95% limits, and any observations to draw beside it."""

    name: str
    value: float
    lower: float
    upper: float
    is_doubtful: bool = False
    observed: Sequence[float] = ()


def interval_figures(
    intervals: Sequence[Interval], axis: str, name: str, caption: str
) -> Iterator[Picture]:
    """Draw a row for each estimate. An interval that explodes runs off the scale."""
    for page, rows in enumerate(pages(intervals, _MOST_ROWS)):
        figure, (axes,) = panels(1, 1, 0.6 + 0.3 * len(rows))
        largest = max(row.value for row in rows)
        reach = [min(row.upper, 5 * largest) for row in rows if row.upper > 0]
        right = 1.05 * max([largest, *reach, *(x for row in rows for x in row.observed)]) or 1.0
        for at, row in enumerate(rows):
            look = style.mark(row.is_doubtful) | {"linestyle": "", "markersize": 6, "zorder": 3}
            words = "estimate with a caution" if row.is_doubtful else "estimate"
            axes.hlines(at, row.lower, min(row.upper, right), color=look["color"], linewidth=1.5)
            axes.plot(row.value, at, label=f"{words}, and its 95% interval", **look)
            if len(row.observed):
                below = np.full(len(row.observed), at + 0.2)
                axes.plot(row.observed, below, "k|", alpha=0.5, label="observed")
        axes.set_yticks(range(len(rows)), [label(row.name, 40, 1) for row in rows])
        axes.set(xlabel=axis, xlim=(0, right), ylim=(len(rows) - 0.4, -0.6))
        axes.grid(visible=False, axis="y")
        style.legend_below(figure, [axes])
        yield finish(figure, name, caption, page)


# Goodness of fit, for any model.

_MOST_GROUP_LABELS, _MOST_LEVEL_GROUP_LABELS = 50, 9
#: Ratios are on a square-root scale, which can show 0. Any above the last tick are drawn at it.
_TICKS = (0, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10)


def check_drawings(check: FitCheck) -> Iterator[Drawing]:
    """Draw observed over predicted recoveries, for each grouping that was tested."""
    for name in check.comparisons:
        if name in check.p_values:
            caption = f"Observed over predicted recoveries, by {name}"
            yield Drawing(_ratios(check, name), f"fit_by_{name.replace(' ', '_')}", caption)


def _ratios(check: FitCheck, name: str) -> Figure:
    groups = check.comparisons[name]
    at, ratio = np.arange(len(groups.names)), groups.observed / groups.predicted
    level = len(at) <= _MOST_LEVEL_GROUP_LABELS
    figure, (axes,) = panels(1, 1, 3.2 if level else 4.6)
    lower, upper = groups.chance_range(check.widening)
    chance = "95% of ratios by chance" + (
        ", given the overdispersion" if check.widening > 1 else ""
    )
    axes.bar(at, upper - lower, 0.6, lower, color=style.GREY, linewidth=0, label=chance)
    axes.axhline(1, color="k", linewidth=1)
    highest = _TICKS[-1]
    dots = {"linestyle": "", "clip_on": False, "zorder": 3}
    plain = style.mark(0) | dots
    axes.plot(at, np.minimum(ratio, highest), label="ratio", **plain)
    if groups.is_weighted:
        weighted = style.mark(1) | dots | {"markerfacecolor": "none"}
        shown = np.minimum(groups.weighted_ratio, highest)
        axes.plot(at, shown, label="ratio with cells weighted by precision", **weighted)
    tallest = max(ratio.max(), groups.weighted_ratio.max(), np.quantile(upper, 0.9), 1.4)
    top = min(1.1 * tallest, highest)
    axes.set_yscale("function", functions=(lambda value: np.sqrt(np.abs(value)), np.square))
    axes.set_yticks(_TICKS, [f"{tick:g}" for tick in _TICKS[:-1]] + [f"{highest} or more"])
    outcome = "fails" if name in check.failed else "passes"
    p_text = p_in_words(check.p_values[name])
    limit = f"a misfit is under {LEVEL / len(check.p_values):.3g}"
    axes.set(title=f"By {name}: the model {outcome} ({p_text}; {limit})", ylim=(0, top))
    axes.set(ylabel="Observed over predicted", xlim=(-0.7, len(at) - 0.3))
    named = at[:: math.ceil(len(at) / _MOST_GROUP_LABELS)].tolist()
    names = [label(groups.names[group], *((16, 3) if level else (38, 1))) for group in named]
    axes.set_xticks(named, names, rotation=0 if level else 90)
    axes.grid(visible=False, axis="x")
    style.legend_below(figure, [axes])
    return figure


# The multi-state model.


def multistate_drawings(fit: TagFit) -> Iterator[Drawing]:
    """Draw a fit's recoveries, F, efficiency, movement, residuals and any stepwise path."""
    totals = {"observed": fit.data.recoveries, "predicted": fit.expected}
    by_step = {name: counts.sum(axis=(0, 1)) for name, counts in totals.items()}
    drawn = _by_region(fit, "recoveries", "Recoveries", by_step)
    yield drawn._replace(caption="Observed and predicted recoveries")
    if isinstance(fit, RandomEffectsFit):
        yield from _effects(fit)
    else:
        yield _by_region(fit, "fishing_mortality", "F per step", {"fitted": fit.f})
    if fit.method not in ("fixed", "random-effects"):
        both = {"tested": fit.tested, fit.method: fit.parameters.efficiency}
        watched = {
            name: np.where(fit.surface.watched, rates, np.nan) for name, rates in both.items()
        }
        yield _by_region(fit, "efficiency", "Efficiency", watched)
    yield from _movement(fit)
    yield _residuals(fit)
    if fit.path:
        yield _path(fit)


def _effects(fit: RandomEffectsFit) -> Iterator[Drawing]:
    """Draw F with its 95% interval beside what effort alone would give, and the cohort effects."""
    time = fit.data.year + fit.data.season / fit.data.steps_per_year
    usual = fit.data.effort * fit.parameters.catchability[fit.data.season] * fit.surface.fished
    series = {"fitted, with its 95% interval": fit.f, "from effort alone": usual}
    drawn = _by_region(fit, "fishing_mortality", "F per step", series)
    reach = np.exp(Z95 * fit.standard_errors.f / np.where(fit.f > 0, fit.f, 1))
    for panel, f, factor in zip(drawn.figure.axes, fit.f.T, reach.T, strict=False):
        panel.vlines(time, f / factor, f * factor, color="0.5", linewidth=1)
        panel.set_ylim(0, 1.05 * np.nanmax([1e-3, panel.get_ylim()[1], *(f * factor)]))
    yield drawn
    drawn = _by_region(fit, "cohort_effects", "Cohort effect", {"fitted": fit.cohort_effects})
    for panel in drawn.figure.axes:
        panel.axhline(1, color="k", linewidth=1)
    yield drawn._replace(caption="Each release's fitted starting number, over that assumed")


def _by_region(fit: TagFit, name: str, title: str, series: Mapping[str, Floats]) -> Drawing:
    """Draw series against time, with a panel for each region. Of two, the first is points."""
    data = fit.data
    time = data.year + data.season / data.steps_per_year
    figure, axes = panels(len(data.regions), 2, 2.3, sharex=True)
    for region, panel in enumerate(axes):
        for position, (key, values) in enumerate(series.items()):
            points = position == 0 and len(series) > 1
            look = {"color": "k", "linestyle": "", "marker": "o", "markersize": 4, "zorder": 3}
            look = look if points else {"color": style.COLOURS[0], "marker": "."}
            panel.plot(time, values[:, region], label=key, **look)  # type: ignore[arg-type]
        panel.set(title=label(f"Region {data.regions[region]}", 50), ylabel=title, ylim=(0, None))
        style.whole_numbers(panel)
    for panel in axes[-2:]:
        panel.set_xlabel("Year")
    if len(series) > 1:
        style.legend_below(figure, axes)
    return Drawing(figure, name, title)


def _movement(fit: TagFit) -> Iterator[Drawing]:
    names = [label(name, 12, 1) for name in fit.data.regions]
    unit = "month" if fit.data.steps_per_year == 12 else "step"
    matrices = list(zip(fit.surface.movement_steps, fit.parameters.movement, strict=True))
    columns = 3 if len(names) <= 5 else 2 if len(names) <= 9 else 1
    for page, shown in enumerate(pages(matrices, columns * (columns + 1))):
        figure, axes = panels(len(shown), columns, 7.5 / columns)
        for panel, (step, matrix) in zip(axes, shown, strict=True):
            table = pd.DataFrame(100 * matrix, index=names, columns=names)
            sns.heatmap(
                table, annot=True, fmt=".1f", cmap="Blues", vmin=0, vmax=100, cbar=False, ax=panel
            )
            panel.set(title=f"End of {unit} {step}, per cent", xlabel="To", ylabel="From")
            panel.tick_params(axis="y", rotation=0)
        yield Drawing(figure, "movement", "The share of fish that move between regions", page)


def _residuals(fit: TagFit) -> Drawing:
    cells = np.nonzero(fit.expected)
    residuals = fit.residuals[cells]
    figure, (sizes, liberty) = panels(2, 2, 3.6)
    dots = {"s": 8, "alpha": 0.35, "color": style.COLOURS[0], "linewidth": 0}
    sns.scatterplot(x=fit.expected[cells], y=fit.data.recoveries[cells], ax=sizes, **dots)
    top = max(fit.expected.max(), fit.data.recoveries.max())
    sizes.plot([0, top], [0, top], "k", linewidth=1)
    sizes.set(xscale="symlog", yscale="symlog", xlabel="Predicted in a cell", ylabel="Observed")
    sizes.set(xlim=(-0.2, None), ylim=(-0.2, None))
    sns.scatterplot(x=cells[2] - cells[0], y=residuals, ax=liberty, **dots)
    liberty.axhline(0, color="k", linewidth=1)
    liberty.set(xlabel="Steps at liberty", ylabel="Pearson residual", yscale="symlog")
    for axis in (sizes.xaxis, sizes.yaxis, liberty.yaxis):
        axis.set_major_formatter("{x:g}")
    return Drawing(
        figure,
        "residuals",
        "Observed against predicted recoveries in each cell, and their residuals",
    )


def _path(fit: TagFit) -> Drawing:
    figure, axes = panels(2, 2, 3)
    for panel, key, title in zip(
        axes, ("m", "objective"), (style.PER_YEAR, "Objective"), strict=True
    ):
        panel.plot([getattr(step, key) for step in fit.path], **style.mark(0))
        panel.axvline(fit.diagnostics["steps"], color="k", linestyle=":", label="the step reported")
        panel.set(xlabel="Step", ylabel=title)
        style.whole_numbers(panel)
    style.legend_below(figure, axes)
    return Drawing(figure, "path", "The stepwise path")


# The cohort model.

_MOST_PANELS, _MOST_LEVEL_LABELS, _MOST_LABELS = 12, 7, 30
_SHEDDING_BINS = 6


def cohort_drawings(fit: CohortFit) -> Iterator[Drawing]:
    """Draw a fit's recoveries, its M and F, and any shedding."""
    drawings = {
        "recoveries": ("Observed and predicted recoveries", _by_fleet_and_fate(fit)),
        "cohorts": ("Recoveries by year of release", _by_release_year(fit)),
        "natural_mortality": ("M by class and period", _natural_mortality(fit)),
        "fishing_mortality": ("F by period, class, fleet and fate", _fishing_mortality(fit)),
        "shedding": ("Double-tagged fish that kept both tags", _shedding(fit)),
    }
    for name, (caption, figures) in drawings.items():
        for page, figure in enumerate(figures):
            yield Drawing(figure, name, caption, page)


def _fleet_and_fate(fleet: str, fate: str, fit: CohortFit) -> str:
    fleets, fates = len(fit.data.fleets) > 1, len(fit.data.fates) > 1
    return ", ".join(filter(None, (fleet if fleets else "", fate if fates else "")))


def _by_fleet_and_fate(fit: CohortFit) -> Iterator[Figure]:
    data = fit.data
    names = [_fleet_and_fate(*pair, fit) for pair in product(data.fleets, data.fates)]
    counts = [table.sum(axis=0).reshape(data.steps, -1).T for table in (fit.observed, fit.expected)]
    yield from _against_time(fit, names, counts, columns=2)


def _by_release_year(fit: CohortFit) -> Iterator[Figure]:
    released_in = fit.data.year[fit.data.release_step]
    years = np.unique(released_in)
    if len(years) > 1:
        totals = [table.sum(axis=(2, 3)) for table in (fit.observed, fit.expected)]
        counts = [
            np.array([table[released_in == year].sum(axis=0) for year in years]) for table in totals
        ]
        yield from _against_time(fit, [f"Released in {year}" for year in years], counts, columns=3)


def _against_time(
    fit: CohortFit, titles: Sequence[str], counts: Sequence[Floats], columns: int
) -> Iterator[Figure]:
    """Draw a panel for each row of the observed and the expected counts by step."""
    observed, expected = counts
    time = fit.data.year + fit.data.season / fit.data.steps_per_year
    for shown in pages(np.flatnonzero((observed + expected).any(axis=1)).tolist(), _MOST_PANELS):
        figure, axes = panels(
            len(shown), columns, 3.2 if len(shown) <= columns else 2.0, sharex=True
        )
        for panel, row in zip(axes, shown, strict=True):
            some = np.flatnonzero(observed[row] + expected[row])
            steps = slice(some[0], some[-1] + 1)
            dots = {"markersize": 3.5, "zorder": 3, "clip_on": False}
            panel.plot(time[steps], observed[row, steps], "ko", label="observed", **dots)  # type: ignore[arg-type]
            panel.plot(
                time[steps], expected[row, steps], ".-", color=style.COLOURS[0], label="predicted"
            )
            panel.set(title=label(titles[row], 50), ylim=(0, None))
            style.whole_numbers(panel)
        for panel in axes[::columns]:
            panel.set_ylabel("Recoveries")
        for panel in axes[-columns:]:
            panel.set_xlabel("Year")
        style.legend_below(figure, axes)
        yield figure


def _natural_mortality(fit: CohortFit) -> Iterator[Figure]:
    if len(fit.m_by_class) > 1:
        figure, (axes,) = panels(1, 1, 3.4)
        _draw_rates(axes, fit.m_by_class, _classes(fit))
        axes.set(ylabel=style.PER_YEAR)
        style.legend_below(figure, [axes])
        yield figure


def _fishing_mortality(fit: CohortFit) -> Iterator[Figure]:
    """Draw a panel for each fleet, fate and mixing step."""
    if len(fit.f) < 2:
        return
    parts: dict[str, list[Rate]] = {}
    for rate in fit.f:
        mixing = f"mixing step {rate.mixing_step}" if rate.mixing_step else ""
        title = ", ".join(filter(None, (_fleet_and_fate(rate.fleet, rate.fate, fit), mixing)))
        if fit.model.mixing_steps and not title:
            title = "mixed fish"
        parts.setdefault(title, []).append(rate)
    for titles in pages(list(parts), _MOST_PANELS):
        figure, axes = panels(len(titles), 2, 3.0)
        for panel, title in zip(axes, titles, strict=True):
            _draw_rates(panel, parts[title], _classes(fit))
            panel.set(title=label(title, 50), ylabel="F (per year)")
        style.legend_below(figure, axes)
        yield figure


def _classes(fit: CohortFit) -> list[str]:
    """List the classes of size or age, in the order that gives each its colour."""
    rates = (*fit.m_by_class, *fit.f)
    return list(dict.fromkeys(rate.size_class for rate in rates if rate.size_class))


def _draw_rates(axes: Axes, rates: Sequence[Rate], classes: Sequence[str]) -> None:
    """Draw rates with intervals along the periods, with a series for each class; else by class.

    Panels share a legend, so a class takes its look from its place among all the ``classes``.
    """
    both = len({rate.period for rate in rates}) > 1 and len({r.size_class for r in rates}) > 1
    places = [rate.period if both else class_name(rate) for rate in rates]
    names = list(dict.fromkeys(places))
    present = {rate.size_class for rate in rates}
    series = [name for name in (*classes, "") if name in present] if both else [""]
    values, uppers = np.array([(rate.value, rate.upper) for rate in rates]).T
    # An interval that explodes runs off the top, and does not flatten the estimates.
    top = 1.08 * min(np.fmax(values, uppers).max(), 5 * values.max()) or 1.0
    for number, name in enumerate(series):
        members = [at for at, rate in enumerate(rates) if not both or rate.size_class == name]
        x = np.array([names.index(places[at]) for at in members], dtype=float)
        x += 0.6 * ((number + 0.5) / len(series) - 0.5)
        value, lower, upper = np.array([(r.value, r.lower, r.upper) for r in rates]).T[:, members]
        look = style.mark(classes.index(name) if name else 0) | {"linestyle": "", "clip_on": False}
        axes.vlines(x, lower, upper, color=look["color"], linewidth=1.2)
        axes.plot(x, value, label=name or "estimate, with its 95% interval", **look)
        if (cut := x[upper > top]).size:
            arrow = look | {"marker": "^", "markerfacecolor": "white", "markersize": 6}
            axes.plot(cut, np.full(len(cut), top), label="the interval goes on", **arrow)
        bound = np.array([rates[at].at_bound for at in members])
        if bound.any():
            axes.plot(x[bound], value[bound], "kx", label="on a bound", clip_on=False, markersize=7)
    every = math.ceil(len(names) / _MOST_LABELS)
    level = len(names) <= _MOST_LEVEL_LABELS
    ticks = [label(name, 12, 3) if level else name for name in names[::every]]
    axes.set_xticks(range(0, len(names), every), ticks, rotation=0 if level else 90)
    axes.set(xlim=(-0.6, len(names) - 0.4), ylim=(0, top))
    axes.grid(visible=False, axis="x")


def _shedding(fit: CohortFit) -> Iterator[Figure]:
    alone = shedding_alone(fit)
    if alone is not None and alone.status in USABLE:
        yield _both_tags(fit, alone)


def _both_tags(fit: CohortFit, alone: SheddingFit) -> Figure:
    """Draw the share with both tags, in classes of time at liberty with about as many fish."""
    data, back = fit.data, fit.data.recoveries
    by_step = back.step - data.release_step[back.group] + 0.5 - data.elapsed[back.group] / 2
    years = np.where(
        np.isfinite(back.at_liberty_yr), back.at_liberty_yr, by_step / data.steps_per_year
    )
    counted = (back.tags_left > 0) & (back.count > 0)
    years, count, two = years[counted], back.count[counted], back.tags_left[counted] == 2
    shares = np.linspace(0, 1, _SHEDDING_BINS + 1)[1:-1]
    edges = np.quantile(years, shares, weights=count, method="inverted_cdf")
    bins = np.unique(np.searchsorted(edges, years), return_inverse=True)[1]
    fish = np.bincount(bins, count)
    middle, share = np.bincount(bins, count * years) / fish, np.bincount(bins, count * two) / fish
    figure, (axes,) = panels(1, 1, 3.4)
    axes.plot(
        middle, share, "ko", markersize=4, label="observed, with the number of fish", clip_on=False
    )
    for x, y, number in zip(middle, share, fish, strict=True):
        axes.annotate(f"{number:,.0f}", (x, y), xytext=(5, -10), textcoords="offset points")
    time = np.linspace(0, years.max(), 100)
    lasting = alone.kept_at_first.value * np.exp(-alone.shedding_per_yr.value * time)
    axes.plot(time, lasting / (2 - lasting), color=style.COLOURS[0], label="predicted")
    axes.set(xlabel="Years at liberty", ylabel="Returned with both tags", ylim=(0, 1.03))
    style.percentages(axes.yaxis, bins=6)
    style.legend_below(figure, [axes])
    return figure
