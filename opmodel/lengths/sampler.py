"""The ``lengths`` section of a study, and its sampler of fish that are measured and not aged.

They give length frequencies through the year, and yearly mean lengths.
"""

from collections.abc import Collection
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field
from scipy.special import ndtr

from opmodel.core import limits
from opmodel.core.arrays import Floats, log_sd, lognormal
from opmodel.core.settings import Positive, Settings, Spread, as_list
from opmodel.core.streams import Streams
from opmodel.lengths.records import LengthFrequencies, MeanLengths
from opmodel.stock.fishing import Selectivity
from opmodel.stock.projection import Population
from opmodel.stock.sampler import Sample, Sampler

#: By default a bin is about this share of Linf, taken down to one of these times a power of ten.
_BIN_OVER_LINF, _ROUND_WIDTHS = 1 / 25, (1, 2, 5)
#: Bins reach this many log SDs past the longest mean length. The last takes any longer fish.
_REACH = 5


class LengthDesign(Settings):
    """The ``lengths`` section of a study: samples of fish that are only measured.

    Parameters
    ----------
    fish, years
        The fish in each sample, and how many last years have counts by length.
    steps
        The steps of the year, from 1, at whose start a sample is taken; by default, all.
    bin_cm
        The width of a bin; by default, a round number near a 25th of Linf.
    source, selectivity
        Whether fish come from the population or from its catch, and the sampling gear's curve.
    length_cv
        The spread of length within an age and growth group, which does not last or affect fishing.
    effective_fish
        For clustered catches: each sample is only as precise as this many independent fish.
    mean_years, lc_cm
        How many last years have a mean length, and the length that fish must reach to count in it.
        That is taken to a bin's edge; by default, the one above the commonest length.
    effort_cv
        The error in each of those years' effort, which is otherwise F on fully selected fish.
    """

    fish: Annotated[int, Field(ge=1, le=limits.SAMPLED_FISH)] = 300
    years: Annotated[int, Field(ge=1)] = 1
    steps: (
        Annotated[
            tuple[Annotated[int, Field(ge=1)], ...], BeforeValidator(as_list), Field(min_length=1)
        ]
        | None
    ) = None
    bin_cm: Positive | None = None
    source: Literal["population", "catch"] = "catch"
    selectivity: Selectivity = Selectivity()
    length_cv: Annotated[float, Field(gt=0, le=1)] = 0.03
    effective_fish: Annotated[float, Field(gt=1)] | None = None
    mean_years: Annotated[int, Field(ge=0, le=limits.ASSESSED_YEARS)] = 0
    lc_cm: Positive | None = None
    effort_cv: Spread = 0.0


class LengthSampler(Sampler[LengthDesign]):
    """Multinomial counts by length, or Dirichlet-multinomial ones if catches are clustered."""

    section = "lengths"
    records = ("lengths", "mean_lengths")

    def check(self) -> None:
        stock, design = self.stock, self.design
        stock.check_years("lengths.years", design.years)
        stock.check_years("lengths.mean_years", design.mean_years)
        steps = design.steps or ()
        if len(set(steps)) < len(steps) or max(steps, default=1) > stock.steps:
            raise ValueError(f"lengths.steps must be different steps of the year's {stock.steps}")
        fished = stock.fishing.full_f(stock.years)[-design.years :].any()
        if design.source == "catch" and not fished:
            raise ValueError('the sampled years have no catch: set lengths.source = "population"')
        if design.effective_fish and design.effective_fish >= design.fish:
            raise ValueError("lengths.effective_fish must be less than lengths.fish")
        limits.check("bins of length", self._longest_cm() / self._bin_cm(), limits.LENGTH_BINS)
        limits.check("samples of lengths", design.years * len(self._steps()), limits.LENGTH_SAMPLES)
        seasons = stock.steps if stock.growth.seasonal_amplitude else 1
        classes = len(stock.ages()) * stock.steps * len(stock.growth.linf_ratios()) * seasons
        what = "classes of fish times bins of length"
        limits.check(what, classes * len(self.edges_cm()), limits.STEPPED_CELLS)

    def lacks(self) -> dict[str, str]:
        return {} if self.design.mean_years else {"mean_lengths": "lengths.mean_years"}

    def years_in_detail(self) -> int:
        return max(self.design.years, self.design.mean_years)

    def edges_cm(self) -> Floats:
        """The edges of the bins, from 0 to beyond any fish."""
        width = self._bin_cm()
        return np.round(width * np.arange(np.ceil(self._longest_cm() / width) + 1), 10)

    def observe(self, population: Population, streams: Streams, wanted: Collection[str]) -> Sample:
        design, last = self.design, self.stock.years
        with_means = "mean_lengths" in wanted and design.mean_years > 0
        if "lengths" not in wanted and not with_means:
            return Sample()
        count = self.years_in_detail() if with_means else design.years
        years = range(last + 1 - count, last + 1)
        bins = _Bins(self.edges_cm(), log_sd(design.length_cv))
        inputs: dict[str, list[Any]] = {"lengths": [], "mean_lengths": []}
        for row in range(len(streams)):
            counts = np.array([self._year(population, streams, row, y, bins) for y in years])
            inputs["lengths"].append(self._frequencies(counts[-design.years :], bins.edges))
            means = (
                self._means(counts.sum(axis=1), bins.edges, streams, row) if with_means else None
            )
            inputs["mean_lengths"].append(means)
        return Sample(inputs)

    def _steps(self) -> list[int]:
        """The sampled steps of the year, from 0."""
        return sorted(step - 1 for step in self.design.steps or range(1, self.stock.steps + 1))

    def _bin_cm(self) -> float:
        if self.design.bin_cm:
            return self.design.bin_cm
        wanted = self.stock.growth.linf_cm * _BIN_OVER_LINF
        unit = 10.0 ** np.floor(np.log10(wanted))
        return float(max(unit * width for width in _ROUND_WIDTHS if unit * width <= wanted * 1.001))

    def _longest_cm(self) -> float:
        growth = self.stock.growth
        mean = growth.length_cm(self.stock.ages() + 1).max() + _REACH * growth.length_sd_cm
        spread = np.exp(_REACH * log_sd(self.design.length_cv))
        return float(mean * growth.linf_ratios().max() * spread)

    def _year(
        self, population: Population, streams: Streams, row: int, year: int, bins: "_Bins"
    ) -> Floats:
        """One year's counts by step and bin. Each year has a stream, counted from the last."""
        design, counts = self.design, []
        rng = streams.generator(row, f"lengths {self.stock.years - year}")
        for step in self._steps():
            now = population.moment(row, year, step)
            fish = now.caught if design.source == "catch" else now.numbers
            fish = fish * design.selectivity.at(now.age, now.length_cm)
            shares = fish @ bins.chances(now.length_cm)
            if not shares.sum() > 0:
                counts.append(np.zeros(len(shares)))
                continue
            if design.effective_fish:
                # This concentration gives counts the variance of that many independent fish.
                n, effective = design.fish, design.effective_fish
                shares = rng.dirichlet(
                    shares / shares.sum() * n * (effective - 1) / (n - effective)
                )
            counts.append(rng.multinomial(design.fish, shares / shares.sum()).astype(float))
        return np.array(counts)

    def _frequencies(self, counts: Floats, edges: Floats) -> LengthFrequencies | None:
        """The samples, from the shortest bin that has a fish to the longest."""
        used = np.flatnonzero(counts.any(axis=(0, 1)))
        if not used.size:
            return None
        years = np.arange(self.stock.years - len(counts), self.stock.years) + 1.0
        time = years[:, None] + np.array(self._steps()) / self.stock.steps
        count = counts.reshape(time.size, -1)[:, used[0] : used[-1] + 1]
        return LengthFrequencies(edges_cm=edges[used[0] : used[-1] + 2], count=count, time=time)

    def _means(
        self, counts: Floats, edges: Floats, streams: Streams, row: int
    ) -> MeanLengths | None:
        design, stock = self.design, self.stock
        counts = counts[-design.mean_years :]
        first = counts.sum(axis=0).argmax() + 1
        if design.lc_cm:
            first = np.abs(edges - design.lc_cm).argmin()
        counts, middles = counts[:, first:], (edges[first:-1] + edges[first + 1 :]) / 2
        n = counts.sum(axis=1)
        if not n.any():
            return None
        normal = streams.generator(row, "effort of lengths").standard_normal(len(n))[::-1]
        effort = stock.fishing.full_f(stock.years)[-len(n) :]
        return MeanLengths(
            year=np.arange(stock.years - len(n), stock.years) + 1,
            mean_length_cm=counts @ middles / np.maximum(n, 1),
            n=n,
            lc_cm=float(edges[first]),
            effort=effort * lognormal(normal, log_sd(design.effort_cv)),
        )


class _Bins:
    """The chance that a fish of each mean length is measured in each bin."""

    #: The tables are kept for this many sets of lengths: each step's, if growth is seasonal.
    _KEPT = limits.STEPS_PER_YEAR

    def __init__(self, edges: Floats, spread: float) -> None:
        self.edges, self._spread = edges, spread
        self._known: dict[bytes, Floats] = {}

    def chances(self, mean_cm: Floats) -> Floats:
        key = mean_cm.tobytes()
        if key not in self._known:
            if len(self._known) == self._KEPT:
                self._known.clear()
            median = np.log(np.maximum(mean_cm, 1e-9))[:, None] - self._spread**2 / 2
            shorter = ndtr((np.log(self.edges[1:-1]) - median) / self._spread)
            self._known[key] = np.maximum(np.diff(shorter, prepend=0, append=1), 0)
        return self._known[key]
