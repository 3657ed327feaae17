"""The check of fit and the bootstrap, as the multi-state and closed-form estimators use them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import logit
from support import assert_mean, simulated
from sweep.cases import TRUE_MODEL
from sweep.designs import ONE_REGION, TESTED_MAGNETS, TWO_REGIONS

from estimators import Status, fit_tags, get
from estimators.tagging.goodness_of_fit import (
    COHORT,
    LIBERTY,
    REGION,
    SCATTER,
    TOTAL,
    draw_multinomial,
    parametric_bootstrap,
)
from estimators.tagging.methods import refitting
from estimators.tagging.multistate.fit import effective_parameters
from estimators.tagging.simple import brownie_fit, decline_fit
from opmodel import Streams, TagData, simulate
from studies import read_tags


def data_sets(design, count=1, **changes):
    tagging = design.scenario.tagging.model_dump(exclude_unset=True) | changes
    return [run.data for run in simulated(count, design.scenario.stock, tagging=tagging).tag_runs]


def one_region(recoveries, released=100_000):
    ones = np.ones((len(recoveries), 1))
    releases = released * recoveries.any(axis=1)[:, None]
    return TagData(releases, recoveries[:, None, :, None], ones, [1])


def test_the_real_data_fail(reference):
    data, model = read_tags(reference / "data/coston.dat")
    assert {SCATTER, COHORT} <= set(fit_tags(data, model).check.failed)
    fit = fit_tags(replace(data, efficiency=np.full((42, 4), 0.42)), model)
    assert fit.check.failed == [SCATTER, TOTAL, LIBERTY, COHORT, REGION]
    assert fit.verdict.status == Status.CAUTION
    assert "it predicts 151,671 recoveries" in fit.verdict.reason
    groups = fit.check.comparisons[LIBERTY]
    ratios = dict(zip(groups.names, groups.observed / groups.predicted, strict=True))
    assert (ratios["3-5 months"], ratios["12-17 months"]) == pytest.approx((0.40, 1.27), abs=0.005)


@pytest.mark.parametrize("name", ["tag_fixed", "tag_stepwise", "tag_joint", "tag_integrated"])
def test_every_method_doubts_a_fit_to_unmixed_tags(name):
    (tags,) = data_sets(TESTED_MAGNETS, departures={"first_step_f_ratio": 0.1})
    found = get(name, model=TRUE_MODEL, interval="wald")(tags=tags)
    assert found.status == Status.CAUTION
    assert "by time at liberty (most for the quarter of release" in found.reason
    assert found.diagnostics["fit_p_value"] < 0.05


def test_a_parameter_that_its_prior_sets_is_not_counted():
    (tags,) = data_sets(TWO_REGIONS)

    def counted(**settings):
        fit = fit_tags(tags, TRUE_MODEL.changed(**settings))
        return effective_parameters(fit.surface, fit.minimum)

    # M, eight catchabilities and two routes.
    assert counted(movement_weight=0) == pytest.approx(11, abs=0.01)
    assert counted(movement_weight=0, dispersion="estimated") == pytest.approx(11, abs=0.01)
    assert counted(movement_weight=1e6) == pytest.approx(9, abs=0.01)
    assert counted(movement_weight=0, catchability_sd=1e-3) == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize("method", ["stepwise", "joint"])
def test_adjusted_efficiencies_cost_degrees_of_freedom(method):
    (tags,) = data_sets(TWO_REGIONS)
    steps = {"steps": 2} if method == "stepwise" else {}
    fixed, fit = fit_tags(tags, TRUE_MODEL), fit_tags(tags, TRUE_MODEL, method, **steps)
    free = 32 * (1 - fit.diagnostics["share_on_bound"])
    lost = fixed.check.degrees_of_freedom - fit.check.degrees_of_freedom
    assert 0.8 * (free - 8) < lost < 1.2 * free


@pytest.mark.parametrize(
    ("design", "method", "runs"), [(TWO_REGIONS, "fixed", 100), (TESTED_MAGNETS, "integrated", 40)]
)
def test_the_bootstrap_agrees_with_the_hessian(design, method, runs, size):
    fit, runs = fit_tags(data_sets(design)[0], TRUE_MODEL, method), size(runs // 2, runs)
    found = parametric_bootstrap(refitting(fit), fit.check, runs)
    assert_mean(found.estimates, fit.m)
    assert np.log(found.estimates).std() == pytest.approx(fit.log_m_se, rel=3 / np.sqrt(2 * runs))


def test_the_integrated_bootstrap_draws_efficiencies_from_their_prior():
    fit, rng = (
        fit_tags(data_sets(TESTED_MAGNETS)[0], TRUE_MODEL, "integrated"),
        np.random.default_rng(1),
    )
    caught = fit.expected.sum(axis=(0, 1)) / fit.parameters.efficiency
    drawn = np.array([fit.drawn_expectation(rng).sum(axis=2) / caught for _ in range(300)])
    prior = fit.surface.free
    deviation = logit(drawn[:, prior.cells]) - prior.centre
    assert_mean(((deviation @ prior.precision) * deviation).sum(axis=1), len(prior.centre))


def poisson_fit(counts, design):
    """Pearson's statistic and the degrees of freedom of a log-linear model."""
    start = np.linalg.lstsq(design, np.log(counts))[0]

    def objective(x):
        mean = np.exp(design @ x)
        return (mean - counts * np.log(mean)).sum(), design.T @ (mean - counts)

    mean = np.exp(design @ minimize(objective, start, jac=True).x)
    return mean, len(counts) - np.linalg.matrix_rank(design)


RETURNS = 10.0 * np.array(
    [[310, 170, 120, 55], [0, 280, 245, 70], [0, 0, 330, 160], [0, 0, 0, 0]], dtype=float
)


def test_brownies_overdispersion_is_that_of_the_log_linear_model():
    cohort, year = np.nonzero(RETURNS)
    counts = RETURNS[cohort, year]
    mean, freedom = poisson_fit(counts, np.hstack([np.eye(4)[cohort], np.eye(4)[year]]))
    pearson = ((counts - mean) ** 2 / mean).sum() / freedom
    estimate, check, _ = brownie_fit(one_region(RETURNS))
    assert check.overdispersion == pytest.approx(pearson, rel=2e-3)
    # The fitted counts have the same margins, and so the same estimate with no overdispersion.
    fitted = np.zeros((4, 4))
    fitted[cohort, year] = mean
    plain = get("tag_brownie")(tags=one_region(fitted))
    assert (plain.status, plain.value) == (Status.OK, pytest.approx(estimate.value))
    assert estimate.se == pytest.approx(plain.se * np.sqrt(pearson), rel=2e-3)
    reach = stats.t.ppf(0.975, freedom) * estimate.se
    assert estimate.upper - estimate.value == pytest.approx(reach, rel=2e-3)
    assert get("tag_brownie")(tags=one_region(RETURNS)).status == Status.CAUTION


def test_the_decline_is_checked_at_its_poisson_fit():
    cohort, year = np.nonzero(RETURNS)
    liberty = year - cohort
    mean, _ = poisson_fit(RETURNS[cohort, year], np.column_stack([np.ones(9), liberty]))
    groups = decline_fit(one_region(RETURNS)).check.comparisons[LIBERTY]
    np.testing.assert_allclose(groups.predicted, np.bincount(liberty, mean), rtol=1e-5)


def test_points_on_a_line_leave_the_decline_its_counting_error():
    recoveries = np.zeros((3, 3))
    recoveries[0] = 400, 200, 100
    found = get("tag_decline")(tags=one_region(recoveries))
    assert found.value == pytest.approx(np.log(2))
    assert found.se == pytest.approx(np.sqrt(1 / 400 + 1 / 100) / 2)


def test_the_decline_is_never_surer_than_its_regression():
    for tags in data_sets(ONE_REGION, 30):
        recoveries = tags.recoveries[:, 0, :, 0]
        per_tag = [np.diagonal(recoveries[:4], year).mean() for year in range(5)]
        line, found = stats.linregress(range(5), np.log(per_tag)), get("tag_decline")(tags=tags)
        assert found.value == pytest.approx(-line.slope)
        assert found.upper - found.value > 0.9999 * stats.t.ppf(0.975, 3) * line.stderr


@pytest.mark.parametrize("method", [brownie_fit, decline_fit])
def test_the_bootstrap_of_a_closed_form_matches_the_simulator(method):
    runs = 200
    world = simulate(ONE_REGION.scenario, Streams(1, range(runs)), ["tags"])
    fits = [method(run.data) for run in world.tag_runs]
    spread = np.std([fit.estimate.value for fit in fits])
    estimate, check, replicate = fits[0]
    found = parametric_bootstrap(replicate, check, runs)
    assert found.estimates.std() == pytest.approx(spread, rel=3 / np.sqrt(runs))
    assert_mean(found.estimates, estimate.value)


def test_drawn_recoveries_never_outnumber_their_tags():
    expected, released = np.array([[2.0, 1], [9, 9], [0, 0]]), np.array([4.5, 10, 0])
    rng = np.random.default_rng(1)
    drawn = np.array([draw_multinomial(rng, expected, released) for _ in range(500)])
    assert (drawn.sum(axis=2) <= np.ceil(released)).all()
    assert_mean(drawn[:, 0, 0], 2)
