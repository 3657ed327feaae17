"""What `assess` found: a fit under each M, and the tables that set them side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from estimators.assessment.advice import ReferencePoint
from estimators.assessment.fit import AssessmentFit, Terms
from estimators.assessment.model import AssessmentModel
from estimators.results import USABLE, Z95, Verdict
from opmodel.assessment.records import AssessmentData

TargetName = Literal["F40", "F0.1", "FMSY"]
TARGETS: tuple[TargetName, ...] = ("F40", "F0.1", "FMSY")
SOURCE = "m_source"
#: The figures whose change from the reference is given, as a fraction.
COMPARED = (
    "M",
    "terminal_SSB",
    "terminal_F",
    "mean_recruits",
    "depletion",
    "target_F",
    "target_SSB",
    "advised_catch",
)
_FIGURES = (
    *("M", "M_lower", "M_upper", "log_M_se", "objective"),
    *("terminal_SSB", "terminal_SSB_lower", "terminal_SSB_upper", "terminal_F", "mean_recruits"),
    *("unfished_SSB", "depletion", *TARGETS, "target_F", "target_SSB", "target_yield"),
    *("F_over_target", "SSB_over_target", "advised_catch"),
)


@dataclass(frozen=True)
class AssessmentRun:
    """The assessment under one treatment of M.

    Parameters
    ----------
    label, words
        Its name in the column ``m_source``, and how M was set, in words.
    model
        The settings that were fitted, or None if its estimator gave no M.
    fit
        The fit, or None if there is no result.
    verdict
        The status, with the reason for a failure or for any caution.
    citation
        The source of its estimator, if it has one.
    """

    label: str
    words: str
    model: AssessmentModel | None
    fit: AssessmentFit | None
    verdict: Verdict
    citation: str = ""


@dataclass(frozen=True)
class Assessments:
    """One stock's assessment under each M, as `assess` returns it. Units are those of the data.

    Parameters
    ----------
    name, data
        What the data are called, and the data as they were fitted.
    runs
        One for each M, in the order given.
    reference
        The run from which changes are measured.
    target
        The reference point that gives the status and the advised catch.
    m_ages
        The first and last age that M is the mean over, in the last year.
    profiled, profile_fits
        The run whose shape of M is profiled, and its refit at each M.
    notes
        What was assumed, beside the data's own ``notes``.
    page
        The path of the page, if one was written.
    """

    name: str
    data: AssessmentData
    runs: Sequence[AssessmentRun]
    reference: AssessmentRun
    target: TargetName
    m_ages: tuple[int, int]
    profiled: AssessmentRun | None
    profile_fits: Sequence[AssessmentFit]
    notes: Sequence[str] = ()
    page: Path | None = None

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each M: stock size, reference points, advice, their changes, and the status."""
        base = self._figures(self.reference)
        if self.reference.fit is None:
            base["M"] = np.nan
        return pd.DataFrame([self._row(run, base) for run in self.runs])

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """For each fit and year: spawning biomass with its 95% interval, F and recruits."""
        return self._stacked((run, self._by_year(fit)) for run, fit in self._fits)

    @cached_property
    def profile(self) -> pd.DataFrame:
        """A row for each M of the profile: the objective, its terms, and the advice."""
        names = ["objective", *Terms._fields, "terminal_SSB", "depletion", "target_F"]
        rows = []
        for fit in self.profile_fits:
            found = _figures(fit, self.target) | fit.stock.terms._asdict() if fit.converged else {}
            rows.append(found | {"M": fit.m} | _verdict(fit.verdict))
        return pd.DataFrame(rows, columns=["M", *names, "advised_catch", "status", "reason"])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give every table by name. A failed fit has a row in ``summary`` alone."""
        data, fits = self.data, self._fits
        return {
            "summary": self.table,
            "stock_by_year": self.by_year,
            "stock_at_age": self._stacked(
                (
                    run,
                    self._grid(N=fit.stock.numbers, F=fit.stock.f_at_age, M=fit.stock.m_at_age),
                )
                for run, fit in fits
            ),
            "fitted_totals": self._stacked(
                (
                    run,
                    {
                        "series": seen.name,
                        "year": data.year.astype(int),
                        "observed": seen.total,
                        "predicted": own.total,
                        "residual": own.total_residuals,
                    },
                )
                for run, fit in fits
                for seen, own in zip(data.series, fit.stock.series, strict=True)
            ),
            "fitted_ages": self._stacked(
                (
                    run,
                    {"series": seen.name}
                    | self._grid(
                        observed=np.where(np.isnan(own.share_residuals), np.nan, seen.shares),
                        predicted=own.shares,
                        residual=own.share_residuals,
                        selectivity=own.selectivity,
                    ),
                )
                for run, fit in fits
                for seen, own in zip(data.series, fit.stock.series, strict=True)
            ),
            "profile": self.profile,
        }

    @property
    def _fits(self) -> list[tuple[AssessmentRun, AssessmentFit]]:
        return [(run, run.fit) for run in self.runs if run.fit]

    def _figures(self, run: AssessmentRun) -> dict[str, float]:
        """A run's figures. One that failed keeps only an M that was fixed."""
        blank = dict.fromkeys(_FIGURES, np.nan)
        if run.fit is None:
            fixed = run.model.fixed_m(self.data) if run.model else None
            return blank | {"M": np.nan if fixed is None else fixed}
        lower, upper = run.fit.profile_interval
        return blank | _figures(run.fit, self.target) | {"M_lower": lower, "M_upper": upper}

    def _row(self, run: AssessmentRun, base: dict[str, float]) -> dict[str, Any]:
        found = self._figures(run)
        changes = {
            f"{name}_change": found[name] / base[name] - 1 if run.fit and base[name] > 0 else np.nan
            for name in COMPARED
        }
        return {
            SOURCE: run.label,
            **found,
            "stock_status": _stock_status(found),
            "target": self.target,
            "first_age": self.m_ages[0],
            "last_age": self.m_ages[1],
            "terminal_year": int(self.data.year[-1]),
            "reference": self.reference.label,
            **changes,
            "starts": len(run.fit.start_objectives) if run.fit else np.nan,
            "starts_agreeing": run.fit.starts_agreeing if run.fit else np.nan,
            "converged": run.verdict.status in USABLE,
            **_verdict(run.verdict),
        }

    def _by_year(self, fit: AssessmentFit) -> dict[str, Any]:
        stock, spread = fit.stock, np.exp(Z95 * fit.log_ssb_se)
        return {
            "year": self.data.year.astype(int),
            "SSB": stock.ssb,
            "SSB_lower": stock.ssb / spread,
            "SSB_upper": stock.ssb * spread,
            "depletion": stock.ssb / fit.unfished_ssb,
            "F": stock.f,
            "recruits": stock.numbers[:, 0],
            "recruit_residual": stock.recruit_residuals,
        }

    def _grid(self, **tables: Any) -> dict[str, Any]:
        """Tables by year and age, as columns."""
        year, age = np.meshgrid(self.data.year, self.data.age, indexing="ij")
        columns = {"year": year.astype(int), "age": age.astype(int)} | tables
        return {name: np.ravel(values) for name, values in columns.items()}

    @staticmethod
    def _stacked(parts: Iterator[tuple[AssessmentRun, dict[str, Any]]]) -> pd.DataFrame:
        frames = [
            pd.DataFrame({SOURCE: run.label, **columns, "status": run.verdict.status.words})
            for run, columns in parts
        ]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=[SOURCE])


def target_of(fit: AssessmentFit, name: TargetName) -> ReferencePoint:
    """One of a fit's reference points."""
    return fit.advice[TARGETS.index(name)]


def _figures(fit: AssessmentFit, name: TargetName) -> dict[str, float]:
    target, spread = target_of(fit, name), np.exp(Z95 * fit.log_terminal_ssb_se)
    settled = target.equilibrium_ssb
    return {
        "M": fit.m,
        "log_M_se": fit.log_m_se,
        "objective": fit.objective,
        "terminal_SSB": fit.terminal_ssb,
        "terminal_SSB_lower": fit.terminal_ssb / spread,
        "terminal_SSB_upper": fit.terminal_ssb * spread,
        "terminal_F": fit.terminal_f,
        "mean_recruits": float(fit.stock.numbers[:, 0].mean()),
        "unfished_SSB": fit.unfished_ssb,
        "depletion": fit.depletion,
        **{own: target_of(fit, own).f for own in TARGETS},
        "target_F": target.f,
        "target_SSB": settled,
        "target_yield": target.equilibrium_yield,
        "F_over_target": fit.terminal_f / target.f,
        "SSB_over_target": fit.terminal_ssb / settled if settled > 0 else np.nan,
        "advised_catch": target.advised_catch,
    }


def _stock_status(figures: dict[str, float]) -> str:
    ratios = {name: figures[f"{name}_over_target"] for name in ("F", "SSB")}
    return ", ".join(
        f"{name} {'above' if ratio > 1 else 'below'} target"
        for name, ratio in ratios.items()
        if np.isfinite(ratio)
    )


def _verdict(verdict: Verdict) -> dict[str, str]:
    return {"status": verdict.status.words, "reason": verdict.reason}
