"""The simulator of tag returns, against theory."""

import numpy as np
import pytest
from support import constant, shark, simulated

import studies
from opmodel import ReturnProgramme, Target

FISH = 100_000


def world(stock=None, **programme):
    return simulated(1, stock or shark(years=3, mortality=constant(0.2)), tag_returns=programme)


def assert_counts(observed, chances):
    expected = FISH * np.array(chances)
    np.testing.assert_array_less(np.abs(observed - expected), 4 * np.sqrt(expected))


def test_overlapping_seasons():
    """The chances are from a separate implementation (tag_return_values_2.json)."""
    fleets = {
        "a": {"f_per_yr": 0.3, "season": [0, 0.5], "reporting": 0.8},
        "b": {"f_per_yr": 0.2, "season": [0.25, 0.75], "reporting": 0.5},
    }
    found = world(releases=[FISH, 0], fleets=fleets)
    back = found.observations["returns"][0].recoveries
    assert_counts(
        np.bincount(2 * back.step + back.fleet, back.count), [0.19364, 0.06353, 0.09616, 0.03155]
    )
    assert found.truth(Target(over="tagged groups")) == pytest.approx(0.2)


def test_fish_meet_the_stocks_own_rates_at_their_age():
    found = world(shark(years=3, fishing={"f_per_yr": 0.1}), releases=[FISH, 0, 0], ages=[1, 1])
    back, fish = found.observations["returns"][0].recoveries, found.population
    years, ages = np.arange(3), np.searchsorted(fish.ages, [1, 2, 3])
    f, z = fish.f[years, ages], fish.f[years, ages] + fish.m[0, years, ages]
    assert_counts(
        np.bincount(back.step, back.count), np.exp(z - z.cumsum()) * f / z * -np.expm1(-z)
    )


def test_two_tags_are_lost_independently():
    loss = {"kept_at_first": 0.8, "shedding_per_yr": 0.5, "tag_survival": 0.9}
    found = world(releases=[0, FISH], double_share=1, fleets={"all": {"f_per_yr": 0.3}}, **loss)
    back = found.observations["returns"][0].recoveries
    one, both = (0.9 * 0.8**n * 0.3 / z * -np.expm1(-z) for n, z in ((1, 1.0), (2, 1.5)))
    assert_counts(np.bincount(back.tags_left, back.count)[1:], [2 * (one - both), both])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"releases": [0, 0]}, "no fish"),
        ({"releases": [10**9, 0]}, "past the limit"),
        ({"fleets": {"a": {}}}, "either share"),
        ({"fleets": {"a": {"share": 0.7}, "b": {"share": 0.7}}}, "more than 1"),
        ({"fleets": {"a": {"f_per_yr": [1, 2, 3]}}}, "one for each of 2 years"),
        ({"length_cv": 0.1}, "no effect"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(ValueError, match=words):
        ReturnProgramme(**{"releases": [10, 0]} | settings)


def test_a_programme_can_be_drawn():
    m = {"distribution": "uniform", "min": 0.1, "max": 0.8}
    tagged = {"distribution": "uniform", "min": 3000, "max": 4000}
    study = studies.Study(
        replicates=4,
        estimators=["tag_attrition"],
        stock=shark(years=5, mortality=constant(m)),
        tag_returns={
            "releases": [tagged, 3000, 0, 0],
            "fleets": {"all": {"f_per_yr": m | {"min": 0.3}}},
        },
    )
    cube = studies.run(study, jobs=1).cube.squeeze()
    assert np.ptp(cube["truth_own"].values) > 0.1
    np.testing.assert_array_less(abs(cube["estimate"] - cube["truth_own"]), 4 * cube["se"])
