"""Samples of lengths, and the records that hold them."""

import numpy as np
import pytest
from scipy.stats import lognorm
from support import assert_mean, constant, shark, simulated

from opmodel import LengthFrequencies, MeanLengths, Scenario, Streams, simulate

STOCK = {
    "growth": {"linf_cm": 20, "k_per_yr": 1.0, "t0_yr": -0.1, "lw_a": 0.01, "lw_b": 3},
    "maturity": {"tmat_yr": 0.8},
    "mortality": constant(1.2),
    "recruitment": {"sd": 0, "steepness": 1, "season": {"sd_yr": 2}},
    "fishing": {"f_per_yr": 0.6},
    "years": 4,
    "steps_per_year": 12,
}


def shares(replicates, stock=STOCK, **design):
    """Each replicate's first sample, as shares in 1 cm bins from 0."""
    seen = simulated(replicates, stock, lengths={"bin_cm": 1} | design).observations["lengths"]
    counts = [np.bincount(one.mid_cm.astype(int), one.count[0], 30) for one in seen]
    return np.array(counts) / np.sum(counts, axis=1, keepdims=True)


def test_counts_follow_the_ages_growth_and_gear():
    gear = {"length50_cm": 8, "length95_cm": 11}
    age = np.arange(150) / 12
    mean = 20 * -np.expm1(-age - 0.1)
    fish = np.exp(-1.8 * age) / (1 + 19 ** (-(mean - 8) / 3))
    spread = np.sqrt(np.log1p(0.01))
    below = lognorm(spread, scale=mean * np.exp(-(spread**2) / 2)).cdf(np.arange(31)[:, None])
    expected = np.diff(below @ fish) / fish.sum()
    found = shares(100, steps=4, selectivity=gear, length_cv=0.1)
    assert_mean(found[:, 4:21], expected[4:21])


def test_spread_in_length_leaves_the_mean_alone():
    design = {"fish": 1_000_000, "steps": 1, "bin_cm": 0.2}
    narrow, wide = (
        simulated(1, STOCK, lengths=design | {"length_cv": cv}).observations["lengths"][0]
        for cv in (0.03, 0.2)
    )
    # A million fish give each mean to under 0.1%. The lognormal's correction is 2%.
    means = [np.average(one.mid_cm, weights=one.count[0]) for one in (narrow, wide)]
    assert means[0] == pytest.approx(means[1], rel=0.005)


def test_the_catch_has_the_fisherys_selectivity():
    gear = {"length50_cm": 8, "length95_cm": 11}
    stock = STOCK | {"fishing": {"f_per_yr": 1e-6, "selectivity": gear}}
    design = {"fish": 1_000_000, "steps": 1}
    surveyed = shares(1, stock, source="population", selectivity=gear, **design)
    assert shares(1, stock, **design) == pytest.approx(surveyed, abs=2e-3)


def test_clustered_catches_vary_as_fewer_fish_would():
    found = shares(400, steps=1, fish=1000, effective_fish=40)[:, :8].sum(axis=1)
    share = found.mean()
    assert_mean((found - share) ** 2, share * (1 - share) / 40)


def test_samples_have_their_dates_and_do_not_depend_on_what_else_is_wanted():
    scenario = Scenario(stock=STOCK, lengths={"years": 2, "steps": [7, 1], "mean_years": 4})
    alone, both = (
        simulate(scenario, Streams(1, range(1)), wanted).observations["lengths"][0]
        for wanted in (["lengths"], ["lengths", "mean_lengths"])
    )
    assert alone.time.tolist() == [3, 3.5, 4, 4.5]
    assert (alone.count.sum(axis=1).tolist(), np.diff(alone.edges_cm)[0]) == ([300] * 4, 0.5)
    np.testing.assert_array_equal(alone.count, both.count)


def test_mean_length_is_beverton_and_holts():
    design = {"mean_years": 3, "lc_cm": 8.04, "fish": 20_000, "bin_cm": 0.1, "length_cv": 0.01}
    stock = STOCK | {"steps_per_year": 52}
    (means,) = simulated(1, stock, lengths=design | {"steps": 1}).observations["mean_lengths"]
    assert (means.year.tolist(), means.lc_cm, means.effort.tolist()) == ([2, 3, 4], 8, [0.6] * 3)
    assert means.mean_length_cm == pytest.approx((20 + 1.8 * 8) / 2.8, rel=0.015)


def test_each_year_has_its_own_effort_and_its_own_luck():
    stock = STOCK | {"fishing": {"f_per_yr": [0.6, 0.6, 0.6, 0.9]}}
    design = {"years": 3, "steps": 1, "mean_years": 2, "source": "population"}
    seen = simulated(1, stock, lengths=design).observations
    assert seen["mean_lengths"][0].effort.tolist() == [0.6, 0.9]
    # The stock is the same at the start of all three years.
    assert len(np.unique(seen["lengths"][0].count, axis=0)) == 3


def test_a_yearly_stock_gives_one_sample_a_year():
    design = {"source": "population", "years": 3}
    (seen,) = simulated(1, shark(years=10), lengths=design).observations["lengths"]
    assert seen.time.tolist() == [8, 9, 10]


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"steps": 13}, "lengths.steps"),
        ({"bin_cm": 0.001}, "limit"),
        ({"effective_fish": 300}, "less"),
    ],
)
def test_a_design_that_cannot_be_sampled_is_refused(design, words):
    with pytest.raises(ValueError, match=words):
        Scenario(stock=STOCK, lengths=design)


def test_samples_are_sorted_and_pooled_and_empty_ones_left_out():
    count = [[1, 2], [0, 0], [3, 4], [5, 6]]
    seen = LengthFrequencies(edges_cm=[0, 5, np.inf], count=count, time=[3, 2, 1, 3])
    assert (seen.time.tolist(), seen.count.tolist()) == ([1, 3], [[3, 4], [6, 8]])
    assert "pooled" in seen.notes[0]
    assert seen.notes[1].endswith("left out: 2.00")
    assert not seen.has_equal_bins


def test_a_mean_below_the_cut_is_refused_with_its_year():
    with pytest.raises(ValueError, match="mean_length_cm is 20 in 2002; it must be 30 or more"):
        MeanLengths(year=[2001, 2002], mean_length_cm=[np.nan, 20], n=5, lc_cm=30)
