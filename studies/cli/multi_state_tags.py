"""What ``fit-tags`` prints and writes for the multi-state model."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from estimators.tagging.multistate.fit import TagFit
from studies.cli import shared, tag_results
from studies.output.display import TextTable, from_frame, with_folded_reasons
from studies.output.tables import stacked, stacked_by_name
from studies.tagging import results as tag_outputs
from studies.tagging.analysis import TagResult
from studies.tagging.goodness_of_fit import bootstrap_tables, liberty_table

_MOST_UNEXPLAINED_ROWS = 20


def report_multi_state(
    results: Sequence[TagResult], output: str, out: Path | None, inputs: Sequence[Path | None]
) -> None:
    """Print the results as ``--format`` asks, and write any folder, never over the ``inputs``."""
    for result in results:
        tag_results.warn_of_reason(result)
        if count := result.figures.get("recoveries_unexplained"):
            left_out = "have an expectation of zero, and are left out of the fit"
            tag_results.warn(result, f"{count:,} recoveries {left_out}")
    first = results[0]
    if output == "json":
        tag_results.print_json(results, map(_json_object, results))
    elif output == "csv":
        shared.emit(_summary(results), output)
    elif first.labels or first.fit is None:
        shared.show(_group_table(results))
    else:
        shared.show(*_fit_tables(first.fit, first.figures))
    if out:
        from studies.tagging.plots import tag_figures

        draw = partial(tag_results.figures_of, results, tag_figures)
        shared.write_folder(out, _tables(results), draw, inputs)
    elif output == "table":
        shared.say("For figures, F, movement, residuals and the check of fit, add --out FOLDER")


def _summary(results: Sequence[TagResult], names: list[str] | None = None) -> pd.DataFrame:
    """A row of headline figures, or of those that are named, for each group."""
    names = names or list(dict.fromkeys(name for result in results for name in result.figures))
    return stacked((one.labels, pd.DataFrame([one.figures], columns=names)) for one in results)


def _tables(results: Sequence[TagResult]) -> dict[str, pd.DataFrame]:
    """The tables of ``--out``, each with the groups under one another."""
    tables = stacked_by_name(
        (one.labels, tag_outputs.multistate_tables(one.fit) | bootstrap_tables(one.bootstrap))
        for one in results
        if one.fit
    )
    return tables | {"summary": _summary(results)}


def _json_object(result: TagResult) -> dict[str, Any]:
    return result.figures | (tag_outputs.brief_tables(result.fit) if result.fit else {})


def _group_table(results: Sequence[TagResult]) -> TextTable:
    """Lay out the main figures, with a row for each group."""
    names = ["M", "M_lower", "M_upper", "log_M_se"]
    if any(result.posterior for result in results):
        names += ["posterior_M", "posterior_M_lower", "posterior_M_upper"]
    names += ["overdispersion", "fit_p_value"]
    if any(result.bootstrap for result in results):
        names += ["bootstrap_lower", "bootstrap_upper", "bootstrap_p_value"]
    title = tag_outputs.model_title(results[0].figures["method"])
    summary = _summary(results, [*names, "status", "reason"])
    return with_folded_reasons(from_frame(title, summary, 4))


def _fit_tables(fit: TagFit, figures: dict[str, Any]) -> Iterator[TextTable]:
    """Lay out one fit, its check, and any recoveries that it cannot explain."""
    yield tag_outputs.summary_table(figures)
    if fit.converged:
        yield liberty_table(fit.check)
    if figures["recoveries_unexplained"]:
        unexplained = tag_outputs.brief_tables(fit)["unexplained"]
        some = ", the largest" if len(unexplained) > _MOST_UNEXPLAINED_ROWS else ""
        largest = unexplained.nlargest(_MOST_UNEXPLAINED_ROWS, "recoveries")
        yield from_frame(f"Unexplained recoveries{some}", largest.sort_index())
