"""What a fit to a file of lengths gives, whichever the method."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from estimators.results import USABLE, Estimate, Verdict
from studies.io.groups import title_of
from studies.lengths.settings import KnownGrowth

#: The tables that are too long to print, and go only to files.
_BULKY = ("surface", "components", "points")


@dataclass(frozen=True)
class LengthFit:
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
