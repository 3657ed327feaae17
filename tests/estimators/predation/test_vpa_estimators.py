from dataclasses import replace

import numpy as np
import pytest
from vpa_support import changed, worked_example

from estimators import Status, estimator, fit_vpa, get
from estimators.evaluation import sharing
from estimators.predation import methods
from opmodel import FishSample, FoodWebData, Observations, Target, length_at_age

WEB, EXAMPLE = worked_example(), FoodWebData.example()
close = np.testing.assert_allclose


def run(member, web=WEB, years=range(1, 5), ages=range(4), **inputs):
    return member.apply(Observations(ages, years=years, food_web=web, **inputs))[0]


@pytest.mark.parametrize(
    ("name", "method", "options"),
    [
        ("vpa", "single", {}),
        ("msvpa", "msvpa", {"equation": "pope", "tune": True}),
        ("msvpa_x", "msvpa-x", {}),
        ("msvpa_x", "msvpa-x", {"response": False}),
    ],
)
def test_each_gives_its_fit_s_m_and_older_ages_that_of_the_plus_group(name, method, options):
    found = run(get(name, **options), years=[4, 2], ages=[1, 3, 9])
    assert found.status == Status.OK
    close(found.value, fit_vpa(WEB, method, **options).species["forage"].m[[3, 1]][:, [1, 3, 3]])


def test_years_and_ages_outside_the_data_are_out_of_range():
    found = run(get("msvpa", species="hunter", last_years=3), years=range(1, 6), ages=range(5))
    assert found.status == Status.OUT_OF_RANGE
    assert np.isfinite(found.value).sum() == 9
    close(found.value[1:4, 1:4], fit_vpa(WEB.last_years(3), "msvpa").species["hunter"].m)
    assert "did you mean 'hunter'" in run(get("msvpa", species="huntr")).reason


def test_failures_and_cautions_are_passed_on():
    assert run(get("msvpa", last_years=2)).status == Status.MISSING_INPUT
    assert run(get("vpa"), changed(WEB, "forage", m1=500)).status == Status.NOT_CONVERGED
    assert run(get("vpa"), changed(WEB, "hunter", m1=500)).status == Status.OK
    doubted = changed(replace(WEB, cautions=["a guess"]), "forage", terminal_f=6)
    for member in (get("vpa"), get("msvpa_x"), get("backfill_first_year", last_years=3)):
        found = run(member, doubted)
        assert (found.status, found.reason.count("a guess")) == (Status.CAUTION, 1)
        assert "F is above 5" in found.reason
    failed = run(get("backfill_first_year", source="msvpa", last_years=2))
    assert failed.status == Status.MISSING_INPUT
    assert failed.reason.startswith("msvpa: needs stomachs")


def test_the_first_row_fills_earlier_years():
    member = get("backfill_first_year", last_years=3)
    late = fit_vpa(WEB.last_years(3), "msvpa-x").species["forage"].m
    close(run(member, years=[4, -5, 1, 2]).value, late[[2, 0, 0, 0]])
    beyond = run(member, years=[1, 5], ages=[-1, 0])
    assert beyond.status == Status.OUT_OF_RANGE
    close(beyond.value, [[np.nan, late[0, 0]], [np.nan, np.nan]])
    at_age = get("backfill_first_year", last_years=3, source="lorenzen_1996")
    assert "not give M by year and age" in run(at_age, weight_g=[1, 2, 3, 4]).reason


YEARS = np.arange(1, 31)
K = 0.35 + 0.1 * np.sin(YEARS)
#: SEDAR 20's line, on Alverson and Carney's M for a life span of 10 years.
LEVEL = 0.4007 + 0.2667 * 3 * K / np.expm1(3.8 * K)


def fish(k=K):
    """Fish on each year's own curve, and a plus group far from it."""
    year, age = np.repeat(YEARS, 7), np.tile(np.arange(7.0), 30)
    length = np.where(age < 6, length_at_age(age, 36, k[year - 1], -0.5), 99)
    return FishSample(age, length, length**3, 0 * age, year=year, plus_group=6)


def true_m(years, ages, level=LEVEL):
    """A shape that changes after year 23, whose mean over ages 1 to 10 is each year's level."""
    power = np.where(years <= 23, -1.0, -2.0)[:, None]
    mean = ((1 + np.arange(1, 11)) ** power).mean(axis=1, keepdims=True)
    return level[years.astype(int) - 1, None] * (1 + ages) ** power / mean


def regression(level=LEVEL):
    @estimator(target=Target(by=("year", "age")))
    def known(food_web, observations):
        assert food_web.year[0] == 16
        return true_m(observations.years, observations.ages, level)

    return get("backfill_regression").configure(
        None, {"known": known}, source="known", last_years=15
    )


def test_the_regression_recovers_an_m_that_follows_growth():
    found = run(regression(), EXAMPLE, YEARS, [0, 2, 12], fish=fish(), tmax_yr=10)
    assert found.status == Status.OK
    close(found.value, true_m(YEARS, np.array([0, 2, 12])), rtol=1e-6)
    close([found.diagnostics[name] for name in ("intercept", "slope")], [0.4007, 0.2667], rtol=1e-5)


def test_a_regression_that_explains_nothing_is_in_doubt():
    unrelated = regression(level=0.5 + 0.1 * (-1) ** YEARS)
    found = run(unrelated, EXAMPLE, YEARS, fish=fish(), tmax_yr=10)
    assert found.status == Status.CAUTION
    assert "includes 0" in found.reason


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        (replace(fish(), year=None), "the year of each sampled fish"),
        (fish(np.where(YEARS == 4, np.nan, K)), "growth could not be fitted in year 4"),
        (fish(np.where(YEARS > 17, np.nan, K)), "in 3 or more years"),
        (fish(0 * K + 0.3), "growth fits that differ"),
    ],
)
def test_a_regression_without_growth_fails_with_a_reason(sample, words):
    found = run(regression(), EXAMPLE, YEARS, fish=sample, tmax_yr=10)
    assert not found.ok
    assert words in found.reason


def test_estimators_of_one_study_share_a_fit(monkeypatch):
    fits = []
    monkeypatch.setattr(methods, "fit_vpa", lambda *a, **k: fits.append(1) or fit_vpa(*a, **k))
    with sharing():
        for name in ("msvpa_x", "backfill_first_year", "backfill_regression"):
            assert run(get(name, last_years=9), EXAMPLE, [25], [1], fish=fish(), tmax_yr=10).ok
    assert len(fits) == 1
