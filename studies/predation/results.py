"""What `vpa` returns: its fits, and the tables that are made from them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators.predation.fit import SpeciesFit, VpaFit
from estimators.results import USABLE, Verdict
from opmodel.predation.records.food_web import FoodWebData
from studies.predation.mortality import AssumedM

#: The columns of each table, before its status and reason.
COLUMNS = {
    "vpa": ("species", "year", "age", "N", "F", "M1", "M2"),
    "vpa_by_year": ("m_source", "species", "year", "recruits", "numbers", "biomass", "mean_F"),
    "vpa_eaten": ("predator", "prey", "year", "eaten_kg"),
    "vpa_surveys": ("species", "survey", "year", "age", "catchability", "log_residual"),
}


class Run(NamedTuple):
    """A fit under one M.

    Parameters
    ----------
    m, fit
        The M that was assumed, and the `VpaFit`.
    verdict
        The fit's verdict, with any doubts about units added.
    """

    m: AssumedM
    fit: VpaFit
    verdict: Verdict

    @property
    def converged(self) -> bool:
        """Whether there are results to use."""
        return self.verdict.status in USABLE


@dataclass(frozen=True)
class Reconstruction:
    """Numbers, F and M by year and age, as `vpa` returns them. A failed fit has no numbers.

    Parameters
    ----------
    name, data
        The name of the folder or workbook, and what was read from it.
    method, equation, tuned, response
        How the data were fitted.
    lowestoft
        Whether they were Lowestoft files, whose units are not known.
    species
        The species that the tables show.
    runs
        The fit under each M. All tables but `by_year` are of the first.
    page
        The page, if one was written.
    """

    name: str
    data: FoodWebData
    method: str
    equation: str
    tuned: bool
    response: bool
    lowestoft: bool
    species: tuple[str, ...]
    runs: tuple[Run, ...]
    page: Path | None = None

    @property
    def converged(self) -> bool:
        """Whether the first fit has results."""
        return self.runs[0].converged

    @property
    def verdict(self) -> Verdict:
        """The first fit's status, with the reason for its failure or its cautions."""
        return self.runs[0].verdict

    @property
    def fits(self) -> list[SpeciesFit]:
        """The first fit of each species that is shown, or none if it failed."""
        return [self.runs[0].fit.species[name] for name in self.species if self.converged]

    @cached_property
    def table(self) -> pd.DataFrame:
        """N at the start of the year, F, M1 and M2, with a row for each species, year and age."""
        if not self.converged:
            return _joined("vpa", [{"species": self.species}], self.verdict)
        parts = [
            {**self._cells(one), "N": one.n, "F": one.f, "M1": one.m1, "M2": one.m2}
            for one in self.fits
        ]
        return _joined("vpa", parts, self.verdict)

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """The stock at the start of each year under each M, and the plain mean of F over ages."""
        tables = [_joined("vpa_by_year", self._years(run), run.verdict) for run in self.runs]
        return pd.concat(tables, ignore_index=True).astype({"year": "Int64"})

    @cached_property
    def eaten(self) -> pd.DataFrame:
        """The weight of each prey that each predator ate, for the species that are shown."""
        eaten = self.runs[0].fit.eaten_kg if self.converged else {}
        everything = len(self.species) == len(self.data.species)
        parts = [
            {"predator": predator, "prey": prey, "year": self._year, "eaten_kg": weight}
            for predator, diet in eaten.items()
            for prey, weight in diet.items()
            if weight.any() and (everything or predator in self.species or prey in self.species)
        ]
        return _joined("vpa_eaten", parts, self.verdict)

    @cached_property
    def surveys(self) -> pd.DataFrame:
        """Each index that was tuned to: its catchability, and log observed over fitted."""
        parts = [
            self._cells(one)
            | {"survey": name, "catchability": one.catchability[name], "log_residual": residuals}
            for one in self.fits
            for name, residuals in one.residuals.items()
        ]
        return _joined("vpa_surveys", parts, self.verdict).dropna(subset="log_residual")

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its file."""
        return dict(zip(COLUMNS, (self.table, self.by_year, self.eaten, self.surveys), strict=True))

    @property
    def _year(self) -> Any:
        return self.data.year.astype(int)

    def _cells(self, one: SpeciesFit) -> dict[str, Any]:
        return {"species": one.name, "year": self._year[:, None], "age": one.age.astype(int)}

    def _years(self, run: Run) -> Iterator[dict[str, Any]]:
        for name in self.species:
            if not run.converged:
                yield {"m_source": run.m.label, "species": name}
                continue
            one, weight = run.fit.species[name], self.data.named(name).weight_kg
            yield {
                "m_source": run.m.label,
                "species": name,
                "year": self._year,
                "recruits": one.n[:, 0],
                "numbers": one.n.sum(axis=1),
                "biomass": np.nan if weight is None else (one.n * weight).sum(axis=1),
                "mean_F": one.f.mean(axis=1),
            }


def _joined(table: str, parts: Iterable[dict[str, Any]], verdict: Verdict) -> pd.DataFrame:
    """Stack parts of a table, each with its columns spread to one shape, and add the verdict."""
    frames = []
    for part in parts:
        spread = map(np.ravel, np.broadcast_arrays(*part.values()))
        frames.append(pd.DataFrame(dict(zip(part, spread, strict=True))))
    whole = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    whole = whole.reindex(columns=COLUMNS[table])
    return whole.assign(status=verdict.status.words, reason=verdict.reason)
