from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up_growth import from_cohorts, peer_values, real_lengths
from scipy.optimize import approx_fprime
from scipy.stats import norm

from estimators import Status, fit_mixture, get
from estimators.lengths.mixture_kernel import FLOOR, LEAST_K, Problem, evaluate
from opmodel.lengths.records import LengthFrequencies


def assert_matches(fit, case):
    assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-5)
    assert fit.deviance == pytest.approx(case["deviance"], abs=1e-5)
    found = [fit.l1_cm, fit.la_cm, fit.sd1_cm]
    assert found == pytest.approx([case["L1"], case["LA"], case["sd1"]], rel=1e-4)
    assert [fit.k_per_yr, fit.linf_cm] == pytest.approx([case["K"], case["Linf"]], rel=2e-3)
    np.testing.assert_allclose(fit.shares, case["shares"], atol=1e-4)


def test_pike_matches_mixdist(reference):
    peer = peer_values(reference, "mixture")
    rows = pd.read_csv(reference / "data" / "samples" / "pike.csv")
    edges = [0, *rows["lower_cm"][1:], np.inf]
    fit = fit_mixture(LengthFrequencies(edges_cm=edges, count=rows["count"]), ages=5)
    assert_matches(fit, peer["ours_pike"])
    one_sd = peer["pike"][0]
    assert fit.deviance == pytest.approx(one_sd["deviance"], abs=1e-5)
    assert len(rows) - 1 - fit.parameters == one_sd["df"]
    np.testing.assert_allclose(fit.mean_cm[0], one_sd["mean"], rtol=1e-4)
    assert (fit.k_range[0], fit.linf_range[1]) == (0, np.inf)
    for words in ("K is poorly known", "there is one sample", "Linf is over 1.5 times"):
        assert words in fit.verdict.reason


def test_alba_matches_at_both_times_of_recruitment_and_the_interval_holds_both(reference):
    alba, cases = real_lengths(reference, "alba"), peer_values(reference, "mixture")["ours_alba"]
    fits = [fit_mixture(alba, ages=2, recruitment_time=case["recruitment_time"]) for case in cases]
    for fit, case in zip(fits, cases, strict=True):
        assert_matches(fit, case)
    both = fit_mixture(alba, ages=2, recruitment_time=[0.49, 0.55])
    assert [one.recruitment_time for one in both.models] == [0.55, 0.49]
    assert both.models[1].delta_aic == pytest.approx(fits[0].aic - fits[1].aic, abs=0.05)
    assert both.k_range[0] < 0.25 < 1.31 < both.k_range[1]
    assert fit_mixture(alba).aic <= both.aic + 1e-6


@given(
    x=st.tuples(*(st.floats(*ends) for ends in [(8, 14), (2.5, 3.2), (0.2, 1.2), (0.5, 1.2)])),
    sd2=st.floats(-0.2, 0.4),
    ages=st.integers(2, 9),
    closed=st.booleans(),
)
def test_the_kernel_gives_the_best_shares_their_likelihood_and_its_gradient(x, sd2, ages, closed):
    lengths, x = from_cohorts(2, samples=3, cut=12), np.array([*x, sd2])
    edges = np.array(lengths.edges_cm if closed else [-np.inf, *lengths.edges_cm[1:-1], np.inf])
    count, since = np.array(lengths.count), np.array([0.1, 0.5, 0.9])
    problem = Problem(edges, count, since, np.full((3, ages), 1 / ages), 0.0, 1.0)
    gradient = np.empty(5)
    value = evaluate(x, problem, gradient, True)

    k = LEAST_K + x[2] ** 2
    g = (1 - np.exp(-k * (since[:, None] + np.arange(ages)))) / (1 - np.exp(-k * (ages - 1)))
    mean, sd = x[0] + np.exp(x[1]) * g, np.exp(x[3] + sd2 * (2 * g - 1))
    z = (edges - mean[..., None]) / sd[..., None]
    chance = np.where(z[..., 1:] < 0, np.diff(norm.cdf(z)), -np.diff(norm.sf(z)))
    chance = chance / chance.sum(axis=2, keepdims=True) + FLOOR
    mixed = (problem.shares[..., None] * chance).sum(axis=1)
    assert value == pytest.approx(-(count * np.log(mixed)).sum(), rel=1e-6)
    # Shares are at their best if none would gain by growing, and they add up to 1.
    assert (chance * (count / mixed)[:, None]).sum(axis=2).max() < 300 * (1 + 1e-4)
    assert problem.shares.sum(axis=1) == pytest.approx(1, abs=1e-3)
    numeric = approx_fprime(x, lambda at: evaluate(at, problem, np.empty(5), True), 1e-7)
    np.testing.assert_allclose(gradient, numeric, rtol=1e-3, atol=0.02)


@pytest.mark.parametrize(
    ("made", "options"),
    [({}, {}), ({"sd2": 0.3}, {"sd2": "estimate"}), ({"sd2": 0.3}, {"sd2": 0.3})],
)
def test_exact_counts_give_back_the_model(made, options):
    lengths = from_cohorts(fish=3000, **made)
    fit = fit_mixture(lengths, **options)
    assert (fit.ages, fit.recruitment_time) == (4, pytest.approx(5 / 12, abs=1e-5))
    assert (fit.linf_cm, fit.k_per_yr) == pytest.approx((40, 0.6), rel=5e-3)
    assert fit.verdict == (Status.OK, "")
    np.testing.assert_allclose(fit.expected, lengths.count, atol=1)
    at_samples = fit.cohorts(lengths.time).T
    np.testing.assert_allclose(np.sort(at_samples)[:, :4], fit.mean_cm)
    assert [one.aic for one in fit.models] == sorted(one.aic for one in fit.models)


def test_a_size_limit_needs_a_closed_end():
    lengths, model = from_cohorts(fish=3000, cut=14), {"ages": 4, "recruitment_time": 0.4}
    assert fit_mixture(lengths, closed="lower", **model).k_per_yr == pytest.approx(0.6, rel=1e-3)
    assert "fits poorly" in fit_mixture(lengths, **model).verdict.reason


def test_uneven_bins_and_other_units_change_nothing():
    lengths = from_cohorts(fish=3000)
    kept = np.r_[0, 8:30, 30:44:2]
    joined = np.add.reduceat(lengths.count, kept, axis=1)
    fit = fit_mixture(replace(lengths, edges_cm=[*10.0 * kept, np.inf], count=joined), ages=4)
    assert (fit.linf_cm, fit.k_per_yr) == pytest.approx((400, 0.6), rel=1e-3)


def test_numbers_at_age_give_a_catch_curve_its_z():
    fit = fit_mixture(from_cohorts(fish=3000, ages=6, k=0.3, sd=1), ages=6)
    assert fit.numbers_at_age.sum() == pytest.approx(18_000)
    z = get("regression", first_age=0)(catch_at_age=fit.age_sample())
    assert z.value == pytest.approx(0.7, rel=1e-3)
    assert "inferred from lengths" in z.reason


def test_intervals_cover_where_the_model_is_true():
    fits = [fit_mixture(from_cohorts(seed), ages=4, starts=1) for seed in range(60)]
    for truth, name in ((0.6, "k_range"), (40, "linf_range")):
        low, high = np.array([getattr(fit, name) for fit in fits]).T
        assert ((low < truth) & (truth < high)).mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 60)
    widths = [np.ptp(fit.k_range) / (2 * 1.96) for fit in fits]
    spread = np.std([fit.k_per_yr for fit in fits], ddof=1)
    assert np.median(widths) == pytest.approx(spread, rel=3 / np.sqrt(2 * 59))


def test_the_interval_takes_in_rival_models():
    widened = 0
    for seed in range(8):
        lengths = from_cohorts(seed, k=0.3, sd=3, fish=40, samples=12)
        fit = fit_mixture(lengths, ages=4)
        times = [one.recruitment_time for one in fit.models if one.delta_aic < 4]
        each = [fit_mixture(lengths, ages=4, recruitment_time=one).k_range for one in times]
        assert fit.k_range[0] <= np.min(each) + 0.02
        assert fit.k_range[1] >= np.max(each) - 0.02
        widened += np.ptp(fit.k_range) > np.ptp(each[0]) + 0.02
    assert widened


def test_the_interval_takes_in_the_scarce_ages_that_aic_drops():
    lengths = from_cohorts(k=0.2, ages=8, z=0.4, fish=100)
    fit = fit_mixture(lengths)
    alone = fit_mixture(lengths, ages=fit.ages)
    assert fit.ages < 8
    assert alone.k_range[1] < 0.2 < fit.k_range[1]


def test_growth_that_does_not_slow_is_a_failure():
    count = 500 * norm.pdf(np.arange(0.5, 50), np.array([[8], [17], [28], [41]]), 1.5).sum(axis=0)
    fit = fit_mixture(LengthFrequencies(edges_cm=range(51), count=count), ages=4)
    assert fit.verdict == (Status.AT_BOUND, "growth does not slow with age, so there is no Linf")


def test_a_gear_that_misses_small_fish_is_a_caution():
    whole = from_cohorts(fish=1000)
    fit = fit_mixture(replace(whole, count=whole.count * norm.cdf(whole.mid_cm, 16, 4)), ages=4)
    assert fit.k_per_yr < 0.6 < fit.linf_cm / 40 * 0.6
    assert "only partly caught" in fit.verdict.reason


def test_too_few_ages_are_a_caution():
    assert "more than 3 ages" in fit_mixture(from_cohorts(1), ages=[2, 3]).verdict.reason


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"count": np.arange(50), "time": None}, {"ages": 2}, "from 3 to 40 for samples of one"),
        ({"count": np.eye(6, 50)[[0, 1] * 3]}, {}, "6 bins or more, not 2"),
        ({}, {"ages": [2.5]}, "whole numbers"),
        ({}, {"recruitment_time": 4}, "time of year"),
        ({}, {"closed": "low"}, "did you mean 'lower'"),
        ({}, {"sd2": "free"}, "sd2 must be"),
        ({"count": np.ones((2000, 50)), "time": range(2000)}, {}, "past the limit"),
    ],
)
def test_what_cannot_be_fitted_is_refused(changes, options, words):
    with pytest.raises(ValueError, match=words):
        fit_mixture(replace(from_cohorts(1), **changes), **options)
