"""The page of a command that works on a user's own data, in the style of a study's report."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import NamedTuple

from studies.output.blocks import Block, Picture, page_html, pictures_in


class Page(NamedTuple):
    """A title, the sentences under it, and each section's blocks. An empty section is left out."""

    title: str
    subtitle: str
    sections: Mapping[str, Sequence[Block]]

    def html(self) -> str:
        """Write the page, with its figures inside it."""
        filled = {title: blocks for title, blocks in self.sections.items() if blocks}
        subtitle = f"{self.subtitle} Made by opmodel {version('opmodel')}."
        return page_html(self.title, subtitle, filled)

    def pictures(self) -> list[Picture]:
        """List the page's figures."""
        return [picture for blocks in self.sections.values() for picture in pictures_in(blocks)]
