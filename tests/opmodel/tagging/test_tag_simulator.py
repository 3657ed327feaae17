import numpy as np
import pytest
from scipy.special import logit
from support import assert_mean, constant, menhaden_runs, shark, simulated

from opmodel import TagProgramme

SIMPLE = {
    "releases": [2000, 0, 0],
    "effort": 1,
    "catchability": 0.3,
    "tag_survival": 0.9,
    "efficiency": 0.5,
}


def runs(replicates=600, stock=None, **changes):
    stock = stock or shark(years=5, mortality=constant(0.2))
    return simulated(replicates, stock, sampling={"fish": 3}, tagging=SIMPLE | changes).tag_runs


def returns(**changes):
    return np.array([run.data.recoveries[0, 0] for run in runs(**changes)])


def chances(f, z):
    f, z = np.broadcast_to(f, 3), np.broadcast_to(z, 3)
    return 0.9 * np.exp(z - np.cumsum(z)) * f / z * (1 - np.exp(-z))


@pytest.mark.parametrize("noise", ["exact", "negative_binomial"])
def test_recoveries_have_their_mean_and_variance(noise, size):
    found, p = returns(replicates=size(600, 1500), noise=noise)[..., 0], 0.5 * chances(0.3, 0.5)
    mean = 2000 * p
    assert_mean(found, mean)
    assert_mean((found - mean) ** 2, mean * (1 - p) if noise == "exact" else mean + mean**2 / 2.5)


@pytest.mark.parametrize(
    ("departure", "expected"),
    [
        ({"shedding_per_yr": 0.1}, 0.5 * chances(0.3, 0.6)),
        ({"first_step_f_ratio": 2}, 0.5 * chances([0.6, 0.3, 0.3], [0.8, 0.5, 0.5])),
        (
            {"late_recovery_share": 0.4, "late_recovery_delay_steps": 2},
            np.convolve(chances(0.3, 0.5), [0.5, 0.2 * 0.5, 0.2 * 0.25])[:3],
        ),
    ],
)
def test_departures_that_change_fates(departure, expected):
    assert_mean(returns(departures=departure)[..., 0], 2000 * expected)


def test_departures_that_mislead_the_analyst():
    wrong = {"tag_survival_ratio": 0.8, "lost_release_records": 0.25, "all_magnets_ratio": 1.4}
    data = [run.data for run in runs(departures=wrong | {"effort_proxy_sd": 0.5})]
    assert (data[0].tag_survival[0], data[0].efficiency[0, 0]) == pytest.approx((0.72, 0.7))
    assert_mean([one.releases[0, 0] for one in data], 1500)
    assert_mean([(np.log(one.effort[0, 0]) + 0.125) ** 2 for one in data], 0.25)
    assert_mean([one.recoveries[0, 0, :, 0] for one in data], 1000 * chances(0.3, 0.5))


def test_fish_move_at_the_end_of_a_step():
    found = returns(releases=[[2000, 0], [0, 0], [0, 0]], movement={1: [[0.7, 0.3], [0.1, 0.9]]})
    shares = np.array([[1, 0], [0.7, 0.3], [0.52, 0.48]])
    assert_mean(found, 1000 * chances(0.3, 0.5)[:, None] * shares)


def test_tagged_fish_age_and_truth_is_weighted_by_time_at_liberty():
    m = np.array([0.8, 0.4, 0.1])
    stock = shark(years=5, mortality=[{"type": "table", "m_per_yr": m, "first_age": 2}])
    made = runs(stock=stock, ages=(2, 2))
    assert_mean([run.data.recoveries[0, 0, :, 0] for run in made], 1000 * chances(0.3, m + 0.3))
    expected = runs(1, stock=stock, ages=(2, 2), noise="negative_binomial")[0]
    assert expected.m == pytest.approx(np.average(m, weights=chances(1, m + 0.3)))
    assert expected.z == pytest.approx(expected.m + 0.3)


def test_efficiency_varies_on_the_logit_scale():
    made = runs(departures={"efficiency_logit_sd": 0.8})
    assert_mean([logit(run.efficiency[1, 0]) ** 2 for run in made], 0.64)


@pytest.mark.parametrize("ratio", [1, 1.4])
def test_plant_tests_measure_the_magnets(ratio, size):
    plants = {"count": 1, "batches": 2, "sd": 0.05}
    made = runs(
        size(600, 1500), efficiency=0.4, plants=plants, departures={"all_magnets_ratio": ratio}
    )
    true = np.array([run.efficiency[0, 0] for run in made])
    rate = np.array([run.data.plants.recovered[0] / 100 for run in made])
    assert_mean(true, 0.4)
    assert_mean((true - 0.4) ** 2, 0.05**2)
    assert_mean(rate - ratio * true, 0)
    if ratio == 1:
        assert_mean((rate - true) ** 2 / (true * (1 - true)), (1 + 99 * 0.16) / 100)


def test_menhaden_design_has_the_real_programmes_size():
    design, data = TagProgramme(design="menhaden"), menhaden_runs(1)[0].data
    assert design.shape == (42, 4)
    np.testing.assert_allclose(data.releases.sum(axis=0), [49e3, 309e3, 386e3, 323e3], atol=10)
    assert (len(data.plants.names), len(data.plants.plant)) == (17, 710)
    assert (design.by_step("effort") * design.by_step("catchability"))[5, 2] == pytest.approx(0.457)


@pytest.mark.parametrize("noise", ["exact", "negative_binomial"])
def test_cohort_and_fishing_effects_have_their_spread_and_a_mean_of_one(noise):
    def first_recoveries(**departures):
        tagging = {
            "releases": [10**9] * 2,
            "tag_survival": 0.1,
            "effort": 1,
            "catchability": 0.001,
            "noise": noise,
            "dispersion": 1e9,
            "departures": departures,
        }
        runs = simulated(300, shark(), tagging=tagging).tag_runs
        return np.array([run.data.recoveries[:, 0, :, 0] for run in runs])[:, [0, 0, 1], [0, 1, 1]]

    # The columns are the first cohort in each step, and the second cohort in the second step.
    plain = first_recoveries()
    for name, alike, unlike in (("cohort_sd", 0, 2), ("f_sd", 2, 0)):
        factors = first_recoveries(**{name: 0.4}) / plain
        assert_mean(factors, 1)
        assert_mean((np.log(factors) + 0.08) ** 2, 0.16)
        correlations = np.corrcoef(np.log(factors).T)[1]
        assert correlations[alike] > 0.99
        assert abs(correlations[unlike]) < 4 / np.sqrt(300)
