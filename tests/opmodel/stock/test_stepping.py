"""The projection taken a step at a time, beside the fast kernel."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import constant, shark, simulated

from opmodel import Stock, Streams, project
from opmodel.stock.projection import Plan, Projection


def stepped(stock, streams, added_m=0.0):
    run = Projection(Plan.of(stock, streams, stock.equilibrium()), streams)
    for _ in range(stock.years):
        run.step(added_m)
    return run.population()


@given(
    seed=st.integers(0, 99),
    f=st.floats(0, 0.1),
    first_age=st.integers(0, 3),
    plus_group=st.booleans(),
    survivors=st.sampled_from(["expected", "binomial"]),
)
def test_steps_agree_with_the_fast_kernel(seed, f, first_age, plus_group, survivors):
    recruitment = {"age": first_age, "autocorrelation": 0.5, "unfished_recruits": 500}
    settings = {"years": 12, "last_age": 9, "plus_group": plus_group, "survivors": survivors}
    fishing = {"f_per_yr": [f, 2 * f]}
    stock = Stock(**shark(**settings, recruitment=recruitment, mortality_sd=0.1, fishing=fishing))
    streams = Streams(seed, range(2))
    fast, slow = project(stock, streams), stepped(stock, streams)
    for name in ("numbers", "spawning", "m"):
        np.testing.assert_allclose(getattr(slow, name), getattr(fast, name), rtol=1e-12)


def test_mortality_that_is_added_kills_as_any_other_does():
    stock = Stock(**shark(years=3, mortality=constant(0.2)))
    population = stepped(stock, Streams(1, range(1)), 0.1)
    assert population.m == pytest.approx(0.3)
    assert population.numbers[0, 1, 1:] == pytest.approx(
        population.numbers[0, 0, :-1] / np.exp(0.3)
    )


def test_a_scenario_with_no_predators_is_the_stock_alone():
    stock = shark(years=10, fishing={"f_per_yr": 0.1})
    alone = project(Stock(**stock), Streams(1, range(2)))
    among_none = simulated(2, stock, predation={}).population
    np.testing.assert_allclose(among_none.numbers, alone.numbers, rtol=1e-12)
    np.testing.assert_array_equal(among_none.m, alone.m)
