"""Stocks with steps within the year, growth groups and fishing by length, against theory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import lognorm
from support import assert_mean, constant, shark, simulated

from opmodel import Scenario, Season, Selectivity, Stock, Streams, Target, project
from opmodel.core.settings import merged
from opmodel.stock.within_year import project_in_steps

ONE = Streams(1, range(1))
ALL_YEAR = {"sd_yr": 2}


def small_fish(**changes):
    stock = {
        "growth": {"linf_cm": 20, "k_per_yr": 1.0, "t0_yr": -0.1, "lw_a": 0.01, "lw_b": 3},
        "maturity": {"tmat_yr": 0.8, "slope_per_yr": 8},
        "mortality": constant(1.2),
        "recruitment": {"sd": 0, "steepness": 1},
        "years": 4,
        "steps_per_year": 12,
    }
    return merged(stock, changes)


def run(years_in_detail=1, **changes):
    return project(Stock(**small_fish(**changes)), ONE, years_in_detail)


@given(
    seed=st.integers(0, 99),
    f=st.floats(0, 0.1),
    first_age=st.integers(0, 3),
    plus_group=st.booleans(),
    timing=st.sampled_from(["start", "middle"]),
)
def test_one_step_a_year_agrees_with_the_fast_kernel(seed, f, first_age, plus_group, timing):
    settings = {"years": 12, "last_age": 14, "plus_group": plus_group, "timing": timing}
    settings |= {"recruitment": {"age": first_age, "autocorrelation": 0.5, "multiplier": [2, 1]}}
    settings |= {"fishing": {"f_per_yr": [f, 2 * f]}, "growth": {"length_sd_cm": 0}}
    stock, streams = Stock(**shark(**settings, mortality_sd=0.1)), Streams(seed, range(2))
    fast, slow = project(stock, streams), project_in_steps(stock, streams, 1)
    for name in ("numbers", "spawning", "m", "f", "unfished_spawning"):
        np.testing.assert_allclose(getattr(slow, name), getattr(fast, name), rtol=1e-10)
    for name in ("catch", "yield_kg", "recruits"):
        np.testing.assert_allclose(getattr(slow, name)(), getattr(fast, name)(), rtol=1e-10)
    np.testing.assert_allclose(slow.moment(1, 12), fast.moment(1, 12), rtol=1e-10)


def test_survival_and_the_baranov_catch_do_not_depend_on_the_step():
    population = run(fishing={"f_per_yr": 0.6}, last_age=5)
    expected = 1e6 * np.exp(-1.8 * np.arange(6))
    assert population.numbers[0, -1] == pytest.approx(expected)
    assert population.catch()[0, -1] == pytest.approx(expected * 0.6 / 1.8 * -np.expm1(-1.8))


def test_survival_under_m_by_length_is_its_integral():
    by_length = [{"type": "inverse_length", "m_cm_per_yr": 15}]
    population = run(mortality=by_length, timing="middle", growth={"t0_yr": -0.3})
    # The integral of 1 / L is ln(exp(K (t - t0)) - 1) / (K Linf).
    integral = 15 / 20 * np.log(np.expm1(np.arange(4) + 0.3))
    found = np.log(population.numbers[0, -1, :4] / 1e6)
    assert found == pytest.approx(integral[0] - integral, rel=2e-3)


def test_the_equilibrium_lengths_are_beverton_and_holts():
    steady = {"recruitment": {"season": ALL_YEAR}, "fishing": {"f_per_yr": 0.6}}
    fish = run(**steady).moment(0, 4, 7)
    # The share that is longer than L is ((Linf - L) / (Linf - L0)) ^ (Z / K).
    longer = fish.numbers[::-1].cumsum()[::-1] / fish.numbers.sum()
    shortfall = (20 - fish.length_cm) / (20 - fish.length_cm[0])
    assert longer[:60] == pytest.approx(shortfall[:60] ** 1.8, rel=1e-4)


def test_with_growth_groups_the_lengths_are_those_of_a_lognormal_linf():
    growth = {"linf_cv": 0.1, "groups": 60}
    fish = run(recruitment={"season": ALL_YEAR}, growth=growth).moment(0, 4, 0)
    spread = np.sqrt(np.log1p(0.01))
    linf = lognorm(spread, scale=20 * np.exp(-(spread**2) / 2))
    for cm in (8, 14, 18):
        # Fish enter at the start of a step, so they are half a step younger than if it were steady.
        def longer(own, cm=cm):
            age = -0.1 - np.log1p(-cm / own) + 1 / 24
            return linf.pdf(own) * np.exp(-1.2 * age)

        found = fish.numbers[fish.length_cm > cm].sum() / fish.numbers.sum()
        assert found == pytest.approx(quad(longer, cm, 40)[0], rel=0.01)


def test_fishing_by_length_removes_the_fast_growers():
    gear = {"f_per_yr": 3, "selectivity": {"length50_cm": 14, "length95_cm": 15}}
    unfished, fished = (
        run(growth={"linf_cv": 0.1}, **own).moment(0, 4) for own in ({}, {"fishing": gear})
    )
    two = unfished.age == 2
    mean = [np.average(one.length_cm[two], weights=one.numbers[two]) for one in (unfished, fished)]
    assert mean[0] == pytest.approx(20 * -np.expm1(-2.1))
    assert mean[1] < 0.95 * mean[0]
    assert np.std(unfished.length_cm[two]) / mean[0] == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize("plus_group", [False, True])
@pytest.mark.parametrize("first_age", [0, 1])
def test_a_seasonal_stock_starts_in_a_state_that_returns_each_year(plus_group, first_age):
    season = {"peak_at": [0.2, 0.7], "sd_yr": 0.05, "second_share": 0.3}
    population = run(
        years_in_detail=4,
        recruitment={"season": season, "steepness": 0.6, "age": first_age},
        growth={"linf_cv": 0.1, "groups": 3, "seasonal_amplitude": 0.8},
        mortality=[{"type": "inverse_length", "m_cm_per_yr": 9}],
        fishing={"f_per_yr": 0.4, "selectivity": {"length50_cm": 10, "length95_cm": 13}},
        last_age=2,
        plus_group=plus_group,
    )
    assert population.moment(0, 4, 5).numbers == pytest.approx(population.moment(0, 1, 5).numbers)
    assert population.recruits()[0, 0] == pytest.approx(population.recruits()[0, -1])
    assert 0.2 < population.spawning[0, -1] < 0.9


def test_seasonal_growth_stops_in_winter_and_makes_it_up_over_the_year():
    population = run(growth={"seasonal_amplitude": 1, "fastest_at": 0.5}, years_in_detail=2)
    cohort = [population.moment(0, 3 + k // 12, k % 12).length_cm[k] for k in range(13)]
    rate = -np.diff(np.log(20 - np.array(cohort))) * 12
    middles = (np.arange(12) + 0.5) / 12
    assert rate == pytest.approx(1 + np.cos(2 * np.pi * (middles - 0.5)), abs=0.015)
    assert rate.mean() == pytest.approx(1)


def test_mid_step_rates_follow_the_seasons_of_growth():
    settings = {"growth": {"seasonal_amplitude": 1}, "years": 1}
    by_length = [{"type": "inverse_length", "m_cm_per_yr": 15}]
    population = run(**settings, mortality=by_length, timing="middle")
    now, after = (population.moment(0, 1, step).numbers for step in (3, 4))
    halfway = run(**settings, steps_per_year=24).moment(0, 1, 7).length_cm[7]
    assert 12 * np.log(now[3] / after[4]) == pytest.approx(15 / halfway)


def test_recruits_follow_the_spawning_of_as_many_years_ago_as_their_age():
    recruitment = {"age": 2, "steepness": 0.5, "season": ALL_YEAR}
    population = run(recruitment=recruitment, start="unfished", fishing={"f_per_yr": 1})
    recruits = population.recruits()[0] / 1e6
    assert recruits[:2] == pytest.approx(1)
    assert recruits[2] < 0.95


def test_a_season_is_a_wrapped_normal():
    shares = Season(peak_at=0.95, sd_yr=0.1).shares(12)
    draws = np.random.default_rng(1).normal(0.95, 0.1, 20_000)
    found = np.bincount(np.rint(draws * 12).astype(int) % 12) / len(draws)
    assert np.all(np.abs(found - shares) < 4 * np.sqrt(shares / len(draws)))
    assert Season(peak_at=[0.25, 1], second_share=0.2).shares(4).tolist() == [0.2, 0.8, 0, 0]


def test_selectivity_by_length():
    rising = Selectivity(length50_cm=10, length95_cm=14)
    assert rising.at(np.zeros(2), np.array([10.0, 14])) == pytest.approx([0.5, 0.95])
    dome = Selectivity(length50_cm=10, length95_cm=14, fall50_cm=13, fall05_cm=20)
    assert dome.at(np.zeros(1), np.linspace(1, 40, 999)).max() == pytest.approx(1, abs=1e-3)


def test_whole_fish_have_the_expected_mean():
    stock = small_fish(recruitment={"unfished_recruits": 300}, last_age=1, years=2)
    whole = project(Stock(**stock, survivors="binomial"), Streams(1, range(200)))
    assert_mean(whole.numbers[:, -1], project(Stock(**stock), ONE).numbers[0, -1])


def test_fish_are_aged_to_the_step_and_the_truth_is_at_fractions_of_a_year():
    by_length = [{"type": "inverse_length", "m_cm_per_yr": 15}]
    stock = small_fish(mortality=by_length, fishing={"f_per_yr": 0.5})
    exact = {"length_cv": 0, "fish": 2000}
    world = simulated(1, stock, sampling=exact, truth={"ages": [0.25, 1.5]})
    seen, ages = world.observations, np.arange(3, 19) / 12
    assert seen.ages.tolist() == ages.tolist()
    assert world.m_at_age[0] == pytest.approx(15 / 20 / -np.expm1(-ages - 0.1))
    assert world.truth(Target("Z")) == pytest.approx(world.m_at_age.mean() + 0.5)
    found = [seen[name][0] for name in ("linf_cm", "k_per_yr", "t0_yr")]
    assert found == pytest.approx([20, 1, -0.1], rel=1e-5)
    assert seen["tmat_yr"][0] == pytest.approx(0.8, abs=0.1)
    assert seen["tmax_yr"][0] == seen["fish"][0].age.max()
    assert seen["catch_at_age"][0].catch[0] == np.sum(seen["fish"][0].age < 1)


def test_fish_can_be_drawn_at_one_time_and_aged_in_whole_years():
    sampling = {"time_of_year": 0.5, "whole_ages": True, "length_cv": 0}
    seen = simulated(1, small_fish(), sampling=sampling).observations
    assert set(seen["fish"][0].age % 1) == {0}
    assert seen["t0_yr"][0] == pytest.approx(-0.6, rel=1e-5)


@pytest.mark.parametrize(("m", "steps"), [(0.3, 1), (1.0, 2), (2.5, 4), (6.0, 12)])
def test_the_step_can_be_left_to_suit_the_life(m, steps):
    assert Stock(**small_fish(mortality=constant(m), steps_per_year="auto")).steps == steps


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"stock": small_fish(growth={"length_sd_cm": 1})}, "length_sd_cm"),
        ({"stock": small_fish(), "assessment": {}}, "assessment is by year and age"),
        ({"stock": small_fish(steps_per_year=1), "truth": {"ages": [0.5, 2]}}, "steps_per_year"),
        ({"stock": small_fish(recruitment={"steepness": 0.3}, fishing={"f_per_yr": 3})}, "exting"),
    ],
)
def test_what_cannot_go_with_steps_is_refused(sections, words):
    with pytest.raises(ValueError, match=words):
        Scenario(**sections)


def test_too_much_detail_is_refused_at_once():
    stock = small_fish(steps_per_year=52, last_age=400, growth={"linf_cv": 0.1})
    with pytest.raises(ValueError, match="past the limit of 20,000,000"):
        Scenario(stock=stock)
