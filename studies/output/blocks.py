"""What a section of the report is made of. The template knows how to draw each kind."""

from collections.abc import Sequence
from dataclasses import dataclass

from studies.output.display import TextTable
from studies.output.style import Picture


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


Block = Heading | Paragraph | Aside | Bullets | Code | Folded | TextTable | Picture
