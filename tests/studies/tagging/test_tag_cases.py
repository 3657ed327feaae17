"""The tag commands on files as users hold them. Those of tests/cases are made up, with M 0.2."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import CASES, table

from estimators import Status, get
from estimators.tagging.multistate.posterior import Posterior
from studies import InputError, ReadOptions, fit_tag_files, load_study, read_tags, replay, run
from studies.simulation.run.replay import write_record
from studies.tagging.results import multistate_headline

pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")
TABLES = ("releases", "recoveries", "effort", "efficiency")


@pytest.fixture
def simple(cli):
    def estimates(folder, *options):
        ran = cli("fit-tags", folder, "--simple", "--format", "csv", *options)
        return table(ran.out).set_index("estimator")

    return estimates


@pytest.fixture
def fit(cli):
    return lambda *given: json.loads(cli("fit-tags", *given, "--format", "json", "--starts", 2).out)


def changed(case="tag_survival_by_year", **changes):
    """Copy a case to the folder ``t``, passing the named tables through functions."""
    shutil.copytree(CASES / case, "t", dirs_exist_ok=True)
    for name, change in changes.items():
        change(pd.read_csv(f"t/{name}.csv")).to_csv(f"t/{name}.csv", index=False)
    return "t"


def by_month(rows):
    return rows.drop(columns="date").assign(year=range(2001, 2005), month="Oct")


@pytest.mark.parametrize("releases", [lambda rows: rows, by_month], ids=["dates", "months"])
def test_october_releases(cli, simple, releases):
    found = simple(changed("october_releases", releases=releases))
    np.testing.assert_allclose(found["estimate"], [0.2, 0.5, 0.5], atol=0.002)
    assert found["status"].tolist() == ["caution", "ok", "ok"]
    assert "9.0 months into theirs" in cli("fit-tags", "t", "--method", "fixed", code=2).err


def test_release_dates_that_only_the_recoveries_have(cli):
    changed("october_releases", releases=lambda rows: by_month(rows).drop(columns="month"))
    assert "give these releases their dates" in cli("fit-tags", "t", "--simple", code=2).err


def test_a_short_delay_is_a_caution_for_the_multi_state_model(fit):
    changed(releases=lambda rows: rows.assign(month=1, day=20))
    found = fit("t")
    assert (found["status"], found["converged"]) == ("caution", True)
    assert "19 days early" in found["reason"]


def test_years_without_returns(simple):
    found = simple(CASES / "years_without_returns").loc["tag_hoenig"]
    assert (round(found["estimate"], 4), found["status"]) == (0.2139, "caution")
    assert "year 2012, 2013" in found["reason"]
    assert found["lower"] < 0.2 < found["upper"]


def test_a_study_with_few_tags_keeps_its_estimates():
    cube = run(load_study(CASES / "few_tags_study.toml"), jobs=1).cube
    assert np.isfinite(cube["estimate"]).all()
    covered = ((cube["lower"] < 0.2) & (cube["upper"] > 0.2)).mean("replicate")
    assert (covered > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 40)).all()


def test_no_table_is_demanded_that_a_method_does_not_need(cli, simple):
    found = simple(CASES / "no_effort", "--efficiency", 0.5)
    np.testing.assert_allclose(found["estimate"], [0.2, 0.5, 0.5], atol=0.002)
    assert set(found["status"]) == {"ok"}
    found = simple(CASES / "no_effort")
    assert found["status"].tolist() == ["missing input", "ok", "ok"]
    assert "--efficiency" in found["reason"]["tag_hoenig"]
    assert "named effort" in cli("fit-tags", CASES / "no_effort", "--method", "fixed", code=2).err


def test_tag_survival_by_release(simple, fit):
    found = simple(CASES / "tag_survival_by_year")
    np.testing.assert_allclose(found["estimate"], [0.2, 0.5, 0.5], atol=0.002)
    found = fit(CASES / "tag_survival_by_year")
    assert (found["M"], found["status"]) == (pytest.approx(0.2, abs=0.002), "ok")


@pytest.mark.parametrize("case", ["october_releases", "no_effort", "tag_survival_by_year"])
def test_such_data_are_written_as_they_were_read(tmp_path, case):
    data = read_tags(CASES / case)[0]
    write_record(data, tmp_path)
    again = read_tags(tmp_path / "tags")[0]
    assert (again.release_delay, again.effort_known) == (data.release_delay, data.effort_known)
    np.testing.assert_array_equal(again.tag_survival, data.tag_survival)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"releases": lambda rows: rows.drop(columns="tag_survival")}, "no tag_survival"),
        ({"effort": lambda rows: rows[rows["year"] != 2005]}, "no row of effort for year 2005"),
        ({"efficiency": lambda rows: rows.assign(efficiency=[0.5] * 5 + [0])}, "left out"),
    ],
)
def test_a_guess_that_changes_m_is_a_caution_in_every_format(cli, simple, fit, changes, words):
    found = simple(changed(**changes))
    assert found["status"].tolist() == ["caution", "ok", "ok"]
    assert words in found["reason"]["tag_hoenig"]
    assert words in fit("t")["reason"]
    assert words in " ".join(cli("fit-tags", "t", "--starts", 1).out.split())
    assert (
        table(cli("fit-tags", "t", "--starts", 1, "--format", "csv").out)["status"][0] == "caution"
    )


def test_poor_sampling_and_a_lost_limit_are_cautions(monkeypatch):
    fit = fit_tag_files(CASES / "tag_survival_by_year", starts=2)[0].fit
    good = Posterior(np.full((4, 9), 0.2), 1.0, 900, 900, 0, 1.0)
    assert multistate_headline(fit, good)["status"] == "ok"
    assert multistate_headline(fit, replace(good, divergences=3))["status"] == "caution"
    assert replace(fit, start_objectives=(1.0, 9.0)).verdict.status == Status.CAUTION
    monkeypatch.setattr("estimators.optimize.optimiser._MOST_STEPS", 0)
    assert "profile interval" in get("tag_fixed")(tags=fit.data).reason


@pytest.mark.parametrize("header", ["Fangst", "tag_total", "R"])
def test_an_unrecognised_column_of_counts_is_asked_about(cli, simple, header):
    changed(recoveries=lambda rows: rows.rename(columns={"recovered": header}))
    assert "--column recovered=" in cli("fit-tags", "t", "--simple", code=2).err
    found = simple("t", "--column", f"recovered={header}")
    assert found["estimate"]["tag_hoenig"] == pytest.approx(0.2, abs=0.002)
    changed(releases=lambda rows: rows.rename(columns={"released": header}))
    assert "--column released=" in cli("fit-tags", "t", "--simple", code=2).err


def one_per_row(rows, count):
    single = rows.loc[rows.index.repeat(rows[count])].drop(columns=count)
    return single.assign(tag_id=range(len(single)))


def test_a_row_for_each_tag(simple):
    expected = simple(CASES / "years_without_returns")["estimate"]
    changed("years_without_returns", recoveries=lambda rows: one_per_row(rows, "recovered"))
    assert "taken as one tag" in simple("t")["reason"]["tag_brownie"]
    assert simple("t", "--one-per-row")["estimate"].equals(expected)
    one_per_row(pd.read_csv("t/releases.csv"), "released").to_csv("t/releases.csv", index=False)
    found = simple("t", "--one-per-row")
    assert found["estimate"].equals(expected)
    assert found["status"]["tag_brownie"] == "ok"


def spoiled(column, row, value):
    def spoil(rows):
        rows = rows.astype(object)
        rows.loc[row, column] = value
        return rows

    return spoil


def test_a_dirty_folder_is_reported_once_and_without_false_faults(cli):
    changed(
        releases=lambda rows: spoiled("year", 2, "2OO3")(spoiled("released", 1, "lots")(rows)),
        recoveries=lambda rows: spoiled("release_year", 0, 1999)(spoiled("year", 17, 2001)(rows)),
        effort=spoiled("effort", 5, "?"),
        efficiency=spoiled("efficiency", 3, 50),
    )
    report = cli("fit-tags", "t", code=2).err
    assert "Without them" not in report
    assert "6 rows cannot be used" in report
    for place in ("releases.csv, line 3", "recoveries.csv, line 2", "effort.csv, line 7"):
        assert place in report


def test_a_mistyped_year_is_doubted_without_an_effort_table(simple):
    found = simple(changed("no_effort", recoveries=spoiled("year", 5, 2060)))
    assert "between 2006 and 2060" in found["reason"]["tag_decline"]


def test_a_skipped_release_takes_its_recoveries_with_it(simple):
    found = simple(changed(releases=spoiled("released", 1, "lots")), "--skip-bad-rows")
    np.testing.assert_allclose(found["estimate"], [0.2, 0.5, 0.5], atol=0.002)
    assert set(found["status"]) == {"caution"}
    assert "5 rows of 18 in recoveries.csv" in found["reason"]["tag_brownie"]


def test_groups(cli, simple, fit, unpainted):
    alone = [simple(changed())["estimate"], fit("t")["M"]]
    changed(
        releases=lambda rows: pd.concat([rows.assign(Sex="F"), rows.assign(Sex="M")]),
        recoveries=lambda rows: rows.assign(sex="f"),
    )
    found = simple("t", "--by", "sex")
    assert found["Sex"].tolist() == ["F"] * 3 + ["M"] * 3
    assert found["estimate"][:3].equals(alone[0])
    assert set(found["status"][3:]) == {"out of range"}
    females, males = fit("t", "--by", "sex", "--out", "o")
    assert (females["Sex"], females["M"], males["converged"]) == ("F", alone[1], False)
    assert pd.read_csv("o/summary.csv")["status"].tolist() == ["ok", "out of range"]
    assert Path("o/1_F_recoveries.png").exists()
    assert "cannot divide" in cli("fit-tags", "t", "--by", "year", code=2).err
    assert "both releases and" in cli("fit-tags", "t", "--by", "tag_survival", code=2).err
    with pytest.raises(InputError, match="read_tag_groups"):
        read_tags("t", options=ReadOptions(by=("sex",)))


def test_plant_tests_by_year_and_without_bad_rows(cli):
    Path("p.csv").write_text(
        "plant,year,seeded,recovered\nA,1,100,50\nA,2,100,20\nA,2,100,200\n", encoding="utf-8"
    )
    assert "line 4" in cli("plant-tests", "p.csv", code=2).err
    ran = cli("plant-tests", "p.csv", "--by", "year", "--skip-bad-rows", "--format", "csv")
    found = table(ran.out)[["year", "efficiency", "status"]]
    assert found.to_numpy().tolist() == [[1, 0.5, "caution"], [2, 0.2, "caution"]]


def test_no_reading_option_is_ignored_in_silence(cli):
    Path("t.dat").write_text(
        "2 12 1\n100 50\n5 6\n1 1\n0,9\n1 1\n0,5 0,5\n9 4\n0 3\n10\n1\n1\n", encoding="utf-8"
    )
    for option in (["--sheet", "a"], ["--column", "a=b"], ["--dates", "dmy"], ["--by", "a"]):
        assert option[0] in cli("fit-tags", "t.dat", *option, code=2).err
    assert "'0,9'" in cli("fit-tags", "t.dat", "--decimal", "point", code=2).err
    assert "--sheet" in cli("fit-tags", changed(), "--sheet", "a", code=2).err
    with pd.ExcelWriter("t.xlsx") as book:
        for name in TABLES:
            pd.read_csv(f"t/{name}.csv").to_excel(book, sheet_name=name, index=False)
    assert "--sheet" in cli("fit-tags", "t.xlsx", "--sheet", "effort", code=2).err
    Path("m.toml").write_text("dispersion = 9", encoding="utf-8")
    options = ("--encoding", "cp1250", "--dates", "dmy", "--model", "m.toml")
    warnings = cli("fit-tags", "t.xlsx", "--simple", *options).err
    assert all(word in warnings for word in ("--encoding", "--dates", "dispersion"))


REGIONAL = """
replicates = 1
[stock]
growth = { linf_cm = 85, k_per_yr = 0.17, t0_yr = -0.6, lw_a = 0.006, lw_b = 3.05 }
maturity = { tmat_yr = 4 }
mortality = [{ type = "constant", m_per_yr = 0.3 }]
[tagging]
steps_per_year = 2
first_step = 2
regions = ["North", "South"]
releases = [[900, 700], [0, 0], [900, 700], [0, 0], [900, 0], [0, 0], [0, 0], [0, 0]]
tag_survival = [0.9, 0.7]
effort = [[1, 2], [3, 1]]
catchability = 0.08
movement = { 1 = [[0.8, 0.2], [0.1, 0.9]] }
efficiency = 0.6
plants = { count = [2, 2], batches = [8, 8] }
[tag_model]
movement_steps = [1]
"""


@pytest.mark.parametrize("design", ["blue-shark", "regional"])
def test_simulated_tags_give_the_estimates_that_the_study_stores(cli, simple, fit, design):
    methods = ("fixed", "stepwise", "joint", "integrated")
    names = [f"tag_{name}" for name in (*methods, "hoenig", "brownie", "decline")]
    if design == "regional":
        design = "s.toml"
        Path(design).write_text(f"estimators = {names}" + REGIONAL, encoding="utf-8")
    cli("simulate", design, "--out", "sim")
    replayed = replay(design, 1, 1)
    stored = replayed.table().set_index("estimator")["estimate"].to_dict()
    tags = replayed.world.observations["tags"][0]
    expected = [stored[name] if name in stored else get(name)(tags=tags).value for name in names]
    fits = [fit("sim/tags", "--method", method) for method in methods]
    read_back = [found["M"] if found["converged"] else np.nan for found in fits]
    read_back += simple("sim/tags")["estimate"].tolist()
    np.testing.assert_allclose(read_back, expected, rtol=1e-5)
    # With one region and free efficiencies, the joint method cannot determine M.
    assert np.isnan(expected).sum() == (design == "blue-shark")
