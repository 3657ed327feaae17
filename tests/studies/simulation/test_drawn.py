"""Studies in which each replicate has a stock of its own."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_same_cube, constant, shark

from estimators import Status, estimator, registry
from opmodel import Choice, Lognormal, LogUniform, Normal, Uniform
from studies import (
    InputError,
    Note,
    Study,
    learn_weights,
    load_study,
    open_results,
    performance,
    replay,
    run,
)
from studies.simulation.run import chunks
from studies.simulation.run.chunks import Work
from studies.simulation.run.drawn import _goes_age_by_age
from studies.simulation.run.runner import work_for

LUCKY = estimator(id="lucky")(lambda k_per_yr, rng: k_per_yr * rng.uniform(1, 2))
BY_AGES = estimator(id="by_ages")(lambda observations: 3 / observations.ages[-1])
MEMBERS = ["default", "scaled_to_mean", "combined_prior", "chapman_robson", LUCKY, BY_AGES]
VARIED = {
    "stock": shark(
        years=30,
        tmax_yr=LogUniform(min=5, max=45),
        last_age=60,
        timing=Choice(choose=["start", "middle"]),
        growth={"k_per_yr": Lognormal(median=0.13, log_sd=0.2)},
        mortality=[{"type": "inverse_length", "m_cm_per_yr": Uniform(min=20, max=60)}],
    ),
    "sampling": {"fish": LogUniform(min=50, max=200)},
    "truth": {"weighting": "abundance"},
}
STUDY = Study(**VARIED, estimators=MEMBERS, replicates=12)


@pytest.fixture(scope="module")
def results():
    return run(STUDY, jobs=1)


def test_collapsed_to_points_a_drawn_study_is_the_fixed_one():
    def study(fish, k, f, m, **more):
        stock = shark(
            years=30, growth={"k_per_yr": k}, fishing={"f_per_yr": f}, mortality=constant(m)
        )
        tagging = {"releases": [500, 500, 0], "survey_f_per_yr": 0.2}
        more |= {"factors": {"sampling.ageing_cv": [0, 0.1]}, "keep_trajectories": True}
        members = [*MEMBERS, "tag_hoenig"]
        return Study(
            stock=stock, sampling={"fish": fish}, tagging=tagging, estimators=members, **more
        )

    points = (Uniform(min=80, max=80), Lognormal(median=0.14, log_sd=0), Normal(mean=0.05, sd=0))
    drawn = study(*points, {"formula": "M"}, draws={"M": LogUniform(min=0.2, max=0.2)})
    fixed, drawn = (run(one, replicates=8, jobs=1) for one in (study(80, 0.14, 0.05, 0.2), drawn))
    assert_same_cube(drawn.cube[list(fixed.cube.data_vars)], fixed.cube)
    ranked_by = ["ranking_error", "ranking_error_mcse"]
    xr.testing.assert_allclose(
        drawn.summary.drop_vars(ranked_by), fixed.summary.drop_vars(ranked_by)
    )


def test_each_replicate_is_the_fixed_study_of_the_stock_that_it_drew(results):
    """So batching, the thinned ages and the stored errors are checked against the plain route."""
    assert len(results.cube["age"]) < 30 < results.draws["last_scored_age"].max()
    for replicate in (1, 5, 12):
        sections = dict(STUDY.scenario_of("base", replicate))
        fixed = run(Study(**sections, estimators=MEMBERS), replicates=replicate, jobs=1)
        plain, ours = (own.cube.sel(replicate=replicate).squeeze() for own in (fixed, results))
        names = ["estimate", "se", "lower", "upper", "truth", "truth_own", "status"]
        assert_same_cube(ours[names], plain[names])
        both = np.intersect1d(plain["age"], ours["age"])
        at_age = ["estimate_at_age", "truth_at_age", "age_weight"]
        assert_same_cube(ours[at_age].dropna("age", how="all"), plain[at_age].sel(age=both))
        ratio = plain["estimate_at_age"] / plain["truth_at_age"]
        for name, error in (("squared_error", ratio - 1), ("squared_log_error", np.log(ratio))):
            by_hand = (error**2 * plain["age_weight"]).sum("age", skipna=False)
            np.testing.assert_allclose(ours[name], by_hand, rtol=1e-12)
        row = results.draws.iloc[replicate - 1]
        assert row["draw_sampling_fish"] == sections["sampling"].fish
        assert row["draw_stock_timing"] == sections["stock"].timing
        assert row["seen_tmax_yr"] == replay(STUDY, 1, replicate).world.observations["tmax_yr"][0]


def test_formulas_at_age_give_each_stock_of_a_mixed_batch_what_it_gets_alone():
    """Stocks with other ages share a padded batch, so no such formula may look across ages."""
    formulas = [one for one in registry.built_in().values() if _goes_age_by_age(one)]
    stock = VARIED["stock"] | {"temp_c": 15}
    truth = {"ages": [Choice(choose=[0, 1, 4]), LogUniform(min=4, max=60)]}
    study = Study(stock=stock, sampling={"fish": 20}, truth=truth, estimators=formulas)
    together = work_for(study, "base").compute(range(12))
    assert {Status.OK, Status.OUT_OF_RANGE} <= set(together["status"].flat)
    for row in range(12):
        fixed = Work(study.scenario_of("base", row + 1), study.estimators, study.seed, False)
        alone = fixed.compute(range(row, row + 1))
        for name in ("estimate", "se", "lower", "upper", "status", "reason"):
            np.testing.assert_array_equal(together[name][:, row], alone[name][:, 0])


def test_a_users_schedule_sees_only_its_own_stocks_ages():
    @estimator(at_age=True, vectorized=True)
    def relative(length_cm):
        return length_cm.mean(axis=1, keepdims=True) / length_cm

    study = Study(**VARIED, estimators=[relative])
    together = work_for(study, "base").compute(range(4))["estimate"][0]
    alone = [replay(study, 1, replicate).table()["estimate"].item() for replicate in range(1, 5)]
    np.testing.assert_array_equal(together, alone)


def test_stocks_that_share_a_batch_keep_their_own_luck_timing_and_years():
    lucky = estimator(id="lucky", at_age=True)(lambda age, rng: rng.uniform(1, 2) / age)
    by_years = estimator(id="by_years")(lambda observations: 1 / len(observations.years))
    stock = shark(years=30, timing=Choice(choose=["start", "middle"]))
    members = [lucky, by_years]
    study = Study(stock=stock, truth={"years": Choice(choose=[1, 2])}, estimators=members)
    together = run(study, replicates=12, jobs=1).cube["estimate"].squeeze().to_numpy()
    alone = [replay(study, 1, replicate).table()["estimate"] for replicate in range(1, 13)]
    np.testing.assert_array_equal(together.T, alone)


def test_the_numbers_do_not_depend_on_jobs_chunks_resumes_or_replicates(
    results, tmp_path, monkeypatch
):
    monkeypatch.setattr(chunks, "_CELLS_IN_A_CHUNK", 5000)
    first = run(STUDY, replicates=5, jobs=1, out=tmp_path, report=False).cube
    numbers = [name for name in first.data_vars if "reason" not in name]
    assert_same_cube(first[numbers], results.cube[numbers].isel(replicate=slice(5)))
    with pytest.warns(Note, match="5 of 12 replicates were already done"):
        run(STUDY, jobs=2, out=tmp_path, report=False)
    assert_same_cube(open_results(tmp_path).cube, results.cube)
    saved = pd.read_csv(tmp_path / "draws.csv")
    pd.testing.assert_frame_equal(saved, results.draws, check_dtype=False)
    other = STUDY.changed(sampling={"fish": LogUniform(min=50, max=201)})
    with pytest.raises(InputError, match=r"differs in .*sampling\.fish\.max"):
        run(other, out=tmp_path)


def test_a_title_is_no_part_of_a_studys_identity_but_the_order_of_choices_is():
    def identity(names, title):
        kinds = {name: {"sampling.fish": 50 + ord(name)} for name in names}
        draws = {"kind": {"choose": kinds, "title": title}, "a": Uniform(min=0, max=1, title=title)}
        return json.dumps(Study(stock=shark(), draws=draws).identity, sort_keys=True)

    assert identity("ab", "One") == identity("ab", "Two") != identity("ba", "One")


def test_a_drawn_study_is_ranked_in_logs_where_twice_and_half_count_alike():
    members = [
        estimator(id=name)(lambda k_per_yr, *, times=1.0: times * k_per_yr).configure(times=times)
        for name, times in (("half", 0.5), ("twice", 2), ("over", 1.8))
    ]
    stock = shark(growth={"k_per_yr": {"formula": "M"}}, mortality=constant({"formula": "M"}))
    sections = {"stock": stock, "sampling": {"known_parameters": True, "fish": 20}}
    study = Study(**sections, draws={"M": Uniform(min=0.1, max=0.3)}, estimators=members)
    ranking = run(study, replicates=5, jobs=1).ranking.set_index("estimator")
    assert ranking.index[0] == "over"  # By relative error it would be "half".
    np.testing.assert_allclose(ranking["error"], np.log([1.8, 2, 2]))


def test_averaging_counts_each_stock_once_whatever_its_number_of_ages():
    names = ["jensen_1996_k", "hamel_cope_2022"]
    stock = shark(years=2, mortality=constant(0.22), tmax_yr=Choice(choose=[2, 28]))
    sampling = {"known_parameters": True, "fish": 20}
    results = run(Study(stock=stock, sampling=sampling, estimators=names), replicates=12, jobs=1)
    first, second = results.cube["estimate"].squeeze().to_numpy()[:, ::2] / 0.22 - 1
    best = (first @ (first - second)) / ((first - second) @ (first - second))
    assert learn_weights(results).weights[names[1]] == pytest.approx(best)


def test_errors_in_logs_have_the_monte_carlo_errors_of_theory():
    count, bias, sd = 20_000, 0.2, 0.5
    truth = np.random.default_rng(1).uniform(0.1, 2, count)
    found = performance(truth * np.random.default_rng(2).lognormal(bias, sd, count), truth)
    rmse = np.hypot(bias, sd)
    assert found["log_bias"] == pytest.approx(bias, abs=4 * found["log_bias_mcse"])
    assert found["log_rmse"] == pytest.approx(rmse, abs=4 * found["log_rmse_mcse"])
    sd_of_squares = np.sqrt(2 * sd**4 + 4 * bias**2 * sd**2)
    expected = np.array([sd, sd_of_squares / (2 * rmse)]) / np.sqrt(count)
    ours = [found["log_bias_mcse"], found["log_rmse_mcse"]]
    np.testing.assert_allclose(ours, expected, rtol=0.05)


def test_a_factor_changes_a_distribution_or_replaces_it():
    levels = {
        "as given": {},
        "wider": {"stock.temp_c.max": 30},
        "normal": {"stock.temp_c": Normal(mean=40, sd=0)},
        "fixed": {"stock.temp_c": 5},
    }
    stock = shark(years=2, temp_c=Uniform(min=10, max=20))
    study = Study(stock=stock, factors={"heat": {"levels": levels}}, estimators="jensen_1996_k")
    drawn = run(study, replicates=4, jobs=1).cube["draw_stock_temp_c"].to_numpy()
    np.testing.assert_allclose(drawn[1] - 10, 2 * (drawn[0] - 10))
    assert (drawn[2] == 40).all()
    assert np.isnan(drawn[3]).all()
    assert study.scenario_of("fixed", 3).stock.temp_c == 5


def test_a_users_mortality_component_takes_drawn_options(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from opmodel import mortality_component\n"
        "@mortality_component\ndef flat(age, *, level=1.0):\n    return level + 0 * age\n",
        encoding="utf-8",
    )
    own = [{"type": "mine.py:flat", "level": Uniform(min=0.2, max=0.4)}]
    draws = {"kind": {"choose": {"mine": {"stock.mortality": own}}}}
    for settings in ({"stock": shark(mortality=own)}, {"stock": shark(), "draws": draws}):
        study = Study("s.toml", tmp_path, estimators="jensen_1996_k", **settings)
        table = run(study, replicates=3, jobs=1).draws
        np.testing.assert_allclose(table["truth"], table["draw_stock_mortality_1_level"])


STOCKS = """name,linf_cm,K,t0,M,tmat
cod,100,0.15,-0.2,0.2,5
sprat,14,0.6,-0.5,0.8,
hake,85,0.17,0.3,0.3,4
"""


def of_rows(tmp_path, text=STOCKS, stock=None, **source):
    (tmp_path / "stocks.csv").write_text(text, encoding="utf-8")
    stock = {"from_file": {"file": "stocks.csv", "rows": "in turn"} | source} | (stock or {})
    return Study("s.toml", tmp_path, stock=stock)


def test_replicates_take_the_rows_of_a_table(tmp_path):
    study = of_rows(tmp_path)
    table = run(study, replicates=7, jobs=1).draws
    assert table["draw_stock"].tolist() == [*["cod", "sprat", "hake"] * 2, "cod"]
    np.testing.assert_allclose(table["truth"], [*[0.2, 0.8, 0.3] * 2, 0.2])
    assert table["last_scored_age"][1] < table["last_scored_age"][2] < table["last_scored_age"][0]
    # One row has no maturity, so what would rest on a stand-in is left out.
    assert "jensen_1996_tmat" not in [member.id for member in study.estimators]
    fished = of_rows(tmp_path, stock={"fishing": {"f_per_yr": {"formula": "m_per_yr / 2"}}})
    assert fished.scenario_of("base", 2).stock.fishing.f_per_yr == (0.4,)
    taken = [one.stock.name for one in of_rows(tmp_path, rows="at random").first_stocks["base"]]
    assert taken[:7] != table["draw_stock"].tolist()
    assert set(taken) == {"cod", "sprat", "hake"}


def test_a_row_that_cannot_be_simulated_is_named(tmp_path):
    with pytest.raises(InputError, match=r"1 of its 4 stocks lack Linf or K \(ling\)"):
        of_rows(tmp_path, STOCKS + "ling,,0.1,0,0.2,5\n")
    with pytest.warns(Note, match="left out"):
        of_rows(tmp_path, STOCKS + "ling,,0.1,0,0.2,5\n", skip_bad_rows=True)
    with pytest.raises(InputError, match=r"(?s)with stock 'ling'.*mortality"):
        of_rows(tmp_path, STOCKS + "ling,150,0.1,-1,,5\n")


def test_many_stocks_that_are_drawn_again_are_a_caution():
    with pytest.warns(Note, match="of the first 100 stocks could not be simulated.*temp_c"):
        assert Study(stock=shark(temp_c=Uniform(min=35, max=55))).cautions


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('stock.temp_c = { distribution = "unifrom", min = 1, max = 2 }', "stock.temp_c.*uniform"),
        ('stock.temp_c = { distribution = "uniform", min = 1 }', "stock.temp_c: max: .*needed"),
        ('stock.temp_c = { distribution = "uniform", min = 3, max = 2 }', "not be above max"),
        ('stock.temp_c = { distribution = "normal", mean = 1, sd = 0, min = 2 }', "leave none"),
        ('stock.tmep_c = { distribution = "uniform", min = 1, max = 2 }', "temp_c"),
        ('stock.temp_c = { formula = "2 * heet" }\ndraws.heat = 3', "heet.*heat"),
        ('draws = { a = { formula = "b" }, b = { formula = "a" } }', "needs"),
        ("draws.exp = { choose = [1, 2] }", "'exp' is taken"),
        ("draws.a = { choose = [1, 2], weights = [1] }", "one number for each"),
        ('draws.a = { require = "1 > 2" }', "met the requirements"),
        ("draws.a.choose = { x = {}, rare = { weight = 1e-9, stock.yeers = 3 } }", "'rare'.*years"),
        ('stock.temp_c = { joint = "real-stocks" }', "goes in the draws table"),
        ('draws.a = { joint = "real-stocks", correlations = [[1]] }', "4 rows of 4"),
        ('draws.a = 1\nfactors.draw_a = { key = "sampling.fish", values = [9] }', "two things"),
    ],
)
def test_a_wrong_draw_is_refused_with_its_place(cli, text, message):
    Path("s.toml").write_text(f'stock.species = "blue-shark"\n{text}', encoding="utf-8")
    with pytest.raises(InputError, match=f"(?s)s.toml.*{message}"):
        load_study("s.toml")
