"""The simulated population."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from studies.output import style
from studies.output.blocks import Picture
from studies.output.style import finish, label, panels
from studies.simulation.results.layout import POPULATION_REPLICATES
from studies.simulation.results.results import Results

_NAME = "population"
_MOST_ROWS = 6


def population(results: Results, with_lengths: bool = True) -> Iterator[Picture]:
    """Draw a row for each distinct population. Scenarios that differ only in sampling share one."""
    examples = results.examples
    distinct: dict[bytes, pd.DataFrame] = {}
    for _, scenario in examples.groupby("scenario", sort=False):
        key = scenario.loc[scenario["quantity"].isin(["spawning", "mortality"]), "value"].to_numpy()
        if key.size:
            distinct.setdefault(key.tobytes(), scenario)
    if not distinct:
        return
    shown = list(distinct.values())[:_MOST_ROWS]
    columns = [c for c in _COLUMNS if with_lengths or c.quantity != "length structure"]
    figure, axes = panels(len(columns) * len(shown), len(columns), 1.75, sharex="col")
    # The labels are of known sizes, and measuring them would take half of the figure's time.
    height = figure.get_figheight()
    figure.set_layout_engine(None)
    margins = {"left": 0.1, "right": 0.985, "bottom": 0.55 / height, "top": 1 - 0.3 / height}
    figure.subplots_adjust(wspace=0.34, hspace=0.12, **margins)
    for row, scenario in enumerate(shown):
        in_row = axes[row * len(columns) : (row + 1) * len(columns)]
        in_row[0].set_ylabel(label(scenario["scenario"].iloc[0], 20, 3))
        for panel, column in zip(in_row, columns, strict=True):
            panel.locator_params(axis="y", nbins=4)
            column.draw(panel, scenario[scenario["quantity"] == column.quantity])
    for top, foot, column in zip(axes, axes[-len(columns) :], columns, strict=False):
        top.set_title(column.title)
        foot.set_xlabel(column.x)
        style.whole_numbers(foot)
    caption = (
        f"{'Age and length' if with_lengths else 'Age'} structure in the last year, spawning "
        "output through the run (median and 90% band), and the components of M. From the first "
        f"{POPULATION_REPLICATES} replicates at most, for up to {_MOST_ROWS} of the study's "
        "distinct populations."
    )
    yield finish(figure, _NAME, caption)


def _ages(axes: Axes, rows: pd.DataFrame) -> None:
    ages, shares = rows["x"].to_numpy(), rows["value"].to_numpy()
    # One outline for all the bars, with a gap after each, draws far sooner than a patch for each.
    edges, heights = np.add.outer(ages, (-0.4, 0.4)).ravel(), np.outer(shares, (1, 0)).ravel()
    if len(rows):
        axes.stairs(heights[:-1], edges, fill=True, color=style.COLOURS[0], linewidth=0)


def _lengths(axes: Axes, rows: pd.DataFrame) -> None:
    if len(rows):
        axes.fill_between(rows["x"], rows["value"], step="mid", color=style.COLOURS[0])
    axes.set_ylim(bottom=0)


def _spawning(axes: Axes, rows: pd.DataFrame) -> None:
    series, years, values = (rows[name].to_numpy() for name in ("series", "x", "value"))
    low, median, high = (values[series == name] for name in ("low", "median", "high"))
    years = years[series == "median"]
    axes.fill_between(years, low, high, color=style.COLOURS[0], alpha=0.25)
    axes.plot(years, median, color=style.COLOURS[0])
    axes.set_ylim(0, max(1.3, 1.05 * high.max(initial=0)))


def _mortality(axes: Axes, rows: pd.DataFrame) -> None:
    for position, (name, part) in enumerate(rows.groupby("series", sort=False)):
        look = style.mark(position) | {"markevery": max(1, len(part) // 5)}
        axes.plot(part["x"], part["value"], label=label(str(name).replace("_", " "), 18, 1), **look)
    total = rows.groupby("x")["value"].sum()
    if rows["series"].nunique() > 1:
        axes.plot(total, "k", label="total")
    axes.legend(fontsize="x-small", framealpha=0.6, labelspacing=0.2)
    axes.set_ylim(0, 1.6 * total.max())


class _Column(NamedTuple):
    """A column of panels: the quantity that it shows, its title and x label, and how to draw it."""

    quantity: str
    title: str
    x: str
    draw: Callable[[Axes, pd.DataFrame], None]


_COLUMNS = (
    _Column("age structure", "Share of fish", "Age", _ages),
    _Column("length structure", "Sampled fish, per cm", "Length (cm)", _lengths),
    _Column("spawning", "Spawning / unfished", "Year", _spawning),
    _Column("mortality", style.PER_YEAR, "Age", _mortality),
)
