"""The data that an assessment is given, against theory."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from support import assert_mean, shark, simulated

from opmodel import Scenario, Streams, simulate
from opmodel.assessment.design import AssessmentDepartures, AssessmentDesign, IndexDesign
from studies import Study, run

M, F, RECRUITS = 0.3, 0.2, 1e6
Z, AGES = M + F, np.arange(1.0, 81)
#: A stock at equilibrium, whose numbers and weights are known in closed form.
STEADY = {
    "growth": {"linf_cm": 50, "k_per_yr": 0.3, "t0_yr": 0, "lw_a": 0.01, "lw_b": 3},
    "maturity": {"tmat_yr": 4},
    "mortality": [{"type": "constant", "m_per_yr": M}],
    "recruitment": {"steepness": 1, "sd": 0, "age": 1},
    "fishing": {"f_per_yr": F},
    "last_age": 80,
    "years": 200,
}
NUMBERS = RECRUITS * np.exp(-Z * (AGES - 1))
WEIGHT_KG = 1e-5 * (50 * (1 - np.exp(-0.3 * AGES))) ** 3
CAUGHT = NUMBERS * F / Z * (1 - np.exp(-Z))
DOME = {"age50_yr": 2, "age95_yr": 4, "fall50_yr": 9, "fall05_yr": 14}
CONTRAST = {"history": {"peak_f_per_yr": 0.3, "last_f_per_yr": 0.1}, "selectivity": DOME}
PAGE = (Path(__file__).parents[3] / "docs/study-assessment.md").read_text(encoding="utf-8")


def records(replicates=1, stock=STEADY, **design):
    world = simulated(replicates, stock, assessment={"plus_group": 6} | design)
    return world.observations["assessment"]


def exact(**design):
    return records(noise=False, **design)[0]


def pooled(at_age, classes=6):
    young, old = at_age[..., : classes - 1], at_age[..., classes - 1 :]
    return np.concatenate([young, old.sum(axis=-1, keepdims=True)], axis=-1)


def test_the_catch_is_baranovs():
    catch = exact().catch
    np.testing.assert_allclose(catch.total, CAUGHT @ WEIGHT_KG)
    np.testing.assert_allclose(catch.shares[-1], pooled(CAUGHT) / CAUGHT.sum())
    assert catch.shares[0, -1] == pytest.approx(np.exp(-5 * Z))
    np.testing.assert_allclose(catch.weight @ pooled(CAUGHT), catch.total)


def test_an_index_counts_the_fish_alive_at_its_time():
    surveys = {
        "spring": {"timing": 0.25, "catchability": 0.01},
        "mean": {"timing": "all year", "unit": "weight"},
        "young": {"timing": 0, "ages": [1, 2], "years": 5, "every_yr": 2},
    }
    spring, mean, young = exact(surveys=surveys).indices
    np.testing.assert_allclose(spring.total, 0.01 * RECRUITS * np.exp(-Z / 4) / (1 - np.exp(-Z)))
    average, _ = integrate.quad(lambda t: np.exp(-Z * t), 0, 1)
    np.testing.assert_allclose(mean.total, 0.001 * average * NUMBERS @ WEIGHT_KG)
    assert (spring.timing, mean.timing, mean.total_unit) == (0.25, None, "weight")
    assert np.flatnonzero(young.total > 0).tolist() == [25, 27, 29]
    assert young.total[-1] == pytest.approx(0.001 * NUMBERS[:2].sum())
    assert young.observed.sum(axis=0).tolist() == [3, 3, 0, 0, 0, 0]


@pytest.mark.parametrize("litter", [True, False])
def test_pooled_tables_give_back_the_true_yield_spawning_and_index(litter):
    stock = shark(fishing=CONTRAST, mortality_sd=0.2) | ({} if litter else {"litter": None})
    survey = {"selectivity": DOME, "unit": "weight"}
    design = {"plus_group": 8, "noise": False, "surveys": {"s": survey}}
    world = simulated(2, stock, assessment=design)
    data, true = world.observations["assessment"][1], world.population
    numbers, z = true.numbers[1, -30:], (true.m[1] + true.f)[-30:]
    np.testing.assert_allclose(data.catch.total, true.yield_kg()[1, -30:])
    caught = pooled(true.catch()[1, -30:], 9)
    np.testing.assert_allclose((caught * data.catch_weight).sum(axis=1), data.catch.total)
    spawning = (pooled(numbers, 9) * data.fecundity).sum(axis=1)
    unfished = true.stock.equilibrium().unfished_spawning
    np.testing.assert_allclose(spawning / unfished, true.spawning[1, -30:])
    seen = pooled(numbers * np.exp(-z / 2) * true.stock.fishing.selectivity.at(true.ages), 9)
    index = data.indices[0]
    np.testing.assert_allclose(0.001 * (seen * index.weight).sum(axis=1), index.total)
    np.testing.assert_allclose(index.shares, seen / seen.sum(axis=1, keepdims=True))
    assert (data.catch.total[0], data.catch.sample_size[0], data.year[0]) == (0, 0, 71)


def test_totals_have_independent_lognormal_errors_of_mean_one():
    design = {"years": 200, "catch_cv": 0.5, "surveys": {"a": {"cv": 0.8}, "b": {"cv": 0.3}}}
    truth = [series.total for series in exact(**design).series]
    ratios = np.array([[series.total for series in one.series] for one in records(50, **design)])
    ratios = (ratios / truth).transpose(0, 2, 1).reshape(-1, 3)
    variance = np.log(1 + np.array([0.5, 0.8, 0.3]) ** 2)
    normal = (np.log(ratios) + variance / 2) / np.sqrt(variance)
    assert_mean(ratios, 1)
    assert_mean(normal**2, 1)
    assert_mean(normal * np.roll(normal, 1, axis=1), 0)
    assert_mean(normal[1:] * normal[:-1], 0)


@pytest.mark.parametrize("share", [1, 0.25])
def test_compositions_have_multinomial_moments(share):
    found = records(20, years=200, aged_fish=80, departures={"effective_share": share})
    p = pooled(CAUGHT) / CAUGHT.sum()  # With flat curves, the survey's too.
    errors = []
    for position, fish in enumerate([80, 100]):
        series = [one.series[position] for one in found]
        errors.append(np.concatenate([one.shares for one in series]) - p)
        assert_mean(errors[-1], 0)
        assert_mean(errors[-1] ** 2, p * (1 - p) / (fish * share))
        assert np.all(series[0].sample_size == fish)
        np.testing.assert_allclose(series[0].at_age.sum(axis=1), fish)
    assert_mean(errors[0] * errors[1], 0)


def test_ageing_error_moves_fish_between_ages_and_leaves_totals():
    blurred, sharp = exact(ageing_cv=0.3), exact()
    younger = [stats.norm.cdf(edge, AGES, 0.3 * AGES) @ CAUGHT for edge in np.arange(1.5, 6)]
    expected = np.diff([0, *younger, CAUGHT.sum()]) / CAUGHT.sum()
    for one, other in zip(blurred.series, sharp.series, strict=True):
        np.testing.assert_allclose(one.shares[-1], expected)
        np.testing.assert_allclose(one.total, other.total)


def test_departures_change_the_totals_and_nothing_else():
    departures = {"reported_share": [1, 0.8, 0.5], "catchability_trend_per_yr": 0.02}
    (wrong,), (right,) = records(departures=departures), records()
    np.testing.assert_allclose(wrong.catch.total / right.catch.total, [1] * 28 + [0.8, 0.5])
    creep = wrong.indices[0].total / right.indices[0].total
    np.testing.assert_allclose(np.log(creep), 0.02 * np.arange(30), atol=1e-12)
    np.testing.assert_array_equal(wrong.catch.at_age, right.catch.at_age)
    assert (wrong.notes, wrong.cautions) == (right.notes, ())


def test_what_the_analyst_is_told():
    rising = {"selectivity": {"age50_yr": 2, "age95_yr": 4}}
    surveys = {"flat": {}, "rising": rising, "unaged": rising | {"aged_fish": 0}}
    stock = STEADY | {"fishing": CONTRAST, "recruitment": {"sd": 0.4, "steepness": 0.9, "age": 1}}
    (data,) = records(stock=stock, surveys=surveys, aged_years=4)
    assert (data.m, data.steepness, data.recruit_sd[0]) == (None, 0.9, 0.4)
    assert data.block_curves == ("dome",)
    assert [index.curve for index in data.indices] == ["given", "logistic", "given"]
    assert np.all(data.indices[1].selectivity == 1)
    np.testing.assert_allclose(data.indices[2].selectivity[[1, 3]], [0.5, 0.95])
    assert data.catch.fitted_sample_size.tolist() == [0] * 26 + [200] * 4
    (told,) = records(stock=stock, curve="logistic", steepness=0.6, recruit_sd=0.7)
    assert (told.block_curves, told.steepness, told.recruit_sd[0]) == (("logistic",), 0.6, 0.7)


def test_the_ages_do_not_betray_m():
    for m in (0.1, 3):
        changes = {"mortality": [{"type": "constant", "m_per_yr": m}], "last_age": None}
        (data,) = records(stock=STEADY | changes | {"tmax_yr": 12}, plus_group=None)
        assert data.age.tolist() == list(range(1, 13))


def test_draws_depend_on_no_chunk_and_no_other_data():
    world = simulated(3, STEADY, assessment={"plus_group": 6})
    design = {"plus_group": 6, "years": 40, "surveys": {"new": {}, "survey": {}}}
    alone = simulate(Scenario(stock=STEADY, assessment=design), Streams(1, range(2, 3)))
    short, long = world.observations["assessment"][2], alone.observations["assessment"][0]
    for one, other in [(short.catch, long.catch), (short.indices[0], long.indices[1])]:
        np.testing.assert_allclose(one.total, other.total[10:])
        np.testing.assert_array_equal(one.at_age, other.at_age[10:])
    without = simulated(3, STEADY).observations
    np.testing.assert_array_equal(without["linf_cm"], world.observations["linf_cm"])
    assert without.missing("assessment").all()


def test_a_stock_that_died_out_has_no_data():
    recruitment = {"age": 1, "unfished_recruits": 1, "steepness": 0.3}
    dying = {"survivors": "binomial", "start": "unfished", "fishing": {"f_per_yr": 3}}
    assert records(stock=STEADY | dying | {"recruitment": recruitment}) == (None,)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    plus_group=st.integers(2, 100),
    ageing_cv=st.sampled_from([0, 0.01, 1]),
    aged_fish=st.sampled_from([0, 1, 50]),
    recruits=st.sampled_from([3, 1e6]),
    age50=st.floats(0, 30),
    oldest=st.sampled_from([1, 2]),
)
def test_any_design_gives_a_record(plus_group, ageing_cv, aged_fish, recruits, age50, oldest):
    recruitment = {"age": 1, "steepness": 1, "unfished_recruits": recruits}
    stock = STEADY | {"years": 30, "survivors": "binomial", "recruitment": recruitment}
    knife_edge = {"age50_yr": age50, "age95_yr": age50 + 0.01}
    survey = {"selectivity": knife_edge, "aged_fish": aged_fish, "ages": [1, oldest]}
    design = {"plus_group": plus_group, "ageing_cv": ageing_cv, "aged_fish": aged_fish}
    (data,) = records(stock=stock, surveys={"s": survey}, **design)
    assert data.indices or "found no fish" in data.notes[1]
    for series in data.series:
        np.testing.assert_allclose(np.nansum(series.at_age, axis=1), series.sample_size)


@pytest.mark.parametrize(
    ("stock", "design", "message"),
    [
        ({"years": 20}, {}, "assessment.years spans 30 years"),
        ({"fishing": {}}, {}, "have no catch"),
        ({"last_age": None}, {"plus_group": None}, "plus_group is needed"),
        ({}, {"plus_group": 1}, "greater than stock.recruitment.age"),
        ({}, {"plus_group": 101}, "past the limit of 100"),
        ({}, {"aged_years": 31}, "aged_years spans 31 years"),
        ({}, {"departures": {"reported_share": [1] * 31}}, "reported_share spans 31"),
        ({}, {"surveys": {"catch": {}}}, "cannot be called 'catch'"),
        ({}, {"surveys": {"s": {"ages": [2, 7]}}}, "surveys.s.ages must be.*1 to 6"),
        ({}, {"surveys": {"s": {"curve": "dome", "aged_fish": 0}}}, "needs aged_fish"),
    ],
)
def test_a_design_that_cannot_be_sampled_is_refused(stock, design, message):
    with pytest.raises(ValueError, match=message):
        Scenario(stock=STEADY | stock, assessment={"plus_group": 6} | design)


def test_a_drawn_study_gives_each_replicate_its_own_design(tmp_path):
    plug_in = tmp_path / "mine.py"
    plug_in.write_text(
        "from estimators import estimator\n\n@estimator\ndef aged(assessment):\n"
        "    return assessment.indices[0].sample_size[-1] / 1000\n",
        encoding="utf-8",
    )
    fish = {"distribution": "uniform", "min": 100, "max": 400}
    history = {"peak_f_per_yr": {"formula": "size / 1000"}, "last_f_per_yr": 0.1}
    study = Study(
        replicates=4,
        estimators=[str(plug_in)],
        draws={"size": fish},
        stock=STEADY | {"fishing": {"history": history}},
        assessment={"plus_group": 6, "surveys": {"trawl": {"aged_fish": {"formula": "size"}}}},
    )
    estimates = run(study, jobs=1).cube["estimate"].values.ravel()
    drawn = [study.scenario_of(next(iter(study.scenarios)), row) for row in (1, 2, 3, 4)]
    peaks = [one.stock.fishing.history.peak_f_per_yr for one in drawn]
    np.testing.assert_allclose(estimates, np.round(peaks, 3))
    assert len(set(estimates)) == 4


def test_simulate_writes_the_tables_of_the_manuals_example(cli):
    Path("s.toml").write_text(
        re.search("```toml .*?\n(.*?)```", PAGE, re.DOTALL)[1], encoding="utf-8"
    )
    cli("simulate", "s.toml", "--out", "one")
    tables = {path.stem: pd.read_csv(path) for path in Path("one/assessment").iterdir()}
    assert tables["series"]["series"].tolist() == ["catch", "adults", "young"]
    assert tables["at_age"].groupby("series")["value"].sum().tolist() == [3000, 6000, 3000]
    assert tables["biology"]["age"].tolist()[:7] == [*"012345", "6+"]
    assert "m" not in tables["biology"]
    for group in (AssessmentDesign, IndexDesign, AssessmentDepartures):
        assert not [key for key in group.model_fields if f"`{key}`" not in PAGE]
