"""``prior``: lognormal priors for M, their combination, and its report."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.contract import Estimator
from estimators.life_history.input_error import Draws, check_failed_draws, takes_records
from estimators.life_history.priors import (
    LIFE_HISTORY,
    LognormalPrior,
    combine_priors,
    conflict,
    evidence_of,
    measured_log_sd,
    prior_log_sd,
)
from estimators.results import Status, joined
from opmodel.core.arrays import Floats
from opmodel.core.names import refuse_unknown
from opmodel.observed.observations import Observations
from studies.errors import caution, note
from studies.groups import Labels, NoEstimateError, fit_groups
from studies.io.options import Source
from studies.life_history.estimation import (
    check_cv,
    draws_of,
    has_errors,
    note_idle_cv,
    one_estimator,
)
from studies.life_history.read.stocks import Stocks
from studies.life_history.report import (
    about_input_error,
    describe,
    group_tables,
    page_sections,
    reason_messages,
)
from studies.life_history.stock_groups import (
    Block,
    as_stocks,
    doubts_about,
    failure_row,
    joined_blocks,
    one_by_one,
    with_status,
)
from studies.output.blocks import Picture
from studies.output.progress import Progress
from studies.output.report import Report, Reportable, keeps_messages

DEFAULT_MEMBERS = ("hamel_cope_2022", "hamel_cope_2022_k", "hamel_2015_gsi")
COMBINED = "combined"
_ASSUMPTIONS = (
    "Each member is lognormal. Its log SD is the error about the true M: the published one, or "
    "else one measured on the stocks of Then et al. (2015) or borrowed from a similar formula.",
    "The combined prior averages the members' log medians, with the non-negative weights that give "
    "the least variance. Adding a member never widens it.",
    "Members that rest on the same evidence have the same error, so only the narrowest counts. "
    "The correlation between errors from longevity and from growth was measured on those stocks, "
    "and is assumed for other kinds of life-history evidence.",
    "A direct estimate is taken as independent of every other member.",
)


@dataclass(frozen=True, repr=False)
class Priors(Reportable):
    """Lognormal priors for M, for one stock or for each group, as `prior` returns them.

    Parameters
    ----------
    blocks
        Each group's labels, with its part of `table`.
    titles
        What readers call each estimator, by its id.
    stocks, estimators
        The stocks whose inputs were used, and a description and source for each estimator.
    """

    blocks: Sequence[Block]
    titles: Mapping[str, str]
    stocks: Stocks | None = None
    estimators: Sequence[Mapping[str, str]] = ()

    @property
    def table(self) -> pd.DataFrame:
        """A row for each member, and then ``combined``. Column names give each figure's scale."""
        return joined_blocks(self.blocks)

    def _make_report(self) -> Report:
        table, title = self.table, "Lognormal priors for M, per year; lower and upper hold 95%"
        assumptions = [*_ASSUMPTIONS, *about_input_error(self.stocks, table)]
        return Report(
            "A prior for M",
            table,
            {"prior": table},
            reason_messages(self.blocks, ["estimator"]),
            result=self,
            name="prior",
            summary=lambda: group_tables(title, self.blocks),
            sections=lambda: page_sections(
                self._figures(), self.stocks, self.estimators, assumptions, ["Then et al. (2015)"]
            ),
        )

    def _figures(self) -> Iterator[Picture]:
        """Draw the median and 95% interval of each member and of their combination."""
        from studies.life_history.plots import plot_points

        titles = {**self.titles, COMBINED: "Combined prior"}
        blocks = []
        for labels, table in self.blocks:
            table = table.rename(columns={"median_M": "M", "lower_M": "lower", "upper_M": "upper"})
            table = table.reindex(
                columns=["estimator", "M", "lower", "upper", "weight", "status", "reason"]
            )
            counts = np.where(table["weight"] > 0, "has weight", "has no weight")
            table["series"] = np.where(table["estimator"] == COMBINED, COMBINED, counts)
            table["method"] = [titles.get(name, name) for name in table["estimator"]]
            blocks.append(Block(labels, table))
        order = [COMBINED, "has weight", "has no weight"]
        yield from plot_points(blocks, "prior", "Priors for M", "95% interval", order)


class _Member(NamedTuple):
    """One prior to combine. A direct estimate shares evidence with nothing, whatever its name.

    ``predicted`` has the error of prediction alone. ``input_errors`` has an entry for each draw of
    the inputs, and their squares sum to the variance that those add on the log scale.
    """

    name: str
    predicted: LognormalPrior
    input_errors: Floats
    evidence: frozenset[str] = frozenset()
    borrowed: bool = False
    reason: str = ""

    @property
    def prior(self) -> LognormalPrior:
        """The prior with both errors."""
        log_sd = math.hypot(self.predicted.log_sd, np.linalg.norm(self.input_errors))
        return LognormalPrior(self.predicted.median, log_sd)


@keeps_messages
def prior(
    stocks: Stocks | Source | None = None,
    estimators: Sequence[str | Estimator] | None = None,
    *,
    log_sds: Mapping[str, float] | None = None,
    add: Mapping[str, LognormalPrior] | None = None,
    cv: Mapping[str, float] | None = None,
    seed: int = 1,
    progress: Progress = False,
) -> Priors:
    """Make a lognormal prior for M that allows for the errors that estimators share.

    Parameters
    ----------
    stocks
        What `read_stocks` returned, or a species name or any source for it to read. Several stocks
        must have been read with ``ReadOptions.by``.
    estimators
        Constant estimators of M. By default, Hamel and Cope's two, and Hamel's from GSI.
    log_sds
        Prediction SDs on the log scale, by estimator, in place of the published or measured ones.
    add
        Independent direct estimates, by name.
    cv, seed, progress
        As for `compare`.
    """
    log_sds, add, cv = log_sds or {}, add or {}, cv or {}
    if stocks is None and not add:
        raise ValueError("give a species, or an estimate with `add`")
    stocks = None if stocks is None else as_stocks(stocks)
    check_cv(stocks, cv)
    names = estimators or (DEFAULT_MEMBERS if stocks else ())
    members = {member.id: member for member in (one_estimator(n, at_age=False) for n in names)}
    try:
        refuse_unknown("estimator", log_sds, members)
    except ValueError as error:
        raise ValueError(f"`log_sd`: {error}") from error
    for name, log_sd in log_sds.items():
        if not 0 < log_sd < math.inf:
            raise ValueError(f"`log_sd`: that of {name} must be above 0, not {log_sd:g}")
    taken = [name for name in add if name in (COMBINED, *members)]
    if taken:
        raise ValueError(f"`add`: {taken[0]}: that name is taken; choose another")
    if stocks:
        note_idle_cv(cv, stocks.inputs, members.values())
        if np.isfinite(stocks.direct_m).any():
            note(
                "the file's direct M is not used; to count it, give `add={'NAME': 'MEDIAN,LOG_SD'}`"
            )

    def table(stock: Stocks | None) -> pd.DataFrame:
        draws = draws_of(stock, 0, cv, seed) if stock and has_errors(stock, cv) else None
        no_error = np.zeros(len(draws.normal) if draws else 0)
        used = [_Member(name, direct, no_error) for name, direct in add.items()]
        for member in members.values():
            inputs = stock.inputs if stock else Observations()
            if estimated := _estimated(member, inputs, log_sds.get(member.id), draws):
                used.append(estimated)
        if not used:
            cause = "no estimator has the inputs that it needs"
            doubts = doubts_about(stock) if stock else ""
            raise NoEstimateError(joined(cause, doubts), Status.MISSING_INPUT)
        return _table(used)

    groups: Sequence[tuple[Labels, Stocks | None]] = one_by_one(stocks) if stocks else [({}, None)]
    tables = fit_groups(
        groups, table, lambda verdict: failure_row(verdict).assign(estimator=COMBINED), progress
    )
    served = {name for _, rows in tables for name in rows["estimator"]}
    return Priors(
        [Block(*group) for group in tables],
        {name: member.name for name, member in members.items()},
        stocks,
        [describe(member) for name, member in members.items() if name in served],
    )


def _table(used: Sequence[_Member]) -> pd.DataFrame:
    """Tabulate each member, and then their combination."""
    input_errors = np.column_stack([member.input_errors for member in used])
    combined, weights = combine_priors(
        [member.predicted for member in used],
        [member.evidence for member in used],
        [member.borrowed for member in used],
        input_errors,
    )
    counted = [member for member, weight in zip(used, weights, strict=True) if weight > 0]
    rows = []
    for member, weight in zip(used, weights, strict=True):
        if weight == 0:
            note(f"{member.name} has no weight: {_why_no_weight(member, counted)}")
        rests_on = ", ".join(sorted(member.evidence)) or member.name
        rows.append(_row(member.name, member.prior, weight, rests_on))
    table = pd.DataFrame([*rows, _row(COMBINED, combined, 1.0, "")])
    if len(input_errors):
        with_combined = np.column_stack([input_errors, input_errors @ weights])
        table["sd_from_inputs"] = np.linalg.norm(with_combined, axis=0)
    disagreement = conflict({member.name: member.prior for member in counted})
    if disagreement:
        caution(disagreement, COMBINED)
    overall = joined(*(member.reason for member in counted), disagreement)
    return with_status(table, [*(member.reason for member in used), overall])


def _estimated(
    member: Estimator, stock: Observations, given_sd: float | None, draws: Draws | None
) -> _Member | None:
    """Give an estimator's prior, or None if it has no estimate for this stock."""
    result = member.apply(stock)[0]
    if not result.ok:
        note(f"skipped ({result.reason}): {member.id}")
        return None
    log_sd = given_sd or prior_log_sd(member)
    if log_sd is None:
        advice = f"give `log_sd={{{member.id!r}: 'SD'}}`"
        raise ValueError(f"{member.id} has no published log SD; {advice}")
    borrowed = member.log_sd is None and given_sd is None
    if borrowed and measured_log_sd(member):
        note(
            f"{member.id} has no published log SD, so it is given {log_sd}, from its errors "
            "on the fish stocks of Then et al. (2015)"
        )
    elif borrowed:
        note(
            f"{member.id} has no published log SD, so it borrows {log_sd} from its family, "
            "which allows nothing for a bias of its own"
        )
    median, reason = float(result.value), result.reason
    input_errors = np.zeros(len(draws.normal) if draws else 0)
    if draws and takes_records(member):
        note(f"{member.id} uses the fish themselves, so input errors are not carried through")
    elif draws:
        logs = np.log(draws.through(member, stock) / median)
        usable = np.isfinite(logs)
        reason = joined(reason, check_failed_draws(1 - usable.mean()))
        if usable.any():
            shift = logs[usable].mean()
            input_errors[usable] = (logs[usable] - shift) / np.sqrt(usable.sum())
            median *= np.exp(shift)
    predicted = LognormalPrior(median, log_sd)
    return _Member(member.id, predicted, input_errors, evidence_of(member), borrowed, reason)


def _why_no_weight(member: _Member, counted: Sequence[_Member]) -> str:
    """Say which of the members that do count have made this one needless."""
    alike = [other for other in counted if member.evidence and other.evidence == member.evidence]
    if alike and alike[0].prior.log_sd < member.prior.log_sd:
        return f"{alike[0].name} rests on the same evidence and is narrower"
    if alike:
        return f"{alike[0].name} rests on the same evidence and has a log SD of its own"
    akin = member.evidence | LIFE_HISTORY if member.evidence & LIFE_HISTORY else member.evidence
    related = [other.name for other in counted if other.evidence & akin]
    if not related:
        return "it is too wide to matter beside the others"
    return (
        f"its errors go with those of {' and '.join(related)}, and with a log SD of "
        f"{member.prior.log_sd:.3g} any weight on it would widen the prior"
    )


def _row(name: str, prior: LognormalPrior, weight: float, evidence: str) -> dict[str, str | float]:
    lower, upper = prior.interval
    return {
        "estimator": name,
        "median_M": prior.median,
        "mean_M": prior.mean,
        "mode_M": prior.mode,
        "lower_M": lower,
        "upper_M": upper,
        "mean_of_log_M": math.log(prior.median),
        "sd_of_log_M": prior.log_sd,
        "weight": weight,
        "evidence": evidence,
    }
