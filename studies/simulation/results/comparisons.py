"""A study's named comparisons, judged in each scenario by rules that are the same for all."""

import json
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from opmodel.core.arrays import Floats
from studies.simulation.results.errors import is_drawn, worst_case
from studies.simulation.results.measures import mean, with_errors
from studies.simulation.results.ranking import MOST_FAILURES, overall
from studies.simulation.results.results import Results

#: Relative bias under this counts as small, unless a comparison gives its own tolerance.
SMALL_BIAS = 0.1
#: A difference of relative errors under this is rounding, whatever its Monte Carlo error.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Comparison:
    """A question, and the part of a study that answers it.

    Parameters
    ----------
    question, caveat
        In words, for the report: the question, and anything to be said beside its answer.
    estimators, scenarios
        The ids and the scenarios' names that it is about.
    reference
        The estimator that the others are set against, if there is one.
    baselines, baseline_title
        Or else, for each scenario, the one that it is set against; and the level that those share.
    by
        The factors whose levels get rows of their own in the table. None leaves it to the report.
    tolerance
        The largest relative bias that counts as recovering M. A drawn study asks instead that the
        log bias be within ``ln(1 + tolerance)`` of 0.
    """

    question: str
    caveat: str
    estimators: list[str]
    scenarios: list[str]
    reference: str | None
    baselines: dict[str, str]
    baseline_title: str
    by: list[str] | None
    tolerance: float

    @property
    def is_paired(self) -> bool:
        """Whether it sets one thing against another, as well as against the truth."""
        return self.reference is not None or bool(self.baselines)


class Recovery(StrEnum):
    """Whether an estimator's bias is within the tolerance."""

    RECOVERED = "yes"
    MISSED = "no"
    UNCLEAR = "too close to call"
    FAILED = "fails too often"


class Verdict(StrEnum):
    """How an estimator's error compares with that of its reference or baseline."""

    BETTER = "better"
    WORSE = "worse"
    TIED = "not distinguishable"
    UNJUDGED = "not judged"


def judge(results: Results, comparison: Comparison) -> pd.DataFrame:
    """Return the summary's row for each estimator and scenario of a comparison, with verdicts.

    Every row has a `Recovery` as ``recovery``. Those of a paired comparison also have a `Verdict`
    as ``verdict``, and the paired ``error_change`` and ``bias_change`` with their ``_mcse``. In a
    drawn study, all of these are of errors in logs.
    """
    wanted = results.summary.sel(scenario=comparison.scenarios)
    rows = overall(wanted.sel(estimator=comparison.estimators))
    # A factor may have the name of a column that is added here.
    factors: list[str] = json.loads(results.summary.attrs["factors"])
    rows = rows.drop(columns=factors)
    rows["recovery"] = _recovery(rows, comparison.tolerance, is_drawn(wanted))
    if comparison.is_paired:
        pairs = pd.concat([_paired(results, comparison, name) for name in comparison.scenarios])
        rows = rows.merge(pairs, on=["scenario", "estimator"], validate="one_to_one")
        rows["verdict"] = _verdict(rows)
    return rows


def covers_too_seldom(rows: pd.DataFrame) -> pd.Series:
    """Mark the rows whose coverage is over three Monte Carlo errors below 95%."""
    return rows["coverage"] < 0.95 - 3 * (0.95 * 0.05 / rows["n_ok"]) ** 0.5


def _two_errors(mcse: pd.Series, count: pd.Series) -> pd.Series:
    """Return two Monte Carlo errors, widened by Student's t for the few replicates behind them."""
    return mcse * stdtrit(count.to_numpy() - 1.0, ndtr(2.0))


def _recovery(rows: pd.DataFrame, tolerance: float, in_logs: bool) -> Any:
    bias, limit = ("log_bias", np.log1p(tolerance)) if in_logs else ("relative_bias", tolerance)
    excess = rows[bias].abs() - limit
    reach = _two_errors(rows[f"{bias}_mcse"], rows["n_ok"]) + _ROUNDING
    return np.select(
        [rows["failure_rate"] > MOST_FAILURES, excess < -reach, excess > reach],
        [Recovery.FAILED, Recovery.RECOVERED, Recovery.MISSED],
        Recovery.UNCLEAR,
    )


def _verdict(rows: pd.DataFrame) -> Any:
    """Judge each pair, unless one side fails so often that its successes are a selection."""
    reach = _two_errors(rows["error_change_mcse"], rows["n_pairs"]) + _ROUNDING
    failing = rows[["failure_rate", "other_failure_rate"]].max(axis=1) > MOST_FAILURES
    # The side that wins must still lead with its own failures at their worst.
    better = (rows["error_change"] < -reach) & (rows["error_change_at_most"] < 0)
    worse = (rows["error_change"] > reach) & (rows["error_change_at_least"] > 0)
    return np.select(
        [failing, better, worse],
        [Verdict.UNJUDGED, Verdict.BETTER, Verdict.WORSE],
        Verdict.TIED,
    )


def _paired(results: Results, comparison: Comparison, scenario: str) -> pd.DataFrame:
    """Subtract the reference's or the baseline's errors, in replicates where both succeeded."""
    ids = comparison.estimators
    other_ids = ids if comparison.reference is None else [comparison.reference]
    other_scenario = comparison.baselines.get(scenario, scenario)
    first, other = _side(results, scenario, ids), _side(results, other_scenario, other_ids)
    change = first.size - other.size
    measures = {"error_change": mean(change), "bias_change": mean(first.signed - other.signed)}
    failure_rate = results.summary["failure_rate"].sel(scenario=other_scenario, estimator=other_ids)
    columns = {
        "scenario": scenario,
        "estimator": ids,
        "error_change_at_most": mean(first.worst_size - other.size).value,
        "error_change_at_least": mean(first.size - other.worst_size).value,
        "n_pairs": np.isfinite(change).sum(axis=0),
        "other_failure_rate": np.broadcast_to(failure_rate.to_numpy(), len(ids)),
    }
    return pd.DataFrame(columns | with_errors(measures))


class _Side(NamedTuple):
    """One side's errors by replicate and estimator: of the mean over ages, and at age."""

    signed: Floats
    size: Floats
    worst_size: Floats


def _side(results: Results, scenario: str, ids: list[str]) -> _Side:
    summary = results.summary
    errors = results.errors_in(summary.get_index("scenario").tolist().index(scenario))
    rows = summary.get_index("estimator").get_indexer(pd.Index(ids))
    with np.errstate(all="ignore"):
        ratio = errors.estimate[rows] / errors.truth[rows]
        signed = np.log(ratio) if is_drawn(summary) else ratio - 1
    worst = worst_case(errors.squares, errors.failed)
    return _Side(signed.T, np.sqrt(errors.squares[rows]).T, np.sqrt(worst[rows]).T)
