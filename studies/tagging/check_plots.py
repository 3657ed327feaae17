"""Figures of the check of fit of any tag model: observed over predicted recoveries, by group."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from estimators.tagging.goodness_of_fit import LEVEL, FitCheck, p_in_words
from studies.output import style
from studies.output.blocks import Picture
from studies.output.style import finish, label, panels

_MOST_LABELS, _MOST_LEVEL_LABELS = 50, 9
#: Ratios are on a square-root scale, which can show 0. Any above the last tick are drawn at it.
_TICKS = (0, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10)


def check_figures(check: FitCheck, heading: str = "") -> Iterator[Picture]:
    """Draw a figure for each grouping that was tested, with ``heading`` above it."""
    for name in check.comparisons:
        if name in check.p_values:
            figure = _ratios(check, name)
            add_heading(figure, heading)
            caption = f"Observed over predicted recoveries, by {name}"
            yield finish(figure, f"fit_by_{name.replace(' ', '_')}", caption)


def add_heading(figure: Figure, heading: str) -> None:
    """Write a group's name or a caution above a figure, and make room for it."""
    if heading:
        text = label(heading, 110, 6)
        figure.suptitle(text, fontsize="small")
        figure.set_figheight(figure.get_figheight() + 0.16 * text.count("\n"))


def _ratios(check: FitCheck, name: str) -> Figure:
    groups = check.comparisons[name]
    at, ratio = np.arange(len(groups.names)), groups.observed / groups.predicted
    level = len(at) <= _MOST_LEVEL_LABELS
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
    named = at[:: math.ceil(len(at) / _MOST_LABELS)].tolist()
    names = [label(groups.names[one], *((16, 3) if level else (38, 1))) for one in named]
    axes.set_xticks(named, names, rotation=0 if level else 90)
    axes.grid(visible=False, axis="x")
    style.legend_below(figure, [axes])
    return figure
