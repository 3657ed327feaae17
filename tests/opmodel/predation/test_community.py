"""Stocks that eat one another, against a separate implementation and against theory."""

import numpy as np
import pytest
from food_webs import VALUES, menhaden, run, worked_example
from support import constant

from opmodel import Scenario, Stock, Streams, project, simulate
from opmodel.core.settings import merged

FORWARD = VALUES["worked_example"]["forward"]


def web(sections, replicates=1):
    return run(sections, replicates, wanted=()).population.food_web


def assert_matches(found, expected, tolerance=1e-7):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=1e-9)


def test_the_worked_example():
    found = web(worked_example())
    for name, expected in FORWARD["plain"].items():
        assert_matches(found.populations[name].numbers[0], expected["numbers"])
        assert_matches(found.populations[name].catch()[0], expected["catch"])
        assert_matches(found.m2[name][0], expected["m2"])


@pytest.mark.parametrize(("key", "value"), [("switching", 0.5), ("other_food_trend", 2)])
def test_the_worked_example_in_a_world_that_departs(key, value):
    found = web(worked_example(departures={key: value}))
    for name, m2 in FORWARD[f"{key}={value}"].items():
        assert_matches(found.m2[name][0], m2)


def test_the_built_in_scenarios_m():
    assert_matches(run(menhaden(), wanted=()).population.m[0], VALUES["menhaden"]["true_m"], 1e-6)


def test_the_start_is_an_equilibrium_even_where_recruits_depend_on_spawners():
    changes = {"stock": {"recruitment": {"steepness": 0.7}, "fishing": {"f_per_yr": 0.3}}}
    sections = merged(menhaden(predators={"bluefish": {"biomass_kg": 2e8}}), changes)
    sections["predation"]["stocks"]["striped_bass"]["recruitment"]["multiplier"] = 5
    for population in web(sections).populations.values():
        assert population.numbers[0, -1] == pytest.approx(population.numbers[0, 0], rel=1e-9)


def test_what_is_lost_to_predation_is_what_the_predators_ate():
    found = web(menhaden(noisy=True))
    menu, prey = found.menu, found.populations["menhaden"]
    diets = menu.suitability * found.available_kg[0, :, None, :]
    diets /= diets.sum(axis=2, keepdims=True)
    eaters = np.where(menu.aged_class < 0, menu.given_kg, found.available_kg[0][:, menu.aged_class])
    eaten = np.einsum("yj,yji->yi", eaters * menu.ration, diets)[:, :7]
    z = prey.m[0] + prey.f
    deaths = prey.numbers[0] * -np.expm1(-z) * found.m2["menhaden"][0] / z
    assert deaths * menu.weight_kg[:7] == pytest.approx(eaten, rel=1e-10)


def test_each_stock_has_its_own_luck_whatever_the_chunk():
    scenario = Scenario(**menhaden(noisy=True))
    both, last = (simulate(scenario, Streams(1, rows), ()) for rows in (range(2), range(1, 2)))
    np.testing.assert_array_equal(both.population.m[1], last.population.m[0])
    recruits = [one.numbers[0, 13:, 0] for one in both.population.food_web.populations.values()]
    assert np.abs(np.corrcoef(np.log(recruits))[np.triu_indices(3, 1)]).max() < 0.9


def test_tied_prey_share_their_places():
    tied = {"menhaden": 1, "anchovy": 2, "forage": 2, "invertebrates": 9}
    plain, other = (
        web(menhaden(feeding={"striped_bass": {"ranks": ranks}})).menu for ranks in ({}, tied)
    )
    oldest_bass = 12
    ratio = other.suitability[oldest_bass, -3:] / plain.suitability[oldest_bass, -3:]
    assert ratio == pytest.approx([1, 2.5 / 3, 2.5 / 2])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"predation": None}, "needs a predation section"),
        ({"stock": {"mortality": constant(0.4)}}, 'add { type = "predation" } to stock.mortality'),
        ({"predation": {"feeding": {"bluefish": {"ranks": {"anchovi": 5}}}}}, "mean 'anchovy'"),
        ({"predation": {"feeding": {"weakfish": {"overlap": {"bluefish": 1}}}}}, "in overlap"),
        ({"predation": {"name": "anchovy"}}, "its own name"),
        ({"predation": {"predators": {"bluefish": {"length_cm": [2, 5, 9]}}}}, "no other food"),
        ({"predation": {"predators": {"bluefish": {"length_cm": [30]}}}}, "a share for each"),
        ({"predation": {"stocks": {"weakfish": {"years": 30}}}}, "must be that of stock.years"),
        ({"predation": {"stomach_years": 26}}, "stomach_years"),
        ({"stock": {"fishing": {"f_per_yr": 0}}}, "is not fished"),
    ],
)
def test_a_food_web_that_cannot_be_run_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        run(merged(menhaden(), changes))


def test_prey_cannot_be_projected_without_its_predators():
    with pytest.raises(ValueError, match="needs its predators"):
        project(Stock(**menhaden()["stock"]), Streams(1, range(1)))
