"""What a predator eats: the contents of its stomachs, or its preferences and rate of feeding."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.names import refuse_unknown
from opmodel.observed.axes import (
    FRACTION,
    NOT_NEGATIVE,
    POSITIVE,
    Axes,
    Rule,
    distinct,
    listed_years,
)

#: In stomachs, the name of all prey that are not aged species.
OTHER = "other"
#: Rounding can leave the shares of a stomach this far from adding up to 1.
ROUNDING = 0.05
_FEEDING_RULES = {
    "stomach_fraction": FRACTION,
    "evac_a": NOT_NEGATIVE,
    "evac_b": Rule(-1, 1, "between -1 and 1, per degree Celsius"),
    "size_a": POSITIVE,
    "size_b": POSITIVE,
}
FEEDING_COLUMNS = tuple(_FEEDING_RULES)


class ByPrey(Mapping[str, Any]):
    """A table for each prey. It cannot be changed, and can be sent to another process."""

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self._tables = dict(tables)

    def __getitem__(self, prey: str) -> Any:
        return self._tables[prey]

    def __iter__(self) -> Any:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return repr(self._tables)


@dataclass(frozen=True, eq=False, kw_only=True)
class Stomachs:
    """One predator's stomach contents, as shares by weight, for classic MSVPA.

    A class whose shares are all 0 in a year was not sampled then. Other shares add up to 1.

    Parameters
    ----------
    year
        The years in which stomachs were sampled.
    shares
        For each aged species that was found, by name, ``[sampled year, class, prey age]``.
    other
        ``[sampled year, class]``: the share of all other food.
    """

    year: Any
    shares: Mapping[str, Any] = field(default_factory=dict)
    other: Any = 0.0

    @property
    def total(self) -> Floats:
        """``[sampled year, class]``: the sum of the shares."""
        return np.asarray(self.other + sum(share.sum(axis=2) for share in self.shares.values()))

    def _checked(
        self, predator: str, classes: dict[str, Any], years: Floats, ages: Mapping[str, Floats]
    ) -> tuple[Self, list[str]]:
        """A copy with full tables, and any caution about shares that fall short of 1."""
        owner = f"stomachs of {predator}"
        refuse_unknown(f"prey in the {owner}:", self.shares, ages)
        sampled = {"year": listed_years(owner, self.year, years), **classes}
        axes = Axes(owner, sampled)
        shares = {
            prey: Axes(owner, sampled | {"prey age": ages[prey]}).table(
                f"the share of {prey}", share, FRACTION
            )
            for prey, share in self.shares.items()
        }
        other = axes.table("the share of other food", self.other, FRACTION)
        full = replace(self, year=sampled["year"], shares=ByPrey(shares), other=other)
        total = full.total
        axes.refuse("the sum of the shares", total, total > 1 + ROUNDING, "1, to within rounding")
        short = (total > 0) & (total < 1 - ROUNDING)
        if not short.any():
            return full, []
        return full, [
            f"{owner}: the shares add up to only {total[short][0]:.3g} at {axes.place(short)}, "
            f"and were scaled up to 1; if the rest is other food, give it as prey {OTHER!r}"
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class Feeding:
    """One predator's rate of feeding and its preferences, for MSVPA-X.

    Each table is ``[class, season]``. One value, or one row of seasons, serves for all classes.

    Parameters
    ----------
    stomach_fraction
        The mean weight of the stomach's contents over the body's. A class with 0 eats nothing.
    evac_a, evac_b
        The stomach empties at ``evac_a * exp(evac_b * temp_c)`` an hour.
    size_a, size_b
        The shapes of the beta density of preference for prey length over predator length.
    rank
        For each aged species or other food, by name: 1 is the most liked, and 0 is not eaten.
        Only the order counts, and tied prey share their mean rank.
    overlap
        For each ranked prey, by name, from 0 (never met) to 1, which is the default.
    """

    stomach_fraction: Any
    evac_a: Any
    evac_b: Any
    size_a: Any
    size_b: Any
    rank: Mapping[str, Any]
    overlap: Mapping[str, Any] = field(default_factory=dict)

    def _checked(self, axes: Axes, prey: Sequence[str]) -> Self:
        refuse_unknown(f"prey in the {axes.owner}:", self.rank, prey)
        refuse_unknown(f"ranked prey in the {axes.owner}:", self.overlap, self.rank)
        rates = {
            name: axes.table(name, getattr(self, name), rule)
            for name, rule in _FEEDING_RULES.items()
        }
        rank = {name: axes.table(f"the rank of {name}", self.rank[name]) for name in self.rank}
        overlap = {
            name: axes.table(f"the overlap with {name}", self.overlap.get(name, 1.0), FRACTION)
            for name in rank
        }
        return replace(self, rank=ByPrey(rank), overlap=ByPrey(overlap), **rates)


@dataclass(frozen=True, eq=False, kw_only=True)
class Seasons:
    """The parts of the year in which MSVPA-X works out feeding, in order from its start.

    Parameters
    ----------
    names
        What each season is called.
    days, temp_c
        ``[year, season]``: its length, and the water's temperature in degrees Celsius.
    """

    names: Sequence[Any] = ("1",)
    days: Any = 365.0
    temp_c: Any

    def _checked(self, years: Floats) -> tuple[Self, list[str]]:
        """A copy with full tables, and any caution about seasons that do not make a year."""
        limits.check("seasons", len(self.names), limits.SEASONS)
        names = distinct("season", self.names)
        axes = Axes("seasons", {"year": years, "season": names})
        days = axes.table("days", self.days, Rule(POSITIVE.least, 366, "above 0, and at most 366"))
        temp_c = axes.table("temp_c", self.temp_c, Rule(-5, 45, "between -5 and 45 Celsius"))
        full, total = replace(self, names=names, days=days, temp_c=temp_c), days.sum(axis=1)
        odd = np.abs(total - 365) > 7
        if not odd.any():
            return full, []
        year, length = years[odd][0], total[odd][0]
        return full, [
            f"the seasons of year {year:g} add up to {length:g} days, which is not a year"
        ]
