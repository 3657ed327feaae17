"""Putting one group's rows of the tag tables together as tag data."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from estimators.tagging.programme import LONGEST_DELAY, SLIGHT_DELAY
from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from opmodel.tagging.records.tags import ReleaseTimes, TagData, check_tag_size
from studies.errors import InputError, note
from studies.io.bad_rows import Fault
from studies.io.groups import label_key
from studies.io.table import Table
from studies.tagging.read.regions.places import Frame, Labels, Timed, Times
from studies.tagging.read.regions.plants import read_plants

#: A step since the start of year 0, and the key of a region's label.
Cohort = tuple[int, str]
NO_TAG_SURVIVAL = "there is no tag_survival column, so every fish survives tagging"
_LONGEST_GAP_YEARS = 10
_AFTER_THE_END = "after the effort table ends; is that cut short?"


class TagRows(NamedTuple):
    """One group's rows of each table, and the number of steps in a year.

    ``origins`` holds the time of release of each recovery. ``counted`` names the tables that have
    a column of counts; in the others a row is one tag.
    """

    tables: Mapping[str, Timed]
    origins: Times
    counted: frozenset[str]
    per_year: int

    def tags(self, name: str, column: str) -> Floats:
        """The tags in each row of the releases or the recoveries."""
        table = self.tables[name].table
        if name not in self.counted:
            return np.ones(len(table))
        return table.numbers(column, whole=True, most=limits.TAGS_IN_A_COHORT)


@dataclass
class Memory:
    """What the tables held when their times and places were first read.

    Rows go on being set aside after that. This tells a recovery that is wrong in itself from one
    that has only lost its row of releases or of effort. A row that never had a place is counted
    as ``unplaced``, and may have been any.
    """

    regions: Labels | None = None
    last_step: int = 0
    unplaced_effort: int = 0
    releases: Counter[Cohort] = field(default_factory=Counter)
    unplaced_releases: int = 0


def assemble(rows: TagRows, memory: Memory) -> TagData:
    """Make tag data on the steps and regions of the effort table, if there is one."""
    frame, tables = _frame(rows, memory), rows.tables
    table = tables["releases"].table
    cohorts = Counter(_cohorts(frame, tables["releases"].times, frame.region(table)))
    if not memory.releases:
        memory.releases, memory.unplaced_releases = cohorts, _set_aside(table)
    batches = _batches(rows, frame)
    releases = _by_cohort(frame, batches, batches.released)
    survival = _survival(table, frame, batches)
    effort = np.ones(frame.shape)
    if "effort" in tables:
        effort = frame.by_region(tables["effort"], tables["effort"].table.numbers("effort"))
    efficiency = None
    if "efficiency" in tables:
        given = tables["efficiency"].table.numbers("efficiency", blanks=True, most=1)
        efficiency = frame.by_region(tables["efficiency"], given)
    recoveries = _recoveries(rows, frame, releases, memory, set(memory.releases - cohorts))
    plants = None
    if "landings" in tables and "plant_tests" in tables:
        plants = read_plants(tables["plant_tests"], tables["landings"], frame)
    data = TagData(
        releases=releases,
        recoveries=recoveries,
        effort=np.nan_to_num(effort),
        tag_survival=survival,
        efficiency=None if efficiency is None else np.nan_to_num(efficiency),
        plants=plants,
        steps_per_year=frame.per_year,
        first_step=frame.first % frame.per_year + 1,
        first_year=frame.first // frame.per_year,
        regions=frame.regions.names,
        effort_known="effort" in tables,
        release_times=batches if batches.elapsed.any() else None,
    )
    if efficiency is not None:
        _check_efficiency(tables["efficiency"].table, data, efficiency)
    _check_origins(rows, data)
    return replace(data, m_cautions=_guesses(tables, data, effort))


def _set_aside(table: Table) -> int:
    return len({bad.line for bad in table.bad_rows})


def _frame(rows: TagRows, memory: Memory) -> Frame:
    """Without effort, the study ends with its last release or recovery."""
    releases, recoveries = rows.tables["releases"], rows.tables["recoveries"]
    first = int(releases.times.step.min())
    if "effort" not in rows.tables:
        last = int(recoveries.times.step.max(initial=releases.times.step.max()))
        regions = Labels.of(releases.table, "region", recoveries.table)
        _doubt_long_gaps(rows)
    else:
        effort = rows.tables["effort"]
        if memory.regions is None:
            memory.regions = Labels.of(effort.table, "region")
            memory.last_step = int(effort.times.step.max())
            memory.unplaced_effort = _set_aside(effort.table)
        last, regions = memory.last_step, memory.regions
        if last < first:
            raise InputError(f"{effort.table.source}: the effort ends before the first release")
    per_year = rows.per_year
    try:
        check_tag_size(last - first + 1, len(regions.names))
    except ValueError as error:
        years = f"the tables run from {first // per_year} to {last // per_year}"
        raise ValueError(f"{error}; {years}") from error
    return Frame(first, last - first + 1, per_year, regions)


def _doubt_long_gaps(rows: TagRows) -> None:
    """Look for a mistyped year, which no table of effort is there to show up."""
    releases, recoveries = rows.tables["releases"], rows.tables["recoveries"]
    years = np.union1d(releases.times.step, recoveries.times.step) // rows.per_year
    for doubt in long_gaps(years):
        recoveries.table.guess(doubt)


def long_gaps(years: Ints) -> list[str]:
    """Ask about each long gap in the rising years in which tags are released or recovered."""
    return [
        f"no tag is released or recovered between {years[gap]} and {years[gap + 1]}; "
        "is a year mistyped?"
        for gap in np.flatnonzero(np.diff(years) > _LONGEST_GAP_YEARS)
    ]


def _cohorts(frame: Frame, times: Times, region: Ints) -> list[Cohort]:
    keys = [label_key(name) for name in frame.regions.names]
    return [(step, keys[at]) for step, at in zip(times.step.tolist(), region.tolist(), strict=True)]


def _batches(rows: TagRows, frame: Frame) -> ReleaseTimes:
    """Read the place, the time and the tags of each row of releases."""
    table, times = rows.tables["releases"]
    step, elapsed = times.step - frame.first, times.elapsed
    table.refuse_where(step >= frame.steps, None, f"released {_AFTER_THE_END}")
    if "time_in_step" in table:
        elapsed = table.numbers("time_in_step", most=1)
        table.refuse_where(elapsed == 1, "time_in_step", "1 is the start of the next step")
    return ReleaseTimes(step, frame.region(table), elapsed, rows.tags("releases", "released"))


def _by_cohort(frame: Frame, batches: ReleaseTimes, values: Floats) -> Floats:
    totals = np.zeros(frame.shape)
    np.add.at(totals, (batches.step, batches.region), values)
    return totals


def _survival(table: Table, frame: Frame, batches: ReleaseTimes) -> Floats:
    """Read tag survival by region or, if a region has several, as each cohort's mean."""
    survival = np.ones(len(frame.regions.names))
    if "tag_survival" not in table:
        return survival
    given = table.numbers("tag_survival", most=1)
    survival[batches.region] = given
    if np.all(survival[batches.region] == given):
        return survival
    released = _by_cohort(frame, batches, batches.released)
    alive = _by_cohort(frame, batches, batches.released * given)
    return np.divide(alive, released, out=np.ones(frame.shape), where=released > 0)


def _recoveries(
    rows: TagRows, frame: Frame, releases: Floats, memory: Memory, lost: set[Cohort]
) -> Floats:
    """Add up recoveries by the step and region of release, then by those of recovery.

    ``lost`` holds the cohorts that have had a row of releases set aside.
    """
    table, times = rows.tables["recoveries"]
    homes, regions = frame.region(table, "release_"), frame.region(table)
    counts = rows.tags("recoveries", "recovered")
    starts, steps = rows.origins.step - frame.first, times.step - frame.first
    too_early = times.earliest + times.span < rows.origins.earliest + 1e-9
    recoveries, left = np.zeros((*frame.shape, *frame.shape)), releases.copy()
    faults, unmatched, knock_on = [], [], []
    for row in np.flatnonzero(counts).tolist():
        start, home, step, region = starts[row], homes[row], steps[row], regions[row]
        if step < start or too_early[row]:
            faults.append(Fault(row, None, "these tags are recovered before their release"))
        elif step >= frame.steps + memory.unplaced_effort:
            faults.append(Fault(row, None, f"recovered {_AFTER_THE_END}"))
        elif step >= frame.steps:
            knock_on.append(Fault(row, None, "the effort of its step may have been left out"))
        elif start < 0 or not releases[start, home]:
            cause = "no tags were released in this release step and region"
            unmatched.append(Fault(row, None, cause))
        elif counts[row] > left[start, home]:
            cause = f"recoveries now exceed the {releases[start, home]:g} tags of their release"
            unmatched.append(Fault(row, "recovered", cause, "more than were released"))
        else:
            left[start, home] -= counts[row]
            recoveries[start, home, step, region] += counts[row]
    cohorts = _cohorts(frame, rows.origins, homes)
    troubled = Counter(cohorts[fault.row] for fault in unmatched if cohorts[fault.row] not in lost)
    lost = lost | {cohort for cohort, _ in troubled.most_common(memory.unplaced_releases)}
    for fault in unmatched:
        if cohorts[fault.row] in lost:
            knock_on.append(Fault(fault.row, None, "its release may have been left out"))
        else:
            faults.append(fault)
    # Unless rows are being skipped, the reading ends in a report of the rows that caused these.
    table.refuse(faults + knock_on if table.options.skip_bad_rows else faults)
    return recoveries


def _check_efficiency(table: Table, data: TagData, efficiency: Floats) -> None:
    """Refuse a table that has no efficiency for some step with fishing."""
    lacking = np.argwhere(np.isnan(efficiency) & (data.effort > 0))
    # A bad row is the likely cause, and is reported as such.
    if len(lacking) and (table.options.skip_bad_rows or len(lacking) > _set_aside(table)):
        raise InputError(
            f"{table.source}: no efficiency for {_places(data, lacking)}, which has fishing; "
            "give 0 if no tag could be found there"
        )
    if data.plants:
        note(f"{table.source}: this table is used; plant tests serve the integrated method")


def _check_origins(rows: TagRows, data: TagData) -> None:
    """Object if the recoveries show releases to be late in their step, and the releases do not."""
    releases, elapsed = rows.tables["releases"], rows.origins.elapsed
    timed = "time_in_step" in releases.table or data.release_times is not None
    if timed or not elapsed.any():
        return
    delay = elapsed.mean() / data.steps_per_year
    cause = "the recoveries show that tags were released after the start of their step"
    if delay > LONGEST_DELAY:
        raise InputError(f"{releases.table.source}: {cause}; give these releases their dates too")
    if delay > SLIGHT_DELAY:
        releases.table.guess(f"{cause}, but the releases have no dates, so that is ignored")


def _guesses(tables: Mapping[str, Timed], data: TagData, effort: Floats) -> tuple[str, ...]:
    """Warn of the guesses that change M, but not Z."""
    guesses = {}
    if "tag_survival" not in tables["releases"].table:
        guesses["releases"] = NO_TAG_SURVIVAL
    absent = np.argwhere(np.isnan(effort))
    if len(absent):
        guesses["effort"] = (
            f"there is no row of effort for {_places(data, absent)}, so no fishing; "
            "if that is so, give 0"
        )
    for name, guess in guesses.items():
        note(f"{tables[name].table.source}: {guess}")
    return tuple(guesses.values())


def _places(data: TagData, places: Ints) -> str:
    """Name the first of some steps and regions, and count the rest."""
    first = data.place(*places[0])
    return first if len(places) == 1 else f"{first} (and {len(places) - 1:,} more)"
