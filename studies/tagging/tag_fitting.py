"""The multi-state model's estimates from files of tag data, for each group of rows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from estimators.results import Status
from estimators.tagging.goodness_of_fit import Bootstrap, check_replicates
from estimators.tagging.methods import check_settings, fit_tags, refitting
from estimators.tagging.multistate.fit import Method, TagFit
from estimators.tagging.multistate.posterior import Posterior, sample_posterior
from estimators.tagging.programme import multi_state_lacks
from studies.errors import located, note
from studies.io.options import DEFAULT, ReadOptions
from studies.output.progress import counted
from studies.runtime import thread_pools
from studies.tagging import tag_outputs
from studies.tagging.fit_checks import bootstrapped
from studies.tagging.read.regions.files import TagGroup, read_tag_groups


class TagResult(NamedTuple):
    """The multi-state model's result for one group of rows.

    Parameters
    ----------
    labels
        The group's value in each column of ``by``. Without ``by`` there are none.
    figures
        ``M``, its interval, ``status``, ``reason`` and the rest, as ``opmodel fit-tags`` prints.
    fit, posterior
        The `TagFit`, unless none could be made, and any draws from its posterior.
    bootstrap
        The parametric bootstrap, if one was asked for and the fit converged.
    """

    labels: Mapping[str, str]
    figures: dict[str, Any]
    fit: TagFit | None = None
    posterior: Posterior | None = None
    bootstrap: Bootstrap | None = None


def fit_tag_files(
    path: str | Path,
    method: Method = "fixed",
    *,
    model_file: str | Path | None = None,
    efficiency: float | None = None,
    options: ReadOptions = DEFAULT,
    draws: int | None = None,
    seed: int = 1,
    bootstrap: int | None = None,
    progress: bool = False,
    **search: Any,
) -> list[TagResult]:
    """Fit the multi-state model to tag data in files, with a result for each group of rows.

    Parameters
    ----------
    path, model_file, efficiency, options
        As for `read_tag_groups`.
    method
        How efficiency is treated; see `estimators.fit_tags`.
    draws
        Give this to sample the posterior too, with that many draws in each of four chains.
    seed
        For the posterior and the bootstrap.
    bootstrap, progress
        How many data sets to draw from each fit and fit again, and whether to show a progress bar.
    **search
        ``starts``, ``start_m``, ``update``, ``steps`` and ``bounds`` of `estimators.fit_tags`.
    """
    with located(path):
        check_settings(method, **search)
        if bootstrap is not None:
            check_replicates(bootstrap)
    results = []
    for group in counted(read_tag_groups(path, model_file, options, efficiency), "Groups"):
        with located(path), thread_pools().limit(limits=1):
            result = _fitted(group, method, search)
            fit, sampled, refits = result.fit, None, None
            if draws and fit and (fit.converged or not group.labels):
                sampled = sample_posterior(fit, draws, seed=seed)
            if bootstrap and fit and fit.converged:
                replicate = refitting(fit, **search)
                refits = bootstrapped(replicate, fit.check, bootstrap, seed, progress)
            if fit and (sampled or refits):
                figures = tag_outputs.headline(fit, sampled, refits)
                result = TagResult(group.labels, figures, fit, sampled, refits)
        results.append(result)
    return results


def _fitted(group: TagGroup, method: Method, search: Mapping[str, Any]) -> TagResult:
    """Fit one group. If it is one of several, being unable to is its result and not an error."""
    if group.data is None:
        return TagResult(
            group.labels, tag_outputs.no_fit(method, Status.MISSING_INPUT, group.reason)
        )
    stated = group.model.model_dump(exclude_unset=True).get("dispersion", "estimated")
    if method == "random-effects" and stated != "estimated":
        note("the random-effects method estimates the dispersion, so the model's is not used")
    try:
        fit = fit_tags(group.data, group.model, method, **search)
    except ValueError as error:
        if not group.labels:
            raise
        status = Status.MISSING_INPUT if multi_state_lacks(group.data) else Status.OUT_OF_RANGE
        return TagResult(group.labels, tag_outputs.no_fit(method, status, str(error)))
    return TagResult(group.labels, tag_outputs.headline(fit), fit)
