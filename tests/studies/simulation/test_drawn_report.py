"""What a reader sees of a drawn study, against plain versions and errors that are known."""

import html
import itertools
import math
import re
import runpy
import statistics
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import constant, shark

from estimators import estimator
from opmodel.core.settings import merged
from studies import Study, load_study, open_results, run
from studies.output.blocks import Bullets, Folded
from studies.simulation.report import drawn, sections
from studies.simulation.report.answers import answers
from studies.simulation.report.subject import Subject, truth_in_words
from studies.simulation.report.terminal import terminal_text
from studies.simulation.results import drawn as oldest_age
from studies.simulation.results import layout
from studies.simulation.results.comparisons import judge
from studies.simulation.results.drawn import ALL_STOCKS, EVERYTHING, Condition, bands_of
from studies.simulation.results.ranking import places

STOCKS = 150
SCRIPT = "<script>x</script>"
KNOWN = {"fish": 10, "known_parameters": True}


# The stock's GSI is its true M, so these know the answer, and err by design with the temperature.
@estimator(id="cold", title="Cold")
def cold(gsi, temp_c):
    return gsi * math.exp(temp_c / 20)


@estimator(id="warm", title="Warm")
def warm(gsi, temp_c):
    return gsi * math.exp(temp_c / 25 - 0.8)


@estimator(id="double", title="Double")
def double(gsi):
    return 2 * gsi


@estimator(id="half", title="Half")
def half(gsi):
    return gsi / 2


@estimator(id="frail", title="Frail")
def frail(gsi, temp_c):
    if temp_c > 15:
        raise ValueError("too warm")
    return gsi * 1.001


def made_study(**changes):
    m = {"formula": "M"}
    study = {
        "draws": {
            "M": {"distribution": "log-uniform", "min": 0.1, "max": 0.9, "title": "True M"},
            "heat": {"distribution": "uniform", "min": 0, "max": 20, "title": "Heat"},
            "sea": {"choose": ["north", SCRIPT], "title": "Sea"},
        },
        "stock": shark(mortality=constant(m), gsi=m, temp_c={"formula": "heat"}, years=5)
        | {"litter": None},
        "sampling": KNOWN,
        "truth": {"ages": [1, {"formula": "1 + 1 / M"}]},
        "estimators": [cold, warm, double, half, frail],
        "replicates": STOCKS,
    }
    return Study(**study | changes)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drawn")
    comparisons = [{"question": "Is half better?", "estimators": ["half"], "reference": "double"}]
    run(made_study(comparisons=comparisons), jobs=1, out=folder)
    return folder


@pytest.fixture(scope="module")
def results(folder):
    return open_results(folder)


def words_of(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def test_errors_in_each_band_are_those_of_a_plain_loop(results, folder):
    formulas = {
        "cold": lambda heat: heat / 20,
        "frail": lambda heat: None if heat > 15 else math.log(1.001),
    }
    table = pd.read_csv(folder / layout.ERRORS_BY_DRAW)
    assert set(table["draw"]) == {"M", "heat", "sea"}
    assert set(table.groupby(["draw", "estimator"])["stocks"].sum()) == {STOCKS}
    draws = results.draws
    for row in table[table["estimator"].isin(formulas)].itertuples():
        value = draws[f"draw_{row.draw}"]
        if row.draw == "sea":
            within = value == row.band
        else:
            within = value.between(row.low - 1e-9, row.high + 1e-9)
        errors = [formulas[row.estimator](heat) for heat in draws["draw_heat"][within]]
        made = [error for error in errors if error is not None]
        assert row.stocks == len(errors)
        assert row.failure_rate == pytest.approx(1 - len(made) / len(errors))
        if len(made) < 3:
            assert made or np.isnan([row.log_error, row.log_bias]).all()
            continue
        squares = [1 if error is None else error**2 for error in errors]
        size, count = math.sqrt(statistics.fmean(squares)), len(made)
        without_each = [np.std(np.delete(made, at), ddof=1) for at in range(count)]
        plain = {
            "log_error": size,
            "log_error_mcse": statistics.stdev(squares) / math.sqrt(len(squares)) / (2 * size),
            "log_bias": statistics.fmean(made),
            "log_bias_mcse": statistics.stdev(made) / math.sqrt(count),
            "log_sd": statistics.stdev(made),
            "log_sd_mcse": math.sqrt((count - 1) * np.var(without_each)),
        }
        assert {name: getattr(row, name) for name in plain} == pytest.approx(plain, abs=1e-7)


def test_the_choice_follows_the_conditions_and_leaves_out_what_tells_of_m(results, folder):
    table = results.which_to_use
    assert set(table["condition"]) == {ALL_STOCKS, "Heat", "Sea"}
    assert "Not used to choose: “True M”" in words_of(folder)
    by_heat = table[(table["condition"] == "Heat") & (table["data"] == EVERYTHING)]
    bands = [own for _, own in by_heat.groupby("band", sort=False)]
    assert [own.loc[own["tied"], "estimator"].tolist() for own in (bands[0], bands[-1])] == [
        ["frail"],
        ["warm"],
    ]
    assert not bands[-1].set_index("estimator")["ranked"]["frail"]
    overall = table[(table["condition"] == ALL_STOCKS) & (table["data"] == EVERYTHING)]
    for name in ("estimator", "tied", "ranked"):
        assert overall[name].tolist() == results.ranking[name].tolist()
    assert len(pd.read_csv(folder / layout.WHICH_TO_USE)) == len(table)


def test_a_tie_is_judged_on_the_same_stocks():
    rng = np.random.default_rng(1)
    errors = rng.normal(0, 0.4, 400)
    # The second is worse in every stock, by little. The third is worse by more, but by luck alone.
    luck = rng.normal(0, 0.4, 400)
    squares = np.array([errors, 1.01 * errors, 1.03 * luck * errors.std() / luck.std()]) ** 2
    table = places(squares, np.zeros(squares.shape, dtype=bool))
    assert table["tied"].to_dict() == {0: True, 1: False, 2: True}
    resampled = np.sqrt(squares[:, rng.integers(400, size=(1000, 400))].mean(axis=2))
    assert table["behind_mcse"][2] == pytest.approx(np.std(resampled[2] - resampled[0]), rel=0.1)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e6, 1e6) | st.sampled_from([0.0, 1.0, math.nan]), max_size=200))
def test_each_stock_with_a_value_is_in_one_band(values):
    bands = bands_of(Condition("x", "X", pd.Series(values, dtype=float)))
    members = sorted(at for band in bands for at in band.members)
    assert members == [at for at, value in enumerate(values) if not math.isnan(value)]
    assert all(one.high < other.low for one, other in itertools.pairwise(bands))
    assert len({band.label for band in bands}) == len(bands)


def test_a_narrow_range_is_still_cut_into_equal_bands():
    bands = bands_of(Condition("x", "X", pd.Series(np.linspace(100.1, 100.2, 500))))
    assert [len(band.members) for band in bands] == pytest.approx([100] * 5, abs=25)


def test_twice_and_half_count_alike_in_the_table_and_in_a_comparison(results):
    text = terminal_text(results)
    assert re.search(r"double +0\.693 \(0\.000\) +2\.00 +\+0\.693", text)
    assert re.search(r"half +0\.693 \(0\.000\) +2\.00 +-0\.693", text)
    assert f"over {STOCKS} drawn stocks" in text
    assert not re.search("CV|Relative bias|true M - 1", text)
    subject = Subject(results)
    (row,) = judge(results, subject.comparisons[0]).to_dict("records")
    assert (row["verdict"], row["recovery"]) == ("not distinguishable", "no")
    assert row["bias_change"] == pytest.approx(-math.log(4))
    assert "Its log bias was -0.693." in answers(subject)[0].particulars


def test_the_page_does_not_speak_as_of_one_stock(results, folder):
    page, words = (folder / "report.html").read_text(encoding="utf-8"), words_of(folder)
    anchors = re.findall(r'<h2 id="(\w+)"', page)
    assert {"which", "where"} <= set(anchors)
    assert not {"age", "population", "real"} & set(anchors)
    assert not re.search("Table 2: true|Relative bias|like the one simulated|true M - 1", words)
    assert (
        f"that of its own scored ages. Its median is {results.draws['truth'].median():.3g}" in words
    )
    assert "Cold: its log bias goes most with “Heat”" in words
    assert "Double: its log bias" not in words
    assert "<script" not in page
    figures = [path.name for path in (folder / "figures").iterdir()]
    assert len(figures) == page.count("<img") == 4
    assert all(re.fullmatch(layout.FIGURE_FILES, name) for name in figures)


def test_a_factor_is_told_in_logs_and_each_scenario_has_its_own_figures(
    tmp_path, unpainted, untabulated
):
    factors = {"top": {"key": "draws.heat.max", "values": [4, 12], "title": "Warmest"}}
    comparisons = [{"question": "Does it matter?", "baseline": {"top": 4}}]
    study = made_study(factors=factors, comparisons=comparisons, estimators=[cold, half])
    results = run(study, replicates=8, jobs=1, out=tmp_path)
    means = results.draws.groupby("scenario", sort=False)["draw_heat"].mean() / 20
    words = words_of(tmp_path)
    assert f"mean log bias of Cold: {means.iloc[0]:+.3f} at" in words
    assert f"its log bias changed by {means.iloc[1] - means.iloc[0]:+.3f}." in words
    assert "uniform from 0 to 4" in words
    assert "uniform from 0 to 12" in words
    assert len(list((tmp_path / "figures").iterdir())) == 1 + 2 * 3


def test_stocks_that_share_their_m_keep_the_figures_by_age():
    fish = {"distribution": "uniform", "min": 50, "max": 90}
    study = Study(stock=shark(years=5), sampling={"fish": fish}, estimators=["lorenzen_1996"])
    subject = Subject(run(study, replicates=3, jobs=1))
    assert subject.shows_ages
    assert "ages 1 to 16" in truth_in_words(subject)


def test_hundreds_of_names_are_counted_and_not_listed():
    names = {"choose": [f"stock {number}" for number in range(300)], "title": "Name"}
    draws = made_study().settings["draws"] | {"sea": names}
    subject = Subject(run(made_study(draws=draws), replicates=20, jobs=1))
    text = str([*drawn.where(subject), *drawn.stocks(subject)])
    count = subject.results.draws["draw_sea"].nunique()
    assert f"“Name” has {count} values" in text
    assert not re.search(r"stock \d", text)


def test_a_fixed_study_shows_errors_in_logs_too_and_has_no_breakdown():
    stock = shark(mortality=constant(0.2), gsi=0.2, years=5)
    results = run(Study(stock=stock, sampling=KNOWN, estimators=[double]), replicates=2, jobs=1)
    (by_scenario,) = (section for section in sections.SECTIONS if section.anchor == "tables")
    assert "'+0.693 (0.000)', '0.693 (0.000)', '2.00'" in str(
        list(by_scenario.blocks(Subject(results)))
    )
    assert results.errors_by_draw.empty
    assert results.which_to_use.empty
    assert results.m_times_tmax.empty


@pytest.fixture(scope="module")
def many():
    return Subject(run(load_study("many-stocks"), replicates=60, jobs=1))


def test_a_stock_with_a_history_is_not_called_lightly_fished_for_its_first_f():
    history = {"years": 5, "peak_f_per_yr": 1, "last_f_per_yr": 1}
    study = load_study("many-stocks")
    stock = merged(study.settings["stock"], {"fishing": {"f_per_yr": 0, "history": history}})
    study = study.changed(stock=stock, estimators=["hoenig_1983"], replicates=4)
    assert run(study, jobs=1).m_times_tmax["kind"].tolist() == ["all"]


def test_m_times_the_oldest_age_is_that_of_the_draws(many):
    draws, table = many.results.draws, many.results.m_times_tmax.set_index("kind")
    product = draws["draw_M"] * draws["seen_tmax_yr"]
    for kind, own in {
        "all": product,
        "lightly fished": product[draws["draw_F_over_M"] <= 0.2],
    }.items():
        plain = [len(own), statistics.median(own), statistics.stdev(map(math.log, own))]
        assert table.loc[kind, ["stocks", "median", "log_sd"]].tolist() == pytest.approx(plain)
    said = [b for b in drawn.beside_real_stocks(many) if isinstance(b, Bullets)]
    assert "younger fish" not in str(said)
    design = str(list(drawn.stocks(many)))
    assert design.count("'Real stocks'") == 4


@pytest.mark.parametrize(
    ("median", "log_sd", "words"),
    [(7, 0.3, ["older", "less"]), (4, 0.6, ["younger", "more"]), (5.5, 0.45, [])],
)
def test_a_difference_from_real_stocks_is_told_the_right_way_round(median, log_sd, words):
    row = {"median": median, "median_mcse": 0.1, "log_sd": log_sd, "log_sd_mcse": 0.01}
    said = " ".join(drawn._differences(pd.DataFrame([row]), "stocks"))
    assert re.findall(r"(?:show|vary) (\w+)", said) == words


def test_the_table_of_choices_names_the_leader_and_the_best_of_the_rest(many):
    by_data, *_ = drawn.choice_tables(many, "base")
    _, use, _, size, following = by_data.rows[0]
    first, second = many.ranking.iloc[0], many.ranking[~many.ranking["tied"]].iloc[0]
    assert use.removeprefix("A tie: ").startswith(many.names[first["estimator"]])
    assert size == f"{math.exp(first['error']):.2f}"
    assert following == f"{many.names[second['estimator']]}: {math.exp(second['error']):.2f}"


def test_a_long_table_of_failures_is_folded_and_a_short_one_is_not(many, results, monkeypatch):
    monkeypatch.setattr(sections, "_MOST_FAILURES_OPEN", 2)
    (failures,) = (section for section in sections.SECTIONS if section.anchor == "failures")
    _, long = failures.blocks(many)
    _, short = failures.blocks(Subject(results))
    assert isinstance(long, Folded)
    assert len(short.rows) == 1


def test_only_estimators_that_the_data_can_feed_are_offered(many):
    offered = many.results.which_to_use.groupby("data")["estimator"].agg(set)
    assert offered["Only numbers at age, for a catch curve"] == {
        "chapman_robson",
        "weighted_regression",
    }
    without = offered["Growth, lengths and maturity, but no oldest age"]
    assert {"roff_1984", "gislason_2010", "mean_length_z"} <= without
    assert not {"lorenzen_to_mean", "combined_prior", "alverson_carney_1975"} & without


def test_the_real_figures_are_those_of_thens_table(reference, many):
    path = reference / "data/then_2015.csv"
    data = pd.read_csv(path, encoding="cp1252")
    complete = data.dropna(subset=["M", "K", "Linf", "tmax", "Temp"])
    product = complete["M"] * complete["tmax"]
    real = (oldest_age.REAL_COUNT, oldest_age.REAL_MEDIAN, oldest_age.REAL_LOG_SD)
    assert (len(product), round(product.median(), 1), round(np.log(product).std(), 2)) == real
    script = runpy.run_path(str(Path(__file__).parents[3] / "docs/make_which_estimator_page.py"))
    rows = {row[1]: row for row in script["errors"](many, script["real_scores"](many, path)).rows}
    error = np.sqrt((np.log(1.5 * data["K"] / data["M"]) ** 2).mean())
    assert rows["jensen_1996_k"][5] == f"{error:.2f}"
