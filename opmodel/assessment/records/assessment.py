"""What a catch-at-age assessment sees: the catch, indices of abundance, and biology."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from opmodel.assessment.records.assessment_example import example_fields
from opmodel.assessment.records.assessment_series import ESTIMATED_CURVES, Grid, Series
from opmodel.assessment.records.assessment_tables import TABLES, tables_of
from opmodel.core import limits
from opmodel.core.arrays import Floats, read_only
from opmodel.core.names import refuse_unknown
from opmodel.observed.axes import FRACTION, successive
from opmodel.observed.record import Record, Tables


@dataclass(frozen=True, eq=False, kw_only=True)
class AssessmentData(Record):
    """One fishery's catch, any indices of abundance, and the stock's biology, by year and age.

    Wherever a table is ``[year, age]``, one value or one row of ages serves for all years.

    Parameters
    ----------
    year, age
        Successive whole years and ages. The last age is a plus group.
    catch
        The catch of all fleets, as a `Series` with its weights at age.
    indices
        A `Series` for each index of abundance.
    maturity, stock_weight
        ``[year, age]``. Their product is the spawning output of a fish, so where output is known
        directly it stands as ``maturity``, with a weight of 1.
    m
        ``[year, age]``: the M that came with the data. Simulated data have None.
    m_before_spawning, f_before_spawning
        ``[year, age]``: the shares of the year's M and F that come before spawning.
    block
        For each year, the position from 0 of its block: the years that share a fishery's curve.
    block_curves
        For each block, "logistic" or "dome".
    steepness, recruit_sd
        The Beverton-Holt steepness, and for each year the log SD of recruitment about that curve.
    cautions
        What was guessed in reading them. Every estimate from them gets the status caution.
    notes
        What was pooled, ignored or left at a default, and puts no estimate in doubt.

    Examples
    --------
    >>> catch = Series(name="catch", total=[80, 95], cv=0.1, total_unit="weight", weight=[1, 2])
    >>> data = AssessmentData(year=[2001, 2002], age=[1, 2], catch=catch, maturity=[0, 1])
    >>> data.catch_weight.tolist()
    [[1.0, 2.0], [1.0, 2.0]]
    """

    argument = "assessment"
    meaning = "catch, indices and biology by year and age, an AssessmentData"
    files = tuple(f"assessment/{name}" for name in TABLES)

    year: Any
    age: Any
    catch: Series
    indices: tuple[Series, ...] = ()
    maturity: Any
    stock_weight: Any = 1.0
    m: Any = None
    m_before_spawning: Any = 0.0
    f_before_spawning: Any = 0.0
    block: Any = 0
    block_curves: tuple[str, ...] = ("logistic",)
    steepness: float = 1.0
    recruit_sd: Any = 0.6
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        limits.check("years in an assessment", np.size(self.year), limits.ASSESSED_YEARS)
        limits.check("ages in an assessment", np.size(self.age), limits.ASSESSED_AGES)
        limits.check("indices", len(self.indices), limits.INDICES)
        for name in ("year", "age"):
            self._set(name, successive(name, getattr(self, name)))
        if self.age[0] < 0 or self.age[-1] > limits.AGE:
            raise ValueError(f"ages must lie between 0 and {limits.AGE}")
        for name in ("block_curves", "cautions", "notes"):
            self._set(name, tuple(getattr(self, name)))
        grid = Grid(self.year, self.age)
        self._freeze_biology(grid)
        self._freeze_blocks(grid)
        self._freeze_series(grid)

    @property
    def plus_group(self) -> float:
        """The age that stands for itself and all older ages."""
        return float(self.age[-1])

    @property
    def series(self) -> tuple[Series, ...]:
        """The catch, and then the indices."""
        return (self.catch, *self.indices)

    @property
    def catch_weight(self) -> Floats:
        """``[year, age]``: the weight of a fish in the catch."""
        return np.asarray(self.catch.weight)

    @property
    def fecundity(self) -> Floats:
        """``[year, age]``: the spawning output of a fish."""
        return np.asarray(self.maturity * self.stock_weight)

    @classmethod
    def example(cls) -> Self:
        """Twenty years of noise-free catch and survey data, with an M of 0.2."""
        return cls(**example_fields())

    def tables(self) -> Tables:
        """The data as a folder of tidy tables."""
        return {f"assessment/{name}": columns for name, columns in tables_of(self).items()}

    def _freeze_biology(self, grid: Grid) -> None:
        for name in ("maturity", "stock_weight"):
            self._set(name, grid.table(name, getattr(self, name), "year and age"))
        for name in ("m_before_spawning", "f_before_spawning"):
            self._set(name, grid.table(name, getattr(self, name), "year and age", FRACTION))
        if self.m is not None:
            self._set("m", grid.table("m", self.m, "year and age"))
        if not self.fecundity.any():
            raise ValueError("no fish spawns: maturity or stock_weight is 0 at every year and age")
        if not 0.2 < self.steepness <= 1:
            raise ValueError(f"steepness is {self.steepness:g}; it must be above 0.2 and at most 1")
        sd = grid.table("recruit_sd", self.recruit_sd, "year")
        grid.refuse("recruit_sd", sd, "year", sd == 0, "above 0")
        self._set("recruit_sd", sd)

    def _freeze_blocks(self, grid: Grid) -> None:
        refuse_unknown("fishery curve", self.block_curves, ESTIMATED_CURVES)
        block, known = grid.spread("block", self.block, "year"), range(len(self.block_curves))
        rule = f"the position, from 0, of one of the {len(known)} block_curves"
        grid.refuse("block", block, "year", ~np.isin(block, known), rule)
        unused = np.setdiff1d(known, block)
        if len(unused):
            raise ValueError(f"block {unused[0]} has a curve, but no year")
        self._set("block", read_only(block, np.int64))

    def _freeze_series(self, grid: Grid) -> None:
        names = [series.name for series in self.series]
        for name in names:
            if not name.strip():
                raise ValueError("every series needs a name")
            if names.count(name) > 1:
                raise ValueError(f"two series are called {name!r}; each needs a name of its own")
        if self.catch.weight is None:
            raise ValueError("the catch needs the weight of a fish at each age")
        if self.catch.timing is not None:
            raise ValueError("the catch is taken all year, so it cannot have a timing")
        self._set("catch", self.catch.checked(grid))
        self._set("indices", tuple(_checked_index(index, grid) for index in self.indices))


def _checked_index(index: Series, grid: Grid) -> Series:
    """Check an index. With no composition to estimate a curve from, it keeps its given one."""
    index = index.checked(grid)
    if index.curve != "given" and index.fitted_sample_size.any():
        return index
    unseen = (index.total > 0) & ~(index.total_per_fish * index.selectivity).any(axis=1)
    rule = "0 or unknown, since the given selectivity is 0 at every age observed then"
    grid.refuse(f"series {index.name!r}: total", index.total, "year", unseen, rule)
    return replace(index, curve="given")
