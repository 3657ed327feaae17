"""What `vpa` returns: its fits, and the tables that are made from them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators.predation.fit import SpeciesFit, VpaFit
from estimators.results import USABLE, Verdict
from opmodel.predation.records.food_web import FoodWebData
from opmodel.predation.records.members import AgedSpecies
from studies.output.report import Report, Reportable
from studies.predation.read.sources import ONLY_M1

#: The columns of each table, before its status and reason.
COLUMNS = {
    "vpa": ("species", "year", "age", "N", "F", "M1", "M2"),
    "vpa_by_year": ("m_source", "species", "year", "recruits", "numbers", "biomass", "mean_F"),
    "vpa_eaten": ("predator", "prey", "year", "eaten_kg"),
    "vpa_surveys": ("species", "survey", "year", "age", "catchability", "log_residual"),
}


class AssumedM(NamedTuple):
    """An M to run under.

    Parameters
    ----------
    multiple
        What the data's own M is multiplied by.
    constant
        Instead, one M for all years and ages.
    """

    multiple: float = 1.0
    constant: float | None = None

    @property
    def label(self) -> str:
        """Its name in tables and figures, as it can be typed."""
        if self.constant is not None:
            return f"{self.constant:g}"
        return "file" if self.multiple == 1 else f"x{self.multiple:g}"

    @property
    def words(self) -> str:
        """What it is, for a reader."""
        if self.constant is not None:
            return f"{self.constant:g} at all ages"
        return "the file's" if self.multiple == 1 else f"{self.multiple:g} times the file's"

    def put_into(self, data: FoodWebData) -> FoodWebData:
        """Give the data with this M for every species.

        Parameters
        ----------
        data
            The data as they were read.
        """
        if self.constant is None:
            species = [replace(stock, m1=stock.m1 * self.multiple) for stock in data.species]
            return replace(data, species=tuple(species))
        species = [replace(stock, m1=self.constant) for stock in data.species]
        cautions = tuple(caution for caution in data.cautions if caution != ONLY_M1)
        return replace(data, species=tuple(species), cautions=cautions)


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

    def __repr__(self) -> str:
        return f"<Run with M {self.m.label}: {self.verdict.status.words}>"


@dataclass(frozen=True, repr=False)
class Reconstruction(Reportable):
    """Numbers, F and M by year and age, as `vpa` returns them. A failed fit has no numbers.

    Parameters
    ----------
    name, data
        What the data are called, and the data as they were read.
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
            return _stacked("vpa", [{"species": self.species}], self.verdict)
        parts = [
            {**self._cells(fit), "N": fit.n, "F": fit.f, "M1": fit.m1, "M2": fit.m2}
            for fit in self.fits
        ]
        return _stacked("vpa", parts, self.verdict)

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """The stock at the start of each year under each M, and the plain mean of F over ages."""
        tables = [_stacked("vpa_by_year", self._years(run), run.verdict) for run in self.runs]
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
        return _stacked("vpa_eaten", parts, self.verdict)

    @cached_property
    def surveys(self) -> pd.DataFrame:
        """Each index that was tuned to: its catchability, and log observed over fitted."""
        parts = [
            self._cells(fit)
            | {"survey": name, "catchability": fit.catchability[name], "log_residual": residuals}
            for fit in self.fits
            for name, residuals in fit.residuals.items()
        ]
        return _stacked("vpa_surveys", parts, self.verdict).dropna(subset="log_residual")

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its file."""
        return dict(zip(COLUMNS, (self.table, self.by_year, self.eaten, self.surveys), strict=True))

    def _make_report(self) -> Report:
        from studies.predation.report import vpa_report

        return vpa_report(self)

    @property
    def _year(self) -> Any:
        return self.data.year.astype(int)

    def _cells(self, fit: SpeciesFit) -> dict[str, Any]:
        return {"species": fit.name, "year": self._year[:, None], "age": fit.age.astype(int)}

    def _years(self, run: Run) -> Iterator[dict[str, Any]]:
        for name in self.species:
            if not run.converged:
                yield {"m_source": run.m.label, "species": name}
                continue
            fit, weight = run.fit.species[name], self.data.named(name).weight_kg
            yield {
                "m_source": run.m.label,
                "species": name,
                "year": self._year,
                "recruits": fit.n[:, 0],
                "numbers": fit.n.sum(axis=1),
                "biomass": np.nan if weight is None else (fit.n * weight).sum(axis=1),
                "mean_F": fit.f.mean(axis=1),
            }


def _stacked(table: str, parts: Iterable[dict[str, Any]], verdict: Verdict) -> pd.DataFrame:
    """Stack parts of a table, each with its columns spread to one shape, and add the verdict."""
    frames = []
    for part in parts:
        spread = map(np.ravel, np.broadcast_arrays(*part.values()))
        frames.append(pd.DataFrame(dict(zip(part, spread, strict=True))))
    whole = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    whole = whole.reindex(columns=COLUMNS[table])
    return whole.assign(status=verdict.status.words, reason=verdict.reason)


# What the report's tables and figures share.


class Size(NamedTuple):
    """The column that measures a stock's size, its title, and the factor to the unit shown."""

    column: str
    title: str
    factor: float = 1.0


def size_of(result: Reconstruction, species: str) -> Size:
    """Biomass, if the species has weights, and otherwise numbers."""
    if result.data.named(species).weight_kg is None:
        return Size("numbers", "Numbers")
    return Size("biomass", "Biomass") if result.lowestoft else Size("biomass", "Biomass (t)", 1e-3)


def years_of(result: Reconstruction, run: Run, species: str) -> pd.DataFrame:
    """One species' rows of `by_year` under one M, with its ``size`` in the unit shown."""
    table, size = result.by_year, size_of(result, species)
    rows = table[(table["m_source"] == run.m.label) & (table["species"] == species)]
    return rows.assign(size=rows[size.column] * size.factor)


def ages_of(species: AgedSpecies) -> list[str]:
    """A species' ages as text, with a plus group marked."""
    return [*species.classes[:-1], species.classes[-1] + ("+" if species.plus_group else "")]
