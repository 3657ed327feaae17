"""Small inputs that have tripped other tools."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import shark, table

from estimators import Estimate, Schedule, Status, estimator, fit_instantaneous_rates, get
from studies import Study, run


@pytest.fixture
def curve(cli):
    def fit(catches, *options, first=1):
        rows = "".join(f"{age},{catch}\n" for age, catch in enumerate(catches, first))
        Path("c.csv").write_text("age,catch\n" + rows, encoding="utf-8")
        ran = cli("catch-curve", "c.csv", "--format", "csv", *options)
        return table(ran.out).set_index("estimator"), ran.err

    return fit


def test_catch_rates(curve):
    z, _ = curve([0.09, 0.07, 0.05])
    assert z["Z"]["regression"] == pytest.approx(np.log(9 / 5) / 2)
    assert np.isnan(z["Z"]["chapman_robson"])
    assert "needs counts" in z["reason"]["chapman_robson"]


def test_negative_weights_become_zero(curve):
    found = curve([100, 30, 5, 1, 1, 1])[0].loc["weighted_regression"]
    assert (found["Z"], found["se"]) == pytest.approx((1.484030, 0.108105), abs=1e-6)


def test_a_blank_is_not_zero(curve):
    z, _ = curve([80, 40, "", 10, 5])
    assert z["Z"]["regression"] == pytest.approx(0.693147, abs=1e-6)
    assert "blank is not zero" in z["reason"]["chapman_robson"]


def test_ages_past_the_data(curve):
    z, warnings = curve([90, 80, 30, 14], "--first-age", 2, "--last-age", 6)
    assert "ages 2 to 4 are used" in warnings
    assert z["Z"].equals(curve([80, 30, 14], first=2)[0]["Z"])


@pytest.mark.parametrize("options", [(), ("--first-age", 1)])
def test_rising_catches(curve, options):
    assert curve([10, 20, 40, 80], *options)[0]["Z"].isna().all()


def test_unused_young_ages(curve):
    full, cut = (
        curve([39, 93, 112, 45, 58, 12, 8], first=0)[0],
        curve([112, 45, 58, 12, 8], first=2)[0],
    )
    assert full.equals(cut)
    assert full["se"].notna().all()


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ("linf_cm = 600\nwinf_g = 2160", "a length in mm"),
        ("linf_cm = 600\nlmat_cm = 35", "in mm"),
        ("linf_cm = 3100", "in mm"),
        ("linf_cm = 60\nwinf_g = 2.16\nlw_a = 0.01\nlw_b = 3", "weight in kg"),
        ("linf_cm = 60\nlw_a = 0.00001\nlw_b = 3", "lw_a in kg"),
        ("linf_cm = 60\nwinf_g = 2160\nlw_a = 0.01\nlw_b = 3\nlmat_cm = 35", None),
    ],
)
def test_wrong_units(cli, inputs, words):
    Path("s.toml").write_text(f"k_per_yr = 0.2\n{inputs}", encoding="utf-8")
    warnings = cli("compare", "s.toml").err
    assert words in warnings if words else "?" not in warnings


@pytest.mark.parametrize(
    ("name", "inputs", "words"),
    [
        ("rikhter_efanov_1976", {"tmat_yr": 25}, "under 23.85"),
        ("chen_watanabe_1989", {"ages": [6], "k_per_yr": 0.78, "t0_yr": -0.46}, "pole"),
        ("chen_watanabe_1989", {"ages": [3], "k_per_yr": 0.2, "t0_yr": 0}, "negative t0"),
        ("chen_watanabe_1989", {"ages": [3], "k_per_yr": 0.2, "t0_yr": 0.3}, "negative t0"),
        ("pauly_1980", {"linf_cm": 50, "k_per_yr": 0.2, "temp_c": 0}, "above 0 degrees"),
    ],
)
def test_out_of_range(name, inputs, words):
    result = get(name)(**inputs)
    assert result.status == Status.OUT_OF_RANGE
    assert words in result.reason
    assert np.isnan(result.value).all()


def test_scaling_inverse_length():
    shape = Schedule([1, 2, 3], 1 / np.array([20, 40, 80]))
    for scaled in (shape.scaled_to_mean(0.35, 1, 3), shape.scaled_to_age(0.3, 2)):
        np.testing.assert_allclose(scaled.m, [0.6, 0.3, 0.15])


def test_a_prior_names_the_scale_of_each_figure(cli):
    found = json.loads(cli("prior", "--add", "tmax=0.54,0.31", "--format", "json").out)[-1]
    expected = {"median_M": 0.54, "mode_M": 0.4905, "mean_M": 0.5666, "sd_of_log_M": 0.31}
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=5e-5)


def test_related_estimators_count_once():
    members = ["hamel_cope_2022", "then_2015_tmax", "hoenig_1983"]
    three, one = get("combined_prior", members=members)(tmax_yr=28), get(members[0])(tmax_yr=28)
    assert three.upper / three.lower == pytest.approx(one.upper / one.lower)


def test_an_estimator_stuck_at_its_start_is_flagged():
    stuck = estimator(id="stuck")(lambda fish: Estimate(0.2, se=0.01))
    study = Study(stock=shark(), estimators=[stuck, "jensen_1996_k"], replicates=5)
    flags = run(study, jobs=1).summary["flag"].to_numpy()[0]
    assert "starting value" in flags[0]
    assert flags[1] == ""


def test_a_tag_fit_on_a_bound(reference):
    given = json.loads(
        (reference / "reference/tag_return_values.json").read_text(encoding="utf-8")
    )["fits"][0]["inputs"]
    returns = np.array(given["recapharv"], dtype=float)
    returns[-1] = 0
    assert fit_instantaneous_rates(given["N"], returns, given["lambda"]).status == Status.AT_BOUND
