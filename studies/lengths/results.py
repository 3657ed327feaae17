"""What a fit to lengths gives, whichever the method, and any growth that it takes as known."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from estimators.results import USABLE, Estimate, Verdict, joined
from opmodel.core.names import unknown
from studies.errors import InputError
from studies.io.groups import title_of
from studies.io.sources import as_source
from studies.life_history.read.stocks import Stocks, read_stocks
from studies.output.report import Report, Reportable

GROWTH = ("linf_cm", "k_per_yr")
#: The settings of mean-length that are for a series without effort, and for one with it.
WITHOUT_EFFORT = ("changes", "most_changes")
WITH_EFFORT = ("steps_per_year", "n_ages", "effort_before", "time_of_year", "m_per_yr")


@dataclass(frozen=True)
class KnownGrowth:
    """Any Linf and K that are taken as known, with their SDs and cautions.

    Parameters
    ----------
    values, sds, cautions
        Each by the name of its input, ``linf_cm`` or ``k_per_yr``.
    """

    values: Mapping[str, float] = field(default_factory=dict)
    sds: Mapping[str, float] = field(default_factory=dict)
    cautions: Mapping[str, str] = field(default_factory=dict)

    @property
    def curve(self) -> tuple[float, float]:
        """Linf and K, for a method that has both."""
        return self.values["linf_cm"], self.values["k_per_yr"]


class GrowthSource:
    """The growth that a method of mortality is given: by its settings, or else by a species."""

    def __init__(self, method: str, settings: Mapping[str, Any]) -> None:
        self._needed = () if method == "powell-wetherall" else GROWTH
        self._method, species = method, settings.get("species")
        self._species = None if species is None else as_source(species, "`species`")
        self._given = {name: _one(name, settings[name]) for name in GROWTH if name in settings}
        if self._species is not None and len(self._given) == len(GROWTH):
            raise InputError("`linf_cm` and `k_per_yr` give the growth, so `species` has no use")
        self._stocks = None if self._species is None else read_stocks(self._species)
        if self._stocks is None or len(self._stocks.names) == 1:
            self.of("")

    def of(self, group: str) -> KnownGrowth:
        """Give the growth of the group with this title. A table of stocks is searched by name."""
        values, sds, cautions = dict(self._given), {}, {}
        if self._stocks is not None:
            stock = self._stock(self._stocks, group)
            for name in GROWTH:
                if name not in values and not stock.inputs.missing(name)[0]:
                    values[name] = float(stock.inputs[name][0])
                    sds[name] = float(stock.sds[name][0]) if name in stock.sds else math.nan
                    cautions[name] = joined(*_cautions_about(stock, name))
        lacking = [name for name in self._needed if name not in values]
        if lacking:
            source = f", which {self._species} lacks" if self._stocks else ", or give `species`"
            wanted = " and ".join(f"`{name}`" for name in lacking)
            raise InputError(f"`method={self._method!r}` needs growth: give {wanted}{source}")
        return KnownGrowth(values, sds, cautions)

    def _stock(self, stocks: Stocks, group: str) -> Stocks:
        if len(stocks.names) == 1:
            return stocks
        if not group:
            raise InputError(f"{self._species} has {len(stocks.names)} stocks; give one, or `by`")
        for name in (group, group.partition(" ")[2]):
            if name in stocks.names:
                return stocks.only(name)
        raise InputError(f"{self._species}: {unknown('stock', group, stocks.names)}")


def _cautions_about(stock: Stocks, name: str) -> list[str]:
    cautions = stock.inputs.cautions(0)
    return [one.reason for one in cautions if not one.inputs or name in one.inputs]


def _one(name: str, value: Any) -> float:
    if hasattr(value, "__len__") or not 0 < value < math.inf:
        raise InputError(f"`{name}` must be one number above 0 for this method")
    return float(value)


METHOD_NAMES = {
    "elefan": "ELEFAN",
    "mixture": "Mixture of age classes",
    "catch-curve": "Length-converted catch curve",
    "powell-wetherall": "Powell-Wetherall",
    "beyer": "Beyer's M by length",
    "mean-length": "Mean length over the years",
}
#: The tables that are too long to print, and go only to files.
_BULKY = ("surface", "components", "points")


@dataclass(frozen=True, repr=False)
class LengthFit(Reportable):
    """One method's fit to one group's lengths, as `fit_lengths` returns it.

    Parameters
    ----------
    verdict
        Whether the estimates can be used, with the reason for a failure or a caution.
    estimates
        Each estimate by name, such as ``"k_per_yr"`` or ``"Z"``. All are NaN after a failure.
    limits
        What the estimates' ``lower`` and ``upper`` are, in words.
    details
        Other numbers of the fit by name, such as its ``"score"``.
    tables
        The method's own tables by name, such as the ``"models"`` that it tried.
    notes
        What was pooled, assumed or left out, and puts the estimates in no doubt.
    model
        The method's own result, such as an `estimators.ElefanFit`; None if it could not be run.
    method, labels
        The method's name, and the group's label under each header.
    growth
        Any Linf and K that were taken as known.
    name
        What the data are called.
    """

    verdict: Verdict
    estimates: Mapping[str, Estimate]
    limits: str = "95% interval"
    details: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    model: Any = None
    method: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    growth: KnownGrowth = field(default_factory=KnownGrowth)
    name: str = ""

    @property
    def converged(self) -> bool:
        """Whether there are estimates to use, with or without a caution."""
        return self.verdict.status in USABLE

    @property
    def title(self) -> str:
        """The group in words, such as "sex F"; empty if the file was not divided."""
        return title_of(self.labels)

    def table(self) -> pd.DataFrame:
        """A row for each estimate and then for each detail, with the fit's status on every row."""
        rows = [
            (name, *map(float, (one.value, one.se, one.lower, one.upper)))
            for name, one in self.estimates.items()
        ]
        rows += [(name, value, np.nan, np.nan, np.nan) for name, value in self.details.items()]
        table = pd.DataFrame(rows, columns=["quantity", "value", "se", "lower", "upper"])
        return table.assign(
            limits=np.where(table["lower"].notna(), self.limits, ""),
            status=self.verdict.status.words,
            reason=self.verdict.reason,
        )

    def summary(self) -> dict[str, Any]:
        """Everything that the command prints as JSON."""
        found: dict[str, Any] = {"group": dict(self.labels)} if self.labels else {}
        found |= {
            "method": self.method,
            "converged": self.converged,
            "status": self.verdict.status.words,
            "reason": self.verdict.reason,
        }
        for name, one in self.estimates.items():
            found[name] = one.value
            found |= {f"{name}_{part}": getattr(one, part) for part in ("se", "lower", "upper")}
        shown = {name: table for name, table in self.tables.items() if name not in _BULKY}
        return found | {"limits": self.limits, **self.details, **shown, "notes": self.notes}

    def _make_report(self) -> Report:
        return LengthFits([self])._make_report()


class LengthFits(Reportable, tuple[LengthFit, ...]):
    """A tuple with the fit of each group, which shows them together."""

    def _make_report(self) -> Report:
        from studies.lengths.report import length_report

        return length_report(self)
