"""Assembling one group's `TagTables` as the record of a model.

The multi-state model takes `TagData`, by step and region. The cohort model takes `TagReturns`, by
group of tags, fleet and fate. The simple estimators take either, added up by step.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints
from opmodel.tagging.records.returns import FATES, Batches, Recoveries, TagReturns
from opmodel.tagging.records.tags import PlantTests, ReleaseTimes, TagData, check_tag_size
from studies.errors import InputError, caution, note
from studies.io.bad_rows import Fault
from studies.io.groups import label_key
from studies.io.table import Table
from studies.io.times import whole_steps
from studies.tagging.read.columns import ONE_FLEET, RELEASE, TRAITS, UNKNOWN, fleet_key
from studies.tagging.read.programmes import Labels
from studies.tagging.read.settings import TagTiming
from studies.tagging.read.tables import (
    BEFORE_RELEASE,
    KEY,
    Rows,
    TagTables,
    check_release_delay,
    unmatched,
)

NO_TAG_SURVIVAL = "assuming no tagging mortality, since there is no tag_survival column"
_LONGEST_GAP_YEARS = 10


class _Calendar(NamedTuple):
    """A record's first step since the start of year 0, its steps, and how many make a year."""

    first: int
    steps: int
    per_year: int

    @property
    def fields(self) -> dict[str, Any]:
        """The fields in which either record holds it."""
        year, step = divmod(self.first, self.per_year)
        return {"steps_per_year": self.per_year, "first_step": step + 1, "first_year": year}

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Add the years to the refusal of a study's size, since one may be mistyped."""
        try:
            yield
        except ValueError as error:
            first, last = (at // self.per_year for at in (self.first, self.first + self.steps - 1))
            raise ValueError(f"{error}; the tables run from {first} to {last}") from error


def _long_gaps(years: Ints) -> list[str]:
    """Ask about each long gap in the rising years in which tags are released or recovered."""
    return [
        f"no tag is released or recovered between {years[gap]} and {years[gap + 1]}; "
        "is a year mistyped?"
        for gap in np.flatnonzero(np.diff(years) > _LONGEST_GAP_YEARS)
    ]


def _and_more(first: str, count: int) -> str:
    """Name the first of some steps, and count the rest."""
    return first if count == 1 else f"{first} (and {count - 1:,} more)"


def _no_rows_of(name: str, first: str, count: int) -> str:
    """Say that some steps have no row of effort or of catch."""
    where = _and_more(first, count)
    return f"there is no row of {name} for {where}, so no fishing; if that is so, give 0"


# The multi-state model.

_AFTER_THE_END = "after the effort table ends; is that cut short?"


@dataclass(frozen=True)
class _Study:
    """The steps from the first release on, and the regions."""

    calendar: _Calendar
    regions: Labels

    @property
    def shape(self) -> tuple[int, int]:
        return self.calendar.steps, len(self.regions.names)

    def step(self, rows: Rows, prefix: str = "") -> Ints:
        """Give each row's step, counted from the first."""
        return np.asarray(rows.frame[prefix + "step"].to_numpy() - self.calendar.first)

    def spread(self, rows: Rows, across: Labels, column: str = "value") -> Floats:
        """Lay out one value for each step and region or plant, with NaN where there is no row."""
        step, at = self.step(rows), across.positions(rows)
        cause = f"duplicate row for this time step and {across.what}"
        rows.view.refuse_repeats(None, np.column_stack([step, at]), cause)
        grid = np.full((self.calendar.steps, len(across.names)), np.nan)
        within = (step >= 0) & (step < self.calendar.steps)
        grid[step[within], at[within]] = rows.frame[column].to_numpy()[within]
        return grid

    def total(self, batches: ReleaseTimes, weights: Floats | float = 1.0) -> Floats:
        """Add up batches of releases by step and region."""
        totals = np.zeros(self.shape)
        np.add.at(totals, (batches.step, batches.region), batches.released * weights)
        return totals


def assemble_programme(tables: TagTables) -> TagData:
    """Make tag data on the steps and regions of the effort table, if there is one."""
    study, releases, series = _study(tables), tables.releases, tables.series
    region, step = study.regions.positions(releases), study.step(releases)
    releases.view.refuse_where(step >= study.calendar.steps, None, f"released {_AFTER_THE_END}")
    batches = ReleaseTimes(step, region, *releases.frame[["elapsed", "released"]].to_numpy().T)
    effort, efficiency = (
        study.spread(series[name], study.regions) if name in series else None
        for name in ("effort", "efficiency")
    )
    released = study.total(batches)
    data = TagData(
        releases=released,
        recoveries=_recoveries(tables, study, released),
        effort=np.ones(study.shape) if effort is None else np.nan_to_num(effort),
        tag_survival=_survival(releases, study, batches),
        efficiency=None if efficiency is None else np.nan_to_num(efficiency),
        plants=_plants(tables, study),
        regions=study.regions.names,
        effort_known=effort is not None,
        release_times=batches if batches.elapsed.any() else None,
        **study.calendar.fields,
    )
    if efficiency is not None:
        _check_efficiency(series["efficiency"].table, data, efficiency)
    elapsed = tables.recaptures.frame["release_elapsed"]
    if "time_in_step" not in releases.table and data.release_times is None and elapsed.any():
        check_release_delay(releases.table, elapsed.mean() / data.steps_per_year)
    doubts = [] if "tag_survival" in releases.table else [NO_TAG_SURVIVAL]
    if effort is not None and len(absent := np.argwhere(np.isnan(effort))):
        doubts.append(_no_rows_of("effort", data.place(*absent[0]), len(absent)))
        caution(doubts[-1], series["effort"].table.source)
    return replace(data, m_cautions=tuple(doubts))


def _study(tables: TagTables) -> _Study:
    """Without effort, the study ends with its last release or recovery."""
    releases, recaptures, per_year = tables.releases, tables.recaptures, tables.per_year
    first = int(releases.frame["step"].min())
    if "effort" in tables.series:
        effort = tables.as_first_read["effort"]
        last, regions = int(effort.frame["step"].max()), Labels.of("region", effort)
        if last < first:
            raise InputError(f"{effort.table.source}: the effort ends before the first release")
    else:
        steps = np.union1d(releases.frame["step"], recaptures.frame["step"])
        last, regions = int(steps[-1]), Labels.of("region", releases, recaptures)
        for doubt in _long_gaps(steps // per_year):
            recaptures.table.guess(doubt)
    calendar = _Calendar(first, last - first + 1, per_year)
    with calendar.checking():
        check_tag_size(calendar.steps, len(regions.names))
    return _Study(calendar, regions)


def _survival(releases: Rows, study: _Study, batches: ReleaseTimes) -> Floats:
    """Give tag survival by region or, if a region has several, as each cohort's mean."""
    survival, given = np.ones(study.shape[1]), releases.frame["tag_survival"].fillna(1).to_numpy()
    survival[batches.region] = given
    if np.all(survival[batches.region] == given):
        return survival
    released, alive = study.total(batches), study.total(batches, given)
    return np.divide(alive, released, out=np.ones(study.shape), where=released > 0)


def _recoveries(tables: TagTables, study: _Study, releases: Floats) -> Floats:
    """Add up recoveries by the step and region of release, then by those of recovery.

    One that is wrong in itself is told from one that has only lost a bad row of releases or effort.
    """
    rows, last = tables.recaptures, study.calendar.steps - 1
    homes, regions = (study.regions.positions(rows, prefix) for prefix in (RELEASE, ""))
    starts, steps = study.step(rows, RELEASE), study.step(rows)
    counts, early = rows.frame["count"].to_numpy(), rows.frame["early"].to_numpy()
    unplaced_effort = _lost(tables, "effort", study)[1] if "effort" in tables.series else 0
    recoveries, left = np.zeros((*study.shape, *study.shape)), releases.copy()
    faults, knock_on = [], []
    without_release: list[tuple[tuple[int, int], Fault]] = []
    for at in np.flatnonzero(counts).tolist():
        start, step, cohort = starts[at], steps[at], (starts[at], homes[at])
        if step < start or early[at]:
            faults.append(Fault(at, None, BEFORE_RELEASE))
        elif step > last + unplaced_effort:
            faults.append(Fault(at, None, f"recovered {_AFTER_THE_END}"))
        elif step > last:
            knock_on.append(Fault(at, None, "the effort of its step may have been left out"))
        elif start < 0 or counts[at] > left[cohort]:
            released = releases[cohort] if start >= 0 else 0
            fault = unmatched(at, released, "in this release step and region")
            without_release.append((cohort, fault))
        else:
            left[cohort] -= counts[at]
            recoveries[(*cohort, step, regions[at])] += counts[at]
    lost, unplaced = _lost(tables, "releases", study)
    troubled = Counter(cohort for cohort, _ in without_release if cohort not in lost)
    lost |= {cohort for cohort, _ in troubled.most_common(unplaced)}
    for cohort, fault in without_release:
        if cohort in lost:
            knock_on.append(Fault(fault.row, None, "its release may have been left out"))
        else:
            faults.append(fault)
    # Unless rows are being skipped, the reading ends in a report of the rows that caused these.
    rows.view.refuse(faults + knock_on if rows.table.options.skip_bad_rows else faults)
    return recoveries


def _lost(tables: TagTables, name: str, study: _Study) -> tuple[set[tuple[int, int]], int]:
    """Give the steps and regions of a table's bad rows, and count those that could be of any."""
    rows = tables.as_first_read[name]
    lines = _bad_lines(rows.table)
    bad = rows.where(rows.frame["line"].isin(lines))
    index = {label_key(region): at for at, region in enumerate(study.regions.names)}
    typed = bad.frame.get("region", study.regions.names[:1] * len(bad.frame))
    places = [
        (step, index[key])
        for step, key in zip(study.step(bad).tolist(), map(label_key, typed), strict=True)
        if key in index
    ]
    return set(places), len(lines) - len(places)


def _bad_lines(table: Table) -> set[int]:
    return {bad.line for bad in table.bad_rows}


def _plants(tables: TagTables, study: _Study) -> PlantTests | None:
    """Take the plants from their landings, with the test batches that were run at them."""
    if not tables.series.keys() >= {"plant_tests", "landings"}:
        return None
    tests, landings = tables.series["plant_tests"], tables.series["landings"]
    plants = Labels.of("plant", landings)
    limits.check("plants", len(plants.names), limits.PLANTS)
    plant, region = plants.positions(landings), study.regions.positions(landings)
    home = np.zeros(len(plants.names), dtype=np.int64)
    home[plant] = region
    landings.view.refuse_where(home[plant] != region, "region", "a plant can be in only one region")
    counts = tests.frame.filter(["seeded", "recovered", "recovered_all"])
    return PlantTests(
        names=plants.names,
        region=home,
        landings=np.nan_to_num(study.spread(landings, plants)),
        magnet=study.spread(landings, plants, "magnet") > 0,
        plant=plants.positions(tests),
        step=study.step(tests),
        **{name: counts[name].to_numpy() for name in counts.columns},
    )


def _check_efficiency(table: Table, data: TagData, efficiency: Floats) -> None:
    """Refuse a table that has no efficiency for some step with fishing."""
    lacking = np.argwhere(np.isnan(efficiency) & (data.effort > 0))
    # A bad row is the likely cause, and is reported as such.
    if len(lacking) and (table.options.skip_bad_rows or len(lacking) > len(_bad_lines(table))):
        where = _and_more(data.place(*lacking[0]), len(lacking))
        raise InputError(
            f"{table.source}: no efficiency for {where}, which has fishing; give 0 if no tag "
            "could be found there"
        )
    if data.plants:
        note("this table is used; plant tests serve the integrated method", table.source)


# The cohort model.

#: No tagged fish is longer, so lengths above it are in mm.
_LONGEST_CM = 700


def steps_per_year(tables: TagTables, timing: TagTiming) -> int:
    """Choose the model's steps: the user's, or else the finest that the tables share."""
    if timing.steps_per_year is None:
        amounts = [rows.times.parts for name, rows in tables.series.items() if name != "efficiency"]
        # Recaptures with dates can go on the calendar of any other table.
        return math.gcd(*tables.calendars, *amounts) or 12
    if (resolution := tables.recaptures.times.resolution) % timing.steps_per_year:
        raise InputError(
            f"`steps_per_year={timing.steps_per_year}`: the recoveries are counted in "
            f"{resolution} a year, which cannot be put into those steps"
        )
    return timing.steps_per_year


def assemble_returns(tables: TagTables, timing: TagTiming, traits: Collection[str]) -> TagReturns:
    """Make the record of one group's tags. ``traits`` are those that the model needs."""
    cautions, series, per_year = list[str](), tables.series, tables.per_year
    releases, recaptures = _with_usable_traits(tables, traits, cautions)
    if timing.released_at == "middle" and (resolution := tables.releases.times.resolution):
        releases = releases.assign(start=releases["start"] + 0.5 / resolution)
    releases = releases.assign(step=whole_steps(releases["start"].to_numpy(), per_year))
    dated = recaptures.dropna(subset="start")
    dated = dated.assign(step=whole_steps(dated["start"].to_numpy(), per_year))
    last = _last_step(releases, dated, series.get("effort"), per_year, timing)
    releases = releases[(releases["step"] <= last) & (releases["released"] != 0)]
    if not len(releases):
        by_then = " by the last year" if timing.last_year else ""
        raise ValueError(f"no tags were released{by_then}")
    fleets, fates = _fleets_and_fates(dated, series.get("catch"))
    releases = releases.assign(tag_group=releases.groupby(KEY).ngroup())
    numbers = releases.drop_duplicates("tag_group")[[*KEY, "tag_group"]]
    recaptures, dated = recaptures.merge(numbers, on=KEY), dated.merge(numbers, on=KEY)
    groups, batches = _tag_groups(releases, recaptures, per_year)
    cautions += _long_gaps(np.union1d(releases["step"], dated["step"]) // per_year)
    first = int(groups["step"].min())
    calendar = _Calendar(first, last - first + 1, per_year)
    with calendar.checking():
        limits.check("time steps", calendar.steps, limits.STEPS)
    back = dated[(dated["step"] <= last) & (dated["count"] > 0)]
    fleet_at = {fleet_key(name): at for at, name in enumerate(fleets)}
    group, known = back["tag_group"].to_numpy(), releases["released"].notna().all()
    fields: dict[str, Any] = {
        **calendar.fields,
        **{name: groups[name].to_numpy() for name in TRAITS if (groups[name] != UNKNOWN).all()},
        **(
            {"batches": batches}
            if len(batches.group) > len(groups)
            else {"elapsed": batches.elapsed}
        ),
    }
    data = TagReturns(
        release_step=groups["step"].to_numpy() - first,
        released=groups["released"].to_numpy() if known else None,
        recoveries=Recoveries(
            group=group,
            step=back["step"].to_numpy() - first,
            count=back["count"].to_numpy(),
            fleet=[fleet_at[fleet_key(name)] for name in back["fleet"]],
            fate=[fates.index(fate) for fate in back["fate"]],
            tags_left=back["tags_left"].to_numpy(),
            at_liberty_yr=np.where(np.bincount(batches.group)[group] == 1, back["liberty"], np.nan),
        ),
        tag_type=groups["tag_type"].to_numpy(dtype=str),
        tag_survival=groups["tag_survival"].to_numpy(),
        fleets=fleets,
        fates=fates,
        steps=calendar.steps,
        cautions=tuple(cautions),
        m_cautions=(NO_TAG_SURVIVAL,) if known and releases["tag_survival"].isna().any() else (),
        **fields,
    )
    return _with_series(data, series, calendar)


def _with_usable_traits(
    tables: TagTables, traits: Collection[str], cautions: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Leave out the fish without a length or age that the model needs, or else that trait."""
    releases, recaptures = tables.releases.frame, tables.recaptures.frame
    for name in TRAITS:
        lacking, word = releases[name] == UNKNOWN, name.removesuffix("_cm")
        if name not in traits:
            if lacking.any():
                releases, recaptures = (f.assign(**{name: UNKNOWN}) for f in (releases, recaptures))
            continue
        if lacking.all():
            raise ValueError(
                f"classes by {word} need each fish's {word} at release, in a column {name} of the "
                f"releases and release_{name} of the recoveries"
            )
        if lacking.any():
            fish = releases["released"][lacking].fillna(1).sum()
            cautions.append(f"{fish:,.0f} fish have no {word} at release, and are left out")
        releases, recaptures = releases[~lacking], recaptures[recaptures[name] != UNKNOWN]
    if traits and releases["length_cm"].max() > _LONGEST_CM:
        cautions.append(f"a length is {releases['length_cm'].max():g} cm: are they in mm?")
    return releases, recaptures


def _last_step(
    releases: pd.DataFrame,
    dated: pd.DataFrame,
    effort: Rows | None,
    per_year: int,
    timing: TagTiming,
) -> int:
    """The study ends with the user's last year, its effort, or its last release or recovery."""
    if timing.last_year is not None:
        return (timing.last_year + 1) * per_year - 1
    steps, last_release = dated["step"].to_numpy(), releases["step"].max()
    if effort is None:
        return int(steps.max(initial=last_release))
    end = effort.frame["start"].max() + 1 / effort.times.parts
    last: int = math.ceil(end * per_year - 1e-8) - 1
    if steps[dated["count"] > 0].max(initial=last_release) > last:
        raise InputError(
            f"{effort.table.source}: tags are released or recovered after this table ends; is it "
            "cut short? To end the study with it, give `last_year`"
        )
    return last


def _tag_groups(
    releases: pd.DataFrame, recaptures: pd.DataFrame, per_year: int
) -> tuple[pd.DataFrame, Batches]:
    """Add up the releases of each group of tags, and find when in their step they were let go."""
    released = releases["released"].fillna(1)
    releases = releases.assign(
        released=released,
        alive=released * np.maximum(releases["tag_survival"].fillna(1), 1e-100),
        elapsed=np.clip(releases["start"] * per_year - releases["step"], 0, None).round(9),
    )
    by_group = releases.groupby("tag_group")
    if (by_group["step"].nunique() > 1).any():
        raise ValueError("the recoveries do not date their release closely enough for these steps")
    groups = by_group[["step", "tag_type", *TRAITS]].first()
    groups["released"] = by_group["released"].sum()
    groups["tag_survival"] = np.minimum(by_group["alive"].sum() / groups["released"], 1)
    batches = releases.groupby(["tag_group", "elapsed"], as_index=False)["alive"].sum()
    share = batches["alive"] / batches.groupby("tag_group")["alive"].transform("sum")
    if recaptures["start"].isna().any():
        groups["released"] = _without_undated(groups, recaptures)
    group, elapsed = batches["tag_group"].to_numpy(), batches["elapsed"].to_numpy()
    return groups, Batches(group, elapsed, share.to_numpy())


def _without_undated(groups: pd.DataFrame, recaptures: pd.DataFrame) -> Floats:
    """Take out the recaptures that have no time, and the same share of the tags never seen.

    That keeps the share of each type of tag that came back, on which F and M depend.
    """
    group, count = recaptures["tag_group"], recaptures["count"]
    back = np.bincount(group, count, len(groups))
    dated = np.bincount(group, count * recaptures["start"].notna(), len(groups))
    by_type = pd.DataFrame({"back": back, "dated": dated}).groupby(groups["tag_type"])
    kept = (by_type["dated"].transform("sum") / by_type["back"].transform("sum")).fillna(1)
    return np.asarray(dated + np.maximum(groups["released"] - back, 0) * kept)


def _fleets_and_fates(
    recaptures: pd.DataFrame, catch: Rows | None
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """List the fleets, each as it was first spelt, and the fates."""
    spelt: dict[str, str] = {}
    for text in recaptures["fleet"].unique():
        spelt.setdefault(fleet_key(text), text)
    # A fleet that returned no tags still took its part of the catch.
    if catch and ONE_FLEET not in spelt:
        spelt = {key: key for key in catch.frame.get("fleet", ())} | spelt
    fates = tuple(fate for fate in FATES if (recaptures["fate"] == fate).any())
    return tuple(spelt[key] for key in sorted(spelt)) or (ONE_FLEET,), fates or FATES[:1]


def _with_series(data: TagReturns, series: Mapping[str, Rows], calendar: _Calendar) -> TagReturns:
    """Add the effort, the catch and the reporting rates."""
    fields: dict[str, Any] = {}
    doubts, one_fleet = list(data.m_cautions), data.fleets == (ONE_FLEET,)
    for name, rows in series.items():
        source, named = rows.table.source, set(rows.frame.get("fleet", ()))
        if len(named) > 1 and one_fleet and name != "catch":
            raise InputError(f"{source}: this is by fleet, so the recoveries need a column fleet")
        if one_fleet and named:
            keys = list(rows.frame.filter(["start", "fate"]))
            rows = rows._replace(frame=rows.frame.groupby(keys)["value"].sum().reset_index())
        elif name == "catch" and len(data.fleets) > 1 and not named:
            raise InputError(f"{source}: the recoveries are by fleet, so this needs a column fleet")
        elif lacking := [f for f in data.fleets if named and fleet_key(f) not in named]:
            raise InputError(f"{source}: there is no row for the fleet {lacking[0]}")
        if name == "efficiency":
            fields["reporting"] = _reporting(data, rows, calendar, fields.get("effort"))
            continue
        values = [_on_steps(rows, calendar, fleet) for fleet in data.fleets]
        if len(absent := np.flatnonzero(np.isnan(values).any(axis=0))):
            doubts.append(_no_rows_of(name, data.when(absent[0]), len(absent)))
        fields[name] = np.nan_to_num(values).T
    return replace(data, **fields, m_cautions=tuple(doubts))


def _reporting(data: TagReturns, rows: Rows, calendar: _Calendar, effort: Floats | None) -> Floats:
    rates = [[_on_steps(rows, calendar, f, fate) for fate in data.fates] for f in data.fleets]
    reporting = np.transpose(rates, (2, 0, 1))
    fished = True if effort is None else effort[:, :, None] > 0
    if len(lacking := np.argwhere(np.isnan(reporting) & fished)):
        step, fleet, fate = lacking[0]
        which = [data.when(step)] if rows.times.parts else []
        which += [f"fleet {data.fleets[fleet]}"] if "fleet" in rows.frame else []
        which += [f"fate {data.fates[fate]}"] if "fate" in rows.frame else []
        raise InputError(
            f"{rows.table.source}: no efficiency for {', '.join(which) or 'these tags'}; give 0 if "
            "no tag could be found there"
        )
    return np.asarray(np.nan_to_num(reporting))


def _on_steps(rows: Rows, calendar: _Calendar, fleet: str, fate: str = "") -> Floats:
    """Put one fleet's values on the model's steps, with NaN where there is no row.

    Amounts are shared out or added up to fit the steps. Rates, which alone have a ``fate``, are
    repeated or averaged. A table without a column of fleets or fates serves all.
    """
    frame, parts, (first, steps, per_year) = rows.frame, rows.times.parts, calendar
    for column, wanted in (("fleet", fleet_key(fleet)), ("fate", fate)):
        frame = frame[frame[column] == wanted] if column in frame else frame
    values = frame["value"].to_numpy()
    if not parts:
        return np.full(steps, values[0] if len(values) else np.nan)
    finest = math.lcm(parts, per_year)
    in_row, in_step = finest // parts, finest // per_year
    begins = whole_steps(frame["start"].to_numpy(), finest)
    step = (begins[:, None] + np.arange(in_row)).ravel() // in_step - first
    pieces = np.repeat(values, in_row)
    used = (step >= 0) & (step < steps) & np.isfinite(pieces)
    total, filled = (np.bincount(step[used], weights, steps) for weights in (pieces[used], None))
    return np.where(filled > 0, total / (np.maximum(filled, 1) if fate else in_row), np.nan)


# The simple estimators take returns with their sizes, ages, fleets and fates pooled.


def z_caution(data: TagReturns) -> str:
    """Say so if tags were taken from fish that lived on, since Z counts those as deaths."""
    if "released" not in data.fates:
        return ""
    back = data.recoveries
    let_go = back.count[back.fate == data.fates.index("released")].sum()
    if not let_go:
        return ""
    return (
        f"{let_go / back.count.sum():.0%} of the returns are from fish that were let go, and Z "
        "counts them as deaths, so the fish's own Z is lower"
    )


def pool_returns(data: TagReturns, efficiency: float | None) -> TagData:
    """Add up returns by step, as a programme of one region. ``efficiency`` replaces the data's."""
    if data.released is None or np.any(data.tag_type == "high_reward"):
        raise InputError(
            "the simple estimates need the numbers released, and tags that share a reporting rate; "
            "fit the cohort model, with `method='cohort'`"
        )
    if efficiency is not None:
        data = replace(data, reporting=efficiency)
    assert data.released is not None
    step, back, batches = data.release_step, data.recoveries, data.release_batches
    released = np.bincount(step, data.released, data.steps).astype(float)
    alive = np.bincount(step, data.released * data.tag_survival, data.steps)
    recoveries = np.zeros((data.steps, 1, data.steps, 1))
    np.add.at(recoveries, (step[back.group], 0, back.step, 0), back.count)
    sizes = data.released[batches.group] * batches.share
    one_region = np.zeros_like(batches.group)
    times = ReleaseTimes(step[batches.group], one_region, batches.elapsed, sizes)
    rates = None if data.reporting is None else data.reporting.reshape(data.steps, -1)
    if rates is not None and np.ptp(rates, axis=1).any():
        raise ValueError("the simple estimates pool fleets and fates, so need one reporting rate")
    effort = data.effort if len(data.fleets) == 1 else None
    return TagData(
        releases=released[:, None],
        recoveries=recoveries,
        effort=np.ones((data.steps, 1)) if effort is None else effort,
        tag_survival=np.divide(alive, released, np.ones(data.steps), where=released > 0)[:, None],
        efficiency=None if rates is None else rates[:, :1],
        steps_per_year=data.steps_per_year,
        first_step=data.first_step,
        first_year=data.first_year,
        cautions=data.cautions,
        m_cautions=data.m_cautions,
        effort_known=effort is not None,
        release_times=times if batches.elapsed.any() else None,
    )
