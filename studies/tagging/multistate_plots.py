"""Figures of one tag fit."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from estimators.results import Z95
from estimators.tagging.multistate.fit import TagFit
from estimators.tagging.random_effects.fit import RandomEffectsFit
from opmodel.core.arrays import Floats
from studies.output import style
from studies.output.blocks import Picture
from studies.output.display import pages
from studies.output.style import finish, label, panels
from studies.tagging.check_plots import add_heading, check_figures


class _Drawn(NamedTuple):
    """A figure that is ready to be finished."""

    figure: Figure
    name: str
    caption: str
    page: int = 0


def tag_figures(fit: TagFit, heading: str = "") -> Iterator[Picture]:
    """Draw a fit's recoveries, F, efficiency, movement, residuals, stepwise path and check of fit.

    ``heading`` goes above each figure, to name the group or to give a caution.
    """
    for drawn in _drawn(fit):
        add_heading(drawn.figure, heading)
        yield finish(*drawn)
    if fit.converged:
        yield from check_figures(fit.check, heading)


def _drawn(fit: TagFit) -> Iterator[_Drawn]:
    totals = {"observed": fit.data.recoveries, "predicted": fit.expected}
    yield _by_region(
        fit, "recoveries", "Recoveries", {n: v.sum(axis=(0, 1)) for n, v in totals.items()}
    )
    if isinstance(fit, RandomEffectsFit):
        yield from _effects(fit)
    else:
        yield _by_region(fit, "fishing_mortality", "F per step", {"fitted": fit.f})
    if fit.method not in ("fixed", "random-effects"):
        both = {"tested": fit.tested, fit.method: fit.parameters.efficiency}
        watched = {name: np.where(fit.surface.watched, own, np.nan) for name, own in both.items()}
        yield _by_region(fit, "efficiency", "Efficiency", watched)
    yield from _movement(fit)
    yield _residuals(fit)
    if fit.path:
        yield _path(fit)


def _effects(fit: RandomEffectsFit) -> Iterator[_Drawn]:
    """Draw F with its 95% interval beside what effort alone would give, and the cohort effects."""
    time = fit.data.year + fit.data.season / fit.data.steps_per_year
    usual = fit.data.effort * fit.parameters.catchability[fit.data.season] * fit.surface.fished
    series = {"fitted, with its 95% interval": fit.f, "from effort alone": usual}
    drawn = _by_region(fit, "fishing_mortality", "F per step", series)
    reach = np.exp(Z95 * fit.standard_errors.f / np.where(fit.f > 0, fit.f, 1))
    for one, f, factor in zip(drawn.figure.axes, fit.f.T, reach.T, strict=False):
        one.vlines(time, f / factor, f * factor, color="0.5", linewidth=1)
        one.set_ylim(0, 1.05 * np.nanmax([1e-3, one.get_ylim()[1], *(f * factor)]))
    yield drawn
    drawn = _by_region(fit, "cohort_effects", "Cohort effect", {"fitted": fit.cohort_effects})
    for one in drawn.figure.axes:
        one.axhline(1, color="k", linewidth=1)
    yield drawn._replace(caption="Each release's fitted starting number, over that assumed")


def _by_region(fit: TagFit, name: str, title: str, series: Mapping[str, Floats]) -> _Drawn:
    """Draw series against time, with a panel for each region. Of two, the first is points."""
    data = fit.data
    time = data.year + data.season / data.steps_per_year
    figure, axes = panels(len(data.regions), 2, 2.3, sharex=True)
    for region, one in enumerate(axes):
        for position, (key, values) in enumerate(series.items()):
            points = position == 0 and len(series) > 1
            look = {"color": "k", "linestyle": "", "marker": "o", "markersize": 4, "zorder": 3}
            look = look if points else {"color": style.COLOURS[0], "marker": "."}
            one.plot(time, values[:, region], label=key, **look)  # type: ignore[arg-type]
        one.set(title=label(f"Region {data.regions[region]}", 50), ylabel=title, ylim=(0, None))
        style.whole_numbers(one)
    for one in axes[-2:]:
        one.set_xlabel("Year")
    if len(series) > 1:
        style.legend_below(figure, axes)
    return _Drawn(figure, name, title)


def _movement(fit: TagFit) -> Iterator[_Drawn]:
    names = [label(name, 12, 1) for name in fit.data.regions]
    unit = "month" if fit.data.steps_per_year == 12 else "step"
    matrices = list(zip(fit.surface.movement_steps, fit.parameters.movement, strict=True))
    columns = 3 if len(names) <= 5 else 2 if len(names) <= 9 else 1
    for page, shown in enumerate(pages(matrices, columns * (columns + 1))):
        figure, axes = panels(len(shown), columns, 7.5 / columns)
        for one, (step, matrix) in zip(axes, shown, strict=True):
            table = pd.DataFrame(100 * matrix, index=names, columns=names)
            sns.heatmap(
                table, annot=True, fmt=".1f", cmap="Blues", vmin=0, vmax=100, cbar=False, ax=one
            )
            one.set(title=f"End of {unit} {step}, per cent", xlabel="To", ylabel="From")
            one.tick_params(axis="y", rotation=0)
        yield _Drawn(figure, "movement", "Movement", page)


def _residuals(fit: TagFit) -> _Drawn:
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
    return _Drawn(figure, "residuals", "Residuals")


def _path(fit: TagFit) -> _Drawn:
    figure, axes = panels(2, 2, 3)
    for one, key, title in zip(
        axes, ("m", "objective"), (style.PER_YEAR, "Objective"), strict=True
    ):
        one.plot([getattr(step, key) for step in fit.path], **style.mark(0))
        one.axvline(fit.diagnostics["steps"], color="k", linestyle=":", label="the step reported")
        one.set(xlabel="Step", ylabel=title)
        style.whole_numbers(one)
    style.legend_below(figure, axes)
    return _Drawn(figure, "path", "The stepwise path")
