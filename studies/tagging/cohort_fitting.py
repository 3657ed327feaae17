"""The cohort model's estimates from files of tag returns, for each group of rows."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from estimators.results import Status
from estimators.tagging.cohort.fit import CohortFit, fit_cohorts
from estimators.tagging.cohort.model import CohortModel
from estimators.tagging.goodness_of_fit import Bootstrap, check_replicates
from studies.errors import InputError, located, note
from studies.io.options import DEFAULT, ReadOptions
from studies.output.progress import counted
from studies.runtime import thread_pools
from studies.tagging import cohort_outputs
from studies.tagging.fit_checks import bootstrapped
from studies.tagging.read.conversion import read_pooled_programme, z_caution
from studies.tagging.read.files import Paths, ReturnGroup, as_paths, read_return_groups
from studies.tagging.read.layouts import is_programme
from studies.tagging.read.regions.assembly import NO_TAG_SURVIVAL
from studies.tagging.read.settings import Settings, read_settings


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
            result = _fitted(group, chosen.model)
            if bootstrap and group.data and (fit := result.fit) and fit.converged:
                refits = bootstrapped(fit.replicate, fit.check, bootstrap, seed, progress)
                figures = cohort_outputs.headline(fit, refits, z_caution(group.data))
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


def _fitted(group: ReturnGroup, model: CohortModel) -> CohortResult:
    """Fit one group. If it is one of several, being unable to is its result and not an error."""
    labels, data, reason = group
    if data is None:
        return CohortResult(labels, cohort_outputs.no_fit(Status.MISSING_INPUT, reason))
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
        return CohortResult(labels, cohort_outputs.no_fit(Status.OUT_OF_RANGE, str(error)))
    return CohortResult(labels, cohort_outputs.headline(fit, None, z_caution(data)), fit)
