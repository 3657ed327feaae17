"""Tag returns from one region, by group of releases, step, fleet and fate.

`TagReturns` can be made by pooling a programme's regions, and written as the tidy tables that a
user keeps. It has a made-up example without noise, on which every one-region model can be tried.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints, read_only
from opmodel.core.names import refuse_unknown
from opmodel.core.reprs import short_repr, span
from opmodel.observed.record import Columns, Record, Tables
from opmodel.tagging.records.tags import TagData

TAG_TYPES = ("standard", "high_reward", "double")
FATES = ("harvested", "released")


@short_repr()
class Recoveries(NamedTuple):
    """The tags that came back, with an entry for each count of them. Cells with none need no entry.

    One value serves for all entries. Entries for the same cell add up.

    Parameters
    ----------
    group, step
        The positions, from 0, of the tags' group and of the step in which they were caught.
    count
        How many came back.
    fleet, fate
        Positions, from 0, in the record's ``fleets`` and ``fates``.
    tags_left
        For a double-tagged fish, 1 or 2. It is 0 if that is not known, and for single tags.
    at_liberty_yr
        The years from release to recapture, if both dates are known; otherwise NaN.
    """

    group: Any
    step: Any
    count: Any
    fleet: Any = 0
    fate: Any = 0
    tags_left: Any = 0
    at_liberty_yr: Any = np.nan

    def checked(self, groups: int, steps: int, fleets: int, fates: int) -> "Recoveries":
        """A read-only copy with a value for each entry. Positions out of range are refused.

        Parameters
        ----------
        groups, steps, fleets, fates
            How many of each the record has.
        """
        limits.check("rows of recoveries", max(map(np.size, self)), limits.RECOVERY_ROWS)
        try:
            spread = np.broadcast_arrays(*map(np.atleast_1d, self))
        except ValueError:
            raise ValueError("the lists of recoveries must be of one length") from None
        columns = dict(zip(self._fields, map(read_only, spread), strict=True))
        sizes = {"group": groups, "step": steps, "fleet": fleets, "fate": fates, "tags_left": 3}
        for name, size in sizes.items():
            values = columns[name]
            if values.ndim != 1 or not np.all((values >= 0) & (values < size) & (values % 1 == 0)):
                raise ValueError(f"a recovery's {name} is a whole number from 0 to {size - 1}")
            columns[name] = read_only(values, np.int64)
        if not np.all(np.isfinite(columns["count"]) & (columns["count"] >= 0)):
            raise ValueError("a count of recoveries must be a number, 0 or more")
        if np.any(columns["at_liberty_yr"] < 0):
            raise ValueError("a time at liberty cannot be negative")
        return Recoveries(**columns)


@short_repr()
class Batches(NamedTuple):
    """When within their step the groups were let go, with an entry for each batch of fish.

    Parameters
    ----------
    group
        The position of the batch's group, from 0.
    elapsed
        The share of the step that had gone by.
    share
        The batch's share of its group's fish.
    """

    group: Ints
    elapsed: Floats
    share: Floats

    def checked(self, groups: int) -> "Batches":
        """A read-only copy in order of group. Shares that do not add up are refused.

        Parameters
        ----------
        groups
            How many groups the record has.
        """
        order = np.argsort(self.group, kind="stable")
        group, elapsed, share = (np.asarray(column)[order] for column in self)
        if not np.all((elapsed >= 0) & (elapsed < 1)):
            raise ValueError("a release's elapsed share of its step must be from 0 to under 1")
        total = np.bincount(group, share, groups)
        if len(total) > groups or np.any(share <= 0) or not np.allclose(total, 1):
            raise ValueError("the shares of each group's batches must be positive and add up to 1")
        return Batches(read_only(group, np.int64), read_only(elapsed), read_only(share))


# The example, and a pooled programme


def _example_fields() -> dict[str, Any]:
    """The fields of a made-up `TagReturns`: M is 0.2, F is 0.3, and half the tags are reported."""
    start, size, kind = np.indices((3, 2, len(TAG_TYPES))).reshape(3, -1)
    tag_type = np.array(TAG_TYPES)[kind]
    group, step, left = np.indices((len(start), 6, 3)).reshape(3, -1)
    liberty = step - start[group]
    whole = np.where(tag_type[group] == "double", left == 2, left == 0)  # No tag is shed.
    chance = whole * 0.3 / 0.5 * -np.expm1(-0.5) * np.exp(-0.5 * liberty)
    chance *= np.where(tag_type[group] == "high_reward", 1, 0.5) * (liberty >= 0)
    rows = chance > 0
    count = np.rint(5000 * chance[rows])
    return {
        "release_step": start,
        "released": 5000,
        "recoveries": Recoveries(group[rows], step[rows], count, tags_left=left[rows]),
        "steps": 6,
        "length_cm": 25.0 + 20 * size,
        "age": 1.0 + 2 * size,
        "tag_type": tag_type,
        "effort": 1.0,
        "catch": 300.0,
        "reporting": 0.5,
    }


def _pool_regions(tags: TagData, efficiency: Floats | None) -> dict[str, Any]:
    """The fields of a `TagReturns` that holds a programme with its regions pooled."""
    released, given = tags.releases.sum(axis=1), tags.batches
    start = np.flatnonzero(released)
    survival = np.broadcast_to(tags.tag_survival, tags.releases.shape)
    # A batch's share is of the fish that survive tagging, since only they can come back.
    alive = given.released * np.maximum(survival[given.step, given.region], 1e-100)
    times = np.column_stack([np.searchsorted(start, given.step), given.elapsed])[alive > 0]
    times, batch = np.unique(times, axis=0, return_inverse=True)
    group, fish = times[:, 0].astype(np.int64), np.bincount(batch.ravel(), alive[alive > 0])
    batches = Batches(group, times[:, 1], fish / np.bincount(group, fish)[group])
    recovered = tags.recoveries.sum(axis=(1, 3))[start]
    cells = np.nonzero(recovered)
    efficiency = tags.efficiency if efficiency is None else efficiency
    reporting = None
    if efficiency is not None:
        weights = np.where(tags.effort.any(axis=1, keepdims=True), tags.effort, 1.0)
        reporting = np.minimum(np.average(efficiency, axis=1, weights=weights), 1)[:, None, None]
    pooling = (f"the {len(tags.regions)} regions are pooled, as if their fish were fully mixed",)
    return {
        "release_step": start,
        "released": released[start],
        "recoveries": Recoveries(cells[0], cells[1], recovered[cells]),
        "steps": len(released),
        "tag_survival": (tags.releases * survival).sum(axis=1)[start] / released[start],
        "effort": tags.effort.sum(axis=1) if tags.effort_known else None,
        "reporting": reporting,
        "steps_per_year": tags.steps_per_year,
        "first_step": tags.first_step,
        "first_year": tags.first_year,
        "cautions": tags.cautions + (pooling if len(tags.regions) > 1 else ()),
        "m_cautions": tags.m_cautions,
    } | ({"elapsed": batches.elapsed} if len(group) == len(start) else {"batches": batches})


# The tables


def _make_tables(data: "TagReturns") -> Tables:
    """The tables of a `TagReturns`. An optional column is written only if it says something."""
    tables = {"recoveries": _recoveries(data)}
    if data.released is not None:
        group, elapsed, share = data.release_batches
        releases = _when(data, data.release_step[group]) | _traits(data, group)
        if elapsed.any():
            releases["time_in_step"] = elapsed
        releases["released"] = data.released[group] * share
        releases["tag_survival"] = data.tag_survival[group]
        tables = {"releases": releases} | tables
    for name in ("effort", "catch"):
        if (values := getattr(data, name)) is not None:
            step, fleet = np.indices(values.shape).reshape(2, -1)
            tables[name] = _when(data, step) | _channel(data, fleet) | {name: values.ravel()}
    if data.reporting is not None:
        step, fleet, fate = np.indices(data.reporting.shape).reshape(3, -1)
        tables["efficiency"] = _when(data, step) | _channel(data, fleet, fate)
        tables["efficiency"]["efficiency"] = data.reporting.ravel()
    if data.step_name == "step" and data.steps_per_year > 1:
        next(iter(tables.values()))["steps_per_year"] = data.steps_per_year
    return tables


def _recoveries(data: "TagReturns") -> Columns:
    """The recoveries, with a row of zero for each fleet and fate that has none in the last step.

    Those rows keep the end of the study, and any fleet or fate that returned nothing.
    """
    back, last = data.recoveries, data.steps - 1
    seen = np.zeros((len(data.fleets), len(data.fates)), bool)
    seen[back.fleet[back.step == last], back.fate[back.step == last]] = True
    fleet, fate = np.nonzero(~seen)
    zeros = np.broadcast_arrays(*Recoveries(0, last, 0.0, fleet, fate))
    back = Recoveries(*map(np.concatenate, zip(back, zeros, strict=True)))
    columns = _when(data, data.release_step[back.group], "release_")
    if data.batches is None and data.elapsed.any():
        columns["release_time_in_step"] = data.elapsed[back.group]
    columns |= _traits(data, back.group, "release_")
    columns |= _when(data, back.step) | _channel(data, back.fleet, back.fate)
    if back.tags_left.any():
        columns["tags_left"] = np.where(back.tags_left > 0, back.tags_left.astype(str), "")
    if np.isfinite(back.at_liberty_yr).any():
        columns["years_at_liberty"] = back.at_liberty_yr
    return columns | {"recovered": back.count}


def _when(data: "TagReturns", step: Ints, prefix: str = "") -> Columns:
    columns = {f"{prefix}year": data.year[step]}
    if data.steps_per_year > 1:
        columns[prefix + data.step_name] = data.season[step] + 1
    return columns


def _traits(data: "TagReturns", group: Ints, prefix: str = "") -> Columns:
    """The size, age and type of tag of these groups."""
    known = [name for name in ("length_cm", "age") if getattr(data, name) is not None]
    columns = {prefix + name: getattr(data, name)[group] for name in known}
    if np.any(data.tag_type != "standard"):
        columns["tag_type"] = data.tag_type[group]
    return columns


def _channel(data: "TagReturns", fleet: Ints, fate: Ints | None = None) -> Columns:
    columns = {}
    if data.fleets != ("all",):
        columns["fleet"] = np.array(data.fleets)[fleet]
    if fate is not None and data.fates != ("harvested",):
        columns["fate"] = np.array(data.fates)[fate]
    return columns


# The record

#: How far, in years, a time at liberty may fall outside its step. Months differ in length.
_SLACK = 5 / 365


@short_repr(
    "groups",
    "steps_per_year",
    "fleets",
    released=lambda data: None if data.released is None else data.released.sum(),
    returned=lambda data: data.returned.sum(),
    year=lambda data: span(data.year),
    cautions=lambda data: data.cautions + data.m_cautions,
)
@dataclass(frozen=True, eq=False, kw_only=True)
class TagReturns(Record):
    """Groups of tagged fish in one region, and the tags that came back.

    A group is the fish with one release time, size or age, and type of tag. Wherever a value is
    needed for each group, one value serves for all.

    Parameters
    ----------
    release_step
        For each group, the position of its step of release, from 0.
    released
        The fish in each group, which may be fractional. None if only the recaptures are known,
        which give Z but not M.
    recoveries
        The tags that came back, as `Recoveries`.
    steps
        How many steps were watched for returns. A tag not seen by then was never returned.
    elapsed
        For each group, the share of its step that had gone by: 0.75 for 1 October in a year.
    length_cm, age
        Each group's length (the midpoint of its bin) or its whole age at release, if known. Fish
        grow a year older at each new year.
    tag_type
        For each group, ``"standard"``, ``"high_reward"`` (always reported) or ``"double"``.
    tag_survival
        For each group, the share of its fish that survive tagging with their tag.
    fleets
        The names of the fisheries that return tags.
    fates
        ``"harvested"``, ``"released"`` (let go with the tag removed), or both.
    effort, catch
        ``[step, fleet]``, if known: the effort in any one unit for each fleet, and the catch of
        all fish, tagged or not, in one unit for all fleets.
    reporting
        ``[step, fleet, fate]``, or anything that broadcasts to it: the chance that a caught
        standard or double tag is reported, if known.
    steps_per_year, first_step, first_year
        The calendar: ``first_step`` is the first step's place in its year (7 for July).
    batches
        In place of ``elapsed``, `Batches`: for groups that were let go at several times in their
        step, and whose returns cannot be told apart.
    cautions
        What was guessed in reading them. Every estimate from them gets the status caution.
    m_cautions
        The same, for guesses that matter only to the methods that tell M from F.

    Examples
    --------
    >>> back = Recoveries(group=[0, 0, 1], step=[0, 1, 1], count=[110, 64, 120])
    >>> TagReturns(release_step=[0, 1], released=1000, recoveries=back, steps=2).returned.tolist()
    [174.0, 120.0]
    """

    argument = "returns"
    meaning = "tag returns from one region, a TagReturns"
    files = tuple(
        f"returns/{name}" for name in ("releases", "recoveries", "effort", "catch", "efficiency")
    )
    spans: ClassVar[Mapping[str, str]] = {
        "tagged groups": "over the tagged groups' time at liberty",
    }

    release_step: Ints
    released: Floats | None
    recoveries: Recoveries
    steps: int
    elapsed: Any = 0.0
    length_cm: Floats | None = None
    age: Floats | None = None
    tag_type: Any = "standard"
    tag_survival: Any = 1.0
    fleets: tuple[str, ...] = ("all",)
    fates: tuple[str, ...] = ("harvested",)
    effort: Floats | None = None
    catch: Floats | None = None
    reporting: Any = None
    steps_per_year: int = 1
    first_step: int = 1
    first_year: int = 1
    batches: Batches | None = None
    cautions: tuple[str, ...] = ()
    m_cautions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        limits.check("time steps", self.steps, limits.STEPS)
        limits.check("groups of tags", np.size(self.release_step), limits.TAG_GROUPS)
        limits.check("fleets", len(self.fleets), limits.FLEETS)
        if not 1 <= self.first_step <= self.steps_per_year:
            raise ValueError("first_step must lie between 1 and steps_per_year")
        refuse_unknown("fate", self.fates, FATES)
        for name in ("fleets", "fates"):
            names = tuple(getattr(self, name))
            if not names or len(set(names)) < len(names):
                raise ValueError(f"{name} needs one or more names, each given once")
            self._set(name, names)
        self._freeze_groups()
        by_fleet = (self.steps, len(self.fleets))
        for name in ("effort", "catch"):
            if len(self.fleets) == 1 and np.ndim(getattr(self, name)) == 1:
                self._set(name, np.reshape(getattr(self, name), (-1, 1)))
            self._freeze(name, by_fleet)
        self._freeze("reporting", (*by_fleet, len(self.fates)), most=1)
        sizes = (self.groups, self.steps, len(self.fleets), len(self.fates))
        self._set("recoveries", self.recoveries.checked(*sizes))
        if self.batches is not None:
            self._set("batches", self.batches.checked(self.groups))
        self._check_recoveries()

    @property
    def groups(self) -> int:
        """How many groups there are."""
        return len(self.release_step)

    @property
    def returned(self) -> Floats:
        """For each group, the tags that came back."""
        return np.bincount(self.recoveries.group, self.recoveries.count, self.groups).astype(float)

    @property
    def release_batches(self) -> Batches:
        """Every group's times of release: ``batches``, or else one batch for each group."""
        return self.batches or Batches(np.arange(self.groups), self.elapsed, np.ones(self.groups))

    @property
    def year(self) -> Ints:
        """For each step, its year."""
        elapsed = np.arange(self.steps) + self.first_step - 1
        return self.first_year + elapsed // self.steps_per_year

    @property
    def season(self) -> Ints:
        """For each step, its place in the year, from 0."""
        return (np.arange(self.steps) + self.first_step - 1) % self.steps_per_year

    @property
    def step_name(self) -> str:
        """What a step within a year is called: month, quarter or step."""
        return {12: "month", 4: "quarter"}.get(self.steps_per_year, "step")

    def when(self, step: int) -> str:
        """A step in words, such as "year 1989 quarter 3".

        Parameters
        ----------
        step
            Its position in the data, from 0.
        """
        within = f" {self.step_name} {self.season[step] + 1}" if self.steps_per_year > 1 else ""
        return f"year {self.year[step]}{within}"

    def group_name(self, group: int) -> str:
        """A group in words, such as "double tags of age 2 released in year 1991".

        Parameters
        ----------
        group
            Its position in the data, from 0.
        """
        kind = self.tag_type[group]
        words = "tags" if kind == "standard" else f"{kind.replace('_', '-')} tags"
        if self.length_cm is not None:
            words += f" of {self.length_cm[group]:g} cm"
        if self.age is not None:
            words += f" of age {self.age[group]:g}"
        return f"{words} released in {self.when(self.release_step[group])}"

    @classmethod
    def from_tags(cls, tags: TagData, efficiency: Floats | None = None) -> Self:
        """The returns of a tagging programme, with its regions pooled.

        Parameters
        ----------
        tags
            The programme. Each step with releases becomes one group.
        efficiency
            ``[step, region]``: the reporting rates, if not the programme's own. Regions are
            weighted by their effort.
        """
        return cls(**_pool_regions(tags, efficiency))

    @classmethod
    def example(cls) -> Self:
        """Noise-free returns of every type of tag and two sizes and ages, with an M of 0.2."""
        return cls(**_example_fields())

    def tables(self) -> Tables:
        """The data as the tables of a folder of tag files."""
        return {f"returns/{name}": columns for name, columns in _make_tables(self).items()}

    def _freeze(self, name: str, shape: tuple[int, ...], most: float = 1e300) -> None:
        """Check one array's shape and range, if it is given, and keep a read-only copy of it."""
        if getattr(self, name) is None:
            return
        try:
            values = read_only(np.broadcast_to(getattr(self, name), shape))
        except ValueError:
            given = np.shape(getattr(self, name))
            raise ValueError(f"{name} has shape {given} where {shape} is needed") from None
        bad = np.argwhere(~((values >= 0) & (values <= most)))
        if len(bad):
            where = f"group {bad[0, 0] + 1}" if len(shape) == 1 else self.when(bad[0, 0])
            rule = "between 0 and 1" if most == 1 else "a number, 0 or more"
            raise ValueError(f"{name} of {where} is {values[tuple(bad[0])]:g}; it must be {rule}")
        self._set(name, values)

    def _freeze_groups(self) -> None:
        steps = np.asarray(self.release_step)
        if steps.ndim != 1 or not len(steps):
            raise ValueError("release_step needs a value for each of one or more groups")
        if not np.all((steps >= 0) & (steps < self.steps) & (steps % 1 == 0)):
            raise ValueError(f"a release_step is a whole number from 0 to {self.steps - 1}")
        self._set("release_step", read_only(steps, np.int64))
        for name in ("released", "length_cm", "age"):
            self._freeze(name, steps.shape)
        for name in ("elapsed", "tag_survival"):
            self._freeze(name, steps.shape, most=1)
        if np.any(self.elapsed == 1):
            raise ValueError("a release's elapsed share of its step must be from 0 to under 1")
        if self.age is not None and np.any((self.age % 1 > 0) | (self.age > limits.AGE)):
            raise ValueError(f"an age at release is a whole number from 0 to {limits.AGE}")
        if np.size(self.tag_type) not in (1, len(steps)):
            raise ValueError(f"tag_type needs one value, or one for each of {len(steps)} groups")
        self._set("tag_type", read_only(np.broadcast_to(self.tag_type, steps.shape), str))
        refuse_unknown("tag type", np.unique(self.tag_type).tolist(), TAG_TYPES)

    def _check_recoveries(self) -> None:
        """Refuse recoveries that come before their release, outnumber it, or do not suit it."""
        back, first = self.recoveries, np.full(self.groups, np.inf)
        np.minimum.at(first, self.release_batches.group, self.release_batches.elapsed)
        start = (self.release_step + first)[back.group]
        after_step_began = back.at_liberty_yr + (start - back.step) / self.steps_per_year
        several = np.bincount(self.release_batches.group)[back.group] > 1
        faults = {
            "before their release": back.step < self.release_step[back.group],
            "with two tags left": (back.tags_left == 2) & (self.tag_type[back.group] != "double"),
            "after a time at liberty that does not end then": (after_step_began < -_SLACK)
            | (after_step_began > 1 / self.steps_per_year + _SLACK),
            "with a time at liberty, but were let go at several times": several
            & np.isfinite(back.at_liberty_yr),
        }
        for fault, rows in faults.items():
            bad = np.flatnonzero(rows & (back.count > 0))
            if len(bad):
                name, when = self.group_name(back.group[bad[0]]), self.when(back.step[bad[0]])
                raise ValueError(f"{name} are recovered in {when}, {fault}")
        if self.released is not None and np.any(self.returned > self.released * (1 + 1e-9)):
            group = int(np.argmax(self.returned - self.released))
            raise ValueError(
                f"{self.returned[group]:g} recoveries from only {self.released[group]:g} "
                f"{self.group_name(group)}"
            )
