"""The shared optimiser on a model that has nothing to do with tags: a mixture of two normals."""

import inspect
from functools import partial

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, minimize
from scipy.special import expit
from scipy.stats import chi2, norm

from estimators.optimize.bfgs import bfgs, no_stretch
from estimators.optimize.hessian import forward_differences
from estimators.optimize.objective import Objective
from estimators.optimize.optimiser import (
    Minimum,
    Start,
    approach,
    best_of_starts,
    count_agreeing,
    minimise,
    profile_interval,
)
from opmodel.core.compiled import kernel

#: The two means, the log of their common SD, and the logit of the first one's share.
TRUTH = np.array([0.0, 4.0, 0.0, 0.5])


@kernel
def evaluate(x, lengths, gradient, with_value):
    sd, share = np.exp(x[2]), 1 / (1 + np.exp(-x[3]))
    value = 0.0
    gradient[:] = 0.0
    for length in lengths:
        z0, z1 = (length - x[0]) / sd, (length - x[1]) / sd
        first, second = share * np.exp(-z0 * z0 / 2), (1 - share) * np.exp(-z1 * z1 / 2)
        weight = first / (first + second)
        value -= np.log((first + second) / (sd * np.sqrt(2 * np.pi)))
        gradient[0] -= weight * z0 / sd
        gradient[1] -= (1 - weight) * z1 / sd
        gradient[2] += 1 - weight * z0 * z0 - (1 - weight) * z1 * z1
        gradient[3] += share - weight
    return value


@kernel
def descend(x, lengths, inverse, with_value):
    return bfgs(evaluate, no_stretch, x, lengths, inverse, with_value)


@kernel
def differentiate(x, lengths, with_value):
    return forward_differences(evaluate, x, lengths, with_value)


def plain(x, lengths):
    first, second, log_sd, logit = np.asarray(x)[..., None]
    sd, share = np.exp(log_sd), expit(logit)
    density = share * norm.pdf(lengths, first, sd) + (1 - share) * norm.pdf(lengths, second, sd)
    return -np.log(density).sum(axis=-1)


def mixture(seed=1, means=(0, 4), counts=(60, 40)):
    lengths = np.random.default_rng(seed).normal(np.repeat(means, counts))
    return Objective(lengths, evaluate, descend, differentiate)


def guess():
    return np.eye(4) / 100


@given(st.integers(0, 10**6))
def test_the_minimum_is_scipys(seed):
    objective, start = mixture(seed), np.array([1.0, 3.0, 0.3, 0.0])
    reference = minimize(plain, TRUTH, args=objective.problem)
    assert approach(objective, start, guess()).value == pytest.approx(reference.fun, abs=1e-5)
    best = minimise(objective, start)
    assert (best.converged, best.failure) == (True, "")
    # Swapping the two normals gives the same mixture.
    in_order = best.x if best.x[0] < best.x[1] else best.x[[1, 0, 2, 3]] * [1, 1, 1, -1]
    np.testing.assert_allclose(in_order, reference.x, atol=1e-3)
    assert start.tolist() == [1.0, 3.0, 0.3, 0.0]


def test_the_covariance_is_the_inverse_of_scipys_hessian():
    objective = mixture()
    best = minimise(objective, TRUTH)
    step = 1e-4
    reference = approx_fprime(
        best.x, lambda x: approx_fprime(x, plain, step, objective.problem), step
    )
    np.testing.assert_allclose(best.covariance, np.linalg.inv(reference), atol=1e-4)


@pytest.mark.parametrize("index", range(4))
def test_profile_limits_are_where_scipy_finds_the_rise(index):
    objective = mixture(counts=(30, 8))  # few enough fish for the surface to be far from quadratic
    best = minimise(objective, TRUTH)
    lower, upper = profile_interval(objective, best, index, (-10, 10))
    assert lower < best.x[index] < upper

    def held(rest, limit):
        return plain(np.insert(rest, index, limit), objective.problem)

    for limit in (lower, upper):
        rise = minimize(held, np.delete(best.x, index), args=limit).fun - best.value
        assert rise == pytest.approx(chi2.ppf(0.95, 1) / 2, abs=0.003)


def test_a_limit_beyond_the_range_is_infinite():
    objective = mixture()
    best = minimise(objective, TRUTH)
    lower, upper = profile_interval(objective, best, 1, (-10, 10))
    assert profile_interval(objective, best, 1, (lower + 0.05, 10)) == (-np.inf, upper)
    assert profile_interval(objective, best, 1, (-10, upper - 0.05)) == (lower, np.inf)


def test_a_saddle_is_left():
    """Between two wells the gradient is zero, so BFGS alone goes nowhere."""

    def wells(x, problem, gradient, with_value):
        gradient[:] = 4 * x[0] * (x[0] ** 2 - 1), 2 * x[1]
        return (x[0] ** 2 - 1) ** 2 + x[1] ** 2

    objective = Objective(
        problem=0.0,
        evaluate=wells,
        descend=partial(inspect.unwrap(bfgs), wells, no_stretch),
        differentiate=partial(inspect.unwrap(forward_differences), wells),
    )
    assert approach(objective, np.zeros(2), np.eye(2)).value == 1
    best = minimise(objective, np.zeros(2))
    assert best.converged
    np.testing.assert_allclose(np.abs(best.x), [1, 0], atol=1e-3)


def test_a_failure_has_a_reason_and_no_interval():
    objective = Objective(np.array([1.0, np.nan]), evaluate, descend, differentiate)
    best = minimise(objective, TRUTH)
    assert (best.converged, best.failure) == (False, "the Hessian is not positive definite")
    assert np.isnan(profile_interval(objective, best, 0, (-10, 10))).all()
    sloping = Minimum(TRUTH, 0.0, np.full(4, 0.01), np.eye(4), positive_definite=True)
    assert (sloping.converged, sloping.failure) == (False, "the gradient is not yet zero")


@pytest.mark.parametrize(
    ("order", "starts", "made", "agree"),
    [("b", 1, 1, 1), ("bb", 2, 2, 2), ("pbpb", 2, 4, 2), ("pbpppp", 2, 6, 1)],
)
def test_starts_go_on_until_two_reach_the_best(order, starts, made, agree):
    """Two normals fit three groups in two ways, one better (b) and one poorer (p)."""
    objective = mixture(means=(-12, 0, 12), counts=(4, 100, 8))
    points = {"b": np.array([0.0, 12.0, 0.9, 2.5]), "p": np.array([1.0, -12.0, 1.2, 3.3])}
    ends = {key: minimize(plain, x, args=objective.problem).fun for key, x in points.items()}
    assert ends["b"] < ends["p"] - 0.5
    search = best_of_starts(objective, lambda n: Start(points[order[n]], guess()), starts)
    assert search.ends == pytest.approx([ends[key] for key in order], abs=1e-4)
    assert (len(search.ends), count_agreeing(search.ends)) == (made, agree)
    assert search.best.value == pytest.approx(ends["b"], abs=1e-4)


def test_a_models_kernels_are_read_back_from_the_cache():
    minimise(mixture(), TRUTH)
    for compiled in (descend, differentiate):
        again = numba.njit(compiled.py_func, cache=True)
        again.compile(compiled.signatures[0])
        assert (again.stats.cache_hits.total(), again.stats.cache_misses.total()) == (1, 0)


def test_a_limit_that_is_not_reached_in_time_is_missing(monkeypatch):
    objective = mixture(counts=(30, 8))
    best = minimise(objective, TRUTH)
    monkeypatch.setattr("estimators.optimize.optimiser._MOST_STEPS", 1)
    assert np.isnan(profile_interval(objective, best, 1, (-10, 10))).all()
