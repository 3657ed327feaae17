"""The check of fit and the bootstrap, on counts whose distribution is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from estimators.tagging.goodness_of_fit import (
    COHORT,
    LIBERTY,
    REGION,
    SCATTER,
    TOTAL,
    Grouping,
    Refit,
    by_liberty,
    check_fit,
    parametric_bootstrap,
)

COHORTS, STEPS, REGIONS = np.indices((12, 30, 3))
BY = {
    LIBERTY: by_liberty(STEPS, 12),
    COHORT: Grouping(COHORTS, [f"batch {n}" for n in range(12)]),
    REGION: Grouping(REGIONS, ["north", "middle", "south"]),
}
#: From 200 down to a millionth, and under a tenth in over half of the cells.
MEAN = 200 * np.exp(-0.5 * STEPS - 2.0 * REGIONS)


def draw(rng, mean, k):
    return rng.poisson(mean * rng.gamma(k, 1 / k, mean.shape)).astype(float)


def checked(counts, k=2.5):
    return check_fit(counts, MEAN, BY, parameters=0, variance=MEAN + MEAN**2 / k)


def test_large_counts_give_pearsons_test_of_a_contingency_table():
    table = np.random.default_rng(1).multinomial(10**7, [0.1, 0.2, 0.3, 0.4], size=5).astype(float)
    pearson = stats.chi2_contingency(table)
    by = {COHORT: Grouping(np.arange(5)[:, None], list("abcde"))}
    check = check_fit(
        table[:, :3], pearson.expected_freq[:, :3], by, parameters=3, released=table.sum(axis=1)
    )
    assert check.degrees_of_freedom == pytest.approx(pearson.dof, rel=1e-4)
    assert check.overdispersion == pytest.approx(pearson.statistic / pearson.dof, rel=1e-4)
    assert check.p_values[SCATTER] == pytest.approx(pearson.pvalue, rel=1e-4)


@pytest.mark.parametrize(("mean", "k"), [(0.05, 1e7), (3, 1e7), (0.5, 1), (40, 2.5)])
def test_the_p_value_is_from_the_first_three_moments_of_the_statistic(mean, k):
    cells, variance, values = 200, mean + mean**2 / k, np.arange(3000)
    chance = stats.nbinom.pmf(values, k, k / (k + mean))
    term = (values - mean) ** 2 / (variance + 0.5)
    centre = chance @ term
    second, third = (cells * chance @ (term - centre) ** power for power in (2, 3))
    reference = stats.pearson3(third / second**1.5, cells * centre, np.sqrt(second))
    counts = draw(np.random.default_rng(2), np.full(cells, mean), k)
    same = np.ones(cells)
    check = check_fit(counts, mean * same, {}, parameters=0, variance=variance * same)
    statistic = term[counts.astype(int)].sum()
    assert check.p_values[SCATTER] == pytest.approx(reference.sf(statistic), rel=1e-4)


@pytest.mark.parametrize("k", [1, 2.5, 1e9])
def test_the_true_means_fail_at_most_one_time_in_twenty(k):
    rng, runs = np.random.default_rng(3), 600
    checks = [checked(draw(rng, MEAN, k), k) for _ in range(runs)]
    alarms = np.mean([bool(check.caution) for check in checks])
    assert 0 < alarms < 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)
    ratios = [check.overdispersion for check in checks]
    assert np.mean(ratios) == pytest.approx(1, abs=3 * stats.sem(ratios))


def test_tags_that_come_back_in_threes_have_three_times_the_variance():
    rng = np.random.default_rng(4)
    checks = [check_fit(3.0 * rng.poisson(MEAN / 3), MEAN, BY, parameters=0) for _ in range(100)]
    ratios = [check.overdispersion for check in checks]
    assert np.mean(ratios) == pytest.approx(3, abs=3 * stats.sem(ratios))
    assert all(SCATTER in check.failed for check in checks)
    assert np.mean([check.failed == [SCATTER] for check in checks]) > 0.9
    assert checks[0].widening == pytest.approx(np.sqrt(ratios[0]))


def test_one_stray_tag_is_not_overdispersion():
    counts = draw(np.random.default_rng(5), MEAN, 2.5)
    before = checked(counts)
    counts[0, -1, -1] += 1
    assert ((counts - MEAN) ** 2 / MEAN)[0, -1, -1] > 100_000
    assert checked(counts).overdispersion == pytest.approx(before.overdispersion, abs=0.01)


@pytest.mark.parametrize(
    ("where", "test", "words"),
    [
        ((STEPS >= 3) & (STEPS <= 5), LIBERTY, "by time at liberty (most for 3-5 months: "),
        (COHORTS == 7, COHORT, "by cohort (most for batch 7: "),
        (REGIONS == 1, REGION, "by region (most for middle: "),
        (STEPS >= 0, TOTAL, f"it predicts {MEAN.sum():,.0f} recoveries for "),
    ],
)
def test_the_caution_names_what_misfits(where, test, words):
    check = checked(draw(np.random.default_rng(6), MEAN * np.where(where, 0.3, 1), 10), 10)
    assert test in check.failed
    assert words in check.caution
    assert check.p_value < 0.05


def test_a_misfit_in_a_regions_largest_cells_is_seen_though_its_small_ones_make_up_for_it():
    mean = np.tile(np.repeat([1000.0, 5], [60, 240]), (2, 1))
    counts = mean * [np.repeat([0.4, 1.15], [60, 240]), np.ones(300)]
    by = {REGION: Grouping(np.arange(2)[:, None], ["north", "south"])}
    check = check_fit(counts, mean, by, parameters=0, variance=mean + mean**2 / 2.5)
    assert abs(check.comparisons[REGION].weighted_residual[0]) < 1.96
    assert "by region (most for north: 25,380 seen, 61,200 predicted)" in check.caution


def test_classes_of_time_at_liberty():
    months = by_liberty(np.array([-2, 0, 1, 2, 3, 11, 12, 19]), 12)
    assert [months.names[at] for at in months.position] == [
        *["the month of release"] * 2,
        *["1-2 months"] * 2,
        *["3-5 months", "6-11 months", "12-17 months", "18-19 months"],
    ]
    assert by_liberty(np.arange(3), 1).names == ["the year of release", "1 year", "2 years"]
    assert by_liberty(np.zeros(2, dtype=int), 5).names == ["the step of release"]


def test_a_saturated_model_has_no_overdispersion_to_tell():
    counts = np.array([30.0, 20, 10])
    check = check_fit(counts, counts, {}, parameters=3)
    assert np.isnan(check.overdispersion)
    assert (check.widening, check.caution, check.p_value) == (1, "", 1)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.floats(-200, 5), st.floats(0.2, 1e6), st.integers(0, 2000))
def test_any_counts_give_p_values_and_tables_that_add_up(seed, log_scale, k, parameters):
    rng = np.random.default_rng(seed)
    mean = MEAN * 10**log_scale * rng.integers(0, 2, MEAN.shape)
    counts = draw(rng, MEAN, 1)
    check = check_fit(counts, mean, BY, parameters=parameters, variance=mean + mean**2 / k)
    assert all(0 <= p <= 1 for p in check.p_values.values())
    assert check.widening >= 1
    assert bool(check.caution) == (check.p_value < 0.05)
    for groups in check.comparisons.values():
        assert groups.observed.sum() == counts[mean > 0].sum()
        assert groups.predicted.sum() == pytest.approx(mean.sum())


def poisson_mean(counts):
    mean = np.full(len(counts), counts.mean())
    return Refit(counts.mean(), check_fit(counts, mean, {}, parameters=1))


def test_the_bootstrap_of_a_poisson_mean_agrees_with_theory():
    real = poisson_mean(np.array([88.0, 115, 100, 93, 109, 84, 111, 100]))
    runs, ticks = 1000, []

    def replicate(rng):
        return poisson_mean(rng.poisson(100, 8).astype(float))

    found = parametric_bootstrap(replicate, real.check, runs, advance=lambda: ticks.append(1))
    figures, se = found.figures, np.sqrt(100 / 8)
    assert figures["bootstrap_se"] == pytest.approx(se, rel=3 / np.sqrt(2 * runs))
    assert figures["bootstrap_lower"] == pytest.approx(100 - 1.96 * se, abs=0.26 * se)
    assert found.p_value == pytest.approx(stats.chi2.sf(8.76, 7), abs=3 * np.sqrt(0.2 / runs))
    assert (len(ticks), found.caution) == (runs, "")
    shorter, other = (parametric_bootstrap(replicate, real.check, 20, seed) for seed in (1, 2))
    assert list(shorter.estimates) == list(found.estimates[:20]) != list(other.estimates)


def test_the_bootstrap_tells_of_a_misfit_and_of_failed_fits():
    real = poisson_mean(np.array([10.0, 190, 100, 100]))

    def replicate(rng):
        return poisson_mean(rng.poisson(100, 4).astype(float)) if rng.random() < 0.5 else None

    found = parametric_bootstrap(replicate, real.check, 100)
    assert found.p_value == 1 / (101 - found.failures)
    assert "worse than in its own simulations" in found.caution
    assert f"{found.failures} of 100 bootstrap fits failed" in found.caution
    assert np.isnan(parametric_bootstrap(lambda rng: None, real.check, 20).figures["bootstrap_se"])
    with pytest.raises(ValueError, match="20 to 100,000"):
        parametric_bootstrap(replicate, real.check, 19)
