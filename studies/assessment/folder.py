"""The folder that `assess` writes: the page, its figures and its tables."""

from collections.abc import Iterable
from pathlib import Path

from studies.assessment.results import Assessments
from studies.output.page_folder import PageFolder

PAGE = "assessment.html"
TABLES = ("summary", "stock_by_year", "stock_at_age", "fitted_totals", "fitted_ages", "profile")
_FOLDER = PageFolder(PAGE, TABLES, figures=r"assess_[a-z_]+(_\d+)*\.png")


def check(folder: Path, inputs: Iterable[Path | None]) -> None:
    """Refuse a folder in which something of the user's would be written over."""
    _FOLDER.check(folder, inputs)


def write(result: Assessments, folder: Path) -> Path:
    """Write the tables, figures and page in place of any earlier ones, and give the page's path."""
    from studies.assessment.page import page_of

    return _FOLDER.write(folder, page_of(result), result.tables())
