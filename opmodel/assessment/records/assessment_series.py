"""One series of an assessment's data: the catch, or an index of abundance."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from opmodel.core.arrays import Floats, read_only
from opmodel.core.names import refuse_unknown
from opmodel.observed.axes import NOT_NEGATIVE, Axes, Rule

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
