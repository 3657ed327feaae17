"""What a catch-at-age assessment sees: the catch, indices of abundance, and biology.

`AssessmentData` holds a `Series` for the catch and for each index. It can be written as the tidy
tables that a user keeps, and has a made-up example without noise.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats, read_only
from opmodel.core.names import refuse_unknown
from opmodel.core.reprs import short_repr, span
from opmodel.observed.record import (
    FRACTION,
    NOT_NEGATIVE,
    Axes,
    Columns,
    Record,
    Rule,
    Tables,
    successive,
)

UNITS = ("numbers", "weight")
ESTIMATED_CURVES = ("logistic", "dome")


class Grid(NamedTuple):
    """An assessment's years and ages, which give its tables their shapes and name their cells."""

    year: Floats
    age: Floats

    def spread(self, name: str, values: Any, by: str) -> Floats:
        """Return a read-only table ``by`` "year", "age" or "year and age", repeating as needed."""
        shape = self._axes(by).shape
        try:
            numbers = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be numbers, by {by}") from None
        try:
            return np.asarray(read_only(np.broadcast_to(numbers, shape)))
        except ValueError:
            raise ValueError(
                f"{name} has shape {numbers.shape} where {shape}, by {by}, is needed"
            ) from None

    def refuse(self, name: str, values: Floats, by: str, bad: Any, rule: str) -> None:
        """Raise a ValueError that names the first cell that is ``bad``, if there is one."""
        self._axes(by).refuse(name, values, bad, rule)

    def table(
        self, name: str, values: Any, by: str, rule: Rule = NOT_NEGATIVE, gaps: bool = False
    ) -> Floats:
        """As `spread`, for numbers that keep a rule. With ``gaps``, NaN is allowed."""
        return np.asarray(self._axes(by).table(name, self.spread(name, values, by), rule, gaps))

    def _axes(self, by: str) -> Axes:
        return Axes("", {axis: getattr(self, axis) for axis in by.split(" and ")})


@short_repr("name", "total", "total_unit", "at_age", "timing", "curve")
@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """The catch, or one index: a total for each year, and how it is made up by age.

    One value may serve for all years, and one row of ages for all years. The `AssessmentData` that
    holds a series checks it, and fills its tables out.

    Parameters
    ----------
    name
        What the series is called.
    total
        For each year, over the ages observed in it. NaN is unknown. A catch of 0 means no fishing;
        an index of 0 is not fitted.
    cv
        The coefficient of variation of each total. Where no total is fitted and none is given, 1.
    at_age
        ``[year, age]``, on any scale, since only each year's shares are used. NaN marks an age that
        was not observed, and so is in neither the shares nor the total. A row of zeros says which
        ages a total covers, in a year with no composition.
    sample_size
        The effective number of fish behind each year's shares. NaN counts as 0, which ignores them.
    total_unit, age_unit
        "numbers" or "weight": what ``total`` and ``at_age`` measure.
    weight
        ``[year, age]``: the weight of one fish. It is needed for the catch, and for any weight.
    timing
        When in the year an index is taken, from 0 to 1. None is the average over the year, and is
        what the catch has.
    curve
        An index's selectivity: "logistic" or "dome" to be estimated, or "given". An index with no
        composition to fit becomes "given". The catch's curves are those of the fishery's blocks.
    selectivity
        By age: the curve that is used when it is "given".
    """

    name: str
    total: Any
    cv: Any
    at_age: Any = 0.0
    sample_size: Any = 0.0
    total_unit: str = "numbers"
    age_unit: str = "numbers"
    weight: Any = None
    timing: float | None = None
    curve: str = "logistic"
    selectivity: Any = 1.0

    @property
    def observed(self) -> Any:
        """``[year, age]``: whether each age is in that year's total and shares."""
        return ~np.isnan(self.at_age)

    @property
    def shares(self) -> Floats:
        """``[year, age]``: rows that add up to 1, or are all 0. An unobserved age has 0."""
        values = np.nan_to_num(self.at_age)
        sums = values.sum(axis=1, keepdims=True)
        return np.asarray(values / np.where(sums > 0, sums, 1))

    @property
    def fitted_sample_size(self) -> Floats:
        """``sample_size``, but 0 in a year without a positive total, fish at age or two ages."""
        has_fish = np.nansum(self.at_age, axis=1) > 0
        usable = (self.total > 0) & has_fish & (self.observed.sum(axis=1) > 1)
        return np.where(usable, self.sample_size, 0.0)

    @property
    def total_per_fish(self) -> Floats:
        """``[year, age]``: what a fish adds to the total: 1, its weight, or 0 if unobserved."""
        return self._per_fish(self.total_unit)

    @property
    def share_per_fish(self) -> Floats:
        """``[year, age]``: the same for ``at_age``."""
        return self._per_fish(self.age_unit)

    def _per_fish(self, unit: str) -> Floats:
        return np.where(self.observed, self.weight if unit == "weight" else 1.0, 0.0)

    def checked(self, grid: Grid) -> Self:
        """Return a copy whose tables are full and read-only. A fault is refused, with its place.

        Parameters
        ----------
        grid
            The assessment's years and ages.
        """
        try:
            self._check_choices()
            full = self._filled(grid)
        except ValueError as error:
            raise ValueError(f"series {self.name!r}: {error}") from None
        return full

    def _check_choices(self) -> None:
        refuse_unknown("unit", (self.total_unit, self.age_unit), UNITS)
        refuse_unknown("curve", (self.curve,), (*ESTIMATED_CURVES, "given"))
        if self.weight is None and "weight" in (self.total_unit, self.age_unit):
            raise ValueError("it is in weight, so it needs the weight of a fish at each age")
        if self.timing is not None and not 0 <= self.timing <= 1:
            raise ValueError(f"timing is {self.timing:g}; it must be between 0 and 1")

    def _filled(self, grid: Grid) -> Self:
        total = grid.table("total", self.total, "year", gaps=True)
        if not np.any(total > 0):
            raise ValueError("no year has a total above 0")
        cv = grid.spread("cv", self.cv, "year")
        has_cv = np.isfinite(cv) & (cv > 0)
        grid.refuse("cv", cv, "year", (total > 0) & ~has_cv, "a number above 0")
        size = grid.table("sample_size", self.sample_size, "year", gaps=True)
        weight = self.weight
        full = replace(
            self,
            total=total,
            cv=read_only(np.where(has_cv, cv, 1.0)),
            at_age=grid.table("at_age", self.at_age, "year and age", gaps=True),
            sample_size=read_only(np.nan_to_num(size)),
            weight=None if weight is None else grid.table("weight", weight, "year and age"),
            selectivity=grid.table("selectivity", self.selectivity, "age"),
        )
        impossible = (total > 0) & ~full.total_per_fish.any(axis=1)
        rule = "0 or unknown, since no age is observed then, or none has any weight"
        grid.refuse("total", total, "year", impossible, rule)
        return full


# The example


def _example_fields() -> dict[str, Any]:
    """The fields of an `AssessmentData`: an unfished stock with an M of 0.2, then a fishery."""
    m, age = 0.2, np.arange(1.0, 11)
    full_f = np.interp(np.arange(20), [0, 12, 19], [0.02, 0.5, 0.15])
    f = full_f[:, None] / (1 + np.exp(-(age - 3) / 0.7))
    z = m + f
    numbers: Floats = np.tile(1000 * np.exp(-m * (age - 1)), (len(f), 1))
    numbers[0, -1] /= 1 - np.exp(-m)
    for year in range(1, len(f)):
        survivors = numbers[year - 1] * np.exp(-z[year - 1])
        numbers[year, 1:] = survivors[:-1]
        numbers[year, -1] += survivors[-1]
    weight = 5 * (1 - np.exp(-0.3 * age)) ** 3
    caught = numbers * f / z * (1 - np.exp(-z))
    seen = 0.01 * numbers * np.exp(-0.5 * z) / (1 + np.exp(-(age - 2) / 0.7))
    catch = Series(
        name="catch",
        total=caught @ weight,
        cv=0.05,
        at_age=caught,
        sample_size=200,
        total_unit="weight",
        weight=weight,
    )
    survey = Series(
        name="survey", total=seen.sum(axis=1), cv=0.2, at_age=seen, sample_size=200, timing=0.5
    )
    return {
        "year": np.arange(2001, 2021),
        "age": age,
        "catch": catch,
        "indices": (survey,),
        "maturity": 1 / (1 + np.exp(-(age - 3) / 0.5)),
        "stock_weight": weight,
    }


# The tables

TABLES = ("biology", "years", "series", "totals", "at_age", "selectivity", "settings")
#: The timing of a series that is spread over the year.
ALL_YEAR = "all year"


def _make_tables(data: "AssessmentData") -> Tables:
    """Return the `TABLES` of an `AssessmentData`. Only given curves make a ``selectivity``."""
    year = data.year.astype(np.int64)
    age = np.array([*(f"{age:g}" for age in data.age[:-1]), f"{data.plus_group:g}+"])
    tables = {
        "biology": _biology(data, year, age),
        "years": {
            "year": year,
            "block": data.block + 1,
            "curve": np.array(data.block_curves)[data.block],
            "recruit_sd": data.recruit_sd,
        },
        "series": {
            "series": [series.name for series in data.series],
            "kind": ["catch"] + ["index"] * len(data.indices),
            "total_unit": [series.total_unit for series in data.series],
            "age_unit": [series.age_unit for series in data.series],
            "timing": [
                ALL_YEAR if series.timing is None else series.timing for series in data.series
            ],
            "curve": ["", *(index.curve for index in data.indices)],
        },
        "totals": _stack(_totals(series, year) for series in data.series),
        "at_age": _stack(
            _at_age(series, year, age, series is data.catch) for series in data.series
        ),
        "settings": {"setting": ["steepness"], "value": [data.steepness]},
    }
    given = [index for index in data.indices if index.curve == "given"]
    if given:
        tables["selectivity"] = _stack(
            {"series": [index.name] * len(age), "age": age, "selectivity": index.selectivity}
            for index in given
        )
    return tables


def _biology(data: "AssessmentData", year: Any, age: Any) -> Columns:
    columns = {"year": year.repeat(len(age)), "age": np.tile(age, len(year))}
    names = ["maturity", "stock_weight", "catch_weight", "m_before_spawning", "f_before_spawning"]
    if data.m is not None:
        names.append("m")
    return columns | {name: getattr(data, name).ravel() for name in names}


def _totals(series: Series, year: Any) -> Columns:
    """A row for each year whose total is known."""
    known = ~np.isnan(series.total)
    return {
        "series": [series.name] * int(known.sum()),
        "year": year[known],
        "total": series.total[known],
        "cv": series.cv[known],
        "sample_size": series.sample_size[known],
    }


def _at_age(series: Series, year: Any, age: Any, is_catch: bool) -> Columns:
    """A row for each observed cell. The catch's weights are in the table of biology instead."""
    row, column = np.nonzero(series.observed)
    has_weight = series.weight is not None and not is_catch
    return {
        "series": [series.name] * len(row),
        "year": year[row],
        "age": age[column],
        "value": series.at_age[row, column],
        "weight": series.weight[row, column] if has_weight else np.full(len(row), np.nan),
    }


def _stack(parts: Iterable[Columns]) -> Columns:
    """Join tables that have the same columns."""
    tables = list(parts)
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


# The record


@short_repr(
    year=lambda data: span(data.year),
    age=lambda data: span(data.age),
    series=lambda data: [series.name for series in data.series],
    cautions=lambda data: data.cautions,
)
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
        return cls(**_example_fields())

    def tables(self) -> Tables:
        """The data as a folder of tidy tables."""
        return {f"assessment/{name}": columns for name, columns in _make_tables(self).items()}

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
