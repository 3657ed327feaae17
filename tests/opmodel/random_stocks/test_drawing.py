"""Draws have the distributions that they claim, and a wrong one is refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_mean, constant, shark

from opmodel import (
    Choice,
    DrawnScenario,
    Formula,
    Joint,
    Lognormal,
    LogUniform,
    Normal,
    Streams,
    Uniform,
)
from opmodel.random_stocks.formulas import evaluated

SHARES = st.floats(2**-53, 1 - 2**-53)


def values(replicates, draws, **sections):
    drawn = DrawnScenario(draws, **({"stock": shark(years=2)} | sections))
    streams = Streams(1, range(replicates))
    return pd.DataFrame(drawn.draw(streams, row).values for row in range(replicates))


@pytest.mark.parametrize(
    ("ours", "theirs", "in_logs"),
    [
        (Uniform(min=2, max=5), stats.uniform(2, 3), False),
        (LogUniform(min=2, max=50), stats.loguniform(2, 50), False),
        (Normal(mean=3, sd=2), stats.norm(3, 2), False),
        (Normal(mean=3, sd=2, min=2, max=9), stats.truncnorm(-0.5, 3, 3, 2), False),
        (Normal(mean=0, sd=1, min=12), stats.truncnorm(12, np.inf), False),
        (Lognormal(median=2, log_sd=0.5), stats.lognorm(0.5, scale=2), False),
        (Lognormal(median=1, log_sd=2, min=np.e, max=np.e**4), stats.truncnorm(0.5, 2, 0, 2), True),
    ],
)
def test_quantiles_are_scipys(ours, theirs, in_logs):
    shares = [1e-6, 0.03, 0.5, 0.8, 1 - 1e-6]
    found = [ours.quantile(share) for share in shares]
    np.testing.assert_allclose(np.log(found) if in_logs else found, theirs.ppf(shares), rtol=1e-9)


@given(SHARES, st.floats(1e-3, 1e3))
def test_with_no_spread_a_draw_is_exactly_its_value(share, value):
    points = [Uniform(min=value, max=value), LogUniform(min=value, max=value)]
    points += [Normal(mean=value, sd=0), Lognormal(median=value, log_sd=0)]
    points += [Normal(mean=value * 1.1, sd=value, min=value, max=value)]
    points += [Choice(choose=[9.0, value, 7.0], weights=[0, 1, 0])]
    assert {point.quantile(share) for point in points} == {value}


def test_uniform_numbers_are_uniform_and_unrelated():
    streams, count = Streams(1, range(20_000)), 20_000
    a, b = (np.array([streams.uniform(row, name) for row in range(count)]) for name in "ab")
    other_seed = np.array([Streams(2, range(count)).uniform(row, "a") for row in range(count)])
    assert stats.kstest(a, "uniform").pvalue > 0.001
    for second in (b, other_seed, np.roll(a, 1)):
        assert_mean((a - 0.5) * (second - 0.5), 0)


def test_real_stocks_have_the_published_moments_allowing_for_the_cuts():
    """Against numpy's own multivariate normal, with the figures typed again."""
    mean, sd = [-1.030, -1.463, 3.666, 16.42], np.array([1.094, 0.907, 0.828, 7.34])
    correlation = np.eye(4)
    correlation[np.triu_indices(4, 1)] = 0.612, -0.539, 0.204, -0.588, 0.328, -0.002
    correlation += correlation.T - np.eye(4)
    wide = np.random.default_rng(1).multivariate_normal(mean, correlation * np.outer(sd, sd), 10**6)
    low, high = [*np.log([0.014, 0.012, 4.85]), 4], [*np.log([5.07, 2.56, 316]), 30]
    cut = wide[((wide >= low) & (wide <= high)).all(axis=1)]
    joint, streams = Joint(joint="real-stocks"), Streams(1, range(20_000))
    rows = [joint.drawn(lambda name, row=row: streams.uniform(row, name)) for row in range(20_000)]
    ours = pd.DataFrame(rows)[["M", "K", "Linf", "temperature"]].to_numpy(copy=True)
    ours[:, :3] = np.log(ours[:, :3])
    assert ((ours >= low) & (ours <= high)).all()
    assert_mean(ours, cut.mean(axis=0))
    centred = ours - cut.mean(axis=0)
    assert_mean(centred[:, :, None] * centred[:, None, :], np.cov(cut.T))


def test_alternatives_come_by_weight_with_their_own_settings():
    kinds = {
        "low": {"weight": 3, "stock.mortality": constant(0.2)},
        "high": {"stock": {"mortality": constant(Uniform(min=0.4, max=0.5))}},
        "never": {"weight": 0, "stock.mortality": constant(9)},
    }
    drawn = DrawnScenario({"kind": {"choose": kinds}}, stock=shark(years=2))
    stocks = [drawn.draw(Streams(1, range(600)), row) for row in range(600)]
    low = np.array([one.values["kind"] == "low" for one in stocks])
    m = np.array([one.scenario.stock.mortality[0].m_per_yr for one in stocks])
    assert_mean(low, 0.75)
    assert (m[low] == 0.2).all()
    assert_mean(m[~low], 0.45)


def test_one_draw_is_not_moved_by_another():
    alone = values(20, {"a": Uniform(min=0, max=1)})
    beside = values(20, {"b": Normal(mean=0, sd=1), "a": Uniform(min=0, max=10)})
    np.testing.assert_allclose(beside["a"], 10 * alone["a"])


def test_formulas_follow_what_they_use_and_whole_numbers_are_rounded():
    draws = {
        "c": Formula(formula="b ^ 2 + 1"),
        "b": {"formula": "2 * a"},
        "a": Uniform(min=3, max=9),
    }
    drawn = DrawnScenario(draws, stock=shark(), sampling={"fish": Formula(formula="c")})
    stock = drawn.draw(Streams(1, range(1)), 0)
    assert stock.scenario.sampling.fish == round((2 * stock.values["a"]) ** 2 + 1)


def test_a_requirement_cuts_the_draws_and_is_no_refusal():
    draws = {name: Uniform(min=0, max=1) for name in "ab"} | {"order": {"require": "a < b"}}
    found = values(400, draws)
    assert (found["a"] < found["b"]).all()
    assert_mean(found["a"], 1 / 3)


def test_a_stock_that_cannot_be_simulated_is_drawn_again_and_counted():
    drawn = DrawnScenario(stock=shark(years=2, temp_c=Uniform(min=35, max=55)))
    stocks = [drawn.draw(Streams(1, range(300)), row) for row in range(300)]
    assert max(one.scenario.stock.temp_c for one in stocks) <= 45
    assert_mean([len(one.refused) for one in stocks], 1)  # Half fail, so one for each success.


@pytest.mark.parametrize(
    "text",
    [
        "open('x')",
        "a.real",
        "'a' * 3",
        "[a]",
        "lambda: 1",
        "exp(x=1)",
        "a if a else 1",
        "1 +",
        "True",
    ],
)
def test_a_formula_is_arithmetic_and_nothing_else(text):
    with pytest.raises(ValueError, match=r"formula|arithmetic|function"):
        Formula(formula=text)


@pytest.mark.parametrize("text", ["9 ^ 9 ^ 9 ^ 9", "log(-1)", "1 / 0", "(-1) ^ 0.5", "1e308 * 10"])
def test_a_formula_with_no_answer_says_so(text):
    with pytest.raises(ValueError, match="the formula"):
        evaluated(text, {})
