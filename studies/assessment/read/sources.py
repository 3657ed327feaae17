"""Telling which layout an assessment's files have, and reading them by it."""

from pathlib import Path
from typing import Literal

from opmodel.assessment.records import AssessmentData
from studies.assessment.read import lowestoft
from studies.assessment.read import tables as tidy_files
from studies.assessment.read.asap import read_asap
from studies.assessment.read.tables import read_tidy
from studies.errors import InputError
from studies.io import lowestoft as lowestoft_files
from studies.io.grids import is_workbook
from studies.io.options import DEFAULT, ReadOptions
from studies.io.table_sets import ENDINGS, files_named

Layout = Literal["ASAP3", "Lowestoft", "tables"]
_READERS = {"ASAP3": read_asap, "Lowestoft": lowestoft.read_lowestoft, "tables": read_tidy}


def read_assessment(path: str | Path, options: ReadOptions = DEFAULT) -> AssessmentData:
    """Read the data of a catch-at-age assessment, in whichever layout they are.

    What was pooled or ignored is given as warnings, and kept in the record's ``notes``. What puts
    a result in doubt is kept in its ``cautions``.

    Parameters
    ----------
    path
        An ASAP3 ``.dat`` file, a folder of Lowestoft files, or tidy tables in a folder or workbook.
    options
        What the files do not say themselves, such as their decimal mark.
    """
    path = Path(path)
    return _READERS[layout_of(path)](path, options)


def layout_of(path: Path) -> Layout:
    """Tell the layout of a folder by the names of its files, and of a file by its content."""
    if path.is_dir():
        return _layout_of_folder(path)
    workbook = is_workbook(path)
    for names, endings in (
        (lowestoft_files.FILES, lowestoft_files.ENDINGS),
        (tidy_files.COLUMNS, ENDINGS),
    ):
        if path.name.lower() in [name + ending for name in names for ending in endings]:
            raise InputError(
                f"{path}: this is one of a set of files; give the folder that has them"
            )
    return "tables" if workbook else "ASAP3"


def _layout_of_folder(folder: Path) -> Layout:
    of_lowestoft = files_named(folder, lowestoft_files.FILES, lowestoft_files.ENDINGS)
    tables = files_named(folder, tidy_files.COLUMNS, ENDINGS)
    if "cn" in of_lowestoft and "totals" in tables:
        raise InputError(
            f"{folder}: it has both Lowestoft files ({of_lowestoft['cn'].name}) and tables "
            f"({tables['totals'].name}); put each set in a folder of its own"
        )
    if "cn" in of_lowestoft or "totals" in tables:
        return "Lowestoft" if "cn" in of_lowestoft else "tables"
    if of_lowestoft or tables:
        return "Lowestoft" if len(of_lowestoft) > len(tables) else "tables"
    inner = folder / "assessment"
    advice = f"did you mean {inner}?" if inner.is_dir() else "for ASAP3, give the .dat file itself"
    raise InputError(
        f"{folder}: it has neither Lowestoft files (cn.dat and others) nor an assessment's tables "
        f"(totals.csv and others); {advice}"
    )
