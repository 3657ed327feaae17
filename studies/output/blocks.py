"""The blocks that reports are made of, and their rendering as text, a page or a notebook cell."""

import base64
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

from studies.output.display import TextTable, plain_text
from studies.printable import printable, spell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINE_WIDTH = 100


@dataclass(frozen=True)
class Heading:
    """A heading inside a section."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """Plain text, which may open with some in bold."""

    text: str
    bold: str = ""


@dataclass(frozen=True)
class Aside:
    """Small print: a term in bold and what it means, for each term."""

    terms: dict[str, str]


@dataclass(frozen=True)
class Bullets:
    """A list of sentences."""

    items: Sequence[str]


@dataclass(frozen=True)
class Code:
    """Text to be typed or saved as it stands."""

    text: str


@dataclass(frozen=True)
class Folded:
    """Blocks that are hidden under a title until the reader opens them."""

    title: str
    blocks: Sequence["Block"]
    open: bool = False


@dataclass(frozen=True)
class Picture:
    """A finished figure, with its file's name without the ending, and its caption."""

    name: str
    caption: str
    figure: "Figure"

    @cached_property
    def png(self) -> bytes:
        """The image, which is painted when it is first wanted."""
        from studies.output.painting import paint

        return paint(self.figure)


Block = Heading | Paragraph | Aside | Bullets | Code | Folded | TextTable | Picture


def pictures_in(blocks: Iterable[Block]) -> Iterator[Picture]:
    """Give the figures among some blocks, those that are folded away included."""
    for block in blocks:
        if isinstance(block, Picture):
            yield block
        elif isinstance(block, Folded):
            yield from pictures_in(block.blocks)


def shorten(blocks: Iterable[Block], most_blocks: int, most_rows: int) -> Iterator[Block]:
    """Give the first blocks, with the first rows of each table, and say what is left out."""
    for number, block in enumerate(blocks):
        if number == most_blocks:
            yield Paragraph("The rest is in the full tables.")
            return
        if isinstance(block, TextTable) and len(block.rows) > most_rows:
            yield replace(block, rows=block.rows[:most_rows])
            yield Paragraph(f"The first {most_rows:,} of {len(block.rows):,} rows are shown.")
        else:
            yield block


def terminal_text(blocks: Iterable[Block]) -> str:
    """Write blocks for a terminal, which leaves out figures and whatever is folded away."""
    return "\n".join(text for block in blocks if (text := _block_text(block)))


def _block_text(block: Block) -> str:
    match block:
        case TextTable():
            return plain_text(block)
        case Heading():
            return _wrap([block.text])
        case Paragraph():
            return _wrap([f"{block.bold} {block.text}".strip()])
        case Bullets():
            return _wrap(block.items, indent="  ")
        case Aside():
            return _wrap([f"{term} {meaning}" for term, meaning in block.terms.items()], "  ")
        case Code():
            return printable(block.text).rstrip("\n") + "\n"
    return ""


def _wrap(paragraphs: Iterable[str], indent: str = "") -> str:
    wrapper = textwrap.TextWrapper(
        _LINE_WIDTH, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )
    return "".join(wrapper.fill(printable(spell(text))) + "\n" for text in paragraphs)


def page_html(
    title: str,
    subtitle: str,
    sections: Mapping[str, Sequence[Block]],
    opening: Sequence[Block] = (),
    anchors: Mapping[str, str] | None = None,
) -> str:
    """Write a self-contained page. An empty section is left out."""
    return _render(
        "page",
        title=title,
        subtitle=subtitle,
        opening=opening,
        sections={name: blocks for name, blocks in sections.items() if blocks},
        anchors=anchors or {name: re.sub(r"\W+", "-", name.lower()) for name in sections},
    )


def notebook_html(blocks: Iterable[Block]) -> str:
    """Write blocks for the output of a notebook's cell."""
    return _render("notebook", blocks=blocks)


def _render(template: str, **values: Any) -> str:
    return printable(_templates().get_template(f"{template}.html.jinja").render(**values))


@cache
def _templates() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("studies.output", "."),
        autoescape=True,
        # Markup, a subclass of str, is what a macro has rendered already.
        finalize=lambda value: spell(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.filters["spell"] = spell
    environment.filters["code"] = lambda html: re.sub(r"`([^`]+)`", r"<code>\1</code>", str(html))
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment
