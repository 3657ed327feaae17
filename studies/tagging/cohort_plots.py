"""Figures of one fit of the cohort model."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimators.results import USABLE
from estimators.tagging.cohort.fit import CohortFit
from estimators.tagging.cohort.rates import Rate
from estimators.tagging.cohort.tag_types import SheddingFit
from opmodel.core.arrays import Floats
from studies.output import style
from studies.output.blocks import Picture
from studies.output.display import pages
from studies.output.style import finish, label, panels
from studies.tagging.check_plots import add_heading, check_figures
from studies.tagging.cohort_outputs import class_name, shedding_alone

_MOST_PANELS, _MOST_LEVEL_LABELS, _MOST_LABELS = 12, 7, 30
_SHEDDING_BINS = 6


def cohort_figures(fit: CohortFit, heading: str = "") -> Iterator[Picture]:
    """Draw a fit's recoveries, its M and F, any shedding, and the check of fit.

    ``heading`` goes above each figure, to name the group or to give a caution.
    """
    drawings = {
        "recoveries": ("Observed and predicted recoveries", _by_channel(fit)),
        "cohorts": ("Recoveries by year of release", _by_release_year(fit)),
        "natural_mortality": ("M by class and period", _natural_mortality(fit)),
        "fishing_mortality": ("F by period, class, fleet and fate", _fishing_mortality(fit)),
        "shedding": ("Double-tagged fish that kept both tags", _shedding(fit)),
    }
    for name, (caption, figures) in drawings.items():
        for page, figure in enumerate(figures):
            add_heading(figure, heading)
            yield finish(figure, name, caption, page)
    if fit.converged:
        yield from check_figures(fit.check, heading)


def _channel_name(fleet: str, fate: str, fit: CohortFit) -> str:
    fleets, fates = len(fit.data.fleets) > 1, len(fit.data.fates) > 1
    return ", ".join(filter(None, (fleet if fleets else "", fate if fates else "")))


def _by_channel(fit: CohortFit) -> Iterator[Figure]:
    data = fit.data
    names = [_channel_name(*own, fit) for own in product(data.fleets, data.fates)]
    counts = [own.sum(axis=0).reshape(data.steps, -1).T for own in (fit.observed, fit.expected)]
    yield from _against_time(fit, names, counts, columns=2)


def _by_release_year(fit: CohortFit) -> Iterator[Figure]:
    released_in = fit.data.year[fit.data.release_step]
    years = np.unique(released_in)
    if len(years) > 1:
        totals = [own.sum(axis=(2, 3)) for own in (fit.observed, fit.expected)]
        counts = [
            np.array([own[released_in == year].sum(axis=0) for year in years]) for own in totals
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
        for one, row in zip(axes, shown, strict=True):
            some = np.flatnonzero(observed[row] + expected[row])
            own = slice(some[0], some[-1] + 1)
            dots = {"markersize": 3.5, "zorder": 3, "clip_on": False}
            one.plot(time[own], observed[row, own], "ko", label="observed", **dots)  # type: ignore[arg-type]
            one.plot(time[own], expected[row, own], ".-", color=style.COLOURS[0], label="predicted")
            one.set(title=label(titles[row], 50), ylim=(0, None))
            style.whole_numbers(one)
        for one in axes[::columns]:
            one.set_ylabel("Recoveries")
        for one in axes[-columns:]:
            one.set_xlabel("Year")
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
        title = ", ".join(filter(None, (_channel_name(rate.fleet, rate.fate, fit), mixing)))
        if fit.model.mixing_steps and not title:
            title = "mixed fish"
        parts.setdefault(title, []).append(rate)
    for titles in pages(list(parts), _MOST_PANELS):
        figure, axes = panels(len(titles), 2, 3.0)
        for one, title in zip(axes, titles, strict=True):
            _draw_rates(one, parts[title], _classes(fit))
            one.set(title=label(title, 50), ylabel="F (per year)")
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
        own = [at for at, rate in enumerate(rates) if not both or rate.size_class == name]
        x = np.array([names.index(places[at]) for at in own], dtype=float)
        x += 0.6 * ((number + 0.5) / len(series) - 0.5)
        value, lower, upper = np.array([(r.value, r.lower, r.upper) for r in rates]).T[:, own]
        look = style.mark(classes.index(name) if name else 0) | {"linestyle": "", "clip_on": False}
        axes.vlines(x, lower, upper, color=look["color"], linewidth=1.2)
        axes.plot(x, value, label=name or "estimate, with its 95% interval", **look)
        if (cut := x[upper > top]).size:
            arrow = look | {"marker": "^", "markerfacecolor": "white", "markersize": 6}
            axes.plot(cut, np.full(len(cut), top), label="the interval goes on", **arrow)
        bound = np.array([rates[at].at_bound for at in own])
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
    own = np.unique(np.searchsorted(edges, years), return_inverse=True)[1]
    fish = np.bincount(own, count)
    middle, share = np.bincount(own, count * years) / fish, np.bincount(own, count * two) / fish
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
