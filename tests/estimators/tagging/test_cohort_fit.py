"""Fits of the cohort model: what they recover, their intervals, and what they refuse."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from support import CASES, constant, shark, simulated

from estimators import CohortModel, Status, fit_cohorts, fit_shedding, get, reward_reporting
from estimators.tagging.goodness_of_fit import parametric_bootstrap
from estimators.tagging.hoenig import hoenig_fit
from opmodel import Recoveries, TagData, TagReturns
from studies import read_tags

EXAMPLE = TagReturns.example()
TRIANGLE = np.array([[120, 61, 45, 19], [0, 108, 77, 30], [0, 0, 131, 62]])


def triangle(found=TRIANGLE, **changes):
    cells = np.nonzero(found)
    fields = {"release_step": np.arange(len(found)), "released": 1000, "reporting": 0.5}
    fields |= {"recoveries": Recoveries(*cells, found[cells]), "steps": found.shape[1]}
    return TagReturns(**fields | changes)


def returns(mortality=None, **programme):
    stock = shark(years=6, mortality=mortality or constant(0.2))
    return simulated(1, stock, tag_returns=programme).observations["returns"][0]


def assert_near(rates, truths):
    """Each is within four of its standard errors, which are under a tenth of it."""
    for rate, truth in zip(rates, truths, strict=True):
        assert abs(rate.value - truth) < 4 * rate.se < 0.4 * truth, rate


def test_releases_in_october_give_the_true_m():
    data = TagReturns.from_tags(read_tags(CASES / "october_releases")[0])
    assert fit_cohorts(data).m == pytest.approx(0.2, abs=0.002)
    assert fit_cohorts(replace(data, elapsed=0)).m < 0.1


def test_the_default_model_is_hoenigs():
    ours, theirs = (
        fit_cohorts(TagReturns.from_tags(TagData.example())),
        hoenig_fit(TagData.example()),
    )
    assert (ours.m, ours.m_se) == pytest.approx((theirs.estimate.value, theirs.estimate.se), 1e-5)
    assert ours.check.figures == pytest.approx(theirs.check.figures, 1e-4)


@pytest.mark.parametrize("school", [1, 30])
def test_the_profile_interval_is_that_of_the_plain_likelihood(school):
    """Fish that share their fate in schools are overdispersed, and the rise is scaled to match."""
    fit = fit_cohorts(triangle(school * TRIANGLE, released=school * 1000))

    def profile(m):
        def objective(log_f):
            f = np.exp(log_f)
            lived = np.cumsum(f + m) - f - m
            chance = np.triu(
                np.exp(lived[:3, None] - lived) * 0.5 * f / (f + m) * -np.expm1(-f - m)
            )
            never = (1000 - TRIANGLE.sum(axis=1)) @ np.log1p(-chance.sum(axis=1))
            return -TRIANGLE[chance > 0] @ np.log(chance[chance > 0]) - never

        return school * minimize(objective, np.full(4, -1.0)).fun

    assert ("does not fit" in fit.reason) == (fit.check.quantile > 2) == (school > 1)
    rise = (fit.check.quantile * fit.check.widening) ** 2 / 2
    assert profile(fit.m) == pytest.approx(-fit.log_likelihood, abs=1e-4)
    for limit in (fit.m_lower, fit.m_upper):
        assert profile(limit) + fit.log_likelihood == pytest.approx(rise, 2e-3)


def test_everything_at_once_is_recovered_from_many_fish():
    fleets = {
        "nets": {"f_per_yr": 0.3, "season": [0.8, 0.3], "reporting": 0.7, "released_share": 0.5},
        "lines": {"f_per_yr": 0.2, "reporting": 0.4, "released_share": 0.25},
    }
    data = returns(
        [{"type": "table", "m_per_yr": [0.6, 0.6, 0.6, 0.25]}],
        releases=[40_000] * 4 + [0] * 4,
        steps_per_year=2,
        first_step=2,
        time_in_step=0.3,
        ages=[1, 4],
        measured="age",
        high_reward_share=0.3,
        double_share=0.3,
        tag_survival=0.8,
        kept_at_first=0.9,
        shedding_per_yr=0.15,
        fleets=fleets,
        reporting_known=False,
        mixing_f_ratio=2,
    )
    model = CohortModel(
        fishing="constant",
        seasons={"nets": (0.8, 0.3)},
        age_edges=[3],
        selectivity="flat",
        mixing_steps=1,
        hooking_mortality=0.1,
    )
    fit = fit_cohorts(data, model)
    assert (fit.status, fit.starts_agreeing) == (Status.OK, 3)
    assert_near(fit.m_by_class, [0.6, 0.25])
    assert_near(fit.f, np.outer([1, 2], [0.15, 0.15, 0.15, 0.05]).ravel())
    assert_near(fit.others, [0.7, 0.7, 0.4, 0.4, 0.9, 0.15, 0.165, 0.155])
    assert fit.m_by_class[1].value < fit.m_lower < fit.m_upper < fit.m_by_class[0].value
    assert fit.expected.sum() == pytest.approx(fit.observed.sum(), 0.002)


def test_dates_are_used_and_give_z_without_the_releases():
    """In a single year, only the dates tell Z."""
    fleets = {"all": {"f_per_yr": 1.5}}
    data = returns(constant(1), releases=[0, 20_000], dated=True, fleets=fleets)
    assert_near(fit_cohorts(data).m_by_class, [1])
    for lacking in ({"released": None}, {"reporting": None}):
        fit = fit_cohorts(replace(data, **lacking))
        assert (fit.quantity, fit.status) == ("Z", Status.OK)
        assert_near(fit.m_by_class, [2.5])
        assert get("tag_cohort")(returns=replace(data, **lacking)).status == Status.MISSING_INPUT
    undated = replace(data, recoveries=data.recoveries._replace(at_liberty_yr=np.nan))
    assert not fit_cohorts(undated).converged


def test_shedding_from_double_tags_alone():
    fleets = {"all": {"f_per_yr": 0.5}}
    loss = {"kept_at_first": 0.8, "shedding_per_yr": 0.3}
    data = returns(releases=[20_000, 0, 0], double_share=1, dated=True, fleets=fleets, **loss)
    fit = fit_shedding(replace(data, released=None))
    assert fit.status == Status.OK
    assert_near([fit.kept_at_first, fit.shedding_per_yr], loss.values())


def test_reporting_from_high_reward_tags_alone():
    kinds = ["standard", "high_reward"]
    data = triangle(
        np.array([[60], [30]]), release_step=[0, 0], released=[1000, 200], tag_type=kinds
    )
    rate = reward_reporting(data)
    assert (rate.value, rate.se / rate.value) == pytest.approx((0.4, 0.209761769634))
    assert reward_reporting(replace(data, tag_type=kinds[::-1])).at_bound


@pytest.mark.parametrize(
    ("fishing", "name", "truth"),
    [
        ("effort", "catchability", 0.3),
        ("catch", "standing_stock", 1000),
        ("constant", "attrition", 0.5),
    ],
)
def test_what_follows_from_f(fishing, name, truth):
    others = {rate.name: rate for rate in fit_cohorts(EXAMPLE, CohortModel(fishing=fishing)).others}
    assert others[name].value == pytest.approx(truth, 0.002)


def test_doubts_are_said():
    closed = fit_cohorts(triangle(effort=[1, 1, 0, 1]))
    assert closed.recoveries_unexplained == 253
    assert (closed.status, "253 recoveries are left out" in closed.reason) == (Status.CAUTION, True)
    unreported = fit_cohorts(closed.data, CohortModel(reporting="estimated", fishing="effort"))
    assert unreported.recoveries_unexplained == 253
    assert "do not determine M" in fit_cohorts(triangle(TRIANGLE[:1])).reason
    too_many = fit_cohorts(triangle(reporting=0.2))
    assert (too_many.status, too_many.m, too_many.m_lower) == (Status.AT_BOUND, 0, 0)
    unknown = CohortModel(tag_survival="estimated")
    assert "contrast in F" in fit_cohorts(TagReturns.from_tags(TagData.example()), unknown).reason
    assert "do not determine M" in fit_cohorts(EXAMPLE, unknown).reason  # Its F is constant.


def test_late_returns_can_be_left_out():
    early = fit_cohorts(triangle(), CohortModel(steps_at_liberty=2, fishing="constant"))
    assert early.observed.sum() == 120 + 61 + 108 + 77 + 131 + 62
    assert np.count_nonzero(early.expected) == 6


@pytest.mark.parametrize(
    ("changes", "settings", "words"),
    [
        ({}, {"tag_survival": "estimated", "reporting": "estimated"}, "cannot both be estimated"),
        ({}, {"shedding_per_yr": "estimated"}, "only from double tags"),
        ({}, {"fishing": "effort"}, "needs a table of effort"),
        ({}, {"length_edges_cm": [40]}, "length at release"),
        ({"length_cm": 30}, {"length_edges_cm": [40]}, "growth curve"),
        ({}, {"plus_age": 3}, "age at release"),
        ({}, {"seasons": {"al": (0, 0.5)}}, "did you mean 'all'"),
        ({}, {"reporting": {"harvest": 0.5}}, "did you mean 'harvested'"),
        ({}, {"m_from": [1999]}, "the data run from 1 to 4"),
        ({"reporting": None}, {"m_from": [3]}, "m_from needs a reporting rate"),
        ({"reporting": 0}, {}, "no tag was recovered where"),
        ({"steps": 600}, {}, "parameters: .* past the limit of 500"),
        ({"steps": 1200, "release_step": [0] * 5000}, {}, "past the limit of 5,000,000"),
    ],
)
def test_refusals(changes, settings, words):
    with pytest.raises(ValueError, match=words):
        fit_cohorts(triangle(**changes), CohortModel(**settings))


@pytest.mark.parametrize("method", ["cohort", "hoenig"])
def test_the_bootstrap_has_the_spread_of_the_standard_error(method):
    if method == "cohort":
        fit = fit_cohorts(EXAMPLE, CohortModel(fishing="constant", shedding_per_yr=0, starts=1))
        m, se = fit.m, fit.m_se
    else:
        fit = hoenig_fit(TagData.example())
        m, se = fit.estimate.value, fit.estimate.se
    drawn = parametric_bootstrap(fit.replicate, fit.check, 60).estimates
    assert len(drawn) == 60
    assert drawn.mean() == pytest.approx(m, abs=4 * se / 60**0.5)
    assert drawn.std() == pytest.approx(se, rel=4 / 120**0.5)


def test_groups_that_the_model_cannot_tell_apart_are_as_one():
    split = TagReturns(
        release_step=[0, 1, 2] * 2,
        released=[400] * 3 + [600] * 3,
        recoveries=triangle(
            np.vstack([TRIANGLE // 3, TRIANGLE - TRIANGLE // 3]), release_step=[0] * 6
        ).recoveries,
        steps=4,
        length_cm=[20] * 3 + [90] * 3,
        reporting=0.5,
    )
    whole, parts = fit_cohorts(triangle()), fit_cohorts(split)
    assert (parts.m, parts.m_se) == pytest.approx((whole.m, whole.m_se), 1e-6)
    np.testing.assert_allclose(parts.expected[:3], 0.4 * whole.expected, 1e-6)
