"""Triangular matrices: a row for each year of release, and a column for each year of recovery."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError, note
from studies.io.bad_rows import Fault
from studies.io.grids import Grid, Row
from studies.io.headers import known_headers, plain_name
from studies.io.matrices import Candidate, Labels, Matrix, find_matrices
from studies.io.options import ReadOptions
from studies.io.table import Table
from studies.io.times import ANCHORS, Mask, Times, read_times, whole_steps
from studies.tagging.read import columns
from studies.tagging.read.columns import MATRIX, RELEASE, TRAITS, mapping
from studies.tagging.read.tables import (
    BEFORE_RELEASE,
    Reading,
    Rows,
    TagTables,
    doubt_regions,
    match_by_time,
    read_releases,
    refuse_by_recapture,
)

# Finding the matrices in a grid of cells, and what their titles say of them.

#: A year as a header: 1991, R's X1991, year 2, or the fishing year 1991/92.
_YEAR = re.compile(r"[a-z ._]{0,16}(\d{1,4})(?:\.0)?|[a-z ._]{0,16}(\d{4})[-\u2013/._]\d{2,4}")
_FISHING_YEAR = re.compile(r"(\d{4})[-\u2013/](\d\d|\d{4})")
#: Titles with these words divide the fish, and so do not name a fleet.
_OF_FISH = re.compile(r"(^|_)(males?|females?|sex|ages?\d*|adults?|juveniles?|small|large)(_|$)")
_SUMS = {"total", "totals", "all", "sum", "combined", "pooled"}


class TagMatrix(NamedTuple):
    """A matrix's table, the year under each of its headers, and what its title says of it."""

    table: Table
    years: Mapping[str, int]
    labels: Mapping[str, str]


def find_tag_matrices(grid: Grid, title: str, options: ReadOptions) -> list[Matrix]:
    """Find a matrix, or several under one another. Each one's title begins with ``title``."""
    found = find_matrices(grid, known_headers(MATRIX, options), _years)
    titles = [f"{title} {matrix.title}" if len(found) > 1 else title for matrix in found]
    return [_checked(replace(m, title=full)) for m, full in zip(found, titles, strict=True)]


def _years(row: Candidate) -> Labels | None:
    """Read a row as a run of years, unless it has a full row above it, as a row of data has."""
    matches = row.run(lambda cell: _YEAR.fullmatch(str(cell).lower()))
    years = {at: int(match[1] or match[2]) for at, match in matches.items()}
    steps = [later - earlier for earlier, later in pairwise(years.values())]
    in_order = (1 in steps and min(steps) > 0) or (-1 in steps and max(steps) < 0)
    over = [at for at, cell in enumerate(row.above.cells) if at in years and cell != ""]
    is_header = in_order and max(years) - min(years) < len(years) and len(over) <= 1
    return Labels("year", years) if is_header else None


def _checked(matrix: Matrix) -> Matrix:
    """Check a matrix's headers, and make sure that its years of release have one."""
    (line, headers), years, body = matrix.header, matrix.labels, matrix.body
    place, short = matrix.grid.place(line), sum(len(row.cells) < len(headers) for row in body)
    if matrix.grid.delimiter == " " and short > len(body) / 2:
        raise InputError(
            f"{place}: the rows are shorter than this header, and spaces cannot show which cells "
            "are blank; write NA in each, or save the matrix as CSV"
        )
    for earlier, later in pairwise(sorted(years.values())):
        if later != earlier + 1:
            raise InputError(f"{place}: no column follows {earlier}; add one, with 0 for no tags")
    for beside in headers[max(min(years) - 1, 0) : min(years)] + headers[max(years) + 1 :]:
        if re.search(r"\d", str(beside)):
            raise InputError(f"{place}: the column {beside} is not a single year")
    if not any(name.removeprefix(RELEASE) in ANCHORS for name in matrix.names):
        if 0 in years or matrix.names[0]:
            raise InputError(f"{place}: a matrix needs a column year, with each year of release")
        matrix = matrix.with_first_header("year")
    dated = [at for at, name in enumerate(matrix.names) if name.removeprefix(RELEASE) == "year"]

    def plain(at: int, cell: Any) -> Any:
        """Write a fishing year such as 1991/92 as the year in which it begins."""
        return year[1] if at in dated and (year := _FISHING_YEAR.fullmatch(str(cell))) else cell

    return replace(matrix, body=[Row(n, list(starmap(plain, enumerate(row)))) for n, row in body])


def open_matrices(matrices: Sequence[Matrix], options: ReadOptions) -> list[TagMatrix]:
    """Open the matrices as tables, without one that adds up the others."""
    parts = []
    for matrix, words in zip(matrices, _telling_words(matrices), strict=True):
        if not (words and _SUMS.issuperset(words)):
            parts.append(matrix)
        elif len(matrices) > 2:
            note(f"the matrix {matrix.title} is left out, as a sum of others", matrix.grid.source)
        else:
            raise InputError(
                f"{matrix.grid.source}: the matrix {matrix.title} may include the other's tags; "
                "give it alone, or a matrix for each fate or fleet"
            )
    opened = []
    for matrix, labels in zip(parts, _labels(parts), strict=True):
        rising = sorted(matrix.labels.items(), key=lambda column: column[1])
        years = {str(matrix.header.cells[at]).removesuffix(".0"): year for at, year in rising}
        table = Table(matrix.as_grid(), {**MATRIX, **dict.fromkeys(years, ())}, options)
        opened.append(TagMatrix(table, years, labels))
    return opened


def _labels(matrices: Sequence[Matrix]) -> list[dict[str, str]]:
    """Read the fate, the type of tag and the fleet from the titles of several matrices."""
    if len(matrices) == 1:
        return [{}]
    kinds, fleets = [], []
    for matrix, words in zip(matrices, _telling_words(matrices), strict=True):
        fate, rest = columns.find_meaning("_".join(words), columns.FATE_WORDS)
        tag_type, rest = columns.find_meaning(rest, columns.TYPE_WORDS)
        if _OF_FISH.search(rest):
            raise InputError(
                f"{matrix.grid.source}: several matrices are for the fates, fleets or types of tag "
                f"of the same fish, and {matrix.title} seems not to be; put them under one another "
                "in one table, with a column such as age, or sex for `by`"
            )
        kinds.append((fate, tag_type))
        fleets.append(rest or columns.UNKNOWN_FLEET)
    if len(set(zip(kinds, fleets, strict=True))) < len(matrices):
        raise InputError(
            f"{matrices[-1].grid.source}: two matrices have the same title, or none; name each "
            "for its fate or fleet, in its file, its sheet, the line above it or its key in a "
            "dictionary"
        )
    by_fleet, by_type = len(set(kinds)) < len(kinds), any(tag_type for _, tag_type in kinds)
    labels = []
    for matrix, (fate, tag_type), fleet in zip(matrices, kinds, fleets, strict=True):
        given = {
            "fate": fate,
            "tag_type": (tag_type or "standard") * by_type,
            "fleet": fleet * by_fleet,
        }
        labels.append({name: label for name, label in given.items() if label})
        said = ", ".join(f"{name.replace('_', ' ')} {label}" for name, label in labels[-1].items())
        note(f"the matrix {matrix.title} is read as {said or 'harvested'}", matrix.grid.source)
    return labels


def _telling_words(matrices: Sequence[Matrix]) -> list[list[str]]:
    """Split the titles, without the words that all share, such as the name of the stock."""
    titles = [plain_name(matrix.title).split("_") for matrix in matrices]
    return [[word for word in title if not all(word in t for t in titles)] for title in titles]


# Reading their cells.

_FLEET_AND_FATE = ["fleet", "fate"]


def read_matrices(
    matrices: Sequence[TagMatrix], releases: Table | None, reading: Reading
) -> TagTables:
    """Read one or more matrices. The numbers released are beside them, or in ``releases``."""
    first = matrices[0]
    for other in matrices[1:]:
        if list(other.years.values()) != list(first.years.values()):
            raise InputError(f"{other.table.source}: its years are not those of the first matrix")
    parts = [_entries(matrix, reading) for matrix in matrices]
    if reading.timing.years_at_liberty:
        parts = _within_the_study(parts, reading, len(first.years))
    listed = _releases_beside(parts)
    if releases is not None:
        beside, listed = listed, read_releases(releases, reading)
        _refuse_other_totals(listed, beside)
    elif listed is None and first.table.unused:
        raise InputError(
            f"{first.table.source}: no column released; name it, as with "
            f"{mapping('released', first.table.unused[0])}, or take out the columns not used"
        )
    known = listed is not None
    if listed is None:
        note("with no column released, only the recaptures are known", first.table.source)
        listed = parts[0]._replace(frame=_rows_of(parts).assign(released=limits.TAGS_IN_A_COHORT))
    listed, parts = _complete(listed, parts)
    # The columns are whole years, however closely the releases are dated.
    tables = match_by_time(listed, parts, Times.whole_years(0), reading)
    if not known:
        tables.releases.frame["released"] = np.nan
    return tables


def _entries(matrix: TagMatrix, reading: Reading) -> Rows:
    """Give each cell from the year of release on an entry, whose count is NaN if it is blank."""
    table, headers = matrix.table, list(matrix.years)
    times = read_times(table, (RELEASE, ""), reading.steps_per_year)
    everything = np.ones(len(table), dtype=bool)
    frame = reading.releases(table, times).frame
    frame = frame.join(columns.read_capture(table, everything))
    frame = frame.assign(
        **{name: label for name, label in matrix.labels.items() if name not in table}
    )
    frame["origin"] = times.start
    frame["released"] = columns.read_released(table, blanks=True) if "released" in table else np.nan
    most = limits.TAGS_IN_A_COHORT
    counts = np.column_stack(
        [table.numbers(h, blanks=True, whole=True, least=-np.inf, most=most) for h in headers]
    )
    counts[counts < 0] = np.nan
    # A year without releases may be listed with nothing beside it.
    empty = np.isnan(counts).all(axis=1) & ~(frame["released"] > 0).to_numpy()
    counts[empty] = 0
    released_in = whole_steps(times.start, 1)[:, None]
    if reading.timing.years_at_liberty:
        years = released_in + _years_at_liberty(table, matrix.years, times.start)
    else:
        years = np.tile(list(matrix.years.values()), (len(table), 1))
        _check_triangle(table, headers, counts, years, released_in)
    refuse_by_recapture(table, everything)
    _doubt_repeated_releases(table, frame)
    doubt_regions(table)
    row, column = np.nonzero((years >= released_in) & ~empty[:, None])
    entries = frame.iloc[row].assign(start=years[row, column].astype(float), liberty=np.nan)
    entries = entries.assign(count=counts[row, column], header=np.array(headers)[column])
    return Rows(table, entries.reset_index(drop=True), times)


def _doubt_repeated_releases(table: Table, frame: pd.DataFrame) -> None:
    """Look for matrices under one another whose column of fates or fleets is not recognised."""
    told_apart = frame.drop(columns="row").assign(**columns.typed_traits(table))
    if frame["released"].isna().any() or not told_apart.duplicated(keep=False).all():
        return
    doubt = "each year's number released comes more than once"
    if not table.unused:
        raise InputError(f"{table.source}: {doubt}; add a column fate or fleet, or add up the rows")
    table.guess(
        f"{doubt}, and they are added up; if the rows are fates or fleets of the same tags, give "
        f"{mapping('fate', table.unused[0])}, or fleet"
    )


def _years_at_liberty(table: Table, years: Mapping[str, int], start: Floats) -> Ints:
    first = next(iter(years))
    if years[first] > 1:
        raise InputError(
            f"{table.source}: `years_at_liberty=True` was given, but the first column is {first}, "
            "and not 0 or 1"
        )
    if np.any(start % 1):
        table.guess(f"the column {first} is taken to end with the calendar year of release")
    return np.arange(len(years))


def _check_triangle(
    table: Table, headers: list[str], counts: Floats, years: Ints, released_in: Ints
) -> None:
    """Refuse a count before its release, and a blank after it."""
    before = years < released_in
    early = before & (counts > 0)
    if before.all() or early.any(axis=1).sum() > max(1, before.any(axis=1).sum() / 2):
        raise InputError(
            f"{table.source}: the rows have tags recovered before their release; a row is a year "
            "of release and a column a year of recovery, or if the columns are years at "
            "liberty, give `years_at_liberty=True`"
        )
    faults = [
        *_faults(early, headers, BEFORE_RELEASE),
        *_faults(~before & np.isnan(counts), headers, "a count is needed here; give 0 for no tags"),
    ]
    unseen = np.flatnonzero(released_in[:, 0] < years[:, 0]).tolist()
    cause = f"released before the first column, {headers[0]}; give its first years columns too"
    table.refuse([*faults, *(Fault(row, None, cause) for row in unseen)])
    if before.all(axis=1).any():
        note(f"releases after the last column, {headers[-1]}, are not used", table.source)


def _faults(bad: Mask, headers: list[str], cause: str) -> list[Fault]:
    return [Fault(row, headers[column], cause) for row, column in np.argwhere(bad).tolist()]


def _within_the_study(parts: list[Rows], reading: Reading, years: int) -> list[Rows]:
    """Find where a study in years at liberty ends, and drop the padding that lies beyond."""
    entries, timing = pd.concat([part.frame for part in parts]), reading.timing
    table, counts = parts[0].table, entries["count"]
    end = entries["start"][counts.notna() if counts.isna().any() else counts > 0].max()
    if timing.last_year is not None:
        end = timing.last_year
    elif (counts[entries["start"] > end] == 0).any():
        table.guess(
            f"the zeros after {end:.0f} are taken to lie past the study's end; give `last_year`"
        )
    first = int(entries["origin"].min())
    if first + years <= end and (reading.steps_at_liberty or np.inf) > years:
        raise InputError(
            f"{table.source}: the tags of {first} are followed for {years} years, but the study "
            f"runs to {end:.0f}; add columns for later years, or give "
            f"`steps_at_liberty={years}`"
        )
    parts = [part.where(part.frame["start"] <= end) for part in parts]
    for table, frame, _ in parts:
        blank = frame[frame["count"].isna()]
        cause = f"a count is needed here, as the study runs to {end:.0f}; give 0 for no tags"
        table.refuse(
            Fault(*cell, cause) for cell in zip(blank["row"], blank["header"], strict=True)
        )
    return parts


def _rows_of(parts: Sequence[Rows]) -> pd.DataFrame:
    """One entry for each row of the matrices, with its time of release as its ``start``."""
    firsts = pd.concat([part.frame.drop_duplicates("row") for part in parts], ignore_index=True)
    return firsts.assign(start=firsts["origin"])


def _key(*frames: pd.DataFrame) -> list[str]:
    """Name the columns that tell one release from another in all of some lists."""
    traits_in_all = [n for n in (*TRAITS, "tag_type") if all(n in frame for frame in frames)]
    return ["group", "year", *traits_in_all]


def _with_year(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    return frame.assign(year=whole_steps(frame[column].to_numpy(), 1))


def _releases_beside(parts: Sequence[Rows]) -> Rows | None:
    """Read the numbers released from beside the matrices. Each fleet and fate may repeat them."""
    counted = [part for part in parts if "released" in part.table]
    if not counted:
        return None
    listed = _with_year(_rows_of(counted), "start")
    key, table = _key(listed), counted[0].table
    listed["channel"] = listed.groupby(_FLEET_AND_FATE, sort=False).ngroup()
    given = listed.dropna(subset="released")
    totals = given.groupby([*key, "channel"])["released"].sum().groupby(key).agg(["min", "max"])
    differing = totals[totals["max"] > totals["min"] * (1 + 1e-9)].reset_index()
    if len(differing):
        year, least, most = differing.iloc[0][["year", "min", "max"]]
        raise InputError(
            f"{counted[-1].table.source}: {year} has {least:g} released for one fleet or fate and "
            f"{most:g} for another; each needs the whole number released, since they share the tags"
        )
    chosen = given[given["channel"] == given.groupby(key)["channel"].transform("min")]
    if listed["channel"].max() == 0:
        for part in counted:
            part.view.refuse_where(
                part.frame["released"].isna(), "released", "a number is needed here"
            )
    return Rows(table, chosen, counted[0].times)


def _refuse_other_totals(listed: Rows, beside: Rows | None) -> None:
    """Refuse a table of releases that disagrees with the numbers beside the matrices."""
    if beside is None:
        return
    first, second = (
        _with_year(part.frame, "start").groupby(["group", "year"])["released"].sum()
        for part in (listed, beside)
    )
    gaps = (first - second).abs().dropna()
    if (gaps > 1e-6).any():
        raise InputError(
            f"{listed.table.source} and {beside.table.source} give different numbers released in "
            f"{gaps.index[gaps > 1e-6][0][-1]}"
        )


def _complete(listed: Rows, parts: list[Rows]) -> tuple[Rows, list[Rows]]:
    """Keep the releases that have a row for every fleet and fate. Only bad rows excuse a gap."""
    firsts, releases = _with_year(_rows_of(parts), "start"), _with_year(listed.frame, "start")
    key = _key(firsts, releases)
    end = max(part.frame["start"].max() for part in parts)
    releases = releases[releases["year"] <= end]
    channels = firsts.drop_duplicates([*key, *_FLEET_AND_FATE]).groupby(key).size()
    whole = channels.index[channels == len(firsts.drop_duplicates(_FLEET_AND_FATE))]

    def is_whole(frame: pd.DataFrame) -> Mask:
        return np.asarray(pd.MultiIndex.from_frame(frame[key]).isin(whole))

    if not any(part.table.bad_rows for part in parts):
        lacking = releases[~is_whole(releases) & (releases["released"] > 0)]
        if len(lacking):
            raise InputError(
                f"{parts[-1].table.source}: the release of {lacking['year'].iloc[0]} needs a row "
                "in the matrix of every fleet and fate; give 0 for no tags"
            )
    parts = [part.where(is_whole(_with_year(part.frame, "origin"))) for part in parts]
    return listed._replace(frame=releases[is_whole(releases)]), parts
