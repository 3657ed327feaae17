"""What `assess` found: a fit under each M, and the tables that set them side by side."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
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
from studies.output.report import Report, Reportable

TargetName = Literal["F40", "F0.1", "FMSY"]
TARGETS: tuple[TargetName, ...] = ("F40", "F0.1", "FMSY")
M_SOURCE = "m_source"
_Columns = dict[str, Any]
#: How far the objective rises at the ends of a 95% profile interval.
INTERVAL_HEIGHT = Z95**2 / 2
#: The titles of the objective's main terms, and the terms that are shown as one.
TERMS = {
    "catch": "Catch",
    "catch_ages": "Catch ages",
    "index": "Indices",
    "index_ages": "Index ages",
    "recruits": "Recruitment",
    "prior": "Prior",
}
PENALTIES = ["initial", "curves", "missing_catch"]
#: The names of the tables, as `Assessments.tables` gives them and as they are saved.
TABLES = ("summary", "stock_by_year", "stock_at_age", "fitted_totals", "fitted_ages", "profile")
#: The quantities whose change from the reference is given, as a fraction.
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
_QUANTITIES = (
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
    model: AssessmentModel | None = field(repr=False)
    fit: AssessmentFit | None = field(repr=False)
    verdict: Verdict
    citation: str = ""


@dataclass(frozen=True, repr=False)
class Assessments(Reportable):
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
        base = self._quantities(self.reference)
        if self.reference.fit is None:
            base["M"] = np.nan
        return pd.DataFrame([self._row(run, base) for run in self.runs])

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """For each fit and year: spawning biomass with its 95% interval, F and recruits."""
        return self._stacked(self._by_year)

    @cached_property
    def profile(self) -> pd.DataFrame:
        """A row for each M of the likelihood profile: the objective, its terms, and the advice."""
        names = ["objective", *Terms._fields, "terminal_SSB", "depletion", "target_F"]
        rows = []
        for fit in self.profile_fits:
            values = (
                _quantities(fit, self.target) | fit.stock.terms._asdict() if fit.converged else {}
            )
            rows.append(values | {"M": fit.m} | _verdict_columns(fit.verdict))
        return pd.DataFrame(rows, columns=["M", *names, "advised_catch", "status", "reason"])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give every table by name. A failed fit has a row in ``summary`` alone."""
        details = map(self._stacked, (self._at_age, self._fitted_totals, self._fitted_ages))
        return dict(zip(TABLES, (self.table, self.by_year, *details, self.profile), strict=True))

    def _make_report(self) -> Report:
        from studies.assessment.report import assessment_report

        return assessment_report(self)

    def _quantities(self, run: AssessmentRun) -> dict[str, float]:
        """A run's quantities. One that failed keeps only an M that was fixed."""
        blank = dict.fromkeys(_QUANTITIES, np.nan)
        if run.fit is None:
            fixed = run.model.fixed_m(self.data) if run.model else None
            return blank | {"M": np.nan if fixed is None else fixed}
        lower, upper = run.fit.profile_interval
        return blank | _quantities(run.fit, self.target) | {"M_lower": lower, "M_upper": upper}

    def _row(self, run: AssessmentRun, base: dict[str, float]) -> dict[str, Any]:
        values = self._quantities(run)
        changes = {
            f"{name}_change": values[name] / base[name] - 1
            if run.fit and base[name] > 0
            else np.nan
            for name in COMPARED
        }
        return {
            M_SOURCE: run.label,
            **values,
            "stock_status": _stock_status(values),
            "target": self.target,
            "first_age": self.m_ages[0],
            "last_age": self.m_ages[1],
            "terminal_year": int(self.data.year[-1]),
            "reference": self.reference.label,
            **changes,
            "starts": len(run.fit.start_objectives) if run.fit else np.nan,
            "starts_agreeing": run.fit.starts_agreeing if run.fit else np.nan,
            "converged": run.verdict.status in USABLE,
            **_verdict_columns(run.verdict),
        }

    def _by_year(self, fit: AssessmentFit) -> Iterator[_Columns]:
        stock, spread = fit.stock, np.exp(Z95 * fit.log_ssb_se)
        yield {
            "year": self.data.year.astype(int),
            "SSB": stock.ssb,
            "SSB_lower": stock.ssb / spread,
            "SSB_upper": stock.ssb * spread,
            "depletion": stock.ssb / fit.unfished_ssb,
            "F": stock.f,
            "recruits": stock.numbers[:, 0],
            "recruit_residual": stock.recruit_residuals,
        }

    def _at_age(self, fit: AssessmentFit) -> Iterator[_Columns]:
        yield self._grid(N=fit.stock.numbers, F=fit.stock.f_at_age, M=fit.stock.m_at_age)

    def _fitted_totals(self, fit: AssessmentFit) -> Iterator[_Columns]:
        for observed, fitted in zip(self.data.series, fit.stock.series, strict=True):
            yield {
                "series": observed.name,
                "year": self.data.year.astype(int),
                "observed": observed.total,
                "predicted": fitted.total,
                "residual": fitted.total_residuals,
            }

    def _fitted_ages(self, fit: AssessmentFit) -> Iterator[_Columns]:
        for observed, fitted in zip(self.data.series, fit.stock.series, strict=True):
            yield {"series": observed.name} | self._grid(
                observed=np.where(np.isnan(fitted.share_residuals), np.nan, observed.shares),
                predicted=fitted.shares,
                residual=fitted.share_residuals,
                selectivity=fitted.selectivity,
            )

    def _grid(self, **tables: Any) -> _Columns:
        """Tables by year and age, as columns."""
        year, age = np.meshgrid(self.data.year, self.data.age, indexing="ij")
        columns = {"year": year.astype(int), "age": age.astype(int)} | tables
        return {name: np.ravel(values) for name, values in columns.items()}

    def _stacked(self, parts: Callable[[AssessmentFit], Iterator[_Columns]]) -> pd.DataFrame:
        """Stack each fit's parts of a table, with the run's label and status."""
        frames = [
            pd.DataFrame({M_SOURCE: run.label, **columns, "status": run.verdict.status.words})
            for run in self.runs
            if run.fit
            for columns in parts(run.fit)
        ]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=[M_SOURCE])


def titles_of(result: Assessments) -> dict[str, str]:
    """What readers call each quantity."""
    year, target = int(result.data.year[-1]), result.target
    return {
        "M": "M",
        "terminal_SSB": f"SSB in {year}",
        "terminal_F": f"F in {year}",
        "mean_recruits": "Mean recruits",
        "depletion": "SSB over unfished",
        "target_F": target,
        "target_SSB": f"SSB at {target}",
        "advised_catch": f"Catch advised for {year + 1}",
    }


def target_of(fit: AssessmentFit, name: TargetName) -> ReferencePoint:
    """One of a fit's reference points."""
    return fit.advice[TARGETS.index(name)]


def _quantities(fit: AssessmentFit, name: TargetName) -> dict[str, float]:
    target, spread = target_of(fit, name), np.exp(Z95 * fit.log_terminal_ssb_se)
    target_ssb = target.equilibrium_ssb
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
        **{point: target_of(fit, point).f for point in TARGETS},
        "target_F": target.f,
        "target_SSB": target_ssb,
        "target_yield": target.equilibrium_yield,
        "F_over_target": fit.terminal_f / target.f,
        "SSB_over_target": fit.terminal_ssb / target_ssb if target_ssb > 0 else np.nan,
        "advised_catch": target.advised_catch,
    }


def _stock_status(quantities: dict[str, float]) -> str:
    ratios = {name: quantities[f"{name}_over_target"] for name in ("F", "SSB")}
    return ", ".join(
        f"{name} {'above' if ratio > 1 else 'below'} target"
        for name, ratio in ratios.items()
        if np.isfinite(ratio)
    )


def _verdict_columns(verdict: Verdict) -> dict[str, str]:
    return {"status": verdict.status.words, "reason": verdict.reason}
