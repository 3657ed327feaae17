"""Tag results in Python, and their pages. The data of tests/cases are made up, with M 0.2."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import CASES

from studies import (
    Cancelled,
    InputError,
    ReadOptions,
    analyse,
    fit_cohort_files,
    fit_tag_files,
    plant_test_estimates,
    simple_tag_estimates,
)

pytestmark = [pytest.mark.filterwarnings("ignore::studies.Note"), pytest.mark.usefixtures("here")]
SOUND = CASES / "tag_survival_by_year"
BATCHES = "plant,seeded,recovered,colour\nA,100,50,x\nA,100,30,x\nB,100,70,x\n"


def tables(case=SOUND):
    return {path.stem: pd.read_csv(path) for path in case.glob("*.csv")}


def by_sex(with_returns="F"):
    """Write a folder with releases of both sexes, and recoveries of only those named."""
    Path("t").mkdir()
    sexes = {"releases": "FM", "recoveries": with_returns}
    for name, rows in tables().items():
        if name in sexes:
            rows = pd.concat([rows.assign(sex=sex) for sex in sexes[name]])
        rows.to_csv(f"t/{name}.csv", index=False)
    return "t"


@pytest.mark.parametrize(("fit_files", "fields"), [(fit_tag_files, 5), (fit_cohort_files, 4)])
def test_results_are_a_list_of_named_tuples_that_show_themselves(fit_files, fields):
    results = fit_files(by_sex(), options=ReadOptions(by=("sex",)), starts=1)
    females, males = results
    labels, headline, fit, *_ = females
    assert (isinstance(results, list), len(females)) == (True, fields)
    assert (labels, headline["M"]) == ({"sex": "F"}, fit.m)
    assert females._asdict()["fit"] is fit
    assert repr(results).endswith(": caution, 2 rows, 1 caution>")
    assert len(repr(females)) < 100
    (message,) = results.messages
    assert (message.about, message.level) == ("sex M", "caution")
    assert "no tag was recovered" in message.text
    assert pickle.loads(pickle.dumps(males)).figures["status"] == "out of range"
    assert [label.get_text() for label in results.figure().axes[0].get_yticklabels()] == [
        "sex F: M"
    ]
    assert females.figure().axes[0].get_ylabel() == "Recoveries"


def test_groups_may_all_fail_but_a_lone_fit_is_refused():
    results = fit_cohort_files(by_sex("FM"), options=ReadOptions(by=("sex",)), fishing="catch")
    assert [result.figures["status"] for result in results] == ["out of range"] * 2
    with pytest.raises(InputError, match="catch"):
        fit_cohort_files("t", fishing="catch")


@pytest.mark.parametrize(
    ("fit_files", "task", "settings"),
    [
        (fit_tag_files, "Groups", {}),
        (fit_tag_files, "Bootstrap", {"bootstrap": 20, "starts": 1}),
        (fit_tag_files, "Posterior", {"draws": 100, "starts": 1}),
        (fit_cohort_files, "Bootstrap", {"bootstrap": 20}),
        (simple_tag_estimates, "tag_hoenig", {"bootstrap": 20}),
    ],
)
def test_a_callback_can_cancel(fit_files, task, settings):
    def progress(name, done, total):
        if name == task and done == (2 if total == 20 else 0):
            raise Cancelled

    with pytest.raises(Cancelled):
        fit_files(SOUND, progress=progress, **settings)


def test_python_values_do_as_typed_text_does():
    values = {"reporting": 0.5, "tag_survival": 1, "m_from": [2004], "season": {"all": (0, 1)}}
    typed = {"reporting": "50%", "tag_survival": "1", "m_from": "2004", "season": "all=0,1"}
    one, other = (
        analyse("fit-tags", CASES / "no_effort", fishing="constant", **given)
        for given in (values, typed)
    )
    pd.testing.assert_frame_equal(one.table, other.table)
    assert one.table["M (2004-2006)"][0] == pytest.approx(0.2, abs=0.003)
    with pytest.raises(InputError, match="`reporting`: it must be from 0 to 1"):
        analyse("fit-tags", SOUND, reporting=43)


def test_starts_default_by_model_unless_given():
    def starts(**settings):
        return analyse("fit-tags", SOUND, **settings).table["starts"][0]

    assert [starts(), starts(method="cohort"), starts(method="cohort", starts=6)] == [6, 3, 6]


def test_a_caution_names_the_keyword_that_mends_it():
    Path("m.csv").write_text(
        "year,released,2015,2016\n2015,1200,119,80\n2016,1000,,129\n", encoding="utf-8"
    )
    (result,) = fit_cohort_files("m.csv", reporting=0.5, released_at="start")
    assert [(m.level, m.setting) for m in result.messages] == [("caution", "tag_survival")]
    assert result.messages[0].text.startswith("Assuming no tagging mortality.")
    messages = simple_tag_estimates("m.csv", efficiency=0.5).attrs["messages"]
    assert any(message.about == "tag_hoenig" for message in messages)
    assert "it is not M" in messages[-1].text


@pytest.mark.parametrize(
    ("settings", "main_figure", "words"),
    [
        ({"starts": 1}, "recoveries", ["M is 0.200 per year", "k = 2.5", "Liljestrand et al"]),
        ({"method": "cohort", "shedding_per_yr": 0.05}, "recoveries", ["M is 0.150", ">0.05<"]),
        ({"simple": True}, "estimates", ["Assumed for tag_hoenig", "Brownie et al. (1985)."]),
    ],
)
def test_a_page_has_what_a_review_panel_needs(unpainted, settings, main_figure, words):
    report = analyse("fit-tags", SOUND, out="o", **settings)
    page = Path("o/tags.html").read_text(encoding="utf-8")
    subjects = ["Reporting rate", "Tagging mortality", "Shedding per year", "Mixing"]
    sections = ["and assumptions</h2>", "Goodness of fit</h2>", "References</h2>", "Scatter"]
    assert [text for text in (*words, *subjects, *sections) if text not in page] == []
    assert report.figures[0] == main_figure
    assert {path.stem for path in Path("o").glob("*.png")} == set(report.figures)


def test_a_failed_fit_s_page_quotes_no_estimate(unpainted):
    report = analyse("fit-tags", CASES / "no_effort", reporting=0.2, out="o")
    page = Path("o/tags.html").read_text(encoding="utf-8")
    assert (report.status, "The fit failed." in page, "<b>M is" in page) == (
        "at bound",
        True,
        False,
    )


def test_plant_tests_have_a_figure_a_page_and_their_messages(cli):
    Path("p.csv").write_text(BATCHES, encoding="utf-8")
    (message,) = plant_test_estimates("p.csv").attrs["messages"]
    assert "colour" in message.text
    axes = analyse("plant-tests", "p.csv").figure().axes[0]
    drawn = [line.get_xdata() for line in axes.lines]
    np.testing.assert_allclose(np.concatenate(drawn), [0.4, 0.5, 0.3, 0.7, 0.7])
    cli("plant-tests", "p.csv", "--out", "o")
    assert {path.suffix for path in Path("o").glob("plant_estimates.*")} == {
        ".csv",
        ".html",
        ".png",
    }


@pytest.mark.parametrize("kind", ["dictionary", "list"])
def test_data_frames_give_what_files_do(kind):
    frames = tables() if kind == "dictionary" else list(tables().values())
    pd.testing.assert_frame_equal(simple_tag_estimates(frames), simple_tag_estimates(SOUND))
    (cohorts,) = fit_cohort_files(frames, model_file={"fishing": "effort"})
    assert cohorts.figures == fit_cohort_files(SOUND, fishing="effort")[0].figures


def test_the_multi_state_model_takes_dictionaries_of_tables_and_of_settings():
    Path("m.toml").write_text('dispersion = "poisson"', encoding="utf-8")
    (from_files,) = fit_tag_files(SOUND, model_file="m.toml", starts=1)
    (from_frames,) = fit_tag_files(tables(), model_file={"dispersion": "poisson"}, starts=1)
    assert from_frames.figures == from_files.figures
    report = analyse("fit-tags", tables(), model={"dispersion": "poisson"}, starts=1)
    pd.testing.assert_frame_equal(report.table, from_files.report().table)


def test_plant_tests_take_a_data_frame():
    Path("p.csv").write_text(BATCHES, encoding="utf-8")
    from_frame = plant_test_estimates(pd.read_csv("p.csv"))
    pd.testing.assert_frame_equal(from_frame, plant_test_estimates("p.csv"))
