import json
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import nbinom, norm
from support import assert_mean, constant, simulated
from sweep.cases import TRUE_MODEL
from sweep.designs import RANDOM_EFFECTS

from estimators import Status, TagModel, fit_tags, get
from estimators.optimize.hessian import invert
from estimators.optimize.optimiser import wrap_python_objective
from estimators.tagging.methods import draw_data
from estimators.tagging.random_effects.fit import RandomEffectsFit
from estimators.tagging.random_effects.objective import EffectsSurface, Spreads
from opmodel import Streams, TagData, simulate
from studies import load_study, read_tags
from studies.tagging import results
from studies.tagging.plots import multistate_drawings


def small_surface(seed, regions):
    """Quarterly data with gaps in everything, and recoveries where none can be."""
    rng, shape = np.random.default_rng(seed), (5, regions)

    def sparse(low, high):
        values = rng.uniform(low, high, shape)
        values[1:] *= rng.random(values[1:].shape) > 0.25
        return values

    releases = np.rint(sparse(500, 900))
    later = np.arange(5) >= np.arange(5)[:, None, None]
    data = TagData(
        releases,
        rng.poisson(6, shape * 2) * later[..., None] * (releases > 0)[..., None, None],
        effort=sparse(1, 5),
        tag_survival=rng.uniform(0.6, 1, regions),
        efficiency=sparse(0.2, 0.9),
        steps_per_year=4,
        first_step=2,
    )
    model = TagModel(movement_steps=(3, 1), movement_weight=2, catchability_sd=0.7)
    surface = EffectsSurface(data, model, data.efficiency)
    x = surface.extended(surface.without_effects.start(0.4), Spreads(1.5, 0.5, 0.4))
    return surface, x + rng.normal(0, 0.15, surface.size)


def plain_joint(data, values, spreads, z):
    """The model cohort by cohort, for each row of standard normal effects."""
    ratio, cohort_sd, f_sd = spreads
    cohorts, k = np.argwhere(data.releases), values.dispersion
    effects = np.zeros((len(z), *data.effort.shape))
    effects[:, data.effort > 0] = z[:, len(cohorts) :]
    f = data.effort * values.catchability[data.season] * np.exp(f_sd * effects)
    matrices = dict(zip((2, 0), values.movement, strict=False))
    total = -norm.logpdf(z).sum(axis=1)
    for own, (start, home) in zip(z.T, cohorts, strict=False):
        alive = np.zeros((len(z), len(data.regions)))
        alive[:, home] = data.releases[start, home] * data.tag_survival[home]
        alive[:, home] *= np.exp(cohort_sd * own - cohort_sd**2 / 2)
        for step in range(start, len(data.effort)):
            fishing = f[:, step] * (ratio if step == start else 1)
            deaths = fishing + values.m / 4
            mean = alive * fishing / deaths * (1 - np.exp(-deaths)) * data.efficiency[step]
            used = mean[0] > 0
            found = data.recoveries[start, home, step, used]
            total -= nbinom.logpmf(found, k, k / (k + mean[:, used])).sum(axis=1)
            moves = matrices.get(data.season[step], np.eye(len(data.regions)))
            alive = alive * np.exp(-deaths) @ moves
    return total


def plain_laplace(data, values, spreads):
    """Laplace's approximation by Newton's method, with every derivative taken numerically."""
    n = np.count_nonzero(data.releases) + np.count_nonzero(data.effort)
    z, h = np.zeros(n), 1e-3 * np.eye(n)
    corners = np.array([h[:, None] * a + h * b for a in (1, -1) for b in (1, -1)])
    for _ in range(30):
        at = plain_joint(data, values, spreads, z + corners.reshape(-1, n)).reshape(4, n, n)
        hessian = (at[0] - at[1] - at[2] + at[3]) / 4e-6
        step = np.linalg.solve(hessian, np.diag(at[0] - at[3]) / 4e-3)
        if np.abs(step).max() < 1e-6:
            break
        z -= step / max(1, np.abs(step).max())
    log_q = np.log(values.catchability[values.catchability > 0])
    priors = 0.5 * ((log_q - log_q.mean()) ** 2).sum() / 0.7**2
    priors -= 2 / len(data.regions) * np.log(values.movement).sum()
    return at[1, 0, 0] + 0.5 * np.linalg.slogdet(hessian / (2 * np.pi))[1] + priors


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_objective_agrees_with_a_plain_version(seed, regions):
    surface, x = small_surface(seed, regions)
    plain = plain_laplace(surface.data, surface.unpack(x), surface.spreads(x))
    assert surface.evaluate(x)[0] == pytest.approx(plain, abs=1e-4)


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_gradient_agrees_with_finite_differences(seed, regions):
    surface, x = small_surface(seed, regions)
    gradient = surface.evaluate_fully(x)[1]
    steps = 1e-4 * np.eye(len(x))
    numeric = [(surface.evaluate(x + h)[0] - surface.evaluate(x - h)[0]) / 2e-4 for h in steps]
    np.testing.assert_allclose(gradient[: len(x)], numeric, rtol=1e-5, atol=1e-5)
    way, efficiency = np.random.default_rng(seed).normal(size=len(surface.efficiency)), []
    for step in (1e-5, -2e-5):
        surface.efficiency = surface.efficiency * np.exp(step * way)
        efficiency.append(surface.evaluate(x)[0])
    assert gradient[len(x) :] @ way == pytest.approx(-np.diff(efficiency)[0] / 2e-5, abs=1e-4)


#: By efficiency: M, the SE of log M, the objective, k, the ratio and the two SDs, from TMB 1.9.2
#: running benchmarks/tag_random.R.
TMB = {
    0.42: (0.75165, 0.11263, 9275.559, 1.0509, 1.4943, 0.6856, 0.3846),
    None: (0.41718, 0.28964, 8947.518, 1.0535, 1.3007, 0.7609, 0.7505),
}


def test_the_real_data_as_tmb_fits_them(reference):
    fit = fit_tags(*read_tags(reference / "data/coston.dat"), "random-effects")
    found = (fit.m, fit.log_m_se, fit.objective, fit.parameters.dispersion, *fit.spreads)
    assert found == pytest.approx(TMB[None], abs=6e-4)
    assert max(fit.start_objectives) > fit.objective + 50


def test_the_command_on_the_real_data(reference, cli, monkeypatch):
    monkeypatch.delattr(RandomEffectsFit, "standard_errors")  # They are slow, and only for --out.
    options = "--method", "random-effects", "--efficiency", 0.42, "--starts", 1
    ran = cli("fit-tags", reference / "data/coston.dat", *options, "--format", "json")
    found = json.loads(ran.out)
    names = "M", "log_M_se", "objective", "dispersion", "first_step_f_ratio", "cohort_sd", "f_sd"
    assert [found[name] for name in names] == pytest.approx(TMB[0.42], abs=6e-4)
    assert (found["status"], "by time at liberty" in found["reason"]) == ("caution", True)


def worlds(replicates, **changes):
    scenario = RANDOM_EFFECTS.scenario
    tagging = scenario.tagging.model_dump(exclude_unset=True) | changes
    return simulated(replicates, scenario.stock, tagging=tagging).tag_runs


@pytest.fixture(scope="module")
def tested():
    """A fit to data whose efficiencies are known only from a few plant tests."""
    (run,) = worlds(1, plants={"count": [1, 2], "batches": [8, 8]})
    return fit_tags(run.data, TRUE_MODEL, "random-effects", starts=1)


def test_the_quick_hessian_gives_the_variance_of_m(tested):
    whole = invert(
        wrap_python_objective(tested.surface.evaluate).hessian(tested.minimum.x)
    ).covariance
    assert tested.minimum.covariance[0, 0] == pytest.approx(whole[0, 0], rel=1e-3)


def test_the_tests_error_is_what_refitting_with_other_efficiencies_gives(tested):
    """The variance is a sum over the independent directions in which the tests may be wrong."""
    variances, axes = np.linalg.eigh(tested.test_covariance)
    chief = np.argsort(variances)[-3:]
    only_chief = replace(tested, test_covariance=(axes * variances)[:, chief] @ axes[:, chief].T)

    def refitted(error):
        efficiency = tested.tested * np.exp(error).reshape(tested.tested.shape)
        data = replace(tested.data, efficiency=efficiency, plants=None)
        fit = fit_tags(data, TRUE_MODEL, "random-effects", starts=1)
        return np.array([np.log(fit.m), fit.f[5, 0], fit.parameters.movement[0, 0, 1]])

    errors = 0.1 * (axes * np.sqrt(np.abs(variances))).T[chief]
    spread = np.sqrt(sum(((refitted(error) - refitted(-error)) / 0.2) ** 2 for error in errors))
    alone = replace(tested, test_covariance=0 * tested.test_covariance)
    added = [
        only_chief.log_m_se**2 - alone.log_m_se**2,
        only_chief.standard_errors.f[5, 0] ** 2 - alone.standard_errors.f[5, 0] ** 2,
        only_chief.standard_errors.movement[0, 0, 1] ** 2
        - alone.standard_errors.movement[0, 0, 1] ** 2,
    ]
    assert np.sqrt(added) == pytest.approx(spread, rel=0.03)
    widths = np.diff([only_chief.profile_interval, alone.profile_interval])[:, 0]
    assert widths[0] / widths[1] == pytest.approx(only_chief.log_m_se / alone.log_m_se, rel=0.03)


def test_the_tables_and_figures_hold_the_effects_and_their_errors(tested):
    tables = results.multistate_tables(tested)
    by_step = tables["by_step"].set_index(["year", "step", "region"])
    assert by_step.loc[(2, 2, "1"), "F_per_step_se"] == tested.standard_errors.f[5, 0]
    assert by_step["cohort_effect"].count() == 24
    assert tables["movement"]["share_se"][1] == tested.standard_errors.movement[0, 0, 1]
    assert 0 < results.multistate_headline(tested)["log_M_se_from_tests"] < tested.log_m_se
    names = [picture.name for picture in islice(multistate_drawings(tested), 3)]
    assert names == ["recoveries", "fishing_mortality", "cohort_effects"]


def long_worlds(replicates):
    """Twenty yearly steps, so that many cells share each catchability."""
    tagging = RANDOM_EFFECTS.scenario.tagging.model_dump(exclude_unset=True) | {
        "steps_per_year": 1,
        "releases": [[2000, 2000]] * 18 + [[0, 0]] * 2,
        "movement": {1: [[0.8, 0.2], [0.3, 0.7]]},
        "dispersion": 10,
    }
    stock = {"species": "atlantic-menhaden", "mortality": constant(0.2), "years": 20}
    return simulated(replicates, stock, tagging=tagging).tag_runs


def test_the_simulators_spreads_are_recovered():
    fits = [fit_tags(run.data, method="random-effects", starts=1) for run in long_worlds(12)]
    found = [(*fit.spreads, 1 / fit.parameters.dispersion) for fit in fits]
    assert_mean(found, [1.5, 0.4, 0.3, 0.1])


def test_the_errors_of_f_and_movement_are_those_between_replicates(size):
    """F is drawn from a fitted model here, since the simulator does not reveal its own."""
    (run,) = long_worlds(1)
    first = fit_tags(run.data, method="random-effects", starts=1)
    surface, k, scores = first.surface, first.parameters.dispersion, []
    for rng in np.random.default_rng(1).spawn(size(10, 15)):
        truth = surface.drawn(first.minimum.x, 0.0, rng)
        data = draw_data(surface, truth.expected(), k, rng)
        fit = fit_tags(data, method="random-effects", starts=1)
        errors = fit.standard_errors
        of_f = np.log(fit.f.ravel() / truth.f) / (errors.f / fit.f).ravel()
        of_movement = (fit.parameters.movement - first.parameters.movement) / errors.movement
        scores.append([np.mean(of_f**2), np.mean(of_movement**2)])
    assert_mean(scores, 1, errors=3)


def test_the_ratio_is_left_blank_if_no_release_meets_fishing_in_its_step():
    (run,) = worlds(1, effort=[0, 1, 1, 1], releases=[[2000, 2000], *[[0, 0]] * 3] * 4)
    fit = fit_tags(run.data, TRUE_MODEL, "random-effects")
    assert fit.converged
    assert np.isnan(fit.diagnostics["first_step_f_ratio"])


def test_too_many_effects_are_refused_at_once():
    stock = {"species": "atlantic-menhaden", "mortality": constant(0.5), "years": 60}
    tagging = {"steps_per_year": 12, "releases": [100] * 501, "effort": 1, "catchability": 0.01}
    (run,) = simulated(1, stock, tagging=tagging).tag_runs
    with pytest.raises(ValueError, match=r"fished cells .* 1,002 is past the limit of 1,000"):
        fit_tags(run.data, method="random-effects")


def test_the_bootstrap_draws_new_effects():
    world = simulate(RANDOM_EFFECTS.scenario, Streams(1, range(1)))
    fit = fit_tags(world.tag_runs[0].data, TRUE_MODEL, "random-effects", starts=1)
    rng = np.random.default_rng(1)
    firsts = [fit.drawn_expectation(rng)[0, 0, 0] for _ in range(400)]
    # A first recovery has its cohort's effect, and nearly all of the effect on F.
    assert np.log(firsts).std() == pytest.approx(np.hypot(*fit.spreads[1:]), rel=0.15)
    assert get("tag_random_effects", model=TRUE_MODEL)(tags=fit.data).status == Status.OK


def test_a_study_takes_its_noise_from_a_fit(cli, tmp_path):
    tagging = RANDOM_EFFECTS.scenario.tagging.model_dump(exclude_unset=True, mode="json")
    study = {"estimators": ["tag_fixed"], "stock": {"species": "blue-shark"}, "tagging": tagging}
    (tmp_path / "a.toml").write_text(tomli_w.dumps(study), encoding="utf-8")
    cli("simulate", "a.toml", "--out", "a")
    fit = fit_tags(*read_tags("a/tags"), "random-effects")
    study["tagging"] = {"from_fit": {"data": "a/tags", "method": "random-effects"}}
    (tmp_path / "b.toml").write_text(tomli_w.dumps(study), encoding="utf-8")
    (scenario,) = load_study("b.toml").scenarios.values()
    spreads = [getattr(scenario.tagging.departures, name) for name in Spreads._fields]
    assert spreads == pytest.approx(fit.spreads, rel=1e-5)
    median = scenario.tagging.catchability[0][0] * np.exp(-(fit.spreads.f_sd**2) / 2)
    assert median == pytest.approx(fit.parameters.catchability[0, 0], rel=1e-5)


def test_drawn_cohorts_start_with_the_fish_that_were_tagged_on_average():
    surface, x = small_surface(1, 2)
    rng = np.random.default_rng(1)
    started = np.array([surface.drawn(x, 0.0, rng).log_started for _ in range(400)])
    assert_mean(np.exp(started - surface.layout.log_tagged).mean(axis=1), 1)


def test_the_bootstrap_draws_the_error_of_the_tests(tested):
    """Here every efficiency has one and the same error, which scales all the recoveries."""
    doubtful = replace(tested, test_covariance=np.full(tested.test_covariance.shape, 4.0))
    rng = np.random.default_rng(1)
    totals = [doubtful.drawn_expectation(rng).sum() for _ in range(200)]
    assert np.log(totals).std() == pytest.approx(2, rel=0.15)


def test_the_effects_that_are_reported_give_the_first_recoveries(tested):
    step, region = np.nonzero(tested.data.releases)
    f = tested.f * tested.spreads.first_step_f_ratio
    z = f + tested.m / tested.data.steps_per_year
    started = tested.data.releases * tested.data.tag_survival * tested.cohort_effects
    first = started * f / z * -np.expm1(-z) * tested.tested
    np.testing.assert_allclose(tested.expected[step, region, step, region], first[step, region])


def test_effects_count_as_parameters_as_far_as_they_are_free():
    surface, x = small_surface(1, 1)
    for sd, share in ((0.01, 0), (3, 1)):
        mode = surface.mode(surface.extended(x[:-3], Spreads(1, sd, 0.01)))
        assert mode.determined() / len(surface.home) == pytest.approx(share, abs=0.1)
