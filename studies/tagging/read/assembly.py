"""Putting one group's releases and returns on the steps of a calendar, as `TagReturns`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.tagging.records.returns import FATES, Batches, Recoveries, TagReturns
from studies.errors import InputError
from studies.io.times import whole_steps
from studies.tagging.read.ledger import KEY, TRAITS, UNKNOWN, Ledger, Reading
from studies.tagging.read.regions.assembly import NO_TAG_SURVIVAL, long_gaps
from studies.tagging.read.series import Series, by_channel, on_steps
from studies.tagging.read.timing import TagTiming
from studies.tagging.read.traits import ONE_FLEET, fleet_key

#: No tagged fish is longer, so lengths above it are in mm.
_LONGEST_CM = 700


class _Calendar(NamedTuple):
    """The first step since the start of year 0, how many there are, and how many make a year."""

    first: int
    steps: int
    per_year: int


def steps_per_year(ledger: Ledger, series: Mapping[str, Series], timing: TagTiming) -> int:
    """Choose the model's steps: the user's, or else the finest that the tables share."""
    if timing.steps_per_year is None:
        amounts = [own.parts for name, own in series.items() if name != "efficiency"]
        # Recaptures with dates can go on the calendar of any other table.
        return math.gcd(*ledger.calendars, *amounts) or 12
    if ledger.return_grain % timing.steps_per_year:
        raise InputError(
            f"--steps-per-year {timing.steps_per_year}: the recoveries are counted in "
            f"{ledger.return_grain} a year, which cannot be put into those steps"
        )
    return timing.steps_per_year


def assemble(
    ledger: Ledger, series: Mapping[str, Series], per_year: int, reading: Reading
) -> TagReturns:
    """Make the record of one group's tags."""
    timing, cautions = reading.timing, list[str]()
    releases, returns = _with_usable_traits(ledger, reading, cautions)
    if timing.released_at == "middle" and ledger.release_grain:
        releases = releases.assign(start=releases["start"] + 0.5 / ledger.release_grain)
    releases = releases.assign(step=whole_steps(releases["start"].to_numpy(), per_year))
    last = _last_step(releases, returns, series, per_year, timing)
    releases = releases[(releases["step"] <= last) & (releases["released"] != 0)]
    if not len(releases):
        raise ValueError(
            "no tags were released" + (" by the last year" if timing.last_year else "")
        )
    releases = releases.assign(own=releases.groupby(KEY).ngroup())
    channels = _channels(returns, series)
    returns = returns.merge(releases.drop_duplicates("own")[[*KEY, "own"]], on=KEY)
    groups, batches = _groups(releases, returns, per_year)
    returns = returns.dropna(subset="start")
    returns = returns.assign(step=whole_steps(returns["start"].to_numpy(), per_year))
    cautions += long_gaps(np.union1d(releases["step"], returns["step"]) // per_year)
    first = int(groups["step"].min())
    calendar = _Calendar(first, last - first + 1, per_year)
    _check_size(calendar)
    fields: dict[str, Any] = {
        "release_step": groups["step"].to_numpy() - first,
        "released": None if releases["released"].isna().any() else groups["released"].to_numpy(),
        "recoveries": _recoveries(returns[returns["step"] <= last], channels, batches, first),
        "tag_type": groups["tag_type"].to_numpy(dtype=str),
        "tag_survival": groups["tag_survival"].to_numpy(),
        **{name: groups[name].to_numpy() for name in TRAITS if (groups[name] != UNKNOWN).all()},
    }
    if len(batches.group) > len(groups):
        fields["batches"] = batches
    else:
        fields["elapsed"] = batches.elapsed
    guessed = fields["released"] is not None and releases["tag_survival"].isna().any()
    data = TagReturns(
        **fields,
        **channels._asdict(),
        steps=calendar.steps,
        steps_per_year=per_year,
        first_step=first % per_year + 1,
        first_year=first // per_year,
        cautions=tuple(cautions),
        m_cautions=(NO_TAG_SURVIVAL,) if guessed else (),
    )
    return _with_series(data, series, calendar)


def _with_usable_traits(
    ledger: Ledger, reading: Reading, cautions: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Leave out the fish without a length or age that the model needs, or else that trait."""
    releases, returns = ledger.releases, ledger.returns
    for name in TRAITS:
        lacking, word = releases[name] == UNKNOWN, name.removesuffix("_cm")
        if name not in (reading.traits or ()):
            if lacking.any():
                releases, returns = (own.assign(**{name: UNKNOWN}) for own in (releases, returns))
            continue
        if lacking.all():
            raise ValueError(
                f"classes by {word} need each fish's {word} at release, in a column {name} of the "
                f"releases and release_{name} of the recoveries"
            )
        if lacking.any():
            fish = releases["released"][lacking].fillna(1).sum()
            cautions.append(f"{fish:,.0f} fish have no {word} at release, and are left out")
        releases, returns = releases[~lacking], returns[returns[name] != UNKNOWN]
    if reading.traits and releases["length_cm"].max() > _LONGEST_CM:
        cautions.append(f"a length is {releases['length_cm'].max():g} cm: are they in mm?")
    return releases, returns


def _last_step(
    releases: pd.DataFrame,
    returns: pd.DataFrame,
    series: Mapping[str, Series],
    per_year: int,
    timing: TagTiming,
) -> int:
    """The study ends with the user's last year, its effort, or its last release or recovery."""
    if timing.last_year is not None:
        return (timing.last_year + 1) * per_year - 1
    dated = returns.dropna(subset="start")
    steps = whole_steps(dated["start"].to_numpy(), per_year)
    if "effort" not in series:
        return int(steps.max(initial=releases["step"].max()))
    table, frame, parts = series["effort"]
    last: int = math.ceil((frame["start"].max() + 1 / parts) * per_year - 1e-8) - 1
    if steps[dated["count"] > 0].max(initial=releases["step"].max()) > last:
        raise InputError(
            f"{table.source}: tags are released or recovered after this table ends; is it cut "
            "short? To end the study with it, give --last-year"
        )
    return last


def _check_size(calendar: _Calendar) -> None:
    first, steps, per_year = calendar
    try:
        limits.check("time steps", steps, limits.STEPS)
    except ValueError as error:
        years = f"the tables run from {first // per_year} to {(first + steps - 1) // per_year}"
        raise ValueError(f"{error}; {years}") from error


def _groups(
    releases: pd.DataFrame, returns: pd.DataFrame, per_year: int
) -> tuple[pd.DataFrame, Batches]:
    """Add up the releases of each group, and find when in their step they were let go."""
    released = releases["released"].fillna(1)
    releases = releases.assign(
        released=released,
        alive=released * np.maximum(releases["tag_survival"].fillna(1), 1e-100),
        elapsed=np.clip(releases["start"] * per_year - releases["step"], 0, None).round(9),
    )
    by_group = releases.groupby("own")
    if (by_group["step"].nunique() > 1).any():
        raise ValueError("the recoveries do not date their release closely enough for these steps")
    groups = by_group[["step", "tag_type", *TRAITS]].first()
    groups["released"] = by_group["released"].sum()
    groups["tag_survival"] = np.minimum(by_group["alive"].sum() / groups["released"], 1)
    alive = releases.groupby(["own", "elapsed"], as_index=False)["alive"].sum()
    share = alive["alive"] / alive.groupby("own")["alive"].transform("sum")
    groups["released"] = _without_undated(groups, returns)
    return groups, Batches(alive["own"].to_numpy(), alive["elapsed"].to_numpy(), share.to_numpy())


def _without_undated(groups: pd.DataFrame, returns: pd.DataFrame) -> Floats:
    """Take out the recaptures that have no time, and the same share of the tags never seen.

    That keeps the share of each type of tag that came back, on which F and M depend.
    """
    count, undated = returns["count"].to_numpy(), returns["start"].isna().to_numpy()
    if not undated.any():
        return groups["released"].to_numpy()
    back, dated = (
        np.bincount(returns["own"], own, len(groups)) for own in (count, count * ~undated)
    )
    of_type = (
        pd.DataFrame({"back": back, "dated": dated}).groupby(groups["tag_type"]).transform("sum")
    )
    kept = (of_type["dated"] / of_type["back"]).fillna(1)
    return np.asarray(dated + np.maximum(groups["released"] - back, 0) * kept)


class _Channels(NamedTuple):
    fleets: tuple[str, ...]
    fates: tuple[str, ...]


def _channels(returns: pd.DataFrame, series: Mapping[str, Series]) -> _Channels:
    """List the fleets, each as it was first spelt, and the fates."""
    returns = returns.dropna(subset="start")
    spelt: dict[str, str] = {}
    for text in returns["fleet"].unique():
        spelt.setdefault(fleet_key(text), text)
    # A fleet that returned no tags still took its part of the catch.
    if "catch" in series and "fleet" in series["catch"].frame and ONE_FLEET not in spelt:
        spelt = {key: key for key in series["catch"].frame["fleet"]} | spelt
    fates = tuple(fate for fate in FATES if (returns["fate"] == fate).any())
    return _Channels(tuple(spelt[key] for key in sorted(spelt)) or (ONE_FLEET,), fates or FATES[:1])


def _recoveries(
    returns: pd.DataFrame, channels: _Channels, batches: Batches, first: int
) -> Recoveries:
    returns = returns[returns["count"] > 0]
    fleets = {fleet_key(name): at for at, name in enumerate(channels.fleets)}
    group = returns["own"].to_numpy()
    at_one_time = np.bincount(batches.group)[group] == 1
    return Recoveries(
        group=group,
        step=returns["step"].to_numpy() - first,
        count=returns["count"].to_numpy(),
        fleet=[fleets[fleet_key(name)] for name in returns["fleet"]],
        fate=[channels.fates.index(fate) for fate in returns["fate"]],
        tags_left=returns["tags_left"].to_numpy(),
        at_liberty_yr=np.where(at_one_time, returns["liberty"], np.nan),
    )


def _with_series(data: TagReturns, series: Mapping[str, Series], calendar: _Calendar) -> TagReturns:
    """Add the effort, the catch and the reporting rates."""
    fields: dict[str, Any] = {}
    doubts = list(data.m_cautions)
    for name, own in series.items():
        source, named = own.table.source, set(own.frame.get("fleet", ()))
        if len(named) > 1 and data.fleets == (ONE_FLEET,) and name != "catch":
            raise InputError(f"{source}: this is by fleet, so the recoveries need a column fleet")
        if data.fleets == (ONE_FLEET,) and "fleet" in own.frame:
            times = [column for column in ("start", "fate") if column in own.frame] or ["group"]
            own = own._replace(frame=own.frame.groupby(times)["value"].sum().reset_index())
        elif name == "catch" and len(data.fleets) > 1 and not named:
            raise InputError(f"{source}: the recoveries are by fleet, so this needs a column fleet")
        elif lacking := [f for f in data.fleets if named and fleet_key(f) not in named]:
            raise InputError(f"{source}: there is no row for the fleet {lacking[0]}")
        if name == "efficiency":
            fields["reporting"] = _reporting(data, own, calendar, fields.get("effort"))
            continue
        values = [on_steps(by_channel(own, f), *calendar, is_rate=False) for f in data.fleets]
        absent = np.flatnonzero(np.isnan(values).any(axis=0))
        if len(absent):
            more = f" (and {len(absent) - 1:,} more)" if len(absent) > 1 else ""
            doubts.append(
                f"there is no row of {name} for {data.when(absent[0])}{more}, so no fishing; "
                "if that is so, give 0"
            )
        fields[name] = np.nan_to_num(values).T
    return replace(data, **fields, m_cautions=tuple(doubts))


def _reporting(data: TagReturns, own: Series, calendar: _Calendar, effort: Floats | None) -> Floats:
    rates = [
        [on_steps(by_channel(own, fleet, fate), *calendar, is_rate=True) for fate in data.fates]
        for fleet in data.fleets
    ]
    reporting = np.transpose(rates, (2, 0, 1))
    fished = True if effort is None else effort[:, :, None] > 0
    lacking = np.argwhere(np.isnan(reporting) & fished)
    if len(lacking):
        step, fleet, fate = lacking[0]
        which = [data.when(step)] if own.parts else []
        which += [f"fleet {data.fleets[fleet]}"] if "fleet" in own.frame else []
        which += [f"fate {data.fates[fate]}"] if "fate" in own.frame else []
        raise InputError(
            f"{own.table.source}: no efficiency for {', '.join(which) or 'these tags'}; give 0 if "
            "no tag could be found there"
        )
    return np.asarray(np.nan_to_num(reporting))
