"""The command that reconstructs cohorts, and the commands that take its table."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up_assessments import write_lowestoft
from made_up_webs import WEB, times, write_web
from support import rows_of

import studies
from opmodel import AssessmentData, FoodWebData
from studies.predation.plots import mortality_figure
from studies.simulation.run.replay import write_record

pytestmark = pytest.mark.filterwarnings("ignore::studies.errors.Note")

VALUES = Path(__file__).parents[2] / "reference/vpa_values.json"
WORKED = json.loads(VALUES.read_text(encoding="utf-8"))["worked_example"]
COLUMNS = ["species", "year", "age", "N", "F", "M1", "M2", "status", "reason"]


def by_year_and_age(rows, species, column):
    return rows[rows["species"] == species].pivot(index="year", columns="age", values=column)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("classic", "--no-tune"),
        ("classic_pope", "--no-tune --equation pope"),
        ("classic_tuned", "--method msvpa"),
        ("msvpa_x", "--method msvpa-x --no-tune"),
        ("msvpa_x_without_response", "--method msvpa-x --no-tune --no-response"),
    ],
)
def test_the_worked_example_is_matched_from_its_files(cli, name, options):
    for file, table in WORKED["tables"].items():
        pd.DataFrame(table["rows"], columns=table["columns"]).to_csv(f"{file}.csv", index=False)
    rows = rows_of(cli, "vpa", ".", *options.split())
    assert list(rows) == COLUMNS
    tolerance = WORKED["tolerance_tuned" if "tuned" in name else "tolerance"]
    for species, expected in WORKED["results"][name].items():
        for key, column in {"numbers": "N", "f": "F", "m2": "M2"}.items():
            if key in expected or key == "m2":
                found = by_year_and_age(rows, species, column)
                np.testing.assert_allclose(found, expected[key], tolerance, 1e-9)


@pytest.mark.parametrize(
    ("run", "options"),
    [
        ("all_stomach_years", ()),
        ("stomachs_of_1982", ("--stomach-years", 1982)),
        ("stomachs_of_2012", ("--stomach-years", 2012)),
        ("fitted_stomachs", ("--stomachs", "stomachs_fitted.csv")),
    ],
)
def test_the_baltic_is_read_as_it_stands(cli, reference, run, options):
    values = json.loads(
        (reference / "reference/predation_values.json").read_text(encoding="utf-8")
    )["baltic"]
    rows = rows_of(cli, "vpa", reference / "data/baltic", *options)
    for species, expected in values["runs"][run].items():
        m2 = by_year_and_age(rows, species, "M2")
        np.testing.assert_allclose(m2.mean(), expected["mean_m2_by_age"], values["tolerance"])
        some = m2.loc[[1974, 1982, 2000, 2021], 1]
        np.testing.assert_allclose(some, expected["m2_age_1_in_1974_1982_2000_2021"], 1e-6)


def test_north_sea_cod_is_tuned_to_the_same_stock_from_any_start(cli, reference):
    cod = reference / "data/assessment/north_sea_cod"
    low, high = (rows_of(cli, "vpa", cod, "--m", "file", "--terminal-f", f) for f in (0.1, 1.5))
    np.testing.assert_allclose(low["N"], high["N"], 1e-4)
    z = low["F"] + low["M1"]
    caught = (low["N"] * low["F"] / z * -np.expm1(-z)).to_numpy().reshape(52, 6)
    np.testing.assert_allclose(caught, np.loadtxt(cod / "cn.dat", skiprows=5), 1e-9)


def test_simulated_tables_give_back_the_true_m(cli):
    cli("simulate", "predation", "--out", "sim")
    truth = json.loads(Path("sim/truth.json").read_text(encoding="utf-8"))["M_at_age"]
    for options in ((), ("--method", "msvpa-x", "--no-response")):
        rows = rows_of(cli, "vpa", "sim", "--species", "menhaden", *options)
        assert set(rows["status"]) == {"ok"}
        m = rows["M1"] + rows["M2"]
        np.testing.assert_allclose(m.groupby(rows["age"]).mean(), truth, 1e-8)


def test_lowestoft_files_give_the_stock_under_each_m(cli, tmp_path):
    write_lowestoft(tmp_path, cn="2001 2004\n1 3\n1\n10 20 5\n0 30 10\n12 9 8\n8 7 2")
    assert "--no-tune needs --terminal-f" in cli("vpa", ".", "--no-tune", code=2).err
    options = ("vpa", ".", "--no-tune", "--terminal-f", "0.3,0.6", "--f-ratio", 0.5)
    found = json.loads(cli(*options, "--m", 0.2, "--m", "x2", "--format", "json").out)
    assert "F in the last year is assumed (0.3 to 0.6)" in found["assumptions"][-1]
    assert {(row["M1"], row["M2"]) for row in found["at_age"]} == {(0.2, 0)}
    last = pd.DataFrame(found["by_year"]).query("year == 2004").set_index("m_source")
    f, catch, weight = np.array([0.3, 0.6, 0.3]), np.array([8, 7, 2]), np.array([1, 2, 6])
    for label, m in (("0.2", 0.2), ("x2", 1.0)):
        numbers = catch * (f + m) / f / -np.expm1(-f - m)
        assert last.loc[label, "biomass"] == pytest.approx(numbers @ weight)
    shown = cli(*options, "--out", "out").out
    assert re.search(r"x0.5 +0.175 +[\d.]+ +-\d+%", shown)
    assert re.search(r"x1.5 +0.525 +[\d.]+ +\+\d+%", shown)
    assert Path("out/vpa_by_m.png").exists()


def test_lowestoft_years_and_ages_are_cut_and_pooled_as_by_hand(cli, tmp_path):
    options = ("vpa", ".", "--m", "file", "--terminal-f", 0.4, "--format", "json")
    write_lowestoft(
        tmp_path,
        cn="2001 2004\n0 3\n1\n0 10 15 5\n0 20 30 0\n0 12 4 4\n0 0 0 0",
        nm="2001 2004\n0 3\n2\n1 0.5 0.4 0.2",
        sw="2001 2004\n0 3\n2\n0 1 2 6",
        survey="Q1\n2001 2003\n1 1 0 0\n1 3\n1 50 20 9\n1 60 31 2\n1 45 9 7",
    )
    assert "with --years or --ages" in cli(*options, code=2).err
    assert "two or more of its ages, 0-3" in cli(*options, "--ages", "1-4", code=2).err
    cut = (*options, "--years", "2001-2003", "--ages", "1-2")
    pooled = json.loads(cli(*cut).out)
    dropped = json.loads(cli(*cut, "--no-plus-group", "--no-tune").out)
    assert [row["M1"] for row in dropped["at_age"]] == [0.5, 0.4] * 3
    write_lowestoft(
        tmp_path,
        cn="2001 2003\n1 2\n1\n10 20\n20 30\n12 8",
        nm="2001 2003\n1 2\n1\n0.5 0.35\n0.5 0.4\n0.5 0.3",
        sw="2001 2003\n1 2\n1\n1 3\n1 2\n1 4",
        survey="Q1\n2001 2003\n1 1 0 0\n1 2\n1 50 29\n1 60 33\n1 45 16",
    )
    by_hand = json.loads(cli(*options).out)
    for table in ("at_age", "by_year", "surveys"):
        pd.testing.assert_frame_equal(pd.DataFrame(pooled[table]), pd.DataFrame(by_hand[table]))


def test_the_table_feeds_by_year_and_assess_as_it_stands(cli):
    write_record(FoodWebData.example(), Path("sim"))
    write_record(replace(AssessmentData.example(), year=np.arange(11, 31)), Path("sim"))
    Path("m.csv").write_text(cli("vpa", "sim", "--format", "csv").out, encoding="utf-8")
    own = pd.read_csv("m.csv").query("species == 'herring'")
    m = (own["M1"] + own["M2"]).to_numpy()
    extend = ("by-year", "--predation", "m.csv", "--start", 0)
    assess = ("assess", "sim/assessment", "--m", "m.csv", "--starts", 1, "--profile-points", 0)
    for command in (extend, assess):
        assert "it has herring, cod; pick one with --species" in cli(*command, code=2).err
    assert not cli(*extend, "--species", "herring").err
    extended = rows_of(cli, *extend, "--species", "Herring")
    np.testing.assert_allclose(extended["M"], [*m[:10], *m])
    assert set(rows_of(cli, *extend, "--by", "species")["species"]) == {"herring", "cod"}
    fitted = json.loads(cli(*assess, "--species", "herring", "--format", "json").out)
    assert fitted["M"] == pytest.approx(m[-10:].mean())


def test_a_caution_is_in_every_format_and_reaches_the_next_command(cli):
    write_web(stomachs=times(0.9, "share"))
    options, doubt = ("vpa", "web", "--species", "HERRING"), "add up to only 0.9"
    found = json.loads(cli(*options, "--format", "json").out)
    assert (found["converged"], found["status"]) == (True, "caution")
    assert doubt in found["reason"]
    shown = cli(*options, "--out", "out")
    assert Path("out/vpa.html").read_text(encoding="utf-8").count("stomachs of cod") == 1
    assert "Caution: stomachs of cod" in shown.out
    assert shown.err.count("stomachs of cod") == 1
    Path("m.csv").write_text(cli(*options, "--format", "csv").out, encoding="utf-8")
    assert set(pd.read_csv("m.csv")["species"]) == {"herring"}
    extended = rows_of(cli, "by-year", "--predation", "m.csv", "--start", 20)
    assert all(doubt in reason for reason in extended["reason"])


def test_the_m_of_a_species_that_is_not_eaten_is_drawn_inside_its_panel(here, monkeypatch):
    monkeypatch.setattr("studies.output.style.finish", lambda figure, *_: figure)
    result = studies.vpa(write_web())
    cod = result.fits[-1]
    cod = replace(cod, m1=np.full_like(cod.m1, 0.2), m2=np.zeros_like(cod.m2))
    assert mortality_figure(result, cod, 0).axes[0].get_ylim()[1] > 0.205


def test_a_dictionary_of_tables_gives_the_same_as_its_folder(here):
    folder = write_web()
    tables = {path.stem: pd.read_csv(path) for path in Path(folder).glob("*.csv")}
    stomachs = tables.pop("stomachs")
    result = studies.vpa(tables, stomachs=stomachs, tune=False)
    pd.testing.assert_frame_equal(result.table, studies.vpa(folder, tune=False).table)
    assert repr(result).startswith("<Reconstruction 'Classic MSVPA: the given data': ok")
    assert any("F in the last year is assumed" in message.text for message in result.messages)
    assert result.report().figures[0] == "vpa_mortality"


@pytest.mark.parametrize(
    ("m", "labels", "status"),
    [(0.2, ["0.2"], "ok"), ("x2", ["x2"], "caution"), ([0.2, "file"], ["0.2", "file"], "caution")],
)
def test_m_from_python_and_a_doubt_of_the_files_m(here, m, labels, status):
    report = studies.analyse("vpa", write_web(), method="single", m=m, tune=False)
    assert [run.m.label for run in report.result.runs] == labels
    assert report.status == status
    assert sum("taken as the whole of M" in message.text for message in report.messages) == 1


def test_stomach_years_may_be_a_range(here):
    (year,) = {int(year) for eater in WEB.eaters if eater.stomachs for year in eater.stomachs.year}
    report = studies.analyse("vpa", write_web(), stomach_years=range(year, year + 1))
    assert any(f"stomachs of {year}." in message.text for message in report.messages)


def test_progress_counts_each_m_and_can_cancel(here):
    calls = []

    def watch(name, done, total):
        calls.append((done, total))
        if done == 2:
            raise studies.Cancelled

    with pytest.raises(studies.Cancelled):
        studies.vpa(write_web(), "single", progress=watch)
    assert calls == [(0, 5), (1, 5), (2, 5)]


def test_a_folder_that_cannot_be_used_is_refused_before_any_fit(cli, monkeypatch):
    monkeypatch.setattr("studies.predation.analysis.fit_vpa", None)
    folder = Path(write_web())
    (folder / "stomachs.csv").rename(folder / "vpa.csv")
    for stomachs in ("vpa.csv", folder / "vpa.csv"):
        ran = cli("vpa", folder, "--stomachs", stomachs, "--out", folder, code=2)
        assert "would be written over" in ran.err
    with pytest.raises(studies.InputError, match="where a folder is needed"):
        studies.vpa(folder, out=folder / "vpa.csv")


def test_predators_in_thousands_are_doubted(here):
    write_web(stocks=times(0, "ration_kg"), predators=times(1e-3, "numbers"))
    assert "predators take only" in studies.vpa("web").verdict.reason


def test_the_folder_holds_one_run_and_a_failure_leaves_no_numbers(cli):
    name = "=1+1 <b>$\\x$"
    write_record(replace(WEB, predators=[replace(WEB.predators[0], name=name)]), Path())
    cli("vpa", "food_web", "--species", "herring", "--out", "out")
    page = Path("out/vpa.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == len(list(Path("out").glob("*.png"))) == 5
    assert "&lt;b&gt;$" in page
    assert "Seen in a published program" in page
    eaten = pd.read_csv("out/vpa_eaten.csv").groupby("predator")["eaten_kg"].sum()
    rows = pd.read_csv("out/vpa.csv")
    z = rows["F"] + rows["M1"] + rows["M2"]
    died = rows["N"] * rows["M2"] / z * -np.expm1(-z)
    assert eaten[["cod", f"'{name}"]].sum() == pytest.approx(died @ WEB.named().weight_kg.ravel())

    write_web(predators=times(1e5, "numbers"))
    found = json.loads(cli("vpa", "web", "--out", "out", "--format", "json").out)
    assert (found["converged"], found["status"]) == (False, "not converged")
    assert "times the weight of herring that is caught" in found["reason"]
    assert not {"at_age", "by_year", "eaten"} & found.keys()
    assert not list(Path("out").glob("*.png"))
    assert "No result (not converged)" in Path("out/vpa.html").read_text(encoding="utf-8")
    assert pd.read_csv("out/vpa.csv")[COLUMNS[1:7]].isna().all(axis=None)
    extend = ("by-year", "--predation", "out/vpa.csv", "--species", "cod", "--start", 1)
    assert "since its fit failed" in cli(*extend, code=2).err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--m 0.2", "--m is for --method single"),
        ("--method single --m 0,2", "give file, a number such as 0.2"),
        ("--method single --m x0", "it must be above 0"),
        ("--no-response", "--no-response has no use with --method msvpa"),
        ("--no-plus-group", "plus_group is a column"),
        ("--ages 1-3", "are for Lowestoft files"),
        ("--species hering", "did you mean 'herring'"),
        ("--tune", "there is no survey to tune to"),
        ("--terminal-f 40", "at most 10"),
        ("--terminal-f 0,5", "write decimals with a point"),
        ("--f-ratio 0", "f_ratio is 0"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(cli, options, message):
    assert message in cli("vpa", write_web(survey=None), *options.split(), code=2).err
