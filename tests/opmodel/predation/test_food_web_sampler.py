"""What an analyst is given of a food web."""

import numpy as np
import pytest
from food_webs import menhaden, run, worked_example
from support import assert_mean


def seen(sections, replicates=1):
    return run(sections, replicates).observations["food_web"]


def test_each_departure_changes_only_what_it_names():
    wrong = {"ration_ratio": 2, "m1_ratio": 3, "other_food_ratio": 5, "terminal_f_ratio": 7}
    (right,), (found,) = seen(menhaden()), seen(menhaden(departures=wrong))
    (prey, bass, _), (true_prey, true_bass, _) = found.species, right.species
    assert prey.m1 == pytest.approx(1.2)
    assert prey.terminal_f == pytest.approx(7 * true_prey.terminal_f)
    assert prey.catch == pytest.approx(true_prey.catch)
    assert (bass.m1, bass.terminal_f) == (pytest.approx(0.15), pytest.approx(true_bass.terminal_f))
    assert bass.ration_kg == pytest.approx(2 * 4 * bass.weight_kg)
    assert found.other_food[1].biomass_kg == pytest.approx(5 * 5e8)
    assert bass.stomachs.other == pytest.approx(true_bass.stomachs.other)


def test_a_trend_in_other_food_is_kept_from_the_analyst():
    world = run(menhaden(departures={"other_food_trend": 2}))
    assert world.population.food_web.menu.other_kg[[0, 12, -1], 0] == pytest.approx(
        [1e9, 2**0.5 * 1e9, 2e9]
    )
    assert world.observations["food_web"][0].other_food[0].biomass_kg == pytest.approx(1e9)


def test_stomachs_are_dirichlet_and_totals_lognormal():
    errors = {"catch_cv": 0.3, "index_cv": 0.5, "departures": {"stomach_n": 20}}
    (exact,), noisy = seen(worked_example(index_cv=0)), seen(worked_example(**errors), 400)
    true = exact.predators[0].stomachs.shares["forage"].ravel()
    shares = np.array([one.predators[0].stomachs.shares["forage"].ravel() for one in noisy])
    assert_mean(shares, true)
    assert_mean((shares - true) ** 2, true * (1 - true) / 21)
    too_large = [one.species[1].stomachs.shares["hunter"][0, 0] for one in noisy]
    assert not np.any(too_large)
    for cv, read in ((0.3, lambda one: one.catch), (0.5, lambda one: one.indices[0].index)):
        ratios = np.ravel([read(one.species[0]) / read(exact.species[0]) for one in noisy])
        assert_mean(ratios, 1)
        variance = np.log1p(cv**2)
        assert_mean((np.log(ratios) + variance / 2) ** 2, variance)


def test_a_shorter_series_is_the_end_of_a_longer_one():
    (whole,), (short,) = (seen(menhaden(True, catch_cv=0.1, years=years)) for years in (25, 16))
    assert short.year.tolist() == list(range(10, 26))
    np.testing.assert_array_equal(short.species[0].catch, whole.species[0].catch[-16:])
    assert short.species[1].stomachs.year.tolist() == [13]
