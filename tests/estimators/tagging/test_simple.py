import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import betabinom, nbinom
from support import assert_mean, constant, made_up_fits, shark, simulated

from estimators import Status, TagModel, fit_instantaneous_rates, get, plant_efficiencies
from estimators.tagging.multistate import plants
from opmodel import PlantTests, TagData
from opmodel.tagging.records.tags import ReleaseTimes


def test_hoenig_agrees_with_fishmethods(reference):
    fits = json.loads((reference / "reference/tag_return_values.json").read_text(encoding="utf-8"))[
        "fits"
    ]
    fits = [fit for fit in fits if fit["peer_function"] == "irm_h"]
    assert len(fits) == 3
    for case in fits:
        given, theirs = case["inputs"], case["tight"]
        years = np.arange(given["recapyrs"][0], given["recapyrs"][1] + 1)
        periods = np.searchsorted(given["Fyr"], years, side="right") - 1
        fit = fit_instantaneous_rates(given["N"], given["recapharv"], given["lambda"], 1, periods)
        assert fit.status == Status.OK
        assert fit.log_likelihood == pytest.approx(theirs["log_likelihood"], abs=1e-5)
        for value, se, key in ((fit.m, fit.m_se, "M"), (fit.f, fit.f_se, "F")):
            np.testing.assert_allclose(value, theirs[key]["estimate"], atol=1e-5)
            np.testing.assert_allclose(se, theirs[key]["SE"], 1e-3)


@pytest.mark.parametrize("name", made_up_fits("tag_fits"))
def test_hoenig_agrees_with_r_on_made_up_returns(name):
    case = made_up_fits("tag_fits")[name]
    fit = fit_instantaneous_rates(**case["inputs"])
    assert fit.status == (Status.CAUTION if name == "on_a_bound" else Status.OK)
    assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-6)
    for key, theirs in case["fit"].items():
        np.testing.assert_allclose(getattr(fit, key), theirs, rtol=1e-4)


def test_an_f_on_a_bound_leaves_the_fit_of_the_other_years():
    given = made_up_fits("tag_fits")["on_a_bound"]["inputs"]
    fit = fit_instantaneous_rates(**given)
    unfished = fit_instantaneous_rates(**given | {"f_periods": [0, 1, 2, 3, -1]})
    assert unfished.status == Status.OK
    np.testing.assert_allclose([fit.m, fit.m_se], [unfished.m, unfished.m_se], rtol=5e-3)
    assert np.isnan(fit.f_se).tolist() == [False] * 4 + [True]


def test_a_bound_does_not_make_one_release_enough():
    fit = fit_instantaneous_rates([200], [[24, 14, 9, 5, 3, 0, 0]], 0.5)
    assert fit.status not in (Status.OK, Status.CAUTION)


@pytest.mark.parametrize(
    ("name", "truth"), [("tag_hoenig", 0.2), ("tag_brownie", 0.5), ("tag_decline", 0.5)]
)
def test_simple_estimators_allow_for_the_time_of_release(name, truth):
    step, elapsed = np.array([0, 0, 1, 2, 2]), np.array([0.1, 0.3, 0.9, 0.5, 0.7])
    releases, recoveries = np.zeros((6, 1)), np.zeros((6, 1, 6, 1))
    for start, late in zip(step, elapsed, strict=True):
        alive = np.exp(-0.5 * np.maximum(np.arange(7) - start - late, 0))
        releases[start] += 1000
        recoveries[start, 0, :, 0] += 1000 * 0.4 * 0.6 * -np.diff(alive)
    times = ReleaseTimes(step, 0 * step, elapsed, np.full(5, 1000))
    ones = np.ones((6, 1))
    tags = TagData(releases, recoveries, ones, [1], 0.4 * ones, release_times=times)
    assert get(name)(tags=tags).value == pytest.approx(truth, 1e-4)
    assert get(name)(tags=replace(tags, release_times=None)).value != pytest.approx(truth, 0.05)
    assert "months into theirs" in get("tag_fixed")(tags=tags).reason


@pytest.mark.parametrize("per_year", [1, 4])
@pytest.mark.parametrize(
    ("name", "truth"), [("tag_hoenig", 0.2), ("tag_brownie", 0.5), ("tag_decline", 0.5)]
)
def test_simple_estimators_are_exact_on_expected_recoveries(name, truth, per_year):
    steps = 5 * per_year
    releases, liberty = np.zeros((steps, 1)), np.arange(steps) - np.arange(steps)[:, None]
    releases[[0, 1, 3], 0] = 1000, 500, 2000
    chance = np.triu(
        0.8 * 0.4 * np.exp(-0.5 * liberty / per_year) * 0.6 * -np.expm1(-0.5 / per_year)
    )
    ones = np.ones((steps, 1))
    tags = TagData(
        releases, (releases * chance)[:, None, :, None], ones, [0.8], 0.4 * ones, None, per_year
    )
    assert get(name)(tags=tags).value == pytest.approx(truth, 1e-4)


@pytest.mark.parametrize("model", ["negative_binomial", "beta_binomial"])
def test_plant_efficiency_maximises_its_likelihood(model):
    seeded, found = np.array([100, 40, 100, 250, 80, 100]), np.array([62, 8, 35, 160, 20, 51])

    def objective(x):
        share, size = expit(x[0]), np.exp(x[1])
        if model == "beta_binomial":
            return -betabinom.logpmf(found, seeded, share * size, (1 - share) * size).sum()
        return -nbinom.logpmf(found, size, size / (size + seeded * share)).sum()

    ours = plant_efficiencies(["a"] * 6, seeded, found, model)["a"].efficiency
    assert ours == pytest.approx(expit(minimize(objective, [0, 1]).x[0]), 1e-4)


def test_gulf_plants_are_close_to_their_batch_means(reference):
    tests = pd.read_csv(reference / "data/gulf_plant_tests.csv")
    means = tests.groupby("plant")["recovered"].mean() / 100
    for model, errors in (("negative_binomial", 1e-9), ("beta_binomial", 2)):
        fits = plant_efficiencies(tests["plant"], tests["seeded"], tests["recovered"], model)
        assert len(fits) == 12
        assert all(
            abs(fit.efficiency - means[plant]) < errors * fit.se for plant, fit in fits.items()
        )


def test_regional_efficiency_is_weighted_by_landings_with_zero_for_no_magnet():
    landings, magnet = [[1, 3, 4], [5, 0, 0]], [[True, True, False]] * 2
    tests = PlantTests(
        ("a", "b", "c"), [0] * 3, landings, magnet, [0, 1], [0, 0], [100] * 2, [20, 60], [40, 80]
    )
    data = TagData(np.ones((2, 1)), np.zeros((2, 1, 2, 1)), np.ones((2, 1)), [1], plants=tests)
    for magnets, expected in (("primary", [0.25, 0.2]), ("all", [0.35, 0.4])):
        np.testing.assert_allclose(
            plants.tested_efficiency(data, TagModel(magnets=magnets))[:, 0], expected
        )


def test_hoenig_follows_effort_within_the_year():
    effort = [0, 0, 0, 0, 40, 20, 5, 2, 1, 1, 0, 0]
    releases = ([0, 0, 0, 5000] + [0] * 8) * 3
    tagging = {"steps_per_year": 12, "releases": releases, "effort": effort, "catchability": 0.01}
    seen = simulated(100, shark(years=5, mortality=constant(0.4)), tagging=tagging).observations
    assert_mean(get("tag_hoenig").apply(seen).value, 0.4)


def test_a_fit_with_late_releases_maximises_the_plain_likelihood():
    found = np.array([[31, 120, 52, 40], [0, 75, 88, 41], [0, 0, 20, 131]])
    left, share = np.array([[0.2, 0.4], [0.9, 0.5], [0.1, 0.3]]), np.array([[0.3, 0.7]] * 3)

    def objective(log_rates):
        f, m = np.exp(log_rates[:4]), np.exp(log_rates[4])
        value = 0.0
        for i in range(3):
            z = f[i:] + m
            alive = np.exp(-np.outer(left[i] - 1, np.full(len(z), z[0])) - np.cumsum(z))
            chance = 0.5 * f[i:] / z * -np.diff(share[i] @ alive, prepend=1)
            value -= found[i, i:] @ np.log(chance) + (1000 - found[i].sum()) * np.log(
                1 - chance.sum()
            )
        return value

    fit = fit_instantaneous_rates([1000] * 3, found, 0.5, liberty=(left, share))
    plain = np.exp(minimize(objective, np.full(5, -1.0)).x)
    np.testing.assert_allclose([*fit.f, *fit.m], plain, rtol=1e-3)
