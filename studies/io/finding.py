"""Finding the cells that hold a table: a workbook's right sheet, or a text file's right split."""

from collections.abc import Mapping

from opmodel.core.names import unknown
from studies.errors import InputError
from studies.io.grids import Delimited, Grid, is_workbook
from studies.io.headers import Columns, Meaning, find_header, known_headers, plain_name
from studies.io.options import ReadOptions, Source
from studies.io.sources import DataSource, as_source
from studies.io.workbooks.book import Workbook


def find_grid(source: Source, columns: Columns, options: ReadOptions) -> Grid:
    """Read the cells of the sheet, or of the split of a text file, that best fits some columns."""
    source = as_source(source)
    if is_workbook(source):
        return _best_sheet(source, known_headers(columns, options), options.sheet)
    if options.sheet:
        raise InputError(f"{source}: `sheet` was given, but this is not a workbook")
    return _best_split(Delimited(source, options.encoding), known_headers(columns, options))


def _best_split(file: Delimited, known: Mapping[str, Meaning]) -> Grid:
    """Split a text file by the delimiter that gives the most known headers, then even rows."""

    def merit(sample: Grid) -> tuple[int, float]:
        header = find_header(sample, known)
        return header.named, header.share_fitting

    return file.whole(max(file.samples(), key=merit).delimiter)


def _best_sheet(source: DataSource, known: Mapping[str, Meaning], wanted: str | None) -> Grid:
    """Pick the sheet that is ``wanted``, or else the one with the most known headers."""
    book = Workbook(source)
    if wanted:
        named = {plain_name(name): name for name in book.names}
        if plain_name(wanted) not in named:
            raise InputError(f"{source}: {unknown('sheet', wanted, book.names)}")
        return book.sheet(named[plain_name(wanted)])
    if len(book.names) == 1:
        return book.sheet(book.names[0])
    scores = {name: find_header(grid, known).named for name, grid in book.tops().items()}
    likely = [name for name, score in scores.items() if score == max(scores.values())]
    if len(likely) > 1 and scores[likely[0]]:
        raise InputError(f"{source}: sheets {', '.join(likely)} all fit; choose one with `sheet`")
    return book.sheet(likely[0])
