"""A step that suits the stock's life, in ``many-stocks``, ``estimate`` and ``init --from``."""

import math
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import shark

import studies
from estimators import get
from opmodel import Choice, DrawnScenario, FishSample, Streams, Uniform
from opmodel.stock.biology import steps_for_a_life
from studies.ages.estimate.design import StocksAlike, many_stocks
from studies.ages.estimate.results import THIS_METHOD
from studies.ages.estimate.sample import (
    Ageing,
    ageing_of_fish,
    ageing_of_oldest,
    completed,
    sample_of,
)
from studies.simulation.plots import performance
from studies.simulation.run.runner import work_for

CHECK = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/estimate_coverage.py"))
SQUID = "tmax_months = 6\nlinf_cm = 30\nk_per_yr = 4\nt0_yr = {t0}\nlw_a = 0.03\nlw_b = 2.8"
pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")


def drawn_like(path, count=1):
    stock = studies.read_stocks(path)
    alike = StocksAlike(stock, sample_of(stock, None), studies.Assumptions())
    scenario, streams = DrawnScenario(**alike.sections), Streams(1, range(count))
    return stock, [scenario.draw(streams, row) for row in range(count)]


def test_drawn_ages_are_rounded_only_for_a_stock_with_one_step():
    ages = [1, Uniform(min=3.3, max=3.45)]
    stock = shark(
        steps_per_year=Choice(choose=[1, 2]),
        growth={"length_sd_cm": 0},
        mortality_level={"m_per_yr": 0.3, "ages": ages},
    )
    scenario, streams = DrawnScenario(stock=stock, truth={"ages": ages}), Streams(1, range(8))
    drawn = [scenario.draw(streams, row) for row in range(8)]
    found = {(one.scenario.stock.steps, one.scenario.scored_ages()[-1]) for one in drawn}
    assert found == {(1, 3), (2, 3.5)}
    assert not any(one.refused for one in drawn)
    assert all(one.values["truth.ages.2"] == one.scenario.truth.ages[1] for one in drawn)


def test_many_stocks_suit_their_steps_and_do_not_depend_on_their_chunk():
    members = ["hamel_cope_2022", "lorenzen_1996", "scaled_to_mean", "chapman_robson"]
    work = work_for(studies.load_study("many-stocks").changed(estimators=members), "base")
    block = work.compute(range(60))
    steps = block["draw_steps"]
    assert steps.tolist() == [steps_for_a_life(life) for life in block["draw_life"]]
    assert set(steps) == {1, 2, 4, 12}
    assert block["truth"][0] == pytest.approx(block["draw_M"])
    assert block["first_scored_age"].min() < 1
    first, last = block["first_scored_age"][:, None], block["last_scored_age"][:, None]
    is_scored = (first <= work.ages) & (work.ages <= last)
    np.testing.assert_array_equal(np.isfinite(block["truth_at_age"]), is_scored)
    for row in np.unique(steps, return_index=True)[1].tolist():
        alone = work.compute(range(row, row + 1))
        assert np.isfinite(alone["estimate"][:3]).all()
        for name in ("estimate", "status", "squared_log_error", "estimate_at_age"):
            np.testing.assert_array_equal(block[name][:, row], alone[name][:, 0])


@pytest.mark.parametrize(
    ("ages", "expected"),
    [
        ([1, 2, 7], Ageing(1)),
        ([0.4, 2.13, 9.5], Ageing(1)),
        ([0, 1, 3], Ageing(2)),
        ([0.7, 1.7, 2.7], Ageing(4, caught_at=0.7)),
        ([0.5, 1, 1.5], Ageing(2, in_steps=True)),
        ([2 / 12, 3 / 12, 30 / 12], Ageing(4, in_steps=True)),
        ([0.17, 0.33, 0.42], Ageing(12, in_steps=True)),
        ([40 / 365.25, 77 / 365.25, 181 / 365.25], Ageing(24, in_steps=True)),
    ],
)
def test_the_step_suits_the_oldest_age_and_is_no_finer_than_the_ages(ages, expected):
    assert ageing_of_fish(np.array(ages, float)) == expected


def test_an_oldest_age_alone_is_in_completed_years_if_it_is_whole():
    found = [ageing_of_oldest(age) for age in (20, 8.5, 3, 0.5)]
    assert found == [Ageing(1), Ageing(1), Ageing(2), Ageing(24, in_steps=True)]


@given(st.lists(st.integers(0, 23), min_size=1, max_size=30))
def test_months_are_summarised_as_years_would_be_even_if_typed_to_two_decimals(months):
    def summaries(ages, steps):
        fish = FishSample(ages, *np.ones((3, len(ages))))
        return get("older_fish_z_by_step", share=0.5, steps_per_year=steps).function(
            fish, share=0.5, steps_per_year=steps
        )

    months = np.array(months, float)
    found = summaries(completed(np.round(months / 12, 2), Ageing(12, in_steps=True)), 12)
    as_years = summaries(months, 1)
    assert found.value == pytest.approx(12 * as_years.value)
    assert found.diagnostics["oldest_age"] == pytest.approx(months.max() / 12)
    assert found.diagnostics["age_75"] == pytest.approx(as_years.diagnostics["age_75"] / 12)


def test_fish_that_live_a_year_and_are_aged_in_months_get_an_interval_that_covers(
    tmp_path, monkeypatch
):
    life = CHECK["IN_MONTHS"]["annual"]
    file = CHECK["write_fish"](tmp_path / "f.csv", *life, fish=300, in_months=True)
    base = many_stocks() | {"estimators": [CHECK["PEER"], "charnov_2013"]}
    monkeypatch.setattr("studies.ages.estimate.analysis.many_stocks", lambda: base)
    answer = studies.estimate(file, replicates=400, jobs=1).answer
    assert answer.sample.summaries["oldest_age"] == pd.read_csv(file)["age_months"].max() / 12
    assert answer.interval["M_lower"] < life[0] < answer.interval["M_upper"]
    value, count = answer.coverage
    assert abs(value - 0.95) < 3 * math.sqrt(0.95 * 0.05 / count)
    scores = answer.scores.set_index("estimator")
    assert scores["log_rmse"][THIS_METHOD] < 0.75 * answer.used.log_m.std()
    assert scores["value"].notna().all()
    assert answer.comparison.time_of_year == pytest.approx(0.5 / 12)
    few, all_year = answer.reason.split(" | ")
    assert all_year.startswith("these fish are taken to have been caught all through a year")
    assert few == "with under 1,000 replicates, the interval's ends are rough"
    assert 0 < answer.adult_ages[0] < 0.5 < answer.adult_ages[1] < 2
    assert answer.at_age["M_constant"].tolist() == pytest.approx([answer.shapes["M"][0]] * 2)
    young = replace(answer.sample, summaries={**answer.sample.summaries, "oldest_age": 1 / 12})
    assert "no fish is two steps old" in replace(answer, sample=young).reason
    faster = replace(answer.used, draws=answer.used.draws.assign(truth=lambda d: 3 * d["truth"]))
    assert "above that of any stock" in replace(answer, used=faster).reason


def test_fish_aged_in_whole_years_are_caught_on_a_date_that_the_curves_allow_for(tmp_path):
    file = CHECK["write_fish"](tmp_path / "f.csv", *CHECK["STOCKS"]["short-lived"])
    _, drawn = drawn_like(file, 12)
    assert {one.scenario.sampling.time_of_year for one in drawn} == {0, 0.5}
    for one in drawn:
        stock, sampling, values = one.scenario.stock, one.scenario.sampling, one.values
        assert (stock.steps, sampling.whole_ages) == (2, True)
        assert stock.maturity.tmat_yr == values["fitted_tmat"] + sampling.time_of_year
        latest = math.log(0.98) / values["K"]
        assert stock.growth.t0_yr == pytest.approx(min(values["t0"] + values["caught_at"], latest))


@pytest.mark.parametrize("text", [SQUID.format(t0=-0.02), "tmax_months = 6"])
def test_a_squid_may_have_a_higher_m_than_any_real_stock(tmp_path, text):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    _, drawn = drawn_like(tmp_path / "s.toml", 60)
    m = [one.values["M"] for one in drawn]
    assert min(m) >= 1.5
    assert max(m) > 5.07


@pytest.mark.parametrize("growth", ["", "k_per_yr = 0.05\nlinf_cm = 100"])
def test_a_life_that_no_likely_stock_could_give_still_leaves_stocks_to_draw(tmp_path, growth):
    (tmp_path / "s.toml").write_text(f"tmax_days = 9\n{growth}", encoding="utf-8")
    _, (one,) = drawn_like(tmp_path / "s.toml")
    assert one.scenario.stock.steps == 48


@pytest.mark.parametrize("t0", [-0.02, 0.03])
def test_init_gives_a_squid_steps_and_a_hake_none(cli, t0):
    Path("squid.toml").write_text(SQUID.format(t0=t0), encoding="utf-8")
    cli("init", "mine", "--from", "squid.toml")
    study = studies.load_study("mine.toml")
    # Where M is inverse to length, that of hatchlings is too high for any step.
    assert all("falls with size" in caution for caution in study.cautions)
    for scenario in study.scenarios.values():
        assert (scenario.stock.steps, scenario.stock.recruitment.age) == (24, 0)
        assert scenario.stock.maturity.tmat_yr < 0.35
        assert scenario.scored_ages()[-1] < 0.75
    Path("hake.toml").write_text("tmax_yr = 18\nlinf_cm = 85\nk_per_yr = 0.17", encoding="utf-8")
    cli("init", "other", "--from", "hake.toml")
    assert "steps" not in Path("other.toml").read_text(encoding="utf-8")


def test_lines_of_m_at_age_are_whole_where_another_scenario_has_finer_steps(monkeypatch):
    study = studies.Study(
        stock=shark(years=3, growth={"length_sd_cm": 0}),
        truth={"ages": [1, 4]},
        factors={"stock.steps_per_year": [2, 1]},
        estimators=["hamel_cope_2022"],
        replicates=2,
    )
    results = studies.run(study, jobs=1)
    monkeypatch.setattr(performance, "finish", lambda figure, *_: figure)
    for draw in (performance.m_at_age, performance.m_at_age_by_estimator):
        (figure,) = draw(results)
        assert figure.axes[-1].lines[1].get_xdata().tolist() == [1, 2, 3, 4]
