"""The samplers of tag releases and recoveries, with the true M and Z of the tagged fish.

The fates of the fish are drawn in `simulator` for several regions, and in `return_simulator` for
one.
"""

from collections.abc import Collection

import numpy as np

from opmodel.core.streams import Streams
from opmodel.stock.projection import Population
from opmodel.stock.sampler import Sample, Sampler
from opmodel.tagging.design import ReturnProgramme, TagProgramme
from opmodel.tagging.return_simulator import simulate_returns
from opmodel.tagging.simulator import TagRun, simulate_tags


class TagSampler(Sampler[TagProgramme]):
    """A tagging programme in the last years of the run."""

    section = "tagging"
    records = ("tags",)

    def check(self) -> None:
        self.stock.check_years("tagging.releases", self.design.years)
        self.stock.check_ages("tagging.ages", self.design.ages)

    def cells(self) -> int:
        steps, regions = self.design.shape
        return (steps * regions) ** 2

    def observe(self, population: Population, streams: Streams, wanted: Collection[str]) -> Sample:
        if "tags" not in wanted:
            return Sample()
        runs = simulate_tags(self.design, population, streams)
        at_liberty = {
            "M": np.array([run.m for run in runs]),
            "Z": np.array([run.z for run in runs]),
        }
        m, z = np.array([_between_releases(run) for run in runs]).reshape(-1, 2).T
        between_releases = {"M": m, "Z": z}
        return Sample(
            inputs={"tags": [run.data for run in runs]},
            truths={"time at liberty": at_liberty, "release years": between_releases},
            hidden={"tag_runs": runs},
        )


def _between_releases(run: TagRun) -> tuple[float, float]:
    """The mean M and Z from the first release to the last, of those that gave any recovery."""
    (steps,) = run.data.recoveries.sum(axis=(1, 2, 3)).nonzero()
    if len(steps) < 2:
        return np.nan, np.nan
    m, z = run.m_by_step[steps[0] : steps[-1]], run.z_by_step[steps[0] : steps[-1]]
    return m.sum() / len(m), z.sum() / len(z)


class ReturnSampler(Sampler[ReturnProgramme]):
    """A programme of tag returns in the last years of the run."""

    section = "tag_returns"
    records = ("returns",)

    def check(self) -> None:
        self.stock.check_years("tag_returns.releases", self.design.years)
        self.stock.check_ages("tag_returns.ages", self.design.ages)

    def cells(self) -> int:
        return sum(self.design.releases) + 4 * len(self.design.releases) * len(self.design.fleets)

    def observe(self, population: Population, streams: Streams, wanted: Collection[str]) -> Sample:
        if "returns" not in wanted:
            return Sample()
        rows = range(len(streams))
        runs = [simulate_returns(self.design, population, streams, row) for row in rows]
        truth = {"M": np.array([run.m for run in runs]), "Z": np.array([run.z for run in runs])}
        return Sample({"returns": [run.data for run in runs]}, {"tagged groups": truth})
