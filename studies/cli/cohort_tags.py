"""What ``fit-tags --method cohort`` prints and writes."""

import textwrap
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.tagging.cohort.fit import CohortFit
from studies.cli import shared, tag_results
from studies.output.display import TextTable, from_frame, number, with_folded_reasons
from studies.output.tables import stacked, stacked_by_name
from studies.tagging import results as cohort_outputs
from studies.tagging.analysis import CohortResult
from studies.tagging.goodness_of_fit import (
    bootstrap_tables,
    check_rows,
    check_tables,
    liberty_table,
)

_TITLE = "Cohort model of tag returns"
_TITLES = {
    "natural_mortality": "M per year, with 95% intervals",
    "fishing_mortality": "F per year",
    "other_rates": "Other rates",
}
_MOST_ROWS = 30
_FISHING = {
    "yearly": "one for each year",
    "constant": "constant",
    "step": "one for each step",
    "effort": "in proportion to effort",
    "catch": "catch over one standing stock",
}


def report_cohorts(
    results: Sequence[CohortResult], output: str, out: Path | None, inputs: Sequence[Path | None]
) -> None:
    """Print the results as ``--format`` asks, and write any folder, never over the ``inputs``."""
    for result in results:
        tag_results.warn_of_reason(result)
    first = results[0]
    if output == "json":
        tag_results.print_json(results, map(_json_object, results))
    elif output == "csv":
        shared.emit(_summary(results), output)
    elif first.labels or first.fit is None:
        shared.show(*_group_tables(results))
    else:
        shared.show(*_fit_tables(first.fit, first.figures))
    if out:
        from studies.tagging.plots import cohort_figures

        draw = partial(tag_results.figures_of, results, cohort_figures)
        shared.write_folder(out, _tables(results), draw, inputs)
    elif output == "table":
        shared.say("For figures, every F, residuals and the check of fit, add --out FOLDER")


def _json_object(result: CohortResult) -> dict[str, Any]:
    found, fit = result.figures, result.fit
    if fit:
        found = found | cohort_outputs.rate_tables(fit)
        found |= check_tables(fit.check) if fit.converged else {}
    return found


def _summary(results: Sequence[CohortResult], wanted: Sequence[str] = ()) -> pd.DataFrame:
    """A row of headline figures, or of those that are wanted and present, for each group."""
    rows = [cohort_outputs.flattened(result.figures) for result in results]
    names = list(dict.fromkeys(name for row in rows for name in row))
    names = [name for name in wanted if name in names] or names
    pairs = zip(results, rows, strict=True)
    return stacked((one.labels, pd.DataFrame([row], columns=names)) for one, row in pairs)


def _group_tables(results: Sequence[CohortResult]) -> Iterator[TextTable]:
    names = [f"{rate}{ending}" for rate in "MZ" for ending in ("", "_lower", "_upper")]
    names += ["shedding_per_yr", "overdispersion", "fit_p_value", "bootstrap_lower"]
    names += ["bootstrap_upper", "bootstrap_p_value", "status", "reason"]
    yield with_folded_reasons(from_frame(_TITLE, _summary(results, names), 4))
    classed = [
        (one.labels, cohort_outputs.rate_tables(one.fit)["natural_mortality"])
        for one in results
        if one.fit and "classes" in one.figures
    ]
    if classed:
        yield _rates(_TITLES["natural_mortality"], stacked(classed))


def _fit_tables(fit: CohortFit, figures: dict[str, Any]) -> Iterator[TextTable]:
    yield TextTable(_TITLE, ["Quantity", "Value"], _summary_rows(fit, figures), left=(0, 1))
    for name, table in cohort_outputs.rate_tables(fit).items():
        is_headline = name in ("natural_mortality", "total_mortality") and len(table) == 1
        if not is_headline and len(table) <= _MOST_ROWS:
            yield _rates(_TITLES[name], table)
    if fit.converged:
        yield liberty_table(fit.check)


def _rates(title: str, table: pd.DataFrame) -> TextTable:
    """Lay out rates for reading, without the labels that tell nothing."""
    table = table.assign(
        mixing_step=table["mixing_step"].astype(str).replace("0", ""),
        at_bound=np.where(table["at_bound"], "yes", ""),
    )
    alike = ["fleet", "fate"] + (["rate"] if title != _TITLES["other_rates"] else [])
    dropped = [name for name in alike if table[name][table[name] != ""].nunique() <= 1]
    dropped += [str(name) for name in table if name not in dropped and (table[name] == "").all()]
    return from_frame(title, table.drop(columns=dropped), 4)


def _summary_rows(fit: CohortFit, found: dict[str, Any]) -> list[list[str]]:
    rate, several = fit.quantity, "classes" in found
    reason = textwrap.wrap(found["reason"], 64, break_on_hyphens=False)
    rows = [
        [
            f"{rate} per year" + (", mean over time at liberty" if several else ""),
            number(found[rate], 4),
        ],
        ["95% interval", _interval(found, rate)],
        ["SE", number(found[f"{rate}_se"], 4)],
        *([["M per year", "cannot be estimated"]] if rate == "Z" else []),
        ["Status", found["status"]],
        *(["" if at else "Reason", line] for at, line in enumerate(reason)),
        ["Converged", "yes" if found["converged"] else "NO"],
        ["Starts at the best optimum", f"{found['starts_agreeing']} of {found['starts']}"],
        ["Log-likelihood", f"{found['log_likelihood']:.3f}"],
        ["Parameters", str(found["parameters"])],
        [
            "Tags released",
            "not known" if fit.data.released is None else f"{found['released']:,.0f}",
        ],
        ["Recoveries", f"{found['recoveries']:,}"],
        *check_rows(found),
        *_assumed(fit),
    ]
    if "shedding_per_yr" in found:
        both = f"{found['double_tags_with_two']:,} of {found['double_tags_returned']:,}"
        shedding = f"{number(found['shedding_per_yr'], 4)} ({_interval(found, 'shedding')})"
        failed = np.isnan(found["shedding_per_yr"])
        rows += [
            ["Double tags with both left", both],
            [
                "From those alone: shedding per year",
                found["shedding_reason"] if failed else shedding,
            ],
            ["and the share kept at first", number(found["kept_at_first"], 4)],
        ]
    if "reward_reporting" in found:
        ratio, se = (number(found[f"reward_reporting{ending}"], 4) for ending in ("", "_se"))
        rows.append(["Standard over high-reward returns", f"{ratio} (SE {se})"])
    return rows


def _interval(found: dict[str, Any], name: str) -> str:
    return f"{number(found[f'{name}_lower'], 4)} to {number(found[f'{name}_upper'], 4)}"


def _assumed(fit: CohortFit) -> list[list[str]]:
    """Say what the fit took as given, so that it can be quoted with the estimate."""
    data, model = fit.data, fit.model
    rows = [["Steps", f"{data.steps}, from {data.when(0)} to {data.when(data.steps - 1)}"]]
    if not data.release_batches.elapsed.any():
        step = "year" if data.steps_per_year == 1 else data.step_name
        rows.append(["Time of release", f"the start of each {step}"])
    if model.mixing_steps:
        rows.append(["Mixing steps", str(model.mixing_steps)])
    if model.steps_at_liberty:
        rows.append(["Steps at liberty", f"the first {model.steps_at_liberty}"])
    if fit.quantity == "Z":
        return [*rows, ["Assumed", "constant fishing, reporting and M"]]
    reporting: Any = data.reporting if model.reporting is None else model.reporting
    survival: Any = data.tag_survival if model.tag_survival is None else model.tag_survival
    return [
        *rows,
        ["F", "one for each period" if model.f_from else _FISHING[model.fishing]],
        ["Reporting rate", _in_words("estimated" if reporting is None else reporting)],
        ["Survival of tagging", _in_words(survival)],
        ["Tags kept at first", _tag_loss(fit, "kept_at_first", usual=1)],
        ["Shedding per year", _tag_loss(fit, "shedding_per_yr", usual=0)],
    ]


def _tag_loss(fit: CohortFit, name: str, usual: float) -> str:
    if any(rate.name == name for rate in fit.others):
        return "estimated"
    setting = getattr(fit.model, name)
    return _in_words(usual if setting is None else setting)


def _in_words(setting: Any) -> str:
    if isinstance(setting, dict):
        return ", ".join(f"{name} {_in_words(value)}" for name, value in setting.items())
    if isinstance(setting, str):
        return setting
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (np.min(setting), np.max(setting))))


def _tables(results: Sequence[CohortResult]) -> dict[str, pd.DataFrame]:
    """The tables of ``--out``, each with the groups under one another."""
    tables = stacked_by_name(
        (one.labels, cohort_outputs.cohort_tables(one.fit) | bootstrap_tables(one.bootstrap))
        for one in results
        if one.fit
    )
    return tables | {"summary": _summary(results)}
