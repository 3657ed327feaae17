"""The catch-at-age model as an estimator, with priors and shapes from other estimators."""

import numpy as np
import pytest

from estimators import Estimate, Status, estimator, get
from estimators.assessment.fit import fit_assessment
from estimators.assessment.model import AssessmentModel
from opmodel import Observations
from opmodel.assessment.records import AssessmentData

DATA = AssessmentData.example()
SEEN = Observations(range(2, 30), assessment=DATA, tmax_yr=10, k_per_yr=0.2, linf_cm=50, t0_yr=0)
SEEN = SEEN.with_inputs(lw_a=0.01, lw_b=3)


def test_a_prior_moves_m_as_the_two_precisions_say():
    free, prior = get("assessment_m").apply(SEEN)[0], get("hamel_cope_2022").apply(SEEN)[0]
    found = get("assessment_m", prior="hamel_cope_2022").apply(SEEN)[0]
    weights = [(free.value / free.se) ** 2, 0.31**-2]
    expected = np.average(np.log([free.value, prior.value]), weights=weights)
    assert np.log(found.value / free.value) == pytest.approx(expected - np.log(free.value), rel=0.3)
    direct = fit_assessment(DATA, AssessmentModel(prior_median=0.54, prior_sd=0.31))
    assert (found.value, found.lower) == pytest.approx((direct.m, direct.profile_interval[0]), 1e-4)


def test_a_tight_prior_sets_the_mean_of_a_schedule_over_the_ages_asked_for():
    found = get("assessment_m_at_age", prior="jensen_1996_k", prior_sd=1e-4).apply(SEEN)[0]
    assert found.value.mean() == pytest.approx(0.3, rel=1e-3)
    shape, assessed = get("lorenzen_1996").apply(SEEN).value[0], SEEN.ages <= DATA.age[-1]
    assert found.value[assessed] / found.value[0] == pytest.approx(shape[assessed] / shape[0])
    assert set(found.value[~assessed]) == {found.value[assessed][-1]}


def test_what_is_wrong_with_a_prior_is_passed_on():
    def with_prior(function, **options):
        among = {"mine": estimator(function)}
        return get("assessment_m").configure(None, among, prior="mine", **options).apply(SEEN)[0]

    assert with_prior(lambda gsi: 0.2).reason == "needs gsi"
    assert with_prior(lambda tmax_yr: -1.0).reason.startswith("the prior failed")
    assert "give prior_sd" in with_prior(lambda observations: 0.2).reason
    doubted = with_prior(lambda tmax_yr: Estimate(0.2, 0.1, reason="a guess"), interval="se")
    assert (doubted.status, doubted.reason) == (Status.CAUTION, "a guess")


def test_the_model_cannot_fix_m():
    with pytest.raises(ValueError, match="m and m_shape are set by the estimator"):
        get("assessment_m", model={"m": 0.3})
