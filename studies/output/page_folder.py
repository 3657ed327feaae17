"""The folder that a command writes: one page, with its figures and its tables beside it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from studies.output.files import check_folder, write_csv, write_text

if TYPE_CHECKING:
    from studies.output.command_page import Page


class PageFolder(NamedTuple):
    """The names of a command's page and tables, and a pattern that only its figures' files fit."""

    page: str
    tables: Sequence[str]
    figures: str

    def check(self, folder: Path, inputs: Iterable[Path | None]) -> None:
        """Refuse a folder in which something of the user's would be written over."""
        check_folder(folder, [f"{name}.csv" for name in self.tables], inputs)

    def write(self, folder: Path, page: "Page", tables: Mapping[str, pd.DataFrame]) -> Path:
        """Write everything in place of any earlier run's, and give the page's path."""
        from studies.output import style

        pictures = page.pictures()
        style.save(pictures, folder)
        for path in folder.iterdir():
            is_ours = re.fullmatch(self.figures, path.name)
            if is_ours and path.stem not in [picture.name for picture in pictures]:
                path.unlink()
        for name, table in tables.items():
            write_csv(folder / f"{name}.csv", table)
        write_text(folder / self.page, page.html())
        return folder / self.page
