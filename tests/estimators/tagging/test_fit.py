from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.stats import nbinom
from support import assert_mean, menhaden_runs

from estimators import Status, TagModel, fit_tags, get, sample_posterior
from estimators.evaluation import sharing
from estimators.tagging.multistate.posterior import Density
from opmodel import Observations, TagData
from studies import read_tags

PUBLISHED = TagModel(movement_prior="menhaden")
WEAK = TagModel(movement_steps=range(5, 11), catchability_sd=10)


@pytest.fixture(scope="module")
def coston(reference):
    return read_tags(reference / "data/coston.dat")


@pytest.fixture(scope="module")
def data():
    return menhaden_runs(1, plants={"known": True})[0].data


def assert_sound(results):
    """No fit fails, and the only cautions are the check of fit's false alarms."""
    assert np.isin(results.status, [Status.OK, Status.CAUTION]).all()
    doubts = [reason for reason in results.reason if reason]
    assert all(reason.startswith("the model does not fit") for reason in doubts)
    assert len(doubts) <= 0.05 * len(results) + 3 * np.sqrt(0.05 * 0.95 * len(results))


@pytest.mark.parametrize("start_m", np.geomspace(0.01, 2.5, 12))
def test_real_data_optimum_from_any_start(coston, start_m):
    fit = fit_tags(*coston, start_m=start_m)
    assert (fit.m, fit.log_m_se) == pytest.approx((0.48200, 0.07643), abs=2e-5)
    assert fit.objective == pytest.approx(10639.616, abs=1e-3)
    assert fit.converged
    assert fit.starts_agreeing > 1


def test_real_data_with_the_published_closed_cells(coston):
    closed = [{"step": month, "region": region} for month, region in ((2, 3), (3, 3), (4, 2))]
    fit = fit_tags(coston[0], coston[1].changed(closed=closed))
    assert (fit.m, fit.log_m_se) == pytest.approx((0.49177, 0.07548), abs=2e-5)
    assert "the cell is closed" in {item.cause for item in fit.unexplained}


def test_real_data_under_each_method(coston):
    data, model = coston
    assert fit_tags(data, PUBLISHED).objective == pytest.approx(10639.616, abs=1e-3)
    assert 0.48 < fit_tags(data, model, "joint").m < 0.54
    level = replace(data, efficiency=np.full((42, 4), 0.42))
    assert fit_tags(level, model).m == pytest.approx(0.91, abs=0.005)
    assert fit_tags(level, model, "stepwise").m < 0.75


def test_self_test_recovers_m_with_honest_intervals(size):
    count = size(60, 150)
    tags = [run.data for run in menhaden_runs(count, plants={"known": True})]
    results = get("tag_fixed", model=WEAK).apply(Observations(tags=tags))
    assert_sound(results)
    assert_mean(results.value, 0.92, errors=3)
    covered = (results.lower < 0.92) & (results.upper > 0.92)
    assert abs(covered.mean() - 0.95) < 3 * np.sqrt(0.95 * 0.05 / count)


@pytest.mark.parametrize("method", ["fixed", "stepwise", "joint"])
def test_noise_free_recoveries_give_back_their_m(data, method):
    model = WEAK.changed(catchability_sd=1e3, movement_weight=1e-4)
    source = fit_tags(data, model)
    exact = fit_tags(replace(data, recoveries=source.expected), model, method)
    assert exact.m == pytest.approx(source.m, 1e-3)


def test_profile_limits_agree_with_scipy(data):
    fit = fit_tags(data, PUBLISHED)
    for limit in fit.profile_interval:

        def at_limit(rest, limit=limit):
            value, gradient = fit.surface.evaluate(np.append(np.log(limit), rest))
            return value, gradient[1:]

        rise = minimize(at_limit, fit.minimum.x[1:], jac=True, method="BFGS").fun - fit.objective
        assert rise == pytest.approx(1.9207, abs=0.01)


def test_flat_movement_does_not_spoil_the_interval(data):
    flat, held = (fit_tags(data, WEAK.changed(movement_weight=weight)) for weight in (0, 0.1))
    assert np.sqrt(np.diag(flat.minimum.covariance)).max() > 100
    assert flat.converged
    np.testing.assert_allclose(flat.profile_interval, held.profile_interval, 2e-3)
    np.testing.assert_allclose(flat.wald_interval, held.wald_interval, 2e-3)


def test_estimated_dispersion_is_the_best_fixed_one(data):
    def objective(log_k):
        return fit_tags(data, WEAK.changed(dispersion=np.exp(log_k)), starts=1).objective

    fit = fit_tags(data, WEAK.changed(dispersion="estimated"), starts=1)
    best = minimize_scalar(objective, bounds=(-1, 3), options={"xatol": 1e-4})
    assert fit.parameters.dispersion == pytest.approx(np.exp(best.x), 1e-3)


def test_m_at_zero_is_flagged(data):
    fit = fit_tags(replace(data, efficiency=data.efficiency / 4), PUBLISHED)
    assert fit.verdict.status == Status.AT_BOUND
    assert not fit.converged


def test_stepwise_ratio_rule_and_stopping(data):
    fixed = fit_tags(data, PUBLISHED)
    six = fit_tags(data, PUBLISHED, "stepwise", steps=6, bounds=(0.3, 0.6))
    seen = fixed.expected.sum(axis=(0, 1)) > 0
    ratio = data.recoveries.sum(axis=(0, 1))[seen] / fixed.expected.sum(axis=(0, 1))[seen]
    np.testing.assert_allclose(
        six.path[1].efficiency[seen], np.clip(fixed.tested[seen] * ratio, 0.3, 0.6)
    )
    assert (len(six.path), six.path[0].m) == (7, fixed.m)
    refit = fit_tags(replace(data, efficiency=six.path[6].efficiency), PUBLISHED)
    assert six.m == pytest.approx(refit.m, 1e-4)
    assert (
        six.diagnostics["share_on_bound"]
        == np.isin(six.path[6].efficiency[seen], (0.3, 0.6)).mean()
    )
    varied = menhaden_runs(1, departures={"effort_proxy_sd": 0.5})[0].data
    fit = fit_tags(varied, PUBLISHED, "stepwise")
    gains = -np.diff([step.objective for step in fit.path])
    assert (gains[:-1] > 0).all()
    assert gains[-1] < 1e-3
    assert fit.m == pytest.approx(fit.path[-2].m, 1e-4)


def test_stepwise_likelihood_rule_maximises_each_cell(data):
    fixed = fit_tags(data, PUBLISHED)
    step = fit_tags(data, PUBLISHED, "stepwise", update="likelihood", steps=1).path[1]
    unit = fixed.expected[:, :, 25, 2] / fixed.tested[25, 2]
    found, unit = data.recoveries[:, :, 25, 2][unit > 0], unit[unit > 0]

    def objective(efficiency):
        return -nbinom.logpmf(found, 2.5, 2.5 / (2.5 + unit * efficiency)).sum()

    assert step.efficiency[25, 2] == pytest.approx(
        minimize_scalar(objective, bounds=(0.1, 0.9)).x, 1e-3
    )


def test_methods_reuse_the_fixed_fit_without_changing_it(data):
    alone = fit_tags(data, PUBLISHED, "joint")
    with sharing():
        first = fit_tags(data, PUBLISHED)
        fit_tags(data, PUBLISHED, "stepwise", steps=3)
        assert fit_tags(data, PUBLISHED) is first
        assert fit_tags(data, PUBLISHED, "joint").m == alone.m


def test_integrated_intervals_hold_where_efficiency_varies(size):
    runs = menhaden_runs(
        size(15, 40), departures={"efficiency_logit_sd": 0.8, "efficiency_shared": 1}
    )
    results = get("tag_integrated", model=PUBLISHED, starts=1).apply(
        Observations(tags=[r.data for r in runs])
    )
    assert_sound(results)
    assert_mean(results.value, 0.92)
    assert_mean(((results.value - 0.92) / results.se) ** 2, 1)
    assert_mean(results.diagnostics["plant_logit_sd"], 0.8)


def test_posterior_density_has_the_right_gradient(data):
    density = Density(fit_tags(data, PUBLISHED))
    z = density.initial(1)
    z[density.routes.start + 2] = -7  # deep in a tail, where only the prior is felt
    numeric = [(density(z + h)[0] - density(z - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(z))]
    np.testing.assert_allclose(density(z)[1], numeric, rtol=1e-4, atol=1e-3)


@pytest.mark.extras
def test_posterior_of_the_real_data(coston, size):
    pytest.importorskip("nutpie")
    fit = fit_tags(*coston)
    posterior = sample_posterior(fit, draws=size(800, 2000), tune=size(200, 1000))
    assert posterior.r_hat < 1.01
    assert posterior.ess_bulk > posterior.m.size / 8
    np.testing.assert_allclose(
        posterior.interval, fit.profile_interval, atol=fit.m * fit.log_m_se / 2
    )


@pytest.mark.extras
def test_posterior_agrees_with_quadrature():
    pytest.importorskip("nutpie")
    ones = np.ones((4, 1))
    returns = np.array([[30, 16, 7, 5], [0, 22, 18, 6], [0, 0, 35, 12], [0, 0, 0, 26]])
    fit = fit_tags(
        TagData(300 * ones, returns[:, None, :, None], ones, [1], ones / 2),
        TagModel(dispersion="poisson"),
    )
    log_m, log_q = (x + np.linspace(-1.5, 1.5, 121) for x in fit.minimum.x)
    values = np.array([[fit.surface.evaluate(np.array([a, b]))[0] for b in log_q] for a in log_m])
    weights = np.exp(fit.objective - values).sum(axis=1)
    posterior = sample_posterior(fit, draws=1000, tune=300)
    error = posterior.m.std() / np.sqrt(posterior.ess_bulk)
    assert abs(posterior.m.mean() - np.average(np.exp(log_m), weights=weights)) < 4 * error
