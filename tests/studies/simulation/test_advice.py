"""Advice in studies: the true stock's reference points, and what follows from each M."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same_cube, constant, simulated, table

import studies
from estimators import Estimate, estimator
from opmodel import Target
from opmodel.core.settings import merged
from opmodel.core.streams import Streams
from opmodel.scenario import simulate
from studies.errors import InputError
from studies.simulation.run.advice import Case, TrueStock, extended

FISHERY = {"selectivity": {"age50_yr": 3, "age95_yr": 5}}
STOCK = {
    "growth": {"linf_cm": 50, "k_per_yr": 0.3, "t0_yr": -0.5, "lw_a": 0.01, "lw_b": 3},
    "maturity": {"tmat_yr": 3},
    "mortality": constant(0.25),
    "recruitment": {"steepness": 0.8, "sd": 0.3, "age": 1},
    "fishing": FISHERY,
    "years": 40,
    "last_age": 10,
    "plus_group": True,
}
HISTORY = {"f_per_yr": 0.05, "history": {"peak_f_per_yr": 0.5, "last_f_per_yr": 0.15, "years": 20}}
SURVEY = {"cv": 0.002, "aged_fish": 100_000, "selectivity": {"age50_yr": 2, "age95_yr": 4}}
#: Expected values with such small stated errors that the penalties hardly count.
EXACT = {"years": 20, "noise": False, "catch_cv": 0.002, "aged_fish": 100_000}
BY_WEIGHT = [{"type": "weight_power", "m_at_1g_per_yr": 1.5, "exponent": -0.288}]


def study(**changes):
    settings = {
        "stock": merged(STOCK, {"fishing": HISTORY}),
        "assessment": EXACT | {"surveys": {"survey": SURVEY}},
        "sampling": {"known_parameters": True},
        "truth": {"ages": [3, 8]},
        "advice": {},
        "estimators": ["jensen_1996_k"],
        "replicates": 1,
    }
    return studies.Study(**merged(settings, changes))


def outcomes(**changes):
    return studies.replay(study(**changes)).advice().set_index("m_source")


def settled_at(f, stock):
    """The operating model's own last year, after 300 at one F with no variation."""
    steady = {"years": 300, "recruitment": {"sd": 0}, "start": "unfished"}
    return simulated(1, merged(merged(stock, steady), {"fishing": {"f_per_yr": f}})).population


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"plus_group": False},
        {"mortality": [{"type": "table", "m_per_yr": [[0.15]] + [[0.3]] * 290}]},
        {"recruitment": STOCK["recruitment"] | {"multiplier": [1] + [2] * 290}},
    ],
    ids=["plus group", "no plus group", "M has changed", "recruitment has changed"],
)
def test_the_true_equilibrium_is_where_the_operating_model_settles(changes):
    unfished, fished = (settled_at(f, STOCK | changes) for f in (0, 0.2))
    true, ssb = TrueStock.of(fished, 0, "f40"), unfished.stock.equilibrium().unfished_spawning
    assert true.biology.unfished_ssb == pytest.approx(unfished.spawning[0, -1] * ssb)
    assert true.depletion == pytest.approx(fished.spawning[0, -1] / unfished.spawning[0, -1])
    assert true.biology.equilibrium(0.2).catch == pytest.approx(fished.yield_kg()[0, -1])
    assert true.realised_f(fished.yield_kg()[0, -1]) == pytest.approx(0.2)
    at_target = settled_at(true.target.f, STOCK | changes)
    per_recruit = [one.spawning[0, -1] / one.numbers[0, -1, 0] for one in (at_target, unfished)]
    assert per_recruit[0] / per_recruit[1] == pytest.approx(0.4)
    assert true.realised_f(1e30) == 5


def test_the_true_m_gives_the_right_advice_and_a_wrong_one_errs_the_same_way():
    # Twenty years of varying recruitment would not give R0, and so depletion, exactly.
    steady = {"recruitment": {"sd": 0.01}}
    found = outcomes(stock=steady, advice={"m_multiples": [0.8, 1.25], "m_per_yr": 0.2})
    true, low, high = (found.loc[n] for n in ("true M", "0.8 x true mean M", "1.25 x true mean M"))
    errors = [name for name in found if name.endswith("_error")]
    ratios = ["realised_f", "long_term_yield", "long_term_ssb"]
    assert true[errors].tolist() == pytest.approx([0] * len(errors), abs=0.01)
    assert true[ratios].tolist() == pytest.approx([1, 1, 1], abs=0.01)
    assert (true["overfishing_misjudged"], true["overfished_misjudged"]) == (0, 0)
    # Clark (1999): the errors in biomass and in the target F have the sign of the error in M.
    for name in ("m_error", "ssb_error", "target_f_error", "catch_error"):
        assert low[name] < -0.1 < 0.1 < high[name]
    assert low["f_error"] > 0 > high["f_error"]
    assert low["realised_f"] < 1 < high["realised_f"]
    assert low["long_term_ssb"] > 1 > high["long_term_ssb"]
    pd.testing.assert_series_equal(found.loc["M of 0.2"], low, check_names=False)


def test_catches_that_are_always_under_reported_shrink_the_stock_but_leave_f_right():
    true = outcomes(assessment={"departures": {"reported_share": 0.7}}).loc["true M"]
    assert true[["ssb_error", "catch_error"]].tolist() == pytest.approx([-0.3, 0], abs=0.01)
    assert true[["f_error", "realised_f"]].tolist() == pytest.approx([0, 1], abs=0.01)


def test_it_is_the_last_years_reporting_that_goes_on():
    scenario = study(assessment={"departures": {"reported_share": [1, 0.5]}}).scenarios["base"]
    streams = Streams(1, range(1))
    true = Case.of(scenario, simulate(scenario, streams), streams, 0).stock
    assert true.realised_f(true.target.advised_catch / 2) == pytest.approx(true.target.f)


@pytest.mark.parametrize("target", ["f01", "fmsy"])
def test_the_true_m_gives_the_right_advice_at_the_other_targets(target):
    true = outcomes(stock={"recruitment": {"sd": 0.01}}, advice={"target": target}).loc["true M"]
    assert true[["target_f_error", "catch_error"]].tolist() == pytest.approx([0, 0], abs=0.01)


@pytest.mark.parametrize("age", [0, 1, 3])
def test_next_years_numbers_are_those_that_the_operating_model_goes_on_to(age):
    def run(rates):
        changes = {"recruitment": {"sd": 0, "age": age}, "fishing": {"f_per_yr": rates}}
        return simulated(1, merged(STOCK, changes | {"years": 30 + len(rates)})).population

    rates = [0, 0.9, 0.9, 0.9, 0.9, 0.9]
    expected = run([*rates, 0]).numbers[0, -1]
    assert TrueStock.of(run(rates), 0, "f40").next_numbers == pytest.approx(expected)


def test_a_hopeful_assessment_misjudges_a_depleted_stock_and_its_advice_crashes_it():
    frail = merged(STOCK, {"recruitment": {"steepness": 0.5}})
    true = TrueStock.of(settled_at(0.6, frail), 0, "f40")
    hopeful = SimpleNamespace(
        terminal_ssb=true.biology.unfished_ssb, depletion=0.9, terminal_f=0.01
    )
    found = true.outcomes(hopeful, true.target._replace(advised_catch=1e30))
    assert (found["overfishing_misjudged"], found["overfished_misjudged"]) == (1, 1)
    assert (found["long_term_yield"], found["long_term_ssb"]) == (0, 0)


def test_schedules_reach_the_assessed_ages_and_years_as_they_were_scored():
    @estimator(target=Target(by=("year", "age")))
    def yearly(observations, weight_g):
        return np.tile(1.5 * weight_g**-0.288, (len(observations.years), 1))

    weights = 0.01 * (50 * (1 - np.exp(-0.3 * (np.arange(3, 9) + 0.5)))) ** 3
    scaled = {"id": "scaled_to_mean", "target": (1.5 * weights**-0.288).mean()}
    members = [scaled, yearly, {"id": "assessment_m_at_age", "interval": "se"}]
    found = outcomes(stock={"mortality": BY_WEIGHT}, estimators=members, advice={"m_multiples": 1})
    right, constant_m = found["ssb_error"].iloc[:4], found.loc["1 x true mean M", "ssb_error"]
    assert right.tolist() == pytest.approx([0] * 4, abs=0.005)
    assert abs(constant_m) > 0.02


@given(st.integers(0, 3), st.integers(0, 3), st.floats(0.1, 10))
def test_a_schedule_is_extended_in_its_shape_at_its_scored_level(younger, older, level):
    scored, ages = np.arange(4.0, 7), np.arange(4.0 - younger, 7 + older)
    assert extended(scored, 1 / scored, ages, level / ages) == pytest.approx(1 / ages)
    gaps = np.where(ages < 3, np.nan, level / ages)
    assert extended(scored, 1 / scored, ages, gaps) == pytest.approx(1 / np.maximum(ages, 3))


def test_failures_and_cautions_of_m_carry_over_to_its_advice():
    members = [
        estimator(id="broken")(lambda tmat_yr: 1 / 0),
        estimator(id="doubtful")(lambda tmat_yr: Estimate(0.25, reason="a guess")),
        estimator(id="huge")(lambda tmat_yr: 30.0),
        estimator(id="runaway")(lambda tmat_yr: 3.0),
    ]
    found = outcomes(estimators=members)
    assert found["status"].tolist() == ["error", "caution", "out of range", "not converged", "ok"]
    assert found["catch_error"].notna().tolist() == [False, True, False, False, True]
    assert found["m_error"].tolist() == pytest.approx([np.nan, 0, 119, 11, 0], nan_ok=True)


NOISY = {"noise": True, "catch_cv": 0.05, "aged_fish": 200}
NOISY |= {"surveys": {"survey": {"cv": 0.2, "aged_fish": 100}}}


def test_a_drawn_study_gives_the_advice_of_the_fixed_one_that_it_draws():
    same = {"assessment": NOISY, "estimators": ["jensen_1996_k", "lorenzen_1996"], "replicates": 2}
    draws = {"idle": {"distribution": "uniform", "min": 0, "max": 1}}
    fixed, drawn = (
        studies.run(study(**same, **own), jobs=1).cube for own in ({}, {"draws": draws})
    )
    names = [name for name in fixed if name.startswith(("advice_", "true_"))]
    assert_same_cube(fixed[names], drawn[names])
    assert fixed["advice_catch_error"].sel(m_source="true M").std() > 0


def test_a_run_stores_summarises_reports_and_replays_its_advice(cli, tmp_path):
    levels = {"low": {"advice.m_per_yr": 0.2}, "high": {"advice.m_per_yr": 0.3}}
    settings = {
        "assessment": NOISY,
        "advice": {"m_multiples": [0.8, 1.25]},
        "estimators": ["jensen_1996_k", {"id": "assessment_m", "interval": "se"}],
        "factors": {"belief": {"levels": levels}},
    }
    studies.run(study(**settings, replicates=2), out="out", jobs=1, report=False)
    results = studies.run(study(**settings, replicates=6), out="out", jobs=1)
    assert_same_cube(results.cube, studies.run(study(**settings, replicates=6), jobs=1).cube)

    written = pd.read_csv("out/advice.csv").set_index(["scenario", "m_source"])
    assert ("low", "M of 0.2") in written.index
    assert ("low", "M of 0.3") not in written.index
    errors = results.cube["advice_catch_error"].sel(scenario="high", m_source="assessment_m")
    row = written.loc["high", "assessment_m"]
    assert row["catch_error"] == pytest.approx(float(errors.median()))
    assert row["catch_log_rmse"] == pytest.approx(float(np.sqrt((np.log1p(errors) ** 2).mean())))
    first = results.advice_ranking.iloc[0]
    assert (first["estimator"], first["error"]) == (
        "assessment_m",
        pytest.approx(row["catch_log_rmse"]),
    )

    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "Assessment, constant M gave the best advice" in page
    assert "spawning biomass lower in both scenarios" in page
    assert {"advised_catch.png", "cost_of_m.png"} <= {
        p.name for p in tmp_path.glob("out/figures/*")
    }
    again = cli("replay", "out", "--scenario", 2, "--replicate", 6, "--advice", "--format", "csv")
    assert table(again.out)["catch_error"][1] == pytest.approx(float(errors[5]), rel=1e-12)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"assessment": None}, "advice needs an assessment section"),
        ({"advice": {"target": "f35"}}, "advice.target"),
        ({"advice": {"m_per_yr": {"distribution": "uniform", "min": 1, "max": 2}}}, "drawn"),
        ({"estimators": [{"id": "jensen_1996_k", "label": "true M"}]}, "two things named true M"),
        ({"factors": {"kind": {"key": "advice.starts", "values": [1]}}}, "two things named kind"),
        (
            {"advice": None, "factors": {"a": {"levels": {"on": {"advice": {}}, "off": {}}}}},
            "off has no advice section",
        ),
    ],
)
def test_advice_that_cannot_be_given_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        study(**changes)
