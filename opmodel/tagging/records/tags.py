"""Mark-recapture data by time step and region.

They may come with tests of how well processing plants' magnets find tags.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from opmodel.core import limits
from opmodel.core.arrays import Floats, Ints, read_only
from opmodel.core.reprs import short_repr, span
from opmodel.observed.record import Record, Tables


@short_repr("names", "seeded", "landings")
@dataclass(frozen=True, eq=False)
class PlantTests:
    """Batches of tags seeded into processing plants, and the landings that each plant handled.

    Parameters
    ----------
    names, region
        For each plant: its name and the index of its region.
    landings, magnet
        ``[step, plant]``: landings in any one unit, and whether a magnet was at work.
    plant, step, seeded, recovered, recovered_all
        For each batch: the plant's index, the step (it may lie outside the study), the tags
        seeded, those found on primary magnets and, if known, those found on all magnets.
    """

    names: tuple[str, ...]
    region: Ints
    landings: Floats
    magnet: NDArray[np.bool_]
    plant: Ints
    step: Ints
    seeded: Floats
    recovered: Floats
    recovered_all: Floats | None = None

    def __post_init__(self) -> None:
        types = {"region": np.int64, "plant": np.int64, "step": np.int64, "magnet": bool}
        for name, value in list(vars(self).items()):
            if name != "names" and value is not None:
                object.__setattr__(self, name, read_only(value, types.get(name, float)))
        if np.any((self.recovered < 0) | (self.recovered > self.seeded) | (self.seeded <= 0)):
            raise ValueError("a test batch must have tags seeded, and no more found than seeded")
        at_work = (self.magnet & (self.landings > 0)).any(axis=0)
        untested = np.setdiff1d(np.flatnonzero(at_work), self.plant)
        if len(untested):
            raise ValueError(
                f"plant {self.names[untested[0]]!r} has landings but no test batch; "
                "if it had no magnet, say so in the landings' magnet column"
            )

    def weights(self, regions: int) -> Floats:
        """The share of a region's landings that passed each magnet, ``[step, region, plant]``.

        Parameters
        ----------
        regions
            How many regions there are, including any without a plant.
        """
        landed = self.landings[:, None, :] * (self.region == np.arange(regions)[:, None])
        total = landed.sum(axis=2, keepdims=True)
        return np.asarray(landed * self.magnet[:, None, :] / np.where(total > 0, total, 1))


def check_tag_size(steps: int, regions: int) -> None:
    """Refuse a programme that is past the stated limits."""
    limits.check("time steps", steps, limits.STEPS)
    limits.check("regions", regions, limits.REGIONS)
    limits.check("time steps times regions", steps * regions, limits.STEP_REGIONS)


@short_repr()
class ReleaseTimes(NamedTuple):
    """When within their steps the tags were released, with an entry for each batch of them.

    Parameters
    ----------
    step, region
        The batch's positions in the data, from 0.
    elapsed
        The share of the step that had gone by: 0.75 for 1 October in a step of a year.
    released
        The tags in the batch.
    """

    step: Ints
    region: Ints
    elapsed: Floats
    released: Floats


@short_repr(
    released=lambda tags: tags.releases.sum(),
    recovered=lambda tags: tags.recoveries.sum(),
    year=lambda tags: span(tags.year),
    steps_per_year=lambda tags: tags.steps_per_year,
    regions=lambda tags: tags.regions,
    cautions=lambda tags: tags.cautions + tags.m_cautions,
)
@dataclass(frozen=True, eq=False)
class TagData(Record):
    """Releases and recoveries by time step and region.

    Parameters
    ----------
    releases, effort, efficiency
        ``[step, region]``. Efficiency is the reporting rate; leave it out if ``plants`` gives it,
        or if only Z is wanted.
    recoveries
        ``[release step, release region, recovery step, recovery region]``.
    tag_survival
        For each region, the share of released fish that survive tagging with their tag: 1 less
        the tagging mortality and any tag loss at once. If it differs from one release to another,
        give it by ``[step, region]``.
    plants
        The tests of the plants' magnets, and their landings. ``efficiency``, if given, is used
        in place of the regional means that these imply.
    steps_per_year, first_step, first_year
        The calendar: ``first_step`` is the first step's place in its year (7 for July).
    regions
        The regions' names; by default, their numbers from 1.
    cautions
        What was guessed in reading them. Every estimate from them gets the status caution.
    m_cautions
        The same, for guesses that matter only to the methods that tell M from F.
    effort_known
        False if there is no record of effort. ``effort`` is then 1 throughout.
    release_times
        When within their steps the tags were released; by default, at the start.
    """

    argument = "tags"
    meaning = "releases and recoveries, a TagData"
    files = tuple(
        f"tags/{name}"
        for name in ("releases", "recoveries", "effort", "efficiency", "plant_tests", "landings")
    )
    spans: ClassVar[Mapping[str, str]] = {
        "time at liberty": "over the tagged fish's time at liberty",
        "release years": "of the tagged fish, from the first release to the last",
    }

    releases: Floats
    recoveries: Floats
    effort: Floats
    tag_survival: Floats
    efficiency: Floats | None = None
    plants: PlantTests | None = None
    steps_per_year: int = 1
    first_step: int = 1
    first_year: int = 1
    regions: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    m_cautions: tuple[str, ...] = ()
    effort_known: bool = True
    release_times: ReleaseTimes | None = None

    def __post_init__(self) -> None:
        if np.ndim(self.releases) != 2:
            raise ValueError("releases must be a table by step and region")
        steps, regions = np.shape(self.releases)
        check_tag_size(steps, regions)
        if not 1 <= self.first_step <= self.steps_per_year:
            raise ValueError("first_step must lie between 1 and steps_per_year")
        names = tuple(self.regions) or tuple(str(r + 1) for r in range(regions))
        if len(names) != regions:
            raise ValueError(f"{len(names)} region names for {regions} regions")
        self._set("regions", names)
        self._freeze("releases", (steps, regions))
        self._freeze("effort", (steps, regions))
        self._freeze("recoveries", (steps, regions, steps, regions))
        by_release = np.ndim(self.tag_survival) == 2
        self._freeze("tag_survival", (steps, regions) if by_release else (regions,), most=1)
        if self.efficiency is not None:
            self._freeze("efficiency", (steps, regions), most=1)
        self._check_recoveries()
        if self.release_times is not None:
            self._freeze_times(self.release_times)

    def with_recoveries(self, recoveries: Floats, check: bool = True) -> Self:
        """The same programme with other recoveries. Only those are checked again.

        Parameters
        ----------
        recoveries
            As in the class.
        check
            Whether to check them. A simulation's need none.
        """
        other = object.__new__(type(self))
        vars(other).update(vars(self), recoveries=read_only(recoveries))
        if check:
            other._freeze("recoveries", self.recoveries.shape)
            other._check_recoveries()
        return other

    @property
    def batches(self) -> ReleaseTimes:
        """Every batch of releases with its time, which is 0 if ``release_times`` is not given."""
        if self.release_times is not None:
            return self.release_times
        step, region = np.nonzero(self.releases)
        return ReleaseTimes(step, region, np.zeros(len(step)), self.releases[step, region])

    @property
    def release_delay(self) -> float:
        """The mean time, in years, from the start of a step to the release of a tag in it."""
        times = self.release_times
        if times is None or not times.released.any():
            return 0.0
        return float(np.average(times.elapsed, weights=times.released)) / self.steps_per_year

    @property
    def season(self) -> Ints:
        """For each step, its place in the year, from 0."""
        return (np.arange(len(self.releases)) + self.first_step - 1) % self.steps_per_year

    @property
    def year(self) -> Ints:
        """For each step, its year."""
        elapsed = np.arange(len(self.releases)) + self.first_step - 1
        return self.first_year + elapsed // self.steps_per_year

    def place(self, step: int, region: int) -> str:
        """A step and region in words, such as "year 1967 month 5, region NC-SC".

        Parameters
        ----------
        step, region
            Their positions in the data, from 0.
        """
        when = f"year {self.year[step]}"
        if self.steps_per_year > 1:
            when += f" {self._step_name} {self.season[step] + 1}"
        return f"{when}, region {self.regions[region]}"

    def places(self, step: Ints, region: Ints | None = None, prefix: str = "") -> dict[str, Any]:
        """The columns of a table that say when and, given regions, where each row is.

        Parameters
        ----------
        step, region
            Each row's positions in the data, from 0.
        prefix
            Goes before each column's name, as in ``release_year``.
        """
        years, season = np.divmod(step + self.first_step - 1, self.steps_per_year)
        columns = {"year": self.first_year + years}
        if self.steps_per_year > 1:
            columns[self._step_name] = season + 1
        if region is not None:
            columns["region"] = np.array(self.regions)[region]
        return {prefix + name: values for name, values in columns.items()}

    @classmethod
    def example(cls) -> Self:
        """Five years of noise-free returns from one region, with an M of 0.2."""
        effort = np.array([1.0, 3, 2, 4, 1])
        z = 0.2 + 0.1 * effort
        lived = np.cumsum(z) - z
        caught = 0.1 * effort / z * -np.expm1(-z)
        returns = np.rint(np.triu(5000 * np.exp(lived[:, None] - lived) * caught))
        ones = np.ones((5, 1))
        return cls(10_000 * ones, returns[:, None, :, None], effort[:, None], ones[0], 0.5 * ones)

    def tables(self) -> Tables:
        """The data as the tables of a folder of tag files."""
        start, home, elapsed, released = self.batches
        releases = self.places(start, home)
        releases["released"] = released
        survival = np.broadcast_to(self.tag_survival, self.releases.shape)
        releases["tag_survival"] = survival[start, home]
        if self.release_times is not None:
            releases["time_in_step"] = elapsed
        start, home, step, region = np.nonzero(self.recoveries)
        recoveries = self.places(start, home, "release_") | self.places(step, region)
        recoveries["recovered"] = self.recoveries[start, home, step, region]
        step, region = np.indices(self.effort.shape).reshape(2, -1)
        everywhere = self.places(step, region)
        effort = everywhere | {"effort": self.effort.ravel()}
        tables = {"releases": releases, "recoveries": recoveries}
        if self.effort_known:
            tables["effort"] = effort
        if self.steps_per_year not in (1, 12):
            (effort if self.effort_known else releases)["steps_per_year"] = self.steps_per_year
        if self.efficiency is not None:
            tables["efficiency"] = everywhere | {"efficiency": self.efficiency.ravel()}
        if self.plants:
            tables |= self._plant_tables(self.plants)
        return {f"tags/{name}": columns for name, columns in tables.items()}

    @property
    def _step_name(self) -> str:
        return "month" if self.steps_per_year == 12 else "step"

    def _plant_tables(self, plants: PlantTests) -> Tables:
        names = np.array(plants.names)
        tests = {"plant": names[plants.plant]} | self.places(plants.step)
        tests |= {"seeded": plants.seeded, "recovered": plants.recovered}
        if plants.recovered_all is not None:
            tests["recovered_all"] = plants.recovered_all
        step, plant = np.indices(plants.landings.shape).reshape(2, -1)
        landings = {"plant": names[plant]} | self.places(step, plants.region[plant])
        landings["landings"] = plants.landings.ravel()
        landings["magnet"] = np.where(plants.magnet.ravel(), "yes", "no")
        return {"plant_tests": tests, "landings": landings}

    def _freeze(self, name: str, shape: tuple[int, ...], most: float = 1e300) -> None:
        """Check one array's shape and range, and keep a read-only copy of it."""
        values = read_only(getattr(self, name))
        if values.shape != shape:
            raise ValueError(f"{name} has shape {values.shape} where {shape} is needed")
        if not (values.min() >= 0 and values.max() <= most):
            at = tuple(np.argwhere(~((values >= 0) & (values <= most)))[0])
            where = self.place(at[-2], at[-1]) if len(at) > 1 else f"region {self.regions[at[0]]}"
            rule = "between 0 and 1" if most == 1 else "a number, 0 or more"
            raise ValueError(f"{name} in {where} is {values[at]:g}; it must be {rule}")
        self._set(name, values)

    def _freeze_times(self, given: ReleaseTimes) -> None:
        """Check the release times against the releases, and keep a read-only copy of them."""
        step, region = read_only(given.step, np.int64), read_only(given.region, np.int64)
        times = ReleaseTimes(step, region, read_only(given.elapsed), read_only(given.released))
        if not np.all((times.elapsed >= 0) & (times.elapsed < 1)):
            raise ValueError("a release's elapsed share of its step must be from 0 to under 1")
        total = np.zeros(self.releases.shape)
        np.add.at(total, (step, region), times.released)
        if not np.allclose(total, self.releases):
            raise ValueError("release_times must add up to the releases of each step and region")
        self._set("release_times", times)

    def _check_recoveries(self) -> None:
        """Refuse recoveries that come before their release, or that outnumber it."""
        by_step = self.recoveries.sum(axis=3)
        steps = np.arange(len(self.releases))
        too_early = by_step * (steps < steps[:, None, None])
        if too_early.any():
            released, region, recovered_in = np.argwhere(too_early)[0]
            at = self.place(
                recovered_in, int(self.recoveries[released, region, recovered_in].argmax())
            )
            raise ValueError(
                f"tags released in {self.place(released, region)} are recovered before "
                f"their release, in {at}"
            )
        total = by_step.sum(axis=2)
        too_many = total > self.releases
        if too_many.any():
            step, region = np.argwhere(too_many)[0]
            raise ValueError(
                f"{total[step, region]:g} recoveries from only {self.releases[step, region]:g} "
                f"tags released in {self.place(step, region)}"
            )
