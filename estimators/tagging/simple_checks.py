"""The checks of fit of the closed-form tag estimators."""

from collections.abc import Mapping

import numpy as np

from estimators.tagging.goodness import COHORT, LIBERTY, FitCheck, Grouping, by_liberty, check_fit
from estimators.tagging.pooling import release_names
from estimators.tagging.programmes import by_programme
from estimators.tagging.simple_kernels import brownie_expected, steady_decline
from opmodel.core.arrays import Floats
from opmodel.tagging.records.tags import TagData


def check_brownie(recoveries: Floats, tags: TagData) -> tuple[Floats, FitCheck]:
    """Fit the Brownie model to ``recoveries[release step, step]``; give its expectation and check.

    Each cohort's total is fitted exactly, so there is nothing to check by cohort.
    """
    expected, parameters = brownie_expected(recoveries)
    check = check_fit(recoveries, expected, _brownie_groupings(tags), parameters=parameters)
    return expected, check


def check_decline(found: Floats, exposed: Floats, released: Floats, tags: TagData) -> FitCheck:
    """Fit a steady decline to ``found[release step, whole year at liberty]``, and check it.

    ``exposed`` holds the tags that could have been found. The fit is by Poisson likelihood: the
    regression's own line follows the sparse late years, and would fail where the model holds.
    """
    expected = steady_decline(found, exposed)
    return check_fit(found, expected, _decline_groupings(tags), parameters=2, released=released)


@by_programme
def _brownie_groupings(tags: TagData) -> Mapping[str, Grouping]:
    steps = np.arange(len(tags.releases))
    return {LIBERTY: by_liberty(steps - steps[:, None] + _steps_moved(tags), tags.steps_per_year)}


@by_programme
def _decline_groupings(tags: TagData) -> Mapping[str, Grouping]:
    steps = np.arange(len(tags.releases))
    liberty = by_liberty(np.arange(len(steps) // tags.steps_per_year), 1)
    return {
        LIBERTY: liberty._replace(names=["the first year", *liberty.names[1:]]),
        COHORT: Grouping(steps[:, None], release_names(tags, steps - _steps_moved(tags))),
    }


def _steps_moved(tags: TagData) -> int:
    """Releases are moved on by one step if any was late in its own."""
    return 1 if tags.release_delay else 0
