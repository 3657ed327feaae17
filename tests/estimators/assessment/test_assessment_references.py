"""The catch-at-age model against an implementation in TMB, on real stocks."""

import json
from functools import cache

import numpy as np
import pytest

from estimators.assessment.fit import fit_assessment, reconstruct
from estimators.assessment.model import AssessmentModel, Surface
from studies import read_assessment

pytestmark = pytest.mark.filterwarnings("ignore::studies.errors.Note")

YELLOWTAIL, COD, MENHADEN = "yellowtail_flounder", "north_sea_cod", "atlantic_menhaden"
LI = "li_2021"
ORDER = ("log_R0", "log_R", "log_N1", "log_f", "log_q", "selectivity", "log_M")


@cache
def load(reference, stock):
    values = json.loads(
        (reference / "reference/assessment_values.json").read_text(encoding="utf-8")
    )[stock]
    path = reference / "data/assessment" / values["file"].removeprefix("data/")
    return read_assessment(path), values


def model_of(settings):
    settings = dict(settings)
    if not settings.pop("estimate_M", 1):
        settings["m"] = settings.pop("M", "given")
    if settings.pop("constant_M", 0):
        settings["m_shape"] = "constant"
    if "dome" in settings:
        settings["fishery_curve"] = "dome" if settings.pop("dome") else "logistic"
    return AssessmentModel(**settings)


def vector(parts):
    return np.hstack([parts[name] for name in ORDER])


def close(expected):
    """Within 0.1%, where a null stands for NaN."""
    return pytest.approx(np.array(expected, dtype=float), rel=1e-3, nan_ok=True)


@pytest.mark.parametrize("stock", [YELLOWTAIL, COD, MENHADEN])
def test_objective_terms_and_gradient_at_stated_parameters(reference, stock):
    data, values = load(reference, stock)
    for case in values["at_stated_parameters"]:
        surface, x = Surface(data, model_of(case["settings"])), vector(case["parameters"])
        value, gradient = surface.objective(x)
        found = reconstruct(surface, x)
        assert value == pytest.approx(case["objective"], abs=1e-6, rel=0)
        assert found.terms._asdict() == pytest.approx(case["terms"], abs=1e-6, rel=0)
        assert found.ssb[-1] == pytest.approx(case["terminal_SSB"], rel=1e-8)
        assert gradient == pytest.approx(vector(case["gradient"]), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("stock", [YELLOWTAIL, COD, MENHADEN, LI])
def test_optima_standard_errors_and_advice(reference, stock):
    data, values = load(reference, stock)
    for case in values["fits"]:
        fit = fit_assessment(data, model_of(case["settings"]))
        assert fit.converged, case["settings"]
        assert fit.objective == pytest.approx(case["objective"], abs=1e-5, rel=0)
        assert fit.stock.terms._asdict() == pytest.approx(case["terms"], rel=1e-3, abs=1e-3)
        for name in ("M", "log_M_se", "log_terminal_SSB_se", "terminal_SSB", "terminal_F"):
            assert getattr(fit, name.lower()) == close(case[name]), (name, case["settings"])
        assert [fit.unfished_ssb, fit.depletion] == close([case["SSB0"], case["depletion"]])
        for target, name in zip(fit.advice, ("F40", "F0.1", "FMSY"), strict=True):
            assert list(target) == close(list(case[name].values())), (name, case["settings"])


@pytest.mark.parametrize("stock", [YELLOWTAIL, COD])
def test_the_profile_over_m(reference, stock):
    data, values = load(reference, stock)
    fits = fit_assessment(data).profile(point["M"] for point in values["profile"])
    for fit, point in zip(fits, values["profile"], strict=True):
        assert fit.objective == pytest.approx(point["objective"], abs=1e-5, rel=0)
        terms = {name: getattr(fit.stock.terms, name) for name in point["terms"]}
        assert terms == pytest.approx(point["terms"], rel=1e-3)
        found = [fit.terminal_ssb, fit.terminal_f, fit.depletion, fit.advice.f40.advised_catch]
        names = ("terminal_SSB", "terminal_F", "depletion", "catch_at_F40", "F40", "F0.1", "FMSY")
        assert found + [target.f for target in fit.advice] == close([point[n] for n in names])


@pytest.mark.parametrize("peer", ["ASAP", "BAM"])
def test_biomass_is_within_half_a_percent_of_the_models_in_li_et_al(reference, peer):
    data, values = load(reference, LI)
    fit = fit_assessment(data, AssessmentModel(m=0.2, bias_correction=0))
    assert fit.stock.ssb == pytest.approx(values["their_estimates"][peer]["SSB"], rel=0.005)


@pytest.mark.parametrize("m", [1.0414, 0.8189])
def test_menhaden_fails_under_domes_because_its_size_runs_away(reference, m):
    assert not fit_assessment(load(reference, MENHADEN)[0], AssessmentModel(m=m)).converged


def test_most_seeds_leave_the_local_optimum_of_menhadens_domes(reference):
    """A start from equilibrium ends at 143.6, and the lowest of many starts at 136.9."""
    data, model = load(reference, MENHADEN)[0], AssessmentModel(m=0.8189)
    assert fit_assessment(data, model, starts=1).objective > 143
    assert np.median([fit_assessment(data, model, seed=n).objective for n in range(3)]) < 138


def test_cod_has_no_depletion_when_its_r0_runs_away(reference):
    fit = fit_assessment(load(reference, COD)[0], AssessmentModel(steepness=0.75))
    assert fit.converged
    assert "log R0" in fit.verdict.reason
    assert np.isnan([fit.depletion, fit.advice.fmsy.equilibrium_yield]).all()
    assert fit.advice.f40.advised_catch > 0
