"""`TagTables`, which every layout is read into, and the layouts that have a row for each recapture.

Those are a table of releases with a table of recoveries, tied by the time of release or by tag id,
and one table that holds both ends of each tag.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.tagging.programme import LONGEST_DELAY, SLIGHT_DELAY
from opmodel.core import limits
from opmodel.core.arrays import Floats
from studies.errors import InputError, caution, note
from studies.io import cells
from studies.io.bad_rows import Fault
from studies.io.groups import NOT_GIVEN, label_key
from studies.io.headers import header_key
from studies.io.table import Table
from studies.io.times import (
    ANCHORS,
    MOST_BAD_DATES,
    Mask,
    Times,
    has_time,
    is_filled,
    read_times,
    whole_steps,
)
from studies.tagging.read import columns
from studies.tagging.read.columns import RECAPTURE, RELEASE, TRAITS, UNKNOWN, mapping, some_rows
from studies.tagging.read.settings import TagTiming

#: The columns that tie a recapture to its release. ``cohort`` is the time of release, as closely
#: as both tables give it.
KEY = ["group", "cohort", *TRAITS, "tag_type"]
#: Each group's value under the headers of ``by``, by the group's key.
Groups = dict[str, Mapping[str, str]]


class Rows(NamedTuple):
    """A table, what was parsed from it, and the times of its rows.

    ``frame`` has each entry's ``row`` in the table, its ``group``, and any ``start`` in years. A
    matrix has several entries in a row.
    """

    table: Table
    frame: pd.DataFrame
    times: Times

    @property
    def view(self) -> Table:
        """The table with a row for each entry, by which to refuse some."""
        return self.table.only(self.frame["row"].to_numpy())

    def where(self, kept: Mask | pd.Series) -> "Rows":
        """Keep some of the entries."""
        return self._replace(frame=self.frame[kept])


class TagTables(NamedTuple):
    """Tag data in the one form from which each model's record is assembled.

    Attributes
    ----------
    releases
        With ``released`` (NaN if only the recaptures are known) and ``tag_survival`` (NaN if it is
        not given).
    recaptures
        With ``count``, and a ``start`` that is NaN for a recapture without a usable date. In a
        programme, both have the step and any region of release. In other layouts both have the
        columns of `KEY`, and recaptures have ``liberty``, ``fleet``, ``fate`` and ``tags_left``.
    groups
        The groups that ``by`` makes.
    calendars
        The steps in a year of each column of times; 0 for dates.
    series
        Effort, catch, efficiency and landings, each with a ``value``; and plant tests.
    per_year
        The model's steps in a year, once they are chosen.
    as_first_read
        A programme's releases and effort, with the rows that have since been set aside.
    """

    releases: Rows
    recaptures: Rows
    groups: Groups
    calendars: tuple[int, ...]
    series: Mapping[str, Rows] = {}
    per_year: int = 0
    as_first_read: Mapping[str, Rows] = {}

    def of_group(self, key: str, by: Sequence[str]) -> "TagTables":
        """Keep one group's rows. A series without the group's columns serves every group."""
        label = dict(zip(by, key.split("\n"), strict=False))

        def kept(tables: Mapping[str, Rows]) -> dict[str, Rows]:
            parts = {
                name: rows.where(
                    rows.frame["group"] == "\n".join(label[h] for h in rows.table.options.by)
                )
                for name, rows in tables.items()
            }
            return {name: rows for name, rows in parts.items() if len(rows.frame)}

        return self._replace(
            releases=self.releases.where(self.releases.frame["group"] == key),
            recaptures=self.recaptures.where(self.recaptures.frame["group"] == key),
            series=kept(self.series),
            as_first_read=kept(self.as_first_read),
        )


def rows_of(table: Table, times: Times, groups: Groups) -> Rows:
    """Give each row its group and its time, and add any new groups to ``groups``."""
    keys = np.empty(len(table), dtype=object)
    for group in table.groups():
        keys[group.rows] = key = "\n".join(map(label_key, group.labels.values()))
        groups.setdefault(key, group.labels)
    frame = pd.DataFrame({"group": list(keys), "start": times.start, "row": range(len(table))})
    return Rows(table, frame, times)


@dataclass
class Reading:
    """What the layouts of one region are read for, and the ``groups`` that have been met so far.

    ``traits`` are those of `TRAITS` that the model needs; None asks for all that are there.
    ``steps_at_liberty`` is the model's. ``steps_per_year`` is for any column ``step``.
    """

    timing: TagTiming
    traits: Collection[str] | None
    steps_at_liberty: int | None
    steps_per_year: int
    groups: Groups = field(default_factory=dict)

    def releases(self, table: Table, times: Times, bare: bool = True) -> Rows:
        """Parse what each row says of its release. With ``bare``, ``age`` is at release too."""
        rows = rows_of(table, times, self.groups)
        fish = columns.read_fish(table, (RELEASE, "") if bare else (RELEASE,), self.traits)
        return rows._replace(frame=rows.frame.assign(**fish))


def read_values(table: Table, name: str) -> Floats:
    """Read the column that a series is named for. Only an efficiency may be blank."""
    is_rate = name == "efficiency"
    return table.numbers(name, blanks=is_rate, most=1 if is_rate else np.inf)


def read_series(table: Table, name: str, reading: Reading) -> Rows:
    """Read one region's effort, catch or efficiency. Dates stand for their months."""
    for group in table.groups() if "region" in table else ():
        if len(set(map(label_key, table.only(group.rows).texts("region")))) > 1:
            raise InputError(
                f"{table.source}: this has several regions; put the tables in a folder, named "
                "releases, recoveries, effort and efficiency, and give that"
            )
    values = read_values(table, name)
    if has_time(table) or name != "efficiency":
        times = read_times(table, steps_per_year=reading.steps_per_year)
        parts = times.parts or 12
        times = times._replace(start=whole_steps(times.start, parts) / parts, parts=parts)
    else:  # One rate for all times.
        times = Times.whole_years(len(table))._replace(parts=0)
    frame = rows_of(table, times, {}).frame
    if "fleet" in table:
        frame["fleet"] = [columns.fleet_key(text) for text in table.texts("fleet")]
    if "fate" in table:
        frame["fate"] = columns.read_fates(table, np.ones(len(table), dtype=bool))
    repeats = frame.drop(columns="row").duplicated()
    table.refuse_where(repeats, None, "duplicate row for this time, and any fleet and fate")
    return Rows(table, frame.assign(value=values), times)


# A table of releases, and a table of recoveries.

_PLAINLY_RELEASED = {header_key(header) for header in ("released", *columns.NUMBER_RELEASED)}


def tied_by_id(releases: Table, recoveries: Table) -> bool:
    """Tell whether recoveries find their release by a tag's id, and not by its time of release."""
    if "tag_id" not in releases or "tag_id" not in recoveries:
        return False
    single_tags = "released" not in releases and header_key(releases.header("tag_id")) != "id"
    return single_tags or not has_time(recoveries, RELEASE)


def read_releases(table: Table, reading: Reading) -> Rows:
    """Read a table of releases, with a count or else one tag in each row."""
    has_ids, has_count = "tag_id" in table, "released" in table
    times = read_times(table, (RELEASE, ""), reading.steps_per_year, has_ids and not has_count)
    frame = reading.releases(table, times).frame
    if has_count and not has_ids:
        # The option is then meant for the recoveries alone.
        table.options = replace(table.options, one_per_row=False)
    plainly = has_count and header_key(table.header("released")) in _PLAINLY_RELEASED
    counted = plainly or _is_counted(table, "released", frame, has_ids)
    frame["released"] = columns.read_released(table) if counted else 1.0
    used = _dated_releases(table, times)
    if has_ids and not counted:
        used &= columns.first_of_each_tag(table, times.start, np.nan)
    doubt_regions(table)
    return Rows(table, frame[used], times)


def read_pair(release_table: Table, table: Table, reading: Reading) -> TagTables:
    """Read a table of releases and one of recoveries."""
    releases = read_releases(release_table, reading)
    if tied_by_id(release_table, table):
        return _match_by_id(releases, table, reading)
    release, recapture = _both_times(table, reading, blank_releases=False)
    frame = reading.releases(table, release, bare=False).frame
    frame["liberty"] = _years_at_liberty(table, release.clock, release.exact, recapture)
    frame = _recaptures(table, frame, recapture, ids_are_tags=True)
    return match_by_time(releases, [Rows(table, frame, release)], recapture, reading)


def _recaptures(
    table: Table, frame: pd.DataFrame, times: Times, ids_are_tags: bool
) -> pd.DataFrame:
    """Go from the time of release to that of recapture, with its fleet, fate and count."""
    caught, release = np.ones(len(table), dtype=bool), frame["start"].to_numpy()
    frame = frame.join(columns.read_capture(table, caught))
    early, single = _comes_before(release, times), "tag_id" in table or times.exact
    if _is_counted(table, "recovered", frame.assign(end=times.start), single):
        # Counts without a usable time are too many tags to pass over with a caution.
        counts = columns.read_count(table, "recovered")
        table.refuse_where(~times.known, None, "the time of recapture is missing or unclear")
        table.refuse_where(early & (counts > 0), None, BEFORE_RELEASE)
        frame = frame.assign(start=times.start, count=counts)
    else:
        if ids_are_tags and "tag_id" in table:
            caught = columns.first_of_each_tag(table, release, np.where(early, np.nan, times.start))
        frame = frame.assign(start=_usable_times(table, early, times, caught), count=1.0)
    doubt_regions(table)
    return frame.assign(row=range(len(table)))[caught]


def _match_by_id(releases: Rows, table: Table, reading: Reading) -> TagTables:
    """Give each recovery the release that has its id, which may be one tag's or a batch's code."""
    if "id" in (header_key(side.header("tag_id")) for side in (releases.table, table)):
        table.guess("recoveries are tied to releases by the column id, taken as the tag's own")
    ids = np.array(columns.read_ids(releases.table), dtype=object)
    listed = _with_key(releases.frame).assign(id=ids[releases.frame["row"]])
    releases = releases._replace(frame=listed)
    named = releases.where(listed["id"] != "")
    named.view.refuse_where(named.frame["id"].duplicated(), "tag_id", "this id comes twice")
    wanted = np.array(columns.read_ids(table), dtype=object)
    frame = named.frame.set_index("id").reindex(wanted).reset_index(drop=True)
    lost = frame["row"].isna().to_numpy()
    never = lost & ~(np.isin(wanted, ids) & (wanted != ""))
    if table.options.skip_bad_rows or not releases.table.bad_rows:
        table.refuse_where(never, "tag_id", "is the id of no release", table.texts("tag_id", True))
    times = _recapture_times(table, reading)
    clock = np.where(lost, np.nan, releases.times.clock[frame["row"].fillna(0).astype(int)])
    frame["liberty"] = _years_at_liberty(table, clock, releases.times.exact, times)
    frame = _recaptures(table, frame, times, ids_are_tags=bool((listed["released"] == 1).all()))
    recaptures = Rows(table, frame[~lost[frame["row"]]].reset_index(drop=True), times)
    _settle_tag_types(listed, recaptures)
    return TagTables(releases, recaptures, reading.groups, (releases.times.parts, times.parts))


def match_by_time(
    releases: Rows, parts: Sequence[Rows], recapture: Times, reading: Reading
) -> TagTables:
    """Tie recaptures to releases by the time of release, and by the traits that both give.

    The recaptures may be in several ``parts``, whose ``times`` are those of release.
    """
    table, resolution = parts[0].table, _shared_resolution(releases, parts, reading)
    start = releases.frame["start"].to_numpy()
    listed = releases.frame.assign(cohort=_cohorts(start, resolution))
    frames = [
        part.frame.assign(cohort=_cohorts(part.times.start[part.frame["row"]], resolution), part=at)
        for at, part in enumerate(parts)
    ]
    frame = pd.concat(frames, ignore_index=True)
    for name in TRAITS:
        if name in listed and name not in frame and name in (reading.traits or ()):
            table.require(RELEASE + name)
        if name not in listed or name not in frame:
            listed[name] = frame[name] = UNKNOWN
    # With more than one type of tag, both tables must have the column.
    for typed, other, lacking in ((listed, frame, table), (frame, listed, releases.table)):
        if "tag_type" in typed and "tag_type" not in other:
            if typed["tag_type"].nunique() > 1:
                lacking.require("tag_type")
            other["tag_type"] = typed["tag_type"].iloc[0]
    _settle_tag_types(listed, Rows(table, frame, recapture))
    totals = listed.groupby(KEY, as_index=False)["released"].sum()
    released = frame[KEY].merge(totals, how="left", on=KEY)["released"].fillna(0)
    bad = (frame["count"] > 0) & (frame.groupby(KEY)["count"].cumsum() > released * (1 + 1e-9))
    # Unless rows are being skipped, the reading ends in a report of the releases that caused these.
    if releases.table.options.skip_bad_rows or not releases.table.bad_rows:
        for at, part in enumerate(parts):
            here = bad & (frame["part"] == at)
            faults = zip(frame["row"][here], released[here], strict=True)
            part.table.refuse(
                unmatched(*f, "at this time, of this size, age or type") for f in faults
            )
    calendars = (resolution, recapture.parts, *(rows.times.parts for rows in (releases, *parts)))
    recaptures = Rows(table, frame[~bad], recapture)
    return TagTables(releases._replace(frame=listed), recaptures, reading.groups, calendars)


def _cohorts(start: Floats, resolution: int) -> Floats:
    return (whole_steps(start, resolution) / resolution if resolution else start).round(8)


def unmatched(row: int, released: float, where: str) -> Fault:
    """Give the fault of recoveries that have no release, or that outnumber theirs."""
    if not released:
        return Fault(row, None, f"no tags were released {where}")
    cause = f"recoveries now exceed the {released:g} tags of their release"
    return Fault(row, "recovered", cause, "more than were released")


def _shared_resolution(releases: Rows, parts: Sequence[Rows], reading: Reading) -> int:
    """Find how closely both tables date a release."""
    times = releases.times
    if any(part.times.as_months_if_firsts().exact for part in parts):
        times = times.as_months_if_firsts()
    if (periods := times.resolution) and reading.timing.released_at == "start":
        start = np.concatenate([part.times.start for part in parts])
        delay = np.mean(start - whole_steps(start, periods) / periods)
        check_release_delay(releases.table, float(delay), ", or give `released_at='middle'`")
    return math.gcd(periods, *(part.times.resolution for part in parts))


def check_release_delay(releases: Table, delay: float, advice: str = "") -> None:
    """Object if only the recoveries show releases to be ``delay`` years into their step."""
    cause = "the recoveries show that tags were released after the start of their step"
    if delay > LONGEST_DELAY:
        raise InputError(f"{releases.source}: {cause}; give these releases their dates too{advice}")
    if delay > SLIGHT_DELAY:
        releases.guess(f"{cause}, but the releases have no dates, so that is ignored")


# One table with both ends: a row for each tag, or recaptures without their releases.

#: If more than this share of a table's fish came back, it does not list those that did not.
_MOST_RETURNED = 0.9
_YES, _NO = {"yes", "y", "true", "t"}, {"0", "no", "n", "false", "f"}
_FEW_RETURNS = 3


def read_single_table(table: Table, reading: Reading) -> TagTables:
    """Read a table whose rows each have a release and, if the fish was seen again, a recapture."""
    release, recapture = _both_times(table, reading, blank_releases=True)
    if not recapture.known.any():
        raise InputError(f"{table.source}: no row has a time of recapture")
    has_totals = _has_totals(table)
    flags = None if has_totals else _recapture_flags(table, recapture)
    caught = _caught(table, recapture) | (False if flags is None else flags)
    frame = reading.releases(table, release, bare=has_time(table, RECAPTURE)).frame
    frame = frame.join(columns.read_capture(table, caught))
    keys, single = frame.assign(end=recapture.start), "tag_id" in table or recapture.exact
    counted = flags is None and _is_counted(table, "recovered", keys, single)
    frame = _with_key(frame).assign(
        count=columns.read_count(table, "recovered") if counted else 1.0
    )
    used, early = _dated_releases(table, release), _comes_before(release.start, recapture)
    if "tag_id" in table and not counted:
        possible = np.where(early, np.nan, recapture.start)
        used &= columns.first_of_each_tag(table, release.start, possible)
    returned = frame.assign(
        start=_usable_times(table, early, recapture, caught & used),
        liberty=_years_at_liberty(table, release.clock, release.exact, recapture),
    )
    recaptures = Rows(table, returned[caught & used].reset_index(drop=True), recapture)
    _settle_tag_types(frame, recaptures)
    refuse_by_recapture(table, caught)
    doubt_regions(table)
    list_releases = _repeated_releases if has_totals else _counted_releases
    releases = Rows(table, list_releases(table, frame[used], caught[used]), release)
    return TagTables(releases, recaptures, reading.groups, (release.parts, recapture.parts))


def _has_totals(table: Table) -> bool:
    """Tell whether a column ``released`` counts fish, and does not say that one was let go."""
    typed = set(table.cells("released")) if "released" in table else ()
    return any((cells.number(cell, ".") or cells.number(cell, ",") or 0) > 1 for cell in typed)


def _recapture_flags(table: Table, recapture: Times) -> Mask | None:
    """Read the column ``recovered`` as yes or no, if rows without a recapture count nothing."""
    if "recovered" not in table or recapture.given.all():
        return None
    texts = [text.lower() for text in table.texts("recovered", blanks=True)]
    flags = np.array([not (text in _NO or cells.is_missing(text)) for text in texts], dtype=bool)
    in_words = not _YES.isdisjoint(texts)
    return flags if in_words or flags[~recapture.given].mean() <= 0.5 else None


def _caught(table: Table, recapture: Times) -> Mask:
    """Mark the recaptures: rows with a time of one, or with what only a recapture can give."""
    signs = [is_filled(table, name) for name in ("fleet", "fate") if name in table]
    if "tags_left" in table:
        signs.append(table.numbers("tags_left", blanks=True, whole=True, most=2) > 0)
    caught, undated = recapture.given.copy(), ~recapture.given
    for sign in signs:
        # A column that most undated rows have is no sign, unless those are a stray few.
        if undated.mean() < 1 - _MOST_RETURNED or sign[undated].mean() <= 0.5:
            caught |= sign
    return caught


def _counted_releases(table: Table, frame: pd.DataFrame, caught: Mask) -> pd.DataFrame:
    """Take every row for a release. The numbers are NaN if the table has only the recaptures."""
    share = frame["count"][caught].sum() / max(frame["count"].sum(), 1)
    if share <= _MOST_RETURNED:
        return frame.assign(released=frame["count"])
    if share < 1:
        table.guess(
            f"{share:.0%} of the fish were recaptured, so the table is taken to list recaptures "
            "only, and rows without one are left out"
        )
    else:
        note("every row is a recapture, so the numbers released are not known", table.source)
    return frame[caught].assign(released=np.nan)


def _repeated_releases(table: Table, frame: pd.DataFrame, caught: Mask) -> pd.DataFrame:
    """Read releases that are written again beside each count of their recoveries."""
    rows = frame["row"].to_numpy()
    typed = {name: np.array(texts)[rows] for name, texts in columns.typed_traits(table).items()}
    frame = frame.assign(released=columns.read_released(table, blanks=True)[rows], **typed)
    key, view = [*KEY, *typed], table.only(rows)
    first = frame.groupby(key)["released"].transform("first")
    view.refuse_where(first.isna(), "released", "no row of this release has the number released")
    differs = frame["released"].notna() & (frame["released"] != first)
    view.refuse_where(differs, "released", "an earlier row of this release has another number")
    if table.unused:
        table.guess(
            f"rows that differ only in {', '.join(table.unused)} are taken to repeat one number "
            "released; if they do not, give the releases as a table of their own"
        )
    returned = frame["count"].where(caught, 0).groupby([frame[name] for name in key]).sum()
    if 0 < returned.min() < _FEW_RETURNS:
        table.guess(
            "every release has a recovery, though some have very few; if releases with none are "
            "left out, M is too low, so give the releases as a table of their own"
        )
    return frame.assign(released=first).drop_duplicates(key)


# What the layouts share: times, counts, types of tag and checks.

BEFORE_RELEASE = "these tags are recovered before their release"
_FEWEST_SERIAL_NUMBERS = 10


def _both_times(table: Table, reading: Reading, blank_releases: bool) -> tuple[Times, Times]:
    """Read the times of release and of recapture. Bare headers are of whichever has no others."""
    if not has_time(table, RELEASE) and not (has_time(table, RECAPTURE) and has_time(table)):
        raise InputError(
            f"{table.source}: no column gives the time of release, such as release_date or "
            f"release_year (there are: {', '.join(table.headers)}); name yours with "
            f"{mapping('release_date')}"
        )
    prefix = RELEASE if has_time(table, RELEASE) else ""
    release = read_times(table, (prefix,), reading.steps_per_year, blank_releases)
    return release, _recapture_times(table, reading)


def _recapture_times(table: Table, reading: Reading) -> Times:
    if not has_time(table) and not has_time(table, RECAPTURE):
        raise InputError(
            f"{table.source}: no column gives the time of recapture (there are: "
            f"{', '.join(table.headers)}); name yours with {mapping('recapture_date')}"
        )
    # Bare headers complete the recapture's, unless they could be of the release.
    named = any(RECAPTURE + part in table for part in ANCHORS)
    shared = not named or (has_time(table, RELEASE) and "year" not in table and "date" not in table)
    prefixes = (RECAPTURE, "") if shared else (RECAPTURE,)
    return read_times(table, prefixes, reading.steps_per_year, blanks=True).as_months_if_firsts()


def _years_at_liberty(table: Table, release: Floats, exact: bool, recapture: Times) -> Floats:
    """Give each row's years at liberty, from two exact times or from its own column; else NaN."""
    if exact and recapture.exact:
        return np.asarray(np.maximum(recapture.clock - release, 0))
    if "years_at_liberty" in table:
        return table.numbers("years_at_liberty", blanks=True, most=limits.YEARS)
    return np.full(len(table), np.nan)


def _comes_before(release: Floats, recapture: Times) -> Mask:
    """Mark the recaptures that were over before their release."""
    if recapture.exact:
        return np.asarray(recapture.start < release - 1e-9)
    return np.asarray(recapture.start + 1 / recapture.parts < release + 1e-9)


def _usable_times(table: Table, early: Mask, recapture: Times, caught: Mask) -> Floats:
    """Give the times of recapture, with NaN for those that are missing or impossible.

    Such rows are counted in a caution. If they are many, they are bad rows.
    """
    faults = {
        "is missing": caught & ~recapture.given,
        "cannot be read": caught & recapture.given & ~recapture.known,
        "is before the release": caught & early,
    }
    bad = caught & (early | ~recapture.known)
    if bad.sum() > MOST_BAD_DATES * caught.sum():
        for fault, rows in faults.items():
            table.refuse_where(rows, None, f"the time of recapture {fault}")
    if said := [f"{f} in {some_rows(table, rows)}" for f, rows in faults.items() if rows.any()]:
        table.guess(
            f"the time of recapture {' and '.join(said)}; such fish are left out, with the same "
            "share of those never seen again"
        )
    return np.where(bad, np.nan, recapture.start)


def _dated_releases(table: Table, release: Times) -> Mask:
    """Mark the rows that have a time of release, and count the others in a caution."""
    undated, fault = ~release.known, "the time of release is missing or cannot be read"
    if undated.sum() > MOST_BAD_DATES * len(table):
        table.refuse_where(undated, None, fault)
    if undated.any():
        table.guess(f"{fault} in {some_rows(table, undated)}; such fish are left out")
    return ~undated


def _is_counted(table: Table, name: str, frame: pd.DataFrame, single: bool) -> bool:
    """Tell whether a column counts tags, where ids or dates may show the rows to be ``single``."""
    if single and not table.was_named(name) and (name not in table or _is_serial(table, name)):
        return False
    # Recaptures that were matched by id are told apart by their row of releases.
    keys = frame if "cohort" in frame else frame.drop(columns="row")
    # Single tags would not be let go, or come back, exactly one at each time.
    in_doubt = not single and (bool(table.unused) or name == "released")
    return columns.is_counted(table, name, keys, in_doubt and not keys.duplicated().any())


def _is_serial(table: Table, name: str) -> bool:
    """Tell whether a column's numbers all differ, and mostly go up by one once they are sorted."""
    typed = table.cells(name)
    if not _FEWEST_SERIAL_NUMBERS <= len(typed) == len(set(typed)):
        return False
    return bool(np.median(np.diff(sorted(cells.number(cell, ".") or 0.0 for cell in typed))) == 1)


def _with_key(releases: pd.DataFrame) -> pd.DataFrame:
    """Make each time of release a cohort, and mark the traits that are not given."""
    unknown = {name: UNKNOWN for name in TRAITS if name not in releases}
    return releases.assign(cohort=releases["start"].round(8), **unknown)


def _settle_tag_types(releases: pd.DataFrame, recaptures: Rows) -> None:
    """Give both tables a type of tag, and keep counts of the tags left only for double tags.

    Where no types are given, a fish that came back with two tags shows that all had two.
    """
    frame = recaptures.frame
    two = frame["tags_left"] == 2
    if "tag_type" not in releases:
        releases["tag_type"] = frame["tag_type"] = "double" if two.any() else "standard"
        if two.any():
            advice = "if some had one, add a column tags_at_release"
            caution(f"every fish is taken to have had two tags; {advice}", recaptures.table.source)
    single = frame["tag_type"] != "double"
    if (two & single).any():
        cause = "2 tags are left, but the type is not double"
        recaptures.view.refuse_where(two & single, "tags_left", cause)
    frame.loc[single, "tags_left"] = 0


def refuse_by_recapture(table: Table, caught: Mask) -> None:
    """Refuse to divide the fish by something that is known only of those that came back."""
    ours = [name for name in ("fleet", "fate", "tags_left") if name in table]
    of_recapture = {header_key(key) for name in ours for key in (name, table.header(name))}
    groups = table.groups()
    for at, header in enumerate(table.options.by):
        unlabelled = np.zeros(len(table), dtype=bool)
        for group in groups:
            unlabelled[group.rows] = list(group.labels.values())[at] == NOT_GIVEN
        if header_key(header) in of_recapture if caught.all() else unlabelled[~caught].all():
            raise InputError(
                f"`by={[header]!r}`: this is known only of recaptured fish, so it cannot divide "
                "the releases; fleets and fates get an F each without it"
            )


def doubt_regions(table: Table) -> None:
    """Keep a caution on a table whose groups each span several regions."""
    names = [name for name in (f"{RELEASE}region", f"{RECAPTURE}region", "region") if name in table]
    for group in table.groups() if names else ():
        rows = table.only(group.rows)
        texts = {text for name in names for text in rows.texts(name, blanks=True)}
        if len({label_key(text) for text in texts if not cells.is_missing(text)}) > 1:
            table.guess("the regions are pooled, as if their fish were fully mixed")
