import json

import numpy as np
import pytest
from support import REFERENCE_VALUES, assert_mean

from studies import performance

#: rsimsum's name for each of ours, and its scale.
RSIMSUM = {
    "bias": ("bias", 1),
    "relative_bias": ("rbias", 1),
    "empirical_se": ("empse", 1),
    "mse": ("mse", 1),
    "model_se": ("modelse", 1),
    "model_se_relative_error": ("relerror", 100),
    "coverage": ("cover", 1),
    "bias_eliminated_coverage": ("becover", 1),
}


@pytest.mark.parametrize("method", ["A", "B"])
@pytest.mark.parametrize("with_missing", [False, True])
def test_agrees_with_rsimsum(method, with_missing):
    values = json.loads((REFERENCE_VALUES / "performance_values.json").read_text(encoding="utf-8"))
    values = values["with_missing"] if with_missing else values
    estimate, se = (np.array(values["inputs"][method][key], float) for key in ("estimate", "se"))
    # rsimsum drops an estimate that has no SE, so it is given to ours as a failure.
    ours, theirs = performance(estimate + 0 * se, 0.2, se), values["outputs"][method]
    assert ours["n_ok"] == theirs["nsim"]["value"]
    for name, (key, scale) in RSIMSUM.items():
        assert scale * ours[name] == pytest.approx(theirs[key]["value"], 1e-9), name
        # For these two rsimsum assumes normal estimates, and we do not.
        if name not in ("empirical_se", "model_se_relative_error"):
            assert scale * ours[f"{name}_mcse"] == pytest.approx(theirs[key]["mcse"], 1e-9), name
    assert ours["median_relative_error"] == pytest.approx(theirs["thetamedian"]["value"] / 0.2 - 1)


def test_an_estimate_without_an_se_counts_where_none_is_needed():
    found = performance([0.1, 0.3, 0.5, np.nan], 0.2, [0.1, 0.01, np.nan, 0.1])
    assert (found["n_ok"], found["failure_rate"], found["coverage"]) == (3, 0.25, 0.5)
    assert found["bias"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    "name", ["relative_bias", "rmse", "cv", "empirical_se", "coverage", "interval_width"]
)
def test_monte_carlo_errors_match_the_spread_between_studies(name):
    rng = np.random.default_rng(1)
    found = performance(
        rng.normal(0.22, 0.03, (400, 1500)), 0.2, rng.uniform(0.02, 0.04, (400, 1500))
    )
    assert_mean(((found[name] - found[name].mean()) / found[f"{name}_mcse"].mean()) ** 2, 1)


def test_the_medians_error_is_the_bootstraps():
    rng = np.random.default_rng(1)
    values = rng.lognormal(size=51)
    medians = np.median(rng.choice(values, (20_000, 51)), axis=1)
    assert_mean(
        (medians - medians.mean()) ** 2, performance(values, 1)["median_relative_error_mcse"] ** 2
    )


def test_an_exact_se_scores_as_exact_when_the_truth_varies():
    rng = np.random.default_rng(1)
    truth = rng.lognormal(-1.5, 0.4, 2000)
    found = performance(truth + rng.normal(0, 0.01, 2000), truth, 0.01)
    for name, expected in (
        ("model_se_relative_error", 0),
        ("empirical_se", 0.01),
        ("cv", 0.01 / truth.mean()),
    ):
        assert abs(found[name] - expected) < 4 * found[f"{name}_mcse"] < 0.1


@pytest.mark.parametrize("name", ["empirical_se", "cv", "model_se_relative_error"])
def test_the_spreads_errors_hold_for_skewed_estimates(name):
    """Normal theory gives half of the true error here. The SEs rise with the estimates."""
    estimate = np.random.default_rng(1).lognormal(-1.5, 0.5, (400, 3000))
    found = performance(estimate, 0.2, 0.5 * estimate)
    assert_mean((found[name] - found[name].mean()) ** 2 - found[f"{name}_mcse"] ** 2, 0)


def test_the_spreads_errors_are_the_plain_jackknifes():
    rng = np.random.default_rng(1)
    truth, se = rng.uniform(0.1, 0.3, (2, 12))
    estimate = truth * rng.lognormal(0, 0.5, 12)
    estimate[3], se[5] = np.nan, np.nan

    def plain(rows):
        sd = np.std(estimate[rows] - truth[rows], ddof=1)
        return sd, sd / estimate[rows].mean(), np.nanmean(se[rows] ** 2) ** 0.5 / sd - 1

    rows = np.flatnonzero(np.isfinite(estimate))
    without = np.array([plain(rows[rows != row]) for row in rows])
    found, names = (
        performance(estimate, truth, se),
        ("empirical_se", "cv", "model_se_relative_error"),
    )
    np.testing.assert_allclose([found[name] for name in names], plain(rows))
    np.testing.assert_allclose([found[f"{name}_mcse"] for name in names], without.std(0) * 10**0.5)
