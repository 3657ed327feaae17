"""Triangular matrices: a row for each year of release, and a column for each year of recovery."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from studies.errors import InputError, note
from studies.io.bad_rows import Fault
from studies.io.table import Table
from studies.io.times import Mask, read_times, whole_steps
from studies.tagging.read import rows, traits
from studies.tagging.read.columns import RELEASE
from studies.tagging.read.ledger import TRAITS, Ledger, Reading
from studies.tagging.read.paired import Side, matched, read_release_table
from studies.tagging.read.single_tags import refuse_by_recapture

_ADVICE = "if the columns are years at liberty, give --years-at-liberty"
_CHANNEL = ["fleet", "fate"]


class Matrix(NamedTuple):
    """A matrix's table, the year under each of its headers, and what its title says of it."""

    table: Table
    years: Mapping[str, int]
    labels: Mapping[str, str]


def read_matrices(matrices: Sequence[Matrix], releases: Table | None, reading: Reading) -> Ledger:
    """Read one or more matrices. The numbers released are beside them, or in ``releases``."""
    first = matrices[0]
    for other in matrices[1:]:
        if list(other.years.values()) != list(first.years.values()):
            raise InputError(f"{other.table.source}: its years are not those of the first matrix")
    sides = [_entries(matrix, reading) for matrix in matrices]
    if reading.timing.years_at_liberty:
        sides = _within_the_study(sides, reading, len(first.years))
    listed = _own_releases(sides)
    if releases is not None:
        own, listed = listed, read_release_table(releases, reading)
        _refuse_other_totals(listed, own)
    elif listed is None and first.table.unused:
        raise InputError(
            f"{first.table.source}: no column released; name it, as with "
            f'--column "released={first.table.unused[0]}", or take out the columns not used'
        )
    known = listed is not None
    if listed is None:
        note(f"{first.table.source}: with no column released, only the recaptures are known")
        listed = sides[0]._replace(frame=_rows_of(sides).assign(released=limits.TAGS_IN_A_COHORT))
    listed, sides = _complete(listed, sides)
    ledger = matched(listed, sides, reading)
    # The columns are whole years, however closely the releases are dated.
    ledger = ledger._replace(calendars=(*ledger.calendars, 1))
    return ledger if known else ledger._replace(releases=ledger.releases.assign(released=np.nan))


def _entries(matrix: Matrix, reading: Reading) -> Side:
    """Give each cell from the year of release on an entry, whose count is NaN if it is blank."""
    table, headers = matrix.table, list(matrix.years)
    when = read_times(table, (RELEASE, ""), reading.own_steps, blanks=False)
    everything = np.ones(len(table), dtype=bool)
    frame = traits.read_releases(table, when, reading, plain=True)
    frame = frame.join(traits.read_channels(table, everything))
    frame = frame.assign(**{name: own for name, own in matrix.labels.items() if name not in table})
    frame["origin"], frame["row"] = when.start, np.arange(len(table))
    frame["released"] = rows.read_released(table, blanks=True) if "released" in table else np.nan
    most = limits.TAGS_IN_A_COHORT
    counts = np.column_stack(
        [table.numbers(h, blanks=True, whole=True, least=-np.inf, most=most) for h in headers]
    )
    counts[counts < 0] = np.nan
    # A year without releases may be listed with nothing beside it.
    empty = np.isnan(counts).all(axis=1) & ~(frame["released"] > 0).to_numpy()
    counts[empty] = 0
    released_in = whole_steps(when.start, 1)[:, None]
    if reading.timing.years_at_liberty:
        years = released_in + _years_at_liberty(table, matrix.years, when.start)
    else:
        years = np.tile(list(matrix.years.values()), (len(table), 1))
        _check_triangle(table, headers, counts, years, released_in)
    refuse_by_recapture(table, everything)
    _doubt_repeated_releases(table, frame)
    traits.doubt_regions(table)
    row, column = np.nonzero((years >= released_in) & ~empty[:, None])
    entries = frame.iloc[row].assign(start=years[row, column].astype(float), liberty=np.nan)
    entries = entries.assign(count=counts[row, column], header=np.array(headers)[column])
    return Side(table, entries.reset_index(drop=True), when)


def _doubt_repeated_releases(table: Table, frame: pd.DataFrame) -> None:
    """Look for matrices under one another whose column of fates or fleets is not recognised."""
    told_apart = frame.drop(columns="row").assign(**traits.as_typed(table))
    if frame["released"].isna().any() or not told_apart.duplicated(keep=False).all():
        return
    doubt = "each year's number released comes more than once"
    if not table.unused:
        raise InputError(f"{table.source}: {doubt}; add a column fate or fleet, or add up the rows")
    table.guess(
        f"{doubt}, and they are added up; if the rows are fates or fleets of the same tags, give "
        f'--column "fate={table.unused[0]}", or fleet'
    )


def _years_at_liberty(table: Table, years: Mapping[str, int], start: Floats) -> Ints:
    first = next(iter(years))
    if years[first] > 1:
        raise InputError(
            f"{table.source}: --years-at-liberty was given, but the first column is {first}, "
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
            f"of release and a column a year of recovery, or {_ADVICE}"
        )
    faults = [
        *_faults(early, headers, "these tags are recovered before their release"),
        *_faults(~before & np.isnan(counts), headers, "a count is needed here; give 0 for no tags"),
    ]
    unseen = np.flatnonzero(released_in[:, 0] < years[:, 0]).tolist()
    cause = f"released before the first column, {headers[0]}; give its first years columns too"
    table.refuse([*faults, *(Fault(row, None, cause) for row in unseen)])
    if before.all(axis=1).any():
        note(f"{table.source}: releases after the last column, {headers[-1]}, are not used")


def _faults(cells: Mask, headers: list[str], cause: str) -> list[Fault]:
    return [Fault(row, headers[column], cause) for row, column in np.argwhere(cells).tolist()]


def _within_the_study(sides: list[Side], reading: Reading, columns: int) -> list[Side]:
    """Find where a study in years at liberty ends, and drop the padding that lies beyond."""
    entries, timing = pd.concat([side.frame for side in sides]), reading.timing
    table, counts = sides[0].table, entries["count"]
    end = entries["start"][counts.notna() if counts.isna().any() else counts > 0].max()
    if timing.last_year is not None:
        end = timing.last_year
    elif (counts[entries["start"] > end] == 0).any():
        table.guess(
            f"the zeros after {end:.0f} are taken to lie past the study's end; give --last-year"
        )
    first = int(entries["origin"].min())
    if first + columns <= end and (reading.steps_at_liberty or np.inf) > columns:
        raise InputError(
            f"{table.source}: the tags of {first} are followed for {columns} years, but the study "
            f"runs to {end:.0f}; add columns for later years, or give --steps-at-liberty {columns}"
        )
    sides = [side._replace(frame=side.frame[side.frame["start"] <= end]) for side in sides]
    for table, frame, _ in sides:
        blank = frame[frame["count"].isna()]
        cause = f"a count is needed here, as the study runs to {end:.0f}; give 0 for no tags"
        table.refuse(
            Fault(*cell, cause) for cell in zip(blank["row"], blank["header"], strict=True)
        )
    return sides


def _rows_of(sides: Sequence[Side]) -> pd.DataFrame:
    """One entry for each row of the matrices, with its time of release as its ``start``."""
    firsts = pd.concat([side.frame.drop_duplicates("row") for side in sides], ignore_index=True)
    return firsts.assign(start=firsts["origin"])


def _key(*frames: pd.DataFrame) -> list[str]:
    """Name the columns that tell one release from another in all of some lists."""
    traits_in_all = [n for n in (*TRAITS, "tag_type") if all(n in frame for frame in frames)]
    return ["group", "year", *traits_in_all]


def _with_year(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    return frame.assign(year=whole_steps(frame[column].to_numpy(), 1))


def _own_releases(sides: Sequence[Side]) -> Side | None:
    """Read the numbers released from beside the matrices. Each fleet and fate may repeat them."""
    counted = [side for side in sides if "released" in side.table]
    if not counted:
        return None
    listed = _with_year(_rows_of(counted), "start")
    key, table = _key(listed), counted[0].table
    listed["channel"] = listed.groupby(_CHANNEL, sort=False).ngroup()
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
        for side in counted:
            own = side.frame.drop_duplicates("row")
            blank = own["released"].isna().to_numpy()
            side.table.only(own["row"].to_numpy()).refuse_where(
                blank, "released", "a number is needed here"
            )
    return Side(table, chosen, counted[0].release)


def _refuse_other_totals(listed: Side, own: Side | None) -> None:
    """Refuse a table of releases that disagrees with the numbers beside the matrices."""
    if own is None:
        return
    first, second = (
        _with_year(side.frame, "start").groupby(["group", "year"])["released"].sum()
        for side in (listed, own)
    )
    gaps = (first - second).abs().dropna()
    if (gaps > 1e-6).any():
        raise InputError(
            f"{listed.table.source} and {own.table.source} give different numbers released in "
            f"{gaps.index[gaps > 1e-6][0][-1]}"
        )


def _complete(listed: Side, sides: list[Side]) -> tuple[Side, list[Side]]:
    """Keep the releases that have a row for every fleet and fate. Only bad rows excuse a gap."""
    firsts, releases = _with_year(_rows_of(sides), "start"), _with_year(listed.frame, "start")
    key = _key(firsts, releases)
    end = max(side.frame["start"].max() for side in sides)
    releases = releases[releases["year"] <= end]
    channels = firsts.drop_duplicates([*key, *_CHANNEL]).groupby(key).size()
    whole = channels.index[channels == len(firsts.drop_duplicates(_CHANNEL))]

    def is_whole(frame: pd.DataFrame) -> Mask:
        return np.asarray(pd.MultiIndex.from_frame(frame[key]).isin(whole))

    if not any(side.table.bad_rows for side in sides):
        lacking = releases[~is_whole(releases) & (releases["released"] > 0)]
        if len(lacking):
            raise InputError(
                f"{sides[-1].table.source}: the release of {lacking['year'].iloc[0]} needs a row "
                "in the matrix of every fleet and fate; give 0 for no tags"
            )
    kept = [side.frame[is_whole(_with_year(side.frame, "origin"))] for side in sides]
    sides = [side._replace(frame=frame) for side, frame in zip(sides, kept, strict=True)]
    return listed._replace(frame=releases[is_whole(releases)]), sides
