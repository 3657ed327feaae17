"""Figures of a drawn study: errors in logs, over all the stocks and against each draw."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D

from studies.output import style
from studies.output.blocks import Picture
from studies.output.display import pages
from studies.output.style import finish, label, panels
from studies.simulation.plots.performance import estimator_names
from studies.simulation.results.layout import shown_scenarios
from studies.simulation.results.ranking import MOST_FAILURES
from studies.simulation.results.results import Results

MOST_LINES = 6
#: Each scenario's figures take their page numbers from a run of this many.
PAGES_EACH = 100
_MOST_COLUMNS = 30
_MOST_ROWS = 34
#: The scale of estimate over true M ends at this factor, either way.
_WIDEST = 10.0


def log_errors(results: Results) -> Iterator[Picture]:
    """Draw a box of each estimator's estimates over the true M, with a panel for each scenario."""
    count, titles = results.summary.sizes["scenario"], estimator_names(results.summary)
    shown = shown_scenarios(count)
    part = results.variables("estimate", "truth", scenario=shown)
    ratios = (part["estimate"] / part["truth"]).transpose("scenario", "estimator", "replicate")
    caption = (
        "Estimate over true M, on a log scale. Boxes hold half of the stocks, and whiskers 90%. "
        f"The scale ends at a factor of {_WIDEST:g} at most."
    )
    if len(shown) < count:
        caption += f" {len(shown)} of the {count} scenarios are shown."
    for page, names in enumerate(pages(results.ranking["estimator"].tolist(), _MOST_ROWS)):
        figure, axes = panels(len(shown), 4, 0.5 + 0.2 * len(names), sharex=True, sharey=True)
        for panel, ratio in zip(axes, ratios.sel(estimator=names), strict=True):
            _boxes(panel, ratio.to_numpy())
            if count > 1:
                panel.set_title(label(ratio["scenario"].item(), 90 // min(4, len(shown)), 3))
        low, high = axes[0].get_xlim()
        axes[0].set_xlim(np.clip(low, 1 / _WIDEST, 0.45), np.clip(high, 2.2, _WIDEST))
        style.plain_log_ticks(axes[0].xaxis)
        axes[0].set_yticks(range(len(names)), [label(titles[name], 48, 1) for name in names])
        axes[0].set_ylim(len(names) - 0.5, -0.5)
        figure.supxlabel("Estimate / true M", fontsize="medium")
        yield finish(figure, "log_error", caption, page)


def _boxes(axes: Axes, ratios: Any) -> None:
    axes.set_xscale("log")
    axes.axvline(1, color="k", linewidth=1, zorder=4)
    for row, values in enumerate(ratios):
        known = values[np.isfinite(values)]
        if known.size:
            first, low, middle, high, last = np.quantile(known, [0.05, 0.25, 0.5, 0.75, 0.95])
            axes.plot([first, last], [row, row], color=style.COLOURS[6], linewidth=0.8)
            axes.fill_between([low, high], row - 0.35, row + 0.35, color=style.COLOURS[5], zorder=2)
            axes.plot([middle, middle], [row - 0.35, row + 0.35], color="k", linewidth=1.2)


def leaders_by_draw(
    rows: pd.DataFrame, names: Mapping[str, str], first_page: int
) -> Iterator[Picture]:
    """Draw a few estimators' bias and spread against each draw, from ``errors_by_draw``."""
    if not names:
        return
    measures = {"log_bias": "Log bias", "log_sd": "Log SD", "failure_rate": "Failed"}
    caption = (
        "Bias, spread and failures of some leading estimators in each band, with two Monte Carlo "
        "errors either side. A log bias of +0.69 is twice the true M, and one of -0.69 is half."
    )
    for page, draws in enumerate(pages(rows["draw"].unique().tolist(), 6)):
        figure = Figure(figsize=(style.WIDTH, 7), layout="constrained")
        sharing: dict[str, Any] = {"sharex": "col", "sharey": "row", "height_ratios": [3, 2, 1]}
        grid = figure.subplots(len(measures), len(draws), squeeze=False, **sharing)
        for column, draw in zip(grid.T, draws, strict=True):
            of_draw = rows[rows["draw"] == draw]
            for panel, measure in zip(column, measures, strict=True):
                _lines(panel, of_draw, names, measure)
            column[0].axhline(0, color="k", linewidth=1)
            column[0].set_title(
                label(of_draw["title"].iloc[0], 140 // len(draws), 3), fontsize="small"
            )
            _band_ticks(column[-1], of_draw["band"].unique())
        for panel, title in zip(grid[:, 0], measures.values(), strict=True):
            panel.set_ylabel(title)
        grid[1, 0].set_ylim(bottom=0)
        grid[2, 0].set_ylim(0, max(grid[2, 0].get_ylim()[1], 0.02))
        style.percentages(grid[2, 0].yaxis, 3)
        style.legend_below(figure, [grid[0, 0]], 3)
        yield finish(figure, "leaders_by_draw", caption, first_page + page)


def _lines(axes: Axes, rows: pd.DataFrame, names: Mapping[str, str], measure: str) -> None:
    """Draw a measure across one draw's bands. Words have no order, so their points stand alone."""
    for place, (name, title) in enumerate(names.items()):
        series = rows[rows["estimator"] == name]
        axes.errorbar(
            np.arange(len(series)) + 0.06 * (place - (len(names) - 1) / 2),
            series[measure],
            2 * series[f"{measure}_mcse"].fillna(0),
            linestyle="-" if series["middle"].notna().all() else "",
            linewidth=1,
            label=label(title, 46, 1),
            **style.mark(place),
        )
    axes.set_xlim(-0.5, rows["band"].nunique() - 0.5)


def _band_ticks(axes: Axes, bands: Any) -> None:
    texts = [label(band, 22, 1) for band in bands]
    axes.set_xticks(range(len(bands)), texts, rotation=90, fontsize="small")


def grids_by_draw(
    rows: pd.DataFrame, names: Mapping[str, str], first_page: int
) -> Iterator[Picture]:
    """Draw every estimator's error, and then its bias, in every band of every draw."""
    mark = f" A star marks a band where it failed in over {MOST_FAILURES:.0%} of the stocks."
    captions = {
        "error": "Log error of each estimator in each band, in ranked order. Darker is worse: 0.4 "
        "is a factor of 1.5, and 0.7 a factor of 2.",
        "bias": "Log bias of each estimator in each band. Orange is too high, and purple too low.",
    }
    colours: dict[str, dict[str, Any]] = {
        "error": {"cmap": "Blues", "vmin": 0, "vmax": 1.5},
        "bias": {"cmap": "PuOr_r", "vmin": -1.5, "vmax": 1.5},
    }
    widths = rows.groupby("draw", sort=False)["band"].nunique()
    blocks = [
        ({name: names[name] for name in some}, widths[draws])
        for draws in pages(list(widths.index), _MOST_COLUMNS // widths.max())
        for some in pages(list(names), _MOST_ROWS)
    ]
    for kind, caption in captions.items():
        for page, (titles, bands) in enumerate(blocks):
            figure = _grid(rows, titles, bands, f"log_{kind}", colours[kind])
            yield finish(figure, f"{kind}_by_draw", caption + mark, first_page + page)


def _grid(
    rows: pd.DataFrame, names: Mapping[str, str], bands: pd.Series, measure: str, colours: Any
) -> Figure:
    figure = Figure(figsize=(style.WIDTH, 2.3 + 0.21 * len(names)), layout="constrained")
    figure.set_layout_engine("constrained", wspace=0.01, w_pad=0.02)
    axes = figure.subplots(1, len(bands), squeeze=False, width_ratios=bands.tolist())[0]
    for panel, draw in zip(axes, bands.index, strict=True):
        of_draw = rows[rows["draw"] == draw]
        values, failing = (
            of_draw.pivot(index="estimator", columns="band", values=column)
            .loc[list(names), of_draw["band"].unique()]
            .to_numpy(dtype=float)
            for column in (measure, "failure_rate")
        )
        panel.imshow(values, aspect="auto", **colours)
        _write_in_cells(panel, values, failing > MOST_FAILURES)
        _band_ticks(panel, of_draw["band"].unique())
        panel.set_title(
            label(of_draw["title"].iloc[0], 125 * bands[draw] // bands.sum(), 4), size=7.5
        )
        panel.set_yticks([])
        panel.grid(False)
    axes[0].set_yticks(range(len(names)), [label(name, 42, 1) for name in names.values()], size=7.5)
    return figure


def _write_in_cells(axes: Axes, values: Any, starred: Any) -> None:
    """Write each cell's value. One collection of outlines is much faster than many texts."""
    outlines, places, inks = [], [], []
    for (row, column), value in np.ndenumerate(values):
        text = "-" if np.isnan(value) else f"{value:z.1f}"
        outlines.append(_outline(f"{text}*" if starred[row, column] else text))
        places.append((column, row))
        inks.append("white" if abs(value) > 0.9 else "black")
    in_points = Affine2D().scale(1 / 72) + axes.figure.dpi_scale_trans
    written = PathCollection(outlines, offsets=places, offset_transform=axes.transData)
    written.set(transform=in_points, facecolor=inks, linewidth=0, in_layout=False)
    axes.add_collection(written, autolim=False)


@cache
def _outline(text: str) -> Path:
    """The shape of some small text, in points about its centre."""
    path = TextPath((0, -2.5), text, size=7)
    across = np.asarray(path.vertices)[:, 0]
    return path.transformed(Affine2D().translate(-across.max() / 2, 0))
