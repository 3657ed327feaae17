"""Mortality from lengths against TropFishR and MLZ, and what we do where they go wrong."""

import json

import numpy as np
import pandas as pd
import pytest
from support import REFERENCE_VALUES

from estimators import (
    Status,
    fit_beyer,
    fit_length_catch_curve,
    fit_mean_lengths,
    fit_mean_lengths_with_effort,
    fit_powell_wetherall,
)
from estimators.lengths.mean_length import Classes, sigma_and_nll
from estimators.lengths.mean_length_kernel import Series, objective_of, parameters
from opmodel import LengthFrequencies, MeanLengths

VALUES = json.loads((REFERENCE_VALUES / "length_mortality_values.json").read_text(encoding="utf-8"))
MEANS = VALUES["mean_length"]


def binned(mid, count):
    half = (mid[1] - mid[0]) / 2
    return LengthFrequencies(edges_cm=[mid[0] - half, *(np.array(mid) + half)], count=count)


@pytest.fixture
def sample(reference):
    return lambda name: pd.read_csv(reference / "data/samples" / name)


@pytest.fixture
def lengths(sample):
    return lambda name: binned(sample(name)["length_cm"], sample(name)["count"])


@pytest.fixture
def nephrops(sample):
    rows = sample("nephrops.csv")
    means = {"mean_length_cm": rows["mean_length_mm"] / 10, "n": rows["n"], "lc_cm": 3.25}
    return MeanLengths(year=rows["year"], effort=rows["effort"], **means)


@pytest.mark.parametrize("peer", VALUES["length_converted_catch_curve"]["fits"])
def test_catch_curves(peer, lengths):
    chosen = {"first_cm": peer["first_mid"], "last_cm": peer["last_mid"]}
    fit = fit_length_catch_curve(
        lengths(peer["data"]), peer["Linf"], peer["K"], cumulative=peer["cumulative"], **chosen
    )
    found, line = fit.estimate, fit.points.line
    assert fit.points.used.sum() == peer["points"]
    assert [abs(line.slope), line.slope_se] == pytest.approx([peer["Z"], peer["SE"]], rel=1e-9)
    # The peer's cumulative line is on ln(Linf - L), and its interval is of Z/K by mistake.
    shift = peer["Z"] / peer["K"] * np.log(peer["Linf"]) if peer["cumulative"] else 0
    assert line.intercept - shift == pytest.approx(peer["intercept"], rel=1e-9)
    if "catches rise" in peer.get("note", ""):
        assert fit.verdict == (Status.OUT_OF_RANGE, "catches do not fall from 6.5 to 12.5 cm")
        assert np.isnan(found.value)
    else:
        interval = np.array(peer["interval95"]) * (peer["K"] if peer["cumulative"] else 1)
        expected = [peer["Z"], *interval]
        assert [found.value, found.lower, found.upper] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("peer", VALUES["powell_wetherall"]["fits"])
def test_powell_wetherall(peer, lengths):
    fit = fit_powell_wetherall(
        lengths(peer["data"]), first_cm=peer["first_mid"], last_cm=peer["last_mid"]
    )
    a, b, a_se, b_se, _ = fit.points.line
    assert [-a / b, -(1 + b) / b] == pytest.approx([peer["Linf"], peer["Z_over_K"]], rel=1e-9)
    # The peer gives the slope's SE as that of Z/K. Carried through, the line's errors are these.
    covariance = -fit.points.x[fit.points.used].mean() * b_se**2
    linf_se = np.sqrt(a_se**2 - 2 * a / b * covariance + (a / b * b_se) ** 2) / abs(b)
    names = ("peer_SE_Z_over_K", "ours_delta_SE_Z_over_K", "ours_delta_SE_Linf")
    assert [b_se, b_se / b**2, linf_se] == pytest.approx([peer[name] for name in names], rel=1e-9)
    if peer["Linf"] < 0:
        assert fit.verdict.status == Status.OUT_OF_RANGE
        assert np.isnan([fit.linf.value, fit.estimate.value]).all()
    else:
        expected = [peer["Linf"], peer["Z_over_K"]]
        assert [fit.linf.value, fit.estimate.value] == pytest.approx(expected, rel=1e-9)
        assert fit.estimate.se > 5 * peer["peer_SE_Z_over_K"]
        assert ("plus group" in fit.verdict.reason) == (peer["data"] == "hake.csv")


def test_beyer_on_exact_catches():
    known = VALUES["ours_beyer"]
    # The reference uses all its bins, so one more is added to be dropped as a plus group.
    seen = binned([*known["mid_lengths"], 71], [*known["expected_counts"], 100])
    growth = (seen, known["Linf"], known["K"])
    fit = fit_beyer(*growth, f_per_yr=known["F"], first_cm=0)
    assert fit.estimate.value == pytest.approx(known["M_inf"], rel=1e-9)
    assert fit.verdict == (Status.OK, "")
    assert fit.at_length([20, 80]).value == pytest.approx([0.8, 0.2], rel=1e-3)
    z = fit_length_catch_curve(*growth, first_cm=0).estimate.value
    assert z == pytest.approx(known["plain_catch_curve_Z"], rel=1e-9)


def test_goosefish(sample):
    series = MeanLengths(**sample("goosefish.csv"), lc_cm=30)
    fit = fit_mean_lengths(series, 126, 0.108)
    assert fit.best.changes == 2
    assert fit.estimate.value == fit.best.z[-1]
    for model, peer in zip(fit.models, MEANS["goosefish"]["fits"], strict=True):
        *rates_and_years, sigma = peer["estimate"].values()
        ses = np.array(list(peer["SE"].values()))
        assert model.nll == pytest.approx(peer["nll"], abs=1e-6)
        assert model.sigma == pytest.approx(sigma, rel=1e-5)
        assert np.all(np.abs(np.append(model.z, model.change_year) - rates_and_years) < ses / 500)
        assert np.append(model.z_se, model.change_year_se) == pytest.approx(ses, rel=1e-3)
        assert model.predicted == pytest.approx(peer["predicted"], rel=1e-4)
        z, years = np.split(rates_and_years, [model.changes + 1])
        plain = Series(series.year - 1963, *np.ones((3, 40)), 39.0, 40.0, 126.0, 0.108, 30.0, 0.0)
        objective_of(plain)(parameters(z, years - 1963, 39))
        assert plain.predicted == pytest.approx(peer["predicted"], rel=1e-9)
        assert sigma_and_nll(series, plain.predicted)[1] == pytest.approx(peer["nll"], rel=1e-9)


@pytest.mark.parametrize("peer", MEANS["nephrops_effort"]["fits"])
def test_nephrops(peer, nephrops):
    """The peer's lengths are in mm. Its ``timing`` has no effect, so it is not passed on."""
    settings = (peer.get("n_season", 1), peer["n_age"], peer["eff_init"])
    options = dict(zip(("steps_per_year", "n_ages", "effort_before"), settings, strict=True))
    known, ses = peer["estimate"], peer["SE"]
    m = None if "M" in ses else known["M"]
    fit = fit_mean_lengths_with_effort(nephrops, 7, 0.2, m_per_yr=m, **options)
    for name, found in {"M": fit.estimate, "q": fit.catchability}.items():
        assert found.value == pytest.approx(known[name], abs=ses.get(name, 0) / 500)
        assert found.se == pytest.approx(ses.get(name, np.nan), rel=1e-3, nan_ok=True)
    assert 10 * fit.sigma == pytest.approx(known["sigma"], rel=1e-5)
    assert fit.nll + 15 * np.log(10) == pytest.approx(peer["nll"], abs=1e-6)
    at_theirs = Classes(nephrops, 7, 0.2, *settings, 0).mean_length(known["M"], known["q"])[0]
    assert 10 * at_theirs == pytest.approx(peer["predicted"], rel=1e-9)


def test_our_defaults_are_twelve_steps_and_the_first_effort(nephrops):
    (peer,) = (one for one in MEANS["nephrops_effort"]["fits"] if one.get("n_season") == 12)
    fit = fit_mean_lengths_with_effort(nephrops, 7, 0.2)
    assert fit.estimate.value == pytest.approx(peer["estimate"]["M"], abs=1e-3)
    assert "does not clearly fall as effort rises" in fit.verdict.reason


@pytest.mark.parametrize("steps", [1, 12])
def test_few_steps_bias_m(steps, nephrops):
    means = Classes(nephrops, 7, 0.2, 200, 24, nephrops.effort[0], 0).mean_length(0.3, 0.03)[0]
    exact = MeanLengths(
        year=nephrops.year, mean_length_cm=means, n=1, lc_cm=3.25, effort=nephrops.effort
    )
    fit = fit_mean_lengths_with_effort(exact, 7, 0.2, steps_per_year=steps, n_ages=24)
    known = MEANS["ours_step_bias"][f"{steps}_steps_a_year"]
    found = [fit.estimate.value, fit.catchability.value]
    assert found == pytest.approx([known["M"], known["q"]], rel=1e-4)
