"""The Hoenig, Brownie and decline estimates from files of tag data, for each group of rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from estimators import registry
from estimators.results import Estimate, Status, joined
from estimators.tagging.goodness_of_fit import Bootstrap, CheckedEstimate, FitCheck
from estimators.tagging.hoenig import hoenig_fit
from estimators.tagging.multistate.model import TagModel
from estimators.tagging.simple import brownie_fit, decline_fit
from opmodel.tagging.records.tags import TagData
from studies.errors import note
from studies.io.options import DEFAULT, ReadOptions
from studies.output.progress import counted
from studies.output.tables import estimate_table, stacked
from studies.tagging.fit_checks import bootstrapped, check_headline
from studies.tagging.read.conversion import SimpleGroup, read_for_simple
from studies.tagging.read.files import Paths, as_paths
from studies.tagging.read.regions.files import TagGroup
from studies.tagging.read.timing import DEFAULT_TIMING, TagTiming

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
