"""Fits of the catch-at-age model to made-up data: estimates, intervals, failures and settings."""

from dataclasses import replace

import numpy as np
import pytest
from support import simulated

from estimators.assessment.fit import fit_assessment, reconstruct
from estimators.assessment.model import AssessmentModel
from estimators.results import Status
from opmodel.assessment.records import AssessmentData

#: Noise-free, with an M of 0.2 and 1,000 recruits in every year.
EXACT = AssessmentData.example()


def with_series(change, data=EXACT):
    return replace(data, catch=change(data.catch), indices=tuple(map(change, data.indices)))


def noisy(rng, inflation=1, data=EXACT):
    def observe(series):
        sd = np.sqrt(np.log1p(series.cv**2) * inflation)
        at_age = rng.multinomial(int(series.sample_size[0] / inflation), series.shares)
        return replace(series, total=series.total * rng.lognormal(0, sd), at_age=at_age)

    return with_series(observe, data)


@pytest.fixture(scope="module")
def fit():
    return fit_assessment(noisy(np.random.default_rng(1)))


def test_precise_data_give_the_true_m_and_numbers():
    fit = fit_assessment(with_series(lambda series: replace(series, cv=1e-3, sample_size=1e6)))
    assert fit.verdict == (Status.OK, "")
    assert fit.m == pytest.approx(0.2, rel=1e-3)
    assert fit.stock.numbers[:, 0] == pytest.approx(1000, rel=2e-3)


def test_precise_data_from_the_operating_model_give_its_m_and_biomass():
    history = {"peak_f_per_yr": 0.5, "last_f_per_yr": 0.15}
    stock = {
        "growth": {"linf_cm": 50, "k_per_yr": 0.3, "t0_yr": 0, "lw_a": 0.01, "lw_b": 3},
        "maturity": {"tmat_yr": 4},
        "mortality": [{"type": "constant", "m_per_yr": 0.25}],
        "recruitment": {"steepness": 0.8, "sd": 0.5, "age": 1},
        "fishing": {
            "f_per_yr": 0.05,
            "selectivity": {"age50_yr": 3, "age95_yr": 5},
            "history": history,
        },
    }
    survey = {"selectivity": {"age50_yr": 2, "age95_yr": 4}}
    design = {"plus_group": 12, "noise": False, "surveys": {"survey": survey}}
    world = simulated(1, stock, assessment=design)
    data, true = world.observations["assessment"][0], world.population
    fit = fit_assessment(with_series(lambda one: replace(one, cv=1e-3, sample_size=1e6), data))
    ssb = true.spawning[0, -len(data.year) :] * true.stock.equilibrium().unfished_spawning
    assert fit.converged
    assert fit.m == pytest.approx(0.25, rel=1e-3)
    assert fit.stock.ssb == pytest.approx(ssb, rel=2e-3)


def test_the_profile_interval_covers_m_in_data_drawn_from_the_model():
    model, replicates = AssessmentModel(bias_correction=0, initial_sd=0.6), 200
    truth, rng = fit_assessment(EXACT, model.changed(m=0.2)), np.random.default_rng(2)
    layout, covered = truth.surface.layout, 0
    for _ in range(replicates):
        x = truth.minimum.x.copy()
        for part in (layout.log_recruits, layout.log_initial):
            x[part] = rng.normal(x[part], 0.6)
        catch, survey = (
            replace(series, total=expected.total, at_age=expected.shares)
            for series, expected in zip(
                EXACT.series, reconstruct(truth.surface, x).series, strict=True
            )
        )
        data = noisy(rng, data=replace(EXACT, catch=catch, indices=(survey,)))
        lower, upper = fit_assessment(data, model, starts=1).profile_interval
        covered += lower < 0.2 < upper
    assert covered / replicates == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / replicates))


def test_the_objective_is_up_by_1_92_at_each_limit_of_the_profile_interval(fit):
    lower, upper = fit.profile_interval
    assert lower < fit.m < upper
    rises = [held.objective - fit.objective for held in fit.profile([upper, fit.m, lower])]
    assert rises == pytest.approx([1.9207, 0, 1.9207], abs=3e-3)


def test_the_se_of_log_m_is_the_curvature_of_the_profile(fit):
    sides = fit.profile(fit.m * np.exp([-0.02, 0.02]))
    curvature = sum(side.objective - fit.objective for side in sides) / 0.02**2
    assert fit.log_m_se == pytest.approx(curvature**-0.5, rel=0.01)


def test_residuals_are_observed_less_predicted_in_standard_deviations(fit):
    for series, fitted in zip(fit.data.series, fit.stock.series, strict=True):
        sd = np.sqrt(np.log1p(series.cv**2))
        assert fitted.total_residuals == pytest.approx(np.log(series.total / fitted.total) / sd)
        counts, expected = series.at_age, 200 * fitted.shares
        pearson = (counts - expected) / np.sqrt(expected * (1 - fitted.shares))
        assert fitted.share_residuals == pytest.approx(pearson)


def test_a_tight_prior_holds_m_at_its_median():
    fit = fit_assessment(EXACT, AssessmentModel(prior_median=0.3, prior_sd=0.001), starts=1)
    assert [fit.m, fit.log_m_se] == pytest.approx([0.3, 0.001], rel=1e-3)


def test_a_schedule_gives_the_shape_and_may_give_the_level():
    schedule = 0.6 / np.sqrt(EXACT.age)
    model = AssessmentModel(m="given", m_shape=schedule)
    given = fit_assessment(EXACT, model, starts=1)
    assert given.stock.m_at_age[3] == pytest.approx(schedule)
    assert np.isnan([given.log_m_se, *given.profile_interval]).all()
    scaled = fit_assessment(EXACT, model.changed(m="estimate"), starts=1)
    assert scaled.stock.m_at_age[3] == pytest.approx(scaled.m * schedule / schedule.mean())
    assert scaled.objective < given.objective


def test_m_on_a_bound_is_a_failure():
    fit = fit_assessment(EXACT, AssessmentModel(prior_median=0.001, prior_sd=0.05), starts=1)
    assert fit.verdict.status == Status.AT_BOUND
    assert np.isnan(fit.profile_interval).all()


def test_catch_totals_alone_do_not_determine_the_stock():
    data = replace(EXACT, catch=replace(EXACT.catch, sample_size=0), indices=())
    assert fit_assessment(data, AssessmentModel(m=0.2)).verdict.status == Status.NOT_CONVERGED


def test_data_noisier_than_they_claim_get_a_caution(fit):
    assert fit.verdict.status == Status.OK
    verdict = fit_assessment(noisy(np.random.default_rng(1), inflation=5)).verdict
    assert verdict.status == Status.CAUTION
    assert "the ages of survey" in verdict.reason


@pytest.mark.parametrize(("rise", "doubted"), [(0.005, False), (1.9, True), (2, False)])
def test_a_second_optimum_that_belongs_in_the_interval_gets_a_caution(fit, rise, doubted):
    verdict = replace(fit, start_objectives=tuple(fit.objective + np.array([0, rise, 0]))).verdict
    assert verdict.status == (Status.CAUTION if doubted else Status.OK)
    assert ("fits nearly as well" in verdict.reason) == doubted


def test_the_cautions_of_the_data_are_passed_on():
    fit = fit_assessment(replace(EXACT, cautions=("a guess",)), starts=1)
    assert fit.verdict == (Status.CAUTION, "a guess")


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({}, {"m": "given"}, "neither the data nor m_shape"),
        ({}, {"m": -0.1}, "greater than 0"),
        ({}, {"m_shape": [0.3, 0.2]}, "m_shape has shape"),
        ({}, {"prior_median": 0.2}, "both prior_median and prior_sd"),
        ({}, {"steepnes": 0.7}, "steepness"),
        ({"m": [0.2] * 9 + [0]}, {}, "M is 0 at year 2001, age 10"),
        ({"maturity": np.arange(20)[:, None]}, {}, "is 0 at year 2001"),
        ({"catch": replace(EXACT.catch, age_unit="weight", weight=range(10))}, {}, "2001, age 1;"),
    ],
)
def test_what_cannot_be_fitted_is_refused(changes, settings, message):
    with pytest.raises(ValueError, match=message):
        fit_assessment(replace(EXACT, **changes), AssessmentModel(**settings))


def test_m_may_be_the_mean_of_some_ages_with_those_past_the_plus_group():
    rates = 1 / EXACT.age
    last = int(EXACT.age[-1])
    model = AssessmentModel(m="given", m_shape=rates, m_ages=(last - 1, last + 2))
    assert model.fixed_m(EXACT) == pytest.approx((rates[-2] + 3 * rates[-1]) / 4)
    assert (model.shape(EXACT) * model.fixed_m(EXACT))[0] == pytest.approx(rates)
    with pytest.raises(ValueError, match="m_ages start at 0, but the data at age 1"):
        model.changed(m_ages=(0, 3)).shape(EXACT)


@pytest.mark.parametrize(("errors", "doubted"), [(1.5, False), (4, True)])
def test_a_prior_that_the_data_contradict_is_a_caution(fit, errors, doubted):
    median = fit.m * np.exp(errors * np.hypot(fit.log_m_se, 0.1))
    found = fit_assessment(fit.data, AssessmentModel(prior_median=median, prior_sd=0.1))
    assert ("prior on M conflict" in found.verdict.reason) == doubted
