"""The multi-state model's estimates from files of tag data, for each group of rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from estimators import registry
from estimators.results import Estimate, Status, joined
from estimators.tagging.cohort.fit import CohortFit, fit_cohorts
from estimators.tagging.cohort.model import CohortModel
from estimators.tagging.goodness_of_fit import (
    Bootstrap,
    CheckedEstimate,
    FitCheck,
    check_replicates,
)
from estimators.tagging.hoenig import hoenig_fit
from estimators.tagging.methods import check_settings, fit_tags, refitting
from estimators.tagging.multistate.fit import Method, TagFit
from estimators.tagging.multistate.model import TagModel
from estimators.tagging.multistate.posterior import Posterior, sample_posterior
from estimators.tagging.programme import multi_state_lacks
from estimators.tagging.simple import brownie_fit, decline_fit
from opmodel.tagging.records.tags import TagData
from studies.errors import InputError, located, note
from studies.io.options import DEFAULT, ReadOptions
from studies.output.progress import counted
from studies.output.tables import estimate_table, stacked
from studies.runtime import thread_pools
from studies.tagging import results as cohort_outputs
from studies.tagging import results as tag_outputs
from studies.tagging.goodness_of_fit import bootstrapped, check_headline
from studies.tagging.read.conversion import (
    SimpleGroup,
    read_for_simple,
    read_pooled_programme,
    z_caution,
)
from studies.tagging.read.files import Paths, ReturnGroup, as_paths, read_return_groups
from studies.tagging.read.layouts import is_programme
from studies.tagging.read.regions.assembly import NO_TAG_SURVIVAL
from studies.tagging.read.regions.files import TagGroup, read_tag_groups
from studies.tagging.read.settings import Settings, read_settings
from studies.tagging.read.timing import DEFAULT_TIMING, TagTiming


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
            result = _fit_multistate(group, method, search)
            fit, sampled, refits = result.fit, None, None
            if draws and fit and (fit.converged or not group.labels):
                sampled = sample_posterior(fit, draws, seed=seed)
            if bootstrap and fit and fit.converged:
                replicate = refitting(fit, **search)
                refits = bootstrapped(replicate, fit.check, bootstrap, seed, progress)
            if fit and (sampled or refits):
                figures = tag_outputs.multistate_headline(fit, sampled, refits)
                result = TagResult(group.labels, figures, fit, sampled, refits)
        results.append(result)
    return results


def _fit_multistate(group: TagGroup, method: Method, search: Mapping[str, Any]) -> TagResult:
    """Fit one group. If it is one of several, being unable to is its result and not an error."""
    if group.data is None:
        return TagResult(
            group.labels, tag_outputs.no_multistate_fit(method, Status.MISSING_INPUT, group.reason)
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
        return TagResult(group.labels, tag_outputs.no_multistate_fit(method, status, str(error)))
    return TagResult(group.labels, tag_outputs.multistate_headline(fit), fit)


# The cohort model's estimates from files of tag returns, for each group of rows.


class CohortResult(NamedTuple):
    """The cohort model's result for one group of rows.

    Parameters
    ----------
    labels
        The group's value in each column of ``by``. Without ``by`` there are none.
    figures
        ``M``, its interval, ``status``, ``reason`` and the rest, as ``opmodel fit-tags`` prints.
        If the data give only Z, ``M`` is NaN and there is ``Z``.
    fit
        The `CohortFit`, with every rate, unless none could be made.
    bootstrap
        The parametric bootstrap, if one was asked for and the fit converged.
    """

    labels: Mapping[str, str]
    figures: dict[str, Any]
    fit: CohortFit | None = None
    bootstrap: Bootstrap | None = None


def fit_cohort_files(
    paths: Paths,
    *,
    model_file: str | Path | None = None,
    options: ReadOptions = DEFAULT,
    bootstrap: int | None = None,
    seed: int = 1,
    progress: bool = False,
    **settings: Any,
) -> list[CohortResult]:
    """Fit the cohort model to tag returns in files, with a result for each group of rows.

    Parameters
    ----------
    paths
        As for `read_tag_returns`. The data of `read_tags` are taken too, with regions pooled.
    model_file
        A TOML file of settings. By default, a folder's own ``model.toml`` if it has one.
    options
        How to read the files, and any columns to group their rows by.
    bootstrap, seed, progress
        How many data sets to draw from each fit and fit again, the seed for drawing them, and
        whether to show a progress bar.
    **settings
        Any fields of `CohortModel` and `TagTiming`, such as ``reporting=0.43``. They take the
        place of the file's.
    """
    listed = as_paths(paths)
    place = ", ".join(map(str, listed))
    chosen = read_settings(listed, model_file, settings)
    if bootstrap is not None:
        with located(place):
            check_replicates(bootstrap)
    results = []
    for group in counted(_read(listed, chosen, options), "Groups"):
        with located(place), thread_pools().limit(limits=1):
            result = _fit_cohorts(group, chosen.model)
            if bootstrap and group.data and (fit := result.fit) and fit.converged:
                refits = bootstrapped(fit.replicate, fit.check, bootstrap, seed, progress)
                figures = cohort_outputs.cohort_headline(fit, refits, z_caution(group.data))
                result = CohortResult(group.labels, figures, fit, refits)
        results.append(result)
    return results


def _read(paths: list[Path], settings: Settings, options: ReadOptions) -> list[ReturnGroup]:
    if not is_programme(paths, options):
        if settings.plants.model_fields_set:
            note("magnets and plant_model are not used, since there are no plant tests")
        return read_return_groups(paths, settings.model, settings.timing, options)
    if unused := sorted(settings.timing.model_fields_set):
        raise InputError(
            f"{paths[0]}: {unused[0]} cannot be set, since data with plant tests or with effort "
            "by region keep their own calendar"
        )
    return read_pooled_programme(paths[0], options, settings.plants)


def _fit_cohorts(group: ReturnGroup, model: CohortModel) -> CohortResult:
    """Fit one group. If it is one of several, being unable to is its result and not an error."""
    labels, data, reason = group
    if data is None:
        return CohortResult(labels, cohort_outputs.no_cohort_fit(Status.MISSING_INPUT, reason))
    doubts = [doubt for doubt in data.m_cautions if doubt != NO_TAG_SURVIVAL]
    if model.tag_survival is None and NO_TAG_SURVIVAL in data.m_cautions:
        doubts.append(
            "every fish is taken to survive tagging; give --tag-survival, 1 if that is so"
        )
    try:
        fit = fit_cohorts(replace(data, m_cautions=tuple(doubts)), model)
    except ValueError as error:
        if not labels:
            raise
        return CohortResult(labels, cohort_outputs.no_cohort_fit(Status.OUT_OF_RANGE, str(error)))
    return CohortResult(labels, cohort_outputs.cohort_headline(fit, None, z_caution(data)), fit)


# The Hoenig, Brownie and decline estimates from files of tag data, for each group of rows.

#: The model settings that Hoenig's model shares with the multi-state one.
_SIMPLE_SETTINGS = {"closed", "magnets", "plant_model"}


class SimpleResult(NamedTuple):
    """The simple estimates for one group of rows.

    Parameters
    ----------
    labels
        The group's value in each column of ``by``.
    table
        A row for each estimator.
    checks, bootstraps
        By estimator, for those that gave an estimate.
    """

    labels: Mapping[str, str]
    table: pd.DataFrame
    checks: Mapping[str, FitCheck]
    bootstraps: Mapping[str, Bootstrap]


def simple_tag_estimates(
    path: Paths,
    *,
    model_file: str | Path | None = None,
    efficiency: float | None = None,
    options: ReadOptions = DEFAULT,
    bootstrap: int | None = None,
    seed: int = 1,
    timing: TagTiming = DEFAULT_TIMING,
    tag_survival: float | None = None,
) -> pd.DataFrame:
    """Tabulate the Hoenig, Brownie and decline estimates, saying whether each is of M or Z.

    Parameters
    ----------
    path, model_file, efficiency, options
        As for `read_tag_groups`. The files of `read_tag_returns` are taken too.
    bootstrap, seed
        How many data sets to draw from each fit and fit again, and the seed for drawing them.
    timing
        As for `read_tag_returns`.
    tag_survival
        The share of fish that survive tagging, in place of any that the files give.
    """
    groups = read_for_simple(as_paths(path), model_file, timing, options, efficiency, tag_survival)
    return stacked((one.labels, one.table) for one in simple_results(groups, bootstrap, seed))


def simple_results(
    groups: Sequence[SimpleGroup],
    bootstrap: int | None = None,
    seed: int = 1,
    progress: bool = False,
) -> list[SimpleResult]:
    """Make the simple estimates for each group, with their checks of fit and any bootstrap."""
    model = groups[0].tags.model
    unused = sorted(model.model_fields_set - _SIMPLE_SETTINGS)
    if unused:
        note(f"the simple estimates do not use the model's {', '.join(unused)}")
    members = [
        registry.get("tag_hoenig", model=model),
        registry.get("tag_brownie"),
        registry.get("tag_decline"),
    ]

    def result(group: TagGroup, z_caution: str) -> SimpleResult:
        failed = Estimate(status=Status.MISSING_INPUT, reason=group.reason)
        found = {one.id: failed if group.data is None else one(tags=group.data) for one in members}
        checks, refits = {}, {}
        for name, fit in _simple_fits(model).items():
            if group.data is None or not found[name].ok:
                continue
            _, check, replicate = fit(group.data)
            if check:
                checks[name] = check
            if check and replicate and bootstrap is not None:
                refits[name] = bootstrapped(replicate, check, bootstrap, seed, progress, name)
                if doubt := refits[name].caution:
                    found[name] = _doubted(found[name], doubt)
        for member in members:
            if z_caution and member.estimates == "Z" and found[member.id].ok:
                found[member.id] = _doubted(found[member.id], z_caution)
        table = estimate_table(found, "estimate")
        table.insert(1, "of", [member.estimates for member in members])
        figures = pd.DataFrame(check_headline(checks.get(n), refits.get(n)) for n in found)
        counts = figures.columns.intersection(["bootstrap_replicates", "bootstrap_failures"])
        figures[counts] = figures[counts].astype("Int64")
        return SimpleResult(group.labels, table.join(figures), checks, refits)

    return [result(group.tags, group.z_caution) for group in counted(groups, "Groups")]


def _doubted(estimate: Estimate, doubt: str) -> Estimate:
    return replace(estimate, status=Status.CAUTION, reason=joined(estimate.reason, doubt))


def _simple_fits(model: TagModel) -> dict[str, Callable[[TagData], CheckedEstimate]]:
    """For each simple estimator, the function that gives its check of fit too."""
    return {
        "tag_hoenig": partial(hoenig_fit, model=model),
        "tag_brownie": brownie_fit,
        "tag_decline": decline_fit,
    }
