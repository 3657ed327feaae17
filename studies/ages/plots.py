"""Figures of catch curves and of Z against effort, with a panel for each group."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from estimators.results import Estimate, Status
from studies.ages.catch_curve import Curve
from studies.ages.z_effort import EffortFit
from studies.io.groups import title_of
from studies.output import style
from studies.output.blocks import Picture
from studies.output.display import pages
from studies.output.style import finish, label, panels

_PANELS_A_PAGE = 12


def catch_curve_figures(curves: Sequence[Curve]) -> Iterator[Picture]:
    """Draw the catch at age, and each Z as a line through the centre of the ages used."""
    for page, own in enumerate(pages(curves, _PANELS_A_PAGE)):
        figure, axes = panels(len(own), 3, 4.5 if len(curves) == 1 else 3.2)
        for one, curve in zip(axes, own, strict=True):
            _draw_curve(one, curve, alone=len(curves) == 1)
            one.set(xlabel="Age", ylabel="Catch")
            _title(one, curve.labels, curve.results.values(), min(len(own), 3))
        if any(one.get_lines() for one in axes):
            style.legend_below(figure, axes, columns=3)
        yield finish(figure, "catch_curve", "Catch curve", page)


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
            axes.plot(age, fitted, label=label(text, 60), **style.mark(position))
    axes.set(yscale="log", xlim=(data.age[0] - 1, data.age[caught][-1] + 1))
    axes.set_ylim(data.catch[caught].min() / 3, data.catch[caught].max() * 3)
    style.plain_log_ticks(axes.yaxis)
    style.whole_numbers(axes)


def effort_figures(fits: Sequence[EffortFit]) -> Iterator[Picture]:
    """Draw Z against effort, with the line carried back to M at no effort."""
    for page, own in enumerate(pages(fits, _PANELS_A_PAGE)):
        figure, axes = panels(len(own), 3, 4.5 if len(fits) == 1 else 3.2)
        for one, fit in zip(axes, own, strict=True):
            points, result = fit.points.known, fit.result
            one.plot(*points, "ko", label="each year's Z", zorder=3)
            if result.ok:
                ends = np.array([0, points.effort.max()])
                line = result.value + result.diagnostics["catchability"] * ends
                one.plot(ends, line, color=style.COLOURS[0], label="fitted line")
                one.vlines(0, result.lower, result.upper, style.COLOURS[1], linewidth=2)
                one.plot(0, result.value, ls="", label="M, with its 95% interval", **style.mark(1))
                text = f"M {result.value:.3f}"
                one.annotate(text, (0, result.value), (8, -10), textcoords="offset points")
            one.set(xlabel="Effort", ylabel="Z (per year)", ylim=(min(0, one.get_ylim()[0]), None))
            _title(one, fit.labels, [result], min(len(own), 3))
        style.legend_below(figure, axes)
        yield finish(figure, "z_on_effort", "Z against effort", page)


def _title(
    axes: Axes, labels: Mapping[str, str], results: Iterable[Estimate], columns: int
) -> None:
    """Head a panel with its group, and with the first reason for a caution or a failure."""
    width = 135 // columns
    listed = list(results)
    cautions = [result for result in listed if result.status == Status.CAUTION]
    doubtful = cautions if any(result.ok for result in listed) else listed
    lines = [label(title_of(labels), width)]
    if doubtful:
        reason = f"{doubtful[0].status.words}: {doubtful[0].reason}"
        lines.append(textwrap.fill(reason, width, max_lines=3, placeholder=" …"))
    axes.set_title("\n".join(filter(None, lines)), fontsize="small", loc="left")
