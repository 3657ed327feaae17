import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import assert_mean, constant, shark

from opmodel import Selectivity, Stock, Streams, mortality_component, project
from opmodel.stock.species import species_entry, species_names

STEADY = {"recruitment": {"sd": 0}, "growth": {"length_sd_cm": 0}}


def plain_projection(stock, population, shocks):
    """The blue shark model as one would write it on paper, given the lengths and the shocks."""
    ages, h, sd = population.ages, stock.recruitment.steepness, stock.recruitment.sd
    lag, rho = max(stock.recruitment.age, 1), stock.recruitment.autocorrelation

    def mortality(length):
        return 0.1 + 19.31 / length + 0.04 * (np.exp(-0.6 * (ages - 3)) + np.exp(0.6 * (ages - 15)))

    def pups(numbers, length):
        return (
            0.5 * numbers / (1 + np.exp(5 - ages)) * np.maximum(0, 0.6052 * length - 91.97)
        ).sum()

    mean_length = 310 * (1 - np.exp(-0.13 * (ages + 1.77)))
    z = mortality(mean_length)
    numbers = 1e6 * np.exp(-np.append(0, np.cumsum(z[:-1])))
    numbers[-1] /= 1 - np.exp(-z[-1]) if stock.plus_group else 1
    unfished, history, rows, deviation = pups(numbers, mean_length), [1.0] * lag, [], shocks[0]
    for year, length in enumerate(population.length_cm[0]):
        rows.append(numbers)
        history.append(pups(numbers, length) / unfished)
        deviation = rho * deviation + np.sqrt(1 - rho**2) * shocks[(year + 1) % len(shocks)]
        s = history[-lag]
        recruits = 4e6 * h * s / (1 - h + (5 * h - 1) * s) * np.exp(sd * deviation - sd**2 / 2)
        f = stock.fishing.f_per_yr[0] / (1 + 19 ** ((2 - ages) / 2))
        f *= 1 + 19 ** ((2 - ages[-1]) / 2)
        survivors = numbers * np.exp(-mortality(length) - f)
        numbers = np.append(recruits, survivors[:-1])
        numbers[-1] += survivors[-1] * stock.plus_group
    return np.array(rows)


@given(
    seed=st.integers(0, 2**64),
    f=st.floats(0, 0.5),
    steepness=st.floats(0.3, 1),
    rho=st.floats(-0.8, 0.8),
    first_age=st.integers(0, 3),
    plus_group=st.booleans(),
)
def test_kernel_agrees_with_plain_numpy(seed, f, steepness, rho, first_age, plus_group):
    recruitment = {"steepness": steepness, "autocorrelation": rho, "age": first_age}
    stock = Stock(
        **shark(years=40, last_age=12, plus_group=plus_group, start="unfished"),
        fishing={"f_per_yr": f},
        recruitment=recruitment,
    )
    streams = Streams(seed, range(1))
    population = project(stock, streams)
    shocks = streams.generator(0, "population").standard_normal(40)
    np.testing.assert_allclose(
        population.numbers[0], plain_projection(stock, population, shocks), 1e-9
    )


def test_blue_shark_mortality_is_as_stated():
    stock = Stock(**shark())
    np.testing.assert_allclose(
        stock.natural_mortality(np.array([1.0, 10, 16]))[0], [0.439, 0.182, 0.242], atol=5e-4
    )
    without_bathtub = Stock(**shark(mortality=stock.mortality[:2]))
    assert without_bathtub.natural_mortality(np.arange(1.0, 17)).mean() == pytest.approx(
        0.2, abs=5e-5
    )


def test_stable_age_distribution_holds():
    numbers = project(
        Stock(**shark(mortality=constant(0.2), **STEADY)), Streams(1, range(1))
    ).numbers[0]
    assert numbers.shape == (100, 71)  # exp(-0.2 * 70) is the first survival under one in a million
    np.testing.assert_allclose(numbers, np.tile(1e6 * np.exp(-0.2 * np.arange(71)), (100, 1)), 1e-9)


@pytest.mark.parametrize("start", ["fished", "unfished"])
def test_recruitment_settles_where_beverton_holt_says(start):
    stock = Stock(
        growth={"linf_cm": 50, "k_per_yr": 0.3, "t0_yr": -1, "lw_a": 0.01, "lw_b": 3},
        maturity={"tmat_yr": 3},
        recruitment={"steepness": 0.6, "sd": 0},
        mortality=constant(0.3),
        fishing={"f_per_yr": 0.15},
        years=400,
        start=start,
    )
    population = project(stock, Streams(1, range(1)))
    ages = population.ages
    eggs = (1 - np.exp(-0.3 * (ages + 1))) ** 3 / (1 + np.exp(3 - ages))
    unfished, fished = (eggs @ np.exp(-z * ages) for z in (0.3, 0.45))
    alpha, beta = unfished * (1 - 0.6) / (4 * 0.6), (5 * 0.6 - 1) / (4 * 0.6 * 1e6)
    assert population.numbers[0, -1, 0] == pytest.approx((fished - alpha) / (beta * fished), 1e-8)


def test_catch_and_yield_match_the_integral_of_fishing():
    population = project(Stock(**shark(fishing={"f_per_yr": [0.1, 0.4]})), Streams(1, range(1)))
    n, f, m = population.numbers[0, -1], population.f[-1], population.m[0, -1]
    assert (population.f[:-1].max(), f.max()) == (0.1, 0.4)

    def flow(_, state):
        return np.append(-(f + m) * state[: len(n)], f * state[: len(n)])

    caught = solve_ivp(flow, (0, 1), np.append(n, 0 * n), rtol=1e-10, atol=1e-12).y[len(n) :, -1]
    np.testing.assert_allclose(population.catch()[0, -1], caught, 1e-7)
    kilograms = 8.04e-7 * population.length_cm[0, -1] ** 3.2319
    assert population.yield_kg()[0, -1] == pytest.approx(caught @ kilograms)


def test_recruitment_error_has_mean_one_and_its_autocorrelation():
    stock = Stock(
        **shark(years=10, recruitment={"steepness": 1, "sd": 0.5, "autocorrelation": 0.6})
    )
    recruits = project(stock, Streams(1, range(4000))).numbers[:, -2:, 0] / 1e6
    assert_mean(recruits, 1)
    deviations = (np.log(recruits) + 0.125) / 0.5
    assert_mean(deviations**2, 1)
    assert_mean(deviations.prod(axis=1), 0.6)


def test_length_and_mortality_errors_have_their_spread():
    stock = Stock(**shark(years=2, mortality=constant(0.2), mortality_sd=0.3))
    population = project(stock, Streams(1, range(3000)))
    assert_mean((population.length_cm[:, 1, 4] - stock.growth.length_cm(4.0)) ** 2, 5)
    assert_mean(population.m[:, :, 3], 0.2)
    assert_mean(np.log(population.m[:, 0, 0] / population.m[:, 1, 0]) ** 2, 2 * 0.3**2)


@pytest.mark.parametrize("recruits", [40, 5000])
def test_binomial_survivors(recruits):
    stock = Stock(
        **shark(years=2, mortality=constant(0.5), survivors="binomial"),
        recruitment={"unfished_recruits": recruits},
    )
    numbers = project(stock, Streams(1, range(3000))).numbers
    before, after, p = numbers[:, 0, 1], numbers[:, 1, 2], np.exp(-0.5)
    assert not (numbers % 1).any()
    assert_mean(after - p * before, 0)
    assert_mean((after - p * before) ** 2 - before * p * (1 - p), 0)


def test_components_add_up_at_mid_year():
    @mortality_component
    def cold_year(year, length_cm, *, when=1):
        return (year == when) * 10 / length_cm

    parts = [
        {"type": "weight_power", "m_at_1g_per_yr": 3, "exponent": -0.3},
        {"type": "table", "m_per_yr": [[0.5, 0.1], [0.7, 0.2]], "first_age": 1},
        cold_year.configure(when=2),
    ]
    stock = Stock(**shark(years=3, timing="middle", mortality=parts, **STEADY))
    length = 310 * (1 - np.exp(-0.13 * (np.arange(4) + 0.5 + 1.77)))
    expected = 3 * (8.04e-4 * length**3.2319) ** -0.3
    expected = expected + np.array([[0.5, 0.5, 0.1, 0.1]] * 2 + [[0.7, 0.7, 0.2, 0.2]])
    expected[1] += 10 / length
    np.testing.assert_allclose(project(stock, Streams(1, range(1))).m[0, :, :4], expected)


def test_four_parameter_growth_and_dome_selectivity():
    growth = Stock(**shark(growth={"linf_slope_cm_per_yr": 2})).growth
    assert growth.length_cm(10.0) == pytest.approx(330 * (1 - np.exp(-0.13 * 11.77)))
    dome = Selectivity(age50_yr=2, age95_yr=3, fall50_yr=20, fall05_yr=22).at(np.arange(30.0))
    np.testing.assert_allclose(dome[[2, 3, 11, 20, 22]], [0.5, 0.95, 1, 0.5, 0.05], atol=1e-4)


def test_scenarios_share_their_draws():
    a, b = (project(Stock(**shark(last_age=last)), Streams(1, range(2))) for last in (20, 30))
    np.testing.assert_array_equal(a.length_cm, b.length_cm[..., :21])


@pytest.mark.parametrize("name", species_names())
def test_each_species_persists_and_says_what_was_chosen(name):
    spawning = project(Stock(species=name), Streams(1, range(100))).spawning[:, -1]
    assert 0.5 < np.median(spawning) < 1.5
    assert {"published", "chosen"} <= species_entry(name)["standing"].keys()


def test_a_mortality_level_scales_the_components_and_keeps_their_shape():
    level = {"m_per_yr": 0.5, "ages": [4, 9]}
    plain, scaled = (
        project(Stock(**shark(years=2, last_age=20, **STEADY), **more), Streams(1, range(1))).m[
            0, -1
        ]
        for more in ({}, {"mortality_level": level})
    )
    np.testing.assert_allclose(scaled, plain * 0.5 / plain[4:10].mean())


def test_what_a_stock_has_worked_out_stays_out_of_its_copies_and_cannot_be_changed():
    settings = shark(mortality_level={"m_per_yr": 0.2, "ages": [2, 10]})
    stock, other = Stock(**settings), Stock(**settings | {"mortality": constant(0.4)})
    stock.ages()[:] = stock.equilibrium().numbers[:] = 0
    changed = stock.model_copy(update={"mortality": other.mortality})
    for ours, fresh in (
        (stock, Stock(**settings)),
        (copy.deepcopy(stock), stock),
        (changed, other),
    ):
        assert ours == fresh
        assert ours.mortality_scale() == fresh.mortality_scale()
        np.testing.assert_array_equal(ours.ages(), fresh.ages())
        np.testing.assert_array_equal(ours.equilibrium().numbers, fresh.equilibrium().numbers)


def test_a_multiplier_scales_recruits_and_the_first_equilibrium():
    steady = {"sd": 0, "steepness": 0.6, "multiplier": [2, 2, 6]}
    stock = Stock(**shark(years=20, recruitment=steady, growth={"length_sd_cm": 0}))
    recruits = project(stock, Streams(1, range(1))).numbers[0, :, 0]
    assert recruits / recruits[0] == pytest.approx([1] * 19 + [3])
    assert recruits[0] > 2 * stock.recruitment.unfished_recruits
