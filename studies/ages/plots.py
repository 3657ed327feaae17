"""Figures of catch curves and of Z against effort, with a panel for each group."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from estimators.results import Estimate, Status, separated
from studies.ages.catch_curve import Curve
from studies.ages.z_effort import EffortLine
from studies.groups import Labels
from studies.io.groups import title_of
from studies.output import style
from studies.output.blocks import Picture
from studies.output.display import pages
from studies.output.style import finish, label, panels

_PANELS_A_PAGE = 12
_CURVE_CAPTION = "Catch at age on a log scale. Each line falls at one estimator's Z."
_EFFORT_CAPTION = "Z against fishing effort. The fitted line meets zero effort at M."


def catch_curve_figures(curves: Sequence[tuple[Labels, Curve]]) -> Iterator[Picture]:
    """Draw the catch at age, and each Z as a line through the centre of the ages used."""
    for page, shown in enumerate(pages(curves, _PANELS_A_PAGE)):
        figure, axes = panels(len(shown), 3, 4.5 if len(curves) == 1 else 3.2)
        for panel, (labels, curve) in zip(axes, shown, strict=True):
            _draw_curve(panel, curve, alone=len(curves) == 1)
            panel.set(xlabel="Age", ylabel="Catch")
            _title(panel, labels, curve.results.values(), min(len(shown), 3))
        if any(panel.get_lines() for panel in axes):
            style.legend_below(figure, axes, columns=3)
        yield finish(figure, "catch_curve", _CURVE_CAPTION, page)


def _draw_curve(axes: Axes, curve: Curve, alone: bool) -> None:
    data, limb = curve.catches, curve.limb
    if data is None or not np.any(data.catch > 0):
        return
    caught = data.catch > 0
    plus = caught & (data.age == data.plus_group)
    used = caught & ~plus & np.isin(data.age, limb.age if limb else [])
    for name, shown, look in (
        ("not used", caught & ~plus & ~used, {"marker": "o", "fillstyle": "none"}),
        ("used", used, {"marker": "o"}),
        ("plus group", plus, {"marker": "*", "markersize": 9}),
    ):
        if shown.any():
            axes.plot(data.age[shown], data.catch[shown], "k", ls="", label=name, zorder=3, **look)
    age, catch = data.age[used], data.catch[used]
    for position, (name, result) in enumerate(curve.results.items()):
        if result.ok and age.size:
            fitted = np.exp(np.log(catch).mean() - result.value * (age - age.mean()))
            status = " (caution)" if result.status == Status.CAUTION else ""
            text = f"{name}: Z {result.value:.3f}{status}" if alone else name
            # A marker at every age would look like data.
            axes.plot(age, fitted, label=label(text, 60), markevery=[0, -1], **style.mark(position))
    axes.set(yscale="log", xlim=(data.age[0] - 1, data.age[caught][-1] + 1))
    axes.set_ylim(data.catch[caught].min() / 3, data.catch[caught].max() * 3)
    style.plain_log_ticks(axes.yaxis)
    style.whole_numbers(axes)


def effort_figures(fits: Sequence[tuple[Labels, EffortLine]]) -> Iterator[Picture]:
    """Draw Z against effort, with the line carried back to M at no effort."""
    for page, shown in enumerate(pages(fits, _PANELS_A_PAGE)):
        figure, axes = panels(len(shown), 3, 4.5 if len(fits) == 1 else 3.2)
        for panel, (labels, fit) in zip(axes, shown, strict=True):
            points, result = fit.points.known, fit.result
            panel.plot(*points, "ko", label="each year's Z", zorder=3)
            if result.ok:
                ends = np.array([0, points.effort.max()])
                line = result.value + result.diagnostics["catchability"] * ends
                panel.plot(ends, line, color=style.COLOURS[0], label="fitted line")
                panel.vlines(0, result.lower, result.upper, style.COLOURS[1], linewidth=2)
                panel.plot(
                    0, result.value, ls="", label="M, with its 95% interval", **style.mark(1)
                )
                text = f"M {result.value:.3f}"
                panel.annotate(text, (0, result.value), (8, -10), textcoords="offset points")
            panel.set(
                xlabel="Effort", ylabel="Z (per year)", ylim=(min(0, panel.get_ylim()[0]), None)
            )
            _title(panel, labels, [result], min(len(shown), 3))
        style.legend_below(figure, axes)
        yield finish(figure, "z_on_effort", _EFFORT_CAPTION, page)


def _title(axes: Axes, labels: Labels, results: Iterable[Estimate], columns: int) -> None:
    """Head a panel with its group, and with the first reason for a caution or a failure."""
    width = 135 // columns
    listed = list(results)
    cautions = [result for result in listed if result.status == Status.CAUTION]
    doubtful = cautions if any(result.ok for result in listed) else listed
    lines = [label(title_of(labels), width)]
    if doubtful:
        reason = f"{doubtful[0].status.words}: {'; '.join(separated(doubtful[0].reason))}"
        lines.append(textwrap.fill(reason, width, max_lines=3, placeholder=" …"))
    axes.set_title("\n".join(filter(None, lines)), fontsize="small", loc="left")
