"""Keeping control characters in users' names out of a figure."""

from collections.abc import Iterator

from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.category import StrCategoryFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, Formatter, FuncFormatter

from studies.printable import one_line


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
    return "\n".join(map(one_line, text.split("\n")))
