"""``opmodel estimate``: its statistics against theory, its coverage, and the command."""

import json
import math
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import studies
from estimators import get
from opmodel import CatchAtAge, Streams
from opmodel.random_stocks.distributions import REAL_STOCKS
from studies import Assumptions, ReadOptions
from studies.ages.estimate.analysis import _published
from studies.ages.estimate.design import StocksAlike, m_given_growth, many_stocks
from studies.ages.estimate.posterior import Reference
from studies.ages.estimate.results import THIS_METHOD
from studies.ages.estimate.sample import sample_of

CHECK = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/estimate_coverage.py"))
SPECIES = "tmax_yr = 20\nk_per_yr = 0.2\nlinf_cm = 70\n"
BY_AGE = "charnov_2013"
pytestmark = pytest.mark.filterwarnings("ignore:.*of the first 100 stocks")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fish")
    return {
        name: CHECK["write_fish"](folder / f"{name}.csv", *life, fish=300)
        for name, life in CHECK["STOCKS"].items()
    }


@pytest.fixture(scope="module")
def answers(files, size):
    """Each stock's answer, with one other estimator so that it is quick."""
    base = many_stocks() | {"estimators": [CHECK["PEER"]]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("studies.ages.estimate.analysis.many_stocks", lambda: base)
        return {
            name: studies.estimate(
                file, replicates=480 if name == "medium" else size(240, 480), jobs=1
            ).answer
            for name, file in files.items()
        }


def alike(path, **assumed):
    stock, assumptions = studies.read_stocks(path), Assumptions(**assumed)
    return StocksAlike(stock, sample_of(stock, assumptions.fish_aged), assumptions)


def summaries(ages, counts, **options):
    catch = CatchAtAge(np.array(ages, float), np.array(counts, float))
    return get("older_fish_z", share=0.5).function(catch, share=0.5, **options).diagnostics


def test_summaries_of_a_small_sample_by_hand():
    assert summaries([2, 3, 4, 7], [4, 8, 6, 2]) == pytest.approx(
        {"age_10": 2.5, "age_50": 3.75, "age_75": 4.5, "age_95": 7.5, "oldest_age": 7}
        | {"older_z": -math.log(14.5 / 30.5)}
    )


@given(st.lists(st.integers(0, 50), min_size=1, max_size=12).filter(any), st.integers(1, 11))
def test_summaries_are_finite_and_a_plus_group_is_as_if_recorded_so(counts, last):
    ages = range(len(counts))
    pooled = np.bincount(np.minimum(ages, last), counts)
    found = summaries(ages, counts, plus_group=last)
    assert found == pytest.approx(summaries(range(len(pooled)), pooled))
    assert np.isfinite(list(found.values())).all()
    assert found["age_10"] < found["age_50"] < found["age_95"] < found["oldest_age"] + 1


def test_the_posterior_is_that_of_a_normal_mean():
    """With a standard normal prior, and data 1.5 with SD 0.5, it is normal(1.2, variance 0.2)."""
    rng = np.random.default_rng(1)
    values, error, noise = rng.standard_normal((3, 20_000))
    reference = Reference(values, np.column_stack([values + 0.5 * error, 100 * noise]))
    posterior = reference.posterior(np.array([1.5, 0]))
    levels = np.array([0.025, 0.5, 0.975])
    exact = norm(1.2, math.sqrt(0.2))
    mcse = np.sqrt(levels * (1 - levels) / posterior.effective) / exact.pdf(exact.ppf(levels))
    assert np.all(np.abs(posterior.quantiles() - exact.ppf(levels)) < 4 * mcse)
    # Once the error is known too, nothing is left in doubt.
    assert reference.posterior(np.array([1.5, 0]), error - 1).quantiles() == pytest.approx([1] * 3)


def test_tied_summaries_are_all_kept():
    ages = np.repeat([1.0, 2, 3], 300)
    posterior = Reference(np.arange(900.0), ages[:, None]).posterior(np.array([2.0]))
    assert posterior.rows.tolist() == list(range(300, 600))
    assert posterior.quantiles()[1] == pytest.approx(449.5)


def test_m_given_growth_is_the_regression_in_the_joint_distribution():
    own = list(REAL_STOCKS["joint"].values())[:3]
    scores = np.random.default_rng(1).multivariate_normal(
        np.zeros(4), REAL_STOCKS["correlations"], 100_000
    )
    m, k, linf = (math.log(one.median) + one.log_sd * scores[:, at] for at, one in enumerate(own))
    line = m_given_growth()
    left = m - math.log(line.scale) - line.of_k * k - line.of_linf * linf
    limit = 4 / math.sqrt(len(m))
    assert abs(left.mean()) < limit
    assert abs(left.std() - line.log_sd) < limit
    assert max(abs(np.corrcoef(left, other)[0, 1]) for other in (k, linf)) < limit


@pytest.mark.parametrize("name", CHECK["STOCKS"])
def test_intervals_cover_on_stocks_that_were_not_used(answers, name):
    answer = answers[name]
    assert not {*answer.used.draws["replicate"]} & {*answer.held_back.draws["replicate"]}
    value, count = answer.coverage
    assert abs(value - 0.95) < 3 * math.sqrt(0.95 * 0.05 / count)
    # An interval as wide as the prior would cover too.
    error = answer.scores.set_index("estimator")["log_rmse"][THIS_METHOD]
    assert error < 0.6 * answer.used.log_m.std()
    assert answer.interval["M_lower"] < CHECK["STOCKS"][name][0] < answer.interval["M_upper"]
    assert "unlike" not in answer.reason


def test_heavier_fishing_than_was_assumed_makes_m_too_high(answers):
    found = CHECK["measured"](*CHECK["outside"](answers["medium"], "heavier fishing", 60, jobs=1))
    assert found["coverage"] < 0.95 - 3 * found["mcse"]
    bias, error = (found[f"{THIS_METHOD} log_{name}"] for name in ("bias", "rmse"))
    assert bias > 3 * error / math.sqrt(found["stocks"])


def test_m_leans_on_fishing_as_z_over_one_plus_the_ratio(answers):
    table = answers["medium"].by_fishing
    assert table["F_over_M"].tolist() == [0, 0.5, 1, 1.5]
    assert table["M"].is_monotonic_decreasing
    # M cannot fall faster than that, and falls slower where the prior pulls it back.
    assert 1.5 < table["M"].iloc[0] / table["M"].iloc[-1] < 2.5


def test_m_at_age_has_the_level_of_the_answer_and_the_shapes(answers):
    answer = answers["medium"]
    table, (first, last) = answer.at_age, answer.adult_ages
    assert table["age"].tolist() == list(range(int(answer.sample.summaries["oldest_age"]) + 1))
    assert table["M"][first : last + 1].mean() == pytest.approx(answer.interval["M"], rel=0.1)
    assert table["M_constant"].tolist() == pytest.approx([answer.shapes["M"][0]] * len(table))
    assert table["M_inverse_to_length"].is_monotonic_decreasing
    assert answer.shapes["weight"].sum() == pytest.approx(1)


def test_aged_fish_that_were_chosen_by_length_are_a_caution(tmp_path):
    fish = pd.read_csv(CHECK["write_fish"](tmp_path / "f.csv", *CHECK["STOCKS"]["medium"], 1000))

    def doubts(aged):
        fish.assign(age=fish["age"].where(aged)).to_csv(tmp_path / "f.csv", index=False)
        return sample_of(studies.read_stocks(tmp_path / "f.csv"), None).doubts

    fish = fish.sample(frac=1, random_state=1, ignore_index=True)
    assert "not a random sample" in doubts(fish.groupby(fish["length_cm"] // 2).cumcount() < 10)
    assert "not a random sample" not in doubts(fish.index < 250)


@pytest.mark.filterwarnings("ignore::studies.Note")
def test_the_real_stock_has_sizes_at_mid_year_as_the_simulated_ones_have(answers, tmp_path):
    (tmp_path / "s.toml").write_text(SPECIES + "t0_yr = -0.5", encoding="utf-8")
    stock = studies.read_stocks(tmp_path / "s.toml")
    comparison, _, _ = _published(stock, sample_of(stock, None))
    answer = replace(answers["medium"], comparison=comparison)
    table = answer.held_back.estimates
    answer = replace(
        answer, held_back=replace(answer.held_back, estimates=table.assign(**{BY_AGE: 1}))
    )
    assert answer.study.scenario_of("base", 1).stock.timing == "middle"
    first, last = answer.adult_ages
    ages = np.arange(first, min(last, 20) + 1) + 0.5
    by_hand = np.mean(0.2 * (1 - np.exp(-0.2 * (ages + 0.5))) ** -1.5)
    assert answer.scores.set_index("estimator")["value"][BY_AGE] == pytest.approx(by_hand)


def test_few_simulations_and_many_summaries_still_give_the_spread_of_a_new_value():
    """Residuals are smaller than errors, so as they stand they would cover too seldom."""
    rng, covered = np.random.default_rng(1), []
    for _ in range(2000):
        table = rng.standard_normal((101, 11))
        posterior = Reference(table[1:, 0], table[1:, 1:]).posterior(table[0, 1:])
        lower, _, upper = posterior.quantiles()
        covered.append(lower < table[0, 0] < upper)
    assert abs(np.mean(covered) - 0.95) < 3 * math.sqrt(0.95 * 0.05 / len(covered))


def test_a_shape_weighs_as_its_share_of_the_nearest_stocks(answers):
    answer = answers["medium"]
    drawn = answer.used.draws["draw_shape"].to_numpy()[answer.posterior.rows]
    by_hand = [answer.posterior.weights[drawn == name].sum() for name in answer.shapes["shape"]]
    assert answer.shapes["weight"].tolist() == pytest.approx(by_hand)


def test_the_near_stocks_are_those_with_samples_like_the_real_one(answers):
    answer = answers["medium"]
    real, near = answer.sample.summaries["older_z"], answer.trials["near"]
    gaps = np.log(answer.held_back.summaries["older_z"] / real).abs()
    assert near.mean() == pytest.approx(0.2, abs=0.01)
    assert gaps[near].mean() < gaps[~near].mean()


def test_intervals_that_miss_too_often_are_a_caution(answers):
    answer = answers["medium"]
    draws = answer.held_back.draws
    missed = replace(answer.held_back, draws=draws.assign(truth=1.5 * draws["truth"]))
    assert "held the true M in only" in replace(answer, held_back=missed).reason
    assert "held the true M in only" not in answer.reason


@pytest.mark.parametrize(
    "odd",
    [{"oldest_age": 5000}, {"age_10": 0.2, "age_50": 0.9, "age_75": 25, "age_95": 26}],
    ids=["beyond every one", "an odd combination"],
)
def test_a_sample_unlike_the_simulated_ones_is_a_caution(answers, odd):
    answer = answers["medium"]
    sample = replace(answer.sample, summaries={**answer.sample.summaries, **odd})
    row = replace(answer, sample=sample).headline()
    assert row["status"] == "caution"
    assert "unlike the simulated" in row["reason"]


def test_only_a_sound_answer_is_ok(answers):
    answer = replace(answers["medium"], study=answers["medium"].study.changed(replicates=1000))
    assert answer.headline()["status"] == "ok"
    doubted = replace(answer, sample=replace(answer.sample, doubts="a guess"))
    assert (doubted.headline()["status"], doubted.reason) == ("caution", "a guess")


def test_decimal_ages_are_completed_years_and_cautions_carry(files, tmp_path):
    fish = pd.read_csv(files["medium"])
    fish.assign(age=fish["age"] + 0.7).to_csv(tmp_path / "decimal.csv", index=False)
    whole, decimal = (
        sample_of(studies.read_stocks(path), None)
        for path in (files["medium"], tmp_path / "decimal.csv")
    )
    assert decimal.summaries == whole.summaries
    assert whole.doubts == ""
    (tmp_path / "s.toml").write_text(
        SPECIES + 'tmax_yr_caution = "read from scales"', encoding="utf-8"
    )
    stock = studies.read_stocks(tmp_path / "s.toml")
    assert "read from scales" in sample_of(stock, 200).doubts


def test_each_assumption_reaches_the_simulated_stocks(tmp_path):
    (tmp_path / "s.toml").write_text(SPECIES + "t0_yr = 0.4", encoding="utf-8")
    made = alike(
        tmp_path / "s.toml",
        f_over_m=(0.3, 0.3),
        ageing_cv=(0.2, 0.2),
        recruitment_sd=(0.1, 0.1),
        selection_age=(3, 3),
        shapes={"inverse to length": 1},
        fish_aged=77,
    )
    (drawn,) = studies.Study(**made.sections).scenarios.values()
    one = drawn.draw(Streams(1, range(1)), 0)
    stock, sampling = one.scenario.stock, one.scenario.sampling
    assert stock.fishing.f_per_yr[0] == pytest.approx(0.3 * one.values["M"])
    assert (sampling.ageing_cv, stock.recruitment.sd, sampling.fish) == (0.2, 0.1, 77)
    assert sampling.selectivity.age50_yr == stock.fishing.selectivity.age50_yr == 3
    assert [part.type for part in stock.mortality] == ["inverse_length"]
    assert sum(one.source == "given" for one in made.stated) == 6
    assert ("t0: its error", "none", "default", "") in made.stated


def test_growth_is_drawn_with_the_error_of_the_fit(answers):
    answer = answers["medium"]
    fit, draws = answer.stock.fits[0], answer.used.draws
    error = fit.se["k_per_yr"]
    assert abs(draws["draw_K"].mean() - fit.values["k_per_yr"]) < 4 * error / len(draws) ** 0.5
    assert draws["draw_K"].std() == pytest.approx(error, rel=0.25)
    assert draws["draw_K"].corr(draws["draw_Linf"]) < -0.7


def test_the_command_writes_a_page_and_a_study_that_runs_and_resumes(cli, files):
    fish = pd.read_csv(files["short-lived"]).assign(area="<b>north")
    pd.concat([fish, fish[:20].assign(area="south", age=np.nan)]).to_csv("f.csv", index=False)
    options = ("--replicates", 100, "--jobs", 1, "--f-over-m", "0-0.6", "--seed", 3)
    options += ("--plus-group", 4, "--sexes", 2, "--by", "area", "--format", "json")
    north, south = json.loads(cli("estimate", "f.csv", *options).out)
    assert north["M_lower"] < north["M"] < north["M_upper"]
    assert (north["converged"], north["status"]) == (True, "caution")
    assert north["by_fishing"][-1]["F_over_M"] == 0.6
    assert (south["M"], south["converged"], south["status"]) == (None, False, "missing input")
    overview = Path("f-estimate/estimate.html").read_text(encoding="utf-8")
    assert "1-b-north/estimate.html" in overview
    assert "area south: missing input" in overview
    folder = Path("f-estimate/1-b-north")
    page = (folder / "estimate.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;north" in page
    assert "<b>north" not in page
    assert (
        page.index("Adult M is about") < page.index("under 1,000 replicates") < page.index("<img")
    )
    at_age = pd.read_csv(folder / "m_at_age.csv")
    rows = [
        line
        for line in (folder / "m_at_age.ss").read_text(encoding="utf-8").splitlines()
        if "#" not in line
    ]
    assert np.loadtxt(rows) == pytest.approx(np.tile(at_age["M"], (2, 1)), rel=1e-5)
    assert len(at_age) == 5
    # The runner refuses a folder that holds any other study than the one it is given.
    (kept,) = (folder / "simulations").iterdir()
    with pytest.warns(studies.Note, match="100 of 100 replicates were already done"):
        again = studies.run(folder / "study.toml", out=kept, report=False)
    assert again.cube.attrs["seed"] == "3"


def test_a_species_file_with_only_an_oldest_age(cli, unpainted, untabulated):
    Path("s.toml").write_text("tmax_yr = 20", encoding="utf-8")
    ran = cli("estimate", "s.toml", "--replicates", 100, "--jobs", 1, "--seed", 2026)
    printed = " ".join(ran.out.split())
    assert "Seed given --seed 2026" in printed
    assert "Fish aged default --fish-aged 500" in printed
    assert "M, K and Linf default" in printed
    row = pd.read_csv("s-estimate/estimate.csv").iloc[0]
    assert row["M_lower"] < 5.4 / 20 < row["M_upper"]


QUICK = {"replicates": 100, "f_over_m": 0.2, "shape": "constant", "fish_aged": 50}


def test_from_python_nothing_is_written_until_the_report_is_saved(here, unpainted):
    report = studies.analyse("estimate", {"tmax_yr": 8}, jobs=1, sexes=2, **QUICK)
    assert not list(Path().iterdir())
    assert report.tables["by_fishing"]["F_over_M"].tolist() == [0.2]
    assert (report.status, report.figures[0]) == ("caution", "posterior")
    assert "under 1,000 replicates" in report.result.messages[-1].text
    assert max(len(repr(one)) for one in (report.result, report.result.answer)) < 200
    assert report.save("saved") == Path("saved/estimate.html")
    assert pd.read_csv("saved/estimate.csv")["M"][0] == pytest.approx(report.table["M"][0])
    assert studies.load_study("saved/study.toml").identity == report.result.answer.study.identity
    lines = Path("saved/m_at_age.ss").read_text(encoding="utf-8").splitlines()
    assert sum("#" not in line for line in lines) == 2
    Path("saved/study.toml").write_text("# Mine", encoding="utf-8")
    with pytest.raises(studies.InputError, match="not written by estimate"):
        report.save("saved")


def test_a_cancelled_estimate_from_a_frame_resumes_with_other_jobs(here, unpainted, untabulated):
    frame, settings = pd.DataFrame({"tmax_yr": [8]}), QUICK

    def stop(task, done, total):
        if task.startswith("Stocks like") and done:
            raise studies.Cancelled

    with pytest.raises(studies.Cancelled) as stopped:
        studies.analyse("estimate", frame, out="o", jobs=1, progress=stop, **settings)
    assert "kept in o;" in stopped.value.__notes__[0]
    resumed = studies.analyse("estimate", frame, out="o", jobs=2, **settings)
    assert " of 100 replicates were already done" in str(resumed.messages)
    whole = studies.analyse("estimate", frame, jobs=1, **settings)
    pd.testing.assert_frame_equal(resumed.table, whole.table, check_exact=True)


def test_ctrl_c_is_told_where_the_work_is_kept(cli, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("studies.ages.estimate.analysis.run", interrupt)
    assert "kept in blue-shark-estimate;" in cli("estimate", "blue-shark", code=130).err


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("length_cm,weight_g\n9,9.3\n12,30\n10,12\n", (), "no fish has an age"),
        ("age,length_cm\n1,9\n2,12\n3,14\n", (), "must be from 10"),
        ("age,length_cm\n1,9\n2,12\n3,14\n", ("--fish-aged", 50), "--fish-aged has no use"),
        ("k_per_yr,linf_cm\n0.2,70\n", (), "no oldest age"),
        ("tmax_yr\n10\n20\n", (), "choose one with --stock"),
        ("tmax_yr\n10\n", ("--f-over-m", "2-1"), "rising range"),
        ("tmax_yr\n10\n", ("--ageing-cv", "lots"), "not a range"),
        ("tmax_yr\n10\n", ("--shape", "bathtup"), "bathtub"),
        ("tmax_yr\n10\n", ("--replicates", 5), "at least 100"),
        ("tmax_yr\n10\n", ("--out", "."), "would be written over"),
    ],
)
def test_what_cannot_be_done_is_refused(cli, content, options, words):
    Path("estimate.csv").write_text(content, encoding="utf-8")
    assert words in cli("estimate", "estimate.csv", *options, code=2).err
    assert [path.name for path in Path().iterdir()] == ["estimate.csv"]


def test_with_groups_too_a_bad_folder_is_refused_before_any_work(cli, files):
    fish = pd.read_csv(files["short-lived"])
    pd.concat([fish.assign(area=name) for name in "ab"]).to_csv("estimate.csv", index=False)
    options = ("--by", "area", "--out", ".", "--replicates", 100, "--jobs", 1)
    assert "would be written over" in cli("estimate", "estimate.csv", *options, code=2).err
    assert [path.name for path in Path().iterdir()] == ["estimate.csv"]


def test_options_for_reading_are_refused_once_the_file_is_read(files):
    with pytest.raises(studies.InputError, match="no use"):
        studies.estimate(studies.read_stocks(files["medium"]), options=ReadOptions(sheet="a"))
