"""What every figure shares: the palette, the panel grid, and saving."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, MultipleLocator
from numpy.typing import ArrayLike

from opmodel.core.arrays import Floats
from studies.output import painting
from studies.output.blocks import Picture
from studies.output.files import replacing
from studies.printable import one_line

#: Okabe and Ito's palette, each colour with a marker of its own.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GREY = "#BBBBBB"
WIDTH = 10.0
PER_YEAR = "M (per year)"
#: A value more than this many times the usual height of a figure's series is off its scale.
_OFF_SCALE = 4.0
#: A curve has at least this many points.
_CURVE_POINTS = 10
#: A curve whose median is over this many times the usual height explodes as a whole.
_CURVE_OFF_SCALE = 10.0


#: Figures are made inside ``with styled():``.
styled = painting.styled


def panels(count: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """Make a page-wide grid of ``count`` panels, each ``height`` inches high."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH, rows * height + 0.9), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for position, unused in enumerate(axes[count:], count):
        unused.remove()
        axes[position - columns].xaxis.set_tick_params(labelbottom=True)
    return figure, axes[:count]


def mark(position: int) -> dict[str, Any]:
    """Return the colour and marker of the series in this position."""
    at = position % len(COLOURS)
    return {"color": COLOURS[at], "marker": MARKERS[at], "markersize": 4}


def label(text: object, width: int = 34, lines: int = 2) -> str:
    """Wrap a label. If it is too long, cut its middle, since names often differ at the end."""
    words, room = one_line(str(text)), width * lines - 8 * (lines - 1)
    if len(words) > room:
        words = f"{words[: room // 2 - 1]}…{words[-(room // 2) :]}"
    return textwrap.fill(words, width).lstrip("_")


def whole_numbers(axes: Axes) -> None:
    """Put the ticks of the x axis at whole numbers."""
    axes.xaxis.set_major_locator(MaxNLocator(nbins=6, integer=True))


def percentages(axis: Any, bins: int = 5) -> None:
    """Label an axis of fractions in per cent."""
    axis.set_major_locator(MaxNLocator(nbins=bins, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda value, _: f"{round(100 * value, 6):zg}%")


def percentages_across(axes: Axes, bins: int, most: float = np.inf) -> None:
    """Label a narrow panel's x axis in per cent, with three ticks or more. Call it after drawing.

    Closer ticks would collide, so the scale is widened to the next ones instead, though not to one
    under -100% or over ``most``. It also reaches one below zero, if the data near it and it fits.
    """
    percentages(axes.xaxis, bins)
    low, high = axes.get_xlim()
    step = float(np.diff(axes.get_xticks())[0])
    first, last = math.ceil(low / step), math.floor(high / step)
    if first == 0 and low < -step / 4 and step <= 1 and high / step + 1 <= bins + 0.25:
        first = -1
    while last - first < 2:
        below, above = (first - 1) * step, (last + 1) * step
        if above > most + step / 2 or (below >= -1 and low - below < above - high):
            first -= 1
        else:
            last += 1
    axes.set_xlim(min(low, (first - 0.1) * step), max(high, (last + 0.1) * step))
    axes.xaxis.set_major_locator(MultipleLocator(step))


def plain_log_ticks(axis: Any) -> None:
    """Label a log axis in ordinary numbers, with enough of them on a short one."""
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def useful_limit(series: Iterable[ArrayLike]) -> float:
    """Find the greatest value that a scale can show without flattening most of these series.

    A series' height is its 90th percentile, and the usual height is the median of those (of two in
    the middle, the lower). A curve that merely lies above the others is judged by its own height.
    With nothing above zero to judge by, the limit is infinite.
    """
    arrays = [np.ravel(np.asarray(own, dtype=float)) for own in series]
    positive = [own[np.isfinite(own) & (own > 0)] for own in arrays]
    heights = [np.quantile(own, 0.9) for own in positive if own.size]
    if not heights:
        return np.inf
    usual = float(np.quantile(heights, 0.5, method="lower"))
    shown = [own[own <= _OFF_SCALE * _height_allowed(own, usual)] for own in positive]
    return float(np.concatenate(shown).max())


def _height_allowed(values: Floats, usual: float) -> float:
    """Give the height that a series is judged by: the usual one, or a curve's own if higher."""
    if values.size < _CURVE_POINTS or np.median(values) > _CURVE_OFF_SCALE * usual:
        return usual
    # Twice the median caps the height of a curve that explodes over many of its points.
    return max(usual, float(min(np.quantile(values, 0.9), 2 * np.median(values))))


def keep_scale(axes: Sequence[Axes], along: Literal["x", "y"] = "y", least: float = 0.0) -> None:
    """Cut the scale of some panels short of any points that explode, and mark those at its edge.

    Call it after drawing with ``plot`` or ``errorbar``, and before the legend. The panels get one
    limit, which is at least ``least``. If nothing is off the scale, nothing changes.
    """
    series = [points[:, "xy".index(along)] for _, _, points in _drawn(axes)]
    cut_scale(axes, 1.1 * max(useful_limit(series), least), along)


def cut_scale(axes: Sequence[Axes], limit: float, along: Literal["x", "y"] = "y") -> None:
    """End the panels' scale at a limit if any point is beyond it, and mark those at its edge."""
    at = "xy".index(along)
    for one, colour, points in _drawn(axes):
        beyond = points[points[:, at] > limit]
        if len(beyond):
            _mark_off_scale(one, beyond, at, limit, colour)
            for panel in axes:
                panel.set(**{f"{along}lim": (None, limit)})


def _drawn(axes: Sequence[Axes]) -> list[tuple[Axes, Any, Floats]]:
    """Each line of data in these panels: its panel, its colour and its points."""
    return [
        (one, line.get_color(), np.asarray(line.get_xydata(), dtype=float))
        for one in axes
        for line in one.get_lines()
        if line.get_transform() == one.transData
    ]


def _mark_off_scale(axes: Axes, points: Floats, at: int, limit: float, colour: Any) -> None:
    """Draw an open arrowhead at the edge for each point, and write the value of the farthest."""
    farthest = int(points[:, at].argmax())
    on_edge = points.copy()
    on_edge[:, at] = limit
    look: dict[str, Any] = {"marker": ">^"[at], "linestyle": "", "markerfacecolor": "white"}
    axes.plot(*on_edge.T, color=colour, zorder=5, clip_on=False, **look)
    axes.plot([], [], color="k", label="off the scale", **look)
    place = tuple(on_edge[farthest])
    written = sum(getattr(text, "xy", None) == place for text in axes.texts)
    axes.annotate(
        f"{points[farthest, at]:.3g}",
        place,
        xytext=(-7, 0) if at == 0 else (6, -9 - 10 * written),
        textcoords="offset points",
        ha="right" if at == 0 else "left",
        va="center",
        color=colour,
        fontsize="small",
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
    )


def legend_below(figure: Figure, axes: Sequence[Axes], columns: int = 4) -> None:
    """Draw one legend for all panels. It takes the figure's foot, so x labels go on the axes."""
    entries: dict[str, Any] = {}
    for one in axes:
        handles, texts = one.get_legend_handles_labels()
        entries |= dict(zip(texts, handles, strict=True))
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
    )


def finish(figure: Figure, name: str, caption: str, page: int = 0) -> Picture:
    """Name and caption a figure. Pages after the first have their number added to the name."""
    return Picture(f"{name}_{page + 1}" if page else name, caption, figure)


def save(pictures: Iterable[Picture], folder: Path) -> None:
    """Write each picture to a PNG file in the folder."""
    folder.mkdir(parents=True, exist_ok=True)
    for picture in pictures:
        with replacing(folder / f"{picture.name}.png") as partial:
            partial.write_bytes(picture.png)
