"""The life-history commands from Python, and what their results show."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest
from fixtures.released_outputs.commands import INPUTS

import studies
from estimators import LognormalPrior
from studies.life_history import reproduction
from studies.life_history.report import reasons_of

pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")
HAKE = {"tmax_yr": 18, "linf_cm": 85, "k_per_yr": 0.17, "t0_yr": -0.6, "lw_a": 0.006, "lw_b": 3}


def frame(name):
    return pd.read_csv(INPUTS / f"{name}.csv")


@pytest.mark.parametrize(
    ("command", "source", "typed", "values"),
    [
        (
            "compare",
            HAKE,
            {"ages": "1-3", "cv": "tmax_yr=0.2"},
            {"ages": range(1, 4), "cv": {"tmax_yr": 0.2}},
        ),
        ("prior", HAKE, {"add": "tags=0.9,0.2"}, {"add": {"tags": (0.9, 0.2)}}),
        ("prior", None, {"add": "tags=0.9,0.2"}, {"add": {"tags": LognormalPrior(0.9, 0.2)}}),
        (
            "schedule",
            HAKE,
            {"scale": "mean", "target": "0.3", "over": "2-5", "groups": "1-2,3+"},
            {"scale": "mean", "target": 0.3, "over": (2, 5), "groups": [(1, 2), (3, None)]},
        ),
        (
            "by-year",
            None,
            {"predation": str(INPUTS / "predation-m.csv"), "start": "2016"},
            {"predation": frame("predation-m"), "start": 2016},
        ),
    ],
)
def test_python_values_do_as_typed_text_does(command, source, typed, values):
    expected = studies.analyse(command, source, **typed).table
    pd.testing.assert_frame_equal(studies.analyse(command, source, **values).table, expected)


@pytest.mark.parametrize(
    ("call", "data", "table", "figure"),
    [
        (studies.compare, "stocks", "estimates", "constant_m"),
        (studies.by_year, "growth-by-year", "m_by_year", "m_by_year"),
        (lambda data: studies.schedule(at_age=data), "weights-at-age", "m_at_age", "m_at_age"),
        (studies.prior, "fish", "prior", "prior"),
        (studies.fit_fish, "fish", "inputs", "growth"),
    ],
)
def test_any_source_gives_a_result_with_a_page(
    call, data, table, figure, tmp_path, few_draws, unpainted
):
    path = INPUTS / f"{data}.csv"
    result = call(path)
    report = result.report()
    for source in (frame(data), io.BytesIO(path.read_bytes())):
        pd.testing.assert_frame_equal(call(source).report().table, report.table)
    assert len(repr(result)) < 120
    assert report.tables[table] is report.table
    page = report.save(tmp_path).read_text(encoding="utf-8")
    assert "Method and assumptions" in page
    assert (tmp_path / f"{figure}.png").exists()


def test_falling_years_from_python_are_refused():
    settings = {"predation": frame("predation-m"), "method": "regression"}
    with pytest.raises(studies.InputError, match="`shape_years` must rise"):
        studies.analyse("by-year", frame("growth-by-year"), shape_years=(2020, 2019), **settings)


def test_a_page_says_how_the_level_was_set_and_cites_both_estimators(tmp_path, unpainted):
    result = studies.schedule(HAKE, scale="age", reference_age=3, target="hamel_cope_2022")
    page = result.report().save(tmp_path).read_text(encoding="utf-8")
    assert "M at age 3 is that of hamel_cope_2022" in page
    assert "longevity-based prior" in page
    assert "Lorenzen (1996)" in page


def test_a_dictionary_leaves_the_options_for_reading_to_the_table_by_age():
    sizes = pd.DataFrame({"age": [1, 2, 3], "w": [50, 200, 400]})
    report = studies.analyse("schedule", HAKE, at_age=sizes, column={"weight_g": "w"})
    assert report.table["age"].tolist() == [1, 2, 3]


def test_results_keep_their_messages_which_name_keywords():
    result = studies.compare(HAKE, ["hoenig_1983"], ages=[1, 2])
    assert [(m.level, m.setting) for m in result.messages] == [("note", "time_of_year")]
    conflict = studies.prior(add={"a": LognormalPrior(0.9, 0.1), "b": LognormalPrior(0.2, 0.1)})
    assert [(m.level, m.about) for m in conflict.messages] == [("caution", "combined")]
    assert conflict.report().status == "caution"


def test_a_failed_group_is_a_caution_about_that_group():
    stocks = pd.DataFrame({"area": ["N", "S"], "tmax_yr": [10, None], "temp_c": [9, 9]})
    report = studies.analyse("prior", stocks, by="area", estimator="hamel_cope_2022")
    (caution,) = (message for message in report.messages if message.level == "caution")
    assert caution.about.startswith("area S")
    assert caution.text.startswith("missing input")


def test_a_fit_without_data_is_only_a_note(few_draws):
    fish = frame("fish")[["age", "length_cm"]]
    report = studies.analyse("fit-fish", fish)
    lacking = [message for message in report.messages if "no fit of length weight" in message.text]
    assert [message.level for message in lacking] == ["note"]
    assert "missing input" not in report.statuses


def test_many_stocks_with_many_cautions_show_briefly():
    stocks = pd.DataFrame({"tmax_yr": 10, "tmax_yr_caution": [f"doubt {n}" for n in range(1000)]})
    result = studies.compare(stocks, ["hoenig_1983"])
    assert len(result.messages) == 1000
    assert len(str(result)) < 1500
    assert len(result.report().text()) < 6000
    assert len(json.loads(result.report().text("json"))[0]["messages"]) == 1000


def test_a_reason_is_given_once_for_the_names_that_have_it_at_the_same_ages():
    cells = [("a", 1), ("a", 2), ("a", 4), ("b", 1), ("c", 1)]
    rows = pd.DataFrame(cells, columns=["estimator", "age"]).assign(status="caution", reason="odd")
    assert list(map(str, reasons_of(rows, ["estimator", "age"]))) == [
        "caution (a; age 1-2, 4): odd",
        "caution (b and c; age 1): odd",
    ]


@pytest.mark.parametrize(
    ("call", "source"),
    [
        (studies.compare, HAKE),
        (studies.prior, HAKE),
        (studies.schedule, HAKE),
        (studies.by_year, INPUTS / "growth-by-year.csv"),
        (studies.fit_fish, INPUTS / "fish.csv"),
    ],
)
def test_progress_can_cancel(call, source, few_draws):
    def cancel(name, done, total):
        if done:
            raise studies.Cancelled

    with pytest.raises(studies.Cancelled):
        call(source, progress=cancel)


def test_reproduce_saves_a_page_and_flags_what_is_unexplained(cli, monkeypatch, unpainted):
    cells = [reproduction.Cell("SEDAR 20, T", "M", "age 1", 0.2, 0.3, 0.01)]
    monkeypatch.setattr(reproduction, "all_cells", lambda: cells)
    cli("reproduce", "--out", "o", code=1)
    page = Path("o/reproduce.html").read_text(encoding="utf-8")
    assert "unexplained, at age 1" in page
    assert "Status: caution" in page
    assert pd.read_csv("o/cells.csv")["status"].tolist() == ["UNEXPLAINED"]
