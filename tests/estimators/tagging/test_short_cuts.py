"""Each short cut that a study's tag fits take gives what the long way round gives."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import shark, simulated

import estimators
from estimators.evaluation import sharing
from estimators.optimize.hessian import invert_if_positive
from estimators.tagging.cohort import rates
from estimators.tagging.hoenig import hoenig_fit
from estimators.tagging.simple import brownie_fit, decline_fit


def programmes(replicates, released):
    tagging = {"releases": [released] * 4 + [0, 0], "survey_f_per_yr": 0.05, "efficiency": 0.8}
    return [run.data for run in simulated(replicates, shark(), tagging=tagging).tag_runs]


def numbers(estimate):
    return [estimate.value, estimate.se, *estimate.diagnostics.values()]


@given(st.integers(1, 12), st.floats(-2, 2), st.integers(0, 2**32))
def test_a_small_inverse_equals_numpys_or_is_refused(size, least, seed):
    root = np.random.default_rng(seed).normal(size=(size, size))
    matrix = root @ root.T
    least += np.copysign(0.01, least)
    matrix += (least - np.linalg.eigvalsh(matrix)[0] - 0.5) * np.eye(size)
    inverse = np.zeros((size, size))
    assert invert_if_positive(matrix, 0.5, inverse) == (least > 0)
    if least > 0:
        np.testing.assert_allclose(inverse @ (matrix + 0.5 * np.eye(size)), np.eye(size), atol=1e-9)


@pytest.mark.parametrize("released", [15, 1000])
def test_a_fit_in_one_call_equals_that_of_the_general_search(released, monkeypatch):
    data = programmes(40, released)
    quick = [hoenig_fit(tags).estimate for tags in data]
    monkeypatch.setattr(rates, "MOST_PARAMETERS", 0)
    monkeypatch.setattr(rates, "MOST_PARAMETERS", 0)
    for tags, one in zip(data, quick, strict=True):
        general = hoenig_fit(tags).estimate
        assert (one.status, one.reason) == (general.status, general.reason)
        np.testing.assert_allclose(numbers(one), numbers(general), rtol=1e-5)
    assert any(one.ok for one in quick)


@pytest.mark.parametrize("fit", [hoenig_fit, brownie_fit, decline_fit])
def test_only_data_of_one_programme_share_its_working(fit):
    first, second = programmes(2, 1000)
    misfit = first.recoveries.copy()
    misfit[0, 0, 3, 0] += 60
    data = [
        first,
        second,
        replace(first, recoveries=misfit),
        replace(first, recoveries=misfit, first_year=1990),
        replace(first, recoveries=misfit, steps_per_year=2),
        replace(first, efficiency=first.efficiency / 2),
        replace(first, releases=first.releases * 2),
        replace(first, tag_survival=first.tag_survival * 0.9),
    ]
    alone = [fit(tags).estimate for tags in data]
    with sharing():
        together = [fit(tags).estimate for tags in data]
    assert [(numbers(e), e.reason) for e in together] == [(numbers(e), e.reason) for e in alone]


def test_other_recoveries_are_checked_like_the_first():
    (tags,) = programmes(1, 100)
    with pytest.raises(ValueError, match="recoveries from only 100 tags"):
        tags.with_recoveries(tags.recoveries * 1000)
    with pytest.raises(ValueError, match="before their release"):
        tags.with_recoveries(tags.recoveries.transpose(2, 3, 0, 1))


def test_recoveries_without_releases_are_refused():
    with pytest.raises(ValueError, match="recoveries but no releases"):
        estimators.fit_instantaneous_rates([100, 0], [[5, 3], [0, 2]], 1.0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"recoveries": [[5, 3], [-1, 2]]}, "0 or more"),
        ({"released": [100, np.nan]}, "0 or more"),
        ({"m_periods": [0, -1]}, "numbered from 0"),
        ({"f_periods": [0, -2]}, "numbered from 0"),
    ],
)
def test_counts_and_periods_that_mean_nothing_are_refused(change, cause):
    given = {"released": [100, 100], "recoveries": [[5, 3], [0, 2]], "reporting": 1.0}
    with pytest.raises(ValueError, match=cause):
        estimators.fit_instantaneous_rates(**given | change)
