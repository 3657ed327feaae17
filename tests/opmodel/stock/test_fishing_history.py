"""A rise and fall of F."""

import numpy as np
import pytest
from support import shark, simulated

from opmodel import Stock

HISTORY = {"years": 6, "peak_f_per_yr": 0.35, "last_f_per_yr": 0.15}


def test_a_history_is_the_same_as_its_list_of_rates():
    listed = {"f_per_yr": [0.05, 0.15, 0.25, 0.35, 0.25, 0.15]}
    one, other = (
        simulated(1, shark(years=10, fishing=fishing)).population
        for fishing in (listed, {"f_per_yr": 0.05, "history": HISTORY})
    )
    np.testing.assert_allclose(other.f, one.f)
    np.testing.assert_allclose(other.numbers, one.numbers)


@pytest.mark.parametrize("peak_at", [0.01, 0.99])
def test_the_peak_never_displaces_an_end(peak_at):
    f = Stock(**shark(fishing={"history": HISTORY | {"peak_at": peak_at}})).fishing.full_f(6)
    assert (f[0], f.max(), f[-1]) == (0, 0.35, 0.15)


def test_fish_can_be_sampled_from_the_catch_of_a_history():
    world = simulated(1, shark(fishing={"history": HISTORY}), sampling={"source": "catch"})
    assert world.observations["fish"][0].fleet == "fishery"


def test_a_history_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match=r"fishing\.history\.years spans 6 years"):
        Stock(**shark(years=5, fishing={"history": HISTORY}))
    with pytest.raises(ValueError, match="the one rate that it starts from"):
        Stock(**shark(fishing={"f_per_yr": [0, 0.1], "history": HISTORY}))
