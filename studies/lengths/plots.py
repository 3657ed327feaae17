"""The figures of each fit to lengths, each headed by its group, estimates and status."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimators.lengths.catch_curve import Points
from estimators.lengths.elefan import NEAR_BEST, ElefanFit
from estimators.lengths.mixture import MixtureFit
from estimators.results import separated
from opmodel.core.arrays import Floats
from studies.errors import note
from studies.lengths.results import METHOD_NAMES, LengthFit
from studies.output import style
from studies.output.blocks import Picture
from studies.output.display import pages
from studies.printable import spell

# Figures of growth from lengths: curves through the samples, scores, and age classes.

Drawn = Iterator[tuple[str, Figure]]
_SAMPLES_A_PAGE, _PANELS_A_PAGE, _MOST_PAGES = 40, 16, 4
_CAPTIONS = {
    "curves": "The fitted growth of each cohort, which should pass through the samples' modes",
    "scores": "The best score at each Linf and K. A long ridge means that they are poorly known.",
    "classes": "Each sample, and the age classes that were fitted to it",
    "fit": "The data, and the fit to them",
}
_BARS, _PEAK, _TROUGH, _CURVE = "#888888", style.COLOURS[0], style.GREY, style.COLOURS[1]


def elefan_figures(fit: ElefanFit) -> Drawn:
    """Draw the best curve through the counts and through their scores, and every curve's score."""
    yield from _through_samples(fit, fit.restructured)
    if fit.surface.size > 1:
        yield "scores", _surface(fit)


def mixture_figures(fit: MixtureFit) -> Drawn:
    """Draw the cohorts through the counts, and each sample's age classes."""
    yield from _through_samples(fit, None)
    edges = _drawn_edges(fit.lengths.edges_cm)
    for name, samples in _pages("classes", len(fit.shares), _PANELS_A_PAGE):
        figure, axes = style.panels(len(samples), 4, 4 if len(samples) == 1 else 2.1, sharex=True)
        for one, sample in zip(axes, samples, strict=True):
            _draw_classes(one, fit, sample, edges)
        for one in axes[::4]:
            one.set_ylabel("Fish per cm")
        for one in axes[-4:]:
            one.set_xlabel("Length, cm")
        style.legend_below(figure, axes)
        yield name, figure


def _pages(name: str, samples: int, most: int) -> Iterator[tuple[str, list[int]]]:
    """Divide the samples among a few named pages."""
    divided = pages(range(samples), most)
    if len(divided) > _MOST_PAGES:
        note(f"the figures of {name} show the first {divided[_MOST_PAGES][0]} of {samples} samples")
    for page, shown in enumerate(divided[:_MOST_PAGES], 1):
        yield name if page == 1 else f"{name}_{page}", shown


def _drawn_edges(edges: Floats) -> Floats:
    """The edges, with an open end bin as wide as its neighbour."""
    drawn = edges.copy()
    if len(edges) > 2:
        if np.isinf(edges[-1]):
            drawn[-1] = 2 * edges[-2] - edges[-3]
        if edges[0] == 0:
            drawn[0] = max(2 * edges[1] - edges[2], 0)
    return drawn


def _draw_classes(axes: Axes, fit: MixtureFit, sample: int, edges: Floats) -> None:
    widths, middles = np.diff(edges), (edges[:-1] + edges[1:]) / 2
    axes.stairs(fit.lengths.count[sample] / widths, edges, fill=True, color=_TROUGH, label="counts")
    for component in fit.components[sample]:
        axes.plot(middles, component / widths, color=_PEAK, linewidth=1, label="each age class")
    axes.plot(middles, fit.expected[sample] / widths, color=_CURVE, label="all classes")
    date = "" if fit.lengths.time is None else f"{fit.lengths.time[sample]:.2f}: "
    axes.set_title(f"{date}{fit.lengths.count[sample].sum():,.0f} fish", fontsize="small")


def _through_samples(fit: ElefanFit | MixtureFit, scores: Floats | None) -> Drawn:
    edges, count = _drawn_edges(fit.lengths.edges_cm), fit.lengths.count
    shown = {"Counts": count / np.diff(edges)}
    if scores is not None:
        shown["Restructured: peaks above the moving average, and troughs below it"] = scores
    for name, samples in _pages("curves", len(count), _SAMPLES_A_PAGE):
        figure, axes = style.panels(len(shown), 1, 3.4 if len(shown) > 1 else 4.6, sharex=True)
        for one, (title, values) in zip(axes, shown.items(), strict=True):
            if len(count) == 1:
                _draw_one_sample(one, fit, values[0], edges, values is scores)
            else:
                _draw_by_date(one, fit, values, samples, edges, values is scores)
            one.set_title(title, loc="left", fontsize="medium")
        axes[-1].set_xlabel("Length, cm" if len(count) == 1 else "Year")
        style.legend_below(figure, axes)
        yield name, figure


def _parts(values: Floats, are_scores: bool, counts: str) -> list[tuple[Floats, str, str]]:
    """The bars of one sample, with their colour and their name in the legend."""
    if not are_scores:
        return [(values, _BARS, counts)]
    return [(np.maximum(values, 0), _PEAK, "peak"), (np.minimum(values, 0), _TROUGH, "trough")]


def _curve_name(fit: ElefanFit | MixtureFit) -> str:
    return f"cohorts: Linf {fit.linf_cm:.4g} cm, K {fit.k_per_yr:.3g}"


def _draw_one_sample(
    axes: Axes, fit: ElefanFit | MixtureFit, values: Floats, edges: Floats, are_scores: bool
) -> None:
    for part, colour, name in _parts(values, are_scores, "counts"):
        axes.stairs(part, edges, fill=True, color=colour, label=name)
    for length in fit.cohorts([0.0] if fit.lengths.time is None else fit.lengths.time).ravel():
        axes.axvline(length, color=_CURVE, linewidth=1, label=_curve_name(fit))
    axes.set(xlim=edges[[0, -1]], ylabel="Score" if are_scores else "Fish per cm")


def _draw_by_date(
    axes: Axes,
    fit: ElefanFit | MixtureFit,
    values: Floats,
    samples: list[int],
    edges: Floats,
    are_scores: bool,
) -> None:
    """Stand each sample's bars on its date. Counts are each to their own scale."""
    time = fit.lengths.time[samples]
    room = float(np.quantile(np.diff(time), 0.25))
    for date, bars in zip(time, values[samples], strict=True):
        scale = 0.6 * room / np.abs(values).max() if are_scores else 0.85 * room / bars.max()
        for part, colour, name in _parts(bars, are_scores, "counts, each date to its own scale"):
            look: dict[str, Any] = {"fill": True, "color": colour, "label": name, "linewidth": 0}
            axes.stairs(date - scale * part, edges, orientation="horizontal", baseline=date, **look)
    first, last = time[0] - 1.1 * room, time[-1] + 0.7 * room
    axes.vlines(time, edges[0], edges[-1], color=_BARS, linewidth=0.4)
    moments = np.linspace(first, last, 600)
    axes.plot(moments, fit.cohorts(moments).T, color=_CURVE, linewidth=1, label=_curve_name(fit))
    axes.set(xlim=(first, last), ylim=(0, 1.03 * edges[-1]), ylabel="Length, cm")
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.grid(visible=False, axis="x")


def _surface(fit: ElefanFit) -> Figure:
    """Draw the best score at each Linf and K, or along whichever of them was not held."""
    figure, (axes,) = style.panels(1, 1, 5)
    linf, k, near = fit.grid.linf_cm, fit.grid.k_per_yr, fit.surface >= NEAR_BEST * fit.score
    near_name, k_name = f"within {1 - NEAR_BEST:.0%} of the best", "K, per year"
    if min(fit.surface.shape) > 1:
        mesh = axes.pcolormesh(linf, k, fit.surface.T, shading="nearest", cmap="Blues")
        figure.colorbar(mesh, label="Best score, Rn")
        at_linf, at_k = np.nonzero(near)
        x, y, best = linf[at_linf], k[at_k], (fit.linf_cm, fit.k_per_yr)
        axes.set(xlabel="Linf, cm", ylabel=k_name, yscale="log", ylim=k[[0, -1]])
        style.plain_log_ticks(axes.yaxis)
    else:
        along, scores = (k if len(k) > 1 else linf), fit.surface.ravel()
        axes.plot(along, scores, color=_PEAK)
        x, y = along[near.ravel()], scores[near.ravel()]
        best = (fit.k_per_yr if len(k) > 1 else fit.linf_cm, fit.score)
        axes.set(xlabel=k_name if len(k) > 1 else "Linf, cm", ylabel="Best score, Rn")
    look: dict[str, Any] = {"ls": "", "mec": "k", "mew": 0.5, "clip_on": False}
    axes.plot(x, y, marker="o", markersize=5, color=style.COLOURS[4], label=near_name, **look)
    axes.plot(*best, marker="*", markersize=15, color=_CURVE, label="the best", **look)
    style.legend_below(figure, [axes])
    return figure


_LINE = style.COLOURS[0]
_SYMBOLS = {"linf_cm": "Linf (cm)", "k_per_yr": "K", "Z_over_K": "Z/K"}


def length_figures(fit: LengthFit, prefix: str = "") -> Iterator[Picture]:
    """Draw one group's fit, if the method could be run. Each file's name starts with ``prefix``."""
    if fit.model is None:
        return
    for name, figure in _drawn(fit):
        figure.suptitle(_heading(fit), x=0.01, ha="left", fontsize="medium")
        stem = f"{prefix}{fit.method.replace('-', '_')}_{name}"
        yield style.finish(figure, stem, _CAPTIONS[name.partition("_")[0]])


def _drawn(fit: LengthFit) -> Drawn:
    if fit.method == "elefan":
        return elefan_figures(fit.model)
    if fit.method == "mixture":
        return mixture_figures(fit.model)
    return _means(fit) if fit.method == "mean-length" else _line(fit)


def _heading(fit: LengthFit) -> str:
    symbols = _SYMBOLS | ({"M": "M at Linf"} if fit.method == "beyer" else {})
    found = [
        f"{symbols.get(name, name)} {one.value:.3g}"
        + ("" if np.isnan(one.lower) else f" ({one.lower:.3g} to {one.upper:.3g})")
        for name, one in fit.estimates.items()
        if np.isfinite(one.value)
    ]
    parts = [METHOD_NAMES[fit.method], style.label(fit.title, 60, 1), ", ".join(found)]
    lines = [". ".join(filter(None, parts))]
    if fit.method == "elefan" and fit.converged:
        lines.append(f"In brackets is the {fit.limits}, which is no confidence interval")
    if fit.verdict.reason:
        reasons = "; ".join(separated(fit.verdict.reason))
        verdict = f"{fit.verdict.status.words.capitalize()}: {reasons}"
        lines.append(textwrap.fill(spell(verdict), 130, max_lines=3, placeholder=" …"))
    return "\n".join(lines)


def _line(fit: LengthFit) -> Drawn:
    """Draw the points and their line, and for Beyer's method, the M that it gives by length."""
    by_length = fit.tables.get("m_by_length")
    figure, axes = style.panels(1 if by_length is None else 2, 2, 4.2)
    _draw_points(axes[0], fit.model.points)
    if fit.method == "powell-wetherall" and fit.converged:
        points, linf = fit.model.points, fit.estimates["linf_cm"].value
        last = np.flatnonzero(points.used)[-1]
        onward = ([points.x[last], linf], [points.fitted[last], 0])
        axes[0].plot(*onward, ":", color=_LINE, label="carried on to Linf")
    if by_length is not None:
        length = by_length["length_cm"]
        axes[1].plot(length, by_length["M"], color=_LINE)
        _band(axes[1], length, by_length["lower"], by_length["upper"])
        axes[1].set(xlabel="Length, cm", ylabel=style.PER_YEAR, ylim=(0, None))
    if axes[0].get_lines():
        style.legend_below(figure, axes)
    yield "fit", figure


def _draw_points(axes: Axes, points: Points) -> None:
    unused = ~points.used & np.isfinite(points.x + points.y)
    for name, shown, fill in (("used", points.used, "full"), ("not used", unused, "none")):
        if shown.any():
            axes.plot(points.x[shown], points.y[shown], "ko", fillstyle=fill, label=name, zorder=3)
    if points.line is not None:
        axes.plot(points.x[points.used], points.fitted[points.used], color=_LINE, label="fitted")
    axes.set(xlabel=points.x_label, ylabel=points.y_label)


def _band(axes: Axes, x: Any, lower: Any, upper: Any) -> None:
    axes.fill_between(x, lower, upper, color=_LINE, alpha=0.2, linewidth=0, label="95% interval")


def _means(fit: LengthFit) -> Drawn:
    """Draw the mean lengths with those predicted, over the mortality that predicts them."""
    series = fit.model.series
    figure, axes = style.panels(2 if fit.converged else 1, 1, 3.2, sharex=True)
    size = 8 + 40 * series.n / series.n.max()
    axes[0].scatter(series.year, series.mean_length_cm, size, "k", label="seen (size shows n)")
    axes[0].set_ylabel(f"Mean length from {series.lc_cm:g} cm up")
    if fit.converged:
        years = fit.tables["years"]
        axes[0].plot(series.year, years["predicted_cm"], color=_LINE, label="fitted")
        if "M" in fit.estimates:
            m, ends = fit.estimates["M"], series.year[[0, -1]]
            axes[1].plot(series.year, years["Z"], color=style.COLOURS[1], label="Z, with fishing")
            axes[1].plot(ends, [m.value] * 2, "--", color=_LINE, label="M")
            if np.isfinite(m.lower):
                _band(axes[1], ends, m.lower, m.upper)
        else:
            best = fit.model.best
            steps = np.repeat([series.year[0], *best.change_year, series.year[-1]], 2)[1:-1]
            axes[1].plot(steps, np.repeat(best.z, 2), color=style.COLOURS[1], label="Z")
            _band(axes[1], steps, np.repeat(best.z_lower, 2), np.repeat(best.z_upper, 2))
        axes[1].set(ylabel="Mortality, per year", ylim=(0, None))
    axes[-1].set_xlabel("Year")
    style.whole_numbers(axes[-1])
    style.legend_below(figure, axes, columns=5)
    yield "fit", figure
