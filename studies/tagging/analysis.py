"""Fitting each group of mark-recapture data: by the multi-state, cohort or simple estimators."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from estimators import registry
from estimators.contract import Estimator
from estimators.results import Estimate, Status, Verdict, joined
from estimators.tagging.cohort.fit import fit_cohorts
from estimators.tagging.cohort.model import CohortModel
from estimators.tagging.goodness_of_fit import (
    Bootstrap,
    CheckedEstimate,
    FitCheck,
    Replicate,
    check_replicates,
    parametric_bootstrap,
)
from estimators.tagging.hoenig import hoenig_fit
from estimators.tagging.methods import check_settings, fit_tags, refitting
from estimators.tagging.multistate.fit import Method
from estimators.tagging.multistate.posterior import sample_posterior
from estimators.tagging.programme import multi_state_lacks
from estimators.tagging.simple import brownie_fit, decline_fit
from opmodel.tagging.records.returns import TagReturns
from opmodel.tagging.records.tags import TagData
from studies.errors import located, note
from studies.groups import NoEstimateError, fit_groups
from studies.io.options import DEFAULT, ReadOptions, Source
from studies.output.progress import Progress, counted, progress_bar
from studies.output.report import keeps_messages
from studies.runtime import thread_pools
from studies.tagging.read import (
    DEFAULT_TIMING,
    NO_TAG_SURVIVAL,
    ReturnGroup,
    SimpleGroup,
    TagFiles,
    TagGroup,
    TagTiming,
    z_caution,
)
from studies.tagging.results import (
    CohortResult,
    SimpleFit,
    SimpleResult,
    TagResult,
    TagResults,
    cohort_headline,
    failed_headline,
    multistate_headline,
    simple_headline,
)

Group = TypeVar("Group", TagGroup, ReturnGroup)
Fitted = TypeVar("Fitted", TagResult, CohortResult)


@keeps_messages
def fit_tag_files(
    path: Source,
    method: Method = "fixed",
    *,
    model_file: Source | None = None,
    efficiency: float | None = None,
    options: ReadOptions = DEFAULT,
    draws: int | None = None,
    seed: int = 1,
    bootstrap: int | None = None,
    progress: Progress = False,
    **search: Any,
) -> TagResults[TagResult]:
    """Fit the multi-state model to tag data, with a result for each group of rows.

    Parameters
    ----------
    path, model_file, efficiency, options
        As for `read_tag_groups`. The data may be a dictionary of tables by name, and the model's
        settings a dictionary.
    method
        How efficiency is treated; see `estimators.fit_tags`.
    draws
        Give this to sample the posterior too, with that many draws in each of four chains.
    seed
        For the posterior and the bootstrap.
    bootstrap
        How many data sets to draw from each fit and fit again.
    progress
        Whether to show a progress bar; or a callback, as for `analyse`.
    **search
        ``starts``, ``start_m``, ``update``, ``steps`` and ``bounds`` of `estimators.fit_tags`.

    Returns
    -------
    list
        A `TagResult` for each group; just one unless ``options.by`` is given.
    """
    files, sampling = TagFiles(path, model_file, options), Sampling(bootstrap, seed, progress)
    return multistate_results(files, method, efficiency, search, draws, sampling)


@keeps_messages
def fit_cohort_files(
    paths: Source | Sequence[Source],
    *,
    model_file: Source | None = None,
    options: ReadOptions = DEFAULT,
    bootstrap: int | None = None,
    seed: int = 1,
    progress: Progress = False,
    **settings: Any,
) -> TagResults[CohortResult]:
    """Fit the cohort model to tag returns, with a result for each group of rows.

    Parameters
    ----------
    paths
        As for `read_tag_returns`: files or data frames, or a dictionary of tables by name. The
        data of `read_tags` are taken too, with regions pooled.
    model_file
        A TOML file or a dictionary of settings. By default, any ``model.toml`` in the folder.
    options
        How to read the files, and any columns to group their rows by.
    bootstrap, seed
        How many data sets to draw from each fit and fit again, and the seed for drawing them.
    progress
        Whether to show a progress bar; or a callback, as for `analyse`.
    **settings
        Any fields of `CohortModel` and `TagTiming`, such as ``reporting=0.43``. They take the
        place of the file's.

    Returns
    -------
    list
        A `CohortResult` for each group; just one unless ``options.by`` is given.
    """
    files = TagFiles(paths, model_file, options)
    return cohort_results(files, settings, Sampling(bootstrap, seed, progress))


@keeps_messages
def simple_tag_estimates(
    path: Source | Sequence[Source],
    *,
    model_file: Source | None = None,
    efficiency: float | None = None,
    options: ReadOptions = DEFAULT,
    bootstrap: int | None = None,
    seed: int = 1,
    timing: TagTiming = DEFAULT_TIMING,
    tag_survival: float | None = None,
    progress: Progress = False,
) -> pd.DataFrame:
    """Tabulate the Hoenig, Brownie and decline estimates, saying whether each is of M or Z.

    The table's ``attrs["messages"]`` has the notes and cautions.

    Parameters
    ----------
    path, model_file, efficiency, options
        As for `read_tag_groups`. The data of `read_tag_returns` are taken too.
    bootstrap, seed
        How many data sets to draw from each fit and fit again, and the seed for drawing them.
    timing
        As for `read_tag_returns`.
    tag_survival
        The share of fish that survive tagging, in place of any that the files give.
    progress
        Whether to show a progress bar; or a callback, as for `analyse`.
    """
    files, sampling = TagFiles(path, model_file, options), Sampling(bootstrap, seed, progress)
    report = simple_results(files, timing, efficiency, tag_survival, sampling).report()
    report.table.attrs["messages"] = report.messages
    return report.table


class Sampling(NamedTuple):
    """How many bootstrap replicates are wanted, if any; the seed; and how progress is shown."""

    replicates: int | None
    seed: int
    progress: Progress = False

    def bootstrap(
        self, replicate: Replicate, check: FitCheck, name: str = "Bootstrap"
    ) -> Bootstrap | None:
        """Run any parametric bootstrap, as a task of this name."""
        if not self.replicates:
            return None
        with progress_bar(name, self.replicates, self.progress) as advance:
            step = partial(advance, 1)
            return parametric_bootstrap(replicate, check, self.replicates, self.seed, step)


@contextmanager
def _fitting(files: TagFiles, sampling: Sampling) -> Iterator[None]:
    """Fit on one thread, and name the data in any refusal."""
    with located(files), thread_pools().limit(limits=1):
        if sampling.replicates is not None:
            check_replicates(sampling.replicates)
        yield


def _fit_each(
    groups: Sequence[Group],
    fit: Callable[[Group], Fitted],
    failed: Callable[[Verdict], Fitted],
    progress: Progress,
) -> list[Fitted]:
    """Fit each group. If the rows are grouped, a failure is that group's result and no error."""
    labelled = [(group.labels, group) for group in groups]
    results = fit_groups(labelled, fit, failed, progress, all_may_fail=bool(groups[0].labels))
    return [result._replace(labels=labels) for labels, result in results]


# The multi-state model.


def multistate_results(
    files: TagFiles,
    method: Method,
    efficiency: float | None,
    search: Mapping[str, Any],
    draws: int | None,
    sampling: Sampling,
) -> TagResults[TagResult]:
    """Fit the multi-state model to each group, and then draw any posterior and bootstrap."""

    def fit_group(group: TagGroup) -> TagResult:
        if group.data is None:
            raise NoEstimateError(group.reason, Status.MISSING_INPUT)
        stated = group.model.model_dump(exclude_unset=True).get("dispersion", "estimated")
        if method == "random-effects" and stated != "estimated":
            note("the random-effects method estimates the dispersion, so the model's is not used")
        try:
            fit = fit_tags(group.data, group.model, method, **search)
        except ValueError as error:
            status = Status.MISSING_INPUT if multi_state_lacks(group.data) else Status.OUT_OF_RANGE
            raise NoEstimateError(str(error), status) from error
        return TagResult(group.labels, multistate_headline(fit), fit)

    def failed(verdict: Verdict) -> TagResult:
        return TagResult({}, failed_headline(method, verdict))

    def resample(result: TagResult) -> TagResult:
        fit, posterior, refits = result.fit, None, None
        if fit is None:
            return result
        # A lone fit that failed has its posterior refused, with the cause.
        if draws and (fit.converged or not result.labels):
            with progress_bar("Posterior", None, sampling.progress):
                posterior = sample_posterior(fit, draws, seed=sampling.seed)
        if fit.converged:
            refits = sampling.bootstrap(refitting(fit, **search), fit.check)
        headline = multistate_headline(fit, posterior, refits)
        return TagResult(result.labels, headline, fit, posterior, refits)

    with _fitting(files, sampling):
        check_settings(method, **search)
        results = _fit_each(files.programmes(efficiency), fit_group, failed, sampling.progress)
        if draws or sampling.replicates:
            results = [resample(result) for result in counted(results, "Resampling groups")]
    return TagResults(results)


# The cohort model.

_NO_TAGGING_MORTALITY = "Assuming no tagging mortality. Set `tag_survival` (1 confirms this)."


def cohort_results(
    files: TagFiles, settings: Mapping[str, Any], sampling: Sampling
) -> TagResults[CohortResult]:
    """Fit the cohort model to each group, with any bootstrap."""

    def fit_group(group: ReturnGroup) -> CohortResult:
        if group.data is None:
            raise NoEstimateError(group.reason, Status.MISSING_INPUT)
        try:
            fit = fit_cohorts(_with_survival_caution(group.data, model), model)
        except ValueError as error:
            raise NoEstimateError(str(error)) from error
        refits = sampling.bootstrap(fit.replicate, fit.check) if fit.converged else None
        headline = cohort_headline(fit, refits, z_caution(group.data))
        return CohortResult(group.labels, headline, fit, refits)

    def failed(verdict: Verdict) -> CohortResult:
        return CohortResult({}, failed_headline("cohort", verdict))

    with _fitting(files, sampling):
        groups, model = files.returns(settings)
        return TagResults(_fit_each(groups, fit_group, failed, sampling.progress))


def _with_survival_caution(data: TagReturns, model: CohortModel) -> TagReturns:
    """Ask for the survival of tagging only if neither the data nor the settings give it."""
    cautions = [caution for caution in data.m_cautions if caution != NO_TAG_SURVIVAL]
    if model.tag_survival is None and NO_TAG_SURVIVAL in data.m_cautions:
        cautions.append(_NO_TAGGING_MORTALITY)
    return replace(data, m_cautions=tuple(cautions))


# The simple estimators.

#: The model settings that Hoenig's model shares with the multi-state one.
_SIMPLE_SETTINGS = {"closed", "magnets", "plant_model"}


def simple_results(
    files: TagFiles,
    timing: TagTiming,
    efficiency: float | None,
    tag_survival: float | None,
    sampling: Sampling,
) -> TagResults[SimpleResult]:
    """Make the three simple estimates for each group, with goodness of fit and any bootstrap."""
    with _fitting(files, sampling):
        groups = files.simple_groups(timing, efficiency, tag_survival)
        model = groups[0].tags.model
        if unused := sorted(model.model_fields_set - _SIMPLE_SETTINGS):
            note(f"the simple estimates do not use the model's {', '.join(unused)}")
        estimators: list[tuple[Estimator, Callable[[TagData], CheckedEstimate]]] = [
            (registry.get("tag_hoenig", model=model), partial(hoenig_fit, model=model)),
            (registry.get("tag_brownie"), brownie_fit),
            (registry.get("tag_decline"), decline_fit),
        ]
        return TagResults(
            _simple_result(group, estimator, fit, sampling)
            for group in counted(groups, "Groups")
            for estimator, fit in estimators
        )


def _simple_result(
    group: SimpleGroup,
    estimator: Estimator,
    fit_and_check: Callable[[TagData], CheckedEstimate],
    sampling: Sampling,
) -> SimpleResult:
    """Run one estimator, which gives a failure as a status; and check the fit of an estimate."""
    labels, data, model, reason = group.tags
    estimate = Estimate(status=Status.MISSING_INPUT, reason=reason)
    fit, check, refits = None, None, None
    if data is not None and (estimate := estimator(tags=data)).ok:
        _, check, replicate = fit_and_check(data)
        if check:
            fit = SimpleFit(data, model, check)
            refits = sampling.bootstrap(replicate, check, estimator.id) if replicate else None
        about_z = group.z_caution if estimator.estimates == "Z" else ""
        if doubts := joined(refits.caution if refits else "", about_z):
            reason = joined(estimate.reason, doubts)
            estimate = replace(estimate, status=Status.CAUTION, reason=reason)
    return SimpleResult(labels, simple_headline(estimator, estimate, check, refits), fit, refits)
