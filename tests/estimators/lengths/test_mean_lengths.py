"""Mean length over the years, against a plain population that is followed class by class."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from estimators import Status, fit_mean_lengths, fit_mean_lengths_with_effort
from estimators.lengths.mean_length_kernel import Series, objective_of
from opmodel import MeanLengths

LINF, K, LC = 100, 0.2, 30
EFFORT = np.repeat([1.0, 4, 2], 10)


def followed(z, steps=12, at_step=0, centre=0.0, **more):
    """The means of a stock that gains recruits at every step, after a long time at ``z[0]``."""
    age = np.arange(90 * steps) / steps
    length = LINF - (LINF - LC) * np.exp(-K * (age + centre / steps))
    alive, means = np.exp(-z[0] * age), []
    for rate in np.repeat(z, steps):
        means.append(alive @ length / alive.sum())
        alive = np.append(1, alive[:-1] * np.exp(-rate / steps))
    year = 1990 + np.arange(len(z))
    return MeanLengths(year=year, mean_length_cm=means[at_step::steps], n=100, lc_cm=LC, **more)


def noisy(series, sd, seed=1):
    noise = np.random.default_rng(seed).normal(0, sd, len(series.year))
    return replace(series, mean_length_cm=series.mean_length_cm + noise)


def test_exact_means_give_each_z_and_when_it_changed():
    fit = fit_mean_lengths(followed(0.2 + 0.1 * EFFORT, steps=50, centre=0.5), LINF, K)
    assert fit.best.z == pytest.approx([0.3, 0.6, 0.4], rel=1e-3)
    assert fit.best.change_year == pytest.approx([2000, 2010], abs=0.02)
    assert fit.verdict == (Status.OK, "")
    assert [model.changes for model in fit.models] == [0, 1, 2]


@pytest.mark.parametrize("changes", range(4))
def test_the_gradient(changes):
    rng = np.random.default_rng(changes)
    columns = (np.arange(20.0), rng.normal(55, 3, 20), rng.uniform(0, 9, 20), np.empty(20))
    objective = objective_of(Series(*columns, 19.0, 20.0, 100.0, 0.2, 30.0, 0.1))
    x = rng.normal(-0.5, 0.4, 2 * changes + 1)
    expected = approx_fprime(x, lambda at: objective(at)[0], 1e-7)
    assert objective(x)[1] == pytest.approx(expected, abs=1e-4)


def test_years_without_fish_are_skipped():
    series = noisy(followed(0.2 + 0.1 * EFFORT), 0.5)
    kept = slice(3, -2)
    short = replace(series, year=series.year[kept], mean_length_cm=series.mean_length_cm[kept], n=1)
    gaps = replace(series, n=np.isin(series.year, short.year))
    a, b = (fit_mean_lengths(own, LINF, K) for own in (short, gaps))
    assert (a.estimate.value, a.best.nll) == pytest.approx((b.estimate.value, b.best.nll))
    assert np.isfinite(b.best.predicted).all()


@pytest.mark.parametrize(
    ("z", "options", "words"),
    [
        ([0.3] * 28 + [1.0] * 2, {"changes": 1}, "the last Z rests on only 1 of the years"),
        (0.2 + 0.1 * EFFORT, {"changes": 0}, "residuals of successive years"),
    ],
)
def test_doubtful_fits(z, options, words):
    fit = fit_mean_lengths(noisy(followed(z, centre=0.5), 0.01), LINF, K, **options)
    assert fit.verdict.status == Status.CAUTION
    assert words in fit.verdict.reason


def test_a_close_rival_with_another_z_is_a_caution():
    steady = followed([0.4] * 20)
    for seed in range(25):
        fit = fit_mean_lengths(noisy(steady, 1, seed), LINF, K, most_changes=1)
        best, (rival,) = fit.best, (model for model in fit.models if model is not fit.best)
        differs = not best.z_lower[-1] <= rival.z[-1] <= best.z_upper[-1]
        if rival.verdict.status == Status.OK:
            assert best.aic <= rival.aic
            assert ("about as well" in fit.verdict.reason) == (differs and rival.aic < best.aic + 2)


@pytest.mark.parametrize("fit", [fit_mean_lengths, fit_mean_lengths_with_effort])
def test_means_that_cannot_be_fitted_or_pass_linf(fit):
    series = noisy(followed(0.2 + 0.1 * EFFORT, effort=EFFORT), 0.5)
    assert "is not between" in fit(series, 45, K).verdict.reason
    assert "there are 2" in fit(replace(series, n=series.year < 1992), LINF, K).verdict.reason
    slip = np.where(series.year == 1995, 101, series.mean_length_cm)
    assert "or more in 1995" in fit(replace(series, mean_length_cm=slip), LINF, K).verdict.reason
    assert "a guess" in fit(replace(series, cautions=("a guess",)), LINF, K).verdict.reason


@pytest.mark.parametrize("at_step", [0, 6])
def test_exact_means_give_m_at_the_right_time_of_year(at_step):
    series = followed(0.2 + 0.1 * EFFORT, at_step=at_step, effort=EFFORT)
    fit = fit_mean_lengths_with_effort(series, LINF, K, time_of_year=at_step / 12, n_ages=90)
    assert (fit.estimate.value, fit.catchability.value) == pytest.approx((0.2, 0.1), rel=1e-5)
    assert fit.z == pytest.approx(0.2 + 0.1 * EFFORT, rel=1e-5)
    assert fit.verdict == (Status.OK, "")
    wrong = fit_mean_lengths_with_effort(series, LINF, K, time_of_year=0.5 - at_step / 12)
    assert wrong.nll > fit.nll + 50


def test_the_unit_of_effort_does_not_matter():
    series = noisy(followed(0.2 + 0.1 * EFFORT, effort=EFFORT), 0.5)
    a, b = (
        fit_mean_lengths_with_effort(replace(series, effort=EFFORT * unit), LINF, K).estimate
        for unit in (1, 1e7)
    )
    assert (a.value, a.se) == pytest.approx((b.value, b.se), rel=1e-5)


@pytest.mark.parametrize(
    ("effort", "options", "status", "words"),
    [
        (None, {}, Status.MISSING_INPUT, "effort"),
        (2, {}, Status.OUT_OF_RANGE, "effort is constant"),
        ([2] * 29 + [5], {}, Status.OUT_OF_RANGE, "effort is constant"),
        (0, {}, Status.OUT_OF_RANGE, "no effort"),
        (EFFORT + 9, {}, Status.OUT_OF_RANGE, "is not positive"),
        (5 - EFFORT, {}, Status.CAUTION, "does not clearly fall"),
        (EFFORT, {"n_ages": 8}, Status.CAUTION, "raise `n_ages`"),
    ],
)
def test_effort_that_cannot_give_m(effort, options, status, words):
    series = noisy(followed(0.2 + 0.1 * EFFORT, effort=effort), 0.5)
    fit = fit_mean_lengths_with_effort(series, LINF, K, **options)
    assert fit.verdict.status == status
    assert words in fit.verdict.reason
    assert np.isnan(fit.estimate.value) != fit.estimate.ok
