import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from estimators import Schedule, Status, get, propagate
from opmodel import Observations

RATES = st.lists(st.floats(0.01, 3), min_size=4, max_size=20)
STOCK = {"linf_cm": 60, "k_per_yr": 0.2, "t0_yr": -0.5, "lw_a": 0.01, "lw_b": 3, "tmax_yr": 20}


@given(RATES, st.floats(0.001, 0.5))
def test_each_scaling_hits_its_target_and_keeps_the_shape(m, target):
    schedule = Schedule(range(len(m)), m)
    by_survival = schedule.scaled_to_survival(len(m) - 1, target).m
    assert np.prod(np.exp(-by_survival[1:])) == pytest.approx(target)
    assert schedule.scaled_to_mean(target, 1, 3).m[1:4].mean() == pytest.approx(target)
    assert schedule.scaled_to_age(target, 1.5).m[1:3].mean() == pytest.approx(target)
    np.testing.assert_allclose(by_survival / by_survival[0], np.array(m) / m[0])


@given(RATES)
def test_the_constant_equivalent_gives_the_same_survival(m):
    schedule = Schedule(range(len(m)), m)
    assert np.exp(-3 * schedule.mean(0, 2)) == pytest.approx(schedule.alive()[3])


def test_plus_group_is_weighted_by_abundance():
    m = np.array([1, 0.5, 0.4] + [0.2] * 300)
    alive = np.exp(-np.append(0, np.cumsum(m[:-1])))
    pooled = Schedule(range(4), m[:4]).plus_group(1)
    np.testing.assert_allclose(pooled.m, [1, np.average(m[1:], weights=alive[1:])])
    assert Schedule(range(4), m[:4]).total(2, 5.5) == pytest.approx(0.4 + 3.5 * 0.2)


def test_scaled_estimators_reach_past_the_ages_asked_for():
    few, every = (get("scaled_to_survival")(range(1, last + 1), **STOCK).value for last in (3, 20))
    assert np.exp(-every.sum()) == pytest.approx(0.015)
    np.testing.assert_allclose(few, every[:3])
    at_age = get("scaled_to_age", age=8, target="hamel_cope_2022")([8], **STOCK)
    target = get("hamel_cope_2022")(**STOCK)
    assert (at_age.value[0], at_age.upper[0]) == pytest.approx((target.value, target.upper))
    failed = get("scaled_to_mean", target="rikhter_efanov_1976")([1], tmat_yr=30, **STOCK)
    assert failed.status == Status.OUT_OF_RANGE


def test_predation_estimators():
    table = [[1.2, 0.8, 0.4], [0.8, 0.4, 0.2]]
    assert get("predation_first_year", table=table)([0, 1, 5]).value.tolist() == [1.2, 0.8, 0.4]
    m = get("predation_regression", table=table, intercept=0.4, slope=0.25)(
        range(21), **STOCK
    ).value
    assert m[1:].mean() == pytest.approx(0.4 + 0.25 * 0.6 / np.expm1(0.38 * 4))
    assert m[0] / m[2] == pytest.approx(1 / 0.3)


def test_input_error_matches_the_lognormal_formula():
    draws, sd = 20_000, np.sqrt(np.log(1.04))
    found = propagate(get("hamel_cope_2022"), Observations(tmax_yr=10), {"tmax_yr": 2}, draws)
    quantile_se = np.sqrt(0.025 * 0.975 / draws) / norm.pdf(1.96)
    for name, spread in (("input_upper", sd), ("total_upper", np.hypot(sd, 0.31))):
        expected = np.log(0.54) + sd**2 / 2 + 1.96 * spread
        assert abs(np.log(found[name]) - expected) < 4 * quantile_se * spread
