"""The compiled objective, against a plain version of the model and against finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators.assessment.fit import Terms, equilibrium_start, reconstruct
from estimators.assessment.model import AssessmentModel, Surface
from estimators.optimize.exp_log import exponentiate, write_logs
from opmodel.assessment.records import AssessmentData, Series
from opmodel.core.compiled import as_python


@st.composite
def awkward_cases(draw):
    """A surface and a point on it, with gaps, closed years, blocks and every kind of index."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    shape = years, ages = draw(st.integers(2, 11)), draw(st.integers(2, 6))

    def table(low=0.1, high=1.0):
        return rng.uniform(low, high, shape)

    def series(name, **more):
        total = rng.choice([0, np.nan, 1, 1, 1], years) * rng.uniform(50, 150, years)
        total[rng.integers(years)] = 100
        at_age = table() * rng.choice([0, np.nan, 1, 1, 1, 1], shape)
        at_age[:, rng.integers(ages)] = 1
        units = {unit: rng.choice(["numbers", "weight"]) for unit in ("total_unit", "age_unit")}
        errors = {"cv": rng.uniform(0.1, 0.5, years), "sample_size": rng.choice([0, 9, 30], years)}
        return Series(
            name=name, total=total, at_age=at_age, weight=table(), **units, **errors, **more
        )

    indices = [
        series(
            f"index {k}",
            timing=draw(st.sampled_from([None, 0, 0.6])),
            curve=draw(st.sampled_from(["logistic", "dome", "given"])),
            selectivity=table()[0],
        )
        for k in range(draw(st.integers(0, 3)))
    ]
    block = np.unique(rng.integers(0, 3, years), return_inverse=True)[1]
    data = AssessmentData(
        year=2000 + np.arange(years),
        age=draw(st.integers(0, 3)) + np.arange(ages),
        catch=series("catch"),
        indices=indices,
        maturity=table(),
        stock_weight=table(),
        m=table(0.2, 0.6),
        m_before_spawning=table(),
        f_before_spawning=table(),
        block=block,
        block_curves=rng.choice(["logistic", "dome"], block.max() + 1).tolist(),
        steepness=draw(st.sampled_from([0.4, 0.8, 1])),
        recruit_sd=rng.uniform(0.3, 0.9, years),
    )
    model = AssessmentModel(
        m=draw(st.sampled_from(["estimate", "estimate", "given", 0.35])),
        initial_sd=draw(st.sampled_from([0.7, 0])),
        correct_initial=draw(st.booleans()),
        bias_correction=draw(st.sampled_from([1, 0])),
        **draw(st.sampled_from([{}, {"prior_median": 0.3, "prior_sd": 0.4}])),
    )
    surface = Surface(data, model)
    return surface, rng.normal(equilibrium_start(surface), 0.3)


def normal(x, mean, sd):
    return np.sum(np.log(sd) + np.log(2 * np.pi) / 2 + (x - mean) ** 2 / (2 * sd**2))


def survivorship(z):
    alive = np.exp(-np.concatenate([[0], np.cumsum(z[:-1])]))
    alive[-1] /= 1 - np.exp(-z[-1])
    return alive


def plain_model(data, model, x):
    """The terms, SSB and next year's numbers, written straight from the model's equations."""
    years, age, unread = len(data.year), data.age, list(x)
    terms = dict.fromkeys(Terms._fields, 0.0)

    def take(count):
        return np.array([unread.pop(0) for _ in range(count)])

    def curve(kind):
        values = np.ones(len(age))
        for sign in (1, -1) if kind == "dome" else (1,):
            half, log_width = take(2)
            values /= 1 + np.exp(-sign * (age - half) / np.exp(log_width))
            terms["curves"] += normal(half, age.mean(), len(age)) + normal(log_width, 0, 1)
        return values

    r0, recruits, older = np.exp(take(1)[0]), np.exp(take(years)), np.exp(take(len(age) - 1))
    f = np.array([0 if total == 0 else np.exp(take(1)[0]) for total in data.catch.total])
    q = np.exp(take(len(data.indices)))
    fishing = f[:, None] * np.array([curve(kind) for kind in data.block_curves])[data.block]
    curves = [one.selectivity if one.curve == "given" else curve(one.curve) for one in data.indices]
    level = {"estimate": np.exp(x[-1]), "given": data.m[-1].mean()}.get(model.m, model.m)
    m = level * data.m / data.m[-1].mean()
    z, numbers = m + fishing, np.zeros((years + 1, len(age)))
    numbers[:-1, 0], numbers[0, 1:] = recruits, older
    for y in range(years):
        numbers[y + 1, 1:] = (numbers[y] * np.exp(-z[y]))[:-1]
        numbers[y + 1, -1] += numbers[y, -1] * np.exp(-z[y, -1])
    before = data.m_before_spawning * m + data.f_before_spawning * fishing
    ssb = (numbers[:-1] * data.fecundity * np.exp(-before)).sum(axis=1)

    usual_m, eggs, pm = (t[-5:].mean(axis=0) for t in (m, data.fecundity, data.m_before_spawning))
    unfished, h = r0 * np.sum(survivorship(usual_m) * eggs * np.exp(-pm * usual_m)), data.steepness
    left = ssb[np.maximum(np.arange(years + 1) - max(int(age[0]), 1), 0)] / unfished
    expected, sd = r0 * 4 * h * left / (1 - h + (5 * h - 1) * left), data.recruit_sd
    numbers[-1, 0] = expected[-1]
    median = np.log(expected[:-1]) - model.bias_correction * sd**2 / 2
    terms["recruits"] = normal(np.log(recruits), median, sd)
    if model.initial_sd:
        first = np.exp(median[0]) if model.correct_initial else expected[0]
        settled = first * survivorship(z[0])[1:]
        terms["initial"] = normal(np.log(older), np.log(settled), model.initial_sd)
    terms["missing_catch"] = normal(np.log(f[np.isnan(data.catch.total)]), np.log(0.2), 1)
    if model.prior_sd:
        terms["prior"] = normal(np.log(level), np.log(model.prior_median), model.prior_sd)

    for k, one in enumerate(data.series):
        name, taken = ("index", q[k - 1] * curves[k - 1]) if k else ("catch", fishing)
        alive = (1 - np.exp(-z)) / z if one.timing is None else np.exp(-one.timing * z)
        seen = taken * numbers[:-1] * alive
        for y in np.flatnonzero(one.total > 0):
            log_sd = np.sqrt(np.log(1 + one.cv[y] ** 2))
            terms[name] += normal(
                np.log(one.total[y]), np.log(seen[y] @ one.total_per_fish[y]), log_sd
            )
            p, fitted = one.shares[y], seen[y] * one.share_per_fish[y]
            ratio = p[p > 0] / (fitted / fitted.sum())[p > 0]
            terms[f"{name}_ages"] += one.sample_size[y] * p[p > 0] @ np.log(ratio)
    return terms, ssb, numbers[-1]


def central_differences(function, x):
    return [(function(x + step) - function(x - step)) / 2e-5 for step in 1e-5 * np.eye(len(x))]


@given(awkward_cases())
def test_the_objective_and_its_terms_match_a_plain_version(case):
    surface, x = case
    terms, ssb, next_numbers = plain_model(surface.data, surface.model, x)
    stock = reconstruct(surface, x)
    assert surface.objective(x)[0] == pytest.approx(sum(terms.values()), rel=1e-10)
    assert stock.terms._asdict() == pytest.approx(terms, rel=1e-9, abs=1e-9)
    assert stock.ssb == pytest.approx(ssb, rel=1e-12)
    assert stock.next_numbers == pytest.approx(next_numbers, rel=1e-12)


@given(awkward_cases())
def test_the_gradient_matches_finite_differences(case):
    surface, x = case
    expected = central_differences(lambda at: surface.objective(at)[0], x)
    assert surface.objective(x)[1] == pytest.approx(expected, rel=1e-6, abs=1e-5)


@given(awkward_cases(), st.sampled_from([0, -1]))
def test_the_gradient_of_log_ssb_matches_finite_differences(case, year):
    surface, x = case
    way = np.random.default_rng(0).normal(size=len(x))
    expected = central_differences(
        lambda step: np.log(reconstruct(surface, x + step * way).ssb[year]), np.zeros(1)
    )
    assert [surface.log_ssb_gradient(x, year) @ way] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("m", [0.008, 5.5])
def test_the_gradient_holds_beyond_the_bounds_of_m(m):
    surface = Surface(AssessmentData.example(), AssessmentModel())
    x = equilibrium_start(surface)
    x[-1] = np.log(m)
    value, gradient = surface.objective(x)
    assert value > sum(reconstruct(surface, x).terms) + 10
    expected = central_differences(lambda at: surface.objective(at)[0], x)
    assert gradient == pytest.approx(expected, rel=1e-5, abs=1e-3)


def test_exponentials_and_logs_match_numpy():
    x = np.concatenate([np.linspace(-690, 690, 2001), np.linspace(-2, 2, 2001)])
    values, logs = x.copy(), np.empty(len(x))
    exponentiate(values)
    write_logs(values, logs)
    rounding = 4 * np.finfo(float).eps * np.maximum(np.abs(x), 1)
    assert np.all(np.abs(values / np.exp(x) - 1) < rounding)
    assert np.all(np.abs(logs - np.log(values)) < rounding)


def test_exponentials_and_logs_are_the_same_uncompiled():
    """As they run under NUMBA_DISABLE_JIT=1, where NumPy does not widen 32-bit integers."""
    values, logs = np.tile(np.linspace(-690, 690, 41), (2, 1)), np.empty((2, 41))
    for row, way in enumerate([lambda compiled: compiled, as_python]):
        way(exponentiate)(values[row])
        way(write_logs)(values[row], logs[row])
    assert values[0].tolist() == values[1].tolist()
    assert logs[0].tolist() == logs[1].tolist()


def test_exponentials_and_logs_pass_on_nan_and_stop_at_their_limits():
    values, logs = np.array([np.nan, -np.inf, 1e9]), np.empty(3)
    exponentiate(values)
    np.testing.assert_allclose(values, np.exp([np.nan, -700, 700]))
    write_logs(np.array([np.nan, 0, np.inf]), logs)
    np.testing.assert_allclose(logs, np.log([np.nan, 1e-300, np.inf]))
