"""Turning a figure into a PNG image in our style, here or in a run's workers."""

import io
import pickle
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import Any

import cloudpickle
import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.category import StrCategoryFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, Formatter, FuncFormatter

from studies.printable import one_line, spell

# Keeping control characters in users' names out of a figure.


def make_printable(figure: Figure) -> None:
    """Spell out the control characters in all of a figure's text."""
    for text in _texts(figure):
        text.set_text(_by_line(text.get_text()))
    # Tick labels are written afresh each time that the figure is drawn.
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            formatter = axis.get_major_formatter()
            if isinstance(formatter, FixedFormatter | FuncFormatter | StrCategoryFormatter):
                axis.set_major_formatter(_printable_ticks(formatter))


def _texts(artist: Artist) -> Iterator[Text]:
    """Find all the text but the ticks' labels, which are slow to make before they are needed."""
    if isinstance(artist, Text):
        yield artist
    for child in [artist.label] if isinstance(artist, Axis) else artist.get_children():
        yield from _texts(child)


def _printable_ticks(formatter: Formatter) -> FuncFormatter:
    return FuncFormatter(lambda value, position: _by_line(str(formatter(value, position))))


def _by_line(text: str) -> str:
    return "\n".join(map(one_line, spell(text).split("\n")))


_DOTS_PER_INCH = 140
_INK = "0.15"
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,
    "text.hinting": "no_hinting",  # At this resolution it gains little, and is slow.
    "font.family": "DejaVu Sans",
    **dict.fromkeys(["font.size", "axes.labelsize", "axes.titlesize"], 10.1),
    **dict.fromkeys(["xtick.labelsize", "ytick.labelsize", "legend.fontsize"], 9.2),
    "legend.title_fontsize": 10.1,
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], _INK),
    **dict.fromkeys(["figure.facecolor", "axes.facecolor", "patch.edgecolor"], "white"),
    **dict.fromkeys(["xtick.bottom", "xtick.top", "ytick.left", "ytick.right"], False),
    **dict.fromkeys(["xtick.major.size", "ytick.major.size"], 4.8),
    **dict.fromkeys(["grid.linewidth", "patch.linewidth"], 0.8),
    "axes.edgecolor": "0.8",
    "axes.linewidth": 1.0,
    "axes.axisbelow": True,
    "axes.grid": True,
    # Left to find a title's height, matplotlib measures every tick label again for each panel.
    "axes.titley": 1.0,
    "grid.color": "#E8E8E8",
    "grid.linestyle": "-",
    "lines.linewidth": 1.2,
    "lines.markersize": 4.8,
    "lines.solid_capstyle": "round",
    "patch.force_edgecolor": True,
}
#: Calls a function on each tuple of arguments, and gives the results, in order if told to.
Map = Callable[
    [Callable[..., bytes], Iterable[tuple[Any, ...]], bool], Generator[bytes, None, None]
]


@contextmanager
def styled() -> Iterator[None]:
    """Draw in our style inside the block, where a ``$`` in a user's label is not mathematics."""
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        warnings.filterwarnings("ignore", module="seaborn")
        yield


@contextmanager
def painted_by(in_workers: Map, pictures: Iterable[Any]) -> Iterator[None]:
    """Hand each `Picture` to the workers as it comes, and take their images at the block's end.

    If a worker fails, the rest are painted here when they are wanted, where any error will show.
    """
    left = iter(pictures)
    sent: list[Any] = []
    errors: list[Exception] = []

    def pickled() -> Iterator[tuple[bytes]]:
        try:
            for picture in left:
                sent.append(picture)
                yield (cloudpickle.dumps(picture.figure),)
        except Exception as error:
            # joblib drops an error of its input if no call is under way.
            errors.append(error)

    with ExitStack() as stack:
        images: Iterable[bytes] = ()
        with suppress(BrokenExecutor):
            images = stack.enter_context(closing(in_workers(_paint_pickled, pickled(), True)))
        yield
        with suppress(BrokenExecutor):
            for at, image in enumerate(images):
                vars(sent[at])["png"] = image
    if errors:
        raise errors[0]
    # joblib takes no more once a worker has died, and a picture may be drawn only when it is taken.
    list(left)


def load_fonts() -> None:
    """Paint an empty panel, so that a worker has loaded all that painting needs."""
    figure = Figure(figsize=(1, 1))
    figure.subplots()
    paint(figure)


def _paint_pickled(figure: bytes) -> bytes:
    return paint(pickle.loads(figure))


def for_user(figure: Figure) -> Figure:
    """Make a figure keep our style wherever it is drawn, and show in a notebook without pyplot."""
    with styled():
        make_printable(figure)
        figure.draw_without_rendering()
    vars(figure)["_repr_png_"] = partial(paint, figure)
    return figure


def paint(figure: Figure) -> bytes:
    """Turn a figure into a PNG image."""
    with styled():
        return _paint(figure)


def _paint(figure: Figure) -> bytes:
    make_printable(figure)
    for axes in figure.axes:
        _spare_measuring(axes)
    image = io.BytesIO()
    # savefig would go through the whole figure twice.
    figure.set_dpi(_DOTS_PER_INCH)
    canvas: Any = FigureCanvasAgg(figure)
    canvas.print_png(image, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return image.getvalue()


def _spare_measuring(axes: Axes) -> None:
    """Keep matplotlib from laying out the ticks again for each spine, and for each empty label."""
    for spine in axes.spines.values():
        spine.set_in_layout(False)
    for axis in (axes.xaxis, axes.yaxis):
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)
