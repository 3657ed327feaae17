"""The figures of each fit to lengths, each headed by its group, estimates and status."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from estimators.lengths.catch_curve import Points
from studies.lengths.growth_figures import Drawn, elefan_figures, mixture_figures
from studies.lengths.outputs import METHOD_NAMES
from studies.lengths.results import LengthFit
from studies.output import style
from studies.output.style import Picture

_LINE = style.COLOURS[0]
_SYMBOLS = {"linf_cm": "Linf (cm)", "k_per_yr": "K", "Z_over_K": "Z/K"}


def length_figures(fit: LengthFit, prefix: str = "") -> Iterator[Picture]:
    """Draw one group's fit, if the method could be run. Each file's name starts with ``prefix``."""
    if fit.model is None:
        return
    for name, figure in _drawn(fit):
        figure.suptitle(_heading(fit), x=0.01, ha="left", fontsize="medium")
        stem = f"{prefix}{fit.method.replace('-', '_')}_{name}"
        yield style.finish(figure, stem, METHOD_NAMES[fit.method])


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
        verdict = f"{fit.verdict.status.words.capitalize()}: {fit.verdict.reason}"
        lines.append(textwrap.fill(verdict, 130, max_lines=3, placeholder=" …"))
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
