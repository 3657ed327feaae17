"""Rates as lines or as points with bars, in a panel for each group, with their cautions."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimators.life_history.checks import NEAR_POLE, NEAR_ZERO
from estimators.results import Status
from studies.io.groups import title_of
from studies.life_history.report import reasons_of
from studies.life_history.stock_groups import Block
from studies.output import style
from studies.output.blocks import Picture
from studies.output.display import pages
from studies.output.style import finish, label, panels
from studies.printable import spell

_MOST_PANELS = 6
_MOST_REASONS = 4
#: The names under which an interval from input errors is drawn as a band, and the band's label.
AS_BAND = {"input_lower": "lower", "input_upper": "upper"}
INPUT_BAND = "95% from input errors"
_CAUTION = Status.CAUTION.words


def plot_lines(
    blocks: Sequence[Block],
    name: str,
    x: str,
    y: str = style.PER_YEAR,
    band: str = "",
    trusted: bool = True,
) -> Iterator[Picture]:
    """Draw a line for each ``series`` in tables of ``x``, ``M``, ``status`` and ``reason``.

    With ``band`` as its label, the columns ``lower`` and ``upper`` are shaded. If ``trusted``, the
    scale reaches every value that is not known to explode.
    """
    blocks = [Block(labels, _drawn_columns(table)) for labels, table in blocks]
    every = pd.concat([block.table for block in blocks])
    series = list(dict.fromkeys(every["series"].dropna()))
    explodes = every["reason"].map(lambda reason: NEAR_ZERO in reason or NEAR_POLE in reason)
    least = float(np.nan_to_num(every["M"][~explodes].max())) if trusted else 0.0
    for page, on_page in enumerate(pages(blocks, _MOST_PANELS)):
        figure, axes = panels(
            len(on_page), 2, 4 if len(on_page) == 1 else 2.8, sharex=True, sharey=True
        )
        for panel, block in zip(axes, on_page, strict=True):
            for key, rows in block.table.dropna(subset="M").groupby("series", sort=False):
                look = style.mark(series.index(key))
                across = rows["x"].to_numpy(dtype=float)
                panel.plot(across, rows["M"], label=label(key), **look)
                if band and rows["lower"].notna().any():
                    shade = {"color": look["color"], "alpha": 0.2, "linewidth": 0, "label": band}
                    panel.fill_between(across, rows["lower"], rows["upper"], **shade)
            panel.set(xlabel=x, ylabel=y)
            style.whole_numbers(panel)
        style.keep_scale(axes, least=least)
        for panel, block in zip(axes, on_page, strict=True):
            for key, rows in block.table.groupby("series", sort=False):
                _hollow(panel, rows, "x", "M", series.index(key))
            panel.set_ylim(0, None)
        yield _finished(figure, axes, on_page, name, f"{y}, by {x.lower()}", page)


def plot_points(
    blocks: Sequence[Block], name: str, caption: str, bars: str, kinds: Sequence[str] = ()
) -> Iterator[Picture]:
    """Draw ``M`` from ``lower`` to ``upper``, with a row for each ``method`` in each table.

    Each ``series`` has its own colour and its own place in a row, unless they are among ``kinds``
    of row. The ``direct_M`` of a lone series is drawn as a line. ``bars`` says what the bars are.
    """
    every = pd.concat([block.table for block in blocks]).dropna(subset="M")
    methods = list(dict.fromkeys(every["method"]))
    series = list(dict.fromkeys([*kinds, *every["series"]]))
    for page, on_page in enumerate(pages(blocks, _MOST_PANELS)):
        figure, axes = panels(len(on_page), 2, 0.8 + 0.25 * len(methods), sharex=True, sharey=True)
        placed, reach = [], 0.0
        for panel, block in zip(axes, on_page, strict=True):
            each = list(block.table.dropna(subset="M").groupby("series", sort=False))
            for place, (key, rows) in enumerate(each):
                position = series.index(key)
                offset = 0 if kinds else 0.6 * ((place + 0.5) / len(each) - 0.5)
                rows = rows.assign(y=rows["method"].map(methods.index) + offset)
                look = style.mark(position)
                panel.hlines(rows["y"], rows["lower"], rows["upper"], color=look["color"])
                for count, (m, y) in enumerate(zip(rows["M"], rows["y"], strict=True)):
                    panel.plot(m, y, linestyle="", label="" if count else label(key), **look)
                placed.append((panel, rows, position))
            if "direct_M" in block.table and len(each) == 1:
                reach = np.fmax(reach, block.table["direct_M"].max())
                panel.axvline(block.table["direct_M"].max(), color="k", label="direct estimate")
            panel.set_yticks(range(len(methods)), [label(method, 48, 1) for method in methods])
            panel.set(xlabel="Rate per year", ylim=(len(methods) - 0.5, -0.5))
        axes[-1].plot([], [], "k", label=label(bars, 44))
        shown = pd.concat([block.table for block in on_page])
        in_scale = shown["M"] <= style.useful_limit(shown["M"])
        style.keep_scale(axes, "x", np.fmax(reach, shown["upper"][in_scale].max()))
        for panel, rows, position in placed:
            _hollow(panel, rows, "M", "y", position)
        for panel in axes:
            panel.set_xlim(0, None)
        yield _finished(figure, axes, on_page, name, caption, page)


def _drawn_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the columns that lines are drawn from. A group that failed gets them empty."""
    return table.reindex(columns=["series", "x", "M", "lower", "upper", "status", "reason"])


def _hollow(axes: Axes, rows: pd.DataFrame, x: str, y: str, position: int) -> None:
    """Empty the markers of the points that have a caution."""
    doubted = rows[rows["status"] == _CAUTION]
    if len(doubted):
        look = style.mark(position) | {"markerfacecolor": "white", "linestyle": ""}
        axes.plot(*doubted[[x, y]].to_numpy(dtype=float).T, scalex=False, scaley=False, **look)
        axes.plot([], [], "ko", markerfacecolor="white", markersize=4, label="caution")


def _finished(
    figure: Figure,
    axes: Sequence[Axes],
    blocks: Sequence[Block],
    name: str,
    caption: str,
    page: int,
) -> Picture:
    """Title each panel, add the legend and the reasons, and render the figure."""
    for panel, block in zip(axes, blocks, strict=True):
        panel.set_title(label(title_of(block.labels), 60, 1))
        panel.tick_params(labelbottom=True)
        if block.table["M"].isna().all():
            panel.text(0.5, 0.5, "No estimate", ha="center", transform=panel.transAxes)
    if any(panel.get_legend_handles_labels()[1] for panel in axes):
        style.legend_below(figure, axes)
    write_reasons(figure, {title_of(block.labels): block.table for block in blocks})
    return finish(figure, name, caption, page)


def write_reasons(figure: Figure, tables: Mapping[str, pd.DataFrame]) -> None:
    """Write above a figure the first few cautions and failures in its groups' tables."""
    rows = pd.concat([table.assign(panel=title) for title, table in tables.items()])
    reasons = [str(why) for why in reasons_of(rows, ["panel"] if len(tables) > 1 else [])]
    if len(reasons) > _MOST_REASONS:
        reasons[_MOST_REASONS:] = [
            f"and {len(reasons) - _MOST_REASONS} more, which are in the table"
        ]
    if reasons:
        text = "\n".join(textwrap.fill(spell(line), 160, max_lines=2) for line in reasons)
        figure.suptitle(text, x=0.01, ha="left", fontsize="small")
        figure.set_figheight(figure.get_figheight() + 0.15 * (text.count("\n") + 1))
