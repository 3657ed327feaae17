"""A table of releases and a table of recoveries, tied by the time of release or by tags' ids."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.tagging.programme import LONGEST_DELAY, SLIGHT_DELAY
from opmodel.core.arrays import Floats
from studies.errors import InputError
from studies.io.bad_rows import Fault
from studies.io.headers import header_key
from studies.io.table import Table
from studies.io.times import Times, has_time, read_times, whole_steps
from studies.tagging.read import rows, traits
from studies.tagging.read.columns import NUMBER_RELEASED, RELEASE
from studies.tagging.read.ledger import KEY, TRAITS, UNKNOWN, Ledger, Reading
from studies.tagging.read.single_tags import read_both_times, read_recapture_times, years_at_liberty

_PLAINLY_RELEASED = {header_key(header) for header in ("released", *NUMBER_RELEASED)}


class Side(NamedTuple):
    """A table, its entries, and the time of release of each row.

    ``frame`` has each entry's ``row`` in the table. A matrix has several entries in a row.
    """

    table: Table
    frame: pd.DataFrame
    release: Times


def tied_by_id(releases: Table, recoveries: Table) -> bool:
    """Tell whether recoveries find their release by a tag's id, and not by its time of release."""
    if "tag_id" not in releases or "tag_id" not in recoveries:
        return False
    single_tags = "released" not in releases and header_key(releases.header("tag_id")) != "id"
    return single_tags or not has_time(recoveries, RELEASE)


def read_release_table(table: Table, reading: Reading) -> Side:
    """Read a table of releases, with a count or else one tag in each row."""
    single = "tag_id" in table and "released" not in table
    when = read_times(table, (RELEASE, ""), reading.own_steps, blanks=single)
    frame = traits.read_releases(table, when, reading, plain=True)
    keys = rows.keys_of(frame)
    if "released" in table and table.options.one_per_row and "tag_id" not in table:
        # The option is then meant for the recoveries alone.
        table.options = replace(table.options, one_per_row=False)
    counts: Floats | None
    if "released" in table and header_key(table.header("released")) in _PLAINLY_RELEASED:
        counts = rows.read_released(table)
    else:
        counts = rows.read_counts(table, "released", keys, single="tag_id" in table)
    frame = frame.assign(released=1.0 if counts is None else counts, row=np.arange(len(table)))
    used = rows.dated_releases(table, when)
    if counts is None and "tag_id" in table:
        used &= rows.first_of_each_tag(table, when.start, np.full(len(table), np.nan))
    traits.doubt_regions(table)
    return Side(table, frame[used], when)


def read_pair(release_table: Table, table: Table, reading: Reading) -> Ledger:
    """Read a table of releases and one of recoveries."""
    releases = read_release_table(release_table, reading)
    if tied_by_id(release_table, table):
        return _by_id(releases, table, reading)
    release, recapture = read_both_times(table, reading, lenient_release=False)
    frame = traits.read_releases(table, release, reading, plain=False)
    liberty = years_at_liberty(table, release.clock if release.exact else None, recapture)
    frame = _recaptures(table, frame.assign(liberty=liberty), release.start, recapture, True)
    ledger = matched(releases, [Side(table, frame, release)], reading)
    return ledger._replace(
        return_grain=recapture.resolution, calendars=(*ledger.calendars, recapture.parts)
    )


def _recaptures(
    table: Table, frame: pd.DataFrame, release: Floats, recapture: Times, ids_are_tags: bool
) -> pd.DataFrame:
    """Add each recovery's time, fleet, fate and count, and keep only a tag's first."""
    caught = np.ones(len(table), dtype=bool)
    frame = frame.join(traits.read_channels(table, caught))
    keys = rows.keys_of(frame.assign(end=recapture.start))
    counts = rows.read_counts(table, "recovered", keys, "tag_id" in table or recapture.exact)
    if counts is not None:
        # Counts without a usable time are too many tags to pass over with a caution.
        early = rows.comes_before(release, recapture)
        table.refuse_where(~recapture.known, None, "the time of recapture is missing or unclear")
        table.refuse_where(
            early & (counts > 0), None, "these tags are recovered before their release"
        )
        times = recapture.start
    else:
        if ids_are_tags and "tag_id" in table:
            sound = np.where(rows.comes_before(release, recapture), np.nan, recapture.start)
            caught = rows.first_of_each_tag(table, release, sound)
        times = rows.usable_times(table, release, recapture, caught)
    traits.doubt_regions(table)
    count = 1.0 if counts is None else counts
    return frame.assign(start=times, count=count, row=np.arange(len(table)))[caught]


def _by_id(releases: Side, table: Table, reading: Reading) -> Ledger:
    """Give each recovery the release that has its id, which may be one tag's or a batch's code."""
    if "id" in (header_key(own.header("tag_id")) for own in (releases.table, table)):
        table.guess("recoveries are tied to releases by the column id, taken as the tag's own")
    ids = np.array(rows.read_ids(releases.table), dtype=object)
    listed = releases.frame.assign(
        id=ids[releases.frame["row"]], cohort=lambda own: own["start"].round(8)
    )
    listed = listed.assign(**{name: UNKNOWN for name in TRAITS if name not in listed})
    named = listed[listed["id"] != ""]
    again = named["id"].duplicated().to_numpy()
    releases.table.only(named["row"].to_numpy()).refuse_where(
        again, "tag_id", "this id comes twice"
    )
    wanted = np.array(rows.read_ids(table), dtype=object)
    found = named.set_index("id").reindex(wanted).reset_index(drop=True)
    lost = found["row"].isna().to_numpy()
    never = lost & ~(np.isin(wanted, ids) & (wanted != ""))
    if table.options.skip_bad_rows or not releases.table.bad_rows:
        table.refuse_where(never, "tag_id", "is the id of no release", table.texts("tag_id", True))
    recapture = read_recapture_times(table, reading)
    clock = np.where(lost, np.nan, releases.release.clock[found["row"].fillna(0).astype(int)])
    found["liberty"] = years_at_liberty(table, clock if releases.release.exact else None, recapture)
    single = bool((listed["released"] == 1).all())
    returns = _recaptures(table, found, found["start"].to_numpy(), recapture, single)
    returns = returns[~lost[returns["row"]]].reset_index(drop=True)
    traits.settle_tag_types(table, listed, returns)
    calendars = (releases.release.parts, recapture.parts)
    return Ledger(listed, returns, releases.release.resolution, recapture.resolution, calendars)


def matched(releases: Side, sides: Sequence[Side], reading: Reading) -> Ledger:
    """Tie recoveries to releases by the time of release, and by the traits that both give.

    The recoveries' own times are taken to be years; change the ledger if they are not.
    """
    grain = _shared_grain(releases, sides, reading)
    listed = releases.frame.assign(cohort=_cohorts(releases.frame["start"].to_numpy(), grain))
    frames = []
    for number, side in enumerate(sides):
        origins = side.release.start[side.frame["row"]]
        frames.append(side.frame.assign(cohort=_cohorts(origins, grain), side=number))
    returns = pd.concat(frames, ignore_index=True)
    for name in TRAITS:
        if name in listed and name not in returns and name in (reading.traits or ()):
            sides[0].table.require(RELEASE + name)
        if name not in listed or name not in returns:
            listed[name] = returns[name] = UNKNOWN
    _share_tag_types(listed, returns, releases.table, sides[0].table)
    returns = _with_releases(listed, returns, releases.table, [side.table for side in sides])
    calendars = (grain, releases.release.parts, *(side.release.parts for side in sides))
    return Ledger(listed, returns, releases.release.resolution, 1, calendars)


def _cohorts(start: Floats, grain: int) -> Floats:
    return (whole_steps(start, grain) / grain if grain else start).round(8)


def _shared_grain(releases: Side, sides: Sequence[Side], reading: Reading) -> int:
    """Find how closely both tables date a release, and object if the releases hide a delay."""
    own, origins = releases.release, [side.release for side in sides]
    if any(origin.as_months_if_firsts().exact for origin in origins):
        own = own.as_months_if_firsts()
    grain = math.gcd(own.resolution, *(origin.resolution for origin in origins))
    if own.resolution and reading.timing.released_at == "start":
        start = np.concatenate([origin.start for origin in origins])
        delay = np.mean(start - whole_steps(start, own.resolution) / own.resolution)
        cause = "the recoveries show that tags were released after the start of their step"
        if delay > LONGEST_DELAY:
            raise InputError(
                f"{releases.table.source}: {cause}; give these releases their dates too, or "
                "give --released-at middle"
            )
        if delay > SLIGHT_DELAY:
            releases.table.guess(f"{cause}, but the releases have no dates, so that is ignored")
    return grain


def _share_tag_types(
    listed: pd.DataFrame, returns: pd.DataFrame, releases: Table, table: Table
) -> None:
    """Give both lists the types of tag. With more than one, both tables must have the column."""
    for own, other, lacking in ((listed, returns, table), (returns, listed, releases)):
        if "tag_type" in own and "tag_type" not in other:
            if own["tag_type"].nunique() > 1:
                lacking.require("tag_type")
            other["tag_type"] = own["tag_type"].iloc[0]
    traits.settle_tag_types(table, listed, returns)


def _with_releases(
    listed: pd.DataFrame, returns: pd.DataFrame, releases: Table, tables: Sequence[Table]
) -> pd.DataFrame:
    """Refuse recoveries that have no release, or that outnumber theirs."""
    totals = listed.groupby(KEY, as_index=False)["released"].sum()
    released = returns[KEY].merge(totals, how="left", on=KEY)["released"].fillna(0)
    so_far = returns.groupby(KEY)["count"].cumsum()
    bad = (returns["count"] > 0) & (so_far > released * (1 + 1e-9))
    # Unless rows are being skipped, the reading ends in a report of the releases that caused these.
    if releases.options.skip_bad_rows or not releases.bad_rows:
        for number, table in enumerate(tables):
            own = bad & (returns["side"] == number)
            table.refuse(map(_unmatched, returns["row"][own], released[own]))
    return returns[~bad]


def _unmatched(row: int, released: float) -> Fault:
    if not released:
        return Fault(row, None, "no tags were released at this time, of this size, age or type")
    cause = f"recoveries now exceed the {released:g} tags of their release"
    return Fault(row, "recovered", cause, "more than were released")
