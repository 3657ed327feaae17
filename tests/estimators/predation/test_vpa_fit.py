from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from vpa_support import changed, plain_extended_m2, plain_vpa, worked_example

from estimators import Status, fit_vpa
from estimators.predation import vpa
from estimators.predation.fit import build_diet
from estimators.predation.vpa import Iteration, Tuning
from estimators.predation.vpa_kernel import feed
from opmodel import AgedSpecies, AgeIndex, FoodWebData, Stomachs

WEB, EXAMPLE = worked_example(), FoodWebData.example()
FORAGE, HUNTER, SHARK = WEB.eaters
close = np.testing.assert_allclose


@st.composite
def single_species(draw):
    """Any catches at all, with some zeros, under each rule for the oldest age."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    years, ages = draw(st.integers(2, 6)), draw(st.integers(2, 6))
    rule = draw(st.sampled_from(["plus group", "tied", "given"]))
    catch = rng.lognormal(8, draw(st.sampled_from([0.5, 3])), (years, ages))
    catch[:-1, :-2] *= rng.random((years - 1, ages - 2)) > 0.2
    index = rng.lognormal(0, 1, (2, years, ages)) * (rng.random((2, years, ages)) > 0.2)
    index[0, 0, 0] = 1
    species = AgedSpecies(
        name="any",
        age=range(ages),
        plus_group=rule == "plus group",
        catch=catch,
        m1=rng.uniform(0, 2, catch.shape) * (rng.random(catch.shape) > 0.1),
        terminal_f=rng.uniform(0.01, 3, ages - 1),
        f_ratio=rng.uniform(0.3, 2),
        f_ages=draw(st.integers(1, ages - 1)),
        oldest_f=rng.uniform(0.1, 1, years) if rule == "given" else None,
        indices=[AgeIndex(name=f"{i}", index=one, time=i / 2) for i, one in enumerate(index)],
    )
    return FoodWebData(year=range(years), species=[species])


@given(single_species(), st.booleans())
def test_the_kernel_agrees_with_its_plain_twin(web, pope):
    found = fit_vpa(web, equation="pope" if pope else "baranov").species["any"]
    n, f = plain_vpa(web.species[0], web.species[0].m1, pope)
    close(found.f, f, rtol=1e-11)
    close(found.n, n, rtol=1e-11)


@given(single_species(), st.booleans())
def test_the_gradient_of_tuning_agrees_with_differences(web, pope):
    state = Iteration(web, None, pope)
    state.one_pass()
    tuning = Tuning(state.stocks[0])
    x = tuning.x + 1  # Some are then past the upper bound.
    steps = 1e-5 * np.eye(len(x))
    slopes = [(tuning.objective(x + h)[0] - tuning.objective(x - h)[0]) / 2e-5 for h in steps]
    close(tuning.objective(x)[1], slopes, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("response", [False, True])
def test_msvpa_x_agrees_with_its_plain_twin(response):
    """With tied and missing ranks, sizes that change by year, and both limits of the response."""
    ranks = {"forage": [[1, 2], [1, 1], [4, 0]], "hunter": [[0, 2], [1, 3], [9, 1]], "shrimp": 2}
    feeding = replace(HUNTER.feeding, rank=ranks)
    lengths = HUNTER.length_cm * [[1], [1.1], [0.9], [1]]
    web = changed(WEB, "hunter", feeding=feeding, length_cm=lengths)
    shrimp = np.outer([0.1, 1, 30, 1], [2e5, 1e5])
    web = changed(web, "shrimp", biomass_kg=shrimp, length_cm=[[4, 7]])
    fit = fit_vpa(web, "msvpa-x", response=response)
    for name, m2 in plain_extended_m2(web, fit, response).items():
        close(fit.species[name].m2, m2, atol=1e-9)
        close(fit.species[name].n, plain_vpa(web.named(name), fit.species[name].m)[0], rtol=1e-8)


def test_the_response_is_held_between_its_limits():
    def pressure(response):
        demand, food = np.ones((1, 20)), np.array([[1000.0] + [1.0] * 19])
        feed(np.ones((1, 1, 1)), food, demand, response, np.zeros((1, 20)))
        return demand[0]

    close(pressure(True) / pressure(False), [3] + [0.1] * 19)


@given(st.floats(-6, 6), st.booleans())
def test_the_level_of_other_food_cancels(power, two_stomach_years):
    web = changed(WEB, "shrimp", biomass_kg=[3e5, 2e5, 4e5, 5e5])
    if two_stomach_years:
        young = np.array([[[0.4, 0.1, 0, 0]], [[0.1, 0.2, 0.3, 0.1]]])
        stomachs = Stomachs(year=[1, 3], shares={"forage": young}, other=[[0.5], [0.3]])
        web = changed(web, "shark", stomachs=stomachs)
    scaled = changed(web, "shrimp", biomass_kg=web.other_food[0].biomass_kg * 10**power)
    m2 = [fit_vpa(one, "msvpa").species["forage"].m2 for one in (web, scaled, WEB)]
    close(m2[0], m2[1], atol=1e-9)
    assert np.abs(m2[0] - m2[2]).max() > 0.01


def test_each_year_s_shares_are_scaled_to_one_before_years_are_averaged():
    def m2(scale):
        young = np.array([[[0.4, 0.1, 0, 0]], [[0.1, 0.2, 0.3, 0.1]]]) * [[[1]], [[scale]]]
        stomachs = Stomachs(year=[1, 3], shares={"forage": young}, other=[[0.5], [0.3 * scale]])
        return fit_vpa(changed(WEB, "shark", stomachs=stomachs), "msvpa").species["forage"].m2

    close(m2(0.96), m2(1), atol=1e-9)


def test_other_food_is_constant_unless_given():
    bare = replace(
        changed(changed(WEB, "shark", feeding=None), "hunter", feeding=None), other_food=()
    )
    close(*(fit_vpa(web, "msvpa").species["forage"].m2 for web in (bare, WEB)), atol=1e-9)


@given(st.floats(0.1, 3))
def test_in_the_stomach_year_what_is_eaten_is_what_was_found(appetite):
    web = changed(WEB, "shark", ration_kg=appetite * SHARK.ration_kg)
    fit = fit_vpa(web, "msvpa")
    mean = {n: (s.n * -np.expm1(-s.f - s.m) / (s.f + s.m))[1] for n, s in fit.species.items()}
    mean["shark"] = SHARK.numbers[1]
    found = 0
    for eater in web.eaters[1:]:
        demand = mean[eater.name] * eater.ration_kg[1]
        own = (demand / eater.stomachs.total[0]) @ eater.stomachs.shares["forage"][0]
        close(fit.species["forage"].eaten_kg[eater.name][1], own, rtol=1e-8)
        close(sum(kg[1] for kg in fit.eaten_kg[eater.name].values()), demand.sum(), rtol=1e-8)
        found += own
    close(fit.species["forage"].m2[1] * mean["forage"] * FORAGE.weight_kg[1], found, rtol=1e-8)


@pytest.mark.parametrize("method", ["msvpa", "msvpa-x"])
def test_with_no_ration_it_is_single_species_vpa(method):
    web = WEB
    for eater in (HUNTER, SHARK):
        fasting = replace(eater.feeding, stomach_fraction=0)
        web = changed(web, eater.name, ration_kg=0, feeding=fasting)
    fit = fit_vpa(web, method)
    assert fit.verdict.status == Status.CAUTION
    assert "no predator eats" in fit.verdict.reason
    for name, single in fit_vpa(WEB).species.items():
        np.testing.assert_array_equal(fit.species[name].n, single.n)
        assert not fit.species[name].m2.any()


@pytest.mark.parametrize("method", ["msvpa", "msvpa-x"])
def test_the_predators_parts_add_up(method):
    fit = fit_vpa(WEB, method)
    for name, own in fit.species.items():
        assert list(own.m2_by_predator) == ["hunter", "shark"]
        close(sum(own.m2_by_predator.values()), own.m2, rtol=1e-12)
        close(fit.eaten_kg["shark"][name], own.eaten_kg["shark"].sum(axis=1))
    close(fit.suitability.sum(axis=3), 1)
    assert fit.suitability.shape == (4, 1 + (method == "msvpa-x"), 4, 8)


@pytest.mark.parametrize("method", ["msvpa", "msvpa-x"])
def test_tuning_finds_the_example_s_truth_from_a_wrong_start(method):
    truth = fit_vpa(EXAMPLE, "msvpa").species["herring"]
    wrong = changed(EXAMPLE, "herring", terminal_f=0.9)
    fit = fit_vpa(wrong, method, tune=True, response=False)
    assert fit.verdict == (Status.OK, "")
    close(fit.species["herring"].m2, truth.m2, atol=1e-7)
    close(fit.species["herring"].catchability["survey"], 1e-4, rtol=1e-6)
    assert not fit.species["cod"].catchability


def test_several_indices_with_gaps_against_a_plain_search():
    noise = np.random.default_rng(1).lognormal(0, 0.05, (4, 4))
    index = FORAGE.indices[0].index
    spring = AgeIndex(name="spring", index=index * noise * [np.nan, 7, 9, 0], time=0.2)
    autumn = AgeIndex(name="autumn", index=index * [0, 1, 1, 1], time=0.5)
    web = changed(WEB, "forage", indices=[spring, autumn])

    def squares(x):
        species = replace(FORAGE, terminal_f=[0.06, *np.exp(x)])
        n, f = plain_vpa(species, FORAGE.m1)
        r = [
            np.log(one.index[:, a] / n[:, a]) + one.time * (f + FORAGE.m1)[:, a]
            for one, ages in ((spring, (1, 2)), (autumn, (1, 2, 3)))
            for a in ages
        ]
        return 4 * np.var(r, axis=1).sum()

    best = minimize(squares, [-1, -1], method="Nelder-Mead", options={"xatol": 1e-6})
    found = fit_vpa(web, tune=True).species["forage"]
    close(found.f[-1, :3], [0.06, *np.exp(best.x)], rtol=1e-5)
    close(np.nansum(np.square(list(found.residuals.values()))), best.fun, rtol=1e-8)
    assert np.isnan(found.catchability["spring"]).tolist() == [True, False, False, True]


@pytest.mark.parametrize(("factor", "bound"), [(1e-4, "5"), (1e5, "0.0001")])
@pytest.mark.parametrize("method", ["single", "msvpa"])
def test_a_tuned_f_may_end_at_a_bound(method, factor, bound):
    index = np.array(FORAGE.indices[0].index)
    index[-1, 0] *= factor
    fit = fit_vpa(changed(WEB, "forage", indices=[AgeIndex(index=index)]), method, tune=True)
    assert fit.verdict.status == Status.AT_BOUND
    assert fit.verdict.reason.endswith(f"forage at age 0 to its bound of {bound}")
    assert not fit.converged
    assert fit.species


def test_a_terminal_f_that_no_index_tells_of_is_kept_with_a_caution():
    index = FORAGE.indices[0].index * [[1], [1], [1], [0]]
    fit = fit_vpa(changed(WEB, "forage", indices=[AgeIndex(index=index, time=0.5)]), tune=True)
    assert fit.verdict.status == Status.CAUTION
    assert "hardly determine the terminal F of forage at age 0" in fit.verdict.reason
    close(fit.species["forage"].f[-1, 0], 0.06)


NO_SHRIMP = changed(WEB, "shrimp", biomass_kg=[3e5, 0, 3e5, 3e5])
TINY_SHARK = changed(WEB, "shark", length_cm=[[80], [80], [4], [80]])


@pytest.mark.parametrize(
    ("web", "method", "words"),
    [
        (changed(WEB, "forage", weight_kg=None), "msvpa", "the weight_kg of forage"),
        (changed(WEB, "hunter", ration_kg=None), "msvpa", "the ration_kg of hunter"),
        (changed(WEB, "shark", numbers=None), "msvpa", "the numbers of shark"),
        (changed(WEB, "hunter", stomachs=None), "msvpa", "stomachs of hunter, class 1"),
        (WEB.last_years(2), "msvpa", "not sampled in 3 to 4"),
        (NO_SHRIMP, "msvpa", "other food in year 2"),
        (changed(WEB, "hunter", feeding=None), "msvpa-x", "the feeding of hunter"),
        (changed(WEB, "shrimp", length_cm=None), "msvpa-x", "the length_cm of shrimp"),
        (TINY_SHARK, "msvpa-x", "food for shark, class 1, in season 1 of year 3"),
        (FoodWebData(year=WEB.year, species=[FORAGE]), "msvpa-x", "needs seasons"),
    ],
)
def test_what_a_method_lacks_is_named(web, method, words):
    fit = fit_vpa(web, method)
    assert (fit.verdict.status, fit.converged, fit.species) == (Status.MISSING_INPUT, False, {})
    assert words in fit.verdict.reason
    assert fit_vpa(web).converged


def test_tuning_needs_an_index_and_arguments_are_checked():
    fit = fit_vpa(changed(WEB, "forage", indices=()), tune=True)
    assert fit.verdict.status == Status.MISSING_INPUT
    with pytest.raises(ValueError, match="did you mean 'msvpa-x'"):
        fit_vpa(WEB, "msvpa_x")
    with pytest.raises(ValueError, match="did you mean 'pope'"):
        fit_vpa(WEB, equation="Pope")


@pytest.mark.parametrize("method", ["msvpa", "msvpa-x"])
def test_rations_in_the_wrong_unit_overflow_with_a_reason(method):
    web = changed(WEB, "shark", ration_kg=1e6 * SHARK.ration_kg, biomass_kg=1e6 * SHARK.biomass_kg)
    fit = fit_vpa(web, method)
    assert (fit.verdict.status, fit.species) == (Status.NOT_CONVERGED, {})
    assert "overflowed in pass 2" in fit.verdict.reason


def swinging_web():
    """A voracious predator with little other food, whose M2 never settles by half steps."""
    voracious = replace(HUNTER.feeding, stomach_fraction=10 * HUNTER.feeding.stomach_fraction)
    return changed(
        changed(WEB, "hunter", feeding=voracious), "shrimp", biomass_kg=[6e4, 1e4, 6e4, 6e4]
    )


def test_small_steps_settle_what_half_steps_cannot_with_a_caution():
    web = swinging_web()
    fit = fit_vpa(web, "msvpa-x")
    assert (fit.verdict.status, fit.passes > vpa.MOST_PASSES) == (Status.CAUTION, True)
    assert "until the iteration was damped" in fit.verdict.reason
    again = Iteration(web, build_diet(web, "msvpa-x", True), False)
    again.m2 = np.concatenate([one.m2.T for one in fit.species.values()])
    close(again.one_pass(), again.m2, atol=1e-8)


def test_an_iteration_that_does_not_settle_says_where(monkeypatch):
    monkeypatch.setattr(vpa, "MOST_PASSES", 20)
    fit = fit_vpa(swinging_web(), "msvpa-x")
    assert (fit.verdict.status, fit.passes, fit.species) == (Status.NOT_CONVERGED, 40, {})
    assert "after 40 passes: that of forage at age" in fit.verdict.reason


@given(st.lists(st.floats(-4, 4), min_size=4, max_size=4), st.booleans(), st.booleans())
def test_wild_inputs_give_finite_numbers_or_a_reason(powers, classic, tune):
    catch, weight, shark, m1 = 10.0 ** np.array(powers)
    web = changed(WEB, "forage", catch=FORAGE.catch * [1, catch, 1, 1], m1=m1**0.5)
    web = changed(web, "hunter", weight_kg=HUNTER.weight_kg * weight)
    web = changed(web, "shark", numbers=2e3 * shark, biomass_kg=1e4 * shark)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(vpa, "MOST_PASSES", 100)
        fit = fit_vpa(web, "msvpa" if classic else "msvpa-x", tune=tune)
    assert bool(fit.verdict.reason) == (fit.verdict.status != Status.OK)
    assert fit.species or not fit.converged
    for own in fit.species.values():
        assert np.isfinite([own.n, own.f, own.m2]).all()


@pytest.mark.parametrize(
    ("web", "method", "words"),
    [
        (changed(WEB, "forage", terminal_f=[6, 1, 1]), "single", "above 5 for forage at age 0"),
        (changed(WEB, "hunter", f_ratio=0.01), "single", "below 0.01 for hunter at age 3"),
        (changed(WEB, "shark", numbers=[[2e3], [2e3], [2e3], [3e4]]), "msvpa", "M2 is above 3"),
        (replace(WEB, cautions=["a guess"]), "msvpa-x", "a guess"),
    ],
)
def test_doubtful_results_have_a_caution(web, method, words):
    fit = fit_vpa(web, method)
    assert fit.verdict.status == Status.CAUTION
    assert words in fit.verdict.reason
