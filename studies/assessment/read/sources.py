"""`read_assessment`: telling which layout the data have, reading them by it, and checking them."""

from typing import Literal

from opmodel.assessment.records import AssessmentData
from studies.assessment.read.asap import read_asap
from studies.assessment.read.lowestoft import read_lowestoft
from studies.assessment.read.tables import COLUMNS, open_assessment_tables, read_tables
from studies.errors import InputError, caution
from studies.io import lowestoft
from studies.io.bad_rows import report
from studies.io.grids import is_workbook
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.io.sources import TABLE_ENDINGS, DataSource, as_source
from studies.io.table_sets import find_tables
from studies.io.year_age import in_another_unit, read_record, spans

Layout = Literal["ASAP3", "Lowestoft", "tables"]
#: A series whose CVs are all above this probably has percentages.
_MOST_CV = 2.0
#: A year whose weights are this many times those of the others probably has another unit.
_WEIGHT_JUMP = 20.0


def read_assessment(path: Source, options: ReadOptions = DEFAULT) -> AssessmentData:
    """Read the data of a catch-at-age assessment, in whichever layout they are.

    What was pooled or ignored is given as warnings, and kept in the record's ``notes``. What puts
    a result in doubt is kept in its ``cautions``.

    Parameters
    ----------
    path
        An ASAP3 ``.dat`` file, a folder of Lowestoft files, or tidy tables in a folder or workbook.
        A file may be an open one. A dictionary, such as `AssessmentData.tables` gives, may stand
        for a folder.
    options
        What the files do not say themselves, such as their decimal mark.
    """
    source = as_source(path)
    layout = layout_of(source)
    if layout != "tables":
        read = read_asap if layout == "ASAP3" else read_lowestoft
        return read_record(source, lambda: _checked(read(source, options)))
    tables = open_assessment_tables(source, options)
    try:
        return read_record(source, lambda: _checked(read_tables(source, tables)), tables.values())
    except InputError as error:
        # These two name the years, ages and series. Without one of their rows, hundreds of good
        # rows in other tables look bad and would hide the cause.
        causes = [*tables["biology"].bad_rows, *tables["series"].bad_rows]
        if causes and not options.skip_bad_rows:
            raise InputError(report(causes)) from error
        raise


def layout_of(path: Source) -> Layout:
    """Tell the layout of a folder by the names of its files, and of a file by its content."""
    source = as_source(path)
    if source.is_folder:
        return _layout_of_folder(source)
    if not source.is_file:
        raise InputError(
            f"{source}: an assessment is several tables; give them in a dictionary, with the keys "
            "biology, series, totals and at_age"
        )
    workbook = is_workbook(source)
    for names, endings in ((lowestoft.FILES, lowestoft.ENDINGS), (COLUMNS, TABLE_ENDINGS)):
        if source.name.lower() in [name + ending for name in names for ending in endings]:
            raise InputError(
                f"{source}: this is one of a set of files; give the folder that has them"
            )
    return "tables" if workbook else "ASAP3"


def _layout_of_folder(folder: DataSource) -> Layout:
    files, (tables, _) = lowestoft.find_files(folder), find_tables(folder, COLUMNS)
    if "cn" in files and "totals" in tables:
        raise InputError(
            f"{folder}: it has both Lowestoft files ({files['cn'].name}) and tables "
            f"({tables['totals'].source.name}); put each set in a folder of its own"
        )
    if "cn" in files or "totals" in tables:
        return "Lowestoft" if "cn" in files else "tables"
    if files or tables or folder.path is None:
        return "Lowestoft" if len(files) > len(tables) else "tables"
    inner = folder.path / "assessment"
    advice = f"did you mean {inner}?" if inner.is_dir() else "for ASAP3, give the .dat file itself"
    raise InputError(
        f"{folder}: it has neither Lowestoft files (cn.dat and others) nor an assessment's tables "
        f"(totals.csv and others); {advice}"
    )


def _checked(data: AssessmentData) -> AssessmentData:
    """Give a caution for whatever a fit would accept, but should not be trusted on."""
    if not data.indices:
        caution("there is no index of abundance, so stock size rests on the catch's ages alone")
    for series in data.series:
        cvs = series.cv[series.total > 0]
        if len(cvs) and cvs.min() > _MOST_CV:
            caution(
                f"every CV of {series.name} is {cvs.min():g} or more, so its totals count for "
                "almost nothing; a CV of 20% is entered as 0.2"
            )
    for kind, weight in (("stock", data.stock_weight), ("catch", data.catch.weight)):
        if weight is not None and (odd := in_another_unit(weight, _WEIGHT_JUMP)).any():
            caution(
                f"the {kind} weights of {spans(data.year[odd])} differ over {_WEIGHT_JUMP:g}-fold "
                "from those of other years; are they in another unit?"
            )
    return data
