import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import linregress
from support import assert_mean, constant, made_up_fits, shark, simulated

from estimators import Status, get
from estimators.ages.z_effort import intercept_of_z
from opmodel import CatchAtAge


def test_agrees_with_fishmethods_and_with_fsas_bias_correction(reference):
    checked = 0
    for data in json.loads(
        (reference / "reference/catch_curve_values.json").read_text(encoding="utf-8")
    )["datasets"]:
        catches = CatchAtAge(data["age"], data["catch"])
        for row in data["results"]:
            name = row["estimator"]
            followed = row["peer"] == "fishmethods" or name == "chapman_robson_bias_corrected"
            if followed and row["status"] == "ok" and name != "poisson_random_intercept":
                result = get(name)(catch_at_age=catches)
                assert result.value == pytest.approx(row["Z"], rel=1e-6), row
                # fishmethods' SE for Heincke is too small by a factor of sqrt(1 - S).
                se = row["SE"] / np.sqrt(-np.expm1(-row["Z"])) if name == "heincke" else row["SE"]
                # R's glm takes its SE from the weights of the step before its last.
                assert result.se == pytest.approx(se, rel=1e-4 if "glm" in name else 1e-6), row
                checked += 1
    assert checked == 21


@pytest.mark.parametrize("data_set", made_up_fits("catch_curves"))
def test_every_catch_curve_agrees_with_r_on_made_up_catches(data_set):
    data = made_up_fits("catch_curves")[data_set]
    catches = CatchAtAge(data["age"], data["catch"])
    assert len(data["z_and_se"]) == 7
    for name, theirs in data["z_and_se"].items():
        ours = get(name)(catch_at_age=catches)
        assert [ours.value, ours.se] == pytest.approx(theirs, rel=1e-6), name


@given(z=st.floats(0.05, 1.5), first=st.integers(0, 20), ages=st.integers(3, 15))
def test_regressions_recover_an_exact_decline(z, first, ages):
    data = CatchAtAge(first + np.arange(ages), 1e12 * np.exp(-z * np.arange(ages)))
    for name in ("regression", "weighted_regression"):
        assert get(name)(catch_at_age=data).value == pytest.approx(z)


@pytest.mark.parametrize("z", [0.1, 0.4, 1.2])
def test_heinckes_interval_covers_at_low_and_high_z(z, size):
    stock = shark(years=2, mortality=constant(z), recruitment={"sd": 0})
    results = get("heincke", first_age=0).apply(simulated(size(250, 500), stock).observations)
    assert_mean((results.lower < z) & (results.upper > z), 0.95)


@pytest.mark.parametrize(("mean", "lc"), [(61, 20), (19, 20), (65, 70)])
def test_a_mean_length_must_lie_between_lc_and_linf(mean, lc):
    found = get("mean_length_z")(mean_length_cm=mean, lc_cm=lc, linf_cm=60, k_per_yr=0.2)
    assert found.status == Status.OUT_OF_RANGE


def test_intercept_of_z_agrees_with_scipy():
    effort, z = np.array([1.0, 2, 4, 7, 9]), np.array([0.42, 0.47, 0.75, 0.95, 1.26])
    ours, theirs = intercept_of_z(effort, z), linregress(effort, z)
    assert (ours.value, ours.se) == pytest.approx((theirs.intercept, theirs.intercept_stderr))
    assert intercept_of_z(np.ones(5), z).status == Status.OUT_OF_RANGE
